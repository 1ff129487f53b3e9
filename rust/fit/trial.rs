//! One fold's regression, and what its held-out cases say of each kind of block.

use ndarray::{Array2, Array3, ArrayView2, Axis};

use crate::algebra::scaled::Scaled;
use crate::fit::candidates::{Candidates, PRIOR};
use crate::fit::novelty::Members;
use crate::fit::regression::Regression;
use crate::fit::target::{Target, picked};
use crate::model::novelty::MAX_AXES;
use crate::run::error::Result;
use crate::run::lanes::{LANES, vectorised};
use crate::run::workers::Workers;
use crate::words::blocks::{KINDS, Kind};
use crate::words::dense::Dense;

/// Folds make do with the words that carry this much of the variance.
const COVERAGE: f32 = 0.5;
const NUMERIC_COVERAGE: f32 = 0.7;
/// Skill is measured on few cases, so every kind gets this much of the best kind's.
const LEAST_SKILL: f64 = 0.03;

/// The candidates in the cases that the folds share out.
pub struct Folded<'a> {
    pub candidates: &'a Candidates,
    /// The cases' places among those of the candidates. The other fields have just these cases.
    pub cases: &'a [usize],
    pub features: Dense<'a>,
    pub channel_statistics: ArrayView2<'a, f64>,
    /// The kinds' shares by which the folds choose their words.
    pub prior: &'a [f64],
}

pub struct Trial {
    /// The share of each kind's variance that lies between classes in the held-out cases too.
    skills: [f64; KINDS],
    /// The kinds' shares of the variance, by the skills in this trial and the earlier ones.
    pub shares: [f64; KINDS],
    /// Places among the folded cases, all of which the target and the Gram matrix have.
    train: Vec<usize>,
    pub held: Vec<usize>,
    target: Target,
    gram: Vec<f32>,
    /// The summaries' part of the Gram matrix, which is empty without any, and of the variance.
    of_summaries: (Vec<f32>, f64),
    /// `(held, scores, 2)`: how far each case is from each class, in words and in statistics.
    pub distances: Array3<f64>,
}

/// A trial's regression.
pub struct Solver {
    regression: Regression,
    /// `(held, train)`.
    products: Vec<f32>,
}

#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        (0..LANES).for_each(|i| sums[i] += a[i] * b[i]);
    }
    for width in [8, 4, 2, 1] {
        (0..width).for_each(|i| sums[i] += sums[i + width]);
    }
    a_rest.iter().zip(b_rest).fold(sums[0], |sum, (a, b)| sum + a * b)
}

fn signed(places: &[usize]) -> Vec<i64> {
    places.iter().map(|&i| i as i64).collect()
}

/// `(classes, cases)` factors. With a case's inner products, its class's row tells how much more it
/// is like that class's training cases than like those of the held-out cases' classes on average.
fn contrasts(target: &Target, train: &[usize], held: &Target) -> Vec<f32> {
    let (n, learned) = (target.len(), target.take(train));
    let (totals, usual) = (learned.by_class(&learned.counts), held.by_class(&held.shares()));
    let mut rows = vec![0.0; totals.len() * n];
    for (class, row) in rows.chunks_mut(n).enumerate() {
        for &i in train {
            let own = target.labels.classes[i];
            let share = target.counts[i] / totals[own].max(1e-30);
            row[i] = (share * (f64::from(own == class) - usual[own])) as f32;
        }
    }
    rows
}

impl Trial {
    /// The words are chosen by the prior shares, and weighed by the skills found so far.
    pub fn new(folded: &Folded, fold: usize, earlier: &[Trial], workers: Workers) -> Result<Trial> {
        let &Folded { candidates, cases, .. } = folded;
        let (target, n) = (candidates.target.take(cases), cases.len());
        let (held, train): (Vec<_>, Vec<_>) =
            (0..n).partition(|&i| candidates.folds[cases[i]] == fold as i64);
        let (kinds, grams) = grams_by_kind(folded, fold, workers)?;

        let truth = target.take(&held);
        let (contrasts, weights) = (contrasts(&target, &train, &truth), truth.shares());
        let mut skills = [0.0; KINDS];
        vectorised!(workers.level, _ => {
            for (&(kind, variance), gram) in kinds.iter().zip(grams.chunks(n * n)) {
                for ((&i, &class), weight) in held.iter().zip(&truth.labels.classes).zip(&weights) {
                    let likeness = dot(&gram[i * n..][..n], &contrasts[class * n..][..n]);
                    skills[kind] += weight * f64::from(likeness) / variance;
                }
            }
        });
        let mean_skills: [f64; KINDS] = std::array::from_fn(|kind| {
            let total = earlier.iter().map(|trial| trial.skills[kind]).sum::<f64>() + skills[kind];
            (total / (earlier.len() + 1) as f64).max(0.0)
        });
        let least = LEAST_SKILL * mean_skills.into_iter().fold(0.0, f64::max) + 1e-12;
        let shares: [f64; KINDS] =
            std::array::from_fn(|kind| PRIOR[kind] * (mean_skills[kind] + least));

        let whole: f64 = kinds.iter().map(|&(kind, _)| shares[kind]).sum();
        let (mut gram, mut of_summaries) = (vec![0.0; n * n], (Vec::new(), 0.0));
        vectorised!(workers.level, _ => {
            for (&(kind, variance), part) in kinds.iter().zip(grams.chunks(n * n)) {
                let factor = (shares[kind] / (whole * variance)) as f32;
                gram.iter_mut().zip(part).for_each(|(sum, x)| *sum += factor * x);
                if kind >= Kind::Intervals as usize {
                    of_summaries.0.resize(n * n, 0.0);
                    of_summaries.0.iter_mut().zip(part).for_each(|(sum, x)| *sum += factor * x);
                    of_summaries.1 += shares[kind] / whole;
                }
            }
        });
        drop(grams);

        let members = Members::new(&signed(&train), &target.take(&train).unweighted(), n)?;
        let centres = members.centres(&gram, MAX_AXES, workers)?;
        let norms = members.norms(&centres, folded.channel_statistics)?;
        let of_held = |all: ArrayView2<f64>| all.select(Axis(0), &held);
        let (in_words, statistics) =
            (of_held(centres.distances.view()), of_held(folded.channel_statistics));
        let distances = norms.all_distances(in_words.view(), statistics.view(), workers.level)?;
        Ok(Trial { skills, shares, train, held, target, gram, of_summaries, distances })
    }

