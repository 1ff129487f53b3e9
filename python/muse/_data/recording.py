"""A long recording: channels, and perhaps a label and a time for each row."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from itertools import compress
from typing import Any

import numpy as np

from muse._data.keys import Keys, palette
from muse._data.labels import as_numpy_time, check_labels, listed
from muse._data.named import named, tags
from muse._data.timing.clock import Clock
from muse._data.timing.rate import check_rate
from muse._run.checks import check_number


@dataclass(frozen=True, eq=False)
class Recording:
    """A sensor's signal over a long time. `recording[start:stop]` is a view of some of its rows.

    Attributes
    ----------
    X : array `(channels, time)`
        Missing values are NaN. A step of time is called a row, as in the file that it came from.
        Slices of it keep the channel names and the time step, for a scanner to go by.
    labels : array `(time,)`, or None
        A row has no label where this holds None, NaN or "". Such rows are stored as None.
    times : array `(time,)`, or None
        Numbers, `datetime64` or `timedelta64`.
    channel_names : list of str, or None
    name : str or None
    time_unit : float or None
        The seconds in one unit of numeric `times`, such as 0.001, where that is known.
    rate : float or None
        Rows a second, where you or the file state it. It overrules the times, and serves where
        there are none.
    group : text, a number or None
        The subject or machine. Fits and cross-validation keep its recordings together.
    Examples
    --------
    >>> Recording([[0.1, 0.2, 0.9]], labels=["rest", "", "jump"], name="monday")
    Recording('monday', 1 channels, 3 rows, 2 classes)
    """

    __module__ = "muse"  # The name that pickles get.

    X: np.ndarray
    labels: np.ndarray | None = None
    times: np.ndarray | None = None
    channel_names: list[str] | None = None
    name: str | None = None
    time_unit: float | None = None
    rate: float | None = None
    #: Whether a reader found that the times only count frames or samples.
    _counts_rows: bool = field(default=False, repr=False)
    #: For each row, whether an event starts there although the row before has the same label.
    _seams: np.ndarray | None = field(default=None, repr=False)
    group: Any = field(default=None, kw_only=True)
    #: What the reader was told, for a scanner to remember.
    _reading: dict[str, Any] | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        names = tags(self.X)[0] if self.channel_names is None else self.channel_names
        X = as_signal(self.X)
        if names is not None and (isinstance(names, str) or len(names) != len(X)):
            raise ValueError(
                f"channel_names must be a list of {len(X)} names, since X is (channels, time) and "
                f"has shape {X.shape}, got {names!r}"
            )
        unit = self.time_unit
        checked: dict[str, Any] = {
            "times": None if self.times is None else as_times(self.times, X.shape),
            "time_unit": None if unit is None else check_number("time_unit", unit, 1e-30, 1e30),
            "rate": check_rate(self.rate),
            "labels": None if self.labels is None else _row_labels(self.labels, X.shape),
            "channel_names": None if names is None else [str(name) for name in names],
            "_seams": self._seams if getattr(self._seams, "size", 0) == X.shape[1] else None,
            "name": None if self.name is None else str(self.name),
        }
        vars(self).update(checked)
        is_timed = self.times is not None and len(self.times) > 1
        step = self._clock().time_step if is_timed else self._stated_step()
        vars(self)["X"] = named(X, self.channel_names, step)

    def _stated_step(self) -> float | None:
        if self.rate is not None:
            return 1 / self.rate
        return tags(self.X)[1] if self.times is None else None

    def _clock(self) -> Clock:
        return Clock.of(self.times, self.time_unit, self._stated_step(), self._counts_rows)

    def _with(self, **checked: Any) -> Recording:
        """With other values for some fields, which need no checking."""
        rows = object.__new__(Recording)
        vars(rows).update(vars(self), **checked)
        return rows

    def _labelled(self, keys: Keys | None, seams: np.ndarray | None = None) -> Recording:
        """With other labels, from a reader that has told them apart already."""
        return self._with(labels=None if keys is None else _checked(keys), _seams=seams)

    def _relabelled(self, new: dict[Any, Any]) -> Recording:
        """With other labels, or None, in place of some."""
        if self.labels is None or not new:
            return self
        found, codes = row_codes(self.labels)
        return self._labelled(palette([new.get(own, own) for own in found])[codes], self._seams)

    def _without(self, channels: list[int]) -> Recording:
        """Channels that have no names go by their places, so those are only emptied."""
        if self.channel_names is None:
            is_dropped = np.isin(np.arange(len(self.X)), channels)[:, None]
            return self._with(X=named(np.where(is_dropped, np.nan, self.X), *tags(self.X)))
        kept = [c for c in range(len(self.X)) if c not in channels]
        names = [self.channel_names[c] for c in kept]
        X = named(np.asarray(self.X)[kept], names, tags(self.X)[1])
        return self._with(X=X, channel_names=names)

    __iter__ = None  # Slicing alone would make it look like a sequence.

    def __getitem__(self, rows: slice) -> Recording:
        if not isinstance(rows, slice):
            raise TypeError(f"a Recording takes a slice of rows, as in [100:200], got {rows!r}")
        part = self._with(rate=self.rate and self.rate / abs(rows.step or 1))
        for name in ("X", "labels", "times", "_seams"):
            if (values := getattr(self, name)) is not None:
                vars(part)[name] = values[..., rows]
        return part

    def __reduce__(self) -> tuple[Any, ...]:
        """With a plain X, unless only X knows the time step."""
        X = self.X if self.times is None and tags(self.X)[1] else np.asarray(self.X)
        by_place = [getattr(self, own.name) for own in fields(self)[1:] if not own.kw_only]
        return Recording, (X, *by_place), {"group": self.group, "_reading": self._reading}

    def __repr__(self) -> str:
        name = "" if self.name is None else f"{self.name!r}, "
        classes = "no labels" if self.labels is None else f"{len(code(self.labels)[0])} classes"
        return f"Recording({name}{len(self.X)} channels, {self.X.shape[1]:,} rows, {classes})"


def as_signal(X: Any) -> np.ndarray:
    """A `(channels, time)` array of real numbers. One of a plain numeric type is not copied."""
    if hasattr(X, "columns"):
        raise ValueError("X is a data frame; make recordings of it with muse.read_recordings(df)")
    if isinstance(X, str) or hasattr(X, "__fspath__"):
        raise ValueError(f"X is the path {str(X)!r}; read it with muse.read_recordings(path)")
    try:
        values = X.astype(float).filled(np.nan) if np.ma.isMaskedArray(X) else np.asarray(X)
        values = values.astype(float) if values.dtype == object else values
    except (TypeError, ValueError) as error:
        raise ValueError(f"X must be a (channels, time) array of numbers: {error}") from None
    if values.dtype.kind not in "biuf":
        raise ValueError(f"X must hold real numbers, got dtype {values.dtype}; convert it first")
    if values.ndim not in (1, 2) or (values.ndim == 2 and not len(values)):
        raise ValueError(f"X must be one (channels, time) array, got shape {values.shape}")
    return np.atleast_2d(values)


def _check_length(name: str, values: np.ndarray, shape: tuple[int, ...]) -> None:
    if values.shape != shape[1:]:
        hint = "; X must be (channels, time), so pass X.T" if values.shape == shape[:1] else ""
        raise ValueError(
            f"{name} must hold one value for each of the {shape[1]:,} rows of X, got shape "
            f"{values.shape}{hint}"
        )


def _as_moment(value: Any) -> Any:
    if isinstance(value, datetime) and value.tzinfo is not None:
        value = value.astimezone(UTC).replace(tzinfo=None)
    return as_numpy_time(value)


def as_times(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A time for each row of a signal of this shape. Dates with a zone become UTC."""
    times = np.atleast_1d(np.asarray(given))
    _check_length("times", times, shape)
    if times.dtype == object:
        times = np.array([_as_moment(value) for value in times])
    if times.dtype.kind not in "iufmM":
        raise ValueError(
            f"times must be numbers, datetime64 or timedelta64, got {times.dtype}; convert them, "
            "or let muse.read_recordings read them"
        )
    if not np.isfinite(times).all():
        raise ValueError(f"times has no value for row {np.isfinite(times).argmin()}; fill it in")
    if times.dtype.kind in "mM":
        has_no_length = np.datetime_data(times.dtype)[0] in ("Y", "M")
        return times.astype(f"{times.dtype.kind}8[s]") if has_no_length else times
    return times.astype(np.float64 if times.dtype.kind == "f" else np.int64, copy=False)


