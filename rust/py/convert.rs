//! Python objects to the core's types and back: arrays, errors and interruption.

use std::sync::Mutex;

use ndarray::{ArrayView, Dimension};
use numpy::{
    Element, IntoPyArray, PyArray1, PyArray2, PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn,
    PyUntypedArrayMethods,
};
use pyo3::exceptions::{PyKeyboardInterrupt, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::algebra::packed::Packed;
use crate::run::error::{Error, Result};
use crate::run::lanes::{LANES, Level};
use crate::run::workers::{Watch, Workers, pieces};
use crate::words::dense::Dense;
use crate::words::signals::Series;

pub type Vector<'py, T> = Bound<'py, PyArray1<T>>;
pub type Matrix<'py, T> = Bound<'py, PyArray2<T>>;

impl From<Error> for PyErr {
    fn from(error: Error) -> PyErr {
        match error {
            Error::Invalid(message) => PyValueError::new_err(message),
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
            Error::Threads(_) => PyRuntimeError::new_err(error.to_string()),
        }
    }
}

/// An array argument. One that is strided or misaligned, as unpickled arrays can be, is copied.
pub struct Array<'py, T: Element>(pub PyReadonlyArrayDyn<'py, T>);

impl<'py, T: Element> FromPyObject<'_, 'py> for Array<'py, T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let array = object.cast::<PyArrayDyn<T>>()?;
        if array.is_c_contiguous() && array.is_aligned() {
            return Ok(Array(array.try_readonly()?));
        }
        Ok(Array(array.call_method1("copy", ("C",))?.cast_into::<PyArrayDyn<T>>()?.try_readonly()?))
    }
}

impl<T: Element> Array<'_, T> {
    pub fn items(&self) -> PyResult<&[T]> {
        Ok(self.0.as_slice()?)
    }

    pub fn view<D: Dimension>(&self) -> PyResult<ArrayView<'_, T, D>> {
        let view = self.0.as_array().into_dimensionality();
        view.map_err(|error| PyValueError::new_err(error.to_string()))
    }

    /// The size of the last axis.
    pub fn width(&self) -> usize {
        self.0.shape().last().copied().unwrap_or(0)
    }

    /// The rows of a `(channels, rows)` signal.
    pub fn channels(&self) -> PyResult<Vec<&[T]>> {
        let (items, width) = (self.items()?, self.width());
        match *self.0.shape() {
            [n @ (1..), _] => {
                Ok((0..n).map(|channel| &items[channel * width..][..width]).collect())
            }
            _ => Err(PyValueError::new_err("expected (channels, rows) values")),
        }
    }

    /// As [`Array::channels`], for a signal that must have rows.
    pub fn some_channels(&self) -> PyResult<Vec<&[T]>> {
        if self.width() == 0 {
            Err(PyValueError::new_err("there are no rows"))
        } else {
            self.channels()
        }
    }

    pub fn rows<const N: usize>(&self) -> PyResult<&[[T; N]]> {
        if self.width() != N {
            let shape = self.0.shape();
            return Err(PyValueError::new_err(format!(
                "expected rows of {N}, got shape {shape:?}"
            )));
        }
        Ok(self.items()?.as_chunks().0)
    }
}

pub fn matrix<T: Element>(
    py: Python<'_>,
    items: Vec<T>,
    shape: [usize; 2],
) -> PyResult<Matrix<'_, T>> {
    let array = ndarray::Array2::from_shape_vec(shape, items);
    Ok(array.map_err(|error| PyValueError::new_err(error.to_string()))?.into_pyarray(py))
}

/// Lets `fill` write a matrix of zeros. NumPy allocates it, and raises MemoryError where Rust would abort.
pub fn filled<'py, T: Element>(
    py: Python<'py>,
    shape: [usize; 2],
    fill: impl FnOnce(&mut [T]) -> PyResult<()>,
) -> PyResult<Matrix<'py, T>> {
    allocated(py, "zeros", shape, fill)
}

/// Like [`filled`], for a `fill` that sets every item.
pub fn written<'py, T: Element>(
    py: Python<'py>,
    shape: [usize; 2],
    fill: impl FnOnce(&mut [T]) -> PyResult<()>,
) -> PyResult<Matrix<'py, T>> {
    allocated(py, "empty", shape, fill)
}

