"""Aligning a table's intervals with the rows of recordings, and settling their overlaps.

Every edge, whether a row, a time or a date, becomes a distance from the recording's first row, and
the rows between two edges are then looked up. Where the table does not say what its numbers mean,
each possible `Interpretation` is aligned in this way, and the one that fits is taken.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from muse._core import calendar_unit, settle_spans
from muse._data.annotations import Annotations
from muse._data.categorical import Categorical
from muse._data.clock import DAY, Clock, Times, as_floats, time_steps
from muse._data.even_times import EvenTimes
from muse._data.named_array import tags
from muse._data.recording import Recording
from muse._io.labels.interval_table import Edge, Intervals
from muse._io.recordings import RecordingChunk

#: A stop before its start is on the next day, if the interval is then at most this share of one.
_LONGEST_NIGHT = 0.75
#: A hand on a mouse overshoots by up to so many seconds.
_SLIVER_SECONDS = 0.5

_START_TIME = re.compile(r'"StartTime"\s*:\s*(-?\d+(\.\d+)?([eE][-+]?\d+)?)')
_IN_SECONDS = (
    "the intervals or the recording's times name no unit, and the intervals fit as seconds; name "
    "it to be sure, as in start_s and time_ms"
)
_ELAPSED = "the intervals only fit if they count from the recording's first row, and are taken so"
_ONE_ZONE = (
    "only one of the labels and the recording has a time zone, so both are taken as the clock on "
    "the wall showed them; write the zone in both, as in 2024-03-01 10:00+01:00, to be sure"
)
_SEVERAL_DAYS = "the times of day fit several days, and the first is taken; add a column 'date'"
_RESTARTS = (
    "the recording's time starts again, and an interval labels each stretch that has its times; "
    "add the columns start_row and stop_row to say which"
)


@dataclass(frozen=True)
class Interpretation:
    """What is assumed of the edges where the table does not say."""

    #: Whether times count from the recording's first row, whatever its own time is.
    is_elapsed: bool = False
    #: Whether plain numbers are "rows" or "times".
    kind: str = "times"
    #: Whether plain times are seconds, beside a clock whose own numbers are in a finer unit.
    in_seconds: bool = False


#: *Spans* are `(spans, 5)`. An interval has one in each stretch: its number, its first row and its
#: stop, and its own two edges, in steps from the first row, before they were rounded to rows.
_NO_SPANS = np.zeros((0, 5))


@dataclass
class Alignment:
    """What one reading makes of a table's intervals."""

    #: How many intervals lie wholly within their recording. -1 if the reading makes no sense.
    n_inside: int = -1
    #: Each recording's spans.
    spans: list[np.ndarray] = field(default_factory=list)
    #: The numbers of the intervals that stop before they start.
    backwards: list[int] = field(default_factory=list)
    #: What was assumed, for warnings, and how the edges were understood, for `muse info`.
    doubts: set[str] = field(default_factory=set)
    description: str = ""

    @property
    def reach(self) -> int:
        """The row at which the last span stops, or 0 if no row is labelled."""
        return int(np.vstack([_NO_SPANS, *self.spans])[:, 2].max(initial=0))

    def differs(self, other: Alignment) -> bool:
        """Whether another reading of the same intervals gives them other rows."""
        pairs = zip(self.spans, other.spans, strict=True)
        return not all(np.array_equal(own[:, :3], others[:, :3]) for own, others in pairs)


class _UnfitError(Exception):
    """Nothing ties the edges to a recording's rows in the reading that is being tried."""


