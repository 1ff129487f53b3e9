"""The paper's regressions on many cases, by coordinate descent on the dual.

The problems are those of `solvers.gram.OneVsRest`. Each case has a coefficient `a` in each, and at
the optimum the weights are `Σ a · (x - mean)`. The core sweeps over the cases and gives each its
best `a`. With far more words than cases, a few sweeps are enough.

With few words, or like cases of unlike labels, each case undoes the last one's step, and plain
sweeps would take thousands. Then the weights are tied to an anchor, and take only a share, the
rate, of each step:

    weights = rate · Σ a · (x - mean) + (1 - rate) · anchor

After each sweep the anchor moves on to the weights, and a little beyond. This is an accelerated
proximal point method, so it has the same optimum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._data.features.store import Part, Store
from muse._learn.paper.strips import from_strips, part_scores, strip_shape, zero_strips
from muse._run.job import Job

#: For one case in one problem: its cost, its coefficient and three copies of its score.
BYTES_PER_COEFFICIENT = 40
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


def bytes_per_word(n_problems: int) -> int:
    """For the weights, their anchor, their last value and one more copy."""
    return 4 * 4 * math.prod(strip_shape(1, n_problems))


@dataclass(frozen=True)
class Stop:
    #: A problem is solved when its duality gap is this share of its objective.
    tolerance: float = 5e-3
    max_sweeps: int = 1000


@dataclass(frozen=True)
class Solution:
    #: `(words, problems)`, on the counts as they are.
    weights: np.ndarray
    intercept: np.ndarray
    #: `(cases, problems)`, also for the cases that a problem leaves out.
    scores: np.ndarray
    n_sweeps: int
    converged: bool


@dataclass(frozen=True)
class Sweep:
    """What passes from part to part. rust/algebra/sweep.rs describes the arrays."""

    costs: np.ndarray
    geometry: np.ndarray
    rates: np.ndarray
    weights: np.ndarray
    coefficients: np.ndarray
    drifts: np.ndarray
    seed: int


def _visit(parts: list[Part], sweep: Sweep, turn: slice, run: _core.Run) -> Sweep:
    """Sweep over the parts' cases in random order, or over this turn's share of them."""
    parts = sorted(parts, key=lambda part: part.first)
    cases = np.concatenate([part.first + np.arange(len(part.held)) for part in parts])
    order = np.random.default_rng([sweep.seed, parts[0].first]).permutation(cases)
    _core.sweep_cases([(part.first, part) for part in parts], order[turn], sweep, run)
    return sweep


def _survey(part: Part, means: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """Each case's product with the means and with itself, and the part's number of counts."""
    return [(_core.row_products(part, means), len(part.entries))]


def _scores(part: Part, strips: np.ndarray, intercept: np.ndarray) -> list[np.ndarray]:
    return [part_scores(part, strips, intercept)]


def _loss_and_gap(costs: np.ndarray, a: np.ndarray, scores: np.ndarray) -> tuple[float, float]:
    """Of one problem. The gap says how far the coefficients are from what the scores ask for."""
    sizes, shares = np.abs(costs), a / np.where(costs, costs, 1)
    loss = sizes @ np.logaddexp(0, -np.sign(costs) * scores)
    entropy = -sum(sizes @ (p * np.log(np.maximum(p, 1e-300))) for p in (shares, 1 - shares))
    return loss, loss - entropy + a @ scores


def _totals(terms: str, *arrays: np.ndarray) -> np.ndarray:
    """Products of strips, added up over the words."""
    return np.einsum(f"{terms}->sk", *arrays, dtype=np.float64)[:, None]


class _Tied:
    """Weights and their anchor. They are strips, and the factors have a number for each column."""

    def __init__(self, make: Callable[[], np.ndarray], speed: float) -> None:
        """Their rate is `speed` times their problem's."""
        self.weights, self._anchor, self._last = make(), make(), make()
        self.speed = speed

    def penalty(self) -> np.ndarray:
        return _totals("swk,swk", self.weights, self.weights) / 2

    def gap(self, rates: np.ndarray) -> np.ndarray:
        """Half the squared distance to the weights that the coefficients alone would make."""
        away = self.weights - self._anchor
        return _totals("swk,swk", away, away) * (1 / (self.speed * rates) - 1) ** 2 / 2

    def move_anchor(
        self, before: np.ndarray, rates: np.ndarray, momenta: np.ndarray, unsolved: np.ndarray
    ) -> None:
        """The coefficients stay as they are, so the weights shift to keep their equation."""
        before, rates, dtype = self.speed * before, self.speed * rates, self.weights.dtype
        pull = np.subtract(self.weights, self._anchor, out=self._anchor)
        pull *= (unsolved * rates * (1 / before - 1)).astype(dtype)
        ahead = self.weights - self._last
        ahead *= momenta.astype(dtype)
        self._last[:] = self.weights
        self.weights += pull
        np.add(self._last, ahead, out=self._anchor)
        ahead *= (unsolved * (1 - rates)).astype(dtype)
        self.weights += ahead


