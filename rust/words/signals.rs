//! Series, how they are scaled to signals, and batches of those.
//!
//! Signal `2c` is channel `c`, as `(x - centre) / scale`. Signal `2c + 1` is its first
//! differences over their own scale, and is one step shorter. Mixes, which are weighted sums of
//! the scaled channels, follow them as further channels.

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Level, vectorised};
use crate::run::workers::{Watch, Workers};
use crate::words::tiles::Tile;

/// Points that a channel's scaling is estimated from.
const SCALING_SAMPLE: usize = 1024;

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

    pub fn n_values(&self) -> usize {
        self.values.len()
    }

    #[inline(always)]
    pub fn channel(&self, case: usize, channel: usize) -> &[f64] {
        let k = case * self.n_channels + channel;
        &self.values[self.starts[k] as usize..][..self.lengths[k] as usize]
    }

    pub fn longest(&self, case: usize) -> usize {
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

/// The starts and lengths of runs that lie end to end, without the NaNs that pad them. None if any
/// other value is not finite.
pub fn finite_runs(values: &[f64], spans: &[i64]) -> Option<(Vec<u64>, Vec<u32>)> {
    let level = Level::best();
    let (mut end, is_whole) = (0usize, all_finite(values, level));
    let run = |&span: &i64| {
        let (start, x) = (end, values[end..].get(..span as usize)?);
        end += x.len();
        let len = if is_whole {
            x.len()
        } else {
            x.iter().rposition(|x| !x.is_nan()).map_or(0, |last| last + 1)
        };
        (is_whole || all_finite(&x[..len], level))
            .then(|| (start as u64, u32::try_from(len).unwrap_or(u32::MAX)))
    };
    spans.iter().map(run).collect()
}

pub fn all_finite(values: &[f64], level: Level) -> bool {
    // Only the highest exponent carries into the sign. Comparisons would not fill the vectors.
    let mut all = 0;
    vectorised!(level, _ => {
        for x in values {
            all |= (x.to_bits() & (0x7ff << 52)) + (1 << 52);
        }
    });
    all >> 63 == 0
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
    pub fn n_channels(&self) -> usize {
        self.scaling.len() + self.mixes.len() / self.scaling.len()
    }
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
        let (order, workers) =
            (series.by_length(reading)?, workers.unless(series.values.len() < 1 << 16));
        let tile = |cases, rows: &mut _, _: &Watch| {
            Ok(Tile::new(series, cases, reading, rows, workers.level))
        };
        Ok(Batch {
            tiles: workers.map(order.chunks(LANES), tile)?,
            n_cases: order.len(),
            n_channels: reading.n_channels(),
        })
    }
}

impl Series<'_> {
    /// Checks that the cases can be read so, and returns them with the longest first.
    pub fn by_length(&self, reading: Reading) -> Result<Vec<usize>> {
        let (Reading { scaling, mixes, .. }, n_channels) = (reading, self.n_channels);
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
        let mut order: Vec<usize> = (0..self.n_cases()).collect();
        order.sort_by_cached_key(|&case| std::cmp::Reverse(self.longest(case)));
        Ok(order)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spike_moves_neither_centre_nor_scale() {
        let mut values: Vec<f64> = (0..101).map(f64::from).collect();
        values[100] = 1e18;
        let series = Series::new(&values, &[0], &[101], 1).unwrap();
        assert_eq!(series.scaling(), [[50.0, 49.0, 1.0]]);
    }

    #[test]
    fn only_infinities_and_nans_are_not_finite() {
        assert!(all_finite(&[0.0, -0.0, f64::MAX, f64::MIN, 5e-324], Level::best()));
        assert!(
            [f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY]
                .iter()
                .all(|&x| !all_finite(&[1.0, x], Level::best()))
        );
    }

    #[test]
    fn only_nans_at_the_end_of_a_run_are_padding() {
        let values = [1.0, f64::NAN, f64::NAN, 2.0, 3.0];
        assert_eq!(finite_runs(&values, &[2, 1, 0, 2]), Some((vec![0, 2, 3, 3], vec![1, 0, 0, 2])));
        assert!(
            [&[4, 1][..], &[3, 3], &[-1]].iter().all(|spans| finite_runs(&values, spans).is_none())
        );
    }

    #[test]
    fn a_series_outside_the_values_is_refused() {
        assert!(Series::new(&[0.0; 4], &[2], &[3], 1).is_err());
        assert!(Series::new(&[0.0; 4], &[u64::MAX], &[3], 1).is_err());
    }
}