def best_alignment(
    intervals: Intervals, chunks: list[RecordingChunk], shares: list[np.ndarray]
) -> Alignment:
    """Return the alignment in the reading that fits. Numbers that fit in two ways are refused.

    `shares` has the numbers of each recording's intervals.
    """
    source, count = intervals.source, sum(map(len, shares))
    attempt = partial(align, intervals, chunks, shares)

    def as_times(is_elapsed: bool) -> Alignment:
        """Align the edges as times: in the clock's unit, or as seconds if those fit better."""
        plain = attempt(Interpretation(is_elapsed))
        seconds = attempt(Interpretation(is_elapsed, in_seconds=True))
        seconds.doubts.add(_IN_SECONDS)
        # If half fit as seconds, then in a finer unit they would lie in the first thousandth.
        do_fit = 2 * seconds.n_inside >= count or plain.n_inside < 0
        return seconds if do_fit and seconds.reach > max(plain.reach, rows.reach) else plain

    if source.is_on_rows and (snapped := attempt(Interpretation())).n_inside == count:
        return snapped
    # Where both files say when they start, a tool's seconds are moments on the calendar.
    are_dated = source.origin and all(c.times and c.times.clock().origin for c in chunks)
    is_elapsed = source.is_elapsed and not are_dated
    rows = (
        Alignment() if intervals.start.kind or is_elapsed else attempt(Interpretation(kind="rows"))
    )
    times = as_times(is_elapsed)
    best = max(times, rows, key=attrgetter("n_inside", "reach"))
    # Seconds that run past the recording's end would all fit as rows, but crowded at its start.
    is_crowded = rows.n_inside > times.n_inside >= count / 2 and 2 * rows.reach < times.reach
    differ = rows.reach and times.reach and rows.differs(times)
    if differ and (rows.n_inside == times.n_inside or is_crowded):
        if not source.hides_unit:
            raise ValueError(
                f"{source.table.source}: the intervals fit both as times and as rows; say which by "
                "naming the columns start_s and stop_s, start_time and stop_time, or start_row and "
                "stop_row. For a list, pass pandas.DataFrame(labels, columns=[...]) with such names"
            )
        best.doubts.add(f"the intervals could be times or rows, and were read {best.description}")
    if best.n_inside == count:
        return best
    other = as_times(not is_elapsed)
    if not is_elapsed:
        other.doubts.add(_ELAPSED)
    # A recording may be a part of what was labelled, so that few fit is not enough.
    is_better = other.n_inside == count and (is_elapsed or intervals.is_daily)
    return other if is_better or (other.reach and not best.reach) else best


def align(
    intervals: Intervals,
    chunks: list[RecordingChunk],
    shares: list[np.ndarray],
    reading: Interpretation,
) -> Alignment:
    """Return what one reading makes of the intervals."""
    alignment = Alignment(n_inside=0)
    try:
        for chunk, numbers in zip(chunks, shares, strict=True):
            spans = (
                _spans(intervals, chunk, numbers, reading, alignment) if len(numbers) else _NO_SPANS
            )
            alignment.spans.append(spans)
    except _UnfitError:
        return Alignment()
    return alignment


