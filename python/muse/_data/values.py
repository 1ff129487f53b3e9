"""A regressor's targets: their scale and strata."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from muse._data.target import Target

#: The bulk of the targets lies between these quantiles. A target counts as if it were at most this
#: many of the bulk's widths from its middle, unless held-out cases show that such can be predicted.
_BULK, _FENCE = (0.05, 0.95), 1.5
#: The solvers work in float32.
_FARTHEST = 1e9
#: There are at most so many strata, of at least about so many cases.
_STRATA, _STRATUM_CASES = 5, 6


class TargetScale(NamedTuple):
    """Turns a regressor's scores into predictions, which stay within the training targets."""

    centre: float
    unit: float
    low: float
    high: float

    def predictions(self, scores: np.ndarray) -> np.ndarray:
        return (self.centre + self.unit * scores).clip(self.low, self.high)


def strata(values: np.ndarray) -> np.ndarray:
    """Return classes of about equal size that follow the order of the values. Ties share one.

    >>> strata(np.array([0, 0, 0, 7.5, 2])).tolist()
    [0, 0, 0, 1, 1]
    """
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    n_strata = np.clip(len(values) // _STRATUM_CASES, 2, _STRATA)
    of_distinct = (counts.cumsum() - counts / 2) * n_strata // len(values)
    return np.unique(of_distinct, return_inverse=True)[1][places]


def encode_values(values: np.ndarray, weights: np.ndarray | None) -> tuple[TargetScale, Target]:
    """Return the scale of the targets that have any weight, and all the targets in its units."""
    counted = values if weights is None else values[weights > 0]
    low, start, stop, high = np.quantile(counted, [0, *_BULK, 1], method="nearest").tolist()
    scale = TargetScale((start + stop) / 2, stop - start or high - low or 1.0, low, high)
    scaled = ((values.clip(low, high) - scale.centre) / scale.unit).clip(-_FARTHEST, _FARTHEST)
    classes = strata(scaled)
    return scale, Target(classes, np.ones(classes.max() + 1), values=scaled, fence=_FENCE)
