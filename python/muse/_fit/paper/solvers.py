"""The paper's one-vs-rest logistic regressions, by coordinate descent on the dual.

Each problem minimises `Σ cost · loss + |w|² / 2`. The intercept is the weight of one more, constant
feature, as in liblinear. The counts are centred and the constant is as large as a typical case, so
its penalty is slight. Each case has a coefficient `a` in each problem, and at the optimum the
weights are `Σ a · (x - mean)`.

Few cases are solved through their Gram matrix. For many, the core sweeps over the cases and gives
each its best `a`. With far more words than cases, a few sweeps are enough. With few words, or like
cases of unlike labels, each case undoes the last one's step, and plain sweeps would take thousands.
Then the weights are tied to an anchor, and take only a share, the rate, of each step:

    weights = rate · Σ a · (x - mean) + (1 - rate) · anchor

After each sweep the anchor moves on to the weights, and a little beyond. This is an accelerated
proximal point method, so it has the same optimum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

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
#: A sweep that leaves more than this share of the gap halves the rate.
_SLOW = 0.6
#: The rate rises again when the anchor causes this many times as much of the gap as the cases.
_HELD_BACK = 10
_MOMENTUM = 0.7
#: Below this, a step would be lost in the float32 weights.
_LEAST_RATE = 1e-6
#: Every case moves the intercept. It moves as fast as if there were only this many, or it would
#: swing from case to case and treble the sweeps.
_BIAS_CASES = 200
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


def _strip_shape(n_words: int, n_problems: int) -> tuple[int, int, int]:
    """Return the shape of weights as `(strips, words, lanes)`. The core takes a strip at once."""
    lanes = _core.STEP if n_problems <= _core.STEP else 2 * _core.STEP
    return math.ceil(n_problems / lanes), n_words, lanes


def bytes_per_word(n_problems: int) -> int:
    """Return the bytes for a word's weights, their anchor, their last value and one more copy."""
    return 16 * math.prod(_strip_shape(1, n_problems))


@dataclass(frozen=True)
class Sweep:
    """What passes from chunk to chunk. rust/algebra/sweep.rs describes the arrays."""

    costs: np.ndarray
    geometry: np.ndarray
    rates: np.ndarray
    weights: np.ndarray
    coefficients: np.ndarray
    drifts: np.ndarray
    seed: int


def _visit(chunks: list[FeatureChunk], sweep: Sweep, turn: slice, run: _core.Run) -> Sweep:
    """Sweep over the chunks' cases in random order, or over this turn's share of them."""
    chunks = sorted(chunks, key=lambda chunk: chunk.first)
    cases = np.concatenate([chunk.first + np.arange(len(chunk.held)) for chunk in chunks])
    order = np.random.default_rng([sweep.seed, chunks[0].first]).permutation(cases)
    _core.sweep_cases(
        [(chunk.first, chunk.packed) for chunk in chunks],
        order[turn],
        (sweep.costs, sweep.geometry, sweep.rates),
        (sweep.weights, sweep.coefficients, sweep.drifts),
        run,
    )
    return sweep


