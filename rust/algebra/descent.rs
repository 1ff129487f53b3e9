//! What happens between the [`sweep`](super::sweep)s of the paper's many-case solver.
//!
//! With far more words than cases, a few sweeps are enough. With few words, or like cases of unlike
//! labels, each case undoes the last one's step, and plain sweeps would take thousands. Then the
//! weights are tied to an anchor, and take only a share, the rate, of each step:
//!
//! ```text
//! weights = rate · Σ a · (x - mean) + (1 - rate) · anchor
//! ```
//!
//! After each sweep the anchor moves on to the weights, and a little beyond. This is an accelerated
//! proximal point method, so it has the same optimum. A problem is solved when its duality gap is a
//! small share of its objective.

use std::ops::Range;

use crate::algebra::packed::STEP;
use crate::algebra::sweep::Problems;
use crate::run::error::{Result, ensure};

/// A sweep that leaves more than this share of the gap halves the rate.
const SLOW: f64 = 0.6;
/// The rate rises again when the anchor causes this many times as much of the gap as the cases.
const HELD_BACK: f64 = 10.0;
const MOMENTUM: f64 = 0.7;
/// Below this, a step would be lost in the float32 weights.
const LEAST_RATE: f64 = 1e-6;
/// Every case moves the intercept. It moves as fast as if there were only this many, or it would
/// swing from case to case and treble the sweeps.
const BIAS_CASES: f64 = 200.0;

/// The shape of the weights, as `[strips, words, lanes]`. A sweep takes a strip at once.
pub fn strip_shape(n_words: usize, n_problems: usize) -> [usize; 3] {
    let lanes = if n_problems <= STEP { STEP } else { 2 * STEP };
    [n_problems.div_ceil(lanes), n_words, lanes]
}

/// How far one problem has come.
#[derive(Clone)]
struct Regression {
    is_solved: bool,
    /// The intercept on the centred counts, and how far it is from what the coefficients make.
    bias: f64,
    bias_lag: f64,
    /// The intercept on the counts as they are.
    intercept: f64,
    /// The rates of the last sweep and of the next, and the momentum between them.
    rate: f64,
    next_rate: f64,
    momentum: f64,
    lowest_objective: f64,
    last_gap: f64,
}

pub struct Descent {
    means: Vec<f32>,
    regressions: Vec<Regression>,
    n_cases: usize,
    /// A typical case's squared length, which is also the square of the constant feature.
    typical: f64,
    bias_speed: f64,
    least_rate: f64,
    anchor: Vec<f32>,
    /// The weights after the sweep before.
    last: Vec<f32>,
}

impl Descent {
    /// Also gives the cases' geometry, for [`visits`](super::sweep::visits). `products` has each
    /// case's product with the `means`, and with itself.
    pub fn new(
        costs: &[f64],
        means: &[f32],
        products: &[[f64; 2]],
    ) -> Result<(Descent, Vec<[f64; 3]>)> {
        let n_cases = products.len();
        ensure!(
            !costs.is_empty() && costs.len().is_multiple_of(n_cases),
            "expected the costs of {n_cases} cases"
        );
        let of_mean: f64 = means.iter().map(|&mean| f64::from(mean).powi(2)).sum();
        let is_used = |&case: &usize| costs[case..].iter().step_by(n_cases).any(|&c| c != 0.0);
        let squared_length = |case: usize| products[case][1] - 2.0 * products[case][0] + of_mean;
        let lengths: Vec<f64> = (0..n_cases).filter(is_used).map(squared_length).collect();
        let typical = (lengths.iter().sum::<f64>() / lengths.len() as f64).max(1.0);
        let bias_speed = (BIAS_CASES / n_cases as f64).min(1.0);
        let geometry = products.iter().map(|&[along_mean, square]| {
            let lever = of_mean - along_mean + bias_speed * typical;
            [along_mean, lever, square - along_mean + lever]
        });
        // At this rate no case can undo another's step, so a lower one would only be slower.
        let largest_cost = costs.iter().fold(0f64, |most, cost| most.max(cost.abs()));
        let least_rate = (4.0 / (4.0 + typical * largest_cost)).max(LEAST_RATE);
        let start = Regression {
            is_solved: false,
            bias: 0.0,
            bias_lag: 0.0,
            intercept: 0.0,
            rate: 1.0,
            next_rate: 1.0,
            momentum: 0.0,
            lowest_objective: f64::INFINITY,
            last_gap: f64::INFINITY,
        };
        let regressions = vec![start; costs.len() / n_cases];
        let size = strip_shape(means.len(), regressions.len()).iter().product();
        let (means, anchor, last) = (means.to_vec(), vec![0.0; size], vec![0.0; size]);
        let descent =
            Descent { means, regressions, n_cases, typical, bias_speed, least_rate, anchor, last };
        Ok((descent, geometry.collect()))
    }

    pub fn shape(&self) -> [usize; 3] {
        strip_shape(self.means.len(), self.regressions.len())
    }

    pub fn intercepts(&self) -> Vec<f64> {
        self.regressions.iter().map(|own| own.intercept).collect()
    }

