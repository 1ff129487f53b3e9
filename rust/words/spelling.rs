//! Fourier values to words.
//!
//! A symbol is the number of bin edges below its value. A word is its symbols read as a number
//! in base `alphabet_size`, the first symbol highest.

use fearless_simd::{f32x16, prelude::*};

use crate::run::error::Result;
use crate::run::lanes::{LANES, Lanes, Level, registers, reuse, vectorised};
use crate::words::blocks::{Block, Blocks};
use crate::words::signals::Batch;
use crate::words::slabs::{Slab, Slider, place};
use crate::words::tiles::Tile;

/// The words of one block on one tile, and the reusable buffers that made them.
#[derive(Default)]
pub struct Words {
    pub(super) slider: Slider,
    buffer: Vec<Lanes<u32>>,
    /// A slab of a single case, before its lanes are put end to end.
    folded: Vec<Lanes<u32>>,
    longest: usize,
    /// Words in each lane. Later words of a used lane are in range, but mean nothing.
    pub windows: Lanes<u32>,
}

impl Words {
    pub fn make(&mut self, block: &Block, tile: &Tile, level: Level) {
        let (windows, each) = (block.windows(tile), block.per_window());
        self.windows = windows.map(|n| n.saturating_mul(each as u32));
        self.longest = self.windows.max();
        let words = reuse(&mut self.buffer, self.longest);
        for slab in Slab::all(block, tile, windows.max()) {
            let (words, len) = (&mut words[slab.first * each..], slab.len * each);
            if !tile.is_lone() {
                spell(&mut self.slider, &slab, &windows, &mut words[..len], level);
                continue;
            }
            let folded = reuse(&mut self.folded, len);
            spell(&mut self.slider, &slab, &windows, folded, level);
            for (lane, words) in (0..LANES).zip(words.chunks_mut(len)) {
                words.iter_mut().zip(&*folded).for_each(|(word, all)| word.0[0] = all.0[lane]);
            }
        }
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

fn spell(
    slider: &mut Slider,
    slab: &Slab,
    windows: &Lanes<u32>,
    words: &mut [Lanes<u32>],
    level: Level,
) {
    let block = slab.block;
    if let Some(spectrum) = &block.spectrum {
        return vectorised!(level, simd => {
            let amplitudes = slider.amplitudes(simd, spectrum, slab);
            for (i, (word, amplitude)) in words.iter_mut().zip(amplitudes).enumerate() {
                *word = Lanes([i as u32; LANES]);
                push(word, amplitude.load(simd), block.edges(i));
            }
        });
    }
    vectorised!(level, _ => { words.fill(Lanes::default()) });
    let mut i = 0;
    while i < block.symbols.len() {
        i += append(slider, (slab, windows), i, words, level);
    }
}

/// Appends symbol `i` to each word, or the next one too if they are partners. Returns how many.
fn append(
    slider: &mut Slider,
    (slab, windows): (&Slab, &Lanes<u32>),
    i: usize,
    words: &mut [Lanes<u32>],
    level: Level,
) -> usize {
    let (block, symbol) = (slab.block, &slab.block.symbols[i]);
    macro_rules! slide {
        ($t:ident, $values:pat => $body:expr) => {
            vectorised!(level, simd => {
                let (wave, x, tails) = slider.prepare(simd, slab, symbol);
                wave.slide(simd, x, tails, #[inline(always)] move |$t, $values| $body)
            })
        };
    }
    let partner = block.is_paired(i).then(|| block.edges(i + 1));
    match (block.edges(i), partner) {
        (edges, _) if symbol.is_place() => vectorised!(level, simd => {
            let [firsts, n] = slab.bounds(simd, windows);
            for (t, word) in (0..).zip(words) {
                push(word, place(firsts + t, n), edges);
            }
        }),
        // The usual alphabet gets copies of the loop with its edges in registers.
        (&[a, b, c], Some(&[d, e, f])) if !block.normalize_windows => {
            slide!(t, [re, im] => {
                push(&mut words[t], re, &[a, b, c]);
                push(&mut words[t], im, &[d, e, f]);
            });
            return 2;
        }
        (&[a, b, c], _) if !block.normalize_windows => {
            slide!(t, [value, _] => push(&mut words[t], value, &[a, b, c]))
        }
        (edges, _) => vectorised!(level, simd => {
            for (word, value) in words.iter_mut().zip(slider.values(simd, slab, symbol)) {
                push(word, value.load(simd), edges);
            }
        }),
    }
    1
}

/// The words with the values' letters added. The edges ascend, and each is one for all lanes or one
/// for each.
#[inline(always)]
pub fn lengthen<S: Simd, V: SimdFloat<S, Element = f32>>(
    words: V::Bits,
    values: V,
    edges: &[impl SimdInto<V, S> + Copy],
) -> V::Bits
where
    V::Mask: SimdMask<S, Ints = <V::Bits as SimdInt<S>>::Signed> + Select<V>,
{
    let (simd, mut longer) = (values.token(), words * (edges.len() as u32 + 1));
    // A true comparison is -1. AVX-512 takes a step to make it so, and saves steps by bisecting.
    if let (1, &[low, middle, high]) = (registers::<S>(), edges) {
        let is_upper = values.simd_gt(middle);
        let edge: V = is_upper.select(high.simd_into(simd), low.simd_into(simd));
        longer |= is_upper.to_vector().cast_unsigned() & 2;
        return longer - values.simd_gt(edge).to_vector().cast_unsigned();
    }
    for &edge in edges {
        longer -= values.simd_gt(edge).to_vector().cast_unsigned();
    }
    longer
}

#[inline(always)]
fn push<S: Simd>(word: &mut Lanes<u32>, value: f32x16<S>, edges: &[f32]) {
    word.store(lengthen(word.load(value.simd), value, edges));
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
