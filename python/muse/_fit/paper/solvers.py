"""The paper's one-vs-rest logistic regressions, by coordinate descent on the dual.

Each problem minimises `Σ cost · loss + |w|² / 2`. The intercept is the weight of one more, constant
feature, as in liblinear. The counts are centred and the constant is as large as a typical case, so
its penalty is slight. Each case has a coefficient `a` in each problem, and at the optimum the
weights are `Σ a · (x - mean)`.

Few cases are solved through their Gram matrix. For many, the core sweeps over the cases and gives
each its best `a`. rust/algebra/descent.rs describes how it speeds the sweeps up.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._parallel.features import FeatureChunk, FeatureStore
from muse._utils.job import Job, plain_run
from muse._utils.messages import warn

#: For one case in one problem: its cost, its coefficient and three copies of its score.
BYTES_PER_COEFFICIENT = 40
#: A problem is solved when its duality gap is this share of its objective, or after so many sweeps.
#: Labels settle long before the weights do, so a search stops much sooner.
_EXACTLY, _ROUGHLY = (5e-3, 1000), (0.2, 20)
#: The shares of a Newton step that are tried. The first is for staying put.
_STEP_SIZES = np.append(0, 0.5 ** np.arange(30))
#: Handing a word's weights to another machine takes about as long as sweeping this many counts.
_COUNTS_PER_HANDOVER = 16


def signed_costs(target: Target, C: float) -> np.ndarray:
    """Return `(problems, cases)`: each case's weight in the objective, with its label as the sign.

    A problem tells one class from the rest. Two classes need only one problem.
    """
    classes = [1] if target.n_classes == 2 else np.arange(target.n_classes)
    return np.where(np.equal.outer(classes, target.classes), C, -C) * target.weights


class GramRegression:
    """The regressions of few cases, from the Gram matrix of their raw counts."""

    def __init__(self, gram: np.ndarray, job: Job) -> None:
        self._offsets, self._job = gram.mean(axis=0), job
        self._kernel = gram - self._offsets - self._offsets[:, None] + self._offsets.mean()
        self._constant = max(self._kernel.trace() / len(gram), 1.0)
        self._kernel += self._constant

    def rough_scores(self, costs: np.ndarray) -> np.ndarray:
        """Return `(cases, problems)` scores, also for the cases that have no cost in a problem."""
        return (_core.solve_dual(self._kernel, costs, 0.1, 200, self._job.run) @ self._kernel).T

    def solve(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `(cases, problems)` coefficients on the uncentred cases, and the intercepts."""
        starts = _core.solve_dual(self._kernel, costs, 1e-3, 1000, self._job.run)
        a = np.column_stack(list(map(self._newton, costs, starts)))
        intercept = self._constant * a.sum(axis=0)
        a -= a.mean(axis=0)
        return a, intercept - self._offsets @ a

    def _newton(self, costs: np.ndarray, a: np.ndarray) -> np.ndarray:
        """Finish one problem where coordinate descent crawls: on like cases with unlike labels."""
        kernel, signs, sizes = self._kernel, np.sign(costs), abs(costs)
        for _ in range(100):
            errors = np.exp(-np.logaddexp(0, signs * (kernel @ a)))
            residual = a - costs * errors
            if (abs(residual) <= 1e-2 * sizes * errors + 1e-8 * abs(a).max()).all():
                break
            self._job.progress.advance(0)
            hessian = np.eye(len(a)) + (sizes * errors * (1 - errors))[:, None] * kernel
            tries = a - np.outer(_STEP_SIZES, np.linalg.solve(hessian, residual))
            scores = tries @ kernel
            objectives = np.logaddexp(0, -signs * scores) @ sizes + np.vecdot(tries, scores) / 2
            if not (best := objectives.argmin()):
                break
            a = tries[best]
        return a


class Sweep(NamedTuple):
    """What passes from chunk to chunk. rust/algebra/sweep.rs describes the arrays."""

    costs: np.ndarray
    geometry: np.ndarray
    rates: np.ndarray
    weights: np.ndarray
    coefficients: np.ndarray
    drifts: np.ndarray


def _visit(
    seed: int, chunks: list[FeatureChunk], sweep: Sweep, turn: slice, run: _core.Run
) -> Sweep:
    """Sweep over the chunks' cases in random order, or over this turn's share of them."""
    chunks = sorted(chunks, key=lambda chunk: chunk.first)
    cases = np.concatenate([chunk.first + np.arange(len(chunk.held)) for chunk in chunks])
    order = np.random.default_rng([seed, chunks[0].first]).permutation(cases)
    _core.sweep_cases([(chunk.first, chunk.packed) for chunk in chunks], order[turn], sweep, run)
    return sweep


def _survey(chunk: FeatureChunk, means: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """Return each case's product with the means and with itself, and the number of counts."""
    return [(_core.row_products(chunk.packed, means), len(chunk.entries))]


def _products(chunk: FeatureChunk, strips: np.ndarray) -> list[np.ndarray]:
    """Return the `(cases, all lanes)` products of the counts with the weights."""
    return [np.hstack([_core.multiply(chunk.packed, strip, plain_run()) for strip in strips])]


def solve_by_sweeps(
    store: FeatureStore,
    costs: np.ndarray,
    means: np.ndarray,
    rng: np.random.Generator,
    job: Job,
    roughly: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve the regressions of many cases, whose counts have these float32 `means`.

    `costs` is `(problems, cases)`. Its signs are the labels, and a zero leaves a case out. Return
    `(words, problems)` weights on the counts as they are, the intercepts, and the `(cases,
    problems)` scores of all the cases.
    """
    job.progress.stage("solving", 100)
    tolerance, max_sweeps = _ROUGHLY if roughly else _EXACTLY
    surveys, n_counts = zip(*store.total(_survey, means), strict=True)
    handovers = sum(n_counts) // max(len(means), 1) // _COUNTS_PER_HANDOVER
    descent = _core.Descent(costs, means, np.vstack(surveys))
    sweep, percent = Sweep(costs, *descent.start()), 0
    for _ in range(max_sweeps):
        descent.accelerate(sweep)
        seed = int(rng.integers(2**31))
        sweep = store.relay(partial(_visit, seed), sweep, handovers, seed)
        descent.centre(sweep)
        products = np.vstack(store.total(_products, sweep.weights))
        if not (gap := descent.judge(sweep, products, tolerance)):
            break
        # The gap falls about geometrically, so the bar follows its logarithm.
        gain = max(int(100 * math.log(gap, tolerance)) - percent, 0)
        job.progress.advance(gain)
        percent += gain
    if gap and not roughly:
        warn("the regression did not converge; a smaller C would help")
    weights, intercepts = np.hstack(list(sweep.weights))[:, : len(costs)], descent.intercepts
    return weights, intercepts, products[:, : len(costs)] + intercepts
