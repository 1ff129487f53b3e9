//! The default preset's cross-validation, which chooses the kinds' shares and C.
//!
//! Each fold mixes channels, filters and weighs the words afresh. Those steps see the labels, and
//! would make even pure noise look predictable.

use ndarray::{Array2, Array3, Axis};

use crate::fit::candidates::PRIOR;
use crate::fit::target::{Target, picked};
use crate::fit::temperature::inverse_temperature;
use crate::fit::trial::{Folded, Solver, Trial};
use crate::fit::{dot, ridge};
use crate::model::novelty::best_two;
use crate::run::error::{Error, Result, ensure};
use crate::run::workers::Workers;
use crate::words::blocks::{KINDS, Kind};

/// The values of C to try, in order.
const STRENGTHS: [f64; 4] = [1000.0, 100.0, 10.0, 1.0];
/// Without groups, folds are tried until the standard error of the held-out accuracy is below this.
const ACCURACY_ERROR: f64 = 0.04;
/// With under this share of the errors that guessing makes, a smaller C has no noise to hold back.
const CLEAN: f64 = 0.15;
/// Folds make do with this tolerance of the solver.
const TOLERANCE: f64 = 5e-2;

#[derive(Clone, Copy)]
pub struct Plan {
    /// If the caller has given it.
    pub c: Option<f64>,
    pub has_groups: bool,
    /// The weight of a typical case.
    pub unit: f64,
}

/// What the folds chose and found.
pub struct Validation {
    /// Each kind's share of the variance, up to a factor.
    pub shares: [f64; KINDS],
    pub c: f64,
    pub fence: f64,
    /// Held-out errors as a share of those of guessing, and how far luck usually moves that share.
    pub errors: [f64; 2],
    /// The held-out cases' places among the candidates' cases, their scores and their distances.
    pub held: Vec<usize>,
    pub scores: Array2<f64>,
    pub distances: Array3<f64>,
}

fn misshapen(error: ndarray::ShapeError) -> Error {
    Error::Invalid(error.to_string())
}

/// The scores of all the held-out cases, fold after fold.
pub(super) fn held_scores(
    solvers: &mut [Solver],
    c: f64,
    tolerance: Option<f64>,
    workers: Workers,
) -> Result<Array2<f64>> {
    let mut all = Array2::zeros((0, 0));
    for (i, solver) in solvers.iter_mut().enumerate() {
        workers.check()?;
        match solver.scores(c, tolerance, workers)? {
            scores if i == 0 => all = scores,
            scores => all.append(Axis(0), scores.view()).map_err(misshapen)?,
        }
    }
    Ok(all)
}

pub(super) fn flat(scores: &Array2<f64>) -> Vec<f64> {
    scores.iter().copied().collect()
}

fn is_wrong(scores: &Array2<f64>, truth: &Target) -> Vec<f64> {
    let rows = scores.rows().into_iter().zip(&truth.labels.classes);
    rows.map(|(row, &class)| f64::from(best_two(row)[0] != class)).collect()
}

/// The errors as a share of those of guessing, and that share's standard error.
fn errors(scores: &Array2<f64>, truth: &Target) -> [f64; 2] {
    let shares = truth.shares();
    let guessing = (1.0 - truth.by_class(&shares).into_iter().fold(0.0, f64::max)).max(1e-9);
    let luck = ((1.0 - guessing) / guessing * dot(&shares, &shares)).sqrt();
    [dot(&shares, &is_wrong(scores, truth)) / guessing, luck]
}

