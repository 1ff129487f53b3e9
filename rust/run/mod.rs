//! How a call runs: its vector level, its threads and its errors.

mod arithmetic;
mod crew;
pub mod error;
pub mod lanes;
pub mod transpose;
pub mod workers;
