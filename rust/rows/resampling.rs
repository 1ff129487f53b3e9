//! Series at another time step.
//!
//! Output `j` lies at input position `j * ratio`, so a ratio above 1 thins. Its value is a mean of
//! the inputs within [`LOBES`] of the longer step, weighted by a Lanczos kernel. That passes what
//! both steps can hold, and removes the faster content that thinning would fold onto it.

use std::collections::HashMap;
use std::f64::consts::PI;
use std::ops::Range;

use crate::run::error::{Result, ensure};
use crate::run::workers::Watch;

pub const LOBES: f64 = 6.0;
/// Outputs are made in runs that have about this many weights, which fit the cache.
const WEIGHTS: usize = 1 << 15;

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
fn weigh(inputs: &[f64], weights: &[f64], place: f64, scale: f64) -> f64 {
    let pairs = || inputs.iter().zip(weights);
    if let Some(&centre) = inputs.get((place - 0.5).ceil() as usize) {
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
    let reach = (LOBES * scale).ceil() as usize;
    let mut kernels = HashMap::new();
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
        let weights: Vec<_> = places.iter().map(|&at| &kernels[&fraction(at).to_bits()]).collect();
        for (inputs, out) in series.chunks_exact(n_rows.max(1)).zip(out.chunks_exact_mut(width)) {
            watch.check_after(places.len() * reach)?;
            for ((out, &place), weights) in
                out[start - outputs.start..].iter_mut().zip(&places).zip(&weights)
            {
                let low = place.floor() + 1.0 - reach as f64;
                let [from, to] =
                    [low, low + weights.len() as f64].map(|x| (x as usize).min(n_rows));
                let skipped = ((from as f64 - low) as usize).min(weights.len());
                *out = weigh(&inputs[from..to], &weights[skipped..], place - from as f64, scale);
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::lanes::Level;
    use crate::run::workers::Workers;

    fn resampled(series: &[f64], ratio: f64, outputs: Range<usize>, first: usize) -> Vec<f64> {
        let (mut out, workers) = (vec![0.0; outputs.len()], Workers::new(1, Level::available()[0]));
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
    fn outputs_far_from_any_value_are_missing() {
        let out = resampled(&[1.0, f64::NAN, 1.0], 0.5, 0..9, 0);
        assert_eq!(
            out.iter().map(|x| u8::from(x.is_nan())).collect::<Vec<_>>(),
            [0, 0, 1, 0, 0, 0, 1, 1, 1]
        );
    }
}
