//! The signals of up to [`LANES`] cases: scaled in f64, narrowed to f32 and laid side by side.

use fearless_simd::prelude::*;

use crate::run::lanes::{LANES, Lanes, Level, reuse, vectorised};
use crate::run::transpose::turn;
use crate::words::signals::{Reading, Series};
use crate::words::views::{Signals, Step};

/// Scaled values are clipped here, so that sums over a window stay finite in f32.
const CLIP: f64 = 1e15;
/// Steps that are laid out together, so that they stay in the cache.
const STRETCH: usize = 128;

pub enum Laid {
    /// A case in each lane.
    Together(Signals<Lanes>),
    /// One case. The lanes will hold stretches of it instead.
    Alone(Signals<f32>),
}

/// A signal that ends early repeats its last value.
pub struct Tile {
    /// The position in the batch of the case in each used lane.
    pub cases: Vec<usize>,
    pub signals: Laid,
}

impl Tile {
    /// `rows` is scratch.
    pub fn new(
        series: &Series,
        cases: &[usize],
        reading: Reading,
        rows: &mut Vec<f32>,
        level: Level,
    ) -> Tile {
        let signals = vectorised!(level, simd => {
            match *cases {
                [case] => Laid::Alone(lay(simd, series, cases, reading, #[inline(always)] |signal, out| {
                    narrow(series.channel(case, signal / 2), reading, signal, 0, out)
                })),
                _ => Laid::Together(lay(simd, series, cases, reading, #[inline(always)] |signal, out| {
                    side_by_side(simd, (series, cases), reading, signal, rows, out)
                })),
            }
        });
        Tile { cases: cases.to_vec(), signals }
    }

    #[inline(always)]
    pub fn is_lone(&self) -> bool {
        matches!(self.signals, Laid::Alone(_))
    }

    /// The length of the longest signal.
    #[inline(always)]
    pub fn steps(&self) -> usize {
        match &self.signals {
            Laid::Together(signals) => signals.steps,
            Laid::Alone(signals) => signals.steps,
        }
    }

    #[inline(always)]
    pub fn lengths(&self, signal: usize) -> Lanes<u32> {
        match &self.signals {
            Laid::Together(signals) => signals.lengths[signal],
            Laid::Alone(signals) => signals.lengths[signal],
        }
    }
}

/// All the signals. `fill` writes each of those that belong to the series' own channels.
#[inline(always)]
fn lay<S: Simd, T: Step>(
    simd: S,
    series: &Series,
    cases: &[usize],
    reading: Reading,
    mut fill: impl FnMut(usize, &mut [T]),
) -> Signals<T> {
    let steps = cases.iter().map(|&case| series.longest(case)).fold(1, usize::max);
    let mut signals = Signals::with_room(reading.n_channels(), steps);
    let mut x = vec![T::default(); steps];
    for signal in 0..2 * series.n_channels {
        let mut lengths = Lanes::default();
        for (length, &case) in lengths.0.iter_mut().zip(cases) {
            *length = series.channel(case, signal / 2).len().saturating_sub(signal % 2) as u32;
        }
        fill(signal, &mut x);
        signals.push(&x, lengths);
    }
    for weights in reading.mixes.chunks(series.n_channels) {
        push_mix(simd, &mut signals, weights, &mut x);
    }
    signals
}

#[inline(always)]
fn side_by_side<S: Simd>(
    simd: S,
    (series, cases): (&Series, &[usize]),
    reading: Reading,
    signal: usize,
    rows: &mut Vec<f32>,
    out: &mut [Lanes],
) {
    let rows = reuse(rows, LANES * STRETCH);
    for (start, out) in (0..).step_by(STRETCH).zip(out.chunks_mut(STRETCH)) {
        for (row, &case) in rows.chunks_mut(STRETCH).zip(cases) {
            narrow(series.channel(case, signal / 2), reading, signal, start, &mut row[..out.len()]);
        }
        turn(simd, rows, |row| row * STRETCH, cases.len(), out);
    }
}

