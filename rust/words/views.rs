//! Other ways to read a signal: as means of runs of steps, and in the case's own scale.
//!
//! Both are made on first use and kept with the tile. All the means together take as much room as
//! the signal.

use std::sync::OnceLock;

use crate::run::lanes::{Lanes, reuse};
use crate::words::signals::Tile;

/// A case counts as flat when its deviation is below this share of its mean, or below `LEAST`.
const FLAT: f64 = 4e-6;
const LEAST: f64 = 1e-15;

/// How a block reads its signals.
#[derive(Clone, Copy)]
pub struct View {
    /// Steps in a run: a power of two.
    pub step: usize,
    /// Whether a channel is read less the case's mean, over the case's deviation.
    pub scaled: bool,
}

/// A signal's means over runs of 2, then of 4, and so on, each between the signal's end values.
#[derive(Default)]
pub struct Coarser(OnceLock<Box<(Vec<Lanes>, Coarser)>>);

fn halve(x: &[Lanes], first: Lanes, last: Lanes) -> Vec<Lanes> {
    let mean = |pair: &[Lanes]| pair[0].zip(*pair.get(1).unwrap_or(&last), |a, b| (a + b) * 0.5);
    [first].into_iter().chain(x.chunks(2).map(mean)).chain([last]).collect()
}

/// The mean and one over the deviation, which is zero for a flat case.
#[inline(always)]
fn moments(x: &[Lanes], lengths: Lanes<u32>) -> [Lanes; 2] {
    // Measured from the last value, the copies of it that fill a short lane add nothing.
    let last = x[x.len() - 1].map(f64::from);
    let (mut sum, mut squares) = (Lanes::<f64>::default(), Lanes::<f64>::default());
    for x in x {
        let offset = x.zip(last, |x, last| f64::from(x) - last);
        (sum, squares) = (sum + offset, squares + offset.map(|x| x * x));
    }
    let per_step = |total: Lanes<f64>| total.zip(lengths, |x, n| x / f64::from(n.max(1)));
    let variance = per_step(squares).zip(per_step(sum), |square, mean| square - mean * mean);
    let mean = per_step(sum) + last;
    let factor = variance.zip(mean, |variance, mean| {
        let deviation = variance.max(0.0).sqrt();
        if deviation > (FLAT * mean.abs()).max(LEAST) { (1.0 / deviation) as f32 } else { 0.0 }
    });
    [mean.map(|x| x as f32), factor]
}

impl Tile {
    /// The means of runs, and where among them run 0 is.
    #[inline(always)]
    fn runs(&self, signal: usize, step: usize) -> (&[Lanes], isize) {
        let (mut x, mut offset, mut coarser) = (self.signal(signal), 0, &self.coarser[signal]);
        for _ in 0..step.trailing_zeros() {
            let (inner, first, last) = (&x[offset..x.len() - offset], x[0], x[x.len() - 1]);
            let next =
                coarser.0.get_or_init(|| Box::new((halve(inner, first, last), Coarser::default())));
            (x, offset, coarser) = (&next.0, 1, &next.1);
        }
        (x, offset as isize)
    }

    /// What to subtract from the signal, and then multiply it by, for the case's own scale.
    #[inline(always)]
    fn case_scale(&self, signal: usize) -> [Lanes; 2] {
        let raw = signal - signal % 2;
        let own = || moments(self.signal(raw), self.lengths(raw));
        let [mean, factor] = *self.moments[signal / 2].get_or_init(own);
        [if signal == raw { mean } else { Lanes::default() }, factor]
    }

    /// `len` runs of a signal from run `start`. Those outside it are copies of its end values.
    #[inline(always)]
    pub fn stretch<'a>(
        &'a self,
        signal: usize,
        view: View,
        start: isize,
        len: usize,
        buffer: &'a mut Vec<Lanes>,
    ) -> &'a [Lanes] {
        let (x, offset) = self.runs(signal, view.step);
        let start = start + offset;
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
            let [mean, factor] = self.case_scale(signal);
            for (slot, x) in body.iter_mut().zip(middle) {
                *slot = (*x - mean) * factor;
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

    /// The first case's runs, with `padding` copies of its end values on each side.
    #[inline(always)]
    pub fn first_case(&self, signal: usize, view: View, padding: usize, out: &mut Vec<f32>) {
        let (x, offset) = self.runs(signal, view.step);
        out.clear();
        out.resize(padding, x[0].0[0]);
        out.extend(x[offset as usize..x.len() - offset as usize].iter().map(|step| step.0[0]));
        out.resize(out.len() + padding, x[x.len() - 1].0[0]);
        if view.scaled {
            let [mean, factor] = self.case_scale(signal).map(|lanes| lanes.0[0]);
            out.iter_mut().for_each(|x| *x = (*x - mean) * factor);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::lanes::LANES;
    use crate::testing::batch;

    fn lane(tile: &Tile, signal: usize, step: usize, scaled: bool, lane: usize) -> Vec<f32> {
        let mut dirty = vec![Lanes([9.0; LANES]); 9];
        let x = tile.stretch(signal, View { step, scaled }, -1, 5, &mut dirty);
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
