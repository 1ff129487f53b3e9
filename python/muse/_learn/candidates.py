"""The default preset's candidate words, counted on cases that fit in memory."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from muse._data.chunks import chunks
from muse._data.features.dense import Dense
from muse._data.features.sums import Statistics
from muse._data.target import Target
from muse._learn.drawing import probes, recipe
from muse._learn.drawing.mixes import MAX_CHANNELS, learn_mixes
from muse._learn.scaled import Scaled
from muse._learn.selection import Merits
from muse._learn.training import Sample, Training
from muse._model.blocks import Blocks, Kind, all_keys
from muse._model.encoder import Encoder
from muse._model.gauge import marks
from muse._run.job import Job

FOLDS = 3
_SHARED = -1
#: A block's having no window is evidence only if that was so in this share of the training cases.
_OFTEN_EMPTY = 0.05


@dataclass(frozen=True)
class Candidates:
    """Trial `t` leaves out fold `t`. The last trial, `FOLDS`, has all the cases."""

    #: Every word of the last trial's blocks.
    encoder: Encoder
    #: Those blocks, and then each fold's blocks on its own mixes.
    blocks: Blocks
    #: Of the first blocks, which are neither mixed nor spectra.
    outlines: recipe.Outlines
    #: For each block, the trial that learned its mixes, or `_SHARED`.
    owners: np.ndarray
    #: Of all words of all blocks.
    features: Dense
    #: `(cases, marks)`: the sizes of the channels, for the gauge.
    marks: np.ndarray
    target: Target
    folds: np.ndarray
    #: For each trial.
    statistics: list[Statistics]

    @property
    def own_statistics(self) -> Statistics:
        """Of the encoder's words, over all the cases."""
        return self.statistics[FOLDS].head(self.encoder.n_features)

    def is_rarely_empty(self) -> np.ndarray:
        """For each of the encoder's words, whether its block has a window in nearly every case."""
        # The squares of a block's features sum to 1 in each case that has a window for it.
        bounds, own = self.encoder.blocks.word_bounds, self.own_statistics
        filled = np.add.reduceat(own.variances + own.means**2, bounds[:-1])
        return (filled > 1 - _OFTEN_EMPTY).repeat(np.diff(bounds))

    def merits(self, trial: int, threshold: float) -> Merits:
        used = (self.owners == _SHARED) | (self.owners == trial)
        return Merits(self.blocks, self.statistics[trial], threshold, used)

    def scaled(
        self, statistics: Statistics, scales: np.ndarray, job: Job, cases: np.ndarray | None = None
    ) -> Scaled:
        """The words whose scale is not zero."""
        features = self.features if cases is None else self.features.take(cases)
        return Scaled(features, np.flatnonzero(scales > 0), statistics.means, scales, job)


def _draft(
    training: Training, sample: Sample, folds: np.ndarray, outlines: recipe.Outlines | None
) -> tuple[Blocks, np.ndarray, recipe.Outlines]:
    """Blocks without their edges, their owners, and the outlines of the first ones."""
    n, odds = training.n_blocks, probes.word_odds(training, sample)
    counts = {Kind.PLAIN: n - 2 * (n // 4), Kind.TIMED: n // 4, Kind.SCALED: n // 4}
    outlines = outlines or recipe.draw_outlines(training, counts, sample.live, odds)
    length = recipe.word_length(training)
    parts = [
        recipe.word_blocks(training, outlines, length),
        *recipe.draw_spectra(training, sample, probes.pitch_odds(training, sample)),
    ]
    owners = [_SHARED] * len(parts)
    channels = np.sort(sample.live[np.argsort(-odds, kind="stable")[:MAX_CHANNELS]])
    learned = (
        learn_mixes(sample, channels, folds, FOLDS, training.rng, training.job.run)
        if n >= 8
        else []
    )
    if learned:
        size = len(learned[0])
        among = training.n_channels + np.arange(size)
        of_mixes = recipe.draw_outlines(training, {Kind.MIXED: n // 8}, among, np.ones(size))
        mixed = recipe.word_blocks(training, of_mixes, length)
        owners += [FOLDS, *range(FOLDS)]
        for i in range(len(learned)):
            parts.append(replace(mixed, symbols=mixed.symbols + np.array([2 * size * i, 0], "u4")))
    mixes = np.vstack([parts[0].mixes, *learned[-1:], *learned[:-1]])
    return Blocks.join(parts, mixes), np.repeat(owners, [len(p.table) for p in parts]), outlines


def draw_candidates(
    training: Training, cases: np.ndarray, outlines: recipe.Outlines | None = None
) -> Candidates:
    job, sample, target = training.job, training.sample(cases), training.target.take(cases)
    folds = target.folds(FOLDS, training.rng)
    draft, owners, outlines = _draft(
        training, sample, folds[np.searchsorted(cases, sample.cases)], outlines
    )
    reader = Encoder("auto", sample.scaling, draft, np.zeros(0, np.uint64))
    batch, loaded, n_channels = sample.batch, sample.cases, training.n_channels + len(draft.mixes)
    own_marks = marks(sample.series, sample.scaling, job.run)
    del sample
    if len(draft.mixes):
        del batch
        loaded = training.fitting(loaded, n_channels)
        batch = reader.batch(training.take(loaded), job.run)
    blocks = recipe.learn_edges(training, batch, draft)
    job.progress.stage("counting words", len(cases))
    if len(loaded) == len(cases):
        features = Dense(*batch.dense_features(blocks, job.run))
    else:
        del batch
        features = Dense.empty(len(cases), blocks.word_bounds[-1])
        own_marks = np.empty((len(cases), own_marks.shape[1]))
        for chunk in chunks(training.lengths[cases], n_channels, job.limit / 4, 128):
            series = training.source.take(cases[chunk])
            part = Dense(*reader.batch(series, job.run).dense_features(blocks, job.run))
            for i in range(len(part.slots)):
                features.case(chunk.start + i)[:] = part.case(i)
            own_marks[chunk] = marks(series, reader.scaling, job.run)
            job.progress.advance(chunk.stop - chunk.start)
    n_own = int(((owners == _SHARED) | (owners == FOLDS)).sum())
    own = blocks.head(n_own, len(blocks.mixes) // (FOLDS + 1))
    encoder = replace(reader, blocks=own, keys=all_keys(own))
    with_chi2 = training.settings.chi2_threshold > 0
    statistics = Statistics.of(features, target, job.run, folds, FOLDS, with_chi2)
    return Candidates(
        encoder, blocks, outlines, owners, features, own_marks, target, folds, statistics
    )
