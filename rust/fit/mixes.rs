//! What mixes of channels are learned from and judged by: some cases' covariances and waveforms.

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, linalg::general_mat_mul, s};

use crate::algebra::moments::channel_moments;
use crate::fit::agreement::agreement;
use crate::fit::labels::Labels;
use crate::run::error::{Result, ensure};
use crate::run::lanes::Level;
use crate::run::workers::Workers;
use crate::words::signals::Series;

/// Waveforms are compared as means over so many segments of the case.
const SEGMENTS: usize = 24;
/// The first so many candidate mixes are judged by their waveforms, and the others by their powers.
pub const WAVEFORMS: usize = 2;
const LEAST_POWER: f64 = 1e-12;

/// The channels are centred, and together have unit power in each case.
pub struct Moments {
    /// `(cases, channels, channels + SEGMENTS)`: each channel's covariances, and then its waveform.
    rows: Array3<f64>,
    /// The power that each case had.
    powers: Vec<f64>,
    labels: Labels,
}

/// `(channels, channels)` sums of products.
pub struct Scatters {
    /// Of the class means' waveforms about the mean of all, and of the cases' waveforms.
    pub between: Array2<f64>,
    pub whole: Array2<f64>,
    /// For each class, the sum of its cases' covariances.
    pub by_class: Array3<f64>,
}

impl Moments {
    pub fn new(
        series: &Series,
        scaling: &[[f64; 3]],
        labels: Labels,
        workers: Workers,
    ) -> Result<Self> {
        let (n, size) = (series.n_cases(), series.n_channels);
        ensure!(labels.classes.len() == n, "expected a class for each of {n} cases");
        let mut rows = Array3::zeros((n, size, size + SEGMENTS));
        channel_moments(
            series,
            scaling,
            SEGMENTS,
            rows.as_slice_mut().unwrap_or_default(),
            workers,
        )?;
        let normalise = |mut case: ndarray::ArrayViewMut2<f64>| {
            let power = (case.diag().sum() / size as f64).max(1e-30);
            case.slice_mut(s![.., ..size]).mapv_inplace(|x| x / power);
            case.slice_mut(s![.., size..]).mapv_inplace(|x| x / power.sqrt());
            power
        };
        let powers = rows.outer_iter_mut().map(normalise).collect();
        Ok(Moments { rows, powers, labels })
    }

    /// Of the cases in `train`.
    pub fn scatters(&self, train: &[bool]) -> Result<Scatters> {
        let ((n, size, width), k) = (self.rows.dim(), self.labels.n_classes);
        ensure!(train.len() == n, "expected a flag for each of {n} cases");
        let (mut sums, mut sizes) = (Array3::zeros((k, size, width)), vec![0.0; k]);
        let (mut between, mut whole) = (Array2::zeros((size, size)), Array2::zeros((size, size)));
        for i in (0..n).filter(|&i| train[i]) {
            let (case, class) = (self.rows.index_axis(Axis(0), i), self.labels.classes[i]);
            sums.index_axis_mut(Axis(0), class).scaled_add(1.0, &case);
            sizes[class] += 1.0;
            let waveforms = case.slice(s![.., size..]);
            general_mat_mul(1.0, &waveforms, &waveforms.t(), 1.0, &mut whole);
        }
        let of_classes = sums.slice(s![.., .., size..]);
        let mean = of_classes.sum_axis(Axis(0)) / sizes.iter().sum::<f64>();
        for (total, &n) in of_classes.outer_iter().zip(&sizes).filter(|(_, n)| **n > 0.0) {
            let contrast = &total / n - &mean;
            general_mat_mul(n, &contrast, &contrast.t(), 1.0, &mut between);
        }
        Ok(Scatters { between, whole, by_class: sums.slice(s![.., .., ..size]).to_owned() })
    }

