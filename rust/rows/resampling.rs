//! Series at another time step.
//!
//! Output `j` lies at input position `j * ratio`, so a ratio above 1 thins. Its value is a mean of
//! the inputs within [`LOBES`] of the longer step, weighted by a Lanczos kernel. That passes what
//! both steps can hold, and removes the faster content that thinning would fold onto it.

use std::f64::consts::PI;
use std::ops::Range;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::run::error::{Result, ensure};
use crate::run::workers::Watch;

const LOBES: f64 = 6.0;
/// Outputs are made in runs that have about this many weights, which fit the cache.
const WEIGHTS: usize = 1 << 15;

/// How many outputs lie within `n_rows` inputs.
pub fn resampled_length(n_rows: usize, ratio: f64) -> usize {
    n_rows.checked_sub(1).map_or(0, |last| (last as f64 / ratio + 1e-6) as usize + 1)
}

/// How many inputs on each side of an output count towards it.
fn reach(ratio: f64) -> usize {
    (LOBES * ratio.max(1.0)).ceil() as usize
}

fn sinc(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) }
}

/// The weights of the `2 * reach` inputs about an output that lies a `fraction` after one of them.
fn kernel(fraction: f64, reach: usize, scale: f64) -> Vec<f64> {
    let weight = |tap: usize| {
        let distance = ((tap + 1) as f64 - reach as f64 - fraction).abs() / scale;
        if distance < LOBES { sinc(distance) * sinc(distance / LOBES) } else { 0.0 }
    };
    let weights: Vec<f64> = (0..2 * reach).map(weight).collect();
    let total: f64 = weights.iter().sum();
    weights.into_iter().map(|weight| weight / total).collect()
}

/// Weighs inputs as departures from the nearest of them to `place`, which counts from the first.
///
/// That keeps flat runs exact, and the nearest value stands in for missing ones. With none within
/// half of the longer step, `scale`, the output is missing too.
fn weigh(inputs: &[f64], weights: &[f64], (place, nearest): (f64, usize), scale: f64) -> f64 {
    let pairs = || inputs.iter().zip(weights);
    if let Some(&centre) = inputs.get(nearest) {
        let value = centre + pairs().map(|(x, weight)| (x - centre) * weight).sum::<f64>();
        if value.is_finite() {
            return value;
        }
    }
    if inputs.iter().any(|x| x.is_infinite()) {
        return f64::INFINITY; // NaN would pass for a gap.
    }
    let known = inputs.iter().enumerate().filter(|(_, x)| !x.is_nan());
    let distances = known.map(|(tap, &x)| ((tap as f64 - place).abs() / scale, x));
    match distances.min_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((distance, centre)) if distance <= 0.5 => {
            let known = pairs().filter(|(x, _)| !x.is_nan());
            centre + known.map(|(x, weight)| (x - centre) * weight).sum::<f64>()
        }
        _ => f64::NAN,
    }
}

/// Writes these `outputs` of each series of `n_rows`, which is given from its input `first` on.
pub fn resample(
    series: &[f64],
    n_rows: usize,
    ratio: f64,
    (outputs, first): (Range<usize>, usize),
    out: &mut [f64],
    watch: &Watch,
) -> Result<()> {
    ensure!((1e-6..=1e6).contains(&ratio), "the ratio is out of range");
    let (scale, width) = (ratio.max(1.0), outputs.len());
    let (reach, mut kernels) = (reach(ratio), FxHashMap::default());
    for start in outputs.clone().step_by(WEIGHTS.div_ceil(2 * reach)) {
        let run = start..(start + WEIGHTS.div_ceil(2 * reach)).min(outputs.end);
        let places: Vec<f64> = run.map(|j| j as f64 * ratio - first as f64).collect();
        // A simple ratio has few fractions, and their kernels serve again and again.
        let fraction = |place: f64| place - place.floor();
        if kernels.len() > places.len() {
            kernels.clear();
        }
        for own in places.iter().map(|&place| fraction(place)) {
            kernels.entry(own.to_bits()).or_insert_with(|| kernel(own, reach, scale));
        }
        // Each output's inputs, their weights and its place among them serve all the series.
        let taps = |&place: &f64| {
            let (weights, low) =
                (&kernels[&fraction(place).to_bits()], place.floor() + 1.0 - reach as f64);
            let [from, to] = [low, low + weights.len() as f64].map(|x| (x as usize).min(n_rows));
            let (skipped, within) =
                (((from as f64 - low) as usize).min(weights.len()), place - from as f64);
            (from..to, &weights[skipped..], (within, (within - 0.5).ceil() as usize))
        };
        let taps = Vec::from_iter(places.iter().map(taps));
        for (inputs, out) in series.chunks_exact(n_rows.max(1)).zip(out.chunks_exact_mut(width)) {
            watch.check_after(places.len() * reach)?;
            for (out, (rows, weights, place)) in out[start - outputs.start..].iter_mut().zip(&taps)
            {
                *out = weigh(&inputs[rows.clone()], weights, *place, scale);
            }
        }
    }
    Ok(())
}

