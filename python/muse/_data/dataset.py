"""What the readers return: cases, labels and names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muse._data.cases import are_same, positions
from muse._data.named import NamedArray, named, tags
from muse._data.steps import Unitless
from muse._data.timing.rate import check_step, usual_step
from muse._data.timing.times import TimeStep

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
        parts: list[Any] = list(self.X) if is_list else [self.X]
        own = usual_step(tags(part)[1] for part in parts)
        step = own if self.time_step is _AS_IN_X else check_step(self.time_step)
        is_own = step == own and type(step) is type(own)
        names = _as_names(self.channel_names)
        first = tags(parts[0])[0] if parts else None
        for i, part in enumerate(parts):
            if type(part) in (np.ndarray, np.memmap, NamedArray) and part.ndim >= 3 - is_list:
                part_names, part_step = tags(part)
                if first and part_names and part_names != first:
                    if not are_same(part_names, first):
                        continue  # A fit will report it.
                    part, part_names = part[positions(first, part_names)], first
                if len(names) == part.shape[-2]:
                    part_names = names
                parts[i] = named(part, part_names, (is_own and part_step) or step)
        object.__setattr__(self, "X", parts if is_list else parts[0])
        object.__setattr__(self, "time_step", step)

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
        y, groups = (None if own is None else _pick(own, picks) for own in (self.y, self.groups))
        is_carried = isinstance(X, list) and any(tags(case)[1] for case in X)
        step = _AS_IN_X if is_carried else self.time_step
        ids = _pick(self.case_ids, picks)
        return Dataset(X, y, self.channel_names, ids, step, groups, _reading=self._reading)

    def __iter__(self) -> Iterator[Dataset]:
        return (self[i : i + 1] for i in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.X, dtype) if copy else np.asarray(self.X, dtype)

    def __getstate__(self) -> dict[str, Any]:
        """Without private classes, unless cases carry something that the fields do not say."""
        said = (_as_names(self.channel_names) or None, self.time_step)
        parts = self.X if isinstance(self.X, list) else [self.X]
        if all(tags(part) == said for part in parts):
            parts = [named(part, None) for part in parts]
        return {
            **vars(self),
            "X": parts if isinstance(self.X, list) else parts[0],
            "time_step": self.time_step and float(self.time_step),
            "unitless": isinstance(self.time_step, Unitless),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"time_step": None, **state})
        if vars(self).pop("unitless", False):
            vars(self)["time_step"] = Unitless(state["time_step"])
        self.__post_init__()

    def __repr__(self) -> str:
        labels = "no labels" if self.y is None else f"{len(set(np.asarray(self.y)))} classes"
        channels = len(self.X[0]) if len(self.X) else 0
        return f"Dataset({len(self.X)} cases, {channels} channels, {labels})"


def make_dataset(
    cases: np.ndarray | list[np.ndarray],
    y: np.ndarray | None = None,
    channel_names: list[str] | None = None,
    case_ids: np.ndarray | None = None,
    time_step: TimeStep = None,
) -> Dataset:
    """A Dataset of float64 `(channels, time)` cases, stacked where lengths and rates agree."""
    case_ids = np.arange(len(cases)) if case_ids is None else case_ids
    if isinstance(time_step, list):
        own = zip(cases, time_step, strict=True)
        X = [
            named(np.ascontiguousarray(case, np.float64), channel_names, step) for case, step in own
        ]
        return Dataset(X, y, channel_names, case_ids)
    if isinstance(cases, list) and len({case.shape for case in cases}) > 1:
        cases = [np.ascontiguousarray(case, np.float64) for case in cases]
    else:
        cases = np.ascontiguousarray(cases, np.float64)
    return Dataset(cases, y, channel_names, case_ids, time_step)


def described(data: Dataset, facts: dict[str, str]) -> Dataset:
    """With more facts on how the source was read, for people."""
    object.__setattr__(data, "_understood", (data._understood or {}) | facts)
    return data


def _as_names(names: Any) -> tuple[str, ...]:
    """Empty for none, and for anything that a fit will refuse."""
    return tuple(map(str, names)) if np.iterable(names) and not isinstance(names, str) else ()


def _pick(values: Any, picks: np.ndarray) -> Any:
    """A Dataset made by hand may hold lists or pandas' series."""
    if isinstance(values, list | tuple | range):
        return [values[i] for i in picks]
    return getattr(values, "iloc", values)[picks]


__test__ = {"Dataset": Dataset}
