"""Per-class sums of features, and the statistics that follow from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np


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
