//! The parts of scoring in which a single case differs from a tile of many.

use fearless_simd::{f32x16, prelude::*};

use crate::model::scoring::Model;
use crate::model::vocabulary::{Index, Vocabulary};
use crate::run::lanes::{LANES, Lanes, Level, reuse, vectorised};
use crate::words::single_case::{self, SingleCaseKernel};
use crate::words::tiles::{Laid, Tile};

/// What was counted of a single case ahead of its turn.
#[derive(Default)]
pub struct Early {
    pub buffers: single_case::Buffers,
    pub features: Vec<f32>,
    /// By block. Zero where it was not counted, or has no window.
    pub windows: Vec<u32>,
}

impl Model {
    /// Counts the small blocks of a short single case ahead of the others, if the tile is one.
    pub(super) fn count_single_case(&self, tile: &Tile, early: &mut Early, level: Level) -> bool {
        let Vocabulary { blocks, indices, words, root_shares } = &*self.vocabulary;
        let Laid::Alone(signals) = &tile.signals else { return false };
        if !root_shares || tile.steps() > single_case::MAX_STEPS {
            return false;
        }
        let kernel = self.kernel.get_or_init(|| {
            let used = self.vocabulary.used().map(|(space, _)| space);
            SingleCaseKernel::new(
                &blocks.blocks,
                used.filter(|&b| SingleCaseKernel::takes(&blocks.blocks[b])).collect(),
            )
        });
        let Early { buffers, features, windows } = early;
        let (features, windows) = (reuse(features, words.len()), reuse(windows, indices.len()));
        kernel.root_shares((&blocks.blocks, signals), buffers, level, |block, n, shares, lane| {
            let range = indices[block].features.clone();
            for (feature, &word) in features[range.clone()].iter_mut().zip(&words[range]) {
                *feature = shares[word as usize % shares.len()].0[lane % LANES];
            }
            windows[block] = n;
        });
        true
    }

    /// The sums of `add_table` for one case, in the same order, with outputs in the lanes.
    pub(super) fn add_lone_table(
        &self,
        (index, weights): (&Index, &[f32]),
        table: &[f32],
        totals: &mut [Lanes<f64>],
        level: Level,
    ) {
        let (totals, beyond) = totals.split_at_mut(self.n_outputs);
        if let Some(distance) = &self.distance {
            beyond[0].0[0] += f64::from(distance.of_lone(index.features.clone(), table));
        }
        vectorised!(level, simd => {
            for (first, totals) in (0..).step_by(LANES).zip(totals.chunks_mut(LANES)) {
                let mut sums = f32x16::splat(simd, 0.0);
                for (position, &feature) in table.iter().enumerate() {
                    let row = &weights[position * self.n_outputs + first..][..LANES];
                    sums += f32x16::from_slice(simd, row) * feature;
                }
                for (total, sum) in totals.iter_mut().zip(sums.to_array()) {
                    total.0[0] += f64::from(sum);
                }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::run::workers::Workers;
    use crate::testing::{assorted_blocks, assorted_cases, batch, each_level, noise};
    use crate::words::blocks::{Block, KEY_BITS};

    #[test]
    fn a_lone_case_scores_as_it_does_among_others() {
        let (blocks, cases) = (assorted_blocks(), assorted_cases());
        let of_block = |(space, block): (u64, &Block)| {
            (0..block.n_words as u64)
                .filter(|word| word % 5 != 2)
                .map(move |word| space << KEY_BITS | word)
        };
        let keys = Vec::from_iter((0..).zip(&blocks.blocks).flat_map(of_block));
        let random = |len, seed| Vec::from_iter(noise(len, seed).into_iter().map(|x| x as f32));
        let (n, vocabulary) = (keys.len(), Arc::new(Vocabulary::new(blocks, &keys, true).unwrap()));
        let model = Model::new(vocabulary, &random(19 * n, 1), &random(n, 2), 19).unwrap();
        let model = model.with_distance(&random(n, 3), &random(n, 4)).unwrap();
        let together = model.scores(&batch(&cases), each_level()[0]).unwrap();
        for level in Level::available() {
            for (case, expected) in cases.chunks(1).zip(together.chunks(20)) {
                assert_eq!(model.scores(&batch(case), Workers::new(1, level)).unwrap(), expected);
            }
        }
    }
}
