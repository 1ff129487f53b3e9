//! The novelty model's idea of what is usual for each class: mean words and channel statistics.
//!
//! Distances in words leave out a few axes, along which the cases of one class differ most. Centres
//! and axes are mixes of the cases, so the Gram matrix is all that they need.

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};

use crate::algebra::cholesky::Strips;
use crate::fit::labels::Labels;
use crate::model::novelty::{LEAST_DISTANCE, Norms};
use crate::run::error::{Result, ensure};
use crate::run::workers::Workers;

/// Distances leave out at most one axis for so many cases beyond one a class.
const CASES_PER_AXIS: usize = 3;
/// A statistic's variance in a class is drawn to that within all classes, as by so many cases. Then it
/// gets this share of its whole variance, and this much more.
const PRIOR_CASES: f64 = 20.0;
const OF_WHOLE: f64 = 0.02;
const LEAST_VARIANCE: f64 = 1e-3;

pub struct Centres {
    /// `(cases, classes + axes)`.
    pub mixes: Array2<f64>,
    /// `(cases, classes)`, squared.
    pub distances: Array2<f64>,
    /// `(classes,)`: the squared distance of a new case.
    pub usual: Array1<f64>,
}

/// The cases that are learned from.
pub struct Members {
    /// Each one's position among all the cases, its class, and its share in that class's mean.
    cases: Vec<(usize, usize, f64)>,
    sizes: Vec<f64>,
    n_cases: usize,
}

/// Rotates the columns of `vectors` and `a` as Jacobi did, until the symmetric `a` is diagonal.
fn diagonalise(a: &mut Array2<f64>, vectors: &mut Array2<f64>) {
    let pairs = Vec::from_iter((0..a.nrows()).flat_map(|i| (0..i).map(move |j| (i, j))));
    for &(i, j) in pairs.iter().cycle().take(8 * pairs.len()) {
        if a[[i, j]].abs() <= 1e-12 * (a[[i, i]] * a[[j, j]]).abs().sqrt() {
            continue;
        }
        let (sin, cos) = (0.5 * (2.0 * a[[i, j]] / (a[[i, i]] - a[[j, j]])).atan()).sin_cos();
        let rotate = |x: &mut Array2<f64>| {
            for mut row in x.rows_mut() {
                (row[i], row[j]) = (cos * row[i] + sin * row[j], cos * row[j] - sin * row[i]);
            }
        };
        rotate(a);
        a.swap_axes(0, 1);
        rotate(a);
        rotate(vectors);
    }
}

impl Members {
    /// The `labels` are those of the `train` among `n_cases`.
    pub fn new(train: &[i64], labels: &Labels, n_cases: usize) -> Result<Members> {
        labels.belong_to(train, n_cases)?;
        let (mut sizes, mut totals) = (vec![0.0; labels.n_classes], vec![1e-30; labels.n_classes]);
        for (&class, weight) in labels.classes.iter().zip(&labels.weights) {
            sizes[class] += 1.0;
            totals[class] += weight;
        }
        let labelled = train.iter().zip(&labels.classes).zip(&labels.weights);
        let cases = labelled
            .map(|((&case, &class), weight)| (case as usize, class, weight / totals[class]));
        Ok(Members { cases: cases.collect(), sizes, n_cases })
    }

    /// The number of each class's cases beyond one.
    fn free(&self) -> Array1<f64> {
        self.sizes.iter().map(|size| (size - 1.0).max(0.0)).collect()
    }

