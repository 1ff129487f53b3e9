//! Sparse rows at four bytes a count, for the paper preset's passes over many cases.
//!
//! An entry holds the step from the previous feature in its high half and the count in its low
//! half. A longer step or a larger count takes several entries.

use fearless_simd::{f32x8, i32x8, prelude::*};
use prefetch_index::prefetch_index;

use crate::model::vocabulary::Row;
use crate::run::error::{Result, ensure};
use crate::run::lanes::{Level, vectorised};

/// Columns in one vector. A product takes one or two vectors' worth, and callers pad to that.
pub const STEP: usize = 8;
const HALF: u32 = 0xffff;
/// Weights of more bytes than this are taken to lie outside the cache.
const CACHED: usize = 1 << 22;
/// Those are asked for this many entries before they are needed.
const AHEAD: usize = 32;

/// One row of the columns that a product takes at once.
pub type Strip<const N: usize> = [[f32; STEP]; N];

pub fn pack(row: &Row) -> Vec<u32> {
    let (mut entries, mut previous) = (Vec::with_capacity(row.len()), 0);
    for &(feature, value) in row {
        let (mut step, mut units) = (feature - previous, value as u32);
        if step | units > HALF {
            (step, units) = shorten(step, units, &mut entries);
        }
        entries.push(step << 16 | units);
        previous = feature;
    }
    entries
}

/// Adds entries until what is left of the step and the units fits in one.
#[cold]
fn shorten(mut step: u32, mut units: u32, entries: &mut Vec<u32>) -> (u32, u32) {
    while step > HALF {
        entries.push(HALF << 16);
        step -= HALF;
    }
    while units > HALF {
        entries.push(step << 16 | HALF);
        (step, units) = (0, units - HALF);
    }
    (step, units)
}

/// Packed rows, end to end. Row `i` is `entries[bounds[i]..bounds[i + 1]]`.
pub struct Packed<'a> {
    entries: &'a [u32],
    bounds: &'a [i64],
}

/// Moves on to the entry's feature, and returns its units in every lane.
#[inline(always)]
fn advance<S: Simd>(simd: S, feature: &mut usize, entry: &u32) -> f32x8<S> {
    *feature += (*entry >> 16) as usize;
    (i32x8::splat(simd, *entry as i32) & HALF as i32).to_float()
}

/// One case's features. Its products give None if it reaches past the weights.
#[derive(Clone, Copy)]
pub struct PackedRow<'a> {
    entries: &'a [u32],
}

/// Runs ahead of a product, and has the weights that it will need brought into the cache.
struct Scout<'a> {
    entries: std::slice::Iter<'a, u32>,
    feature: usize,
}

impl<'a> Scout<'a> {
    #[inline(always)]
    fn new<T>(row: PackedRow<'a>, weights: &[T]) -> Self {
        let entries = if size_of_val(weights) > CACHED { row.entries } else { &[] };
        let mut scout = Scout { entries: entries.iter(), feature: 0 };
        (0..AHEAD).for_each(|_| scout.advance(weights));
        scout
    }

    #[inline(always)]
    fn advance<T>(&mut self, weights: &[T]) {
        if let Some(entry) = self.entries.next() {
            self.feature += (entry >> 16) as usize;
            prefetch_index(weights, self.feature);
        }
    }
}

