//! Counting a spectrum's words: for each frequency, the frames whose power is above each edge.

use fearless_simd::{f32x16, prelude::*, u32x16};

use crate::run::lanes::{LANES, Lanes, Level, reuse, vectorised};
use crate::words::blocks::Block;
use crate::words::slabs::{Slab, Slider};
use crate::words::spectrum::Spectrum;
use crate::words::tiles::Tile;

/// Keeps the powers of its latest frames, since the next block often reads them in another scale.
/// So it serves only one batch.
#[derive(Default)]
pub struct Pitches {
    /// The tile's first case, and the block's frames.
    latest: Option<(usize, Option<[usize; 3]>)>,
    powers: Vec<Lanes>,
}

impl Pitches {
    /// Overwrites the `counts` of all the block's words.
    pub fn count(
        &mut self,
        slider: &mut Slider,
        (block, spectrum): (&Block, &Spectrum),
        (tile, windows): (&Tile, &Lanes<u32>),
        counts: &mut [[u32; LANES]],
        level: Level,
    ) {
        let (key, half) = (Some((tile.cases[0], block.frames())), block.symbols.len());
        let is_known = std::mem::replace(&mut self.latest, key) == key;
        let n_edges = block.edges(0).len();
        vectorised!(level, simd => {
            // Until the end, the count of a letter includes the higher ones.
            counts.fill([0; LANES]);
            let mut frames = u32x16::splat(simd, 0);
            for (i, slab) in Slab::all(block, tile, windows.max()).enumerate() {
                let powers = &mut reuse(&mut self.powers, (i + 1) * (half + 1))[i * (half + 1)..];
                if !is_known {
                    slider.powers(simd, spectrum, &slab, powers);
                }
                let [firsts, n] = slab.bounds(simd, windows);
                let is_real = firsts.simd_lt(n);
                frames -= is_real.to_vector().bitcast::<u32x16<_>>();
                let factor = if block.view.scaled { powers[half].load(simd) } else { f32x16::splat(simd, 1.0) };
                // NaN is above no edge.
                let factor = is_real.select(factor, f32x16::splat(simd, f32::NAN));
                match n_edges {
                    3 => tally(powers, factor, (&block.power_edges, 3), counts),
                    _ => tally(powers, factor, (&block.power_edges, n_edges), counts),
                }
            }
            for counts in counts.chunks_mut(n_edges + 1) {
                let mut from_here = frames;
                for letter in 0..n_edges {
                    let higher = u32x16::load_array_ref(simd, &counts[letter + 1]);
                    (from_here - higher).store_array(&mut counts[letter]);
                    from_here = higher;
                }
            }
        })
    }
}

#[inline(always)]
fn tally<S: Simd>(
    powers: &[Lanes],
    factor: f32x16<S>,
    (edges, n_edges): (&[f32], usize),
    counts: &mut [[u32; LANES]],
) {
    let symbols = edges.chunks_exact(n_edges).zip(counts.chunks_exact_mut(n_edges + 1));
    for ((edges, counts), power) in symbols.zip(powers) {
        let power = power.load(factor.simd) * factor;
        for (count, &edge) in counts[1..].iter_mut().zip(edges) {
            let is_above: u32x16<S> = power.simd_gt(edge).to_vector().bitcast();
            (u32x16::load_array_ref(factor.simd, count) - is_above).store_array(count);
        }
    }
}
