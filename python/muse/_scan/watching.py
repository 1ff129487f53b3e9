"""Rows that are unlike all training data: in a stream's latest spans, and in a whole recording."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from muse._data.cases import Cases
from muse._data.series import Series
from muse._model.ranges import FEWEST, MOST, UNFAMILIAR, sizes
from muse._run.job import plain_run
from muse._scan.detector import Detector
from muse._scan.windows import is_empty

_BATCH_VALUES = 1 << 18
#: A stream is judged on so many of its latest spans, if most are odd and under that familiarity.
#: The few catch a gross change soon, and the many let a rare posture pass.
_RECENT = ((8, 0.001), (32, UNFAMILIAR))
#: One of the last so many must be, so that labels return soon.
_LAST = 3
#: Where this share of the spans is odd, the familiarity of the others is measured too.
_SUSPECT = 1 / 3
FLAT = "every channel stands still for longer than any did in training"


def window_sizes(windows: Sequence[np.ndarray]) -> np.ndarray:
    """The level, swing and motion of `(channels, time)` windows, copied a few at a time."""
    cases, size = Cases(windows, len(windows[0])), _BATCH_VALUES // windows[0].size + 1
    parts = (cases.read(slice(i, i + size)) for i in range(0, len(windows), size))
    return np.concatenate([sizes(series, size, plain_run())[:3] for series in parts], axis=2)


def _sizes_of(windows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The same for some windows of a contiguous batch, in place."""
    _, n_channels, length = windows.shape
    starts = ((chosen[:, None] * n_channels + np.arange(n_channels)) * length).astype(np.uint64)
    lengths = np.full(starts.shape, length, np.uint32)  # An empty channel's sizes are NaN.
    return sizes(Series(windows.reshape(-1), starts, lengths), len(chosen), plain_run())[:3]


def stillness(X: np.ndarray, before: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The rows in which no channel has moved, and for how many rows none has.

    `before` is that count for the first row. An empty row counts as a move.
    """
    rows = np.flatnonzero(~((X[0, 1:] < X[0, :-1]) | (X[0, 1:] > X[0, :-1]))) + 1
    for channel in X[1:]:
        if not len(rows):
            return rows, rows
        now, then = channel[rows], channel[rows - 1]
        rows = rows[~((now < then) | (now > then))]
    rows = rows[~is_empty(X[:, rows])]
    begins = rows - 1 > np.concatenate([[0], rows[:-1]])
    return rows, rows - np.maximum.accumulate(np.where(begins, rows - 1, -before))


@dataclass(frozen=True)
class Stillness:
    """What the rows of a stretch have shown of it, up to `row`."""

    row: int = 0
    count: int = 0
    #: The latest row that had stood still for too long.
    dead: int = -(1 << 62)

    def after(self, X: np.ndarray, stop: int, longest: float) -> tuple[Stillness, np.ndarray]:
        """With the rows up to `stop`, which `X` ends with; and the dead ones from the latest on."""
        rows, counts = stillness(X[:, X.shape[1] - stop + self.row :], self.count)
        dead = np.append(self.dead, self.row + rows[counts > longest])
        n_new = stop - 1 - self.row
        count = int(counts[-1]) if len(rows) and rows[-1] == n_new else self.count * (not n_new)
        return Stillness(stop - 1, count, int(dead[-1])), dead


class Watch:
    """The sizes and familiarity of spans that are spread over all of a recording so far."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._stride, self._n_spans = detector, 1, 0
        self._sizes, self._familiarity = np.empty((3, detector.schema.n_channels, 0)), np.empty(0)

    def add(self, found: np.ndarray, familiarity: np.ndarray) -> None:
        """Every other span is let go whenever there are too many."""
        kept = slice(-self._n_spans % self._stride, None, self._stride)
        self._n_spans += len(familiarity)
        self._sizes = np.concatenate([self._sizes, found[..., kept]], axis=2)
        self._familiarity = np.append(self._familiarity, familiarity[kept])
        while len(self._familiarity) > MOST:
            self._sizes, self._familiarity = self._sizes[..., ::2], self._familiarity[::2]
            self._stride *= 2

    def fault(self) -> str | None:
        schema = self._detector.schema
        familiarity = self._familiarity.copy if self._detector.has_gauge else None
        return (
            schema.ranges.fault(self._sizes, schema.names, familiarity) if schema.ranges else None
        )


@dataclass(frozen=True)
class Lookout:
    """The sizes and familiarity of a stretch's latest spans, and what is wrong with them."""

    sizes: np.ndarray
    #: It is 1 where the sizes are not odd.
    familiarity: np.ndarray
    fault: str | None = None

    @classmethod
    def start(cls, n_channels: int) -> Lookout:
        return cls(np.empty((3, n_channels, 0)), np.empty(0))

    def after(
        self, detector: Detector, windows: np.ndarray, chosen: np.ndarray, watch: Watch | None
    ) -> tuple[Lookout, list[str | None]]:
        """With the chosen windows, one for each further span; and the fault after each."""
        ranges, names = detector.schema.ranges, detector.schema.names
        assert ranges is not None
        fresh = _sizes_of(windows, chosen)
        is_odd, own = ranges.is_odd(fresh), np.ones(len(chosen))
        if is_odd.any():
            asked = is_odd | (watch is not None and is_odd.mean() >= _SUSPECT)
            own[asked] = (
                detector.appraise(windows[chosen[asked]])[:, -1] if detector.has_gauge else 0
            )
        if watch is not None:
            watch.add(fresh, own)
        found = np.concatenate([self.sizes, fresh], axis=2)
        familiarity = np.append(self.familiarity, np.where(is_odd, own, 1))
        faults: list[str | None] = [None] * len(chosen)
        for size, bound in _RECENT if familiarity.min() < UNFAMILIAR else ():
            stops = np.arange(len(self.familiarity), len(familiarity)) + 1
            totals, starts = np.append(0, np.cumsum(familiarity < bound)), (stops - size).clip(0)
            is_due = 2 * (totals[stops] - totals[starts]) > stops - starts
            for i in np.flatnonzero(is_due & (totals[stops] > totals[(stops - _LAST).clip(0)])):
                # The first spans are repeated, since a stream cannot take back a label.
                recent = np.resize(
                    np.arange(starts[i], stops[i]), max(stops[i] - starts[i], FEWEST)
                )
                faults[i] = faults[i] or ranges.fault(
                    found[..., recent], names, familiarity[recent].copy
                )
        kept = slice(-_RECENT[-1][0], None)
        return Lookout(found[..., kept], familiarity[kept], faults[-1]), faults