    /// `(cases, axes)` mixes: roughly the main components of cases about their classes' means.
    fn axes(
        &self,
        times: impl Fn(&Array2<f64>) -> Result<Array2<f64>>,
        most: usize,
    ) -> Result<Array2<f64>> {
        let n_axes = (self.free().sum() as usize / CASES_PER_AXIS).min(most);
        // Any start will do that follows no order of the cases.
        let start = |(i, j)| ((i * i * (j + 1)) as f64).sin();
        let mut products = Array2::from_shape_fn((self.n_cases, n_axes), start);
        let mut mixes = Array2::zeros(products.dim());
        for _ in 0..3 {
            let mut means = Array2::<f64>::zeros((self.sizes.len(), n_axes));
            for &(i, class, _) in &self.cases {
                (0..n_axes).for_each(|j| means[[class, j]] += products[[i, j]] / self.sizes[class]);
            }
            for &(i, class, _) in &self.cases {
                (0..n_axes).for_each(|j| mixes[[i, j]] = products[[i, j]] - means[[class, j]]);
            }
            mixes /= mixes.fold(1e-30, |most, x: &f64| x.abs().max(most));
            products = times(&mixes)?;
        }
        let (inner, mut vectors) = (mixes.t().dot(&products), Array2::eye(n_axes));
        let mut inner = (&inner + &inner.t()) / 2.0;
        diagonalise(&mut inner, &mut vectors);
        let least = 1e-5 * inner.diag().fold(1.0, |most, x| x.max(most));
        let wide = Vec::from_iter((0..n_axes).filter(|&j| inner[[j, j]] > least));
        Ok(mixes.dot(&(vectors / inner.diag().sqrt()).select(Axis(1), &wide)))
    }

    /// From the inner products of all the cases, with at most `n_axes`.
    pub fn centres(&self, gram: &[f32], n_axes: usize, workers: Workers) -> Result<Centres> {
        let (n, k) = (self.n_cases, self.sizes.len());
        ensure!(gram.len() == n * n, "expected the products of {n} cases");
        let gram = Strips::symmetric(n, |i, row| row.copy_from_slice(&gram[i * n..][..n]));
        let times = |x: &Array2<f64>| {
            let products =
                gram.times(&x.iter().copied().collect::<Vec<_>>(), x.ncols(), workers)?;
            Ok(Array2::from_shape_fn(x.dim(), |(i, j)| products[i * x.ncols() + j]))
        };
        let (mut means, axes) = (Array2::zeros((n, k)), self.axes(times, n_axes)?);
        self.cases.iter().for_each(|&(i, class, share)| means[[i, class]] = share);
        let mut mixes = concatenate![Axis(1), means, axes];
        let products = times(&mixes)?;
        let on_axes = products.slice(s![.., k..]);
        let along = on_axes.t().dot(&means);
        let (centres, on_centres) =
            (&means - axes.dot(&along), &products.slice(s![.., ..k]) - on_axes.dot(&along));
        mixes.slice_mut(s![.., ..k]).assign(&centres);
        let squares = Array2::from_shape_fn((n, 1), |(i, _)| {
            f64::from(gram.diagonal(i)) - on_axes.row(i).dot(&on_axes.row(i))
        });
        let distances = squares + ((centres * &on_centres).sum_axis(Axis(0)) - 2.0 * on_centres);
        // A case draws its class's mean towards itself, as a new one does not.
        let free = self.free();
        let stretch = free.mapv(|n| (1.0 + 1.0 / n.max(1.0)).powi(2));
        let of_class = (means * &distances).sum_axis(Axis(0)).mapv(|x| x.max(0.0)) * stretch;
        // Each class's own distance counts by half, and with that of all of them as one more case.
        let common = free.dot(&of_class) / free.sum().max(1.0);
        let usual = ((of_class * &free + common) / (free + 1.0) * common).sqrt();
        Ok(Centres { mixes, distances, usual })
    }

    /// From the members' `centres`, and the channel statistics of all the cases.
    pub fn norms(&self, centres: &Centres, statistics: ArrayView2<f64>) -> Result<Norms> {
        let [means, deviations] = self.moments(statistics)?;
        Ok(Norms { usual: (&centres.usual + LEAST_DISTANCE).to_vec(), means, deviations })
    }

