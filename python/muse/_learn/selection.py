"""Which words to keep, and how much each block counts."""

from __future__ import annotations

from itertools import product

import numpy as np

from muse._data.features.sums import Statistics
from muse._model.blocks import Blocks, Kind

#: A word that says nothing alone may still help beside others, so it keeps a little weight.
_LEAST_SHARE = 0.02
#: A word is standardised as if it had this much more of its block's mean variance.
_LEAST_VARIANCE = 0.5
#: The kinds' shares of the variance when their skills are equal, in the order of `Kind`.
PRIOR = np.array([3, 1, 1, 3, 1.15, 0.55])
#: Skill is measured on few cases, so every kind gets this much of the best one's.
_LEAST_SKILL = 0.03
_RANKED = 3000
#: A model keeps the blocks that carry this much of the variance, and their words that carry this
#: much of the rest.
BLOCK_COVERAGE, COVERAGE = 0.92, 0.72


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


class Merits:
    """How much each word of the default preset deserves, within its kind.

    Words are nearly standardised within their block, so that rare ones are heard beside common
    ones. A word's squared scale is then its block's relevance times its own between-class share of
    variance. Ordinary blocks are also evened out, so that steady ones are heard beside noisy ones.
    """

    def __init__(
        self, blocks: Blocks, statistics: Statistics, threshold: float, used: np.ndarray
    ) -> None:
        """`threshold` is for chi-squared, and `used` says which blocks may have any."""
        bounds, variances = blocks.word_bounds, statistics.variances
        starts, is_spectrum = bounds[:-1], blocks.kinds >= Kind.PITCH
        widths, totals = np.diff(bounds), np.add.reduceat(variances, starts) + 1e-9
        evening = np.where(is_spectrum, 1, totals**-0.75)
        relevance = np.maximum(statistics.relevance(bounds), 0) * evening
        merit = statistics.between + _LEAST_SHARE * variances
        merit /= variances / (totals / widths).astype(np.float32).repeat(widths) + _LEAST_VARIANCE
        # The margin is for rounding: whole numbers often put the statistic right on the threshold.
        passes = statistics.chi2 >= threshold - 1e-3
        # Too few cases, or too strict a threshold, leave nothing to choose by: then use more words.
        for keep, (of_word, factors) in product((passes, 1), [(merit, relevance), (variances, 1)]):
            self._carried, self._factors = keep * of_word, used * factors
            self._of_block = self._factors * np.add.reduceat(self._carried, starts).astype(float)
            if self._of_block.any():
                break
        self._blocks, self._widths, self._variances = blocks, widths, variances
        self._of_kind = np.bincount(blocks.kinds, self._of_block, len(Kind))

    @property
    def present(self) -> np.ndarray:
        """Which kinds have any words."""
        return self._of_kind > 0

    def scales(self, shares: np.ndarray, coverage: float, block_coverage: float = 1) -> np.ndarray:
        """The factor on each feature; zero drops it.

        Each kind gets its share of a total variance of 1. Then only the blocks that carry
        `block_coverage` of it are kept, and only their words that carry `coverage` of the rest.
        """
        shares = shares * self.present if shares @ self.present else self.present
        per_unit = shares / max(shares.sum(), 1e-30) / np.where(self.present, self._of_kind, 1)
        factors = per_unit[self._blocks.kinds]
        factors *= _strongest(factors * self._of_block, block_coverage)
        carried = self._carried * (factors * self._factors).astype(np.float32).repeat(self._widths)
        carried *= _strongest(carried, coverage)
        return np.sqrt(carried / np.maximum(self._variances, 1e-30))


def _strongest(amounts: np.ndarray, coverage: float) -> np.ndarray:
    """Which of the amounts are among the largest that together make about `coverage` of the sum."""
    if coverage == 1:
        return amounts > 0
    # An odd stride meets every letter, and a few thousand amounts tell how the small ones lie.
    stride = len(amounts) // _RANKED | 1
    ranked = np.sort(amounts[::stride])
    n_dropped = np.searchsorted(np.cumsum(ranked), (1 - coverage) * amounts.sum() / stride)
    return amounts >= ranked[min(n_dropped, len(ranked) - 1)]


def budget(skills: np.ndarray) -> np.ndarray:
    """Each kind's share of the variance, from its skill on held-out cases."""
    skills = np.maximum(skills, 0)
    return PRIOR * (skills + _LEAST_SKILL * skills.max() + 1e-12)
