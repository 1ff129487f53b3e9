"""The rows of a file, a frame or a stream as batches of one table. A whole read joins them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from muse._io.files import NO_VALUE, File, files_at, to_path
from muse._io.formats.mne import is_raw, raw_tables
from muse._io.messages import check_size
from muse._io.options import Options
from muse._io.registry import PARQUET, format_of
from muse._io.sensors import stack_sensors
from muse._io.tables.delimited import delimited_tables
from muse._io.tables.frames import FRAME, frame_table, is_frame
from muse._io.tables.table import Reading, Table, concatenate
from muse._utils.memory import memory_reported
from muse._utils.messages import quietly

# How Spark, Dask, pyarrow, polars, DuckDB and delta-rs name the parts of one table.
_PART = re.compile(
    r"part[-.]\d+([-.].*)?\.(parquet|pq)|part-\d{5}([-.].*)?|\d+\.part|[0-9a-f]{32}-\d+\.parquet"
    r"|(data_\d+|0{4}[0-9a-f]{4}|\d+-[0-9a-f-]{36}-\d+)\.parquet"
)
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")
_LIVE_BLOCK = 2**18  # bytes; as bad lines, they take a hundred times as much


@dataclass
class SensorFiles:
    """The files of one case or recording by their sensors, and the path that stands for them."""

    path: str
    files: dict[str, File]

    def __str__(self) -> str:
        return self.path


def batches(content: Any, reading: Reading) -> Iterator[Table]:
    """Yield the rows of a frame, MNE's Raw, a binary stream, a file, or the files of one table."""
    if is_frame(content):
        yield frame_table(content, reading)
    elif is_raw(content):
        yield from raw_tables(content, reading)
    elif hasattr(content, "read1"):
        chunks = iter(lambda: content.read1(_LIVE_BLOCK), b"")
        yield from delimited_tables(stream_name(content), chunks, reading)
    elif isinstance(content, SensorFiles):
        tables = [read_table(file, reading.options) for file in content.files.values()]
        yield stack_sensors(content.path, tables, list(content.files))
    elif isinstance(content, list):
        yield from _part_batches(content, reading)
    elif not isinstance(content, File):
        files = files_at(path := to_path(content))
        if isinstance(files, list) and not are_parts(path, files):
            raise ValueError(f"{path}: holds {len(files)} files, not one table; name one file")
        yield from batches(files, reading)
    elif read_rows := format_of(content).rows:
        yield from read_rows(content, reading)
    else:
        raise ValueError(
            f"{content}: holds labels or cut cases ({format_of(content).name}), but a recording is "
            "a table with a row for each moment; pass labels as labels=..., and save cases as CSV "
            "or in Python pass their array to muse.Recording"
        )


def read_table(content: Any, options: Options, headed: bool = True) -> Table:
    """Return all the `batches` as one table."""
    name = FRAME if is_frame(content) else content
    name = name[0] if isinstance(name, list) else name
    reading = Reading(options, is_whole=True, headed=headed)
    tables, n_values = [], 0
    with memory_reported(name):
        for table in batches(content, reading):
            n_values += table.n_rows * len(table.names)
            check_size(name, n_values, "values")
            tables.append(table)
        require_rows(name, len(tables))
        tables = [table for table in tables if table.n_rows or table.breaks] or tables[:1]
        # Later lines of JSON may have more keys.
        fill = isinstance(content, File) and tables[0].names != tables[-1].names
        return concatenate(tables[0].source, tables, fill).at_one_rate()


def filled_batches(content: Any, reading: Reading) -> Iterator[Table]:
    """Yield the `batches` that have rows."""
    return (table for table in batches(content, reading) if table.n_rows)


def first_batch(file: File, options: Options) -> Table | None:
    """Return a file's first rows, if it has any. What is wrong with it is told when it is read."""
    with quietly(), suppress(ValueError, ImportError):
        return next(filled_batches(file, Reading(replace(options, told=set()), True)), None)
    return None


def stream_name(stream: Any) -> str:
    """Return what messages call a stream."""
    return "standard input" if getattr(stream, "name", "") == "<stdin>" else "the stream"


def require_rows(source: object, n_rows: int) -> None:
    """Refuse a table without rows."""
    if not n_rows:
        raise ValueError(f"{source}: the table is empty: it has no rows of data; export it again")


def are_parts(folder: Path, files: list[File]) -> bool:
    """Whether the files are pieces of one table, in folders such as `year=2024` if in any."""
    if not files or not all("=" in name for file in files for name in file.parts[:-1]):
        return False
    if folder.suffix.lower() in PARQUET.suffixes:
        return all(file.suffix in PARQUET.suffixes for file in files)
    return all(file.is_delta or _PART.fullmatch(file.name) for file in files)


def _part_batches(files: list[File], reading: Reading) -> Iterator[Table]:
    """Yield the parts' rows, with the columns that their folders' names hold."""
    folders = [dict(unquote(name).split("=", 1) for name in file.parts[:-1]) for file in files]
    texts = {name for cells in folders for name in cells if not _WHOLE.fullmatch(cells[name])}
    reading.is_unordered = files[0].is_delta
    for file, cells in zip(files, folders, strict=True):
        for table in batches(file, reading) if file.size else ():
            for name, text in cells.items():
                value = None if text == NO_VALUE else text if name in texts else int(text)
                if name not in table.names:
                    table = table.with_column(name, np.full(table.n_rows, value, object))
            yield table
