//! The tables and the test vectors of an export.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::convert::{Array, Matrix, Vector, matrix};
use super::words::{Blocks, Vocabulary};
use crate::export::{flash, tables, vectors};

/// A [`tables::Words`], as a dict.
#[derive(IntoPyObject)]
struct Words<'py> {
    features: Vector<'py, i64>,
    mixes: Vector<'py, i64>,
    blocks: Vec<(usize, usize, usize, u32, usize)>,
    symbols: Vec<(usize, usize)>,
    edges: Vector<'py, f32>,
    kept: Vector<'py, u8>,
    longest_span: usize,
    most_words: usize,
}

#[pyfunction]
fn word_tables<'py>(
    py: Python<'py>,
    vocabulary: &Vocabulary,
    forms: Array<u32>,
    n_channels: usize,
) -> PyResult<Words<'py>> {
    let words = tables::words(&vocabulary.0, forms.rows()?, n_channels)?;
    Ok(Words {
        features: words.features.into_pyarray(py),
        mixes: words.mixes.into_pyarray(py),
        blocks: words.blocks,
        symbols: words.symbols,
        edges: words.edges.into_pyarray(py),
        kept: words.kept.into_pyarray(py),
        longest_span: words.longest_span,
        most_words: words.most_words,
    })
}

#[pyfunction]
fn pack_numbers<'py>(
    py: Python<'py>,
    table: Array<f32>,
) -> PyResult<(Vector<'py, f32>, Vector<'py, u8>, usize)> {
    let (values, codes, bits) = tables::numbers(table.items()?);
    Ok((values.into_pyarray(py), codes.into_pyarray(py), bits))
}

#[pyfunction]
fn vector_rows<'py>(
    py: Python<'py>,
    scaling: Array<f64>,
    vector: u8,
    n_rows: u32,
    has_gaps: bool,
) -> PyResult<Matrix<'py, f64>> {
    let scaling = scaling.rows()?;
    let rows = vectors::test_rows(scaling, vector.into(), n_rows, has_gaps);
    matrix(py, rows, [scaling.len(), n_rows as usize])
}

#[pyfunction]
fn flash_costs<'py>(
    py: Python<'py>,
    blocks: &Blocks,
    n_channels: usize,
    words: Array<i64>,
) -> PyResult<(Vector<'py, f64>, Vector<'py, f64>)> {
    let (of_blocks, of_edges) = flash::costs(&blocks.0.blocks, n_channels, words.items()?)?;
    Ok((of_blocks.into_pyarray(py), of_edges.into_pyarray(py)))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    add_functions!(module, word_tables, pack_numbers, vector_rows, flash_costs);
    Ok(())
}
