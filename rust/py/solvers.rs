//! The products and sweeps that the solvers are made of.

use numpy::{
    IntoPyArray, PyArray1, PyArray2, PyReadwriteArray1, PyReadwriteArray2, PyReadwriteArray3,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::PySlice;

use super::convert::{
    Array, DenseArrays, Matrix, PackedArrays, Run, Vector, filled, matrix, written,
};
use super::words::{Batch, Vocabulary};
use crate::algebra::packed::{Packed, STEP};
use crate::algebra::scaled::Scaled;
use crate::algebra::{chi2, descent, dual, levels, products, sweep};
use crate::model::pitches;
use crate::run::error::{Result, ensure};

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

/// What passes from chunk to chunk in a sweep. NumPy holds it, so it can travel between machines.
#[derive(FromPyObject)]
struct SweepArrays<'py> {
    costs: Array<'py, f64>,
    geometry: Array<'py, f64>,
    rates: PyReadwriteArray1<'py, f64>,
    weights: PyReadwriteArray3<'py, f32>,
    coefficients: PyReadwriteArray2<'py, f64>,
    drifts: PyReadwriteArray2<'py, f64>,
}

impl SweepArrays<'_> {
    fn problems(&mut self) -> PyResult<sweep::Problems<'_>> {
        Ok(sweep::Problems {
            costs: self.costs.items()?,
            rates: self.rates.as_slice_mut()?,
            weights: self.weights.as_slice_mut()?,
            coefficients: self.coefficients.as_slice_mut()?,
            drifts: self.drifts.as_slice_mut()?.as_chunks_mut().0,
        })
    }
}

/// Sweeps once over the cases in `order`, and updates the weights, coefficients and drifts.
#[pyfunction]
fn sweep_cases(
    py: Python,
    parts: Vec<(usize, PackedArrays)>,
    order: Array<i64>,
    mut state: SweepArrays,
    run: &Run,
) -> PyResult<()> {
    let parts = parts.iter().map(|(first, part)| Ok((*first, part.check()?)));
    let parts: Vec<_> = parts.collect::<PyResult<_>>()?;
    let visits = sweep::visits(&parts, order.items()?, state.geometry.rows()?)?;
    let sweep =
        if is_wide(state.weights.shape()[2])? { sweep::sweep::<2> } else { sweep::sweep::<1> };
    let problems = state.problems()?;
    run.detached(py, |workers| sweep(&visits, problems, workers))
}

/// The part of the many-case solver that stays where it is, with the cases' geometry.
#[pyclass]
struct Descent(descent::Descent, Py<PyArray2<f64>>);

#[pymethods]
impl Descent {
    #[new]
    fn new(
        py: Python,
        costs: Array<f64>,
        means: Array<f32>,
        products: Array<f64>,
    ) -> PyResult<Self> {
        let (descent, geometry) =
            descent::Descent::new(costs.items()?, means.items()?, products.rows()?)?;
        let shape = [geometry.len(), 3];
        Ok(Descent(descent, matrix(py, geometry.into_flattened(), shape)?.unbind()))
    }

    /// The fields of the first sweep that follow its costs.
    fn start<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let (geometry, shape) = (self.1.bind(py).clone(), self.0.shape());
        let (n_problems, size) = (self.0.intercepts().len(), shape.iter().product::<usize>());
        let zeros = |width| filled::<f64>(py, [n_problems, width], |_| Ok(()));
        // The weights start on a cache line, so that no row of a strip lies across two.
        let mut start = 0;
        let room = filled::<f32>(py, [1, size + 16], |room| {
            start = room.as_ptr().align_offset(64).min(16) as isize;
            Ok(())
        })?;
        let aligned = room.get_item((0, PySlice::new(py, start, start + size as isize, 1)))?;
        Ok(vec![
            geometry.clone().into_any(),
            PyArray1::<f64>::zeros(py, n_problems, false).into_any(),
            aligned.call_method1("reshape", (shape,))?,
            zeros(geometry.shape()[0])?.into_any(),
            zeros(2)?.into_any(),
        ])
    }

    fn accelerate(&mut self, py: Python, mut state: SweepArrays) -> PyResult<()> {
        let problems = state.problems()?;
        Ok(py.detach(|| self.0.accelerate(problems))?)
    }

    fn centre(&mut self, py: Python, mut state: SweepArrays) -> PyResult<()> {
        let problems = state.problems()?;
        Ok(py.detach(|| self.0.centre(problems))?)
    }

    fn judge(
        &mut self,
        py: Python,
        mut state: SweepArrays,
        products: Array<f32>,
        tolerance: f64,
    ) -> PyResult<f64> {
        let (problems, products) = (state.problems()?, products.items()?);
        Ok(py.detach(|| self.0.judge(problems, products, tolerance))?)
    }

    #[getter]
    fn intercepts<'py>(&self, py: Python<'py>) -> Vector<'py, f64> {
        self.0.intercepts().into_pyarray(py)
    }

    /// The bytes for a word's weights, their anchor, their last value and one more copy.
    #[staticmethod]
    fn bytes_per_word(n_problems: usize) -> usize {
        16 * descent::strip_shape(1, n_problems).iter().product::<usize>()
    }
}

#[pyfunction]
fn filter_words<'py>(
    py: Python<'py>,
    sums: Array<f64>,
    sizes: Vec<f64>,
    threshold: f64,
) -> PyResult<(Vector<'py, i64>, Vector<'py, f32>, Vector<'py, f32>)> {
    let (kept, means, deviations) = chi2::filter(sums.items()?, &sizes, threshold)?;
    Ok((kept.into_pyarray(py), means.into_pyarray(py), deviations.into_pyarray(py)))
}

#[pyfunction]
fn round_to_levels<'py>(
    py: Python<'py>,
    values: Array<f64>,
    weights: Array<f64>,
    n_levels: usize,
) -> PyResult<Vector<'py, f32>> {
    Ok(levels::rounded(values.items()?, weights.items()?, n_levels)?.into_pyarray(py))
}

/// The fields of a [`pitches::Pitch`], in order.
type Pitch = (usize, f64, f64, bool, f64);

/// `words` has the weights and the means of the `spectra`, and `total` is all the case's evidence.
#[pyfunction]
fn find_pitches(
    py: Python,
    spectra: &Vocabulary,
    batch: &Batch,
    words: (Array<f32>, Array<f32>),
    rate: f64,
    total: f64,
    run: &Run,
) -> PyResult<Vec<Pitch>> {
    let words = (words.0.items()?, words.1.items()?);
    let bins =
        run.detached(py, |workers| pitches::best_bins(&spectra.0, &batch.0, words, rate, workers))?;
    let fields = |own: pitches::Pitch| {
        (own.channel, own.frequency, own.resolution, own.is_loud, own.evidence)
    };
    Ok(pitches::peaks(bins, total).into_iter().map(fields).collect())
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    add_functions!(module, dense_products, multiply, dense_totals, row_products);
    add_functions!(module, scaled_grams, scaled_directions, solve_dual, sweep_cases);
    add_functions!(module, filter_words, round_to_levels, find_pitches);
    module.add_class::<Descent>()?;
    module.add("STEP", STEP)
}
