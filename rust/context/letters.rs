//! Choosing a word's letters: each is the best of some random statistics, on a sample of the rows.
//!
//! Several candidates are judged in one pass over the judges, spelling by spelling. So their
//! histograms stay in the first cache, and no addition waits for the one before it.

use fearless_simd::{f32x8, prelude::*};
use prefetch_index::prefetch_index;

use super::words::EDGES;
use crate::run::lanes::Lanes;

pub const BINS: usize = EDGES + 1;
/// The candidates that are judged together.
pub const TOGETHER: usize = 12;
/// The bytes that are fetched together.
const LINE: usize = 64;

/// The rows that judge one word, and how far it has been spelled.
#[derive(Default)]
pub struct Jury {
    pub rows: Vec<u32>,
    /// By group of classes, and then by judge: the loss's slopes, and then its curvatures.
    pub derivatives: Vec<Lanes>,
    /// The judges in order of their spellings, and where each spelling's end.
    order: Vec<u32>,
    ends: Vec<usize>,
    /// Each judge's bin in the statistic of each candidate.
    bins: Vec<[u8; TOGETHER]>,
    spare: Vec<u32>,
}

impl Jury {
    /// Begins a word, once `rows` and `derivatives` have been set.
    pub fn begin(&mut self) {
        self.order.clear();
        self.order.extend(0..self.rows.len() as u32);
        self.ends = vec![self.rows.len()];
        self.bins.resize(self.rows.len(), [0; TOGETHER]);
    }

    /// For each candidate's column of bins and each edge, twice the fall in loss that its letter would bring.
    ///
    /// Meanwhile the `next` candidates' columns are fetched, since all columns do not fit the cache.
    #[inline(always)]
    pub fn gains<S: Simd>(
        &mut self,
        simd: S,
        [columns, next]: [[&[u8]; TOGETHER]; 2],
        ridge: f32,
    ) -> [[f32; EDGES]; TOGETHER] {
        for (first, columns) in (0..).step_by(4).zip(columns.as_chunks::<4>().0) {
            // With one length, one check of a row serves all four.
            let [a, b, c, d] = columns.map(|own| &own[..columns[0].len()]);
            for (bins, &row) in self.bins.iter_mut().zip(&self.rows) {
                let row = row as usize;
                bins[first..first + 4].copy_from_slice(&[a[row], b[row], c[row], d[row]]);
            }
        }
        let mut gains = [[f32x8::splat(simd, 0.0); EDGES]; TOGETHER];
        let mut histograms = [[Lanes::<f32>::default(); BINS]; TOGETHER];
        let (mut column, mut row) = (0, 0);
        for derivatives in self.derivatives.chunks_exact(self.bins.len()) {
            let mut start = 0;
            for &end in &self.ends {
                for &judge in &self.order[start..end] {
                    prefetch_index(next[column % TOGETHER], row.min(next[0].len() - 1));
                    (column, row) =
                        if column + 1 < TOGETHER { (column + 1, row) } else { (0, row + LINE) };
                    let addend = derivatives[judge as usize].load(simd);
                    for (cells, &bin) in histograms.iter_mut().zip(&self.bins[judge as usize]) {
                        let cell = &mut cells[bin as usize % BINS];
                        cell.store(cell.load(simd) + addend);
                    }
                }
                if std::mem::replace(&mut start, end) < end {
                    for (cells, gains) in histograms.iter_mut().zip(&mut gains) {
                        add_gains(simd, cells, gains, ridge);
                    }
                }
            }
        }
        let mut totals = [[0.0; EDGES]; TOGETHER];
        for (slot, gain) in totals.as_flattened_mut().iter_mut().zip(gains.as_flattened()) {
            *slot = total(*gain);
        }
        totals
    }

    /// Adds the letter that says whether a row's bin in this column is above the `edge`.
    #[inline(always)]
    pub fn add_letter(&mut self, column: &[u8], edge: u8) {
        let (mut start, mut ends) = (0, Vec::with_capacity(2 * self.ends.len()));
        self.spare.resize(self.order.len(), 0);
        for &end in &self.ends {
            let (mut n_below, mut n_above) = (start, 0);
            for i in start..end {
                let judge = self.order[i];
                let is_above = column[self.rows[judge as usize] as usize] > edge;
                (self.order[n_below], self.spare[n_above]) = (judge, judge);
                (n_below, n_above) =
                    (n_below + usize::from(!is_above), n_above + usize::from(is_above));
            }
            self.order[n_below..end].copy_from_slice(&self.spare[..n_above]);
            ends.extend([n_below, end]);
            start = end;
        }
        self.ends = ends;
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
    for (gain, below) in gains.iter_mut().zip(&*cells) {
        for side in [below.load(simd), all - below.load(simd)] {
            let (slopes, bends) = side.split();
            *gain += slopes * slopes / (bends + ridge);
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
