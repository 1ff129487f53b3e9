//! Comparing a scan's decisions with the true labels, by row and by event.

use crate::labels::Run;
use crate::run::error::{Result, ensure};

/// The true class of rows that are not scored, and are no part of any event. Those with -1 are not
/// scored either, but a predicted event goes on through them.
pub const OUTSIDE: i64 = -2;

#[derive(Clone, Copy)]
pub struct Rule {
    pub n_classes: usize,
    /// The class that makes no events, or -1.
    pub background: i64,
    /// The share of their union that a predicted event and a true one must have in common.
    pub min_overlap: f64,
    /// Beside a true event of at most `mark` rows, both count as at least `tolerance` rows long.
    pub mark: i64,
    pub tolerance: i64,
}

/// An event's class, its first row and the row after its last. Then, if it is a predicted event
/// that finds a true one, the first row of that, and otherwise -1.
pub type Span = [i64; 4];

pub struct Comparison {
    /// Rows, by true class and then by predicted class. A last column is for no decision.
    pub confusion: Vec<i64>,
    /// By class: the true events that were found, then those missed, then the false events.
    pub events: Vec<i64>,
    pub predicted: Vec<Span>,
}

impl Comparison {
    /// A class's right, true and predicted rows, and its found, missed and false events.
    pub fn counts(&self, class: usize) -> [i64; 6] {
        let n = self.events.len() / 3;
        let row = &self.confusion[class * (n + 1)..][..=n];
        let predicted = self.confusion[class..].iter().step_by(n + 1).sum();
        let [found, missed, wrong] = [0, 1, 2].map(|kind| self.events[kind * n + class]);
        [row[class], row.iter().sum(), predicted, found, missed, wrong]
    }
}

/// For each predicted event that finds a true one: its class, the error of its start, and the rows
/// from the true start until a stream shows it. Each of the `segments` has its stop and its delay.
pub fn timing(predicted: &[Span], segments: &[[i64; 2]]) -> Vec<[i64; 3]> {
    let of_hit = |&[class, start, _, onset]: &Span| {
        // A stream shows an event once its first decision is final, or once its segment ends.
        let &[stop, delay] = segments.get(segments.partition_point(|own| own[0] <= start))?;
        (onset >= 0).then_some([class, (start - onset).abs(), stop.min(start + delay) - onset])
    };
    predicted.iter().filter_map(of_hit).collect()
}

/// A recording's runs as [`compare`] takes them. One also starts at each of the `breaks`, and
/// where two of the labelled intervals touch. The breaks, the `starts` and the `stops` ascend.
pub fn true_runs(runs: &[Run], breaks: &[i64], [starts, stops]: [&[i64]; 2]) -> Vec<[i64; 3]> {
    let touching = starts.iter().filter(|start| stops.binary_search(start).is_ok());
    let mut cuts: Vec<i64> = touching.chain(breaks).copied().collect();
    cuts.sort();
    let (mut truth, mut start) = (Vec::new(), 0);
    for run in runs {
        let end = start + run.length;
        while start < end {
            let stop = cuts
                .get(cuts.partition_point(|&cut| cut <= start))
                .map_or(end, |&cut| cut.min(end));
            truth.push([run.code, stop, breaks.binary_search(&start).is_ok().into()]);
            start = stop;
        }
    }
    truth
}

/// The sum over the scored rows of a value that each decision gives to the rows before its stop.
pub fn scored_total(truth: &[[i64; 3]], values: &[f64], stops: &[i64]) -> f64 {
    let (mut total, mut row, mut runs) = (0.0, 0, truth);
    for (value, &stop) in values.iter().zip(stops) {
        while let Some(&[class, end, _]) = runs.first().filter(|_| row < stop) {
            total += if class < 0 { 0.0 } else { value * (end.min(stop) - row) as f64 };
            (row, runs) = (end.min(stop), &runs[usize::from(end <= stop)..]);
        }
    }
    total
}

