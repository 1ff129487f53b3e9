//! Which rows each decision labels and sees, in the caller's rows.

use serde::{Deserialize, Serialize};

use crate::rows::resampling::Resampler;

/// Fewer rows than this may stand still by chance.
const BRIEF_STILLNESS: usize = 16;

/// A scanner's lengths, at the rate of its training data.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lengths {
    /// The rows of a window, and from one decision to the next.
    pub span: usize,
    pub step: usize,
    /// How many decisions share a window.
    pub stride: usize,
    /// The most rows that a stream may wait.
    pub lookahead: Option<usize>,
    /// How many later decisions the decoder hears, and how many steps the context looks ahead.
    pub reach: usize,
    pub ahead: usize,
}

/// Decision `k` of a segment labels the rows from `k * step` to `(k + 1) * step`.
///
/// Each `stride` decisions share a window of `span` rows. The window is centred on their rows, or
/// as near to that as the ends of the segment and the `wait` allow.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    pub model: Lengths,
    /// How many of the caller's rows make one of the model's.
    pub ratio: f64,
    pub span: usize,
    pub step: usize,
    pub stride: usize,
    /// A window ends at most this many rows after its first decision starts.
    pub wait: usize,
    /// The most rows from the start of a decision until its context is complete.
    pub context_wait: usize,
}

impl Grid {
    pub fn new(model: Lengths, ratio: f64) -> Self {
        let span = ((model.span - 1) as f64 * ratio - 1e-6).ceil() as usize + 1;
        let exact_step = model.step as f64 * ratio;
        let step = (exact_step.round_ties_even() as usize).clamp(1, span);
        let stride = (model.stride as f64 * exact_step.min(1.0)).round_ties_even() as usize;
        let stride = stride.clamp(1, span / step);
        let wait = model.lookahead.map_or(span, |rows| {
            let left = rows.saturating_sub(model.reach * model.step) as f64 * ratio;
            (left as usize).clamp(stride * step, span)
        });
        let mut context_wait = ((model.ahead * model.step) as f64 * ratio).ceil() as usize;
        if ratio != 1.0 && model.ahead > 0 {
            context_wait += step / 2 + Resampler::wait(ratio);
        }
        Grid { model, ratio, span, step, stride, wait, context_wait }
    }

    /// The rows from one window to the next.
    pub fn hop(&self) -> usize {
        self.stride * self.step
    }

    /// How many rows a window starts before its first decision.
    pub fn lead(&self) -> usize {
        ((self.span - self.hop()) / 2).max(self.span - self.wait)
    }

    /// The first row of a window, in a segment of `n_rows`.
    ///
    /// A window that cannot wait for a whole span starts before the segment, at a negative row.
    pub fn start(&self, window: usize, n_rows: usize) -> isize {
        let centred = (window * self.hop()) as isize - self.lead() as isize;
        centred
            .min(n_rows as isize - self.span as isize)
            .max(self.wait as isize - self.span as isize)
    }

    /// How many decisions have both their window and their context after `n_rows`, whatever follows.
    pub fn count_known(&self, n_rows: usize) -> usize {
        if n_rows < self.wait.max(self.context_wait) {
            return 0;
        }
        let n_windows = (n_rows + self.lead() - self.span) / self.hop() + 1;
        (n_windows * self.stride).min((n_rows - self.context_wait) / self.step + 1)
    }

    /// The most rows from the start of a decision until it is final.
    pub fn delay(&self) -> usize {
        let until_known = (self.span - self.lead()).max(self.context_wait);
        self.wait.max(until_known + self.model.reach * self.step)
    }

    /// The most rows that may stand still and keep their label, if `flat` did so in training.
    pub fn longest_stillness(&self, flat: usize) -> usize {
        ((2.0 * flat as f64 * self.ratio) as usize).max(self.span / 2).max(BRIEF_STILLNESS)
    }

    /// How many decisions on each side the median filter of the familiarity spans.
    pub fn median_reach(&self) -> usize {
        (2 * self.stride).max(self.span / 2 / self.step).min(self.model.reach)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LENGTHS: Lengths =
        Lengths { span: 32, step: 4, stride: 2, lookahead: None, reach: 3, ahead: 5 };

    #[test]
    fn windows_are_centred_within_the_segment() {
        let grid = Grid::new(LENGTHS, 1.0);
        assert_eq!([0, 2, 5, 12].map(|window| grid.start(window, 100)), [0, 4, 28, 68]);
        assert_eq!(Grid::new(Lengths { lookahead: Some(20), ..LENGTHS }, 1.0).start(0, 100), -24);
    }

    #[test]
    fn every_decision_is_final_within_the_delay() {
        for (ratio, lookahead) in [(1.0, None), (0.3, None), (2.5, Some(40)), (1.0, Some(16))] {
            let grid = Grid::new(Lengths { lookahead, ..LENGTHS }, ratio);
            for decision in 0..50 {
                let n_known = grid.count_known(decision * grid.step + grid.delay());
                assert!(n_known > decision + LENGTHS.reach);
            }
        }
    }
}
