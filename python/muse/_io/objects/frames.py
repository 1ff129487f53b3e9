"""Data frames as cases: a long table, a list of frames, a MultiIndex or series in cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from muse._data.cases import respelled
from muse._data.dataset import Dataset, make_dataset
from muse._data.keys import Keys
from muse._data.timing.times import TimeStep, case_steps
from muse._io.assemble.layouts import finished, to_dataset
from muse._io.cells.table import Dialect, Table, concatenate
from muse._io.columns.channels import BY_NAME, tell_left_out, with_channels
from muse._io.columns.cut import Cut
from muse._io.columns.roles import Roles, with_date
from muse._io.columns.times import read_times
from muse._io.columns.words import usual_columns, usual_role
from muse._io.formats.cases.lines import cut_cases
from muse._io.formats.tables.frames import FRAME, frame_table, is_pandas, to_table, with_index, wrap
from muse._io.objects.labelled import step_of_index
from muse._io.source.options import Options
from muse._io.source.reporting import show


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
) -> Dataset:
    """Turn a table into cases.

    It may be long, with a row for each case and time, stacked or wide, as for `muse.read`. Rows
    may come in any order. Cases keep the order of their first rows.

    Parameters
    ----------
    df : pandas or polars data frame, or pyarrow table
        The named levels of a pandas index count as columns.
    id, time, label, channels, group
        The columns, as for `muse.read`. None finds them by their usual names.
    rename, missing_values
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
    options = Options(
        id, time, label, channels, group, rename=rename, missing_values=missing_values
    )
    table = replace(frame_table(df), dialect=Dialect(options))
    # sktime's frames name their two levels in many ways, or not at all.
    if is_pandas(df) and df.index.nlevels == 2:
        for role, name in zip(("id", "time"), table.names, strict=False):
            free = name not in options.column_names() and not usual_role(name)
            if free and getattr(options, role) is None and not usual_columns(table.names, role):
                options = replace(options, **{role: name})  # type: ignore[arg-type]
    return finished(to_dataset(table, options), options)


def from_frames(frames: Sequence[Any], keep: Sequence[str] | None = None) -> Dataset:
    """The cases in a list of `(time, channels)` frames passed as `X`.

    `keep` are a model's channels, which are read whatever they look like.
    """
    tables = []
    for number, frame in enumerate(frames):
        table = to_table(f"case {number}", frame)
        if not table.n_rows:
            raise ValueError(f"case {number} of X has no rows; drop it")
        if is_pandas(frame) and "time" not in map(usual_role, table.names):
            if usual_role(str(frame.index.name)) == "time":
                table = with_index(table, frame.index)
            elif frame.index.dtype.kind in "mM":
                table = with_index(table, frame.index.rename("time"))
        tables.append(table)
    table = concatenate("X", tables)
    sizes = [each.n_rows for each in tables]
    ids = Keys(np.arange(len(sizes)), np.repeat(np.arange(len(sizes), dtype=np.int32), sizes))
    time = next(iter(usual_columns(table.names, "time")), None)
    cut, time_step = _cut_frames(table, ids, time)
    is_index = time == 0 and len(table.names) > len(frames[0].columns)
    roles = Roles([], time if is_index else None, None, None, _positions(table, keep))
    roles = with_channels(table, roles, cut, Options())
    tell_left_out(table, roles)
    channels = roles.channels or []
    names = [table.names[index] for index in channels]
    return make_dataset(cut.cases(table, channels), None, names, None, time_step)


def _cut_frames(table: Table, ids: Keys, time: int | None) -> tuple[Cut, TimeStep]:
    """Rows are sorted by times that allow it. With others they stay in their order."""
    cut, times = Cut.of(ids), None
    with suppress(ValueError):
        times = None if time is None else read_times(table, time)
    if time is None or times is None:
        return cut, None
    if not (cut.time_steps(times.values) > 0).all():
        if not usual_role(table.names[time]):
            return cut, None  # T may be a temperature.
        in_order = Cut.of(ids, times.values)
        cut = in_order if in_order.time_steps(times.values).all() else cut
    return cut, case_steps("X", times, cut.time_steps(times.values), "in case '{}'".format)


