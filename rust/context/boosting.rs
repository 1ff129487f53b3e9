//! Learning words: each is one Newton step on the softmax loss that the earlier ones left.

use fearless_simd::{f32x8, f32x16, i32x16, prelude::*};

use super::letters::{BINS, Bins, Jury, PANEL, TOGETHER, total};
use super::words::{EDGES, SPELLINGS, Word};
use super::{GROUP, Group};
use crate::run::error::{Result, ensure};
use crate::run::lanes::{LANES, Lanes, vectorised};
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
        let below = |x: f32| edges.iter().filter(|&&edge| x > edge).count() as u8;
        let ((tiles, rest), (slots, rest_slots)) =
            (values.as_chunks(), bins.as_chunks_mut::<LANES>());
        vectorised!(workers.level, simd => {
            for (slots, x) in slots.iter_mut().zip(tiles) {
                let (x, mut counts) = (f32x16::load_array_ref(simd, x), i32x16::splat(simd, 0));
                for edge in edges {
                    counts -= x.simd_gt(edge).to_vector();
                }
                let (low, high) = counts.split();
                let (low, high) = low.narrow(high).split();
                *slots = low.narrow(high).cast_unsigned().to_array();
            }
        });
        rest_slots.iter_mut().zip(rest).for_each(|(slot, &x)| *slot = below(x));
        Ok(edges)
    })
}

#[derive(Clone, Copy)]
pub struct Recipe {
    pub n_words: usize,
    /// Each letter is the best of this many random statistics, judged on this many rows. Both are
    /// rounded up, to whole passes and panels.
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
    let mut probabilities = vec![0.0; classes.len() * n_classes];
    let rows = booster.shares.as_flattened().chunks(booster.n_groups * GROUP);
    for (&row, shares) in booster.order.iter().zip(rows) {
        probabilities[row as usize * n_classes..][..n_classes]
            .copy_from_slice(&shares[..n_classes]);
    }
    Ok(Learned { probabilities, ..booster.learned })
}

/// The rows with weight, so ordered that every run of them is spread evenly over all, and then the
/// other rows.
fn scattered(weights: &[f32]) -> Vec<u32> {
    /// 2³² over the golden ratio, whose multiples leave the most even gaps.
    const TURN: u32 = 0x9E37_79B9;
    let mut order: Vec<u32> = (0..weights.len() as u32).collect();
    order.sort_by_cached_key(|&row| (weights[row as usize] == 0.0, row.wrapping_mul(TURN)));
    order
}

/// All that is by row is in the `scattered` order, and fills whole panels.
struct Booster {
    recipe: Recipe,
    random: fastrand::Rng,
    n_classes: usize,
    n_groups: usize,
    order: Vec<u32>,
    /// By statistic, and then by panel.
    bins: Vec<Bins>,
    /// The class and weight of each row in the panels that have weight.
    labels: Vec<(u32, f32)>,
    /// By class, and then by group of classes.
    targets: Vec<Group>,
    /// The probabilities so far, by row and then by group.
    shares: Vec<Group>,
    jury: Jury,
    learned: Learned,
}

impl Booster {
    fn new(examples: Examples, recipe: Recipe) -> Self {
        let Examples { classes, weights, n_classes, .. } = examples;
        let (n_groups, even) = (n_classes.div_ceil(GROUP), 1.0 / n_classes as f32);
        let padded = |share: &dyn Fn(usize) -> f32| -> Vec<Group> {
            let padded_share = |k| if k < n_classes { share(k) } else { 0.0 };
            (0..n_groups)
                .map(|group| std::array::from_fn(|i| padded_share(group * GROUP + i)))
                .collect()
        };
        let target =
            |class| padded(&|k| recipe.doubt * even + f32::from(k == class) * (1.0 - recipe.doubt));
        let targets = (0..n_classes).flat_map(target).collect();
        let order = scattered(weights);
        let mut filled = order.clone();
        filled.resize(order.len().next_multiple_of(PANEL), 0);
        let rows = || filled.iter().map(|&row| row as usize);
        let mut bins = Vec::with_capacity(examples.bins.len() / order.len() * filled.len() / PANEL);
        for column in examples.bins.chunks(order.len()) {
            for rows in filled.as_chunks::<PANEL>().0 {
                let mut own = [0; PANEL];
                for (four, rows) in own.as_chunks_mut().0.iter_mut().zip(rows.as_chunks::<4>().0) {
                    *four = rows.map(|row| column[row as usize]);
                }
                bins.push(Bins(own));
            }
        }
        let labels = order.iter().map(|&row| (classes[row as usize], weights[row as usize]));
        let mut labels: Vec<_> = labels.take_while(|&(_, weight)| weight > 0.0).collect();
        labels.resize(labels.len().next_multiple_of(PANEL), (0, 0.0));
        let shares = match examples.start {
            Some(start) => rows().flat_map(|row| padded(&|k| start[row * n_classes + k])).collect(),
            None => padded(&|_| even).repeat(filled.len()),
        };
        let n_panels = recipe.n_judges.min(labels.len()).div_ceil(PANEL);
        Booster {
            recipe,
            random: fastrand::Rng::with_seed(recipe.seed),
            n_classes,
            n_groups,
            order,
            bins,
            labels,
            targets,
            shares,
            jury: Jury::new(n_panels, n_classes),
            learned: Learned::default(),
        }
    }

    #[inline(always)]
    fn add_word<S: Simd>(&mut self, simd: S) {
        let word = self.choose(simd);
        // The usual numbers of groups are compiled by themselves, so that the loops over them vanish.
        match self.n_groups {
            1 => self.score_word(simd, word, 1),
            2 => self.score_word(simd, word, 2),
            n_groups => self.score_word(simd, word, n_groups),
        }
    }

