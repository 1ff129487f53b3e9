//! From series to counted words.

pub mod binning;
pub mod blocks;
pub mod counting;
pub mod fourier;
pub mod plans;
pub mod signals;
pub mod spectrum;
pub mod spelling;
pub mod views;
