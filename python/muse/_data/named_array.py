"""Arrays that carry their channel names and time step, their "tags", through the caller's code.

NumPy gives every new array of a subclass no tags. They are put back only after operations that are
known to leave the channels and the time axis alone.
"""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from muse._data.resampling import step_ratio
from muse._utils.messages import warn

#: The channel names and the time step.
Tags = tuple[tuple[str, ...] | None, float | None]
#: Functions that pick or join cases if their axis is 0, and the position of that argument.
_AXIS_AT = {
    np.append: 2,
    np.compress: 2,
    np.concatenate: 1,
    np.delete: 2,
    np.roll: 2,
    np.stack: 1,
    np.vstack: 1,
}
#: Functions that move no channel.
_IN_PLACE = (np.copy, np.nan_to_num, np.pad, np.where)


class _Strides(tuple[int, ...]):
    """Strides whose pickle, and so whose hash in joblib, also holds an array's tags."""

    tags: Tags


def _keeping_tags(method: Callable[..., Any]) -> Any:
    """Return a method of NumPy's arrays, changed so that its result has the array's tags."""
    return lambda self, *args, **kwargs: named(method(self, *args, **kwargs), *tags(self))


class NamedArray(np.ndarray):
    """Values whose last two axes are channels and time, with the channels' names or the step.

    Both survive copying, pickling, arithmetic, and picking or joining cases. The names are dropped
    by whatever might reorder the channels, and the step by whatever might reorder time.
    """

    channel_names: tuple[str, ...] | None = None
    time_step: float | None = None

    astype = _keeping_tags(np.ndarray.astype)
    round = _keeping_tags(np.ndarray.round)
    copy = _keeping_tags(np.ndarray.copy)
    __copy__ = _keeping_tags(np.ndarray.__copy__)
    __deepcopy__ = _keeping_tags(np.ndarray.__deepcopy__)

    @property  # type: ignore[misc]
    def strides(self) -> tuple[int, ...]:
        """joblib hashes an array by its values, class, type, shape and strides alone."""
        strides = _Strides(super().strides)
        strides.tags = tags(self)
        return strides

    def ravel(self, order: Any = "C") -> Any:
        _tell_dask()  # Dask hashes by this, and may have been imported since the array was made.
        return super().ravel(order)

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        keys = _key_of_each_axis(key, self.ndim)
        if isinstance(part, NamedArray) and keys and isinstance(keys[-1], slice):
            if step := self.time_step:
                part.time_step = type(step)(step * abs(keys[-1].step or 1))
            names = self.channel_names
            if names and isinstance(keys[-2], slice) and names[keys[-2]] == names:
                part.channel_names = names
        return part

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Give the tags of the operands to the result of an elementwise ufunc."""
        array = np.asarray(array)
        if context and context[0].signature is None and array.shape[-2:] == self.shape[-2:]:
            return named(array, *_shared_tags(context[1]))
        return array if array.ndim else array[()]

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        result = super().__array_function__(function, types, args, kwargs)
        if type(result) not in (np.ndarray, NamedArray) or not args:
            return result
        if function in _IN_PLACE and result.shape[-2:-1] == self.shape[-2:-1]:
            return named(result, *_shared_tags(args))
        if function in _AXIS_AT and result.ndim > 2 and result.shape[-2:] == self.shape[-2:]:
            axis = kwargs.get("axis", None if function is np.roll else 0)
            if next(iter(args[_AXIS_AT[function] :]), axis) == 0:
                joined = args[0] if isinstance(args[0], list | tuple) else args
                return named(result, *_shared_tags([*joined, self], function.__name__))
        return result

    def _along(self, axis: Any, result: np.ndarray) -> Any:
        """Return the result of work along an axis, with the tags if that is the axis of cases."""
        return named(result, *tags(self)) if self.ndim == 3 and axis in (0, -3) else result

    def take(self, indices: Any, axis: Any = None, *args: Any, **kwargs: Any) -> Any:
        return self._along(axis, np.asarray(self).take(indices, axis, *args, **kwargs))

    def repeat(self, repeats: Any, axis: Any = None) -> Any:
        return self._along(axis, np.asarray(self).repeat(repeats, axis))

    def swapaxes(self, axis1: Any, axis2: Any) -> Any:
        # `np.split` swaps an axis with itself.
        return self[...] if axis1 == axis2 else np.asarray(self).swapaxes(axis1, axis2)

    def sort(self, *args: Any, **kwargs: Any) -> None:
        self.channel_names = self.time_step = None
        super().sort(*args, **kwargs)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle as the X of a `muse.Dataset`, which is public and holds a plain array.

        joblib sees that array, and can map it into its workers' memory.
        """
        names, step = tags(self)
        if not (names or step):
            return np.asarray(self).__reduce_ex__(protocol)
        if self.ndim < 3:
            return operator.getitem, (named(self[None], names, step), 0)
        return getattr, (sys.modules["muse"].Dataset(self, None, names, None, step), "X")

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def named(
    values: np.ndarray, channel_names: Sequence[str] | None, time_step: float | None = None
) -> np.ndarray:
    """View `(cases, channels, time)` or `(channels, time)` values with names and a time step."""
    if channel_names is None and time_step is None:
        return np.asarray(values) if isinstance(values, NamedArray) else values
    _tell_dask()
    view = values.view(NamedArray)
    view.channel_names = None if channel_names is None else tuple(channel_names)
    view.time_step = time_step
    return view


