"""Aligning a table's intervals with the rows of recordings, and settling their overlaps.

Every edge, whether a row, a time or a date, becomes a distance from the recording's first row, and
the rows between two edges are then looked up. Where the table does not say what its numbers mean,
each possible `Reading` is aligned in this way, and the one that fits is taken.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np

from muse._data.annotations import Annotations
from muse._data.categorical import Categorical, listed
from muse._data.clock import DAY, Clock, as_floats, calendar_unit
from muse._data.named import tags
from muse._data.recording import Recording
from muse._data.times import Times
from muse._io.labels.interval_table import IntervalColumns, IntervalTable
from muse._io.source.reporting import show
from muse._run.warning import warn

#: A stop before its start is on the next day, if the interval is then at most this share of one.
_LONGEST_NIGHT = 0.75
#: A hand on a mouse overshoots by up to this share of the shorter interval, and these seconds.
_SLIVER_SHARE, _SLIVER_SECONDS = 0.1, 0.5


@dataclass(frozen=True)
class Reading:
    """What is assumed of the edges where the table does not say."""

    #: Whether times count from the recording's first row, whatever its own time is.
    is_elapsed: bool = False
    #: Whether plain numbers are "rows" or "times".
    kind: str = "times"
    #: Whether plain times are seconds, beside a clock whose own numbers are in a finer unit.
    in_seconds: bool = False


@dataclass(frozen=True)
class Assignment:
    """A recording, its times as they were read, and the `numbers` of its intervals in the table."""

    recording: Recording
    times: Times | None
    numbers: np.ndarray


@dataclass(frozen=True)
class Span:
    """The rows of the interval with this `number`. An interval has one span in each stretch."""

    number: int
    start: int
    stop: int
    #: The interval's own edges, in steps from the first row, before they were rounded to rows.
    begin: float = field(compare=False)
    end: float = field(compare=False)


@dataclass
class Alignment:
    """What one reading makes of a table's intervals."""

    #: How many intervals lie wholly within their recording. -1 if the reading makes no sense.
    n_inside: int = -1
    #: Each recording's spans.
    spans: list[list[Span]] = field(default_factory=list)
    #: The numbers of the intervals that stop before they start.
    backwards: list[int] = field(default_factory=list)
    #: What was assumed, for warnings, and how the edges were understood, for `muse info`.
    doubts: set[str] = field(default_factory=set)
    description: str = ""

    @property
    def reach(self) -> int:
        """The row at which the last span stops, or 0 if no row is labelled."""
        return max((span.stop for spans in self.spans for span in spans), default=0)


class _UnfitError(Exception):
    """Nothing ties the edges to a recording's rows in the reading that is being tried."""


def best_alignment(
    source: IntervalTable, columns: IntervalColumns, assignments: list[Assignment]
) -> Alignment:
    """Return the alignment in the reading that fits. Numbers that fit in two ways are refused."""
    count = sum(len(assignment.numbers) for assignment in assignments)

    attempt = partial(align, source, columns, assignments)

    def as_times(is_elapsed: bool) -> Alignment:
        plain = attempt(Reading(is_elapsed))
        seconds = attempt(Reading(is_elapsed, in_seconds=True))
        seconds.doubts.add(
            "the intervals or the recording's times name no unit, and the intervals fit as "
            "seconds; name it to be sure, as in start_s and time_ms"
        )
        # If half fit as seconds, then in a finer unit they would lie in the first thousandth.
        do_fit = 2 * seconds.n_inside >= count or plain.n_inside < 0
        return seconds if do_fit and seconds.reach > max(plain.reach, rows.reach) else plain

    rows = Alignment() if columns.start.kind else attempt(Reading(kind="rows"))
    times = as_times(source.is_elapsed)
    best = max(times, rows, key=lambda alignment: (alignment.n_inside, alignment.reach))
    if rows.reach and times.reach and rows.n_inside == times.n_inside and rows.spans != times.spans:
        if not source.hides_unit:
            raise ValueError(
                f"{source.table.source}: the intervals fit both as times and as rows; say which by "
                "naming the columns start_s and stop_s, start_time and stop_time, or start_row and "
                "stop_row. For a list, pass pandas.DataFrame(labels, columns=[...]) with such names"
            )
        best.doubts.add(f"the intervals could be times or rows, and were read {best.description}")
    if best.n_inside < count:
        other = as_times(not source.is_elapsed)
        if not source.is_elapsed:
            other.doubts.add(
                "the intervals only fit if they count from the recording's first row, and are "
                "taken so"
            )
        # A recording may be a part of what was labelled, so that few fit is not enough.
        is_better = other.n_inside == count and (source.is_elapsed or columns.is_daily)
        if is_better or (other.reach and not best.reach):
            best = other
    if best.n_inside < 0:
        raise ValueError(
            f"{source.table.source}: the intervals are neither whole rows nor times like the "
            "recording's; write them in one of those ways, or give the recording's time=... or "
            "rate=..."
        )
    return best


