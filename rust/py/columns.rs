//! Columns of text, and reading them as numbers, keys and dates.

use std::borrow::Cow;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadwriteArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::{PyIndexError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyList, PyString};

use super::convert::{Array, Vector};
use super::text::afford;
use crate::text::calendar;
use crate::text::cells::Mark;
use crate::text::column::{Column, Keys, float_text};
use crate::text::messages::{Fault, show};
use crate::text::numbers::{self, Cells, NO_EXTREMES, Numbers};
use crate::text::shapes::row_shape;

#[pyclass(frozen, module = "muse._core")]
pub struct TextColumn(pub Column);

impl TextColumn {
    /// The column, if there is room for its numbers.
    fn parsable(&self) -> PyResult<&Column> {
        afford(self.0.n_cells() / 4).map(|()| &self.0)
    }
}

/// Any value as a cell of text. None is empty.
fn cell_of<'a>(value: &'a Bound<PyAny>) -> PyResult<Cow<'a, str>> {
    let text = if let Ok(text) = value.cast::<PyString>() {
        text.to_string_lossy()
    } else if value.is_instance_of::<PyFloat>() {
        float_text(value.extract()?).into()
    } else if value.is_none() {
        "".into()
    } else {
        let text = value.str()?.to_string();
        // NumPy's narrower floats are taken as they print.
        let is_float = value.get_type().name()?.to_string_lossy().starts_with("float");
        text.parse().ok().filter(|_| is_float).map_or(text, float_text).into()
    };
    Ok(if text.contains('\0') { text.replace('\0', " ").into() } else { text })
}

#[pymethods]
impl TextColumn {
    #[new]
    fn new(cells: &Bound<PyAny>) -> PyResult<Self> {
        if let Ok(floats) = cells.cast::<PyArray1<f64>>() {
            afford(floats.len() / 8)?;
            let floats: Array<f64> = cells.extract()?;
            return Ok(TextColumn(Column::of_floats(floats.items()?.to_vec(), None)));
        }
        let mut text = String::new();
        for value in cells.try_iter()? {
            let value = value?;
            let cell = cell_of(&value)?;
            text.try_reserve(cell.len() + 1).map_err(|_| Fault::Memory)?;
            text.extend([&cell, "\0"]);
        }
        Ok(TextColumn(Column::of_text(text)))
    }

    #[staticmethod]
    fn stacked(parts: Vec<PyRef<TextColumn>>) -> TextColumn {
        TextColumn(Column::stacked(&parts.iter().map(|part| &part.0).collect::<Vec<_>>()))
    }

    fn __getitem__(&self, rows: Array<i64>) -> PyResult<TextColumn> {
        let n_cells = self.0.n_cells();
        afford(n_cells)?;
        let rows: Vec<_> = rows.items()?.iter().map(|&row| row as usize).collect();
        if rows.iter().any(|&row| row >= n_cells) {
            return Err(PyIndexError::new_err("a row is past the column's end"));
        }
        Ok(TextColumn(self.0.pick(&rows)))
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        Ok(self.head(py, usize::MAX)?.try_iter()?.into_any())
    }

    fn head<'py>(&self, py: Python<'py>, n_rows: usize) -> PyResult<Bound<'py, PyList>> {
        let cells = PyList::empty(py);
        self.0.cells().take(n_rows).try_for_each(|cell| cells.append(cell))?;
        Ok(cells)
    }

    fn cell(&self, row: usize) -> Cow<'_, str> {
        self.0.cell(row)
    }

    fn shapes(&self, n_rows: usize) -> String {
        row_shape(&self.0.cells().take(n_rows).collect::<Vec<_>>())
    }

    #[getter]
    fn holds_numbers(&self, py: Python) -> PyResult<bool> {
        let column = self.parsable()?;
        Ok(py.detach(|| column.holds_numbers()))
    }

    #[getter]
    fn unit(&self) -> PyResult<&str> {
        Ok(self.parsable()?.unit())
    }

    #[getter]
    fn proven_marks(&self) -> PyResult<String> {
        Ok(self.parsable()?.proven_marks().map(Mark::letter).collect())
    }

    fn numbers<'py>(
        &self,
        py: Python<'py>,
        mark: Mark,
    ) -> PyResult<(Vector<'py, f64>, Vec<usize>)> {
        let (values, bad) = self.parsable()?.numbers(mark);
        Ok((values.into_pyarray(py), bad))
    }

    fn keys<'py>(
        &self,
        py: Python<'py>,
        whole_numbers: bool,
    ) -> PyResult<(Bound<'py, PyAny>, Vector<'py, i32>)> {
        afford(self.0.n_cells())?;
        let (keys, codes) = py.detach(|| self.0.keys(whole_numbers));
        let keys = match keys {
            Keys::Texts(texts) => texts.into_pyobject(py)?,
            Keys::Integers(numbers) => numbers.into_pyobject(py)?,
        };
        Ok((keys, codes.into_pyarray(py)))
    }
}

