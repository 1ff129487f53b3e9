//! Sparse rows at four bytes a value, for the solver that passes over many cases.
//!
//! An entry holds the step from the previous feature in its high half and the value, in units,
//! in its low half. A longer step or a larger value takes several entries.

use fearless_simd::{f32x8, i32x8, prelude::*};

use crate::algebra::statistics::{Sums, check_classes};
use crate::model::vocabulary::Row;
use crate::run::error::{Result, ensure};
use crate::run::lanes::{Level, vectorised};

/// Columns of a matrix that are multiplied at once. Callers pad to a multiple of this.
pub const STEP: usize = 8;
const HALF: u32 = 0xffff;

/// The value of one unit: root shares lie in 0..=1, and counts are whole.
pub fn unit(root_shares: bool) -> f32 {
    if root_shares { 1.0 / HALF as f32 } else { 1.0 }
}

pub fn pack(row: &Row, unit: f32) -> Vec<u32> {
    let (mut entries, mut previous) = (Vec::with_capacity(row.len()), 0);
    for &(feature, value) in row {
        let (mut step, mut units) = (feature - previous, (value / unit + 0.5) as u32);
        while step > HALF {
            entries.push(HALF << 16);
            step -= HALF;
        }
        while units > HALF {
            entries.push(step << 16 | HALF);
            (step, units) = (0, units - HALF);
        }
        entries.push(step << 16 | units);
        previous = feature;
    }
    entries
}

/// Packed rows, end to end. Row `i` is `entries[bounds[i]..bounds[i + 1]]`.
pub struct Packed<'a> {
    entries: &'a [u32],
    bounds: &'a [i64],
    unit: f32,
}

/// Moves on to the entry's feature, and returns its units in every lane.
#[inline(always)]
fn advance<S: Simd>(simd: S, feature: &mut usize, entry: &u32) -> f32x8<S> {
    *feature += (*entry >> 16) as usize;
    (i32x8::splat(simd, *entry as i32) & HALF as i32).to_float()
}

impl<'a> Packed<'a> {
    pub fn new(entries: &'a [u32], bounds: &'a [i64], unit: f32) -> Result<Self> {
        ensure!(
            bounds.first() == Some(&0)
                && bounds.is_sorted()
                && bounds.last() == Some(&(entries.len() as i64)),
            "row bounds must rise from 0 to the {} entries",
            entries.len()
        );
        Ok(Packed { entries, bounds, unit })
    }

    pub fn n_rows(&self) -> usize {
        self.bounds.len() - 1
    }

    fn rows(&self) -> impl Iterator<Item = &[u32]> {
        self.bounds.windows(2).map(|pair| &self.entries[pair[0] as usize..pair[1] as usize])
    }

    /// Rows times `weights`, `(features, STEP)`.
    pub fn multiply(&self, weights: &[[f32; STEP]], level: Level) -> Result<Vec<[f32; STEP]>> {
        let product = |row: &[u32]| {
            vectorised!(level, simd => {
                // Two sums, so that each addition need not wait for the one before.
                let (mut feature, mut sums) = (0, [f32x8::splat(simd, 0.0); 2]);
                let (pairs, rest) = row.as_chunks::<2>();
                for pair in pairs {
                    for (sum, entry) in sums.iter_mut().zip(pair) {
                        let value = advance(simd, &mut feature, entry);
                        *sum += f32x8::load_array_ref(simd, weights.get(feature)?) * value;
                    }
                }
                for entry in rest {
                    let value = advance(simd, &mut feature, entry);
                    sums[0] += f32x8::load_array_ref(simd, weights.get(feature)?) * value;
                }
                Some(((sums[0] + sums[1]) * self.unit).to_array())
            })
        };
        let products: Vec<_> = self.rows().map_while(product).collect();
        ensure!(products.len() == self.n_rows(), "a row reaches past {} features", weights.len());
        Ok(products)
    }

    /// Adds the transposed rows times `factors`, `(rows, STEP)`, to `out`, `(features, STEP)`.
    pub fn multiply_transposed(
        &self,
        factors: &[[f32; STEP]],
        out: &mut [[f32; STEP]],
        level: Level,
    ) -> Result<()> {
        ensure!(factors.len() == self.n_rows(), "expected factors for {} rows", self.n_rows());
        for (row, factors) in self.rows().zip(factors) {
            let inside = vectorised!(level, simd => {
                let (mut feature, factors) = (0, f32x8::load_array_ref(simd, factors) * self.unit);
                for entry in row {
                    let value = advance(simd, &mut feature, entry);
                    let sums = out.get_mut(feature)?;
                    (f32x8::load_array_ref(simd, sums) + factors * value).store_array(sums);
                }
                Some(())
            });
            ensure!(inside.is_some(), "a row reaches past {} features", out.len());
        }
        Ok(())
    }

    /// Sums the rows by class. Each counts for `counts` cases.
    pub fn sums(
        &self,
        width: usize,
        classes: &[i64],
        counts: &[f32],
        n_classes: usize,
    ) -> Result<Sums> {
        check_classes(classes, self.n_rows(), n_classes)?;
        let mut sums = Sums::zeros(n_classes, width);
        for ((row, &count), &class) in
            self.rows().zip(counts).zip(classes).filter(|(_, class)| **class >= 0)
        {
            let mut feature = 0;
            for entries in row.chunk_by(|_, next| next >> 16 == 0) {
                feature += (entries[0] >> 16) as usize;
                let value =
                    entries.iter().map(|entry| (entry & HALF) as f32).sum::<f32>() * self.unit;
                ensure!(feature < width, "a row reaches past {width} features");
                sums.presence[class as usize * width + feature] += count * f32::from(value > 0.0);
                sums.totals[class as usize * width + feature] += count * value;
                sums.squares[feature] += count * value * value;
            }
        }
        Ok(sums)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_steps_and_large_counts_survive() {
        let entries = pack(&vec![(0, 2.0), (140_000, 70_000.0), (140_001, 1.0)], 1.0);
        let bounds = [0, entries.len() as i64];
        let packed = Packed::new(&entries, &bounds, 1.0).unwrap();
        let weights: Vec<_> = (0..140_002).map(|j| [(j % 7 + 1) as f32; STEP]).collect();
        for level in Level::available() {
            assert_eq!(packed.multiply(&weights, level).unwrap(), [[70_004.0; STEP]]);
            assert!(packed.multiply(&weights[..9], level).is_err());
            let mut out = vec![[0.0; STEP]; 140_002];
            packed.multiply_transposed(&[[2.0; STEP]], &mut out, level).unwrap();
            assert_eq!([out[0][3], out[65_535][3], out[140_000][3]], [4.0, 0.0, 140_000.0]);
        }
        let sums = packed.sums(140_002, &[0], &[1.0], 1).unwrap();
        assert_eq!((sums.presence.iter().sum::<f32>(), sums.squares[140_000]), (3.0, 4.9e9));
    }
}
