//! Text tables: their reader, and the names of their columns.

use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyIterator};

use super::columns::TextColumn;
use crate::text::cells::Mark;
use crate::text::messages::Fault;
use crate::text::reader::{Batch, Hints, Lines, Reader};
use crate::text::{count, names};

/// Rust aborts where an allocation fails, so first ask for the most that a call can need.
pub fn afford(n_cells: usize) -> PyResult<()> {
    let mut room = Vec::<[u8; 64]>::new();
    room.try_reserve_exact(n_cells).map_err(|_| PyMemoryError::new_err(()))?;
    std::hint::black_box(&room);
    Ok(())
}

impl From<Fault> for PyErr {
    fn from(fault: Fault) -> PyErr {
        match fault {
            Fault::Content(message) | Fault::Row(_, message) => PyValueError::new_err(message),
            Fault::Memory => PyMemoryError::new_err(()),
        }
    }
}

impl FromPyObject<'_, '_> for Mark {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Mark> {
        Ok(if object.extract::<char>()? == ',' { Mark::Comma } else { Mark::Point })
    }
}

impl FromPyObject<'_, '_> for Hints {
    type Error = PyErr;

    /// Takes a dict with the names of the fields.
    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Hints> {
        let flag = |name| object.get_item(name)?.is_truthy();
        let separator = |name| -> PyResult<_> {
            let letter: Option<char> = object.get_item(name)?.extract()?;
            Ok(letter.filter(char::is_ascii).map(|letter| letter as u8))
        };
        let header = object.get_item("header")?;
        Ok(Hints {
            header: (!header.is_none()).then(|| header.extract().unwrap_or(u64::MAX)),
            has_no_header: flag("has_no_header")?,
            may_have_header: flag("may_have_header")?,
            separator: separator("separator")?,
            remembered_separator: separator("remembered_separator")?,
            decimal: object.get_item("decimal")?.extract()?,
            named: object.get_item("named")?.extract()?,
            keys: object.get_item("keys")?.extract()?,
            has_named_time: flag("has_named_time")?,
            holds_labels: flag("holds_labels")?,
            is_log: flag("is_log")?,
            is_live: flag("is_live")?,
            is_whole: flag("is_whole")?,
            sidecar: object.get_item("sidecar")?.extract()?,
        })
    }
}

/// Gives a row's place for a message, such as "runs.csv, line 7".
#[pyclass(frozen, name = "_Places")]
struct Places {
    /// What stands before the number.
    start: Py<PyAny>,
    lines: Lines,
}

#[pymethods]
impl Places {
    fn __call__(&self, row: usize) -> String {
        format!("{} {}", self.start, self.lines.of(row))
    }
}

/// Gives the fields of a `Table` for each batch of a text's rows, or for a sheet.
#[pyclass]
struct TableReader {
    reader: Reader,
    /// Python's functions that tell of a doubt, and of a line that was skipped.
    warn: Py<PyAny>,
    pass_over: Py<PyAny>,
    /// The fields that all batches share, once there has been one, and the start of their places.
    shared: Option<(Py<PyDict>, Py<PyAny>)>,
}

