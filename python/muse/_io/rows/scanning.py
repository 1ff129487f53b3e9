"""A source's rows a few at a time, in constant memory.

A file can be read twice, so a first pass settles what a whole read would see. A stream tells what
it assumes, and goes on after a bad line.
"""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import IO, Any

import numpy as np

from muse._data.labels import plain_spelling
from muse._data.timing.clock import time_steps
from muse._io.cells.table import Dialect, Table, concatenate
from muse._io.columns.cut import Cut, case_ids
from muse._io.columns.decision import may_count_rows
from muse._io.columns.kinds import may_be_sensors, named_kind
from muse._io.columns.roles import Roles
from muse._io.formats.known import TABLE_SUFFIXES, WORKBOOK
from muse._io.rows.reader import batches, read_table, require_rows, stream_name
from muse._io.rows.samples import BACKWARDS, Part, Sampler
from muse._io.rows.sensors import Sensors
from muse._io.rows.sorting import first_rows
from muse._io.source.opening import BLOCK, File
from muse._io.source.options import Options
from muse._io.source.reporting import pass_over

_TELLING = 64  # rows


@dataclass
class _Trace:
    """What the first pass has seen of one recording."""

    end: tuple[int, int] = (0, 0)  # its last batch, and its place among that batch's recordings
    latest: Any = None
    n_back: int = 0
    n_moves: int = 0

    def follow(self, times: np.ndarray) -> None:
        steps = time_steps(times if self.latest is None else np.append(self.latest, times))
        self.latest = times[-1]
        self.n_back += int(np.count_nonzero(steps < 0))
        self.n_moves += int(np.count_nonzero(steps))


def _filled(source: Any, dialect: Dialect) -> Iterator[Table]:
    return (table for table in batches(source, dialect) if table.n_rows)


