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
    #: The columns that may say where an interval belongs: "file", "id", "group" or other "text".
    owners: dict[int, str]


def interval_roles(table: Table, label_column: str | None, has_times: bool) -> IntervalRoles:
    """Of rows and times, times are the edges if the recordings have any."""
    names = table.names if table.has_header or len(table.names) != 3 else ["start", "stop", "label"]
    asked = [position(table.source, table.names, "label_column", n) for n in listed(label_column)]
    said = {i: set(words.name_words(name)) for i, name in enumerate(names) if i not in asked}
    kinds = {i: "times" for i in said if said[i] & words.TIMES}
    kinds |= {i: "rows" for i in said if said[i] & words.ROWS}
    liking = ["times", None, "rows"] if has_times else ["rows", None, "times"]
    ranked = sorted(said, key=lambda i: liking.index(kinds.get(i)))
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

    edge(starts, date)  # Its dates and the stops' settle the order of day and month together.
    stop, start = edge(stops, date) if stops else edge(lengths[:1], None), edge(starts, date)
    are_unlike = start.times.is_numeric != stop.times.is_numeric
    if stops and are_unlike and None in (start.kind, stop.kind):
        fault = f"only one of {start.name} and {stop.name} holds plain numbers"
        raise ValueError(f"{table.source}: {fault}; write both alike, or name the unit")
    start, stop = _following(start, stop) if stops else start, _following(stop, start)

    free = [i for i in said if i not in (*starts[:1], *stops[:1], *lengths[:1], date)]
    roles = {i: "file" if said[i] & words.FILES else words.usual_role(names[i]) for i in free}
    owners = {i: str(role) for i, role in roles.items() if role in ("file", "id", "group")}
    others = [i for i in free if i not in owners]
    likely = words.usual_columns(names, "label") or [i for i in others if said[i] & words.EVENTS]
    if len(labels := asked or likely or others or [i for i in free if roles[i] == "group"]) != 1:
        raise ValueError(
            f"{table.source}: cannot tell which of the columns {show_all(names)} holds the labels; "
            "pass label_column=..., or name it 'label'"
        )
    owners |= {i: "text" for i in others if not table.holds_numbers(i)}
    owners.pop(labels[0], None)
    intervals = Intervals(start, stop, table.where, not stops, date is not None)
    return IntervalRoles(intervals, labels[0], owners)


def _following(edge: Edge, other: Edge) -> Edge:
    """A column that says nothing of its unit follows the other."""
    if edge.times.unit or edge.kind not in (None, other.kind) or other.kind is None:
        return edge
    unit = other.times.unit if other.times.is_numeric else 1.0
    return replace(edge, times=replace(edge.times, unit=unit), kind=other.kind)
