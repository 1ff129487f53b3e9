//! Summaries: statistics of a whole signal, which tell an amount more finely than letters can.
//!
//! A statistic's feature is its place in the range between its first and its last edge, as a
//! share. docs/model-format.md lists the statistics in their order. Each lane has the sums of a single
//! case, in the same order.

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{f32x16, prelude::*};

use crate::run::lanes::{LANES, Lanes, Level, reuse, vectorised};
use crate::words::blocks::{Block, MAX_FRAME_LENGTH};
use crate::words::counting::Feature;
use crate::words::signals::Batch;
use crate::words::spectrum::{Frame, Spectrum};
use crate::words::tiles::{Laid, Tile};
use crate::words::views::Step;

/// The finest intervals. With the quarters, the halves and the whole they make a binary heap.
const LEAVES: usize = 8;
const INTERVALS: usize = 2 * LEAVES - 1;
/// Four statistics of each interval, and then the first and the last value.
pub const OF_INTERVALS: usize = 4 * INTERVALS + 2;
/// In a band's pitch, each frequency has at least this share of the signal's power. Otherwise
/// rounding errors would decide the pitch of a silent band.
const LEAST_POWER: f32 = 1e-9;
/// A range is taken for rounding error if it is under this share of its ends, or of 0.01.
const LEAST_RANGE: f32 = 1e-5;

/// Three statistics of each band, if frames may have this length.
pub fn of_bands(w: usize) -> Option<usize> {
    (w.is_power_of_two() && (8..=MAX_FRAME_LENGTH).contains(&w))
        .then(|| 3 * (w.ilog2() as usize - 1))
}

pub enum Summary {
    Intervals,
    Bands(Arc<Spectrum>),
}

impl Summary {
    /// The steps, of `n`, that a statistic is taken from.
    pub fn steps(&self, statistic: usize, n: usize) -> Range<usize> {
        match (self, statistic / 4, statistic % 4) {
            (Summary::Bands(_), ..) => 0..n,
            (_, INTERVALS, 0) => 0..1,
            (_, INTERVALS, _) => n - 1..n,
            (_, interval, _) => {
                let width = LEAVES >> (interval + 1).ilog2();
                let first = (interval + 1) * width - LEAVES;
                leaf(first, n).start..leaf(first + width - 1, n).end
            }
        }
    }
}

/// The steps of one of the finest intervals. In a short signal, they share steps.
#[inline(always)]
fn leaf(number: usize, n: usize) -> Range<usize> {
    let start = number * n / LEAVES;
    start..((number + 1) * n / LEAVES).max(start + 1)
}

#[inline(always)]
fn by_lane<T: Step>(f: impl Fn(usize) -> f32) -> T {
    let mut out = T::default();
    for (lane, slot) in out.lanes_mut().iter_mut().enumerate() {
        *slot = f(lane);
    }
    out
}

#[inline(always)]
fn zip<T: Step>(a: T, b: T, f: impl Fn(f32, f32) -> f32) -> T {
    by_lane(
        #[inline(always)]
        |lane| f(a.lanes()[lane], b.lanes()[lane]),
    )
}

#[inline(always)]
fn lesser<T: Step>(a: T, b: T) -> T {
    zip(
        a,
        b,
        #[inline(always)]
        |a, b| if a < b { a } else { b },
    )
}

#[inline(always)]
fn greater<T: Step>(a: T, b: T) -> T {
    zip(
        a,
        b,
        #[inline(always)]
        |a, b| if a > b { a } else { b },
    )
}

#[inline(always)]
fn root<T: Step>(x: T) -> T {
    zip(
        x,
        x,
        #[inline(always)]
        |x, _| x.sqrt(),
    )
}

/// Zero where `b` is not positive.
#[inline(always)]
fn ratio<T: Step>(a: T, b: T) -> T {
    zip(
        a,
        b,
        #[inline(always)]
        |a, b| if b > 0.0 { a / b } else { 0.0 },
    )
}

/// `x` in the lanes in which step `t` is within the bounds, and zero in the others.
#[inline(always)]
fn within<T: Step>(x: T, t: usize, [starts, ends]: &[[i32; LANES]; 2]) -> T {
    by_lane(
        #[inline(always)]
        |lane| {
            if (starts[lane] <= t as i32) & ((t as i32) < ends[lane]) {
                x.lanes()[lane]
            } else {
                0.0
            }
        },
    )
}

