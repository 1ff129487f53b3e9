//! Learning SFA bin edges from training windows.
//!
//! Quantised and flat sensors make many Fourier values tie, and rounding would scatter tied
//! values to both sides of an edge that lay among them. So edges go into gaps between values.

use fearless_simd::{f32x16, i32x16, prelude::*};

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, vectorised};
use crate::run::workers::{Watch, Workers};
use crate::words::blocks::{Block, Blocks};
use crate::words::signals::Batch;
use crate::words::slabs::{Slab, Slider};
use crate::words::summaries;
use crate::words::tiles::Tile;

/// How far across a gap an edge goes. The middle is often another level of a quantised sensor.
const ACROSS: f32 = 0.381_966;
/// A generous bound on the rounding error of an amplitude, for signals of about unit size.
const AMPLITUDE_ROUNDING: f32 = 2e-6;
/// So many values are ranked by comparing all pairs.
const FEW: usize = 128;

/// Edges for every symbol, in order.
///
/// The edges that `blocks` come with are ascending shares from 0 to 1: of the windows where
/// `equi_depth` holds for the block, and otherwise of the range of their values.
///
/// `sample` asks for about that many windows, spread over the batch. Without it, all
/// non-overlapping windows are used, as in the authors' program.
///
/// A summary's edges are instead each statistic's range over all the cases.
pub fn learn_edges(
    blocks: &Blocks,
    batch: &Batch,
    equi_depth: &[bool],
    sample: Option<usize>,
    workers: Workers,
) -> Result<Vec<f32>> {
    blocks.accept(batch)?;
    ensure!(
        equi_depth.len() == blocks.blocks.len(),
        "expected one binning per block, got {}",
        equi_depth.len()
    );
    let task = |b: usize, (slider, values): &mut (Slider, Vec<f32>), _: &Watch| {
        let block = &blocks.blocks[b];
        if block.summary.is_some() {
            return Ok(summaries::ranges(block, batch, workers.level));
        }
        let places = vectorised!(workers.level, _ => { places(block, batch, sample, b as u64) });
        let mut edges = Vec::new();
        if let Some(spectrum) = &block.spectrum {
            let mut frames = Vec::with_capacity(places.len() * block.symbols.len());
            vectorised!(workers.level, simd => {
                for &(tile, _, first) in &places {
                    frames.extend(slider.amplitudes(simd, spectrum, &Slab::at(block, tile, first)));
                }
                for k in 0..block.symbols.len() {
                    values.clear();
                    for (&(_, windows, t), frame) in places.iter().zip(frames.chunks(block.symbols.len())) {
                        gather(values, &frame[k], windows, t);
                    }
                    edges.extend(place_edges(simd, values, block.edges(k), equi_depth[b], AMPLITUDE_ROUNDING));
                }
            });
            return Ok(edges);
        }
        for (i, symbol) in block.symbols.iter().enumerate() {
            if symbol.is_place() {
                edges.extend(block.edges(i));
                continue;
            }
            values.clear();
            vectorised!(workers.level, simd => {
                for &(tile, windows, t) in &places {
                    let value = slider.values(simd, &Slab::at(block, tile, t), symbol);
                    gather(values, &value[0], windows, t);
                }
                edges.extend(place_edges(simd, values, block.edges(i), equi_depth[b], rounding(block)));
            });
        }
        Ok(edges)
    };
    // Spectra come last and take longest, so they are started first.
    Ok(workers.map((0..blocks.blocks.len()).rev(), task)?.into_iter().rev().flatten().collect())
}

/// Adds the values of the lanes that have a window at `t`.
#[inline(always)]
fn gather(values: &mut Vec<f32>, lanes: &Lanes, windows: Lanes<u32>, t: usize) {
    if windows.0.iter().all(|&n| t < n as usize) {
        values.extend_from_slice(&lanes.0);
    } else {
        values.extend((0..LANES).filter(|&i| t < windows.0[i] as usize).map(|i| lanes.0[i]));
    }
}

