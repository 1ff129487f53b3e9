//! From series to counted words.

pub mod binning;
pub mod blocks;
pub mod counting;
pub mod dense;
pub mod fft;
pub mod fourier;
pub mod pitches;
pub mod planes;
pub mod plans;
pub mod signals;
pub mod single_case;
pub mod slabs;
pub mod spectrum;
pub mod spelling;
pub mod summaries;
pub mod tiles;
pub mod views;
