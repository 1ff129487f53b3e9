//! The default preset's regression on few cases, as a combination of those cases.
//!
//! It minimises `Σ weight · loss + |w|² / (2 C)`, with a free intercept. If the loss were its
//! quadratic approximation, that would be a ridge regression, which here gives the starting point
//! and the preconditioner of conjugate gradients. Matrices are `(cases, scores)`, by row.

use crate::algebra::cholesky::{Factor, Strips};
use crate::fit::dot;
use crate::fit::loss::Loss;
use crate::run::error::{Result, ensure};
use crate::run::lanes::Level;
use crate::run::workers::Workers;

/// The ridge is at least this share of the trace, which a factorisation in f32 can bear.
const LEAST_RIDGE: f64 = 1e-5;
const MAX_STEPS: usize = 1000;

pub struct Regression {
    pub loss: Loss,
    /// The inner products of the cases, about their weighted mean.
    kernel: Strips,
    /// Each case's share in that mean, and its product with it.
    centre: Vec<f64>,
    offsets: Vec<f64>,
    /// The root of each case's second derivative, if it is fitted well.
    roots: Vec<f64>,
    /// By C.
    factors: Vec<(f64, Factor)>,
}

/// `x + size * step`.
fn moved(x: &[f64], size: f64, step: &[f64]) -> Vec<f64> {
    x.iter().zip(step).map(|(x, step)| x + size * step).collect()
}

/// The sum of the `k` wide rows of `x`, each times its factor.
fn total<'a>(x: &[f64], k: usize, factors: impl IntoIterator<Item = &'a f64>) -> Vec<f64> {
    let mut sums = vec![0.0; k];
    for (row, factor) in x.chunks(k).zip(factors) {
        sums.iter_mut().zip(row).for_each(|(sum, x)| *sum += factor * x);
    }
    sums
}

impl Regression {
    /// For these `cases` among the `n` of `gram`.
    pub fn new((gram, n): (&[f32], usize), cases: &[i64], loss: Loss) -> Result<Self> {
        let (labels, curvature) = (&loss.labels, loss.curvature());
        ensure!(gram.len() == n * n, "expected the products of {n} cases");
        labels.belong_to(cases, n)?;
        let whole: f64 = labels.weights.iter().sum();
        let centre = Vec::from_iter(labels.weights.iter().map(|weight| weight / whole));
        let row = |i: usize| &gram[cases[i] as usize * n..][..n];
        let mut products = vec![0.0; n];
        for (i, &share) in centre.iter().enumerate() {
            products.iter_mut().zip(row(i)).for_each(|(sum, x)| *sum += share as f32 * x);
        }
        let narrow = Vec::from_iter(cases.iter().map(|&case| products[case as usize]));
        let offsets = Vec::from_iter(narrow.iter().copied().map(f64::from));
        let (middle, is_all) =
            (dot(&centre, &offsets) as f32, cases.iter().copied().eq(0..n as i64));
        let kernel = Strips::symmetric(cases.len(), |i, out| {
            let (row, row_offset) = (row(i), narrow[i] - middle);
            match is_all {
                true => out.copy_from_slice(row),
                false => out.iter_mut().zip(cases).for_each(|(x, &j)| *x = row[j as usize]),
            }
            out.iter_mut().zip(&narrow).for_each(|(x, other)| *x = *x - other - row_offset);
        });
        let roots = labels.weights.iter().map(|weight| (curvature * weight).sqrt()).collect();
        Ok(Regression { loss, kernel, centre, offsets, roots, factors: Vec::new() })
    }

    /// The position of C's factor, which is made if there is none yet.
    fn factor(&mut self, c: f64, workers: Workers) -> Result<usize> {
        if let Some(known) = self.factors.iter().position(|(factored_c, _)| *factored_c == c) {
            return Ok(known);
        }
        let bend = |(i, root): (usize, &f64)| root * root * f64::from(self.kernel.diagonal(i));
        let trace: f64 = self.roots.iter().enumerate().map(bend).sum();
        let ridge = (1.0 / c).max(LEAST_RIDGE * trace).max(1e-12) as f32;
        let factor = Factor::new(&self.kernel, &self.roots, ridge, workers)?;
        self.factors.push((c, factor));
        Ok(self.factors.len() - 1)
    }

    /// The ridge regression's coefficients, where each row of `x` is first multiplied by `by(root)`.
    fn ridge(&self, factor: usize, x: &[f64], by: fn(f64) -> f64, level: Level) -> Vec<f64> {
        let (k, mut x) = (self.loss.width(), x.to_vec());
        let scale = |x: &mut [f64], by: fn(f64) -> f64| {
            for (row, factor) in x.chunks_mut(k).zip(self.roots.iter().map(|&root| by(root))) {
                row.iter_mut().for_each(|x| *x *= factor);
            }
        };
        scale(&mut x, by);
        x = self.factors[factor].1.solve(&x, k, level);
        scale(&mut x, |root| root);
        x
    }

    /// A point of the search: the coefficients, the scores that they give, and the intercept.
    fn point(&self, mut a: Vec<f64>, intercept: &[f64], workers: Workers) -> Result<Vec<f64>> {
        a.extend(self.kernel.times(&a, intercept.len(), workers)?);
        a.extend_from_slice(intercept);
        Ok(a)
    }

