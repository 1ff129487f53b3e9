"""Data frames and Parquet files, through narwhals."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from muse._data.dataset import Dataset
from muse._io.cases import cut_cases, make_dataset
from muse._io.long_table import to_dataset
from muse._io.options import Options
from muse._io.reporting import check_size, damage_reported, import_extra, show
from muse._io.roles import Roles, usual_columns, usual_role
from muse._io.table import Column, Table

_SOURCE = "data frame"


def from_frame(
    df: Any,
    *,
    id: str | Sequence[str] | Literal[False] | None = None,
    time: str | Literal[False] | None = None,
    label: str | Literal[False] | None = None,
    channels: Sequence[str] | None = None,
) -> Dataset:
    """Turn a long table, with a row for each case and time, into cases.

    Rows may come in any order. Cases keep the order of their first rows.

    Parameters
    ----------
    df : pandas or polars data frame, or pyarrow table
        The named levels of a pandas index count as columns.
    id, time, label, channels
        The columns, as for `muse.read`. None finds them by their usual names.

    Examples
    --------
    >>> import pandas as pd, muse
    >>> df = pd.DataFrame({"run": [7, 7, 3, 3], "t": [1, 0, 0, 1], "rpm": [6.0, 5.0, 8.0, 9.0],
    ...                    "fault": ["none", "none", "worn", "worn"]})
    >>> data = muse.from_frame(df, id="run", time="t", label="fault")
    >>> data.X.tolist(), data.y.tolist(), data.case_ids.tolist()
    ([[[5.0, 6.0]], [[8.0, 9.0]]], ['none', 'worn'], [7, 3])
    """
    options = Options(id, time, label, channels)
    table = _to_table(_SOURCE, df)
    if _is_pandas(df):
        table = _with_index(table, df.index)
        # sktime's frames name their two levels in many ways, or not at all.
        if df.index.nlevels == 2:
            for role, name in zip(("id", "time"), table.names, strict=False):
                free = name not in options.column_names() and not usual_role(name)
                if free and getattr(options, role) is None and not usual_columns(table.names, role):
                    options = replace(options, **{role: name})  # type: ignore[arg-type]
    return to_dataset(table, options)[0]


def frame_to_cases(X: Any) -> Dataset | None:
    """The cases in a frame passed as `X`, or None for a flat `(cases, time)` frame."""
    if _is_pandas(X) and X.index.nlevels > 1:
        return _multi_index_cases(X)
    if _is_pandas(X):
        names, nested = [str(name) for name in X.columns], any(X.dtypes == np.dtype(object))
        index_names = [str(X.index.name)]
    else:
        import narwhals as nw

        schema = _wrap(X).schema
        names, index_names = list(schema), []
        nested = any(dtype in (nw.List, nw.Array) for dtype in schema.values())
    if nested and (cases := _nested_cases(X)) is not None:
        return cases
    labelled = names + index_names
    ids, times = usual_columns(labelled, "id"), usual_columns(labelled, "time")
    if ids and times:
        raise ValueError(
            f"X looks like a long table, with the columns {show(labelled[ids[0]])} and "
            f"{show(labelled[times[0]])}; turn it into cases with muse.from_frame(df) first"
        )
    return None


def read_parquet(path: Path) -> Table:
    """The table in a Parquet file."""
    parquet = import_extra("pyarrow.parquet", "parquet", path)
    with damage_reported(path, "a Parquet file"), parquet.ParquetFile(path) as file:
        about = file.metadata
        check_size(path, about.num_rows * about.num_columns, "values")
        groups = map(about.row_group, range(about.num_row_groups))
        check_size(path, sum(group.total_byte_size for group in groups), "bytes")
        return _to_table(str(path), file.read(use_threads=False), first_row=1)


def _is_pandas(df: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(df, pandas.DataFrame)


def _wrap(df: Any) -> Any:
    import narwhals as nw

    frame = nw.from_native(df, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        return frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise TypeError(
            f"df must be a pandas or polars data frame or a pyarrow table, got "
            f"{type(df).__name__}; use muse.read for a file"
        )
    return frame


def _to_table(source: str, df: Any, first_row: int = 0) -> Table:
    if _is_pandas(df):  # Its column names may repeat, and need not be strings.
        names = [str(name) for name in df.columns]
        columns = [_pandas_column(df.iloc[:, index]) for index in range(len(names))]
    else:
        df = _wrap(df)
        names, columns = list(df.columns), [_column(series) for series in df.iter_columns()]
    return Table(source, names, columns, len(df), lambda row: f"{source}, row {row + first_row}")


def _pandas_column(series: Any) -> Column:
    import narwhals as nw

    if str(series.dtype).startswith("period"):
        series = series.dt.to_timestamp()
    return _column(nw.from_native(series.rename("values"), series_only=True))


def _column(series: Any) -> Column:
    """A narwhals series as a typed array, or else as objects with None for missing values."""
    import narwhals as nw

    dtype = series.dtype
    absent = series.is_null().to_numpy()
    plain = dtype.is_integer() or dtype == nw.Boolean
    if dtype.is_float() or dtype in (nw.Datetime, nw.Duration) or (plain and not absent.any()):
        values = series.to_numpy()
        if values.dtype != object:
            return values
    objects = np.fromiter(series.to_list(), object, len(series))
    objects[absent] = None
    return objects


def _with_index(table: Table, index: Any, every_level: bool = False) -> Table:
    """Put the levels of a pandas index that carry meaning before the table's columns."""
    names, columns = [], []
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None and index.nlevels == 1:
            if values.dtype.kind not in "mM" or usual_columns(table.names, "time"):
                continue
            name = "time"
        if every_level or str(name) not in table.names:
            names.append(f"level_{level}" if name is None else str(name))
            columns.append(_pandas_column(values.to_series()))
    return replace(table, names=names + table.names, columns=columns + table.columns)


