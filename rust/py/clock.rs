//! NumPy's times, and the clock that they show.

use numpy::{
    IntoPyArray, PyArrayDescr, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::convert::{Array, Vector};
use crate::rows::clock::{self, Clock, Hints, Kind, Time, TimeStep, TimeType};
use crate::rows::rate::Rate;

/// NumPy's units of time. So many seconds are so many of each.
const UNITS: [(&str, f64, f64); 12] = [
    ("W", 604_800.0, 1.0),
    ("D", 86_400.0, 1.0),
    ("h", 3600.0, 1.0),
    ("m", 60.0, 1.0),
    ("s", 1.0, 1.0),
    ("generic", 1.0, 1.0),
    ("ms", 1.0, 1e3),
    ("us", 1.0, 1e6),
    ("ns", 1.0, 1e9),
    ("ps", 1.0, 1e12),
    ("fs", 1.0, 1e15),
    ("as", 1.0, 1e18),
];

/// A type of times as NumPy and the core know it. It has 64 bits, in this machine's order.
pub struct TimeFormat {
    pub dtype: Py<PyArrayDescr>,
    pub of_type: TimeType,
}

impl TimeFormat {
    pub fn of(dtype: &Bound<PyArrayDescr>) -> PyResult<Self> {
        let py = dtype.py();
        let kind = match dtype.kind() {
            b'f' => {
                return Ok(Self {
                    dtype: numpy::dtype::<f64>(py).unbind(),
                    of_type: TimeType::FLOAT,
                });
            }
            b'm' => Kind::Durations,
            b'M' => Kind::Dates,
            _ => {
                return Ok(Self {
                    dtype: numpy::dtype::<i64>(py).unbind(),
                    of_type: TimeType::INTEGER,
                });
            }
        };
        let (unit, count): (String, f64) =
            py.import("numpy")?.call_method1("datetime_data", (dtype,))?.extract()?;
        let Some(&(_, seconds, ticks)) = UNITS.iter().find(|own| own.0 == unit) else {
            return Err(PyValueError::new_err("months and years have no fixed length; give days"));
        };
        let of_type = TimeType { kind, is_float: false, seconds: count * seconds, ticks };
        Ok(Self {
            dtype: dtype.call_method1("newbyteorder", ("=",))?.cast_into()?.unbind(),
            of_type,
        })
    }

    /// The format of an array, and its times.
    fn with_times(array: &Bound<PyUntypedArray>) -> PyResult<(Self, Vec<Time>)> {
        let format = Self::of(&array.dtype())?;
        let times = format.read(array)?;
        Ok((format, times))
    }

    /// Converts an array to this format.
    pub fn read(&self, array: &Bound<PyUntypedArray>) -> PyResult<Vec<Time>> {
        let (dtype, mut array) = (self.dtype.bind(array.py()), array.clone());
        if !array.dtype().is_equiv_to(dtype) {
            array = array.call_method1("astype", (dtype,))?.cast_into()?;
        }
        let bits = array
            .call_method1(pyo3::intern!(array.py(), "view"), (numpy::dtype::<Time>(array.py()),))?;
        Ok(bits.extract::<Array<Time>>()?.items()?.to_vec())
    }

    pub fn array<'py>(
        &self,
        py: Python<'py>,
        times: Vec<Time>,
    ) -> PyResult<Bound<'py, PyUntypedArray>> {
        Ok(times
            .into_pyarray(py)
            .call_method1(pyo3::intern!(py, "view"), (&self.dtype,))?
            .cast_into()?)
    }

    /// A number as Python's own, and a date or a duration as NumPy's.
    pub fn item<'py>(&self, py: Python<'py>, time: Time) -> PyResult<Bound<'py, PyAny>> {
        match self.of_type {
            TimeType::FLOAT => Ok(f64::from_bits(time as u64).into_pyobject(py)?.into_any()),
            TimeType::INTEGER => Ok(time.into_pyobject(py)?.into_any()),
            _ => self.array(py, vec![time])?.get_item(0),
        }
    }
}

/// `(unit, stated, counts_rows)`. A stated step may be `Unitless`.
#[derive(FromPyObject)]
pub struct PyHints<'py>(Option<f64>, Option<Bound<'py, PyAny>>, bool);

