//! Prediction without a feature matrix: weights are added up block by block.

use std::sync::Arc;

use crate::blocks::Block;
use crate::error::{Result, ensure};
use crate::lanes::{LANES, Lanes, Level, vectorised};
use crate::signals::{Batch, Tile};
use crate::vocabulary::{Index, Scratch, Vocabulary};
use crate::workers::{Watch, Workers};

/// Outputs whose weights are read in one vector.
const STEP: usize = 8;
/// Windows that are added in f32 before their sum moves to f64.
const RUN: usize = 256;
/// Tiles that share a block's weights while those are in the cache.
const MAX_TILES_PER_TASK: usize = 16;

pub struct Model {
    pub vocabulary: Arc<Vocabulary>,
    pub n_outputs: usize,
    /// `(features, outputs)`, with a row of zeros after each space for the words it does not keep.
    weights: Vec<f32>,
}

impl Model {
    pub fn new(vocabulary: Arc<Vocabulary>, weights: &[f32], n_outputs: usize) -> Result<Model> {
        let n_features = vocabulary.words.len();
        ensure!(
            (1..=1 << 20).contains(&n_outputs) && weights.len() == n_features * n_outputs,
            "expected {n_features} x {n_outputs} weights, got {}",
            weights.len()
        );
        ensure!(
            weights.iter().fold(true, |finite, w| finite & w.is_finite()),
            "weights must be finite"
        );
        let mut spaced =
            Vec::with_capacity(weights.len() + vocabulary.used().count() * n_outputs + STEP);
        for (_, index) in vocabulary.used() {
            spaced.extend_from_slice(
                &weights[index.features.start * n_outputs..index.features.end * n_outputs],
            );
            spaced.resize(spaced.len() + n_outputs, 0.0);
        }
        spaced.resize(spaced.len() + STEP, 0.0);
        Ok(Model { vocabulary, n_outputs, weights: spaced })
    }

    /// Each used space, with its index and the weights from its first row on.
    pub fn spaces(&self) -> impl Iterator<Item = (usize, &Index, &[f32])> {
        let rows = |(n, (space, index)): (usize, (usize, _))| {
            let index: &Index = index;
            (space, index, &self.weights[(index.features.start + n) * self.n_outputs..])
        };
        self.vocabulary.used().enumerate().map(rows)
    }

    /// `(cases, outputs)`: features times weights, without the intercept.
    pub fn scores(&self, batch: &Batch, workers: Workers) -> Result<Vec<f64>> {
        self.vocabulary.blocks.accept(batch)?;
        let task = |tiles: &[Tile], scratch: &mut Scratch, watch: &Watch| {
            let mut totals = vec![vec![Lanes::<f64>::default(); self.n_outputs]; tiles.len()];
            for (space, index, weights) in self.spaces() {
                for block in self.vocabulary.blocks.space(space) {
                    watch.check()?;
                    for (tile, totals) in tiles.iter().zip(&mut totals) {
                        scratch.words.make(block, tile, workers.level);
                        let add = if self.vocabulary.root_shares {
                            Self::add_shares
                        } else {
                            Self::add_counts
                        };
                        add(
                            self,
                            (block, index, weights),
                            tile.cases.len(),
                            scratch,
                            totals,
                            workers.level,
                        );
                    }
                }
            }
            Ok(totals)
        };
        let tasks = if workers.threads > 1 { 4 * workers.threads } else { 1 };
        let per_task = batch.tiles.len().div_ceil(tasks).clamp(1, MAX_TILES_PER_TASK);
        let totals = workers.map(batch.tiles.chunks(per_task), task)?;

        let mut scores = vec![0.0; batch.n_cases * self.n_outputs];
        for (tile, totals) in batch.tiles.iter().zip(totals.iter().flatten()) {
            for (lane, &case) in tile.cases.iter().enumerate() {
                for (score, total) in scores[case * self.n_outputs..].iter_mut().zip(totals) {
                    *score = total.0[lane];
                }
            }
        }
        Ok(scores)
    }

