"""Arrays that carry their channel names and time step through the caller's own code."""

from __future__ import annotations

import operator
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from muse._data.timing.rate import step_ratio
from muse._run.warning import warn

Tags = tuple[tuple[str, ...] | None, float | None]
_WHOLE = slice(None)
#: Functions that work along one axis of their first argument, and where that axis is given.
_ALONG = {np.compress: 2, np.concatenate: 1, np.delete: 2, np.flip: 1, np.roll: 2, np.append: 2}
#: Functions that leave the last two axes of their first argument as they are.
_KEEPING = (np.copy, np.nan_to_num, np.stack, np.vstack)


class _Strides(tuple[int, ...]):
    """Strides whose pickle, and so whose hash in joblib, also holds an array's tags."""

    tags: Tags


class NamedArray(np.ndarray):
    """Values whose last two axes are channels and time, with the channels' names or the step.

    Both survive copying, pickling, arithmetic, and picking or joining cases. The names are dropped
    by whatever might reorder the channels, and the step by whatever might reorder time.
    """

    channel_names: tuple[str, ...] | None = None
    time_step: float | None = None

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
        if not (isinstance(part, NamedArray) and keys and isinstance(keys[-1], slice)):
            return part
        if self.time_step is not None:
            part.time_step = type(self.time_step)(self.time_step * abs(keys[-1].step or 1))
        if self.channel_names and isinstance(keys[-2], slice):
            channels = range(self.shape[-2])
            part.channel_names = self.channel_names if channels[keys[-2]] == channels else None
        return part

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array.ndim == 0:
            return array[()]
        is_elementwise = context is not None and context[0].signature is None
        if not is_elementwise or array.shape[-2:] != self.shape[-2:]:
            return np.asarray(array)
        return named(np.asarray(array), *_shared(context[1]))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        result = super().__array_function__(function, types, args, kwargs)
        if type(result) not in (np.ndarray, NamedArray) or not args:
            return result
        if function is np.pad or (function is np.where and len(args) == 3):
            if result.ndim == self.ndim > 1 and result.shape[-2] == self.shape[-2]:
                return named(result, *_shared(args))
            return result
        if function in _ALONG:
            axis = kwargs.get("axis", next(iter(args[_ALONG[function] :]), None))
            keeps = self.ndim == 3 and (axis == 0 or (axis is None and function is np.concatenate))
        else:
            keeps = function in _KEEPING and len(args) == 1 and kwargs.get("axis", 0) == 0
        if not keeps or result.shape[-2:] != self.shape[-2:]:
            return result
        sources = args[0] if isinstance(args[0], list | tuple) else args
        return named(result, *_shared([*sources, self], function.__name__))

    def _like(self, result: np.ndarray, keeps: bool = True) -> Any:
        return named(result, self.channel_names, self.time_step) if keeps else result

    def take(self, indices: Any, axis: Any = None, *args: Any, **kwargs: Any) -> Any:
        result = np.asarray(self).take(indices, axis, *args, **kwargs)
        return self._like(result, self.ndim == 3 and axis in (0, -3))

    def repeat(self, repeats: Any, axis: Any = None) -> Any:
        return self._like(np.asarray(self).repeat(repeats, axis), self.ndim == 3 and axis == 0)

    def swapaxes(self, axis1: Any, axis2: Any) -> Any:
        # `np.split` swaps an axis with itself.
        return self._like(np.asarray(self).swapaxes(axis1, axis2), axis1 == axis2)

    def sort(self, *args: Any, **kwargs: Any) -> None:
        self.channel_names = self.time_step = None
        super().sort(*args, **kwargs)

    def astype(self, *args: Any, **kwargs: Any) -> Any:
        return self._like(np.asarray(self).astype(*args, **kwargs))

    def round(self, *args: Any, **kwargs: Any) -> Any:
        return self._like(np.asarray(self).round(*args, **kwargs))

    def copy(self, order: Any = "C") -> Any:
        return self._like(np.asarray(self).copy(order))

    def __copy__(self) -> Any:
        return self.copy("K")

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy("K")

    def __reduce_ex__(self, protocol: Any) -> Any:
        """As the X of a `muse.Dataset`, which is public and pickles as a plain array and its tags.

        joblib sees that array, and can map it into its workers' memory.
        """
        if tags(self) == (None, None):
            return np.asarray(self).__reduce_ex__(protocol)
        if self.ndim < 3:
            return operator.getitem, (self._like(np.asarray(self)[None]), 0)
        names = self.channel_names and list(self.channel_names)
        return getattr, (sys.modules["muse"].Dataset(self, None, names, None, self.time_step), "X")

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


def _tell_dask() -> None:
    if "dask.base" in sys.modules:
        _have_dask_hash()
    if "distributed.client" in sys.modules:
        _have_dask_pickle()


@cache
def _have_dask_hash() -> None:
    from dask.base import normalize_token

    def token(array: NamedArray) -> Any:
        return normalize_token(np.asarray(array)), tags(array), type(array.time_step).__name__

    normalize_token.register(NamedArray, token)


@cache
def _have_dask_pickle() -> None:
    """Dask sends an array between processes as its bare values, unless its type declines."""
    from distributed.protocol import dask_serialize

    def decline(_: NamedArray) -> None:
        raise NotImplementedError

    dask_serialize.register(NamedArray, decline)


def tags(values: Any) -> Tags:
    """The channel names and the time step that the values carry."""
    if isinstance(values, NamedArray):
        return values.channel_names, values.time_step
    return None, None


def _shared(arrays: Sequence[Any], joined_by: str | None = None) -> Tags:
    """The names and the step that the arrays agree on. Cases that are joined must agree."""
    found = [tags(array) for array in arrays]
    names = list(dict.fromkeys(own for own, _ in found if own is not None))
    steps = [own for _, own in found if own is not None]
    one_rate = not steps or all(step_ratio(step, steps[0]) == 1 for step in steps)
    if joined_by and (len(names) > 1 or not one_rate):
        differing = "channel names" if len(names) > 1 else "time steps"
        message = (
            f"np.{joined_by} joins cases with different {differing} by position; to have muse "
            "match them, join them as a list: [*first, *second]"
        )
        if len({frozenset(own) for own in names}) < len(names):  # It would mix the channels up.
            raise ValueError(message)
        warn(message)
    return names[0] if len(names) == 1 else None, steps[0] if steps and one_rate else None


def _key_of_each_axis(key: Any, ndim: int) -> list[Any]:
    """An index with `...` spelled out, or nothing if a key may span several axes or none."""
    keys = list(key) if isinstance(key, tuple) else [key]
    arrays = [np.asarray(k) for k in keys if not isinstance(k, slice) and k is not Ellipsis]
    if any(k.ndim > 1 or (k.dtype == bool and k.ndim == 0) for k in arrays):
        return []
    used = sum(k is not None and k is not Ellipsis for k in keys)
    at = next((i for i, k in enumerate(keys) if k is Ellipsis), len(keys))
    return keys[:at] + [_WHOLE] * (ndim - used) + keys[at + 1 :]
