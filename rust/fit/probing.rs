//! Finding the channels that are worth a fit's blocks.

use ndarray::ArrayView2;

use crate::algebra::statistics::{Cases, word_statistics};
use crate::fit::draft::Draft;
use crate::fit::random::Random;
use crate::fit::sampling::Sampler;
use crate::fit::target::Target;
use crate::run::error::Result;
use crate::run::lanes::LANES;
use crate::run::workers::Workers;
use crate::words::dense::{self, Dense};
use crate::words::signals::Batch;

/// With this few channels, a quarter of the blocks read any one of them, so none is probed.
const FEW_CHANNELS: usize = 8;
/// The share of the draws that all channels get evenly, whatever the probes say.
const EVEN_SHARE: f64 = 0.1;

/// The cases that channels are probed on.
pub struct Probe<'a> {
    pub batch: &'a Batch,
    pub target: &'a Target,
    /// The bytes that the probes' features may take at one time.
    pub room: usize,
}

/// The channels that are neither constant nor missing throughout, or else all of them.
///
/// Differences get their channel's scale where the scaling saw none. But it looks at only some
/// steps, so the cases' channel `statistics` must be alike too.
pub fn live_channels(scaling: &[[f64; 3]], statistics: ArrayView2<f64>) -> Vec<usize> {
    let varies = |column: usize| {
        let values = statistics.column(column).mapv(|x| if x.is_nan() { 1e3 } else { x });
        values.fold(f64::MIN, |a, &b| a.max(b)) - values.fold(f64::MAX, |a, &b| a.min(b)) >= 1e-9
    };
    let n = scaling.len();
    let is_live = |&c: &usize| {
        scaling[c][1] != scaling[c][2] || (c..statistics.ncols()).step_by(n).any(varies)
    };
    let live = Vec::from_iter((0..n).filter(is_live));
    if live.is_empty() { (0..n).collect() } else { live }
}

impl<R: Random> Sampler<R> {
    /// Odds that are even among the channels whose probes tell the classes apart.
    ///
    /// `probes` makes small blocks on some of the channels, which take turns, with `n_words` for each.
    pub(super) fn odds(
        &mut self,
        channels: &[usize],
        probe: &Probe,
        (n_words, probes): (usize, impl Fn(&mut Self, &[usize]) -> Result<Draft>),
        workers: Workers,
    ) -> Result<Vec<f64>> {
        if channels.len() <= FEW_CHANNELS {
            return Ok(vec![1.0; channels.len()]);
        }
        let mut found = Vec::new();
        for some in channels.chunks((probe.room / (4 * probe.batch.n_cases * n_words)).max(1)) {
            workers.check()?;
            let draft = probes(self, some)?;
            let of_blocks = self.relevance(draft, probe, workers)?;
            let mean = |c: usize, k: usize| {
                let total: f64 =
                    of_blocks[c..].iter().step_by(some.len()).map(|block| block[k]).sum();
                total / (of_blocks.len() / some.len()) as f64
            };
            found.extend((0..some.len()).map(|c| [0, 1, 2].map(|k| mean(c, k))));
        }
        let n = channels.len() as f64;
        let noise =
            (found.iter().map(|[_, a, b]| a * a + b * b).sum::<f64>() / (2.0 * n)).sqrt() + 1e-9;
        // The best of this many useless channels stands about this far above chance.
        let luck = (2.0 * n.ln()).sqrt();
        let useful = found.iter().map(|[real, ..]| ((real / noise - luck) / 3.0).clamp(0.0, 1.0));
        // Channels that only matter together show nothing alone, so the rest keep a share.
        let even = EVEN_SHARE * useful.clone().sum::<f64>().max(1.0) / n;
        Ok(useful.map(|x| x + even).collect())
    }

    /// Each block's between-class share of variance, less the share due to chance: for the labels,
    /// and for two shuffles of them, which show how relevant a block looks by luck.
    fn relevance(
        &mut self,
        draft: Draft,
        probe: &Probe,
        workers: Workers,
    ) -> Result<Vec<[f64; 3]>> {
        let &Probe { batch, target, .. } = probe;
        let blocks = self.with_edges(draft, batch, workers)?.checked(batch.n_channels)?;
        let width: usize = blocks.blocks.iter().map(|block| block.n_words).sum();
        let (mut shares, slots) =
            (vec![[0; LANES]; batch.tiles.len() * width], dense::slots(batch));
        dense::count(&dense::everything(&blocks)?, batch, &mut shares, workers)?;
        let (features, n) = (Dense::new(&shares, width, &slots)?, target.len());
        let (folds, counts, chance) = (vec![-1; n], target.narrow_counts(), target.chance());

        let (mut found, mut statistics) =
            (vec![[0.0; 3]; blocks.blocks.len()], vec![0.0; 4 * width]);
        for k in 0..3 {
            let order = if k == 0 { (0..n).collect() } else { self.random.permutation(n)? };
            let classes =
                Vec::from_iter(order.into_iter().map(|i| target.labels.classes[i] as i64));
            let cases = Cases { classes: &classes, folds: &folds, counts: &counts, n_folds: 0 };
            word_statistics(features, &cases, false, &mut statistics, workers)?;
            for (slot, words) in found.iter_mut().zip(blocks.word_ranges()) {
                let sum = |row: usize| statistics[row * width..][words.clone()].iter().sum::<f32>();
                slot[k] =
                    if sum(1) > 0.0 { f64::from(sum(2) / sum(1).max(1e-30)) - chance } else { 0.0 };
            }
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;
    use crate::testing::{each_level, noise, recipe, target};
    use crate::words::signals::{Reading, Series};

    #[test]
    fn a_channel_is_dead_only_if_its_statistics_are_alike_too() {
        let statistics = array![[0.0, 0.0, 0.0, f64::NAN], [0.0, 0.0, 0.5, f64::NAN]];
        let flat = [0.0, 1.0, 1.0];
        assert_eq!(live_channels(&[[0.0, 1.0, 0.3], flat, flat, flat], statistics.view()), [0, 2]);
        assert_eq!(live_channels(&[flat], array![[0.0], [0.0]].view()), [0]);
    }

    #[test]
    fn the_one_telling_channel_comes_first_and_gets_most_blocks() {
        let mut values = noise(60 * 12 * 40, 0);
        for case in values.chunks_mut(12 * 40).step_by(2) {
            case[7 * 40..8 * 40].iter_mut().for_each(|x| *x = 3.0 * *x + 1.0);
        }
        let starts = Vec::from_iter((0..60 * 12).map(|i| i * 40));
        let series = Series::new(&values, &starts, &[40; 60 * 12], 12).unwrap();
        let reading = Reading { scaling: &series.scaling(), mixes: &[], absolute: false };
        for (workers, room) in each_level().into_iter().zip([1, 1 << 24].repeat(3)) {
            let batch = Batch::new(&series, reading, workers).unwrap();
            let probe = Probe { batch: &batch, target: &target(60, 2), room };
            let mut sampler = Sampler::new(recipe(12, 40), fastrand::Rng::with_seed(0)).unwrap();
            assert_eq!(sampler.draw(&Vec::from_iter(0..12), &probe, workers).unwrap()[0], 7);
            assert!(
                sampler.outlines.iter().filter(|outline| outline.channels[0] == 7).count() > 48
            );
        }
    }
}
