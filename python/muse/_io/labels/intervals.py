"""Labels for the rows of recordings, from tables of start, stop and label."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from muse._data.keys import object_keys
from muse._data.timing.placing import Placed, place
from muse._io.cells.table import Dialect, Table
from muse._io.columns.edges import SHAPE, IntervalRoles, interval_roles
from muse._io.formats.tables.frames import column_of
from muse._io.labels.names import spelled, unguarded
from muse._io.labels.owners import names_of, share_out
from muse._io.rows.reader import read_table, table_files
from muse._io.rows.samples import Part
from muse._io.source.options import Options
from muse._io.source.reporting import show, show_all
from muse._run.warning import warn


def label_rows(parts: list[Part], options: Options) -> None:
    """Give the recordings the labels in `options.labels`, in place of their own."""
    labels = options.labels
    if isinstance(labels, str | os.PathLike) and (folder := Path(labels).expanduser()).is_dir():
        labels = {path.relative_to(folder).as_posix(): path for path in table_files(folder)}
    if not isinstance(labels, Mapping):
        return _apply(parts, labels, options)
    tables = {spelled(name): own for name, own in labels.items()}
    shares = names_of(parts).share("labels", tables, is_file=True)
    for part, names in zip(parts, shares, strict=True):
        part.rows = part.rows._labelled(None)
        for name in names[:1]:
            _apply([part], tables.pop(name), options)
    for name in tables:
        warn(f"labels: no recording is named {show(name)}, so its labels were left out")


def _table(given: Any, options: Options) -> Table:
    own = Options(encoding=options.encoding, decimal=options.decimal, day_first=options.day_first)
    if isinstance(given, str | os.PathLike):
        return read_table(given, own)
    if hasattr(given, "columns"):
        return replace(read_table(given, own), source="labels")
    rows = list(given) if np.iterable(given) else [()]
    if not all(
        isinstance(r, Sequence | np.ndarray) and len(r) == 3 and type(r) is not str for r in rows
    ):
        raise ValueError(f"labels must be {SHAPE}, or a list of such triples, got {show(given)}")
    starts, stops, labels = ([row[i] for row in rows] for i in range(3))
    columns: list[Any] = [column_of(starts), column_of(stops), np.fromiter(labels, object)]
    where = "labels, item {}".format
    return Table("labels", ["start", "stop", "label"], columns, len(rows), where, Dialect(own))


def _apply(parts: list[Part], given: Any, options: Options) -> None:
    table = _table(given, options)
    placed, labels = [Placed()] * len(parts), []
    if table.n_rows:
        table.dialect.calendar.likely = parts[0].day_first
        roles = interval_roles(table, options.label_column, all(part.times for part in parts))
        labels = table.keys(roles.label).cells()
        labels = list(map(unguarded, labels)) if isinstance(given, str | os.PathLike) else labels
        # NumPy's dates in a list are those of a recording or of its events.
        in_utc = isinstance(given, Sequence) and isinstance(given[0][0], np.datetime64)
        placed = _place(parts, table, roles, in_utc)
    keys = object_keys([*labels, None]).loose()
    for part, own in zip(parts, placed, strict=True):
        part.rows = part.rows._labelled(keys[_paint(part, own, labels, table)])


def _place(parts: list[Part], table: Table, roles: IntervalRoles, in_utc: bool) -> list[Placed]:
    """The intervals on each recording, whose facts gain how they were understood."""
    intervals = replace(roles.intervals, in_utc=in_utc)
    readings: dict[str, list[Placed]] = {}
    shares, owners = share_out(parts, table, roles)
    for kind in [intervals.start.kind] if intervals.start.kind else ["times", "rows"]:
        found = [
            place(intervals, own, kind, part.times, part.rows.X.shape[1], part.rows._stated_step())
            for own, part in zip(shares, parts, strict=True)
        ]
        readings |= {kind: list(filter(None, found))} if all(found) else {}
    if not readings:
        raise ValueError(
            f"{table.source}: the intervals are neither whole rows nor times like the recording's; "
            "write them in one of those ways, or give the recording's time=... or rate=..."
        )
    placed = readings[kind := _likeliest(readings, table.source)]
    used = [number for own in placed for number in own.rows]
    if len(unused := np.setdiff1d(np.concatenate(shares), used)):
        message = (
            f"{table.where(unused[0])}: {len(unused)} of {table.n_rows} intervals, first this one, "
            "hold no row of their recording; check their unit, their origin and day_first=..."
        )
        if not used:
            raise ValueError(message)
        warn(message)
    for note in sorted({note for own in placed for note in own.notes}):
        warn(f"{table.source}: {note}")
    edges = f"from {intervals.start.said(kind)} and {intervals.stop.said(kind)}"
    matched = f", matched by {show_all([table.names[i] for i in owners])}" * bool(owners)
    facts = {"label from": f"{show(table.names[roles.label])} of {table.source}"}
    facts["intervals"] = f"{len(set(used)):,} of {table.n_rows:,} used, {edges}{matched}"
    for part in parts:
        part.facts = part.facts | facts
    return placed


def _likeliest(readings: dict[str, list[Placed]], source: str) -> str:
    """Whole numbers may be times or rows. Take what puts more of them inside, then labels more."""
    inside = {kind: sum(own.n_inside for own in placed) for kind, placed in readings.items()}
    spans = {
        kind: [(rows[0], len(rows)) for own in placed for rows in own.rows.values()]
        for kind, placed in readings.items()
    }
    best = max(readings, key=lambda kind: (inside[kind], sum(size for _, size in spans[kind])))
    if len(readings) == 2 and inside["rows"] == inside["times"] and spans["rows"] != spans["times"]:
        warn(
            f"{source}: the intervals could be times or rows, and were taken as {best}; name the "
            "columns start_time and stop_time, or start_row and stop_row, to say which"
        )
    return best


def _paint(part: Part, placed: Placed, labels: list[Any], table: Table) -> np.ndarray:
    """The number of each row's interval, or -1."""
    painter = np.full(part.rows.X.shape[1], -1, np.int32)
    for number, rows in placed.rows.items():
        if labels[number] is None:
            continue
        under = painter[rows]
        for other in sorted(set(under[under >= 0].tolist())):
            if labels[other] != labels[number]:
                raise ValueError(
                    f"{table.where(number)}: {show(labels[number])} overlaps {show(labels[other])} "
                    f"of {table.where(other)}, but a row can have one label; shorten one of them"
                )
        painter[rows] = number
    return painter
