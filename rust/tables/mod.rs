//! The work on every row of a table that has been read: its groups, its sensors, and its labels.

pub mod groups;
pub mod matching;
pub mod sensors;
pub mod spans;