/// A message on a row, after the place that Python's function `place` gives it.
fn placed(place: &Bound<PyAny>, row: usize, message: &str) -> PyResult<String> {
    Ok(format!("{}: {message}", place.call1((row,))?))
}

fn error_at(place: &Bound<PyAny>, fault: Fault) -> PyErr {
    match fault {
        Fault::Row(row, cause) => {
            placed(place, row, &cause).map_or_else(|e| e, PyValueError::new_err)
        }
        other => other.into(),
    }
}

#[pyclass(module = "muse._core")]
struct Calendar(calendar::Calendar);

type CalendarState = (Option<bool>, Option<String>, Vec<String>);

#[pymethods]
impl Calendar {
    #[new]
    #[pyo3(signature = (stated, is_open = false, likely = None))]
    fn new(stated: Option<bool>, is_open: bool, likely: Option<bool>) -> Self {
        let mut calendar = calendar::Calendar::default();
        (calendar.stated, calendar.is_open, calendar.likely) = (stated, is_open, likely);
        Calendar(calendar)
    }

    fn __getnewargs__(&self) -> (Option<bool>, bool, Option<bool>) {
        (self.0.stated, self.0.is_open, self.0.likely)
    }

    fn __getstate__(&self) -> CalendarState {
        (self.0.day_first, self.0.tie.clone(), self.0.texts.clone())
    }

    fn __setstate__(&mut self, state: CalendarState) {
        state.2.iter().for_each(|text| self.0.insert(text));
        (self.0.day_first, self.0.tie) = (state.0, state.1);
    }

    #[getter]
    fn get_is_open(&self) -> bool {
        self.0.is_open
    }

    #[setter]
    fn set_is_open(&mut self, is_open: bool) {
        self.0.is_open = is_open;
    }

    #[getter]
    fn get_likely(&self) -> Option<bool> {
        self.0.likely
    }

    #[setter]
    fn set_likely(&mut self, likely: Option<bool>) {
        self.0.likely = likely;
    }

    #[getter]
    fn day_first(&self) -> Option<bool> {
        self.0.day_first
    }

    #[getter]
    fn dates(&self) -> Vec<String> {
        self.0.texts.clone()
    }

    #[getter]
    fn tied_days(&self) -> Option<Vec<i64>> {
        self.0.tied_days()
    }

    fn require_order(&self, source: &Bound<PyAny>) -> PyResult<()> {
        self.0.tie.as_deref().map(show).map_or(Ok(()), |date| {
            let cause = format!("could be day/month or month/day; {}", calendar::SAY_ORDER);
            Err(PyValueError::new_err(format!("{source}: the date {date} {cause}")))
        })
    }

    fn read<'py>(
        &mut self,
        text: &TextColumn,
        place: &Bound<'py, PyAny>,
        warn: &Bound<PyAny>,
    ) -> PyResult<(Bound<'py, PyAny>, Option<Vector<'py, i16>>)> {
        let py = place.py();
        afford(text.0.n_cells())?;
        let read = py.detach(|| self.0.read(&text.0)).map_err(|fault| error_at(place, fault))?;
        if let Some((row, message)) = read.warning {
            warn.call1((placed(place, row, &message)?,))?;
        }
        let times =
            read.values.into_pyarray(py).call_method1(intern!(py, "view"), (read.dtype,))?;
        Ok((times, read.ahead.map(|ahead| ahead.into_pyarray(py))))
    }
}

/// What is needed of Python's `Table`.
#[derive(FromPyObject)]
struct Table<'py> {
    names: Bound<'py, PyList>,
    n_rows: usize,
    #[pyo3(attribute("where"))]
    place: Bound<'py, PyAny>,
    separator: Option<char>,
    has_header: bool,
}

