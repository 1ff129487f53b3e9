//! The trigger, which spares a scanner of brief events the rows in which nothing stands out.
//!
//! Such a scanner decides on every row, and nearly all of them are quiet. A row *wakes* it by leaving
//! the bounds of the training background, and only rows near such a one can be part of an event.
//!
//! Rows are left out in whole blocks, so that windows and the context's sums keep their places. A
//! decision near a waking row thus sees all that it would see without the trigger.

use serde::{Deserialize, Serialize};

use super::Detector;
use super::drift::Findings;
use super::segment::{Decisions, Segment, Setting, Signal};
use super::windows::Rows;
use crate::rows::activity::{BLOCK, waking_rows};
use crate::run::error::Result;

/// The evidence for an event in rows that have been passed over.
const NEVER: f64 = -1e6;

/// Gives a segment only the rows about the waking ones. The others are the background.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trigger {
    /// The rows that the segment has been given, as far as it still needs them.
    given: Rows,
    /// The numbers of those that it has yet to decide.
    waiting: Vec<usize>,
    /// The rows that have been given or passed over, and those that are final.
    n_judged: usize,
    n_final: usize,
    /// The first row that is still needed.
    pub needs_from: usize,
}

/// Whether any of the ascending rows is less than `before` ahead of `row`, or at most `after` behind.
fn any_near(rows: &[usize], row: usize, after: usize, before: usize) -> bool {
    rows.get(rows.partition_point(|&own| own + after < row)).is_some_and(|&own| own < row + before)
}

impl Trigger {
    pub fn new(n_channels: usize) -> Self {
        Trigger {
            given: Rows::new(n_channels),
            waiting: Vec::new(),
            n_judged: 0,
            n_final: 0,
            needs_from: 0,
        }
    }

    /// As [`Segment::advance`], but a run of quiet rows makes one decision.
    pub fn advance(
        &mut self,
        segment: &mut Segment,
        setting: Setting,
        signal: Signal,
        findings: &mut Findings,
    ) -> Result<Decisions> {
        let (Setting { detector, grid, .. }, n_rows) = (setting, signal.n_rows);
        let (Some((bounds, margin)), Some(words)) = (&detector.trigger, &detector.context) else {
            return Ok(Decisions::default());
        };
        let (back, delay) = (words.layout.back as usize, grid.delay());
        let block = BLOCK.max(back.next_power_of_two());
        // The segment needs so many rows before a waking row, and after it.
        let (before, after) =
            (margin + back.max(grid.lead() + grid.hop()) + grid.model.reach, margin + delay);
        let mut wakes = waking_rows(&signal.get(self.needs_from..n_rows), bounds);
        wakes.iter_mut().for_each(|row| *row += self.needs_from);

        let (n_judged, n_given) = (self.n_judged, self.given.kept.end);
        for start in (n_judged / block * block..n_rows).step_by(block) {
            let rows = start.max(n_judged)..n_rows.min(start + block);
            if any_near(&wakes, start, after, block + before) {
                self.given.append(&signal.get(rows.clone()));
                self.waiting.extend(rows.clone());
                self.n_judged = rows.end;
            }
        }
        self.n_judged = self.n_judged.max(n_rows.saturating_sub(before) / block * block);
        if let Some(sample) = &mut findings.sample {
            let n_passed = self.n_judged - n_judged - (self.given.kept.end - n_given);
            sample.n_quiet += n_passed as f64 / grid.span as f64;
        }
        let given = Signal { kept: &self.given, first: 0, n_rows: self.given.kept.end, ..signal };
        let n_decided = segment.n_final;
        let place = |row: usize| signal.first + self.waiting[row.saturating_sub(n_decided)];
        let found = segment.advance(setting, given, findings, &place)?;
        self.given.forget_before(segment.needs_from(grid));

        let mut made = Decisions { edges: vec![self.n_final], ..Decisions::default() };
        for (i, row) in self.waiting.drain(..found.codes.len()).enumerate() {
            if any_near(&wakes, row, margin - 1, *margin) {
                pass_over(&mut made, detector, row);
                copy(&mut made, &found, i, row);
            }
        }
        pass_over(
            &mut made,
            detector,
            if signal.is_last { n_rows } else { (n_rows + 1).saturating_sub(delay) },
        );
        self.n_final = made.edges[made.codes.len()];
        self.needs_from = (n_rows / block).saturating_sub(4 + (before + after) / block) * block;
        Ok(made)
    }
}

/// Adds one decision for the background up to the row `stop`, unless the decisions reach that far.
fn pass_over(made: &mut Decisions, detector: &Detector, stop: usize) {
    if made.edges[made.codes.len()] >= stop {
        return;
    }
    let is_quiet =
        (0..detector.decoder.n_classes()).map(|class| Some(class) == detector.background);
    made.edges.push(stop);
    made.evidence.extend(is_quiet.clone().map(|is_quiet| if is_quiet { 0.0 } else { NEVER }));
    made.probabilities.extend(is_quiet.map(f64::from));
    made.support.push(1.0);
    made.codes.push(detector.background.map_or(-1, |code| code as i64));
    made.confidence.push(1.0);
}

/// Adds the segment's decision `i`, which is for this row.
fn copy(made: &mut Decisions, found: &Decisions, i: usize, row: usize) {
    let n = found.evidence.len() / found.codes.len();
    made.edges.push(row + 1);
    made.evidence.extend_from_slice(&found.evidence[i * n..][..n]);
    made.probabilities.extend_from_slice(&found.probabilities[i * n..][..n]);
    made.support.push(found.support[i]);
    made.codes.push(found.codes[i]);
    made.confidence.push(found.confidence[i]);
}
