"""A stream's look at whether its rows are in the units of the training data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from muse._data.cases import Cases
from muse._model.fitted import Schema
from muse._model.ranges import MOST, sizes
from muse._run.job import plain_run
from muse._scan.windows import Grid

#: A live stream is first judged on this many windows, and again whenever their number doubles.
_FIRST = 32
_BATCH_VALUES = 1 << 18


def window_sizes(windows: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """The level, swing and motion of `(channels, time)` windows, copied a few at a time."""
    cases, size = Cases(windows, len(windows[0])), _BATCH_VALUES // windows[0].size + 1
    parts = (cases.read(slice(i, i + size)) for i in range(0, len(windows), size))
    return np.concatenate([sizes(series, size, plain_run())[:3] for series in parts], axis=2)


class Watch:
    """Keeps the sizes of windows that are spread over all the rows so far, and warns once."""

    def __init__(self, schema: Schema) -> None:
        self._ranges, self._names = schema.ranges, schema.names
        self._sizes = np.empty((3, schema.n_channels, 0))
        #: The rows of the next window so far, or the number of those before it.
        self._rows: list[np.ndarray] = []
        self._n_rows = 0
        #: The spans from one window to the next; the spans so far, and at the last look.
        self._stride, self._n_spans, self._n_judged = 1, 0, 0

    def add(self, X: np.ndarray, grid: Grid) -> None:
        """Take the next rows. Every other window is let go whenever there are too many."""
        if self._ranges is None:
            return
        self._n_rows += X.shape[1]
        if self._n_rows > 0:
            self._rows.append(X[:, -self._n_rows :].copy())
        if self._n_rows < grid.span:
            return
        X = np.hstack(self._rows)
        while (self._n_spans + X.shape[1] // grid.span) > MOST * self._stride:
            self._stride, self._sizes = 2 * self._stride, self._sizes[..., ::2]
        starts = np.arange(0, X.shape[1] - grid.span + 1, self._stride * grid.span)
        windows, blank = grid.cut(X, starts)
        self._sizes = np.concatenate([self._sizes, window_sizes(windows)[..., ~blank]], axis=2)
        self._n_spans += len(starts) * self._stride
        taken = len(starts) * self._stride * grid.span
        self._rows, self._n_rows = [X[:, taken:].copy()], X.shape[1] - taken

    def look(self, is_last: bool) -> None:
        """Judge the windows so far, if a look is due."""
        due = self._n_judged + 1 if is_last else max(2 * self._n_judged, _FIRST)
        if self._ranges is not None and self._n_spans >= due:
            self._n_judged = self._n_spans
            if self._ranges.tell(self._sizes, self._names, "the recording"):
                self._ranges = None