/// `truth` has, for each run of rows: its class, its stop, and 1 if a break comes before it. Each
/// run is an event of its own. Decision `k` gives `guesses[k]` to the rows before `stops[k]`.
pub fn compare(
    truth: &[[i64; 3]],
    guesses: &[i64],
    stops: &[i64],
    rule: Rule,
) -> Result<Comparison> {
    let (n, width) = (rule.n_classes, rule.n_classes + 1);
    ensure!(
        guesses.len() == stops.len() && truth.last().map(|run| &run[1]) == stops.last(),
        "expected true and predicted classes of the same rows"
    );
    ensure!(
        guesses.iter().all(|k| (-1..n as i64).contains(k))
            && truth.iter().all(|run| (OUTSIDE..n as i64).contains(&run[0])),
        "a class is out of range"
    );
    let is_event = |class| class >= 0 && class != rule.background;
    let (mut confusion, mut row, mut next) = (vec![0; n * width], 0, 0);
    let (mut actual, mut predicted) = (Vec::new(), Vec::<Span>::new());
    for &[class, stop, follows_break] in truth {
        if is_event(class) {
            actual.push([class, row, stop, -1]);
        }
        let mut may_join = follows_break == 0;
        while row < stop && next < stops.len() {
            let guess = guesses[next];
            while stops[next] < stop && guesses.get(next + 1) == Some(&guess) {
                next += 1;
            }
            let end = stops[next].min(stop);
            next += usize::from(end == stops[next]);
            if class >= 0 {
                confusion[class as usize * width + (guess as usize).min(n)] += end - row;
            }
            if is_event(guess) && class != OUTSIDE {
                match predicted.last_mut() {
                    Some(last) if may_join && last[0] == guess && last[2] == row => last[2] = end,
                    _ => predicted.push([guess, row, end, -1]),
                }
            }
            (row, may_join) = (end, true);
        }
    }
    let mut events = vec![0; 3 * n];
    for event in &actual {
        let is_missed = !claim(event, &mut predicted, rule);
        events[usize::from(is_missed) * n + event[0] as usize] += 1;
    }
    for span in predicted.iter().filter(|span| span[3] < 0) {
        events[2 * n + span[0] as usize] += 1;
    }
    Ok(Comparison { confusion, events, predicted })
}

/// Gives a true event the free predicted event of its class that overlaps it most, if one does enough.
fn claim(event: &Span, predicted: &mut [Span], rule: Rule) -> bool {
    let &[class, start, stop, _] = event;
    let least = if stop - start <= rule.mark { rule.tolerance } else { 0 };
    let first = predicted.partition_point(|span| span[2] < start - least);
    let near = predicted[first..].iter_mut().take_while(|span| span[1] < stop + least);
    let best = near
        .filter(|span| span[0] == class && span[3] < 0)
        .map(|span| (overlap(event, span, least), span))
        .reduce(|best, other| if other.0 > best.0 { other } else { best });
    let hit = best.filter(|&(share, _)| share > 0.0 && share >= rule.min_overlap);
    hit.map(|(_, span)| span[3] = start).is_some()
}

/// Intersection over union, with each event grown about its middle to `least` rows.
fn overlap(one: &Span, other: &Span, least: i64) -> f64 {
    let [a, b] = [one, other].map(|span| (span[2] - span[1]).max(least) as f64);
    let distance = (one[1] + one[2] - other[1] - other[2]).abs() as f64 / 2.0;
    let common = ((a + b) / 2.0 - distance).min(a).min(b);
    common / (a + b - common)
}

#[cfg(test)]
mod tests {
    use super::*;

    const RULE: Rule =
        Rule { n_classes: 2, background: 0, min_overlap: 0.25, mark: 2, tolerance: 0 };

    #[test]
    fn an_event_passes_a_sliver_but_neither_a_break_nor_rows_outside() {
        let truth = [[1, 10, 0], [-1, 11, 0], [0, 14, 0], [0, 20, 1], [OUTSIDE, 25, 0], [1, 30, 0]];
        let found = compare(&truth, &[0, 1, 1, -1], &[2, 12, 28, 30], RULE).unwrap();
        assert_eq!(found.predicted, [[1, 2, 14, 0], [1, 14, 20, -1], [1, 25, 28, 25]]);
        assert_eq!(found.confusion, [0, 9, 0, 2, 11, 2]);
        assert_eq!(found.events, [0, 2, 0, 0, 0, 1]);
        assert_eq!(found.counts(1), [11, 15, 20, 2, 0, 1]);
        assert_eq!(timing(&found.predicted, &[[14, 20], [30, 3]]), [[1, 2, 14], [1, 0, 3]]);
    }

    #[test]
    fn runs_are_cut_at_breaks_and_between_events_that_touch() {
        let runs = [Run { code: -1, length: 4 }, Run { code: 1, length: 6 }];
        let truth = true_runs(&runs, &[0, 2], [&[4, 7], &[7, 10]]);
        assert_eq!(truth, [[-1, 2, 1], [-1, 4, 1], [1, 7, 0], [1, 10, 0]]);
        assert_eq!(scored_total(&truth, &[100.0, 10.0, 1.0], &[3, 8, 10]), 42.0);
    }

    #[test]
    fn what_does_not_match_is_refused() {
        assert!(compare(&[[1, 10, 0]], &[1], &[10], RULE).is_ok());
        assert!(compare(&[[1, 10, 0]], &[1], &[9], RULE).is_err());
        assert!(compare(&[[1, 10, 0]], &[2], &[10], RULE).is_err());
        assert!(compare(&[[2, 10, 0]], &[1], &[10], RULE).is_err());
    }
}
