//! The Python binding. It converts, releases the GIL and calls; `_core.pyi` describes it.

use std::sync::{Arc, Mutex};

use numpy::{
    Element, IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyReadonlyArrayDyn, PyUntypedArrayMethods,
};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::error::{Error, Result};
use crate::lanes::Level;
use crate::packed::Packed;
use crate::signals::Series;
use crate::statistics::Sums;
use crate::vocabulary::Row;
use crate::workers::{Workers, pieces};
use crate::{
    binning, blocks, columns, counting, dual, gram, model, packed, signals, statistics, vocabulary,
    words,
};

type Vector<'py, T> = Bound<'py, PyArray1<T>>;
type Matrix<'py, T> = Bound<'py, PyArray2<T>>;
type PySums<'py> = (Matrix<'py, f32>, Matrix<'py, f32>, Vector<'py, f32>);

impl From<Error> for PyErr {
    fn from(error: Error) -> PyErr {
        match error {
            Error::Invalid(message) => PyValueError::new_err(message),
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
            Error::Threads(_) => PyRuntimeError::new_err(error.to_string()),
        }
    }
}

/// An array's items in C order.
fn flat<'a, T: Element>(array: &'a PyReadonlyArrayDyn<T>) -> PyResult<&'a [T]> {
    if !array.is_c_contiguous() {
        return Err(PyValueError::new_err("expected a C-contiguous array"));
    }
    Ok(array.as_slice()?)
}

/// The rows of an array whose last axis has `N` items.
fn rows<'a, T: Element, const N: usize>(
    array: &'a PyReadonlyArrayDyn<T>,
) -> PyResult<&'a [[T; N]]> {
    if array.shape().last() != Some(&N) {
        return Err(PyValueError::new_err(format!(
            "expected rows of {N}, got shape {:?}",
            array.shape()
        )));
    }
    Ok(flat(array)?.as_chunks().0)
}

fn matrix<T: Element>(py: Python<'_>, items: Vec<T>, shape: [usize; 2]) -> PyResult<Matrix<'_, T>> {
    items.into_pyarray(py).reshape(shape)
}

/// Allocates through NumPy, which raises MemoryError where Rust would abort.
fn zeros<'py, T: Element>(py: Python<'py>, shape: [usize; 2]) -> PyResult<Matrix<'py, T>> {
    let array =
        py.import("numpy")?.call_method1("zeros", ((shape[0], shape[1]), T::get_dtype(py)))?;
    Ok(array.cast_into()?)
}

fn sums(py: Python<'_>, sums: Sums, n_classes: usize) -> PyResult<PySums<'_>> {
    let shape = [n_classes, sums.squares.len()];
    Ok((
        matrix(py, sums.presence, shape)?,
        matrix(py, sums.totals, shape)?,
        sums.squares.into_pyarray(py),
    ))
}

/// Threads and vector level. `stopped` lets a call on a helper thread, which gets no signals, end early.
#[pyclass(frozen)]
struct Run {
    #[pyo3(get)]
    threads: usize,
    level: Level,
    stopped: Option<Py<PyAny>>,
}

#[pymethods]
impl Run {
    #[new]
    #[pyo3(signature = (threads, level, stopped=None))]
    fn new(threads: usize, level: &str, stopped: Option<Py<PyAny>>) -> PyResult<Self> {
        Ok(Run { threads: threads.clamp(1, 1024), level: Level::named(level)?, stopped })
    }
}

impl Run {
    /// Computes without the GIL, and stops when a signal handler raises.
    fn detached<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(Workers) -> Result<T> + Send,
    ) -> PyResult<T> {
        let raised = Mutex::new(None);
        let poll = |py: Python| -> PyResult<bool> {
            py.check_signals()?;
            self.stopped.as_ref().map_or(Ok(false), |stopped| stopped.call0(py)?.is_truthy(py))
        };
        let interrupted = || {
            Python::attach(poll).unwrap_or_else(|error| {
                let _ = raised.lock().map(|mut slot| *slot = Some(error));
                true
            })
        };
        let outcome = py.detach(|| {
            work(Workers { threads: self.threads, level: self.level, interrupted: &interrupted })
        });
        match raised.into_inner() {
            Ok(Some(error)) => Err(error),
            _ => Ok(outcome?),
        }
    }
}

#[derive(FromPyObject)]
struct PySeries<'py> {
    values: PyReadonlyArray1<'py, f64>,
    starts: PyReadonlyArrayDyn<'py, u64>,
    lengths: PyReadonlyArrayDyn<'py, u32>,
}

impl PySeries<'_> {
    fn check(&self) -> PyResult<Series<'_>> {
        let n_channels = self.lengths.shape().last().copied().unwrap_or(0);
        Ok(Series::new(
            self.values.as_slice()?,
            flat(&self.starts)?,
            flat(&self.lengths)?,
            n_channels,
        )?)
    }
}

