//! What the folds choose for a regressor: its C, its fence, and the summaries' share.

use crate::fit::target::Target;
use crate::fit::trial::{Solver, Trial};
use crate::fit::validation::{Plan, flat, held_scores};
use crate::run::error::Result;
use crate::run::workers::Workers;

/// The values of C to try, for cases of weight 1. The search starts at the place `FIRST`.
const STRENGTHS: [f64; 15] =
    [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 3e3, 1e4];
const FIRST: usize = 7;
/// A squared error is as good as another if it is larger by so many cases' worth and by this share.
const LUCK: f64 = 4.0;
const NEGLIGIBLE: f64 = 0.01;
/// Targets beyond the fence count in full if that leaves only this share of the squared error.
const WITHOUT_FENCE: f64 = 0.9;
/// Factors on the summaries' shares, for a target that is nearly linear in them.
const BOOSTS: [f64; 2] = [8.0, 64.0];

/// The folds' regressions with one boost and one fence.
pub struct Tuned {
    pub boost: f64,
    pub fence: f64,
    pub solvers: Vec<Solver>,
    /// The least error of any C.
    error: f64,
    /// The lowest C that is as good, its place among those to try, and its held-out scores.
    pub c: f64,
    place: usize,
    scores: Vec<f64>,
}

/// The boost, the fence and the C of least held-out error, or in doubt the plainer ones.
pub fn tune(trials: &[Trial], truth: &Target, plan: Plan, workers: Workers) -> Result<Tuned> {
    let n_counted = truth.counts.iter().filter(|&&count| count != 0.0).count();
    let tolerance = 1.0 + NEGLIGIBLE + LUCK / n_counted as f64;
    let strengths = plan.c.map_or(STRENGTHS.map(|c| c / plan.unit).to_vec(), |c| vec![c]);
    let error_of = |scores: &[f64], fence: f64| {
        Target { fence, ..truth.clone() }.loss()?.evaluate(&mut scores.to_vec())
    };

    let search = |boost: f64, fence: f64, mut place: usize| -> Result<Tuned> {
        let mut solvers =
            trials.iter().map(|trial| trial.solver(boost, fence)).collect::<Result<Vec<_>>>()?;
        let mut scores = vec![Vec::new(); strengths.len()];
        let mut error = |i: usize| {
            let Some(scores) = scores.get_mut(i) else { return Ok(f64::INFINITY) };
            if scores.is_empty() {
                *scores = flat(&held_scores(&mut solvers, strengths[i], None, workers)?);
            }
            error_of(scores, fence)
        };
        for way in [1, -1] {
            while error(place.wrapping_add_signed(way))? < error(place)? {
                place = place.wrapping_add_signed(way);
            }
        }
        let least = error(place)?;
        while place > 0 && error(place - 1)? <= tolerance * least {
            place -= 1;
        }
        let (c, scores) = (strengths[place], scores.swap_remove(place));
        Ok(Tuned { boost, fence, solvers, error: least, c, place, scores })
    };

    let mut best = search(1.0, truth.fence, FIRST.min(strengths.len() - 1))?;
    // With the fence, a few wild values, such as a meter's glitches, cannot decide the regression.
    if truth.values.iter().flatten().any(|value| value.abs() > truth.fence) {
        let whole = search(1.0, f64::INFINITY, best.place)?;
        if whole.error < WITHOUT_FENCE * error_of(&best.scores, f64::INFINITY)? {
            best = whole;
        }
    }
    for boost in BOOSTS {
        let boosted = search(boost, best.fence, best.place)?;
        if tolerance * boosted.error >= best.error {
            break;
        }
        best = boosted;
    }
    Ok(best)
}