impl TableReader {
    fn fields<'py>(
        &mut self,
        py: Python<'py>,
        outcome: Result<Option<Batch>, Fault>,
    ) -> PyResult<Option<Bound<'py, PyDict>>> {
        for warning in self.reader.layout.warnings.drain(..) {
            self.warn.call1(py, (warning,))?;
        }
        for fault in self.reader.skipped.drain(..) {
            self.pass_over.call1(py, (fault,))?;
        }
        let Some(Batch { columns, lines, breaks, is_cut }) = outcome? else { return Ok(None) };
        let (shared, start) = match self.shared {
            Some(ref shared) => shared,
            None => self.shared.insert(self.shared_fields(py)?),
        };
        let fields = shared.bind(py).copy()?;
        fields.set_item(pyo3::intern!(py, "names"), self.reader.names())?;
        let columns: Vec<_> = columns.into_iter().map(TextColumn).collect();
        fields.set_item(pyo3::intern!(py, "columns"), columns)?;
        fields.set_item(pyo3::intern!(py, "n_rows"), lines.n_rows)?;
        fields
            .set_item(pyo3::intern!(py, "where"), Places { start: start.clone_ref(py), lines })?;
        fields.set_item(pyo3::intern!(py, "breaks"), breaks)?;
        fields.set_item(pyo3::intern!(py, "is_cut"), is_cut)?;
        Ok(Some(fields))
    }

    fn shared_fields(&self, py: Python) -> PyResult<(Py<PyDict>, Py<PyAny>)> {
        let (layout, fields, units) = (&self.reader.layout, PyDict::new(py), PyDict::new(py));
        for (name, unit) in layout.names.iter().zip(&layout.units) {
            units.set_item(name, unit)?;
        }
        fields.set_item("has_header", layout.has_names)?;
        fields.set_item("separator", layout.separator.map(char::from))?;
        fields.set_item("units", units)?;
        fields.set_item("notes", &layout.notes)?;
        fields.set_item("rate", self.reader.start_and_rate.map(|(_, rate)| rate))?;
        Ok((fields.unbind(), layout.start_of_places().into_pyobject(py)?.into_any().unbind()))
    }
}

#[pymethods]
impl TableReader {
    #[new]
    fn new(source: &Bound<PyAny>, hints: Hints, warn: Py<PyAny>, pass_over: Py<PyAny>) -> Self {
        TableReader {
            reader: Reader::new(source.to_string(), hints),
            warn,
            pass_over,
            shared: None,
        }
    }

    /// Takes blocks of lines until they make a batch. Returns None after the last batch.
    fn read<'py>(
        &mut self,
        blocks: Bound<'py, PyIterator>,
    ) -> PyResult<Option<Bound<'py, PyDict>>> {
        let py = blocks.py();
        for block in blocks {
            let text = block?.get_item(1)?;
            let text: &str = text.extract()?;
            afford(text.len() + self.reader.room())?;
            let outcome = py.detach(|| self.reader.push(text));
            if let Some(fields) = self.fields(py, outcome)? {
                return Ok(Some(fields));
            }
        }
        afford(self.reader.room())?;
        let outcome = py.detach(|| self.reader.finish());
        self.fields(py, outcome)
    }

    fn read_sheet<'py>(
        &mut self,
        py: Python<'py>,
        columns: Vec<PyRef<TextColumn>>,
    ) -> PyResult<Option<Bound<'py, PyDict>>> {
        let columns: Vec<_> = columns.iter().map(|column| &column.0).collect();
        afford(columns.iter().map(|column| column.n_cells()).sum())?;
        let outcome = py.detach(|| self.reader.sheet(&columns).map(Some));
        self.fields(py, outcome)
    }
}

#[pyfunction]
fn count_lines(text: &str) -> usize {
    count(text, b'\n')
}

/// A name from Python may hold halves of surrogate pairs, as those of files do.
fn lossy(name: &Bound<PyAny>) -> String {
    name.to_string()
}

#[pyfunction]
fn simplify(name: &Bound<PyAny>) -> String {
    names::simplify(&lossy(name))
}

#[pyfunction]
fn usual_role(name: &Bound<PyAny>) -> Option<&'static str> {
    names::usual_role(&lossy(name))
}

#[pyfunction]
fn usual_columns(names: Vec<Bound<PyAny>>, role: &str) -> Vec<usize> {
    names::usual_columns(&names.iter().map(lossy).collect::<Vec<_>>(), role)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("SECONDS", names::SECONDS)?;
    module.add("LABEL", names::LABEL)?;
    module.add("OWNERS", names::OWNERS)?;
    module.add("NOTES", names::NOTES)?;
    module.add("RAVEN", names::RAVEN)?;
    module.add_class::<TableReader>()?;
    add_functions!(module, count_lines, simplify, usual_role, usual_columns);
    Ok(())
}