    /// `(classes, statistics)`: the channel statistics' means and their deviations, over the cases that have them.
    fn moments(&self, statistics: ArrayView2<f64>) -> Result<[Array2<f64>; 2]> {
        ensure!(
            statistics.nrows() == self.n_cases,
            "expected statistics for {} cases",
            self.n_cases
        );
        let k = self.sizes.len();
        let (mut means, mut deviations) =
            (Array2::zeros((k, statistics.ncols())), Array2::zeros((k, statistics.ncols())));
        let (mut known, mut classes) = (Vec::new(), vec![[0.0; 4]; k]);
        for (j, column) in statistics.columns().into_iter().enumerate() {
            known.clear();
            known.extend(
                self.cases
                    .iter()
                    .map(|&(i, class, share)| (column[i], class, share))
                    .filter(|pair| !pair.0.is_nan()),
            );
            classes.fill([0.0, 1e-30, 0.0, 0.0]);
            for &(x, class, share) in &known {
                let [count, shares, mean, _] = &mut classes[class];
                (*count, *shares, *mean) = (*count + 1.0, *shares + share, *mean + share * x);
            }
            classes.iter_mut().for_each(|[_, shares, mean, _]| *mean /= *shares);
            for &(x, class, _) in &known {
                let [.., mean, squares] = &mut classes[class];
                *squares += (x - *mean).powi(2);
            }
            let per_case = |term: &dyn Fn(&[f64; 4]) -> f64| {
                classes.iter().map(term).sum::<f64>() / known.len().max(1) as f64
            };
            let (within, middle) = (
                per_case(&|[.., squares]| *squares),
                per_case(&|[count, _, mean, _]| count * mean),
            );
            let whole = within + per_case(&|[count, _, mean, _]| count * (mean - middle).powi(2));
            for (class, &[count, _, mean, squares]) in classes.iter().enumerate() {
                let variance = (squares + PRIOR_CASES * within) / (count + PRIOR_CASES);
                means[[class, j]] = mean;
                deviations[[class, j]] = (variance + OF_WHOLE * whole + LEAST_VARIANCE).sqrt();
            }
        }
        Ok([means, deviations])
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::testing::{each_level, noise};

    #[test]
    fn distances_leave_out_the_axes_along_which_a_class_varies() {
        // Cases vary in the first two ways, and classes lie 3 apart in the third. The last is held out.
        let (random, classes) = (noise(60, 1), Vec::from_iter((0..29).map(|i| i % 2)));
        let place = |(i, j): (usize, usize)| {
            [5.0 * random[i], 2.0 * random[30 + i], (i % 2 * 3 + i / 29) as f64][j]
        };
        let points = Array2::from_shape_fn((30, 3), place);
        let gram = Vec::from_iter(points.dot(&points.t()).iter().map(|&x| x as f32));
        let labels = Labels::new(&classes, &[1.0; 29], 2).unwrap();
        let members = Members::new(&Vec::from_iter(0..29), &labels, 30).unwrap();
        for workers in each_level() {
            let found = members.centres(&gram, 6, workers).unwrap();
            let axes = points.t().dot(&found.mixes.slice(s![.., 2..]));
            assert!((axes.t().dot(&axes) - Array2::<f64>::eye(2)).iter().all(|x| x.abs() < 1e-3));
            let errors = found.distances.select(Axis(0), &[0, 1, 29])
                - array![[0.0, 9.0], [9.0, 0.0], [16.0, 1.0]];
            assert!(errors.iter().chain(&found.usual).all(|x| x.abs() < 1e-2));
        }
    }

    #[test]
    fn marks_are_averaged_by_weight_over_the_cases_that_have_them() {
        let labels = Labels::new(&[0, 0, 0, 1], &[1.0, 3.0, 5.0, 1.0], 2).unwrap();
        let members = Members::new(&[0, 1, 2, 4], &labels, 5).unwrap();
        let statistics = array![[0.0, 4.0, f64::NAN, 99.0, 6.0], [f64::NAN; 5]];
        let [means, deviations] = members.moments(statistics.t()).unwrap();
        assert!((means - array![[3.0, 0.0], [6.0, 0.0]]).iter().all(|x| x.abs() < 1e-12));
        let expected = (10.0 + 20.0 * 10.0 / 3.0) / 22.0 + 0.02 * (10.0 / 3.0 + 2.0) + 1e-3;
        assert!((deviations[[0, 0]].powi(2) - expected).abs() < 1e-12);
        assert_eq!(deviations[[1, 1]], LEAST_VARIANCE.sqrt());
    }
}
