"""Regressions in the space of the cases-by-cases Gram matrix, for up to about 1,500 cases."""

from __future__ import annotations

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._learn.solvers.regression import (
    SMOOTHING,
    curvature,
    of_own_fold,
    one_vs_rest_costs,
    one_vs_rest_loss,
    without_each_fold,
)
from muse._run.job import Job

MAX_CASES = 1500


class Multinomial:
    """The smoothed multinomial regression, as a combination of the training cases."""

    def __init__(self, gram: np.ndarray, train: np.ndarray, target: Target, job: Job) -> None:
        """`gram` has the float32 inner products of some cases, and `target` is that of `train`."""
        self._native = _core.Multinomial(
            gram, train, target, SMOOTHING, curvature(target.n_classes)
        )
        self._run = job.run

    def solve(self, C: float, tolerance: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and an intercept: a case scores `products @ coefficients + intercept`.

        It stops when a step promises less than `tolerance` of the value. Without one, it is the
        ridge regression that the steps start from.
        """
        x = self._native.solve(C, tolerance, self._run)
        return x[:-1], x[-1]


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
