"""The default preset's candidate words: counted on cases that fit in memory, and weighed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._fit.mixes import MAX_CHANNELS, learn_mixes
from muse._fit.regression import ScaledFeatures
from muse._fit.sampling import BlockSampler, Outlines
from muse._fit.training import Sample, Training
from muse._fitted.encoder import SPACE, BlockKind, Blocks, Encoder, all_keys
from muse._fitted.novelty import channel_statistics
from muse._parallel.features import DenseFeatures, FeatureStatistics
from muse._parallel.source import chunks
from muse._utils.job import plain_run

FOLDS = 3
#: The kinds' shares of the variance when their skills are equal, in the order of `BlockKind`.
PRIOR = np.array([3, 1, 1, 3, 1.15, 0.55])
#: A model keeps the blocks that carry this much of the variance, and their words that carry this
#: much of the rest.
_COVERAGES = 0.92, 0.72
#: A block's having no window is evidence only if that was so in this share of the training cases.
_OFTEN_EMPTY = 0.05
#: Stands for the trial of a block that reads no mix, and so serves every trial.
_SHARED = -1


@dataclass(frozen=True)
class Candidates:
    """Blocks and their words' features, for several trials.

    Trial `t` leaves out fold `t`. The last trial, `FOLDS`, has all the cases and gives the model.
    """

    training: Training
    #: Every word of the last trial's blocks.
    encoder: Encoder
    #: Those blocks, and then each fold's blocks on its own mixes.
    blocks: Blocks
    #: Of the first blocks, which are neither mixed nor spectra.
    outlines: Outlines
    #: For each block, the trial that learned its mixes, or `_SHARED`.
    trials: np.ndarray
    #: Of all words of all blocks.
    features: DenseFeatures
    #: For each word, whether its block has a window in nearly every case.
    is_rarely_empty: np.ndarray
    channel_statistics: np.ndarray
    target: Target
    folds: np.ndarray
    #: Those of the words, for each trial.
    statistics: dict[int, FeatureStatistics]

    def testable_folds(self, cases: np.ndarray | slice) -> list[int]:
        """Return the folds that have weight among these cases, and leave some to learn from."""
        folds = set(self.folds[cases][self.target.weights[cases] > 0].tolist())
        return sorted(folds - {-1}) if len(folds) > 1 else []

    def last_trial(self, statistics: FeatureStatistics | None = None) -> Candidates:
        """Return only the encoder's words, with these statistics of them or else with their own."""
        blocks = self.encoder.blocks
        statistics = statistics or self.statistics[FOLDS].head(self.encoder.n_features)
        trials = self.trials[: len(blocks.table)]
        return replace(self, blocks=blocks, trials=trials, statistics={FOLDS: statistics})

    def scales(
        self,
        shares: np.ndarray,
        coverages: tuple[float, float] = _COVERAGES,
        trial: int = FOLDS,
        filtered: bool = True,
    ) -> np.ndarray:
        """Return the factor on each word's feature. Zero drops the word.

        Each kind of block gets its share of a total variance of 1. Then only the blocks that carry
        the first coverage of it are kept, and only their words that carry the second of the rest.
        Unless `filtered` is off, a word must also pass any `chi2_threshold`.
        """
        threshold = self.training.settings.chi2_threshold if filtered else 0
        used = (self.trials == _SHARED) | (self.trials == trial)
        blocks, words = self.blocks, self.statistics[trial]
        bounds = blocks.word_bounds
        rows = np.column_stack([bounds[:-1], bounds[1:], blocks.kinds, blocks.is_spectrum])
        statistics = words.variances, words.between, words.chi2, words.chance
        return _core.feature_weights(
            rows[used], statistics, threshold, shares, coverages, plain_run()
        )

    def scaled(
        self,
        scales: np.ndarray,
        trial: int = FOLDS,
        cases: np.ndarray | None = None,
        kept: np.ndarray | None = None,
    ) -> ScaledFeatures:
        """Return scaled features: by default of the trial's cases, and the words with a scale."""
        cases = self.folds != trial if cases is None else cases
        kept = np.flatnonzero(scales > 0) if kept is None else kept
        statistics = self.statistics[trial]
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


def _live_channels(sample: Sample) -> np.ndarray:
    """Return the channels that are neither constant nor missing throughout, or else all."""
    series, (centres, scales, steps) = sample.series, sample.scaling.T
    is_dead = scales == steps  # The core gives differences this scale where it saw none.
    for c in np.flatnonzero(is_dead):
        is_present = series.lengths[:, c] > 0
        is_dead[c] = is_present.all() == is_present.any() and all(
            (series.channel(i, c) == centres[c]).all() for i in range(len(is_present))
        )
    return np.flatnonzero(~is_dead | is_dead.all())


