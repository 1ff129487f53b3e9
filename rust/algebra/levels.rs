//! Rounding a table to a few levels, by Lloyd's method, so that an export can store short codes.

use crate::run::error::{Result, ensure};

const ROUNDS: usize = 20;

/// The values with at most `n_levels` distinct ones, at a small weighted squared error.
pub fn rounded(values: &[f64], weights: &[f64], n_levels: usize) -> Result<Vec<f32>> {
    ensure!(weights.len() == values.len() && n_levels > 0, "expected a weight for each value");
    let mut sorted: Vec<_> = values.iter().zip(weights).collect();
    sorted.sort_by(|a, b| a.0.total_cmp(b.0));
    let (distinct, mut masses): (Vec<f64>, Vec<f64>) = sorted
        .chunk_by(|a, b| a.0 == b.0)
        .map(|equal| (equal[0].0, equal.iter().map(|pair| pair.1).sum::<f64>()))
        .unzip();
    if distinct.len() <= n_levels {
        return Ok(values.iter().map(|&value| value as f32).collect());
    }
    let least = 1e-9 * masses.iter().sum::<f64>() / masses.len() as f64;
    masses.iter_mut().for_each(|mass| *mass += if least > 0.0 { least } else { 1.0 });

    let (mut levels, mut bounds) = (first_levels(&distinct, &masses, n_levels), Vec::new());
    for _ in 0..ROUNDS {
        bounds = levels.windows(2).map(|pair| (pair[0] + pair[1]) / 2.0).collect();
        let ends = bounds.iter().map(|bound| distinct.partition_point(|value| value <= bound));
        let mut start = 0;
        for (level, end) in levels.iter_mut().zip(ends.chain([distinct.len()])) {
            if start < end {
                let total: f64 = (start..end).map(|i| masses[i] * distinct[i]).sum();
                (*level, start) = (total / masses[start..end].iter().sum::<f64>(), end);
            }
        }
    }
    let nearest = |value: &f64| levels[bounds.partition_point(|bound| bound < value)] as f32;
    Ok(values.iter().map(nearest).collect())
}

/// Levels that lie as densely as the cube root of the masses' density. The values ascend.
fn first_levels(values: &[f64], masses: &[f64], n_levels: usize) -> Vec<f64> {
    let (mut total, last) = (0.0, values.len() - 1);
    let rank = |i: usize| {
        let (before, after) = (i.saturating_sub(1), last.min(i + 1));
        let spacing = (values[after] - values[before]) / (after - before) as f64;
        total += (masses[i] * spacing.powi(2)).cbrt();
        total
    };
    let ranks: Vec<f64> = (0..=last).map(rank).collect();
    let level = |k: usize| {
        let wanted = (k as f64 + 0.5) / n_levels as f64 * ranks[last];
        let i = ranks[..last].partition_point(|&rank| rank <= wanted);
        if i == 0 || ranks[i] == ranks[i - 1] {
            return values[i];
        }
        let slope = (values[i] - values[i - 1]) / (ranks[i] - ranks[i - 1]);
        slope * (wanted - ranks[i - 1]) + values[i - 1]
    };
    (0..n_levels).map(level).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_is_the_weighted_mean_of_its_values() {
        let (values, weights) = ([10.0, 1.0, 0.0, 13.0], [2.0, 1.0, 1.0, 1.0]);
        assert_eq!(rounded(&values, &weights, 2).unwrap(), [11.0, 0.5, 0.5, 11.0]);
        assert_eq!(rounded(&values, &[0.0; 4], 2).unwrap(), [11.5, 0.5, 0.5, 11.5]);
        assert_eq!(rounded(&values, &weights, 4).unwrap(), [10.0, 1.0, 0.0, 13.0]);
        assert!(rounded(&values, &weights[1..], 2).is_err());
    }
}
