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
from muse._data.cases import RaggedSeries
from muse._data.folds import case_folds
from muse._fit.training import NO_MIXES, Sample, Training

#: At most so many channels are mixed, into at most so many mixes.
MAX_CHANNELS, _MAX_MIXES = 96, 4
#: Waveforms are compared as means over so many segments of the case, and give so many candidates.
_SEGMENTS, _WAVEFORMS = 24, 2
#: About this many values are read, in at least this many cases.
_VALUES, _LEAST_CASES = 1 << 19, 192
_SHRINKAGE = 1e-4
#: A mix's correlation with a class, on Fisher's scale, must be this many times the best channel's,
#: and this many standard errors. A channel this well correlated leaves nothing to find.
_ADVANTAGE, _SIGNIFICANCE, _ENOUGH = 2.0, 4.5, 0.6


def _scatter(waveforms: np.ndarray) -> np.ndarray:
    """Return the `(channels, channels)` sums of products of `(n, channels, segments)` values."""
    return np.tensordot(waveforms, waveforms, ([0, 2], [0, 2]))


def _eigenvectors(parts: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Return the generalised eigenvectors of each part as rows, by ascending value."""
    ridge = _SHRINKAGE * np.diag(whole.diagonal()) + 1e-9 * np.eye(len(whole))
    whiten = np.linalg.inv(np.linalg.cholesky(whole + ridge))
    return np.linalg.eigh(whiten @ parts @ whiten.T).eigenvectors.mT @ whiten


class _Moments:
    """Covariances and waveforms of some cases' channels, centred and at unit power in each case."""

    def __init__(
        self, sample: Sample, cases: np.ndarray, channels: np.ndarray, run: _core.Run
    ) -> None:
        picks, size, whole = np.ix_(cases, channels), len(channels), sample.series
        series = RaggedSeries(whole.values, whole.starts[picks], whole.lengths[picks])
        moments = _core.channel_moments(series.arrays, sample.scaling[channels], _SEGMENTS, run)
        moments = moments.reshape(len(cases), size, -1)
        #: `(cases, 1)`: the power that each case had.
        self.powers = np.maximum(moments.trace(axis1=1, axis2=2) / size, 1e-30)[:, None]
        #: `(cases, channels, channels)`, and `(cases, channels, _SEGMENTS)` means.
        self.covariances = moments[..., :size] / self.powers[..., None]
        self.waveforms = moments[..., size:] / np.sqrt(self.powers)[..., None]
        self.target, self._run = sample.target.take(cases), run

    def powers_of(self, mixes: np.ndarray) -> np.ndarray:
        """Return each mix's power in each case, `(cases, mixes)`."""
        return (mixes @ self.covariances * mixes).sum(axis=2).clip(1e-12)

    def candidates(self, train: np.ndarray) -> np.ndarray:
        """Return `(candidates, channels)`: the waveforms' mixes, then two for each class."""
        members = np.eye(self.target.n_classes)[:, self.target.classes] * train
        sizes = members.sum(axis=1, keepdims=True)
        contrasts = members / sizes.clip(1) - train / train.sum()
        means = np.tensordot(contrasts * np.sqrt(sizes), self.waveforms, 1)
        of_waveforms = _eigenvectors(_scatter(means), _scatter(self.waveforms[train]))
        by_class = np.tensordot(members, self.covariances, 1)
        of_powers = _eigenvectors(
            by_class[1:] if len(sizes) == 2 else by_class, by_class.sum(axis=0)
        )
        return np.vstack([of_waveforms[::-1][:_WAVEFORMS], *of_powers[:, [0, -1]]])

    def agreement(
        self, mixes: np.ndarray | None, train: np.ndarray, held: np.ndarray
    ) -> np.ndarray:
        """Return `(signals, classes)`: how well being like a class goes with being of it.

        The signals are the candidate `mixes`, or else the channels. The classes are learned from
        the cases in `train`. Over the number of cases in `held`, the result is a correlation.
        """
        if mixes is None:
            waveforms, powers = self.waveforms, self.covariances.diagonal(0, 1, 2).clip(1e-12)
        else:
            waveforms = mixes[:_WAVEFORMS] @ self.waveforms
            powers = self.powers_of(mixes[_WAVEFORMS:])
        traits = waveforms, np.log(powers)[..., None]
        labels = self.target.native()
        return np.vstack([_core.agreement(x, labels, train, held, self._run) for x in traits])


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
    moments, everything = _Moments(sample, cases, channels, training.job.run), np.ones(n, bool)
    half = case_folds(moments.target.classes, 2, training.rng) == 0
    of_channels = moments.agreement(None, half, ~half) + moments.agreement(None, ~half, half)
    best_channel = float(of_channels.max(initial=0)) / n
    if best_channel > _ENOUGH:
        return NO_MIXES
    needed = np.tanh(max(_ADVANTAGE * np.arctanh(best_channel), _SIGNIFICANCE / np.sqrt(n_held)))
    of_all = moments.candidates(everything)
    # What does not stand out even among the cases that it was learned from needs no folds.
    if moments.agreement(of_all, everything, everything).max() <= needed * n:
        return NO_MIXES
    of_folds = [moments.candidates(folds != fold) for fold in range(FOLDS)]
    agreement = sum(
        moments.agreement(of_folds[fold], folds != fold, folds == fold)
        for fold in np.unique(folds[folds >= 0])
    )
    correlations = np.max(agreement, axis=1) / n_held
    best = np.argsort(-correlations, kind="stable")[:_MAX_MIXES]
    best = best[correlations[best] > needed]
    learned = np.zeros((1 + FOLDS, len(best), training.n_channels), np.float32)
    for weights, mixes in zip(learned, [of_all, *of_folds], strict=True):
        sizes = np.sqrt(np.median(moments.powers_of(mixes[best]) * moments.powers, axis=0))
        weights[:, channels] = np.clip(mixes[best] / (2 * sizes[:, None]), -1e6, 1e6)
    return learned
