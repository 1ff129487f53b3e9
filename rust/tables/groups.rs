//! A table's rows grouped by id. An id is a code from 0 up.

use std::cmp::Ordering;

/// Rows are out of order if over this share of the steps in time go back. Fewer are breaks.
const BACKWARDS: f64 = 0.25;

fn compare<T: PartialOrd>(one: &T, other: &T) -> Ordering {
    // NaN comes last.
    let is_nan = |value: &T| value.partial_cmp(value).is_none();
    one.partial_cmp(other).unwrap_or_else(|| is_nan(one).cmp(&is_nan(other)))
}

/// The order that sorts the rows by id and then by any `times`, and each id's number of rows.
///
/// Rows of one time keep their order. There is no order if the rows are sorted already.
pub fn sort<T: PartialOrd>(ids: &[i32], times: Option<&[T]>) -> (Option<Vec<i64>>, Vec<i64>) {
    let mut lengths = vec![0; ids.iter().max().map_or(0, |&last| last as usize + 1)];
    ids.chunk_by(PartialEq::eq).for_each(|run| lengths[run[0] as usize] += run.len() as i64);
    let goes_back =
        |times: &[T]| (1..ids.len()).any(|i| ids[i] == ids[i - 1] && times[i] < times[i - 1]);
    if ids.is_sorted() && !times.is_some_and(goes_back) {
        return (None, lengths);
    }
    let mut next: Vec<_> =
        lengths.iter().scan(0, |start, n| Some(std::mem::replace(start, *start + n))).collect();
    let mut order = vec![0; ids.len()];
    for (row, &id) in ids.iter().enumerate() {
        order[next[id as usize] as usize] = row as i64;
        next[id as usize] += 1;
    }
    if let Some(times) = times {
        for (&end, length) in next.iter().zip(&lengths) {
            let rows = &mut order[(end - length) as usize..end as usize];
            rows.sort_by(|&one, &other| compare(&times[one as usize], &times[other as usize]));
        }
    }
    (Some(order), lengths)
}

/// How many more steps go back than breaks would explain. It adds up over runs of rows.
///
/// Rows that have no order have no breaks either, unless times repeat as they start again.
pub fn backward_excess<T: PartialOrd + Copy>(times: &[T], is_unordered: bool) -> f64 {
    let steps = || times.iter().zip(times.iter().skip(1));
    let n_back = steps().filter(|(time, next)| next < time).count();
    let n_moves = steps().filter(|(time, next)| next != time).count();
    let n_distinct = || {
        let mut sorted = times.to_vec();
        sorted.sort_by(compare);
        sorted.chunk_by(PartialEq::eq).count()
    };
    let are_breaks = !is_unordered || n_distinct() <= n_moves;
    n_back as f64 - if are_breaks { BACKWARDS * n_moves as f64 } else { 0.0 }
}

/// For each id: the first of its `keys` that is not -1, and the first row that has another, or -1.
pub fn first_keys(keys: &[i32], ids: &[i32], n_ids: usize) -> (Vec<i32>, Vec<i64>) {
    let (mut firsts, mut others) = (vec![-1; n_ids], vec![-1; n_ids]);
    for (row, (&key, &id)) in keys.iter().zip(ids).enumerate().filter(|(_, own)| *own.0 >= 0) {
        let id = id as usize;
        if firsts[id] < 0 {
            firsts[id] = key;
        } else if firsts[id] != key && others[id] < 0 {
            others[id] = row as i64;
        }
    }
    (firsts, others)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_sorted_by_id_and_time() {
        assert_eq!(sort(&[0, 0, 1], Some(&[1, 2, 0])), (None, vec![2, 1]));
        assert_eq!(sort::<i64>(&[0, 1, 0], None).0, Some(vec![0, 2, 1]));
        assert_eq!(sort(&[0, 1, 0, 0], Some(&[2.0, 0.0, 1.0, 1.0])).0, Some(vec![2, 3, 0, 1]));
    }

    #[test]
    fn a_rare_step_back_is_a_break_unless_the_rows_are_a_set() {
        let times = [5, 6, 7, 8, 9, 1];
        assert_eq!([false, true].map(|is_set| backward_excess(&times, is_set)), [-0.25, 1.0]);
    }

    #[test]
    fn each_id_has_its_first_key() {
        assert_eq!(first_keys(&[-1, 3, 4, -1], &[0, 0, 0, 1], 2), (vec![3, -1], vec![2, -1]));
    }
}
