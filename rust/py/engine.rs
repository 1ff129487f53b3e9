//! The classes and functions of the word pipeline, the model and the solvers.

use std::sync::Arc;

use numpy::{IntoPyArray, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::convert::{
    Array, Matrix, PyBlocks, PyPacked, PySeries, PySums, Run, Vector, bounds, filled, join, matrix,
    sums, written,
};
use crate::algebra::packed::{Packed, STEP};
use crate::algebra::{columns, dual, factor, gram, moments, packed, statistics};
use crate::model::vocabulary::Row;
use crate::model::{explain, scoring, vocabulary};
use crate::run::error::{Result, ensure};
use crate::run::lanes::Level;
use crate::words::{binning, blocks, counting, signals, spelling};

#[pyclass(frozen)]
struct Batch(signals::Batch);

#[pymethods]
impl Batch {
    #[new]
    fn new(
        py: Python,
        series: PySeries,
        scaling: Array<f64>,
        mixes: Array<f32>,
        absolute: bool,
        run: &Run,
    ) -> PyResult<Self> {
        let (series, scaling, mixes) = (series.check()?, scaling.rows()?, mixes.items()?);
        let reading = signals::Reading { scaling, mixes, absolute };
        run.detached(py, |workers| signals::Batch::new(&series, reading, workers)).map(Batch)
    }

    fn learn_edges<'py>(
        &self,
        py: Python<'py>,
        blocks: PyBlocks,
        equi_depth: Vec<bool>,
        sample: Option<usize>,
        run: &Run,
    ) -> PyResult<Vector<'py, f32>> {
        let blocks = blocks.check()?;
        let edges = run.detached(py, |workers| {
            binning::learn_edges(&blocks, &self.0, &equi_depth, sample, workers)
        })?;
        Ok(edges.into_pyarray(py))
    }

    fn dense_features<'py>(
        &self,
        py: Python<'py>,
        blocks: PyBlocks,
        run: &Run,
    ) -> PyResult<Matrix<'py, f32>> {
        let blocks = blocks.check()?;
        let shape = [blocks.blocks.iter().map(|block| block.n_words).sum(), self.0.n_cases];
        written(py, shape, |out| {
            run.detached(py, |workers| counting::dense_features(&blocks, &self.0, out, workers))
        })
    }

    fn words(&self, blocks: PyBlocks, run: &Run) -> PyResult<Vec<Vec<Vec<u64>>>> {
        Ok(spelling::listed(&blocks.check()?, &self.0, run.level)?)
    }
}

#[pyclass(frozen)]
struct Columns(columns::Columns);

#[pymethods]
impl Columns {
    #[new]
    fn new(
        py: Python,
        blocks: PyBlocks,
        batch: &Batch,
        classes: Array<i64>,
        ordinary: Array<i32>,
        run: &Run,
    ) -> PyResult<Self> {
        let (blocks, n_classes) =
            (blocks.check()?, ordinary.0.shape().get(1).copied().unwrap_or(0));
        let filter =
            columns::Filter { classes: classes.items()?, n_classes, ordinary: ordinary.rows()? };
        run.detached(py, |workers| columns::Columns::count(&blocks, &batch.0, &filter, workers))
            .map(Columns)
    }

    #[getter]
    fn size(&self) -> (usize, usize) {
        (self.0.n_words(), self.0.n_entries())
    }

    fn keys<'py>(&self, py: Python<'py>) -> Vector<'py, u64> {
        self.0.keys().into_pyarray(py)
    }

    fn moments<'py>(&self, py: Python<'py>) -> (Vector<'py, f32>, Vector<'py, f32>) {
        let (means, deviations) = py.detach(|| self.0.moments());
        (means.into_pyarray(py), deviations.into_pyarray(py))
    }

    fn gram<'py>(&self, py: Python<'py>, run: &Run) -> PyResult<Matrix<'py, f64>> {
        Ok(run.detached(py, |workers| gram::gram(&self.0, workers))?.into_pyarray(py))
    }

    fn combine<'py>(
        &self,
        py: Python<'py>,
        factors: Array<f64>,
        run: &Run,
    ) -> PyResult<Matrix<'py, f32>> {
        let (width, factors) = (factors.width(), factors.items()?);
        filled(py, [self.0.n_words(), width], |out| {
            run.detached(py, |workers| self.0.combine(factors, width, out, workers))
        })
    }
}

