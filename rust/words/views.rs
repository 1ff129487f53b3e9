//! Other ways to read a signal: as means of runs of steps, and in the case's own scale.
//!
//! Both are made on first use and kept with the tile. All the means together take as much room as
//! the signal.

use std::ops::{Add, Mul, Sub};
use std::sync::OnceLock;

use fearless_simd::{f32x16, prelude::*};

use crate::run::lanes::{LANES, Lanes, reuse};

/// A case counts as flat when its deviation is below this share of its mean, or below `LEAST`.
const FLAT: f64 = 4e-6;
const LEAST: f64 = 1e-15;

/// Copies of its end values that are kept on each side of a signal, so that short padded windows
/// can read it where it lies.
const MARGIN: usize = 4;

/// How a block reads its signals.
#[derive(Clone, Copy, PartialEq)]
pub struct View {
    /// Steps in a run: a power of two.
    pub step: usize,
    /// Whether a channel is read less the case's mean, over the case's deviation.
    pub scaled: bool,
}

pub trait Arithmetic:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Mul<f32, Output = Self>
{
}

impl<T> Arithmetic for T where
    T: Copy + Add<Output = T> + Sub<Output = T> + Mul<Output = T> + Mul<f32, Output = T>
{
}

/// One moment of a signal: in a single case, or in each case of a tile.
pub trait Step: Arithmetic + Default {
    const WIDTH: usize;
    /// The step in registers. In a loop over plain steps, the compiler may make vectors of one
    /// lane's steps instead, which it has to gather.
    type Vector<S: Simd>: Arithmetic;
    fn vector<S: Simd>(&self, simd: S) -> Self::Vector<S>;
    fn of<S: Simd>(vector: Self::Vector<S>) -> Self;
    fn lanes(&self) -> &[f32];
    fn lanes_mut(&mut self) -> &mut [f32];
}

impl Step for f32 {
    const WIDTH: usize = 1;
    type Vector<S: Simd> = f32;
    #[inline(always)]
    fn vector<S: Simd>(&self, _: S) -> f32 {
        *self
    }
    #[inline(always)]
    fn of<S: Simd>(vector: f32) -> f32 {
        vector
    }
    #[inline(always)]
    fn lanes(&self) -> &[f32] {
        std::slice::from_ref(self)
    }
    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f32] {
        std::slice::from_mut(self)
    }
}

impl Step for Lanes {
    const WIDTH: usize = LANES;
    type Vector<S: Simd> = f32x16<S>;
    #[inline(always)]
    fn vector<S: Simd>(&self, simd: S) -> f32x16<S> {
        self.load(simd)
    }
    #[inline(always)]
    fn of<S: Simd>(vector: f32x16<S>) -> Lanes {
        Lanes(vector.to_array())
    }
    #[inline(always)]
    fn lanes(&self) -> &[f32] {
        &self.0
    }
    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f32] {
        &mut self.0
    }
}

/// A signal's means over runs of 2, then of 4, and so on, each between margins.
#[derive(Default)]
struct Coarser<T>(OnceLock<Box<(Vec<T>, Coarser<T>)>>);

/// The means of pairs of steps, between the same margins.
#[inline(always)]
fn halve<S: Simd, T: Step>(simd: S, x: &[T]) -> Vec<T> {
    let (before, after) = (&x[..MARGIN], &x[x.len() - MARGIN..]);
    // An odd last step is paired with the margin.
    let pairs = x[MARGIN..=x.len() - MARGIN].as_chunks::<2>().0;
    let mut means = Vec::with_capacity(pairs.len() + 2 * MARGIN);
    means.extend_from_slice(before);
    for [a, b] in pairs {
        means.push(T::of((a.vector(simd) + b.vector(simd)) * 0.5));
    }
    means.extend_from_slice(after);
    means
}

/// The mean and one over the deviation, which is zero for a flat case.
#[inline(always)]
fn moments<T: Step>(x: &[T], lengths: Lanes<u32>) -> [T; 2] {
    // Measured from the last value, the copies of it that fill a short lane add nothing.
    let last = x[x.len() - 1].lanes();
    let (mut sums, mut squares) = ([0.0; LANES], [0.0; LANES]);
    for x in x {
        for lane in 0..T::WIDTH {
            let offset = f64::from(x.lanes()[lane]) - f64::from(last[lane]);
            sums[lane] += offset;
            squares[lane] += offset * offset;
        }
    }
    let (mut means, mut factors) = (T::default(), T::default());
    for lane in 0..T::WIDTH {
        let n = f64::from(lengths.0[lane].max(1));
        let (offset, square) = (sums[lane] / n, squares[lane] / n);
        let mean = offset + f64::from(last[lane]);
        let deviation = (square - offset * offset).max(0.0).sqrt();
        means.lanes_mut()[lane] = mean as f32;
        if deviation > (FLAT * mean.abs()).max(LEAST) {
            factors.lanes_mut()[lane] = (1.0 / deviation) as f32;
        }
    }
    [means, factors]
}

/// Two signals for each channel, all of `steps` steps.
pub struct Signals<T> {
    pub(super) steps: usize,
    values: Vec<T>,
    pub(super) lengths: Vec<Lanes<u32>>,
    coarser: Vec<Coarser<T>>,
    moments: Vec<OnceLock<[T; 2]>>,
}

impl<T: Step> Signals<T> {
    #[inline(always)]
    pub(super) fn with_room(n_channels: usize, steps: usize) -> Self {
        Signals {
            steps,
            values: Vec::with_capacity(2 * n_channels * (steps + 2 * MARGIN)),
            lengths: Vec::with_capacity(2 * n_channels),
            coarser: (0..2 * n_channels).map(|_| Coarser::default()).collect(),
            moments: vec![OnceLock::new(); n_channels],
        }
    }

