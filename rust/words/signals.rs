//! Series to signals: scaled in f64, narrowed to f32 and laid out with cases in the lanes.
//!
//! Signal `2c` is channel `c`, as `(x - centre) / scale`. Signal `2c + 1` is its first
//! differences over their own scale, and is one step shorter.

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes};
use crate::run::workers::{Watch, Workers};

/// Scaled values are clipped here, so that sums over a window stay finite in f32.
const CLIP: f64 = 1e15;
/// Points that a channel's scaling is estimated from.
const SCALING_SAMPLE: usize = 1024;
const STRETCH: usize = 128;

/// Ragged input: channel `c` of case `i` is `values[starts[k]..][..lengths[k]]`,
/// with `k = i * n_channels + c`.
pub struct Series<'a> {
    values: &'a [f64],
    starts: &'a [u64],
    lengths: &'a [u32],
    n_channels: usize,
}

impl<'a> Series<'a> {
    pub fn new(
        values: &'a [f64],
        starts: &'a [u64],
        lengths: &'a [u32],
        n_channels: usize,
    ) -> Result<Self> {
        ensure!(
            n_channels > 0
                && starts.len() == lengths.len()
                && starts.len().is_multiple_of(n_channels),
            "{} starts and {} lengths do not describe cases of {n_channels} channels",
            starts.len(),
            lengths.len()
        );
        for (&start, &length) in starts.iter().zip(lengths) {
            ensure!(length < 1 << 30, "a series has {length} steps; the limit is 2^30 - 1");
            ensure!(
                start.saturating_add(length.into()) <= values.len() as u64,
                "a series of {length} values from {start} lies outside the {} given",
                values.len()
            );
        }
        Ok(Series { values, starts, lengths, n_channels })
    }

    fn n_cases(&self) -> usize {
        self.starts.len() / self.n_channels
    }

    fn channel(&self, case: usize, channel: usize) -> &[f64] {
        let k = case * self.n_channels + channel;
        &self.values[self.starts[k] as usize..][..self.lengths[k] as usize]
    }

    fn longest(&self, case: usize) -> usize {
        (0..self.n_channels).map(|c| self.channel(case, c).len()).max().unwrap_or(0)
    }

    /// Each channel's `[centre, scale, scale of differences]`.
    ///
    /// Order statistics stand in for mean and deviation, which one huge spike would drag so far
    /// that f32 could no longer tell the other values apart.
    pub fn scaling(&self) -> Vec<[f64; 3]> {
        (0..self.n_channels).map(|channel| self.channel_scaling(channel)).collect()
    }

    fn channel_scaling(&self, channel: usize) -> [f64; 3] {
        let cases = || (0..self.n_cases()).map(|case| self.channel(case, channel));
        let stride = cases().map(<[f64]>::len).sum::<usize>().div_ceil(SCALING_SAMPLE);
        let mut random = fastrand::Rng::with_seed(0);
        let (mut values, mut steps) = (Vec::new(), Vec::new());
        let mut t = 0;
        for x in cases() {
            while t < x.len() {
                values.push(x[t]);
                steps.extend(x.get(t + 1).map(|next| next - x[t]));
                // Uneven strides cannot fall in step with the length of the series.
                t += random.u64(1..2 * stride as u64) as usize;
            }
            t -= x.len();
        }
        let centre = quantile(&mut values, 0.5).unwrap_or(0.0);
        let offsets = values.iter().map(|x| x - centre).collect();
        // A rare event can slip through the sample, so a channel that looks flat is read whole.
        let farthest = || cases().flatten().map(|x| (x - centre).abs()).fold(0.0, f64::max);
        let scale = magnitude(offsets)
            .or_else(|| magnitude(vec![farthest()]))
            .or_else(|| magnitude(vec![centre]))
            .unwrap_or(1.0);
        [centre, scale, magnitude(steps).unwrap_or(scale)]
    }
}

fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let rank = (values.len().checked_sub(1)? as f64 * share) as usize;
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// The size of the large values, leaving out zeros and the largest 2%.
fn magnitude(values: Vec<f64>) -> Option<f64> {
    let mut sizes: Vec<f64> = values.into_iter().map(f64::abs).filter(|&x| x > 0.0).collect();
    quantile(&mut sizes, 0.98).map(|size| size.clamp(f64::MIN_POSITIVE, f64::MAX))
}

