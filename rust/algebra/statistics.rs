//! Passes over dense features: the statistics behind chi-squared and relevance, and scaling.

use fearless_simd::{f32x4, f32x16, prelude::*};

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, Level, reuse, vectorised};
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

/// Words in one task.
const PANEL: usize = 512;
/// The most folds that can be left out in turn.
const MAX_FOLDS: usize = 3;

/// Each case's class and fold, and how many cases it counts for. Fold -1 is never left out.
pub struct Cases<'a> {
    pub classes: &'a [i64],
    pub folds: &'a [i64],
    pub counts: &'a [f32],
    pub n_folds: usize,
}

/// The cases of one class, by fold. The last fold is the one that is never left out.
#[derive(Default)]
struct Class {
    /// Each case's position and count.
    folds: [Vec<(usize, f32)>; MAX_FOLDS + 1],
    /// For each trial, the total count.
    sizes: [f32; MAX_FOLDS + 1],
}

/// For each trial, the sum of the folds that it has: all but its own, or for the last, all.
#[inline(always)]
fn trials<T: Copy + std::ops::Add<Output = T>>([a, b, c, rest]: [T; 4]) -> [T; 4] {
    [b + c + rest, a + c + rest, a + b + rest, a + b + c + rest]
}

fn by_class(cases: &Cases) -> Vec<Class> {
    let mut order: Vec<usize> = (0..cases.classes.len()).collect();
    order.sort_by_key(|&case| cases.classes[case]);
    let gather = |members: &[usize]| {
        let mut class = Class::default();
        for &case in members {
            let fold = usize::try_from(cases.folds[case]).ok().filter(|&fold| fold < cases.n_folds);
            class.folds[fold.unwrap_or(MAX_FOLDS)].push((case, cases.counts[case]));
            class.sizes[fold.unwrap_or(MAX_FOLDS)] += cases.counts[case];
        }
        Class { sizes: trials(class.sizes), ..class }
    };
    order.chunk_by(|&a, &b| cases.classes[a] == cases.classes[b]).map(gather).collect()
}

/// For each trial, over the classes: the total of `part(x)`, and of each class's total squared
/// and divided by its size. Then the total of `x` squared.
#[inline(always)]
fn class_sums<S: Simd>(
    simd: S,
    cases: &[Lanes],
    classes: &[Class],
    part: impl Fn(f32x16<S>) -> f32x16<S>,
) -> [[f32x16<S>; 4]; 3] {
    let zero = f32x16::splat(simd, 0.0);
    let [mut totals, mut squared, mut squares] = [[zero; 4]; 3];
    for class in classes {
        let mut own = [zero; 4];
        for fold in 0..=MAX_FOLDS {
            let (mut total, mut square) = (zero, zero);
            for &(case, count) in &class.folds[fold] {
                let x = part(cases[case].load(simd));
                total += x * count;
                square += x * count * x;
            }
            own[fold] = total;
            squares[fold] += square;
        }
        for (t, total) in trials(own).into_iter().enumerate() {
            totals[t] += total;
            squared[t] += total * total * (1.0 / class.sizes[t].max(1e-30));
        }
    }
    [totals, squared, trials(squares)]
}

/// For each trial, the four statistics of the words in the lanes.
#[inline(always)]
fn lane_statistics<S: Simd>(
    simd: S,
    cases: &[Lanes],
    classes: &[Class],
    with_chi2: bool,
) -> [[Lanes; 4]; 4] {
    let (zero, one) = (f32x16::splat(simd, 0.0), f32x16::splat(simd, 1.0));
    let [totals, squared, squares] = class_sums(
        simd,
        cases,
        classes,
        #[inline(always)]
        |x| x,
    );
    let [holders, holders_squared, _] = match with_chi2 {
        true => class_sums(
            simd,
            cases,
            classes,
            #[inline(always)]
            |x| x.simd_gt(zero).select(one, zero),
        ),
        false => [[zero; 4]; 3],
    };
    let mut out = [[Lanes::default(); 4]; 4];
    for (t, [means, variances, between, chi2]) in out.iter_mut().enumerate() {
        let n = classes.iter().map(|class| class.sizes[t]).sum::<f32>().max(1e-30);
        let (mean, mean_square) = (totals[t] * (1.0 / n), squares[t] * (1.0 / n));
        let variance = mean_square - mean * mean;
        // What is left of a constant feature is rounding error.
        let variance = variance.simd_gt(mean_square * 1e-5).select(variance, zero);
        means.store(mean);
        variances.store(variance);
        between.store((squared[t] * (1.0 / n) - mean * mean).max(zero).min(variance));
        chi2.store((holders_squared[t] * n / holders[t].max(1e-9) - holders[t]).max(zero));
    }
    out
}

