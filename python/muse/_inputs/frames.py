"""Data frames and xarray's arrays as cases.

A frame may be a long table, one of a list, or have a MultiIndex, series in its cells or a case in
each row.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from muse._data.categorical import Categorical
from muse._data.channels import find_channels
from muse._data.clock import TimeStep, case_steps
from muse._data.dataset import Dataset, make_dataset
from muse._data.named_array import named
from muse._io.batches import require_rows
from muse._io.column_names import CHANNEL_AXES, UNITS, simplify, usual_columns, usual_role
from muse._io.formats.archives import cut_cases
from muse._io.layouts import finished, table_cases, to_dataset
from muse._io.messages import show, show_all
from muse._io.options import Options
from muse._io.roles import Roles, tell_left_out, with_channels, with_times
from muse._io.row_groups import RowGroups
from muse._io.tables.frames import (
    frame_table,
    is_frame,
    is_pandas,
    pandas_column,
    to_table,
    with_index,
    wrap,
)
from muse._io.tables.table import Reading, Table, concatenate
from muse._io.times import read_times
from muse._utils.messages import warn

#: A fitted model's channel names, or else their number. Such columns are read whatever they hold.
ModelChannels = Sequence[str] | int | None
#: pandas makes an object of each cell of a mixed frame, which for more rows would take too long.
_SHORT = 2048


def from_frame(
    df: Any,
    *,
    id: str | Sequence[str] | Literal[False] | None = None,
    time: str | Literal[False] | None = None,
    label: str | Literal[False] | None = None,
    channels: Sequence[str] | None = None,
    group: str | Literal[False] | None = None,
    rename: Mapping[Any, Any] | None = None,
    missing_values: Any = None,
    kind: str | Sequence[str] | Literal[False] | None = None,
    time_format: str | None = None,
) -> Dataset:
    """Turn a table into cases.

    It may be long, with a row for each case and time, stacked or wide, as for `muse.read`. Rows
    may come in any order. Cases keep the order of their first rows.

    Parameters
    ----------
    df : pandas or polars data frame, or pyarrow table
        The named levels of a pandas index count as columns.
    id, time, label, channels, group, kind
        The columns, as for `muse.read`. None finds them by their usual names.
    rename, missing_values, time_format
        As for `muse.read`.

    Examples
    --------
    >>> import pandas as pd, muse
    >>> df = pd.DataFrame({"run": [7, 7, 3, 3], "t": [1, 0, 0, 1], "rpm": [6.0, 5.0, 8.0, 9.0],
    ...                    "fault": ["none", "none", "worn", "worn"]})
    >>> data = muse.from_frame(df, id="run", time="t", label="fault")
    >>> data.X.tolist(), data.y.tolist(), data.case_ids.tolist()
    ([[[5.0, 6.0]], [[8.0, 9.0]]], ['none', 'worn'], [7, 3])
    """
    keywords = dict(locals())
    table = frame_table(keywords.pop("df"))
    options = Options(**keywords)
    table = replace(table, reading=Reading(options))
    # sktime's frames name their two levels in many ways, or not at all.
    if is_pandas(df) and df.index.nlevels == 2:
        for role, name in zip(("id", "time"), table.names, strict=False):
            has_role = name in options.column_names() or usual_role(name)
            if getattr(options, role) is None and not (
                has_role or usual_columns(table.names, role)
            ):
                setattr(options, role, name)
    return finished(table_cases(table, options), options)


def has_named_columns(data: Any) -> bool:
    """Return whether this is a frame whose columns are not just numbered from 0."""
    if not is_pandas(data):
        return is_frame(data)
    return data.columns.inferred_type == "string" or set(data) != set(range(data.shape[1]))


def _names(frame: Any) -> list[str]:
    """Return a frame's column names as text."""
    if is_pandas(frame):
        return list(map(str, frame.columns.tolist()))
    return list(getattr(frame, "column_names", frame.columns))  # pyarrow's are the values.


def column_names(X: Any) -> tuple[str, ...] | None:
    """Return the names of a frame's columns, if X is a frame and no two are alike."""
    names = _names(X) if is_frame(X) else []
    return tuple(names) if len(set(names)) == len(names) > 0 else None


def in_order(X: Any, columns: Sequence[str] | None) -> Any:
    """Return a frame that has just these columns with them in this order, and other X as is."""
    if not (columns and is_frame(X)) or (names := _names(X)) == list(columns):
        return X
    order = list(find_channels(names, columns).values())
    if not len(order) == len(names) == len(columns):
        return X
    return (X.iloc if hasattr(X, "iloc") else wrap(X))[:, order]


