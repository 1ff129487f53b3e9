"""Missing values: filling gaps, and finding the numbers that loggers write in place of NaN."""

from __future__ import annotations

import numpy as np

from muse._core import interpolate
from muse._utils.messages import warn

_NINES = (999.25, 999.9, 999.99, 9999, 9999.9, 9999.99, 99_999, 999_999)
#: What loggers write for a missing reading. Not 999, at which many sensors saturate.
MARKS = (-999, -32_768, *_NINES, *(-number for number in _NINES))


def fill_gaps(windows: np.ndarray) -> None:
    """Fill all NaNs of float64 `(..., time)` in place, in each series that has a value."""
    has_gaps = np.isnan(windows).any(axis=-1)
    series = np.ascontiguousarray(windows[has_gaps])
    interpolate(series.ravel(), np.arange(1, len(series) + 1) * series.shape[1], fill_ends=True)
    windows[has_gaps] = series


def warn_of_gaps(n_filled: int) -> None:
    """Warn that so many values were interpolated, unless there were none."""
    if n_filled:
        warn(
            f"interpolated {n_filled} missing value{'s' if n_filled > 1 else ''} in gaps inside "
            'the series; pass missing="error" to refuse gaps'
        )


def _extremes(values: np.ndarray) -> tuple[float, float]:
    return np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)


def far_marks(
    values: np.ndarray, seen: tuple[float, ...] = ()
) -> tuple[list[float], tuple[float, ...]]:
    """Return the `MARKS` that mean "missing" in a channel, and the extremes of its other values.

    A mark stands for a missing value if it lies beyond the other values by over half of their
    range. `seen` are the extremes that this function gave for the channel's earlier values.
    """
    low, high = _extremes(values)
    if marks := [float(extreme) for extreme in {low, high} if extreme in MARKS]:
        low, high = _extremes(values[~np.isin(values, MARKS)])
    if seen:
        low, high = min(low, seen[0]), max(high, seen[1])
    reach = max(high - low, 0) / 2 if marks else 0
    return [mark for mark in marks if not low - reach <= mark <= high + reach], (low, high)