    /// Adds the next signal, of `steps` values.
    #[inline(always)]
    pub(super) fn push(&mut self, x: &[T], lengths: Lanes<u32>) {
        self.values.extend_from_slice(&[x[0]; MARGIN]);
        self.values.extend_from_slice(x);
        self.values.extend_from_slice(&[x[x.len() - 1]; MARGIN]);
        self.lengths.push(lengths);
    }

    #[inline(always)]
    pub fn signal(&self, signal: usize) -> &[T] {
        &self.values[signal * (self.steps + 2 * MARGIN) + MARGIN..][..self.steps]
    }

    /// The means of runs, between margins.
    #[inline(always)]
    fn runs<S: Simd>(&self, simd: S, signal: usize, step: usize) -> &[T] {
        let len = self.steps + 2 * MARGIN;
        let (mut x, mut coarser) = (&self.values[signal * len..][..len], &self.coarser[signal]);
        for _ in 0..step.trailing_zeros() {
            let means = || {
                simd.vectorize(
                    #[inline(always)]
                    || halve(simd, x),
                )
            };
            let next = coarser.0.get_or_init(|| Box::new((means(), Coarser::default())));
            (x, coarser) = (&next.0, &next.1);
        }
        x
    }

    /// What to subtract from the signal, and then multiply it by, for the case's own scale.
    #[inline(always)]
    fn case_scale<S: Simd>(&self, simd: S, signal: usize) -> [T; 2] {
        let raw = signal - signal % 2;
        let measure = || {
            simd.vectorize(
                #[inline(always)]
                || moments(self.signal(raw), self.lengths[raw]),
            )
        };
        let [mean, factor] = *self.moments[signal / 2].get_or_init(measure);
        [if signal == raw { mean } else { T::default() }, factor]
    }

    /// `len` runs of a signal from run `start`. Those outside it are copies of its end values.
    #[inline(always)]
    pub fn stretch<'a, S: Simd>(
        &'a self,
        simd: S,
        signal: usize,
        view: View,
        start: isize,
        len: usize,
        buffer: &'a mut Vec<T>,
    ) -> &'a [T] {
        let (x, start) = (self.runs(simd, signal, view.step), start + MARGIN as isize);
        if !view.scaled && start >= 0 && start as usize + len <= x.len() {
            return &x[start as usize..][..len];
        }
        let inside = |t: isize| t.clamp(0, x.len() as isize) as usize;
        let middle = &x[inside(start)..inside(start + len as isize)];
        let before = ((-start).max(0) as usize).min(len);
        let (head, rest) = reuse(buffer, len).split_at_mut(before);
        let (body, tail) = rest.split_at_mut(middle.len());
        let mut ends = [x[0], x[x.len() - 1]];
        if view.scaled {
            let [mean, factor] = self.case_scale(simd, signal);
            for (slot, x) in body.iter_mut().zip(middle) {
                *slot = T::of((x.vector(simd) - mean.vector(simd)) * factor.vector(simd));
            }
            for end in &mut ends {
                *end = (*end - mean) * factor;
            }
        } else {
            body.copy_from_slice(middle);
        }
        for (slots, end) in [head, tail].into_iter().zip(ends) {
            for slot in slots {
                *slot = end;
            }
        }
        &buffer[..len]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::batch;
    use crate::words::tiles::{Laid, Tile};

    fn lane(tile: &Tile, signal: usize, step: usize, scaled: bool, lane: usize) -> Vec<f32> {
        let mut dirty = vec![Lanes([9.0; LANES]); 9];
        let Laid::Together(signals) = &tile.signals else { panic!("two cases") };
        let (level, view) = (crate::run::lanes::Level::best(), View { step, scaled });
        let x = crate::vectorised!(level, simd => { signals.stretch(simd, signal, view, -1, 5, &mut dirty).to_vec() });
        x.iter().map(|x| x.0[lane]).collect()
    }

    #[test]
    fn stretches_repeat_each_lanes_own_ends() {
        let tile = &batch(&[vec![1.0, 2.0, 4.0], vec![7.0, 5.0]]).tiles[0];
        assert_eq!(lane(tile, 0, 1, false, 0), [1.0, 1.0, 2.0, 4.0, 4.0]);
        assert_eq!(lane(tile, 0, 1, false, 1), [7.0, 7.0, 5.0, 5.0, 5.0]);
        assert_eq!(lane(tile, 1, 1, false, 0), [1.0, 1.0, 2.0, 2.0, 2.0]);
    }

    #[test]
    fn runs_are_means_of_the_padded_signal() {
        let tile = &batch(&[vec![1.0, 3.0, 5.0, 7.0, 8.0], vec![7.0, 3.0]]).tiles[0];
        assert_eq!(lane(tile, 0, 2, false, 0), [1.0, 2.0, 6.0, 8.0, 8.0]);
        assert_eq!(lane(tile, 0, 4, false, 1), [7.0, 4.0, 3.0, 3.0, 3.0]);
    }

    #[test]
    fn a_case_has_its_own_scale_and_a_flat_one_is_zero() {
        let tile = &batch(&[vec![0.1; 3], vec![9.0, 5.0]]).tiles[0];
        assert_eq!(lane(tile, 0, 1, true, 0), [0.0; 5]);
        assert_eq!(lane(tile, 0, 1, true, 1), [1.0, 1.0, -1.0, -1.0, -1.0]);
        assert_eq!(lane(tile, 1, 1, true, 1), [-2.0; 5]);
    }
}