def step_of_index(index: Any, kinds: str = "mM", unit: str | None = None) -> float | None:
    """Return the time step of a pandas index, or None if it does not hold times.

    Its type must be of one of these `kinds`. Numbers also count, given a unit or a time's name.
    """
    name = f"time_{unit}" if unit else str(index.name)
    if unit or usual_role(name) == "time":
        kinds = "iufmM"
    if index.dtype.kind not in kinds or len(index) < 2 or index.hasnans:
        return None
    times = pandas_column(index.sort_values().to_series())
    return read_times(Table("X", [name], [times], len(times), str), 0).clock().time_step


def _kept_columns(table: Table, first: int, keep: ModelChannels) -> list[int]:
    """Return the columns from `first` on that are a model's channels, if the table has them all."""
    names = table.names[first:]
    if isinstance(keep, int) and len(names) == keep and not any(map(usual_role, names)):
        keep = names
    if isinstance(keep, Sequence) and len(positions := find_channels(names, keep)) == len(keep):
        return sorted(first + position for position in positions.values())
    return []


def _float_block(frame: Any) -> np.ndarray | None:
    """Return the `(rows, columns)` of a short pandas or polars frame, if they come as floats.

    That is many times quicker than to take out each column.
    """
    # polars would turn dates into numbers without a word.
    is_polars = isinstance(frame, getattr(sys.modules.get("polars"), "DataFrame", ()))
    may_do = all(kind.is_numeric() for kind in frame.dtypes) if is_polars else is_pandas(frame)
    block = frame.to_numpy() if may_do and len(frame) <= _SHORT else None
    return block if block is not None and block.dtype.kind == "f" else None


def _case_tables(frames: Sequence[Any]) -> Iterator[Table]:
    """Yield each case's frame as a table, with its index if that holds the times."""
    reading, block = Reading(Options()), None
    for number, frame in enumerate(frames):
        source = f"case {number}" if len(frames) > 1 else "X"
        # After one frame that has more than numbers, the others are likely to have the same.
        block = _float_block(frame) if block is not None or not number else None
        if block is None:
            table = to_table(source, frame)
        else:
            where = f"{source}, row {{}}".format
            table = Table(source, _names(frame), list(block.T), len(block), where, reading)
            for column in usual_columns(table.names, "time"):  # Times keep their own type.
                table.columns[column] = getattr(frame, "iloc", frame)[:, column].to_numpy()
        if not table.n_rows:
            raise ValueError(f"case {number} of X has no rows; drop it")
        if is_pandas(frame):
            index = frame.index.rename("time") if frame.index.dtype.kind in "mM" else frame.index
            if usual_role(str(index.name)) == "time" and "time" not in map(usual_role, table.names):
                table = with_index(table, index)
        yield table


def from_frames(frames: Sequence[Any], keep: ModelChannels = None) -> Dataset:
    """Return the cases in a list of `(time, channels)` frames."""
    tables = list(_case_tables(frames))
    table, numbers = concatenate("X", tables), np.arange(len(tables), dtype=np.int32)
    ids = Categorical(numbers, numbers.repeat([case.n_rows for case in tables]))
    rows, time_step = _rows_of_cases(table, ids)
    n_levels = len(table.names) - len(frames[0].columns)
    roles = Roles(time=0 if n_levels else None, channels=_kept_columns(table, n_levels, keep))
    with_channels(table, roles, rows, table.reading.options)
    tell_left_out(table, roles)
    names = [table.names[column] for column in roles.channels]
    return make_dataset(rows.cases(table, roles.channels), None, names, None, time_step)


def _rows_of_cases(table: Table, ids: Categorical) -> tuple[RowGroups, TimeStep]:
    """Return each case's rows and the time step. Rows are sorted by times that allow it."""
    as_given = RowGroups.of(ids)
    try:
        column = usual_columns(table.names, "time")[0]
        times = read_times(table, column)
    except (IndexError, ValueError):
        return as_given, None
    if not (usual_role(table.names[column]) or (as_given.steps(times.values) > 0).all()):
        return as_given, None  # T may be a temperature.
    by_time = RowGroups.of(ids, times.values)
    rows = by_time if by_time.steps(times.values).all() else as_given
    return rows, case_steps("X", times, rows.steps(times.values), "in case '{}'".format)


