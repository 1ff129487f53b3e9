//! Filling the gaps in series.

use crate::run::error::{Result, ensure};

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
    fn each_series_is_filled_alone() {
        let gap = f64::NAN;
        let mut values = [gap, 1.0, gap, 4.0, gap, gap, 7.0];
        assert_eq!(interpolate(&mut values, &[5, 5, 7], true).unwrap(), [0, 2, 4, 5]);
        assert_eq!(values, [1.0, 1.0, 2.5, 4.0, 4.0, 7.0, 7.0]);
        assert!(interpolate(&mut values, &[8], true).is_err());
    }
}