/// Writes each interval's mean, deviation, least and greatest value, and then the end values.
#[inline(always)]
fn intervals<T: Step>(x: &[T], lengths: Lanes<u32>, out: &mut [T]) {
    let (of_intervals, ends) = out.as_chunks_mut::<4>();
    let mut counts = [T::default(); INTERVALS];
    // Until the end, the place of the deviation holds the variance.
    for number in 0..LEAVES {
        let mut bounds = [[0; LANES]; 2];
        for (lane, &n) in lengths.0[..T::WIDTH].iter().enumerate() {
            let steps = leaf(number, n as usize);
            (bounds[0][lane], bounds[1][lane]) = (steps.start as i32, steps.end as i32);
        }
        let start = bounds[0][..T::WIDTH].iter().fold(i32::MAX, |a, &b| a.min(b)) as usize;
        let end = bounds[1].iter().fold(0, |a, &b| a.max(b)) as usize;
        // Measured from the first value, a large level costs no precision.
        let first: T = by_lane(
            #[inline(always)]
            |lane| x[bounds[0][lane] as usize].lanes()[lane],
        );
        let [mut sum, mut squares, mut low, mut high] = [T::default(); 4];
        for (t, &value) in (start..).zip(&x[start..end]) {
            let offset = within(value - first, t, &bounds);
            (sum, squares) = (sum + offset, squares + offset * offset);
            (low, high) = (lesser(offset, low), greater(offset, high));
        }
        let count = by_lane(
            #[inline(always)]
            |lane| (bounds[1][lane] - bounds[0][lane]) as f32,
        );
        let shift = ratio(sum, count);
        let variance = greater(ratio(squares, count) - shift * shift, T::default());
        counts[LEAVES - 1 + number] = count;
        of_intervals[LEAVES - 1 + number] = [first + shift, variance, first + low, first + high];
    }
    for i in (0..LEAVES - 1).rev() {
        let (a, b) = (of_intervals[2 * i + 1], of_intervals[2 * i + 2]);
        counts[i] = counts[2 * i + 1] + counts[2 * i + 2];
        let (share, gap) = (ratio(counts[2 * i + 2], counts[i]), b[0] - a[0]);
        let moved = share * gap;
        let variance = a[1] + share * (b[1] - a[1]) + moved * (gap - moved);
        of_intervals[i] = [a[0] + moved, variance, lesser(a[2], b[2]), greater(a[3], b[3])];
    }
    for statistics in of_intervals {
        statistics[1] = root(greater(statistics[1], T::default()));
    }
    ends.copy_from_slice(&[x[0], x[x.len() - 1]]);
}

#[derive(Default)]
struct Buffers<T> {
    frame: Frame<T>,
    powers: Vec<T>,
    statistics: Vec<T>,
}

impl<T: Step> Buffers<T> {
    /// Writes each band's amplitude, the root of its share of the power, and its pitch.
    ///
    /// The signal, less its mean, is cut into frames without overlap, and zeros fill the last.
    #[inline(always)]
    fn bands<S: Simd>(
        &mut self,
        simd: S,
        x: &[T],
        lengths: Lanes<u32>,
        (spectrum, w): (&Spectrum, usize),
    ) {
        let (bounds, zero) = ([[0; LANES], lengths.0.map(|n| n as i32)], T::default());
        let count: T = by_lane(
            #[inline(always)]
            |lane| lengths.0[lane] as f32,
        );
        let mut sum = zero;
        for (t, &value) in x.iter().enumerate() {
            sum = sum + within(value - x[0], t, &bounds);
        }
        let (mean, per_step) = (ratio(sum, count), 1.0 / w as f32);
        let powers = reuse(&mut self.powers, w / 2);
        powers.fill(zero);
        for start in (0..x.len()).step_by(w) {
            for (t, z) in (start..).step_by(2).zip(reuse(&mut self.frame.packed, w / 2)) {
                for (t, part) in [(t, &mut z.re), (t + 1, &mut z.im)] {
                    *part = within((x[t.min(x.len() - 1)] - x[0] - mean) * per_step, t, &bounds);
                }
            }
            spectrum.transform(
                simd,
                &mut self.frame,
                #[inline(always)]
                |k, power| powers[k] = T::of(powers[k].vector(simd) + power),
            );
        }
        let mut whole = zero;
        for (number, out) in self.statistics.as_chunks_mut::<3>().0.iter_mut().enumerate() {
            // After the whole spectrum come bands of two octaves, an octave apart.
            let band = if number == 0 { 1..=w / 2 } else { 1 << (number - 1)..=2 << number };
            let (first, powers) = (*band.start(), &powers[band.start() - 1..*band.end()]);
            let [mut total, mut top, mut mass, mut moment] = [zero; 4];
            for &power in powers {
                (total, top) = (total + power, greater(power, top));
            }
            whole = if number == 0 { total } else { whole };
            let least = whole * LEAST_POWER;
            let per_top = zip(
                top + least,
                top,
                #[inline(always)]
                |top, _| if top > 1e-30 { 1.0 / top } else { 0.0 },
            );
            // The fourth power follows the strongest frequency, and yet never jumps.
            for (k, &power) in (first..).zip(powers) {
                let share = (power + least) * per_top;
                let weight = (share * share) * (share * share);
                (mass, moment) = (mass + weight, moment + weight * k as f32);
            }
            *out = [
                root(ratio(total, count) * (w / 2) as f32),
                root(ratio(total, whole)),
                ratio(moment, mass),
            ];
        }
    }

