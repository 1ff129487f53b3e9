//! The statistics of dense features that are behind chi-squared and relevance.

use fearless_simd::{f32x16, prelude::*};
use prefetch_index::prefetch_index;

use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, reuse, vectorised};
use crate::run::workers::{Watch, Workers};
use crate::words::dense::{Dense, Shares, WHOLE, turn_words, widened};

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
const PANEL: usize = 256;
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
    /// Each case's slot and count.
    folds: [Vec<(usize, f32)>; MAX_FOLDS + 1],
    /// For each trial, the total count.
    sizes: [f32; MAX_FOLDS + 1],
}

/// For each trial, the sum of the folds that it has: all but its own, or for the last, all.
#[inline(always)]
fn trials<T: Copy + std::ops::Add<Output = T>>([a, b, c, rest]: [T; 4]) -> [T; 4] {
    [b + c + rest, a + c + rest, a + b + rest, a + b + c + rest]
}

/// Sorts the cases by class, and within each class by fold.
fn by_class(cases: &Cases, slots: &[i64]) -> Vec<Class> {
    let mut order: Vec<usize> = (0..cases.classes.len()).collect();
    order.sort_by_key(|&case| cases.classes[case]);
    let gather = |members: &[usize]| {
        let mut class = Class::default();
        for &case in members {
            let fold = usize::try_from(cases.folds[case]).ok().filter(|&fold| fold < cases.n_folds);
            class.folds[fold.unwrap_or(MAX_FOLDS)].push((slots[case] as usize, cases.counts[case]));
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
    cases: &[Shares],
    classes: &[Class],
    part: impl Fn(f32x16<S>) -> f32x16<S>,
) -> [[f32x16<S>; 4]; 3] {
    let zero = f32x16::splat(simd, 0.0);
    let [mut totals, mut squared, mut squares] = [[zero; 4]; 3];
    for class in classes {
        let mut of_folds = [zero; 4];
        for fold in 0..=MAX_FOLDS {
            let (mut total, mut square) = (zero, zero);
            for &(case, count) in &class.folds[fold] {
                let x = part(widened(simd, &cases[case]));
                let counted = x * count;
                total += counted;
                square += counted * x;
            }
            of_folds[fold] = total;
            squares[fold] += square;
        }
        for (t, total) in trials(of_folds).into_iter().enumerate() {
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
    cases: &[Shares],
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
    let mut out = [[Lanes::<f32>::default(); 4]; 4];
    for (t, [means, variances, between, chi2]) in out.iter_mut().enumerate() {
        let n = classes.iter().map(|class| class.sizes[t]).sum::<f32>().max(1e-30);
        let (mean, mean_square) = (totals[t] * (1.0 / n), squares[t] * (1.0 / n));
        let variance = mean_square - mean * mean;
        // What is left of a constant feature is rounding error.
        let variance = variance.simd_gt(mean_square * 1e-5).select(variance, zero);
        let of_classes = (squared[t] * (1.0 / n) - mean * mean).max(zero).min(variance);
        means.store(mean * (1.0 / WHOLE));
        variances.store(variance * WHOLE.powi(-2));
        between.store(of_classes * WHOLE.powi(-2));
        chi2.store((holders_squared[t] * n / holders[t].max(1e-9) - holders[t]).max(zero));
    }
    out
}

/// Fills `out`, `(n_folds + 1, 4, words)`, from dense features: without each fold
/// in turn and then with all, the mean, the variance, the variance of the class means, and
/// chi-squared on presence, which is zero unless `with_chi2`.
pub fn word_statistics(
    features: Dense,
    cases: &Cases,
    with_chi2: bool,
    out: &mut [f32],
    workers: Workers,
) -> Result<()> {
    let (n, width) = (features.slots.len(), features.n_words);
    ensure!(
        [cases.classes.len(), cases.folds.len(), cases.counts.len()] == [n; 3],
        "expected a class, a fold and a count for each of {n} cases"
    );
    ensure!(
        cases.n_folds <= MAX_FOLDS && out.len() == (cases.n_folds + 1) * 4 * width,
        "expected at most {MAX_FOLDS} folds and room for each trial"
    );
    let (classes, n_tiles) = (by_class(cases, features.slots), features.n_tiles);
    let mut rows: Vec<_> = out.chunks_mut(width.max(1)).map(|row| row.chunks_mut(PANEL)).collect();
    let panels = (0..width)
        .step_by(PANEL)
        .map(|start| (start, rows.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>()));
    let task = |(start, mut out): (usize, Vec<&mut [f32]>), turned: &mut Vec<_>, _: &Watch| {
        let len = PANEL.min(width - start);
        let turned: &mut [[Shares; LANES]] = reuse(turned, len.div_ceil(LANES) * n_tiles);
        vectorised!(workers.level, simd => {
            for (i, tile) in features.tiles().enumerate() {
                let next = features.tile_of((i + 1).min(n_tiles - 1) * LANES);
                for (j, words) in tile[start..][..len].chunks(LANES).enumerate() {
                    (0..LANES / 2).for_each(|k| prefetch_index(next, start + LANES * j + 2 * k));
                    turn_words(simd, words, &mut turned[j * n_tiles + i]);
                }
            }
            for (first, slots) in (0..).step_by(LANES).zip(turned.chunks(n_tiles)) {
                let found = lane_statistics(simd, slots.as_flattened(), &classes, with_chi2);
                let wanted = found[..cases.n_folds].iter().chain(&found[MAX_FOLDS..]).flatten();
                for (out, values) in out.iter_mut().zip(wanted) {
                    match out[first..].first_chunk_mut() {
                        Some(slots) => *slots = values.0,
                        None => out[first..].copy_from_slice(&values.0[..len - first]),
                    }
                }
            }
        });
        Ok(())
    };
    workers.unless(n * width < 1 << 19).map(panels, task).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{each_level, shares};

    #[test]
    fn every_word_gets_its_own_mean() {
        let (width, slots) = (PANEL + 19, Vec::from_iter(0..21));
        let shares = shares(2, width, |word, slot| (word + slot) as f32 / 400.0);
        let cases = Cases { classes: &[0; 21], folds: &[-1; 21], counts: &[1.0; 21], n_folds: 0 };
        for workers in each_level() {
            let (features, mut out) =
                (Dense::new(&shares, width, &slots).unwrap(), vec![0.0; 4 * width]);
            word_statistics(features, &cases, false, &mut out, workers).unwrap();
            assert!((0..width).all(|word| (400.0 * out[word] - (word + 10) as f32).abs() < 1e-2));
        }
    }

    #[test]
    fn a_trial_leaves_out_its_fold_and_a_count_repeats_a_case() {
        let (classes, folds, counts) = (&[0, 1, 1], &[-1, -1, 0], &[2.0, 2.0, 4.0]);
        let (cases, mut out) = (Cases { classes, folds, counts, n_folds: 1 }, [0.0; 8]);
        let shares = shares(1, 1, |_, slot| [1.0, 0.0, 0.4][slot % 3]);
        let features = Dense::new(&shares, 1, &[1, 2, 0]).unwrap();
        word_statistics(features, &cases, true, &mut out, each_level()[0]).unwrap();
        let rounded = out.map(|x| (x * 1e3).round() / 1e3);
        assert_eq!(rounded, [0.2, 0.04, 0.04, 2.0, 0.6, 0.18, 0.12, 2.0]);
    }
}
