//! The Python binding. It converts, releases the GIL and calls; `_core.pyi` describes it.

macro_rules! add_functions {
    ($module:ident, $($function:ident),+) => {
        $($module.add_function(wrap_pyfunction!($function, $module)?)?;)+
    };
}

mod candidates;
mod clock;
mod columns;
mod context;
mod convert;
mod detector;
mod events;
mod export;
mod fit;
mod formats;
mod labels;
mod novelty;
mod rows;
mod solvers;
mod stream;
mod tables;
mod text;
mod words;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    clock::register(module)?;
    context::register(module)?;
    detector::register(module)?;
    stream::register(module)?;
    events::register(module)?;
    export::register(module)?;
    labels::register(module)?;
    words::register(module)?;
    fit::register(module)?;
    candidates::register(module)?;
    novelty::register(module)?;
    rows::register(module)?;
    solvers::register(module)?;
    tables::register(module)?;
    text::register(module)?;
    columns::register(module)?;
    formats::register(module)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    // The stub would have to list every name twice.
    module.delattr("__all__")
}
