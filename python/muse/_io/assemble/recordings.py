"""`muse.read_recordings`: tables with a row for each moment, whole or in chunks."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from muse._data.clock import time_steps
from muse._data.recording import Recording, decode
from muse._io.cells.table import Table
from muse._io.columns.roles import Roles
from muse._io.labels.intervals import label_rows, times_of
from muse._io.objects.frames import frame_table
from muse._io.rows.reader import are_parts, iter_tables, read_table, table_files
from muse._io.rows.samples import Samples, to_samples
from muse._io.source.opening import opened
from muse._io.source.options import Options, listed
from muse._run.progress import Progress
from muse._run.warning import warn

#: Rows are out of order if this share of the steps in time go back. Fewer are breaks.
_BACKWARDS = 0.25


@dataclass(frozen=True)
class Part:
    """A recording, or some consecutive rows of one."""

    rows: Recording
    #: Whether the source has, or may have, other recordings too.
    is_one_of_many: bool
    #: The recording's value in the column `Options.group`.
    group: Any = None


def read_recordings(
    source: Any,
    *,
    id: str | Sequence[str] | Literal[False] | None = None,
    time: str | Literal[False] | None = None,
    label: str | Literal[False] | None = None,
    channels: Sequence[str | int] | None = None,
    labels: Any = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> list[Recording]:
    """Read long recordings: tables with a row for each moment, and perhaps a label on each row.

    Parameters
    ----------
    source : a file, a folder, a data frame, or a list of these
    id : column name, list of names, or False
        What tells recordings apart where one table holds several.
    labels : a file, a data frame, or a list of `(start, stop, label)`
        Intervals, in times or in rows, in place of a label column. For several recordings, give
        the table a column `recording`, or give a dict or a folder of tables by their names.
    time, label, channels, sheet, encoding, decimal, day_first
        As for `muse.read`. A recording needs neither times nor labels.

    Examples
    --------
    >>> import pandas as pd, muse
    >>> df = pd.DataFrame({"time": [0.0, 0.5, 1.0, 1.5], "force": [0.1, 4.0, 3.5, 0.2]})
    >>> [walk] = muse.read_recordings(df, labels=[(0.5, 1.5, "step")])
    >>> walk.labels.tolist(), walk.channel_names
    ([None, 'step', 'step', None], ['force'])
    """
    cells: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "day_first": day_first}
    options = Options(id, time, label, channels, sheet=sheet, labels=labels, **cells)
    return [part.rows for part in read_whole(source, options)]


def _preferring(table: Table, options: Options, wanted: Sequence[str]) -> Options:
    """A model's channels are read as channels, whatever their names would suggest."""
    if options.channels is None and wanted and set(wanted) <= set(table.names):
        return replace(options, channels=wanted)
    return options


def read_whole(
    source: Any, options: Options, wanted: Sequence[str] = (), progress: Progress | None = None
) -> list[Part]:
    """Each recording in the source, with the labels of `options.labels` if there are any."""
    labels, options = options.labels, replace(options, labels=None)
    sources, parts = list_sources(source, labels), []
    progress = progress or Progress(False)
    progress.stage("reading", len(sources))
    for name, item in sources.items():
        table = read_table(item, options) if isinstance(item, Path) else frame_table(item)
        samples = to_samples(table, _preferring(table, options, wanted))
        for part in _split(table, samples, name, len(sources) > 1):
            parts.append(replace(part, rows=_in_order(part.rows, table.source)))
        progress.advance()
    if labels is None:
        return parts
    labelled = label_rows([part.rows for part in parts], labels, options)
    return [replace(part, rows=rows) for part, rows in zip(parts, labelled, strict=True)]


def read_chunks(
    source: Any, name: str | None, options: Options, wanted: Sequence[str], is_one_of_many: bool
) -> Iterator[Part]:
    """The rows of one file or binary stream, a few at a time."""
    roles = None
    for table in iter_tables(source, options):
        options = _preferring(table, options, wanted)
        if not isinstance(source, Path):
            for rows, samples in _live_samples(table, options, roles):
                roles = samples.roles
                yield from _split(rows, samples, name, is_one_of_many)
            continue
        samples = to_samples(table, options, roles)
        parts = _split(table, samples, name, is_one_of_many)
        if roles is None and any(_is_disordered(part.rows) for part in parts):
            table = read_table(source, options)  # Sorting needs every row.
            samples = to_samples(table, options, samples.roles)
            for part in _split(table, samples, name, is_one_of_many):
                yield replace(part, rows=_in_order(part.rows, table.source))
            return
        roles = samples.roles
        yield from parts
    if roles is None:
        raise ValueError(f"{name or 'standard input'}: the table has no rows of data")


def _live_samples(
    table: Table, options: Options, roles: Roles | None
) -> Iterator[tuple[Table, Samples]]:
    """The rows in runs that can be read. A bad row gets a warning, and is mended or skipped."""
    waiting = [table]
    while waiting:
        rows = waiting.pop()
        try:
            samples = to_samples(rows, options, roles)
            if np.isinf(samples.values).any():
                raise ValueError(f"{rows.where(0)}: a value is infinite")
        except ValueError as error:
            if half := rows.n_rows // 2:
                waiting += [rows.take(slice(half, rows.n_rows)), rows.take(slice(0, half))]
            elif not str(error).startswith(rows.where(0)):
                raise
            else:
                mended = _mended(rows, options, roles)
                outcome = "skipped the line" if mended is None else "took it as missing"
                warn(f"{str(error).partition('; ')[0]}; {outcome}")
                waiting += [] if mended is None else [mended]
        else:
            roles = samples.roles
            yield rows, samples


