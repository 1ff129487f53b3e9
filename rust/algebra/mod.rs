//! Sums and products over features, for the solvers.

pub mod columns;
pub mod dual;
pub mod factor;
pub mod gram;
pub mod moments;
pub mod packed;
pub mod products;
pub mod scaled;
pub mod sizes;
pub mod statistics;
pub mod sweep;
mod weighing;