/// Writes a signal of the channel `x`, from step `start` on.
#[inline(always)]
fn narrow(x: &[f64], reading: Reading, signal: usize, start: usize, out: &mut [f32]) {
    let [centre, scale, step_scale] = reading.scaling[signal / 2];
    let len = x.len().saturating_sub(signal % 2);
    if len == 0 {
        return out.fill(0.0);
    }
    // Past the end, the last value is still worked out once.
    let start = start.min(len - 1);
    let (used, rest) = out.split_at_mut((len - start).min(out.len()));
    let (x, clipped) = (&x[start..], |value: f64| value.clamp(-CLIP, CLIP) as f32);
    if signal.is_multiple_of(2) {
        let shrink = 1.0 / scale;
        for (slot, x) in used.iter_mut().zip(x) {
            *slot = clipped((x - centre) * shrink);
        }
    } else {
        let shrink = 1.0 / step_scale;
        for ((slot, x), next) in used.iter_mut().zip(x).zip(&x[1..]) {
            let change = (next - x) * shrink;
            *slot = clipped(if reading.absolute { change.abs() } else { change });
        }
    }
    rest.fill(used[used.len() - 1]);
}

/// Adds the two signals of a mix. It reaches as far as the shortest channel in it.
#[inline(always)]
fn push_mix<S: Simd, T: Step>(simd: S, signals: &mut Signals<T>, weights: &[f32], x: &mut [T]) {
    let mut lengths = Lanes([x.len() as u32; LANES]);
    x.fill(T::default());
    for (c, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
        lengths = lengths.zip(signals.lengths[2 * c], u32::min);
        for (sum, x) in x.iter_mut().zip(signals.signal(2 * c)) {
            *sum = T::of(sum.vector(simd) + x.vector(simd) * weight);
        }
    }
    for step in x.iter_mut() {
        step.lanes_mut().iter_mut().for_each(|x| *x = x.clamp(-CLIP as f32, CLIP as f32));
    }
    for _ in 0..2 {
        for (lane, &len) in lengths.0[..T::WIDTH].iter().enumerate() {
            let (used, rest) = x.split_at_mut(len as usize);
            let last = used.last().map_or(0.0, |step| step.lanes()[lane]);
            rest.iter_mut().for_each(|step| step.lanes_mut()[lane] = last);
        }
        signals.push(x, lengths);
        lengths = lengths.map(|n| n.saturating_sub(1));
        for t in 1..x.len() {
            x[t - 1] = T::of(x[t].vector(simd) - x[t - 1].vector(simd));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{batch, each_level};
    use crate::words::signals::Batch;

    #[test]
    fn long_signals_are_laid_out_whole() {
        let ramp = |len: usize| (0..len).map(|t| (t * t) as f64).collect::<Vec<_>>();
        let lengths = [3 * STRETCH + 1, STRETCH + 1, STRETCH, STRETCH - 1, 2];
        let batch = batch(&lengths.map(ramp));
        let Laid::Together(signals) = &batch.tiles[0].signals else { panic!("five cases") };
        for (lane, len) in lengths.into_iter().enumerate() {
            for t in 0..signals.steps {
                assert_eq!(signals.signal(0)[t].0[lane], t.min(len - 1).pow(2) as f32);
                assert_eq!(signals.signal(1)[t].0[lane], (2 * t.min(len - 2) + 1) as f32);
            }
        }
    }

    #[test]
    fn a_mix_is_as_long_as_its_shortest_channel() {
        let series = Series::new(&[1.0, 2.0, 4.0, 10.0, 30.0], &[0, 3], &[3, 2], 2).unwrap();
        let reading =
            Reading { scaling: &[[0.0, 1.0, 1.0]; 2], mixes: &[2.0, 0.5], absolute: false };
        let tile = &Batch::new(&series, reading, each_level()[0]).unwrap().tiles[0];
        let Laid::Alone(signals) = &tile.signals else { panic!("one case") };
        assert_eq!([signals.signal(4), signals.signal(5)], [[7.0, 19.0, 19.0], [12.0; 3]]);
        assert_eq!((tile.lengths(4).0[0], tile.lengths(5).0[0]), (2, 1));
    }
}
