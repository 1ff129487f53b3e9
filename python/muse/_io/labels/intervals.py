"""Labels for the rows of recordings, from tables of start, stop and label."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from muse._data.recording import Recording, as_times, decode
from muse._io.cells.table import Table
from muse._io.columns.roles import usual_columns
from muse._io.columns.times import UNITS, Times, name_words
from muse._io.objects.frames import frame_table
from muse._io.rows.reader import read_table, table_files
from muse._io.source.options import Options
from muse._io.source.reporting import show, show_all
from muse._run.warning import warn

_EDGE_WORDS = {
    "start": {"start", "starts", "begin", "onset", "from", "first", "starttime", "tstart"},
    "stop": {
        "stop",
        "stops",
        "end",
        "offset",
        "to",
        "until",
        "last",
        "endtime",
        "stoptime",
        "tend",
    },
    "duration": {"duration", "length"},
}
_ROW_WORDS = {"row", "rows", "sample", "samples", "index", "idx"}
_NAME_WORDS = {"recording", "file", "filename", "path"}
_LABEL_WORDS = {"event", "type", "annotation", "description", "state", "name"}
_SUFFIX = re.compile(r"(\.[A-Za-z][A-Za-z0-9]{1,6})+$")
#: This many seconds or more are taken to count from 1970.
_EPOCH = 1e9
_SHAPE = "a table with the columns start, stop and label"


def times_of(times: Times, is_numeric: bool) -> tuple[np.ndarray, float | None]:
    """A column's times as a `Recording` holds them, and the unit if they are numbers."""
    values = times.values
    if times.is_date or (not is_numeric and times.unit == 1e-9):
        return values.astype(np.int64).view("M8[ns]" if times.is_date else "m8[ns]"), None
    if times.unit is None and not (values % 1).any() and (np.abs(values) < 2**53).all():
        return values.astype(np.int64), None
    return values, times.unit


@dataclass(frozen=True)
class _Intervals:
    starts: np.ndarray
    stops: np.ndarray
    unit: float | None
    #: "rows" or "times", where the table says which.
    kind: str | None
    #: Each one's label, or None.
    labels: np.ndarray
    #: The name of each one's recording.
    owners: list[str] | None
    names_files: bool
    where: Callable[[int], str]


@dataclass(frozen=True)
class _Placed:
    """Intervals on one recording. Interval `numbers[i]` has the rows `order[low[i]:high[i]]`."""

    numbers: np.ndarray
    order: np.ndarray
    low: np.ndarray
    high: np.ndarray
    #: How many of them lie wholly within the recording.
    n_inside: int


def label_rows(recordings: list[Recording], labels: Any, options: Options) -> list[Recording]:
    """The recordings, with the labels that intervals give."""
    options = Options(
        encoding=options.encoding, decimal=options.decimal, day_first=options.day_first
    )
    if isinstance(labels, str | os.PathLike) and os.path.isdir(os.path.expanduser(labels)):
        folder = Path(os.path.expanduser(labels))
        labels = {path.relative_to(folder).as_posix(): path for path in table_files(folder)}
    if not isinstance(labels, Mapping):
        return _apply(recordings, _table(labels, options), options)
    labelled = [replace(recording, labels=None) for recording in recordings]
    for name, own in labels.items():
        index = _find(recordings, str(name))
        if index is None:
            warn(f"labels: no recording is named {show(name)}, so its labels were left out")
        else:
            [labelled[index]] = _apply([recordings[index]], _table(own, options), options)
    return labelled


def _table(given: Any, options: Options) -> Table:
    if isinstance(given, str | os.PathLike):
        if not os.path.exists(os.path.expanduser(given)):
            raise FileNotFoundError(f"{given}: no such file; check the path")
        return read_table(Path(os.path.expanduser(given)), options)
    if hasattr(given, "columns"):
        return replace(frame_table(given), source="labels")
    rows = list(given) if np.iterable(given) else [()]
    if not all(isinstance(row, Sequence | np.ndarray) and len(row) == 3 for row in rows) or any(
        isinstance(row, str) for row in rows
    ):
        raise ValueError(f"labels must be {_SHAPE}, or a list of such triples, got {show(given)}")
    columns: list[Any] = [np.array([row[i] for row in rows], object) for i in range(3)]
    for i in (0, 1):
        if not any(isinstance(cell, str) for cell in columns[i]) and rows:
            columns[i] = as_times(columns[i], (1, len(rows)))
    return Table(
        "labels", ["start", "stop", "label"], columns, len(rows), lambda i: f"labels, item {i}"
    )


def _find(recordings: list[Recording], name: str) -> int | None:
    """The recording that a name stands for, with or without its folders and its suffix."""

    def parts(name: str | None) -> list[str]:
        """From the last to the first."""
        return [_SUFFIX.sub("", part) for part in re.split(r"[/\\]", name or "")[::-1]]

    def ends_alike(own: str | None) -> bool:
        return all(a == b for a, b in zip(parts(own), parts(name), strict=False))

    exact = [i for i, r in enumerate(recordings) if parts(r.name) == parts(name)]
    found = exact or [i for i, r in enumerate(recordings) if ends_alike(r.name)]
    return found[0] if len(found) == 1 else None


