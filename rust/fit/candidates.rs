//! The default preset's candidate words, and their statistics in each trial.
//!
//! Trial `t` leaves out fold `t`. The last trial, [`FOLDS`], has all the cases and gives the model.

use ndarray::ArrayView2;

use crate::algebra::magnitudes::SIZES;
use crate::algebra::statistics::{Cases, word_statistics};
use crate::fit::FOLDS;
use crate::fit::feature_weights::{Candidate, Choice, Statistics};
use crate::fit::target::Target;
use crate::run::error::{Result, ensure};
use crate::run::lanes::Level;
use crate::run::workers::Workers;
use crate::words::blocks::{Blocks, KINDS, Kind};
use crate::words::dense::Dense;

/// The kinds' shares of the variance when their skills are equal, by [`Kind`].
pub const PRIOR: [f64; KINDS] = [3.0, 1.0, 1.0, 3.0, 1.15, 0.55, 1.0, 0.5];
/// A model keeps the blocks that carry this much of the variance, and their words that carry this
/// much of the rest. A regressor needs nearly all the words of the blocks that it keeps.
const COVERAGES: [f32; 2] = [0.92, 0.72];
const NUMERIC_COVERAGES: [f32; 2] = [0.86, 0.98];
/// A block's having no window is evidence only if that was so in this share of the training cases.
const OFTEN_EMPTY: f64 = 0.05;

pub struct Candidates {
    /// For each trial, its blocks: those that read no mix, and those on its own mixes.
    pub(super) trials: [Vec<Candidate>; FOLDS + 1],
    pub(super) target: Target,
    /// Each case's fold, or -1.
    pub(super) folds: Vec<i64>,
    /// `(trials, 4, words)`, from [`word_statistics`].
    statistics: Vec<f32>,
    chances: [f32; FOLDS + 1],
    threshold: f32,
    /// For each word, whether its block has a window in nearly every case.
    pub is_rarely_empty: Vec<bool>,
}

impl Candidates {
    /// The `features` are every word of the blocks, and come with the channel statistics.
    /// The last trial's mixed blocks come before those of the folds.
    pub fn new(
        blocks: &Blocks,
        (features, of_channels): (Dense, ArrayView2<f64>),
        (target, folds): (&Target, &[i64]),
        threshold: f32,
        workers: Workers,
    ) -> Result<Self> {
        let (ranges, n_channels) =
            (Vec::from_iter(blocks.word_ranges()), of_channels.ncols() / SIZES);
        ensure!(
            ranges.last().is_some_and(|words| words.end == features.n_words),
            "expected a feature for each word"
        );
        let all = blocks.blocks.iter().zip(ranges).map(|(block, words)| Candidate {
            words,
            kind: block.kind(n_channels) as usize,
            family: block.family(),
        });
        let (mixed, shared): (Vec<_>, Vec<_>) =
            all.partition(|block| block.kind == Kind::Mixed as usize);
        let each = mixed.len() / (FOLDS + 1);
        let of_trial =
            |trial: usize| [&shared, &mixed[(trial + 1) % (FOLDS + 1) * each..][..each]].concat();

        let classes = Vec::from_iter(target.labels.classes.iter().map(|&class| class as i64));
        let cases =
            Cases { classes: &classes, folds, counts: &target.narrow_counts(), n_folds: FOLDS };
        let mut statistics = vec![0.0; (FOLDS + 1) * 4 * features.n_words];
        word_statistics(features, &cases, threshold > 0.0, &mut statistics, workers)?;
        let chance = |trial: usize| {
            let train = Vec::from_iter((0..folds.len()).filter(|&i| folds[i] != trial as i64));
            target.take(&train).chance() as f32
        };
        let last = &statistics[4 * FOLDS * features.n_words..];
        Ok(Candidates {
            is_rarely_empty: is_rarely_empty(blocks, last.split_at(features.n_words), of_channels),
            trials: std::array::from_fn(of_trial),
            target: target.clone(),
            folds: folds.to_vec(),
            statistics,
            chances: std::array::from_fn(chance),
            threshold,
        })
    }

    /// Each word's mean, its variance, the variance of its class means, and its chi-squared.
    pub fn statistics(&self, trial: usize) -> Result<[&[f32]; 4]> {
        ensure!(trial <= FOLDS, "there is no trial {trial}");
        let width = self.statistics.len() / (4 * (FOLDS + 1));
        Ok([0, 1, 2, 3].map(|row| &self.statistics[(4 * trial + row) * width..][..width]))
    }

    /// The factor on each word's feature. Zero drops the word.
    ///
    /// Each kind of block gets its share of a total variance of 1. Then only the blocks that carry
    /// the first coverage of it are kept, and only their words that carry the second of the rest.
    pub fn scales(
        &self,
        trial: usize,
        shares: &[f64],
        coverages: Option<[f32; 2]>,
        level: Level,
    ) -> Result<Vec<f32>> {
        let [_, variances, between, chi2] = self.statistics(trial)?;
        let usual = if self.target.values.is_some() { NUMERIC_COVERAGES } else { COVERAGES };
        let choice =
            Choice { threshold: self.threshold, shares, coverages: coverages.unwrap_or(usual) };
        let statistics = Statistics { variances, between, chi2, chance: self.chances[trial] };
        statistics.scales(&self.trials[trial], &choice, level)
    }

    /// The variance that each of the last trial's blocks would carry if all words were kept.
    pub fn carried(&self, shares: &[f64], level: Level) -> Result<Vec<f64>> {
        let (scales, variances) =
            (self.scales(FOLDS, shares, Some([1.0; 2]), level)?, self.statistics(FOLDS)?[1]);
        let of_word = |word: usize| f64::from(scales[word].powi(2) * variances[word]);
        Ok(self.trials[FOLDS].iter().map(|block| block.words.clone().map(of_word).sum()).collect())
    }

    /// The folds that have weight among these cases, and leave some to learn from.
    pub fn testable_folds(&self, cases: impl Iterator<Item = usize>) -> Vec<usize> {
        let weighty = cases.filter(|&i| self.target.labels.weights[i] > 0.0);
        let mut folds = Vec::from_iter(weighty.map(|i| self.folds[i]));
        folds.sort_unstable();
        folds.dedup();
        let testable = folds.iter().filter(|_| folds.len() > 1);
        testable
            .filter_map(|&fold| usize::try_from(fold).ok().filter(|&fold| fold < FOLDS))
            .collect()
    }

    pub fn n_cases(&self) -> usize {
        self.folds.len()
    }
}

fn is_rarely_empty(
    blocks: &Blocks,
    (means, variances): (&[f32], &[f32]),
    of_channels: ArrayView2<f64>,
) -> Vec<bool> {
    let mut found = Vec::new();
    for (block, words) in blocks.blocks.iter().zip(blocks.word_ranges()) {
        let filled = if block.summary.is_some() {
            // A summary has a window where its channel has a level, or for differences a roughness.
            let signal = block.symbols[0].signal;
            let column = signal / 2 + 2 * (of_channels.ncols() / SIZES) * (signal % 2);
            let known = of_channels
                .rows()
                .into_iter()
                .filter(|row| row.get(column).is_some_and(|x| x.is_finite()));
            known.count() as f64 / of_channels.nrows() as f64
        } else {
            // The squares of a block's features sum to 1 in each case that has a window for it.
            words.clone().map(|word| variances[word] + means[word].powi(2)).sum::<f32>().into()
        };
        found.resize(words.end, filled > 1.0 - OFTEN_EMPTY);
    }
    found
}