    fn accept(&self, state: &Problems) -> Result<()> {
        let n = self.regressions.len();
        ensure!(
            state.weights.len() == self.anchor.len()
                && [state.rates.len(), state.drifts.len()] == [n; 2]
                && [state.costs.len(), state.coefficients.len()] == [n * self.n_cases; 2],
            "expected the state of {n} problems on {} cases",
            self.n_cases
        );
        Ok(())
    }

    /// For each word of each strip: its weights, the numbers of their problems, and the word.
    fn rows(&self) -> impl Iterator<Item = (Range<usize>, Range<usize>, usize)> + use<> {
        let [n_strips, n_words, lanes] = self.shape();
        let span = move |number: usize| number * lanes..(number + 1) * lanes;
        (0..n_strips).flat_map(move |strip| {
            (0..n_words).map(move |word| (span(strip * n_words + word), span(strip), word))
        })
    }

    /// A factor on each problem's weights. Unused lanes get 0.
    fn in_lanes(&self, factor: impl Fn(usize, &Regression) -> f64) -> Vec<f32> {
        let ([n_strips, _, lanes], regressions) = (self.shape(), self.regressions.iter());
        let mut factors: Vec<_> =
            regressions.enumerate().map(|(k, own)| factor(k, own) as f32).collect();
        factors.resize(n_strips * lanes, 0.0);
        factors
    }

    /// For each lane, the sum over the words of `term(place of the weight, word)`.
    fn totals(&self, term: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let [n_strips, _, lanes] = self.shape();
        let mut totals = vec![0.0; n_strips * lanes];
        for (places, problems, word) in self.rows() {
            totals[problems].iter_mut().zip(places).for_each(|(sum, i)| *sum += term(i, word));
        }
        totals
    }

    fn find_intercepts(&mut self, weights: &[f32]) {
        let totals = self.totals(|i, word| f64::from(weights[i]) * f64::from(self.means[word]));
        for (own, total) in self.regressions.iter_mut().zip(totals) {
            own.intercept = own.bias - total;
        }
    }

    /// Before a sweep: moves the anchor and changes the rates. The weights shift, to keep their
    /// equation.
    pub fn accelerate(&mut self, state: Problems) -> Result<()> {
        self.accept(&state)?;
        let unsolved = |own: &Regression, value: f64| if own.is_solved { 0.0 } else { value };
        let pulls = self.in_lanes(|_, own| unsolved(own, own.next_rate * (1.0 / own.rate - 1.0)));
        let momenta = self.in_lanes(|_, own| own.momentum);
        let ties = self.in_lanes(|_, own| unsolved(own, 1.0 - own.next_rate));
        for (places, problems, _) in self.rows() {
            for (i, k) in places.zip(problems) {
                let weight = state.weights[i];
                let ahead = (weight - self.last[i]) * momenta[k];
                state.weights[i] = weight + (weight - self.anchor[i]) * pulls[k] + ahead * ties[k];
                (self.last[i], self.anchor[i]) = (weight, weight + ahead);
            }
        }
        for (own, rate) in self.regressions.iter_mut().zip(state.rates) {
            (own.rate, *rate) = (own.next_rate, unsolved(own, own.next_rate));
            // The intercept arrives in a few sweeps, and momentum would carry it too far.
            own.bias += self.bias_speed * *rate * own.bias_lag;
        }
        self.find_intercepts(state.weights);
        for (own, drift) in self.regressions.iter().zip(state.drifts) {
            *drift = [0.0, own.intercept];
        }
        Ok(())
    }

    /// After a sweep: takes the means, which it only kept track of, from the weights.
    pub fn centre(&mut self, state: Problems) -> Result<()> {
        self.accept(&state)?;
        let moved = self.in_lanes(|k, _| state.drifts[k][0]);
        for (places, problems, word) in self.rows() {
            for (weight, moved) in state.weights[places].iter_mut().zip(&moved[problems]) {
                *weight -= self.means[word] * moved;
            }
        }
        for (own, [moved, _]) in self.regressions.iter_mut().zip(&*state.drifts) {
            own.bias += self.bias_speed * self.typical * moved;
        }
        self.find_intercepts(state.weights);
        Ok(())
    }