/// Where to take windows: a tile, its windows per lane and a position.
#[inline(always)]
fn places<'a>(
    block: &Block,
    batch: &'a Batch,
    sample: Option<usize>,
    seed: u64,
) -> Vec<(&'a Tile, Lanes<u32>, usize)> {
    let (mut tiles, mut total) = (Vec::with_capacity(batch.tiles.len()), 0);
    for tile in &batch.tiles {
        let windows = block.windows(tile);
        total += windows.0.into_iter().map(u64::from).sum::<u64>();
        tiles.push((tile, windows));
    }
    let mut places = Vec::new();
    let Some(sample) = sample else {
        for (tile, windows) in tiles {
            places.extend((0..windows.max()).step_by(block.span()).map(|t| (tile, windows, t)));
        }
        return places;
    };
    let stride = (total / sample.max(1) as u64).max(1);
    let mut random = fastrand::Rng::with_seed(seed);
    let mut t = random.u64(..stride) as usize;
    for (tile, windows) in tiles {
        while t < windows.max() {
            places.push((tile, windows, t));
            t += random.u64(stride - stride / 2..=stride + stride / 2) as usize;
        }
        t -= windows.max();
    }
    places
}

/// A generous bound on the rounding error of a Fourier value, for signals of about unit size.
fn rounding(block: &Block) -> f32 {
    let w = block.span() as f32;
    let relative = if block.normalize_windows { 2e-4 } else { 4e-6 };
    relative * w * (1.0 + w.sqrt() / 4.0)
}

/// An edge at each share of the values, none of them within `rounding` of a tie.
#[inline(always)]
fn place_edges<S: Simd>(
    simd: S,
    values: &mut Vec<f32>,
    shares: &[f32],
    equi_depth: bool,
    rounding: f32,
) -> Vec<f32> {
    if values.is_empty() {
        values.push(0.0);
    }
    let mut edges = Vec::with_capacity(shares.len());
    if equi_depth {
        let is_few = values.len() <= FEW;
        let mut smaller = [0; FEW];
        if is_few {
            count_smaller(simd, values, &mut smaller);
        }
        let mut done = 0;
        for &share in shares {
            // The nudge keeps a share such as 7/10, which f32 rounds down, on its own rank.
            let rank = (values.len() - 1) as f64 * f64::from(share) * (1.0 + 1e-7);
            let rank = (rank as usize).clamp(done, values.len() - 1);
            edges.push(if is_few {
                let mut found = i32::MIN;
                for (&x, &n) in values.iter().zip(&smaller) {
                    found = found.max(if n <= rank as i32 { ordered(x) } else { i32::MIN });
                }
                float(found)
            } else {
                *values[done..].select_nth_unstable_by_key(rank - done, |&x| ordered(x)).1
            });
            done = rank;
        }
    } else {
        let low = neighbours(values, f32::NEG_INFINITY).1.unwrap_or(0.0);
        let high = neighbours(values, f32::INFINITY).0.unwrap_or(0.0);
        edges.extend(shares.iter().map(|share| low + (high - low) * share));
    }
    // Flat windows give zero, whether or not the sample holds one.
    values.push(0.0);
    let mut previous = f32::NEG_INFINITY;
    for edge in &mut edges {
        let margin = rounding + 4e-6 * edge.abs();
        let (Some(tied), above) = neighbours(values, *edge + margin) else { continue };
        if tied < *edge - margin {
            continue;
        }
        let over = above.map(|above| tied + ACROSS * (above - tied));
        // A tie that is the top of the range, or that holds a second edge, gets one below it.
        let under = if over.is_none() || *edge < previous {
            neighbours(values, *edge - margin).0.map(|below| *edge - ACROSS * (*edge - below))
        } else {
            None
        };
        *edge = under.or(over).unwrap_or(tied + 2.0 * margin);
        previous = previous.max(*edge);
    }
    edges.sort_by(f32::total_cmp);
    edges
}

