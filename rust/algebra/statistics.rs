//! Passes over dense features: the per-class sums behind chi-squared and relevance, and scaling.

use crate::run::error::{Result, ensure};
use crate::run::lanes::{Level, vectorised};

/// Sums over the cases of each group. A group is a class, or a class within a fold.
pub struct Sums {
    /// `(groups, features)`: cases in which the feature is not zero.
    pub presence: Vec<f32>,
    /// `(groups, features)`: the feature's total.
    pub totals: Vec<f32>,
    /// `(features,)`: the total of its squares over all groups.
    pub squares: Vec<f32>,
}

impl Sums {
    pub fn zeros(n_groups: usize, width: usize) -> Sums {
        Sums {
            presence: vec![0.0; n_groups * width],
            totals: vec![0.0; n_groups * width],
            squares: vec![0.0; width],
        }
    }
}

/// Checks that there is one class per case. A negative class leaves its case out.
pub fn check_classes(classes: &[i64], n_cases: usize, n_classes: usize) -> Result<()> {
    ensure!(classes.len() == n_cases, "expected {n_cases} labels, got {}", classes.len());
    ensure!(
        classes.iter().all(|&class| class < n_classes as i64),
        "a label is outside the {n_classes} classes"
    );
    Ok(())
}

/// Sums dense `(cases, width)` features by class.
pub fn dense_sums(
    features: &[f32],
    width: usize,
    classes: &[i64],
    n_classes: usize,
    level: Level,
) -> Result<Sums> {
    ensure!(width > 0, "there are no features");
    check_classes(classes, features.len() / width, n_classes)?;
    let mut sums = Sums::zeros(n_classes, width);
    for (row, &class) in features.chunks_exact(width).zip(classes).filter(|(_, class)| **class >= 0)
    {
        let start = class as usize * width;
        let class_sums = sums.presence[start..].iter_mut().zip(&mut sums.totals[start..]);
        vectorised!(level, _ => {
            for ((&x, (presence, total)), squares) in
                row.iter().zip(class_sums).zip(&mut sums.squares)
            {
                *presence += if x > 0.0 { 1.0 } else { 0.0 };
                *total += x;
                *squares += x * x;
            }
        });
    }
    Ok(sums)
}

/// Fills `out`, `(cases, columns)`, with `(features[:, columns] - means) * scales`.
pub fn scale_columns(
    features: &[f32],
    width: usize,
    columns: &[i64],
    (means, scales): (&[f32], &[f32]),
    out: &mut [f32],
) -> Result<()> {
    ensure!(
        !columns.is_empty() && columns.iter().all(|&j| (0..width as i64).contains(&j)),
        "expected columns among {width}"
    );
    ensure!(
        means.len() == columns.len() && scales.len() == columns.len(),
        "expected a mean and a scale per column"
    );
    for (row, out) in features.chunks_exact(width).zip(out.chunks_exact_mut(columns.len())) {
        for ((slot, &j), (mean, scale)) in out.iter_mut().zip(columns).zip(means.iter().zip(scales))
        {
            *slot = (row[j as usize] - mean) * scale;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chosen_columns_are_centred_and_scaled() {
        let (features, mut out) = ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0], [0.0; 4]);
        let factors = (&[1.0, 4.0][..], &[2.0, 10.0][..]);
        scale_columns(&features, 3, &[0, 2], factors, &mut out).unwrap();
        assert_eq!(out, [0.0, -10.0, 6.0, 20.0]);
        assert!(scale_columns(&features, 3, &[0, 3], factors, &mut out).is_err());
    }

    #[test]
    fn sums_skip_cases_without_a_class() {
        let features = [1.0, 0.0, 2.0, 3.0, 9.0, 9.0, 0.0, 4.0];
        let sums = dense_sums(&features, 2, &[0, 0, -1, 1], 2, Level::available()[0]).unwrap();
        assert_eq!(sums.presence, [2.0, 1.0, 0.0, 1.0]);
        assert_eq!(sums.totals, [3.0, 3.0, 0.0, 4.0]);
        assert_eq!(sums.squares, [5.0, 25.0]);
    }
}
