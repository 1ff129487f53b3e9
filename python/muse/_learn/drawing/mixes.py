"""Weighted sums of channels that show what no channel shows alone.

A candidate is an extreme generalised eigenvector, against the covariance of all cases, of either
one class's covariance (its power differs) or the covariance of the class means (it has a waveform
at a fixed moment). Each fold learns its own, and a candidate is kept only if it tells that fold's
held-out cases apart far better than the best channel does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._data.series import Series
from muse._data.target import Target
from muse._learn.training import Sample

MAX_CHANNELS = 96
_MAX_MIXES = 4
#: Waveforms are compared as means over this many stretches of the case.
_STRETCHES = 24
_WAVEFORMS = 2
#: About this many values are read, in at least this many cases.
_VALUES, _LEAST_CASES = 1 << 19, 192
_SHRINKAGE = 1e-4
#: A mix's correlation with a class, on Fisher's scale, must be this many times the best channel's,
#: and this many standard errors. A channel this well correlated leaves nothing to find.
_ADVANTAGE, _SIGNIFICANCE, _ENOUGH = 2.0, 4.5, 0.6


@dataclass(frozen=True)
class _Cases:
    """Scaled channels less each case's mean, and divided so that each case has unit power."""

    #: `(cases, channels, channels)`.
    covariances: np.ndarray
    #: `(cases, channels, _STRETCHES)` means.
    stretches: np.ndarray
    #: `(cases,)`: the power that each case had.
    powers: np.ndarray
    target: Target
    run: _core.Run

    def powers_of(self, mixes: np.ndarray) -> np.ndarray:
        """`(cases, mixes)`."""
        pairs = (mixes[:, :, None] * mixes[:, None, :]).reshape(len(mixes), -1)
        return np.maximum(self.covariances.reshape(len(self.powers), -1) @ pairs.T, 1e-12)

    def agreement(
        self, waveforms: np.ndarray, powers: np.ndarray, train: np.ndarray, held: np.ndarray
    ) -> np.ndarray:
        """`(signals, classes)`: how well being like a class goes with being of it, among `held`.

        Over the number of held-out cases, this is a correlation.
        """
        traits = waveforms, np.log(powers)[..., None]
        return np.vstack([_core.agreement(x, self.target, train, held, self.run) for x in traits])


def _read(sample: Sample, chosen: np.ndarray, channels: np.ndarray, run: _core.Run) -> _Cases:
    picks, size = np.ix_(chosen, channels), len(channels)
    series = Series(sample.series.values, sample.series.starts[picks], sample.series.lengths[picks])
    found = _core.channel_moments(series, sample.scaling[channels], _STRETCHES, run)
    found = found.reshape(len(chosen), size, -1)
    powers = np.maximum(np.trace(found, axis1=1, axis2=2) / size, 1e-30)
    covariances = found[..., :size] / powers[:, None, None]
    stretches = found[..., size:] / np.sqrt(powers)[:, None, None]
    return _Cases(covariances, stretches, powers, sample.target.take(chosen), run)


def _scatter(x: np.ndarray) -> np.ndarray:
    flat = x.swapaxes(0, 1).reshape(x.shape[1], -1)
    return flat @ flat.T


def _axes(parts: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Generalised eigenvectors of each part as rows, by ascending value."""
    ridge = _SHRINKAGE * np.diag(whole.diagonal()) + 1e-9 * np.eye(len(whole))
    whiten = np.linalg.inv(np.linalg.cholesky(whole + ridge))
    return np.linalg.eigh(whiten @ parts @ whiten.T)[1].swapaxes(-1, -2) @ whiten


def _candidates(cases: _Cases, train: np.ndarray) -> np.ndarray:
    """`(candidates, channels)`: the waveforms' mixes, and then two for each class's power."""
    members = np.eye(cases.target.n_classes)[:, cases.target.classes] * train
    sizes = members.sum(axis=1, keepdims=True)
    contrasts = members / np.maximum(sizes, 1) - train / train.sum()
    means = np.tensordot(contrasts * np.sqrt(sizes), cases.stretches, 1)
    waveforms = _axes(_scatter(means), _scatter(cases.stretches[train]))[::-1][:_WAVEFORMS]
    own = np.tensordot(members, cases.covariances, 1)
    powers = _axes(own[1:] if len(own) == 2 else own, own.sum(axis=0))[:, [0, -1]]
    return np.vstack([waveforms, *powers])


def _of_mixes(cases: _Cases, mixes: np.ndarray, train: np.ndarray, held: np.ndarray) -> np.ndarray:
    waveforms = mixes[:_WAVEFORMS] @ cases.stretches
    return cases.agreement(waveforms, cases.powers_of(mixes[_WAVEFORMS:]), train, held)


def _best_channel(cases: _Cases, half: np.ndarray) -> float:
    """The best correlation of any channel, from one half of the cases to the other and back."""
    traits = cases.stretches, np.maximum(np.diagonal(cases.covariances, 0, 1, 2), 1e-12)
    both = cases.agreement(*traits, half, ~half) + cases.agreement(*traits, ~half, half)
    return max(float(both.max()) / len(half), 0)


def learn_mixes(
    sample: Sample,
    channels: np.ndarray,
    folds: np.ndarray,
    n_folds: int,
    rng: np.random.Generator,
    run: _core.Run,
) -> list[np.ndarray]:
    """`(mixes, all channels)` for each fold and then for all the cases, or nothing if none pay."""
    values = len(channels) * max(int(sample.series.lengths.max()), len(channels))
    chosen = sample.target.sample(max(_VALUES // values, _LEAST_CASES), rng)
    folds, n_held = folds[chosen], int((folds[chosen] >= 0).sum())
    if len(channels) < 2 or n_held <= _SIGNIFICANCE**2 or np.ptp(folds) == 0:
        return []
    cases, everything = _read(sample, chosen, channels, run), np.ones(len(chosen), bool)
    alone = _best_channel(cases, cases.target.deal(2, rng) == 0)
    if alone > _ENOUGH:
        return []
    needed = np.tanh(max(_ADVANTAGE * np.arctanh(alone), _SIGNIFICANCE / np.sqrt(n_held)))
    of_all = _candidates(cases, everything)
    # What does not stand out even among the cases that it was learned from needs no folds.
    if _of_mixes(cases, of_all, everything, everything).max() <= needed * len(chosen):
        return []
    of_folds = [_candidates(cases, folds != fold) for fold in range(n_folds)]
    tried = [
        _of_mixes(cases, of_folds[f], folds != f, folds == f) for f in np.unique(folds[folds >= 0])
    ]
    merits = np.sum(tried, axis=0).max(axis=1) / n_held
    best = np.argsort(-merits, kind="stable")[:_MAX_MIXES]
    best = best[merits[best] > needed]
    learned = []
    for mixes in [*of_folds, of_all] if len(best) else []:
        size = np.sqrt(np.median(cases.powers_of(mixes[best]) * cases.powers[:, None], axis=0))
        learned.append(np.zeros((len(best), len(sample.scaling)), np.float32))
        learned[-1][:, channels] = np.clip(mixes[best] / (2 * size[:, None]), -1e6, 1e6)
    return learned