def _edge_columns(table: Table, has_times: bool) -> tuple[dict[str, int], str | None]:
    """The columns of the start and of the stop or duration, and whether they are rows or times."""
    if not table.has_header and len(table.names) == 3:
        return {"start": 0, "stop": 1}, None
    words = [set(name_words(name)) for name in table.names]
    kinds = [
        "rows" if own & _ROW_WORDS else "times" if own & {"time", "onset", *UNITS} else None
        for own in words
    ]
    # The events that `muse scan` writes have both rows and times.
    liking = ["times", None, "rows"] if has_times else ["rows", None, "times"]
    found = {}
    for edge, wanted in _EDGE_WORDS.items():
        if columns := [index for index, own in enumerate(words) if own & wanted]:
            found[edge] = min(columns, key=lambda index: liking.index(kinds[index]))
    if "start" not in found or len(found) < 2:
        raise ValueError(
            f"{table.source}: has the columns {show_all(table.names)}, but labels=... for "
            f"recordings must be {_SHAPE}; rename them"
        )
    return found, kinds[found["start"]]


def _read(table: Table, options: Options, has_times: bool) -> _Intervals:
    edges, kind = _edge_columns(table, has_times)
    free = [i for i in range(len(table.names)) if i not in edges.values()]
    words = {i: set(name_words(table.names[i])) for i in free}
    files = [i for i in free if words[i] & _NAME_WORDS]
    owners = files or usual_columns(table.names, "id")
    others = [i for i in free if i not in owners]
    labels = usual_columns(table.names, "label") or [i for i in others if words[i] & _LABEL_WORDS]
    labels = labels or others
    if len(labels) != 1:
        raise ValueError(
            f"{table.source}: cannot tell which of the columns {show_all(table.names)} holds the "
            "labels; name it 'label'"
        )

    def times(index: int) -> tuple[np.ndarray, float | None]:
        return times_of(table.times(index, options), table.holds_numbers(index))

    starts, unit = times(edges["start"])
    if "stop" in edges:
        stops, stop_unit = times(edges["stop"])
    else:
        stops, stop_unit = times(edges["duration"])
        if starts.dtype.kind in "mM" and stops.dtype.kind != "m":
            stops = np.rint(stops * (stop_unit or 1) * 1e9).astype("m8[ns]")
        elif unit and stop_unit:
            stops = stops * (stop_unit / unit)
        stops = starts + stops if _kind(starts) != "numbers" or _kind(stops) == "numbers" else stops
    if _kind(starts) != _kind(stops):
        raise ValueError(
            f"{table.source}: the starts are {_kind(starts)} and the stops {_kind(stops)}; "
            "write both alike"
        )
    for row in np.flatnonzero(stops < starts)[:1]:
        raise ValueError(f"{table.where(row)}: the interval stops before it starts; correct it")
    keys = table.keys(labels[0])
    names = [table.cell(owners[0], row).strip() for row in range(table.n_rows)] if owners else None
    own = decode(keys.values.astype(object), keys.codes)
    return _Intervals(starts, stops, unit, kind, own, names, bool(files), table.where)


def _kind(times: np.ndarray) -> str:
    return {"M": "dates", "m": "times of day"}.get(times.dtype.kind, "numbers")


def _on_axis(edges: np.ndarray, unit: float | None, recording: Recording) -> np.ndarray | None:
    """The edges in the type and unit of the recording's times, or None if they cannot be."""
    times = recording.times
    if times is None:
        return None
    if _kind(edges) == _kind(times):
        return edges * (unit / recording.time_unit) if unit and recording.time_unit else edges
    if _kind(times) == "numbers":
        unit = recording.time_unit or 1
        if _kind(edges) == "dates" and times[0] * unit < _EPOCH:
            return None
        return edges.astype(np.int64) * (1e-9 / unit)
    if _kind(edges) == "times of day":
        return times[0].astype("M8[D]") + edges
    if _kind(edges) == "dates" or unit is None:
        return None
    # Seconds since 1970, or else since the recording began.
    origin = np.datetime64(0, "ns") if edges.min() * unit >= _EPOCH else times[0]
    return origin + np.rint(edges * (unit * 1e9)).astype("m8[ns]")


def _place(
    intervals: _Intervals, numbers: np.ndarray, recording: Recording, kind: str
) -> _Placed | None:
    starts: Any = intervals.starts[numbers]
    stops: Any = intervals.stops[numbers]
    if kind == "rows":
        if _kind(starts) != "numbers" or (starts % 1).any() or (stops % 1).any():
            return None
        axis = np.arange(recording.X.shape[1])
    else:
        starts, stops = (_on_axis(edges, intervals.unit, recording) for edges in (starts, stops))
        if starts is None or recording.times is None:
            return None
        axis = recording.times
    order = np.argsort(axis, kind="stable")
    axis = axis[order]
    step = np.median(np.diff(axis)) if len(axis) > 1 else axis[0] - axis[0]
    # A sum or a change of unit may leave an edge a hair after the row that it means.
    is_exact = "f" not in (axis.dtype.kind, starts.dtype.kind, stops.dtype.kind)
    hair = step * (0 if is_exact else 1e-4)
    low, high = np.searchsorted(axis, starts - hair), np.searchsorted(axis, stops - hair)
    inside = (starts >= axis[0] - 2 * step) & (stops <= axis[-1] + 2 * step)
    # A mere moment labels the row at it, if it is not in a break.
    is_near = axis[low.clip(max=len(axis) - 1)] - stops <= step
    high = np.where(is_near & (low < len(axis)), np.maximum(high, low + 1), high)
    return _Placed(numbers, order, low, high, int(inside.sum()))