impl PackedRow<'_> {
    /// Each entry's feature, what earlier entries gave that feature, and what this one adds.
    fn values(self) -> impl Iterator<Item = (usize, f32, f32)> {
        let (mut feature, mut so_far) = (0, 0.0);
        self.entries.iter().map(move |entry| {
            let (step, value) = (entry >> 16, (entry & HALF) as f32);
            let before = if step == 0 { so_far } else { 0.0 };
            feature += step as usize;
            so_far = before + value;
            (feature, before, value)
        })
    }

    /// The row times the weights, or None if the row reaches past them.
    pub fn times<const N: usize>(self, weights: &[Strip<N>], level: Level) -> Option<Strip<N>> {
        vectorised!(level, simd => {
            // Two sets of sums, so that each addition need not wait for the one before.
            let (mut feature, mut sums) = (0, [[f32x8::splat(simd, 0.0); N]; 2]);
            let mut scout = Scout::new(self, weights);
            let (pairs, rest) = self.entries.as_chunks::<2>();
            for pair in pairs.iter().chain(rest.first().map(|&last| [last, 0]).as_ref()) {
                for (sums, entry) in sums.iter_mut().zip(pair) {
                    scout.advance(weights);
                    let value = advance(simd, &mut feature, entry);
                    for (sum, weights) in sums.iter_mut().zip(weights.get(feature)?) {
                        *sum += f32x8::load_array_ref(simd, weights) * value;
                    }
                }
            }
            let mut out = [[0.0; STEP]; N];
            for (i, out) in out.iter_mut().enumerate() {
                (sums[0][i] + sums[1][i]).store_array(out);
            }
            Some(out)
        })
    }

    /// Adds the row times each of the `factors` to that column of `out`.
    pub fn add_to<const N: usize>(
        self,
        out: &mut [Strip<N>],
        factors: &Strip<N>,
        level: Level,
    ) -> Option<()> {
        vectorised!(level, simd => {
            let (mut feature, mut vectors) = (0, [f32x8::splat(simd, 0.0); N]);
            for (vector, factors) in vectors.iter_mut().zip(factors) {
                *vector = f32x8::load_array_ref(simd, factors);
            }
            let mut scout = Scout::new(self, out);
            for entry in self.entries {
                scout.advance(out);
                let value = advance(simd, &mut feature, entry);
                for (sums, factor) in out.get_mut(feature)?.iter_mut().zip(vectors) {
                    (f32x8::load_array_ref(simd, sums) + factor * value).store_array(sums);
                }
            }
            Some(())
        })
    }
}

impl<'a> Packed<'a> {
    pub fn new(entries: &'a [u32], bounds: &'a [i64]) -> Result<Self> {
        ensure!(
            bounds.first() == Some(&0)
                && bounds.is_sorted()
                && bounds.last() == Some(&(entries.len() as i64)),
            "row bounds must rise from 0 to the {} entries",
            entries.len()
        );
        Ok(Packed { entries, bounds })
    }

    pub fn n_rows(&self) -> usize {
        self.bounds.len() - 1
    }

    pub fn row(&self, i: usize) -> PackedRow<'a> {
        let entries = &self.entries[self.bounds[i] as usize..self.bounds[i + 1] as usize];
        PackedRow { entries }
    }

    fn rows(&self) -> impl Iterator<Item = PackedRow<'a>> {
        (0..self.n_rows()).map(|i| self.row(i))
    }

    /// Rows times `weights`, `(features, N * STEP)`.
    pub fn multiply<const N: usize>(&self, weights: &[f32], level: Level) -> Result<Vec<f32>> {
        let weights = weights.as_chunks::<STEP>().0.as_chunks::<N>().0;
        let products: Vec<_> = self.rows().map_while(|row| row.times(weights, level)).collect();
        ensure!(products.len() == self.n_rows(), "a row reaches past {} features", weights.len());
        Ok(products.into_flattened().into_flattened())
    }

    /// For each row: its product with `means`, and its product with itself.
    pub fn products(&self, means: &[f32]) -> Result<Vec<[f64; 2]>> {
        let of_row = |row: PackedRow| {
            let (mut with_means, mut with_itself) = (0.0, 0.0);
            for (feature, before, value) in row.values() {
                ensure!(feature < means.len(), "a row reaches past {} features", means.len());
                let (before, value) = (f64::from(before), f64::from(value));
                with_means += value * f64::from(means[feature]);
                with_itself += value * (value + 2.0 * before);
            }
            Ok([with_means, with_itself])
        };
        self.rows().map(of_row).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_steps_and_large_counts_survive() {
        let entries = pack(&vec![(0, 2.0), (140_000, 70_000.0), (140_001, 1.0)]);
        let bounds = [0, entries.len() as i64];
        let packed = Packed::new(&entries, &bounds).unwrap();
        let weights: Vec<_> = (0..140_002).flat_map(|j| [(j % 7 + 1) as f32; STEP]).collect();
        for level in Level::available() {
            assert_eq!(packed.multiply::<1>(&weights, level).unwrap(), [70_004.0; STEP]);
            assert!(packed.multiply::<2>(&weights, level).is_err());
            let mut out = vec![[[0.0; STEP]; 2]; 140_002];
            packed.row(0).add_to(&mut out, &[[2.0; STEP]; 2], level).unwrap();
            assert_eq!(
                [out[0][0][3], out[65_535][0][3], out[140_000][1][3]],
                [4.0, 0.0, 140_000.0]
            );
        }
        let products = packed.products(&vec![0.5; 140_002]).unwrap();
        assert_eq!(products, [[35_001.5, 4.9e9 + 5.0]]);
    }
}
