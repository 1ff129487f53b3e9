//! The kept words, their scores and the tracing of a score.

pub mod distance;
pub mod explain;
mod lone;
pub mod scoring;
pub mod tally;
pub mod vocabulary;
