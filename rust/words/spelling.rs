//! Fourier values to words.
//!
//! A symbol is the number of bin edges below its value. A word is its symbols read as a number
//! in base `alphabet_size`, the first symbol highest.

use std::borrow::Cow;
use std::sync::Arc;

use fearless_simd::{f32x16, prelude::*, u32x16};

use crate::run::error::Result;
use crate::run::lanes::{LANES, Lanes, Level, Lone, reuse, vectorised};
use crate::words::blocks::{Block, Blocks, Symbol};
use crate::words::fourier::{Wave, normalize};
use crate::words::plans::Plans;
use crate::words::signals::{Batch, Tile};
use crate::words::spectrum::{Frame, Spectrum};
use crate::words::views::View;

/// A block's windows on a tile, from the one at `first` on.
#[derive(Clone, Copy)]
pub struct Windows<'a> {
    pub block: &'a Block,
    pub tile: &'a Tile,
    pub first: usize,
}

/// Buffers for sliding over a signal.
#[derive(Default)]
pub struct Slider {
    padded: Vec<Lanes>,
    tails: Vec<[Lanes; 2]>,
    values: Vec<Lanes>,
    frame: Frame,
    plans: Plans,
}

impl Slider {
    /// Slides the symbol's [`Wave`]. A normalised value comes without a partner.
    #[inline(always)]
    pub fn slide<S: Simd, T>(
        &mut self,
        simd: S,
        Windows { block, tile, first }: Windows,
        symbol: &Symbol,
        out: &mut [T],
        emit: impl Fn(&mut T, [f32x16<S>; 2]) + Copy,
    ) {
        let (start, w) = (first as isize - block.margin() as isize, block.span());
        let x = tile.stretch(symbol.signal, block.view, start, out.len() + w - 1, &mut self.padded);
        let wave = wave_of(block, symbol, &mut self.plans);
        if block.normalize_windows {
            let values = reuse(&mut self.values, out.len());
            wave.slide(simd, x, &mut self.tails, values, keep);
            normalize(x, w, values);
            for (slot, value) in out.iter_mut().zip(values) {
                emit(slot, [value.load(simd); 2]);
            }
        } else {
            wave.slide(simd, x, &mut self.tails, out, emit);
        }
    }

    /// The amplitudes of a spectrum's first window.
    #[inline(always)]
    pub fn amplitudes(&mut self, spectrum: &Spectrum, windows: Windows) -> &[Lanes] {
        let Windows { block, tile, first } = windows;
        let (start, view) = ((first * block.view.step) as isize, View { step: 1, scaled: false });
        let signal = block.symbols[0].signal;
        let x = tile.stretch(signal, view, start, block.window_length, &mut self.padded);
        spectrum.amplitudes(x, block.view.scaled, &mut self.frame)
    }
}

#[inline(always)]
fn wave_of<'a>(block: &Block, symbol: &'a Symbol, plans: &mut Plans) -> Cow<'a, Arc<Wave>> {
    match &symbol.wave {
        Some(wave) => Cow::Borrowed(wave),
        None => Cow::Owned(plans.passing_wave(block.span(), symbol.value)),
    }
}

/// Where the window at `t` lies among a case's `windows`, from 0 to 1.
#[inline(always)]
fn place<S: Simd>(t: f32x16<S>, windows: f32x16<S>) -> f32x16<S> {
    (t + 0.5) / windows.max(1.0)
}

/// An `emit` that stores the value.
#[inline(always)]
pub fn keep<S: Simd>(slot: &mut Lanes, [value, _]: [f32x16<S>; 2]) {
    slot.store(value);
}

/// Buffers for a tile of one case. It gets the same sums one at a time, and its symbols are found
/// with windows in the lanes.
#[derive(Default)]
struct LoneCase {
    signal: Vec<f32>,
    tails: Vec<[f32; 2]>,
    values: Vec<[f32; LANES]>,
    words: Vec<Lanes<u32>>,
    plans: Plans,
}

impl LoneCase {
    #[inline(always)]
    fn make<S: Simd>(&mut self, simd: S, block: &Block, tile: &Tile, out: &mut [Lanes<u32>]) {
        let whole = out.len().div_ceil(LANES);
        let (values, words) = (reuse(&mut self.values, whole), reuse(&mut self.words, whole));
        words.fill(Lanes::default());
        for symbol in &block.symbols {
            if symbol.is_place() {
                let windows = f32x16::splat(simd, out.len() as f32);
                for (i, words) in words.iter_mut().enumerate() {
                    let t = f32x16::from_fn(simd, |lane| (LANES * i + lane) as f32);
                    push(words, place(t, windows), &symbol.edges);
                }
                continue;
            }
            tile.first_case(symbol.signal, block.view, block.margin(), &mut self.signal);
            let wave = wave_of(block, symbol, &mut self.plans);
            let keep = |slot: &mut f32, [value, _]: [f32; 2]| *slot = value;
            wave.slide(
                Lone,
                &self.signal,
                &mut self.tails,
                &mut values.as_flattened_mut()[..out.len()],
                keep,
            );
            for (words, values) in words.iter_mut().zip(&*values) {
                push(words, f32x16::load_array_ref(simd, values), &symbol.edges);
            }
        }
        for (steps, words) in out.chunks_mut(LANES).zip(words) {
            steps.iter_mut().zip(words.0).for_each(|(step, word)| step.0[0] = word);
        }
    }
}

