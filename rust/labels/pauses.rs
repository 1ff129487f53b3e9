//! What marks of one row, and rows without a label, are taken to mean.

use super::{MARK, Run, median};
use crate::events::OUTSIDE;

/// A sliver is no longer than a mark, or is at most this share of the shorter event beside it: if
/// the two events are of different classes, and if they are of one class.
const BETWEEN_CLASSES: f64 = 0.1;
const WITHIN_CLASS: f64 = 0.02;
/// Marks become events of this share of their distance, within these bounds.
const MARK_SHARE: f64 = 1.0 / 3.0;
const NARROWEST: f64 = 4.0;
const WIDEST: f64 = 128.0;
/// Rows beyond the labels are doubtful if they last this many of the longest pause between labels.
const DOUBTFUL: f64 = 3.0;
/// In adapting, rows beside an event stand for the background for half a usual pause, but for at
/// most this many times the event's length.
const BESIDE: i64 = 3;

/// The runs before and after run `i`.
fn neighbours(runs: &[Run], i: usize) -> [Option<&Run>; 2] {
    [runs[..i].last(), runs.get(i + 1)]
}

/// How many rows without an event lie before run `i`, and after it.
fn free_rows(runs: &[Run], i: usize, background: i64) -> [i64; 2] {
    let is_free = |run: &&Run| run.code < 0 || run.code == background;
    neighbours(runs, i).map(|run| run.filter(is_free).map_or(0, |run| run.length))
}

/// Whether run `i` lacks a label, and is no sliver between labels that do not quite meet.
fn is_pause(runs: &[Run], i: usize) -> bool {
    let [before, after] = neighbours(runs, i);
    let shorter = before.into_iter().chain(after).map(|run| run.length as f64).reduce(f64::min);
    let is_within = before.map(|run| run.code) == after.map(|run| run.code);
    let share = if is_within { WITHIN_CLASS } else { BETWEEN_CLASSES };
    let longest_sliver =
        shorter.map_or(0.0, |rows| (rows * share).max((rows / 4.0).min(MARK as f64)));
    runs[i].code < 0 && runs[i].length as f64 > longest_sliver
}

/// Each class's length as an event if it is mostly marks with room between, or else 0.
pub fn mark_widths(recordings: &[Vec<Run>], n_classes: usize, background: i64) -> Vec<i64> {
    let mut classes = vec![Vec::new(); n_classes];
    for runs in recordings {
        for (i, run) in runs.iter().enumerate().filter(|(_, run)| run.code != background) {
            if let Some(events) = classes.get_mut(run.code as usize) {
                let [before, after] = free_rows(runs, i, background);
                events.push((run.length as f64, (before + after) as f64 / 2.0));
            }
        }
    }
    let width = |events: &Vec<(f64, f64)>| {
        let width = MARK_SHARE * median(events.iter().map(|event| event.1));
        let are_marks = median(events.iter().map(|event| event.0)) <= MARK as f64;
        if are_marks && width >= NARROWEST { width.min(WIDEST) as i64 } else { 0 }
    };
    classes.iter().map(width).collect()
}

/// Makes each mark the middle of an event of its class's width, which takes at most a third of the
/// way to the next one.
pub fn widened(runs: &[Run], widths: &[i64], background: i64) -> Vec<Run> {
    let mut wide = runs.to_vec();
    for (i, run) in runs.iter().enumerate().filter(|(_, run)| run.length <= MARK) {
        let half = widths.get(run.code as usize).map_or(0, |width| width / 2);
        for (free, neighbour) in
            free_rows(runs, i, background).into_iter().zip([i.wrapping_sub(1), i + 1])
        {
            let gain = half.min(free / 3);
            if gain > 0 {
                wide[i].length += gain;
                wide[neighbour].length -= gain;
            }
        }
    }
    wide
}

/// Gives the pauses a code, such as the background's.
pub fn with_pauses(runs: &[Run], code: i64) -> Vec<Run> {
    let mut filled = Vec::<Run>::with_capacity(runs.len());
    for (i, run) in runs.iter().enumerate() {
        let code = if is_pause(runs, i) { code } else { run.code };
        match filled.last_mut() {
            Some(last) if last.code == code => last.length += run.length,
            _ => filled.push(Run { code, length: run.length }),
        }
    }
    filled
}

