//! The drift check, which finds rows that are unlike all training data.
//!
//! It samples one window in each span of rows, and keeps that window's sizes and its familiarity. A
//! stream is judged on its latest spans, and a whole recording on an even sample of all.

use serde::{Deserialize, Serialize};

use super::grid::Grid;
use super::windows::Windows;
use super::{Detector, Host};
use crate::algebra::magnitudes;
use crate::model::drift::{Ranges, UNFAMILIAR};
use crate::rows::activity::still_counts;
use crate::run::error::Result;

/// A stream has drifted if most of so many latest spans are odd and under that familiarity. The few
/// catch a gross change soon, and the many let a rare posture pass.
const BOUNDS: [(usize, f64); 2] = [(8, 0.001), (MANY, UNFAMILIAR)];
const MANY: usize = 32;
/// One of the last so many spans must be among them, so that labels return soon.
const LAST: usize = 3;
/// Where one in so many spans is odd, the familiarity of the others is measured too.
const SUSPECT: usize = 3;
/// So many spans or cases are judged, at least and at most.
pub const MIN_CHECKED: usize = 3;
pub const MAX_CHECKED: usize = 512;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Span {
    /// Each channel's level, swing and motion.
    pub sizes: Vec<[f64; 3]>,
    /// 1 unless it has been measured.
    pub familiarity: f64,
    is_odd: bool,
}

/// Spans that are spread evenly over all of a recording so far, in bounded memory.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sample {
    pub spans: Vec<Span>,
    n_seen: usize,
    n_halvings: u32,
    /// The spans that a trigger has found to be as quiet as in training, and so passed over.
    pub n_quiet: f64,
}

impl Sample {
    /// Every other span is let go whenever there are too many.
    fn add(&mut self, span: &Span) {
        if self.n_seen.trailing_zeros() >= self.n_halvings {
            self.spans.push(span.clone());
        }
        self.n_seen += 1;
        if self.spans.len() > MAX_CHECKED {
            self.spans = std::mem::take(&mut self.spans).into_iter().step_by(2).collect();
            self.n_halvings += 1;
        }
    }

    /// Why the recording is to be refused, in words, if it is.
    pub fn cause(&self, host: &dyn Host) -> Result<Option<String>> {
        let is_plain =
            self.n_quiet > self.n_seen as f64 || !self.spans.iter().any(|span| span.is_odd);
        if is_plain { Ok(None) } else { host.describe_drift(&self.spans) }
    }
}

/// The first window that has lost its label for some cause.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Alarm {
    pub row: usize,
    pub cause: String,
}

/// What the drift check has found in a whole stream.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Findings {
    /// Only of a recording that may be refused as a whole.
    pub sample: Option<Sample>,
    pub flat: Option<Alarm>,
    pub far: Option<Alarm>,
}

/// Finds the windows of one segment that are to get no label. Windows must come in order.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DriftCheck {
    /// The row at which the latest window starts, and for how many rows nothing had moved there.
    pub row: usize,
    still_count: i64,
    /// The latest spans, and what is wrong with them.
    recent: Vec<Span>,
    cause: Option<String>,
}

impl DriftCheck {
    /// Which windows have, in their later half, a row that stood still for too long.
    ///
    /// The `rows` begin at `self.row`, and the windows at the rows `starts`.
    pub fn find_flat(
        &mut self,
        detector: &Detector,
        grid: &Grid,
        rows: &[&[f64]],
        starts: &[isize],
    ) -> Vec<bool> {
        let (first, n_passed) =
            (self.row as isize, (starts[starts.len() - 1].max(0) as usize) - self.row);
        self.row += n_passed;
        let Some(flat) = detector.flat else { return vec![false; starts.len()] };
        let longest = grid.longest_stillness(flat);
        let counts = still_counts(rows, self.still_count);
        self.still_count = counts[n_passed];
        let dead: Vec<isize> = (first..)
            .zip(counts)
            .filter(|&(_, n)| n as usize > longest)
            .map(|(row, _)| row)
            .collect();
        let before = |row: isize| dead.partition_point(|&dead| dead < row);
        let span = grid.span as isize;
        starts.iter().map(|start| before(start + span) > before(start + span / 2)).collect()
    }

    /// Judges the next span, and returns what is wrong with the latest spans now.
    pub fn judge(&mut self, span: Option<Span>, host: &dyn Host) -> Result<Option<&String>> {
        if let Some(span) = span {
            self.recent.drain(..self.recent.len().saturating_sub(MANY - 1));
            self.recent.push(Span {
                familiarity: if span.is_odd { span.familiarity } else { 1.0 },
                ..span
            });
            self.cause = None;
            for (count, bound) in BOUNDS {
                let latest = &self.recent[self.recent.len().saturating_sub(count)..];
                let is_low = |span: &&Span| span.familiarity < bound;
                let follows_low = latest.iter().rev().take(LAST).any(|span| is_low(&span));
                if self.cause.is_none()
                    && follows_low
                    && 2 * latest.iter().filter(is_low).count() > latest.len()
                {
                    // The first spans are repeated, since a stream cannot take back a label.
                    let repeated = latest.iter().cycle().take(latest.len().max(MIN_CHECKED));
                    self.cause = host.describe_drift(&repeated.cloned().collect::<Vec<_>>())?;
                }
            }
        }
        Ok(self.cause.as_ref())
    }
}

/// A span for each of the `sampled` windows. They are added to any `sample` too.
pub fn measure(
    detector: &Detector,
    ranges: &Ranges,
    (windows, sampled): (&Windows, &[usize]),
    sample: Option<&mut Sample>,
    host: &dyn Host,
) -> Result<Vec<Span>> {
    let of_window = |&window: &usize| {
        let sizes: Vec<_> = windows.channels(window).map(magnitudes::level_swing_motion).collect();
        Span { is_odd: ranges.is_odd_case(&sizes), sizes, familiarity: 1.0 }
    };
    let mut spans: Vec<Span> = sampled.iter().map(of_window).collect();
    let n_odd = spans.iter().filter(|span| span.is_odd).count();
    if n_odd > 0 {
        let asks_all = sample.is_some() && SUSPECT * n_odd >= spans.len();
        let asked: Vec<usize> = (0..spans.len()).filter(|&i| asks_all || spans[i].is_odd).collect();
        let mut answers = vec![0.0; asked.len()];
        if detector.has_novelty {
            answers = host.classify(windows.chosen(asked.iter().map(|&i| sampled[i])), true)?;
        }
        for (&i, answer) in asked.iter().zip(answers.chunks(answers.len() / asked.len())) {
            spans[i].familiarity = answer[answer.len() - 1];
        }
    }
    if let Some(sample) = sample {
        spans.iter().for_each(|span| sample.add(span));
    }
    Ok(spans)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_stays_bounded_and_even() {
        let mut sample = Sample::default();
        for i in 0..5000 {
            sample.add(&Span { sizes: Vec::new(), familiarity: f64::from(i), is_odd: false });
        }
        let kept: Vec<f64> = sample.spans.iter().map(|span| span.familiarity).collect();
        assert_eq!(kept, (0..5000).step_by(16).map(f64::from).collect::<Vec<_>>());
    }
}
