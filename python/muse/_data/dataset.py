"""What the readers return: cases, labels and names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muse._data.channels import find_channels
from muse._data.clock import TimeStep
from muse._data.named_array import NamedArray, named, tags
from muse._data.resampling import Unitless, check_step, usual_step

_AS_IN_X: Any = "as in X"


@dataclass(frozen=True, eq=False)
class Dataset:
    """Cases read from a file or a table.

    `data[cases]` picks cases by number, slice or mask, so scikit-learn can split a Dataset.

    Attributes
    ----------
    X : float64 array `(cases, channels, time)`, or a list of `(channels, time)` arrays
        A list where lengths differ. Missing values are NaN. Cases picked from it keep the channel
        names and the time step.
    y : array `(cases,)`, or None where the source has no labels
    channel_names : list of str, or None where the source names no channels
    case_ids : array `(cases,)`
        The source's own ids, or 0, 1, 2, ... where it has none.
    time_step : float or None
        The sampling interval, where the source gives one: in seconds, unless a file's times name no
        unit. If left out, that of `X`.
    groups : array `(cases,)`, or None
        Each case's subject or machine, where the source names them. Fits keep each within a fold.

    Examples
    --------
    >>> import numpy as np, muse
    >>> data = muse.Dataset(np.zeros((3, 1, 9)), np.array([0, 1, 1]), ["u"], np.arange(3), 0.02)
    >>> ones = data[data.y == 1]
    >>> ones.case_ids.tolist(), ones.channel_names, ones.time_step
    ([1, 2], ['u'], 0.02)
    """

    __module__ = "muse"  # The name that pickles get.

    X: np.ndarray | list[np.ndarray]
    y: np.ndarray | None
    channel_names: list[str] | None
    case_ids: np.ndarray
    time_step: float | None = _AS_IN_X
    groups: np.ndarray | None = None
    #: How a reader understood the source, for `muse info`.
    _understood: dict[str, str] | None = field(default=None, repr=False)
    #: What the reader was told, for a model to remember.
    _reading: dict[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        """Have X carry the names and the step. Cases of several rates keep their own steps."""
        is_list = isinstance(self.X, list)
        arrays: list[Any] = list(self.X) if is_list else [self.X]
        usual = usual_step(tags(array)[1] for array in arrays)
        step = usual if self.time_step is _AS_IN_X else check_step(self.time_step)
        keeps_steps = step == usual and type(step) is type(usual)
        names, first = _as_names(self.channel_names), arrays and tags(arrays[0])[0]
        for i, array in enumerate(arrays):
            if type(array) in (np.ndarray, np.memmap, NamedArray) and array.ndim >= 3 - is_list:
                array_names, array_step = tags(array)
                if first and array_names and array_names != first:
                    order = find_channels(array_names, first)
                    if not len(order) == len(first) == len(array):
                        continue  # A fit will report it.
                    array, array_names = array[list(order.values())], first
                if len(names) == array.shape[-2]:
                    array_names = names
                arrays[i] = named(array, array_names, (keeps_steps and array_step) or step)
        vars(self).update(X=arrays if is_list else arrays[0], time_step=step)

    def __len__(self) -> int:
        return len(self.X)

    @property
    def shape(self) -> tuple[int, ...]:
        """Cases, channels and the steps of the longest case."""
        if hasattr(self.X, "shape"):
            return tuple(self.X.shape)
        steps = max((len(channel) for case in self.X for channel in case), default=0)
        return len(self), len(self.X[0]) if len(self) else 0, steps

    def __getitem__(self, cases: Any) -> Dataset:
        if isinstance(cases, tuple) and len(cases) == 2 and cases[1] is Ellipsis:
            cases = cases[0]
        if isinstance(cases, tuple | str) or np.ndim(cases) > 1:
            raise TypeError(
                f"a Dataset picks cases by number, slice or mask, got {cases!r}; its values are "
                "in .X and its labels in .y"
            )
        picks = np.atleast_1d(np.arange(len(self))[cases])
        rows = cases if isinstance(cases, slice) else picks  # A slice copies nothing.
        X = [self.X[i] for i in picks] if isinstance(self.X, list | tuple) else self.X[rows]
        y, ids, groups = (_pick(field, picks) for field in (self.y, self.case_ids, self.groups))
        step = _AS_IN_X if isinstance(X, list) and any(tags(x)[1] for x in X) else self.time_step
        return Dataset(X, y, self.channel_names, ids, step, groups, _reading=self._reading)

    def __iter__(self) -> Iterator[Dataset]:
        return (self[i : i + 1] for i in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.X, dtype, copy=copy or None)

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields without private classes. Cases lose the tags that the fields repeat."""
        said = _as_names(self.channel_names) or None, self.time_step
        X = self.X
        if not isinstance(X, list):
            X = named(X, None) if tags(X) == said else X
        elif all(tags(case) == said for case in X):
            X = [named(case, None) for case in X]
        return vars(self) | {
            "X": X,
            "time_step": self.time_step and float(self.time_step),
            "unitless": isinstance(self.time_step, Unitless),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"time_step": None} | state)
        if vars(self).pop("unitless", False):
            vars(self).update(time_step=Unitless(state["time_step"]))
        self.__post_init__()

    def __repr__(self) -> str:
        labels = "no labels" if self.y is None else f"{len(set(np.asarray(self.y)))} classes"
        return f"Dataset({len(self)} cases, {self.shape[1]} channels, {labels})"


def make_dataset(
    cases: np.ndarray | list[np.ndarray],
    y: np.ndarray | None = None,
    channel_names: list[str] | None = None,
    case_ids: np.ndarray | None = None,
    time_step: TimeStep = None,
) -> Dataset:
    """Return a Dataset of float64 `(channels, time)` cases, stacked if lengths and rates agree."""
    case_ids = np.arange(len(cases)) if case_ids is None else case_ids
    if isinstance(time_step, list):
        cases = [named(_floats(x), None, step) for x, step in zip(cases, time_step, strict=True)]
        return Dataset(cases, y, channel_names, case_ids)
    is_ragged = isinstance(cases, list) and len({case.shape for case in cases}) > 1
    X = list(map(_floats, cases)) if is_ragged else np.ascontiguousarray(cases, np.float64)
    return Dataset(X, y, channel_names, case_ids, time_step)


def described(data: Dataset, facts: dict[str, str], **fields: Any) -> Dataset:
    """Add facts on how the source was read, which `muse info` prints, and return the data set.

    Any `fields` are set in place too. They must be ones that X does not carry.
    """
    vars(data).update(fields, _understood=(data._understood or {}) | facts)
    return data


def _floats(values: Any) -> np.ndarray:
    return np.asarray(values, np.float64)


def _as_names(names: Any) -> tuple[str, ...]:
    """Return names as text. The result is empty for None, and for what a fit will refuse."""
    return tuple(map(str, names)) if np.iterable(names) and not isinstance(names, str) else ()


def _pick(values: Any, picks: np.ndarray) -> Any:
    """Return the values at some positions. A Dataset made by hand may hold lists or Series."""
    if isinstance(values, list | tuple | range):
        return [values[i] for i in picks]
    return None if values is None else getattr(values, "iloc", values)[picks]


__test__ = {"Dataset": Dataset}
