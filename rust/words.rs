//! Fourier values to words.
//!
//! A symbol is the number of bin edges below its value. A word is its symbols read as a number
//! in base `alphabet_size`, the first symbol highest.

use crate::blocks::{Block, Blocks, Symbol};
use crate::error::Result;
use crate::fourier::normalize;
use crate::lanes::{Lanes, Level, reuse, vectorised};
use crate::signals::{Batch, Tile};

/// Buffers for sliding over a signal.
#[derive(Default)]
pub struct Slider {
    padded: Vec<Lanes>,
    tails: Vec<[Lanes; 2]>,
    values: Vec<Lanes>,
}

impl Slider {
    /// Calls `emit(&mut out[t], value)` with the symbol's Fourier value in window `first + t`.
    #[inline(always)]
    pub fn slide<T>(
        &mut self,
        (block, symbol): (&Block, &Symbol),
        tile: &Tile,
        first: usize,
        out: &mut [T],
        emit: impl Fn(&mut T, Lanes) + Copy,
    ) {
        let (start, w) = (first as isize - block.padding as isize, block.window_length);
        let x = tile.stretch(symbol.signal, start, out.len() + w - 1, &mut self.padded);
        if block.normalize_windows {
            let values = reuse(&mut self.values, out.len());
            symbol.wave.slide(x, &mut self.tails, values, |slot, value| *slot = value);
            normalize(x, w, values);
            out.iter_mut().zip(values).for_each(|(slot, value)| emit(slot, *value));
        } else {
            symbol.wave.slide(x, &mut self.tails, out, emit);
        }
    }
}

/// The words of one block on one tile, and the reusable buffers that made them.
#[derive(Default)]
pub struct Words {
    slider: Slider,
    buffer: Vec<Lanes<u32>>,
    longest: usize,
    /// Windows in each lane. Later words of a lane are in range, but mean nothing.
    pub windows: Lanes<u32>,
}

impl Words {
    pub fn make(&mut self, block: &Block, tile: &Tile, level: Level) {
        vectorised!(level, {
            self.windows = block.windows(tile);
            self.longest = self.windows.0.into_iter().fold(0, u32::max) as usize;
            let words = reuse(&mut self.buffer, self.longest);
            words.fill(Lanes::default());
            // Slabs keep long series in the cache. They start where a run starts, so they change no sum.
            let slab = block.window_length * 128usize.div_ceil(block.window_length);
            for (i, words) in words.chunks_mut(slab).enumerate() {
                for symbol in &block.symbols {
                    append(&mut self.slider, (block, symbol), tile, i * slab, words);
                }
            }
        })
    }

    /// The words of all lanes, as far as the longest reaches.
    #[inline(always)]
    pub fn all(&self) -> &[Lanes<u32>] {
        &self.buffer[..self.longest]
    }

    /// The unigram of each window of a lane.
    #[inline(always)]
    pub fn unigrams(&self, lane: usize) -> impl ExactSizeIterator<Item = u64> + Clone {
        self.buffer[..self.windows.0[lane] as usize].iter().map(move |words| words.0[lane].into())
    }

    /// The bigram of the windows at `t` and `t + window_length`, for each `t` of a lane.
    #[inline(always)]
    pub fn bigrams(
        &self,
        lane: usize,
        block: &Block,
    ) -> impl ExactSizeIterator<Item = u64> + Clone {
        let words = &self.buffer[..self.windows.0[lane] as usize];
        let later = &words[block.window_length.min(words.len())..];
        let n_words = block.n_words as u64;
        words
            .iter()
            .zip(later)
            .map(move |(a, b)| n_words * (1 + u64::from(a.0[lane])) + u64::from(b.0[lane]))
    }
}

/// The word of every window, by case and block, for comparison with the reference.
pub fn listed(blocks: &Blocks, batch: &Batch, level: Level) -> Result<Vec<Vec<Vec<u64>>>> {
    blocks.accept(batch)?;
    let (mut words, mut listed) = (Words::default(), vec![Vec::new(); batch.n_cases]);
    for tile in &batch.tiles {
        for block in &blocks.blocks {
            words.make(block, tile, level);
            for (lane, &case) in tile.cases.iter().enumerate() {
                listed[case].push(words.unigrams(lane).collect());
            }
        }
    }
    Ok(listed)
}

/// Appends one symbol to each word.
#[inline(always)]
fn append(
    slider: &mut Slider,
    source: (&Block, &Symbol),
    tile: &Tile,
    first: usize,
    words: &mut [Lanes<u32>],
) {
    match source.1.edges[..] {
        [a, b, c] => slider.slide(
            source,
            tile,
            first,
            words,
            #[inline(always)]
            move |word, value| {
                *word = word.zip(value, |word, x| {
                    4 * word + u32::from(x > a) + u32::from(x > b) + u32::from(x > c)
                });
            },
        ),
        ref edges => slider.slide(
            source,
            tile,
            first,
            words,
            #[inline(always)]
            move |word, value| {
                *word = word.map(|word| word * (edges.len() as u32 + 1));
                for &edge in edges {
                    *word = word.zip(value, |word, x| word + u32::from(x > edge));
                }
            },
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{batch, sum_block};

    #[test]
    fn words_of_a_small_series() {
        // Sums of pairs are 0, 1, 3, 5, 3, against edges 1, 2 and 4. An edge belongs to the bin below.
        let batch = batch(&[vec![0.0, 0.0, 1.0, 2.0, 3.0, 0.0], vec![9.0]]);
        let blocks = sum_block(true);
        for level in Level::available() {
            let mut words = Words::default();
            words.make(&blocks.blocks[0], &batch.tiles[0], level);
            assert_eq!(words.unigrams(0).collect::<Vec<_>>(), [0, 0, 2, 3, 2]);
            assert_eq!(words.bigrams(0, &blocks.blocks[0]).collect::<Vec<_>>(), [6, 7, 14]);
            assert_eq!(words.unigrams(1).len(), 0);
        }
    }
}
