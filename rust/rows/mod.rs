//! Work on every row of a recording, before any window is cut from it.

pub mod activity;
pub mod clock;
pub mod gaps;
pub mod rate;
pub mod resampling;
