//! Learning words: each is one Newton step on the softmax loss that the earlier ones left.

use fearless_simd::{f32x8, f32x16, prelude::*};

use super::letters::{BINS, Jury, TOGETHER, total};
use super::words::{EDGES, LETTERS, SPELLINGS, Word};
use super::{GROUP, Group};
use crate::run::error::{Result, ensure};
use crate::run::lanes::{Lanes, vectorised};
use crate::run::workers::Workers;

/// Edges are placed by about this many rows.
const EDGE_ROWS: usize = 512;
/// No probability falls below this, so none becomes subnormal.
const LEAST: f32 = 1e-12;

/// For each statistic's `n_rows` values, equi-depth edges, and how many lie below each value.
pub fn bin(
    values: &[f32],
    n_rows: usize,
    bins: &mut [u8],
    workers: Workers,
) -> Result<Vec<[f32; EDGES]>> {
    ensure!(
        n_rows > 0 && values.len().is_multiple_of(n_rows) && bins.len() == values.len(),
        "expected a row of values for each statistic"
    );
    let rows = values.chunks(n_rows).zip(bins.chunks_mut(n_rows));
    workers.map(rows, |(values, bins), sample: &mut Vec<i32>, _| {
        // Integers sort faster. This turns a float's bits into one of the same order, and back.
        let ordered = |bits: i32| bits ^ ((bits >> 31) & i32::MAX);
        sample.clear();
        let spread = values.iter().step_by(n_rows.div_ceil(EDGE_ROWS));
        sample.extend(spread.map(|x| ordered(x.to_bits() as i32)));
        sample.sort_unstable();
        let edge = |i: usize| ordered(sample[(sample.len() - 1) * (i + 1) / BINS]) as u32;
        let edges = std::array::from_fn(|i| f32::from_bits(edge(i)));
        vectorised!(workers.level, _ => {
            for (bin, &x) in bins.iter_mut().zip(values) {
                *bin = edges.iter().map(|&edge| u32::from(x > edge)).sum::<u32>() as u8;
            }
        });
        Ok(edges)
    })
}

#[derive(Clone, Copy)]
pub struct Recipe {
    pub n_words: usize,
    /// Each letter is the best of this many random statistics, judged on this many rows.
    pub n_candidates: usize,
    pub n_judges: usize,
    pub rate: f32,
    pub ridge: f32,
    /// The share of each label that is spread over all classes.
    pub doubt: f32,
    pub seed: u64,
}

#[derive(Clone, Copy)]
pub struct Examples<'a> {
    /// By statistic, and then by row.
    pub bins: &'a [u8],
    pub classes: &'a [u32],
    pub weights: &'a [f32],
    pub n_classes: usize,
    /// By row and class, the probabilities to improve on. Without them all classes are alike.
    pub start: Option<&'a [f32]>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Learned {
    pub words: Vec<Word>,
    /// By word, spelling and class.
    pub tables: Vec<f32>,
    /// For each word, the weight of the rows that have each spelling.
    pub usage: Vec<[f32; SPELLINGS]>,
    /// By row and class. Rows without weight get them too, so they can be held out.
    pub probabilities: Vec<f32>,
}

/// One word follows another, so this runs on one thread.
pub fn learn(examples: Examples, recipe: Recipe, workers: Workers) -> Result<Learned> {
    let Examples { bins, classes, weights, n_classes, start } = examples;
    ensure!(
        !bins.is_empty()
            && bins.len().is_multiple_of(classes.len())
            && weights.len() == classes.len(),
        "expected bins, a class and a weight for each row"
    );
    ensure!(
        start.is_none_or(|start| start.len() == classes.len() * n_classes),
        "expected a probability for each row and class"
    );
    ensure!(classes.iter().all(|&k| (k as usize) < n_classes), "a class is out of range");
    ensure!(
        weights.iter().all(|w| (0.0..f32::INFINITY).contains(w))
            && weights.iter().any(|&w| w > 0.0),
        "weights must be finite and not negative, and one must be positive"
    );
    ensure!(
        recipe.n_candidates > 0 && recipe.n_judges > 0 && recipe.ridge > 0.0,
        "a recipe needs candidates, judges and a ridge"
    );
    let (mut booster, watch) = (Booster::new(examples, recipe), workers.watch());
    for _ in 0..recipe.n_words {
        watch.check()?;
        vectorised!(workers.level, simd => { booster.add_word(simd) });
    }
    let rows = booster.shares.as_flattened().chunks(booster.n_groups * GROUP);
    booster.learned.probabilities = rows.flat_map(|row| &row[..n_classes]).copied().collect();
    Ok(booster.learned)
}