    /// Then chooses the next rates, from the `(cases, all lanes)` products of the counts with the
    /// weights. Returns the largest relative gap that is over the `tolerance`, or else 0.
    pub fn judge(&mut self, state: Problems, products: &[f32], tolerance: f64) -> Result<f64> {
        self.accept(&state)?;
        let ([n_strips, _, lanes], n, weights) = (self.shape(), self.n_cases, &*state.weights);
        ensure!(products.len() == n * n_strips * lanes, "expected the products of {n} cases");
        let from_zero = self.totals(|i, _| f64::from(weights[i]).powi(2));
        let from_anchor = self.totals(|i, _| f64::from(weights[i] - self.anchor[i]).powi(2));
        let mut worst = 0f64;
        for (k, own) in self.regressions.iter_mut().enumerate() {
            let (costs, coefficients) =
                (&state.costs[k * n..][..n], &state.coefficients[k * n..][..n]);
            let products = products[k..].iter().step_by(n_strips * lanes);
            let scores = products.map(|&product| f64::from(product) + own.intercept);
            let (loss, of_cases) = loss_and_gap(costs, coefficients, scores);
            own.bias_lag = self.typical * coefficients.iter().sum::<f64>() - own.bias;
            let objective = loss + (from_zero[k] + own.bias.powi(2) / self.typical) / 2.0;
            let of_words = from_anchor[k] * (1.0 / own.rate - 1.0).powi(2);
            let of_anchor = (of_words + own.bias_lag.powi(2) / self.typical) / 2.0;
            let gap = of_cases + of_anchor;
            own.is_solved |= gap <= tolerance * objective;
            if !own.is_solved {
                worst = worst.max(gap / objective);
            }

            // Speeding up on anything less than a new low can make the weights swing ever wider.
            let is_lowest = objective <= own.lowest_objective;
            let change = if is_lowest && of_anchor > HELD_BACK * of_cases {
                1.4
            } else if gap > SLOW * own.last_gap {
                0.5
            } else {
                1.0
            };
            own.next_rate = (own.rate * change).clamp(self.least_rate, 1.0);
            own.momentum = if is_lowest { MOMENTUM } else { 0.0 };
            (own.lowest_objective, own.last_gap) = (own.lowest_objective.min(objective), gap);
        }
        Ok(worst)
    }
}

/// One problem's loss, and how far its coefficients are from what the scores ask for.
fn loss_and_gap(
    costs: &[f64],
    coefficients: &[f64],
    scores: impl Iterator<Item = f64>,
) -> (f64, f64) {
    let (mut loss, mut gap) = (0.0, 0.0);
    let cases = costs.iter().zip(coefficients).zip(scores);
    for ((cost, a), score) in cases.filter(|((cost, _), _)| **cost != 0.0) {
        let margin = cost.signum() * score;
        let error = (-margin).max(0.0) + (-margin.abs()).exp().ln_1p();
        let entropy: f64 = [a / cost, 1.0 - a / cost].iter().map(|p| -p * p.max(1e-300).ln()).sum();
        loss += cost.abs() * error;
        gap += cost.abs() * (error - entropy) + a * score;
    }
    (loss, gap)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::packed::{Packed, pack};
    use crate::algebra::sweep::{sweep, visits};
    use crate::testing::{each_level, noise};

    #[test]
    fn like_cases_of_unlike_labels_reach_the_optimum() {
        const CASES: usize = 300;
        let counts: Vec<f32> =
            noise(CASES, 1).iter().map(|x| (9.0 * x).abs() as u32 as f32).collect();
        let is_positive = |i: usize| (counts[i] > 3.0) != i.is_multiple_of(5);
        let costs: Vec<f64> = (0..CASES).map(|i| if is_positive(i) { 5.0 } else { -5.0 }).collect();
        let entries: Vec<u32> = counts.iter().flat_map(|&count| pack(&vec![(0, count)])).collect();
        let bounds: Vec<i64> = (0..=CASES as i64).collect();
        let parts = [(0, Packed::new(&entries, &bounds).unwrap())];
        let (means, workers) = ([counts.iter().sum::<f32>() / CASES as f32], each_level()[0]);
        let products = parts[0].1.products(&means).unwrap();
        assert!(Descent::new(&costs[1..], &means, &products).is_err());
        let (mut descent, geometry) = Descent::new(&costs, &means, &products).unwrap();

        let (rates, weights) = (&mut [0.0], &mut [0.0; STEP]);
        let (coefficients, drifts) = (&mut [0.0; CASES], &mut [[0.0; 2]]);
        let mut state = Problems { costs: &costs, rates, weights, coefficients, drifts };
        fn lend<'a>(state: &'a mut Problems) -> Problems<'a> {
            let Problems { costs, rates, weights, coefficients, drifts } = state;
            Problems { costs, rates, weights, coefficients, drifts }
        }
        let (mut order, mut random) = (bounds[..CASES].to_vec(), fastrand::Rng::with_seed(0));
        let is_solved = (0..500).any(|_| {
            random.shuffle(&mut order);
            descent.accelerate(lend(&mut state)).unwrap();
            sweep::<1>(&visits(&parts, &order, &geometry).unwrap(), lend(&mut state), workers)
                .unwrap();
            descent.centre(lend(&mut state)).unwrap();
            let products = parts[0].1.multiply::<1>(state.weights, workers.level).unwrap();
            descent.judge(lend(&mut state), &products, 1e-5).unwrap() == 0.0
        });
        assert!(is_solved);
        let (weight, intercept) = (f64::from(state.weights[0]), descent.intercepts()[0]);
        let pull = |(&count, cost): (&f32, &f64)| {
            let score = weight * f64::from(count) + intercept;
            cost * f64::from(count - means[0]) / (1.0 + (cost.signum() * score).exp())
        };
        let gradient = weight - counts.iter().zip(&costs).map(pull).sum::<f64>();
        assert!(weight > 0.1 && gradient.abs() < 5.0, "{weight} {gradient}");
    }
}
