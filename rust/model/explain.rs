//! Tracing one case's score back to channels and moments.
//!
//! Each window gets its word's part of the score, less what a window of the average training
//! case gets in that block. The block's symbols share this equally. Within the window it is spread
//! by a triangle that peaks in the middle, times how far each step lies from the channel's usual
//! level. Every spreading sums to one, so nothing is gained or lost. A summary's statistic is spread
//! evenly over the steps that it is taken from.

use std::iter::repeat_n;

use crate::model::scoring::Model;
use crate::model::vocabulary::Index;
use crate::run::error::{Result, ensure};
use crate::run::lanes::reuse;
use crate::run::workers::{Watch, Workers};
use crate::words::blocks::{Block, Symbol};
use crate::words::signals::Batch;
use crate::words::spelling::Words;
use crate::words::summaries::Summaries;
use crate::words::tiles::{Laid, Tile};

/// What a step at the channel's usual level counts for: a word may speak by being flat.
const LEAST_STRIKING: f64 = 0.3;
/// No step counts as more than this many mean deviations.
const MOST_STRIKING: f64 = 20.0;
/// Salience is counted in whole numbers of this size, so that the longest window's sum fits 63 bits.
const GRAIN: f64 = 1.0 / (1 << 28) as f64;

/// `LEAST_STRIKING + |x - median| / mean |x - median|` for each step of a channel.
fn salience(tile: &Tile, channel: usize) -> Vec<f64> {
    let Laid::Alone(signals) = &tile.signals else { return Vec::new() };
    let len = tile.lengths(2 * channel).0[0] as usize;
    let x: Vec<f64> = signals.signal(2 * channel)[..len].iter().copied().map(f64::from).collect();
    if x.is_empty() {
        return x;
    }
    let median = *x.clone().select_nth_unstable_by(len / 2, f64::total_cmp).1;
    let mean = x.iter().map(|x| (x - median).abs()).sum::<f64>() / len as f64;
    x.iter()
        .map(|x| LEAST_STRIKING + ((x - median).abs() / mean.max(1e-30)).min(MOST_STRIKING))
        .collect()
}

/// Shares out windows' amounts among the steps of one channel.
///
/// A triangle is four ramps. So a window costs four terms, however long it is: to sum the salience
/// under it, and to note where its share bends.
struct Spreader {
    salience: Vec<u64>,
    /// The steps before and after the channel that the two arrays below also have.
    margin: usize,
    /// The running sums of the running sums of the salience before each step. They may wrap.
    ramps: Vec<u64>,
    /// The second differences of what each step gets for each grain of its salience.
    bends: Vec<f64>,
    shares: Vec<f64>,
}

impl Spreader {
    fn new(salience: &[f64], margin: usize) -> Self {
        let salience = Vec::from_iter(salience.iter().map(|x| (x / GRAIN) as u64));
        let (mut ramps, mut sum, mut ramp) = (vec![0; margin + 2], 0u64, 0u64);
        ramps.extend(salience.iter().copied().chain(repeat_n(0, margin)).map(|x| {
            sum = sum.wrapping_add(x);
            ramp = ramp.wrapping_add(sum);
            ramp
        }));
        Spreader { salience, margin, bends: vec![0.0; ramps.len()], ramps, shares: Vec::new() }
    }

    /// Spreads `part` of the amounts of windows that are `w` long and `step` apart. The first starts
    /// `padding` before the channel, and padding gets nothing.
    fn spread(&mut self, [w, step, padding]: [usize; 3], amounts: &[f64], part: f64) {
        let (first, reach) = (self.margin - padding, (amounts.len() - 1) * step + 1);
        let corners = [0, w.div_ceil(2), w + 1 - w.div_ceil(2), w + 1];
        let [a, b, c, d] = corners.map(|at| &self.ramps[first + at..][..reach]);
        self.shares.clear();
        self.shares.extend(amounts.iter().enumerate().map(|(i, amount)| {
            let t = i * step;
            let total = a[t].wrapping_add(d[t]).wrapping_sub(b[t]).wrapping_sub(c[t]);
            part * amount / total as i64 as f64
        }));
        for (at, sign) in corners.into_iter().zip([1.0, -1.0, -1.0, 1.0]) {
            let bends = &mut self.bends[first + at..][..reach];
            self.shares.iter().enumerate().for_each(|(i, share)| bends[i * step] += sign * share);
        }
    }

