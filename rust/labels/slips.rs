//! Labels that are likely wrong, since a scan takes their rows for another class.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::run::error::{Result, ensure};

/// No class is taken to be less probable than this.
const FLOOR: f64 = 0.01;

/// The first row and the stop, the numbers of the scan's class and of the given one, and a score.
pub type Finding = (i64, i64, usize, i64, f64);

/// Decision `k` gives a row of `probabilities` to the rows before `stops[k]`.
pub struct Decisions<'a> {
    pub stops: &'a [i64],
    pub probabilities: &'a [f64],
}

impl Decisions<'_> {
    pub fn n_classes(&self) -> usize {
        self.probabilities.len() / self.stops.len().max(1)
    }

    /// It is 0 for a label that is no class, and where the decision has NaN.
    pub fn probability(&self, decision: usize, class: usize) -> f64 {
        let n_classes = self.n_classes();
        if class < n_classes {
            self.probabilities[decision * n_classes + class].max(0.0)
        } else {
            0.0
        }
    }

    /// Each class's mean log probability in some rows. A last one serves labels that are no class.
    fn mean_logs(&self, start: i64, stop: i64) -> Vec<f64> {
        let [first, last] =
            [start, stop - 1].map(|row| self.stops.partition_point(|&end| end <= row));
        let mean = |class: usize| {
            let logs = (first..=last).map(|i| (self.probability(i, class) + FLOOR).ln());
            logs.sum::<f64>() / (last - first + 1) as f64
        };
        (0..=self.n_classes()).map(mean).collect()
    }
}

/// The true events, and the found events that lie mostly within one label, that the scan takes for
/// another class. The likeliest slip comes first.
///
/// `truth` and `guesses` are as for [`compare`](crate::events::compare), and a window has `span` rows.
pub fn disagreements(
    truth: &[[i64; 3]],
    guesses: &[i64],
    decisions: Decisions,
    background: i64,
    span: f64,
) -> Result<Vec<Finding>> {
    let stops = decisions.stops;
    ensure!(
        guesses.len() == stops.len()
            && stops.is_sorted()
            && truth.is_sorted_by(|a, b| a[1] < b[1])
            && stops.last().is_some_and(|&end| Some(end) == truth.last().map(|run| run[1])),
        "expected true and predicted classes of the same rows"
    );
    let holder = |row: i64| truth.partition_point(|run| run[1] <= row);
    let rows_of = |i: usize| (truth[..i].last().map_or(0, |run| run[1]), truth[i][1]);
    let (mut candidates, mut start) = (Vec::new(), 0);
    for (k, &stop) in stops.iter().enumerate() {
        if start < stop && guesses.get(k + 1) != Some(&guesses[k]) {
            // Only the run that holds the middle row can hold most rows.
            let i = holder((start + stop) / 2);
            let shared = (rows_of(i).0.max(start), rows_of(i).1.min(stop));
            candidates.extend((2 * (shared.1 - shared.0) > stop - start).then_some((shared, i)));
            start = stop;
        }
    }
    candidates
        .extend((0..truth.len()).filter(|&i| truth[i][0] != background).map(|i| (rows_of(i), i)));

    let (mut findings, mut repeats) = (Vec::<Finding>::new(), FxHashMap::<_, f64>::default());
    for ((start, stop), i) in
        candidates.into_iter().filter(|&((start, stop), i)| start < stop && truth[i][0] >= 0)
    {
        let (means, given) = (decisions.mean_logs(start, stop), truth[i][0]);
        let best =
            (0..means.len()).fold(0, |best, k| if means[k] > means[best] { k } else { best });
        let margin = means[best] - means[(given as usize).min(means.len() - 1)];
        if margin > 1e-6 {
            findings.push((start, stop, best, given, margin));
            *repeats.entry((best, given)).or_default() += 1.0;
        }
    }
    // What recurs is more likely the scanner's habit. Only the best of each true event is kept.
    for (start, stop, best, given, score) in &mut findings {
        *score *= ((*stop - *start) as f64 / span / repeats[&(*best, *given)]).cbrt();
    }
    findings.sort_by(|a, b| b.4.total_cmp(&a.4));
    let mut ends = FxHashSet::default();
    findings.retain(|&(start, stop, _, given, _)| {
        ends.insert(if given == background { stop } else { truth[holder(start)][1] })
    });
    Ok(findings)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_overlooked_event_and_a_wrong_one_are_found() {
        let (guesses, stops) = (&[0, 1, 0, 0, -1], &[10, 20, 30, 38, 40]);
        let rows = [[0.9, 0.1], [0.0, 1.0], [0.9, 0.1], [0.7, 0.3], [f64::NAN; 2]];
        let decisions = || Decisions { stops, probabilities: rows.as_flattened() };
        let found =
            disagreements(&[[0, 30, 1], [1, 40, 0]], guesses, decisions(), 0, 10.0).unwrap();
        let places: Vec<_> = found.iter().map(|own| (own.0, own.1, own.2, own.3)).collect();
        assert_eq!(places, [(10, 20, 1, 0), (30, 40, 0, 1)]);
        assert!((found[0].4 - 101f64.ln()).abs() < 1e-12);
        assert!(disagreements(&[[0, 41, 1]], guesses, decisions(), 0, 10.0).is_err());
    }
}