    /// The regression with this factor on the summaries' shares, and this fence.
    pub fn solver(&self, boost: f64, fence: f64) -> Result<Solver> {
        let (n, (part, share)) = (self.target.len(), &self.of_summaries);
        let (extra, whole) = ((boost - 1.0) as f32, (1.0 + (boost - 1.0) * share) as f32);
        let boosted = self.gram.iter().zip(part).map(|(all, part)| (all + extra * part) / whole);
        let gram = if boost == 1.0 || part.is_empty() { &self.gram } else { &boosted.collect() };
        let loss = Target { fence, ..self.target.take(&self.train) }.loss()?;
        let mut products = Vec::with_capacity(self.held.len() * self.train.len());
        for &i in &self.held {
            products.extend(self.train.iter().map(|&j| gram[i * n + j]));
        }
        Ok(Solver { regression: Regression::new((gram, n), &signed(&self.train), loss)?, products })
    }
}

/// Each kind that has words in the fold, with its variance; and a Gram matrix for each such kind.
type ByKind = (Vec<(usize, f64)>, Vec<f32>);

fn grams_by_kind(folded: &Folded, fold: usize, workers: Workers) -> Result<ByKind> {
    let candidates = folded.candidates;
    let coverage = if candidates.target.values.is_some() { NUMERIC_COVERAGE } else { COVERAGE };
    let scales = candidates.scales(fold, folded.prior, Some([1.0, coverage]), workers.level)?;
    let [means, variances, ..] = candidates.statistics(fold)?;
    let (mut kept, mut bounds, mut kinds) = (Vec::new(), vec![0], Vec::new());
    for alike in candidates.trials[fold].chunk_by(|a, b| a.kind == b.kind) {
        let start = kept.len();
        kept.extend(
            (alike[0].words.start..alike[alike.len() - 1].words.end)
                .filter(|&word| scales[word] > 0.0),
        );
        if kept.len() > start {
            let carried =
                kept[start..].iter().map(|&word| f64::from(scales[word].powi(2) * variances[word]));
            kinds.push((alike[0].kind, carried.sum()));
            bounds.push(kept.len());
        }
    }
    let (words, means, scales) = (signed(&kept), picked(means, &kept), picked(&scales, &kept));
    let mut grams = vec![0.0; kinds.len() * folded.cases.len().pow(2)];
    Scaled::new(folded.features, &words, &means, &scales)?.grams(&bounds, &mut grams, workers)?;
    Ok((kinds, grams))
}

impl Solver {
    /// `(held, scores)`. Without a tolerance they are rough.
    pub fn scores(
        &mut self,
        c: f64,
        tolerance: Option<f64>,
        workers: Workers,
    ) -> Result<Array2<f64>> {
        let (x, k) = (self.regression.solve(c, tolerance, workers)?, self.regression.loss.width());
        let (coefficients, intercept) = x.split_at(x.len() - k);
        let n_train = coefficients.len() / k;
        let mut scores = Array2::zeros((self.products.len() / n_train, k));
        for (class, mut column) in scores.columns_mut().into_iter().enumerate() {
            let of_class =
                Vec::from_iter(coefficients[class..].iter().step_by(k).map(|&x| x as f32));
            vectorised!(workers.level, _ => {
                for (score, row) in column.iter_mut().zip(self.products.chunks(n_train)) {
                    *score = f64::from(dot(row, &of_class)) + intercept[class];
                }
            });
        }
        Ok(scores)
    }
}
