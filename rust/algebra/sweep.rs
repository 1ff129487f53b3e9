//! One sweep of dual coordinate descent over packed rows, for many two-class regressions at once.
//!
//! The problems and their coefficients `a_i` are those of [`dual`](super::dual), but the weights
//! are kept in place of a Gram matrix. The problems lie side by side in the lanes, so one reading of
//! a case serves them all, and a sweep costs two vector operations for each count.
//!
//! When `a_i` changes by `d`, the weights move by `rate · d · (x_i - mean)`. Subtracting the mean
//! would touch every word, so only `x_i` is added, and a [`Drift`] keeps track of the rest.

use std::iter::repeat_n;

use crate::algebra::dual::root;
use crate::algebra::packed::{Packed, PackedRow, STEP, Strip};
use crate::run::error::{Error, Result, ensure};
use crate::run::workers::{Watch, Workers, pieces};

/// `[moved, offset]`: the sum of all `rate · d`, and what every score has beside `x_i · weights`.
/// Case `i` scores `x_i · weights + offset + moved · lever_i`.
pub type Drift = [f64; 2];

/// A case, and how its score answers to a step of size one.
pub struct Visit<'a> {
    case: usize,
    row: PackedRow<'a>,
    /// `x_i · mean`, by which its own step lowers the offset.
    along_mean: f64,
    /// What any case's step adds to its score, beside `x_i · weights` and the offset.
    lever: f64,
    /// All that its own step adds.
    norm: f64,
}

/// The cases of `order`. Parts come with their first case's number, ascending, and `geometry` has
/// `[along_mean, lever, norm]` for every case.
pub fn visits<'a>(
    parts: &[(usize, Packed<'a>)],
    order: &[i64],
    geometry: &[[f64; 3]],
) -> Result<Vec<Visit<'a>>> {
    let find = |case: usize| {
        let (first, part) = parts[..parts.partition_point(|(first, _)| *first <= case)].last()?;
        let row = case.checked_sub(*first).filter(|&row| row < part.n_rows())?;
        let &[along_mean, lever, norm] = geometry.get(case)?;
        Some(Visit { case, row: part.row(row), along_mean, lever, norm })
    };
    let missing = |case| Error::Invalid(format!("no part holds case {case}"));
    order.iter().map(|&case| find(case as usize).ok_or_else(|| missing(case))).collect()
}

pub struct Problems<'a> {
    /// `(problems, cases)`. A cost's sign is the case's label, and a zero leaves the case out.
    pub costs: &'a [f64],
    /// The share of each step that a problem's weights take. At zero the problem is left as it is.
    pub rates: &'a mut [f64],
    /// `(strips, features, N * STEP)`, with the problems in order along the first and last axes.
    pub weights: &'a mut [f32],
    /// `(problems, cases)`.
    pub coefficients: &'a mut [f64],
    pub drifts: &'a mut [Drift],
}

/// Gives each case in turn its best coefficients. Strips share nothing, so each is one task.
pub fn sweep<const N: usize>(visits: &[Visit], all: Problems, workers: Workers) -> Result<()> {
    let (width, n_problems) = (N * STEP, all.rates.len());
    ensure!(n_problems > 0 && !all.costs.is_empty(), "expected some problems and cases");
    let (n_cases, n_strips) = (all.costs.len() / n_problems, n_problems.div_ceil(width));
    ensure!(
        all.costs.len() == n_problems * n_cases
            && all.coefficients.len() == all.costs.len()
            && all.drifts.len() == n_problems
            && all.weights.len().is_multiple_of(n_strips * width)
            && visits.iter().all(|visit| visit.case < n_cases),
        "expected the state of {n_problems} problems on {n_cases} cases"
    );
    let sizes = repeat_n(all.weights.len() / n_strips, n_strips);
    let weights = pieces(all.weights, sizes);
    let given = all.costs.chunks(width * n_cases).zip(all.rates.chunks_mut(width));
    let learned = all.coefficients.chunks_mut(width * n_cases).zip(all.drifts.chunks_mut(width));
    let strips = given.zip(weights).zip(learned).map(
        |(((costs, rates), weights), (coefficients, drifts))| Problems {
            costs,
            rates,
            weights,
            coefficients,
            drifts,
        },
    );
    let task = |strip: Problems, (): &mut (), watch: &Watch| {
        let weights = strip.weights.as_chunks_mut::<STEP>().0.as_chunks_mut::<N>().0;
        let outside = || Error::Invalid("a row reaches past the weights".into());
        for visit in visits {
            watch.check()?;
            let products = visit.row.times(weights, workers.level).ok_or_else(outside)?;
            let mut steps: Strip<N> = [[0.0; STEP]; N];
            for (k, (&rate, drift)) in strip.rates.iter().zip(&mut *strip.drifts).enumerate() {
                let place = k * n_cases + visit.case;
                let variable = (strip.costs[place], &mut strip.coefficients[place]);
                let step = visit.step(products.as_flattened()[k], variable, rate, drift);
                steps.as_flattened_mut()[k] = step as f32;
            }
            visit.row.add_to(weights, &steps, workers.level).ok_or_else(outside)?;
        }
        Ok(())
    };
    workers.map(strips, task).map(drop)
}

