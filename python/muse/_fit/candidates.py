"""The default preset's candidate words: counted on cases that fit in memory, and weighed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._fit.mixes import MAX_CHANNELS, learn_mixes
from muse._fit.regression import ScaledFeatures
from muse._fit.sampling import BlockSampler, Outlines
from muse._fit.training import Sample, Training
from muse._fitted.encoder import FAMILY, SPACE, BlockKind, Blocks, Encoder, all_keys
from muse._fitted.novelty import channel_statistics
from muse._parallel.features import DenseFeatures
from muse._utils.job import plain_run

FOLDS = 3
#: The kinds' shares of the variance when their skills are equal, in the order of `BlockKind`.
PRIOR = np.array([3, 1, 1, 3, 1.15, 0.55, 1, 0.5])
#: A model keeps the blocks that carry this much of the variance, and their words that carry this
#: much of the rest. A regressor needs nearly all the words of the blocks that it keeps.
_COVERAGES, _NUMERIC_COVERAGES = (0.92, 0.72), (0.86, 0.98)
#: A block's having no window is evidence only if that was so in this share of the training cases.
_OFTEN_EMPTY = 0.05
#: Stands for the trial of a block that reads no mix, and so serves every trial.
_SHARED = -1


class WordStatistics(NamedTuple):
    """What selects and scales words. Each array has one float32 for each word's feature."""

    means: np.ndarray
    variances: np.ndarray
    #: The variance of the class means.
    between: np.ndarray
    #: Chi-squared on presence, summed over classes. Zero unless there is a `chi2_threshold`.
    chi2: np.ndarray
    #: The share of the variance that lies between classes if the labels mean nothing.
    chance: float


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
    #: For each block, the trial that learned its mixes, or `_SHARED`.
    trials: np.ndarray
    #: The outlines of the first blocks, which are neither mixed nor spectra.
    outlines: Outlines
    features: DenseFeatures
    #: The words' statistics in each trial.
    statistics: list[WordStatistics]
    #: For each word, whether its block has a window in nearly every case.
    is_rarely_empty: np.ndarray
    channel_statistics: np.ndarray

    def testable_folds(self, cases: np.ndarray | slice) -> list[int]:
        """Return the folds that have weight among these cases, and leave some to learn from."""
        folds = set(self.folds[cases][self.target.weights[cases] > 0].tolist())
        return sorted(folds - {-1}) if len(folds) > 1 else []

    def scales(
        self, shares: np.ndarray, coverages: tuple[float, float] | None = None, trial: int = FOLDS
    ) -> np.ndarray:
        """Return the factor on each word's feature. Zero drops the word.

        Each kind of block gets its share of a total variance of 1. Then only the blocks that carry
        the first coverage of it are kept, and only their words that carry the second of the rest.
        """
        blocks, threshold = self.encoder.blocks, self.training.settings.chi2_threshold
        coverages = coverages or (_NUMERIC_COVERAGES if self.target.is_numeric else _COVERAGES)
        bounds = blocks.word_bounds
        rows = np.column_stack([bounds[:-1], bounds[1:], blocks.kinds, blocks.forms[:, FAMILY]])
        rows = rows[(self.trials == _SHARED) | (self.trials == trial)]
        beside_means = self.statistics[trial][1:]
        return _core.feature_weights(rows, beside_means, threshold, shares, coverages, plain_run())

    def scaled(
        self, scales: np.ndarray, trial: int = FOLDS, cases: np.ndarray | None = None
    ) -> ScaledFeatures:
        """Return the words that have a scale, by default in the trial's training cases."""
        cases = self.folds != trial if cases is None else cases
        kept, statistics = np.flatnonzero(scales > 0), self.statistics[trial]
        return ScaledFeatures(
            self.features.take(cases),
            kept,
            statistics.means[kept],
            scales[kept],
            statistics.variances[kept],
            self.target.take(cases),
            self.channel_statistics[cases],
            self.training.job,
        )

    def encoder_of(self, words: np.ndarray, trial: int = FOLDS) -> Encoder:
        """Return an encoder of some of a trial's words. The last trial's has no fold's blocks."""
        encoder = self.encoder.keep(words)
        return replace(encoder, blocks=self.last_trials_blocks) if trial == FOLDS else encoder


def _live_channels(sample: Sample, statistics: np.ndarray) -> np.ndarray:
    """Return the channels that are neither constant nor missing throughout, or else all."""
    _, scales, steps = sample.scaling.T
    # The core gives differences their channel's scale where it saw none. But it looks at only some
    # steps, so the cases' channel statistics must be alike too.
    by_channel = np.nan_to_num(statistics, nan=1e3).reshape(len(statistics), -1, len(scales))
    is_dead = (scales == steps) & (np.ptp(by_channel, axis=0) < 1e-9).all(axis=0)
    return np.flatnonzero(~is_dead | is_dead.all())


