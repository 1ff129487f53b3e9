//! What mixes of channels are learned from: each case's covariances and its rough waveform.

use crate::run::error::{Result, ensure};
use crate::run::lanes::{reuse, vectorised};
use crate::run::workers::{Watch, Workers};
use crate::words::signals::Series;

/// Steps that are held at once.
const SLAB: usize = 1024;
/// Sums that are kept apart, so that each addition need not wait for the one before.
const WAYS: usize = 8;
const CLIP: f64 = 1e15;

#[inline(always)]
fn case_moments(channels: &[(&[f64], f64)], out: &mut [f64], slab: &mut Vec<f64>) {
    let size = channels.len();
    let width = out.len() / size;
    let len = channels.iter().map(|(x, _)| x.len()).min().unwrap_or(0);
    if len == 0 {
        return;
    }
    let bounds: Vec<usize> = (0..=width - size).map(|i| i * len / (width - size)).collect();
    let (mut means, stride) = (Vec::with_capacity(size), len.min(SLAB).next_multiple_of(WAYS));
    // Measured from the first step, a large level costs no precision.
    let scaled = |x: f64, first: f64, scale: f64| ((x - first) * scale).clamp(-CLIP, CLIP);
    for (&(x, scale), row) in channels.iter().zip(out.chunks_mut(width)) {
        let (stretches, mut total) = (&mut row[size..], 0.0);
        for (sum, ends) in stretches.iter_mut().zip(bounds.windows(2)) {
            *sum = x[ends[0]..ends[1]].iter().map(|&value| scaled(value, x[0], scale)).sum();
            total += *sum;
        }
        let mean = total / len as f64;
        for (sum, ends) in stretches.iter_mut().zip(bounds.windows(2)) {
            *sum = if ends[0] < ends[1] { *sum / (ends[1] - ends[0]) as f64 - mean } else { 0.0 };
        }
        means.push(mean);
    }
    let slab = reuse(slab, size * stride);
    for start in (0..len).step_by(SLAB) {
        for ((&(x, scale), mean), row) in channels.iter().zip(&means).zip(slab.chunks_mut(stride)) {
            let (used, rest) = row.split_at_mut(stride.min(len - start));
            for (slot, &value) in used.iter_mut().zip(&x[start..]) {
                *slot = scaled(value, x[0], scale) - mean;
            }
            rest.fill(0.0);
        }
        for (i, a) in slab.chunks(stride).enumerate() {
            for (j, b) in slab.chunks(stride).enumerate().take(i + 1) {
                let mut sums = [0.0; WAYS];
                for (a, b) in a.as_chunks::<WAYS>().0.iter().zip(b.as_chunks::<WAYS>().0) {
                    (0..WAYS).for_each(|k| sums[k] += a[k] * b[k]);
                }
                let quarter = |k: usize| sums[k] + sums[k + 4];
                let sum = (quarter(0) + quarter(2)) + (quarter(1) + quarter(3));
                out[i * width + j] += sum * (1.0 / len as f64);
                out[j * width + i] = out[i * width + j];
            }
        }
    }
}

/// Fills the zeros of `out`, `(cases, channels, channels + n_stretches)`: the covariances of the
/// scaled channels, and each one's means over even stretches, less its mean. A case reaches as far
/// as its shortest channel.
pub fn channel_moments(
    series: &Series,
    scaling: &[[f64; 3]],
    n_stretches: usize,
    out: &mut [f64],
    workers: Workers,
) -> Result<()> {
    let shape = (series.n_channels, series.n_channels + n_stretches);
    ensure!(
        n_stretches > 0
            && scaling.len() == shape.0
            && out.len() == series.n_cases() * shape.0 * shape.1,
        "expected a scaling for each channel, and room for each case"
    );
    let task = |(case, out): (usize, &mut [f64]), slab: &mut Vec<f64>, _: &Watch| {
        let channel = |c: usize| (series.channel(case, c), 1.0 / scaling[c][1]);
        let channels: Vec<_> = (0..shape.0).map(channel).collect();
        vectorised!(workers.level, _ => { case_moments(&channels, out, slab) });
        Ok(())
    };
    let workers = workers.unless(series.n_values() < 1 << 17);
    workers.map(out.chunks_mut(shape.0 * shape.1).enumerate(), task).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::each_level;

    #[test]
    fn a_case_reaches_as_far_as_its_shortest_channel() {
        let series = Series::new(&[1.0, 3.0, 9.0, 8.0, 0.0], &[0, 3], &[3, 2], 2).unwrap();
        let (scaling, mut out) = ([[0.0, 1.0, 1.0], [5.0, 2.0, 1.0]], [0.0; 8]);
        channel_moments(&series, &scaling, 2, &mut out, each_level()[0]).unwrap();
        assert_eq!(out, [1.0, -2.0, -1.0, 1.0, -2.0, 4.0, 2.0, -2.0]);
    }
}
