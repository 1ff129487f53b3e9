"""The default preset's candidate words: drawn, and counted on cases that fit in memory."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from muse import _core
from muse._core import FOLDS
from muse._data.target import Target
from muse._fit.mixes import MAX_CHANNELS, learn_mixes
from muse._fit.regression import ScaledFeatures
from muse._fit.training import Training
from muse._fitted.encoder import Blocks, Encoder
from muse._parallel.features import DenseFeatures


@dataclass(frozen=True)
class Candidates:
    """Blocks and their words' features in some cases, for several trials.

    Trial `t` leaves out fold `t`. The last trial, `FOLDS`, has all the cases and gives the model.
    """

    training: Training
    #: The cases' positions in the training data, their labels, and each one's fold or -1.
    cases: np.ndarray
    target: Target
    folds: np.ndarray
    #: Every word of every block. The last trial's blocks come before the folds' mixed blocks.
    encoder: Encoder
    last_trials_blocks: Blocks
    features: DenseFeatures
    channel_statistics: np.ndarray
    #: The words' statistics in each trial, by which they are weighed.
    words: _core.Candidates

    def scaled(self, scales: np.ndarray, trial: int) -> ScaledFeatures:
        """Return the words that have a scale, in the trial's training cases."""
        cases, (means, variances) = self.folds != trial, self.words.moments(trial)
        kept = np.flatnonzero(scales > 0)
        return ScaledFeatures(
            self.features.take(cases),
            kept,
            means[kept],
            scales[kept],
            variances[kept],
            self.target.take(cases),
            self.channel_statistics[cases],
            self.training.job,
        )

    def encoder_of(self, words: np.ndarray, trial: int = FOLDS) -> Encoder:
        """Return an encoder of some of a trial's words. The last trial's has no fold's blocks."""
        encoder = self.encoder.keep(words)
        return replace(encoder, blocks=self.last_trials_blocks) if trial == FOLDS else encoder


def _count_in_chunks(
    training: Training, encoder: Encoder, cases: np.ndarray
) -> tuple[DenseFeatures, np.ndarray]:
    """Return the features and channel statistics of cases whose series do not fit in memory."""
    job, features = training.job, DenseFeatures.empty(len(cases), encoder.n_features)
    statistics = []
    for chunk, series in training.in_chunks(cases, encoder):
        part = DenseFeatures(*encoder.vocabulary.dense(encoder.batch(series, job.run), job.run))
        for i in range(len(part.slots)):
            features.case(chunk.start + i)[:] = part.case(i)
            job.progress.advance()
        statistics.append(_core.channel_statistics(series.arrays, encoder.scaling, job.run))
    return features, np.vstack(statistics)


def draw_candidates(training: Training, cases: np.ndarray) -> Candidates:
    """Draw blocks, and count their words in the cases."""
    job, run, sampler = training.job, training.job.run, training.sampler
    sample, target = training.sample(cases), training.target.take(cases)
    folds = target.folds(FOLDS, training.rng)
    job.progress.stage("drawing blocks")
    statistics = _core.channel_statistics(sample.series.arrays, sample.scaling, run)
    room = job.room(0.25, 16e6)
    ranked = sampler.draw(
        sample.batch, sample.target.native(), sample.scaling, statistics, room, run
    )

    best = np.sort(ranked[:MAX_CHANNELS])
    mixes = learn_mixes(training, sample, best, folds[cases.searchsorted(sample.cases)])
    all_mixes = mixes.reshape(-1, training.n_channels)
    n_of_folds = 0
    if mixes.size:
        del sample  # It may take half the memory limit.
        n_of_folds = FOLDS * sampler.add_mixed(len(mixes[0]))
        sample = training.sample(cases, all_mixes)
    arrays = sampler.finish(sample.batch, run)
    blocks = Blocks(training.settings.normalize_windows, False, *arrays, all_mixes)

    job.progress.stage("counting words", len(cases))
    encoder = Encoder("auto", sample.scaling, blocks, blocks.native.keys())
    if len(sample.cases) == len(cases):
        features = DenseFeatures(*sample.batch.dense_features(blocks.native, run))
    else:
        del sample
        features, statistics = _count_in_chunks(training, encoder, cases)
    threshold = training.settings.chi2_threshold
    words = _core.Candidates(
        blocks.native, features, statistics, target.native(), folds, threshold, run
    )
    if n_of_folds:
        blocks = blocks.first(len(blocks.table) - n_of_folds, mixes[0])
    return Candidates(training, cases, target, folds, encoder, blocks, features, statistics, words)
