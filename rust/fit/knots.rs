//! Calibrating the novelty model on held-out cases: its factors and its knots.

use ndarray::{ArrayView2, ArrayView3};

use crate::fit::dot;
use crate::model::novelty::{best_two, interpolate};
use crate::run::error::{Result, ensure};

/// The two distances together count this much beside the score, each over its deviation.
const WEIGHT_OF_DISTANCES: f64 = 1.8;
/// A novelty score is taken to vary by at least this: the first as a share of its size, and the
/// others as they are. The final model differs that much from a fold's, however alike held-out
/// cases were.
const LEAST_DEVIATION: f64 = 0.05;

/// The factors on the novelty scores, and at most `most` knots.
///
/// The cases have `(cases, classes)` scores and `(cases, classes, 2)` distances, and stand for
/// `counts` cases.
pub fn calibrate(
    scores: ArrayView2<f64>,
    distances: ArrayView3<f64>,
    counts: &[f64],
    most: usize,
) -> Result<([f64; 3], Vec<f64>)> {
    let (n, k) = scores.dim();
    ensure!(
        n > 0 && k > 0 && distances.dim() == (n, k, 2) && counts.len() == n,
        "expected some cases, each with a count and with two distances for each score"
    );
    let whole: f64 = counts.iter().sum();
    let shares = Vec::from_iter(counts.iter().map(|count| count / whole));
    let rivals = Vec::from_iter(scores.rows().into_iter().map(best_two));
    // Those for the next best class are like those of a case whose class is unknown.
    let [of_best, of_next] = [0, 1].map(|rank| {
        [0, 1, 2].map(|kind| {
            let score = |i: usize| match (kind, rivals[i][rank]) {
                (0, class) => scores[[i, class]],
                (_, class) => distances[[i, class, kind - 1]],
            };
            Vec::from_iter((0..n).map(score))
        })
    });
    let means = of_best.each_ref().map(|x| dot(x, &shares));
    let least = [means[0].abs() + 1e-3, 1.0, 1.0].map(|size| LEAST_DEVIATION * size);
    let deviations = [0, 1, 2].map(|kind| {
        let squares = Vec::from_iter(of_best[kind].iter().map(|x| (x - means[kind]).powi(2)));
        dot(&squares, &shares).sqrt().hypot(least[kind])
    });
    // A distance counts by how well it tells a case's class from the next best.
    let telling = |kind: usize| (dot(&of_next[kind], &shares) - means[kind]) / deviations[kind];
    let [a, b] = [1, 2].map(|kind| telling(kind).max(1e-3).powi(2));
    let weights = [1.0, -WEIGHT_OF_DISTANCES * a / (a + b), -WEIGHT_OF_DISTANCES * b / (a + b)];
    let factors = [0, 1, 2].map(|kind| weights[kind] / deviations[kind]);

    let total = |i: usize| (0..3).map(|kind| factors[kind] * of_best[kind][i]).sum::<f64>();
    let mut totals = Vec::from_iter((0..n).map(|i| (total(i), shares[i])));
    totals.sort_by(|a, b| a.0.total_cmp(&b.0));
    // Of new cases, one in `n + 1` falls below the lowest.
    let below = Vec::from_iter(totals.iter().scan(0.0, |so_far, (_, share)| {
        *so_far += share;
        Some((n as f64 * (*so_far - share / 2.0) + 0.5) / (n + 1) as f64)
    }));
    // What the least deviations add is spread about the knots.
    let spread = (0..3).map(|kind| (factors[kind] * least[kind]).powi(2)).sum::<f64>() / 2.0;
    let knot = |i: usize| {
        let wanted = i as f64 / (n.min(most) + 1) as f64;
        interpolate(wanted, &below, |i| totals[i].0) + spread * (wanted / (1.0 - wanted)).ln()
    };
    Ok((factors, (1..=n.min(most)).map(knot).collect()))
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, Array3};

    use super::*;
    use crate::testing::noise;

    #[test]
    fn the_telling_distance_counts_and_the_knots_part_the_cases_evenly() {
        let x = noise(3000, 0);
        let scores = Array2::from_shape_fn((1000, 2), |(i, class)| x[i] - 3.0 * class as f64);
        let distance =
            |(i, class, kind)| x[1000 * (1 + kind) + i] + f64::from((class, kind) == (1, 0));
        let distances = Array3::from_shape_fn((1000, 2, 2), distance);
        let (factors, knots) = calibrate(scores.view(), distances.view(), &[2.0; 1000], 3).unwrap();
        assert!(
            (factors[1] / factors[0] + WEIGHT_OF_DISTANCES).abs() < 0.1 && factors[2].abs() < 1e-4
        );
        for (knot, expected) in knots.iter().zip([250, 500, 750]) {
            let below = (0..1000).filter(|&i| factors[0] * x[i] + factors[1] * x[1000 + i] < *knot);
            assert!(below.count().abs_diff(expected) < 8);
        }
    }
}