def _joined(drafts: list[Blocks]) -> Blocks:
    """Return the blocks and mixes of all the drafts, with a word space for each block."""
    names = "table", "symbols", "edges", "forms", "mixes"
    arrays = {name: np.vstack([getattr(draft, name) for draft in drafts]) for name in names}
    arrays["table"][:, SPACE] = np.arange(len(arrays["table"]))
    return Blocks(drafts[0].normalize_windows, False, **arrays)


def _mixed_drafts(
    training: Training, sampler: BlockSampler, mixes: list[np.ndarray]
) -> list[Blocks]:
    """Return the same blocks on each trial's mixes, whose channels are numbered consecutively."""
    if not mixes:
        return []
    n_mixes, counts = len(mixes[0]), {BlockKind.MIXED: training.n_blocks // 8}
    channels = training.n_channels + np.arange(n_mixes)
    draft = sampler.words(sampler.outlines(counts, channels, np.ones(n_mixes)))
    shift = np.array([2 * n_mixes, 0], np.uint32)
    return [
        replace(draft, symbols=draft.symbols + i * shift, mixes=weights)
        for i, weights in enumerate(mixes)
    ]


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
        statistics.append(channel_statistics(series, encoder.scaling, job.run))
    return features, np.vstack(statistics)


def draw_candidates(
    training: Training, cases: np.ndarray, outlines: Outlines | None = None
) -> Candidates:
    """Sample blocks, from the `outlines` if there are any, and count their words in the cases."""
    job, sampler = training.job, BlockSampler(training)
    sample, target = training.sample(cases), training.target.take(cases)
    folds = target.folds(FOLDS, training.rng)
    of_channels = channel_statistics(sample.series, sample.scaling, job.run)
    live = _live_channels(sample, of_channels)
    odds = sampler.word_odds(sample, live)
    quarter = training.n_blocks // 4
    plain = training.n_blocks - 2 * quarter
    counts = {BlockKind.PLAIN: plain, BlockKind.TIMED: quarter, BlockKind.SCALED: quarter}
    outlines = outlines or sampler.outlines(counts, live, odds)
    ranked = live[np.argsort(-odds, kind="stable")]
    shared = [sampler.words(outlines), *sampler.spectra(sample, live), *sampler.summaries(ranked)]

    best = np.sort(ranked[:MAX_CHANNELS])
    mixes = learn_mixes(training, sample, best, folds[cases.searchsorted(sample.cases)], FOLDS)
    mixed = _mixed_drafts(training, sampler, mixes)
    last_draft = draft = _joined(shared + mixed[:1])
    if mixed:
        del sample  # It may take half the memory limit.
        draft = _joined(shared + mixed)
        sample = training.sample(cases, draft.mixes)
    blocks = sampler.learn_edges(sample.batch, draft)
    trials = np.full(len(blocks.table), _SHARED)
    is_mixed = blocks.kinds == BlockKind.MIXED
    trials[is_mixed] = np.repeat([FOLDS, *range(FOLDS)], is_mixed.sum() // (FOLDS + 1))

    job.progress.stage("counting words", len(cases))
    encoder = Encoder("auto", sample.scaling, blocks, all_keys(blocks))
    if len(sample.cases) == len(cases):
        features = DenseFeatures(*sample.batch.dense_features(blocks.native(), job.run))
    else:
        del sample
        features, of_channels = _count_in_chunks(training, encoder, cases)

    with_chi2, repeats = training.settings.chi2_threshold > 0, target.counts.astype(np.float32)
    rows = _core.word_statistics(
        features, target.classes, (folds, FOLDS), repeats, with_chi2, job.run
    )
    statistics = [
        WordStatistics(means, variances, between, chi2, target.take(folds != trial).chance)
        for trial, (means, variances, between, chi2) in enumerate(rows.reshape(FOLDS + 1, 4, -1))
    ]
    # The squares of a block's features sum to 1 in each case that has a window for it.
    squares = statistics[FOLDS].variances + statistics[FOLDS].means ** 2
    filled = np.add.reduceat(squares, blocks.word_bounds[:-1])
    # A summary has a window where its channel has a level, or for differences a roughness.
    channels, is_differenced = np.divmod(blocks.first_signals[blocks.is_summary], 2)
    columns = channels + 2 * training.n_channels * is_differenced
    filled[blocks.is_summary] = np.isfinite(of_channels[:, columns]).mean(axis=0)
    return Candidates(
        training,
        cases,
        target,
        folds,
        encoder,
        replace(last_draft, edges=blocks.edges[: len(last_draft.edges)]),
        trials,
        outlines,
        features,
        statistics,
        filled.repeat(blocks.word_counts) > 1 - _OFTEN_EMPTY,
        of_channels,
    )
