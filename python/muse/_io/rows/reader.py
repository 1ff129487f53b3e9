"""A path or a stream as a table, whatever its format, whole or in chunks."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from muse._io.cells.table import Table, concatenate
from muse._io.rows.delimited import delimited_tables
from muse._io.rows.excel import read_sheet
from muse._io.rows.parquet import parquet_tables
from muse._io.source.decoding import Block, live_blocks, text_blocks
from muse._io.source.opening import BLOCK, File, opened
from muse._io.source.options import Options
from muse._io.source.reporting import check_size, memory_reported, show_all

WORKBOOKS = (".xlsx", ".xlsm")
PARQUET = (".parquet", ".pq")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOKS, *PARQUET)
# How Spark, Dask, pyarrow, polars and DuckDB name the parts of one table.
_PART = re.compile(
    r"part[-.]\d+([-.].*)?\.(parquet|pq)|part-\d{5}([-.].*)?|\d+\.part|[0-9a-f]{32}-\d+\.parquet"
    r"|(data_\d+|0{4}[0-9a-f]{4})\.parquet"
)
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def read_table(path: Path | File, options: Options, headed: bool = True) -> Table:
    """The table in a file, or in a folder of its parts. Unless `headed`, a header is a row."""
    with memory_reported(path):
        return _joined(str(path), _tables(path, options, True, headed))


def iter_tables(source: Any, options: Options) -> Iterator[Table]:
    """The table at a path, or in a binary stream, in chunks that hold at least one row."""
    if hasattr(source, "read1"):
        chunks = iter(lambda: source.read1(BLOCK), b"")
        name = "standard input" if getattr(source, "name", "") == "<stdin>" else "the stream"
        blocks = live_blocks(name, chunks, options.encoding)
        tables = delimited_tables(name, blocks, options, live=True)
    else:
        tables = _tables(source, options, False, True)
    return (table for table in tables if table.n_rows)


def text_table(file: File, blocks: Iterator[Block], options: Options) -> Table:
    return _joined(str(file), delimited_tables(str(file), blocks, options))


def parts_table(source: str, files: list[File], options: Options) -> Table:
    return _joined(source, _part_tables(files, options, True))


def table_files(folder: Path) -> list[Path]:
    """The tables in a folder, at any depth and in natural order."""
    with opened(folder) as files:
        return [folder.joinpath(*f.parts) for f in _as_list(files) if is_table(f) and f.size]


def is_table(file: File) -> bool:
    return file.suffix in TABLE_SUFFIXES


def are_parts(folder: Path, files: list[File]) -> bool:
    """Whether the files are pieces of one table, in folders such as `year=2024` if in any."""
    if not files or not all("=" in name for file in files for name in file.parts[:-1]):
        return False
    if folder.suffix.lower() in PARQUET:
        return all(file.suffix in PARQUET for file in files)
    return all(_PART.fullmatch(file.name) for file in files)


def _as_list(files: File | list[File]) -> list[File]:
    return files if isinstance(files, list) else [files]


def _joined(source: str, tables: Iterator[Table]) -> Table:
    held, n_values = [], 0
    for table in tables:
        n_values += table.n_rows * len(table.names)
        check_size(source, n_values, "values")
        held.append(table)
    held = [table for table in held if table.n_rows or table.breaks] or held[:1]
    if not held:
        raise ValueError(f"{source}: the table is empty; export it again")
    return held[0] if len(held) == 1 else concatenate(held[0].source, held)


def _tables(path: Path | File, options: Options, whole: bool, headed: bool) -> Iterator[Table]:
    if not isinstance(path, File):
        with opened(Path(path)) as found:
            if isinstance(found, File):
                yield from _tables(found, options, whole, headed)
            elif are_parts(Path(path), found):
                yield from _part_tables(found, options, whole)
            else:
                names = show_all([file.relative for file in found]) or "no files"
                raise ValueError(f"{path}: holds {names}, not one table; name one file")
    elif path.suffix in WORKBOOKS:
        yield read_sheet(path, options, headed)
    elif path.suffix in PARQUET:
        yield from parquet_tables(path, whole)
    else:
        blocks = text_blocks(path, path.chunks(whole), options.encoding)
        yield from delimited_tables(str(path), blocks, options, headed=headed)


def _part_tables(files: list[File], options: Options, whole: bool) -> Iterator[Table]:
    """The parts' rows, with the columns that their folders' names hold."""
    folders = [[part.partition("=") for part in file.parts[:-1]] for file in files]
    pairs = [{unquote(name): unquote(text) for name, _, text in own} for own in folders]
    texts = {name for own in pairs for name, text in own.items() if not _WHOLE.fullmatch(text)}
    for file, own in zip(files, pairs, strict=True):
        for table in _tables(file, options, whole, True) if file.size else ():
            for name, text in own.items():
                value = None if text == _NO_VALUE else text if name in texts else int(text)
                if name not in table.names:
                    table = table.with_column(
                        name, np.repeat(np.array(value, object), table.n_rows)
                    )
            yield table
