//! The Python binding. It converts, releases the GIL and calls; `_core.pyi` describes it.

mod context;
mod convert;
mod engine;
mod learning;
mod solvers;
mod text;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    context::register(module)?;
    engine::register(module)?;
    learning::register(module)?;
    solvers::register(module)?;
    text::register(module)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))
}