#[derive(FromPyObject)]
struct PyBlocks<'py> {
    n_channels: usize,
    alphabet_size: usize,
    normalize_windows: bool,
    bigrams: bool,
    table: PyReadonlyArrayDyn<'py, u32>,
    symbols: PyReadonlyArrayDyn<'py, u32>,
    edges: PyReadonlyArrayDyn<'py, f32>,
}

impl PyBlocks<'_> {
    fn check(&self) -> PyResult<blocks::Blocks> {
        let PyBlocks { n_channels, alphabet_size, normalize_windows, bigrams, .. } = *self;
        let (blocks, symbols, edges) =
            (rows(&self.table)?, rows(&self.symbols)?, flat(&self.edges)?);
        let layout = blocks::Layout {
            n_channels,
            alphabet_size,
            normalize_windows,
            bigrams,
            blocks,
            symbols,
            edges,
        };
        Ok(self.table.py().detach(|| blocks::Blocks::new(layout))?)
    }
}

#[derive(FromPyObject)]
struct PyPacked<'py> {
    entries: PyReadonlyArray1<'py, u32>,
    bounds: PyReadonlyArray1<'py, i64>,
    root_shares: bool,
}

impl PyPacked<'_> {
    fn check(&self) -> PyResult<Packed<'_>> {
        Ok(Packed::new(
            self.entries.as_slice()?,
            self.bounds.as_slice()?,
            packed::unit(self.root_shares),
        )?)
    }
}

#[pyclass(frozen)]
struct Batch(signals::Batch);

#[pymethods]
impl Batch {
    #[new]
    fn new(
        py: Python,
        series: PySeries,
        scaling: PyReadonlyArrayDyn<f64>,
        absolute: bool,
        run: &Run,
    ) -> PyResult<Self> {
        let (series, scaling) = (series.check()?, rows(&scaling)?);
        run.detached(py, |workers| signals::Batch::new(&series, scaling, absolute, workers))
            .map(Batch)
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
        let features =
            zeros(py, [self.0.n_cases, blocks.blocks.iter().map(|block| block.n_words).sum()])?;
        let mut out = features.readwrite();
        let out = out.as_slice_mut()?;
        run.detached(py, |workers| counting::dense_features(&blocks, &self.0, out, workers))?;
        Ok(features)
    }

    fn words(&self, blocks: PyBlocks, run: &Run) -> PyResult<Vec<Vec<Vec<u64>>>> {
        Ok(words::listed(&blocks.check()?, &self.0, run.level)?)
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
        classes: PyReadonlyArray1<i64>,
        ordinary: PyReadonlyArrayDyn<i32>,
        run: &Run,
    ) -> PyResult<Self> {
        let (blocks, n_classes) = (blocks.check()?, ordinary.shape().get(1).copied().unwrap_or(0));
        let filter =
            columns::Filter { classes: classes.as_slice()?, n_classes, ordinary: rows(&ordinary)? };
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
        factors: PyReadonlyArray2<f64>,
        run: &Run,
    ) -> PyResult<Matrix<'py, f32>> {
        let width = factors.shape()[1];
        let factors: Vec<f64> = factors.as_array().iter().copied().collect();
        let combined = zeros(py, [self.0.n_words(), width])?;
        let mut out = combined.readwrite();
        let out = out.as_slice_mut()?;
        run.detached(py, |workers| self.0.combine(&factors, width, out, workers))?;
        Ok(combined)
    }
}

#[pyclass(frozen)]
struct Vocabulary(Arc<vocabulary::Vocabulary>);

/// Where each row starts when the rows are laid end to end, and where the last one ends.
fn bounds<'py, T>(py: Python<'py>, rows: &[Vec<T>]) -> Vector<'py, i64> {
    let ends = rows.iter().scan(0, |end, row| {
        *end += row.len() as i64;
        Some(*end)
    });
    PyArray1::from_iter(py, std::iter::once(0).chain(ends))
}

/// `part` of every item of every row, end to end.
fn join<'py, T: Sync, U: Element>(
    py: Python<'py>,
    rows: &[Vec<T>],
    part: impl Fn(&T) -> U + Sync,
    run: &Run,
) -> PyResult<Vector<'py, U>> {
    let total = rows.iter().map(Vec::len).sum();
    let joined = zeros(py, [1, total])?.reshape([total])?;
    let mut out = joined.readwrite();
    let tasks = rows.iter().zip(pieces(out.as_slice_mut()?, rows.iter().map(Vec::len)));
    run.detached(py, |workers| {
        workers.map(tasks, |(row, out), (), _| {
            out.iter_mut().zip(row).for_each(|(slot, item)| *slot = part(item));
            Ok(())
        })
    })?;
    Ok(joined)
}

