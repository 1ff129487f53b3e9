//! Blocks: the ways in which windows become words.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::run::error::{Result, ensure};
use crate::run::lanes::Lanes;
use crate::words::fourier::{Wave, circle};
use crate::words::signals::{Batch, Tile};

pub const MAX_WINDOW_LENGTH: usize = 1 << 16;
pub const MAX_WORDS: usize = 1 << 20;
/// A key is `space << KEY_BITS | word`. A bigram's word is `n_words * (1 + earlier) + later`.
pub const KEY_BITS: u32 = 42;
/// Entries in all Fourier plans together, at 16 bytes each.
const MAX_PLANNED: usize = 1 << 26;

/// Blocks as flat arrays, unchecked.
#[derive(Clone, Copy)]
pub struct Layout<'a> {
    pub n_channels: usize,
    pub alphabet_size: usize,
    pub normalize_windows: bool,
    pub bigrams: bool,
    /// For each block: `[window length, padding, symbols, word space]`.
    pub blocks: &'a [[u32; 4]],
    /// For each symbol of each block in turn: `[signal, Fourier value]`.
    pub symbols: &'a [[u32; 2]],
    /// For each symbol, `alphabet_size - 1` bin edges.
    pub edges: &'a [f32],
}

pub struct Symbol {
    pub signal: usize,
    pub value: usize,
    pub wave: Arc<Wave>,
    pub edges: Vec<f32>,
}

pub struct Block {
    pub window_length: usize,
    /// Copies of the end values on each side.
    pub padding: usize,
    pub normalize_windows: bool,
    pub symbols: Vec<Symbol>,
    pub n_words: usize,
}

impl Block {
    /// Windows in each lane. A block reaches as far as its shortest signal.
    #[inline(always)]
    pub fn windows(&self, tile: &Tile) -> Lanes<u32> {
        let mut lengths = tile.lengths(self.symbols[0].signal);
        for symbol in &self.symbols[1..] {
            let others = tile.lengths(symbol.signal).0;
            lengths
                .0
                .iter_mut()
                .zip(others)
                .for_each(|(length, other)| *length = other.min(*length));
        }
        let (gained, w) = (2 * self.padding as u32 + 1, self.window_length as u32);
        for length in &mut lengths.0 {
            *length = if *length == 0 { 0 } else { (*length + gained).saturating_sub(w) };
        }
        lengths
    }
}

/// Checked blocks.
pub struct Blocks {
    pub blocks: Vec<Block>,
    /// The consecutive blocks that share each word space: one each, unless channel ids are off.
    pub spaces: Vec<Range<usize>>,
    pub n_channels: usize,
    pub bigrams: bool,
}

impl Blocks {
    pub fn new(layout: Layout) -> Result<Blocks> {
        let Layout { n_channels, alphabet_size, normalize_windows, bigrams, .. } = layout;
        ensure!(
            (2..=26).contains(&alphabet_size),
            "alphabet_size must be 2 to 26, got {alphabet_size}"
        );
        ensure!(
            layout.blocks.len() < 1 << (64 - KEY_BITS),
            "{} blocks are too many",
            layout.blocks.len()
        );
        let n_symbols: usize = layout.blocks.iter().map(|block| block[2] as usize).sum();
        ensure!(
            layout.symbols.len() == n_symbols
                && layout.edges.len() == n_symbols * (alphabet_size - 1),
            "the blocks have {n_symbols} symbols, but {} symbols and {} edges were given",
            layout.symbols.len(),
            layout.edges.len()
        );
        ensure!(layout.edges.iter().all(|edge| edge.is_finite()), "bin edges must be finite");

        let mut symbols = layout.symbols.iter().zip(layout.edges.chunks_exact(alphabet_size - 1));
        let (mut waves, mut points, mut planned) = (FxHashMap::default(), Vec::new(), 0);
        let (mut blocks, mut spaces): (Vec<Block>, Vec<Range<usize>>) = Default::default();
        for row in layout.blocks {
            let [w, padding, word_length, space] = row.map(|x| x as usize);
            ensure!(
                (1..=MAX_WINDOW_LENGTH).contains(&w),
                "a window length must be 1 to {MAX_WINDOW_LENGTH}, got {w}"
            );
            ensure!(padding <= w / 2, "padding must be at most half of {w}, got {padding}");
            let n_words = alphabet_size.saturating_pow(row[2]);
            ensure!(
                (2..=MAX_WORDS).contains(&n_words),
                "a block must have 2 to {MAX_WORDS} words, got {n_words}"
            );

            let mut block = Block {
                window_length: w,
                padding,
                normalize_windows,
                symbols: Vec::new(),
                n_words,
            };
            for (symbol, edges) in symbols.by_ref().take(word_length) {
                let [signal, value] = symbol.map(|x| x as usize);
                ensure!(
                    signal / 2 < n_channels,
                    "signal {signal} is outside {n_channels} channels"
                );
                ensure!(value < w, "a window of {w} steps has no Fourier value {value}");
                let wave = waves.entry((w, value)).or_insert_with(|| {
                    planned += w;
                    if points.len() != w {
                        points = circle(w);
                    }
                    Arc::new(Wave::new(&points, value))
                });
                ensure!(planned <= MAX_PLANNED, "too many long windows; use fewer or shorter ones");
                block.symbols.push(Symbol {
                    signal,
                    value,
                    wave: wave.clone(),
                    edges: edges.to_vec(),
                });
            }

            let n_spaces = spaces.len();
            match spaces.last_mut() {
                Some(last) if space + 1 == n_spaces => {
                    ensure!(
                        blocks[last.start].n_words == n_words,
                        "blocks of space {space} differ in size"
                    );
                    last.end += 1;
                }
                _ => {
                    ensure!(space == n_spaces, "word spaces must count up from 0, got {space}");
                    spaces.push(blocks.len()..blocks.len() + 1);
                }
            }
            blocks.push(block);
        }
        Ok(Blocks { blocks, spaces, n_channels, bigrams })
    }

    /// The blocks of one word space.
    pub fn space(&self, space: usize) -> &[Block] {
        &self.blocks[self.spaces[space].clone()]
    }

    /// Every word of the space, bigrams included, is below this.
    pub fn space_size(&self, space: usize) -> u64 {
        let n_words = self.space(space)[0].n_words as u64;
        if self.bigrams { n_words * (n_words + 1) } else { n_words }
    }

    pub fn accept(&self, batch: &Batch) -> Result<()> {
        ensure!(
            batch.n_channels == self.n_channels,
            "expected {} channels, got {}",
            self.n_channels,
            batch.n_channels
        );
        Ok(())
    }
}