def _multi_index_cases(df: Any) -> Dataset:
    table = _with_index(_to_table(_SOURCE, df), df.index, every_level=True)
    levels = list(range(df.index.nlevels))
    channels = list(range(len(levels), len(table.names)))
    for index in channels:
        is_label = (
            usual_role(table.names[index]) == "label"
            and df.iloc[:, index - len(levels)].groupby(level=0, observed=True).nunique().max() == 1
        )
        if is_label or not table.holds_numbers(index):
            raise ValueError(
                f"column {show(table.names[index])} of X does not look like a channel; drop it, "
                "or name the label and the channels with muse.from_frame(df, label=..., "
                "channels=[...])"
            )
    if not channels:
        raise ValueError("X has no columns; give it one for each channel")
    time = levels.pop([*usual_columns(table.names[: len(levels)], "time")[-1:], -1][0])
    return to_dataset(table, Options(label=False), Roles(levels, time, None, None, channels))[0]


def _nested_cases(df: Any) -> Dataset | None:
    """The cases in a frame with a whole series in each cell, or None if no cell holds one."""
    if _is_pandas(df):
        rows, names, ids = df.to_numpy(dtype=object), df.columns, df.index.to_numpy()
    else:
        frame = _wrap(df)
        rows, names, ids = frame.rows(), frame.columns, None
    if not len(rows) or not any(isinstance(c, list) or getattr(c, "ndim", 0) for c in rows[0]):
        return None
    series = [
        _cell_series(cell, f"{_SOURCE}, row {number}, column {show(name)}")
        for number, row in enumerate(rows)
        for name, cell in zip(names, row, strict=True)
    ]
    lengths = np.reshape([len(values) for values in series], (len(rows), len(names)))
    cases = cut_cases(_SOURCE, np.concatenate(series), lengths)
    return make_dataset(cases, None, [str(name) for name in names], ids)


def _cell_series(cell: Any, where: str) -> np.ndarray:
    try:
        if hasattr(cell, "sort_index"):
            ordered = cell if cell.index.is_monotonic_increasing else cell.sort_index(kind="stable")
            cell = ordered.to_numpy(dtype=np.float64, na_value=np.nan)
        values = np.asarray(cell, dtype=np.float64)
        if values.ndim == 1:
            return values
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"{where}: not a series of numbers; in a nested frame every cell must hold one, so pass "
        "labels as y and drop other columns"
    )
