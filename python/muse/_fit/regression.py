"""The default preset's regression: by a Gram matrix, or by passes over many cases.

It minimises `Σ weight · loss + |w|² / (2 C)`, with the target's loss and a free intercept. A
solution is a `(features + 1, scores)` array: weights on the scaled features, then the intercept.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._parallel.features import DenseFeatures, FeatureChunk, FeatureStore
from muse._utils.job import Job
from muse._utils.messages import warn

#: L-BFGS remembers so many steps. It makes at most so many passes, and usually about so many.
HISTORY, _MAX_PASSES, _USUAL_PASSES = 8, 1000, 15
#: The Gram solver stops when a step promises less than this share of the objective.
_TOLERANCE = 1e-2
#: A pass must promise this share of what has been gained over knowing nothing.
_LEAST_GAIN = 1e-3
#: The preconditioner's components are found among so many cases, and are half as many.
_SPANNED = 384


@dataclass(frozen=True)
class ScaledFeatures:
    """Some cases as the points `(features[:, kept] - means) * scales`."""

    features: DenseFeatures
    kept: np.ndarray
    #: float32, one for each kept word. The variances are those before scaling.
    means: np.ndarray
    scales: np.ndarray
    variances: np.ndarray
    target: Target
    #: The cases' channel statistics, for the novelty model.
    statistics: np.ndarray
    job: Job

    @property
    def _arrays(self) -> _core._Scaled:
        return self.features, self.kept, self.means, self.scales

    @cached_property
    def gram(self) -> np.ndarray:
        """The float32 `(cases, cases)` inner products."""
        return _core.scaled_grams(self._arrays, [0, len(self.kept)], self.job.run)

    def solve(self, C: float) -> np.ndarray:
        """Return the regression as a row of coefficients for each case, and then the intercept."""
        return _core.solve_regression(self.gram, self.target.native(), C, _TOLERANCE, self.job.run)

    def directions(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the `(kept, n)` sums of the points with these `(cases, n)` coefficients."""
        return _core.scaled_directions(self._arrays, coefficients.astype(np.float32), self.job.run)


@dataclass(frozen=True)
class _Gradient:
    """The loss of some cases, and its gradient in the weights on the unscaled features."""

    loss: float
    of_weights: np.ndarray
    of_intercept: np.ndarray

    def __add__(self, other: _Gradient) -> _Gradient:
        return _Gradient(
            self.loss + other.loss,
            self.of_weights + other.of_weights,
            self.of_intercept + other.of_intercept,
        )


def _slope(
    chunk: FeatureChunk, weights: np.ndarray, intercept: np.ndarray, with_held: bool
) -> _Gradient:
    """Return a chunk's part of the loss and its gradient, with or without its held-out cases."""
    scores, used = chunk.dense.times(weights) + intercept, ~chunk.held | with_held
    slopes = np.zeros_like(scores)
    loss, slopes[used] = chunk.target.take(used).native().loss(scores[used])
    return _Gradient(loss, chunk.dense.totals(slopes), slopes.sum(axis=0))


def _held_scores(
    chunk: FeatureChunk, weights: np.ndarray, intercept: np.ndarray
) -> list[np.ndarray]:
    """Return the scores of a chunk's held-out cases, in a list so that chunks add up."""
    return [chunk.dense.times(weights)[chunk.held] + intercept]


