//! A table's rows grouped by id, joined on time, and matched with their labels.

use numpy::{
    IntoPyArray, PyArrayDescrMethods, PyReadonlyArray1, PyUntypedArray, PyUntypedArrayMethods,
};
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};

use super::convert::{Array, Matrix, Vector, matrix, written};
use super::text::afford;
use crate::tables::sensors::{self, Case};
use crate::tables::spans::{self, Span};
use crate::tables::{groups, matching};

fn require(condition: bool) -> PyResult<()> {
    condition.then_some(()).ok_or_else(|| PyValueError::new_err("the arrays do not fit together"))
}

/// Whether all are places among so many items.
fn are_below(places: &[impl Copy + Into<i64>], count: usize) -> bool {
    places.iter().fold(true, |all, &place| all & ((place.into() as usize) < count))
}

/// Cuts items into runs of some lengths.
fn runs<'a, T>(mut items: &'a [T], lengths: &[i64]) -> PyResult<Vec<&'a [T]>> {
    let runs: Option<Vec<_>> = lengths.iter().map(|&n| items.split_off(..n as usize)).collect();
    require(runs.is_some()).map(|()| runs.unwrap_or_default())
}

/// Numbers, dates or durations.
enum Times<'py> {
    Floats(Array<'py, f64>),
    Ticks(Array<'py, i64>),
}

impl<'py> FromPyObject<'_, 'py> for Times<'py> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        match object.cast::<PyUntypedArray>()?.dtype().kind() {
            b'f' => object.extract().map(Times::Floats),
            _ => object
                .call_method1(intern!(object.py(), "view"), ("i8",))?
                .extract()
                .map(Times::Ticks),
        }
    }
}

#[pyfunction]
fn sort_rows<'py>(
    py: Python<'py>,
    ids: Array<i32>,
    times: Option<Times>,
) -> PyResult<(Option<Vector<'py, i64>>, Vector<'py, i64>)> {
    fn sort<T: PartialOrd>(
        ids: &[i32],
        times: Option<&[T]>,
    ) -> PyResult<(Option<Vec<i64>>, Vec<i64>)> {
        require(
            are_below(ids, i32::MAX as usize) && times.is_none_or(|own| own.len() == ids.len()),
        )?;
        afford(ids.len() / 4).map(|()| groups::sort(ids, times))
    }
    let (order, lengths) = match times {
        Some(Times::Floats(times)) => sort(ids.items()?, Some(times.items()?)),
        Some(Times::Ticks(times)) => sort(ids.items()?, Some(times.items()?)),
        None => sort::<i64>(ids.items()?, None),
    }?;
    Ok((order.map(|order| order.into_pyarray(py)), lengths.into_pyarray(py)))
}

#[pyfunction]
fn backward_excess<'py>(
    py: Python<'py>,
    times: Times,
    lengths: Array<i64>,
    is_unordered: bool,
) -> PyResult<Vector<'py, f64>> {
    fn each<T: PartialOrd + Copy>(
        times: &[T],
        lengths: &[i64],
        is_set: bool,
    ) -> PyResult<Vec<f64>> {
        Ok(runs(times, lengths)?
            .into_iter()
            .map(|run| groups::backward_excess(run, is_set))
            .collect())
    }
    let excess = match times {
        Times::Floats(times) => each(times.items()?, lengths.items()?, is_unordered),
        Times::Ticks(times) => each(times.items()?, lengths.items()?, is_unordered),
    };
    Ok(excess?.into_pyarray(py))
}

#[pyfunction]
fn first_keys<'py>(
    py: Python<'py>,
    keys: Array<i32>,
    ids: Array<i32>,
    n_ids: usize,
) -> PyResult<(Vector<'py, i32>, Vector<'py, i64>)> {
    require(are_below(ids.items()?, n_ids))?;
    let (firsts, others) = groups::first_keys(keys.items()?, ids.items()?, n_ids);
    Ok((firsts.into_pyarray(py), others.into_pyarray(py)))
}

