//! Choosing a word's letters: each is the best of some random statistics, on a sample of the rows.
//!
//! The judges come in panels, so only a few cache lines of each candidate's bins are read.

use fearless_simd::{f32x4, f32x8, f32x16, prelude::*};
use prefetch_index::prefetch_index;

use super::GROUP;
use super::words::{EDGES, LETTERS};
use crate::run::lanes::{LANES, Lanes};

pub const BINS: usize = EDGES + 1;
/// The candidates that are judged in one pass, so that no addition waits for the one before it.
pub const TOGETHER: usize = 3;
/// The rows that become judges together, since their bins share a cache line.
pub const PANEL: usize = 64;
/// A cell for each bin and each spelling that a word can have before its last letter.
const CELLS: usize = BINS << (LETTERS - 1);

/// One statistic's bins in a panel of rows.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Bins(pub [u8; PANEL]);

/// With the spare cells, the candidates' first cells do not compete for a place in the cache.
#[repr(align(64))]
struct Histograms([[f32; (CELLS + BINS) * LANES]; TOGETHER]);

/// The rows that judge one word, and how far it has been spelled.
pub struct Jury {
    pub panels: Vec<usize>,
    /// By group of classes, and then by panel: the loss's slopes, and then its curvatures.
    pub derivatives: Vec<[Lanes; PANEL]>,
    /// Each judge's first cell, which is that of its spelling.
    starts: Vec<[u16; PANEL]>,
    n_spellings: usize,
    n_classes: usize,
    histograms: Box<Histograms>,
}

impl Jury {
    pub fn new(n_panels: usize, n_classes: usize) -> Self {
        Jury {
            panels: vec![0; n_panels],
            derivatives: vec![[Lanes::default(); PANEL]; n_classes.div_ceil(GROUP) * n_panels],
            starts: vec![[0; PANEL]; n_panels],
            n_spellings: 1,
            n_classes,
            histograms: Box::new(Histograms([[0.0; (CELLS + BINS) * LANES]; TOGETHER])),
        }
    }

    /// Begins a word, once `panels` and `derivatives` have been set.
    pub fn begin(&mut self) {
        self.starts.fill([0; PANEL]);
        self.n_spellings = 1;
    }

    /// For each candidate's bins and each edge, twice the fall in loss that its letter would bring.
    ///
    /// Meanwhile the `next` candidates' bins are fetched, since all bins do not fit the cache.
    #[inline(always)]
    pub fn gains<S: Simd>(
        &mut self,
        simd: S,
        columns: [[&[Bins]; TOGETHER]; 2],
        ridge: f32,
    ) -> [[f32; EDGES]; TOGETHER] {
        let mut gains = [[f32x8::splat(simd, 0.0); EDGES]; TOGETHER];
        for group in 0..self.n_classes.div_ceil(GROUP) {
            match self.n_classes - group * GROUP <= GROUP / 2 {
                true => self.judge::<S, GROUP>(simd, group, columns, ridge, &mut gains),
                false => self.judge::<S, LANES>(simd, group, columns, ridge, &mut gains),
            }
        }
        let mut totals = [[0.0; EDGES]; TOGETHER];
        for (slot, gain) in totals.as_flattened_mut().iter_mut().zip(gains.as_flattened()) {
            *slot = total(*gain);
        }
        totals
    }

    /// Adds the gains for one group of classes. Half a group fits cells of half the width `W`.
    #[inline(always)]
    fn judge<S: Simd, const W: usize>(
        &mut self,
        simd: S,
        group: usize,
        [columns, next]: [[&[Bins]; TOGETHER]; 2],
        ridge: f32,
        gains: &mut [[f32x8<S>; EDGES]; TOGETHER],
    ) {
        let Histograms(histograms) = &mut *self.histograms;
        let derivatives = &self.derivatives[group * self.panels.len()..];
        for ((&panel, starts), addends) in self.panels.iter().zip(&self.starts).zip(derivatives) {
            let mut cells = [*starts; TOGETHER];
            for ((cells, column), next) in cells.iter_mut().zip(columns).zip(next) {
                prefetch_index(next, panel);
                for (cell, &bin) in cells.iter_mut().zip(&column[panel].0) {
                    *cell += u16::from(bin);
                }
            }
            for (judge, addend) in addends.iter().enumerate() {
                let whole = addend.load(simd);
                let half = whole.split().0.split().0.combine(whole.split().1.split().0);
                for (histogram, cells) in histograms.iter_mut().zip(&cells) {
                    let cell = &mut histogram.as_chunks_mut::<W>().0[cells[judge] as usize % CELLS];
                    match W {
                        LANES => (f32x16::from_slice(simd, cell) + whole).store_slice(cell),
                        _ => (f32x8::from_slice(simd, cell) + half).store_slice(cell),
                    }
                }
            }
        }
        for (histogram, gains) in histograms.iter_mut().zip(gains) {
            let cells = histogram.as_chunks_mut::<W>().0;
            for cells in &mut cells.as_chunks_mut().0[..self.n_spellings] {
                add_gains(simd, cells, gains, ridge);
            }
        }
    }

    /// Adds the letter that says whether a judge's bin in this column is above the `edge`.
    #[inline(always)]
    pub fn add_letter(&mut self, column: &[Bins], edge: u8) {
        for (starts, &panel) in self.starts.iter_mut().zip(&self.panels) {
            for (start, bin) in starts.iter_mut().zip(column[panel].0) {
                *start = 2 * *start + BINS as u16 * u16::from(bin > edge);
            }
        }
        self.n_spellings *= 2;
    }
}

/// Adds the gains of cutting one spelling's histogram at each edge, and clears the histogram.
#[inline(always)]
fn add_gains<S: Simd, const W: usize>(
    simd: S,
    cells: &mut [[f32; W]; BINS],
    gains: &mut [f32x8<S>; EDGES],
    ridge: f32,
) {
    let (mut sums, mut all) = ([f32x16::splat(simd, 0.0); BINS], f32x16::splat(simd, 0.0));
    for (sum, cell) in sums.iter_mut().zip(&*cells) {
        all += match W {
            LANES => f32x16::from_slice(simd, cell),
            _ => {
                let ((slopes, bends), none) =
                    (f32x8::from_slice(simd, cell).split(), f32x4::splat(simd, 0.0));
                slopes.combine(none).combine(bends.combine(none))
            }
        };
        *sum = all;
    }
    if !all.simd_eq(0.0).all_true() {
        for (gain, &below) in gains.iter_mut().zip(&sums) {
            let ((a, b), (c, d)) = (below.split(), (all - below).split());
            let (b, d) = (b + ridge, d + ridge);
            *gain += (a * a * d + c * c * b) / (b * d);
        }
    }
    *cells = [[0.0; W]; BINS];
}

/// The sum of the lanes, in the same order at every vector level.
#[inline(always)]
pub fn total<S: Simd>(lanes: f32x8<S>) -> f32 {
    let (low, high) = lanes.split();
    let [a, b, c, d] = (low + high).to_array();
    (a + c) + (b + d)
}
