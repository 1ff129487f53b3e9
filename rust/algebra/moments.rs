//! What mixes of channels are learned from: each case's covariances and its rough waveform.

use ndarray::{ArrayView2, ArrayViewMut2, linalg::general_mat_mul, s};

use crate::run::error::{Result, ensure};
use crate::run::workers::{Watch, Workers};
use crate::words::signals::Series;

/// Steps that are held at once.
const SLAB: usize = 1024;
const CLIP: f64 = 1e15;

fn case_moments(channels: &[(&[f64], f64)], mut out: ArrayViewMut2<f64>, slab: &mut Vec<f64>) {
    let size = channels.len();
    let n_stretches = out.ncols() - size;
    let len = channels.iter().map(|(x, _)| x.len()).min().unwrap_or(0);
    if len == 0 {
        return;
    }
    // Measured from the first step, a large level costs no precision.
    let scaled = |&(x, scale): &(&[f64], f64), t: usize| ((x[t] - x[0]) * scale).clamp(-CLIP, CLIP);
    let bounds: Vec<usize> = (0..=n_stretches).map(|i| i * len / n_stretches).collect();
    let mut means = Vec::with_capacity(size);
    for (channel, mut row) in channels.iter().zip(out.rows_mut()) {
        let mut total = 0.0;
        for i in 0..n_stretches {
            let steps = bounds[i]..bounds[i + 1];
            let sum: f64 = steps.clone().map(|t| scaled(channel, t)).sum();
            row[size + i] = if steps.is_empty() { f64::NAN } else { sum / steps.len() as f64 };
            total += sum;
        }
        let mean = total / len as f64;
        row.slice_mut(s![size..]).mapv_inplace(|x| if x.is_nan() { 0.0 } else { x - mean });
        means.push(mean);
    }
    for start in (0..len).step_by(SLAB) {
        let steps = start..len.min(start + SLAB);
        slab.clear();
        for (channel, mean) in channels.iter().zip(&means) {
            slab.extend(steps.clone().map(|t| scaled(channel, t) - mean));
        }
        if let Ok(x) = ArrayView2::from_shape((size, steps.len()), slab) {
            general_mat_mul(1.0 / len as f64, &x, &x.t(), 1.0, &mut out.slice_mut(s![.., ..size]));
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
        scaling.len() == shape.0 && out.len() == series.n_cases() * shape.0 * shape.1,
        "expected a scaling for each channel, and room for each case"
    );
    let task = |(case, out): (usize, &mut [f64]), slab: &mut Vec<f64>, _: &Watch| {
        let channel = |c: usize| (series.channel(case, c), 1.0 / scaling[c][1]);
        if let Ok(out) = ArrayViewMut2::from_shape(shape, out) {
            case_moments(&(0..shape.0).map(channel).collect::<Vec<_>>(), out, slab);
        }
        Ok(())
    };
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
