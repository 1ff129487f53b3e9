//! A scanner's view of what surrounds a moment, from a few rows to many minutes.
//!
//! ```text
//! rows -> blocks -> statistics -> letters, words, scores
//!         pyramid   statistics    words (and boosting)
//! ```
//!
//! Eight channels, moments or classes share a vector. Every sum has one order, so a result depends
//! neither on how the rows were chunked, nor on the threads or the vector level.

pub mod boosting;
mod letters;
pub mod pyramid;
pub mod statistics;
mod summary;
pub mod tracker;
pub mod words;

/// Channels or classes that are processed together.
pub const GROUP: usize = 8;

/// One value for each channel or class of a group.
pub type Group = [f32; GROUP];
