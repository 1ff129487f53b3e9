//! Blocks: the ways in which windows become words.

use std::ops::Range;
use std::sync::Arc;

use crate::run::error::{Result, ensure};
use crate::run::lanes::Lanes;
use crate::words::fourier::Wave;
use crate::words::plans::Plans;
use crate::words::signals::Batch;
use crate::words::spectrum::{Spectrum, power_edge};
use crate::words::summaries::{self, Summary};
use crate::words::tiles::Tile;
use crate::words::views::View;

pub const MAX_WINDOW_LENGTH: usize = 1 << 16;
pub const MAX_WORDS: usize = 1 << 20;
/// A key is `space << KEY_BITS | word`. A bigram's word is `n_words * (1 + earlier) + later`.
pub const KEY_BITS: u32 = 42;
/// In place of a Fourier value: the letter says where in the case the window lies.
pub const PLACE: u32 = u32::MAX;
pub const MAX_FRAME_LENGTH: usize = 2048;

/// What a block makes of its signals.
#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    Words,
    Spectrum,
    /// These two are summaries: each symbol is a statistic of one whole signal.
    Intervals,
    Bands,
}

impl Family {
    pub fn numbered(number: usize) -> Result<Family> {
        ensure!(number < 4, "there is no family of blocks {number}");
        Ok([Family::Words, Family::Spectrum, Family::Intervals, Family::Bands][number])
    }

    pub fn is_summary(self) -> bool {
        matches!(self, Family::Intervals | Family::Bands)
    }
}

/// What a block of the default preset is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Plain,
    /// One letter is the window's place in the case.
    Timed,
    /// It reads channels in each case's own scale.
    Scaled,
    /// It reads mixes of channels.
    Mixed,
    /// Spectra of frames in their own scale, and in the channel's.
    Pitch,
    Loudness,
    /// A regressor's summaries.
    Intervals,
    Bands,
}

pub const KINDS: usize = Kind::Bands as usize + 1;

/// Blocks as flat arrays, unchecked.
#[derive(Clone, Copy)]
pub struct Layout<'a> {
    /// Mixes included.
    pub n_channels: usize,
    pub alphabet_size: usize,
    pub normalize_windows: bool,
    pub bigrams: bool,
    /// For each block: `[window length, padding, symbols, word space]`.
    pub blocks: &'a [[u32; 4]],
    /// For each block: `[family, step, is scaled]`.
    pub forms: &'a [[u32; 3]],
    /// For each symbol of each block in turn: `[signal, Fourier value]`.
    pub symbols: &'a [[u32; 2]],
    /// For each symbol, `alphabet_size - 1` bin edges.
    pub edges: &'a [f32],
}

pub struct Symbol {
    pub signal: usize,
    /// A Fourier value, [`PLACE`], in a spectrum a frequency, or in a summary a statistic.
    pub value: usize,
    /// None if there is nothing to slide, or no room to keep the plan.
    pub wave: Option<Arc<Wave>>,
}

impl Symbol {
    pub fn is_place(&self) -> bool {
        self.value == PLACE as usize
    }
}

/// Its windows start a run apart. An ordinary block reads a window as the means of its runs, and
/// spells one word of all its symbols. A spectrum reads every step, and each symbol is a word.
/// A summary has the whole signal as its one window, and a feature for each symbol.
pub struct Block {
    pub window_length: usize,
    /// Copies of the end values on each side.
    pub padding: usize,
    /// A scaled spectrum takes each frame in its own scale, not the case's.
    pub view: View,
    pub spectrum: Option<Arc<Spectrum>>,
    pub summary: Option<Summary>,
    pub normalize_windows: bool,
    pub symbols: Vec<Symbol>,
    pub n_words: usize,
    /// For each symbol in turn.
    edges: Vec<f32>,
    n_edges: usize,
    /// A spectrum's edges for squared amplitudes, ascending within each symbol.
    pub power_edges: Vec<f32>,
    /// Whether its words are few enough to be counted in bit planes, and all that is counted.
    pub is_small: bool,
}

impl Block {
    pub fn family(&self) -> Family {
        match (&self.summary, &self.spectrum) {
            (Some(Summary::Intervals), _) => Family::Intervals,
            (Some(Summary::Bands(_)), _) => Family::Bands,
            (None, Some(_)) => Family::Spectrum,
            (None, None) => Family::Words,
        }
    }

