"""Regressions in the space of the cases-by-cases Gram matrix, for up to about 1,500 cases."""

from __future__ import annotations

from functools import partial

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._learn.solvers.regression import (
    MAX_STEPS,
    curvature,
    multinomial_loss,
    of_own_fold,
    one_vs_rest_costs,
    one_vs_rest_loss,
    smoothed,
    without_each_fold,
)
from muse._run.job import Job

MAX_CASES = 1500
#: The ridge is at least this share of the trace, which a factorisation in float32 can bear.
_LEAST_RIDGE = 1e-5


def _inverse_factor(matrix: np.ndarray, least: float, run: _core.Run) -> np.ndarray:
    """The inverse of the Cholesky factor. NumPy has no triangular solver, so halves recurse."""
    half = len(matrix) // 2
    if half < 24:
        return _core.inverse_factor(matrix, least, run)
    inverse = np.zeros_like(matrix)
    first = inverse[:half, :half] = _inverse_factor(matrix[:half, :half], least, run)
    lower = matrix[half:, :half] @ first.T
    second = inverse[half:, half:] = _inverse_factor(
        matrix[half:, half:] - lower @ lower.T, least, run
    )
    inverse[half:, :half] = -(second @ lower) @ first
    return inverse


class Multinomial:
    """The smoothed multinomial regression, as a combination of the training cases.

    A solution is `(coefficients, intercept)`, and gives the scores
    `products @ coefficients + intercept` to cases with those inner products.
    """

    def __init__(self, gram: np.ndarray, target: Target) -> None:
        """The products with `gram` are in its own precision, and it is overwritten."""
        self._target, self._kernel = target, gram
        self._centre = target.weights / target.weights.sum()
        self._offsets = gram @ self._centre.astype(gram.dtype)
        gram -= self._offsets
        gram -= (self._offsets - float(self._centre @ self._offsets))[:, None]
        # If the loss were its quadratic approximation, this would be a ridge regression.
        self._bends = curvature(target.n_classes) * target.weights[:, None]
        self._root = np.sqrt(self._bends)
        logits = np.log(smoothed(target.n_classes))[target.classes]
        self._mean_logits = self._centre @ logits
        self._logits = logits - self._mean_logits
        self._factors: dict[float, np.ndarray] = {}

    def _ridge(self, C: float, x: np.ndarray) -> np.ndarray:
        if C not in self._factors:
            root = self._root.astype(np.float32)
            system = np.multiply(self._kernel, root, dtype=np.float32)
            system *= root.T
            ridge = max(1 / C, _LEAST_RIDGE * float(system.trace()), 1e-12)
            system.flat[:: len(system) + 1] += ridge
            self._factors[C] = _inverse_factor(system, ridge / 2, Job().run)
        factor = self._factors[C]
        return self._root * (factor.T @ (factor @ x.astype(np.float32)))

    def _on_cases(self, a: np.ndarray, intercept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefficients = a - np.outer(self._centre, a.sum(axis=0))
        return coefficients, intercept - self._offsets @ coefficients

    def approximate(self, C: float) -> tuple[np.ndarray, np.ndarray]:
        return self._on_cases(self._ridge(C, self._root * self._logits), self._mean_logits)

    def solve(self, C: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Conjugate gradients, preconditioned by the ridge regression and started from it.

        It stops when a step promises less than `tolerance` of the value.
        """
        root, kernel, ridge = self._root, self._kernel, partial(self._ridge, C)

        def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
            loss, slopes = multinomial_loss(x[n:-1] + x[-1], self._target)
            return loss + float(np.vdot(x[:n], x[n:-1])) / (2 * C), slopes

        def point(a: np.ndarray, intercept: np.ndarray) -> np.ndarray:
            return np.vstack([a, kernel @ a.astype(kernel.dtype), intercept])

        n, per_root = len(root), 1 / np.where(root > 0, root, np.inf)
        x = point(ridge(root * self._logits), self._mean_logits)
        value, slopes = evaluate(x)
        direction, downhill, promise, size = 0 * x, 0 * x, np.inf, 1.0
        for _ in range(MAX_STEPS):
            residual, total = slopes + x[:n] / C, slopes.sum(axis=0)
            gradient = np.vstack([residual, total])
            before = -float(np.vdot(gradient, downhill[n:]))
            downhill = -point(ridge(per_root * residual), total / self._bends.sum())
            last, promise = promise, -float(np.vdot(gradient, downhill[n:]))
            if promise <= tolerance * value + 1e-12:
                break
            direction = downhill + max((promise - before) / last, 0) * direction
            if np.vdot(gradient, direction[n:]) >= 0:
                direction = downhill
            slope = float(np.vdot(gradient, direction[n:]))
            # One trial step gives a parabola, whose lowest point is tried until it is lower.
            for attempt in range(30):
                new_value, new_slopes = evaluate(x + size * direction)
                bend = max(new_value - value - size * slope, -size * slope / 8)
                best = max(-slope * size * size / (2 * bend), size / 10)
                if new_value < value and (attempt or 0.8 < best / size < 1.25):
                    break
                size = best
            else:
                break  # What is left is rounding error.
            x, value, slopes = x + size * direction, new_value, new_slopes
        return self._on_cases(x[:n], x[-1])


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
        self._costs = one_vs_rest_costs(target, C)

    def held_out_scores(self, folds: np.ndarray, job: Job) -> np.ndarray:
        """`(cases, problems)`: each case's scores from the regressions that left out its fold."""
        costs = without_each_fold(self._costs, folds)
        solved = _core.solve_dual(self._kernel, costs, 0.1, 200, job.run)
        return of_own_fold((solved @ self._kernel).T, folds)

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
