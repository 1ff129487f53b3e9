"""Which rows each decision sees, and what is done about missing values there.

Decision `k` labels the rows from `k * step` to `(k + 1) * step`. Its window is centred on them, or
as near to that as the ends of the stretch allow.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from muse._data.rate import resample

#: Windows are copied and judged in batches of about this many values.
_BATCH_VALUES = 1 << 20


@dataclass(frozen=True)
class Grid:
    """`span` and `step` in the caller's rows, of which `ratio` make one of the model's."""

    span: int
    step: int
    model_span: int
    ratio: float

    @classmethod
    def of(cls, span: int, step: int, ratio: float = 1.0) -> Grid:
        rows = math.ceil((span - 1) * ratio - 1e-6) + 1
        return cls(rows, min(max(round(step * ratio), 1), rows), span, ratio)

    @property
    def lead(self) -> int:
        """How many rows a window starts before its decision's own."""
        return (self.span - self.step) // 2

    def starts(self, first: int, last: int, n_rows: int) -> np.ndarray:
        """Where the windows of these decisions start, in a stretch of `n_rows`."""
        centred = np.arange(first, last) * self.step - self.lead
        return np.clip(centred, 0, max(n_rows - self.span, 0))

    def count(self, n_rows: int) -> int:
        """The decisions in a stretch that has ended."""
        return -(-n_rows // self.step)

    def count_ready(self, n_rows: int) -> int:
        """How many decisions have their whole window, whatever rows follow these."""
        return 0 if n_rows < self.span else (n_rows - self.span + self.lead) // self.step + 1

    def cut(self, X: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`(windows, channels, time)` as the model reads them, and which are mostly empty.

        A signal that is shorter than the span is taken whole.
        """
        views = sliding_window_view(X, min(self.span, X.shape[1]), axis=1).swapaxes(0, 1)
        windows, blank = views[starts].astype(np.float64, copy=False), np.zeros(len(starts), bool)
        if np.isnan(windows.min()):
            blank = is_empty(windows).mean(axis=1) > 0.5
            fill_gaps(windows)
            windows[blank] = 0
        return resample(windows, self.ratio)[..., : self.model_span], blank

    def judge(
        self, predict: Callable[[np.ndarray], np.ndarray], X: np.ndarray, starts: np.ndarray
    ) -> np.ndarray:
        """The probabilities of the windows at `starts`, or NaN for those that are mostly empty."""
        size, parts = max(_BATCH_VALUES // (self.span * len(X)), 16), []
        for first in range(0, len(starts), size):
            windows, blank = self.cut(X, starts[first : first + size])
            parts.append(np.where(blank[:, None], np.nan, predict(windows)))
        return np.concatenate(parts)


def fill_gaps(windows: np.ndarray) -> None:
    """Interpolate in place, each channel of each window alone. One with no value stays NaN."""
    holed = np.isnan(windows).any(axis=-1)
    values = windows[holed]
    length, known = values.shape[1], ~np.isnan(values)
    rows = np.arange(length)
    before = np.maximum.accumulate(np.where(known, rows, -1), axis=1)
    after = np.minimum.accumulate(np.where(known, rows, length)[:, ::-1], axis=1)[:, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == length, before, after)
    low, high = (np.take_along_axis(values, at.clip(0, length - 1), 1) for at in (before, after))
    windows[holed] = low + (high - low) * ((rows - before) / np.maximum(after - before, 1))


def is_empty(X: np.ndarray) -> np.ndarray:
    """For `(..., channels, time)`, the rows that have no value in any channel."""
    return np.isnan(X).all(axis=-2)


def check_values(X: np.ndarray, missing: str, first_row: int = 0) -> int:
    """Refuse what cannot be read. Returns the first row that misses a value, or -1."""
    if X.dtype.kind != "f" or np.isfinite(X).all():
        return -1

    def place(found: np.ndarray) -> str:
        row = int(found.any(axis=0).argmax())
        return f"row {first_row + row}, channel {found[:, row].argmax()}"

    if np.isinf(X).any():
        raise ValueError(
            f"X holds infinity at {place(np.isinf(X))}; expected finite values, or NaN for "
            "missing ones"
        )
    if missing == "error":
        raise ValueError(
            f'X has a gap (NaN) at {place(np.isnan(X))}; fill it, or pass missing="interpolate"'
        )
    return first_row + int(np.isnan(X).any(axis=0).argmax())
