//! Work on every labelled interval: what the labels mean, their tracks, faults and totals.

pub mod doubts;
pub mod excerpt;
pub mod leakage;
pub mod pauses;
pub mod slips;
pub mod spelling;
pub mod totals;
pub mod tracks;

/// An interval of at most this many rows marks a moment.
pub const MARK: i64 = 2;

/// Consecutive rows with one class number, or with a negative one for no label.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Run {
    pub code: i64,
    pub length: i64,
}

/// NaN if there are no values.
fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    let n = values.len();
    if n == 0 { f64::NAN } else { (values[(n - 1) / 2] + values[n / 2]) / 2.0 }
}

#[cfg(test)]
fn runs(pairs: &[(i64, i64)]) -> Vec<Run> {
    pairs.iter().map(|&(code, length)| Run { code, length }).collect()
}
