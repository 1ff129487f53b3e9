//! Transposition: from rows to lanes.

use fearless_simd::{f32x4, prelude::*};

use crate::run::lanes::Lanes;

/// Puts `n_rows` rows into the first lanes of `out`. Row `i` is the `values` from `start(i)` on.
///
/// Up to three more lanes repeat the last row, and the others keep what they had.
#[inline(always)]
pub fn turn<S: Simd>(
    simd: S,
    values: &[f32],
    start: impl Fn(usize) -> usize,
    n_rows: usize,
    out: &mut [Lanes],
) {
    let n = out.len();
    let (fours, rest) = out.as_chunks_mut::<4>();
    for quarter in 0..n_rows.div_ceil(4).min(4) {
        let row = |i: usize| &values[start((4 * quarter + i).min(n_rows - 1))..][..n];
        let rows = [row(0), row(1), row(2), row(3)];
        let whole = |i: usize| &rows[i].as_chunks::<4>().0[..fours.len()];
        let (a, b, c, d) = (whole(0), whole(1), whole(2), whole(3));
        for (i, four) in fours.iter_mut().enumerate() {
            let (a, b) = (f32x4::load_array_ref(simd, &a[i]), f32x4::load_array_ref(simd, &b[i]));
            let (c, d) = (f32x4::load_array_ref(simd, &c[i]), f32x4::load_array_ref(simd, &d[i]));
            let (e, f, g, h) = (a.zip_low(c), b.zip_low(d), a.zip_high(c), b.zip_high(d));
            let turned = [e.zip_low(f), e.zip_high(f), g.zip_low(h), g.zip_high(h)];
            for (slot, values) in four.iter_mut().zip(turned) {
                values.store_array(&mut slot.0.as_chunks_mut().0[quarter]);
            }
        }
        for (t, slot) in (n - rest.len()..).zip(&mut *rest) {
            slot.0.as_chunks_mut().0[quarter] = [rows[0][t], rows[1][t], rows[2][t], rows[3][t]];
        }
    }
}
