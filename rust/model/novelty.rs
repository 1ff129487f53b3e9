//! How familiar a case is. docs/model-format.md has the formula.
//!
//! Three novelty scores are added. A case between the known classes has a low best score. A case
//! beyond them is far from its best class: in its words, or in its channel statistics, which a few
//! letters tell only roughly. The distance in words leaves out the few ways in which cases of one
//! class differ most, since new people and machines differ in those ways too.

use ndarray::{Array2, Array3, ArrayView1, ArrayView2, s};

use crate::algebra::magnitudes::{SIZES, sizes};
use crate::run::error::{Result, ensure};
use crate::run::lanes::{Level, vectorised};
use crate::run::workers::Workers;
use crate::words::signals::Series;

/// The most axes that distances in words leave out.
pub const MAX_AXES: usize = 6;
/// Each is added before a logarithm: to a distance in words, whose whole variance is about 1; to a
/// swing or a motion, in its channel's scale; and to a distance in channel statistics.
pub const LEAST_DISTANCE: f64 = 1e-3;
const LEAST_SIZE: f64 = 0.01;
const LEAST_GAP: f64 = 0.1;
const FARTHEST_LEVEL: f64 = 100.0;
/// Beyond the held-out cases, the log odds of familiarity move this fast.
const TAIL_SLOPE: f64 = 1.2;

/// `(cases, SIZES * channels)`: levels, log swings and log roughnesses, or NaN without values.
pub fn channel_statistics(
    series: &Series,
    scaling: &[[f64; 3]],
    workers: Workers,
) -> Result<Array2<f64>> {
    let (n, n_channels) = (series.n_cases(), series.n_channels);
    ensure!(scaling.len() == n_channels, "expected {} channels, got {n_channels}", scaling.len());
    let (sizes, mut out) = (sizes(series, n, workers)?, Array2::zeros((n, SIZES * n_channels)));
    let log = |size: f64, scale: f64| (size / scale + LEAST_SIZE).clamp(0.0, 1e9).ln();
    for (case, mut row) in out.rows_mut().into_iter().enumerate() {
        for (c, &[centre, scale, step]) in scaling.iter().enumerate() {
            for k in 0..SIZES {
                let size = sizes[(k * n_channels + c) * n + case];
                row[k * n_channels + c] = match k {
                    1 => log(size, scale),
                    2 => log(size, step) - row[n_channels + c],
                    _ => ((size - centre) / scale).clamp(-FARTHEST_LEVEL, FARTHEST_LEVEL),
                };
            }
        }
    }
    Ok(out)
}

/// The places of the best score and of the next best. Earlier ones win ties, and a lone one is both.
pub fn best_two(scores: ArrayView1<f64>) -> [usize; 2] {
    let best_but = |taken: usize| {
        let places = (0..scores.len()).filter(|&k| k != taken);
        places.reduce(|best, k| if scores[k] > scores[best] { k } else { best }).unwrap_or(0)
    };
    let best = best_but(usize::MAX);
    [best, best_but(best)]
}

/// The broken line through the points `(xs[i], y(i))`, level beyond its ends. `xs` ascend.
pub fn interpolate(x: f64, xs: &[f64], y: impl Fn(usize) -> f64) -> f64 {
    match xs.partition_point(|&known| known <= x) {
        0 => y(0),
        i if i == xs.len() => y(i - 1),
        i => y(i - 1) + (y(i) - y(i - 1)) / (xs[i] - xs[i - 1]) * (x - xs[i - 1]),
    }
}

/// What is usual for each class.
pub struct Norms {
    /// A squared distance in words.
    pub usual: Vec<f64>,
    /// `(classes, statistics)`: of the channel statistics.
    pub means: Array2<f64>,
    pub deviations: Array2<f64>,
}

impl Norms {
    fn accept(
        &self,
        (n_cases, n_classes): (usize, usize),
        statistics: ArrayView2<f64>,
    ) -> Result<()> {
        let shape = (self.usual.len(), statistics.ncols());
        ensure!(
            [self.means.dim(), self.deviations.dim()] == [shape; 2]
                && (statistics.nrows(), n_classes) == (n_cases, shape.0)
                && n_classes > 0,
            "expected the norms of {n_classes} classes, and {} statistics of each case",
            self.means.ncols()
        );
        Ok(())
    }

    /// How far a case is from a class, on a log scale: in words, and in channel statistics.
    #[inline(always)]
    fn distances(&self, class: usize, in_words: f64, statistics: ArrayView1<f64>) -> [f64; 2] {
        let norms = self.means.row(class).into_iter().zip(self.deviations.row(class));
        // A statistic that is NaN adds nothing.
        let squares = statistics
            .iter()
            .zip(norms)
            .map(|(x, (mean, deviation))| ((x - mean) / deviation).powi(2).max(0.0));
        let in_statistics = squares.sum::<f64>() / statistics.len() as f64 + LEAST_GAP;
        [
            ((in_words.clamp(0.0, f64::INFINITY) + LEAST_DISTANCE) / self.usual[class]).ln(),
            in_statistics.ln(),
        ]
    }

