//! Feature weights: how much each word counts in the regression, and which words are kept.
//!
//! Words are nearly standardised within their block, so that rare ones are heard beside common
//! ones. A word's squared scale is then its block's relevance times its own between-class share of
//! variance. Ordinary blocks are also evened out, so that steady ones are heard beside noisy ones.
//! A summary's statistics are standardised, and scaled by their own between-class shares alone.

use std::ops::Range;

use crate::run::error::{Result, ensure};
use crate::run::lanes::{Level, vectorised};
use crate::words::blocks::Family;

/// A word that says nothing alone may still help beside others, so it keeps a little weight.
const LEAST_SHARE: f32 = 0.02;
/// A word is standardised as if it had this much more of its block's mean variance.
const LEAST_VARIANCE: f32 = 0.5;
/// A few thousand amounts tell how the small ones lie.
const RANKED: usize = 3000;

/// Of each word, over some cases.
pub struct Statistics<'a> {
    pub variances: &'a [f32],
    /// The variance of the class means.
    pub between: &'a [f32],
    pub chi2: &'a [f32],
    /// The share of the variance that lies between classes if the labels mean nothing.
    pub chance: f32,
}

/// A block whose words may be kept.
#[derive(Clone)]
pub struct Candidate {
    pub words: Range<usize>,
    pub kind: usize,
    pub family: Family,
}

/// What is wanted of the words.
pub struct Choice<'a> {
    /// For chi-squared.
    pub threshold: f32,
    /// Each kind's share of a total variance of 1, up to a factor.
    pub shares: &'a [f64],
    /// Only the blocks that carry the first share of it are kept, and only their words that carry
    /// the second share of the rest.
    pub coverages: [f32; 2],
}

#[inline(always)]
fn sum(x: &[f32]) -> f32 {
    let ((runs, rest), mut sums) = (x.as_chunks::<8>(), [0.0; 8]);
    for run in runs {
        (0..8).for_each(|i| sums[i] += run[i]);
    }
    sums.iter().chain(rest).sum()
}

/// Zeroes all but the largest amounts, which together make about `coverage` of the sum.
#[inline(always)]
fn keep_strongest(amounts: &mut [f32], coverage: f32) {
    if coverage == 1.0 {
        return;
    }
    // An odd stride meets every letter.
    let stride = (amounts.len() / RANKED) | 1;
    // The bits of positive floats are in their order.
    let positive = amounts.iter().step_by(stride).filter(|&&x| x > 0.0);
    let mut ranked = Vec::from_iter(positive.map(|x| x.to_bits()));
    ranked.sort_unstable();
    let (spare, mut dropped, mut least) =
        ((1.0 - coverage) * sum(amounts) / stride as f32, 0.0, 0.0);
    for bits in ranked {
        if dropped < spare {
            least = f32::from_bits(bits);
            dropped += least;
        }
    }
    amounts.iter_mut().for_each(|x| *x = if *x >= least { *x } else { 0.0 });
}