def frame_to_cases(X: Any, keep: ModelChannels = None) -> Dataset | np.ndarray:
    """Return the cases in a frame that is passed as X. A flat one gives a `(cases, time)` array."""
    if not is_pandas(X):
        X = wrap(X)
    elif X.index.nlevels > 1:
        return _multi_index_cases(X, keep)
    return _nested_cases(X, keep) if holds_series(X) else _flat_cases(X)


def _multi_index_cases(df: Any, keep: ModelChannels) -> Dataset:
    """Return a pandas frame's cases. Its time is the level so named, or else its last."""
    if not len(df.columns):
        raise ValueError("X has no columns; give it one for each channel")
    table, n_levels = with_index(to_table("X", df), df.index, every_level=True), df.index.nlevels
    levels = list(range(n_levels))
    time = levels.pop(max(usual_columns(table.names[:n_levels], "time"), default=-1))
    roles = with_times(table, Roles(levels, time, channels=_kept_columns(table, n_levels, keep)))
    require_rows("X", table.n_rows)
    roles.keeps_constants = True
    return to_dataset(table, Options(id=False, label=False), roles)


def _flat_cases(frame: Any) -> np.ndarray:
    """Return the `(cases, time)` values of a frame, without its ids, labels and groups."""
    names = _names(frame)
    with_level = [*names, str(frame.index.name)] if is_pandas(frame) else names
    ids, times = usual_columns(with_level, "id"), usual_columns(with_level, "time")
    if ids and times:
        raise ValueError(
            f"X looks like a long table, with the columns {show(with_level[ids[0]])} and "
            f"{show(with_level[times[0]])}; turn it into cases with muse.from_frame(df) first"
        )
    steps = [i for i, name in enumerate(names) if usual_role(name) not in ("id", "label", "group")]
    if 0 < len(steps) < len(names):
        _warn_of_others(names, steps)
        return np.column_stack(list(map(to_table("X", frame).numbers, steps)))
    # polars would turn dates into numbers without a word.
    for name, dtype in (frame.dtypes if is_pandas(frame) else frame.schema).items():
        if str(dtype).lower().startswith(("date", "time", "duration", "period")):
            raise ValueError(
                f"column {name!r} of X holds times, not measurements; drop it, or use "
                "muse.from_frame on one long table"
            )
    return np.asarray(frame)


def _warn_of_others(names: list[str], used: list[int]) -> None:
    """Warn of the columns whose positions are not among the `used`."""
    if others := np.delete(names, used).tolist():
        warn(
            f"X: left out the columns {show_all(others)}, which by their names are no "
            "measurements; drop them first, or choose with muse.from_frame(df, channels=[...])"
        )


def _rows(frame: Any, n_rows: int) -> Any:
    """Return a frame's first rows, each as a sequence of its cells."""
    return frame.head(n_rows).to_numpy(object) if is_pandas(frame) else wrap(frame)[:n_rows].rows()


def holds_series(frame: Any) -> bool:
    """Return whether a frame is nested, with a whole series in some cell of its first row."""
    cells = (cell for row in _rows(frame, 1) for cell in row)
    return any(isinstance(cell, list) or getattr(cell, "ndim", 0) for cell in cells)


def _nested_cases(frame: Any, keep: ModelChannels) -> Dataset:
    """Return the cases in a frame with a row for each case and a whole series in each cell."""
    rows, names = _rows(frame, len(frame)), _names(frame)
    kept = keep if isinstance(keep, Sequence) else ()
    used = [i for i, name in enumerate(names) if name in kept or not usual_role(name)]
    used = used or list(range(len(names)))
    series = [
        _cell_series(row[i], f"X, row {number}, column {show(names[i])}")
        for number, row in enumerate(rows)
        for i in used
    ]
    if not kept:
        _warn_of_others(names, used)
    lengths = np.reshape(list(map(len, series)), (len(rows), -1))
    first = rows[0][used[0]]
    return make_dataset(
        cut_cases("X", np.concatenate(series), lengths),
        channel_names=[names[i] for i in used],
        case_ids=frame.index.to_numpy() if is_pandas(frame) else None,
        time_step=step_of_index(first.index, "fmM") if hasattr(first, "iloc") else None,
    )