    /// Adds what each step has got.
    fn add_to(&self, out: &mut [f64]) {
        let shares = self.bends.iter().scan((0.0, 0.0), |(slope, share), bend| {
            *slope += bend;
            *share += *slope;
            Some(*share)
        });
        for ((out, share), &salience) in
            out.iter_mut().zip(shares.skip(self.margin)).zip(&self.salience)
        {
            *out += share * salience as f64;
        }
    }
}

/// The symbols whose channels share a window's amount. A place has no channel of its own.
fn sharers(block: &Block) -> Vec<&Symbol> {
    let symbols = block.symbols[block.per_window() - 1..].iter();
    let measured: Vec<_> = symbols.filter(|symbol| !symbol.is_place()).collect();
    if measured.is_empty() { vec![&block.symbols[0]] } else { measured }
}

/// One class's weights within one space.
struct Evidence<'a> {
    index: &'a Index,
    weights: &'a [f32],
    n_outputs: usize,
}

impl Evidence<'_> {
    fn of(&self, word: u64) -> f64 {
        self.weights[self.index.position(word) * self.n_outputs].into()
    }
}

/// Contributions, by channel and step, to the score for `output` of a batch's only case, and the
/// part of that score that has no place in time. `means` has each feature's training mean.
pub fn explain(
    model: &Model,
    batch: &Batch,
    means: &[f32],
    output: usize,
    workers: Workers,
) -> Result<(Vec<Vec<f64>>, f64)> {
    let vocabulary = &model.vocabulary;
    vocabulary.blocks.accept(batch)?;
    ensure!(batch.n_cases == 1, "expected one case, got {}", batch.n_cases);
    ensure!(output < model.n_outputs, "there is no class {output} among {}", model.n_outputs);
    ensure!(means.len() == vocabulary.words.len(), "expected a mean for each feature");

    let task = |tile: &Tile, spelled: &mut Words, watch: &Watch| {
        let overhang = |block: &Block| block.padding + block.view.step;
        let margin = vocabulary.blocks.blocks.iter().map(overhang).max().unwrap_or(0);
        let mut spreaders = Vec::from_iter(
            (0..batch.n_channels).map(|channel| Spreader::new(&salience(tile, channel), margin)),
        );
        let mut contributions =
            Vec::from_iter(spreaders.iter().map(|own| vec![0.0; own.salience.len()]));
        let (mut amounts, mut of_words, mut unplaced) = (Vec::new(), Vec::new(), 0.0);
        for (space, index, weights) in model.spaces() {
            let evidence =
                Evidence { index, weights: &weights[output..], n_outputs: model.n_outputs };
            let blocks = vocabulary.blocks.space(space);
            let windows: u64 = blocks
                .iter()
                .map(|block| u64::from(block.windows(tile).0[0]) * block.per_window() as u64)
                .sum();
            if windows == 0 {
                unplaced += model.weigh(&model.stand_ins, index, weights, output);
                continue;
            }
            let usual = model.weigh(means, index, weights, output);
            unplaced += usual;
            if let Some(summary) = &blocks[0].summary {
                let (words, signal) =
                    (&vocabulary.words[index.features.clone()], blocks[0].symbols[0].signal);
                let (mut features, n) = (vec![0f32; words.len()], tile.lengths(signal).0[0]);
                Summaries::default().write((&blocks[0], tile), words, &mut features, workers.level);
                for ((&word, x), mean) in
                    words.iter().zip(features).zip(&means[index.features.clone()])
                {
                    // A difference is between two steps.
                    let span = summary.steps(word as usize, n as usize);
                    let steps = &mut contributions[signal / 2][span.start..span.end + signal % 2];
                    let amount =
                        evidence.of(word) * (f64::from(x) - f64::from(*mean)) / steps.len() as f64;
                    steps.iter_mut().for_each(|step| *step += amount);
                }
                continue;
            }

            for block in blocks.iter().filter(|block| block.windows(tile).0[0] > 0) {
                watch.check()?;
                spelled.make(block, tile, workers.level);
                let words = spelled.unigrams(0);
                amounts.clear();
                if vocabulary.root_shares {
                    // A word's count, until its first window has turned that into its amount.
                    let of_words = reuse(&mut of_words, block.n_words);
                    of_words.fill((0u32, 0.0));
                    words.clone().for_each(|word| of_words[word as usize].0 += 1);
                    amounts.extend(words.map(|word| {
                        let (count, amount) = &mut of_words[word as usize];
                        if *count > 0 {
                            *amount =
                                evidence.of(word) / (f64::from(*count) * windows as f64).sqrt();
                            *count = 0;
                        }
                        *amount
                    }));
                } else {
                    amounts.extend(words.map(|word| evidence.of(word)));
                }
                if vocabulary.blocks.bigrams {
                    for (t, word) in spelled.bigrams(0, block).enumerate() {
                        let half = evidence.of(word) / 2.0;
                        amounts[t] += half;
                        amounts[t + block.window_length] += half;
                    }
                }
                amounts.iter_mut().for_each(|amount| *amount -= usual / windows as f64);
                if block.per_window() > 1 {
                    let of_windows = amounts.chunks(block.per_window());
                    amounts = of_windows.map(|words| words.iter().sum()).collect();
                }

                let symbols = sharers(block);
                for (i, symbol) in symbols.iter().enumerate() {
                    let channel = symbol.signal / 2;
                    let on_channel = |symbols: &[&Symbol]| {
                        symbols.iter().filter(|s| s.signal / 2 == channel).count()
                    };
                    if on_channel(&symbols[..i]) == 0 {
                        let part = on_channel(&symbols) as f64 / symbols.len() as f64;
                        let layout = [block.window_length, block.view.step, block.padding];
                        spreaders[channel].spread(layout, &amounts, part);
                    }
                }
            }
        }
        spreaders.iter().zip(&mut contributions).for_each(|(own, out)| own.add_to(out));
        Ok((contributions, unplaced))
    };
    Ok(workers.map(&batch.tiles, task)?.swap_remove(0))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::model::vocabulary::Vocabulary;
    use crate::testing::{batch, each_level, sum_block};

    #[test]
    fn a_triangle_weighs_the_middle_most() {
        let spread = |layout, amounts: &[f64]| {
            let (mut spreader, mut out) = (Spreader::new(&[1.0; 6], 2), [0.0; 6]);
            spreader.spread(layout, amounts, 0.5);
            spreader.add_to(&mut out);
            out
        };
        assert_eq!(spread([4, 2, 0], &[0.0, 12.0]), [0.0, 0.0, 1.0, 2.0, 2.0, 1.0]);
        assert_eq!(spread([5, 5, 2], &[12.0, 24.0]), [3.0, 2.0, 1.0, 2.0, 4.0, 6.0]);
    }

    #[test]
    fn a_words_weight_lands_on_its_windows() {
        // Word 3 is in the two windows that hold the 5. Its salience is 5.3, and the others' 0.3.
        let vocabulary = Arc::new(Vocabulary::new(sum_block(false), &[3], false).unwrap());
        let model = Model::new(vocabulary, &[56.0], &[0.0], 1).unwrap();
        let batch = batch(&[vec![0.0, 0.0, 5.0, 0.0, 0.0]]);
        let (channels, unplaced) = explain(&model, &batch, &[0.0], 0, each_level()[0]).unwrap();
        let rounded: Vec<_> = channels[0].iter().map(|x| (x * 1e6).round() / 1e6).collect();
        assert_eq!((rounded, unplaced), (vec![0.0, 3.0, 106.0, 3.0, 0.0], 0.0));
    }
}
