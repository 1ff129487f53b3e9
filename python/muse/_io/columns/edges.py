"""The roles in a table of intervals: their edges, their labels and their recordings."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from muse._data.timing.placing import Edge, Intervals
from muse._io.cells.table import Table
from muse._io.columns import words
from muse._io.columns.roles import Roles, position, with_date
from muse._io.columns.times import read_times
from muse._io.source.options import listed
from muse._io.source.reporting import show, show_all

SHAPE = "a table with the columns start, stop and label"


@dataclass(frozen=True)
class IntervalRoles:
    intervals: Intervals
    label: int
    #: The columns that may say where an interval belongs: "file", "task", "id", "group" or "text".
    owners: dict[int, str]


def interval_roles(table: Table, named: str | None, has_times: bool) -> IntervalRoles:
    """Of rows and times, times are the edges if the recordings have any."""
    names = table.names if table.has_header or len(table.names) != 3 else ["start", "stop", "label"]
    asked = [position(table.source, table.names, "label_column", n) for n in listed(named)]
    said = {i: set(words.name_words(name)) for i, name in enumerate(names) if i not in asked}
    kinds = {i: "times" for i in said if said[i] & words.TIMES}
    kinds |= {i: "rows" for i in said if said[i] & words.ROWS}
    liking = ["times", None, "rows"] if has_times else ["rows", None, "times"]

    def rank(i: int) -> tuple[int, bool, int, bool]:
        """`Stop (s)` comes before `Time offset (s)`, `Comment stop` and `Stop time`."""
        other_words = said[i].difference(words.TIMES, words.ROWS, *words.EDGES.values())
        is_weak, has_unit = bool(said[i] & words.WEAK_EDGES), words.unit_in(names[i])
        return liking.index(kinds.get(i)), is_weak, len(other_words), not has_unit

    ranked = sorted(said, key=rank)
    starts, stops, lengths = ([i for i in ranked if said[i] & own] for own in words.EDGES.values())
    if not starts or not (stops or lengths):
        raise ValueError(
            f"{table.source}: has the columns {show_all(names)}, but labels=... for recordings "
            f"must be {SHAPE}; rename them"
        )
    date = with_date(table, Roles(time=starts[0])).date

    def edge(columns: list[int], date: int | None) -> Edge:
        times, rows = read_times(table, columns[0], date), np.full(table.n_rows, np.nan)
        for twin in columns[1:]:
            with suppress(ValueError):  # `start` and `start_row` may be rows, but not `start_note`.
                rows = table.numbers(twin) if len(said[twin] - words.ROWS) == 1 else rows
        kind = kinds.get(columns[0]) if times.is_numeric else "times"
        return Edge(show(names[columns[0]]), times, kind or ("times" if times.unit else None), rows)

    table = table if stops else _with_lengths(table, lengths[0])
    edge(starts, date)  # Its dates and the stops' settle the order of day and month together.
    stop, start = edge(stops, date) if stops else edge(lengths[:1], None), edge(starts, date)
    are_unlike = start.times.is_numeric != stop.times.is_numeric
    if stops and are_unlike and None in (start.kind, stop.kind):
        fault = f"only one of {start.name} and {stop.name} holds plain numbers"
        raise ValueError(f"{table.source}: {fault}; write both alike, or name the unit")
    start, stop = _following(start, stop) if stops else start, _following(stop, start)

    free = [i for i in said if i not in (*starts[:1], *stops[:1], *lengths[:1], date)]
    label = label_column(table, names, free, named)
    owners = {i: role for i in free if (role := words.owner_role(names[i]))}
    owners |= {i: "text" for i in free if i not in owners and not table.holds_numbers(i)}
    owners.pop(label, None)
    intervals = Intervals(start, stop, table.where, not stops, date is not None)
    return IntervalRoles(intervals, label, owners)


def label_column(table: Table, names: list[str], free: list[int], named: str | None) -> int:
    """The column that the caller named, or the likeliest of those that are `free`."""
    if named is not None:
        return position(table.source, table.names, "label_column", str(named))
    others = [i for i in free if not words.owner_role(names[i])]
    likely = (
        words.usual_columns(names, "label")
        or [i for i in others if words.simplify(names[i]) in words.EVENT_NAMES]
        or [i for i in others if words.EVENTS.intersection(words.name_words(names[i]))]
        or [i for i in others if not words.edge_of(names[i])]
        or others
        or [i for i in free if words.owner_role(names[i]) == "group"]
    )
    if len(likely) != 1:
        raise ValueError(
            f"{table.source}: cannot tell which of the columns {show_all(names)} holds the labels; "
            "pass label_column=..., or name it 'label'"
        )
    return likely[0]


def _with_lengths(table: Table, index: int) -> Table:
    """An event without a duration is a moment."""
    with suppress(ValueError):
        if table.holds_numbers(index) and np.isnan(lengths := table.numbers(index)).any():
            return table.with_values(index, np.where(np.isnan(lengths), 0, lengths))
    return table


def _following(edge: Edge, other: Edge) -> Edge:
    """A column that says nothing of its unit follows the other."""
    if edge.times.unit or edge.kind not in (None, other.kind) or other.kind is None:
        return edge
    unit = other.times.unit if other.times.is_numeric else 1.0
    return replace(edge, times=replace(edge.times, unit=unit), kind=other.kind)
