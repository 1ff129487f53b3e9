"""Per-class sums of features, and the statistics that follow from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._data.features.dense import Dense
from muse._data.target import Target


@dataclass(frozen=True)
class Statistics:
    """One float32 for each feature, over some of the cases."""

    means: np.ndarray
    variances: np.ndarray
    #: The variance of the class means.
    between: np.ndarray
    #: Chi-squared on presence, summed over classes. Zero unless it was asked for.
    chi2: np.ndarray
    #: The share of the variance that lies between classes if the labels mean nothing.
    chance: float

    @classmethod
    def of(
        cls,
        features: Dense,
        target: Target,
        run: _core.Run,
        folds: np.ndarray | None = None,
        n_folds: int = 0,
        with_chi2: bool = False,
    ) -> list[Statistics]:
        """Without each fold in turn, and then of all the cases."""
        folds = np.full(len(features.slots), -1) if folds is None else folds
        counts = target.counts.astype(np.float32)
        found = _core.word_statistics(
            features, target.classes, (folds, n_folds), counts, with_chi2, run
        )
        trials = found.reshape(n_folds + 1, 4, -1)
        return [
            cls(means, variances, between, chi2, target.take(folds != fold).chance)
            for fold, (means, variances, between, chi2) in enumerate(trials)
        ]

    def head(self, n: int) -> Statistics:
        """Those of the first `n` features."""
        return Statistics(
            self.means[:n], self.variances[:n], self.between[:n], self.chi2[:n], self.chance
        )

    def spread(self, features: np.ndarray, n: int) -> Statistics:
        """As those of `features` among `n`. The others never occur."""
        wide = np.zeros((4, n), np.float32)
        wide[:, features] = self.means, self.variances, self.between, self.chi2
        return Statistics(wide[0], wide[1], wide[2], wide[3], self.chance)

    def relevance(self, bounds: np.ndarray) -> np.ndarray:
        """Each block's between-class share of variance, less the share expected by chance."""
        between, total = (np.add.reduceat(x, bounds[:-1]) for x in (self.between, self.variances))
        return np.where(total > 0, between / np.maximum(total, 1e-30) - self.chance, 0)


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

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each feature's mean and variance."""
        n = self.sizes.sum()
        means, mean_squares = self.totals.sum(axis=0) / n, self.squares / n
        variances = mean_squares - means**2
        variances *= variances > 1e-5 * mean_squares  # The rest of a constant is rounding error.
        return means, variances

    def statistics(self, chance: float) -> Statistics:
        n, per_case = self.sizes.sum(), 1 / np.where(self.sizes > 0, self.sizes, np.inf)
        means, variances = self.moments()
        between = np.clip(per_case @ np.square(self.totals) / n - means**2, 0, variances)
        holders = self.presence.sum(axis=0)
        chi2 = per_case @ np.square(self.presence) * n / np.maximum(holders, 1e-9) - holders
        found = np.array([means, variances, between, np.maximum(chi2, 0)], np.float32)
        return Statistics(found[0], found[1], found[2], found[3], chance)