def estimate_rows(source: Any, options: Options) -> int:
    """For a progress bar: what a signal states, or a guess from the lines at a file's start."""
    if not isinstance(source, File):
        return 1
    table = None if source.suffix in TABLE_SUFFIXES else first_rows(source, options)
    if table is not None and table.dialect.n_rows:
        return table.dialect.n_rows
    head = source.head()
    return max(head.count(b"\n") * source.size // max(len(head), 1), 1)


def file_parts(source: Any, sampler: Sampler) -> Iterator[Part]:
    """The rows of `read_recordings`. Only a workbook, or what must be sorted or joined, is held."""
    dialect = Dialect(sampler.options, is_open=True)
    suffix = source.suffix if isinstance(source, File) else ""
    traces: list[_Trace] = []
    is_small = suffix == ".csv" and source.path and source.size <= BLOCK
    if not (is_small or suffix in WORKBOOK.suffixes or isinstance(source, Sensors)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The second pass gives them.
            traces, subjects = _survey(source, dialect, sampler)
    if not traces or any(own.n_back > BACKWARDS * own.n_moves for own in traces):
        table = read_table(source, sampler.options)
        require_rows(table.source, table.n_rows)
        yield from sampler.take(table, is_whole=True)
        return
    dialect.calendar.is_open, dialect.only, ends = False, None, {own.end for own in traces}
    n_seen = max(ends)[0]  # A file may have grown since.
    for number, table in enumerate(_filled(source, dialect)):
        sampler.roles = sampler.roles or sampler.settle(table, subjects)
        for place, part in enumerate(sampler.take(table)):
            yield replace(part, is_last=number < n_seen and (number, place) in ends)


def _survey(
    source: Any, dialect: Dialect, sampler: Sampler, subjects: list[int] | None = None
) -> tuple[list[_Trace], list[int]]:
    """Each recording's trace, and the subjects that split an id. The dialect sees every date."""
    traces: dict[str, _Trace] = defaultdict(_Trace)
    ids_with: dict[tuple[int, ...], set[str]] = defaultdict(set)
    roles, dialect.only = None, None
    with suppress(ValueError, TypeError):  # The second pass tells of it, after the rows before it.
        for number, table in enumerate(_filled(source, dialect)):
            roles = roles or sampler.named_roles(table)
            if not number and not sampler.has_wanted(table) and may_be_sensors(table, roles):
                return [], []
            subjects = sampler.subjects(table) if subjects is None else subjects
            if (filled := [i for i in subjects if table.keys(i).codes.min() >= 0]) != subjects:
                return _survey(source, dialect, sampler, filled)
            dialect.only = sorted({*roles.taken() - {roles.label}, *subjects})
            for more in [(), *zip(subjects)] if subjects else ():
                names = map(str, case_ids(table, [*roles.id, *more]).values)
                ids_with[more] |= set(names if roles.id else map(plain_spelling, names))
            ids, times = case_ids(table, roles.id + subjects), roles.times(table)
            for place, rows in enumerate(Cut.of(ids).rows()):
                trace = traces[str(ids.values[place])]
                trace.end = number, place
                if times is not None:
                    trace.follow(times.values[rows])
            if (times is None or dialect.rate) and not roles.id and not subjects:
                break
    splitting = [i for i in subjects or () if len(ids_with[i,]) > len(ids_with[()])]
    return list(traces.values()), splitting


def live_parts(stream: IO[bytes], sampler: Sampler) -> Iterator[Part]:
    """The rows that can be read. A bad one gets a warning, and is mended or skipped."""
    before, dialect = None, Dialect(sampler.options, is_open=True)
    dialect.is_live = True
    for table in _telling(_filled(stream, dialect)):
        waiting = [table]
        if sampler.roles is None:
            _refuse_sensors(table, sampler)
        while waiting:
            rows = waiting.pop()
            try:
                parts = sampler.take(rows)
                _check(rows, parts, before)
            except ValueError as error:
                if half := rows.n_rows // 2:
                    waiting += [rows.take(half, rows.n_rows), rows.take(0, half)]
                    continue
                if not str(error).startswith(rows.where(0)):
                    raise
                waiting += (mended := _mended(rows, sampler))
                pass_over(error, "took it as missing" if mended else "skipped the line")
            else:
                before = parts[-1]
                yield from parts
    require_rows(stream_name(stream), before is not None)


def _telling(tables: Iterator[Table]) -> Iterator[Table]:
    """With enough rows in the first to tell an id from a column that counts the rows."""
    first = None
    for table in tables:
        first = concatenate(table.source, [first, table]) if first else table
        first.is_cut = table.is_cut
        if first.n_rows >= _TELLING or not may_count_rows(first, first.dialect.options):
            break
    yield from chain([first] if first else [], tables)


def _refuse_sensors(table: Table, sampler: Sampler) -> None:
    """A model's channels, such as `acc_x`, may be named after a column's values."""
    index = None if sampler.has_wanted(table) else named_kind(table, Roles())
    kinds = () if index is None else tuple(map(str, table.keys(index).values))
    if any(name.startswith(kinds) and name not in table.names for name in sampler.wanted):
        raise ValueError(
            f"{table.source}: the rows of several sensors cannot be joined as they come; save "
            "them to a file, or give each row all its channels"
        )


def _check(table: Table, parts: list[Part], before: Part | None) -> None:
    if any(np.isinf(part.rows.X).any() for part in parts):
        raise ValueError(f"{table.where(0)}: a value is infinite")
    if table.is_cut and before and before.times and parts[0].times and table.n_rows == 1:
        goes_back = parts[0].times.values[0] < before.times.values[-1]
        if goes_back and parts[0].rows.name == before.rows.name:
            raise ValueError(f"{table.where(0)}: the last line is cut short in its time")


def _mended(row: Table, sampler: Sampler) -> list[Table]:
    """A table of one row with its channels' bad cells emptied, if it has any."""
    columns, is_mended = list(row.columns), False
    for index in (sampler.roles or sampler.named_roles(row)).channels or ():
        with suppress(ValueError):
            if not np.isinf(row.numbers(index)).any():
                continue
        columns[index], is_mended = np.full(1, np.nan), True
    return [replace(row, columns=columns)] * is_mended
