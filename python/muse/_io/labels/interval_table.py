"""A table of labelled intervals, as every source of labels is read, and what its columns hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from muse._data.categorical import typed
from muse._data.clock import Times
from muse._data.labels import plain_spelling
from muse._data.tracks import OF_TRACK
from muse._io import column_names as words
from muse._io.column_names import position
from muse._io.messages import show, show_all
from muse._io.options import Options
from muse._io.tables.table import Reading, Table
from muse._io.times import read_times, time_columns

MNE_BAD = "(?i)bad"


@dataclass(frozen=True)
class IntervalTable:
    """A table with a row for each interval, and what the tool that wrote it means by it."""

    table: Table
    #: Whether the times count from the recording's first row, and plain numbers are seconds.
    is_elapsed: bool = False
    #: The seconds from 1970 to the time 0, if the file says when it starts.
    origin: float | None = None
    #: Whether a label may name its track, as in `hand::up`, since no column can.
    has_prefixes: bool = False
    #: Whether the table has only starts, so that each label lasts until the next.
    has_no_stops: bool = False
    #: By a file's name in lower case, the seconds of it that had passed at the time 0.
    offsets: dict[str, float] = field(default_factory=dict)
    #: If the table has only labels and no times, the number of each label's epoch, from 0.
    epochs: np.ndarray | None = None
    #: Whether dates without a zone are in UTC, as a recording's own are. Otherwise they are local.
    in_utc: bool = False
    #: Whether the format has no way to say if its numbers are rows or times.
    hides_unit: bool = False
    #: Whether the edges are values of the time column, and the row at the stop is included.
    is_on_rows: bool = False
    #: Whether times count from the start of a BIDS run, which a recording's own may precede.
    is_of_run: bool = False
    #: A pattern for the labels that mark rows as bad. By default it matches none.
    bad: str = "(?!)"


def span_table(
    source: object,
    options: Options,
    spans: Sequence[Sequence[Any]],
    names: Sequence[str] = ("start_s", "stop_s", "label"),
    lines: Sequence[int] = (),
) -> Table:
    """Return a table with a row for each span, which has a value for each of the `names`.

    Messages give a row by its entry in `lines`, or else by its number.
    """
    # A table holds text as objects.
    columns: list[Any] = [typed([span[i] for span in spans], widest=0) for i in range(len(names))]

    def where(row: int) -> str:
        return f"{source}, line {lines[row]}" if lines else f"{source}, annotation {row + 1}"

    return Table(str(source), list(names), columns, len(spans), where, Reading(options))


@dataclass(frozen=True)
class Edge:
    """A column of starts, stops or durations."""

    name: str
    times: Times
    #: "rows" or "times", or None where the table does not say which.
    kind: str | None
    #: The same edges as rows, where the table has both, as that of `muse scan` does. Else NaN.
    rows: np.ndarray

    def following(self, other: Edge) -> Edge:
        """Return this edge with the kind and the unit of the `other`, unless it has its own."""
        if self.times.unit or self.kind not in (None, other.kind):
            return self
        unit = other.times.unit if other.times.is_numeric else 1.0
        return replace(self, times=replace(self.times, unit=unit), kind=other.kind)


@dataclass(frozen=True)
class Intervals:
    """The columns of a table of intervals, by what they hold."""

    source: IntervalTable
    start: Edge
    stop: Edge
    #: Whether `stop` holds the intervals' lengths.
    is_duration: bool
    #: Whether the edges were written as times of day, with or without a column of dates.
    is_daily: bool
    #: Each interval's label or None, and the name of their column.
    labels: list[Any]
    label_name: str
    #: The columns that may name an interval's recording: "file", "task", "id", "group" or "text".
    owners: dict[int, str]
    #: The name of each interval's tier, or "".
    tiers: np.ndarray

    def with_tiers(self, columns: list[int]) -> Intervals:
        """With the tiers that the first of these columns names, or else labels such as `hand::up`.

        An interval that names none joins the tier that has its label.
        """
        table, labels, homes = self.source.table, list(self.labels), defaultdict[Any, Any](set)
        tiers = table.keys(columns[0]).cells() if columns else [None] * len(labels)
        spellings: dict[str, str] = {}
        may_prefix = self.source.has_prefixes or not table.has_header
        for i, label in enumerate(labels):
            if may_prefix and isinstance(label, str) and OF_TRACK in label[:-1]:
                tiers[i], labels[i] = (part.strip() or None for part in label.split(OF_TRACK, 1))
            if tiers[i] is not None:
                tiers[i] = spellings.setdefault(plain_spelling(str(tiers[i])), str(tiers[i]))
                homes[labels[i]].add(tiers[i])
        for i, label in enumerate(labels):
            if tiers[i] is None and label is not None and len(homes[label]) > 1:
                raise ValueError(
                    f"{table.where(i)}: {show(label)} may be of the tracks "
                    f"{show_all(sorted(homes[label]))}; name one, as the other intervals do"
                )
            tiers[i] = min(homes[label], default="") if tiers[i] is None else tiers[i]
        return replace(self, labels=labels, tiers=np.array(tiers, object))


def find_columns(source: IntervalTable, label_name: str | None, has_times: bool) -> Intervals:
    """Read a table's columns. Of rows and times, times are the edges if the recordings have any."""
    table = source.table
    if not table.has_header and len(table.names) == 3:
        table, label_name = replace(table, names=["start", "stop", "label"]), None
    said = {i: set(words.name_words(name)) for i, name in enumerate(table.names)}
    if label_name is not None:  # A tier may well be named `first hand`.
        said[label_column(table, [], label_name)] = set()
    kinds = {i: "times" for i in said if said[i] & words.TIMES}
    kinds |= {i: "rows" for i in said if said[i] & words.ROWS}
    liking = ["times", None, "rows"] if has_times else ["rows", None, "times"]

    def rank(i: int) -> tuple[Any, ...]:
        """`Stop (s)` comes before `Time offset (s)`, `Comment stop` and `Stop time`."""
        other_words = said[i].difference(words.TIMES, words.ROWS, *words.EDGES.values())
        is_weak, unit = bool(said[i] & words.WEAK_EDGES), words.unit_in(table.names[i])
        return liking.index(kinds.get(i)), is_weak, len(other_words), not unit

    starts, stops, lengths = (
        sorted((i for i in said if said[i] & edge_words), key=rank)
        for edge_words in words.EDGES.values()
    )
    if not starts or not (stops or lengths):
        raise ValueError(
            f"{table.source}: has the columns {show_all(table.names)}, but labels=... for "
            "recordings must be a table with the columns start, stop and label; rename them"
        )
    # The day of each edge, beside a time of day.
    days = {
        i: time_columns(table, i, [*said.keys() - {i}], [])[:-1] for i in starts[:1] + stops[:1]
    }

    def edge(candidates: list[int]) -> Edge:
        """Read the first of these columns. Another may give the same edges as rows."""
        index, *twins = candidates
        times, rows = read_times(table, index, days.get(index, ())), np.full(table.n_rows, np.nan)
        for twin in twins:
            with suppress(ValueError):  # `start` and `start_row` may be rows, but not `start_note`.
                rows = table.numbers(twin) if len(said[twin] - words.ROWS) == 1 else rows
        kind = kinds.get(index, "times" if times.unit else None) if times.is_numeric else "times"
        return Edge(show(table.names[index]), times, kind, rows)

    if stops:
        edge(stops)  # Both columns of dates settle the order of day and month together.
        start, stop = edge(starts), edge(stops)
        if start.times.is_numeric != stop.times.is_numeric and None in (start.kind, stop.kind):
            raise ValueError(
                f"{table.source}: only one of {start.name} and {stop.name} holds plain numbers; "
                "write both alike, or name the unit"
            )
        start = start.following(stop)
    else:
        with suppress(ValueError):  # An event without a duration is a moment.
            if table.holds_numbers(lengths[0]):
                table = table.with_values(lengths[0], np.nan_to_num(table.numbers(lengths[0])))
        start, stop = edge(starts), edge(lengths[:1])

    tier = [i for i, name in enumerate(table.names) if name == words.TIER]
    taken = starts[0], *stops[:1], *lengths[:1], *chain(*days.values()), *tier
    free = [i for i in said if i not in taken]
    label = label_column(table, free, label_name)
    owners = {
        i: role or "text"
        for i in free
        if i != label and ((role := words.owner_role(table.names[i])) or not table.holds_numbers(i))
    }
    is_daily = any(days.values()) or start.times.values.dtype.kind == "m"
    labels, stop = table.labels(label).cells(), stop.following(start)
    tiers = np.full(table.n_rows, "", object)
    return Intervals(
        source, start, stop, not stops, is_daily, labels, table.names[label], owners, tiers
    ).with_tiers(tier)


def label_column(table: Table, free: list[int], label_name: str | None) -> int:
    """Return the column that the caller named, or else the likeliest of those that are `free`."""
    names = table.names
    if label_name is not None:
        return position(table.source, names, "label_column", str(label_name))
    others = [i for i in free if not words.owner_role(names[i])]
    likely = (
        words.usual_columns(names, "label")
        or [i for i in others if words.simplify(names[i]) in words.EVENT_NAMES]
        or [i for i in others if words.EVENTS.intersection(words.name_words(names[i]))]
        or [i for i in others if not words.edge_of(names[i])]
        or others
        or words.usual_columns(names, "group")
    )
    if len(likely) != 1:
        raise ValueError(
            f"{table.source}: cannot tell which of the columns {show_all(names)} holds the labels; "
            "pass label_column=..., or name it 'label'"
        )
    return likely[0]
