//! A scanner's view of what surrounds a moment, from a few rows to many minutes.
//!
//! ```text
//! rows -> blocks -> statistics -> letters, words, scores -> labels
//!         pyramid   statistics    words (and boosting)      viterbi
//! ```
//!
//! Eight channels, or eight classes, share a vector. Every sum has one order, so a result depends
//! neither on how the rows were chunked, nor on the threads or the vector level.

pub mod boosting;
pub mod markov;
pub mod pyramid;
pub mod statistics;
mod summary;
pub mod viterbi;
pub mod words;

/// Channels or classes that are processed together.
pub const GROUP: usize = 8;

/// One value for each channel or class of a group.
pub type Group = [f32; GROUP];
