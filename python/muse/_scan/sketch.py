"""What a timeline shows of a recording, gathered chunk by chunk in bounded memory."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from muse._data.annotations import Annotations
from muse._data.categorical import runs
from muse._data.clock import as_floats, time_steps
from muse._data.labels import class_numbers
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
        return times, "date"
    return as_floats(times), "seconds" if unit == 1 or times.dtype.kind == "m" else "time"


class TrueEvent(NamedTuple):
    """A run of rows that the recording gives one label."""

    label: Any
    start: int
    stop: int


class Sketch:
    """A recording's events, and its channels as the least and the greatest value in each bin.

    The bins double in size as rows come.
    """

    def __init__(self, detector: Detector, name: str | None, start: int = 0) -> None:
        self.detector, self.name = detector, name
        #: The rows that have been added.
        self.start = self.stop = start
        self.events: list[Event] = []
        #: The true events but for the background's. None if the recording has no labels.
        self.truth: list[TrueEvent] | None = None
        self._bin_size = 1
        #: Each bin's first row, and that row's time.
        self.rows = np.zeros(0, int)
        self.times: np.ndarray | None = None
        self.time_unit: float | None = None
        #: `(channels, bins)`.
        self.low = self.high = np.zeros((detector.schema.n_channels, 0))

    def add(self, recording: Recording) -> None:
        """Take the rows that follow those added so far."""
        if recording._annotations:
            self._add_truth(recording._annotations)
        X, first = np.asarray(recording.X), self.stop
        self.stop, self.time_unit = first + X.shape[1], recording.time_unit
        while self.stop - self.start > _MOST_BINS * self._bin_size:
            self._bin_size *= 2
        # The first new bin may be the rest of the last old one. They are joined below.
        in_last_bin = (first - self.start) % self._bin_size
        starts = np.arange(-in_last_bin, X.shape[1], self._bin_size).clip(0)
        rows = np.append(self.rows, first + starts)
        bins = runs((rows - self.start) // self._bin_size)[0]

        def binned(extreme: np.ufunc, old: np.ndarray) -> np.ndarray:
            return extreme.reduceat(np.hstack([old, extreme.reduceat(X, starts, 1)]), bins, 1)

        self.rows = rows[bins]
        self.low, self.high = binned(np.fmin, self.low), binned(np.fmax, self.high)
        if recording.times is not None:
            times = recording.times[starts]
            self.times = (times if self.times is None else np.append(self.times, times))[bins]

    def _add_truth(self, annotations: Annotations) -> None:
        """Add a chunk's true events, with their labels as the scanner spells them."""
        numbers = class_numbers(annotations.classes, self.detector.classes)
        labels = [
            label if number < 0 else self.detector.labels[number]
            for label, number in zip(annotations.classes, numbers, strict=True)
        ]
        truth = self.truth = self.truth or []
        starts, stops = self.stop + annotations.starts, self.stop + annotations.stops
        for code, start, stop in zip(annotations.codes, starts, stops, strict=True):
            if truth and truth[-1].stop == start and truth[-1].label == labels[code]:
                start = truth.pop().start
            if numbers[code] != self.detector.settings.background:
                truth.append(TrueEvent(labels[code], start, stop))
