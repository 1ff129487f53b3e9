//! The per-cell work of reading text tables.
//!
//! Only plain lines and cells are handled here. Anything else is handed back, so that the rules
//! for comments, odd spellings and error messages live in one place, in Python. A column is its
//! cells joined by NUL, which no text file holds.

pub mod cells;
pub mod rows;