def tags(values: Any) -> Tags:
    """Return the channel names and the time step that the values carry."""
    if isinstance(values, NamedArray):
        return values.channel_names, values.time_step
    return None, None


def _shared_tags(arrays: Sequence[Any], joined_by: str | None = None) -> Tags:
    """Return the names and the step that the arrays agree on.

    If the NumPy function `joined_by` has joined their cases, a disagreement is reported.
    """
    all_names, all_steps = zip(*map(tags, arrays), strict=True)
    names, steps = set(filter(None, all_names)), list(filter(None, all_steps))
    one_rate = all(step_ratio(step, steps[0]) == 1 for step in steps)
    if joined_by and (len(names) > 1 or not one_rate):
        differing = "channel names" if len(names) > 1 else "time steps"
        message = (
            f"np.{joined_by} joins cases with different {differing} by position; to have muse "
            "match them, join them as a list: [*first, *second]"
        )
        if len(set(map(frozenset, names))) < len(names):  # It would mix the channels up.
            raise ValueError(message)
        warn(message)
    return names.pop() if len(names) == 1 else None, steps[0] if steps and one_rate else None


def _key_of_each_axis(key: Any, ndim: int) -> list[Any]:
    """Return an index with `...` spelled out, or nothing if a key may span several axes or none."""
    keys = list(key) if isinstance(key, tuple) else [key]
    arrays = [np.asarray(k) for k in keys if not isinstance(k, slice)]
    if any(k.ndim > 1 or (k.dtype == bool and k.ndim == 0) for k in arrays):
        return []
    n_used = sum(k is not None and k is not Ellipsis for k in keys)
    at = next((i for i, k in enumerate(keys) if k is Ellipsis), len(keys))
    keys[at : at + 1] = [slice(None)] * (ndim - n_used)
    return keys


def _tell_dask() -> None:
    """Have Dask hash and send the tags with the values, without importing it for that."""
    if "dask.base" in sys.modules:
        _register_hash()
    if "distributed.client" in sys.modules:
        _register_pickling()


@cache
def _register_hash() -> None:
    from dask.base import normalize_token

    @normalize_token.register(NamedArray)
    def token(array: NamedArray) -> Any:
        return normalize_token(np.asarray(array)), tags(array), type(array.time_step).__name__


@cache
def _register_pickling() -> None:
    """Dask sends an array between processes as its bare values, unless its type declines."""
    from distributed.protocol import dask_serialize

    @dask_serialize.register(NamedArray)
    def decline(_: NamedArray) -> None:
        raise NotImplementedError