#[pyclass(module = "muse._core")]
struct NumberReader {
    numbers: Numbers,
    /// Whether batches are let go as they come, so that their units must be compared.
    is_open: bool,
}

type Settings = (Option<char>, Option<char>, Option<Vec<f64>>, bool, bool, bool);
type NumberState = (usize, Vec<char>, Vec<(String, (f64, f64))>, Vec<(String, String)>);

impl NumberReader {
    /// Does some work on a column of text, and places any fault.
    fn with_cells<T>(
        &mut self,
        (object, table): (&Bound<PyAny>, &Table),
        index: usize,
        text: &TextColumn,
        work: impl FnOnce(&mut Numbers, &Cells) -> Result<T, Fault>,
    ) -> PyResult<T> {
        let failure = std::cell::Cell::new(None);
        let proven_marks = &|| {
            let marks = object.getattr("proven_marks").and_then(|marks| marks.extract());
            marks.map_err(|error| failure.set(Some(error))).unwrap_or_default()
        };
        if text.0.n_cells() != table.n_rows {
            return Err(PyValueError::new_err("a column does not have the table's length"));
        }
        let name = table.names.get_item(index)?;
        let (name, column) = (&cell_of(&name)?, text.parsable()?);
        let (separator, has_header) = (table.separator.map(|own| own as u8), table.has_header);
        let outcome =
            work(&mut self.numbers, &Cells { name, column, separator, has_header, proven_marks });
        failure.take().map_or(outcome.map_err(|fault| error_at(&table.place, fault)), Err)
    }

    /// Writes a channel's values in the order of the rows.
    fn measure(
        &mut self,
        (object, table): (&Bound<PyAny>, &Table),
        index: usize,
        column: &Bound<PyAny>,
        values: &mut [f64],
    ) -> PyResult<()> {
        let is_open = self.is_open;
        if let Ok(text) = column.cast::<TextColumn>() {
            self.with_cells((object, table), index, &text.borrow(), |numbers, cells| {
                numbers.read(cells, true, values)?;
                if is_open { numbers.check_unit(cells, values) } else { Ok(()) }
            })?
        } else {
            let floats: PyReadonlyArray1<f64> = column.extract()?;
            if floats.len() != values.len() {
                return Err(PyValueError::new_err("a column has another length"));
            }
            ndarray::aview_mut1(values).assign(&floats.as_array());
        }
        self.numbers.blank_marks(&cell_of(&table.names.get_item(index)?)?, values);
        Ok(())
    }
}

#[pymethods]
impl NumberReader {
    #[new]
    fn new(
        decimal: Option<Mark>,
        remembered_decimal: Option<Mark>,
        missing_values: Option<Vec<f64>>,
        is_open: bool,
        is_live: bool,
        is_log: bool,
    ) -> Self {
        let numbers = Numbers {
            decimal,
            remembered_decimal,
            missing_values,
            is_live,
            is_log,
            ..Numbers::default()
        };
        NumberReader { numbers, is_open }
    }

    fn __getnewargs__(&self) -> Settings {
        let own = &self.numbers;
        let [decimal, remembered] =
            [own.decimal, own.remembered_decimal].map(|mark| mark.map(Mark::letter));
        (decimal, remembered, own.missing_values.clone(), self.is_open, own.is_live, own.is_log)
    }

    fn __getstate__(&self) -> NumberState {
        let own = &self.numbers;
        let proven = own.proven.iter().map(|mark| mark.letter()).collect();
        (
            own.n_passed,
            proven,
            own.extremes.clone().into_iter().collect(),
            own.units.clone().into_iter().collect(),
        )
    }

    fn __setstate__(&mut self, state: &Bound<PyAny>) -> PyResult<()> {
        let own = &mut self.numbers;
        let (extremes, units): (Vec<_>, Vec<_>);
        (own.n_passed, own.proven, extremes, units) = state.extract()?;
        (own.extremes, own.units) = (extremes.into_iter().collect(), units.into_iter().collect());
        Ok(())
    }

    fn pass_rows(&mut self, n_rows: usize) {
        self.numbers.n_passed += n_rows;
    }

