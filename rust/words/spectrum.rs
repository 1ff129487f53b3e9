//! The amplitude at every frequency of a frame, for spectrum words.
//!
//! A frame of `w` steps, less its mean and under a Hann window, has amplitudes `4 |X_k| / w` for
//! `k` from 1 to `w / 2`, so a sine reads as its own amplitude. Even and odd steps are the real and
//! imaginary parts of one FFT of half the length.

use fearless_simd::{f32x16, prelude::*};

use crate::run::lanes::{Lanes, reuse};
use crate::words::fft::{self, Phasor};
use crate::words::fourier::circle;
use crate::words::views::Step;

/// A frame counts as flat when all its amplitudes together are below this share of its mean.
const FLAT: f32 = 1e-5;

pub struct Spectrum {
    circle: Vec<[f32; 2]>,
}

#[derive(Default)]
pub struct Frame<T = Lanes> {
    /// Each even step with the odd one after it.
    pub packed: Vec<Phasor<T>>,
    transformed: Vec<Phasor<T>>,
}

impl Spectrum {
    /// `window_length` is even.
    pub fn new(window_length: usize) -> Self {
        Spectrum { circle: circle(window_length) }
    }

    /// Transforms the packed frame, and calls `take` with each frequency's place from 0 and its
    /// `4 |X_k|²`.
    #[inline(always)]
    pub fn transform<S: Simd, T: Step>(
        &self,
        simd: S,
        frame: &mut Frame<T>,
        mut take: impl FnMut(usize, T::Vector<S>),
    ) {
        let half = self.circle.len() / 2;
        let z = reuse(&mut frame.transformed, half);
        fft::transform(simd, &frame.packed[..half], &self.circle, z);
        for k in 1..=half {
            let (a, b) = (z[if k == half { 0 } else { k }].load(simd), z[half - k].load(simd));
            let ([cos, sin], odd_re, odd_im) = (self.circle[k], a.im + b.im, b.re - a.re);
            let re = a.re + b.re + odd_re * cos + odd_im * sin;
            let im = a.im - b.im + odd_im * cos - odd_re * sin;
            take(k - 1, re * re + im * im);
        }
    }

    /// Writes each frequency's squared amplitude, and then the factor that makes those sum to 1,
    /// or to 0 if the frame is flat.
    #[inline(always)]
    pub fn powers<S: Simd>(&self, simd: S, x: &[Lanes], frame: &mut Frame, out: &mut [Lanes]) {
        let (half, per_step) = (x.len() / 2, 1.0 / x.len() as f32);
        // Measured from the first step, a flat frame is exactly zero.
        let (first, zero) = (x[0].load(simd), f32x16::splat(simd, 0.0));
        let mut mean = zero;
        for step in x {
            mean += step.load(simd) - first;
        }
        mean *= per_step;
        let packed = reuse(&mut frame.packed, half);
        for ((z, x2), turns) in packed.iter_mut().zip(x.chunks_exact(2)).zip(self.circle.chunks(2))
        {
            z.re.store((x2[0].load(simd) - first - mean) * ((1.0 - turns[0][0]) * per_step));
            z.im.store((x2[1].load(simd) - first - mean) * ((1.0 - turns[1][0]) * per_step));
        }
        let mut total = zero;
        self.transform(
            simd,
            frame,
            #[inline(always)]
            |k, power| {
                out[k].store(power);
                total += power;
            },
        );
        out[half] = Lanes::of(total).zip(Lanes::of(mean + first), |total, mean| {
            if total > (FLAT * mean).powi(2).max(1e-30) { 1.0 / total } else { 0.0 }
        });
    }
}

/// The largest power whose amplitude is not above `edge`, which spares taking each power's root.
pub fn power_edge(edge: f32) -> f32 {
    if edge < 0.0 {
        return -1.0;
    }
    let mut power = edge * edge;
    while power.sqrt() > edge {
        power = power.next_down();
    }
    while power.next_up().sqrt() <= edge {
        power = power.next_up();
    }
    power
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use rustfft::num_complex::Complex;

    use super::*;
    use crate::run::lanes::{LANES, Level, vectorised};
    use crate::testing::noise;

    fn amplitudes(x: &[f64], relative: bool) -> Vec<f32> {
        let x: Vec<Lanes> = x.iter().map(|&x| Lanes([x as f32; LANES])).collect();
        let mut out = vec![Lanes::default(); x.len() / 2 + 1];
        let (spectrum, level) = (Spectrum::new(x.len()), Level::best());
        vectorised!(level, simd => { spectrum.powers(simd, &x, &mut Frame::default(), &mut out) });
        let factor = out.pop().filter(|_| relative).map_or(1.0, |factor| factor.0[3]);
        out.iter().map(|power| (power.0[3] * factor).sqrt()).collect()
    }

    #[test]
    fn a_power_passes_its_edge_just_when_its_amplitude_does() {
        let usual = noise(1000, 0).into_iter().map(|x| x.abs() as f32);
        for edge in usual.chain([0.0, -0.0, 1e-30, 1e-20, 1.0, 1e19, 1e30, f32::MAX]) {
            let power = power_edge(edge);
            assert!(power.sqrt() <= edge && power.next_up().sqrt() > edge, "{edge}");
        }
        assert!(power_edge(-1e-9) < 0.0);
    }

    #[test]
    fn amplitudes_match_the_definition() {
        for w in (2..=80).step_by(2).chain([256]) {
            let x = noise(w, 3);
            let mean = x.iter().sum::<f64>() / w as f64;
            for (k, got) in (1..).zip(amplitudes(&x, false)) {
                let term = |(j, x): (usize, &f64)| {
                    let hann = (1.0 - (TAU * j as f64 / w as f64).cos()) / 2.0;
                    Complex::cis(-TAU * (j * k) as f64 / w as f64) * (x - mean) * hann
                };
                let sum: Complex<f64> = x.iter().enumerate().map(term).sum();
                assert!((f64::from(got) - 4.0 * sum.norm() / w as f64).abs() < 1e-5, "{w}, {k}");
            }
        }
    }

    #[test]
    fn flat_and_spiked_frames_stay_in_range() {
        assert_eq!(amplitudes(&[0.1; 16], true), [0.0; 8]);
        let mut spiked = noise(1024, 1);
        (spiked[0], spiked[500]) = (-1e15, 1e15);
        let total: f32 = amplitudes(&spiked, true).iter().map(|a| a * a).sum();
        assert!((total - 1.0).abs() < 1e-3);
    }
}
