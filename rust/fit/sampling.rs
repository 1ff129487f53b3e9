//! Sampling the default preset's random blocks. docs/how-it-works.md has the recipe on one page.

use crate::fit::FOLDS;
use crate::fit::draft::{Draft, Form};
use crate::fit::probing::Probe;
use crate::fit::random::{Random, earliest};
use crate::fit::recipe::{FRAMES, Recipe};
use crate::run::error::{Result, ensure};
use crate::run::workers::Workers;
use crate::words::binning::learn_edges;
use crate::words::blocks::{Family, Kind, PLACE};
use crate::words::signals::Batch;
use crate::words::summaries::{OF_INTERVALS, of_bands};

/// A block reads up to so many channels, and draws among so many of the lowest Fourier values.
const MAX_CHANNELS: usize = 3;
const LOW_VALUES: usize = 5;
/// The share of blocks that leave out the mean, and of symbols that read first differences.
const DROP_MEAN: f64 = 0.2;
const DIFFERENCED: f64 = 0.35;
/// The share of the blocks that have a letter for the window's place, by [`Kind`].
const PLACED: [f64; 4] = [0.0, 1.0, 1.0 / 3.0, 0.5];
/// Windows skip steps, but keep this many runs each, and a typical case keeps this many windows.
/// A lone channel gets all the blocks, which then gain more from detail than from variety. A
/// regressor has its detail from the summaries.
const FINE: (usize, usize) = (8, 64);
const COARSE: (usize, usize) = (4, 48);
/// Each edge moves by up to this much of a bin, so that like blocks still cut in different places.
const EDGE_SHIFT: f64 = 0.4;
/// A block's edges are learned from about so many windows.
const EDGE_SAMPLE: usize = 64;
const LEAST_BAND_FRAME: usize = 8;
/// In a resampling, one outline in so many stays, whatever it carried.
const STAYING: usize = 4;
/// A channel is probed by so many blocks of so many letters, and by a frame of at most this length.
const PROBES: usize = 4;
const PROBE_SIZE: usize = 2;
const LONGEST_PROBE_FRAME: usize = 256;

/// What a block looks at. Its symbols are shared out among its first `used` channels.
#[derive(Clone)]
pub struct Outline {
    pub kind: Kind,
    pub window_length: usize,
    pub channels: Vec<usize>,
    pub used: usize,
}

/// Draws blocks that suit the training data.
pub struct Sampler<R> {
    pub recipe: Recipe,
    pub(super) random: R,
    /// Those of the first blocks, which are neither mixed, nor spectra, nor summaries.
    pub outlines: Vec<Outline>,
    draft: Draft,
}

impl<R: Random> Sampler<R> {
    pub fn new(recipe: Recipe, random: R) -> Result<Self> {
        recipe.check()?;
        Ok(Sampler { recipe, random, outlines: Vec::new(), draft: Draft::default() })
    }

    fn empty_draft(&self) -> Draft {
        let Recipe { alphabet_size, normalize_windows, .. } = self.recipe;
        Draft { alphabet_size, normalize_windows, ..Draft::default() }
    }

    /// Starts afresh with the blocks that serve every trial, on the `live` channels. The outlines
    /// are kept if there are any. Returns those channels, the most promising first.
    pub fn draw(&mut self, live: &[usize], probe: &Probe, workers: Workers) -> Result<Vec<usize>> {
        ensure!(!live.is_empty(), "expected some channels");
        let n_words = PROBES * self.recipe.alphabet_size.pow(PROBE_SIZE as u32);
        let odds = self.odds(live, probe, (n_words, Self::word_probes), workers)?;
        if self.outlines.is_empty() {
            let (n, quarter) = (self.recipe.n_blocks, self.recipe.n_blocks / 4);
            let counts =
                [(Kind::Plain, n - 2 * quarter), (Kind::Timed, quarter), (Kind::Scaled, quarter)];
            self.outlines = self.draw_outlines(&counts, live, &odds)?;
        }
        let mut order = Vec::from_iter(0..live.len());
        order.sort_by(|&a, &b| odds[b].total_cmp(&odds[a]));
        let ranked = Vec::from_iter(order.into_iter().map(|i| live[i]));
        self.draft = self.words(&self.outlines.clone(), self.recipe.size())?;
        self.add_spectra(live, probe, workers)?;
        self.add_summaries(&ranked);
        Ok(ranked)
    }