struct Booster<'a> {
    examples: Examples<'a>,
    recipe: Recipe,
    random: fastrand::Rng,
    n_groups: usize,
    /// The rows that have weight.
    active: Vec<usize>,
    /// One judge is drawn from between each two of these places among them.
    strata: Vec<u64>,
    /// By class, and then by group of classes.
    targets: Vec<Group>,
    /// The probabilities so far, by row and then by group.
    shares: Vec<Group>,
    jury: Jury,
    learned: Learned,
}

impl<'a> Booster<'a> {
    fn new(examples: Examples<'a>, recipe: Recipe) -> Self {
        let (n_classes, n_rows) = (examples.n_classes, examples.classes.len());
        let (n_groups, even) = (n_classes.div_ceil(GROUP), 1.0 / n_classes as f32);
        let row = |share: &dyn Fn(usize) -> f32| -> Vec<Group> {
            let padded_share = |k| if k < n_classes { share(k) } else { 0.0 };
            (0..n_groups)
                .map(|group| std::array::from_fn(|i| padded_share(group * GROUP + i)))
                .collect()
        };
        let target =
            |class| row(&|k| recipe.doubt * even + f32::from(k == class) * (1.0 - recipe.doubt));
        let active: Vec<usize> = (0..n_rows).filter(|&row| examples.weights[row] > 0.0).collect();
        let n_judges = recipe.n_judges.min(active.len());
        Booster {
            strata: (0..=n_judges).map(|i| (i * active.len() / n_judges) as u64).collect(),
            examples,
            recipe,
            random: fastrand::Rng::with_seed(recipe.seed),
            n_groups,
            active,
            targets: (0..n_classes).flat_map(target).collect(),
            shares: match examples.start {
                Some(start) => start.chunks(n_classes).flat_map(|own| row(&|k| own[k])).collect(),
                None => row(&|_| even).repeat(n_rows),
            },
            jury: Jury::default(),
            learned: Learned::default(),
        }
    }

