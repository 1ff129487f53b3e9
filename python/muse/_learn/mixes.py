"""Weighted sums of channels that show what no channel shows alone.

A candidate is an extreme generalised eigenvector, against the covariance of all cases, of either
one class's covariance (its power differs) or the covariance of the class means (it has a waveform
at a fixed moment). Each fold learns its own, and a candidate is kept only if it tells that fold's
held-out cases apart far better than the best channel does.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from muse._data.series import Series
from muse._learn.training import Sample

MAX_CHANNELS = 96
_MAX_MIXES = 4
#: Waveforms are compared as means over this many stretches of the case.
_STRETCHES = 24
_WAVEFORMS = 2
#: About this many values are read, in at least this many cases.
_VALUES, _LEAST_CASES = 1 << 18, 192
_MAX_VALUES = 1 << 21
_SHRINKAGE = 1e-4
#: A mix must explain this many times the best channel's share of variance, and stand this many
#: standard errors above chance.
_ADVANTAGE, _SIGNIFICANCE = 2.0, 4.5


@dataclass(frozen=True)
class _Cases:
    """Scaled channels less each case's mean. Cases are zero after their end."""

    #: `(cases, channels, steps)`, and the same over `_STRETCHES`. Each case has unit power.
    steps: np.ndarray
    stretches: np.ndarray
    #: `(cases, classes)`: 1 for the case's class.
    members: np.ndarray
    #: `(cases,)`: what each case was divided by.
    sizes: np.ndarray


