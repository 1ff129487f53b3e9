//! How large the values of a case are, which shows another unit, or an unfamiliar case.

use crate::run::error::Result;
use crate::run::lanes::vectorised;
use crate::run::workers::{Watch, Workers};
use crate::words::signals::Series;

pub const SIZES: usize = 7;
/// Sums that are kept apart, so that each addition need not wait for the one before.
const WAYS: usize = 8;
const CASES_PER_TASK: usize = 16;

/// The mean of `term(a, b)` over pairs of values. NaN if there are none.
#[inline(always)]
fn mean(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let mut sums = [0.0; WAYS];
    let ((a_runs, a_rest), (b_runs, b_rest)) = (a.as_chunks::<WAYS>(), b.as_chunks::<WAYS>());
    for (a, b) in a_runs.iter().zip(b_runs) {
        (0..WAYS).for_each(|i| sums[i] += term(a[i], b[i]));
    }
    let rest = a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b));
    sums.into_iter().chain(rest).sum::<f64>() / a.len() as f64
}

/// Measured from the `first` value, a flat channel has no swing at all.
#[inline(always)]
fn level_of(x: &[f64], first: f64) -> f64 {
    first + mean(x, x, |x, _| x - first)
}

/// The level, which is the mean; the swing, which is the mean distance from it; the motion, which
/// is the mean distance from the value before; and the level of each quarter. Each is NaN where too
/// few values give none.
#[inline(always)]
fn of_channel(x: &[f64]) -> [f64; SIZES] {
    let Some(&first) = x.first() else { return [f64::NAN; SIZES] };
    let (n, level) = (x.len(), level_of(x, first));
    let swing = mean(x, x, |x, _| (x - level).abs());
    let motion = mean(&x[1..], &x[..n - 1], |a, b| (a - b).abs());
    let mut sizes = [level, swing, motion, 0.0, 0.0, 0.0, 0.0];
    for i in 0..4 {
        sizes[3 + i] = level_of(&x[i * n / 4..(i + 1) * n / 4], first);
    }
    sizes
}

/// The first three sizes of one channel. Each is NaN where it overflows.
pub fn level_swing_motion(x: &[f64]) -> [f64; 3] {
    let [level, swing, motion, ..] = of_channel(x);
    [level, swing, motion].map(|size| if size.is_finite() { size } else { f64::NAN })
}

/// `(SIZES, channels, n_cases)`, of cases that are spread over the series.
pub fn sizes(series: &Series, n_cases: usize, workers: Workers) -> Result<Vec<f64>> {
    let (n, n_channels) = (series.n_cases(), series.n_channels);
    // Uneven strides cannot fall in step with classes that take turns.
    let mut random = fastrand::Rng::with_seed(0);
    let cases = Vec::from_iter((0..n_cases.min(n)).map(|i| {
        let first = i * n / n_cases;
        random.u64(first as u64..((i + 1) * n / n_cases).max(first + 1) as u64) as usize
    }));
    let task = |cases: &[usize], (): &mut (), _: &Watch| {
        let mut found = Vec::with_capacity(cases.len() * n_channels);
        vectorised!(workers.level, _ => {
            for &case in cases {
                for c in 0..n_channels {
                    found.push(of_channel(series.channel(case, c)));
                }
            }
        });
        Ok(found)
    };
    let workers = workers.unless(series.n_values() / n.max(1) * cases.len() < 1 << 17);
    let found = workers.map(cases.chunks(CASES_PER_TASK), task)?.concat();
    let mut out = vec![0.0; SIZES * n_channels * n_cases];
    for (i, channels) in found.chunks(n_channels).enumerate() {
        for (c, sizes) in channels.iter().enumerate() {
            for (k, &size) in sizes.iter().enumerate() {
                out[(k * n_channels + c) * n_cases + i] =
                    if size.is_finite() { size } else { f64::NAN };
            }
        }
    }
    Ok(out)
}

/// A hash of each of the `n_cases`, from their [`sizes`] as f32. Saved models hold such hashes.
pub fn fingerprints(sizes: &[f64], n_cases: usize) -> Vec<u64> {
    let mut hashes = vec![0u64; n_cases];
    for (place, row) in (1u64..).zip(sizes.chunks(n_cases.max(1))) {
        for (hash, &size) in hashes.iter_mut().zip(row) {
            let size = if size.is_nan() { 0.0 } else { (size as f32).clamp(f32::MIN, f32::MAX) };
            let mixed =
                (u64::from(size.to_bits()) + (place << 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            *hash = hash.wrapping_add((mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9));
        }
    }
    hashes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fingerprints_tell_the_order_of_sizes_but_not_their_last_digits() {
        let [a, b, c] = fingerprints(&[1.0, 1.0 + 1e-12, 0.0, f64::NAN, 0.0, 1.0], 3)[..] else {
            panic!()
        };
        assert!(a == b && a != c);
    }

    use crate::testing::each_level;

    #[test]
    fn a_square_wave_has_its_level_and_swing() {
        let wave: Vec<f64> = (0..20).map(|t| if t % 2 == 0 { 7.0 } else { 3.0 }).collect();
        assert_eq!(of_channel(&wave), [5.0, 2.0, 4.0, 5.4, 4.6, 5.4, 4.6]);
        assert_eq!(of_channel(&[0.1; 19])[..2], [0.1, 0.0]);
    }

    #[test]
    fn an_empty_channel_and_an_overflow_give_nan() {
        let series = Series::new(&[1e308, -1e308, 4.0], &[0, 2, 2], &[2, 0, 1], 1).unwrap();
        let found = sizes(&series, 3, each_level()[0]).unwrap();
        assert!(found[0].is_nan() && found[1].is_nan());
        assert_eq!((found[2], found[5]), (4.0, 0.0));
    }
}