/// Up to [`LANES`] cases. A signal that ends early repeats its last value.
pub struct Tile {
    /// The position in the batch of the case in each used lane.
    pub cases: Vec<usize>,
    steps: usize,
    values: Vec<Lanes>,
    lengths: Vec<Lanes<u32>>,
}

impl Tile {
    fn new(series: &Series, cases: &[usize], scaling: &[[f64; 3]], absolute: bool) -> Tile {
        let steps = cases.iter().map(|&case| series.longest(case)).fold(1, usize::max);
        let mut values = vec![Lanes::default(); 2 * scaling.len() * steps];
        let mut lengths = vec![Lanes::default(); 2 * scaling.len()];
        for (channel, both) in values.chunks_exact_mut(2 * steps).enumerate() {
            let (raw, differences) = both.split_at_mut(steps);
            let [centre, scale, step_scale] = scaling[channel];
            let (shrink, shrink_step) = (1.0 / scale, 1.0 / step_scale);
            // Each lane is written in turn, so a long signal goes in stretches that stay in the cache.
            let stretches = raw.chunks_mut(STRETCH).zip(differences.chunks_mut(STRETCH));
            let mut last = [[0.0; 2]; LANES];
            for (start, (raw, differences)) in (0..).step_by(STRETCH).zip(stretches) {
                for ((lane, &case), last) in cases.iter().enumerate().zip(&mut last) {
                    let x = series.channel(case, channel).get(start..).unwrap_or_default();
                    fill_lane(raw, lane, &mut last[0], x.iter().map(|x| (x - centre) * shrink));
                    let changes = x.windows(2).map(|pair| (pair[1] - pair[0]) * shrink_step);
                    fill_lane(
                        differences,
                        lane,
                        &mut last[1],
                        changes.map(|d| if absolute { d.abs() } else { d }),
                    );
                }
            }
            for (lane, &case) in cases.iter().enumerate() {
                let len = series.channel(case, channel).len() as u32;
                lengths[2 * channel].0[lane] = len;
                lengths[2 * channel + 1].0[lane] = len.saturating_sub(1);
            }
        }
        Tile { cases: cases.to_vec(), steps, values, lengths }
    }

    pub fn lengths(&self, signal: usize) -> Lanes<u32> {
        self.lengths[signal]
    }

    /// The first case's signal, with `padding` copies of its end values on each side.
    #[inline(always)]
    pub fn first_case(&self, signal: usize, padding: usize, out: &mut Vec<f32>) {
        let x = &self.values[signal * self.steps..][..self.steps];
        out.clear();
        out.resize(padding, x[0].0[0]);
        out.extend(x.iter().map(|step| step.0[0]));
        out.resize(out.len() + padding, x[x.len() - 1].0[0]);
    }

    /// `len` steps of a signal from `start`. Steps outside it are copies of its end values.
    #[inline(always)]
    pub fn stretch<'a>(
        &'a self,
        signal: usize,
        start: isize,
        len: usize,
        buffer: &'a mut Vec<Lanes>,
    ) -> &'a [Lanes] {
        let x = &self.values[signal * self.steps..][..self.steps];
        if start >= 0 && start as usize + len <= x.len() {
            return &x[start as usize..][..len];
        }
        let inside = |t: isize| t.clamp(0, x.len() as isize) as usize;
        buffer.clear();
        buffer.resize(((-start).max(0) as usize).min(len), x[0]);
        buffer.extend_from_slice(&x[inside(start)..inside(start + len as isize)]);
        buffer.resize(len, x[x.len() - 1]);
        buffer
    }
}

/// Writes as many values as fit, and then repeats the `last` one.
fn fill_lane(
    signal: &mut [Lanes],
    lane: usize,
    last: &mut f32,
    values: impl ExactSizeIterator<Item = f64>,
) {
    let (used, rest) = signal.split_at_mut(values.len().min(signal.len()));
    for (slot, value) in used.iter_mut().zip(values) {
        slot.0[lane] = value.clamp(-CLIP, CLIP) as f32;
    }
    *last = used.last().map_or(*last, |slot| slot.0[lane]);
    rest.iter_mut().for_each(|slot| slot.0[lane] = *last);
}

