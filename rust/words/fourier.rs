//! One Fourier value of every sliding window, at O(1) a window.
//!
//! A window of `w` steps has `w` real Fourier values. Value 0 is its sum, and values `2k - 1`
//! and `2k` are the real and imaginary parts of `X_k = Σ x_j exp(-2πi jk / w)`.
//!
//! The signal is cut into runs of `w` steps, so every window is a tail of one run plus a head of
//! the next. Tails are summed backwards and heads forwards, and the sum is turned to the window's
//! own phase. Unlike the usual recurrence this never subtracts a step that has left the window,
//! so rounding errors do not pile up and a spike touches only the windows that contain it.

use std::f64::consts::TAU;
use std::ops::{Add, Mul, Sub};

use fearless_simd::{f32x16, prelude::*};

use crate::run::lanes::{Lanes, reuse};

/// A window counts as flat when its deviation is below this share of the signal's scale.
const FLAT: f64 = 1e-5;

/// The plan for one Fourier value at one window length.
pub struct Wave {
    window_length: usize,
    /// For each phase, `[cos, sin]` and the two factors that turn sums of those into the value.
    /// Empty for value 0.
    table: Vec<[f32; 4]>,
}

/// `[cos, sin]` at each of `steps` even steps around the circle.
pub fn circle(steps: usize) -> Vec<[f32; 2]> {
    let point = |j: usize| (TAU * j as f64 / steps as f64).sin_cos();
    (0..steps).map(point).map(|(sin, cos)| [cos as f32, sin as f32]).collect()
}

impl Wave {
    /// The window has as many steps as `circle`, and more than `value`.
    pub fn new(circle: &[[f32; 2]], value: usize) -> Wave {
        let (window_length, mut phase) = (circle.len(), 0);
        let entry = |_| {
            let [cos, sin] = circle[phase];
            phase += value.div_ceil(2);
            phase -= if phase < window_length { 0 } else { window_length };
            if value % 2 == 1 { [cos, sin, cos, sin] } else { [cos, sin, sin, -cos] }
        };
        let table = if value == 0 { Vec::new() } else { (0..window_length).map(entry).collect() };
        Wave { window_length, table }
    }

    /// Calls `emit(t, [value, partner])` for each window of `x` in turn. The partner of a real
    /// part is the imaginary part, which shares its sums and costs nothing if unused.
    #[inline(always)]
    pub fn slide<S: Simd>(
        &self,
        simd: S,
        x: &[Lanes],
        tails: &mut Vec<[Lanes; 2]>,
        mut emit: impl FnMut(usize, [f32x16<S>; 2]),
    ) {
        let w = self.window_length;
        let n = x.len() + 1 - w;
        let (tails, mut first) = (reuse(tails, w.min(n)), 0);
        while first < n {
            let (steps, tails) = (x[first..].split_at(w), &mut tails[..w.min(n - first)]);
            if self.table.is_empty() {
                sum_run(simd, steps, tails, first, &mut emit);
            } else {
                wave_run(simd, &self.table, steps, tails, first, &mut emit);
            }
            first += w;
        }
    }

    /// The cosine and sine that a step is multiplied by, and the factors for a window from there.
    pub fn phase(&self, step: usize) -> [f32; 4] {
        self.table.get(step).copied().unwrap_or([1.0, 0.0, 1.0, 0.0])
    }

    #[inline(always)]
    pub fn is_short(&self) -> bool {
        (3..=8).contains(&self.window_length)
    }

    /// The same values as `slide` gives, for a short wave and one register of lanes. Most
    /// windows are short, and a whole run of so few lanes fits in the registers.
    #[inline(always)]
    pub fn slide_part<S: Simd>(
        &self,
        simd: S,
        (x, part): (&[Lanes], usize),
        emit: impl FnMut(usize, [S::f32s; 2]),
    ) {
        macro_rules! of_lengths {
            ($($w:literal)*) => {
                match (self.window_length, self.table.is_empty()) {
                    $(($w, true) => short_runs::<S, $w>(simd, None, (x, part), emit),
                    ($w, false) => short_runs::<S, $w>(simd, Some(&self.table.as_chunks().0[0]), (x, part), emit),)*
                    _ => unreachable!("the wave is not short"),
                }
            };
        }
        of_lengths!(3 4 5 6 7 8)
    }
}

