//! The kept words, their scores and the tracing of a score.

pub mod distance;
pub mod drift;
pub mod explain;
pub mod novelty;
pub mod pitches;
pub mod scoring;
mod single_case;
pub mod tally;
pub mod vocabulary;