impl Visit<'_> {
    /// Updates one problem's coefficient and drift, and returns what its weights get of the row.
    fn step(&self, product: f32, (cost, a): (f64, &mut f64), rate: f64, drift: &mut Drift) -> f64 {
        if cost == 0.0 || rate == 0.0 {
            return 0.0;
        }
        let [moved, offset] = drift;
        let score = f64::from(product) + *offset + *moved * self.lever;
        let (norm, before) = (rate * self.norm, *a / cost);
        let guess = (before / (1.0 - before)).ln().clamp(-40.0, 40.0);
        let share = root(cost.signum() * (score - norm * *a), norm * cost.abs(), guess).1;
        let step = rate * (cost * share - *a);
        *a = cost * share;
        *moved += step;
        *offset -= step * self.along_mean;
        step
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::dual::{Stop, solve};
    use crate::algebra::packed::pack;
    use crate::testing::{each_level, noise};

    const CASES: usize = 12;
    const WORDS: usize = 30;
    const PROBLEMS: usize = 11;

    fn dot(a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).map(|(a, b)| a * b).sum()
    }

    #[test]
    fn sweeps_reach_the_gram_solvers_coefficients() {
        let counts: Vec<f64> =
            noise(CASES * WORDS, 1).iter().map(|x| (3.0 * x).abs().floor()).collect();
        let (rows, mean) = (counts.as_chunks::<WORDS>().0, [1.0; WORDS]);
        // The kernel is that of the centred counts and a constant of 2.
        let base = dot(&mean, &mean) + 2.0;
        let kernel = |a: &[f64], b: &[f64]| dot(a, b) - dot(a, &mean) - dot(b, &mean) + base;
        let gram: Vec<f64> = rows.iter().flat_map(|a| rows.iter().map(|b| kernel(a, b))).collect();
        let geometry: Vec<_> =
            rows.iter().map(|x| [dot(x, &mean), base - dot(x, &mean), kernel(x, x)]).collect();
        let costs: Vec<f64> =
            noise(PROBLEMS * CASES, 2).iter().map(|x| (4.0 * x).round()).collect();
        let packed: Vec<_> =
            rows.iter().map(|x| pack(&(0..).zip(x.map(|x| x as f32)).collect())).collect();
        let bounds = [0, WORDS as i64];
        let parts: Vec<_> =
            packed.iter().map(|row| Packed::new(row, &bounds).unwrap()).enumerate().collect();
        let order: Vec<i64> = (0..200 * CASES as i64).map(|i| i * 5 % CASES as i64).collect();
        assert!(visits(&parts[1..], &order, &geometry).is_err());
        let visits = visits(&parts, &order, &geometry).unwrap();

        let mut rates = [1.0; PROBLEMS];
        rates[PROBLEMS - 1] = 0.0;
        let mut results = Vec::new();
        for workers in each_level() {
            for sweep in [sweep::<1>, sweep::<2>] {
                let mut a = vec![0.0; costs.len()];
                let problems = Problems {
                    costs: &costs,
                    rates: &mut rates,
                    weights: &mut [0.0; 2 * STEP * WORDS],
                    coefficients: &mut a,
                    drifts: &mut [[0.0; 2]; PROBLEMS],
                };
                sweep(&visits, problems, workers).unwrap();
                results.push(a);
            }
        }
        assert!(results.iter().all(|a| *a == results[0]));
        let stop = Stop { tolerance: 1e-8, max_sweeps: 9999 };
        let expected = solve(&gram, CASES, &costs, stop, each_level()[0]).unwrap();
        let (solved, left) = results[0].split_at((PROBLEMS - 1) * CASES);
        assert!(solved.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-4));
        assert_eq!(left, [0.0; CASES]);
    }
}
