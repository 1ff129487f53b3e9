"""Rounding a table to a few values, which an export then stores as short codes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from muse._data.features.sums import Statistics
from muse._model.flash import BITS, DIRECTION_BITS, MARK_BITS, score_columns
from muse._model.gauge import Gauge

_ROUNDS = 20


def rounded(table: np.ndarray, weights: np.ndarray | float, n_levels: int) -> np.ndarray:
    """float32: the table with at most `n_levels` values, at a small weighted squared error.

    This is Lloyd's method, from levels that lie as densely as the cube root of the weights do.

    >>> rounded(np.array([0, 1, 10, 13]), np.array([1, 1, 2, 1]), 2).tolist()
    [0.5, 0.5, 11.0, 11.0]
    """
    values, places = np.unique(table, return_inverse=True)
    if len(values) <= n_levels:
        return table.astype(np.float32)
    masses = np.bincount(places.ravel(), np.broadcast_to(weights, table.shape).ravel())
    masses += 1e-9 * masses.mean() or 1
    ranks = np.cumsum(np.cbrt(masses * np.square(np.gradient(values.astype(np.float64)))))
    levels = np.interp((np.arange(n_levels) + 0.5) / n_levels * ranks[-1], ranks, values)
    for _ in range(_ROUNDS):
        nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
        sums, totals = (np.bincount(nearest, own, n_levels) for own in (masses * values, masses))
        np.divide(sums, totals, out=levels, where=totals > 0)
    return levels[nearest[places]].reshape(table.shape).astype(np.float32)


def rounded_scores(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`(rows, classes)` scores that sum to 0, with a weight for each row."""
    columns = rounded(score_columns(table), weights[:, None], 1 << BITS)
    return columns if columns.shape == table.shape else np.hstack([-columns, columns])


def rounded_words(statistics: Statistics, scales: np.ndarray) -> tuple[Statistics, np.ndarray]:
    """With the means and the scales of the chosen words rounded, before anything builds on them."""
    means, scales, kept = statistics.means.copy(), scales.copy(), np.flatnonzero(scales)
    scales[kept] = np.exp(rounded(np.log(scales[kept]), 1, 1 << BITS))
    # A stand-in is a mean or 0, which takes the last code.
    means[kept] = rounded(means[kept], np.square(scales[kept]), (1 << BITS) - 1)
    return replace(statistics, means=means), scales


def rounded_gauge(gauge: Gauge) -> Gauge:
    directions = rounded(gauge.directions, 1, 1 << DIRECTION_BITS)
    centres, axes = np.split(directions, [len(gauge.usual)], axis=1)
    marks, spreads = (
        rounded(own, gauge.spreads**-2, 1 << MARK_BITS).astype(np.float64)
        for own in (gauge.marks, gauge.spreads)
    )
    return replace(gauge, centres=centres, axes=axes, marks=marks, spreads=spreads)
