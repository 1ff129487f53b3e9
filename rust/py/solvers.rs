//! The products and sweeps that the solvers are made of.

use numpy::{PyReadwriteArray2, PyReadwriteArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::convert::{Array, DenseArrays, Matrix, PackedArrays, Run, matrix, written};
use crate::algebra::packed::{Packed, STEP};
use crate::algebra::scaled::Scaled;
use crate::algebra::{dual, products, statistics, sweep};
use crate::run::error::{Result, ensure};

/// Four statistics of each word, without each fold in turn and then over all cases.
#[pyfunction]
fn word_statistics<'py>(
    py: Python<'py>,
    features: DenseArrays,
    classes: Array<i64>,
    folds: (Array<i64>, u8),
    counts: Array<f32>,
    with_chi2: bool,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (features, n_folds) = (features.check()?, folds.1.into());
    let (classes, folds, counts) = (classes.items()?, folds.0.items()?, counts.items()?);
    let cases = statistics::Cases { classes, folds, counts, n_folds };
    written(py, [4 * (n_folds + 1), features.n_words], |out| {
        run.detached(py, |workers| {
            statistics::word_statistics(features, &cases, with_chi2, out, workers)
        })
    })
}

/// Chosen words of dense features, as `(features, kept, means, scales)`.
#[derive(FromPyObject)]
struct ScaledArrays<'py>(DenseArrays<'py>, Array<'py, i64>, Array<'py, f32>, Array<'py, f32>);

impl ScaledArrays<'_> {
    fn check(&self) -> PyResult<Scaled<'_>> {
        let ScaledArrays(features, kept, means, scales) = self;
        Ok(Scaled::new(features.check()?, kept.items()?, means.items()?, scales.items()?)?)
    }
}

/// Weighted sums of the scaled cases, as `(words, sums)`.
#[pyfunction]
fn scaled_directions<'py>(
    py: Python<'py>,
    scaled: ScaledArrays,
    mixes: Array<f32>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (n_words, mixes) = (scaled.1.width(), (mixes.items()?, mixes.width()));
    let scaled = scaled.check()?;
    written(py, [n_words, mixes.1], |out| {
        run.detached(py, |workers| scaled.directions(mixes, out, workers))
    })
}

/// A Gram matrix for each range of words between `bounds`, one below the other.
#[pyfunction]
fn scaled_grams<'py>(
    py: Python<'py>,
    scaled: ScaledArrays,
    bounds: Vec<usize>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (n, scaled) = (scaled.0.check()?.slots.len(), scaled.check()?);
    written(py, [bounds.len().saturating_sub(1) * n, n], |out| {
        run.detached(py, |workers| scaled.grams(&bounds, out, workers))
    })
}

#[pyfunction]
fn dense_products<'py>(
    py: Python<'py>,
    features: DenseArrays,
    weights: Array<f32>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (features, width, weights) = (features.check()?, weights.width(), weights.items()?);
    let product = py.detach(|| products::multiply(features, weights, width, run.level))?;
    matrix(py, product, [features.slots.len(), width])
}

/// The features, summed over the cases with each column of `factors`.
#[pyfunction]
fn dense_totals<'py>(
    py: Python<'py>,
    features: DenseArrays,
    factors: Array<f32>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (features, factors) = (features.check()?, (factors.items()?, factors.width()));
    written(py, [features.n_words, factors.1], |out| {
        Ok(py.detach(|| products::multiply_transposed(features, factors, out, run.level))?)
    })
}

#[pyfunction]
fn multiply<'py>(
    py: Python<'py>,
    packed: PackedArrays,
    weights: Array<f32>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (packed, width, weights) = (packed.check()?, weights.width(), weights.items()?);
    let multiply = if is_wide(width)? { Packed::multiply::<2> } else { Packed::multiply::<1> };
    matrix(py, py.detach(|| multiply(&packed, weights, run.level))?, [packed.n_rows(), width])
}

fn is_wide(columns: usize) -> Result<bool> {
    ensure!([STEP, 2 * STEP].contains(&columns), "expected {STEP} columns, or twice that");
    Ok(columns > STEP)
}

#[pyfunction]
fn solve_dual<'py>(
    py: Python<'py>,
    gram: Array<f64>,
    costs: Array<f64>,
    tolerance: f64,
    max_sweeps: usize,
    run: &Run,
) -> PyResult<Matrix<'py, f64>> {
    let n = costs.width();
    let (gram, costs, stop) = (gram.items()?, costs.items()?, dual::Stop { tolerance, max_sweeps });
    let coefficients = run.detached(py, |workers| dual::solve(gram, n, costs, stop, workers))?;
    matrix(py, coefficients, [costs.len() / n, n])
}

#[pyfunction]
fn row_products<'py>(
    py: Python<'py>,
    packed: PackedArrays,
    means: Array<f32>,
) -> PyResult<Matrix<'py, f64>> {
    let (packed, means) = (packed.check()?, means.items()?);
    matrix(py, py.detach(|| packed.products(means))?.into_flattened(), [packed.n_rows(), 2])
}

/// Sweeps once over the cases in `order`, and updates `weights`, `coefficients` and `drifts`.
#[pyfunction]
fn sweep_cases(
    py: Python,
    parts: Vec<(usize, PackedArrays)>,
    order: Array<i64>,
    fixed: (Array<f64>, Array<f64>, Array<f64>),
    state: (PyReadwriteArray3<f32>, PyReadwriteArray2<f64>, PyReadwriteArray2<f64>),
    run: &Run,
) -> PyResult<()> {
    let ((costs, geometry, rates), (mut weights, mut coefficients, mut drifts)) = (fixed, state);
    let parts = parts.iter().map(|(first, part)| Ok((*first, part.check()?)));
    let parts: Vec<_> = parts.collect::<PyResult<_>>()?;
    let visits = sweep::visits(&parts, order.items()?, geometry.rows()?)?;
    let wide = is_wide(weights.shape()[2])?;
    let problems = sweep::Problems {
        costs: costs.items()?,
        rates: rates.items()?,
        weights: weights.as_slice_mut()?,
        coefficients: coefficients.as_slice_mut()?,
        drifts: drifts.as_slice_mut()?.as_chunks_mut().0,
    };
    let sweep = if wide { sweep::sweep::<2> } else { sweep::sweep::<1> };
    run.detached(py, |workers| sweep(&visits, problems, workers))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    add_functions!(module, dense_products, multiply, dense_totals, row_products);
    add_functions!(
        module,
        scaled_grams,
        scaled_directions,
        solve_dual,
        sweep_cases,
        word_statistics
    );
    module.add("STEP", STEP)
}
