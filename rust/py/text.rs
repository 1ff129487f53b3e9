//! The functions that read text tables. Each call takes one block of a file.

use numpy::IntoPyArray;
use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;

use super::convert::Vector;
use crate::text::{cells, rows};

/// Rust aborts where an allocation fails, so first ask for the most that a call can need.
fn afford(text: &str, n_columns: usize) -> PyResult<()> {
    let most = text.len().saturating_mul(32).saturating_add(n_columns.saturating_mul(128));
    let mut room = Vec::<u8>::new();
    if u32::try_from(text.len()).is_err() || room.try_reserve_exact(most).is_err() {
        return Err(PyMemoryError::new_err(()));
    }
    std::hint::black_box(&room);
    Ok(())
}

fn ascii(separator: char) -> PyResult<u8> {
    let byte = u8::try_from(separator).ok().filter(u8::is_ascii);
    byte.ok_or_else(|| PyValueError::new_err("the separator must be an ASCII character"))
}

type PyRows<'py, 'a> = (Vec<String>, Vector<'py, u32>, Vec<(u32, &'a str)>);
type PyMoments<'py, 'a> = (Vec<&'a str>, Vector<'py, u32>, Vector<'py, i64>, Vector<'py, i16>);

#[pyfunction]
fn split_rows<'py, 'a>(
    py: Python<'py>,
    text: &'a str,
    separator: char,
    width: usize,
    header: Option<&str>,
    marks: Vec<String>,
    only: Option<Vec<usize>>,
) -> PyResult<PyRows<'py, 'a>> {
    afford(text, width)?;
    let dialect = rows::Dialect {
        separator: ascii(separator)?,
        width,
        header,
        marks: &marks,
        only: only.as_deref(),
    };
    let rows = py.detach(|| rows::split(text, &dialect));
    Ok((rows.columns, rows.lines.into_pyarray(py), rows.others))
}

#[pyfunction]
fn parse_numbers<'py>(
    py: Python<'py>,
    text: &str,
    separator: char,
    decimal_comma: bool,
) -> PyResult<(Vector<'py, f64>, Vec<u32>)> {
    afford(text, 0)?;
    let separator = ascii(separator)?;
    let (mut values, others) = py.detach(|| cells::numbers(text, separator, decimal_comma));
    values.shrink_to_fit();
    Ok((values.into_pyarray(py), others))
}

#[pyfunction]
fn code_cells<'py>(
    py: Python<'py>,
    text: &str,
    most: usize,
) -> PyResult<Option<(String, Vector<'py, u32>)>> {
    afford(text, 0)?;
    let found = py.detach(|| cells::codes(text, most));
    Ok(found.map(|found| (found.distinct.join("\0"), found.codes.into_pyarray(py))))
}

#[pyfunction]
fn split_moments<'py, 'a>(py: Python<'py>, text: &'a str) -> PyResult<Option<PyMoments<'py, 'a>>> {
    afford(text, 0)?;
    let found = py.detach(|| cells::moments(text));
    Ok(found.map(|cells::Moments { days, clocks, zones }| {
        let codes = days.codes.into_pyarray(py);
        (days.distinct, codes, clocks.into_pyarray(py), zones.into_pyarray(py))
    }))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("NO_ZONE", cells::NO_ZONE)?;
    module.add_function(wrap_pyfunction!(code_cells, module)?)?;
    module.add_function(wrap_pyfunction!(parse_numbers, module)?)?;
    module.add_function(wrap_pyfunction!(split_moments, module)?)?;
    module.add_function(wrap_pyfunction!(split_rows, module)?)
}