/// Resamples rows as they come, to the values that all at once would give.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Resampler {
    ratio: f64,
    /// Each channel's last inputs so far.
    kept: Vec<Vec<f64>>,
    n_inputs: usize,
    n_outputs: usize,
}

impl Resampler {
    pub fn new(n_channels: usize, ratio: f64) -> Self {
        Resampler {
            ratio,
            kept: vec![Vec::new(); if ratio == 1.0 { 0 } else { n_channels }],
            n_inputs: 0,
            n_outputs: 0,
        }
    }

    /// An output is given once this many inputs have come, from its place on.
    pub fn wait(ratio: f64) -> usize {
        reach(ratio) + 3
    }

    /// Adds each channel's further rows, and lets `take` see the outputs that they settle.
    pub fn add(
        &mut self,
        rows: &[&[f64]],
        is_last: bool,
        watch: &Watch,
        take: impl FnOnce(&[&[f64]]),
    ) -> Result<()> {
        if self.ratio == 1.0 {
            take(rows);
            return Ok(());
        }
        self.kept.iter_mut().zip(rows).for_each(|(kept, new)| kept.extend_from_slice(new));
        self.n_inputs += rows[0].len();
        let settled = if is_last {
            self.n_inputs
        } else {
            self.n_inputs.saturating_sub(reach(self.ratio) + 1)
        };
        let (outputs, n_kept) =
            (self.n_outputs..resampled_length(settled, self.ratio), self.kept[0].len());
        let (mut out, width) = (vec![0.0; rows.len() * outputs.len()], outputs.len());
        resample(
            &self.kept.concat(),
            n_kept,
            self.ratio,
            (outputs, self.n_inputs - n_kept),
            &mut out,
            watch,
        )?;
        self.n_outputs += width;
        let n_spent = n_kept.saturating_sub(2 * Self::wait(self.ratio));
        self.kept.iter_mut().for_each(|kept| drop(kept.drain(..n_spent)));
        take(&Vec::from_iter((0..rows.len()).map(|channel| &out[channel * width..][..width])));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::lanes::Level;
    use crate::run::workers::Workers;

    fn resampled(series: &[f64], ratio: f64, outputs: Range<usize>, first: usize) -> Vec<f64> {
        let (mut out, workers) = (vec![0.0; outputs.len()], Workers::new(1, Level::best()));
        resample(series, series.len(), ratio, (outputs, first), &mut out, &workers.watch())
            .unwrap();
        out
    }

    #[test]
    fn a_slow_wave_is_kept_and_any_part_gives_the_same_outputs() {
        let wave: Vec<f64> = (0..200).map(|row| (f64::from(row) / 9.0).sin()).collect();
        for ratio in [0.3, 2.0] {
            let whole = resampled(&wave, ratio, 0..90, 0);
            assert!((whole[50] - (50.0 * ratio / 9.0).sin()).abs() < 1e-3);
            assert_eq!(resampled(&wave[5..], ratio, 50..60, 5), whole[50..60]);
        }
    }

    #[test]
    fn rows_are_resampled_as_they_come_to_the_values_of_all_at_once() {
        let (mut series, workers) = (crate::testing::noise(200, 0), Workers::new(1, Level::best()));
        series[100..109].fill(f64::NAN);
        for (ratio, size) in [0.1, 0.5, 1.1, 2.0, 3.3]
            .into_iter()
            .flat_map(|ratio| [1, 7, 64, 200].map(|size| (ratio, size)))
        {
            let (mut resampler, mut found) = (Resampler::new(1, ratio), Vec::new());
            for rows in series.chunks(size).chain([&[][..]]) {
                resampler
                    .add(&[rows], rows.is_empty(), &workers.watch(), |out| found.extend(out[0]))
                    .unwrap();
                assert!(
                    found.len() as f64 * ratio + Resampler::wait(ratio) as f64
                        > resampler.n_inputs as f64
                );
            }
            let whole = resampled(&series, ratio, 0..resampled_length(200, ratio), 0);
            assert!(found.into_iter().map(f64::to_bits).eq(whole.into_iter().map(f64::to_bits)));
        }
    }

    #[test]
    fn outputs_far_from_any_value_are_missing() {
        let out = resampled(&[1.0, f64::NAN, 1.0], 0.5, 0..9, 0);
        assert_eq!(
            out.iter().map(|x| u8::from(x.is_nan())).collect::<Vec<_>>(),
            [0, 0, 1, 0, 0, 0, 1, 1, 1]
        );
    }
}