def _share_out(recordings: list[Recording], intervals: _Intervals, source: str) -> list[np.ndarray]:
    """For each recording, the numbers of its intervals."""
    everything = np.arange(len(intervals.starts))
    if intervals.owners is not None:
        index = {name: _find(recordings, name) for name in dict.fromkeys(intervals.owners)}
        if any(i is not None for i in index.values()):
            if unknown := [name for name, i in index.items() if i is None]:
                warn(
                    f"{source}: left out the intervals of {show_all(unknown)}, which were not read"
                )
            owners = np.array([index[name] for name in intervals.owners], float)
            return [np.flatnonzero(owners == i) for i in range(len(recordings))]
        # Where one recording was read, a column of ids may only number the intervals.
        is_lone = len(recordings) == 1 and len(index) in (1, len(everything))
        if not is_lone or (intervals.names_files and recordings[0].name is not None):
            raise ValueError(
                f"{source}: names the recordings {show_all(list(index))}, but those read are "
                f"{show_all([r.name for r in recordings])}; make the names match"
            )
    # Moments on a shared calendar tell by themselves which recording they are in.
    earliest = (intervals.unit or 0) * intervals.starts.astype(float).min()
    is_dated = _kind(intervals.starts) == "dates" or earliest >= _EPOCH
    if len(recordings) > 1 and not is_dated:
        raise ValueError(
            f"{source}: there are {len(recordings)} recordings, so the intervals need a column "
            f"'recording' with their names, such as {show(recordings[0].name)}"
        )
    return [everything] * len(recordings)


def _apply(recordings: list[Recording], table: Table, options: Options) -> list[Recording]:
    if not table.n_rows:
        return [replace(r, labels=np.full(r.X.shape[1], None)) for r in recordings]
    intervals = _read(table, options, all(r.times is not None for r in recordings))
    shares = _share_out(recordings, intervals, table.source)
    readings: dict[str, list[_Placed]] = {}
    for kind in [intervals.kind] if intervals.kind else ["times", "rows"]:
        placed = [_place(intervals, *pair, kind) for pair in zip(shares, recordings, strict=True)]
        if all(placed):
            readings[kind] = [own for own in placed if own]
    if not readings:
        raise ValueError(
            f"{table.source}: the intervals are neither whole rows nor times like the recording's; "
            "write them in one of those ways, or name the recording's time column with time=..."
        )
    chosen = _likeliest(readings, table.source)
    used = np.concatenate([own.numbers[own.high > own.low] for own in chosen])
    unused = np.setdiff1d(np.concatenate(shares), used)
    if len(unused):
        message = (
            f"{intervals.where(unused[0])}: {len(unused)} of {table.n_rows} intervals, first this "
            "one, hold no row of their recording; check their unit and their origin"
        )
        if not len(used):
            raise ValueError(message)
        warn(message)
    return [_paint(r, intervals, own) for r, own in zip(recordings, chosen, strict=True)]


def _likeliest(readings: dict[str, list[_Placed]], source: str) -> list[_Placed]:
    """Whole numbers may be times or rows. Take what puts more of them inside, then labels more."""
    inside = {kind: sum(own.n_inside for own in placed) for kind, placed in readings.items()}
    edges = {
        k: np.concatenate([[p.low, p.high] for p in placed], 1) for k, placed in readings.items()
    }
    best = max(readings, key=lambda kind: (inside[kind], np.diff(edges[kind], axis=0).sum()))
    if (
        len(readings) == 2
        and len(set(inside.values())) == 1
        and (edges["rows"] != edges["times"]).any()
    ):
        warn(
            f"{source}: the intervals could be times or rows, and were taken as {best}; name the "
            "columns start_time and stop_time, or start_row and stop_row, to say which"
        )
    return readings[best]


def _paint(recording: Recording, intervals: _Intervals, placed: _Placed) -> Recording:
    painter = np.full(recording.X.shape[1], -1)
    for number, low, high in zip(placed.numbers, placed.low, placed.high, strict=True):
        rows, label = placed.order[low:high], intervals.labels[number]
        if label is None:
            continue
        for other in np.unique(painter[rows]):
            if other >= 0 and intervals.labels[other] != label:
                raise ValueError(
                    f"{intervals.where(number)}: {show(label)} overlaps "
                    f"{show(intervals.labels[other])} of {intervals.where(other)}, but a row can "
                    "have one label; shorten one of them"
                )
        painter[rows] = number
    return replace(recording, labels=np.array([*intervals.labels, None], object)[painter])