class ChunkedRegression:
    """The regression on all the cases of a store, by preconditioned L-BFGS.

    SciPy's L-BFGS takes no preconditioner, which here cuts the passes over the cases severalfold.
    """

    def __init__(
        self, store: FeatureStore, sample: ScaledFeatures, target: Target, C: float
    ) -> None:
        """The `sample` has the words of the store. `target` is that of all the cases."""
        self._store, self._sample, self._C = store, sample, C
        #: The latest steps, each with the gradient's change and their product. What one solution
        #: learned of the curvature serves the next.
        self._history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=HISTORY)

        # The sample's main components stand in for the Hessian, and one number for the rest. They
        # lie close to what some of the cases span, and are quicker to find there.
        root = np.sqrt(sample.target.weights / sample.target.weights.sum())[:, None]
        gram = root * sample.gram * root.T
        some = np.linspace(0, len(root), _SPANNED, endpoint=False, dtype=int)
        basis = np.linalg.qr(gram[:, np.unique(some)]).Q
        variances, vectors = np.linalg.eigh(basis.T @ gram @ basis)
        rank = np.count_nonzero(variances > 1e-6 * variances[-1] + 1e-12) // 2
        main = slice(len(variances) - rank, None)
        self._axes = sample.directions(root * (basis @ vectors[:, main]) / np.sqrt(variances[main]))
        self._curvature = float(target.native().curvature() * target.weights.sum())
        bends = self._curvature * variances[main] + 1 / C
        self._floor = float(bends[0]) if rank else 1 / C
        self._corrections = (1 / bends - 1 / self._floor).astype(np.float32)[:, None]

    def _precondition(self, gradient: np.ndarray) -> np.ndarray:
        """Return the gradient times the estimate of the inverse Hessian."""
        result = gradient / self._floor
        result[:-1] += self._axes @ (self._corrections * (self._axes.T @ gradient[:-1]))
        result[-1] = gradient[-1] / self._curvature
        return result

    def _unscaled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a solution's weights and intercept for the features as they are stored."""
        weights = x[:-1] * self._sample.scales[:, None]
        return weights.astype(np.float32), x[-1] - self._sample.means.astype(float) @ weights

    def _objective(self, x: np.ndarray, with_held: bool) -> tuple[float, np.ndarray]:
        """Return the objective and its gradient, from one pass over the cases."""
        sample, total = self._sample, self._store.total(_slope, *self._unscaled(x), with_held)
        sample.job.progress.advance()
        centred = total.of_weights - np.outer(sample.means, total.of_intercept)
        of_weights = centred * sample.scales[:, None] + x[:-1] / self._C
        penalty = float(np.square(x[:-1]).sum(dtype=float)) / (2 * self._C)
        return total.loss + penalty, np.vstack([of_weights, total.of_intercept], dtype=np.float32)

    def _direction(self, gradient: np.ndarray) -> np.ndarray:
        """Return the quasi-Newton step, by the two-loop recursion."""
        direction, shares, scale = -gradient, [], 1.0
        for step, change, product in reversed(self._history):
            shares.append(np.vdot(step, direction) / product)
            direction -= shares[-1] * change
        if self._history:
            _, change, product = self._history[-1]
            scale = product / np.vdot(change, self._precondition(change))
        direction = scale * self._precondition(direction)
        for step, change, product in self._history:
            direction += (shares.pop() - np.vdot(change, direction) / product) * step
        return direction

    def held_scores(self, x: np.ndarray) -> np.ndarray:
        """Return the `(held-out cases, classes)` scores of a solution."""
        return np.concatenate(self._store.total(_held_scores, *self._unscaled(x)))

    def solve(self, start: np.ndarray, target: Target, with_held: bool) -> np.ndarray:
        """Improve a solution, with the held-out cases or without. `target` has the cases used."""
        self._sample.job.progress.stage("solving", _USUAL_PASSES)
        x, blind = start.astype(np.float32), target.native().blind_loss()
        value, gradient = self._objective(x, with_held)
        step = self._direction(gradient)
        for _ in range(_MAX_PASSES):
            slope = np.vdot(gradient, step)
            if -slope <= max(_LEAST_GAIN * (blind - value), 1e-6 * value, 1e-12):
                return x
            new_value, new_gradient = self._objective(x + step, with_held)
            if new_value <= value + 1e-4 * slope:
                change = new_gradient - gradient
                if (product := np.vdot(step, change)) > 0:
                    self._history.append((step, change, product))
                x, value, gradient = x + step, new_value, new_gradient
                step = self._direction(gradient)
            else:
                step /= 4
        warn("the regression did not converge; a smaller C would help")
        return x