/// The C whose gain over the first is largest, after taking off two standard errors.
///
/// The gain is in the probability of the true class, which follows accuracy more closely than its
/// logarithm does. C is lowered only while that probability rises.
fn choose_strength(
    solvers: &mut [Solver],
    first_scores: &Array2<f64>,
    truth: &Target,
    workers: Workers,
) -> Result<f64> {
    if errors(first_scores, truth)[0] < CLEAN {
        return Ok(STRENGTHS[0]);
    }
    let chances = |scores: &Array2<f64>| -> Result<ndarray::Array1<f64>> {
        let (_, losses) =
            inverse_temperature(&flat(scores), &truth.labels, &vec![0.0; scores.ncols()])?;
        Ok(losses
            .iter()
            .zip(&truth.labels.weights)
            .map(|(loss, weight)| weight * (-loss).exp())
            .collect())
    };
    let (first, n) = (chances(first_scores)?, truth.len() as f64);
    let (mut best, mut last_gain) = ((0.0, STRENGTHS[0]), 0.0);
    for &c in &STRENGTHS[1..] {
        let gains = chances(&held_scores(solvers, c, None, workers)?)? - &first;
        let gain = gains.sum() / n;
        let sure_gain = gain - 2.0 * gains.std(0.0) / n.sqrt();
        if sure_gain > best.0 {
            best = (sure_gain, c);
        }
        if gain < last_gain {
            break;
        }
        last_gain = gain;
    }
    Ok(best.1)
}

