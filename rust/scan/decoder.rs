//! Decoders, which turn the evidence at each decision into steady labels.
//!
//! Neither decoder learns which class follows which, since the order of events in training is often
//! only a protocol's. A decision hears `reach` later ones and no more. So it is final after a fixed
//! delay, and does not depend on how the rows were chunked. A row of NaN is no evidence.

use std::ops::Range;

use super::markov;
use super::viterbi::{self, Past, Rule};
use crate::run::error::{Result, ensure};
use crate::run::workers::Workers;

/// Each decoder's least probability, so that no single window can rule a class out.
const VITERBI_FLOOR: f64 = 0.02;
const MARKOV_FLOOR: f64 = 1e-4;

/// Python's `ViterbiDecoder` and `HmmDecoder` describe the fields.
#[derive(Clone, Debug)]
pub enum Method {
    Viterbi { costs: Vec<f32>, sharpness: f64 },
    Markov { leave: Vec<f64>, sharpness: Vec<f64>, power: f64 },
}

#[derive(Clone, Debug)]
pub struct Decoder {
    weight: f64,
    offsets: Vec<f64>,
    reach: usize,
    method: Method,
}

impl Decoder {
    pub fn new(weight: f64, offsets: Vec<f64>, reach: usize, method: Method) -> Result<Self> {
        let counts = match &method {
            Method::Viterbi { costs, .. } => [costs.len(); 2],
            Method::Markov { leave, sharpness, .. } => [leave.len(), sharpness.len()],
        };
        ensure!(!offsets.is_empty() && counts == [offsets.len(); 2], "the classes do not match");
        Ok(Decoder { weight, offsets, reach, method })
    }

    pub fn n_classes(&self) -> usize {
        self.offsets.len()
    }

    /// Turns one window's probabilities into its part of the evidence.
    pub fn weigh(&self, probabilities: &mut [f64]) {
        let mut floor = VITERBI_FLOOR;
        if let Method::Markov { power, .. } = self.method {
            sharpen(probabilities, power);
            floor = MARKOV_FLOOR;
        }
        let least = floor.ln();
        for (x, offset) in probabilities.iter_mut().zip(&self.offsets) {
            *x = self.weight * if *x < floor { least } else { x.ln() } + offset;
        }
    }

    /// The factor on the context's scores, which are the other part of the evidence.
    pub fn context_weight(&self) -> f64 {
        if matches!(self.method, Method::Viterbi { .. }) { 1.0 - self.weight } else { 0.0 }
    }

    /// The classes and the probabilities of some decisions. The `evidence` includes their neighbours'.
    ///
    /// Where the best path overrules the evidence, its class just beats the best.
    pub fn decode(
        &self,
        evidence: &[f64],
        decisions: Range<usize>,
        past: &mut Option<Past>,
        workers: Workers,
    ) -> Result<(Vec<u32>, Vec<f64>)> {
        let n = self.n_classes();
        match &self.method {
            Method::Viterbi { costs, sharpness } => {
                let evidence = &evidence[decisions.start * n..];
                let codes =
                    self.follow(costs, evidence, &vec![0.0; n], decisions.len(), past, workers)?;
                let mut logs: Vec<f64> =
                    evidence[..codes.len() * n].iter().map(|x| sharpness * x).collect();
                for (logs, &code) in logs.chunks_mut(n).zip(&codes) {
                    let top = logs[best(logs)];
                    logs.iter_mut().for_each(|x| *x -= top);
                    logs[code as usize] = 1e-6;
                    softmax(logs);
                }
                Ok((codes, logs))
            }
            Method::Markov { leave, sharpness, .. } => {
                let mut likelihoods = evidence.to_vec();
                for row in likelihoods.chunks_mut(n) {
                    let top = row[best(row)];
                    row.iter_mut()
                        .for_each(|x| *x = if top.is_nan() { 1.0 } else { (*x - top).exp() });
                }
                let mut odds =
                    markov::odds(&likelihoods, decisions, leave, self.reach, &workers.watch())?;
                odds.chunks_mut(n).for_each(|row| sharpen(row, sharpness[best(row)]));
                Ok((odds.chunks(n).map(|row| best(row) as u32).collect(), odds))
            }
        }
    }

    /// The classes of a whole segment's decisions, with a shift of each class's evidence.
    pub fn path(&self, evidence: &[f64], shifts: &[f64], workers: Workers) -> Result<Vec<u32>> {
        let (n, count) = (self.n_classes(), evidence.len() / self.n_classes());
        ensure!(shifts.len() == n && evidence.len() == count * n, "the classes do not match");
        if let Method::Viterbi { costs, .. } = &self.method {
            return self.follow(costs, evidence, shifts, count, &mut None, workers);
        }
        let shifted: Vec<f64> =
            evidence.iter().zip(shifts.iter().cycle()).map(|(x, shift)| x + shift).collect();
        Ok(self.decode(&shifted, 0..count, &mut None, workers)?.0)
    }

    fn follow(
        &self,
        costs: &[f32],
        evidence: &[f64],
        shifts: &[f64],
        count: usize,
        past: &mut Option<Past>,
        workers: Workers,
    ) -> Result<Vec<u32>> {
        let mut shifted = vec![0.0; evidence.len()];
        for (out, row) in shifted.chunks_mut(shifts.len()).zip(evidence.chunks(shifts.len())) {
            for ((out, x), shift) in out.iter_mut().zip(row).zip(shifts) {
                *out = if x.is_nan() { 0.0 } else { (x + shift) as f32 };
            }
        }
        let rule = Rule { lag: self.reach, costs };
        let (codes, next) = viterbi::follow(&shifted, count, past.take(), rule, workers)?;
        *past = Some(next);
        Ok(codes)
    }
}

/// The place of the first of the largest values.
fn best(values: &[f64]) -> usize {
    (1..values.len()).fold(0, |top, k| if values[k] > values[top] { k } else { top })
}

/// Turns logarithms that are at most about 0 into shares.
fn softmax(logs: &mut [f64]) {
    logs.iter_mut().for_each(|x| *x = x.exp());
    let total: f64 = logs.iter().sum();
    logs.iter_mut().for_each(|x| *x /= total);
}

/// Raises odds to a power, and turns them into shares.
fn sharpen(odds: &mut [f64], power: f64) {
    let top = odds[best(odds)];
    odds.iter_mut().for_each(|x| *x = (*x / top).ln() * power);
    softmax(odds);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{each_level, noise};

    #[test]
    fn decisions_in_two_parts_are_those_of_one_pass() {
        let method = Method::Viterbi { costs: vec![0.5, 1.0, 0.2], sharpness: 2.0 };
        let decoder = Decoder::new(0.5, vec![0.0; 3], 3, method).unwrap();
        let (evidence, workers, mut past) = (noise(3 * 40, 0), each_level()[0], None);
        let (codes, shares) = decoder.decode(&evidence, 0..40, &mut None, workers).unwrap();
        let early = decoder.decode(&evidence[..3 * 20], 0..17, &mut past, workers).unwrap();
        let late = decoder.decode(&evidence, 17..40, &mut past, workers).unwrap();
        assert_eq!(
            ([early.0, late.0].concat(), [early.1, late.1].concat()),
            (codes.clone(), shares.clone())
        );
        assert!(shares.chunks(3).zip(codes).all(|(shares, code)| best(shares) == code as usize));
    }
}