def _positions(table: Table, keep: Sequence[str] | None) -> list[int] | None:
    """The columns of `keep` in the table's order, if it has them all."""
    if not keep or not set(keep) <= set(names := respelled(table.names, keep)):
        return None
    return [index for index, name in enumerate(names) if name in set(keep)]


def frame_to_cases(X: Any, keep: Sequence[str] | None = None) -> Dataset | None:
    """The cases in a frame passed as `X`, or None for a flat frame that is all time steps."""
    if is_pandas(X) and X.index.nlevels > 1:
        return _multi_index_cases(X, keep)
    if is_pandas(X):
        names, nested = (
            [str(name) for name in X.columns],
            any(dtype.kind == "O" for dtype in X.dtypes),
        )
        index_names = [str(X.index.name)]
    else:
        import narwhals.stable.v2 as nw

        schema = wrap(X).schema
        names, index_names = list(schema), []
        nested = any(dtype in (nw.List, nw.Array) for dtype in schema.values())
    if nested and (cases := _nested_cases(X, keep)) is not None:
        return cases
    labelled = names + index_names
    ids, times = usual_columns(labelled, "id"), usual_columns(labelled, "time")
    if ids and times:
        raise ValueError(
            f"X looks like a long table, with the columns {show(labelled[ids[0]])} and "
            f"{show(labelled[times[0]])}; turn it into cases with muse.from_frame(df) first"
        )
    keys = [at for at, name in enumerate(names) if usual_role(name) in ("id", "label", "group")]
    if not keys or len(keys) == len(names):
        return None
    table = to_table("X", X)
    tell_left_out(table, Roles(left_out=dict.fromkeys(keys, BY_NAME)))
    steps = [table.numbers(at) for at in range(len(names)) if at not in keys]
    return make_dataset(np.column_stack(steps)[:, None])


def _multi_index_cases(df: Any, keep: Sequence[str] | None) -> Dataset:
    if not len(df.columns):
        raise ValueError("X has no columns; give it one for each channel")
    columns = to_table("X", df)
    table = with_index(columns, df.index, every_level=True)
    levels = list(range(df.index.nlevels))
    channels = [len(levels) + index for index in _positions(columns, keep) or ()]
    time = levels.pop([*usual_columns(table.names[: len(levels)], "time")[-1:], -1][0])
    roles = with_date(table, Roles(levels, time, channels=channels or None))
    return to_dataset(table, Options(id=False, label=False, keep_constant=True), roles)


def _nested_cases(df: Any, keep: Sequence[str] | None) -> Dataset | None:
    """The cases in a frame with a whole series in each cell, or None if no cell holds one."""
    if is_pandas(df):
        rows, names, ids = df.to_numpy(dtype=object), df.columns, df.index.to_numpy()
    else:
        frame = wrap(df)
        rows, names, ids = frame.rows(), frame.columns, None
    if not len(rows) or not any(isinstance(c, list) or getattr(c, "ndim", 0) for c in rows[0]):
        return None
    names = [str(name) for name in names]
    left_out = {
        index: BY_NAME
        for index, name in enumerate(names)
        if usual_role(name) and name not in (keep or ()) and len(names) > 1
    }
    used = [index for index in range(len(names)) if index not in left_out] or range(len(names))
    series = [
        _cell_series(row[index], f"{FRAME}, row {number}, column {show(names[index])}")
        for number, row in enumerate(rows)
        for index in used
    ]
    if len(used) < len(names) and not keep:
        tell_left_out(Table("X", names, [], 0, str), Roles(left_out=left_out))
    lengths = np.reshape([len(values) for values in series], (len(rows), len(used)))
    cases = cut_cases(FRAME, np.concatenate(series), lengths)
    first = rows[0][used[0]]
    step = step_of_index(first.index, "fmM") if hasattr(first, "iloc") else None
    return make_dataset(cases, None, [names[i] for i in used], ids, step)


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
