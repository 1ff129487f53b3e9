//! The part of `muse` that touches every window and every count.
//!
//! ```text
//! series -> signals -> Fourier values -> symbols -> words -> counts -> scores
//!           signals    fourier           binning    spelling counting  scoring
//! ```
//!
//! Sixteen cases travel together, one in each vector lane. Lanes never mix and no operation is
//! fused or reordered, so a case's words do not depend on its batch, on the number of threads or
//! on the vector level.

pub mod algebra;
pub mod context;
pub mod events;
pub mod export;
pub mod fit;
pub mod formats;
pub mod labels;
pub mod model;
#[cfg(feature = "python")]
mod py;
pub mod rows;
pub mod run;
pub mod scan;
pub mod tables;
#[cfg(test)]
mod testing;
pub mod text;
pub mod words;