class _Descent:
    """The state of all the problems."""

    def __init__(self, store: Store, costs: np.ndarray, means: np.ndarray) -> None:
        self._store, self._costs, self._means = store, costs, means
        self._coefficients = np.zeros_like(self._costs)
        n_problems, n_cases = self._costs.shape
        self.rates = np.ones(n_problems)
        self._words = _Tied(lambda: zero_strips(len(means), n_problems), 1)
        self._bias = _Tied(
            lambda: np.zeros(strip_shape(1, n_problems)), min(_BIAS_CASES / n_cases, 1)
        )

        products, n_counts = zip(*store.total(_survey, means), strict=True)
        along_mean, squares = np.concatenate(products).T
        of_mean = np.square(means, dtype=np.float64).sum()
        distances = squares - 2 * along_mean + of_mean
        typical = max(float(distances[costs.any(axis=0)].mean()), 1.0)
        #: The value of the feature whose weight is the intercept.
        self._constant = math.sqrt(typical)
        levers = of_mean - along_mean + self._bias.speed * typical
        self._geometry = np.column_stack([along_mean, levers, squares - along_mean + levers])
        self._handovers = sum(n_counts) // max(len(means), 1) // _COUNTS_PER_HANDOVER
        #: At this rate no case can undo another's step, so a lower one would only be slower.
        self.least_rate = max(4 / (4 + typical * np.abs(self._costs).max()), _LEAST_RATE)

    def _by_problem(self, lanes: np.ndarray) -> np.ndarray:
        return lanes.ravel()[: len(self.rates)]

    def _in_lanes(self, values: np.ndarray, unused: float = 0) -> np.ndarray:
        lanes = np.full(self._bias.weights.shape, float(unused))
        lanes.flat[: len(values)] = values
        return lanes

    def intercept(self) -> np.ndarray:
        along_mean = _totals("w,swk", self._means, self._words.weights)
        return self._by_problem(self._constant * self._bias.weights - along_mean)

    def sweep(self, unsolved: np.ndarray, seed: int) -> None:
        drifts = np.column_stack([np.zeros_like(self.rates), self.intercept()])
        given = self._costs, self._geometry, self.rates * unsolved
        sweep = Sweep(*given, self._words.weights, self._coefficients, drifts, seed)
        sweep = self._store.relay(_visit, sweep, self._handovers, seed)
        self._coefficients, moved = sweep.coefficients, self._in_lanes(sweep.drifts[:, 0])
        of_mean = self._means[:, None] * moved.astype(np.float32)
        np.subtract(sweep.weights, of_mean, out=self._words.weights)
        self._bias.weights += self._bias.speed * self._constant * moved

    def scores(self) -> np.ndarray:
        return np.concatenate(self._store.total(_scores, self._words.weights, self.intercept()))

    def measure(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each problem's objective, and its duality gap's parts: the cases' and the anchor's."""
        loss, of_cases = np.transpose(
            [*map(_loss_and_gap, self._costs, self._coefficients, scores.T)]
        )
        rates = self._in_lanes(self.rates, 1)
        return (
            loss + self._by_problem(self._words.penalty() + self._bias.penalty()),
            of_cases,
            self._by_problem(self._words.gap(rates) + self._bias.gap(rates)),
        )

    def move_anchor(self, rates: np.ndarray, momenta: np.ndarray, unsolved: np.ndarray) -> None:
        before, after = self._in_lanes(self.rates, 1), self._in_lanes(rates, 1)
        moving = self._in_lanes(unsolved)
        self._words.move_anchor(before, after, self._in_lanes(momenta), moving)
        # The intercept arrives in a few sweeps, and momentum would carry it too far.
        self._bias.move_anchor(before, after, 0 * moving, moving)
        self.rates = rates

    def weights(self) -> np.ndarray:
        return from_strips(self._words.weights, len(self.rates))


def solve(
    store: Store,
    costs: np.ndarray,
    means: np.ndarray,
    stop: Stop,
    rng: np.random.Generator,
    job: Job,
) -> Solution:
    """`costs` is `(problems, cases)`. Its signs are the labels, and a zero leaves a case out."""
    job.progress.stage("solving", 100)
    descent = _Descent(store, costs, means.astype(np.float32))
    unsolved, n_sweeps, percent = np.ones(len(costs), bool), 0, 0
    lowest = last_gap = np.full(len(costs), np.inf)
    while True:
        descent.sweep(unsolved, int(rng.integers(2**31)))
        scores, n_sweeps = descent.scores(), n_sweeps + 1
        objective, of_cases, of_anchor = descent.measure(scores)
        gap = of_cases + of_anchor
        unsolved &= gap > stop.tolerance * objective
        if not unsolved.any() or n_sweeps == stop.max_sweeps:
            converged = not unsolved.any()
            return Solution(descent.weights(), descent.intercept(), scores, n_sweeps, converged)
        # The gap falls about geometrically, so the bar follows its logarithm.
        reached = int(100 * math.log((gap[unsolved] / objective[unsolved]).max(), stop.tolerance))
        job.progress.advance(max(reached - percent, 0))
        percent = max(reached, percent)

        # Speeding up on anything less than a new low can make the weights swing ever wider.
        is_lowest = objective <= lowest
        is_held_back = is_lowest & (of_anchor > _HELD_BACK * of_cases)
        rates = descent.rates * np.select([is_held_back, gap > _SLOW * last_gap], [1.4, 0.5], 1)
        descent.move_anchor(np.clip(rates, descent.least_rate, 1), _MOMENTUM * is_lowest, unsolved)
        lowest, last_gap = np.minimum(lowest, objective), gap