    /// Adds the same blocks on each trial's mixes, whose channels follow the cases' own in turn.
    /// Returns how many blocks each trial gets.
    pub fn add_mixed(&mut self, n_mixes: usize) -> Result<usize> {
        ensure!(n_mixes > 0, "expected some mixes");
        let channels = Vec::from_iter((self.recipe.n_channels..).take(n_mixes));
        let counts = [(Kind::Mixed, self.recipe.n_blocks / 8)];
        let outlines = self.draw_outlines(&counts, &channels, &vec![1.0; n_mixes])?;
        let mixed = self.words(&outlines, self.recipe.size())?;
        (0..=FOLDS).for_each(|trial| self.draft.append(&mixed, trial * n_mixes));
        Ok(outlines.len())
    }

    /// The blocks that have been drawn, with their edges.
    pub fn finish(&mut self, batch: &Batch, workers: Workers) -> Result<Draft> {
        let draft = std::mem::take(&mut self.draft);
        self.with_edges(draft, batch, workers)
    }

    /// By default, spectra and half of the other blocks are equi-depth.
    pub(super) fn with_edges(
        &mut self,
        draft: Draft,
        batch: &Batch,
        workers: Workers,
    ) -> Result<Draft> {
        let blocks = draft.checked(batch.n_channels)?;
        let draws = self.random.evenly(blocks.blocks.len(), 7.0)?;
        let by_default =
            blocks.blocks.iter().zip(draws).map(|(block, x)| block.spectrum.is_some() || x < 0.5);
        let equi_depth = Vec::from_iter(by_default.map(|x| self.recipe.equi_depth.unwrap_or(x)));
        let edges = learn_edges(&blocks, batch, &equi_depth, Some(EDGE_SAMPLE), workers)?;
        Ok(Draft { edges, ..draft })
    }

    /// So many outlines of each kind, on the channels `among`, by their odds.
    fn draw_outlines(
        &mut self,
        counts: &[(Kind, usize)],
        among: &[usize],
        odds: &[f64],
    ) -> Result<Vec<Outline>> {
        let mut outlines = Vec::new();
        for &(kind, n) in counts {
            for (i, x) in self.random.uniform(n)?.into_iter().enumerate() {
                let window_length = self.recipe.window_length((i as f64 + x) / n as f64);
                outlines.push(Outline { kind, window_length, channels: Vec::new(), used: 1 });
            }
        }
        let most = MAX_CHANNELS.min(odds.len()).min(self.recipe.size());
        let clocks = self.random.exponential(outlines.len() * odds.len())?;
        let shares = self.random.evenly(outlines.len(), 2.0)?;
        for ((outline, clocks), share) in
            outlines.iter_mut().zip(clocks.chunks(odds.len())).zip(shares)
        {
            outline.channels = earliest(clocks, odds, most).into_iter().map(|i| among[i]).collect();
            outline.used += (share * most as f64) as usize;
        }
        Ok(outlines)
    }