impl Statistics<'_> {
    /// Writes the variance that each word would carry, up to the block's factor, which it returns.
    #[inline(always)]
    fn rate(&self, block: &Candidate, by_relevance: bool, threshold: f32, out: &mut [f32]) -> f32 {
        let [variances, between, chi2] =
            [self.variances, self.between, self.chi2].map(|x| &x[block.words.clone()]);
        if block.family.is_summary() {
            for ((slot, &variance), between) in out.iter_mut().zip(variances).zip(between) {
                *slot =
                    if variance > 0.0 { (between / variance + LEAST_SHARE).powi(2) } else { 0.0 };
            }
            return 1.0;
        }
        let total = sum(variances);
        let per_mean = variances.len() as f32 / (total + 1e-9);
        for (((slot, &variance), between), &chi2) in
            out.iter_mut().zip(variances).zip(between).zip(chi2)
        {
            let relevance =
                (between + LEAST_SHARE * variance) / (variance * per_mean + LEAST_VARIANCE);
            let carried = if by_relevance { relevance } else { variance };
            // The margin is for rounding: whole numbers often put the statistic right on the threshold.
            *slot = if chi2 >= threshold - 1e-3 { carried } else { 0.0 };
        }
        let relevance = (sum(between) / total.max(1e-30) - self.chance).max(0.0);
        match (by_relevance, block.family == Family::Spectrum) {
            (false, _) => 1.0,
            (true, true) => relevance,
            (true, false) => relevance * (total + 1e-9).powf(-0.75),
        }
    }

    /// The factor on each feature. Zero drops it.
    pub fn scales(&self, blocks: &[Candidate], choice: &Choice, level: Level) -> Result<Vec<f32>> {
        let (n, n_kinds) = (self.variances.len(), choice.shares.len());
        let is_inside = |block: &Candidate| {
            block.words.start <= block.words.end && block.words.end <= n && block.kind < n_kinds
        };
        ensure!(
            [self.between.len(), self.chi2.len()] == [n; 2] && blocks.iter().all(is_inside),
            "expected blocks of {n_kinds} kinds among {n} words"
        );
        let (mut carried, mut factors, mut of_blocks) =
            (vec![0.0; n], vec![0.0; blocks.len()], vec![0.0; blocks.len()]);
        vectorised!(level, _ => {
            // Too few cases, or too strict a threshold, leave nothing to choose by: then use more words.
            for (threshold, by_relevance) in [choice.threshold, f32::MIN].into_iter().flat_map(|x| [(x, true), (x, false)]) {
                for (b, block) in blocks.iter().enumerate() {
                    let of_words = &mut carried[block.words.clone()];
                    factors[b] = self.rate(block, by_relevance, threshold, of_words);
                    of_blocks[b] = factors[b] * sum(of_words);
                }
                if of_blocks.iter().any(|&x| x > 0.0) {
                    break;
                }
            }
            let per_unit = per_unit(blocks, &of_blocks, choice.shares);
            of_blocks.iter_mut().zip(blocks).for_each(|(x, block)| *x = (f64::from(*x) * per_unit[block.kind]) as f32);
            keep_strongest(&mut of_blocks, choice.coverages[0]);
            for ((block, factor), kept) in blocks.iter().zip(factors).zip(of_blocks) {
                let factor = if kept > 0.0 { (f64::from(factor) * per_unit[block.kind]) as f32 } else { 0.0 };
                carried[block.words.clone()].iter_mut().for_each(|x| *x *= factor);
            }
            keep_strongest(&mut carried, choice.coverages[1]);
            carried.iter_mut().zip(self.variances).for_each(|(x, variance)| *x = (*x / variance.max(1e-30)).sqrt());
        });
        Ok(carried)
    }
}

/// What gives each kind its share. If only kinds without words have shares, the others get equal ones.
fn per_unit(blocks: &[Candidate], carried: &[f32], shares: &[f64]) -> Vec<f64> {
    let mut of_kinds = vec![0.0; shares.len()];
    blocks.iter().zip(carried).for_each(|(block, &x)| of_kinds[block.kind] += f64::from(x));
    let present = || shares.iter().zip(&of_kinds).filter(|(_, of_kind)| **of_kind > 0.0);
    let whole: f64 = present().map(|(share, _)| share).sum();
    let part =
        |share: f64| if whole > 0.0 { share / whole } else { 1.0 / present().count() as f64 };
    shares
        .iter()
        .zip(&of_kinds)
        .map(|(&share, &of_kind)| if of_kind > 0.0 { part(share) / of_kind } else { 0.0 })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const VARIANCES: [f32; 6] = [0.4, 0.4, 0.1, 0.2, 0.3, 0.0];

    /// The variance that each word then carries, in hundredths.
    fn carried(
        between: [f32; 6],
        threshold: f32,
        shares: [f64; 3],
        coverages: [f32; 2],
    ) -> [f32; 6] {
        let block = |kind: usize| Candidate {
            words: 2 * kind..2 * kind + 2,
            kind,
            family: Family::numbered(kind / 2).unwrap(),
        };
        let chi2 = &[2.0, 1.0, 1.0, 1.0, 1.0, 0.0];
        let statistics = Statistics { variances: &VARIANCES, between: &between, chi2, chance: 0.1 };
        let choice = Choice { threshold, shares: &shares, coverages };
        let scales = statistics.scales(&[0, 1, 2].map(block), &choice, Level::best()).unwrap();
        std::array::from_fn(|j| (100.0 * scales[j] * scales[j] * VARIANCES[j]).round())
    }

    #[test]
    fn kinds_that_beat_chance_share_the_variance_and_the_weakest_are_dropped() {
        let (between, shares) = ([0.292, 0.092, 0.01, 0.01, 0.2, 0.0], [4.0, 9.0, 1.0]);
        assert_eq!(carried(between, 0.0, shares, [1.0; 2]), [60.0, 20.0, 0.0, 0.0, 20.0, 0.0]);
        assert_eq!(carried(between, 0.0, shares, [0.7, 1.0]), [60.0, 20.0, 0.0, 0.0, 0.0, 0.0]);
        assert_eq!(carried(between, 0.0, shares, [1.0, 0.5]), [60.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
        assert_eq!(carried(between, 2.0, shares, [1.0; 2]), [100.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    }

    #[test]
    fn with_nothing_to_choose_by_all_words_that_vary_are_kept() {
        assert_eq!(carried([0.0; 6], 9.0, [0.0; 3], [1.0; 2]), [17.0, 17.0, 11.0, 22.0, 33.0, 0.0]);
    }
}
