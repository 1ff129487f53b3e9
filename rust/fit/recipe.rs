//! What the data and the settings allow the default preset's blocks to be.

use crate::run::error::{Result, ensure};
use crate::words::counting::MAX_TABLE_WORDS;
use crate::words::summaries::OF_INTERVALS;

const MIN_WINDOW: usize = 3;
const MAX_WINDOW: usize = 32_768;
pub const FRAMES: [usize; 4] = [16, 64, 256, 1024];
/// A regressor has summaries of a channel for every so many blocks.
const BLOCKS_PER_SUMMARY: usize = 2;

/// None leaves a setting to the preset.
#[derive(Clone, Default)]
pub struct Recipe {
    pub n_channels: usize,
    /// The steps of a typical case.
    pub typical: usize,
    pub n_blocks: usize,
    pub alphabet_size: usize,
    pub word_length: Option<usize>,
    /// Ascending, and empty if they are left to the preset.
    pub window_lengths: Vec<usize>,
    pub equi_depth: Option<bool>,
    pub drop_mean: Option<bool>,
    pub normalize_windows: bool,
    pub derivatives: bool,
    /// Whether some case has more than one step.
    pub has_differences: bool,
    /// Whether the blocks are a regressor's.
    pub is_numeric: bool,
}

impl Recipe {
    pub fn check(&self) -> Result<()> {
        ensure!(
            (2..=26).contains(&self.alphabet_size)
                && (1..=12).contains(&self.size())
                && ![self.n_channels, self.typical, self.n_blocks].contains(&0)
                && !self.window_lengths.contains(&0),
            "expected some channels, steps and blocks, and words that fit a table"
        );
        Ok(())
    }

    /// The symbols of an ordinary word.
    pub fn size(&self) -> usize {
        self.word_length.unwrap_or(if self.alphabet_size.pow(3) <= MAX_TABLE_WORDS { 3 } else { 2 })
    }

    /// The window length at a place from 0 to 1 of the preset's range.
    pub fn window_length(&self, place: f64) -> usize {
        if let Some(last) = self.window_lengths.len().checked_sub(1) {
            return self.window_lengths[((place * (last + 1) as f64) as usize).min(last)];
        }
        let high = self.typical.min(MAX_WINDOW);
        let low = if high > 4 { MIN_WINDOW as f64 } else { 1.0 };
        ((low * ((high + 1) as f64 / low).powf(place)) as usize).min(high)
    }

    /// The window lengths of spectra, ascending.
    pub fn frames(&self) -> Vec<usize> {
        let longest =
            (self.typical / 2).min(2 * MAX_TABLE_WORDS / self.alphabet_size).min(FRAMES[3]);
        let allowed =
            if self.window_lengths.is_empty() { &FRAMES[..] } else { &self.window_lengths };
        // Frames are a power of two apart that divides half a frame, and at most eight may overlap.
        let fits = |w: &usize| (FRAMES[0]..=longest.min(4 << w.trailing_zeros())).contains(w);
        let nearest = |usual: usize| {
            let ratio = |w: usize| w.max(usual) as f64 / w.min(usual) as f64;
            allowed.iter().copied().filter(fits).min_by(|&a, &b| ratio(a).total_cmp(&ratio(b)))
        };
        let mut frames = Vec::from_iter(FRAMES.into_iter().filter_map(nearest));
        frames.dedup();
        frames
    }

    /// On how many channels the budget covers two spectra of every frame length.
    pub fn n_spectra(&self) -> usize {
        let frames = self.frames();
        if frames.is_empty() || self.n_blocks < 8 {
            return 0;
        }
        let by_words = 16 * self.n_blocks / frames.iter().sum::<usize>();
        self.n_blocks.div_ceil(16 * frames.len()).min(by_words).max(1)
    }

    /// How many channels may have summaries.
    pub fn n_summarised(&self) -> usize {
        let most = self.n_blocks.div_ceil(BLOCKS_PER_SUMMARY);
        if self.is_numeric { self.n_channels.min(most) } else { 0 }
    }

    /// An upper bound on the words of all the blocks that a fit may draw.
    pub fn most_words(&self) -> usize {
        // Each fold has blocks on its mixes.
        let n_blocks = self.n_blocks + if self.n_channels > 1 { self.n_blocks / 2 } else { 0 };
        let frequencies =
            self.n_channels.min(self.n_spectra()) * self.frames().iter().sum::<usize>();
        n_blocks * self.alphabet_size.pow(self.size() as u32)
            + frequencies * self.alphabet_size
            + 3 * OF_INTERVALS * self.n_summarised()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::recipe;

    #[test]
    fn windows_run_from_three_steps_to_a_typical_case() {
        assert_eq!(
            [0.0, 0.5, 0.999_999].map(|place| recipe(1, 299).window_length(place)),
            [3, 30, 299]
        );
        assert_eq!(recipe(1, 2).window_length(0.0), 1);
    }

    #[test]
    fn frames_are_the_nearest_allowed_lengths_that_fit_twice() {
        assert_eq!(recipe(1, 200).frames(), [16, 64]);
        let given = Recipe { window_lengths: vec![10, 17, 32, 50, 96], ..recipe(1, 200) };
        assert_eq!(given.frames(), [32, 96]);
        assert_eq!(recipe(1, 31).n_spectra(), 0);
    }
}
