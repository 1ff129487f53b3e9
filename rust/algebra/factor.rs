//! The inverse of a small Cholesky factor. Python joins such pieces with matrix products.

use crate::run::error::{Result, ensure};
use crate::run::lanes::{Level, vectorised};

#[inline(always)]
fn subtract(row: &mut [f32], factor: f32, other: &[f32]) {
    for (slot, x) in row.iter_mut().zip(other) {
        *slot -= factor * x;
    }
}

/// Fills the zeros of `out` with the lower triangular `W` for which `W A Wᵀ` is the identity.
///
/// `A` is `(n, n)` and symmetric. A pivot that rounding has left under `least` is raised to it.
pub fn inverse_factor(
    a: &[f32],
    n: usize,
    least: f32,
    out: &mut [f32],
    level: Level,
) -> Result<()> {
    ensure!(
        n > 0 && a.len() == n * n && out.len() == n * n && least > 0.0,
        "expected a square matrix and a positive pivot"
    );
    let mut a = a.to_vec();
    vectorised!(level, _ => {
        for k in 0..n {
            let (pivots, below) = a[k * n..].split_at_mut(n);
            let (own, later) = out[k * n..].split_at_mut(n);
            let per_pivot = 1.0 / pivots[k].max(least);
            own[k] = 1.0;
            for (i, (row, out)) in (k + 1..).zip(below.chunks_exact_mut(n).zip(later.chunks_exact_mut(n))) {
                let factor = pivots[i] * per_pivot;
                subtract(&mut row[i..], factor, &pivots[i..]);
                subtract(out, factor, &own[..=k]);
            }
            own[..=k].iter_mut().for_each(|x| *x *= per_pivot.sqrt());
        }
    });
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_factor_of_a_known_matrix_is_inverted() {
        // This is L Lᵀ for L = [[2, 0, 0], [1, 1, 0], [0, 2, 4]].
        let a = [4.0, 2.0, 0.0, 2.0, 2.0, 2.0, 0.0, 2.0, 20.0];
        for level in Level::available() {
            let mut out = [0.0; 9];
            inverse_factor(&a, 3, 1e-9, &mut out, level).unwrap();
            assert_eq!(out, [0.5, 0.0, 0.0, -0.5, 1.0, 0.0, 0.25, -0.5, 0.25]);
        }
    }

    #[test]
    fn a_singular_matrix_stays_finite() {
        let mut out = [0.0; 4];
        inverse_factor(&[1.0; 4], 2, 0.25, &mut out, Level::available()[0]).unwrap();
        assert_eq!(out, [1.0, 0.0, -2.0, 2.0]);
    }
}
