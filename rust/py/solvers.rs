//! The products and sweeps that the solvers are made of.

use numpy::{PyReadwriteArray2, PyReadwriteArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::convert::{Array, Matrix, PyDense, PyPacked, Run, matrix, written};
use crate::algebra::packed::{Packed, STEP};
use crate::algebra::scaled::Scaled;
use crate::algebra::{dual, products, statistics, sweep};
use crate::run::error::{Result, ensure};

#[pyfunction]
fn word_statistics<'py>(
    py: Python<'py>,
    features: PyDense,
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

#[derive(FromPyObject)]
struct PyScaled<'py> {
    features: PyDense<'py>,
    kept: Array<'py, i64>,
    means: Array<'py, f32>,
    scales: Array<'py, f32>,
}

impl PyScaled<'_> {
    fn check(&self) -> PyResult<Scaled<'_>> {
        let (features, kept) = (self.features.check()?, self.kept.items()?);
        Ok(Scaled::new(features, kept, self.means.items()?, self.scales.items()?)?)
    }
}

#[pyfunction]
fn scaled_directions<'py>(
    py: Python<'py>,
    scaled: PyScaled,
    mixes: Array<f32>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (n_words, mixes) = (scaled.kept.width(), (mixes.items()?, mixes.width()));
    let scaled = scaled.check()?;
    written(py, [n_words, mixes.1], |out| {
        run.detached(py, |workers| scaled.directions(mixes, out, workers))
    })
}

#[pyfunction]
fn scaled_grams<'py>(
    py: Python<'py>,
    scaled: PyScaled,
    bounds: Vec<usize>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (n, scaled) = (scaled.features.check()?.slots.len(), scaled.check()?);
    written(py, [bounds.len().saturating_sub(1) * n, n], |out| {
        run.detached(py, |workers| scaled.grams(&bounds, out, workers))
    })
}

#[pyfunction]
fn dense_products<'py>(
    py: Python<'py>,
    features: PyDense,
    weights: Array<f32>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (features, width, weights) = (features.check()?, weights.width(), weights.items()?);
    let found = py.detach(|| products::multiply(features, weights, width, run.level))?;
    matrix(py, found, [features.slots.len(), width])
}

#[pyfunction]
fn dense_totals<'py>(
    py: Python<'py>,
    features: PyDense,
    factors: Array<f32>,
    power: u8,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (features, factors) = (features.check()?, (factors.items()?, factors.width()));
    written(py, [features.n_words, factors.1], |out| {
        Ok(py.detach(|| products::multiply_transposed(features, power, factors, out, run.level))?)
    })
}

#[pyfunction]
fn multiply<'py>(
    py: Python<'py>,
    packed: PyPacked,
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
    packed: PyPacked,
    means: Array<f32>,
) -> PyResult<Matrix<'py, f64>> {
    let (packed, means) = (packed.check()?, means.items()?);
    matrix(py, py.detach(|| packed.products(means))?.into_flattened(), [packed.n_rows(), 2])
}

#[derive(FromPyObject)]
struct PySweep<'py> {
    costs: Array<'py, f64>,
    geometry: Array<'py, f64>,
    rates: Array<'py, f64>,
    weights: PyReadwriteArray3<'py, f32>,
    coefficients: PyReadwriteArray2<'py, f64>,
    drifts: PyReadwriteArray2<'py, f64>,
}

#[pyfunction]
fn sweep_cases(
    py: Python,
    parts: Vec<(usize, PyPacked)>,
    order: Array<i64>,
    mut state: PySweep,
    run: &Run,
) -> PyResult<()> {
    let parts = parts.iter().map(|(first, part)| Ok((*first, part.check()?)));
    let parts: Vec<_> = parts.collect::<PyResult<_>>()?;
    let visits = sweep::visits(&parts, order.items()?, state.geometry.rows()?)?;
    let wide = is_wide(state.weights.shape()[2])?;
    let problems = sweep::Problems {
        costs: state.costs.items()?,
        rates: state.rates.items()?,
        weights: state.weights.as_slice_mut()?,
        coefficients: state.coefficients.as_slice_mut()?,
        drifts: state.drifts.as_slice_mut()?.as_chunks_mut().0,
    };
    let sweep = if wide { sweep::sweep::<2> } else { sweep::sweep::<1> };
    run.detached(py, |workers| sweep(&visits, problems, workers))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(dense_products, module)?)?;
    module.add_function(wrap_pyfunction!(multiply, module)?)?;
    module.add_function(wrap_pyfunction!(dense_totals, module)?)?;
    module.add_function(wrap_pyfunction!(row_products, module)?)?;
    module.add_function(wrap_pyfunction!(scaled_grams, module)?)?;
    module.add_function(wrap_pyfunction!(scaled_directions, module)?)?;
    module.add_function(wrap_pyfunction!(solve_dual, module)?)?;
    module.add_function(wrap_pyfunction!(sweep_cases, module)?)?;
    module.add_function(wrap_pyfunction!(word_statistics, module)?)?;
    module.add("STEP", STEP)
}