impl PyHints<'_> {
    pub fn check(&self) -> PyResult<Hints> {
        let stated = |step: &Bound<PyAny>| -> PyResult<TimeStep> {
            Ok(TimeStep {
                size: step.extract()?,
                is_unitless: step.get_type().name()? == "Unitless",
            })
        };
        Ok(Hints {
            unit: self.0,
            stated: self.1.as_ref().map(stated).transpose()?,
            counts_rows: self.2,
        })
    }
}

type PyRate = (Option<f64>, Option<f64>, f64, f64, f64, f64, Option<usize>);
/// The arguments of Python's `Clock.from_core`.
pub type PyClock = (&'static str, Option<f64>, Option<f64>, bool, Option<f64>, bool, bool, PyRate);

pub fn fields(clock: &Clock) -> PyClock {
    let Clock { kind, unit, origin, is_utc, time_step, is_stated, rate } = *clock;
    let Rate { step, median_step, longest_step, doubt, rounding_error, tick, n_packets } = rate;
    (
        ["rows", "numbers", "durations", "dates"][kind as usize],
        unit,
        origin,
        is_utc,
        time_step.map(|step| step.size),
        time_step.is_some_and(|step| step.is_unitless),
        is_stated,
        (step, median_step, longest_step, doubt, rounding_error, tick, n_packets),
    )
}

#[pyfunction]
fn read_clock(
    times: &Bound<PyUntypedArray>,
    hints: PyHints,
    steps: Option<Array<f64>>,
) -> PyResult<PyClock> {
    let ((TimeFormat { of_type, .. }, times), hints) =
        (TimeFormat::with_times(times)?, hints.check()?);
    Ok(fields(&match steps {
        Some(steps) => Clock::of(&times, of_type, steps.items()?, hints),
        None => Clock::of(&times, of_type, &of_type.steps(&times), hints),
    }))
}

/// When the row after the last of the `times` is due.
#[pyfunction]
fn next_time<'py>(
    times: &Bound<'py, PyUntypedArray>,
    step: f64,
    doubt: f64,
) -> PyResult<Bound<'py, PyAny>> {
    let (format, own) = TimeFormat::with_times(times)?;
    let last = own.last().ok_or_else(|| PyValueError::new_err("there are no times"))?;
    format.item(times.py(), format.of_type.next(*last, step, doubt))
}

/// Marks the breaks, and the steps that are off by over a `share`, given `(step, tick, longest_step)`.
#[pyfunction]
fn find_jumps<'py>(
    py: Python<'py>,
    steps: Array<f64>,
    share: f64,
    rate: (Option<f64>, f64, f64),
) -> PyResult<Vector<'py, bool>> {
    let rate = Rate { step: rate.0, tick: rate.1, longest_step: rate.2, ..Rate::default() };
    Ok(Vec::from_iter(steps.items()?.iter().map(|&step| rate.is_jump(step, share)))
        .into_pyarray(py))
}

/// The unit of a recording's numeric times, if their size and step show them as dates.
#[pyfunction]
fn unit_by_size(times: &Bound<PyAny>) -> PyResult<Option<f64>> {
    let head = times.get_item(pyo3::types::PySlice::new(times.py(), 0, 100, 1))?;
    let (format, head) = TimeFormat::with_times(head.call_method0("__array__")?.cast()?)?;
    Ok(format.of_type.unit_by_size(&head))
}

fn extremes(values: &Bound<PyAny>) -> PyResult<(f64, f64)> {
    Ok((values.call_method0("min")?.extract()?, values.call_method0("max")?.extract()?))
}

/// The unit in which the numbers, counted from 1970, are dates from 2001 to 2039.
#[pyfunction]
fn epoch_unit(values: &Bound<PyAny>) -> PyResult<Option<f64>> {
    extremes(values).map(|(low, high)| clock::epoch_unit(low, high))
}

/// The unit of numbers that should be dates: as `epoch_unit`, or a spreadsheet's days.
#[pyfunction]
fn calendar_unit(values: &Bound<PyAny>) -> PyResult<Option<f64>> {
    extremes(values).map(|(low, high)| clock::calendar_unit(low, high))
}

#[pyfunction]
fn implied_unit(measured: f64, counts_rows: bool) -> f64 {
    clock::implied_unit(measured, counts_rows)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    add_functions!(module, calendar_unit, epoch_unit, find_jumps, implied_unit, next_time);
    add_functions!(module, read_clock, unit_by_size);
    Ok(())
}
