"""Which words to keep, and how much each block counts."""

from __future__ import annotations

import numpy as np

from muse._data.sums import Sums

#: A word that says nothing alone may still help beside others, so it keeps a little weight.
_LEAST_SHARE = 0.02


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
