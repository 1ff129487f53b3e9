//! The readers of `.ts` and ARFF, and the walks through MATLAB's and EDF's files.

use numpy::IntoPyArray;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::columns::TextColumn;
use super::convert::{Array, Matrix, Vector, matrix};
use super::text::afford;
use crate::formats::case_lines::{self, Line, filled_lines};
use crate::formats::{arff, edf, mat, ts};
use crate::text::messages::{Fault, show};

/// A file's cases. `_core.pyi` describes the fields.
#[pyclass(frozen, get_all)]
struct CaseLines {
    values: Py<PyAny>,
    lengths: Py<PyAny>,
    lines: Py<PyAny>,
    labels: Py<PyAny>,
    stamps: Option<Py<TextColumn>>,
    warnings: Vec<(String, &'static str)>,
}

type Parser = fn(&str, &mut dyn Iterator<Item = Line>) -> Result<case_lines::CaseLines, Fault>;

/// Parses Python's blocks, each of which is the number of a first line and a text.
fn read_cases(source: &Bound<PyAny>, blocks: &Bound<PyAny>, parse: Parser) -> PyResult<CaseLines> {
    let (py, mut failure) = (source.py(), None);
    let split = |block: PyResult<Bound<PyAny>>| -> PyResult<Vec<Line>> {
        let (first, text): (u64, Bound<PyAny>) = block?.extract()?;
        let text: &str = text.extract()?;
        afford(text.len()).map(|()| filled_lines(text, first).collect())
    };
    let blocks =
        blocks.try_iter()?.map_while(|block| split(block).map_err(|e| failure = Some(e)).ok());
    let outcome = parse(&source.to_string(), &mut blocks.fuse().flatten());
    let mut cases = failure.map_or(outcome.map_err(PyErr::from), Err)?;
    cases.values.shrink_to_fit();
    let lengths = cases.lengths.iter().map(|&length| length as i64).collect();
    let lengths: Matrix<i64> = matrix(py, lengths, [cases.lines.len(), cases.n_channels])?;
    let labels = match cases.targets {
        Some(targets) => targets.into_pyobject(py)?,
        None => cases.labels.into_pyobject(py)?,
    };
    Ok(CaseLines {
        values: cases.values.into_pyarray(py).into_any().unbind(),
        lengths: lengths.into_any().unbind(),
        lines: cases.lines.into_pyarray(py).into_any().unbind(),
        labels: labels.unbind(),
        stamps: cases.stamps.map(|stamps| Py::new(py, TextColumn(stamps))).transpose()?,
        warnings: cases.warnings,
    })
}

#[pyfunction]
fn read_ts(source: &Bound<PyAny>, blocks: &Bound<PyAny>) -> PyResult<CaseLines> {
    read_cases(source, blocks, |source, lines| ts::read(source, lines))
}

#[pyfunction]
fn read_arff(source: &Bound<PyAny>, blocks: &Bound<PyAny>) -> PyResult<CaseLines> {
    read_cases(source, blocks, |source, lines| arff::read(source, lines))
}

#[pyfunction]
fn check_matrices<'py>(
    py: Python<'py>,
    run: &[u8],
    is_little_endian: bool,
) -> PyResult<Vec<Bound<'py, PyBytes>>> {
    afford(run.len() / 32)?;
    let packed = mat::Format { is_little_endian }.check(run);
    let packed =
        packed.ok_or_else(|| PyValueError::new_err("a variable's parts do not fit together"))?;
    Ok(packed.into_iter().map(|body| PyBytes::new(py, body)).collect())
}

type Notes<'py> = Vec<(f64, f64, Bound<'py, PyBytes>)>;

#[pyfunction]
fn edf_annotations<'py>(
    py: Python<'py>,
    areas: Array<u8>,
) -> PyResult<(Vector<'py, f64>, Notes<'py>)> {
    afford(areas.items()?.len())?;
    let (starts, notes) =
        edf::annotations(areas.items()?.chunks(areas.width().max(1))).map_err(|time| {
            PyValueError::new_err(format!("the time {}", show(&String::from_utf8_lossy(time))))
        })?;
    let notes =
        notes.into_iter().map(|(onset, duration, text)| (onset, duration, PyBytes::new(py, text)));
    Ok((starts.into_pyarray(py), notes.collect()))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<CaseLines>()?;
    add_functions!(module, read_ts, read_arff, check_matrices, edf_annotations);
    Ok(())
}
