//! The default preset's features, as a fit holds them.
//!
//! They are the bulk of a fit's memory, so each root share is a whole number of 65,535ths, and they
//! stay in the order in which they are counted: by tile, word and lane. A case's slot is
//! `tile * LANES + lane`.

use fearless_simd::{f32x16, i32x16, prelude::*, u16x8, u16x16, u32x16};

use crate::run::error::{Result, ensure};
use crate::run::lanes::LANES;
use crate::run::workers::{Watch, Workers, pieces};
use crate::words::blocks::{Block, Blocks};
use crate::words::counting::{Chosen, Feature, Histogram, MAX_TABLE_WORDS, allow_root_shares};
use crate::words::signals::Batch;

/// What stands for a root share of 1.
pub const WHOLE: f32 = u16::MAX as f32;
/// Each thread gets about so many tasks, so that all finish together.
const TASKS_PER_THREAD: usize = 24;

pub type Shares = [u16; LANES];

/// The slot of each case of a batch.
pub fn slots(batch: &Batch) -> Vec<i64> {
    let mut slots = vec![0; batch.n_cases];
    for (first, tile) in (0..).step_by(LANES).zip(&batch.tiles) {
        (first..).zip(&tile.cases).for_each(|(slot, &case)| slots[case] = slot);
    }
    slots
}

/// Some words of a block, ascending.
pub type Wanted<'a> = (&'a Block, &'a [u64]);

/// Every word of every block.
pub fn everything(blocks: &Blocks) -> Result<Vec<Wanted<'_>>> {
    static NUMBERS: [u64; MAX_TABLE_WORDS] = {
        let (mut numbers, mut i) = ([0; MAX_TABLE_WORDS], 0);
        while i < MAX_TABLE_WORDS {
            numbers[i] = i as u64;
            i += 1;
        }
        numbers
    };
    allow_root_shares(blocks)?;
    Ok(blocks.blocks.iter().map(|block| (block, &NUMBERS[..block.n_words])).collect())
}

/// Fills `out`, `(tiles, wanted words)`. The blocks allow root shares, and accept the batch.
pub fn count(wanted: &[Wanted], batch: &Batch, out: &mut [Shares], workers: Workers) -> Result<()> {
    let width: usize = wanted.iter().map(|(_, words)| words.len()).sum();
    ensure!(
        out.len() == batch.tiles.len() * width,
        "expected room for {width} words in {} tiles",
        batch.tiles.len()
    );
    let chosen = Vec::from_iter(wanted.iter().map(|(_, words)| Chosen::new(words)));
    // Blocks take turns on a tile while it is in the cache. Spectra take longest, so they come
    // first, and those with the same frames together.
    let mut order = Vec::from_iter(0..wanted.len());
    order.sort_by_key(|&b| std::cmp::Reverse(wanted[b].0.frames()));
    let tasks_per_tile =
        (TASKS_PER_THREAD * (workers.threads - 1)).div_ceil(batch.tiles.len().max(1));
    let per_task = wanted.len().div_ceil(tasks_per_tile.max(1));
    let mut tasks = Vec::new();
    for (tile, row) in batch.tiles.iter().zip(out.chunks_mut(width.max(1))) {
        let mut of_blocks = pieces(row, wanted.iter().map(|(_, words)| words.len()));
        for blocks in order.chunks(per_task.max(1)) {
            let outs = Vec::from_iter(blocks.iter().map(|&b| std::mem::take(&mut of_blocks[b])));
            tasks.push((tile, blocks, outs));
        }
    }
    let done =
        workers.map(tasks, |(tile, blocks, outs), histogram: &mut Histogram, watch: &Watch| {
            for (&b, out) in blocks.iter().zip(outs) {
                watch.check_after(tile.steps())?;
                histogram.write((wanted[b].0, tile), chosen[b], true, out, workers.level);
            }
            Ok(())
        });
    done.map(drop)
}

impl Feature for Shares {
    #[inline(always)]
    fn set<S: Simd>(&mut self, shares: f32x16<S>) {
        let whole: i32x16<S> = (shares * WHOLE + 0.5).to_int();
        let (low, high) = whole.bitcast::<u32x16<S>>().split();
        low.relaxed_narrow(high).store_array(self);
    }
}

