//! Passes over dense features: the statistics behind chi-squared and relevance, and scaling.

use crate::run::error::{Result, ensure};
use crate::run::lanes::vectorised;
use crate::run::workers::{Watch, Workers};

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

/// Columns that are summed together, so that a class's sums stay in the nearest cache.
const PANEL: usize = 512;

/// Each case's class and fold, and how many cases it counts for. Fold -1 is never left out.
pub struct Cases<'a> {
    pub classes: &'a [i64],
    pub folds: &'a [i64],
    pub counts: &'a [f32],
    pub n_folds: usize,
}

/// Sums over the cases of one fold, for one panel.
#[derive(Clone)]
struct Tally {
    size: f32,
    presence: [f32; PANEL],
    totals: [f32; PANEL],
}

impl Tally {
    const ZERO: Tally = Tally { size: 0.0, presence: [0.0; PANEL], totals: [0.0; PANEL] };

    #[inline(always)]
    fn add(&mut self, other: &Tally) {
        self.size += other.size;
        for j in 0..PANEL {
            self.presence[j] += other.presence[j];
            self.totals[j] += other.totals[j];
        }
    }
}

/// What the statistics of one trial are made from.
#[derive(Clone)]
struct Trial {
    all: Tally,
    /// Over the classes, each sum squared and divided by the class's size.
    squared: Tally,
}

impl Trial {
    #[inline(always)]
    fn add_class(&mut self, class: &Tally) {
        self.all.add(class);
        let per_case = if class.size > 0.0 { 1.0 / class.size } else { 0.0 };
        for j in 0..PANEL {
            self.squared.presence[j] += class.presence[j] * class.presence[j] * per_case;
            self.squared.totals[j] += class.totals[j] * class.totals[j] * per_case;
        }
    }

    #[inline(always)]
    fn finish(&self, squares: &[f32; PANEL]) -> [[f32; PANEL]; 4] {
        let (n, mut out) = (self.all.size.max(1e-30), [[0.0; PANEL]; 4]);
        for j in 0..PANEL {
            let (mean, mean_square) = (self.all.totals[j] / n, squares[j] / n);
            let variance = mean_square - mean * mean;
            // What is left of a constant feature is rounding error.
            let variance = if variance > 1e-5 * mean_square { variance } else { 0.0 };
            let holders = self.all.presence[j];
            out[0][j] = mean;
            out[1][j] = variance;
            out[2][j] = (self.squared.totals[j] / n - mean * mean).max(0.0).min(variance);
            out[3][j] = (self.squared.presence[j] * n / holders.max(1e-9) - holders).max(0.0);
        }
        out
    }
}

#[inline(always)]
fn panel_statistics<'a>(
    row: impl Fn(usize) -> &'a [f32],
    by_class: &[usize],
    cases: &Cases,
) -> Vec<[[f32; PANEL]; 4]> {
    let last = cases.n_folds;
    let mut trials = vec![Trial { all: Tally::ZERO, squared: Tally::ZERO }; last + 1];
    let (mut folds, mut squares) = (vec![Tally::ZERO; last + 1], vec![[0.0; PANEL]; last + 1]);
    // Trial `t` has every fold but `t`, and the last slot is the fold that is never left out.
    let kept = |trial: usize| (0..=last).filter(move |&fold| fold != trial || fold == last);
    for class in by_class.chunk_by(|&a, &b| cases.classes[a] == cases.classes[b]) {
        folds.fill(Tally::ZERO);
        for &case in class {
            let (fold, count) = ((cases.folds[case] as usize).min(last), cases.counts[case]);
            let Tally { size, presence, totals } = &mut folds[fold];
            *size += count;
            let sums = presence.iter_mut().zip(totals).zip(&mut squares[fold]);
            for (&x, ((presence, total), square)) in row(case).iter().zip(sums) {
                *presence += if x > 0.0 { count } else { 0.0 };
                *total += count * x;
                *square += count * x * x;
            }
        }
        for (t, trial) in trials.iter_mut().enumerate() {
            let mut class = Tally::ZERO;
            for fold in kept(t) {
                class.add(&folds[fold]);
            }
            trial.add_class(&class);
        }
    }
    let mut found = Vec::with_capacity(last + 1);
    for (t, trial) in trials.iter().enumerate() {
        let mut total = [0.0; PANEL];
        for fold in kept(t) {
            total.iter_mut().zip(&squares[fold]).for_each(|(total, x)| *total += x);
        }
        found.push(trial.finish(&total));
    }
    found
}

/// Fills `out`, `(n_folds + 1, 4, width)`, from dense `(cases, width)` features: without each fold
/// in turn and then with all, the mean, the variance, the variance of the class means, and
/// chi-squared on presence.
pub fn word_statistics(
    features: &[f32],
    width: usize,
    cases: &Cases,
    out: &mut [f32],
    workers: Workers,
) -> Result<()> {
    let n = cases.classes.len();
    ensure!(
        width > 0 && [features.len() / width, cases.folds.len(), cases.counts.len()] == [n; 3],
        "expected features, a fold and a count for each of {n} cases"
    );
    ensure!(out.len() == (cases.n_folds + 1) * 4 * width, "expected room for each trial");
    let mut by_class: Vec<usize> = (0..n).collect();
    by_class.sort_by_key(|&case| cases.classes[case]);
    let mut rows: Vec<_> = out.chunks_mut(width).map(|row| row.chunks_mut(PANEL)).collect();
    let panels = (0..width)
        .step_by(PANEL)
        .map(|start| (start, rows.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>()));
    let task = |(start, out): (usize, Vec<&mut [f32]>), (): &mut (), _: &Watch| {
        let row = |case: usize| &features[case * width..][start..width.min(start + PANEL)];
        let found = vectorised!(workers.level, _ => { panel_statistics(row, &by_class, cases) });
        for (out, values) in out.into_iter().zip(found.as_flattened()) {
            out.copy_from_slice(&values[..out.len()]);
        }
        Ok(())
    };
    workers.map(panels, task).map(drop)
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
    use crate::testing::each_level;

    #[test]
    fn chosen_columns_are_centred_and_scaled() {
        let (features, mut out) = ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0], [0.0; 4]);
        let factors = (&[1.0, 4.0][..], &[2.0, 10.0][..]);
        scale_columns(&features, 3, &[0, 2], factors, &mut out).unwrap();
        assert_eq!(out, [0.0, -10.0, 6.0, 20.0]);
        assert!(scale_columns(&features, 3, &[0, 3], factors, &mut out).is_err());
    }

    #[test]
    fn a_trial_leaves_out_its_fold_and_a_count_repeats_a_case() {
        let (classes, folds, counts) = (&[0, 1, 1], &[-1, -1, 0], &[2.0, 2.0, 4.0]);
        let (cases, mut out) = (Cases { classes, folds, counts, n_folds: 1 }, [0.0; 8]);
        word_statistics(&[0.0, 2.0, 5.0], 1, &cases, &mut out, each_level()[0]).unwrap();
        let rounded = out.map(|x| (x * 1e3).round() / 1e3);
        assert_eq!(rounded, [1.0, 1.0, 1.0, 2.0, 3.0, 4.5, 3.0, 2.0]);
    }
}