/// Recordings without a label, and long runs before the first or after the last label. Each is the
/// number of its recording, its start and its stop.
pub fn doubtful(recordings: &[Vec<Run>]) -> Vec<(usize, i64, i64)> {
    let pauses = recordings.iter().flat_map(|runs| {
        (1..runs.len().max(1) - 1).filter(|&i| is_pause(runs, i)).map(|i| runs[i].length)
    });
    let events = recordings.iter().flatten().filter(|run| run.code >= 0);
    let usual = median(events.map(|run| run.length as f64));
    let longest = DOUBTFUL * usual.max(pauses.max().unwrap_or(0) as f64);
    let is_long = |run: &Run| run.code < 0 && run.length as f64 > longest;
    let mut doubts = Vec::new();
    for (i, runs) in recordings.iter().enumerate() {
        let n_rows = runs.iter().map(|run| run.length).sum();
        match &runs[..] {
            _ if runs.iter().all(|run| run.code < 0) => doubts.push((i, 0, n_rows)),
            [first, .., last] => {
                doubts.extend(is_long(first).then_some((i, 0, first.length)));
                doubts.extend(is_long(last).then_some((i, n_rows - last.length, n_rows)));
            }
            _ => {}
        }
    }
    doubts
}

/// Which rows lie beside a labelled event, and in none of the `found` events that meet no label.
/// Such an event may be true, and not labelled yet. `truth` is as for [`compare`](crate::events::compare).
pub fn rows_beside(truth: &[[i64; 3]], found: &[[i64; 2]]) -> Vec<bool> {
    let starts = [0].into_iter().chain(truth.iter().map(|run| run[1]));
    let runs: Vec<_> =
        truth.iter().zip(starts).map(|(run, start)| (run[0], start, run[1])).collect();
    let inner = runs.iter().take(runs.len().max(1) - 1).skip(1);
    let pause = median(inner.filter(|run| run.0 == OUTSIDE).map(|run| (run.2 - run.1) as f64));
    let n_rows = runs.last().map_or(0, |run| run.2.max(0));
    let mut is_beside = vec![false; n_rows as usize];
    let mut paint = |start: i64, stop: i64, value: bool| {
        let start = start.clamp(0, n_rows);
        is_beside[start as usize..stop.clamp(start, n_rows) as usize].fill(value);
    };
    let events: Vec<_> = runs.iter().filter(|run| run.0 >= 0).collect();
    for &&(_, start, stop) in &events {
        let length = stop - start;
        let reach = if pause.is_nan() { length } else { (BESIDE * length).min(pause as i64 / 2) };
        paint(start - reach, stop + reach, true);
    }
    for &[start, stop] in found {
        let next = events.get(events.partition_point(|event| event.2 <= start));
        if next.is_none_or(|event| event.1 >= stop) {
            paint(start, stop, false);
        }
    }
    is_beside
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::labels::runs;

    #[test]
    fn a_sliver_between_labels_is_no_pause() {
        let given = runs(&[(1, 100), (-1, 10), (2, 100), (-1, 10), (2, 100), (0, 5), (-1, 50)]);
        let expected = runs(&[(1, 100), (-1, 10), (2, 100), (0, 10), (2, 100), (0, 55)]);
        assert_eq!(with_pauses(&given, 0), expected);
        assert_eq!(with_pauses(&runs(&[(-1, 1)]), 0), runs(&[(0, 1)]));
    }

    #[test]
    fn marks_widen_to_a_third_of_the_way() {
        let given = [runs(&[(-1, 60), (1, 1), (-1, 60), (1, 1), (0, 9), (2, 30)])];
        let widths = mark_widths(&given, 4, 0);
        assert_eq!(widths, [0, 15, 0, 0]);
        let expected = runs(&[(-1, 53), (1, 15), (-1, 46), (1, 11), (0, 6), (2, 30)]);
        assert_eq!(widened(&given[0], &widths, 0), expected);
    }

    #[test]
    fn long_ends_and_recordings_without_labels_are_doubtful() {
        let labelled = runs(&[(-1, 60), (1, 10), (-1, 20), (1, 10), (-1, 61)]);
        assert_eq!(
            doubtful(&[labelled, runs(&[(-1, 5)]), vec![]]),
            [(0, 100, 161), (1, 0, 5), (2, 0, 0)]
        );
    }

    #[test]
    fn an_event_that_meets_no_label_is_not_beside_one() {
        let truth = [[OUTSIDE, 4, 1], [1, 6, 0], [OUTSIDE, 10, 0]];
        let is_beside = rows_beside(&truth, &[[3, 5], [7, 9]]);
        assert_eq!((0..10).filter(|&row| is_beside[row]).collect::<Vec<_>>(), [2, 3, 4, 5, 6]);
    }
}
