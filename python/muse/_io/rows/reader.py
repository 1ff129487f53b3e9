"""A file, a frame or a stream as batches of rows in one dialect. A whole read joins them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from muse._io.cells.table import Dialect, Table, concatenate
from muse._io.formats.known import PARQUET, format_of
from muse._io.formats.signals.mne import is_raw, raw_tables
from muse._io.formats.tables.delimited import delimited_tables
from muse._io.formats.tables.frames import FRAME, frame_table
from muse._io.rows.sensors import Sensors, stacked
from muse._io.source.decoding import text_blocks
from muse._io.source.opening import File, opened, to_path
from muse._io.source.options import Options
from muse._io.source.reporting import check_size, show_all
from muse._run.memory import memory_reported

# How Spark, Dask, pyarrow, polars, DuckDB and delta-rs name the parts of one table.
_PART = re.compile(
    r"part[-.]\d+([-.].*)?\.(parquet|pq)|part-\d{5}([-.].*)?|\d+\.part|[0-9a-f]{32}-\d+\.parquet"
    r"|(data_\d+|0{4}[0-9a-f]{4}|\d+-[0-9a-f-]{36}-\d+)\.parquet"
)
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")
_LIVE_BLOCK = 2**18  # bytes; as bad lines, they take a hundred times as much
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def batches(source: Any, dialect: Dialect) -> Iterator[Table]:
    options = dialect.options
    if hasattr(source, "columns"):
        yield replace(frame_table(source), dialect=dialect)
    elif is_raw(source):
        yield from raw_tables(source, dialect)
    elif hasattr(source, "read1"):
        name, chunks = stream_name(source), iter(lambda: source.read1(_LIVE_BLOCK), b"")
        blocks = text_blocks(name, chunks, options.encoding, True, options.stated("encoding"))
        yield from delimited_tables(name, blocks, dialect, live=True)
    elif isinstance(source, Sensors):
        yield stacked(source, [read_table(file, options) for file in source.files.values()])
    elif isinstance(source, list):
        yield from _part_batches(source, dialect)
    elif isinstance(source, File):
        yield from _file_batches(source, dialect)
    else:
        with opened(to_path(source)) as found:
            if isinstance(found, list) and not are_parts(Path(source), found):
                names = show_all([file.relative for file in found]) or "no files"
                raise ValueError(f"{source}: holds {names}, not one table; name one file")
            yield from batches(found, dialect)


def _file_batches(file: File, dialect: Dialect) -> Iterator[Table]:
    own = format_of(file)
    if own.cases:
        raise ValueError(
            f"{file}: {own.suffixes[0]} files hold cut cases, but a recording is a table with a "
            "row for each moment; save it as CSV, or in Python pass its array to muse.Recording"
        )
    if own.rows is None:
        raise ValueError(f"{file}: holds labels ({own.name}) and no signal; pass it as labels=...")
    return own.rows(file, dialect)


def read_table(
    source: Any, options: Options, headed: bool = True, wanted: Sequence[str] = ()
) -> Table:
    """The table in a frame, in a file, or in a folder or a list of its parts."""
    name = FRAME if hasattr(source, "columns") else source[0] if type(source) is list else source
    dialect, held, n_values = Dialect(options), [], 0
    dialect.is_whole, dialect.headed, dialect.wanted = True, headed, wanted
    with memory_reported(name):
        for table in batches(source, dialect):
            n_values += table.n_rows * len(table.names)
            check_size(name, n_values, "values")
            held.append(table)
        held = [table for table in held if table.n_rows or table.breaks] or held[:1]
        if not held:
            raise ValueError(f"{name}: the table is empty; export it again")
        return held[0] if len(held) == 1 else concatenate(held[0].source, held)


def stream_name(stream: Any) -> str:
    return "standard input" if getattr(stream, "name", "") == "<stdin>" else "the stream"


def require_rows(source: object, n_rows: int) -> None:
    if not n_rows:
        raise ValueError(f"{source}: the table has no rows of data; export it again")


def are_parts(folder: Path, files: list[File]) -> bool:
    """Whether the files are pieces of one table, in folders such as `year=2024` if in any."""
    if not files or not all("=" in name for file in files for name in file.parts[:-1]):
        return False
    if folder.suffix.lower() in PARQUET.suffixes:
        return all(file.suffix in PARQUET.suffixes for file in files)
    return all(_PART.fullmatch(file.name) for file in files)


def _part_batches(files: list[File], dialect: Dialect) -> Iterator[Table]:
    """The parts' rows, with the columns that their folders' names hold."""
    folders = [[part.partition("=") for part in file.parts[:-1]] for file in files]
    pairs = [{unquote(name): unquote(text) for name, _, text in own} for own in folders]
    texts = {name for own in pairs for name, text in own.items() if not _WHOLE.fullmatch(text)}
    for file, own in zip(files, pairs, strict=True):
        for table in batches(file, dialect) if file.size else ():
            for name, text in own.items():
                value = None if text == _NO_VALUE else text if name in texts else int(text)
                if name not in table.names:
                    table = table.with_column(name, np.full(table.n_rows, value, object))
            yield table
