//! Prediction without a feature matrix: weights are added up block by block.

use std::sync::{Arc, OnceLock};

use fearless_simd::{f32x8, f32x16, prelude::*};

use crate::model::distance::Distance;
use crate::model::single_case::Early;
use crate::model::vocabulary::{Index, Scratch, Vocabulary};
use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, Level, reuse, vectorised};
use crate::run::workers::{Watch, Workers};
use crate::words::blocks::Block;
use crate::words::signals::{Batch, Reading, Series};
use crate::words::single_case::SingleCaseKernel;
use crate::words::tiles::Tile;

/// Outputs whose weights are read in one vector.
const STEP: usize = 8;
/// Windows that are added in f32 before their sum moves to f64.
const RUN: usize = 256;
/// A task keeps one tile in the cache. With many weights, it takes a tile for each so many of
/// them, and those tiles share a block's weights while they are in the cache.
const WEIGHTS_PER_TILE: usize = 1 << 16;
const MAX_TILES_PER_TASK: usize = 16;

/// A tile's cases, and their scores for each column.
type Scored = (Vec<usize>, Vec<Lanes<f64>>);

pub struct Model {
    pub vocabulary: Arc<Vocabulary>,
    pub n_outputs: usize,
    /// `(features, outputs)`, with a row of zeros after each space for the words it does not keep.
    weights: Vec<f32>,
    /// For each feature, its value in a case where its block finds no window.
    pub stand_ins: Vec<f32>,
    pub(super) distance: Option<Distance>,
    /// The used spaces in the order in which they are quickest to count, and their first rows.
    order: Vec<(usize, usize)>,
    /// Made when a single case first comes.
    pub(super) kernel: OnceLock<SingleCaseKernel>,
}

impl Model {
    pub fn new(
        vocabulary: Arc<Vocabulary>,
        weights: &[f32],
        stand_ins: &[f32],
        n_outputs: usize,
    ) -> Result<Model> {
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
        ensure!(
            stand_ins.len() == n_features
                && stand_ins.iter().all(|&x| x == 0.0 || vocabulary.root_shares && x.is_finite()),
            "expected {n_features} finite stand-ins, which are zero for counts"
        );
        let mut spaced =
            Vec::with_capacity(weights.len() + vocabulary.used().count() * n_outputs + LANES);
        for (_, index) in vocabulary.used() {
            spaced.extend_from_slice(
                &weights[index.features.start * n_outputs..index.features.end * n_outputs],
            );
            spaced.resize(spaced.len() + n_outputs, 0.0);
        }
        spaced.resize(spaced.len() + LANES, 0.0);
        let stand_ins = stand_ins.to_vec();
        let rows = vocabulary
            .used()
            .enumerate()
            .map(|(n, (space, index))| (space, index.features.start + n));
        let mut order: Vec<_> = rows.collect();
        order.sort_by_key(|&(space, _)| vocabulary.blocks.space(space)[0].frames());
        Ok(Model {
            vocabulary,
            n_outputs,
            weights: spaced,
            stand_ins,
            distance: None,
            order,
            kernel: OnceLock::new(),
        })
    }

    /// The model whose scores are followed by one more column, the distance from `centre`.
    pub fn with_distance(self, centre: &[f32], scales: &[f32]) -> Result<Model> {
        ensure!(self.vocabulary.root_shares, "a distance needs root shares");
        let distance = Distance::new(centre, scales, self.vocabulary.words.len())?;
        Ok(Model { distance: Some(distance), ..self })
    }

    pub fn n_columns(&self) -> usize {
        self.n_outputs + usize::from(self.distance.is_some())
    }

    /// What one space's part of `features` adds to the score for `output`.
    pub fn weigh(&self, features: &[f32], index: &Index, weights: &[f32], output: usize) -> f64 {
        let weights = weights[output..].iter().step_by(self.n_outputs);
        let features = &features[index.features.clone()];
        features.iter().zip(weights).map(|(&x, &w)| f64::from(x) * f64::from(w)).sum()
    }

    /// Each used space, with its index and the weights from its first row on.
    pub fn spaces(&self) -> impl Iterator<Item = (usize, &Index, &[f32])> {
        self.order.iter().map(|&(space, row)| {
            (space, &self.vocabulary.indices[space], &self.weights[row * self.n_outputs..])
        })
    }

    /// `(cases, columns)`: features times weights, without the intercept.
    pub fn scores(&self, batch: &Batch, workers: Workers) -> Result<Vec<f64>> {
        self.vocabulary.blocks.accept(batch)?;
        let task = |tiles: &[Tile], buffers: &mut _, watch: &Watch| {
            self.score_tiles(tiles, buffers, watch, workers.level)
        };
        let tasks = batch.tiles.chunks(self.tiles_per_task(batch.tiles.len(), workers));
        Ok(self.in_order(batch.n_cases, workers.map(tasks, task)?))
    }