/// Cross-validates. If no fold can be held out, the result has the defaults and no cases.
pub fn validate(folded: &Folded, plan: Plan, workers: Workers) -> Result<Validation> {
    let (&Folded { candidates, cases, .. }, target) = (folded, &folded.candidates.target);
    ensure!(
        cases.iter().all(|&i| i < target.len()) && cases.len() == folded.features.slots.len(),
        "expected the features of some of the {} cases",
        target.len()
    );
    let (k, is_numeric) = (target.n_scores(), target.values.is_some());
    let mut found = Validation {
        shares: PRIOR,
        c: plan.c.unwrap_or(STRENGTHS[0]),
        fence: f64::INFINITY,
        errors: [0.0; 2],
        held: Vec::new(),
        scores: Array2::zeros((0, k)),
        distances: Array3::zeros((0, k, 2)),
    };
    let (mut trials, mut solvers) = (Vec::new(), Vec::new());
    for fold in candidates.testable_folds(cases.iter().copied()) {
        workers.check()?;
        let trial = Trial::new(folded, fold, &trials, workers)?;
        found.shares = trial.shares;
        found.held.extend(picked(cases, &trial.held));
        found.distances.append(Axis(0), trial.distances.view()).map_err(misshapen)?;
        if is_numeric {
            trials.push(trial);
            continue;
        }
        let mut solver = trial.solver(1.0, target.fence)?;
        let rough = solver.scores(found.c, None, workers)?;
        found.scores.append(Axis(0), rough.view()).map_err(misshapen)?;
        trials.push(trial);
        solvers.push(solver);
        let n = found.held.len() as f64;
        let n_wrong: f64 = is_wrong(&found.scores, &target.take(&found.held)).iter().sum();
        let accuracy = (n - n_wrong + 1.0) / (n + 2.0);
        if !plan.has_groups && accuracy * (1.0 - accuracy) / n < ACCURACY_ERROR.powi(2) {
            break;
        }
    }
    if trials.is_empty() {
        return Ok(found);
    }
    let truth = target.take(&found.held);
    if is_numeric {
        let tuned = ridge::tune(&trials, &truth, plan, workers)?;
        found.shares[Kind::Intervals as usize..].iter_mut().for_each(|share| *share *= tuned.boost);
        (found.c, found.fence, solvers) = (tuned.c, tuned.fence, tuned.solvers);
    } else if plan.c.is_none() {
        found.c = choose_strength(&mut solvers, &found.scores, &truth, workers)?;
    }
    found.scores = held_scores(&mut solvers, found.c, Some(TOLERANCE), workers)?;
    if !is_numeric {
        found.errors = errors(&found.scores, &truth);
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::candidates::Candidates;
    use crate::fit::probing::Probe;
    use crate::fit::recipe::Recipe;
    use crate::fit::sampling::Sampler;
    use crate::run::lanes::LANES;
    use crate::testing::{batch, each_level, noise, recipe, target};
    use crate::words::dense::{self, Dense};

    /// On noise of the given size in each case.
    fn validated(sizes: &[f64], target: &Target, plan: Plan, workers: Workers) -> Validation {
        let case = |(i, size): (u64, &f64)| noise(40, i).into_iter().map(|x| x * size).collect();
        let (batch, n) = (batch(&Vec::from_iter((0..).zip(sizes).map(case))), sizes.len());
        let recipe = Recipe { is_numeric: target.values.is_some(), ..recipe(1, 40) };
        let mut sampler = Sampler::new(recipe, fastrand::Rng::with_seed(0)).unwrap();
        sampler.draw(&[0], &Probe { batch: &batch, target, room: 1 }, workers).unwrap();
        let blocks = sampler.finish(&batch, workers).unwrap().checked(1).unwrap();
        let (width, slots) = (blocks.word_ranges().last().unwrap().end, dense::slots(&batch));
        let mut shares = vec![[0; LANES]; batch.tiles.len() * width];
        dense::count(&dense::everything(&blocks).unwrap(), &batch, &mut shares, workers).unwrap();
        let features = Dense::new(&shares, width, &slots).unwrap();
        let folds = Vec::from_iter((0..n as i64).map(|i| i / 2 % 3));
        let (cases, statistics) = (&Vec::from_iter(0..n), Array2::zeros((n, 7)));
        let candidates = &Candidates::new(
            &blocks,
            (features, statistics.view()),
            (target, &folds),
            0.0,
            workers,
        )
        .unwrap();
        let folded = Folded {
            candidates,
            cases,
            features,
            channel_statistics: statistics.view(),
            prior: &PRIOR,
        };
        validate(&folded, plan, workers).unwrap()
    }

    const PLAN: Plan = Plan { c: None, has_groups: false, unit: 1.0 };

    #[test]
    fn an_easy_problem_needs_one_fold_unless_it_has_groups() {
        let (sizes, workers) = ([1.0, 4.0].repeat(60), each_level()[0]);
        let found = validated(&sizes, &target(120, 2), PLAN, workers);
        assert_eq!((found.held.len(), found.c, found.errors[0]), (40, STRENGTHS[0], 0.0));
        assert!(found.shares[Kind::Plain as usize] > 5.0 * found.shares[Kind::Scaled as usize]);
        let plan = Plan { has_groups: true, c: Some(3.0), ..PLAN };
        let found = validated(&sizes, &target(120, 2), plan, workers);
        assert_eq!((found.held.len(), found.c), (120, 3.0));
    }

    #[test]
    fn pure_noise_looks_no_better_than_guessing_and_alike_on_every_level() {
        let all = each_level()
            .into_iter()
            .map(|workers| validated(&[1.0; 120], &target(120, 2), PLAN, workers));
        let all = Vec::from_iter(all);
        let [errors, luck] = all[0].errors;
        assert!((errors - 1.0).abs() < 3.0 * luck);
        assert!(
            all.iter()
                .all(|found| (&found.scores, &found.distances)
                    == (&all[0].scores, &all[0].distances))
        );
    }

    #[test]
    fn a_regressor_drops_its_fence_only_if_the_values_beyond_it_can_be_predicted() {
        let sizes = Vec::from_iter((0..120).map(|i| 1.0 + f64::from(i % 5)));
        let with = |values: &[f64], fence| {
            let target = Target { values: Some(values.to_vec()), fence, ..target(120, 5) };
            validated(&sizes, &target, PLAN, each_level()[0])
        };
        let found = with(&sizes, 3.0);
        let squares =
            found.held.iter().zip(&found.scores).map(|(&i, score)| (sizes[i] - score).powi(2));
        assert!(found.fence.is_infinite() && squares.sum::<f64>() / 120.0 < 0.2);
        let mut wild = sizes.clone();
        (wild[7], wild[50]) = (1e3, -1e3);
        assert_eq!(with(&wild, 6.0).fence, 6.0);
    }

    #[test]
    fn two_cases_of_one_fold_give_the_defaults() {
        let found = validated(&[1.0, 2.0], &target(2, 2), PLAN, each_level()[0]);
        assert!(found.held.is_empty() && found.shares == PRIOR);
    }
}
