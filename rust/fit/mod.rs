//! The steps of the default preset's fit: drawing blocks, weighing words, validating and solving.
//!
//! As NumPy calls, they would take longer than counting the words of a small data set.

pub mod agreement;
pub mod candidates;
pub mod draft;
pub mod feature_weights;
pub mod knots;
pub mod labels;
pub mod loss;
pub mod mixes;
pub mod novelty;
pub mod probing;
pub mod random;
pub mod recipe;
pub mod regression;
pub mod ridge;
pub mod sampling;
pub mod target;
pub mod temperature;
pub mod trial;
pub mod validation;

/// The folds of a fit's cross-validation.
pub const FOLDS: usize = 3;

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        (0..4).for_each(|i| sums[i] += a[i] * b[i]);
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}