def _cell_series(cell: Any, where: str) -> np.ndarray:
    """Return a nested frame's cell as float64 values. A Series is sorted by its index."""
    with suppress(TypeError, ValueError):
        if hasattr(cell, "sort_index"):
            cell = cell if cell.index.is_monotonic_increasing else cell.sort_index(kind="stable")
            cell = cell.to_numpy(np.float64, na_value=np.nan)
        if (values := np.asarray(cell, np.float64)).ndim == 1:
            return values
    raise ValueError(
        f"{where}: not a series of numbers; in a nested frame every cell must hold one, so pass "
        "labels as y and drop other columns"
    )


def is_xarray(data: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.DataArray | xarray.Dataset)


def xarray_cases(array: Any, channels_last: bool) -> Dataset:
    """Return a Dataset whose X, which may be lazy, is `(cases, channels, time)` or `(cases, time)`.

    An array with another number of axes is left as it is, to be refused as any such array is. The
    case ids are None if the axis of cases has no coordinate.
    """
    if not hasattr(array, "dtype"):  # xarray's Dataset has a variable for each channel.
        if {frozenset(variable.dims) for variable in array.values()} != {frozenset(array.dims)}:
            raise ValueError(
                f"the variables {list(array)} of X must all have the axes {list(array.dims)}; "
                'pick the channels, as in X[["u", "v"]], and pass labels as y'
            )
        array = array.to_array("channel")
    names = step = None
    if array.ndim in (2, 3):
        array = array.transpose(*_axes(array, channels_last))
        if (clock := _clock(array, array.dims[-1])) is not None:
            index = clock.variable.to_index().rename(clock.name)
            step = step_of_index(index, unit=_unit(clock))
            if step and not index.is_monotonic_increasing:
                array = array.sortby(clock.name)
    if array.ndim == 3 and (channel := array.dims[1]) in array.coords:
        names = list(map(str, array[channel].values.tolist()))
        if set(array[channel].values) == set(range(len(names))):  # Positions, not names.
            array, names = array.sortby(channel), None
    ids = array.indexes.get(next(iter(array.dims), None))
    return Dataset(array.data, None, names, ids, step)


def xarray_case(array: Any, channels_last: bool) -> np.ndarray:
    """Return a lone case as `(channels, time)` or `(time,)` values with their tags."""
    data = xarray_cases(array.expand_dims("case (lone)"), channels_last)
    return named(np.asarray(data.X[0]), data.channel_names, data.time_step)


def _axes(array: Any, channels_last: bool) -> list[Any]:
    """Return the axes of cases, channels and time, or of cases and time if there are only two.

    They are told by their names, and time also by a coordinate. The rest go by position.
    """
    dims = list(array.dims)
    ids = [dim for dim in dims if usual_role(str(dim)) == "id"]
    channels = [dim for dim in dims if simplify(str(dim)) in CHANNEL_AXES]
    timed = [dim for dim in dims if dim not in ids and _clock(array, dim) is not None]
    guesses = (
        [dims[i] for i in usual_columns(list(map(str, dims)), "time")],
        [dim for dim in timed if array.ndim == 3 and array[dim].dtype.kind in "mM"],
        [dim for dim in timed if dim != dims[0]],  # That would be when each case was recorded.
    )
    time = next((guess[0] for guess in guesses if len(guess) == 1), None)
    channel = channels[0] if len(channels) == 1 and time not in channels else None
    if channel and array.ndim == 2:
        raise ValueError(
            f"X has the axes {dims} and none for cases; wrap a lone case in a list: [X]"
        )
    rest = [dim for dim in dict.fromkeys(ids + dims) if dim not in (time, channel)]
    time = time or rest.pop(1 if channels_last and len(rest) == 3 else -1)
    return [*rest, channel, time] if channel else [*rest, time]


def _clock(array: Any, dim: Any) -> Any:
    """Return the coordinate that holds the times along an axis, or None.

    One with a unit is best. Without any, the axis's index may only count the steps.
    """
    along = [coordinate for coordinate in array.coords.values() if coordinate.dims == (dim,)]
    along = sorted((c for c in along if c.dtype.kind in "iufmM"), key=lambda c: c.name != dim)
    with_unit = [c for c in along if c.dtype.kind in "mM" or _unit(c)]
    by_name = [c for c in reversed(along) if usual_role(str(c.name)) == "time"]
    return next(iter(with_unit + by_name), None)


def _unit(coordinate: Any) -> str | None:
    """Return the unit of time in attributes such as `units="ms"` and `units="days since 1970"`."""
    text = str(coordinate.attrs.get("units") or coordinate.attrs.get("unit"))
    word = text.strip().partition(" ")[0]
    return simplify(word) if word.isalpha() and simplify(word) in UNITS else None