def _survey(chunk: FeatureChunk, means: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """Return each case's product with the means and with itself, and the number of counts."""
    return [(_core.row_products(chunk.packed, means), len(chunk.entries))]


def _products(chunk: FeatureChunk, strips: np.ndarray) -> list[np.ndarray]:
    """Return the `(cases, all lanes)` products of the counts with the weights."""
    return [np.hstack([_core.multiply(chunk.packed, strip, plain_run()) for strip in strips])]


def _loss_and_gap(costs: np.ndarray, a: np.ndarray, scores: np.ndarray) -> tuple[float, float]:
    """Return one problem's loss, and how far its coefficients are from what the scores ask for."""
    sizes, shares = abs(costs), a / np.where(costs, costs, 1)
    loss = sizes @ np.logaddexp(0, -np.sign(costs) * scores)
    entropy = -sum(sizes @ (p * np.log(p.clip(1e-300))) for p in (shares, 1 - shares))
    return loss, loss - entropy + a @ scores


class _AnchoredWeights:
    """Weights in strips, and their anchor. Arguments and results have a number for each problem."""

    def __init__(self, n_words: int, n_problems: int) -> None:
        shape, self._n_problems = _strip_shape(n_words, n_problems), n_problems
        self._anchor, self._last = np.zeros((2, *shape), np.float32)
        # The weights start on a cache line, so that no row of a strip lies across two.
        room = np.zeros(self._last.size + 16, np.float32)
        self.weights = room[-room.ctypes.data // 4 % 16 :][: self._last.size].reshape(shape)

    def in_lanes(self, values: np.ndarray) -> np.ndarray:
        """Return the problems' numbers as factors on the weights. Unused lanes get 0."""
        lanes = np.zeros(_strip_shape(1, self._n_problems), np.float32)
        lanes.flat[: self._n_problems] = values
        return lanes

    def totals(self, terms: str, *arrays: np.ndarray) -> np.ndarray:
        """Add up products of arrays over the words, as `np.einsum` does for these terms."""
        return np.einsum(f"{terms}->sk", *arrays, dtype=float).ravel()[: self._n_problems]

    def penalty_and_gap(self, rates: np.ndarray) -> np.ndarray:
        """Return half the squared distance from 0, and from what the coefficients alone make."""
        away = self.weights - self._anchor
        gap = self.totals("swk,swk", away, away) * (1 / rates - 1) ** 2
        return np.array([self.totals("swk,swk", self.weights, self.weights), gap]) / 2

    def move_anchor(
        self, before: np.ndarray, rates: np.ndarray, momenta: np.ndarray, unsolved: np.ndarray
    ) -> None:
        """Move the anchor and change the rates. The weights shift, to keep their equation."""
        pull = np.subtract(self.weights, self._anchor, out=self._anchor)
        pull *= self.in_lanes(unsolved * rates * (1 / before - 1))
        ahead = self.weights - self._last
        ahead *= self.in_lanes(momenta)
        self._last[:] = self.weights
        self.weights += pull
        np.add(self._last, ahead, out=self._anchor)
        ahead *= self.in_lanes(unsolved * (1 - rates))
        self.weights += ahead


def solve_by_sweeps(
    store: FeatureStore,
    costs: np.ndarray,
    means: np.ndarray,
    rng: np.random.Generator,
    job: Job,
    roughly: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve the regressions of many cases, whose counts have these `means`.

    `costs` is `(problems, cases)`. Its signs are the labels, and a zero leaves a case out. Return
    `(words, problems)` weights on the counts as they are, the intercepts, and the `(cases,
    problems)` scores of all the cases.
    """
    job.progress.stage("solving", 100)
    tolerance, max_sweeps = _ROUGHLY if roughly else _EXACTLY
    (n_problems, n_cases), means = costs.shape, means.astype(np.float32)
    words, bias_speed = _AnchoredWeights(len(means), n_problems), min(_BIAS_CASES / n_cases, 1)

    products, n_counts = zip(*store.total(_survey, means), strict=True)
    along_mean, squares = np.vstack(products).T
    of_mean = np.square(means, dtype=float).sum()
    # A typical case's squared length, which is also the square of the constant feature.
    typical = max((squares - 2 * along_mean + of_mean)[costs.any(axis=0)].mean(), 1.0)
    levers = of_mean - along_mean + bias_speed * typical
    geometry = np.column_stack([along_mean, levers, squares - along_mean + levers])
    handovers = sum(n_counts) // max(len(means), 1) // _COUNTS_PER_HANDOVER
    # At this rate no case can undo another's step, so a lower one would only be slower.
    least_rate = max(4 / (4 + typical * abs(costs).max()), _LEAST_RATE)

    def intercepts() -> np.ndarray:
        """Return the intercepts on the counts as they are. `bias` is that on the centred counts."""
        return bias - words.totals("w,swk", means, words.weights)

    coefficients, bias, percent = np.zeros_like(costs), np.zeros(n_problems), 0
    rates, unsolved = np.ones(n_problems), np.ones(n_problems, bool)
    lowest = last_gap = np.full(n_problems, np.inf)
    for sweeps_left in reversed(range(max_sweeps)):
        drifts, seed = np.outer(intercepts(), [0, 1]), int(rng.integers(2**31))
        sweep = Sweep(costs, geometry, rates * unsolved, words.weights, coefficients, drifts, seed)
        sweep = store.relay(_visit, sweep, handovers, seed)
        coefficients, moved = sweep.coefficients, sweep.drifts[:, 0]
        np.subtract(sweep.weights, means[:, None] * words.in_lanes(moved), out=words.weights)
        bias += bias_speed * typical * moved
        del sweep  # On a cluster, it holds a copy of the weights.

        scores = np.vstack(store.total(_products, words.weights))[:, :n_problems] + intercepts()
        loss, of_cases = np.transpose([*map(_loss_and_gap, costs, coefficients, scores.T)])
        bias_lag = typical * coefficients.sum(axis=1) - bias
        penalty, of_anchor = (
            words.penalty_and_gap(rates) + np.square([bias, bias_lag]) / typical / 2
        )
        objective, gap = loss + penalty, of_cases + of_anchor
        unsolved &= gap > tolerance * objective
        if not (unsolved.any() and sweeps_left):
            break
        # The gap falls about geometrically, so the bar follows its logarithm.
        reached = int(100 * math.log((gap[unsolved] / objective[unsolved]).max(), tolerance))
        job.progress.advance(max(reached - percent, 0))
        percent = max(reached, percent)

        # Speeding up on anything less than a new low can make the weights swing ever wider.
        is_lowest = objective <= lowest
        is_held_back = is_lowest & (of_anchor > _HELD_BACK * of_cases)
        changes = np.select([is_held_back, gap > _SLOW * last_gap], [1.4, 0.5], 1)
        before, rates = rates, np.clip(rates * changes, least_rate, 1)
        words.move_anchor(before, rates, _MOMENTUM * is_lowest, unsolved)
        # The intercept arrives in a few sweeps, and momentum would carry it too far.
        bias += unsolved * bias_speed * rates * bias_lag
        lowest, last_gap = np.minimum(lowest, objective), gap
    if unsolved.any() and not roughly:
        warn("the regression did not converge; a smaller C would help")
    return np.hstack(list(words.weights))[:, :n_problems], intercepts(), scores
