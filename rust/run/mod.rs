//! How a call runs: its vector level, its threads and its errors.

mod arithmetic;
pub mod error;
pub mod lanes;
pub mod turning;
pub mod workers;