/// Cases in tiles, grouped by length so that few lanes idle.
pub struct Batch {
    pub tiles: Vec<Tile>,
    pub n_cases: usize,
    pub n_channels: usize,
}

impl Batch {
    /// `absolute` takes the size of each first difference, as the paper does.
    pub fn new(
        series: &Series,
        scaling: &[[f64; 3]],
        absolute: bool,
        workers: Workers,
    ) -> Result<Batch> {
        let (n_cases, n_channels) = (series.n_cases(), series.n_channels);
        ensure!(
            scaling.len() == n_channels,
            "expected {} channels, got {n_channels}",
            scaling.len()
        );
        for &[centre, a, b] in scaling {
            ensure!(
                centre.is_finite() && [a, b].iter().all(|s| s.is_normal() && *s > 0.0),
                "scaling must be finite with positive scales, got {centre}, {a}, {b}"
            );
        }
        // Starting threads would take longer than laying out a small batch.
        let workers =
            if series.values.len() < 1 << 19 { Workers { threads: 1, ..workers } } else { workers };
        let mut order: Vec<usize> = (0..n_cases).collect();
        order.sort_by_cached_key(|&case| std::cmp::Reverse(series.longest(case)));
        let tile = |cases, (): &mut (), _: &Watch| Ok(Tile::new(series, cases, scaling, absolute));
        Ok(Batch { tiles: workers.map(order.chunks(LANES), tile)?, n_cases, n_channels })
    }

    /// Deals one item per case out to the tiles, in lane order.
    pub fn deal<T>(&self, items: impl Iterator<Item = T>) -> Vec<Vec<T>> {
        let mut items: Vec<Option<T>> = items.map(Some).collect();
        let hand = |tile: &Tile| tile.cases.iter().filter_map(|&case| items[case].take()).collect();
        self.tiles.iter().map(hand).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::batch;

    #[test]
    fn a_spike_moves_neither_centre_nor_scale() {
        let mut values: Vec<f64> = (0..101).map(f64::from).collect();
        values[100] = 1e18;
        let series = Series::new(&values, &[0], &[101], 1).unwrap();
        assert_eq!(series.scaling(), [[50.0, 49.0, 1.0]]);
    }

    #[test]
    fn long_signals_are_laid_out_whole() {
        let ramp = |len: usize| (0..len).map(|t| (t * t) as f64).collect::<Vec<_>>();
        let lengths = [3 * STRETCH + 1, STRETCH + 1, STRETCH, STRETCH - 1];
        let tile = &batch(&lengths.map(ramp)).tiles[0];
        for (lane, len) in lengths.into_iter().enumerate() {
            for t in 0..tile.steps {
                assert_eq!(tile.values[t].0[lane], t.min(len - 1).pow(2) as f32);
                assert_eq!(tile.values[tile.steps + t].0[lane], (2 * t.min(len - 2) + 1) as f32);
            }
        }
    }

    #[test]
    fn stretches_repeat_each_lanes_own_ends() {
        let batch = batch(&[vec![1.0, 2.0, 4.0], vec![7.0, 5.0]]);
        let lane = |signal, lane: usize| -> Vec<f32> {
            let mut buffer = vec![Lanes([9.0; LANES]); 9];
            batch.tiles[0].stretch(signal, -1, 5, &mut buffer).iter().map(|x| x.0[lane]).collect()
        };
        assert_eq!(lane(0, 0), [1.0, 1.0, 2.0, 4.0, 4.0]);
        assert_eq!(lane(0, 1), [7.0, 7.0, 5.0, 5.0, 5.0]);
        assert_eq!(lane(1, 0), [1.0, 1.0, 2.0, 2.0, 2.0]);
    }

    #[test]
    fn a_series_outside_the_values_is_refused() {
        assert!(Series::new(&[0.0; 4], &[2], &[3], 1).is_err());
        assert!(Series::new(&[0.0; 4], &[u64::MAX], &[3], 1).is_err());
    }
}
