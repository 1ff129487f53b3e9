//! Sums and products over features, for the solvers.

pub mod chi2;
pub mod cholesky;
pub mod columns;
pub mod descent;
pub mod dual;
pub mod gram;
mod inner_loop;
pub mod levels;
pub mod magnitudes;
pub mod moments;
pub mod packed;
pub mod products;
pub mod scaled;
pub mod statistics;
pub mod sweep;