    /// Channels beyond the cases' own `n_channels` are mixes.
    pub fn kind(&self, n_channels: usize) -> Kind {
        let last = &self.symbols[self.symbols.len() - 1];
        match self.family() {
            Family::Intervals => Kind::Intervals,
            Family::Bands => Kind::Bands,
            Family::Spectrum if self.view.scaled => Kind::Pitch,
            Family::Spectrum => Kind::Loudness,
            Family::Words if last.signal / 2 >= n_channels => Kind::Mixed,
            Family::Words if self.view.scaled => Kind::Scaled,
            Family::Words if last.is_place() => Kind::Timed,
            Family::Words => Kind::Plain,
        }
    }

    /// Runs in a window.
    #[inline(always)]
    pub fn span(&self) -> usize {
        self.window_length >> self.view.step.trailing_zeros()
    }

    /// Runs of padding on each side.
    #[inline(always)]
    pub fn margin(&self) -> usize {
        self.padding >> self.view.step.trailing_zeros()
    }

    #[inline(always)]
    pub fn edges(&self, symbol: usize) -> &[f32] {
        &self.edges[symbol * self.n_edges..][..self.n_edges]
    }

    /// Words that one window gives.
    pub fn per_window(&self) -> usize {
        if self.spectrum.is_some() { self.symbols.len() } else { 1 }
    }

    /// Whether symbol `i` is a real part and the next one its imaginary part, which shares its sums.
    #[inline(always)]
    pub fn is_paired(&self, i: usize) -> bool {
        let symbol = &self.symbols[i];
        let is_partner =
            |next: &Symbol| (next.signal, next.value) == (symbol.signal, symbol.value + 1);
        symbol.value % 2 == 1
            && !symbol.is_place()
            && self.symbols.get(i + 1).is_some_and(is_partner)
    }

    /// Spectra with equal keys have the same frames.
    pub fn frames(&self) -> Option<[usize; 3]> {
        self.spectrum.as_ref().map(|_| [self.window_length, self.view.step, self.symbols[0].signal])
    }

    /// Windows in each lane. A block reaches as far as its shortest signal.
    #[inline(always)]
    pub fn windows(&self, tile: &Tile) -> Lanes<u32> {
        let mut lengths = tile.lengths(self.symbols[0].signal);
        if self.summary.is_some() {
            return lengths.map(|n| n.min(1));
        }
        for symbol in &self.symbols[self.per_window()..] {
            lengths = lengths.zip(tile.lengths(symbol.signal), u32::min);
        }
        for n in &mut lengths.0 {
            *n = self.windows_in(*n);
        }
        lengths
    }

    #[inline(always)]
    pub fn windows_in(&self, steps: u32) -> u32 {
        let runs = (steps + self.view.step as u32 - 1) >> self.view.step.trailing_zeros();
        let windows = (runs + 2 * self.margin() as u32 + 1).saturating_sub(self.span() as u32);
        if steps == 0 { 0 } else { windows }
    }

