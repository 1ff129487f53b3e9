"""Which words to keep, and how much each block counts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

#: A word that says nothing alone may still help beside others, so it keeps a little weight.
_LEAST_SHARE = 0.02


@dataclass(frozen=True)
class Sums:
    """Per-class sums of features. They add up over chunks of cases."""

    #: `(classes,)` cases.
    sizes: np.ndarray
    #: `(classes, features)` cases that hold the word.
    presence: np.ndarray
    #: `(classes, features)` total of the feature.
    totals: np.ndarray
    #: `(features,)` total of its squares.
    squares: np.ndarray

    def __add__(self, other: Sums) -> Sums:
        return Sums(
            self.sizes + other.sizes,
            np.add(self.presence, other.presence, dtype=np.float64),
            np.add(self.totals, other.totals, dtype=np.float64),
            np.add(self.squares, other.squares, dtype=np.float64),
        )

    @property
    def n_cases(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def means(self) -> np.ndarray:
        return (np.ones(len(self.sizes), self.totals.dtype) @ self.totals) / self.n_cases

    @cached_property
    def variances(self) -> np.ndarray:
        mean_squares = self.squares / self.n_cases
        variances = mean_squares - self.means**2
        # What is left of a constant feature is rounding error.
        return variances * (variances > 1e-5 * mean_squares)

    def _class_squares(self, sums: np.ndarray) -> np.ndarray:
        """The sum over classes of `sums² / size`."""
        return (1 / np.maximum(self.sizes, 1)).astype(sums.dtype) @ np.square(sums)

    @cached_property
    def between(self) -> np.ndarray:
        """The variance of each feature's class means."""
        between = self._class_squares(self.totals) / self.n_cases - self.means**2
        return np.clip(between, 0, self.variances)

    def chi2(self) -> np.ndarray:
        """Chi-squared on presence, summed over classes."""
        holders = self.presence.sum(axis=0)
        squares = self._class_squares(self.presence) * self.n_cases
        return np.maximum(squares / np.maximum(holders, 1) - holders, 0)

    def relevance(self, n_blocks: int) -> np.ndarray:
        """Each block's between-class share of variance, less the share expected by chance."""
        between, total = (
            x.reshape(n_blocks, -1).sum(axis=1) for x in (self.between, self.variances)
        )
        chance = (int(np.count_nonzero(self.sizes)) - 1) / max(self.n_cases - 1, 1)
        return np.where(total > 0, between / np.maximum(total, 1e-30) - chance, 0)


def ordinary_presence(sizes: np.ndarray, threshold: float, holders: np.ndarray) -> np.ndarray:
    """The paper's rule as a table, `(len(holders), classes, 2)`.

    For a word that `holders[i]` cases hold, entry `[i, k]` is the least and most of class `k`'s
    cases for which `(observed - expected)² / expected` stays under the threshold.
    """
    n = int(sizes.sum())
    expected = holders[:, None] * sizes / n
    # The nudge keeps a statistic that equals the threshold on the side that keeps the word.
    reach = np.minimum(np.sqrt(threshold * expected), n + 1) - 1e-9
    table = np.stack([np.floor(expected - reach) + 1, np.ceil(expected + reach) - 1], axis=-1)
    table[:, sizes == 0] = 0
    return table.astype(np.int32)


def feature_scales(sums: Sums, n_blocks: int, threshold: float) -> np.ndarray:
    """The default preset's factor for each feature; zero drops it.

    Its square is the block's relevance times the word's own between-class share of variance.
    Scaled and centred, the cases have a mean squared norm of 1.
    """
    variances = sums.variances
    varies = variances > 0
    # The margin is for rounding: whole numbers often put the statistic right on the threshold.
    keep = varies & (sums.chi2() >= threshold - 1e-3)
    relevance = np.repeat(np.maximum(sums.relevance(n_blocks), 0), len(keep) // n_blocks)
    relevance *= sums.between / np.maximum(variances, 1e-30) + _LEAST_SHARE
    # Too few cases, or too strict a threshold, leave nothing to choose by: then use more words.
    for squared in (keep * relevance, keep, varies * relevance, varies):
        norm = float(squared @ variances)
        if norm > 1e-12:
            return np.sqrt(squared / norm)
    return np.zeros(len(keep))


def strongest(scales: np.ndarray, variances: np.ndarray, share: float) -> np.ndarray:
    """The scales of only those features that together carry `share` of the scaled variance."""
    carried = scales**2 * variances
    ranked = np.sort(carried)
    least = ranked[min(int(np.searchsorted(np.cumsum(ranked), 1 - share)), len(ranked) - 1)]
    return scales * (carried >= least)
