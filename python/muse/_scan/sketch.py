"""What a timeline shows of a recording, gathered chunk by chunk in bounded memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from muse._data.categorical import runs
from muse._data.clock import as_floats, time_steps
from muse._data.recording import Recording
from muse._scan.detector import Detector
from muse._scan.segment import Event

_MOST_BINS = 4096


def axis_of(
    rows: np.ndarray, times: np.ndarray | None, unit: float | None
) -> tuple[np.ndarray, str]:
    """Return where some rows go in a picture, and "row", "date", "seconds" or "time"."""
    steps = time_steps(times)
    # An axis of time would fold over where times go back, and be mostly empty with long breaks.
    if times is None or not len(steps) or steps.min() < 0 or steps.mean() >= 3 * np.median(steps):
        return rows, "row"
    if times.dtype.kind == "M":
        return times.astype("M8[us]"), "date"
    return as_floats(times), "seconds" if unit == 1 or times.dtype.kind == "m" else "time"


class Sketch:
    """A recording's events, and its channels as the least and the greatest value in each bin.

    Neighbouring bins are joined as rows come.
    """

    def __init__(self, detector: Detector, name: str | None, start: int = 0) -> None:
        self.detector, self.name = detector, name
        #: The rows that have been added.
        self.start = self.stop = start
        self.events: list[Event] = []
        #: The label, start and stop of each true event. None if the recording has no labels.
        self.truth: list[tuple[Any, int, int]] | None = None
        #: Each bin's first row, and that row's time.
        self.rows = np.zeros(0, int)
        self.times: np.ndarray | None = None
        self.time_unit: float | None = None
        #: `(channels, bins)`.
        self.low = self.high = np.zeros((detector.schema.n_channels, 0))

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
        self.stop, self.time_unit = first + X.shape[1], recording.time_unit
        bin_size = (self.stop - self.start) // _MOST_BINS + 1
        starts = np.arange(0, X.shape[1], bin_size)
        rows = np.append(self.rows, first + starts)
        bins = runs(rows // bin_size)[0]

        def binned(extreme: np.ufunc, old: np.ndarray) -> np.ndarray:
            """Return the extremes in all bins, given those in the bins before these rows."""
            return extreme.reduceat(np.hstack([old, extreme.reduceat(X, starts, 1)]), bins, 1)

        self.rows = rows[bins]
        self.low, self.high = binned(np.fmin, self.low), binned(np.fmax, self.high)
        if recording.times is not None:
            times = recording.times[starts]
            self.times = (times if self.times is None else np.append(self.times, times))[bins]
