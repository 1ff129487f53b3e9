//! Rows that stand still, and rows that stand out. Each signal is `(channels, rows)`.

/// For each row, for how many rows no channel has moved. An empty row counts as a move.
///
/// `first` is the count of the first row.
pub fn still_counts(signal: &[&[f64]], first: i64) -> Vec<i64> {
    let moves = |row: usize| {
        signal.iter().any(|x| (x[row] - x[row - 1]).abs() > 0.0)
            || signal.iter().all(|x| x[row].is_nan())
    };
    let mut count = first - 1;
    let next = |row: usize| {
        count = if row > 0 && moves(row) { 0 } else { count + 1 };
        count
    };
    (0..signal[0].len()).map(next).collect()
}

/// The rows are judged for their range in blocks of this many.
pub const BLOCK: usize = 16;

/// The rows that wake a trigger. Each channel's `bounds` are its least and greatest quiet value,
/// and a range that a quiet block exceeds.
///
/// A missing value wakes too, as does the block after one that is too calm. So the drift check gets
/// to see a dead sensor, or a smaller unit.
pub fn waking_rows(signal: &[&[f64]], bounds: &[[f64; 3]]) -> Vec<usize> {
    let mut rows = Vec::new();
    for (channel, &[low, high, least]) in signal.iter().zip(bounds) {
        let mut was_calm = false;
        for (first, block) in (0..).step_by(BLOCK).zip(channel.chunks(BLOCK)) {
            let wakes = |&(_, x): &(usize, &f64)| was_calm || !(low..=high).contains(x);
            rows.extend((first..).zip(block).filter(wakes).map(|(row, _)| row));
            let extremes = |(low, high): (f64, f64), &x: &f64| (low.min(x), high.max(x));
            let (lowest, highest) = block.iter().fold((f64::MAX, f64::MIN), extremes);
            was_calm = (0.0..=least).contains(&(highest - lowest));
        }
    }
    rows.sort_unstable();
    rows.dedup();
    rows
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_in_any_channel_or_an_empty_row_ends_the_stillness() {
        let gap = f64::NAN;
        let signal = [[1.0, 1.0, gap, 1.0, 1.0, gap, 1.0], [0.0, 0.0, 0.0, 2.0, 2.0, gap, 2.0]];
        assert_eq!(still_counts(&[&signal[0], &signal[1]], 5), [5, 6, 7, 0, 1, 0, 1]);
    }

    #[test]
    fn loud_and_missing_rows_wake_and_so_does_a_calm_block() {
        let mut signal: Vec<f64> = (0..50).map(|row| f64::from(row % 2)).collect();
        (signal[3], signal[9]) = (-4.0, f64::NAN);
        signal[32..48].fill(0.5);
        assert_eq!(waking_rows(&[&signal], &[[-2.0, 2.0, 0.1]]), [3, 9, 48, 49]);
    }
}