    fn parse<'py>(
        &mut self,
        table: &Bound<'py, PyAny>,
        index: usize,
        text: &TextColumn,
        is_strict: bool,
    ) -> PyResult<(Vector<'py, f64>, Vec<usize>)> {
        let mut values = vec![0.0; text.parsable()?.n_cells()];
        let bad = self.with_cells((table, &table.extract()?), index, text, |numbers, cells| {
            match is_strict {
                true => numbers.read(cells, false, &mut values).map(|()| Vec::new()),
                false => numbers.parse(cells, &mut values),
            }
        })?;
        Ok((values.into_pyarray(table.py()), bad))
    }

    fn times<'py>(
        &mut self,
        table: &Bound<'py, PyAny>,
        index: usize,
        text: &TextColumn,
    ) -> PyResult<Bound<'py, PyAny>> {
        let mut values = vec![0.0; text.parsable()?.n_cells()];
        self.with_cells((table, &table.extract()?), index, text, |numbers, cells| {
            numbers.read_times(cells, &mut values)
        })?;
        // Floats would round nanosecond timestamps.
        let are_long = (2_f64.powi(53)..2_f64.powi(62)).contains(&numbers::extremes(&values).1);
        Ok(match are_long.then(|| text.0.integers()).flatten() {
            Some(integers) => integers.into_pyarray(table.py()).into_any(),
            None => values.into_pyarray(table.py()).into_any(),
        })
    }

    fn mark_of_labels(
        &mut self,
        table: &Bound<PyAny>,
        index: usize,
        text: &TextColumn,
    ) -> PyResult<Option<char>> {
        let mark =
            self.with_cells((table, &table.extract()?), index, text, Numbers::mark_of_labels)?;
        Ok(mark.map(Mark::letter))
    }

    /// Fills `out`, which is `(cases, channels, time)`, with the columns' rows in some `order`.
    /// Without columns, it holds the values of one case already.
    #[pyo3(signature = (table, indices, columns, order, out))]
    fn measure_into(
        &mut self,
        table: &Bound<PyAny>,
        indices: Vec<usize>,
        columns: Vec<Bound<PyAny>>,
        order: Option<Array<i64>>,
        mut out: PyReadwriteArrayDyn<f64>,
    ) -> PyResult<(Vec<String>, Vec<f64>)> {
        let (fields, length) =
            (table.extract::<Table>()?, out.shape().last().map_or(1, |&n| n.max(1)));
        let order = order.as_ref().map(Array::items).transpose()?;
        let is_direct = order.is_none() && length == fields.n_rows;
        let out = out.as_slice_mut()?;
        let are_rows =
            order.is_none_or(|rows| rows.iter().all(|&row| (row as usize) < fields.n_rows));
        if !are_rows || out.len() != indices.len() * order.map_or(fields.n_rows, <[_]>::len) {
            return Err(PyValueError::new_err("the rows or the array do not fit the table"));
        }
        self.numbers.warnings.clear(); // Any are about a table that was refused.
        afford(if is_direct { 0 } else { fields.n_rows / 8 })?;
        let mut values = vec![0.0; if is_direct { 0 } else { fields.n_rows }];
        for (channel, &index) in indices.iter().enumerate() {
            let mut cases = out.chunks_mut(length).skip(channel).step_by(indices.len());
            let target = if is_direct { cases.next().unwrap_or_default() } else { &mut values };
            match columns.get(channel) {
                Some(column) => self.measure((table, &fields), index, column, target)?,
                None => self.numbers.blank_marks(&cell_of(&fields.names.get_item(index)?)?, target),
            }
            for (case, start) in cases.zip((0..).step_by(length)) {
                match order {
                    None => case.copy_from_slice(&values[start..][..length]),
                    Some(rows) => {
                        case.iter_mut()
                            .zip(&rows[start..])
                            .for_each(|(to, &row)| *to = values[row as usize]);
                    }
                }
            }
        }
        let warnings = self.numbers.warnings.drain(..);
        let warnings = warnings.map(|(row, message)| placed(&fields.place, row, &message));
        Ok((warnings.collect::<PyResult<_>>()?, std::mem::take(&mut self.numbers.taken_marks)))
    }
}

#[pyfunction]
fn far_marks(values: Array<f64>) -> PyResult<Vec<f64>> {
    Ok(numbers::far_marks(values.items()?, &mut { NO_EXTREMES }))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<TextColumn>()?;
    module.add_class::<Calendar>()?;
    module.add_class::<NumberReader>()?;
    add_functions!(module, far_marks);
    Ok(())
}
