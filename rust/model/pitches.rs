//! The frequencies that speak for a class, from the evidence of one case's spectrum words.

use std::collections::BTreeMap;

use crate::model::vocabulary::{Row, Vocabulary};
use crate::run::error::{Result, ensure};
use crate::run::workers::Workers;
use crate::words::signals::Batch;

/// A pitch is listed if it has this share of the strongest one's evidence, and this share of all
/// the evidence for the class.
const OF_STRONGEST: f64 = 0.25;
const OF_ALL: f64 = 0.04;
/// A Hann window spreads a tone over the bins this near to it.
const REACH: f64 = 1.5;
const MOST_PITCHES: usize = 5;
const MOST_BINS: usize = 40;
/// A relative spectrum's letter may be high only beside the rest of a faint frame, so in whether a
/// pitch is loud, an absolute spectrum's letter has this many times the say.
const ABSOLUTE_SAY: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pitch {
    pub channel: usize,
    pub frequency: f64,
    /// The width of the frequency's bin.
    pub resolution: f64,
    pub is_loud: bool,
    pub evidence: f64,
}

/// The bins that add most to the score of a batch's only case, best first.
///
/// Each word has its weight and its mean in training. `rate` turns cycles per step into frequencies.
pub fn best_bins(
    spectra: &Vocabulary,
    batch: &Batch,
    (weights, means): (&[f32], &[f32]),
    rate: f64,
    workers: Workers,
) -> Result<Vec<Pitch>> {
    let n_words = spectra.words.len();
    ensure!(batch.n_cases == 1, "expected one case, got {}", batch.n_cases);
    ensure!([weights.len(), means.len()] == [n_words; 2], "expected values for {n_words} words");
    let mut features = vec![0f32; n_words];
    for (feature, value) in spectra.rows(batch, 1, workers, Row::clone)?.concat() {
        features[feature as usize] = value;
    }
    // The relative and the absolute spectrum of a channel have the same bins.
    let mut bins = BTreeMap::<_, (f64, f64)>::new();
    for (space, index) in spectra.used() {
        // A block without a frame in this case says nothing.
        if features[index.features.clone()].iter().all(|&value| value == 0.0) {
            continue;
        }
        let block = &spectra.blocks.space(space)[0];
        let alphabet = block.edges(0).len() + 1;
        let say = if block.view.scaled { 1.0 } else { ABSOLUTE_SAY };
        for i in index.features.clone() {
            let (word, surplus) =
                (spectra.words[i] as usize, f64::from(features[i]) - f64::from(means[i]));
            let bin = (block.symbols[0].signal / 2, block.window_length, word / alphabet + 1);
            let (evidence, loudness) = bins.entry(bin).or_default();
            *evidence += surplus * f64::from(weights[i]);
            *loudness += surplus * say * ((word % alphabet) as f64 - (alphabet - 1) as f64 / 2.0);
        }
    }
    let pitches = bins.into_iter().map(|((channel, frame, cycles), (evidence, loudness))| {
        let resolution = rate / frame as f64;
        let (frequency, is_loud) = (cycles as f64 * resolution, loudness > 0.0);
        Pitch { channel, frequency, resolution, is_loud, evidence }
    });
    let mut pitches: Vec<_> = pitches.filter(|pitch| pitch.evidence > 0.0).collect();
    pitches.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
    pitches.truncate(MOST_BINS);
    Ok(pitches)
}

/// Joins neighbours among the [`best_bins`], and keeps those that matter beside the case's `total`
/// evidence. The loud pitches come first, by their evidence.
pub fn peaks(mut bins: Vec<Pitch>, total: f64) -> Vec<Pitch> {
    let strongest =
        |pitches: &[Pitch]| pitches.iter().fold(0f64, |most, own| most.max(own.evidence));
    // A peak is named by its finest bin, unless that is faint, and gathers the bins around it.
    let faint = OF_STRONGEST * strongest(&bins);
    bins.sort_by(|a, b| {
        (a.evidence < faint).cmp(&(b.evidence < faint)).then(a.resolution.total_cmp(&b.resolution))
    });
    let mut peaks = Vec::<Pitch>::new();
    for bin in bins {
        let neighbour = peaks.iter_mut().find(|peak| {
            (peak.channel, peak.is_loud) == (bin.channel, bin.is_loud)
                && (peak.frequency - bin.frequency).abs() <= REACH * bin.resolution
        });
        match neighbour {
            Some(peak) => peak.evidence += bin.evidence,
            None => peaks.push(bin),
        }
    }
    let least = (OF_STRONGEST * strongest(&peaks)).max(OF_ALL * total);
    peaks.retain(|peak| peak.evidence >= least);
    peaks.sort_by(|a, b| b.is_loud.cmp(&a.is_loud).then(b.evidence.total_cmp(&a.evidence)));
    peaks.truncate(MOST_PITCHES);
    peaks
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_finest_bin_names_a_peak_and_faint_peaks_are_dropped() {
        let bin = |frequency, resolution, is_loud, evidence| Pitch {
            channel: 0,
            frequency,
            resolution,
            is_loud,
            evidence,
        };
        let bins = vec![
            bin(40.0, 8.0, false, 9.0),
            bin(40.0, 8.0, true, 4.0),
            bin(38.0, 2.0, true, 3.0),
            bin(90.0, 2.0, true, 1.0),
        ];
        assert_eq!(peaks(bins.clone(), 10.0), [bin(38.0, 2.0, true, 7.0), bins[0]]);
        assert_eq!(peaks(bins, 1000.0), []);
    }
}