def _mended(row: Table, options: Options, roles: Roles | None) -> Table | None:
    """A table of one row, without those of its channels' cells that are no finite numbers."""
    columns, is_mended = list(row.columns), False
    named = [i for i, name in enumerate(row.names) if name in listed(options.channels)]
    for index in (roles and roles.channels) or named:
        with suppress(ValueError):
            if not np.isinf(row.numbers(index, options)).any():
                continue
        columns[index], is_mended = np.full(1, np.nan), True
    return replace(row, columns=columns) if is_mended else None


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def list_sources(source: Any, labels: Any = None) -> dict[str | None, Any]:
    """Each path of a table, or frame, by the name that its recording gets."""
    is_many = np.iterable(source) and not _is_path(source) and not hasattr(source, "columns")
    skipped = Path(os.path.expanduser(labels)).resolve() if _is_path(labels) else None
    found: list[tuple[str | None, Any]] = []
    for index, item in enumerate(source if is_many else [source]):
        if hasattr(item, "columns"):
            found.append((str(index) if is_many else None, item))
        elif _is_path(item):
            found += _files(item, skipped)
        else:
            raise TypeError(
                "source must be a path, a data frame or a list of them, got "
                f"{type(source).__name__}; for an array, use muse.Recording(X, labels)"
            )
    if not found:
        raise ValueError(
            f"{source}: found no recordings; name a table, or a folder of CSV, xlsx or Parquet"
        )
    if len(dict(found)) < len(found):  # Files in different folders share a name.
        found = [(str(item) if _is_path(item) else name, item) for name, item in found]
    return dict(found)


def _files(location: Any, skipped: Path | None) -> list[tuple[str, Path]]:
    path = Path(os.path.expanduser(location))
    if not os.path.exists(path) or not os.fspath(location):
        raise FileNotFoundError(f"{location}: no such file or folder; check the path")
    if path.suffix.lower() in (".ts", ".arff", ".mat", ".npz") and path.is_file():
        raise ValueError(
            f"{location}: {path.suffix} files hold cut cases, but a recording is a table with a "
            "row for each moment; save it as CSV, or in Python pass its array to muse.Recording"
        )
    with opened(path) as found:
        if not path.is_dir() or (isinstance(found, list) and are_parts(path, found)):
            return [(path.name, path)]
    files = table_files(path)
    files = [file for file in files if skipped not in (file.resolve(), file.resolve().parent)]
    return [(file.relative_to(path).as_posix(), file) for file in files]


def _split(table: Table, samples: Samples, name: str | None, is_one_of_many: bool) -> list[Part]:
    """A recording for each id and group, in the order of their first rows."""
    times, unit = None, None
    if samples.times is not None and samples.roles.time is not None:
        times, unit = times_of(samples.times, table.holds_numbers(samples.roles.time))
    labels = None
    if samples.labels is not None:
        values = samples.labels.values
        labels = decode(
            values.astype(object) if values.dtype.kind == "U" else values, samples.labels.codes
        )

    def recording(rows: Any, name: str | None) -> Recording:
        own = [None if column is None else column[rows] for column in (labels, times)]
        try:
            return Recording(
                samples.values[:, rows], own[0], own[1], samples.channel_names, name, unit
            )
        except ValueError as error:
            raise ValueError(f"{table.source}: {error}") from None

    keys = [key for key in (samples.ids, samples.groups) if key is not None]
    if not keys:
        return [Part(recording(slice(None), name), is_one_of_many)]
    codes = np.zeros(samples.values.shape[1], np.int64)
    for key in keys:
        if (key.codes < 0).any():
            raise ValueError(
                f"{table.where(int(key.codes.argmin()))}: nothing says which recording or group "
                "the row is part of; fill that in, or remove the row"
            )
        codes = codes * len(key.values) + key.codes
    order = np.argsort(codes, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else []
    parts = []
    for rows in sorted(members, key=lambda rows: rows[0]):
        marks = [key.values[key.codes[rows[0]]] for key in keys]
        own = "/".join(dict.fromkeys(map(str, [name] * is_one_of_many + marks)))
        parts.append(
            Part(recording(rows, own), True, None if samples.groups is None else marks[-1])
        )
    return parts


def _is_disordered(recording: Recording) -> bool:
    steps = time_steps(recording.times)
    return bool((steps < 0).sum() > _BACKWARDS * (steps != 0).sum())


def _in_order(recording: Recording, source: str) -> Recording:
    if recording.times is None or not _is_disordered(recording):
        return recording
    warn(
        f"{source}: the rows were not in order of time, so they were sorted, and row numbers count "
        "the sorted rows; pass id=... if the table mixes recordings, or time=False to keep them so"
    )
    order = np.argsort(recording.times, kind="stable")
    labels = None if recording.labels is None else recording.labels[order]
    return replace(recording, X=recording.X[:, order], labels=labels, times=recording.times[order])
