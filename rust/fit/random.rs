//! The random numbers behind a fit's blocks.

use crate::run::error::Result;

/// A stream of random numbers. A fit has a single one, so the order of the draws shapes its model.
pub trait Random {
    /// From 0 up to 1.
    fn uniform(&mut self, n: usize) -> Result<Vec<f64>>;
    fn exponential(&mut self, n: usize) -> Result<Vec<f64>>;
    /// For each of the bounds, a whole number from 1 to that bound.
    fn up_to(&mut self, bounds: &[usize]) -> Result<Vec<usize>>;
    fn permutation(&mut self, n: usize) -> Result<Vec<usize>>;

    /// Uniform numbers that cover 0 to 1 evenly over any run of blocks.
    ///
    /// Blocks go by window length, so every choice made this way is met at every scale.
    fn evenly(&mut self, n: usize, prime: f64) -> Result<Vec<f64>> {
        let start = self.uniform(1)?[0];
        Ok((0..n).map(|i| (i as f64 * prime.sqrt() + start).fract()).collect())
    }
}

/// A weighted draw of `n` items without replacement: those whose exponential clocks ring first.
pub fn earliest(clocks: &[f64], odds: &[f64], n: usize) -> Vec<usize> {
    let mut times = Vec::from_iter(clocks.iter().zip(odds).map(|(clock, odds)| clock / odds));
    let mut take = || {
        let first =
            (0..times.len()).fold(0, |best, i| if times[i] < times[best] { i } else { best });
        times[first] = f64::INFINITY;
        first
    };
    (0..n.min(odds.len())).map(|_| take()).collect()
}

#[cfg(test)]
impl Random for fastrand::Rng {
    fn uniform(&mut self, n: usize) -> Result<Vec<f64>> {
        Ok((0..n).map(|_| self.f64()).collect())
    }

    fn exponential(&mut self, n: usize) -> Result<Vec<f64>> {
        Ok((0..n).map(|_| -(1.0 - self.f64()).ln()).collect())
    }

    fn up_to(&mut self, bounds: &[usize]) -> Result<Vec<usize>> {
        Ok(bounds.iter().map(|&bound| self.usize(1..=bound)).collect())
    }

    fn permutation(&mut self, n: usize) -> Result<Vec<usize>> {
        let mut order = Vec::from_iter(0..n);
        self.shuffle(&mut order);
        Ok(order)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn better_odds_make_a_clock_ring_earlier() {
        assert_eq!(earliest(&[1.0, 3.0, 2.0], &[1.0, 9.0, 1.0], 5), [1, 0, 2]);
    }

    #[test]
    fn any_run_of_even_numbers_has_both_halves() {
        let numbers = fastrand::Rng::with_seed(1).evenly(200, 2.0).unwrap();
        let low = |run: &[f64]| run.iter().filter(|&&x| x < 0.5).count();
        assert!(numbers.windows(10).all(|run| (4..=6).contains(&low(run))));
    }
}
