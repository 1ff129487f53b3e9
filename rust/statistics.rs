//! Per-class sums of features, from which Python works out chi-squared and relevance.

use crate::error::{Result, ensure};
use crate::lanes::{Level, vectorised};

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
        vectorised!(level, {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_skip_cases_without_a_class() {
        let features = [1.0, 0.0, 2.0, 3.0, 9.0, 9.0, 0.0, 4.0];
        let sums = dense_sums(&features, 2, &[0, 0, -1, 1], 2, Level::available()[0]).unwrap();
        assert_eq!(sums.presence, [2.0, 1.0, 0.0, 1.0]);
        assert_eq!(sums.totals, [3.0, 3.0, 0.0, 4.0]);
        assert_eq!(sums.squares, [5.0, 25.0]);
    }
}
