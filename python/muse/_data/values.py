"""A regressor's targets: checking a caller's numbers, and their scale and strata."""

from __future__ import annotations

from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from muse._data.labels import ABSENT, one_per_case
from muse._data.target import Target

_PLAIN = str, bytes, Real, Decimal, np.bool_
#: Squares of errors must not overflow.
_LARGEST = 1e150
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


def _as_number(cell: Any) -> float:
    """Return a target as a number, or NaN for a missing one. Files give numbers as text."""
    with suppress(ValueError, OverflowError):
        # NumPy's durations count as integers.
        if isinstance(cell, _PLAIN) and not isinstance(cell, np.timedelta64):
            return np.nan if cell in ABSENT or cell == "" else float(cell)
    raise ValueError(
        f"Unknown label type: y holds {str(cell)!r}, but a regressor predicts plain numbers; "
        "convert the targets, or for classes use muse.fit"
    )


def check_values(y: Any, n_cases: int) -> np.ndarray:
    """Return a finite float64 for each case."""
    cells = one_per_case(y, n_cases)
    values = np.array(cells if cells.dtype.kind in "biuf" else list(map(_as_number, cells)), float)
    if (faults := np.flatnonzero(~(abs(values) < _LARGEST))).size:
        raise ValueError(
            f"y is missing, infinite or beyond {_LARGEST:g} for {len(faults)} of {n_cases} cases, "
            f"first for case {faults[0]}, where it is {cells[faults[0]]}; correct or drop those"
        )
    return values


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