    /// Replaces the outlines with ones like those that `carried` most variance.
    ///
    /// They are within an octave of those, and on all their channels or the first few. Letters and
    /// edges are drawn afresh, so little of a block's luck on held-out cases is passed on.
    pub fn resample(&mut self, carried: &[f64]) -> Result<()> {
        let (first, n) = (&self.outlines, self.outlines.len());
        ensure!(n > 0 && carried.len() == n, "expected the variance of {n} blocks");
        let totals = Vec::from_iter(carried.iter().scan(0.0, |total, x| {
            *total += x * x;
            Some(*total)
        }));
        let parent = |x: f64| totals[..n - 1].partition_point(|&total| total <= x * totals[n - 1]);
        let mut second =
            Vec::from_iter(self.random.uniform(n)?.into_iter().map(|x| first[parent(x)].clone()));
        if self.recipe.window_lengths.is_empty() {
            let lengths = || first.iter().map(|outline| outline.window_length);
            let (low, high) =
                (lengths().fold(usize::MAX, usize::min), lengths().fold(0, usize::max));
            for (outline, x) in second.iter_mut().zip(self.random.uniform(n)?) {
                let moved = outline.window_length as f64 * (2.0 * x - 1.0).exp2();
                outline.window_length = (moved.round_ties_even() as usize).clamp(low, high);
            }
        }
        let used = self.random.up_to(&Vec::from_iter(second.iter().map(|outline| outline.used)))?;
        second.iter_mut().zip(used).for_each(|(outline, used)| outline.used = used);
        (0..n).step_by(STAYING).for_each(|i| second[i] = first[i].clone());
        second.sort_by_key(|outline| (outline.kind as usize, outline.window_length));
        self.outlines = second;
        Ok(())
    }

    /// Windows are a power of two apart, and are read as the means of runs of that length.
    fn form(&self, outline: &Outline, size: usize, is_padded: bool) -> Form {
        let (recipe, w) = (&self.recipe, outline.window_length);
        let is_fine = recipe.n_channels == 1 && !recipe.is_numeric;
        let (least_runs, least_windows) = if is_fine { FINE } else { COARSE };
        let n_windows = (recipe.typical + 1).saturating_sub(if is_padded { 0 } else { w });
        let mut most = (w / least_runs.max(size + 1)).min(n_windows / least_windows);
        if !recipe.window_lengths.is_empty() {
            most = most.min(1 << w.trailing_zeros()); // These must not be rounded to whole runs.
        }
        let step = 1 << most.max(1).ilog2();
        Form {
            family: Family::Words,
            window_length: w / step * step,
            padding: if is_padded { w / step / 2 * step } else { 0 },
            step,
            is_scaled: outline.kind == Kind::Scaled,
        }
    }

    /// A block of `size` symbols for each outline. All the outlines have equally many channels.
    fn words(&mut self, outlines: &[Outline], size: usize) -> Result<Draft> {
        let (n, pool, random) = (outlines.len(), LOW_VALUES.max(size), &mut self.random);
        let width = pool * outlines.first().map_or(0, |outline| outline.channels.len());
        let padded = random.evenly(n, 5.0)?;
        let drops = match self.recipe.drop_mean {
            Some(drop_mean) => vec![drop_mean; n],
            None => random.evenly(n, 3.0)?.into_iter().map(|x| x < DROP_MEAN).collect(),
        };
        let (ranks, differenced) = (random.uniform(n * width)?, random.uniform(n * size)?);
        let placed = if size > 1 { random.evenly(n, 11.0)? } else { vec![1.0; n] };
        let may_differ = self.recipe.derivatives && self.recipe.has_differences;

        let (mut draft, mut symbols, mut values) = (self.empty_draft(), Vec::new(), Vec::new());
        for (b, outline) in outlines.iter().enumerate() {
            let form = self.form(outline, size, padded[b] < 0.5);
            let runs = form.window_length / form.step;
            let first = usize::from(drops[b] && runs > 1);
            let available = (runs - first).min(pool);
            symbols.clear();
            for i in 0..size {
                // Each channel takes the available Fourier values in a random order.
                let (turn, slot) = (i / outline.used, i % outline.used);
                let ranks = &ranks[b * width + slot * pool..];
                values.clear();
                values.extend(0..available);
                values.sort_unstable_by(|&a, &b| ranks[a].total_cmp(&ranks[b]));
                let is_differenced = may_differ && differenced[b * size + i] < DIFFERENCED;
                let signal = 2 * outline.channels[slot] + usize::from(is_differenced);
                symbols.push([signal as u32, (first + values[turn % available]) as u32]);
            }
            pair_parts(&mut symbols, outline.used, first + available);
            if placed[b] < PLACED[outline.kind as usize] {
                symbols[size - 1] = [symbols[0][0], PLACE];
            }
            // In this order a real part meets its imaginary part, and the two share their sums.
            symbols.sort_unstable_by_key(|&[signal, value]| (value == PLACE, signal, value));
            draft.push(form, &symbols);
        }
        let draws = self.random.uniform(draft.edges.len())?;
        for (edge, x) in draft.edges.iter_mut().zip(draws) {
            let shift = (2.0 * EDGE_SHIFT * x - EDGE_SHIFT) / self.recipe.alphabet_size as f64;
            *edge = (f64::from(*edge) + shift) as f32;
        }
        Ok(draft)
    }

