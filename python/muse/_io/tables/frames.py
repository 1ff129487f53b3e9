"""Data frames, through narwhals, and Parquet files, through pyarrow, as tables."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from muse._data.labels import as_numpy_time
from muse._io.column_names import usual_columns
from muse._io.files import File
from muse._io.messages import check_size, damage_reported, import_extra
from muse._io.options import Options
from muse._io.tables.table import Column, Reading, Table
from muse._utils.job import with_progress
from muse._utils.memory import check_room

FRAME = "data frame"
_BATCH = 2**19  # values
_SHORT = 100  # rows


def frame_table(df: Any, reading: Reading | None = None) -> Table:
    """A frame's columns, after the levels of a pandas index that carry meaning."""
    table = to_table(FRAME, df, reading)
    if is_pandas(df):
        return with_index(table, df.index)
    is_arrow = hasattr(type(df), "replace_schema_metadata")
    return _with_stored_index(table, df.schema, 0, len(df)) if is_arrow else table


def is_frame(data: Any) -> bool:
    """Whether this is a data frame of any library."""
    return hasattr(data, "columns")


def is_pandas(df: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(df, pandas.DataFrame)


def wrap(df: Any) -> Any:
    """A frame of any library as an eager narwhals frame."""
    import narwhals.stable.v2 as nw

    frame = nw.from_native(df, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise TypeError(
            f"df must be a pandas or polars data frame or a pyarrow table, got "
            f"{type(df).__name__}; use muse.read for a file"
        )
    return frame.collect() if isinstance(frame, nw.LazyFrame) else frame


def to_table(source: str, df: Any, reading: Reading | None = None) -> Table:
    """A frame's columns, without its index."""
    polars: Any = sys.modules.get("polars")
    if is_pandas(df):  # Its column names may repeat, and need not be strings.
        names, columns = df.columns.tolist(), _pandas_columns(df)
    elif polars and isinstance(df, polars.DataFrame):
        names, columns = df.columns, list(map(_polars_column, df.get_columns()))
    else:
        df = wrap(df)
        names, columns = df.columns, list(map(_column, df.iter_columns()))
    where = partial("{}, row {}".format, source)
    return Table(
        source, list(map(str, names)), columns, len(df), where, reading or Reading(Options())
    )


def _polars_column(series: Any) -> np.ndarray:
    """Floats need no narwhals, which takes longer than a short frame's scan."""
    return series.to_numpy() if series.dtype.is_float() else _column(series)


def _pandas_columns(df: Any) -> list[Any]:
    """Taking a column out alone takes longer than converting all of a short frame of numbers."""
    block = df.to_numpy() if 0 < len(df) <= _SHORT else None
    if block is None or block.dtype.kind not in "if":
        return [pandas_column(series) for _, series in df.items()]
    # Among floats, a column of whole numbers may have been integers, and have lost digits.
    are_integers = block.dtype.kind == "i"
    return [
        block[:, i]
        if are_integers or last % 1 > 0 or (np.floor(block[:, i]) < block[:, i]).any()
        else pandas_column(df.iloc[:, i])
        for i, last in enumerate(block[-1].tolist())
    ]


def column_of(values: Any) -> np.ndarray:
    """One time or a run of them as a column. Python's dates stay objects, with their zones."""
    cells = np.atleast_1d(values)
    if cells.dtype == object and len(cells) and isinstance(cells[0], timedelta):
        return np.array(list(map(as_numpy_time, cells)))
    return cells.astype(object) if cells.dtype.kind == "U" else cells


def pandas_column(series: Any) -> np.ndarray:
    """A pandas series as a typed array, or else as objects with None for missing values."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufmM":
        return series.to_numpy()
    if str(series.dtype).startswith("period"):
        series = series.dt.to_timestamp()
    return _column(series.rename("values"))


def _column(native: Any) -> np.ndarray:
    """A series of any library as a typed array, or else as objects with None for missing values.

    Dates with a zone have two fields: the moment in `utc`, whose title is the zone's name, and the
    zone's minutes `ahead`.
    """
    import narwhals.stable.v2 as nw

    series = nw.from_native(native, series_only=True)
    dtype, absent = series.dtype, series.is_null().to_numpy()
    is_whole = dtype.is_integer() or dtype == nw.Boolean
    if dtype.is_float() or dtype in (nw.Datetime, nw.Duration) or (is_whole and not absent.any()):
        values = series.to_numpy()
        if getattr(dtype, "time_zone", None):
            ahead = (series.dt.replace_time_zone(None).to_numpy() - values).astype("m8[m]")
            fields = [((dtype.time_zone, "utc"), values.dtype), ("ahead", np.int16)]
            column = np.empty(len(values), fields)
            column["utc"], column["ahead"] = values, ahead.view(np.int64)
            return column
        if values.dtype != object:
            return values
    return np.where(absent, np.array(None), np.fromiter(series.to_list(), object))


def with_index(table: Table, index: Any, every_level: bool = False) -> Table:
    """Put the levels of a pandas index that carry meaning before the table's columns.

    A lone level without a name counts only if it holds times.
    """
    if index.name is None and index.nlevels == 1:
        if index.dtype.kind not in "mM" or usual_columns(table.names, "time"):
            return table
        index = index.rename("time")
    names = table.names
    for level, name in reversed(list(enumerate(index.names))):
        if name is None:
            name = f"level_{level}"
            table = replace(table, unnamed=table.unnamed | {name})
        elif str(name) in names and not every_level:
            continue
        table = _with_first(table, name, pandas_column(index.get_level_values(level).to_series()))
    return table


def _with_first(table: Table, name: object, column: Column) -> Table:
    return replace(table, names=[str(name), *table.names], columns=[column, *table.columns])


def _with_stored_index(table: Table, schema: Any, first: int, n_rows: int) -> Table:
    """Give an Arrow table's rows from `first` on the index that pandas or Dask stored with them."""
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        # An evenly spaced one is no column, only a note, which later tools may have left stale.
        if isinstance(index, dict) and index.get("name") not in (None, *table.names):
            values = range(index["start"], index["stop"], index["step"])
            if len(values) == n_rows:
                column = values.start + values.step * np.arange(first, first + table.n_rows)
                table = _with_first(table, index["name"], column)
    *names, last = table.names or [""]
    index = table.columns[-1] if last in ("__index_level_0__", "__null_dask_index__") else None
    if isinstance(index, np.ndarray):
        has_time = usual_columns(names, "time")
        if index.dtype.kind in "mMV" and not has_time:
            return replace(table, names=[*names, "time"])
        if index.dtype.kind in "iu" and has_time and usual_columns(names, "id"):
            return table.select(range(len(names)))
    return table


def parquet_tables(file: File, reading: Reading) -> Iterator[Table]:
    """Yield the file's rows in batches. If they are to be held whole, check their size first."""
    parquet = import_extra("pyarrow.parquet", "parquet", file)
    with (
        file.open() as stream,
        damage_reported(file, "a Parquet file"),
    ):
        metadata = parquet.read_metadata(stream)
        if reading.is_whole:
            _check_unpacked(file, metadata)
        # As a dictionary, a long text that many rows share is unpacked only once.
        plain = [leaf for leaf in metadata.schema if leaf.path == leaf.name]  # Not within a list.
        texts = [leaf.path for leaf in plain if leaf.physical_type == "BYTE_ARRAY"]
        reader = parquet.ParquetFile(
            stream, metadata=metadata, read_dictionary=texts, pre_buffer=False
        )
        schema, first = reader.schema_arrow, 0

        batches = reader.iter_batches(_BATCH // (len(schema) + 1) + 1024, use_threads=False)
        batches = with_progress(batches, "reading", metadata.num_rows, reading.is_whole, len)
        for batch in batches if metadata.num_rows else [schema.empty_table()]:
            table = _batch_table(file, reading, batch, first)
            yield _with_stored_index(table, schema, first, metadata.num_rows)
            first += len(batch)


def _check_unpacked(file: File, metadata: Any) -> None:
    """Refuse a file that is too large. The sizes that it states are packed, and hide repeats."""
    size = 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for index, leaf in enumerate(metadata.schema):
            chunk = group.column(index)
            count = max(chunk.num_values, group.num_rows)
            size += max(count * max(8, leaf.length or 0), chunk.total_uncompressed_size)
    check_size(file, size, "bytes")
    check_room(file, 3 * size)


def _batch_table(file: File, reading: Reading, batch: Any, first: int) -> Table:
    """A batch of Arrow arrays as a table. `first` is the number of rows before it."""
    import pyarrow

    columns: list[Column] = []
    for array in batch.columns:
        if hasattr(array, "dictionary"):
            distinct = np.fromiter([*array.dictionary.to_pylist(), None], object)
            columns.append(distinct[array.indices.cast("int64").fill_null(-1).to_numpy()])
        else:
            columns.append(_column(pyarrow.chunked_array([array]) if len(array) else array))
    names, n_rows = batch.schema.names, len(batch)
    return Table(
        str(file), names, columns, n_rows, lambda row: f"{file}, row {first + row + 1}", reading
    )
