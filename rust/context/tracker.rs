//! One segment's pyramid, fed with rows at the caller's rate, and read at each decision.

use serde::{Deserialize, Serialize};

use super::pyramid::{Layout, Pyramid};
use super::statistics::statistics;
use super::words::Words;
use crate::rows::resampling::Resampler;
use crate::run::error::{Result, ensure};
use crate::run::workers::Workers;

/// Fewer decisions than this are not worth a second thread.
const FEW_DECISIONS: usize = 2048;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tracker {
    pyramid: Pyramid,
    resampler: Resampler,
    steps_per_decision: f64,
    has_ended: bool,
}

impl Tracker {
    /// A decision is made every `step` of the caller's rows, and `ratio` of those make one of the model's.
    pub fn new(layout: &Layout, step: usize, ratio: f64) -> Self {
        Tracker {
            pyramid: Pyramid::new(layout),
            resampler: Resampler::new(layout.n_channels(), ratio),
            steps_per_decision: step as f64 / (ratio * layout.step as f64),
            has_ended: false,
        }
    }

    /// Adds each channel's further rows. The decisions that were ready before are forgotten.
    pub fn add(
        &mut self,
        layout: &Layout,
        rows: &[&[f64]],
        is_last: bool,
        workers: Workers,
    ) -> Result<()> {
        ensure!(rows.len() == layout.n_channels(), "the rows do not match the context");
        let (oldest, pyramid) = (self.pyramid.n_whole, &mut self.pyramid);
        self.has_ended = is_last;
        self.resampler.add(rows, is_last, &workers.watch(), |rows| {
            pyramid.extend(layout, rows, oldest.saturating_sub(layout.ahead), workers.level);
        })
    }

    /// The centre steps of the first of these ascending decisions, as far as they are ready.
    fn centre_steps(
        &self,
        layout: &Layout,
        decisions: impl Iterator<Item = usize>,
    ) -> Result<Vec<u64>> {
        let Pyramid { n_rows, n_whole, oldest, .. } = self.pyramid;
        let last = n_rows.saturating_sub(1) / layout.step;
        let ready: Vec<u64> = decisions
            .map(|decision| ((decision as f64 + 0.5) * self.steps_per_decision) as u64)
            .take_while(|&at| {
                n_rows > 0 && (self.has_ended || at.saturating_add(layout.ahead) <= n_whole)
            })
            .map(|at| at.min(last))
            .collect();
        ensure!(ready.iter().all(|&at| at >= oldest), "the steps before {oldest} are forgotten");
        Ok(ready)
    }

    /// Appends each class's score for those of the `decisions` that are ready.
    pub fn score(
        &mut self,
        words: &Words,
        decisions: std::ops::Range<usize>,
        scores: &mut Vec<f32>,
        workers: Workers,
    ) -> Result<()> {
        let (ready, n_old) = (self.centre_steps(&words.layout, decisions)?, scores.len());
        scores.resize(n_old + ready.len() * words.n_classes, 0.0);
        let workers = workers.unless(ready.len() < FEW_DECISIONS);
        words.scores(&self.pyramid, &ready, &mut scores[n_old..], workers)?;
        if ready.len() as u64 > 4 * words.layout.ahead && !self.has_ended {
            // This lets go of the many blocks that are spent.
            self.add(&words.layout, &vec![&[][..]; words.layout.n_channels()], false, workers)?;
        }
        Ok(())
    }

    /// Writes the statistics of those of the `decisions` that are ready, and returns their number.
    ///
    /// Each of the `places` has one of the `rows`, with room for all the decisions.
    pub fn measure(
        &self,
        layout: &Layout,
        decisions: impl Iterator<Item = usize>,
        places: &[usize],
        rows: &mut [&mut [f32]],
        workers: Workers,
    ) -> Result<usize> {
        let ready = self.centre_steps(layout, decisions)?;
        let workers = workers.unless(ready.len() < FEW_DECISIONS / 4);
        statistics(layout, &self.pyramid, &ready, places, rows, workers)?;
        Ok(ready.len())
    }
}
