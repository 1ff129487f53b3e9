//! Choosing a word's letters: each is the best of some random statistics, on a sample of the rows.
//!
//! The judges come in panels, so only a few cache lines of each candidate's bins are read.

use fearless_simd::{f32x8, prelude::*};
use prefetch_index::prefetch_index;

use super::words::{EDGES, LETTERS};
use crate::run::lanes::Lanes;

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

/// The rows that judge one word, and how far it has been spelled.
pub struct Jury {
    pub panels: Vec<usize>,
    /// By group of classes, and then by panel: the loss's slopes, and then its curvatures.
    pub derivatives: Vec<[Lanes; PANEL]>,
    /// Each judge's first cell, which is that of its spelling.
    starts: Vec<[u16; PANEL]>,
    n_spellings: usize,
    /// With the spare cells, the candidates' first cells do not compete for a place in the cache.
    histograms: Box<[[Lanes; CELLS + BINS]; TOGETHER]>,
}

impl Jury {
    pub fn new(n_panels: usize, n_groups: usize) -> Self {
        Jury {
            panels: vec![0; n_panels],
            derivatives: vec![[Lanes::default(); PANEL]; n_groups * n_panels],
            starts: vec![[0; PANEL]; n_panels],
            n_spellings: 1,
            histograms: Box::new([[Lanes::default(); CELLS + BINS]; TOGETHER]),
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
        [columns, next]: [[&[Bins]; TOGETHER]; 2],
        ridge: f32,
    ) -> [[f32; EDGES]; TOGETHER] {
        let mut gains = [[f32x8::splat(simd, 0.0); EDGES]; TOGETHER];
        let histograms = &mut *self.histograms;
        for derivatives in self.derivatives.chunks_exact(self.panels.len()) {
            for ((&panel, starts), addends) in self.panels.iter().zip(&self.starts).zip(derivatives)
            {
                let mut cells = [*starts; TOGETHER];
                for ((cells, column), next) in cells.iter_mut().zip(columns).zip(next) {
                    prefetch_index(next, panel);
                    for (cell, &bin) in cells.iter_mut().zip(&column[panel].0) {
                        *cell += u16::from(bin);
                    }
                }
                for (judge, addend) in addends.iter().enumerate() {
                    let addend = addend.load(simd);
                    for (histogram, cells) in histograms.iter_mut().zip(&cells) {
                        let cell = &mut histogram[cells[judge] as usize % CELLS];
                        cell.store(cell.load(simd) + addend);
                    }
                }
            }
            for (histogram, gains) in histograms.iter_mut().zip(&mut gains) {
                for cells in &mut histogram.as_chunks_mut().0[..self.n_spellings] {
                    add_gains(simd, cells, gains, ridge);
                }
            }
        }
        let mut totals = [[0.0; EDGES]; TOGETHER];
        for (slot, gain) in totals.as_flattened_mut().iter_mut().zip(gains.as_flattened()) {
            *slot = total(*gain);
        }
        totals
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
fn add_gains<S: Simd>(
    simd: S,
    cells: &mut [Lanes; BINS],
    gains: &mut [f32x8<S>; EDGES],
    ridge: f32,
) {
    let mut all = cells[0].load(simd);
    for cell in &mut cells[1..] {
        all += cell.load(simd);
        cell.store(all);
    }
    if !all.simd_eq(0.0).all_true() {
        for (gain, below) in gains.iter_mut().zip(&*cells) {
            let ((a, b), (c, d)) = (below.load(simd).split(), (all - below.load(simd)).split());
            let (b, d) = (b + ridge, d + ridge);
            *gain += (a * a * d + c * c * b) / (b * d);
        }
    }
    *cells = [Lanes::default(); BINS];
}

/// The sum of the lanes, in the same order at every vector level.
#[inline(always)]
pub fn total<S: Simd>(lanes: f32x8<S>) -> f32 {
    let (low, high) = lanes.split();
    let [a, b, c, d] = (low + high).to_array();
    (a + c) + (b + d)
}