    /// `(cases, classes, 2)`, from the squared distances in words and the channel statistics.
    pub fn all_distances(
        &self,
        in_words: ArrayView2<f64>,
        statistics: ArrayView2<f64>,
        level: Level,
    ) -> Result<Array3<f64>> {
        self.accept(in_words.dim(), statistics)?;
        let mut out = Array3::zeros((in_words.nrows(), in_words.ncols(), 2));
        vectorised!(level, _ => {
            for ((case, class), &distance) in in_words.indexed_iter() {
                [out[[case, class, 0]], out[[case, class, 1]]] = self.distances(class, distance, statistics.row(case));
            }
        });
        Ok(out)
    }
}

/// A model's outputs for a case are its scores, the products of its point with the classes' centres
/// and with the axes, and the point's squared length.
pub struct Novelty {
    pub norms: Norms,
    /// The squared length of each centre.
    pub squares: Vec<f64>,
    /// The factors on the novelty scores.
    pub factors: [f64; 3],
    /// Ascending totals of the novelty scores, which part the held-out cases into equal shares.
    pub knots: Vec<f64>,
}

impl Novelty {
    /// `(cases, classes)`: squared distances from the centres.
    pub fn in_words(&self, outputs: ArrayView2<f64>) -> Result<Array2<f64>> {
        let (k, width) = (self.squares.len(), outputs.ncols());
        ensure!(width > 2 * k, "expected over {} outputs, got {width}", 2 * k);
        let mut out = Array2::zeros((outputs.nrows(), k));
        for (row, mut out) in outputs.rows().into_iter().zip(out.rows_mut()) {
            let along_axes: f64 = (2 * k..width - 1).map(|axis| row[axis].powi(2)).sum();
            for class in 0..k {
                out[class] =
                    row[width - 1] - along_axes - 2.0 * row[k + class] + self.squares[class];
            }
        }
        Ok(out)
    }

    /// For each case, the share of held-out cases that had a lower total of novelty scores.
    pub fn familiarity(
        &self,
        outputs: ArrayView2<f64>,
        statistics: ArrayView2<f64>,
    ) -> Result<Vec<f64>> {
        let (in_words, knots, n) = (self.in_words(outputs)?, &self.knots, self.knots.len());
        self.norms.accept(in_words.dim(), statistics)?;
        ensure!(n > 0, "expected some knots");
        let of_case = |case: usize| {
            let class = best_two(outputs.slice(s![case, ..in_words.ncols()]))[0];
            let [a, b] = self.norms.distances(class, in_words[[case, class]], statistics.row(case));
            let total = outputs[[case, class]] * self.factors[0]
                + a * self.factors[1]
                + b * self.factors[2];
            let beyond = total - total.max(knots[0]).min(knots[n - 1]);
            let logit = interpolate(total, knots, |i| ((i + 1) as f64 / (n - i) as f64).ln());
            1.0 / (1.0 + (-logit - TAIL_SLOPE * beyond).exp())
        };
        Ok((0..outputs.nrows()).map(of_case).collect())
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::testing::each_level;

    #[test]
    fn familiarity_follows_the_knots_and_falls_beyond_them() {
        let norms = Norms { usual: vec![1.0], means: array![[0.0]], deviations: array![[1.0]] };
        let novelty = Novelty {
            norms,
            squares: vec![4.0],
            factors: [1.0, 0.0, 0.0],
            knots: vec![1.0, 2.0, 4.0],
        };
        let outputs = array![
            [1.0, 1.0, 2.0, 9.0],
            [2.0, 0.0, 0.0, 0.0],
            [4.0, 0.0, 0.0, 0.0],
            [-9.0, 0.0, 0.0, 0.0]
        ];
        assert_eq!(novelty.in_words(outputs.view()).unwrap()[[0, 0]], 9.0 - 4.0 - 2.0 + 4.0);
        let found = novelty.familiarity(outputs.view(), Array2::zeros((4, 1)).view()).unwrap();
        let expected = [0.25, 0.5, 0.75, 1.0 / (1.0 + 3.0 * 12f64.exp())];
        assert!(found.iter().zip(expected).all(|(a, b)| (a / b - 1.0).abs() < 1e-12));
        assert!(novelty.familiarity(outputs.view(), Array2::zeros((4, 2)).view()).is_err());
    }

    #[test]
    fn a_missing_statistic_adds_no_distance() {
        let series = Series::new(&[1.0, 3.0, 1.0, 3.0], &[0, 0], &[4, 0], 2).unwrap();
        let statistics =
            channel_statistics(&series, &[[0.0, 1.0, 2.0]; 2], each_level()[0]).unwrap();
        assert_eq!(
            [statistics[[0, 0]], statistics[[0, 2]], statistics[[0, 4]]],
            [2.0, 1.01f64.ln(), 0.0]
        );
        let means = statistics.mapv(|x| if x.is_nan() { 50.0 } else { x });
        let norms = Norms { usual: vec![LEAST_DISTANCE], means, deviations: Array2::ones((1, 14)) };
        assert_eq!(norms.distances(0, -1.0, statistics.row(0)), [0.0, LEAST_GAP.ln()]);
    }

    #[test]
    fn earlier_scores_win_ties() {
        assert_eq!(best_two(array![1.0, 3.0, 2.0, 3.0].view()), [1, 3]);
        assert_eq!(best_two(array![1.0].view()), [0, 0]);
    }
}
