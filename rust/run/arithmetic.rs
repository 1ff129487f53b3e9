//! Arithmetic on [`Lanes`], lane by lane.

use std::ops::{Mul, Sub};

use crate::run::lanes::{LANES, Lanes};

macro_rules! lane_by_lane {
    ($($name:ident $method:ident),*) => {$(
        impl $name for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, f32::$method)
            }
        }
    )*};
}
lane_by_lane!(Sub sub, Mul mul);

impl Mul<f32> for Lanes {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f32) -> Self {
        self * Lanes([factor; LANES])
    }
}
