//! Dense features times a few columns.

use fearless_simd::{f32x16, prelude::*};
use prefetch_index::prefetch_index;

use crate::algebra::inner_loop::add_weighed;
use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, Level, vectorised};
use crate::words::dense::{Dense, WHOLE, by_case, widened};

/// Tiles whose cases are added before a word's sums leave the registers.
const TILES: usize = 8;

/// `(cases, width)`: the features times `weights`, `(words, width)`.
pub fn multiply(features: Dense, weights: &[f32], width: usize, level: Level) -> Result<Vec<f32>> {
    ensure!(
        width > 0 && weights.len() == features.n_words * width,
        "expected {width} weights for each of {} words",
        features.n_words
    );
    let mut sums = vec![Lanes::default(); features.n_tiles * width];
    vectorised!(level, simd => {
        for (tile, sums) in features.tiles().zip(sums.chunks_mut(width)) {
            add_weighed(simd, tile, weights, sums, #[inline(always)] |row| widened(simd, row));
        }
    });
    let of_slot = |&slot: &i64| {
        let of_tile = &sums[slot as usize / LANES * width..][..width];
        of_tile.iter().map(move |sum| sum.0[slot as usize % LANES] / WHOLE)
    };
    Ok(features.slots.iter().flat_map(of_slot).collect())
}

/// Fills `out`, `(words, width)`, with the transposed features times `factors`, `(cases, width)`.
pub fn multiply_transposed(
    features: Dense,
    (factors, width): (&[f32], usize),
    out: &mut [f32],
    level: Level,
) -> Result<()> {
    let (factors, words) =
        (BySlot::new(features, factors, width)?, Vec::from_iter(0..features.n_words as i64));
    ensure!(out.len() == features.n_words * width, "expected room for each word");
    vectorised!(level, simd => {
        factors.totals(simd, &words, #[inline(always)] |_, x| x, |_| WHOLE.powi(-1), out)
    });
    Ok(())
}

/// A few factors for each slot of some features.
pub struct BySlot<'a> {
    features: Dense<'a>,
    factors: Vec<f32>,
    width: usize,
}

impl<'a> BySlot<'a> {
    /// From `(cases, width)`.
    pub fn new(features: Dense<'a>, of_cases: &[f32], width: usize) -> Result<Self> {
        ensure!(
            width > 0 && of_cases.len() == features.slots.len() * width,
            "expected {width} factors for each case"
        );
        let mut factors = vec![0.0; features.n_tiles * LANES * width];
        for (&slot, of_case) in features.slots.iter().zip(of_cases.chunks(width)) {
            let slots = &mut factors[slot as usize * width..];
            slots.iter_mut().zip(of_case).for_each(|(sum, factor)| *sum += factor);
        }
        Ok(BySlot { features, factors, width })
    }

    /// Fills `out`, `(words, width)`, with each word's `unit` times its total over the cases.
    ///
    /// The words take the lanes. `part(i, shares)` gives the terms of the `i`th [`LANES`] of them.
    #[inline(always)]
    pub fn totals<S: Simd>(
        &self,
        simd: S,
        words: &[i64],
        part: impl Fn(usize, f32x16<S>) -> f32x16<S>,
        unit: impl Fn(usize) -> f32,
        out: &mut [f32],
    ) {
        let (width, tiles) = (self.width, Vec::from_iter(self.features.tiles()));
        let mut sums = vec![Lanes::default(); words.len().div_ceil(LANES) * width];
        let (mut turned, mut terms) =
            ([[0; LANES]; LANES], [[Lanes::<f32>::default(); LANES]; TILES]);
        for (tiles, factors) in tiles.chunks(TILES).zip(self.factors.chunks(TILES * LANES * width))
        {
            for (i, (indices, sums)) in words.chunks(LANES).zip(sums.chunks_mut(width)).enumerate()
            {
                let indices: [usize; LANES] =
                    std::array::from_fn(|k| indices[k.min(indices.len() - 1)] as usize);
                let later = words.get((i + 1) * LANES..).unwrap_or_default();
                for (tile, terms) in tiles.iter().zip(&mut terms) {
                    later.iter().take(LANES).for_each(|&word| prefetch_index(tile, word as usize));
                    by_case(
                        simd,
                        #[inline(always)]
                        |k| &tile[indices[k]],
                        &mut turned,
                    );
                    for (term, shares) in terms.iter_mut().zip(&turned) {
                        term.store(part(i, widened(simd, shares)));
                    }
                }
                let cases = terms[..tiles.len()].as_flattened();
                add_weighed(
                    simd,
                    cases,
                    factors,
                    sums,
                    #[inline(always)]
                    |term| term.load(simd),
                );
            }
        }
        for (word, row) in out.chunks_mut(width).enumerate() {
            let unit = unit(word);
            for (slot, sum) in row.iter_mut().zip(&sums[word / LANES * width..]) {
                *slot = sum.0[word % LANES] * unit;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, shares};

    #[test]
    fn products_are_those_of_the_matrix() {
        let (n_words, slots) = (277, Vec::from_iter((0..70).map(|i| i * 7 % 160)));
        let share = |word: usize, slot: usize| (word * slot % 6) as f32 / 5.0;
        let shares = shares(10, n_words, share);
        let features = Dense::new(&shares, n_words, &slots).unwrap();
        let x = |case: usize, word| f64::from(share(word, slots[case] as usize));
        let narrow = |values: &[f64]| Vec::from_iter(values.iter().map(|&x| x as f32));
        for (level, width) in
            Level::available().into_iter().flat_map(|l| (1..=7).map(move |w| (l, w)))
        {
            let (weights, factors) = (noise(n_words * width, 1), noise(slots.len() * width, 2));
            for (i, got) in
                multiply(features, &narrow(&weights), width, level).unwrap().into_iter().enumerate()
            {
                let terms = (0..n_words).map(|j| x(i / width, j) * weights[j * width + i % width]);
                assert!((f64::from(got) - terms.sum::<f64>()).abs() < 1e-4);
            }
            let mut out = vec![f32::NAN; n_words * width];
            multiply_transposed(features, (&narrow(&factors), width), &mut out, level).unwrap();
            for (i, got) in out.into_iter().enumerate() {
                let terms = (0..slots.len())
                    .map(|case| x(case, i / width) * factors[case * width + i % width]);
                assert!((f64::from(got) - terms.sum::<f64>()).abs() < 1e-4);
            }
            assert!(multiply(features, &narrow(&weights[1..]), width, level).is_err());
        }
    }
}
