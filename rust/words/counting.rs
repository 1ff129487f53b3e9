//! Counting unigrams in a direct table, and the default preset's dense features.

use fearless_simd::{f32x16, i32x16, prelude::*, u32x16};

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, Level, reuse, vectorised};
use crate::run::workers::{Watch, Workers, pieces};
use crate::words::blocks::{Block, Blocks};
use crate::words::signals::Batch;
use crate::words::spelling::Words;

/// Larger word spaces are not counted in a table per lane.
pub const MAX_TABLE_WORDS: usize = 4096;
/// Steps whose places in the table are worked out together.
const STRETCH: usize = 64;

/// A count for each word and lane. Any `u16` is a place in it, so counting needs no bounds check.
#[repr(align(64))]
struct Table([u32; MAX_TABLE_WORDS * LANES]);

/// How often each word occurs in each lane.
#[derive(Default)]
pub struct Histogram {
    table: Option<Box<Table>>,
    places: Vec<Lanes<u32>>,
    features: Vec<Lanes>,
}

impl Histogram {
    pub fn count(&mut self, words: &Words, n_words: usize, level: Level) -> &[[u32; LANES]] {
        let table = &mut self.table.get_or_insert_with(|| Box::new(Table([0; _]))).0;
        let places = reuse(&mut self.places, STRETCH);
        vectorised!(level, simd => {
            table[..n_words * LANES].fill(0);
            let lanes = u32x16::from_fn(simd, |lane| lane as u32);
            let windows: i32x16<_> = u32x16::load_array_ref(simd, &words.windows.0).bitcast();
            let mut left = windows;
            for steps in words.all().chunks(STRETCH) {
                for (place, step) in places.iter_mut().zip(steps) {
                    // A lane that has ended counts word 0, which is taken off again below.
                    let lasts: u32x16<_> = left.simd_gt(0).to_vector().bitcast();
                    let word = u32x16::load_array_ref(simd, &step.0) & lasts;
                    (word * LANES as u32 + lanes).store_array(&mut place.0);
                    left -= 1;
                }
                // Stepping across lanes keeps repeats of one word from waiting on each other.
                for place in &places[..steps.len()] {
                    place.0.iter().for_each(|&i| table[i as u16 as usize] += 1);
                }
            }
            for (count, windows) in table.iter_mut().zip(words.windows.0) {
                *count -= words.all().len() as u32 - windows;
            }
        });
        table[..n_words * LANES].as_chunks().0
    }

    /// Each chosen word's count, or with `root_shares` its `sqrt(count / windows)`.
    pub fn features(
        &mut self,
        (block, words): (&Block, &Words),
        chosen: impl ExactSizeIterator<Item = usize>,
        root_shares: bool,
        level: Level,
    ) -> &[Lanes] {
        let (mut features, len) = (std::mem::take(&mut self.features), chosen.len());
        let counts = self.count(words, block.n_words, level);
        vectorised!(level, simd => {
            let windows = u32x16::load_array_ref(simd, &words.windows.0).max(1);
            let per_window = f32x16::splat(simd, 1.0) / windows.to_float::<f32x16<_>>();
            for (feature, word) in reuse(&mut features, len).iter_mut().zip(chosen) {
                // Counts fit in an i32, which converts in one instruction.
                let count: i32x16<_> = u32x16::load_array_ref(simd, &counts[word]).bitcast();
                let count: f32x16<_> = count.to_float();
                feature.store(if root_shares { (count * per_window).sqrt() } else { count });
            }
        });
        self.features = features;
        &self.features[..len]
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

/// Fills `out`, `(all words of all blocks, cases)`, with root shares.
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
        "expected room for {width} x {} features",
        batch.n_cases
    );
    let (n, level) = (batch.n_cases, workers.level);
    let task = |(block, out): (&Block, &mut [f32]),
                (words, histogram): &mut (Words, Histogram),
                watch: &Watch| {
        for tile in &batch.tiles {
            watch.check()?;
            words.make(block, tile, level);
            let shares = histogram.features((block, words), 0..block.n_words, true, level);
            let (rows, first) = (out.chunks_exact_mut(n).zip(shares), tile.cases[0]);
            if tile.cases.iter().copied().eq(first..first + LANES) {
                rows.for_each(|(row, shares)| row[first..][..LANES].copy_from_slice(&shares.0));
                continue;
            }
            for (row, shares) in rows {
                tile.cases.iter().zip(shares.0).for_each(|(&case, share)| row[case] = share);
            }
        }
        Ok(())
    };
    let parts = pieces(out, blocks.blocks.iter().map(|block| block.n_words * n));
    // Spectra come last and take longest, so they are started first.
    workers.map(blocks.blocks.iter().zip(parts).rev(), task).map(drop)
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
            let expected = [[0.0, 0.75f32.sqrt(), 0.0], [0.0; 3], [0.0, 0.0, 1.0], [0.0, 0.5, 0.0]];
            assert_eq!(out, expected.as_flattened());
        }
    }
}
