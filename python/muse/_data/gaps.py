"""Missing values: filling gaps."""

from __future__ import annotations

import numpy as np

from muse._core import interpolate
from muse._utils.messages import warn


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
