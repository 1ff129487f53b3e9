"""xarray's arrays and pandas' series: their axes say what the channels and the time step are."""

from __future__ import annotations

import sys
from typing import Any

from muse._data.named import Tags
from muse._io.cells.table import Table
from muse._io.columns.times import read_times
from muse._io.columns.words import CHANNEL_AXES, simplify, usual_columns, usual_role
from muse._io.formats.tables.frames import pandas_column


def is_xarray(data: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(data, xarray.DataArray | xarray.Dataset)


def step_of_index(index: Any, kinds: str = "mM") -> float | None:
    """The time step of a pandas index that is named like a time, or has one of these types."""
    name = str(index.name)
    is_time = index.dtype.kind in kinds or (
        index.dtype.kind in "iuf" and usual_role(name) == "time"
    )
    if not is_time or len(index) < 2 or index.hasnans:
        return None
    times = pandas_column(index.sort_values().to_series())
    return read_times(Table("X", [name], [times], len(times), str), 0).clock().time_step


def _axis(array: Any, dims: list[Any], is_named: list[bool], kinds: str) -> Any:
    """The one axis with a telling name, or else the one with such coordinates, or None."""
    by_name = [dim for dim, fits in zip(dims, is_named, strict=True) if fits]
    free = [dim for dim in dims if dim in array.coords and usual_role(str(dim)) != "id"]
    found = by_name or [dim for dim in free if array[dim].dtype.kind in kinds]
    return found[0] if len(found) == 1 else None


def from_xarray(array: Any, is_case: bool, channels_last: bool) -> tuple[Any, Tags]:
    """The values, lazy or not, as `(cases, channels, time)` without the axes that they lack.

    Axes are told by their names, or time by its dates. The rest go by position.
    """
    if not hasattr(array, "dtype"):  # A Dataset has a variable for each channel.
        array = _stack_variables(array)
    dims = list(array.dims)
    if array.ndim not in (2 - is_case, 3 - is_case):
        return array.data, (None, None)  # It is refused as any array of that shape is.
    has_channels = array.ndim == 3 - is_case
    times = usual_columns([str(dim) for dim in dims], "time")
    time = _axis(array, dims, [i in times for i in range(len(dims))], "mM" * has_channels)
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
    array = array.transpose(*rest, *[channel] * has_channels, time)
    step = step_of_index(array.indexes[time]) if time in array.indexes else None
    if step is not None and not array.indexes[time].is_monotonic_increasing:
        array = array.sortby(time)
    names = array[channel].values.tolist() if has_channels and channel in array.coords else None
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
