//! The FFT of a frame, in each case of a tile or in a single case.
//!
//! Short transforms are joined four at a time. The order of the sums is fixed, since the words of
//! saved models and the C runtime depend on it. rustfft's order differs from one CPU to the next.

use std::f32::consts::FRAC_1_SQRT_2;

use fearless_simd::Simd;

use crate::words::views::{Arithmetic, Step};

#[derive(Clone, Copy, Default)]
pub struct Phasor<T> {
    pub re: T,
    pub im: T,
}

impl<T: Step> Phasor<T> {
    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> Phasor<T::Vector<S>> {
        Phasor { re: self.re.vector(simd), im: self.im.vector(simd) }
    }

    #[inline(always)]
    fn store<S: Simd>(&mut self, z: Phasor<T::Vector<S>>) {
        *self = Phasor { re: T::of(z.re), im: T::of(z.im) };
    }
}

impl<T: Arithmetic> Phasor<T> {
    /// The sum and the difference.
    #[inline(always)]
    fn butterfly(self, other: Self) -> [Self; 2] {
        [
            Phasor { re: self.re + other.re, im: self.im + other.im },
            Phasor { re: self.re - other.re, im: self.im - other.im },
        ]
    }

    /// Turned back by the angle of a point on the circle.
    #[inline(always)]
    fn turned(self, [cos, sin]: [f32; 2]) -> Self {
        Phasor { re: self.re * cos + self.im * sin, im: self.im * cos - self.re * sin }
    }

    /// Turned back by a right angle.
    #[inline(always)]
    fn quarter_turned(self) -> Self {
        Phasor { re: self.im, im: self.re * -1.0 }
    }
}

#[inline(always)]
fn transform_four<T: Arithmetic>([a, b, c, d]: [Phasor<T>; 4]) -> [Phasor<T>; 4] {
    let ([even_sum, even_gap], [odd_sum, odd_gap]) = (a.butterfly(c), b.butterfly(d));
    let [first, third] = even_sum.butterfly(odd_sum);
    let [second, fourth] = even_gap.butterfly(odd_gap.quarter_turned());
    [first, second, third, fourth]
}

/// Fills `out` with the transform of as many values of `z`, which lie `stride` apart.
#[inline(always)]
fn transform_short<S: Simd, T: Step>(
    simd: S,
    (z, stride): (&[Phasor<T>], usize),
    circle: &[[f32; 2]],
    out: &mut [Phasor<T>],
) {
    let n = out.len();
    macro_rules! at {
        ($($j:expr),+) => { [$(z[$j * stride].load(simd)),+] };
    }
    if n == 8 {
        let even = transform_four(at!(0, 2, 4, 6));
        let [a, b, c, d] = transform_four(at!(1, 3, 5, 7));
        let b = Phasor { re: (b.im + b.re) * FRAC_1_SQRT_2, im: (b.im - b.re) * FRAC_1_SQRT_2 };
        let d = Phasor { re: (d.im - d.re) * FRAC_1_SQRT_2, im: (d.re + d.im) * -FRAC_1_SQRT_2 };
        for (k, odd) in [a, b, c.quarter_turned(), d].into_iter().enumerate() {
            let [sum, difference] = even[k].butterfly(odd);
            out[k].store(sum);
            out[k + 4].store(difference);
        }
        return;
    }
    for (k, slot) in out.iter_mut().enumerate() {
        let (mut sum, mut phase) = (Phasor::<T>::default().load(simd), 0);
        for j in 0..n {
            sum = sum.butterfly(z[j * stride].load(simd).turned(circle[2 * phase * stride]))[0];
            phase += k;
            phase -= if phase < n { 0 } else { n };
        }
        slot.store(sum);
    }
}

/// Fills `out` with the transform of `z`. The `circle` has two points for each value.
#[inline(always)]
pub fn transform<S: Simd, T: Step>(
    simd: S,
    z: &[Phasor<T>],
    circle: &[[f32; 2]],
    out: &mut [Phasor<T>],
) {
    let (mut size, mut layers) = (z.len(), 0);
    while size > 8 && size % 4 == 0 {
        (size, layers) = (size / 4, layers + 1);
    }
    let mut n_parts = 1 << (2 * layers);
    for (part, out) in out.chunks_exact_mut(size).enumerate() {
        // The part's number, with its digits in base 4 reversed.
        let first = (0..layers).fold(0, |first, digit| 4 * first + (part >> (2 * digit)) % 4);
        transform_short(simd, (&z[first..], n_parts), circle, out);
    }
    while n_parts > 1 {
        for joined in out.chunks_exact_mut(4 * size) {
            for i in 0..size {
                let angle = i * n_parts / 2;
                let four = transform_four([
                    joined[i].load(simd),
                    joined[i + size].load(simd).turned(circle[angle]),
                    joined[i + 2 * size].load(simd).turned(circle[2 * angle]),
                    joined[i + 3 * size].load(simd).turned(circle[3 * angle]),
                ]);
                for (k, z) in four.into_iter().enumerate() {
                    joined[i + k * size].store(z);
                }
            }
        }
        (size, n_parts) = (4 * size, n_parts / 4);
    }
}

#[cfg(test)]
mod tests {
    use rustfft::{FftPlanner, num_complex::Complex};

    use super::*;
    use crate::run::lanes::{Level, vectorised};
    use crate::testing::noise;
    use crate::words::fourier::circle;

    #[test]
    fn every_length_matches_rustfft() {
        for n in (1..=70).chain([128, 384, 512, 1024]) {
            let (x, mut got) = (noise(2 * n, 1), vec![Phasor::default(); n]);
            let z =
                Vec::from_iter(x.chunks(2).map(|x| Phasor { re: x[0] as f32, im: x[1] as f32 }));
            vectorised!(Level::best(), simd => { transform(simd, &z, &circle(2 * n), &mut got) });
            let mut expected = Vec::from_iter(x.chunks(2).map(|x| Complex::new(x[0], x[1])));
            FftPlanner::new().plan_fft_forward(n).process(&mut expected);
            for (got, expected) in got.iter().zip(expected) {
                let got = Complex::new(f64::from(got.re), f64::from(got.im));
                assert!((got - expected).norm() < 1e-4, "{n}");
            }
        }
    }
}