#[pyclass(frozen)]
struct Vocabulary(Arc<vocabulary::Vocabulary>);

#[pymethods]
impl Vocabulary {
    #[new]
    fn new(py: Python, blocks: PyBlocks, keys: Array<u64>, root_shares: bool) -> PyResult<Self> {
        let (blocks, keys) = (blocks.check()?, keys.items()?);
        Ok(Vocabulary(Arc::new(
            py.detach(|| vocabulary::Vocabulary::new(blocks, keys, root_shares))?,
        )))
    }

    fn csr<'py>(
        &self,
        py: Python<'py>,
        batch: &Batch,
        run: &Run,
    ) -> PyResult<(Vector<'py, f32>, Vector<'py, i32>, Vector<'py, i64>)> {
        let n_pieces = (32 * run.threads).div_ceil(batch.0.tiles.len().max(1));
        let rows =
            run.detached(py, |workers| self.0.rows(&batch.0, n_pieces, workers, Row::clone))?;
        Ok((
            join(py, &rows, |item| item.1, run)?,
            join(py, &rows, |item| item.0 as i32, run)?,
            bounds(py, &rows, n_pieces),
        ))
    }

    fn packed<'py>(
        &self,
        py: Python<'py>,
        batch: &Batch,
        run: &Run,
    ) -> PyResult<(Vector<'py, u32>, Vector<'py, i64>)> {
        let unit = packed::unit(self.0.root_shares);
        let rows = run.detached(py, |workers| {
            self.0.rows(&batch.0, 1, workers, |row| packed::pack(row, unit))
        })?;
        Ok((join(py, &rows, |&entry| entry, run)?, bounds(py, &rows, 1)))
    }
}

#[pyclass(frozen)]
struct Model(scoring::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(
        py: Python,
        vocabulary: &Vocabulary,
        weights: Array<f32>,
        stand_ins: Array<f32>,
    ) -> PyResult<Self> {
        let (n_outputs, weights, stand_ins) =
            (weights.width(), weights.items()?, stand_ins.items()?);
        Ok(Model(
            py.detach(|| scoring::Model::new(vocabulary.0.clone(), weights, stand_ins, n_outputs))?,
        ))
    }

    fn scores<'py>(&self, py: Python<'py>, batch: &Batch, run: &Run) -> PyResult<Matrix<'py, f64>> {
        let scores = run.detached(py, |workers| self.0.scores(&batch.0, workers))?;
        matrix(py, scores, [batch.0.n_cases, self.0.n_outputs])
    }

    fn explain<'py>(
        &self,
        py: Python<'py>,
        batch: &Batch,
        means: Array<f32>,
        output: usize,
        run: &Run,
    ) -> PyResult<(Vec<Vector<'py, f64>>, f64)> {
        let means = means.items()?;
        let (channels, unplaced) = run
            .detached(py, |workers| explain::explain(&self.0, &batch.0, means, output, workers))?;
        Ok((channels.into_iter().map(|steps| steps.into_pyarray(py)).collect(), unplaced))
    }
}

/// The cores that this process may use, within its affinity and its control groups' quota.
#[pyfunction]
fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

#[pyfunction]
fn levels() -> Vec<&'static str> {
    Level::available().into_iter().map(Level::name).collect()
}

#[pyfunction]
fn scaling<'py>(py: Python<'py>, series: PySeries) -> PyResult<Matrix<'py, f64>> {
    let series = series.check()?;
    let scaling = py.detach(|| series.scaling());
    matrix(py, scaling.concat(), [scaling.len(), 3])
}

#[pyfunction]
fn channel_moments<'py>(
    py: Python<'py>,
    series: PySeries,
    scaling: Array<f64>,
    n_stretches: u16,
    run: &Run,
) -> PyResult<Matrix<'py, f64>> {
    let (series, scaling, n_stretches) = (series.check()?, scaling.rows()?, n_stretches.into());
    filled(py, [series.n_cases() * series.n_channels, series.n_channels + n_stretches], |out| {
        run.detached(py, |workers| {
            moments::channel_moments(&series, scaling, n_stretches, out, workers)
        })
    })
}