    /// Root shares are not linear in the windows, so words are counted first.
    fn add_shares(
        &self,
        (block, index, weights): (&Block, &Index, &[f32]),
        n_lanes: usize,
        scratch: &mut Scratch,
        totals: &mut [Lanes<f64>],
        level: Level,
    ) {
        let shares = scratch.histogram.root_shares(&scratch.words, block.n_words, n_lanes, level);
        let words = &self.vocabulary.words[index.features.clone()];
        vectorised!(level, {
            for (first, totals) in (0..).step_by(4).zip(totals.chunks_mut(4)) {
                let [mut a, mut b, mut c, mut d] = [Lanes::default(); 4];
                for (position, &word) in words.iter().enumerate() {
                    let (share, row) =
                        (shares[word as usize], &weights[position * self.n_outputs + first..][..4]);
                    (a, b, c, d) = (
                        a + share * row[0],
                        b + share * row[1],
                        c + share * row[2],
                        d + share * row[3],
                    );
                }
                for (total, sum) in totals.iter_mut().zip([a, b, c, d]) {
                    *total = *total + sum.map(f64::from);
                }
            }
        })
    }

    /// Counts are linear, so each window simply adds its word's weights.
    fn add_counts(
        &self,
        (block, index, weights): (&Block, &Index, &[f32]),
        n_lanes: usize,
        scratch: &mut Scratch,
        totals: &mut [Lanes<f64>],
        level: Level,
    ) {
        vectorised!(level, {
            let mut rows = [0; RUN];
            for lane in 0..n_lanes.min(LANES) {
                self.add_words(
                    scratch.words.unigrams(lane),
                    (index, weights),
                    &mut rows,
                    totals,
                    lane,
                );
                if self.vocabulary.blocks.bigrams {
                    self.add_words(
                        scratch.words.bigrams(lane, block),
                        (index, weights),
                        &mut rows,
                        totals,
                        lane,
                    );
                }
            }
        })
    }

    #[inline(always)]
    fn add_words(
        &self,
        mut words: impl ExactSizeIterator<Item = u64>,
        (index, weights): (&Index, &[f32]),
        rows: &mut [usize; RUN],
        totals: &mut [Lanes<f64>],
        lane: usize,
    ) {
        while words.len() > 0 {
            let rows = &mut rows[..words.len().min(RUN)];
            for (row, word) in rows.iter_mut().zip(&mut words) {
                *row = index.position(word) * self.n_outputs;
            }
            for (first, totals) in (0..).step_by(STEP).zip(totals.chunks_mut(STEP)) {
                let (weights, mut sums) = (&weights[first..], [0.0; STEP]);
                for &row in &*rows {
                    // The last step may read on into the next row; those sums are not used.
                    let weights = &weights[row..row + STEP];
                    sums = std::array::from_fn(|k| sums[k] + weights[k]);
                }
                totals
                    .iter_mut()
                    .zip(sums)
                    .for_each(|(total, sum)| total.0[lane] += f64::from(sum));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{batch, each_level, noise, sum_block};
    use crate::vocabulary::Row;

    #[test]
    fn scores_are_features_times_weights() {
        let cases: Vec<Vec<f64>> =
            (0..37).map(|i| noise(i * 17, i as u64).iter().map(|x| 3.0 * x).collect()).collect();
        let batch = batch(&cases);
        for (root_shares, keys) in [(true, &[0, 2, 3][..]), (false, &[0, 3, 4, 7, 19])] {
            let vocabulary =
                Arc::new(Vocabulary::new(sum_block(!root_shares), keys, root_shares).unwrap());
            for n_outputs in [1, 4, 11] {
                let weights: Vec<f32> =
                    noise(keys.len() * n_outputs, 5).iter().map(|&x| x as f32).collect();
                let model = Model::new(vocabulary.clone(), &weights, n_outputs).unwrap();
                for workers in each_level() {
                    let rows = vocabulary.rows(&batch, workers, Row::clone).unwrap();
                    for (i, score) in model.scores(&batch, workers).unwrap().into_iter().enumerate()
                    {
                        let term = |&(j, x): &(u32, f32)| {
                            f64::from(x * weights[j as usize * n_outputs + i % n_outputs])
                        };
                        assert!(
                            (score - rows[i / n_outputs].iter().map(term).sum::<f64>()).abs()
                                < 1e-3
                        );
                    }
                }
            }
        }
    }
}