/// Each step's two terms serve first in the heads of one run, and then in the tails of the next.
#[inline(always)]
fn short_runs<S: Simd, const W: usize>(
    simd: S,
    table: Option<&[[f32; 4]; W]>,
    (x, part): (&[Lanes], usize),
    mut emit: impl FnMut(usize, [S::f32s; 2]),
) {
    let zero = S::f32s::splat(simd, 0.0);
    let mut sums = [[zero; 2]; W];
    for (j, step) in x[..W].iter().enumerate() {
        sums[j] = terms::<S, W>(step.part(simd, part), table, j);
    }
    let (mut t, next) = (0, &x[W..]);
    loop {
        for j in (1..W).rev() {
            sums[j - 1] = add::<S>(sums[j], sums[j - 1]);
        }
        let mut head = [zero; 2];
        macro_rules! windows {
            ($($j:literal)*) => {$(
                if $j < W {
                    let [a, b] = if $j == 0 { sums[0] } else { add::<S>(sums[$j % W], head) };
                    emit(t, match table {
                        Some(table) => rotate(a, b, &table[$j % W]),
                        None => [a, zero],
                    });
                    let Some(step) = next.get(t) else { return };
                    sums[$j % W] = terms::<S, W>(step.part(simd, part), table, $j % W);
                    head = if $j == 0 { sums[0] } else { add::<S>(head, sums[$j % W]) };
                    t += 1;
                }
            )*};
        }
        windows!(0 1 2 3 4 5 6 7);
        let _ = head;
    }
}

#[inline(always)]
fn terms<S: Simd, const W: usize>(
    x: S::f32s,
    table: Option<&[[f32; 4]; W]>,
    phase: usize,
) -> [S::f32s; 2] {
    match table {
        Some(table) => [x * table[phase][0], x * table[phase][1]],
        None => [x, x],
    }
}

#[inline(always)]
fn add<S: Simd>(a: [S::f32s; 2], b: [S::f32s; 2]) -> [S::f32s; 2] {
    [a[0] + b[0], a[1] + b[1]]
}

/// As many windows as `tails` that start in the run `x`, which the steps `next` follow.
#[inline(always)]
fn sum_run<S: Simd>(
    simd: S,
    (x, next): (&[Lanes], &[Lanes]),
    tails: &mut [[Lanes; 2]],
    first: usize,
    emit: &mut impl FnMut(usize, [f32x16<S>; 2]),
) {
    let (n, zero) = (tails.len(), f32x16::splat(simd, 0.0));
    let mut sum = zero;
    for x in x[n..].iter().rev() {
        sum += x.load(simd);
    }
    for (x, tail) in x[..n].iter().zip(&mut *tails).rev() {
        sum += x.load(simd);
        tail[0].store(sum);
    }
    emit(first, [sum, zero]);
    let (mut head, next) = (zero, &next[..n - 1]);
    for t in 1..n {
        head += next[t - 1].load(simd);
        emit(first + t, [tails[t][0].load(simd) + head, zero]);
    }
}

#[inline(always)]
fn wave_run<S: Simd>(
    simd: S,
    table: &[[f32; 4]],
    (x, next): (&[Lanes], &[Lanes]),
    tails: &mut [[Lanes; 2]],
    first: usize,
    emit: &mut impl FnMut(usize, [f32x16<S>; 2]),
) {
    let (n, zero) = (tails.len(), f32x16::splat(simd, 0.0));
    let (mut cosines, mut sines) = (zero, zero);
    for (x, phase) in x[n..].iter().zip(&table[n..]).rev() {
        cosines += x.load(simd) * phase[0];
        sines += x.load(simd) * phase[1];
    }
    for ((x, phase), tail) in x[..n].iter().zip(&table[..n]).zip(&mut *tails).rev() {
        let x = x.load(simd);
        cosines += x * phase[0];
        sines += x * phase[1];
        tail[0].store(cosines);
        tail[1].store(sines);
    }
    emit(first, rotate(cosines, sines, &table[0]));
    let (mut cosines, mut sines) = (zero, zero);
    let (next, table) = (&next[..n - 1], &table[..n]);
    for t in 1..n {
        let x = next[t - 1].load(simd);
        cosines += x * table[t - 1][0];
        sines += x * table[t - 1][1];
        let (a, b) = (tails[t][0].load(simd) + cosines, tails[t][1].load(simd) + sines);
        emit(first + t, rotate(a, b, &table[t]));
    }
}