    /// A block without its symbols.
    fn new(row: [u32; 4], form: [u32; 3], layout: &Layout, plans: &mut Plans) -> Result<Block> {
        let [w, padding, size, _] = row.map(|x| x as usize);
        let [family, step, scaled] = form.map(|x| x as usize);
        let family = Family::numbered(family)?;
        let is_spectrum = family == Family::Spectrum;
        ensure!(
            (1..=MAX_WINDOW_LENGTH).contains(&w),
            "a window length must be 1 to {MAX_WINDOW_LENGTH}, got {w}"
        );
        ensure!(padding <= w / 2, "padding must be at most half of {w}, got {padding}");
        ensure!(
            step.is_power_of_two() && w % step == 0 && padding % step == 0,
            "a step must be a power of two that divides the window and its padding, got {step}"
        );
        ensure!(
            scaled <= 1 && !(layout.bigrams && form != [0, 1, 0]),
            "a block cannot have the form {form:?}"
        );
        let n_words = match family {
            Family::Words => layout.alphabet_size.saturating_pow(row[2]),
            Family::Spectrum => layout.alphabet_size * size,
            Family::Intervals | Family::Bands => size,
        };
        let summary = match family {
            Family::Intervals if size == summaries::OF_INTERVALS => Some(Summary::Intervals),
            Family::Bands if summaries::of_bands(w) == Some(size) => {
                Some(Summary::Bands(plans.bands(w)))
            }
            _ => None,
        };
        ensure!(
            !family.is_summary() || (summary.is_some() && (step, scaled, padding) == (1, 0, 0)),
            "a summary of {w} steps cannot have {size} statistics and the form {form:?}"
        );
        ensure!(
            (2..=MAX_WORDS).contains(&n_words),
            "a block must have 2 to {MAX_WORDS} words, got {n_words}"
        );
        ensure!(
            !is_spectrum || (w == 2 * size && w <= MAX_FRAME_LENGTH && padding == 0),
            "a spectrum must have two steps a symbol, at most {MAX_FRAME_LENGTH}, and no padding"
        );
        ensure!(
            !is_spectrum || w <= 8 * step,
            "frames of {w} steps must be more than {step} apart"
        );
        Ok(Block {
            window_length: w,
            padding,
            view: View { step, scaled: scaled == 1 },
            spectrum: if is_spectrum { Some(plans.spectrum(w)?) } else { None },
            summary,
            normalize_windows: layout.normalize_windows,
            symbols: Vec::with_capacity(size),
            n_words,
            edges: Vec::with_capacity(size * (layout.alphabet_size - 1)),
            n_edges: layout.alphabet_size - 1,
            power_edges: Vec::new(),
            is_small: (family, layout.alphabet_size) == (Family::Words, 4)
                && size <= 3
                && !(layout.normalize_windows || layout.bigrams),
        })
    }

    fn add(&mut self, signal: usize, value: usize, edges: &[f32], plans: &mut Plans) -> Result<()> {
        let mut symbol = Symbol { signal, value, wave: None };
        self.edges.extend_from_slice(edges);
        if self.summary.is_none() {
            // A letter is the number of edges below its value, and is found by bisecting them.
            self.edges[self.symbols.len() * edges.len()..].sort_unstable_by(f32::total_cmp);
        }
        ensure!(
            (self.spectrum.is_none() && self.summary.is_none())
                || (value == self.symbols.len() + 1
                    && self.symbols.iter().take(1).all(|s| s.signal == signal)),
            "a spectrum or a summary must have the symbols of one signal in order"
        );
        if self.spectrum.is_some() {
            let start = self.power_edges.len();
            self.power_edges.extend(edges.iter().copied().map(power_edge));
            self.power_edges[start..].sort_unstable_by(f32::total_cmp);
        } else if !symbol.is_place() && self.summary.is_none() {
            let span = self.span();
            ensure!(value < span, "a window of {span} steps has no Fourier value {value}");
            symbol.wave = plans.kept_wave(span, value);
        }
        self.symbols.push(symbol);
        Ok(())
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
        let Layout { n_channels, alphabet_size, bigrams, .. } = layout;
        ensure!(
            (2..=26).contains(&alphabet_size),
            "alphabet_size must be 2 to 26, got {alphabet_size}"
        );
        ensure!(
            layout.blocks.len() < 1 << (64 - KEY_BITS),
            "{} blocks are too many",
            layout.blocks.len()
        );
        ensure!(layout.forms.len() == layout.blocks.len(), "expected a form for each block");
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
        let mut plans = Plans::default();
        let (mut blocks, mut spaces): (Vec<Block>, Vec<Range<usize>>) = Default::default();
        for (&row, &form) in layout.blocks.iter().zip(layout.forms) {
            let mut block = Block::new(row, form, &layout, &mut plans)?;
            let (n_words, space) = (block.n_words, row[3] as usize);
            for (symbol, edges) in symbols.by_ref().take(row[2] as usize) {
                let [signal, value] = symbol.map(|x| x as usize);
                ensure!(
                    signal / 2 < n_channels,
                    "signal {signal} is outside {n_channels} channels"
                );
                block.add(signal, value, edges, &mut plans)?;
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

    /// Each block's unigrams, among those of all the blocks.
    pub fn word_ranges(&self) -> impl Iterator<Item = Range<usize>> {
        self.blocks.iter().scan(0, |end, block| {
            *end += block.n_words;
            Some(*end - block.n_words..*end)
        })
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

    /// Checks that the batch has these blocks' channels.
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