def align(
    source: IntervalTable, columns: IntervalColumns, assignments: list[Assignment], reading: Reading
) -> Alignment:
    """Return what one reading makes of the intervals."""
    alignment = Alignment(n_inside=0)
    try:
        for assignment in assignments:
            _add_spans(source, columns, assignment, reading, alignment)
    except _UnfitError:
        return Alignment()
    return alignment


def _add_spans(
    source: IntervalTable,
    columns: IntervalColumns,
    assignment: Assignment,
    reading: Reading,
    alignment: Alignment,
) -> None:
    """Add the spans of one recording's intervals to the `alignment`."""
    numbers, times, stated = (
        assignment.numbers,
        assignment.times,
        assignment.recording._stated_step(),
    )
    alignment.spans.append([])
    if not len(numbers):
        return
    start, stop = columns.start, columns.stop
    are_rows = [(edge.kind or reading.kind) == "rows" for edge in (start, stop)]
    if all(are_rows) or (stated and not times):
        times = Times(np.arange(assignment.recording.X.shape[1]) * (stated or 1), 1.0)
    if not times:
        raise _UnfitError
    clock = times.clock(stated=stated)
    is_on_calendar = clock.origin is not None and not reading.is_elapsed

    # Times in no named unit are taken to be in that of the starts, or in a likely finer one.
    step = clock.step or 1
    finer = 1000.0 ** -min(np.log10(step) // 3 + 1, 3) if reading.in_seconds and step >= 1 else None
    clock = replace(clock, unit=clock.unit or finer or start.times.unit)
    unit = None  # That of plain numbers, where it is not the clock's.
    if reading.in_seconds:
        unit = max(clock.unit or 1, 1)
    elif is_on_calendar and start.times.is_numeric and times.origin is None:
        unit = calendar_unit(start.times.values)
    edges = [replace(edge.times[numbers], unit=edge.times.unit or unit) for edge in (start, stop)]
    clocks = [edge.clock(steps=np.zeros(0)) for edge in edges]
    is_moment = not are_rows[0] and (columns.is_daily or clocks[0].origin is not None)
    if (
        is_on_calendar
        and is_moment
        and not source.in_utc
        and bool(clocks[0].zones) != bool(clock.zones)
    ):
        times, *edges = (replace(column, values=column.local) for column in (times, *edges))
        alignment.doubts.add(
            "only one of the labels and the recording has a time zone, so both are taken as the "
            "clock on the wall showed them; write the zone in both, as in 2024-03-01 10:00+01:00, "
            "to be sure"
        )

    axis = _Axis(times, clock, reading.is_elapsed)
    # Both are (2, intervals): the edges on the axis, and the rows that the table gives for them.
    at, rows = np.zeros((2, len(numbers))), np.array([start.rows[numbers], stop.rows[numbers]])
    for side, edge in enumerate(edges):
        is_length = side and columns.is_duration
        if are_rows[side]:
            if (edge.values % 1).any():
                raise _UnfitError
            rows[side] = edge.values + (rows[0] if is_length else 0)
        if is_length:
            lengths = edge.values * axis.step if are_rows[1] else axis.lengths(edge, clocks[1])
            at[1] = at[0] + lengths
        else:
            at[side] = axis.at_rows(rows[side]) if are_rows[side] else axis.at(edge, clocks[side])
    if is_on_calendar and columns.is_daily:
        day = DAY * axis.second
        at[1] += day * ((at[1] < at[0]) & (at[1] + day - at[0] <= _LONGEST_NIGHT * day))
        if clocks[0].origin is None:  # Without a date, take the first day that meets the rows.
            at -= day * ((np.maximum(at[0] + axis.hair, at[1] - axis.hair)) // day)
            if (at[1] + day <= axis.positions.max()).any():
                alignment.doubts.add(
                    "the times of day fit several days, and the first is taken; add a column 'date'"
                )

    is_exact = axis.are_at_rows(at, rows)
    is_backwards = np.where(is_exact, rows[1] < rows[0], at[1] < at[0])
    alignment.backwards += numbers[is_backwards].tolist()
    alignment.n_inside += np.count_nonzero(axis.contains(at) & ~is_backwards)
    alignment.spans[-1] = spans = list(axis.spans(numbers, at, rows, is_exact))
    timed = [span.number for span in spans if np.isnan(start.rows[span.number])]
    if len(set(timed)) < len(timed) and not any(are_rows):
        alignment.doubts.add(
            "the recording's time starts again, and an interval labels each stretch that has its "
            "times; add the columns start_row and stop_row to say which"
        )
    units = ["rows" if are_rows[side] else clocks[side].describe() for side in (0, 1)]
    alignment.description = f"from {start.name} as {units[0]} and {stop.name} as {units[1]}"
    if reading.is_elapsed:
        alignment.description += ", counted from the first row"


class _Axis:
    """A recording's rows as `positions`: distances from its first row, in the unit of its clock."""

    def __init__(self, times: Times, clock: Clock, is_elapsed: bool) -> None:
        self.clock, self.first, self.is_elapsed = clock, times.values[0], is_elapsed
        self.positions = (
            times.timeline(clock) if is_elapsed else as_floats(times.values - self.first)
        )
        self.step, self.second = clock.step or 0, 1 / (clock.unit or 1)
        # A sum or a change of unit may leave an edge a hair after the row that it means.
        self.hair = np.clip(5e-7 * self.second, 1e-4 * self.step, self.step / 4)

    def at(self, times: Times, clock: Clock) -> np.ndarray:
        """Return the positions of moments on another `clock`."""
        if self.is_elapsed:
            return self.lengths(times, clock)
        if (positions := self.clock.offsets(times.values, clock, self.first)) is None:
            raise _UnfitError
        return positions

    def lengths(self, times: Times, clock: Clock) -> np.ndarray:
        """Return durations on another `clock` in the unit of this axis."""
        if clock.kind == "dates":
            raise _UnfitError
        return as_floats(times.values) * (clock.unit * self.second if clock.unit else 1)

    def at_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return the positions of rows. Beyond the recording's ends, they go on at its rate."""
        within = np.nan_to_num(rows).clip(0, len(self.positions) - 1).astype(int)
        return self.positions[within] + (rows - within) * self.step

    def contains(self, at: np.ndarray) -> np.ndarray:
        """Mark the intervals that lie within the recording, give or take two rows."""
        slack = 2 * self.step
        return (at[0] >= self.positions.min() - slack) & (at[1] <= self.positions.max() + slack)

    def are_at_rows(self, at: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Mark the intervals whose times agree with the rows that the table also gives for them."""
        agrees = np.abs(at - self.at_rows(rows)) <= self.hair
        # At the end of a stretch, an interval stops about a step after its last row.
        last, following = self.at_rows(rows[1] - 1), self.at_rows(rows[1])
        is_end = self.clock.breaks(following - last) | (following < last)
        is_end |= rows[1] == len(self.positions)
        is_next = np.abs(at[1] - last - self.step) <= self.step + self.hair
        return agrees[0] & (agrees[1] | (is_end & is_next))

    def spans(
        self, numbers: np.ndarray, at: np.ndarray, rows: np.ndarray, is_exact: np.ndarray
    ) -> Iterator[Span]:
        """Yield the intervals' spans: by their `rows` where these are exact, and else by time.

        Where the time starts again, so does a stretch. An interval is looked up in the stretch of
        its first row if the table gives that, and otherwise in every stretch.
        """
        n_rows, steps = len(self.positions), np.diff(self.positions)
        restarts = np.flatnonzero(steps < -2 * self.step - self.hair) + 1
        has_home = ~is_exact & (rows[0] >= 0) & (rows[0] < n_rows)
        for first, end in pairwise([0, *restarts, n_rows]):
            ordered = np.append(np.maximum.accumulate(self.positions[first:end]), np.inf)
            bounds = ordered.searchsorted(at - self.hair)
            is_near = is_exact | (ordered[bounds[0]] - at[1] <= self.step)
            low, high = np.where(is_exact, rows, first + bounds)
            # An interval that holds no row, such as a moment, labels the row that soon follows it.
            low, high = np.clip([low, np.maximum(high, low + is_near)], first, end).astype(int)
            is_here = (low < high) & ~(has_home & ((rows[0] < first) | (rows[0] >= end)))
            fields = numbers, low, high, *(at / (self.step or 1))
            yield from map(Span, *(values[is_here].tolist() for values in fields))


def annotate(
    recording: Recording, spans: list[Span], labels: Categorical, source: IntervalTable
) -> Recording:
    """Return the recording with the spans as its annotations. `labels` has each interval's label.

    Where two intervals overlap, the shorter one keeps the rows. More than a sliver of overlap makes
    one event of two that have the same label, and is refused if their labels differ.
    """
    codes, step = labels.codes, tags(recording.X)[1]
    longest_sliver = max(_SLIVER_SECONDS / step, 1) if type(step) is float else np.inf
    spans = [span for span in spans if codes[span.number] >= 0]
    lengths = np.array([span.stop - span.start for span in spans])
    # The spans' edges part the rows into segments, each of which goes to one span or to none.
    edges = np.unique([0, recording.X.shape[1], *(e for s in spans for e in (s.start, s.stop))])
    owners, starts_event = np.full(len(edges) - 1, -1), np.ones(len(edges), bool)
    clashes = []
    for index in np.argsort(-lengths, kind="stable").tolist():
        span = spans[index]
        low, high = edges.searchsorted([span.start, span.stop])
        starts_event[low + 1 : high] = False
        for other in (spans[i] for i in np.unique(owners[low:high]) if i >= 0):
            if _is_sliver(span, other, longest_sliver):
                continue
            if codes[span.number] == codes[other.number]:
                starts_event[[low, high]] = False
                continue
            early, late = sorted([span.number, other.number])
            clash = (
                f"{source.table.where(late)}: {show(labels.values[codes[late]])} overlaps "
                f"{show(labels.values[codes[early]])} of {source.table.where(early)}, but a row "
                "can have one label"
            )
            if lengths[index] > 1 and not source.may_overlap:
                raise ValueError(f"{clash}; shorten one of them")
            clashes.append(clash)
        owners[low:high] = index
    if clashes:
        warn(f"{clashes[0]}; the shorter one keeps it, in all {len(clashes):,} such overlaps")
    segments = Categorical(labels.values, np.array([*(codes[s.number] for s in spans), -1])[owners])
    cuts = None if _are_epochs(lengths[1:-1], owners[1:-1]) else starts_event[:-1]
    events = Annotations.from_rows(segments.recoded(listed(labels.values)), cuts)
    return recording._with(
        _annotations=Annotations(
            edges[events.starts], edges[events.stops], events.labels, edges[-1]
        )
    )


def _is_sliver(short: Span, long: Span, longest: float) -> bool:
    """Whether two spans share few rows, or little time. A sliver of time may well hold a row."""
    n_shared = min(short.stop, long.stop) - max(short.start, long.start)
    shared = min(n_shared, min(short.end, long.end) - max(short.begin, long.begin))
    allowed = min(_SLIVER_SHARE * (short.end - short.begin), longest)
    return short.stop - short.start > 1 and shared <= allowed


def _are_epochs(lengths: np.ndarray, owners: np.ndarray) -> bool:
    """Whether intervals are of one length and leave few gaps, so that they are no single events."""
    if len(lengths) < max(4, 10 * np.count_nonzero(owners < 0)):
        return False
    return bool(np.mean(np.abs(lengths - np.median(lengths)) <= 1) > 0.9)