/// Distinct objects in order of first appearance, and each one's place among them.
///
/// Most columns have long runs of the very same object, which need not be looked up again.
#[pyfunction]
fn code_objects<'py>(
    column: PyReadonlyArray1<'py, Py<PyAny>>,
) -> PyResult<(Bound<'py, PyList>, Vector<'py, i32>)> {
    let py = column.py();
    afford(column.len() / 16)?;
    let (places, mut codes) = (PyDict::new(py), Vec::with_capacity(column.len()));
    let (values, mut latest) = (column.as_array(), None);
    for value in values {
        let code = match latest {
            Some((same, code)) if value.is(same) => code,
            _ => match places.get_item(value)? {
                Some(code) => code.extract()?,
                None => places.set_item(value, places.len()).map(|()| places.len() as i32 - 1)?,
            },
        };
        latest = Some((value, code));
        codes.push(code);
    }
    Ok((places.keys(), codes.into_pyarray(py)))
}

#[pyfunction]
fn spread<'py>(
    py: Python<'py>,
    times: Array<f64>,
    step: Option<f64>,
) -> PyResult<Vector<'py, f64>> {
    afford(times.items()?.len() / 2)?;
    Ok(sensors::spread(times.items()?, step).into_pyarray(py))
}

/// The rows of a stacked table, by case and sensor.
#[pyclass(frozen)]
struct SensorRows {
    moments: Vec<f64>,
    /// For each case: each sensor's code and its rows.
    cases: Vec<Vec<(i32, Vec<i64>)>>,
    are_signals: bool,
}

impl SensorRows {
    fn joined(&self) -> impl Iterator<Item = Case<'_>> {
        self.cases.iter().map(|sensors| {
            Case::new(
                &self.moments,
                sensors.iter().map(|own| &own.1[..]).collect(),
                self.are_signals,
            )
        })
    }
}

#[pymethods]
impl SensorRows {
    /// `order` and `lengths` group the rows by id and kind. Without `moments`, the sensors are
    /// lined up from their first rows.
    #[new]
    fn new(
        ids: Array<i32>,
        kinds: Array<i32>,
        order: Array<i64>,
        lengths: Array<i64>,
        moments: Option<Array<f64>>,
        are_signals: bool,
    ) -> PyResult<Self> {
        let (ids, kinds, order) = (ids.items()?, kinds.items()?, order.items()?);
        afford(ids.len())?;
        let stated = moments.as_ref().map(Array::items).transpose()?;
        let mut moments = stated.map_or_else(|| vec![0.0; ids.len()], <[f64]>::to_vec);
        let are_alike = kinds.len() == ids.len() && moments.len() == ids.len();
        require(are_alike && are_below(order, ids.len()) && are_below(ids, ids.len()))?;
        let mut cases = vec![Vec::new(); ids.iter().max().map_or(0, |&last| last as usize + 1)];
        for rows in runs(order, lengths.items()?)?.into_iter().filter(|rows| !rows.is_empty()) {
            cases[ids[rows[0] as usize] as usize].push((kinds[rows[0] as usize], rows.to_vec()));
            for (step, &row) in rows.iter().enumerate().filter(|_| stated.is_none()) {
                moments[row as usize] = step as f64;
            }
        }
        require(cases.iter().all(|sensors| !sensors.is_empty()))?;
        Ok(SensorRows { moments, cases, are_signals })
    }

