//! Choosing which rows to read, where the recordings are more than fit in memory.
//!
//! They are cut into blocks that are long enough for a context. Each class draws blocks evenly from
//! all of its rows, so a rare class is found wherever it is.

use std::collections::BTreeMap;

use super::{Run, median};

/// A block lasts this many of the longest kind of event, and has at least so many rows.
const EVENTS: f64 = 8.0;
const FEWEST_ROWS: f64 = 8192.0;
/// But blocks are short enough for so many to be read in all, and for each class.
const FEWEST_BLOCKS: usize = 48;
const PER_CLASS: usize = 4;

/// A run of one class: its first row, among those of all the recordings and of the class.
struct Event {
    start: i64,
    rank: i64,
    length: i64,
}

/// The recording, the start and the stop of runs of rows that have about `n_rows` in all.
pub fn choose_rows(
    recordings: &[Vec<Run>],
    background: i64,
    n_rows: i64,
) -> Vec<(usize, i64, i64)> {
    let (mut classes, mut firsts, mut start) = (BTreeMap::<i64, Vec<Event>>::new(), vec![0], 0);
    for runs in recordings {
        for run in runs {
            if run.code >= 0 {
                let events = classes.entry(run.code).or_default();
                events.push(Event { start, rank: count_rows(events), length: run.length });
            }
            start += run.length;
        }
        firsts.push(start);
    }
    let longest = classes
        .iter()
        .filter(|(code, _)| **code != background)
        .map(|(_, events)| median(events.iter().map(|event| event.length as f64)))
        .fold(0.0, f64::max);
    let most = n_rows / FEWEST_BLOCKS.max(PER_CLASS * classes.len()) as i64;
    let size = ((EVENTS * longest).max(FEWEST_ROWS) as i64).min(most.max(1));
    let edges = block_edges(&firsts, size);

    let (mut is_chosen, mut n_chosen) = (vec![false; edges.len() - 1], 0);
    let n_turns = (4 * n_rows) as f64 / (start as f64 / is_chosen.len() as f64);
    for row in draw_rows(&classes, (4 * edges.len()).min(n_turns as usize + 1)) {
        let block = edges.partition_point(|&edge| edge <= row) - 1;
        n_chosen += if is_chosen[block] { 0 } else { edges[block + 1] - edges[block] };
        if n_chosen > n_rows {
            break;
        }
        is_chosen[block] = true;
    }
    let mut chosen = Vec::<(usize, i64, i64)>::new();
    for (block, _) in edges.windows(2).zip(is_chosen).filter(|(_, is_chosen)| *is_chosen) {
        let i = firsts.partition_point(|&first| first <= block[0]) - 1;
        let (start, stop) = (block[0] - firsts[i], block[1] - firsts[i]);
        match chosen.last_mut() {
            Some(last) if (last.0, last.2) == (i, start) => last.2 = stop,
            _ => chosen.push((i, start, stop)),
        }
    }
    chosen
}

fn count_rows(events: &[Event]) -> i64 {
    events.last().map_or(0, |last| last.rank + last.length)
}

/// Cuts each recording, from its first row to the next one's, into even blocks of at most `size`.
fn block_edges(firsts: &[i64], size: i64) -> Vec<i64> {
    let starts = firsts.windows(2).flat_map(|pair| {
        let n = (pair[1] - pair[0] + size - 1) / size;
        let length = (pair[1] - pair[0]) as f64 / n as f64;
        (0..n).map(move |i| (i as f64 * length + pair[0] as f64) as i64)
    });
    starts.chain(firsts.last().copied()).collect()
}

/// The classes take turns, as often as the roots of their sizes say but all of them early.
fn draw_rows(classes: &BTreeMap<i64, Vec<Event>>, n_turns: usize) -> Vec<i64> {
    let (golden, root) =
        ((5f64.sqrt() - 1.0) / 2.0, |events: &Vec<_>| (count_rows(events) as f64).sqrt());
    let (all_roots, mut draws) = (classes.values().map(root).sum::<f64>(), Vec::new());
    for events in classes.values() {
        let share = root(events) / all_roots + 1.0 / classes.len() as f64;
        draws.extend((0..n_turns).map(|turn| {
            let rank = ((turn as f64 * golden + 0.5).fract() * count_rows(events) as f64) as i64;
            let event = &events[events.partition_point(|event| event.rank <= rank) - 1];
            (turn as f64 / share, event.start + rank - event.rank)
        }));
    }
    draws.sort_by(|a, b| a.0.total_cmp(&b.0));
    draws.into_iter().map(|(_, row)| row).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::labels::runs;

    #[test]
    fn a_rare_class_is_read_wherever_it_is() {
        let quiet = runs(&[(0, 1_000_000)]);
        let recordings = [quiet.clone(), vec![], runs(&[(-1, 900_000), (1, 5), (0, 70)]), quiet];
        let chosen = choose_rows(&recordings, 0, 50_000);
        assert!(
            chosen.iter().any(|&(i, start, stop)| i == 2 && start <= 900_000 && 900_005 <= stop)
        );
        assert!((45_000..=50_000).contains(&chosen.iter().map(|run| run.2 - run.1).sum::<i64>()));
        assert_eq!(choose_rows(&[vec![]], 0, 10), []);
    }
}
