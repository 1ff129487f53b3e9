"""BORIS's events, and any other table with a row for each start and for each stop."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from muse._io.cells.table import Table
from muse._io.columns import words
from muse._io.columns.edges import label_column
from muse._io.formats.annotations.spans import Annotations
from muse._io.source.options import Options
from muse._io.source.reporting import show

_MARKS = {"start": "start", "begin": "start", "stop": "stop", "end": "stop", "point": "point"}
_OWN_COLUMNS = {"observationid", "behaviortype", "behavioralcategory", "mediafilepath"}


def from_table(table: Table, options: Options) -> Annotations | None:
    simple = list(map(words.simplify, table.names))
    is_boris = "behavior" in simple and bool(_OWN_COLUMNS.intersection(simple))
    times = words.usual_columns(table.names, "time")
    for index in range(len(simple) if times else 0):
        marks = [_MARKS.get(str(cell).lower()) for cell in table.keys(index).cells()]
        if all(marks) and (is_boris or {"start", "stop"} <= set(marks)):
            return Annotations(_paired(table, times[0], index, marks, options), is_boris)
    return Annotations(table, is_elapsed=True) if is_boris else None


def _paired(table: Table, time: int, status: int, marks: list[Any], options: Options) -> Table:
    """A stop ends the open start that has its label, its subject and its observation."""
    # Columns such as `Time offset (s)` must not pass for the edges.
    free = [
        index
        for index, name in enumerate(table.names)
        if index not in (time, status) and not words.edge_of(name)
    ]
    label = label_column(table, table.names, free, options.label_column)
    owners = [i for i in free if words.owner_role(table.names[i])]
    keys = list(zip(*(table.keys(index).cells() for index in [label, *owners]), strict=True))
    begun: dict[tuple[Any, ...], int] = {}
    pairs = []

    def unpaired(row: int, missing: str) -> ValueError:
        return ValueError(
            f"{table.where(row)}: {show(keys[row][0])} has no {missing}; add it, or remove the row"
        )

    for row, (mark, key) in enumerate(zip(marks, keys, strict=True)):
        if mark == "point":
            pairs.append((row, row))
        elif mark == "start":
            if begun.setdefault(key, row) != row:
                raise unpaired(begun[key], "stop")
        elif key in begun:
            pairs.append((begun.pop(key), row))
        else:
            raise unpaired(row, "start")
    for row in begun.values():
        raise unpaired(row, "stop")
    if table.holds_numbers(time):  # The other columns may prove its decimal mark.
        table = table.with_values(time, table.numbers(time))
    starts, stops = (table.pick(rows) for rows in np.array(sorted(pairs)).T)
    return replace(
        starts,
        names=[f"{edge} {table.names[time]}" for edge in ("start", "stop")]
        + [table.names[index] for index in free],
        columns=[starts.columns[time], stops.columns[time], *(starts.columns[i] for i in free)],
    )
