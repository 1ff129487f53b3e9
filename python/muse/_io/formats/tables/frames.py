"""A data frame as a table, through narwhals."""

from __future__ import annotations

import sys
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from muse._data.labels import as_numpy_time
from muse._io.cells.table import Column, Table, zoned
from muse._io.columns.words import usual_columns

FRAME = "data frame"
_UNNAMED = (["__index_level_0__"], ["__null_dask_index__"])


def frame_table(df: Any) -> Table:
    """A frame's columns, after the levels of a pandas index that carry meaning."""
    table = to_table(FRAME, df)
    if is_pandas(df):
        return with_index(table, df.index)
    is_arrow = hasattr(df, "replace_schema_metadata")
    return with_stored_index(table, df.schema.pandas_metadata, 0, len(df)) if is_arrow else table


def with_stored_index(table: Table, about: Any, first: int, n_rows: int) -> Table:
    """An Arrow table's rows from `first` on, with the index that pandas or Dask stored with them.

    As in a frame, an index that has no name counts only if it holds times.
    """
    for index in (about or {}).get("index_columns", ()):
        # An evenly spaced one is no column, only a note, which later tools may have left stale.
        if isinstance(index, dict) and index.get("kind") == "range":
            values, name = range(index["start"], index["stop"], index["step"]), index.get("name")
            if name is not None and str(name) not in table.names and len(values) == n_rows:
                own = values[first : first + table.n_rows]
                columns = [np.arange(own.start, own.stop, own.step), *table.columns]
                table = replace(table, names=[str(name), *table.names], columns=columns)
    last, names = len(table.names) - 1, table.names
    if names[last:] in _UNNAMED and isinstance(index := table.columns[last], np.ndarray):
        has_time = usual_columns(names, "time")
        if index.dtype.kind in "mMV" and not has_time:
            return replace(table, names=[*names[:last], "time"])
        if index.dtype.kind in "iu" and has_time and usual_columns(names, "id"):
            return table.select(range(last))
    return table


def is_pandas(df: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(df, pandas.DataFrame)


def wrap(df: Any) -> Any:
    import narwhals.stable.v2 as nw

    frame = nw.from_native(df, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        return frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise TypeError(
            f"df must be a pandas or polars data frame or a pyarrow table, got "
            f"{type(df).__name__}; use muse.read for a file"
        )
    return frame


def to_table(source: str, df: Any) -> Table:
    if is_pandas(df):  # Its column names may repeat, and need not be strings.
        names = [str(name) for name in df.columns]
        columns = [pandas_column(series) for _, series in df.items()]
    else:
        df = wrap(df)
        names, columns = list(df.columns), [_column(series) for series in df.iter_columns()]
    return Table(source, names, columns, len(df), lambda row: f"{source}, row {row}")


def to_column(series: Any) -> Column:
    """A series of any library that narwhals knows."""
    import narwhals.stable.v2 as nw

    return _column(nw.from_native(series, series_only=True))


def column_of(values: Any) -> np.ndarray:
    """One time or a run of them. Python's dates are read as their text, which has the zone."""
    cells = np.atleast_1d(values)
    if cells.dtype == object and len(cells) and isinstance(cells[0], timedelta):
        return np.array([as_numpy_time(cell) for cell in cells])
    return cells.astype(object) if cells.dtype.kind == "U" else cells


def pandas_column(series: Any) -> Column:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufmM":
        return series.to_numpy()
    if str(series.dtype).startswith("period"):
        series = series.dt.to_timestamp()
    return to_column(series.rename("values"))


def _column(series: Any) -> Column:
    """A narwhals series as a typed array, or else as objects with None for missing values."""
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    absent = series.is_null().to_numpy()
    plain = dtype.is_integer() or dtype == nw.Boolean
    if dtype.is_float() or dtype in (nw.Datetime, nw.Duration) or (plain and not absent.any()):
        values = series.to_numpy()
        if getattr(dtype, "time_zone", None):
            return zoned(values, series.dt.replace_time_zone(None).to_numpy())
        if values.dtype != object:
            return values
    objects = np.fromiter(series.to_list(), object, len(series))
    objects[absent] = None
    return objects


def with_index(table: Table, index: Any, every_level: bool = False) -> Table:
    """Put the levels of a pandas index that carry meaning before the table's columns."""
    names, columns, unnamed = [], [], set[str]()
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None and index.nlevels == 1:
            if values.dtype.kind not in "mM" or usual_columns(table.names, "time"):
                continue
            name = "time"
        if every_level or str(name) not in table.names:
            names.append(f"level_{level}" if name is None else str(name))
            columns.append(pandas_column(values.to_series()))
            unnamed |= {names[-1]} if name is None else set()
    names, columns = names + table.names, columns + table.columns
    return replace(table, names=names, columns=columns, unnamed=frozenset(unnamed))
