//! Counting unigrams in a direct table, and the default preset's dense features.

use fearless_simd::{f32x16, i32x16, prelude::*, u32x16};

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, Level, reuse, vectorised};
use crate::run::workers::{Watch, Workers};
use crate::words::blocks::Blocks;
use crate::words::signals::Batch;
use crate::words::spelling::Words;

/// Larger word spaces are not counted in a table per lane.
pub const MAX_TABLE_WORDS: usize = 4096;

/// How often each word occurs in each lane.
#[derive(Default)]
pub struct Histogram {
    counts: Vec<Lanes<u32>>,
    features: Vec<Lanes>,
}

impl Histogram {
    /// Counts the first `n_lanes` lanes.
    pub fn count(
        &mut self,
        words: &Words,
        n_words: usize,
        n_lanes: usize,
        level: Level,
    ) -> &[Lanes<u32>] {
        let counts = reuse(&mut self.counts, n_words);
        vectorised!(level, _ => {
            counts.fill(Lanes::default());
            // Stepping across lanes keeps repeats of one word from waiting on each other.
            let common = words.windows.0.into_iter().fold(u32::MAX, u32::min) as usize;
            let (full, ragged) = words.all().split_at(common);
            for step in full {
                for lane in 0..LANES {
                    counts[step.0[lane] as usize].0[lane] += 1;
                }
            }
            for (t, step) in (common as u32..).zip(ragged) {
                for lane in 0..n_lanes.min(LANES) {
                    counts[step.0[lane] as usize].0[lane] += u32::from(t < words.windows.0[lane]);
                }
            }
        });
        counts
    }

    /// Each word's count, or with `root_shares` its `sqrt(count / windows)`.
    pub fn features(
        &mut self,
        words: &Words,
        n_words: usize,
        n_lanes: usize,
        root_shares: bool,
        level: Level,
    ) -> &[Lanes] {
        self.count(words, n_words, n_lanes, level);
        let features = reuse(&mut self.features, n_words);
        vectorised!(level, simd => {
            let windows = u32x16::load_array_ref(simd, &words.windows.0).max(1);
            let per_window = f32x16::splat(simd, 1.0) / windows.to_float::<f32x16<_>>();
            for (feature, count) in features.iter_mut().zip(&self.counts) {
                // Counts fit in an i32, which converts in one instruction.
                let count: i32x16<_> = u32x16::load_array_ref(simd, &count.0).bitcast();
                let count: f32x16<_> = count.to_float();
                feature.store(if root_shares { (count * per_window).sqrt() } else { count });
            }
        });
        features
    }
}

/// Root shares need each block to be a word space of its own, of unigrams that fit a table.
pub fn allow_root_shares(blocks: &Blocks) -> Result<()> {
    ensure!(
        !blocks.bigrams
            && blocks.spaces.len() == blocks.blocks.len()
            && blocks.blocks.iter().all(|block| block.n_words <= MAX_TABLE_WORDS),
        "root shares need separate blocks of at most {MAX_TABLE_WORDS} words and no bigrams"
    );
    Ok(())
}

/// Fills `out`, `(cases, all words of all blocks)`, with root shares.
pub fn dense_features(
    blocks: &Blocks,
    batch: &Batch,
    out: &mut [f32],
    workers: Workers,
) -> Result<()> {
    blocks.accept(batch)?;
    allow_root_shares(blocks)?;
    let width: usize = blocks.blocks.iter().map(|block| block.n_words).sum();
    ensure!(
        width > 0 && out.len() == batch.n_cases * width,
        "expected room for {} x {width} features",
        batch.n_cases
    );
    let tasks = batch.tiles.iter().zip(batch.deal(out.chunks_exact_mut(width)));
    workers.map(
        tasks,
        |(tile, mut rows), (words, histogram): &mut (Words, Histogram), watch: &Watch| {
            let mut start = 0;
            for block in &blocks.blocks {
                watch.check()?;
                words.make(block, tile, workers.level);
                let shares =
                    histogram.features(words, block.n_words, rows.len(), true, workers.level);
                for (lane, row) in (0..LANES).zip(&mut rows) {
                    for (slot, share) in row[start..].iter_mut().zip(shares) {
                        *slot = share.0[lane];
                    }
                }
                start += block.n_words;
            }
            Ok(())
        },
    )?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{batch, each_level, sum_block};

    #[test]
    fn features_are_root_shares_in_the_order_of_the_cases() {
        let batch = batch(&[vec![9.0], vec![0.0, 0.0, 0.0, 0.0, 5.0], vec![1.0, 2.0]]);
        for workers in each_level() {
            let mut out = [f32::NAN; 12];
            dense_features(&sum_block(false), &batch, &mut out, workers).unwrap();
            let expected = [[0.0; 4], [0.75f32.sqrt(), 0.0, 0.0, 0.5], [0.0, 0.0, 1.0, 0.0]];
            assert_eq!(out, expected.as_flattened());
        }
    }
}