/// Turns a window's sums to the window's own phase: the real and the imaginary part.
#[inline(always)]
fn rotate<V>(cosines: V, sines: V, phase: &[f32; 4]) -> [V; 2]
where
    V: Copy + Add<Output = V> + Sub<Output = V> + Mul<f32, Output = V>,
{
    [cosines * phase[2] + sines * phase[3], cosines * phase[3] - sines * phase[2]]
}

/// Divides each window's value by the window's standard deviation, unless the window is flat.
pub fn normalize(x: &[Lanes], w: usize, values: &mut [Lanes]) {
    type Moments = [Lanes<f64>; 2];
    let add = |[sum, squares]: Moments, x: &Lanes| -> Moments {
        [sum + x.map(f64::from), squares + x.map(|x| f64::from(x).powi(2))]
    };
    let mut tails = vec![Moments::default(); w + 1];
    for (run, values) in values.chunks_mut(w).enumerate() {
        let (x, next) = x[run * w..].split_at(w);
        for j in (0..w).rev() {
            tails[j] = add(tails[j + 1], &x[j]);
        }
        let mut head = Moments::default();
        for (t, value) in values.iter_mut().enumerate() {
            if t > 0 {
                head = add(head, &next[t - 1]);
            }
            let deviation = (tails[t][0] + head[0]).zip(tails[t][1] + head[1], |sum, squares| {
                let mean = sum / w as f64;
                let deviation = (squares / w as f64 - mean * mean).max(0.0).sqrt();
                if deviation > FLAT * mean.abs().max(1.0) { deviation as f32 } else { 1.0 }
            });
            *value = value.zip(deviation, |value, deviation| value / deviation);
        }
    }
}

#[cfg(test)]
mod tests {
    use rustfft::{FftPlanner, num_complex::Complex};

    use super::*;
    use crate::run::lanes::{LANES, Level, vectorised};
    use crate::testing::noise;

    fn slide(x: &[f64], w: usize, value: usize, level: Level) -> Vec<f32> {
        let x: Vec<Lanes> = x.iter().map(|&x| Lanes([x as f32; LANES])).collect();
        let mut out = vec![0.0; x.len() - w + 1];
        let mut dirty = vec![[Lanes([f32::NAN; LANES]); 2]; 7];
        let wave = Wave::new(&circle(w), value);
        vectorised!(level, simd => { wave.slide(simd, &x, &mut dirty, |t, [value, _]| out[t] = value[5]) });
        out
    }

    #[test]
    fn every_window_matches_rustfft_on_every_level() {
        let x = noise(70, 1);
        for w in 1..=70 {
            let fft = FftPlanner::<f64>::new().plan_fft_forward(w);
            for value in 0..w.min(7) {
                let levels = Level::available();
                let values = slide(&x, w, value, levels[0]);
                assert!(levels.iter().all(|&level| slide(&x, w, value, level) == values));
                for (window, got) in x.windows(w).zip(values) {
                    let mut spectrum: Vec<_> = window.iter().map(Complex::from).collect();
                    fft.process(&mut spectrum);
                    let bin: Complex<f64> = spectrum[value.div_ceil(2)];
                    let expected = if value > 0 && value % 2 == 0 { bin.im } else { bin.re };
                    assert!((f64::from(got) - expected).abs() < 1e-5, "w {w}, value {value}");
                }
            }
        }
    }

    #[test]
    fn a_spike_touches_only_its_own_windows() {
        let calm = noise(100, 2);
        let mut spiked = calm.clone();
        spiked[40] = 1e14;
        for value in 0..4 {
            let level = Level::best();
            let (calm, spiked) = (slide(&calm, 9, value, level), slide(&spiked, 9, value, level));
            assert_eq!(calm[..32], spiked[..32]);
            assert_eq!(calm[41..], spiked[41..]);
        }
    }
}