def _spans(
    intervals: Intervals,
    chunk: RecordingChunk,
    numbers: np.ndarray,
    reading: Interpretation,
    alignment: Alignment,
) -> np.ndarray:
    """Return the spans of one recording's intervals, and note in `alignment` how they fit."""
    source, start, stop = intervals.source, intervals.start, intervals.stop
    times, clock = _clock(intervals, chunk, reading)
    is_on_calendar = clock.origin is not None and not reading.is_elapsed
    plain_unit = None  # Plain numbers are then in the clock's unit.
    if source.is_elapsed or (reading.in_seconds and (clock.unit or 0) <= 1):
        plain_unit = 1.0
    elif is_on_calendar and start.times.is_numeric and times.origin is None:
        plain_unit = calendar_unit(start.times.values)
    origin = source.origin if is_on_calendar else None
    starts, stops = (_read(edge, reading, plain_unit, origin)[numbers] for edge in (start, stop))

    start_clock = starts.clock()
    are_moments = is_on_calendar and (intervals.is_daily or start_clock.origin is not None)
    if are_moments and bool(start_clock.zones) != bool(clock.zones) and not source.in_utc:
        times, starts, stops = (replace(t, values=t.local) for t in (times, starts, stops))
        alignment.doubts.add(_ONE_ZONE)

    axis = _Axis(times, clock, reading.is_elapsed)
    begin = axis.at(starts)
    at = np.array([begin, begin + axis.lengths(stops) if intervals.is_duration else axis.at(stops)])
    at += axis.second * source.offsets.get(Path(chunk.file).name.lower(), 0)
    if source.is_of_run and (lead := _START_TIME.search(chunk.notes)):
        at -= axis.second * float(lead[1])
    is_last = np.zeros(len(numbers), bool)
    if source.has_no_stops:
        # Times of day cannot be sorted, since midnight may come between them.
        is_in_order = intervals.is_daily and start_clock.origin is None
        order = np.arange(len(numbers)) if is_in_order else begin.argsort(kind="stable")
        for tier in set(tiers := intervals.tiers[numbers][order]):
            own = order[tiers == tier]
            at[1, own[:-1]], is_last[own[-1]] = at[0, own[1:]], True
    if is_on_calendar and intervals.is_daily:
        day = DAY * axis.second
        at[1] += day * ((at[1] < begin) & (at[1] + day - begin <= _LONGEST_NIGHT * day))
        if start_clock.origin is None:  # Without a date, take the first day that meets the rows.
            at -= day * (np.maximum(begin + axis.hair, at[1] - axis.hair) // day)
            if min(at[1]) + day <= axis.positions.max():
                alignment.doubts.add(_SEVERAL_DAYS)

    rows = np.array([start.rows[numbers], stop.rows[numbers]])
    is_exact = axis.are_at_rows(at, rows)
    if source.is_on_rows:
        rows[1] += 1
        at[1] += 2 * axis.hair
    is_backwards = ~is_exact & (at[1] < at[0])
    is_inside = axis.contains(at) & ~is_backwards
    # The last label lasts to the end of the recording in which it is given.
    at[1, is_last & is_inside] = axis.positions.max() + axis.step
    spans = np.vstack(list(axis.spans(numbers, at, rows, is_exact)))
    if len(set(spans[:, 0])) < len(spans):
        alignment.doubts.add(_RESTARTS)
    alignment.backwards.extend(numbers[is_backwards])
    alignment.n_inside += np.sum(is_inside).item()
    alignment.description = (
        f"from {start.name} as {start_clock.describe()} and {stop.name} as "
        f"{stops.clock().describe()}{', counted from the first row' if reading.is_elapsed else ''}"
    )
    return spans


def _clock(
    intervals: Intervals, chunk: RecordingChunk, reading: Interpretation
) -> tuple[Times, Clock]:
    """Return the times of a recording's rows, and their clock with the unit that is assumed."""
    times, stated = chunk.times, chunk.rows._stated_step()
    are_rows = {edge.kind or reading.kind for edge in (intervals.start, intervals.stop)} == {"rows"}
    if are_rows or (stated and not times):
        times = Times(EvenTimes(range(chunk.rows._n_rows), 1 / (stated or 1)), 1.0)
    if not times:
        raise _UnfitError
    clock = times.clock(stated=stated)
    unit = None if intervals.source.is_elapsed else intervals.start.times.unit
    if clock.kind == "rows" and not clock.unit and (unit or intervals.source.is_elapsed):
        raise _UnfitError  # Only a rate could tie seconds to a count of rows.
    if reading.in_seconds and (step := clock.step or 1) >= 1:
        unit = 1000.0 ** -min(np.log10(step) // 3 + 1, 3)  # It makes 1 to 1,000 rows a second.
    return times, replace(clock, unit=clock.unit or unit)


def _read(
    edge: Edge, reading: Interpretation, plain_unit: float | None, origin: float | None
) -> Times:
    """Return a column of edges in this reading. `counts_rows` then says whether they are rows."""
    times = edge.times
    if (edge.kind or reading.kind) == "times":
        return replace(times, unit=times.unit or plain_unit, counts_rows=False, origin=origin)
    if (times.values % 1).any():
        raise _UnfitError
    return Times(times.values, counts_rows=True)


class _Axis:
    """A recording's rows as `positions`: distances from its first row, in the unit of its clock.

    Where its methods take `at` and `rows`, both are `(2, intervals)`: the positions of the starts
    and the stops, and the rows that the table also gives for them, or NaN.
    """

    def __init__(self, times: Times, clock: Clock, is_elapsed: bool) -> None:
        self.clock, self.first, self.is_elapsed = clock, times.values[0], is_elapsed
        is_line = is_elapsed or isinstance(times.values, EvenTimes)
        self.positions: Any = (
            times.timeline(clock) if is_line else as_floats(times.values - self.first)
        )
        self.step, self.second = clock.step or 0, 1 / (clock.unit or 1)
        # A sum or a change of unit may leave an edge a hair after the row that it means.
        self.hair = np.clip(5e-7 * self.second, 1e-4 * self.step, self.step / 4)

    def at(self, edges: Times) -> np.ndarray:
        """Return the positions of starts or stops."""
        if edges.counts_rows:
            return self.at_rows(edges.values)
        if self.is_elapsed:
            return self.lengths(edges)
        if (positions := self.clock.offsets(edges.values, edges.clock(), self.first)) is None:
            raise _UnfitError
        return positions

    def lengths(self, edges: Times) -> np.ndarray:
        """Return durations in the unit of this axis."""
        if edges.counts_rows:
            return edges.values * self.step
        if edges.values.dtype.kind == "M":
            raise _UnfitError
        unit = edges.unit if edges.is_numeric else 1
        return as_floats(edges.values) * (unit * self.second if unit else 1)

    def at_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return the positions of rows. Beyond the recording's ends, they go on at its rate."""
        within = np.nan_to_num(rows).clip(0, len(self.positions) - 1).astype(int)
        return self.positions[within] + (rows - within) * self.step

    def contains(self, at: np.ndarray) -> np.ndarray:
        """Mark the intervals that lie within the recording, give or take two rows."""
        slack = 2 * self.step
        return (at[0] >= self.positions.min() - slack) & (at[1] <= self.positions.max() + slack)

    def are_at_rows(self, at: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Mark the intervals whose times agree with their rows."""
        expected = self.at_rows(rows)
        agrees = np.abs(at - expected) <= self.hair
        # At the end of a stretch, an interval stops about a step after its last row.
        last = self.at_rows(rows[1] - 1)
        is_end = self.clock.breaks(expected[1] - last) | (rows[1] == len(self.positions))
        is_next = np.abs(at[1] - last - self.step) <= self.step + self.hair
        return (rows[0] <= rows[1]) & agrees[0] & (agrees[1] | (is_end & is_next))

    def spans(
        self, numbers: np.ndarray, at: np.ndarray, rows: np.ndarray, is_exact: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Yield each stretch's spans: by their rows where these are exact, and else by time.

        Where the time starts again, so does a stretch. An interval is looked up in the stretch of
        its first row if the table gives that, and otherwise in every stretch.
        """
        n_rows, is_even = len(self.positions), isinstance(self.positions, EvenTimes)
        restarts = np.flatnonzero(time_steps(self.positions) < -2 * self.step - self.hair) + 1
        home = rows[0].clip(0, n_rows - 1)
        for first, end in pairwise([0, *restarts, n_rows]):
            ordered = self.positions[first:end]
            ordered = ordered if is_even else np.append(np.maximum.accumulate(ordered), np.inf)
            low, high = ordered.searchsorted(at - self.hair)
            # An interval that holds no row, such as a moment, labels the row that soon follows it.
            high = np.maximum(high, low + (ordered[low] - at[1] <= self.step))
            low, high = (
                np.where(is_exact, rows, [first + low, first + high]).clip(0, n_rows).astype(int)
            )
            is_here = (low < high) & ~((home < first) | (home >= end))
            yield np.column_stack([numbers, low, high, *(at / (self.step or 1))])[is_here]


def annotate(recording: Recording, spans: np.ndarray, intervals: Intervals) -> Recording:
    """Return the recording with the spans as its labels, in a tier for each of the table's."""
    numbers = spans[:, 0].astype(int)
    labels = Categorical.of(np.fromiter(map(intervals.labels.__getitem__, numbers), object))
    step, n_rows = tags(recording._head.X)[1], recording._n_rows
    longest_sliver = max(_SLIVER_SECONDS / step, 1) if type(step) is float else np.inf
    kept = intervals.source.table.reading.options.stated("rename") or ()
    are_bad = [
        bool(re.match(intervals.source.bad, str(k))) and k not in kept for k in labels.values
    ]
    is_bad = np.array([*are_bad, False])[labels.codes]
    for start, stop in spans[is_bad, 1:3].astype(int):
        if recording._rejected is None:
            recording = recording._with(_rejected=np.zeros(n_rows, bool))
        recording._rejected[start:stop] = True  # type: ignore[index]
    by_tier: dict[str, list[int]] = {tier: [] for tier in intervals.tiers}
    for span in np.flatnonzero((labels.codes >= 0) & ~is_bad):
        by_tier[intervals.tiers[numbers[span]]].append(span)
    tiers = {}
    for tier, own in ({k: own for k, own in by_tier.items() if own} or {"": []}).items():
        events, are_epochs = settle_spans(spans[own], labels.codes[own], longest_sliver)
        column, are_runs = Categorical(labels.values, events[:, 0]), intervals.source.has_no_stops
        tiers[tier] = Annotations.of(events[:, 1:].T, column, n_rows, are_runs or are_epochs)
    return recording._with_tiers(tiers)
