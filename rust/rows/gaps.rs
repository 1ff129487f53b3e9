//! Finding the gaps in series, and filling them.

use std::borrow::Cow;

use crate::run::error::{Result, ensure};
use crate::run::lanes::Level;
use crate::text::numbers::is_mark;
use crate::words::signals::all_finite;

/// A `(channels, rows)` signal with NaN for the marks of loggers that lie beyond their channel's `bounds`.
pub fn without_marks<'a>(signal: &'a [f64], bounds: &[[f64; 2]]) -> Cow<'a, [f64]> {
    let (mut clean, n_rows) = (Cow::Borrowed(signal), signal.len() / bounds.len().max(1));
    for (channel, &[low, high]) in bounds.iter().enumerate() {
        let (values, is_far) =
            (&signal[channel * n_rows..][..n_rows], |x: f64| (x < low) | (x > high));
        if values.iter().fold(false, |any, &x| any | is_far(x)) {
            for (row, _) in values.iter().enumerate().filter(|&(_, &x)| is_far(x) && is_mark(x)) {
                clean.to_mut()[channel * n_rows + row] = f64::NAN;
            }
        }
    }
    clean
}

/// The first row that misses a value, where the rows count from `first_row`. Infinity is refused.
pub fn first_gap(signal: &[&[f64]], refuses_gaps: bool, first_row: usize) -> Result<Option<usize>> {
    let level = Level::best();
    if signal.iter().all(|x| all_finite(x, level)) {
        return Ok(None);
    }
    let first = |is_odd: fn(f64) -> bool| {
        let rows = signal
            .iter()
            .enumerate()
            .filter_map(|(c, x)| Some((x.iter().position(|&x| is_odd(x))?, c)));
        rows.min().map(|(row, channel)| (first_row + row, channel))
    };
    let infinite = first(f64::is_infinite);
    let Some((row, channel)) = infinite.or_else(|| first(f64::is_nan)) else { return Ok(None) };
    ensure!(
        infinite.is_none(),
        "X holds infinity at row {row}, channel {channel}; expected finite values, or NaN for missing ones"
    );
    ensure!(
        !refuses_gaps,
        "X has a gap (NaN) at row {row}, channel {channel}; fill it, or pass missing=\"interpolate\""
    );
    Ok(Some(row))
}

/// Fills the NaNs of the series that lie end to end and stop at `ends`. Returns their positions.
///
/// A gap lies on the line between its neighbours, and NaNs at the start take the first value. Those
/// at the end take the last value with `fill_ends`, and otherwise stay. A series without any value
/// stays NaN. Exported C repeats this arithmetic, so another formula would change its results.
pub fn interpolate(values: &mut [f64], ends: &[i64], fill_ends: bool) -> Result<Vec<i64>> {
    let (mut filled, mut start) = (Vec::new(), 0);
    for end in ends.iter().map(|&end| end as usize) {
        ensure!(start <= end && end <= values.len(), "a series ends outside the values");
        let mut last = None;
        for next in start..=end {
            let is_end = next == end;
            if !is_end && values[next].is_nan() {
                continue;
            }
            let holes = last.map_or(start, |last| last + 1)..next;
            match last {
                _ if holes.is_empty() => {}
                None if is_end => {}
                Some(_) if is_end && !fill_ends => {}
                Some(last) if !is_end => {
                    let slope = (values[next] - values[last]) / (next - last) as f64;
                    for hole in holes.clone() {
                        values[hole] = slope * (hole - last) as f64 + values[last];
                    }
                    filled.extend(holes.map(|hole| hole as i64));
                }
                _ => {
                    let nearest = values[last.unwrap_or(next)];
                    values[holes.clone()].fill(nearest);
                    filled.extend(holes.map(|hole| hole as i64));
                }
            }
            last = Some(next);
        }
        start = end;
    }
    Ok(filled)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_far_marks_are_gaps_and_infinity_is_refused() {
        let clean = without_marks(&[1.0, 9999.0, 5000.0, 9999.0], &[[0.0, 2.0], [0.0, 1e4]]);
        let signal = [&clean[..2], &clean[2..]];
        assert_eq!(
            (first_gap(&signal, false, 10), signal[1]),
            (Ok(Some(11)), &[5000.0, 9999.0][..])
        );
        assert!(
            first_gap(&signal, true, 0).is_err()
                && first_gap(&[&[f64::INFINITY]], false, 0).is_err()
        );
    }

    #[test]
    fn each_series_is_filled_alone() {
        let gap = f64::NAN;
        let mut values = [gap, 1.0, gap, 4.0, gap, gap, 7.0];
        assert_eq!(interpolate(&mut values, &[5, 5, 7], true).unwrap(), [0, 2, 4, 5]);
        assert_eq!(values, [1.0, 1.0, 2.5, 4.0, 4.0, 7.0, 7.0]);
        assert!(interpolate(&mut values, &[8], true).is_err());
    }
}