    /// As [`Model::scores`], but each tile is laid only when it is scored, and so stays in the cache.
    pub fn scores_of(
        &self,
        series: &Series,
        reading: Reading,
        workers: Workers,
    ) -> Result<Vec<f64>> {
        let order = series.by_length(reading)?;
        let n_channels = reading.n_channels();
        self.vocabulary.blocks.accept(&Batch { tiles: Vec::new(), n_cases: 0, n_channels })?;
        let task = |cases: &[usize], (buffers, rows): &mut (_, _), watch: &Watch| {
            let tile = |cases| Tile::new(series, cases, reading, rows, workers.level);
            self.score_tiles(
                &Vec::from_iter(cases.chunks(LANES).map(tile)),
                buffers,
                watch,
                workers.level,
            )
        };
        let tasks = order.chunks(LANES * self.tiles_per_task(order.len().div_ceil(LANES), workers));
        Ok(self.in_order(order.len(), workers.map(tasks, task)?))
    }

    fn tiles_per_task(&self, n_tiles: usize, workers: Workers) -> usize {
        let tasks = if workers.threads > 1 { 4 * workers.threads } else { 1 };
        n_tiles
            .div_ceil(tasks)
            .min(self.weights.len() / WEIGHTS_PER_TILE)
            .clamp(1, MAX_TILES_PER_TASK)
    }

    fn score_tiles(
        &self,
        tiles: &[Tile],
        (scratch, early): &mut (Scratch, Early),
        watch: &Watch,
        level: Level,
    ) -> Result<Vec<Scored>> {
        let zeros = |tile: &Tile| (tile.cases.clone(), vec![Lanes::default(); self.n_columns()]);
        let mut scored = Vec::from_iter(tiles.iter().map(zeros));
        // Only the last tile can hold a single case.
        let is_early = self.count_single_case(&tiles[tiles.len() - 1], early, level);
        for (space, index, weights) in self.spaces() {
            for block in self.vocabulary.blocks.space(space) {
                for (tile, (_, totals)) in tiles.iter().zip(&mut scored) {
                    if is_early && tile.is_lone() && early.windows[space] > 0 {
                        let table = &early.features[index.features.clone()];
                        self.add_lone_table((index, weights), table, totals, level);
                    } else {
                        watch.check_after(tile.steps())?;
                        self.add_block((block, index, weights), tile, scratch, totals, level);
                    }
                }
            }
        }
        Ok(scored)
    }

    fn in_order(&self, n_cases: usize, tasks: Vec<Vec<Scored>>) -> Vec<f64> {
        let mut scores = vec![0.0; n_cases * self.n_columns()];
        for (cases, totals) in tasks.iter().flatten() {
            for (lane, &case) in cases.iter().enumerate() {
                for (score, total) in scores[case * self.n_columns()..].iter_mut().zip(totals) {
                    *score = total.0[lane];
                }
            }
        }
        scores
    }

    fn add_block(
        &self,
        block_weights @ (block, index, weights): (&Block, &Index, &[f32]),
        tile: &Tile,
        scratch: &mut Scratch,
        totals: &mut [Lanes<f64>],
        level: Level,
    ) {
        let (root_shares, histogram) = (self.vocabulary.root_shares, &mut scratch.histogram);
        let chosen = self.vocabulary.unigrams(index);
        if !self.tabulates(block) {
            histogram.words.make(block, tile, level);
        } else if tile.is_lone() {
            let table = histogram.single_case_features((block, tile), chosen, root_shares, level);
            self.add_lone_table((index, weights), table, totals, level);
        } else {
            let table = histogram.features((block, tile), chosen, root_shares, level);
            self.add_table((index, weights), table, totals, level);
        }
        if !self.tabulates(block) || self.vocabulary.blocks.bigrams {
            self.add_windows(block_weights, tile.cases.len(), scratch, totals, level);
        }
        let windows = &scratch.histogram.totals.0[..tile.cases.len()];
        if root_shares && windows.contains(&0) {
            self.add_absent((index, weights), windows, &mut totals[..self.n_outputs]);
        }
    }

    /// Whether the block's unigrams are counted before they are weighed. Root shares must be, and
    /// for a small word space it is quicker.
    fn tabulates(&self, block: &Block) -> bool {
        self.vocabulary.root_shares || block.n_words <= 256
    }

    /// Gives the stand-ins' scores to each case that is too short for a block's window.
    fn add_absent(
        &self,
        (index, weights): (&Index, &[f32]),
        windows: &[u32],
        totals: &mut [Lanes<f64>],
    ) {
        for (output, total) in totals.iter_mut().enumerate() {
            let absent = self.weigh(&self.stand_ins, index, weights, output);
            for (total, _) in total.0.iter_mut().zip(windows).filter(|&(_, &n)| n == 0) {
                *total += absent;
            }
        }
    }

