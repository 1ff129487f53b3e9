"""A regressor's answers: from its score to a prediction, and to an interval about that."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from muse._data.target import Target
from muse._data.values import TargetScale
from muse._fitted.novelty import trust

_MAX_KNOTS = 999
#: The slope of the errors is believed by half if it is fitted to so many cases.
_HALF_TRUST = 30
#: No interval is narrower than this share of the average one.
_LEAST_SPREAD = 0.3


@dataclass(frozen=True)
class Response:
    """The scale of a regressor's targets, and the errors that it made on held-out cases."""

    #: `(4,)`: a `TargetScale`.
    scale: np.ndarray
    #: `(2,)`: the slope and the intercept of the errors' relative size, as a line over the score.
    trend: np.ndarray
    #: Ascending errors over their relative sizes, which part new cases into equal shares.
    knots: np.ndarray

    @classmethod
    def learn(cls, scale: TargetScale, scores: np.ndarray, truth: Target) -> Response:
        """Learn from the scores of held-out cases. There may be none."""
        draft, n = (
            cls(np.array(scale), np.array([0, 1.0]), np.zeros(0)),
            int(np.sum(truth.counts > 0)),
        )
        if not n:
            return draft
        scores, shares = draft._bounded(scores), truth.counts / truth.counts.sum()
        errors = abs(scores - truth.values)
        # A few wild errors should not tilt the line.
        sizes = errors.clip(max=np.quantile(errors, 0.95)) + 1e-12
        offsets = scores - shares @ scores
        slope = shares @ (offsets * sizes) / (shares @ offsets**2 + 1e-12) / (shares @ sizes)
        slope *= n / (n + _HALF_TRUST)
        trend = np.array([slope, 1 - slope * (shares @ scores)])
        # Of new cases, one in `n + 1` has a larger error than all of these.
        levels = np.linspace(0, (n + 1) / n - 1e-9, min(n, _MAX_KNOTS) + 2)[1:-1].clip(max=1)
        ratios = errors / _spreads(trend, scores)
        return cls(
            draft.scale, trend, np.quantile(ratios, levels, weights=shares, method="inverted_cdf")
        )

    def _bounded(self, scores: np.ndarray) -> np.ndarray:
        return scores.clip(*(self.scale[2:] - self.scale[0]) / self.scale[1])

    def predictions(self, scores: np.ndarray) -> np.ndarray:
        """Return the prediction for each of `(cases, 1)` scores."""
        return TargetScale(*self.scale).predictions(scores[:, 0])

    def reach(self, coverage: float) -> float:
        """Return how far an average interval must reach to hold this share of new cases."""
        n = len(self.knots)
        if coverage > n / (n + 1):
            raise ValueError(
                f"this model's {n} held-out errors give intervals up to coverage={n / (n + 1):.3f}"
                f", not {coverage:g}; ask for less, or fit on more cases, in two groups or more"
            )
        return float(self.knots[max(math.ceil(coverage * (n + 1) - 1e-9), 1) - 1] * self.scale[1])

    def with_intervals(self, reach: float, appraisals: np.ndarray) -> np.ndarray:
        """Return `(cases, 3)` predictions and their bounds, below zero only if some target was.

        Each case has a score, and perhaps a familiarity. Of a very unfamiliar case, nothing is
        known but the targets' range.
        """
        widths = reach * _spreads(self.trend, self._bounded(appraisals[:, :1]))
        table = self.predictions(appraisals)[:, None] + widths * [0, -1, 1]
        doubt = 1 - trust(appraisals[:, 1:].min(axis=1, initial=1))
        table[:, 1] -= doubt * (table[:, 1] - self.scale[2]).clip(0)
        table[:, 2] += doubt * (self.scale[3] - table[:, 2]).clip(0)
        return table if self.scale[2] < 0 else table.clip(0)


def _spreads(trend: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return how large errors are at these scores, beside the average error."""
    return np.maximum(trend[0] * scores + trend[1], _LEAST_SPREAD)
