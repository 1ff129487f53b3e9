//! The inner loop of a fit's products with floats: rows of [`LANES`] values, times a few columns.

use fearless_simd::{f32x16, prelude::*};

use crate::run::lanes::Lanes;

/// The most columns whose sums stay in registers.
const COLUMNS: usize = 5;
/// Rows that stay in the nearest cache while the columns take turns.
const RUN: usize = 128;

/// Adds each row, as `read` gives it, times its weights. A row has a weight for each of the `sums`.
#[inline(always)]
pub fn add_weighed<S: Simd, R>(
    simd: S,
    rows: &[R],
    weights: &[f32],
    sums: &mut [Lanes],
    read: impl Fn(&R) -> f32x16<S> + Copy,
) {
    let width = sums.len();
    let even = width.div_ceil(width.div_ceil(COLUMNS));
    for (rows, weights) in rows.chunks(RUN).zip(weights.chunks(RUN * width)) {
        for (first, sums) in (0..).step_by(even).zip(sums.chunks_mut(even)) {
            let strided = (&weights[first..], width);
            match sums.len() {
                1 => add_columns::<S, R, 1>(simd, rows, strided, sums, read),
                2 => add_columns::<S, R, 2>(simd, rows, strided, sums, read),
                3 => add_columns::<S, R, 3>(simd, rows, strided, sums, read),
                4 => add_columns::<S, R, 4>(simd, rows, strided, sums, read),
                _ => add_columns::<S, R, COLUMNS>(simd, rows, strided, sums, read),
            }
        }
    }
}

#[inline(always)]
fn add_columns<S: Simd, R, const N: usize>(
    simd: S,
    rows: &[R],
    (weights, width): (&[f32], usize),
    totals: &mut [Lanes],
    read: impl Fn(&R) -> f32x16<S>,
) {
    let mut sums = [f32x16::splat(simd, 0.0); N];
    for (i, row) in rows.iter().enumerate() {
        let x = read(row);
        for (sum, &weight) in sums.iter_mut().zip(&weights[i * width..][..N]) {
            *sum += x * weight;
        }
    }
    for (total, sum) in totals.iter_mut().zip(sums) {
        total.store(total.load(simd) + sum);
    }
}
