//! Series to signals: scaled in f64, narrowed to f32 and laid out with cases in the lanes.
//!
//! Signal `2c` is channel `c`, as `(x - centre) / scale`. Signal `2c + 1` is its first
//! differences over their own scale, and is one step shorter. Mixes, which are weighted sums of
//! the scaled channels, follow them as further channels.

use std::sync::OnceLock;

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes};
use crate::run::workers::{Watch, Workers};
use crate::words::views::Coarser;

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
    pub n_channels: usize,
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

    pub fn n_cases(&self) -> usize {
        self.starts.len() / self.n_channels
    }

    pub fn channel(&self, case: usize, channel: usize) -> &[f64] {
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

/// How series become signals.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    /// Each channel's `[centre, scale, scale of differences]`.
    pub scaling: &'a [[f64; 3]],
    /// `(mixes, channels)` weights.
    pub mixes: &'a [f32],
    /// Whether to take the size of each first difference, as the paper does.
    pub absolute: bool,
}

impl Reading<'_> {
    fn n_channels(&self) -> usize {
        self.scaling.len() + self.mixes.len() / self.scaling.len()
    }
}

/// Up to [`LANES`] cases. A signal that ends early repeats its last value.
pub struct Tile {
    /// The position in the batch of the case in each used lane.
    pub cases: Vec<usize>,
    steps: usize,
    values: Vec<Lanes>,
    lengths: Vec<Lanes<u32>>,
    pub(super) coarser: Vec<Coarser>,
    pub(super) moments: Vec<OnceLock<[Lanes; 2]>>,
}

impl Tile {
    fn new(series: &Series, cases: &[usize], reading: Reading) -> Tile {
        let (Reading { scaling, mixes, absolute }, n_channels) = (reading, reading.n_channels());
        let steps = cases.iter().map(|&case| series.longest(case)).fold(1, usize::max);
        let mut values = vec![Lanes::default(); 2 * n_channels * steps];
        let mut lengths = vec![Lanes::default(); 2 * n_channels];
        for (channel, both) in values.chunks_exact_mut(2 * steps).take(scaling.len()).enumerate() {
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
        let coarser = (0..2 * n_channels).map(|_| Coarser::default()).collect();
        let moments = vec![OnceLock::new(); n_channels];
        let mut tile = Tile { cases: cases.to_vec(), steps, values, lengths, coarser, moments };
        for (channel, weights) in (scaling.len()..).zip(mixes.chunks(scaling.len())) {
            tile.mix(channel, weights);
        }
        tile
    }

    pub fn lengths(&self, signal: usize) -> Lanes<u32> {
        self.lengths[signal]
    }

    pub fn signal(&self, signal: usize) -> &[Lanes] {
        &self.values[signal * self.steps..][..self.steps]
    }

    /// Fills in the two signals of a mix. It reaches as far as the shortest channel in it.
    fn mix(&mut self, channel: usize, weights: &[f32]) {
        let (channels, own) = self.values.split_at_mut(2 * channel * self.steps);
        let (raw, differences) = own[..2 * self.steps].split_at_mut(self.steps);
        let mut lengths = Lanes([self.steps as u32; LANES]);
        for (c, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            lengths = lengths.zip(self.lengths[2 * c], u32::min);
            for (sum, x) in raw.iter_mut().zip(&channels[2 * c * self.steps..]) {
                *sum = *sum + *x * weight;
            }
        }
        raw.iter_mut().for_each(|x| *x = x.map(|x| x.clamp(-CLIP as f32, CLIP as f32)));
        for (change, pair) in differences.iter_mut().zip(raw.windows(2)) {
            *change = pair[1] - pair[0];
        }
        self.lengths[2 * channel] = lengths;
        self.lengths[2 * channel + 1] = lengths.map(|n| n.saturating_sub(1));
        for (signal, lengths) in [raw, differences].into_iter().zip(&self.lengths[2 * channel..]) {
            for (lane, len) in lengths.0.into_iter().enumerate() {
                let (used, rest) = signal.split_at_mut(len as usize);
                let last = used.last().map_or(0.0, |step| step.0[lane]);
                rest.iter_mut().for_each(|step| step.0[lane] = last);
            }
        }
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
    /// Mixes included.
    pub n_channels: usize,
}

impl Batch {
    pub fn new(series: &Series, reading: Reading, workers: Workers) -> Result<Batch> {
        let Reading { scaling, mixes, .. } = reading;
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
        ensure!(
            mixes.len().is_multiple_of(n_channels) && mixes.iter().all(|x| x.abs() <= 1e9),
            "a mix must have a weight of at most 1e9 for each of the {n_channels} channels"
        );
        // Starting threads would take longer than laying out a small batch.
        let workers =
            if series.values.len() < 1 << 16 { Workers { threads: 1, ..workers } } else { workers };
        let mut order: Vec<usize> = (0..n_cases).collect();
        order.sort_by_cached_key(|&case| std::cmp::Reverse(series.longest(case)));
        let tile = |cases, (): &mut (), _: &Watch| Ok(Tile::new(series, cases, reading));
        Ok(Batch {
            tiles: workers.map(order.chunks(LANES), tile)?,
            n_cases,
            n_channels: reading.n_channels(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{batch, each_level};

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
    fn a_mix_is_as_long_as_its_shortest_channel() {
        let series = Series::new(&[1.0, 2.0, 4.0, 10.0, 30.0], &[0, 3], &[3, 2], 2).unwrap();
        let reading =
            Reading { scaling: &[[0.0, 1.0, 1.0]; 2], mixes: &[2.0, 0.5], absolute: false };
        let tile = &Batch::new(&series, reading, each_level()[0]).unwrap().tiles[0];
        let lane = |signal| tile.signal(signal).iter().map(|x| x.0[0]).collect::<Vec<_>>();
        assert_eq!((lane(4), lane(5)), (vec![7.0, 19.0, 19.0], vec![12.0; 3]));
        assert_eq!((tile.lengths(4).0[0], tile.lengths(5).0[0]), (2, 1));
    }

    #[test]
    fn a_series_outside_the_values_is_refused() {
        assert!(Series::new(&[0.0; 4], &[2], &[3], 1).is_err());
        assert!(Series::new(&[0.0; 4], &[u64::MAX], &[3], 1).is_err());
    }
}