#[pymethods]
impl Vocabulary {
    #[new]
    fn new(
        py: Python,
        blocks: PyBlocks,
        keys: PyReadonlyArray1<u64>,
        root_shares: bool,
    ) -> PyResult<Self> {
        let (blocks, keys) = (blocks.check()?, keys.as_slice()?);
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
        let rows = run.detached(py, |workers| self.0.rows(&batch.0, workers, Row::clone))?;
        Ok((
            join(py, &rows, |item| item.1, run)?,
            join(py, &rows, |item| item.0 as i32, run)?,
            bounds(py, &rows),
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
            self.0.rows(&batch.0, workers, |row| packed::pack(row, unit))
        })?;
        Ok((join(py, &rows, |&entry| entry, run)?, bounds(py, &rows)))
    }
}

#[pyclass(frozen)]
struct Model(model::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(
        py: Python,
        vocabulary: &Vocabulary,
        weights: PyReadonlyArrayDyn<f32>,
    ) -> PyResult<Self> {
        let (n_outputs, weights) = (weights.shape().last().copied().unwrap_or(0), flat(&weights)?);
        Ok(Model(py.detach(|| model::Model::new(vocabulary.0.clone(), weights, n_outputs))?))
    }

    fn scores<'py>(&self, py: Python<'py>, batch: &Batch, run: &Run) -> PyResult<Matrix<'py, f64>> {
        let scores = run.detached(py, |workers| self.0.scores(&batch.0, workers))?;
        matrix(py, scores, [batch.0.n_cases, self.0.n_outputs])
    }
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
fn dense_sums<'py>(
    py: Python<'py>,
    features: PyReadonlyArrayDyn<f32>,
    classes: PyReadonlyArray1<i64>,
    n_classes: usize,
    run: &Run,
) -> PyResult<PySums<'py>> {
    let width = features.shape().last().copied().unwrap_or(0);
    let (features, classes) = (flat(&features)?, classes.as_slice()?);
    sums(
        py,
        py.detach(|| statistics::dense_sums(features, width, classes, n_classes, run.level))?,
        n_classes,
    )
}

#[pyfunction]
fn packed_sums<'py>(
    py: Python<'py>,
    packed: PyPacked,
    n_features: usize,
    classes: PyReadonlyArray1<i64>,
    n_classes: usize,
) -> PyResult<PySums<'py>> {
    let (packed, classes) = (packed.check()?, classes.as_slice()?);
    sums(py, py.detach(|| packed.sums(n_features, classes, n_classes))?, n_classes)
}

#[pyfunction]
fn multiply<'py>(
    py: Python<'py>,
    packed: PyPacked,
    weights: PyReadonlyArrayDyn<f32>,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (packed, weights) = (packed.check()?, rows(&weights)?);
    let products = py.detach(|| packed.multiply(weights, run.level))?;
    matrix(py, products.into_flattened(), [packed.n_rows(), packed::STEP])
}

#[pyfunction]
fn multiply_transposed<'py>(
    py: Python<'py>,
    packed: PyPacked,
    factors: PyReadonlyArrayDyn<f32>,
    n_features: usize,
    run: &Run,
) -> PyResult<Matrix<'py, f32>> {
    let (packed, factors) = (packed.check()?, rows(&factors)?);
    let products = zeros(py, [n_features, packed::STEP])?;
    let mut out = products.readwrite();
    let out = out.as_slice_mut()?.as_chunks_mut().0;
    py.detach(|| packed.multiply_transposed(factors, out, run.level))?;
    Ok(products)
}

#[pyfunction]
fn solve_dual<'py>(
    py: Python<'py>,
    gram: PyReadonlyArrayDyn<f64>,
    costs: PyReadonlyArrayDyn<f64>,
    tolerance: f64,
    max_sweeps: usize,
    run: &Run,
) -> PyResult<Matrix<'py, f64>> {
    let n = costs.shape().last().copied().unwrap_or(0);
    let (gram, costs, stop) = (flat(&gram)?, flat(&costs)?, dual::Stop { tolerance, max_sweeps });
    let coefficients = run.detached(py, |workers| dual::solve(gram, n, costs, stop, workers))?;
    matrix(py, coefficients, [costs.len() / n, n])
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::{
        Batch, Columns, Model, Run, Vocabulary, dense_sums, levels, multiply, multiply_transposed,
        packed_sums, scaling, solve_dual,
    };

    #[pymodule_export]
    const KEY_BITS: u32 = crate::blocks::KEY_BITS;
    #[pymodule_export]
    const LANES: usize = crate::lanes::LANES;
    #[pymodule_export]
    const MAX_TABLE_WORDS: usize = crate::counting::MAX_TABLE_WORDS;
    #[pymodule_export]
    const MAX_WINDOW_LENGTH: usize = crate::blocks::MAX_WINDOW_LENGTH;
    #[pymodule_export]
    const MAX_WORDS: usize = crate::blocks::MAX_WORDS;
    #[pymodule_export]
    const STEP: usize = crate::packed::STEP;
    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