    #[inline(always)]
    fn column(&self, statistic: usize) -> &'a [u8] {
        let n_rows = self.examples.classes.len();
        &self.examples.bins[statistic * n_rows..][..n_rows]
    }

    /// The loss's slopes in the first half of the lanes, and its curvatures in the second.
    #[inline(always)]
    fn derivatives<S: Simd>(
        &self,
        simd: S,
        row: usize,
        group: usize,
        n_groups: usize,
    ) -> f32x16<S> {
        let (class, weight) = (self.examples.classes[row] as usize, self.examples.weights[row]);
        let share = f32x8::load_array_ref(simd, &self.shares[row * n_groups + group]);
        let target = f32x8::load_array_ref(simd, &self.targets[class * n_groups + group]);
        ((share - target) * weight).combine((share - share * share) * weight)
    }

    #[inline(always)]
    fn add_word<S: Simd>(&mut self, simd: S) {
        let word = self.choose(simd);
        // The usual number of groups is compiled by itself, so that the loops over them vanish.
        match self.n_groups {
            1 => self.score_word(simd, word, 1),
            n_groups => self.score_word(simd, word, n_groups),
        }
    }

    /// Takes one Newton step for each of the word's spellings.
    #[inline(always)]
    fn score_word<S: Simd>(&mut self, simd: S, word: Word, n_groups: usize) {
        let mut spellings = vec![0; self.examples.classes.len()];
        for [statistic, edge] in word {
            append(&mut spellings, self.column(statistic as usize), edge as u8);
        }
        let (mut sums, mut usage) =
            (vec![Lanes::<f32>::default(); SPELLINGS * self.n_groups], [0.0; SPELLINGS]);
        for &row in &self.active {
            let spelling = spellings[row] as usize % SPELLINGS;
            usage[spelling] += self.examples.weights[row];
            for (group, sum) in sums[spelling * n_groups..][..n_groups].iter_mut().enumerate() {
                sum.store(sum.load(simd) + self.derivatives(simd, row, group, n_groups));
            }
        }
        let Recipe { rate, ridge, .. } = self.recipe;
        let mut factors = vec![0.0; SPELLINGS * self.n_groups * GROUP];
        for (sums, factors) in
            sums.chunks(self.n_groups).zip(factors.chunks_mut(self.n_groups * GROUP))
        {
            for (k, factor) in factors[..self.examples.n_classes].iter_mut().enumerate() {
                let (slopes, bends) = sums[k / GROUP].0.split_at(GROUP);
                // Where a class is all but ruled out, the curvature vanishes and a full step overshoots.
                let score =
                    (-rate * slopes[k % GROUP] / (bends[k % GROUP] + ridge)).clamp(-1.0, 1.0);
                self.learned.tables.push(score);
                *factor = f64::from(score).exp() as f32;
            }
        }
        self.reweigh(simd, &spellings, factors.as_chunks().0, n_groups);
        self.learned.words.push(word);
        self.learned.usage.push(usage);
    }

    /// Multiplies each row's probabilities by its spelling's factors, and scales them to sum to 1.
    #[inline(always)]
    fn reweigh<S: Simd>(&mut self, simd: S, spellings: &[u8], factors: &[Group], n_groups: usize) {
        for (shares, &spelling) in self.shares.chunks_exact_mut(n_groups).zip(spellings) {
            let mut totals = f32x8::splat(simd, 0.0);
            for (share, factor) in
                shares.iter_mut().zip(&factors[spelling as usize * n_groups..][..n_groups])
            {
                let odds = f32x8::load_array_ref(simd, share).max(LEAST)
                    * f32x8::load_array_ref(simd, factor);
                odds.store_array(share);
                totals += odds;
            }
            let scale = 1.0 / total(totals);
            for share in shares {
                (f32x8::load_array_ref(simd, share) * scale).store_array(share);
            }
        }
    }

    /// Letter by letter, the random candidate that lowers the loss most on a sample of the rows.
    #[inline(always)]
    fn choose<S: Simd>(&mut self, simd: S) -> Word {
        let mut jury = std::mem::take(&mut self.jury);
        jury.rows.clear();
        for stratum in self.strata.windows(2) {
            jury.rows.push(self.active[self.random.u64(stratum[0]..stratum[1]) as usize] as u32);
        }
        jury.derivatives.clear();
        for group in 0..self.n_groups {
            for &row in &jury.rows {
                jury.derivatives.push(Lanes(
                    self.derivatives(simd, row as usize, group, self.n_groups).to_array(),
                ));
            }
        }
        jury.begin();
        let n_statistics = (self.examples.bins.len() / self.examples.classes.len()) as u64;
        let mut word = Word::default();
        let n_candidates = self.recipe.n_candidates;
        let candidates: Vec<usize> = (0..LETTERS * n_candidates)
            .map(|_| self.random.u64(0..n_statistics) as usize)
            .collect();
        for (depth, letter) in word.iter_mut().enumerate() {
            let (mut best, stop) = (f32::NEG_INFINITY, (depth + 1) * n_candidates);
            for first in (depth * n_candidates..stop).step_by(TOGETHER) {
                let some = &candidates[first..stop.min(first + TOGETHER)];
                let columns = [first, first + some.len()].map(|at| {
                    std::array::from_fn(|i| {
                        self.column(candidates[(at + i).min(candidates.len() - 1)])
                    })
                });
                for (&statistic, gains) in
                    some.iter().zip(jury.gains(simd, columns, self.recipe.ridge))
                {
                    let edge =
                        (0..EDGES).fold(0, |top, i| if gains[i] > gains[top] { i } else { top });
                    if gains[edge] > best {
                        (best, *letter) = (gains[edge], [statistic as u32, edge as u32]);
                    }
                }
            }
            if depth + 1 < LETTERS {
                jury.add_letter(self.column(letter[0] as usize), letter[1] as u8);
            }
        }
        self.jury = jury;
        word
    }
}