    fn clocks<'py>(
        &self,
        py: Python<'py>,
        has_label: Option<Array<bool>>,
    ) -> PyResult<[Vector<'py, i64>; 3]> {
        let has_label = has_label.as_ref().map(Array::items).transpose()?;
        require(has_label.is_none_or(|own| own.len() == self.moments.len()))?;
        let [mut times, mut labels, mut lengths] = [vec![], vec![], vec![]];
        for case in self.joined() {
            times.extend(&case.clock_rows);
            lengths.push(case.clock_rows.len() as i64);
            labels.extend(has_label.map(|own| case.label_rows(own)).unwrap_or(case.clock_rows));
        }
        Ok([times, labels, lengths].map(|rows| rows.into_pyarray(py)))
    }

    fn join<'py>(
        &self,
        py: Python<'py>,
        channels: Vec<(i32, Array<f64>)>,
    ) -> PyResult<(Vec<Matrix<'py, f64>>, Option<i32>)> {
        let mut moved = Vec::new();
        let fill = |(case, sensors): (Case, &Vec<(i32, Vec<i64>)>)| {
            let rows_of: rustc_hash::FxHashMap<_, _> =
                sensors.iter().map(|own| (own.0, &own.1)).collect();
            written(py, [channels.len(), case.clock_rows.len()], |values| {
                values.fill(f64::NAN);
                for (channel, (kind, readings)) in
                    values.chunks_mut(case.clock_rows.len()).zip(&channels)
                {
                    let readings = readings.items()?;
                    require(readings.len() == self.moments.len())?;
                    if rows_of.get(kind).is_some_and(|rows| case.fill(rows, readings, channel)) {
                        moved.push(*kind);
                    }
                }
                Ok(())
            })
        };
        let cases = self.joined().zip(&self.cases).map(fill).collect::<PyResult<_>>()?;
        Ok((cases, moved.into_iter().min()))
    }
}

#[pyfunction]
fn settle_spans<'py>(
    py: Python<'py>,
    spans: Array<f64>,
    classes: Array<i32>,
    longest_sliver: f64,
) -> PyResult<(Matrix<'py, i64>, bool)> {
    let span = |(&[_, start, stop, begin, end], &class): (&[f64; 5], &i32)| Span {
        class: class.into(),
        start: start as i64,
        stop: stop as i64,
        begin,
        end,
    };
    let spans: Vec<_> = spans.rows()?.iter().zip(classes.items()?).map(span).collect();
    let events = spans::settled(&spans, longest_sliver);
    let rows = events.iter().flat_map(|event| [event.class, event.start, event.stop]).collect();
    Ok((matrix(py, rows, [events.len(), 3])?, spans::are_epochs(&spans, &events)))
}

#[pyclass(frozen)]
struct Names(matching::Names);

/// A name from Python may hold halves of surrogate pairs, as those of files do.
fn texts(items: &Bound<PyAny>) -> PyResult<Vec<String>> {
    items.try_iter()?.map(|item| item.map(|item| item.to_string())).collect()
}

#[pymethods]
impl Names {
    #[new]
    fn new(names: &Bound<PyAny>, paths: &Bound<PyAny>, suffixes: Vec<String>) -> PyResult<Self> {
        Ok(Names(matching::Names::new(texts(names)?, texts(paths)?, suffixes)))
    }

    #[getter]
    fn names(&self) -> Vec<String> {
        self.0.names.clone()
    }

    fn bare(&self, name: &Bound<PyAny>) -> String {
        self.0.bare(&name.to_string())
    }

    fn fits(&self, name: &Bound<PyAny>) -> bool {
        !self.0.fits(&name.to_string(), false).is_empty()
    }

    #[pyo3(signature = (source, listed, is_file = false))]
    fn share<'py>(
        &self,
        source: &Bound<PyAny>,
        listed: &Bound<'py, PyDict>,
        is_file: bool,
    ) -> PyResult<Vec<Vec<Bound<'py, PyAny>>>> {
        let names = texts(listed)?;
        let keys: rustc_hash::FxHashMap<_, _> = names.iter().zip(listed.keys()).collect();
        let shares = self.0.share(&source.to_string(), &names, is_file)?;
        Ok(shares
            .iter()
            .map(|share| share.iter().map(|name| keys[name].clone()).collect())
            .collect())
    }
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<SensorRows>()?;
    module.add_class::<Names>()?;
    add_functions!(
        module,
        sort_rows,
        backward_excess,
        first_keys,
        code_objects,
        spread,
        settle_spans
    );
    Ok(())
}
