//! Portable vectors, and the choice of instruction set at run time.
//!
//! Kernels are plain loops over fixed-size arrays. [`Level::run`] compiles one copy for each
//! instruction set, which works only if everything hot below it is `#[inline(always)]`.

use std::ops::{Add, Mul};

use crate::error::{Error, Result};

/// Cases that are processed together.
pub const LANES: usize = 16;

/// One value for each case of a tile.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub struct Lanes<T = f32>(pub [T; LANES]);

impl<T: Copy> Lanes<T> {
    #[inline(always)]
    pub fn map<U: Copy + Default>(self, f: impl Fn(T) -> U) -> Lanes<U> {
        self.zip(self, |a, _| f(a))
    }

    #[inline(always)]
    #[allow(clippy::needless_range_loop)] // Indices keep the loop in a shape that vectorises.
    pub fn zip<U: Copy, V: Copy + Default>(
        self,
        other: Lanes<U>,
        f: impl Fn(T, U) -> V,
    ) -> Lanes<V> {
        let mut out = [V::default(); LANES];
        for lane in 0..LANES {
            out[lane] = f(self.0[lane], other.0[lane]);
        }
        Lanes(out)
    }
}

impl<T: Copy + Default + Add<Output = T>> Add for Lanes<T> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.zip(other, |a, b| a + b)
    }
}

impl Mul<f32> for Lanes {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f32) -> Self {
        self.map(|a| a * factor)
    }
}

/// The first `len` items of a reusable buffer. They hold whatever was left there.
#[inline(always)]
pub fn reuse<T: Clone + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        buffer.resize(len, T::default());
    }
    &mut buffer[..len]
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Isa {
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// An instruction set that this CPU is known to have. The baseline is SSE2 or NEON.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Level(Isa);

impl Level {
    /// Every level of this CPU, the default first.
    ///
    /// AVX-512 comes last because it has not been measured to win.
    pub fn available() -> Vec<Level> {
        #[allow(unused_mut)]
        let mut levels = vec![Level(Isa::Baseline)];
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("popcnt")
            && is_x86_feature_detected!("bmi2")
        {
            levels.insert(0, Level(Isa::Avx2));
            if is_x86_feature_detected!("avx512f") {
                levels.push(Level(Isa::Avx512));
            }
        }
        levels
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Isa::Baseline => "baseline",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => "avx512",
        }
    }

    pub fn named(name: &str) -> Result<Level> {
        let levels = Level::available();
        levels.iter().copied().find(|level| level.name() == name).ok_or_else(|| {
            let names: Vec<_> = levels.iter().map(|level| level.name()).collect();
            Error::Invalid(format!("MUSE_SIMD must be one of {names:?} on this CPU, got {name:?}"))
        })
    }

    /// Runs `kernel`, which must be an `#[inline(always)]` closure, compiled for this level.
    #[inline(always)]
    pub fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        match self.0 {
            Isa::Baseline => baseline(kernel),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: only `available` makes this level, after detecting these features.
            Isa::Avx2 => unsafe { avx2(kernel) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Isa::Avx512 => unsafe { avx512(kernel) },
        }
    }
}

#[inline(never)]
fn baseline<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,popcnt,bmi2")]
fn avx2<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx2,popcnt,bmi2")]
fn avx512<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

/// Evaluates the block compiled for the level.
macro_rules! vectorised {
    ($level:expr, $body:block) => {
        $level.run(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorised;
