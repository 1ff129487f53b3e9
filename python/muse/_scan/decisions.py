"""The decisions in one unbroken stretch of rows, made as soon as the rows allow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse._data.clock import Clock
from muse._scan.detector import Detector
from muse._scan.windows import Grid


@dataclass(frozen=True)
class Decisions:
    """Consecutive decisions of one stretch. Rows count from the start of the stream."""

    grid: Grid
    #: `(decisions + 1,)`: decision `k` labels the rows from `edges[k]` to `edges[k + 1]`.
    edges: np.ndarray
    #: The times at the edges, if rows have times.
    times: np.ndarray | None
    #: `(decisions, classes)`, smoothed. NaN where there was too little signal to decide on.
    shares: np.ndarray
    #: Each window's own probability for the class that was chosen.
    support: np.ndarray
    #: The rows at which the stretch starts and, so far, stops.
    bounds: tuple[int, int]

    @property
    def codes(self) -> np.ndarray:
        return np.where(np.isnan(self.shares[:, 0]), -1, self.shares.argmax(axis=1))


class Decider:
    """Keeps only the rows and probabilities that later decisions need."""

    def __init__(self, detector: Detector, grid: Grid, clock: Clock, first_row: int) -> None:
        self.grid, self.clock = grid, clock
        self._detector, self._first_row = detector, first_row
        self.n_rows = 0
        #: The last of the rows, and their times.
        self._X = np.empty((detector.schema.n_channels, 0))
        self.times: np.ndarray | None = None
        #: The probabilities of the last of the `_n_judged` windows.
        self._probabilities = np.empty((0, len(detector.schema.classes)))
        self._n_judged = self._n_final = 0

    def add(self, X: np.ndarray, times: np.ndarray | None) -> Decisions | None:
        """The decisions that these rows make final."""
        self._X = np.concatenate([self._X, X], axis=1)
        if times is not None:
            self.times = times if self.times is None else np.concatenate([self.times, times])
        self.n_rows += X.shape[1]
        ready, reach = self.grid.count_ready(self.n_rows), self._detector.settings.smoothing.reach
        self._probabilities, self._n_judged = self._judge(ready), ready
        if ready - reach <= self._n_final:
            return None
        decisions = self._decide(self._probabilities, ready, ready - reach)
        self._n_final = ready - reach
        self._probabilities = self._probabilities[max(len(self._probabilities) - 2 * reach, 0) :]
        kept = max(self.n_rows - self._n_final * self.grid.step, self.grid.span)
        self._X = self._X[:, -kept:].copy()
        self.times = None if self.times is None else self.times[-kept:].copy()
        return decisions

    def rest(self) -> Decisions | None:
        """The other decisions, as they would be if the stretch ended here. Nothing changes."""
        count = self.grid.count(self.n_rows)
        return self._decide(self._judge(count), count, count) if count > self._n_final else None

    def _judge(self, count: int) -> np.ndarray:
        """The kept probabilities, and then those of further windows up to `count` in all."""
        if count == self._n_judged:
            return self._probabilities
        dropped = self.n_rows - self._X.shape[1]
        starts = self.grid.starts(self._n_judged, count, self.n_rows) - dropped
        fresh = self.grid.judge(self._detector.predict, self._X, starts)
        return np.concatenate([self._probabilities, fresh])

    def _decide(self, probabilities: np.ndarray, n_judged: int, count: int) -> Decisions:
        dropped = n_judged - len(probabilities)
        first, last = self._n_final - dropped, count - dropped
        shares = self._detector.settings.smoothing.apply(probabilities, first, last)
        support = probabilities[np.arange(first, last), shares.argmax(axis=1)]
        shares[np.isnan(support)] = np.nan
        edges = np.minimum(np.arange(self._n_final, count + 1) * self.grid.step, self.n_rows)
        bounds = (self._first_row, self._first_row + self.n_rows)
        times = self._times_at(edges)
        return Decisions(self.grid, self._first_row + edges, times, shares, support, bounds)

    def _times_at(self, rows: np.ndarray) -> np.ndarray | None:
        if self.times is None:
            return None
        times = np.append(self.times, self.clock.after(self.times[-1]))
        return times[rows - self.n_rows + len(self.times)]
