"""The default preset's regression on many cases: sums over chunks, here or on a cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from muse._data.features.store import Part, Store
from muse._learn.solvers.regression import HISTORY, History, minimize, multinomial_loss
from muse._run.job import Job

#: Passes that the progress bar expects. The solver takes as many as it needs.
_USUAL_PASSES = 15


def _held_scores(part: Part, weights: np.ndarray, intercept: np.ndarray) -> list[np.ndarray]:
    return [part.dense.times(weights)[part.held] + intercept]


@dataclass(frozen=True)
class _Slope:
    loss: float
    of_weights: np.ndarray
    of_intercept: np.ndarray

    def __add__(self, other: _Slope) -> _Slope:
        return _Slope(
            self.loss + other.loss,
            self.of_weights + other.of_weights,
            self.of_intercept + other.of_intercept,
        )


def _slope(part: Part, weights: np.ndarray, intercept: np.ndarray, with_held: bool) -> _Slope:
    scores, used = part.dense.times(weights) + intercept, ~part.held | with_held
    slopes = np.zeros_like(scores)
    value, slopes[used] = multinomial_loss(scores[used], part.target.take(used))
    return _Slope(value, part.dense.totals(slopes), slopes.sum(axis=0))


@dataclass(frozen=True)
class Problem:
    """A regression on `(features - means) * scales`. Solutions have the intercept as last row."""

    store: Store
    means: np.ndarray
    scales: np.ndarray
    C: float
    precondition: Callable[[np.ndarray], np.ndarray]
    job: Job
    #: What one solution learned of the curvature serves the next.
    history: History = field(default_factory=lambda: deque(maxlen=HISTORY))

    def _raw(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = x[:-1] * self.scales[:, None]
        return weights.astype(np.float32), x[-1] - self.means.astype(np.float64) @ weights

    def held_scores(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate(self.store.total(_held_scores, *self._raw(x)))

    def solve(
        self, start: np.ndarray, enough: Callable[[float], float], with_held: bool
    ) -> np.ndarray:
        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            slope = self.store.total(_slope, *self._raw(x), with_held)
            self.job.progress.advance()
            centred = slope.of_weights - np.outer(self.means, slope.of_intercept)
            gradient = np.vstack(
                [centred * self.scales[:, None] + x[:-1] / self.C, slope.of_intercept]
            )
            penalty = np.square(x[:-1]).sum(dtype=np.float64) / (2 * self.C)
            return slope.loss + float(penalty), gradient.astype(np.float32)

        self.job.progress.stage("solving", _USUAL_PASSES)
        return minimize(
            objective, start.astype(np.float32), self.precondition, enough, self.history
        )