    /// A few short blocks on each of these channels alone.
    fn word_probes(&mut self, channels: &[usize]) -> Result<Draft> {
        let mut outlines = Vec::new();
        for i in 0..PROBES {
            let window_length = self.recipe.window_length((i as f64 + 0.5) / PROBES as f64);
            let on = |&c: &usize| Outline {
                kind: Kind::Plain,
                window_length,
                channels: vec![c],
                used: 1,
            };
            outlines.extend(channels.iter().map(on));
        }
        self.words(&outlines, PROBE_SIZE)
    }

    /// A spectrum for each combination, with frames about half a frame apart.
    fn spectra(&self, scales: &[bool], frames: &[usize], channels: &[usize]) -> Draft {
        let mut draft = self.empty_draft();
        for &is_scaled in scales {
            for &w in frames {
                let step = 1 << (w / 2).trailing_zeros();
                let form = Form {
                    family: Family::Spectrum,
                    window_length: w,
                    padding: 0,
                    step,
                    is_scaled,
                };
                channels.iter().for_each(|c| draft.push_numbered(form, 2 * c, w / 2));
            }
        }
        draft
    }

    /// Adds spectra on as many of the channels as the budget covers. There may be none.
    fn add_spectra(&mut self, channels: &[usize], probe: &Probe, workers: Workers) -> Result<()> {
        let (frames, n_spectra) = (self.recipe.frames(), self.recipe.n_spectra());
        let mut odds = vec![1.0; channels.len()];
        if (1..channels.len()).contains(&n_spectra) {
            let frame = *frames.iter().rfind(|&&w| w <= LONGEST_PROBE_FRAME).unwrap_or(&frames[0]);
            let probes =
                |sampler: &mut Self, some: &[usize]| Ok(sampler.spectra(&[true], &[frame], some));
            odds = self.odds(
                channels,
                probe,
                (frame / 2 * self.recipe.alphabet_size, probes),
                workers,
            )?;
        }
        let places = earliest(&self.random.exponential(odds.len())?, &odds, n_spectra);
        let mut drawn = Vec::from_iter(places.into_iter().map(|i| channels[i]));
        drawn.sort_unstable();
        let scales: &[bool] = if self.recipe.normalize_windows { &[true] } else { &[true, false] };
        self.draft.append(&self.spectra(scales, &frames, &drawn), 0);
        Ok(())
    }

    /// Adds a regressor's summaries, on as many of the first channels as the budget covers.
    fn add_summaries(&mut self, channels: &[usize]) {
        let mut channels = channels[..channels.len().min(self.recipe.n_summarised())].to_vec();
        channels.sort_unstable();
        let form = Form {
            family: Family::Intervals,
            window_length: 1,
            padding: 0,
            step: 1,
            is_scaled: false,
        };
        for differenced in 0..=usize::from(self.recipe.derivatives) {
            channels
                .iter()
                .for_each(|c| self.draft.push_numbered(form, 2 * c + differenced, OF_INTERVALS));
        }
        let window_length =
            self.recipe.typical.next_power_of_two().clamp(LEAST_BAND_FRAME, FRAMES[3]);
        let (form, size) =
            (Form { family: Family::Bands, window_length, ..form }, of_bands(window_length));
        channels.iter().for_each(|c| self.draft.push_numbered(form, 2 * c, size.unwrap_or(0)));
    }
}

