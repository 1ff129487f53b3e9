"""Which rows each decision sees, and what is done about missing values there.

Decision `k` labels the rows from `k * step` to `(k + 1) * step`. Each `stride` decisions share a
window. It is centred on their rows, or as near to that as the ends of the stretch and the longest
wait allow.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from muse._data.timing.rate import resample

#: Windows are copied and judged in batches of about this many values.
_BATCH_VALUES = 1 << 20


@dataclass(frozen=True)
class Grid:
    """Lengths in the caller's rows, of which `ratio` make one of the model's."""

    span: int
    step: int
    model_span: int
    ratio: float
    stride: int
    #: A window ends at most this many rows after its first decision starts.
    wait: int

    @classmethod
    def of(
        cls, span: int, step: int, ratio: float = 1.0, stride: int = 1, wait: int | None = None
    ) -> Grid:
        rows = math.ceil((span - 1) * ratio - 1e-6) + 1
        own_step = min(max(round(step * ratio), 1), rows)
        stride = max(min(round(stride * min(step * ratio, 1)), rows // own_step), 1)
        wait = rows if wait is None else min(max(int(wait * ratio), stride * own_step), rows)
        return cls(rows, own_step, span, ratio, stride, wait)

    @property
    def hop(self) -> int:
        """The rows from one window to the next."""
        return self.stride * self.step

    @property
    def lead(self) -> int:
        """How many rows a window starts before its first decision."""
        return max((self.span - self.hop) // 2, self.span - self.wait)

    def starts(self, first: int, last: int, n_rows: int) -> np.ndarray:
        """Where these windows start in a stretch of `n_rows`: before it, if they cannot wait."""
        earliest = self.wait - self.span
        centred = np.arange(first, last) * self.hop - self.lead
        return np.clip(centred, earliest, max(n_rows - self.span, earliest))

    def count(self, n_rows: int) -> int:
        """The decisions in a stretch that has ended."""
        return -(-n_rows // self.step)

    def count_ready(self, n_rows: int) -> int:
        """How many windows are whole, whatever rows follow these."""
        return 0 if n_rows < self.wait else (n_rows - self.span + self.lead) // self.hop + 1

    def cut(self, X: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`(windows, channels, time)` as the model reads them, and which are mostly empty.

        A signal that is shorter than the span is taken whole. Before it, its first row repeats.
        """
        if (early := -int(starts[0])) > 0:
            X, starts = np.pad(X, [(0, 0), (early, 0)], "edge"), starts + early
        views = sliding_window_view(X, min(self.span, X.shape[1]), axis=1).swapaxes(0, 1)
        windows, blank = views[starts].astype(np.float64, copy=False), np.zeros(len(starts), bool)
        if np.isnan(X[:, starts[0] : starts[-1] + self.span].min()):
            blank = is_empty(windows).mean(axis=1) > 0.5
            fill_gaps(windows)
            windows[blank] = 0
        return resample(windows, self.ratio)[..., : self.model_span], blank

    def batches(
        self, X: np.ndarray, starts: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Some of the `starts` at a time, with what `cut` gives for them."""
        size = max(_BATCH_VALUES // (self.span * len(X)), 16)
        for first in range(0, len(starts), size):
            windows, blank = self.cut(X, starts[own := slice(first, first + size)])
            yield own, np.ascontiguousarray(windows), blank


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