/// Fills `out`, `(n_folds + 1, 4, words)`, from dense `(words, cases)` features: without each fold
/// in turn and then with all, the mean, the variance, the variance of the class means, and
/// chi-squared on presence, which is zero unless `with_chi2`.
pub fn word_statistics(
    features: &[f32],
    cases: &Cases,
    with_chi2: bool,
    out: &mut [f32],
    workers: Workers,
) -> Result<()> {
    let n = cases.classes.len();
    ensure!(
        n > 0
            && features.len().is_multiple_of(n)
            && [cases.folds.len(), cases.counts.len()] == [n; 2],
        "expected features, a fold and a count for each of {n} cases"
    );
    let width = features.len() / n;
    ensure!(
        width > 0 && cases.n_folds <= MAX_FOLDS && out.len() == (cases.n_folds + 1) * 4 * width,
        "expected some words, at most {MAX_FOLDS} folds and room for each trial"
    );
    let classes = by_class(cases);
    let mut rows: Vec<_> = out.chunks_mut(width).map(|row| row.chunks_mut(PANEL)).collect();
    let panels = features
        .chunks(PANEL * n)
        .map(|panel| (panel, rows.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>()));
    let task = |(panel, mut out): (&[f32], Vec<&mut [f32]>), turned: &mut Vec<Lanes>, _: &Watch| {
        let turned = reuse(turned, n);
        for (first, words) in (0..).step_by(LANES).zip(panel.chunks(LANES * n)) {
            let found = vectorised!(workers.level, simd => {
                turn(simd, words, turned);
                lane_statistics(simd, turned, &classes, with_chi2)
            });
            let wanted = found[..cases.n_folds].iter().chain(&found[MAX_FOLDS..]).flatten();
            for (out, values) in out.iter_mut().zip(wanted) {
                match out[first..].first_chunk_mut() {
                    Some(slots) => *slots = values.0,
                    None => out[first..].copy_from_slice(&values.0[..words.len() / n]),
                }
            }
        }
        Ok(())
    };
    workers.map(panels, task).map(drop)
}

/// Puts up to [`LANES`] rows into the lanes of `out`. Spare lanes repeat the last row.
#[inline(always)]
fn turn<S: Simd>(simd: S, rows: &[f32], out: &mut [Lanes]) {
    let n = out.len();
    let rows: [&[f32]; LANES] = std::array::from_fn(|i| &rows[(i * n).min(rows.len() - n)..][..n]);
    let (fours, rest) = out.as_chunks_mut::<4>();
    for (quarter, rows) in rows.as_chunks::<4>().0.iter().enumerate() {
        let [a, b, c, d] = rows.map(|row| &row.as_chunks::<4>().0[..fours.len()]);
        for (i, four) in fours.iter_mut().enumerate() {
            let (a, b) = (f32x4::load_array_ref(simd, &a[i]), f32x4::load_array_ref(simd, &b[i]));
            let (c, d) = (f32x4::load_array_ref(simd, &c[i]), f32x4::load_array_ref(simd, &d[i]));
            let (e, f, g, h) = (a.zip_low(c), b.zip_low(d), a.zip_high(c), b.zip_high(d));
            let turned = [e.zip_low(f), e.zip_high(f), g.zip_low(h), g.zip_high(h)];
            for (case, values) in four.iter_mut().zip(turned) {
                values.store_array(&mut case.0.as_chunks_mut().0[quarter]);
            }
        }
    }
    for (case, slot) in (n - rest.len()..).zip(rest) {
        *slot = Lanes(rows.map(|row| row[case]));
    }
}

/// Fills `out`, `(words, n)`, with `(features[words] - means) * scales`. Rows have `n` cases.
pub fn scale_words(
    (features, n): (&[f32], usize),
    words: &[i64],
    (means, scales): (&[f32], &[f32]),
    out: &mut [f32],
    level: Level,
) -> Result<()> {
    let width = features.len().checked_div(n).unwrap_or(0);
    ensure!(
        !words.is_empty() && words.iter().all(|&j| (0..width as i64).contains(&j)),
        "expected words among {width}"
    );
    ensure!(
        means.len() == words.len() && scales.len() == words.len(),
        "expected a mean and a scale per word"
    );
    vectorised!(level, _ => {
        for (i, out) in out.chunks_exact_mut(n).take(words.len()).enumerate() {
            let (row, mean, scale) = (&features[words[i] as usize * n..][..n], means[i], scales[i]);
            for (slot, x) in out.iter_mut().zip(row) {
                *slot = (x - mean) * scale;
            }
        }
    });
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::each_level;

    #[test]
    fn chosen_words_are_centred_and_scaled() {
        let (features, mut out) = ((&[1.0, 4.0, 2.0, 5.0, 3.0, 6.0][..], 2), [0.0; 4]);
        let (factors, level) = ((&[1.0, 4.0][..], &[2.0, 10.0][..]), each_level()[0].level);
        scale_words(features, &[0, 2], factors, &mut out, level).unwrap();
        assert_eq!(out, [0.0, 6.0, -10.0, 20.0]);
        assert!(scale_words(features, &[0, 3], factors, &mut out, level).is_err());
    }

    #[test]
    fn every_word_gets_its_own_mean() {
        let features: Vec<f32> = (0..19 * 9).map(|i| i as f32).collect();
        let cases = Cases { classes: &[0; 9], folds: &[-1; 9], counts: &[1.0; 9], n_folds: 0 };
        for workers in each_level() {
            let mut out = [0.0; 4 * 19];
            word_statistics(&features, &cases, false, &mut out, workers).unwrap();
            assert!((0..19).all(|word| (out[word] - (9 * word + 4) as f32).abs() < 1e-3));
        }
    }

    #[test]
    fn a_trial_leaves_out_its_fold_and_a_count_repeats_a_case() {
        let (classes, folds, counts) = (&[0, 1, 1], &[-1, -1, 0], &[2.0, 2.0, 4.0]);
        let (cases, mut out) = (Cases { classes, folds, counts, n_folds: 1 }, [0.0; 8]);
        word_statistics(&[0.0, 2.0, 5.0], &cases, true, &mut out, each_level()[0]).unwrap();
        let rounded = out.map(|x| (x * 1e3).round() / 1e3);
        assert_eq!(rounded, [1.0, 1.0, 1.0, 2.0, 3.0, 4.5, 3.0, 2.0]);
    }
}
