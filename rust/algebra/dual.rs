//! Two-class L2 logistic regression on a Gram matrix, by coordinate descent on the dual.
//!
//! Minimises `|w|² / 2 + Σ |c_i| log(1 + exp(-sign(c_i) z_i))`, where `z = gram · a` and
//! `w = Σ a_i x_i`. At the optimum `a_i = c_i σ(θ_i)` with `θ_i = -sign(c_i) z_i`. The paper's
//! search solves thousands of these, one per setting, fold and class, at O(n²) a sweep.

use crate::run::error::{Result, ensure};
use crate::run::lanes::{Level, vectorised};
use crate::run::workers::{Watch, Workers};

#[derive(Clone, Copy)]
pub struct Stop {
    /// The largest accepted gap between any `θ_i` and its optimal value, in logits.
    pub tolerance: f64,
    pub max_sweeps: usize,
}

/// Coefficients `a` for each row of `costs`, `(problems, n)`.
/// A cost's sign is the case's label, and a zero leaves the case out.
pub fn solve(
    gram: &[f64],
    n: usize,
    costs: &[f64],
    stop: Stop,
    workers: Workers,
) -> Result<Vec<f64>> {
    ensure!(
        n > 0 && gram.len() == n * n && costs.len().is_multiple_of(n),
        "expected a {n} x {n} Gram matrix"
    );
    let task = |costs, (): &mut (), watch: &Watch| descend(gram, costs, stop, workers.level, watch);
    Ok(workers.map(costs.chunks_exact(n), task)?.concat())
}

/// Solves one regression. A case whose cost is zero is left out.
fn descend(
    gram: &[f64],
    costs: &[f64],
    stop: Stop,
    level: Level,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let n = costs.len();
    let mut order: Vec<usize> = (0..n).filter(|&i| costs[i] != 0.0).collect();
    let (mut a, mut z, mut theta) = (vec![0.0; n], vec![0.0; n], vec![-40.0; n]);
    let mut random = fastrand::Rng::with_seed(0);
    for _ in 0..stop.max_sweeps {
        watch.check()?;
        random.shuffle(&mut order);
        let mut worst = 0.0f64;
        for &i in &order {
            let (sign, row) = (costs[i].signum(), &gram[i * n..][..n]);
            let gap = (theta[i] + sign * z[i]).abs();
            worst = worst.max(gap);
            if gap < stop.tolerance / 2.0 {
                continue;
            }
            let share;
            (theta[i], share) =
                root(sign * (z[i] - row[i] * a[i]), row[i] * costs[i].abs(), theta[i]);
            let change = costs[i] * share - a[i];
            a[i] += change;
            vectorised!(level, _ => {
                z.iter_mut().zip(row).for_each(|(z, product)| *z += change * product)
            });
        }
        if worst < stop.tolerance {
            break;
        }
    }
    Ok(a)
}

/// Solves `θ + b + q σ(θ) = 0` from a guess, and returns `θ` and `σ(θ)`.
pub fn root(b: f64, q: f64, guess: f64) -> (f64, f64) {
    if b + q / 2.0 < 0.0 {
        // Mirror the problem so that the root is negative, where Newton's method is safe.
        let (theta, share) = negative_root(-b - q, q, -guess);
        return (-theta, 1.0 - share);
    }
    negative_root(b, q, guess)
}

fn negative_root(b: f64, q: f64, guess: f64) -> (f64, f64) {
    let (mut theta, mut share) = (guess.min(0.0).min(-b), 0.0);
    for _ in 0..100 {
        share = 1.0 / (1.0 + (-theta).exp());
        let slope = share * (1.0 - share);
        let step = -(theta + b + q * share) / (1.0 + q * slope);
        if step.abs() < 1e-2 {
            return (theta + step, share + slope * step);
        }
        // From the left a full step overshoots into the steep part; go no further than where
        // the sigmoid alone would close the gap.
        theta = (theta + step).min(0.0);
        if step > 1.0 {
            theta = theta.min(((step - theta - b).abs().max(1.0) / q).ln().max(theta - step + 1.0));
        }
    }
    (theta, share)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{each_level, noise};

    #[test]
    fn roots_are_found_from_any_guess() {
        for b in [-1e7, -300.0, -5.0, 0.0, 2.0, 80.0] {
            for q in [0.0, 0.1, 10.0, 1e8] {
                for guess in [-500.0, -40.0, 0.0, 30.0] {
                    let (theta, share) = root(b, q, guess);
                    assert!((theta + b + q * share).abs() < 1e-6, "{b} {q} {guess}");
                    assert!((share * (1.0 + (-theta).exp()) - 1.0).abs() < 1e-3, "{b} {q} {guess}");
                }
            }
        }
    }

    #[test]
    fn the_primal_gradient_vanishes() {
        let x = noise(20, 3);
        let gram: Vec<f64> = x.iter().flat_map(|a| x.iter().map(move |b| a * b + 1.0)).collect();
        let costs: Vec<f64> = (0..20).map(|i| [5.0, -2.0, 0.0][i % 3]).collect();
        for workers in each_level() {
            let a = solve(&gram, 20, &costs, Stop { tolerance: 1e-8, max_sweeps: 9999 }, workers)
                .unwrap();
            for (i, row) in gram.chunks(20).enumerate() {
                let z: f64 = row.iter().zip(&a).map(|(g, a)| g * a).sum();
                assert!((a[i] - costs[i] / (1.0 + (costs[i].signum() * z).exp())).abs() < 1e-4);
            }
        }
    }
}
