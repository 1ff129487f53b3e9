"""What the readers return: cases, labels and names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


class NamedArray(np.ndarray):
    """An array whose channel axis has names, so that a model can match channels by name.

    The names survive copying, pickling and picking cases. Any other operation might reorder
    the channels, so it drops them.
    """

    channel_names: tuple[str, ...] | None = None

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        picks_cases = self.ndim == 3 and not isinstance(key, tuple)
        if picks_cases and part.shape[-2:] == self.shape[-2:] and np.ndim(key) <= 1:
            part.channel_names = self.channel_names
        return part

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return named, (np.asarray(self), self.channel_names)

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def copy(self, order: Any = "C") -> Any:
        return named(np.asarray(self).copy(order), self.channel_names)


def named(values: np.ndarray, channel_names: Sequence[str] | None) -> np.ndarray:
    """View `(cases, channels, time)` or `(channels, time)` values with names on the channels."""
    if channel_names is None:
        return values
    view = values.view(NamedArray)
    view.channel_names = tuple(channel_names)
    return view


@dataclass(frozen=True, eq=False)
class Dataset:
    """Cases read from a file or a table.

    Attributes
    ----------
    X : float64 array `(cases, channels, time)`, or a list of `(channels, time)` arrays
        A list where lengths differ. Missing values are NaN.
    y : array `(cases,)`, or None where the source has no labels
    channel_names : list of str, or None where the source names no channels
    case_ids : array `(cases,)`
        The source's own ids, or 0, 1, 2, ... where it has none.
    time_step : float or None
        The sampling interval in seconds, where the source gives one.
    """

    X: np.ndarray | list[np.ndarray]
    y: np.ndarray | None
    channel_names: list[str] | None
    case_ids: np.ndarray
    time_step: float | None = None

    def __repr__(self) -> str:
        labels = "no labels" if self.y is None else f"{len(set(self.y.tolist()))} classes"
        channels = len(self.X[0]) if len(self.X) else 0
        return f"Dataset({len(self.X)} cases, {channels} channels, {labels})"
