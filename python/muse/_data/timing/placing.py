"""Intervals onto the rows of one recording, each edge by its own clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from muse._data.named import tags
from muse._data.recording import Recording
from muse._data.timing.clock import DAY, as_floats, calendar_unit
from muse._data.timing.times import Times

#: A stop before its start is on the next day, if the interval is then at most this share of one.
_LONGEST_NIGHT = 0.75
_ONE_ZONE = (
    "only one of the labels and the recording has a time zone, so both are taken as the clock on "
    "the wall showed them; write the zone in both, as in 2024-03-01 10:00+01:00, to be sure"
)
_DAYS = "the times of day fit several days, and the first is taken; add a column 'date'"
_REPEATS = (
    "the recording's time starts again, and an interval labels each stretch that has its times; "
    "add the columns start_row and stop_row to say which"
)


@dataclass(frozen=True)
class Reading:
    """What is assumed where a table does not say."""

    #: "rows" or "times"
    kind: str
    #: Whether times count from the recording's first row, whatever its own time is.
    is_elapsed: bool = False
    #: Whether plain numbers are seconds, beside a clock whose own numbers are in a finer unit.
    in_seconds: bool = False


@dataclass(frozen=True)
class Edge:
    """A column of starts, stops or durations."""

    name: str
    times: Times
    #: "rows" or "times". None where the table does not say which.
    kind: str | None
    #: The same edges as rows, where the table has both, as that of `muse scan` does. Else NaN.
    rows: np.ndarray

    def picked(self, numbers: np.ndarray, reading: Reading) -> Edge:
        """Some of the edges, read so unless they say otherwise."""
        times, kind = self.times[numbers], self.kind or reading.kind
        if reading.in_seconds and kind == "times" and times.is_numeric and not times.unit:
            times = replace(times, unit=1.0)
        return Edge(self.name, times, kind, times.values if kind == "rows" else self.rows[numbers])

    def in_seconds(self, offset: float, origin: float | None) -> Edge:
        """Plain numbers and times such as 00:01:30 as the seconds that a tool means by them."""
        values, unit = self.times.values, self.times.unit or 1.0
        if self.kind == "rows" or values.dtype.kind == "M":
            return self
        seconds = as_floats(values) * (unit if self.times.is_numeric else 1)
        return replace(self, times=Times(seconds + offset, 1.0, origin=origin), kind="times")

    def said(self, reading: Reading) -> str:
        own = self.picked(np.arange(len(self.rows)), reading)
        if own.kind == "rows":
            return f"{self.name} as rows"
        clock = own.times.clock()
        return f"{self.name} as {clock.said() if clock.unit else 'times like those of the rows'}"


@dataclass(frozen=True)
class Intervals:
    start: Edge
    stop: Edge
    #: Gives an interval's place for a message.
    where: Callable[[int], str]
    #: Whether `stop` holds their lengths.
    is_duration: bool = False
    #: Whether the edges were times of day, beside a column of dates.
    is_daily: bool = False
    #: Whether dates without a zone are in UTC, as a recording's own are. Otherwise they are local.
    in_utc: bool = False

    def in_seconds(self, offset: float, origin: float | None) -> Intervals:
        stop = self.stop.in_seconds(*((0, None) if self.is_duration else (offset, origin)))
        return replace(self, start=self.start.in_seconds(offset, origin), stop=stop)


@dataclass(frozen=True)
class Placed:
    #: The rows of the intervals that have any, by their numbers.
    rows: dict[int, np.ndarray] = field(default_factory=dict)
    #: How many intervals lie wholly within the recording.
    n_inside: int = 0
    #: What was assumed, for warnings.
    notes: set[str] = field(default_factory=set)
    #: The start and the stop of those that were placed by time, in steps from the first row.
    edges: dict[int, list[float]] = field(default_factory=dict)


def place(
    intervals: Intervals,
    numbers: np.ndarray,
    reading: Reading,
    times: Times | None,
    rows: Recording,
) -> Placed | None:
    """The intervals `numbers` on rows with these times, or else at their stated rate.

    None if they make no sense there in this reading, or if it is `in_seconds` to no effect.
    """
    if not len(numbers):
        return Placed()
    n_rows, stated = rows.X.shape[1], rows._stated_step()
    if reading.in_seconds and not (times and _may_be_finer(times, intervals.start, rows)):
        return None
    edges = [edge.picked(numbers, reading) for edge in (intervals.start, intervals.stop)]
    by_row = [edge.rows for edge in edges if edge.kind == "rows"]
    if any(own.dtype.kind in "mM" or (own % 1).any() for own in by_row):
        return None
    if len(by_row) == 2:
        starts, stops = by_row[0], by_row[1] + by_row[0] * intervals.is_duration
        _check_order(intervals, numbers[stops < starts])
        found = zip(numbers.tolist(), map(partial(_rows, n_rows), starts, stops), strict=True)
        is_inside = (starts >= -2) & (stops <= n_rows + 1)
        return Placed({number: own for number, own in found if len(own)}, int(is_inside.sum()))
    if times is None:
        if stated is None:
            return None
        times = Times(np.arange(n_rows) * stated, 1.0)
    line = _Line(times, stated, edges, intervals, reading)
    if not line.is_tied:
        return None
    if line.has_one_zone and not intervals.in_utc and not line.agrees.any():
        edges = [replace(edge, times=_on_wall(edge.times)) for edge in edges]
        line = _Line(_on_wall(times), stated, edges, intervals, reading)
        line.notes.add(_ONE_ZONE)
    return line.placed(numbers)


def _may_be_finer(times: Times, start: Edge, rows: Recording) -> bool:
    """Whether seconds would be other than what the plain reading takes the intervals for."""
    is_plain = start.times.is_numeric and not start.times.unit
    if times.is_numeric and not times.unit and rows.rate is None:
        return (tags(rows.X)[1] or 1) >= 1 and start.times.values.dtype.kind != "M"
    return is_plain and (not times.is_numeric or (times.unit or 0) < 1)


def _likely_unit(step: float) -> float:
    """The unit in which a step makes from 1 to 1,000 rows a second."""
    return 1000.0 ** -min(np.floor(np.log10(max(step, 1)) / 3) + 1, 3)


def _rows(n_rows: int, start: float, stop: float) -> np.ndarray:
    """A mere moment labels one row."""
    return np.arange(max(int(start), 0), min(int(max(stop, start + 1)), n_rows))


def _check_order(intervals: Intervals, wrong: np.ndarray) -> None:
    if len(wrong):
        where = intervals.where(wrong[0])
        raise ValueError(f"{where}: the interval stops before it starts; correct it")


def _on_wall(times: Times) -> Times:
    return replace(times, values=times.written)


class _Line:
    """A recording's rows, and its intervals' edges, as distances from its first row.

    `at` has the edges and `rows` the rows that the table gives for them, both `(2, intervals)`.
    """

    def __init__(
        self,
        times: Times,
        stated: float | None,
        edges: list[Edge],
        intervals: Intervals,
        reading: Reading,
    ) -> None:
        clock = times.clock(stated=stated)
        self.step, self.first, self.intervals = clock.pace.step or 0.0, times.values[0], intervals
        # Times in no named unit are taken to be in that of the starts.
        unit = _likely_unit(self.step) if reading.in_seconds else edges[0].times.unit
        self.clock, self.is_elapsed = replace(clock, unit=clock.unit or unit), reading.is_elapsed
        self.axis = (
            times.timeline(clock) if self.is_elapsed else clock.since(times.values, self.first)
        )
        self._has_own_zero = times.origin is not None
        self.second = 1 / (self.clock.unit or 1)
        # A sum or a change of unit may leave an edge a hair after the row that it means.
        has_floats = any(own.values.dtype.kind == "f" for own in (times, *(e.times for e in edges)))
        self.hair = max(1e-4 * self.step * has_floats, min(self.step / 4, 5e-7 * self.second))
        self.notes: set[str] = set()
        self.is_tied, self.has_one_zone, self._is_daily = True, False, intervals.is_daily
        self.rows = np.array([edge.rows for edge in edges], float)
        start = self._at(edges[0])
        if intervals.is_duration:
            self.rows[1] += self.rows[0]
        stop = start + self._lengths(edges[1]) if intervals.is_duration else self._at(edges[1])
        self.at = np.array([start, stop])
        if self._is_daily and clock.origin is not None:
            self._find_days()
        self.agrees = self._agreement()

    def _at_rows(self, rows: np.ndarray) -> np.ndarray:
        within = np.fmin(np.fmax(rows, 0), len(self.axis) - 1)
        return self.axis[within.astype(int)] + (rows - within) * (self.step or 1)

    def _at(self, edge: Edge) -> np.ndarray:
        if edge.kind == "rows":
            return self._at_rows(edge.rows)
        times, is_calendar = edge.times, self.clock.origin is not None
        if self.is_elapsed:
            self.is_tied &= times.values.dtype.kind != "M"
            return self._lengths(edge) if self.is_tied else np.zeros(len(edge.rows))
        if is_calendar and times.is_numeric and not self._has_own_zero:
            times = replace(times, unit=times.unit or calendar_unit(times.values))
        clock = times.clock(steps=np.zeros(0))
        self._is_daily |= clock.kind == "durations"
        if is_calendar and (clock.kind == "durations" or clock.origin is not None):
            self.has_one_zone |= bool(clock.zones) != bool(self.clock.zones)
        at = self.clock.place(times.values, clock, self.first)
        self.is_tied &= at is not None
        return np.zeros(len(edge.rows)) if at is None else at

    def _lengths(self, edge: Edge) -> np.ndarray:
        lengths, unit = edge.times.values, edge.times.unit
        if lengths.dtype.kind in "mM":
            self.is_tied &= lengths.dtype.kind == "m"
            lengths, unit = self.clock.since(lengths, np.zeros_like(lengths)), 1.0
        if edge.kind == "rows":
            return lengths * (self.step or 1)
        return lengths * (unit * self.second if unit else 1)

    def _find_days(self) -> None:
        """Times of day may pass midnight, and without a date lie on the first day that fits."""
        day, (start, stop) = DAY * self.second, self.at
        stop += day * ((stop < start) & (stop + day - start <= _LONGEST_NIGHT * day))
        if not self.intervals.is_daily:
            last = np.maximum(start, stop - 2 * self.hair)
            self.at += day * np.ceil((-self.hair - last) / day)
            if (self.at[1] + day <= self.axis.max()).any():
                self.notes.add(_DAYS)

    def _agreement(self) -> np.ndarray:
        """Which edges are at their rows. Before a break, an interval stops about a step later."""
        if np.isnan(self.rows).all():
            return np.zeros(self.rows.shape, bool)
        agrees = np.abs(self.at - self._at_rows(self.rows)) <= self.hair
        last, following = self._at_rows(self.rows[1] - 1), self._at_rows(self.rows[1])
        is_end = self.clock.breaks(following - last) | (self.rows[1] == len(self.axis))
        is_next = np.abs(self.at[1] - last - self.step) <= self.step + self.hair
        agrees[1] |= (is_end | (following < last)) & is_next
        return agrees

    def placed(self, numbers: np.ndarray) -> Placed:
        """By rows where the times agree with them, and else by times."""
        (start, stop), is_exact = self.at, self.agrees[0] & self.agrees[1]
        is_wrong = np.where(is_exact, self.rows[1] < self.rows[0], stop < start)
        _check_order(self.intervals, numbers[is_wrong])
        order = np.argsort(self.axis, kind="stable")
        axis, n_rows = self.axis[order], len(order)
        low, high = np.searchsorted(axis, self.at - self.hair)
        is_near = (axis[low.clip(max=n_rows - 1)] - stop <= self.step) & (low < n_rows)
        high = np.where(is_near, np.maximum(high, low + 1), high)
        # Where the time starts again, so does a stretch.
        stretches = np.cumsum(np.diff(self.axis, prepend=0) < -2 * self.step - self.hair)
        found = {}
        for i in np.flatnonzero(is_exact | (high > low)).tolist():
            rows, (first, end) = order[low[i] : high[i]], self.rows[:, i].tolist()
            if is_exact[i]:
                rows = _rows(n_rows, first, end)
            elif stretches[-1] and 0 <= first < n_rows:
                rows = rows[stretches[rows] == stretches[int(first)]]
            elif stretches[-1] and np.ptp(stretches[rows]):
                self.notes.add(_REPEATS)
            if len(rows):
                found[int(numbers[i])] = rows
        is_inside = (start >= axis[0] - 2 * self.step) & (stop <= axis[-1] + 2 * self.step)
        edges = dict(zip(numbers.tolist(), (self.at.T / (self.step or 1)).tolist(), strict=True))
        return Placed(found, int(is_inside.sum()), self.notes, edges)
