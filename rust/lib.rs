//! The part of `muse` that touches every window and every count.
//!
//! ```text
//! series -> signals -> Fourier values -> symbols -> words -> counts -> scores
//!           signals    fourier           binning    words    counting  model
//! ```
//!
//! Sixteen cases travel together, one in each vector lane. Lanes never mix and no operation is
//! fused or reordered, so a case's words do not depend on its batch, on the number of threads or
//! on the vector level.

pub mod binning;
pub mod blocks;
pub mod columns;
pub mod counting;
pub mod dual;
pub mod error;
pub mod explain;
pub mod fourier;
pub mod gram;
pub mod lanes;
pub mod model;
pub mod packed;
#[cfg(feature = "python")]
mod py;
pub mod signals;
pub mod statistics;
#[cfg(test)]
mod testing;
pub mod vocabulary;
pub mod words;
pub mod workers;