fn allocated<'py, T: Element>(
    py: Python<'py>,
    maker: &str,
    shape: [usize; 2],
    fill: impl FnOnce(&mut [T]) -> PyResult<()>,
) -> PyResult<Matrix<'py, T>> {
    let made = py.import("numpy")?.call_method1(maker, ((shape[0], shape[1]), T::get_dtype(py)))?;
    let matrix: Matrix<T> = made.cast_into()?;
    fill(matrix.try_readwrite()?.as_slice_mut()?)?;
    Ok(matrix)
}

/// Threads and vector level. `stopped` lets a call on a helper thread, which gets no signals, end early.
#[pyclass(frozen)]
pub struct Run {
    pub threads: usize,
    pub level: Level,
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
    pub fn on_threads(&self, py: Python, threads: usize) -> Run {
        Run {
            threads,
            level: self.level,
            stopped: self.stopped.as_ref().map(|own| own.clone_ref(py)),
        }
    }

    /// Computes without the GIL, and stops when a signal handler raises.
    pub fn detached<T: Send>(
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

/// Ragged cases as `(values, starts, lengths)`. The last two are `(cases, channels)`.
#[derive(FromPyObject)]
pub struct SeriesArrays<'py>(Array<'py, f64>, Array<'py, u64>, Array<'py, u32>);

impl SeriesArrays<'_> {
    pub fn check(&self) -> PyResult<Series<'_>> {
        let SeriesArrays(values, starts, lengths) = self;
        Ok(Series::new(values.items()?, starts.items()?, lengths.items()?, lengths.width())?)
    }
}

/// Dense features as `(shares, slots)`: the tiles of 16-bit features, and each case's slot in them.
#[derive(FromPyObject)]
pub struct DenseArrays<'py>(Array<'py, u16>, Array<'py, i64>);

impl DenseArrays<'_> {
    pub fn check(&self) -> PyResult<Dense<'_>> {
        let DenseArrays(shares, slots) = self;
        Ok(Dense::new(shares.items()?.as_chunks().0, shares.width() / LANES, slots.items()?)?)
    }
}

/// Sparse counts as `(entries, index)`: the rows end to end, and where each row starts.
#[derive(FromPyObject)]
pub struct PackedArrays<'py>(Array<'py, u32>, Array<'py, i64>);

impl PackedArrays<'_> {
    pub fn check(&self) -> PyResult<Packed<'_>> {
        Ok(Packed::new(self.0.items()?, self.1.items()?)?)
    }
}

/// Where each row of `n_pieces` starts when the pieces are laid end to end, and where the last one ends.
pub fn bounds<'py, T>(py: Python<'py>, pieces: &[Vec<T>], n_pieces: usize) -> Vector<'py, i64> {
    let ends = pieces.chunks(n_pieces).scan(0, |end, row| {
        *end += row.iter().map(Vec::len).sum::<usize>() as i64;
        Some(*end)
    });
    PyArray1::from_iter(py, std::iter::once(0).chain(ends))
}

/// `part` of every item of every row, end to end.
pub fn join<'py, T: Sync, U: Element>(
    py: Python<'py>,
    rows: &[Vec<T>],
    part: impl Fn(&T) -> U + Sync,
    run: &Run,
) -> PyResult<Vector<'py, U>> {
    let total = rows.iter().map(Vec::len).sum();
    let joined = written(py, [1, total], |out| {
        // Starting a thread takes about as long as copying this many items.
        let per_task = rows.len().div_ceil((total >> 18).max(1)).max(1);
        let lengths = rows.chunks(per_task).map(|rows| rows.iter().map(Vec::len).sum());
        let tasks = rows.chunks(per_task).zip(pieces(out, lengths));
        let copy = |(rows, out): (&[Vec<T>], &mut [U]), (): &mut (), _: &Watch| {
            for (row, out) in rows.iter().zip(pieces(out, rows.iter().map(Vec::len))) {
                out.iter_mut().zip(row).for_each(|(slot, item)| *slot = part(item));
            }
            Ok(())
        };
        run.detached(py, |workers| workers.map(tasks, copy).map(drop))
    });
    joined?.reshape([total])
}