/// How many values are below each. That takes no branches, so it ranks a small sample quickest.
#[inline(always)]
fn count_smaller<S: Simd>(simd: S, values: &[f32], counts: &mut [i32; FEW]) {
    let mut padded = [0.0; FEW];
    padded[..values.len()].copy_from_slice(values);
    for i in 0..values.len().div_ceil(LANES) {
        let sixteen = f32x16::load_array_ref(simd, &padded.as_chunks().0[i]);
        let mut count = i32x16::splat(simd, 0);
        for &value in values {
            count -= sixteen.simd_gt(value).to_vector();
        }
        count.store_array(&mut counts.as_chunks_mut().0[i]);
    }
}

/// Maps floats to integers in the same order, which compare faster and vectorise.
#[inline(always)]
fn ordered(x: f32) -> i32 {
    let bits = x.to_bits() as i32;
    bits ^ ((bits >> 31) & i32::MAX)
}

/// Undoes `ordered`, which undoes itself.
#[inline(always)]
fn float(key: i32) -> f32 {
    f32::from_bits(ordered(f32::from_bits(key as u32)) as u32)
}

/// The largest value up to `x` and the smallest value above it.
#[inline(always)]
fn neighbours(values: &[f32], x: f32) -> (Option<f32>, Option<f32>) {
    let (x, mut below, mut above) = (ordered(x), i32::MIN, i32::MAX);
    for &value in values {
        let value = ordered(value);
        below = below.max(if value <= x { value } else { i32::MIN });
        above = above.min(if value > x { value } else { i32::MAX });
    }
    // The two starting values come back as NaN.
    let found = |key| Some(float(key)).filter(|x| !x.is_nan());
    (found(below), found(above))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn place_edges(
        values: &mut Vec<f32>,
        shares: &[f32],
        by_depth: bool,
        rounding: f32,
    ) -> Vec<f32> {
        let level = crate::run::lanes::Level::best();
        vectorised!(level, simd => { super::place_edges(simd, values, shares, by_depth, rounding) })
    }

    const QUARTERS: [f32; 3] = [0.25, 0.5, 0.75];

    #[test]
    fn equi_depth_bins_hold_equal_shares() {
        for n in [100, 4 * FEW] {
            let mut values: Vec<f32> = (1..=n).rev().map(|i| (i * i) as f32).collect();
            let edges = place_edges(&mut values.clone(), &QUARTERS, true, 1e-4);
            values.sort_by(f32::total_cmp);
            let below: Vec<_> =
                edges.iter().map(|edge| values.partition_point(|x| x <= edge)).collect();
            assert_eq!(below, [n / 4, n / 2, 3 * n / 4]);
        }
    }

    #[test]
    fn equi_width_edges_divide_the_range() {
        assert_eq!(
            place_edges(&mut vec![10.0, 11.0, 3.0], &QUARTERS, false, 1e-4),
            [5.0, 7.0, 9.0]
        );
    }

    #[test]
    fn a_large_tie_gets_a_bin_of_its_own() {
        let mut values = vec![-1.0, 1.0];
        values.extend((0..50).map(|i| (i - 25) as f32 * 1e-7));
        let edges = place_edges(&mut values, &QUARTERS, true, 1e-4);
        assert!(edges[0] < -0.3 && edges[2] > 0.3 && edges.iter().all(|edge| edge.abs() > 0.3));
    }

    #[test]
    fn a_symmetric_range_puts_no_edge_on_zero() {
        assert!(place_edges(&mut vec![-4.0, 4.0], &QUARTERS, false, 1e-4)[1] > 1.0);
    }

    #[test]
    fn flat_or_absent_values_stay_in_one_bin() {
        for mut values in [vec![], vec![0.0; 9]] {
            assert!(
                place_edges(&mut values, &QUARTERS, true, 1e-4).iter().all(|&edge| edge > 1e-4)
            );
        }
    }
}