def _draft(
    training: Training, sample: Sample, folds: np.ndarray, outlines: Outlines | None
) -> tuple[Blocks, np.ndarray, Outlines]:
    """Return all trials' blocks without their edges, each block's trial, and the outlines."""
    n, sampler, live = training.n_blocks, BlockSampler(training), _live_channels(sample)
    odds, quarter = sampler.word_odds(sample, live), n // 4
    counts = {BlockKind.PLAIN: n - 2 * quarter, BlockKind.TIMED: quarter, BlockKind.SCALED: quarter}
    outlines = outlines or sampler.outlines(counts, live, odds)
    parts = [sampler.words(outlines), *sampler.spectra(sample, live)]
    trials = [_SHARED] * len(parts)

    best = np.sort(live[np.argsort(-odds, kind="stable")[:MAX_CHANNELS]])
    if n >= 8 and (mixes := learn_mixes(training, sample, best, folds, FOLDS)):
        size = len(mixes[0])
        among = training.n_channels + np.arange(size)
        mixed = sampler.words(sampler.outlines({BlockKind.MIXED: n // 8}, among, np.ones(size)))
        for i, trial in enumerate([FOLDS, *range(FOLDS)]):
            symbols = mixed.symbols + np.array([2 * size * i, 0], np.uint32)
            parts.append(replace(mixed, symbols=symbols, mixes=mixes[i]))
            trials.append(trial)

    names = "table", "symbols", "edges", "forms", "mixes"
    arrays = {name: np.vstack([getattr(part, name) for part in parts]) for name in names}
    draft = Blocks(training.settings.normalize_windows, False, **arrays)
    draft.table[:, SPACE] = np.arange(len(draft.table))
    return draft, np.repeat(trials, [len(part.table) for part in parts]), outlines


def _last_trials_blocks(blocks: Blocks, trials: np.ndarray) -> Blocks:
    """Return the blocks and mixes of the last trial, which come before those of the folds."""
    n = np.count_nonzero((trials == _SHARED) | (trials == FOLDS))
    n_symbols = blocks.sizes[:n].sum()
    return replace(
        blocks,
        table=blocks.table[:n],
        symbols=blocks.symbols[:n_symbols],
        edges=blocks.edges[:n_symbols],
        forms=blocks.forms[:n],
        mixes=blocks.mixes[: len(blocks.mixes) // (FOLDS + 1)],
    )


def draw_candidates(
    training: Training, cases: np.ndarray, outlines: Outlines | None = None
) -> Candidates:
    """Sample blocks, from the `outlines` if there are any, and count their words in the cases."""
    job, sample, target = training.job, training.sample(cases), training.target.take(cases)
    folds = target.folds(FOLDS, training.rng)
    draft, trials, outlines = _draft(
        training, sample, folds[cases.searchsorted(sample.cases)], outlines
    )
    batch, loaded, scaling = sample.batch, sample.cases, sample.scaling
    of_channels = channel_statistics(sample.series, scaling, job.run)
    del sample
    n_channels = training.n_channels + len(draft.mixes)
    if len(draft.mixes):
        del batch
        loaded = training.fitting(loaded, n_channels)
        batch = _core.Batch(training.read(loaded).arrays, scaling, draft.mixes, False, job.run)
    blocks = BlockSampler(training).learn_edges(batch, draft)
    job.progress.stage("counting words", len(cases))
    if len(loaded) == len(cases):
        features = DenseFeatures(*batch.dense_features(blocks.native(), job.run))
    else:
        del batch
        features, parts = DenseFeatures.empty(len(cases), blocks.word_bounds[-1]), []
        for chunk in chunks(training.lengths[cases], n_channels, job.limit / 4, 128):
            series = training.source.take(cases[chunk])
            batch = _core.Batch(series.arrays, scaling, draft.mixes, False, job.run)
            part = DenseFeatures(*batch.dense_features(blocks.native(), job.run))
            del batch
            for i in range(len(part.slots)):
                features.case(chunk.start + i)[:] = part.case(i)
            parts.append(channel_statistics(series, scaling, job.run))
            job.progress.advance(len(part.slots))
        of_channels = np.vstack(parts)

    with_chi2 = training.settings.chi2_threshold > 0
    statistics = FeatureStatistics.of(features, target, job.run, folds, FOLDS, with_chi2)
    # The squares of a block's features sum to 1 in each case that has a window for it.
    squares = statistics[FOLDS].variances + statistics[FOLDS].means ** 2
    filled = np.add.reduceat(squares, blocks.word_bounds[:-1]).repeat(blocks.word_counts)
    last = _last_trials_blocks(blocks, trials) if len(blocks.mixes) else blocks
    return Candidates(
        training,
        Encoder("auto", scaling, last, all_keys(last)),
        blocks,
        outlines,
        trials,
        features,
        filled > 1 - _OFTEN_EMPTY,
        of_channels,
        target,
        folds,
        dict(enumerate(statistics)),
    )