    /// Coefficients on the uncentred cases, and a last row for the intercept. With a `tolerance`,
    /// it stops when a step promises less than that share of the value. Without, it takes no step.
    pub fn solve(&mut self, c: f64, tolerance: Option<f64>, workers: Workers) -> Result<Vec<f64>> {
        let (factor, k) = (self.factor(c, workers)?, self.loss.width());
        let mut logits = self.loss.ideal();
        let mut intercept = total(&logits, k, &self.centre);
        logits.iter_mut().zip(intercept.iter().cycle()).for_each(|(x, mean)| *x -= mean);
        let mut a = self.ridge(factor, &logits, |root| root, workers.level);
        if let Some(tolerance) = tolerance {
            let start = self.point(a, &intercept, workers)?;
            a = self.descend(start, (c, factor), tolerance, workers)?;
            intercept = a.split_off(2 * logits.len());
            a.truncate(logits.len());
        }
        let sums = total(&a, k, std::iter::repeat(&1.0));
        for (row, share) in a.chunks_mut(k).zip(&self.centre) {
            row.iter_mut().zip(&sums).for_each(|(x, sum)| *x -= share * sum);
        }
        a.extend(moved(&intercept, -1.0, &total(&a, k, &self.offsets)));
        Ok(a)
    }

    fn descend(
        &self,
        mut x: Vec<f64>,
        (c, factor): (f64, usize),
        tolerance: f64,
        workers: Workers,
    ) -> Result<Vec<f64>> {
        let (k, level, watch) = (self.loss.width(), workers.level, workers.watch());
        let (n, bend) = (self.roots.len() * k, dot(&self.roots, &self.roots));
        let evaluate = |x: &[f64]| -> Result<(f64, Vec<f64>)> {
            watch.check()?;
            let intercepts = x[2 * n..].iter().cycle();
            let mut slopes = Vec::from_iter(x[n..2 * n].iter().zip(intercepts).map(|(a, b)| a + b));
            Ok((self.loss.evaluate(&mut slopes)? + dot(&x[..n], &x[n..2 * n]) / (2.0 * c), slopes))
        };
        let (mut value, mut slopes) = evaluate(&x)?;
        let (mut direction, mut downhill) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        let (mut promise, mut size) = (f64::INFINITY, 1.0);
        for _ in 0..MAX_STEPS {
            let residual = moved(&slopes, 1.0 / c, &x[..n]);
            let of_intercept = total(&slopes, k, std::iter::repeat(&1.0));
            let slope_along =
                |way: &[f64]| dot(&residual, &way[n..2 * n]) + dot(&of_intercept, &way[2 * n..]);
            let (before, last) = (-slope_along(&downhill), promise);
            let per_root = |root: f64| if root > 0.0 { -1.0 / root } else { 0.0 };
            let intercept = Vec::from_iter(of_intercept.iter().map(|slope| -slope / bend));
            downhill =
                self.point(self.ridge(factor, &residual, per_root, level), &intercept, workers)?;
            promise = -slope_along(&downhill);
            if promise <= tolerance * value + 1e-12 {
                break;
            }
            direction = moved(&downhill, ((promise - before) / last).max(0.0), &direction);
            if slope_along(&direction) >= 0.0 {
                direction.clone_from(&downhill);
            }
            let slope = slope_along(&direction);
            // One trial step gives a parabola, whose lowest point is tried until it is lower.
            for attempt in 0.. {
                let tried = moved(&x, size, &direction);
                let (new_value, new_slopes) = evaluate(&tried)?;
                let rise = (new_value - value - size * slope).max(-size * slope / 8.0);
                let best = (-slope * size * size / (2.0 * rise)).max(size / 10.0);
                if new_value < value && (attempt > 0 || (0.8..1.25).contains(&(best / size))) {
                    (x, value, slopes) = (tried, new_value, new_slopes);
                    break;
                }
                if attempt == 29 {
                    return Ok(x); // What is left is rounding error.
                }
                size = best;
            }
        }
        Ok(x)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::labels::Labels;
    use crate::testing::{each_level, noise};

    #[test]
    fn at_the_solution_each_coefficient_balances_its_slope() {
        let (points, cases) = (noise(30 * 40, 1), Vec::from_iter(5..26));
        let product = |at: usize| dot(&points[at / 30 * 40..][..40], &points[at % 30 * 40..][..40]);
        let gram = Vec::from_iter((0..900).map(|at| product(at) as f32));
        let classes = Vec::from_iter(cases.iter().map(|case| case % 3));
        let weights = Vec::from_iter(cases.iter().map(|case| (case % 4) as f64));
        let labels = Labels::new(&classes, &weights, 3).unwrap();
        for (workers, values) in
            each_level().into_iter().zip([None, Some(noise(21, 2))].iter().cycle())
        {
            let loss = Loss::new(labels.clone(), values.clone()).unwrap();
            let (regression, k) =
                (Regression::new((&gram, 30), &cases, loss.clone()), loss.width());
            let x = regression.unwrap().solve(2.0, Some(1e-10), workers).unwrap();
            let score = |at: usize| {
                let term = |j: usize| product((5 + at / k) * 30 + 5 + j) * x[k * j + at % k];
                (0..21).map(term).sum::<f64>() + x[21 * k + at % k]
            };
            let mut slopes = Vec::from_iter((0..21 * k).map(score));
            loss.evaluate(&mut slopes).unwrap();
            assert!(slopes.iter().zip(&x).all(|(slope, a)| (slope + a / 2.0).abs() < 1e-3));
        }
    }
}