    /// Takes one Newton step for each of the word's spellings.
    #[inline(always)]
    fn score_word<S: Simd>(&mut self, simd: S, word: Word, n_groups: usize) {
        let n_panels = self.order.len().div_ceil(PANEL);
        let mut spellings = vec![[0; PANEL]; n_panels];
        for (panel, own) in spellings.iter_mut().enumerate() {
            for [statistic, edge] in word {
                let Bins(bins) = self.bins[statistic as usize * n_panels + panel];
                for (spelling, bin) in own.iter_mut().zip(bins) {
                    *spelling = *spelling << 1 | u8::from(bin > edge as u8);
                }
            }
        }
        let spellings = spellings.as_flattened();
        let (mut sums, mut usage) =
            (vec![Lanes::<f32>::default(); SPELLINGS * n_groups], [0.0; SPELLINGS]);
        let rows = self.shares.chunks_exact(n_groups).zip(&self.labels);
        for ((shares, &(class, weight)), &spelling) in rows.zip(spellings) {
            let spelling = spelling as usize % SPELLINGS;
            usage[spelling] += weight;
            let targets = &self.targets[class as usize * n_groups..][..n_groups];
            for (group, sum) in sums[spelling * n_groups..][..n_groups].iter_mut().enumerate() {
                sum.store(
                    sum.load(simd) + derivatives(simd, &shares[group], &targets[group], weight),
                );
            }
        }
        let Recipe { rate, ridge, .. } = self.recipe;
        let mut factors = vec![0.0; SPELLINGS * n_groups * GROUP];
        for (sums, factors) in sums.chunks(n_groups).zip(factors.chunks_mut(n_groups * GROUP)) {
            for (k, factor) in factors[..self.n_classes].iter_mut().enumerate() {
                let (slopes, bends) = sums[k / GROUP].0.split_at(GROUP);
                // Where a class is all but ruled out, the curvature vanishes and a full step overshoots.
                let score =
                    (-rate * slopes[k % GROUP] / (bends[k % GROUP] + ridge)).clamp(-1.0, 1.0);
                self.learned.tables.push(score);
                *factor = f64::from(score).exp() as f32;
            }
        }
        self.reweigh(simd, spellings, factors.as_chunks().0, n_groups);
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
        let Recipe { n_candidates, ridge, .. } = self.recipe;
        let (n_panels, n_groups) = (self.order.len().div_ceil(PANEL), self.n_groups);
        let (n_weighted, n_strata) = (self.labels.len() / PANEL, self.jury.panels.len());
        for (i, panel) in self.jury.panels.iter_mut().enumerate() {
            let [first, stop] = [i, i + 1].map(|i| (i * n_weighted / n_strata) as u64);
            *panel = self.random.u64(first..stop) as usize;
        }
        for (group, slots) in self.jury.derivatives.chunks_mut(n_strata).enumerate() {
            for (&panel, slots) in self.jury.panels.iter().zip(slots) {
                for (row, slot) in (panel * PANEL..).zip(slots) {
                    let (class, weight) = self.labels[row];
                    let target = &self.targets[class as usize * n_groups + group];
                    slot.store(derivatives(
                        simd,
                        &self.shares[row * n_groups + group],
                        target,
                        weight,
                    ));
                }
            }
        }
        self.jury.begin();
        let column = |statistic: u32| &self.bins[statistic as usize * n_panels..][..n_panels];
        let n_statistics = (self.bins.len() / n_panels) as u32;
        let mut draw = || std::array::from_fn(|_| self.random.u32(0..n_statistics));
        let (mut word, mut next) = (Word::default(), draw());
        for letter in &mut word {
            let mut best = f32::NEG_INFINITY;
            for _ in 0..n_candidates.div_ceil(TOGETHER) {
                let some = std::mem::replace(&mut next, draw());
                let all_gains = self.jury.gains(simd, [some.map(column), next.map(column)], ridge);
                for (statistic, gains) in some.into_iter().zip(all_gains) {
                    for (edge, gain) in (0..).zip(gains) {
                        if gain > best {
                            (best, *letter) = (gain, [statistic, edge]);
                        }
                    }
                }
            }
            self.jury.add_letter(column(letter[0]), letter[1] as u8);
        }
        word
    }
}

/// One row's slopes of the loss in the first half of the lanes, and its curvatures in the second.
#[inline(always)]
fn derivatives<S: Simd>(simd: S, shares: &Group, targets: &Group, weight: f32) -> f32x16<S> {
    let (share, target) =
        (f32x8::load_array_ref(simd, shares), f32x8::load_array_ref(simd, targets));
    ((share - target) * weight).combine((share - share * share) * weight)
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
    fn a_bin_is_the_number_of_edges_below_the_value() {
        let values = Vec::from_iter(noise(2 * 75, 0).iter().map(|x| (9.0 * x).round() as f32));
        for workers in each_level() {
            let mut bins = [0; 2 * 75];
            let edges = bin(&values, 75, &mut bins, workers).unwrap();
            for (i, (&bin, x)) in bins.iter().zip(&values).enumerate() {
                assert_eq!(bin as usize, edges[i / 75].partition_point(|edge| edge < x));
            }
        }
    }

    #[test]
    fn every_panel_is_spread_over_the_rows_that_have_weight() {
        let weights = Vec::from_iter((0..9600).map(|row| f32::from(row < 6400)));
        let order = scattered(&weights);
        for panel in order[..6400].chunks(PANEL) {
            let in_eighth = |i| panel.iter().filter(|&&row| row / 800 == i).count();
            assert!((0..8).all(|i| (6..=10).contains(&in_eighth(i))));
        }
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
