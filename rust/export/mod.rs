//! What an export makes of each word and each row. `muse.h` describes the tables.

pub mod flash;
pub mod tables;
pub mod vectors;