    #[inline(always)]
    fn measure<S: Simd>(
        &mut self,
        simd: S,
        block: &Block,
        x: &[T],
        lengths: Lanes<u32>,
        spectrum: Option<&Spectrum>,
    ) {
        self.statistics.resize(block.n_words, T::default());
        match spectrum {
            Some(spectrum) => self.bands(simd, x, lengths, (spectrum, block.window_length)),
            None => intervals(x, lengths, &mut self.statistics),
        }
    }
}

/// Room to work out a summary.
#[derive(Default)]
pub struct Summaries(Buffers<Lanes>, Buffers<f32>);

impl Summaries {
    /// All the block's statistics. A single case has its own in every lane.
    fn statistics(&mut self, block: &Block, tile: &Tile, level: Level) -> &[Lanes] {
        let (Summaries(together, alone), signal) = (self, block.symbols[0].signal);
        let plan =
            if let Some(Summary::Bands(plan)) = &block.summary { Some(&**plan) } else { None };
        let mut lengths = tile.lengths(signal);
        // Unused lanes would widen every interval.
        let shortest = lengths.0[tile.cases.len() - 1];
        lengths.0[tile.cases.len()..].fill(shortest);
        vectorised!(level, simd => {
            match &tile.signals {
                Laid::Together(x) => together.measure(simd, block, x.signal(signal), lengths, plan),
                Laid::Alone(x) => {
                    alone.measure(simd, block, x.signal(signal), lengths, plan);
                    together.statistics.clear();
                    together.statistics.extend(alone.statistics.iter().map(|&x| Lanes([x; LANES])));
                }
            }
        });
        &together.statistics
    }

    /// The features of the `chosen` statistics. They are zero in a case that lacks the signal.
    pub fn write<T: Feature>(
        &mut self,
        (block, tile): (&Block, &Tile),
        chosen: &[u64],
        out: &mut [T],
        level: Level,
    ) {
        let (statistics, windows) = (self.statistics(block, tile, level), block.windows(tile));
        vectorised!(level, simd => {
            let (zero, is_present) = (f32x16::splat(simd, 0.0), windows.load(simd).simd_gt(0));
            for (slot, &number) in out.iter_mut().zip(chosen) {
                let edges = block.edges(number as usize);
                let (low, range) = (edges[0], edges[edges.len() - 1] - edges[0]);
                let place = (statistics[number as usize].load(simd) - low) * if range > 0.0 { 1.0 / range } else { 0.0 };
                // NaN, which an overflow may leave, is not above zero.
                slot.set((is_present & place.simd_gt(zero)).select(place.min(1.0), zero));
            }
        })
    }
}

/// Edges for each statistic: its least value in the batch, and as the last its greatest.
pub fn ranges(block: &Block, batch: &Batch, level: Level) -> Vec<f32> {
    let (mut summaries, n_edges) = (Summaries::default(), block.edges(0).len());
    let mut ranges = vec![[Lanes([f32::MAX; LANES]), Lanes([f32::MIN; LANES])]; block.n_words];
    for tile in &batch.tiles {
        let (statistics, windows) = (summaries.statistics(block, tile, level), block.windows(tile));
        vectorised!(level, _ => {
            for ([low, high], x) in ranges.iter_mut().zip(statistics) {
                let x = x.zip(windows, #[inline(always)] |x, n| if (n > 0) & (x.abs() < 1e30) { x } else { f32::NAN });
                (*low, *high) = (lesser(x, *low), greater(x, *high));
            }
        });
    }
    let edges = |[lows, highs]: [Lanes; 2]| {
        let low = lows.0.into_iter().fold(f32::MAX, f32::min);
        let high = highs.0.into_iter().fold(f32::MIN, f32::max);
        let varies = high - low > LEAST_RANGE * low.abs().max(high.abs()).max(0.01);
        (1..=n_edges).map(move |i| {
            if !varies {
                0.0
            } else if i < n_edges {
                low
            } else {
                high
            }
        })
    };
    ranges.into_iter().flat_map(edges).collect()
}
