"""What a timeline shows of a recording, gathered chunk by chunk in bounded memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from muse._data.categorical import runs
from muse._data.recording import Recording
from muse._scan.decisions import Decisions, Event
from muse._scan.detector import Detector

_MOST_BINS = 4096


class Bins:
    """The greatest of some values in each run of rows. Neighbours are joined as rows come."""

    def __init__(self, n_values: int) -> None:
        #: Each bin's first row, and `(values, bins)`.
        self.rows, self.highs = np.zeros(0, int), np.zeros((n_values, 0))

    def add(self, rows: np.ndarray, values: np.ndarray, size: int, cuts: Any = ()) -> None:
        """Take `(values, rows)`. A bin has up to `size` rows, and one starts at each cut."""
        rows = np.append(self.rows, rows)
        bins = runs(rows // size + np.searchsorted(cuts, rows, "right"))[0]
        self.rows = rows[bins]
        self.highs = np.fmax.reduceat(np.hstack([self.highs, values]), bins, 1)


class Sketch:
    """A recording's events, its breaks, and the extremes of its channels and probabilities."""

    def __init__(self, detector: Detector, name: str | None, start: int = 0) -> None:
        self.detector, self.name = detector, name
        #: The rows that have been added.
        self.start = self.stop = start
        self.events: list[Event] = []
        #: The label, start and stop of each true event. None if the recording has no labels.
        self.truth: list[tuple[Any, int, int]] | None = None
        #: The channels, and then their negatives.
        self.signals = Bins(2 * detector.schema.n_channels)
        #: The probabilities, and then the negative of the place on the axis of time.
        self.decisions = Bins(len(detector.schema.classes) + 1)
        #: By the first row of each segment: its stop, and the place of that on the axis.
        self.ends: dict[int, tuple[int, float]] = {}
        self.unit = "row"

    @property
    def _bin_size(self) -> int:
        return (self.stop - self.start) // _MOST_BINS + 1

    def add(self, recording: Recording) -> None:
        """Take the rows that follow those added so far."""
        X, first = np.asarray(recording.X), self.stop
        if true := recording._annotations:
            truth = self.truth = self.truth or []
            for label, start, stop in zip(
                true.labels, first + true.starts, first + true.stops, strict=True
            ):
                if truth and truth[-1][::2] == (label, start):  # It goes on from the last chunk.
                    _, start, _ = truth.pop()
                truth.append((label, start, stop))
        self.stop = first + X.shape[1]
        starts = np.arange(0, X.shape[1], self._bin_size)
        highs, lows = np.fmax.reduceat(X, starts, 1), np.fmin.reduceat(X, starts, 1)
        self.signals.add(first + starts, np.vstack([highs, -1.0 * lows]), self._bin_size)

    def add_decisions(self, decisions: Decisions) -> None:
        """Take the next decisions, as far as they are about the rows that have been added."""
        edges, (places, unit) = decisions.edges.clip(self.start, self.stop), decisions.axis()
        if (is_shown := np.diff(edges) > 0).any():
            places, self.unit = np.interp(edges, decisions.edges, places), unit
            self.ends[decisions.segment.start] = edges[-1], places[-1]
            values = np.vstack([decisions.probabilities.T, -places[:-1]])[:, is_shown]
            self.decisions.add(edges[:-1][is_shown], values, self._bin_size, list(self.ends))
