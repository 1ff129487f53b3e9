"""A Parquet file as tables, through pyarrow."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from muse._io.cells.table import Column, Dialect, Table
from muse._io.formats.tables.frames import to_column, with_stored_index
from muse._io.source.opening import File
from muse._io.source.reporting import check_size, damage_reported, import_extra
from muse._run.memory import check_room
from muse._run.progress import Progress

_BATCH = 2**19  # values


def parquet_tables(path: File, dialect: Dialect) -> Iterator[Table]:
    """The file's rows in batches. If they are to be held whole, their size is checked first."""
    whole = dialect.is_whole
    parquet = import_extra("pyarrow.parquet", "parquet", path)
    with (
        path.open() as stream,
        damage_reported(path, "a Parquet file"),
        closing(Progress(whole)) as progress,
    ):
        about = parquet.read_metadata(stream)
        if whole:
            _check_unpacked(path, about)
        # As a dictionary, a long text that many rows share is unpacked only once.
        leaves = map(about.schema.column, range(about.num_columns))
        plain = (leaf for leaf in leaves if leaf.path == leaf.name)  # Not within a list.
        texts = [leaf.path for leaf in plain if leaf.physical_type == "BYTE_ARRAY"]
        file = parquet.ParquetFile(stream, metadata=about, read_dictionary=texts, pre_buffer=False)
        progress.stage("reading", about.num_rows)
        names, notes, first = file.schema_arrow.names, file.schema_arrow.pandas_metadata, 0
        if not about.num_rows:
            yield _table(path, dialect, names, [np.zeros(0)] * len(names), first)
        for batch in file.iter_batches(_BATCH // max(len(names), 1) + 1024, use_threads=False):
            table = _table(path, dialect, names, list(map(_column, batch.columns)), first)
            yield with_stored_index(table, notes, first, about.num_rows)
            first += len(batch)
            progress.advance(len(batch))


def _check_unpacked(path: File, about: Any) -> None:
    """The sizes that a file states are those of its encoded pages, which hide repeats."""
    values = size = 0
    for group in map(about.row_group, range(about.num_row_groups)):
        for index in range(group.num_columns):
            chunk = group.column(index)
            count = max(chunk.num_values, group.num_rows)
            width = max(8, about.schema.column(index).length or 0)
            values, size = values + count, size + max(count * width, chunk.total_uncompressed_size)
    check_size(path, values, "values")
    check_size(path, size, "bytes")
    check_room(path, 3 * size)


def _table(
    path: File, dialect: Dialect, names: list[str], columns: list[Column], first: int
) -> Table:
    n_rows = len(columns[0]) if columns else 0
    return Table(
        str(path), names, columns, n_rows, lambda row: f"{path}, row {first + row + 1}", dialect
    )


def _column(array: Any) -> Column:
    if hasattr(array, "dictionary"):
        distinct = np.fromiter([*array.dictionary.to_pylist(), None], object)
        return distinct[array.indices.cast("int64").fill_null(-1).to_numpy()]
    import pyarrow

    return to_column(pyarrow.chunked_array([array]))
