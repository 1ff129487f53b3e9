//! The functions that read text tables. Each call takes a block of lines or a column.

use std::borrow::Cow;

use numpy::IntoPyArray;
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;

use super::convert::Vector;
use crate::text::{cells, records, rows, shapes};

/// Rust aborts where an allocation fails, so first ask for the most that a call can need.
fn afford(n_cells: usize) -> PyResult<()> {
    let mut room = Vec::<[u8; 64]>::new();
    room.try_reserve_exact(n_cells).map_err(|_| PyMemoryError::new_err(()))?;
    std::hint::black_box(&room);
    Ok(())
}

fn count_cells(text: &str, separator: u8) -> usize {
    let count = |run: &[u8]| run.iter().map(|&byte| u8::from(byte == separator)).sum::<u8>();
    text.as_bytes().chunks(128).map(|run| usize::from(count(run))).sum()
}

fn ascii(separator: char) -> PyResult<u8> {
    let byte = u8::try_from(separator).ok().filter(u8::is_ascii);
    byte.ok_or_else(|| PyValueError::new_err("the separator must be an ASCII character"))
}

type Rows<'py, 'a> = (Vec<String>, Vector<'py, u64>, Vec<OddRow<'a>>, &'a str);
type OddRow<'a> = (u64, Vec<Cow<'a, str>>, String, bool);
type Records<'py> = (Vec<String>, Vec<String>, Vector<'py, u64>, Vec<(u64, &'static str)>);
type Moments<'py, 'a> = (Vec<&'a str>, Vector<'py, u32>, Vector<'py, i64>, Vector<'py, i16>);

/// The arguments after the first two are the fields of a `Layout`.
#[pyfunction]
#[pyo3(signature = (text, line, separator, single_lines, *, width = 0, least = 0, repeated = Vec::new(),
    marks_are_data = false, kept = Vec::new()))]
#[expect(clippy::too_many_arguments)]
fn split_rows<'py, 'a>(
    py: Python<'py>,
    text: &'a str,
    line: u64,
    separator: char,
    single_lines: bool,
    width: usize,
    least: usize,
    repeated: Vec<String>,
    marks_are_data: bool,
    kept: Vec<u64>,
) -> PyResult<Rows<'py, 'a>> {
    let (separator, repeated, kept) = (ascii(separator)?, &repeated[..], &kept[..]);
    let layout =
        rows::Layout { separator, width, least, repeated, marks_are_data, single_lines, kept };
    afford(text.len() + 2 * width)?;
    let rows = py.detach(|| rows::split(text, line, &layout));
    Ok((rows.columns, rows.lines.into_pyarray(py), rows.odd, rows.rest))
}

#[pyfunction]
fn split_records<'py>(
    py: Python<'py>,
    text: &str,
    line: u64,
    names: Vec<String>,
) -> PyResult<Records<'py>> {
    afford(text.len())?;
    let records = py.detach(|| records::split(text, line, names));
    Ok((records.names, records.columns, records.lines.into_pyarray(py), records.bad))
}

#[pyfunction]
fn row_shape(cells: Vec<String>) -> String {
    shapes::row_shape(&cells)
}

#[pyfunction]
fn strip_affixes<'a>(py: Python<'_>, text: &'a str) -> PyResult<Option<(String, &'a str)>> {
    afford(text.len() / 32)?;
    Ok(py.detach(|| shapes::without_affixes(text)))
}

#[pyfunction]
fn parse_numbers<'py>(
    py: Python<'py>,
    text: &str,
    separator: char,
) -> PyResult<(Vector<'py, f64>, Vector<'py, u8>)> {
    let separator = ascii(separator)?;
    let n_cells = count_cells(text, separator);
    afford(n_cells)?;
    let (values, forms) = py.detach(|| cells::numbers(text, separator, n_cells));
    Ok((values.into_pyarray(py), forms.into_pyarray(py)))
}

#[pyfunction]
fn code_cells<'a>(py: Python<'a>, text: &'a str) -> PyResult<(Vec<&'a str>, Vector<'a, u32>)> {
    afford(count_cells(text, 0))?;
    let cells::Codes { distinct, codes, .. } = py.detach(|| cells::codes(text));
    Ok((distinct, codes.into_pyarray(py)))
}

#[pyfunction]
fn split_moments<'py, 'a>(py: Python<'py>, text: &'a str) -> PyResult<Moments<'py, 'a>> {
    afford(count_cells(text, 0))?;
    let (days, clocks, zones) = py.detach(|| cells::moments(text));
    let codes = days.codes.into_pyarray(py);
    Ok((days.distinct, codes, clocks.into_pyarray(py), zones.into_pyarray(py)))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("NO_ZONE", cells::NO_ZONE)?;
    module.add_function(wrap_pyfunction!(row_shape, module)?)?;
    module.add_function(wrap_pyfunction!(code_cells, module)?)?;
    module.add_function(wrap_pyfunction!(split_records, module)?)?;
    module.add_function(wrap_pyfunction!(strip_affixes, module)?)?;
    module.add_function(wrap_pyfunction!(parse_numbers, module)?)?;
    module.add_function(wrap_pyfunction!(split_moments, module)?)?;
    module.add_function(wrap_pyfunction!(split_rows, module)?)
}