/// Counted features, and the slots of the cases that are wanted.
#[derive(Clone, Copy)]
pub struct Dense<'a> {
    shares: &'a [Shares],
    pub n_words: usize,
    pub n_tiles: usize,
    pub slots: &'a [i64],
}

impl<'a> Dense<'a> {
    pub fn new(shares: &'a [Shares], n_words: usize, slots: &'a [i64]) -> Result<Self> {
        ensure!(shares.len().is_multiple_of(n_words), "expected whole tiles of {n_words} words");
        let n_tiles = shares.len().checked_div(n_words).unwrap_or(slots.len().div_ceil(LANES));
        let n_slots = (n_tiles * LANES) as i64;
        ensure!(
            !slots.is_empty() && slots.iter().all(|slot| (0..n_slots).contains(slot)),
            "expected some slots among {n_slots}"
        );
        Ok(Dense { shares, n_words, n_tiles, slots })
    }

    /// The same features, of other cases.
    pub fn with_slots(self, slots: &'a [i64]) -> Result<Self> {
        Dense::new(self.shares, self.n_words, slots)
    }

    #[inline(always)]
    pub fn tile_of(&self, slot: usize) -> &'a [Shares] {
        &self.shares[slot / LANES * self.n_words..][..self.n_words]
    }

    #[inline(always)]
    pub fn tiles(self) -> impl Iterator<Item = &'a [Shares]> {
        (0..self.n_tiles).map(move |tile| self.tile_of(tile * LANES))
    }
}

/// From the cases of each of 16 words to the words of each of 16 cases.
#[inline(always)]
pub fn by_case<'a, S: Simd>(
    simd: S,
    word: impl Fn(usize) -> &'a Shares,
    out: &mut [Shares; LANES],
) {
    for (words, cases) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        let mut rows = [u16x8::splat(simd, 0); 8];
        for (i, row) in rows.iter_mut().enumerate() {
            *row = u16x8::load_array_ref(simd, &word(8 * words + i).as_chunks().0[cases]);
        }
        for _ in 0..3 {
            let before = rows;
            for i in 0..4 {
                rows[2 * i] = before[i].zip_low(before[i + 4]);
                rows[2 * i + 1] = before[i].zip_high(before[i + 4]);
            }
        }
        for (case, row) in out[8 * cases..].iter_mut().zip(rows) {
            row.store_array(&mut case.as_chunks_mut().0[words]);
        }
    }
}

/// [`by_case`] of the first words. If there are fewer than 16, the last is repeated.
#[inline(always)]
pub fn turn_words<S: Simd>(simd: S, words: &[Shares], out: &mut [Shares; LANES]) {
    match words.first_chunk::<LANES>() {
        Some(words) => by_case(
            simd,
            #[inline(always)]
            |k| &words[k],
            out,
        ),
        None => by_case(simd, |k| &words[k.min(words.len() - 1)], out),
    }
}

/// The shares as floats, still in 65,535ths.
#[inline(always)]
pub fn widened<S: Simd>(simd: S, shares: &Shares) -> f32x16<S> {
    let (low, high) = u16x16::load_array_ref(simd, shares).widen();
    low.combine(high).bitcast::<i32x16<S>>().to_float()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{batch, each_level, sum_block};

    #[test]
    fn features_are_rounded_root_shares_in_the_slots_of_the_cases() {
        let batch = batch(&[vec![9.0], vec![0.0, 0.0, 0.0, 0.0, 5.0], vec![1.0, 2.0]]);
        assert_eq!(slots(&batch), [2, 0, 1]);
        for workers in each_level() {
            let mut out = [[7; LANES]; 4];
            count(&everything(&sum_block(false)).unwrap(), &batch, &mut out, workers).unwrap();
            let firsts = out.map(|word| [word[0], word[1], word[2]]);
            assert_eq!(firsts, [[56755, 0, 0], [0; 3], [0, 65535, 0], [32768, 0, 0]]);
        }
    }
}
