"""Weighted sums of channels that show what no channel shows alone.

A candidate is an extreme generalised eigenvector, against the covariance of all cases, of either
one class's covariance (its power differs) or the covariance of the class means (it has a waveform
at a fixed moment). Each fold learns its own, and a candidate is kept only if it tells that fold's
held-out cases apart far better than the best channel does.
"""

from __future__ import annotations

import numpy as np

from muse import _core
from muse._core import FOLDS
from muse._data.folds import case_folds
from muse._fit.training import NO_MIXES, Sample, Training

#: At most so many channels are mixed, into at most so many mixes.
MAX_CHANNELS, _MAX_MIXES = 96, 4
#: About this many values are read, in at least this many cases.
_VALUES, _LEAST_CASES = 1 << 19, 192
_SHRINKAGE = 1e-4
#: A mix's correlation with a class, on Fisher's scale, must be this many times the best channel's,
#: and this many standard errors. A channel this well correlated leaves nothing to find.
_ADVANTAGE, _SIGNIFICANCE, _ENOUGH = 2.0, 4.5, 0.6


def _eigenvectors(parts: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Return the generalised eigenvectors of each part as rows, by ascending value."""
    ridge = _SHRINKAGE * np.diag(whole.diagonal()) + 1e-9 * np.eye(len(whole))
    whiten = np.linalg.inv(np.linalg.cholesky(whole + ridge))
    return np.linalg.eigh(whiten @ parts @ whiten.T).eigenvectors.mT @ whiten


def _candidates(moments: _core.Moments, train: np.ndarray) -> np.ndarray:
    """Return `(candidates, channels)`: the waveforms' mixes, then two for each class."""
    between, whole, by_class = moments.scatters(train)
    of_waveforms = _eigenvectors(between, whole)[::-1][: _core.WAVEFORMS]
    of_powers = _eigenvectors(by_class[1:] if len(by_class) == 2 else by_class, by_class.sum(0))
    return np.vstack([of_waveforms, *of_powers[:, [0, -1]]])


def learn_mixes(
    training: Training, sample: Sample, channels: np.ndarray, folds: np.ndarray
) -> np.ndarray:
    """Return `(trials, mixes, all channels)` weights: of all the cases, then without each fold.

    There are none if no mix of `channels` pays.
    """
    if training.n_blocks < 8:
        return NO_MIXES
    n_values = len(channels) * max(int(sample.series.lengths.max()), len(channels))
    cases = sample.target.sample(max(_VALUES // n_values, _LEAST_CASES), training.rng)
    folds, n = folds[cases], len(cases)
    n_held = np.count_nonzero(folds >= 0)
    if len(channels) < 2 or n_held <= _SIGNIFICANCE**2 or np.ptp(folds) == 0:
        return NO_MIXES
    target, (values, starts, lengths) = sample.target.take(cases), sample.series.arrays
    series, run = (
        (values, starts[cases][:, channels], lengths[cases][:, channels]),
        training.job.run,
    )
    moments = _core.Moments(series, sample.scaling[channels], target.native(), run)
    half = case_folds(target.classes, 2, training.rng) == 0
    # Over the number of held-out cases, an agreement is a correlation with a class.
    of_channels = moments.agreement(None, half, ~half, run) + moments.agreement(
        None, ~half, half, run
    )
    best_channel = float(of_channels.max(initial=0)) / n
    if best_channel > _ENOUGH:
        return NO_MIXES
    needed = np.tanh(max(_ADVANTAGE * np.arctanh(best_channel), _SIGNIFICANCE / np.sqrt(n_held)))
    everything = np.ones(n, bool)
    of_all = _candidates(moments, everything)
    # What does not stand out even among the cases that it was learned from needs no folds.
    if moments.agreement(of_all, everything, everything, run).max() <= needed * n:
        return NO_MIXES
    of_folds = [_candidates(moments, folds != fold) for fold in range(FOLDS)]
    agreement = sum(
        moments.agreement(of_folds[fold], folds != fold, folds == fold, run)
        for fold in np.unique(folds[folds >= 0])
    )
    correlations = np.max(agreement, axis=1) / n_held
    best = np.argsort(-correlations, kind="stable")[:_MAX_MIXES]
    best = best[correlations[best] > needed]
    learned = np.zeros((1 + FOLDS, len(best), training.n_channels), np.float32)
    for weights, mixes in zip(learned, [of_all, *of_folds], strict=True):
        sizes = np.sqrt(np.median(moments.powers(mixes[best]), axis=0))
        weights[:, channels] = np.clip(mixes[best] / (2 * sizes[:, None]), -1e6, 1e6)
    return learned
