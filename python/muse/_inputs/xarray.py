"""xarray's arrays as cases. Their axes give the case ids, the channel names and the time step."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from muse._data.dataset import Dataset
from muse._data.named_array import named
from muse._inputs.frames import step_of_index
from muse._io.column_names import CHANNEL_AXES, UNITS, simplify, usual_columns, usual_role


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

    One with a unit is best. Without any, the axis's own coordinate may only count the steps.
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