def _read(series: Series, scaling: np.ndarray, picks: tuple, members: np.ndarray) -> _Cases:
    starts, lengths = series.starts[picks].astype(np.int64), series.lengths[picks].min(axis=1)
    longest = max(min(int(lengths.max()), _MAX_VALUES // starts.size), 1)
    # Cases longer than that are thinned.
    counts = np.minimum(lengths, longest).astype(np.int64)[:, None, None]
    t = np.arange(longest)
    places = np.minimum(t, counts - 1) * lengths[:, None, None] // np.maximum(counts, 1)
    values = series.values.take(starts[..., None] + places, mode="clip")
    values -= values[..., -1:]  # The copies of the last value now add nothing to a sum.
    values /= scaling[picks[1][0], 1, None]
    x = np.clip(values, -1e9, 1e9, out=values).astype(np.float32)
    x -= (x.sum(axis=2, keepdims=True) / np.maximum(counts, 1)).astype(np.float32)
    x *= t < counts
    sizes = np.sqrt(np.einsum("ict,ict->i", x, x) / (np.maximum(counts.ravel(), 1) * x.shape[1]))
    x /= np.maximum(sizes, 1e-20).astype(np.float32)[:, None, None]
    n_stretches = min(_STRETCHES, longest)
    stretches = np.empty((*x.shape[:2], n_stretches), np.float32)
    for count in np.unique(counts):
        own = np.flatnonzero(counts == count)
        pooling = t[:, None] * n_stretches // max(count, 1) == np.arange(n_stretches)
        stretches[own] = x[own] @ (pooling / np.maximum(pooling.sum(axis=0), 1)).astype(np.float32)
    return _Cases(x, stretches, members, sizes)


def _covariance(x: np.ndarray) -> np.ndarray:
    flat = x.swapaxes(0, 1).reshape(x.shape[1], -1)
    return (flat @ flat.T).astype(np.float64)


def _axes(parts: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """`(parts, channels, channels)`: generalised eigenvectors as rows, by ascending value."""
    ridge = _SHRINKAGE * np.diag(whole.diagonal()) + 1e-9 * np.eye(len(whole))
    whiten = np.linalg.inv(np.linalg.cholesky(whole + ridge))
    return np.linalg.eigh(whiten @ parts @ whiten.T)[1].swapaxes(1, 2) @ whiten


def _class_means(x: np.ndarray, members: np.ndarray) -> np.ndarray:
    """`(classes, ...)`, less the mean of all the cases."""
    weights = members / np.maximum(members.sum(axis=0), 1) - 1 / len(members)
    return np.tensordot(weights.T * (members.sum(axis=0) > 0)[:, None], x, 1)


def _candidates(cases: _Cases, train: np.ndarray) -> np.ndarray:
    """`(candidates, channels)`: the waveforms' mixes, and then two for each class's power."""
    members, stretches = cases.members[train], cases.stretches[train]
    means = _class_means(stretches, members) * np.sqrt(members.sum(axis=0))[:, None, None]
    waveforms = _axes(_covariance(means)[None], _covariance(stretches))[0, : -_WAVEFORMS - 1 : -1]
    own = np.array([_covariance(cases.steps[train & (m > 0)]) for m in cases.members.T])
    powers = _axes(own[1:] if len(own) == 2 else own, own.sum(axis=0))[:, [0, -1]]
    return np.vstack([waveforms, *powers]).astype(np.float32)


def _traits(cases: _Cases, mixes: np.ndarray | None, train: np.ndarray) -> np.ndarray:
    """`(cases, 2, signals, classes)`: how like each class the other cases are, in two ways.

    The signals are the mixes, or the channels themselves. The ways are waveform and power.
    """
    steps, stretches = cases.steps[~train], cases.stretches
    learned = cases.steps[train]
    if mixes is not None:
        steps, learned, stretches = mixes @ steps, mixes @ learned, mixes @ stretches
    members = cases.members[train]
    centred = stretches[~train] - stretches[train].mean(axis=0)
    templates = _class_means(stretches[train], members)
    waveform = (centred.swapaxes(0, 1) @ templates.transpose(1, 2, 0)).swapaxes(0, 1)
    held, seen = (np.log(np.einsum("ict,ict->ic", x, x) + 1e-9) for x in (steps, learned))
    power = (held - seen.mean(axis=0))[..., None] * _class_means(seen, members).T
    return np.stack([waveform, power], axis=1)


def _merits(
    cases: _Cases, folds: np.ndarray, mixes_of: Callable[[int], np.ndarray | None]
) -> np.ndarray:
    """Each signal's best correlation between a held-out trait and being of that trait's class."""
    traits, members = [], []
    for fold in np.unique(folds[folds >= 0]):
        own = _traits(cases, mixes_of(fold), folds != fold)
        traits.append(own / (np.sqrt(np.mean(own * own, axis=0)) + 1e-20))
        members.append(cases.members[folds == fold])
    x, y = (np.concatenate(parts) for parts in (traits, members))
    x, y = x - x.mean(axis=0), (y - y.mean(axis=0)) / (y.std(axis=0) + 1e-9)
    correlations = np.einsum("iwsk,ik->wsk", x, y) / (len(y) * x.std(axis=0) + 1e-9)
    return np.maximum(correlations.max(axis=(0, 2)), 0)


def _unit_mixes(cases: _Cases, mixes: np.ndarray, channels: np.ndarray, width: int) -> np.ndarray:
    """Weights on all `width` channels, for signals of about unit size."""
    power = np.square(mixes @ cases.steps).mean(axis=2) * np.square(cases.sizes)[:, None]
    weights = np.zeros((len(mixes), width), np.float32)
    weights[:, channels] = mixes / (2 * np.sqrt(np.median(power, axis=0))[:, None] + 1e-20)
    return np.clip(weights, -1e6, 1e6)


def learn_mixes(
    sample: Sample, channels: np.ndarray, folds: np.ndarray, n_folds: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """`(mixes, all channels)` for each fold and then for all the cases, or nothing if none pay."""
    series, scaling, target = sample.series, sample.scaling, sample.target
    size = max(_VALUES // (len(channels) * max(int(series.lengths.max()), 1)), _LEAST_CASES)
    chosen = target.sample(size, rng)
    folds, n_held = folds[chosen], int((folds[chosen] >= 0).sum())
    if len(channels) < 2 or n_held <= _SIGNIFICANCE**2 or np.ptp(folds) == 0:
        return []
    members = np.eye(target.n_classes, dtype=np.float32)[target.classes[chosen]]
    cases = _read(series, scaling, np.ix_(chosen, channels), members)
    alone = _merits(cases, folds, lambda _: None).max()
    needed = max(np.sqrt(_ADVANTAGE) * alone, _SIGNIFICANCE / np.sqrt(n_held))
    if needed >= 1:
        return []
    candidates = [_candidates(cases, folds != fold) for fold in range(n_folds)]
    merits = _merits(cases, folds, candidates.__getitem__)
    best = np.argsort(-merits, kind="stable")[:_MAX_MIXES]
    best = best[merits[best] > needed]
    if not len(best):
        return []
    candidates.append(_candidates(cases, np.ones(len(folds), bool)))
    return [_unit_mixes(cases, mixes[best], channels, len(scaling)) for mixes in candidates]