/// The words of one block on one tile, and the reusable buffers that made them.
#[derive(Default)]
pub struct Words {
    slider: Slider,
    lone: LoneCase,
    buffer: Vec<Lanes<u32>>,
    longest: usize,
    /// Words in each lane. Later words of a used lane are in range, but mean nothing.
    pub windows: Lanes<u32>,
}

impl Words {
    pub fn make(&mut self, block: &Block, tile: &Tile, level: Level) {
        self.windows = block.windows(tile).map(|n| n.saturating_mul(block.per_window() as u32));
        self.longest = self.windows.0.into_iter().fold(0, u32::max) as usize;
        let words = reuse(&mut self.buffer, self.longest);
        if let Some(spectrum) = &block.spectrum {
            for (first, words) in words.chunks_mut(block.per_window()).enumerate() {
                vectorised!(level, simd => {
                    let amplitudes = self.slider.amplitudes(spectrum, Windows { block, tile, first });
                    for ((word, amplitude), symbol) in words.iter_mut().zip(amplitudes).zip(&block.symbols) {
                        *word = Lanes([symbol.value as u32 - 1; LANES]);
                        push(word, amplitude.load(simd), &symbol.edges);
                    }
                });
            }
            return;
        }
        if tile.cases.len() == 1 && !block.normalize_windows {
            return vectorised!(level, simd => { self.lone.make(simd, block, tile, words) });
        }
        // Slabs keep long series in the cache. They start where a run starts, so they change no sum.
        let slab = block.span() * 128usize.div_ceil(block.span());
        for (i, words) in words.chunks_mut(slab).enumerate() {
            vectorised!(level, _ => { words.fill(Lanes::default()) });
            let windows = Windows { block, tile, first: i * slab };
            let mut symbols = &block.symbols[..];
            while !symbols.is_empty() {
                symbols = &symbols[append(&mut self.slider, windows, symbols, words, level)..];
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

/// Appends the next symbol to each word, or the next two if they are partners. Returns how many.
fn append(
    slider: &mut Slider,
    windows: Windows,
    symbols: &[Symbol],
    words: &mut [Lanes<u32>],
    level: Level,
) -> usize {
    let symbol = &symbols[0];
    if symbol.is_place() {
        vectorised!(level, simd => {
            let n = windows.block.windows(windows.tile).map(|n| n as f32).load(simd);
            for (t, word) in (windows.first..).zip(words) {
                push(word, place(f32x16::splat(simd, t as f32), n), &symbol.edges);
            }
        });
        return 1;
    }
    let partner = symbols.get(1).filter(|next| {
        let is_pair = symbol.value % 2 == 1 && next.value == symbol.value + 1;
        is_pair && next.signal == symbol.signal && !windows.block.normalize_windows
    });
    macro_rules! slide {
        ($word:ident, $values:pat => $body:expr) => {
            vectorised!(level, simd => {
                slider.slide(simd, windows, symbol, words, #[inline(always)] move |$word, $values| $body)
            })
        };
    }
    // The usual alphabet gets copies of the loop with its edges in registers.
    match (&symbol.edges[..], partner.map(|partner| &partner.edges[..])) {
        (&[a, b, c], Some(&[d, e, f])) => {
            slide!(word, [re, im] => {
                push(word, re, &[a, b, c]);
                push(word, im, &[d, e, f]);
            });
            return 2;
        }
        (&[a, b, c], _) => slide!(word, [value, _] => push(word, value, &[a, b, c])),
        (edges, _) => slide!(word, [value, _] => push(word, value, edges)),
    }
    1
}

#[inline(always)]
fn push<S: Simd>(word: &mut Lanes<u32>, value: f32x16<S>, edges: &[f32]) {
    let simd = value.simd;
    let mut longer = u32x16::load_array_ref(simd, &word.0) * (edges.len() as u32 + 1);
    for &edge in edges {
        // A true comparison is -1.
        longer -= value.simd_gt(edge).to_vector().bitcast::<u32x16<S>>();
    }
    longer.store_array(&mut word.0);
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