#[pyfunction]
fn word_statistics<'py>(
    py: Python<'py>,
    features: Array<f32>,
    classes: Array<i64>,
    folds: (Array<i64>, u8),
    counts: Array<f32>,
    with_chi2: bool,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (features, n_folds) = (features.items()?, folds.1.into());
    let (classes, folds, counts) = (classes.items()?, folds.0.items()?, counts.items()?);
    let cases = statistics::Cases { classes, folds, counts, n_folds };
    written(py, [4 * (n_folds + 1), features.len() / classes.len().max(1)], |out| {
        run.detached(py, |workers| {
            statistics::word_statistics(features, &cases, with_chi2, out, workers)
        })
    })
}

#[pyfunction]
fn scale_words<'py>(
    py: Python<'py>,
    features: Array<f32>,
    words: Array<i64>,
    means: Array<f32>,
    scales: Array<f32>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (features, words) = ((features.items()?, features.width()), words.items()?);
    let factors = (means.items()?, scales.items()?);
    written(py, [words.len(), features.1], |out| {
        Ok(py.detach(|| statistics::scale_words(features, words, factors, out, run.level))?)
    })
}

#[pyfunction]
fn packed_sums<'py>(
    py: Python<'py>,
    packed: PyPacked,
    n_features: usize,
    classes: Array<i64>,
    counts: Array<f32>,
    n_classes: usize,
) -> PyResult<PySums<'py>> {
    let (packed, classes, counts) = (packed.check()?, classes.items()?, counts.items()?);
    sums(py, py.detach(|| packed.sums(n_features, classes, counts, n_classes))?, n_classes)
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

#[pyfunction]
fn add_transposed(
    py: Python,
    packed: PyPacked,
    factors: Array<f32>,
    mut out: PyReadwriteArray2<f32>,
    run: &Run,
) -> PyResult<()> {
    let wide = is_wide(out.shape()[1])?;
    let (packed, factors, out) = (packed.check()?, factors.items()?, out.as_slice_mut()?);
    let add = if wide { Packed::add_transposed::<2> } else { Packed::add_transposed::<1> };
    Ok(py.detach(|| add(&packed, factors, out, run.level))?)
}

fn is_wide(columns: usize) -> Result<bool> {
    ensure!([STEP, 2 * STEP].contains(&columns), "expected {STEP} columns, or twice that");
    Ok(columns > STEP)
}

#[pyfunction]
fn inverse_factor<'py>(
    py: Python<'py>,
    matrix: Array<f32>,
    least: f32,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (n, matrix) = (matrix.width(), matrix.items()?);
    filled(py, [n, n], |out| {
        Ok(py.detach(|| factor::inverse_factor(matrix, n, least, out, run.level))?)
    })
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

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Batch>()?;
    module.add_class::<Columns>()?;
    module.add_class::<Model>()?;
    module.add_class::<Run>()?;
    module.add_class::<Vocabulary>()?;
    module.add_function(wrap_pyfunction!(word_statistics, module)?)?;
    module.add_function(wrap_pyfunction!(channel_moments, module)?)?;
    module.add_function(wrap_pyfunction!(cores, module)?)?;
    module.add_function(wrap_pyfunction!(inverse_factor, module)?)?;
    module.add_function(wrap_pyfunction!(levels, module)?)?;
    module.add_function(wrap_pyfunction!(multiply, module)?)?;
    module.add_function(wrap_pyfunction!(add_transposed, module)?)?;
    module.add_function(wrap_pyfunction!(packed_sums, module)?)?;
    module.add_function(wrap_pyfunction!(scale_words, module)?)?;
    module.add_function(wrap_pyfunction!(scaling, module)?)?;
    module.add_function(wrap_pyfunction!(solve_dual, module)?)?;
    module.add("KEY_BITS", blocks::KEY_BITS)?;
    module.add("LANES", crate::run::lanes::LANES)?;
    module.add("MAX_TABLE_WORDS", counting::MAX_TABLE_WORDS)?;
    module.add("MAX_WINDOW_LENGTH", blocks::MAX_WINDOW_LENGTH)?;
    module.add("PLACE", blocks::PLACE)?;
    module.add("MAX_WORDS", blocks::MAX_WORDS)?;
    module.add("STEP", STEP)?;
    Ok(())
}
