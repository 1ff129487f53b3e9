//! The per-cell work of reading text tables: splitting rows, and parsing numbers and clocks.
//!
//! A column is one string in which every cell ends in NUL, which no text file holds. Python
//! decides what an odd row or cell means, and words the errors.

pub mod cells;
pub mod records;
pub mod rows;
pub mod shapes;
