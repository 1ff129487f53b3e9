//! From series to counted words.

pub mod binning;
pub mod blocks;
pub mod counting;
pub mod fourier;
pub mod signals;
pub mod spelling;