    fn add_table(
        &self,
        (index, weights): (&Index, &[f32]),
        table: &[Lanes],
        totals: &mut [Lanes<f64>],
        level: Level,
    ) {
        let (totals, beyond) = totals.split_at_mut(self.n_outputs);
        if let Some(distance) = &self.distance {
            distance.add(index.features.clone(), table, &mut beyond[0], level);
        }
        vectorised!(level, simd => {
            // Up to six outputs' sums stay in registers.
            for (first, totals) in (0..).step_by(6).zip(totals.chunks_mut(6)) {
                let rows = (&weights[first..], self.n_outputs);
                match totals.len() {
                    ..=1 => add_outputs::<_, 1>(simd, table, rows, totals),
                    2 => add_outputs::<_, 2>(simd, table, rows, totals),
                    3..=4 => add_outputs::<_, 4>(simd, table, rows, totals),
                    _ => add_outputs::<_, 6>(simd, table, rows, totals),
                }
            }
        })
    }

    /// Counts are linear, so each window can simply add its word's weights.
    fn add_windows(
        &self,
        (block, index, weights): (&Block, &Index, &[f32]),
        n_lanes: usize,
        scratch: &mut Scratch,
        totals: &mut [Lanes<f64>],
        level: Level,
    ) {
        let (words, rows) = (&scratch.histogram.words, &mut scratch.rows);
        let n = words.all().len();
        let rows = reuse(rows, 2 * n);
        vectorised!(level, simd => {
            for lane in 0..n_lanes.min(LANES) {
                let mut len = 0;
                if !self.tabulates(block) {
                    len += index.locate(words.unigrams(lane), rows);
                }
                if self.vocabulary.blocks.bigrams {
                    len += index.locate(words.bigrams(lane, block), &mut rows[len..]);
                }
                for run in rows[..len].chunks(RUN) {
                    for (first, totals) in (0..).step_by(STEP).zip(totals.chunks_mut(STEP)) {
                        let sums = sum_rows(simd, &weights[first..], self.n_outputs, run);
                        for (total, sum) in totals.iter_mut().zip(sums) {
                            total.0[lane] += f64::from(sum);
                        }
                    }
                }
            }
        })
    }
}

/// Adds the table times the first `N` weights of each row. Those past a row's end are not used.
#[inline(always)]
fn add_outputs<S: Simd, const N: usize>(
    simd: S,
    table: &[Lanes],
    (weights, width): (&[f32], usize),
    totals: &mut [Lanes<f64>],
) {
    let mut sums = [f32x16::splat(simd, 0.0); N];
    for (position, feature) in table.iter().enumerate() {
        let feature = feature.load(simd);
        for (sum, &weight) in sums.iter_mut().zip(&weights[position * width..][..N]) {
            *sum += feature * weight;
        }
    }
    for (total, sum) in totals.iter_mut().zip(sums) {
        for (total, sum) in total.0.iter_mut().zip(sum.to_array()) {
            *total += f64::from(sum);
        }
    }
}

/// Adds up `STEP` weights from the start of each row. Those past a row's end are not used.
#[inline(always)]
fn sum_rows<S: Simd>(simd: S, weights: &[f32], width: usize, rows: &[u32]) -> [f32; STEP] {
    // Two sums, so that each addition need not wait for the one before.
    let mut sums = [f32x8::splat(simd, 0.0); 2];
    let (pairs, rest) = rows.as_chunks::<2>();
    for pair in pairs {
        for (sum, &row) in sums.iter_mut().zip(pair) {
            *sum += f32x8::from_slice(simd, &weights[row as usize * width..][..STEP]);
        }
    }
    for &row in rest {
        sums[0] += f32x8::from_slice(simd, &weights[row as usize * width..][..STEP]);
    }
    (sums[0] + sums[1]).to_array()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::vocabulary::Row;
    use crate::testing::{batch, each_level, noise, sum_block};

    #[test]
    fn a_case_without_windows_gets_the_stand_ins() {
        let vocabulary = Arc::new(Vocabulary::new(sum_block(false), &[0, 3], true).unwrap());
        let model = Model::new(vocabulary, &[1.0, 2.0, 4.0, 8.0], &[0.5, 0.25], 2).unwrap();
        let scores = model.scores(&batch(&[vec![9.0], vec![9.0, 9.0]]), each_level()[0]);
        assert_eq!(scores.unwrap(), [1.5, 3.0, 4.0, 8.0]);
    }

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
                let model =
                    Model::new(vocabulary.clone(), &weights, &vec![0.0; keys.len()], n_outputs)
                        .unwrap();
                for workers in each_level() {
                    let rows = vocabulary.rows(&batch, 1, workers, Row::clone).unwrap();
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