/// Adds a letter to each spelling.
#[inline(always)]
fn append(spellings: &mut [u8], bins: &[u8], edge: u8) {
    for (spelling, &bin) in spellings.iter_mut().zip(bins) {
        *spelling = *spelling << 1 | u8::from(bin > edge);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{each_level, noise};

    const RECIPE: Recipe = Recipe {
        n_words: 40,
        n_candidates: 4,
        n_judges: 300,
        rate: 0.3,
        ridge: 1.0,
        doubt: 0.05,
        seed: 0,
    };

    #[test]
    fn edges_share_the_rows_equally() {
        let (values, mut bins): (Vec<_>, _) =
            ((0..160).rev().map(|i| i as f32).collect(), [0; 160]);
        let edges = bin(&values, 160, &mut bins, each_level()[0]).unwrap();
        assert_eq!(edges, [std::array::from_fn(|i| (10 * i + 9) as f32)]);
        assert!(bins.iter().zip(values).all(|(&bin, x)| bin == x as u8 / 10));
    }

    #[test]
    fn a_rule_of_two_statistics_is_learned_alike_everywhere() {
        let bins: Vec<u8> = noise(4 * 900, 2).iter().map(|x| (8.0 * x + 8.0) as u8).collect();
        let classes: Vec<u32> =
            (0..900).map(|i| (bins[i] / 6 * 3 + bins[900 + i] / 6).into()).collect();
        let weights: Vec<f32> = (0..900).map(|i| f32::from(i < 800)).collect();
        let examples = Examples {
            bins: &bins,
            classes: &classes,
            weights: &weights,
            n_classes: 9,
            start: None,
        };
        let first = learn(examples, RECIPE, each_level()[0]).unwrap();
        let held_out = first.probabilities.chunks(9).zip(&classes).skip(800);
        assert!(held_out.into_iter().all(|(shares, &k)| shares[k as usize] > 0.5));
        assert!(first.usage.iter().all(|usage| usage.iter().sum::<f32>() == 800.0));
        for workers in each_level() {
            assert_eq!(learn(examples, RECIPE, workers).unwrap(), first);
        }
    }

    #[test]
    fn words_go_on_from_given_probabilities() {
        // The bins say nothing, so one word can only move all rows alike, towards even shares.
        let start = [0.9, 0.1, 0.9, 0.1];
        let examples = Examples {
            bins: &[0, 0],
            classes: &[0, 1],
            weights: &[1.0, 1.0],
            n_classes: 2,
            start: Some(&start),
        };
        let learned = learn(examples, Recipe { n_words: 1, ..RECIPE }, each_level()[0]).unwrap();
        let step: f32 = 0.3 * 0.8 / (2.0 * 0.09 + 1.0);
        let odds = learned.probabilities[0] / learned.probabilities[1];
        assert!((odds - 9.0 * (-2.0 * step).exp()).abs() < 1e-4);
    }

    #[test]
    fn impossible_examples_are_refused() {
        let sound = Examples {
            bins: &[0, 1],
            classes: &[0, 1],
            weights: &[1.0, 1.0],
            n_classes: 2,
            start: None,
        };
        assert!(learn(sound, RECIPE, each_level()[0]).is_ok());
        for examples in [
            Examples { n_classes: 1, ..sound },
            Examples { start: Some(&[0.5, 0.5]), ..sound },
            Examples { bins: &[0; 3], ..sound },
            Examples { classes: &[], weights: &[], ..sound },
            Examples { weights: &[0.0, 0.0], ..sound },
            Examples { weights: &[1.0, f32::NAN], ..sound },
        ] {
            assert!(learn(examples, RECIPE, each_level()[0]).is_err());
        }
    }
}
