//! Tracing one case's score back to channels and moments.
//!
//! Each window gets its word's part of the score, less what a window of the average training
//! case gets in that block. The block's symbols share this equally. Within the window it is spread
//! by a triangle that peaks in the middle, times how far each step lies from the channel's usual
//! level. Every spreading sums to one, so nothing is gained or lost. A summary's statistic is spread
//! evenly over the steps that it is taken from.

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
/// No step counts as more than this many mean deviations, which keeps running sums accurate.
const MOST_STRIKING: f64 = 20.0;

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

/// Replaces `x` by the sums of its windows of `width` steps.
fn box_sums(x: &mut Vec<f64>, width: usize) {
    let n = x.len() + 1 - width;
    let mut sum: f64 = x[..width - 1].iter().sum();
    for t in 0..n {
        let (entering, leaving) = (x[t + width - 1], x[t]);
        x[t] = sum + entering;
        sum += entering - leaving;
    }
    x.truncate(n);
}

/// Replaces `x` by the sums of its windows of `width` steps, weighted by a triangle.
fn triangle_sums(x: &mut Vec<f64>, width: usize) {
    box_sums(x, width.div_ceil(2));
    box_sums(x, width + 1 - width.div_ceil(2));
}

#[derive(Default)]
struct Spreader {
    totals: Vec<f64>,
    spread: Vec<f64>,
}

impl Spreader {
    /// Adds `part` of each window's amount to the steps of one channel. Padding gets nothing.
    fn spread(
        &mut self,
        block: &Block,
        amounts: &[f64],
        part: f64,
        salience: &[f64],
        out: &mut [f64],
    ) {
        let (w, padding) = (block.window_length, block.padding);
        let reach = amounts.len() + w - 1;
        self.totals.clear();
        self.totals.resize(padding, 0.0);
        self.totals.extend(salience.iter().take(reach - padding));
        self.totals.resize(reach, 0.0);
        triangle_sums(&mut self.totals, w);

        self.spread.clear();
        self.spread.resize(w - 1, 0.0);
        self.spread
            .extend(amounts.iter().zip(&self.totals).map(|(amount, total)| part * amount / total));
        self.spread.resize(reach + w - 1, 0.0);
        triangle_sums(&mut self.spread, w);
        for ((out, salience), spread) in out.iter_mut().zip(salience).zip(&self.spread[padding..]) {
            *out += salience * spread;
        }
    }
}

/// From an amount for each word to one for each step at which a window could start.
fn by_first_step(block: &Block, amounts: &[f64]) -> Vec<f64> {
    let windows = amounts.chunks(block.per_window());
    let mut steps = vec![0.0; (windows.len() - 1) * block.view.step + 1];
    for (slot, words) in steps.iter_mut().step_by(block.view.step).zip(windows) {
        *slot = words.iter().sum();
    }
    steps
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

    let task = |tile: &Tile, (spelled, spreader): &mut (Words, Spreader), watch: &Watch| {
        let saliences: Vec<_> =
            (0..batch.n_channels).map(|channel| salience(tile, channel)).collect();
        let mut contributions: Vec<_> =
            saliences.iter().map(|steps| vec![0.0; steps.len()]).collect();
        let (mut amounts, mut counts, mut unplaced) = (Vec::new(), Vec::new(), 0.0);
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
                amounts.extend(words.clone().map(|word| evidence.of(word)));
                if vocabulary.root_shares {
                    let counts = reuse(&mut counts, block.n_words);
                    counts.fill(0.0);
                    words.clone().for_each(|word| counts[word as usize] += 1.0);
                    for (amount, word) in amounts.iter_mut().zip(words) {
                        *amount /= f64::sqrt(counts[word as usize] * windows as f64);
                    }
                }
                if vocabulary.blocks.bigrams {
                    for (t, word) in spelled.bigrams(0, block).enumerate() {
                        let half = evidence.of(word) / 2.0;
                        amounts[t] += half;
                        amounts[t + block.window_length] += half;
                    }
                }
                amounts.iter_mut().for_each(|amount| *amount -= usual / windows as f64);
                if (block.view.step, block.per_window()) != (1, 1) {
                    amounts = by_first_step(block, &amounts);
                }

                let symbols = sharers(block);
                for (i, symbol) in symbols.iter().enumerate() {
                    let channel = symbol.signal / 2;
                    let on_channel = |symbols: &[&Symbol]| {
                        symbols.iter().filter(|s| s.signal / 2 == channel).count()
                    };
                    if on_channel(&symbols[..i]) == 0 {
                        let part = on_channel(&symbols) as f64 / symbols.len() as f64;
                        spreader.spread(
                            block,
                            &amounts,
                            part,
                            &saliences[channel],
                            &mut contributions[channel],
                        );
                    }
                }
            }
        }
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
        let mut x = vec![0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0];
        triangle_sums(&mut x, 4);
        assert_eq!(x, [1.0, 2.0, 2.0, 1.0]);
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
