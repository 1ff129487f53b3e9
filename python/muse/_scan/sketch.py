"""What a timeline shows of a recording, gathered chunk by chunk in bounded memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from muse._data.labels import class_numbers
from muse._data.recording import Recording, code, runs
from muse._data.timing.clock import time_steps
from muse._scan.detector import Detector
from muse._scan.events import Event

_MOST_BINS = 4096


def axis_of(
    rows: np.ndarray, times: np.ndarray | None, unit: float | None
) -> tuple[np.ndarray, str]:
    """Where some rows go in a picture, and what those places are."""
    steps = time_steps(times)
    # An axis of time would fold over where times go back, and be mostly empty with long breaks.
    if times is None or not len(steps) or steps.min() < 0 or steps.mean() >= 3 * np.median(steps):
        return rows, "row"
    if times.dtype.kind == "M":
        return times, "date"
    if times.dtype.kind == "m":
        return times / np.timedelta64(1, "s"), "seconds"
    return times.astype(float), "seconds" if unit == 1 else "time"


class Sketch:
    """The channels as each bin's least and greatest value. Bins double in size as rows come."""

    def __init__(self, detector: Detector, name: str | None, start: int = 0) -> None:
        self.name, self.channel_names = name, detector.schema.names
        self.labels, quiet = detector.labels, detector.settings.background
        self.background = None if quiet is None else self.labels[quiet]
        self._classes = detector.classes
        self.start = self.stop = start
        self.events: list[Event] = []
        #: The label, start and stop of each true event. None if the recording has no labels.
        self.truth: list[tuple[Any, int, int]] | None = None
        self._bin_size = 1
        #: Each bin's first row, and that row's time.
        self.rows = np.zeros(0, np.int64)
        self.times: np.ndarray | None = None
        self.time_unit: float | None = None
        self.low = self.high = np.zeros((len(self.channel_names), 0))

    def add(self, recording: Recording) -> None:
        """The rows that follow those added so far."""
        X = np.asarray(recording.X)
        if recording.labels is not None:
            self._add_truth(recording.labels)
        first, self.stop = self.stop, self.stop + X.shape[1]
        while self.stop - self.start > _MOST_BINS * self._bin_size:
            self._bin_size *= 2
        # The first new bin may be the rest of the last old one. They are joined below.
        in_last_bin = (first - self.start) % self._bin_size
        starts = np.arange(-in_last_bin, X.shape[1], self._bin_size).clip(0)
        rows = np.append(self.rows, first + starts)
        low = np.hstack([self.low, np.fmin.reduceat(X, starts, axis=1)])
        high = np.hstack([self.high, np.fmax.reduceat(X, starts, axis=1)])
        bins = runs((rows - self.start) // self._bin_size)[0]
        self.rows = rows[bins]
        self.low, self.high = (
            np.fmin.reduceat(low, bins, axis=1),
            np.fmax.reduceat(high, bins, axis=1),
        )
        if recording.times is not None:
            times = recording.times[starts]
            self.times = (times if self.times is None else np.append(self.times, times))[bins]
            self.time_unit = recording.time_unit

    def _add_truth(self, labels: np.ndarray) -> None:
        found, codes = code(labels)
        numbers = class_numbers(found, self._classes)
        found = [own if k < 0 else self.labels[k] for own, k in zip(found, numbers, strict=True)]
        self.truth = self.truth or []
        for start, stop in zip(*runs(codes), strict=True):
            if codes[start] >= 0:
                label, first = found[codes[start]], self.stop + int(start)
                if self.truth and self.truth[-1][::2] == (label, first):
                    first = self.truth.pop()[1]
                self.truth.append((label, first, self.stop + int(stop)))
