"""xarray's arrays and pandas' series: their axes say what the channels and the time step are."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from muse._data.named import Tags
from muse._io.cells.table import Table
from muse._io.columns.times import read_times
from muse._io.columns.words import (
    CHANNEL_AXES,
    UNITS,
    name_words,
    simplify,
    usual_columns,
    usual_role,
)
from muse._io.formats.tables.frames import pandas_column


def is_xarray(data: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.DataArray | xarray.Dataset)


def step_of_index(index: Any, kinds: str = "mM", unit: str | None = None) -> float | None:
    """The time step of a pandas index that is named like a time, or has a unit or such a type."""
    name = str(index.name)
    is_time = index.dtype.kind in kinds or (
        index.dtype.kind in "iuf" and (unit or usual_role(name) == "time")
    )
    if not is_time or len(index) < 2 or index.hasnans:
        return None
    times, name = pandas_column(index.sort_values().to_series()), f"time_{unit}" if unit else name
    return read_times(Table("X", [name], [times], len(times), str), 0).clock().time_step


def _unit(coordinate: Any) -> str | None:
    """The unit of time in attributes such as `units="ms"` and `units="seconds since 1970"`."""
    said = (str(coordinate.attrs.get(key, "")).split()[:1] for key in ("units", "unit"))
    first = next(filter(None, said), [""])[0]
    word = "".join(name_words(first.lower())) if first.isalpha() else ""
    return word if word in UNITS else None


def _clocks(array: Any) -> dict[Any, Any]:
    """For each axis that has one, the coordinate that may hold its times, at best with a unit."""
    clocks = {}
    for name, own in sorted(array.coords.items(), key=lambda item: item[0] in array.dims):
        is_number = own.dtype.kind in "iuf" and (_unit(own) or usual_role(str(name)) == "time")
        is_better = own.ndim == 1 and (
            own.dims[0] not in clocks or _unit(own) or own.dtype.kind in "mM"
        )
        if is_better and (is_number or own.dtype.kind in "mM"):
            clocks[own.dims[0]] = own
    return clocks


def xarray_ids(array: Any) -> np.ndarray | None:
    """The coordinates of the axis of cases, if it has any."""
    array = array if hasattr(array, "dtype") else _stack_variables(array)
    axes = _arranged(array, False, False) if array.ndim in (2, 3) else [None]
    return np.asarray(array[axes[0]]) if axes[0] in array.coords else None


def _axis(array: Any, dims: list[Any], is_named: list[bool], kinds: str) -> Any:
    """The one axis with a telling name, or else the one with such coordinates, or None."""
    by_name = [dim for dim, fits in zip(dims, is_named, strict=True) if fits]
    free = [dim for dim in dims if dim in array.coords and usual_role(str(dim)) != "id"]
    found = by_name or [dim for dim in free if array[dim].dtype.kind in kinds]
    return found[0] if len(found) == 1 else None


def _arranged(array: Any, is_case: bool, channels_last: bool) -> list[Any]:
    """The axes of cases, channels and time, as far as the array has them.

    They are told by their names, or time by its coordinates. The rest go by position.
    """
    dims, has_channels = list(array.dims), array.ndim == 3 - is_case
    times = usual_columns([str(dim) for dim in dims], "time")
    time = _axis(array, dims, [i in times for i in range(len(dims))], "mM" * has_channels)
    # A time on the first axis is when each case was recorded.
    if (
        time is None
        and len(found := [dim for dim in dims[not is_case :] if dim in _clocks(array)]) == 1
    ):
        time = None if usual_role(str(found[0])) == "id" else found[0]
    rest = [dim for dim in dims if dim != time]
    is_named = [simplify(str(dim)) in CHANNEL_AXES for dim in rest]
    channel = _axis(array, rest, is_named, "")
    if channel is not None and array.ndim == 2 and not is_case:
        raise ValueError(
            f"X has the axes {dims} and none for cases; wrap a lone case in a list: [X]"
        )
    rest = [dim for dim in rest if dim != channel or not has_channels]
    rest.sort(key=lambda dim: usual_role(str(dim)) != "id")
    if time is None:
        time = rest.pop(-2 if channels_last and has_channels and channel is None else -1)
    if has_channels and channel is None:
        channel = rest.pop()
    return [*rest, *[channel] * has_channels, time]


def from_xarray(array: Any, is_case: bool, channels_last: bool) -> tuple[Any, Tags]:
    """The values, lazy or not, as `(cases, channels, time)` without the axes that they lack."""
    if not hasattr(array, "dtype"):  # A Dataset has a variable for each channel.
        array = _stack_variables(array)
    if array.ndim not in (2 - is_case, 3 - is_case):
        return array.data, (None, None)  # It is refused as any array of that shape is.
    array = array.transpose(*_arranged(array, is_case, channels_last))
    channel, step = array.dims[-2] if array.ndim == 3 - is_case else None, None
    if (clock := _clocks(array).get(array.dims[-1])) is not None:
        index = clock.variable.to_index_variable().to_index().rename(clock.name)
        step = step_of_index(index, unit=_unit(clock))
        if step is not None and not index.is_monotonic_increasing:
            array = array.sortby(clock.name)
    names = array[channel].values.tolist() if channel in array.coords else None
    if names is not None and set(names) == set(range(len(names))):  # Positions, not names.
        array, names = array if names == sorted(names) else array.sortby(channel), None
    return array.data, (names and tuple(map(str, names)), step)


def _stack_variables(variables: Any) -> Any:
    shapes = {name: set(variable.dims) for name, variable in variables.data_vars.items()}
    if not shapes or any(dims != set(variables.dims) for dims in shapes.values()):
        raise ValueError(
            f"the variables {list(shapes)} of X must all have the axes {list(variables.dims)}; "
            'pick the channels, as in X[["u", "v"]], and pass labels as y'
        )
    return variables.to_array("channel")
