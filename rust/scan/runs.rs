//! Runs of decisions for one class, which are events unless they are the background's.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Part;
use crate::rows::clock::Time;

/// Probabilities are added as whole multiples of one over this, so that the order plays no part.
const GRAINS: f64 = (1u64 << 30) as f64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// The number of the label, or -1 for none.
    pub code: i64,
    pub rows: Range<usize>,
    /// When it starts and stops, if rows have times.
    pub times: Option<[Time; 2]>,
    /// The sum of the confidence over so many of its rows, in grains.
    total: u128,
    n_counted: usize,
}

impl Run {
    /// The mean confidence.
    pub fn probability(&self) -> f64 {
        self.total as f64 / GRAINS / self.n_counted as f64
    }

    pub fn reach(&mut self, row: usize, time: Option<Time>) {
        self.rows.end = row;
        self.times = self.times.zip(time).map(|([start, _], stop)| [start, stop]);
    }
}

/// Extends the `last` run by the decisions that follow it, and returns the runs that they end.
pub fn extend(last: &mut Option<Run>, part: &Part) -> Vec<Run> {
    let (decisions, mut ended) = (&part.decisions, Vec::new());
    for (i, (&code, edges)) in decisions.codes.iter().zip(decisions.edges.windows(2)).enumerate() {
        let time = |edge: usize| part.times.get(edge).copied();
        if let Some(mut run) = last.take_if(|run| run.code != code) {
            // If the run reached the latest row, it only guessed when the next row would come.
            run.reach(edges[0], time(i));
            ended.push(run);
        }
        let (rows, times) = (edges[0]..edges[0], time(i).map(|start| [start; 2]));
        let run = last.get_or_insert(Run { code, rows, times, total: 0, n_counted: 0 });
        let (grains, n_rows) =
            ((decisions.confidence[i] * GRAINS + 0.5) as u64, edges[1] - edges[0]);
        (run.total, run.n_counted) =
            (run.total + u128::from(grains) * n_rows as u128, run.n_counted + n_rows);
        run.reach(edges[1], time(i + 1));
    }
    ended
}
