"""Regressions in the space of the cases-by-cases Gram matrix, for up to about 1,500 cases."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._learn.regression import (
    curvature,
    minimize,
    multinomial_loss,
    one_vs_rest_loss,
    signs,
    smoothed,
)
from muse._run.job import Job

MAX_CASES = 1500
_SLAB = 1024
#: Scaled features up to this size are kept, not made again.
_KEPT_BYTES = 8e6


class Scaled:
    """The columns of `(features - means) * scales` whose scale is not zero, made slab by slab."""

    def __init__(
        self, features: np.ndarray, means: np.ndarray, scales: np.ndarray, job: Job
    ) -> None:
        self._features, self._job = features, job
        self._slabs: dict[int, np.ndarray] = {}
        self.kept = np.flatnonzero(scales)
        self.means, self.scales = (x[self.kept].astype(np.float32) for x in (means, scales))

    def _map(self, task: Callable[[np.ndarray], np.ndarray]) -> Iterator[np.ndarray]:
        def on_slab(start: int) -> np.ndarray:
            self._job.progress.advance(0)
            parts = (x[start : start + _SLAB] for x in (self.kept, self.means, self.scales))
            slab = self._slabs.get(start)
            slab = _core.scale_columns(self._features, *parts) if slab is None else slab
            if slab.itemsize * len(slab) * len(self.kept) <= _KEPT_BYTES:
                self._slabs[start] = slab
            return task(slab)

        n = len(self._features)
        return self._job.map(on_slab, range(0, len(self.kept), _SLAB), 4 * n * (_SLAB + n))

    def gram(self) -> np.ndarray:
        """The inner products of the cases."""
        gram = np.zeros((len(self._features),) * 2)
        for part in self._map(lambda slab: slab @ slab.T):
            gram += part
        return gram

    def directions(self, mix: np.ndarray) -> np.ndarray:
        """`(kept, n)`: the combinations of cases `mix`, `(cases, n)`, among the features."""
        mix = mix.astype(np.float32)
        return np.vstack([mix[:0], *self._map(lambda slab: slab.T @ mix)])


class Multinomial:
    """The smoothed multinomial regression on the principal components of the training cases.

    `gram` is of centred features. A solution is `(coefficients, intercept)`, and gives the scores
    `products @ coefficients + intercept` to cases with those inner products.
    """

    def __init__(self, gram: np.ndarray, target: Target) -> None:
        self._target = target
        weights = target.weights
        self._centre = weights / weights.sum()
        self._offsets = gram @ self._centre
        centred = gram - self._offsets - self._offsets[:, None] + self._centre @ self._offsets
        root = np.sqrt(weights)[:, None]
        values, vectors = np.linalg.eigh(root * centred * root.T)
        kept = values > 1e-7 * values[-1] + 1e-12
        #: The weighted sum of squares along each component, ascending.
        self.variances = values[kept]
        #: Each component as a combination of the cases.
        self.axes = root * vectors[:, kept] / np.sqrt(self.variances)
        self._components = centred @ self.axes
        logits = np.log(smoothed(target.n_classes))[target.classes]
        self._mean_logits = self._centre @ logits
        self._aligned = self._components.T @ (weights[:, None] * logits)

    def _ridge(self, C: float) -> np.ndarray:
        """The solution if the loss were its quadratic approximation. Nearly free for each C."""
        penalty = 1 / (C * curvature(self._target.n_classes))
        return np.vstack([self._aligned / (self.variances[:, None] + penalty), self._mean_logits])

    def _on_cases(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefficients = self.axes @ x[:-1]
        coefficients -= np.outer(self._centre, coefficients.sum(axis=0))
        return coefficients, x[-1] - self._offsets @ coefficients

    def approximate(self, C: float) -> tuple[np.ndarray, np.ndarray]:
        return self._on_cases(self._ridge(C))

    def solve(self, C: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            loss, slopes = multinomial_loss(self._components @ x[:-1] + x[-1], self._target)
            gradient = np.vstack([self._components.T @ slopes + x[:-1] / C, slopes.sum(axis=0)])
            return loss + float(np.vdot(x[:-1], x[:-1])) / (2 * C), gradient

        h = curvature(self._target.n_classes)
        diagonal = np.append(h * self.variances + 1 / C, h * self._target.weights.sum())[:, None]
        return self._on_cases(
            minimize(objective, self._ridge(C), lambda g: g / diagonal, tolerance)
        )


class OneVsRest:
    """The paper's regressions, from the Gram matrix of raw counts.

    The intercept is the weight of one more, constant feature, as in liblinear. The counts are
    centred and the constant is as large as a typical case, so its penalty is slight.
    """

    def __init__(self, gram: np.ndarray, target: Target, C: float) -> None:
        self._target, self._C = target, C
        self._offsets = gram.mean(axis=0)
        self._kernel = gram - self._offsets - self._offsets[:, None] + self._offsets.mean()
        self._constant = max(float(self._kernel.trace()) / len(gram), 1.0)
        self._kernel += self._constant
        self._costs = np.ascontiguousarray(C * signs(target).T * target.weights)

    def held_out_scores(self, folds: np.ndarray, job: Job) -> np.ndarray:
        """`(cases, problems)`: each case's scores from the regressions that left out its fold."""
        used = folds != np.arange(folds.max() + 1)[:, None, None]
        costs = (self._costs * used).reshape(-1, len(folds))
        solved = _core.solve_dual(self._kernel, costs, 0.1, 200, job.run)
        scores = (solved @ self._kernel).reshape(len(used), -1, len(folds))
        return scores[folds, :, np.arange(len(folds))]

    def solve(self, job: Job) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients on the uncentred cases, `(cases, problems)`, and intercepts."""
        solved = _core.solve_dual(self._kernel, self._costs, 1e-3, 1000, job.run).T
        coefficients = self._polish(solved, job)
        intercept = self._constant * coefficients.sum(axis=0)
        coefficients -= coefficients.mean(axis=0)
        return coefficients, intercept - self._offsets @ coefficients

    def _polish(self, a: np.ndarray, job: Job) -> np.ndarray:
        """Newton steps, for where coordinate descent crawls: like cases with unlike labels."""

        def evaluate(a: np.ndarray) -> tuple[float, np.ndarray]:
            scores = self._kernel @ a
            loss, slopes = one_vs_rest_loss(scores, self._target)
            return self._C * loss + float(np.vdot(a, scores)) / 2, self._C * slopes

        costs = np.maximum(np.abs(self._costs.T), 1e-300)
        value, slopes = evaluate(a)
        for _ in range(100):
            residual = a + slopes
            allowed = 1e-2 * np.abs(slopes) + 1e-8 * np.abs(a).max(axis=0)
            unsettled = (np.abs(residual) > allowed).any(axis=0)
            step = np.zeros_like(a)
            for k in np.flatnonzero(unsettled):
                job.progress.advance(0)
                bend = np.abs(slopes[:, k]) * (1 - np.abs(slopes[:, k]) / costs[:, k])
                hessian = np.eye(len(a)) + bend[:, None] * self._kernel
                step[:, k] = -np.linalg.solve(hessian, residual[:, k])
            for size in 0.5 ** np.arange(30 * unsettled.any()):
                new_value, new_slopes = evaluate(a + size * step)
                if new_value < value:
                    a, value, slopes = a + size * step, new_value, new_slopes
                    break
            else:
                break
        return a