    /// For each case in turn: the mixes' powers in it, and their `(mixes, SEGMENTS)` waveforms.
    fn mixed<'a>(
        &'a self,
        mixes: ArrayView2<'a, f64>,
    ) -> Result<impl Iterator<Item = (Array1<f64>, Array2<f64>)>> {
        let size = self.rows.dim().1;
        ensure!(mixes.ncols() == size, "expected mixes of {size} channels");
        Ok(self.rows.outer_iter().map(move |case| {
            let mixed = mixes.dot(&case);
            let power = |m: usize| mixed.slice(s![m, ..size]).dot(&mixes.row(m)).max(LEAST_POWER);
            ((0..mixes.nrows()).map(power).collect(), mixed.slice(s![.., size..]).to_owned())
        }))
    }

    /// `(cases, mixes)`: each mix's power, in the channels' own scale.
    pub fn powers(&self, mixes: ArrayView2<f64>) -> Result<Array2<f64>> {
        let mut out = Array2::zeros((self.powers.len(), mixes.nrows()));
        for (i, (powers, _)) in self.mixed(mixes.view())?.enumerate() {
            out.row_mut(i).assign(&(powers * self.powers[i]));
        }
        Ok(out)
    }

    /// The `(signals, classes)` [`agreement`], for the training and the held-out `cases`.
    ///
    /// The signals are the candidate `mixes`, or else the channels' waveforms and their powers.
    pub fn agreement(
        &self,
        mixes: Option<ArrayView2<f64>>,
        cases: [&[bool]; 2],
        level: Level,
    ) -> Result<Vec<f64>> {
        let (n, size, _) = self.rows.dim();
        let (mut waveforms, mut powers) = (Vec::new(), Vec::new());
        match mixes {
            Some(mixes) => {
                ensure!(mixes.nrows() > WAVEFORMS, "expected over {WAVEFORMS} mixes");
                for (of_mixes, shapes) in self.mixed(mixes.view())? {
                    waveforms.extend(shapes.slice(s![..WAVEFORMS, ..]));
                    powers.extend(of_mixes.iter().skip(WAVEFORMS).map(|power| power.ln()));
                }
            }
            None => {
                let rows = self.rows.as_slice().unwrap_or_default().chunks(size + SEGMENTS);
                for (row, channel) in rows.zip((0..size).cycle()) {
                    waveforms.extend_from_slice(&row[size..]);
                    powers.push(row[channel].max(LEAST_POWER).ln());
                }
            }
        }
        let judged = |traits: &[f64], width: usize| {
            agreement(
                traits,
                [traits.len() / (n * width).max(1), width],
                &self.labels,
                cases,
                level,
            )
        };
        Ok([judged(&waveforms, SEGMENTS)?, judged(&powers, 1)?].concat())
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::testing::{each_level, noise, target};

    /// Two channels share a loud noise. Their difference is three times as large in class 1.
    fn moments() -> Moments {
        let case = |i: u64| {
            let (shared, own) = (noise(48, i), noise(48, 100 + i));
            let second = shared.iter().zip(own).map(|(a, b)| a + b * [0.01, 0.03][i as usize % 2]);
            [shared.clone(), second.collect()].concat()
        };
        let (values, starts) =
            (Vec::from_iter((0..40).flat_map(case)), Vec::from_iter((0..80).map(|i| 48 * i)));
        let series = Series::new(&values, &starts, &[48; 80], 2).unwrap();
        Moments::new(&series, &[[0.0, 1.0, 1.0]; 2], target(40, 2).labels, each_level()[0]).unwrap()
    }

    #[test]
    fn a_difference_shows_what_neither_channel_does() {
        let (moments, all, level) = (moments(), [&[true; 40][..]; 2], each_level()[0].level);
        let of_powers = &moments.agreement(None, all, level).unwrap()[4..];
        assert!(of_powers.iter().all(|x| x / 40.0 < 0.4));
        let mixes = array![[1.0, 0.0], [0.0, 1.0], [1.0, -1.0]];
        assert!(moments.agreement(Some(mixes.view()), all, level).unwrap()[5] / 40.0 > 0.95);
        let powers = moments.powers(mixes.view()).unwrap();
        assert!((powers[[1, 2]] / (0.03f64.powi(2) / 3.0) - 1.0).abs() < 0.4);
    }

    #[test]
    fn scatters_count_only_the_training_cases() {
        let train = Vec::from_iter((0..40).map(|i| i < 15));
        let Scatters { between, whole, by_class } = moments().scatters(&train).unwrap();
        let traces = by_class.outer_iter().map(|class| class.diag().sum().round());
        assert!(traces.eq([16.0, 14.0]) && between[[0, 0]] < 0.2 * whole[[0, 0]]);
    }
}
