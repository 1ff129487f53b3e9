//! The per-line and per-record work of reading files that are no tables.

pub mod arff;
pub mod case_lines;
pub mod edf;
pub mod mat;
pub mod ts;
