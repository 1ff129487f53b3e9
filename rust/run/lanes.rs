//! Portable vectors, and the choice of instruction set at run time.
//!
//! Kernels are written once, on `fearless_simd`'s types. [`vectorised!`] compiles one copy for each
//! instruction set, which is fast only if everything hot below it is `#[inline(always)]`.

use std::ops::Add;

use fearless_simd::{f32x8, f32x16, prelude::*, u32x16};

use crate::run::error::{Error, Result};

/// Cases that are processed together.
pub const LANES: usize = 16;

/// One value for each case of a tile.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub struct Lanes<T = f32>(pub [T; LANES]);

impl<T: Copy> Lanes<T> {
    #[inline(always)]
    pub fn map<U>(self, f: impl Fn(T) -> U) -> Lanes<U> {
        Lanes(self.0.map(f))
    }

    #[inline(always)]
    pub fn zip<U: Copy, V>(self, other: Lanes<U>, f: impl Fn(T, U) -> V) -> Lanes<V> {
        Lanes(std::array::from_fn(|lane| f(self.0[lane], other.0[lane])))
    }
}

impl<T: Copy + Add<Output = T>> Add for Lanes<T> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.zip(other, |a, b| a + b)
    }
}

impl Lanes {
    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> f32x16<S> {
        f32x16::load_array_ref(simd, &self.0)
    }

    #[inline(always)]
    pub fn half<S: Simd>(&self, simd: S, half: usize) -> f32x8<S> {
        f32x8::load_array_ref(simd, &self.0.as_chunks().0[half % 2])
    }

    /// The lanes that fill register number `part`, of the [`registers`] that hold them all.
    #[inline(always)]
    pub fn part<S: Simd>(&self, simd: S, part: usize) -> S::f32s {
        let len = LANES / registers::<S>();
        S::f32s::from_slice(simd, &self.0[part % registers::<S>() * len..][..len])
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, vector: f32x16<S>) {
        vector.store_array(&mut self.0);
    }
}

impl Lanes<u32> {
    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> u32x16<S> {
        u32x16::load_array_ref(simd, &self.0)
    }

    #[inline(always)]
    pub fn store<S: Simd>(&mut self, vector: u32x16<S>) {
        vector.store_array(&mut self.0);
    }

    #[inline(always)]
    pub fn max(self) -> usize {
        self.0.into_iter().fold(0, u32::max) as usize
    }
}

/// How many of the level's vector registers hold one value for each lane.
pub const fn registers<S: Simd>() -> usize {
    LANES / S::f32s::LEN
}

pub const fn lanes_per_register<S: Simd>(_: S) -> usize {
    S::f32s::LEN
}

/// The first `len` items of a reusable buffer. They hold whatever was left there.
#[inline(always)]
pub fn reuse<T: Clone + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        buffer.resize(len, T::default());
    }
    &mut buffer[..len]
}

/// An instruction set that this CPU is known to have. The baseline is SSE2 or NEON.
#[derive(Clone, Copy, Debug)]
pub enum Level {
    Baseline(Baseline),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
}

#[cfg(target_arch = "x86_64")]
type Baseline = fearless_simd::Sse2;
#[cfg(target_arch = "aarch64")]
type Baseline = fearless_simd::Neon;
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
type Baseline = fearless_simd::Fallback;

impl Level {
    /// Every level of this CPU, the default first.
    pub fn available() -> Vec<Level> {
        Level::each().collect()
    }

    /// The default level.
    pub fn best() -> Level {
        Level::each().next().expect("every CPU has a level")
    }

    fn each() -> impl Iterator<Item = Level> {
        #[cfg(target_arch = "x86_64")]
        let levels = {
            let cpu = fearless_simd::Level::new();
            let (avx512, avx2) = (cpu.as_avx512(), cpu.as_avx2());
            [avx512.map(Level::Avx512), avx2.map(Level::Avx2), cpu.as_sse2().map(Level::Baseline)]
        };
        #[cfg(target_arch = "aarch64")]
        let levels = [fearless_simd::Level::new().as_neon().map(Level::Baseline)];
        #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
        let levels = [Some(Level::Baseline(Baseline::new()))];
        levels.into_iter().flatten()
    }

    pub fn name(self) -> &'static str {
        match self {
            Level::Baseline(_) => "baseline",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2(_) => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512(_) => "avx512",
        }
    }

    pub fn named(name: &str) -> Result<Level> {
        let levels = Level::available();
        levels.iter().copied().find(|level| level.name() == name).ok_or_else(|| {
            let names: Vec<_> = levels.iter().map(|level| level.name()).collect();
            Error::Invalid(format!("MUSE_SIMD must be one of {names:?} on this CPU, got {name:?}"))
        })
    }
}

/// Evaluates the block compiled for the level, with the level's token bound to `$simd`.
#[macro_export]
macro_rules! vectorised {
    ($level:expr, $simd:pat => $body:block) => {
        match $level {
            $crate::run::lanes::Level::Baseline(token) => $crate::vectorised!(@with token, $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::run::lanes::Level::Avx2(token) => $crate::vectorised!(@with token, $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::run::lanes::Level::Avx512(token) => $crate::vectorised!(@with token, $simd, $body),
        }
    };
    (@with $token:ident, $simd:pat, $body:block) => {
        fearless_simd::Simd::vectorize(
            $token,
            #[inline(always)]
            || {
                let $simd = $token;
                $body
            },
        )
    };
}
pub use vectorised;