/// Makes the first channel's second symbol the other part of its first, which costs no sums.
///
/// The block has `used` channels, and Fourier values below `end`.
fn pair_parts(symbols: &mut [[u32; 2]], used: usize, end: usize) {
    let [signal, lead] = symbols[0];
    let partner = [signal, if lead % 2 == 1 { lead + 1 } else { lead.saturating_sub(1) }];
    if used < symbols.len() && (partner[1] as usize) < end && !symbols.contains(&partner) {
        symbols[used] = partner;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{batch, each_level, noise, recipe, target};

    fn drawn(recipe: Recipe) -> (Sampler<fastrand::Rng>, Draft) {
        let batch = batch(&Vec::from_iter((0..20).map(|i| noise(recipe.typical, i))));
        let probe = Probe { batch: &batch, target: &target(20, 2), room: 1 << 20 };
        let mut sampler = Sampler::new(recipe, fastrand::Rng::with_seed(0)).unwrap();
        assert_eq!(sampler.draw(&[0], &probe, each_level()[0]).unwrap(), [0]);
        let draft = sampler.finish(&batch, each_level()[0]).unwrap();
        (sampler, draft)
    }

    #[test]
    fn blocks_are_valid_and_within_the_bound_on_their_words_at_any_length() {
        for (typical, is_numeric) in
            [1, 2, 5, 32, 200, 700].into_iter().zip([false, true].repeat(3))
        {
            let recipe = Recipe { is_numeric, ..recipe(1, typical) };
            let blocks = drawn(recipe.clone()).1.checked(1).unwrap().blocks;
            let count = |kind| blocks.iter().filter(|block| block.kind(1) == kind).count();
            assert_eq!([Kind::Plain, Kind::Timed, Kind::Scaled].map(count), [32, 16, 16]);
            assert_eq!(
                [Kind::Intervals, Kind::Bands].map(count),
                [2, 1].map(|n| n * usize::from(is_numeric))
            );
            assert!(blocks.iter().map(|block| block.n_words).sum::<usize>() <= recipe.most_words());
        }
    }

    #[test]
    fn given_window_lengths_are_never_rounded() {
        let (_, draft) = drawn(Recipe { window_lengths: vec![7, 90, 333], ..recipe(1, 700) });
        assert!(draft.blocks.iter().all(|block| [7, 90, 333].contains(&block[0])));
    }

    #[test]
    fn resampled_outlines_are_within_an_octave_of_the_one_that_carried_all() {
        let (mut sampler, _) = drawn(recipe(1, 200));
        let (parent, mut carried) = (sampler.outlines[57].clone(), [0.0; 64]);
        carried[57] = 0.5;
        sampler.resample(&carried).unwrap();
        let octaves = parent.window_length / 2..=parent.window_length * 2;
        let is_near = |outline: &&Outline| {
            outline.kind == parent.kind && octaves.contains(&outline.window_length)
        };
        assert!((48..52).contains(&sampler.outlines.iter().filter(is_near).count()));
        assert!(sampler.resample(&[1.0]).is_err());
    }

    #[test]
    fn a_real_part_gets_its_imaginary_part() {
        let paired = |mut symbols: [[u32; 2]; 3], end| {
            pair_parts(&mut symbols, 2, end);
            symbols[2]
        };
        assert_eq!(paired([[4, 1], [0, 3], [5, 0]], 5), [4, 2]);
        assert_eq!(paired([[4, 1], [0, 3], [5, 0]], 2), [5, 0]);
        assert_eq!(paired([[4, 0], [0, 3], [5, 1]], 5), [5, 1]);
    }
}
