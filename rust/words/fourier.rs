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

use crate::run::lanes::{Lanes, Width, reuse};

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

    /// Calls `emit(&mut out[t], [value, partner])` for the window at each `t`. The partner of a
    /// real part is the imaginary part, which shares its sums and costs nothing if unused.
    ///
    /// `x` has `out.len() + window_length - 1` steps.
    #[inline(always)]
    pub fn slide<W: Width, T>(
        &self,
        width: W,
        x: &[W::Stored],
        tails: &mut Vec<[W::Stored; 2]>,
        out: &mut [T],
        emit: impl Fn(&mut T, [W::Value; 2]) + Copy,
    ) {
        let w = self.window_length;
        let tails = reuse(tails, w.min(out.len()));
        for (run, out) in out.chunks_mut(w).enumerate() {
            let (steps, tails) = (x[run * w..].split_at(w), &mut tails[..out.len()]);
            if self.table.is_empty() {
                sum_run(width, steps, tails, out, emit);
            } else {
                wave_run(width, &self.table, steps, tails, out, emit);
            }
        }
    }
}

/// The windows that start in the run `x`, which the steps `next` follow.
#[inline(always)]
fn sum_run<W: Width, T>(
    width: W,
    (x, next): (&[W::Stored], &[W::Stored]),
    tails: &mut [[W::Stored; 2]],
    out: &mut [T],
    emit: impl Fn(&mut T, [W::Value; 2]),
) {
    let (n, zero) = (out.len(), width.load(&Default::default()));
    let mut sum = zero;
    for x in x[n..].iter().rev() {
        sum += width.load(x);
    }
    for (x, tail) in x[..n].iter().zip(&mut tails[..n]).rev() {
        sum += width.load(x);
        W::store(&mut tail[0], sum);
    }
    emit(&mut out[0], [sum, zero]);
    let (mut head, next, tails) = (zero, &next[..n - 1], &tails[..n]);
    for t in 1..n {
        head += width.load(&next[t - 1]);
        emit(&mut out[t], [width.load(&tails[t][0]) + head, zero]);
    }
}

#[inline(always)]
fn wave_run<W: Width, T>(
    width: W,
    table: &[[f32; 4]],
    (x, next): (&[W::Stored], &[W::Stored]),
    tails: &mut [[W::Stored; 2]],
    out: &mut [T],
    emit: impl Fn(&mut T, [W::Value; 2]),
) {
    let (n, zero) = (out.len(), width.load(&Default::default()));
    let (mut cosines, mut sines) = (zero, zero);
    for (x, phase) in x[n..].iter().zip(&table[n..]).rev() {
        cosines += width.load(x) * phase[0];
        sines += width.load(x) * phase[1];
    }
    for ((x, phase), tail) in x[..n].iter().zip(&table[..n]).zip(&mut tails[..n]).rev() {
        let x = width.load(x);
        cosines += x * phase[0];
        sines += x * phase[1];
        W::store(&mut tail[0], cosines);
        W::store(&mut tail[1], sines);
    }
    emit(&mut out[0], turn::<W>(cosines, sines, &table[0]));
    let (mut cosines, mut sines) = (zero, zero);
    let (next, table, tails) = (&next[..n - 1], &table[..n], &tails[..n]);
    for t in 1..n {
        let x = width.load(&next[t - 1]);
        cosines += x * table[t - 1][0];
        sines += x * table[t - 1][1];
        let (a, b) = (width.load(&tails[t][0]) + cosines, width.load(&tails[t][1]) + sines);
        emit(&mut out[t], turn::<W>(a, b, &table[t]));
    }
}

#[inline(always)]
fn turn<W: Width>(cosines: W::Value, sines: W::Value, phase: &[f32; 4]) -> [W::Value; 2] {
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
        vectorised!(level, simd => { wave.slide(simd, &x, &mut dirty, &mut out, |out, [value, _]| *out = value[5]) });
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
            let level = Level::available()[0];
            let (calm, spiked) = (slide(&calm, 9, value, level), slide(&spiked, 9, value, level));
            assert_eq!(calm[..32], spiked[..32]);
            assert_eq!(calm[41..], spiked[41..]);
        }
    }
}
