"""Which words to keep, and how much each block counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._data.features.sums import Statistics
from muse._model.blocks import Blocks
from muse._run.job import plain_run

#: The kinds' shares of the variance when their skills are equal, in the order of `Kind`.
PRIOR = np.array([3, 1, 1, 3, 1.15, 0.55])
#: Skill is measured on few cases, so every kind gets this much of the best one's.
_LEAST_SKILL = 0.03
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


@dataclass(frozen=True)
class Merits:
    """How much each word of the default preset deserves. rust/learn/merits.rs has the rule."""

    blocks: Blocks
    statistics: Statistics
    #: For chi-squared.
    threshold: float
    #: Which blocks may have any.
    used: np.ndarray

    def scales(self, shares: np.ndarray, coverage: float, block_coverage: float = 1) -> np.ndarray:
        """The factor on each feature; zero drops it.

        Each kind gets its share of a total variance of 1. Then only the blocks that carry
        `block_coverage` of it are kept, and only their words that carry `coverage` of the rest.
        """
        return _core.word_scales(self, shares, (block_coverage, coverage), plain_run())


def budget(skills: np.ndarray) -> np.ndarray:
    """Each kind's share of the variance, from its skill on held-out cases."""
    skills = np.maximum(skills, 0)
    return PRIOR * (skills + _LEAST_SKILL * skills.max() + 1e-12)