def _is_blank(label: Any) -> bool:
    try:
        return label is None or bool(label != label) or label in ("", b"")
    except TypeError:  # pandas' NA has no truth value
        return True


def code(labels: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The distinct labels, and each row's index among them, or -1 where it has none."""
    if labels.dtype == object:
        cells = labels.tolist()
        try:
            number = {label: i for i, label in enumerate(dict.fromkeys(cells))}
        except TypeError:
            raise ValueError("labels must hold one plain value for each row") from None
        found, codes = list(number), np.fromiter(map(number.get, cells), np.int32, len(cells))
    else:
        values, inverse = np.unique(labels, return_inverse=True)
        found, codes = listed(values), inverse.astype(np.int32)
    kept = np.array([not _is_blank(label) for label in found], bool)
    return list(compress(found, kept)), _renumbered(codes, kept)


def coded_runs(labels: np.ndarray) -> tuple[list[Any], np.ndarray, np.ndarray]:
    """A recording's distinct labels, and each run's index among them and its length."""
    starts, stops = runs(labels)
    return *code(labels[starts]), stops - starts


def row_codes(labels: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """`code` for a recording's own labels, which come in long runs."""
    found, codes, lengths = coded_runs(labels)
    return found, codes.repeat(lengths)


def _renumbered(codes: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Each row's index among the labels that are kept, or -1."""
    return np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1).astype(np.int32)[codes]


def decode(classes: Any, codes: np.ndarray) -> np.ndarray:
    """The label of each code, in an object array with None if any code is -1."""
    if (codes >= 0).all():
        return np.asarray(classes)[codes]
    return np.array([*listed(np.asarray(classes)), None], object)[codes]


def _row_labels(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    if np.ma.isMaskedArray(given):
        given = given.tolist()
    # Going through objects keeps NumPy from turning ["a", nan] into text.
    labels = np.array(given, object) if isinstance(given, list | tuple) else np.asarray(given)
    _check_length("labels", labels, shape)
    found, codes = code(labels)
    return _checked(Keys(np.array(found, labels.dtype), codes))


def _checked(keys: Keys) -> np.ndarray:
    """Each row's label, of the type that those of these rows share."""
    is_used = np.zeros(len(keys.values) + 1, bool)  # The last place takes the rows without one.
    is_used[keys.codes] = True
    kept = is_used[:-1].copy()
    kept[is_used[:-1]] = [not _is_blank(label) for label in listed(keys.values[kept])]
    found = keys.values[kept]
    return decode(check_labels(found, len(found)), _renumbered(keys.codes, kept))


def runs(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops of the runs of equal values."""
    edges = np.flatnonzero(codes[1:] != codes[:-1]) + 1
    if not len(codes):
        return edges, edges
    return np.append(0, edges), np.append(edges, len(codes))


__test__ = {"Recording": Recording}
