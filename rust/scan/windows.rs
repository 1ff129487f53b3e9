//! The rows that a stream keeps, and the windows that are cut from them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::grid::Grid;
use crate::rows::gaps::interpolate;
use crate::rows::resampling::{resample, resampled_length};
use crate::run::error::Result;
use crate::run::workers::Watch;

/// Each channel's latest rows. Rows keep their numbers when earlier ones are forgotten.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rows {
    channels: Vec<Vec<f64>>,
    pub kept: Range<usize>,
}

impl Rows {
    pub fn new(n_channels: usize) -> Self {
        Rows { channels: vec![Vec::new(); n_channels], kept: 0..0 }
    }

    /// Whether there are so many channels, each with all the rows that are kept.
    pub fn has_channels(&self, count: usize) -> bool {
        self.channels.len() == count && self.channels.iter().all(|x| x.len() == self.kept.len())
    }

    pub fn append(&mut self, rows: &[&[f64]]) {
        self.channels.iter_mut().zip(rows).for_each(|(kept, new)| kept.extend_from_slice(new));
        self.kept.end += rows[0].len();
    }

    pub fn get(&self, rows: Range<usize>) -> Vec<&[f64]> {
        let places = rows.start - self.kept.start..rows.end - self.kept.start;
        self.channels.iter().map(|channel| &channel[places.clone()]).collect()
    }

    pub fn forget_before(&mut self, row: usize) {
        let count = row.saturating_sub(self.kept.start);
        self.channels.iter_mut().for_each(|channel| drop(channel.drain(..count)));
        self.kept.start += count;
    }
}

/// Windows as ragged cases. Overlapping ones share their values, and an empty channel has length 0.
#[derive(Clone, Debug, Default)]
pub struct Windows {
    pub values: Vec<f64>,
    /// By window, and then by channel.
    pub starts: Vec<u64>,
    pub lengths: Vec<u32>,
    pub n_channels: usize,
}

impl Windows {
    /// The windows as the model reads them, and which of them are mostly empty.
    ///
    /// `rows` reach from the first window to the end of the last, and `starts` count from there. A
    /// window ends where the rows do. Before them, the first row repeats.
    pub fn cut(
        grid: &Grid,
        rows: &[&[f64]],
        starts: &[isize],
        watch: &Watch,
    ) -> Result<(Self, Vec<bool>)> {
        let (n_rows, n_channels) = (rows[0].len(), rows.len());
        let length = grid.span.min((n_rows as isize - starts[0]) as usize);
        let has_gap = |x: &[f64]| x.iter().fold(false, |any, x| any | x.is_nan());
        let (mut values, has_gaps) = (rows.concat(), rows.iter().any(|x| has_gap(x)));
        let (mut places, mut is_blank) = (Vec::new(), vec![false; starts.len()]);
        for (&start, is_blank) in starts.iter().zip(&mut is_blank) {
            let within = start.max(0) as usize..(start + length as isize) as usize;
            let needs_mending = has_gaps && rows.iter().any(|x| has_gap(&x[within.clone()]));
            if start >= 0 && grid.ratio == 1.0 && !needs_mending {
                places.extend((0..n_channels).map(|channel| channel * n_rows + within.start));
                continue;
            }
            let first = values.len();
            for channel in rows {
                places.push(values.len());
                values.resize(values.len() + length - within.len(), channel[0]);
                values.extend_from_slice(&channel[within.clone()]);
            }
            if needs_mending {
                *is_blank = mend(&mut values[first..], length)?;
            }
        }
        let mut model_length = length;
        if grid.ratio != 1.0 {
            model_length = resampled_length(length, grid.ratio).min(grid.model.span);
            let mut resampled = vec![0.0; places.len() * model_length];
            let (series, outputs) = (&values[n_channels * n_rows..], (0..model_length, 0));
            resample(series, length, grid.ratio, outputs, &mut resampled, watch)?;
            (values, places) = (resampled, (0..places.len()).map(|i| i * model_length).collect());
        }
        let lengths =
            places.iter().map(|&at| if values[at].is_nan() { 0 } else { model_length as u32 });
        let (lengths, starts) = (lengths.collect(), places.iter().map(|&at| at as u64).collect());
        Ok((Windows { values, starts, lengths, n_channels }, is_blank))
    }

    pub fn channels(&self, window: usize) -> impl Iterator<Item = &[f64]> {
        (window * self.n_channels..(window + 1) * self.n_channels)
            .map(|i| &self.values[self.starts[i] as usize..][..self.lengths[i] as usize])
    }

    /// A copy of some windows.
    pub fn chosen(&self, windows: impl Iterator<Item = usize>) -> Self {
        let mut chosen = Windows { n_channels: self.n_channels, ..Windows::default() };
        for channel in windows.flat_map(|window| self.channels(window)) {
            chosen.starts.push(chosen.values.len() as u64);
            chosen.lengths.push(channel.len() as u32);
            chosen.values.extend_from_slice(channel);
        }
        chosen
    }
}

/// Fills the gaps of one window's channels. One that is mostly empty becomes zeros, and gives true.
fn mend(window: &mut [f64], length: usize) -> Result<bool> {
    let is_empty = |&row: &usize| window[row..].iter().step_by(length).all(|x| x.is_nan());
    if 2 * (0..length).filter(is_empty).count() > length {
        window.fill(0.0);
        return Ok(true);
    }
    for channel in window.chunks_mut(length) {
        interpolate(channel, &[length as i64], true)?;
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scan::grid::Lengths;
    use crate::testing::each_level;

    #[test]
    fn windows_are_padded_mended_or_left_blank() {
        let lengths = Lengths { span: 3, step: 1, stride: 1, lookahead: None, reach: 0, ahead: 0 };
        let (gap, workers) = (f64::NAN, each_level()[0]);
        let rows: [&[f64]; 2] = [&[1.0, 2.0, 3.0, gap, 7.0, gap], &[5.0, 6.0, gap, gap, gap, gap]];
        let (windows, is_blank) =
            Windows::cut(&Grid::new(lengths, 1.0), &rows, &[-1, 0, 2, 3], &workers.watch())
                .unwrap();
        let values = |window| windows.channels(window).flatten().copied().collect::<Vec<_>>();
        assert_eq!(values(0), [1.0, 1.0, 2.0, 5.0, 5.0, 6.0]);
        assert_eq!(values(1), [1.0, 2.0, 3.0, 5.0, 6.0, 6.0]);
        assert_eq!((values(2), is_blank), (vec![3.0, 5.0, 7.0], vec![false, false, false, true]));
    }
}
