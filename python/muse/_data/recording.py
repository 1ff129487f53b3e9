"""A long recording: channels, and perhaps a label and a time for each row."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from muse._data.annotations import Annotations
from muse._data.categorical import Categorical, listed
from muse._data.clock import Clock
from muse._data.even_times import EvenTimes
from muse._data.labels import as_array, as_numpy_time, respellings
from muse._data.named_array import named, tags
from muse._data.resampling import check_rate
from muse._data.tracks import Tiers, Track, by_tier, is_free_text, plan_tracks
from muse._utils.checks import check_number

#: Values are converted for hashing this many at a time, to save memory.
_BLOCK = 1_048_576


class _RowTimes:
    """The field `Recording.times`. A signal's are made only when they are asked for."""

    def __get__(self, recording: Recording | None, owner: type) -> Any:
        if recording and isinstance(recording._times, EvenTimes):
            self.__set__(recording, np.asarray(recording._times))
        return recording and recording._times

    def __set__(self, recording: Recording, times: Any) -> None:
        vars(recording)["times"] = times


class _RowLabels:
    """The field `Recording.labels`, which is derived from the annotations, and None by default."""

    def __get__(self, recording: Recording | None, owner: type) -> Any:
        annotations = recording and recording._annotations
        return annotations and annotations.row_labels


@dataclass(frozen=True, eq=False)
class Recording:
    """A sensor's signal over a long time. `recording[start:stop]` is a view of some of its rows.

    Attributes
    ----------
    X : array `(channels, time)`
        Missing values are NaN. A step of time is called a row, as in the file that it came from.
        Slices of it keep the channel names and the time step, for a scanner to go by.
    labels : array `(time,)`, or None
        A row has no label where this holds None, NaN or "". Such rows are given back as None.
        The array is read-only: change labels with `dataclasses.replace(recording, labels=...)`.
        Give a dict of such arrays for several `tracks`. `labels` is then the first of them.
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
    labels: np.ndarray | None = _RowLabels()  # type: ignore[assignment]
    times: np.ndarray | None = _RowTimes()  # type: ignore[assignment]
    channel_names: list[str] | None = None
    name: str | None = None
    time_unit: float | None = None
    rate: float | None = None
    #: Whether a reader found that the times only count frames or samples.
    _counts_rows: bool = field(default=False, repr=False)
    #: The labels as intervals. A pickle gives the rows at which they start in this place.
    _annotations: Annotations | None = field(default=None, repr=False)
    group: Any = field(default=None, kw_only=True)
    #: What the reader was told, for a scanner to remember.
    _reading: dict[str, Any] | None = field(default=None, repr=False, kw_only=True)

    #: Which rows are marked as bad, and so are neither learned nor scored.
    _rejected: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    #: All the labels, where `_annotations` is only their first tier without its overlaps.
    _tiers: Tiers | None = field(default=None, repr=False, kw_only=True)
    #: How they are shown as `tracks`, which is alike in all recordings that were read together.
    _tracks: Sequence[Track] = field(default=(), repr=False, kw_only=True)

    #: Whether it came in a Dask bag, so that work on it goes to the cluster.
    _on_cluster = False

    def __post_init__(self) -> None:
        names = tags(self.X)[0] if self.channel_names is None else self.channel_names
        X, checked = as_signal(self.X), vars(self)
        if names is not None:
            if isinstance(names, str) or len(names) != len(X):
                raise ValueError(
                    f"channel_names must be a list of {len(X)} names, since X is (channels, time) "
                    f"and has shape {X.shape}, got {names!r}"
                )
            checked["channel_names"] = list(map(str, names))
        if self.times is not None:
            checked["times"] = as_times(self.times, X.shape[1])
        if self.time_unit is not None:
            checked["time_unit"] = check_number("time_unit", self.time_unit, 1e-30, 1e30)
        if self.name is not None:
            checked["name"] = str(self.name)
        if self._rejected is not None and len(self._rejected) != X.shape[1]:
            checked["_rejected"] = None
        checked["rate"] = check_rate(self.rate)
        if isinstance(labels := checked.pop("labels"), Mapping):
            columns = {name: _annotate(rows, None, X.shape[1]) for name, rows in labels.items()}
            checked.update(vars(self._with_columns(columns)))
        elif (new := _annotate(labels, self._annotations, X.shape[1])) is not self._annotations:
            checked.update(_annotations=new, _tiers=None, _tracks=())
        # One row shows no step, and a stream that pushes single rows should not wait for a clock.
        step = self._clock().time_step if X.shape[1] > 1 else self._stated_step()
        checked["X"] = named(X, self.channel_names, step)

    @property
    def _times(self) -> Any:
        """`times`, or what stands for them."""
        return vars(self)["times"]

    @property
    def _head(self) -> Recording:
        """Rows that are at hand, for what all the rows have in common."""
        return self

    @property
    def _n_rows(self) -> int:
        return int(self.X.shape[1])

    def _pieces(self) -> Iterator[Recording]:
        """Yield all the rows, in runs that fit in memory."""
        yield self

    def _mapped(self, change: Callable[[Recording], Recording]) -> Recording:
        """With a change to its values, which may be made to each run of rows alone."""
        return change(self)

    def _digests(self) -> list[bytes]:
        """For each channel, what only channels with the same values share, whatever their type."""
        hashes = [hashlib.sha256() for _ in self._head.X]
        for rows in self._pieces():
            add_to_hashes(hashes, rows.X)
        return [own.digest() for own in hashes]

    def _stated_step(self) -> float | None:
        """The time step that the rate gives, or that X carries if there are no times."""
        if self.rate is not None:
            return 1 / self.rate
        return tags(self._head.X)[1] if self._head._times is None else None

    @property
    def _hints(self) -> tuple[float | None, float | None, bool]:
        """What is known of the times beside their values, as `Clock.of` takes it."""
        return self.time_unit, self._stated_step(), self._counts_rows

    def _clock(self) -> Clock:
        return Clock.of(self._times, *self._hints)

    def _with(self, **checked: Any) -> Recording:
        """With other values for some fields, which need no checking."""
        recording = object.__new__(type(self))
        vars(recording).update(vars(self), **checked)
        return recording

    def _labelled(self, rows: Categorical | None) -> Recording:
        """With a label for each row from a reader, or without labels."""
        return self._with_tiers({"": read_labels(rows)} if rows else {})

    def _with_columns(self, columns: Mapping[Any, Any]) -> Recording:
        """With a track for each of these annotations, by their names."""
        if not all(name and isinstance(name, str) and columns[name] for name in columns):
            raise ValueError(
                "labels must be a dict from each track's name, as text, to a label for each row; "
                f"got the names {list(columns)}"
            )
        tiers = {name: replace(labels, is_column=True) for name, labels in columns.items()}
        return self._with_tiers(tiers)._with(_tracks=[Track(name, name) for name in tiers])

    def _with_tiers(self, tiers: Tiers) -> Recording:
        first = next(iter(tiers.values()), None)
        return self._with(_annotations=first and first.flat(), _tiers=tiers)

    @property
    def _all_labels(self) -> Tiers:
        return self._tiers or ({"": self._annotations} if self._annotations else {})

    def _divided(self, tracks: Sequence[Track]) -> list[Recording]:
        """Return, for each track, these rows with only that track's labels, or with none."""
        return [
            self._with(
                _annotations=track.labels_in(self._all_labels, tracks), _tiers=None, _tracks=()
            )
            for track in tracks
        ]

    @property
    def tracks(self) -> dict[str, np.ndarray]:
        """A label for each row by the name of each track. It is empty if `labels` says it all."""
        return {
            track.name: np.full(self._n_rows, None) if own.labels is None else own.labels[:]
            for track, own in zip(self._tracks, self._divided(self._tracks), strict=True)
            if track.name
        }

    __iter__ = None  # Slicing alone would make it look like a sequence.

    def __getitem__(self, rows: slice) -> Recording:
        if not isinstance(rows, slice):
            raise TypeError(f"a Recording takes a slice of rows, as in [100:200], got {rows!r}")
        return self._with(
            **self._values_of(rows),
            rate=self.rate and self.rate / abs(rows.step or 1),
            _annotations=self._annotations and self._annotations[rows],
            _rejected=None if self._rejected is None else self._rejected[rows],
            _tiers=self._tiers and {name: tier[rows] for name, tier in self._tiers.items()},
        )

    def _values_of(self, rows: slice) -> dict[str, Any]:
        """The fields that hold the values and the times of some rows."""
        return {"X": self.X[:, rows], "times": None if self._times is None else self._times[rows]}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only plain values, by position. X keeps its tags if only it knows the step."""
        X = self.X if self.times is None and tags(self.X)[1] else np.asarray(self.X)
        public = (
            X,
            self.labels,
            self.times,
            self.channel_names,
            self.name,
            self.time_unit,
            self.rate,
        )
        starts = self._annotations and self._annotations.starts
        state = {
            k: getattr(self, k) for k in ("group", "_reading", "_rejected", "_tiers", "_tracks")
        }
        return Recording, (*public, self._counts_rows, starts), state

    def __repr__(self) -> str:
        name = "" if self.name is None else f"{self.name!r}, "
        classes = f"{len(self._annotations.classes)} classes" if self._annotations else "no labels"
        if len(self._tracks) > 1:
            classes = f"{len(self._tracks)} tracks"
        return f"Recording({name}{len(self._head.X)} channels, {self._n_rows:,} rows, {classes})"


def add_to_hashes(hashes: list[Any], X: np.ndarray) -> None:
    """Add further `(channels, rows)` values to each channel's hash."""
    for own, channel in zip(hashes, np.asarray(X), strict=True):
        for start in range(0, len(channel), _BLOCK):
            own.update(np.ascontiguousarray(channel[start : start + _BLOCK], "<f8").data)


def read_labels(rows: Categorical) -> Annotations:
    """Return the intervals of a reader's label for each row."""
    # Text is held as objects, so that one long label does not set the size of every row.
    return Annotations.from_rows(rows.recoded(listed(rows.values)))


def respelt(recordings: Sequence[Recording], rename: Mapping[Any, Any]) -> list[Recording]:
    """Return the recordings with the `respellings` of each tier's labels."""
    tiers = by_tier([recording._all_labels for recording in recordings])
    changes: dict[int, dict[Any, Any]] = {}
    for tier in tiers.values():
        if len(tiers) == 1 or not is_free_text(tier.values()):
            new = respellings([labels.sizes() for labels in tier.values()], rename)
            changes |= {id(labels): new for labels in tier.values() if new}
    return [
        r._with_tiers({k: x.renamed(changes.get(id(x), {})) for k, x in r._all_labels.items()})
        if changes
        else r
        for r in recordings
    ]


def with_tracks(recordings: Sequence[Recording]) -> list[Recording]:
    """Return the recordings with the tracks that their labels make together.

    A tool's file that has nothing in some tier has no events there, whereas a table that lacks a
    column says nothing of that track.
    """
    labels = [recording._all_labels for recording in recordings]
    tracks, tiers = plan_tracks(labels), by_tier(labels)
    for i, own in enumerate(labels):
        if len(tiers) > 1 and own and not any(tier.is_column for tier in own.values()):
            first = next(iter(own.values()))
            empty = first.renamed(dict.fromkeys(first.classes))
            labels[i] = own | {
                name: empty
                for name in tiers
                if i not in tiers[name] and not own.get("", empty).classes
            }
    return [
        r._with(_tiers=own, _tracks=tracks if own else ())
        for r, own in zip(recordings, labels, strict=True)
    ]


def as_signal(X: Any, is_row: bool = False) -> np.ndarray:
    """A `(channels, time)` array of real numbers. One of a plain numeric type is not copied.

    A flat list is one channel, unless it `is_row`.
    """
    if hasattr(X, "columns") or isinstance(X, str) or hasattr(X, "__fspath__"):
        raise ValueError("X is a data frame or a path; read it with muse.read_recordings(X)")
    try:
        values = X.astype(float).filled(np.nan) if hasattr(X, "filled") else np.asarray(X)
        values = values.astype(float) if values.dtype.hasobject else values
    except (TypeError, ValueError) as error:
        raise ValueError(f"X must be a (channels, time) array of numbers: {error}") from None
    if values.dtype.kind not in "biuf":
        raise ValueError(f"X must hold real numbers, got dtype {values.dtype}; convert it first")
    if values.ndim == 1:
        return values[:, None] if is_row else values[None]
    if values.ndim != 2 or not len(values):
        raise ValueError(f"X must be one (channels, time) array, got shape {values.shape}")
    return values


def _check_length(name: str, values: np.ndarray, n_rows: int) -> None:
    if values.shape != (n_rows,):
        raise ValueError(
            f"{name} must hold one value for each of the {n_rows:,} rows of X, got shape "
            f"{values.shape}; X must be (channels, time), so pass X.T if it is not"
        )


def _as_moment(value: Any) -> Any:
    """Return a date or a duration as NumPy's, in UTC if it has a zone."""
    if isinstance(value, datetime) and value.tzinfo is not None:
        value = value.astimezone(UTC).replace(tzinfo=None)
    return as_numpy_time(value)


def as_times(values: Any, n_rows: int) -> np.ndarray:
    """Return a checked time for each row. Dates with a zone become UTC."""
    times = np.array(_as_moment(values), copy=None, ndmin=1)
    _check_length("times", times, n_rows)
    if times.dtype == object:
        times = np.array(list(map(_as_moment, times)))
    if times.dtype.kind not in "iufmM":
        raise ValueError(
            f"times must be numbers, datetime64 or timedelta64, got {times.dtype}; convert them, "
            "or let muse.read_recordings read them"
        )
    if np.count_nonzero(np.isfinite(times)) < n_rows:
        raise ValueError(f"times has no value for row {np.isfinite(times).argmin()}; fill it in")
    if times.dtype.kind in "mM":
        has_no_length = np.datetime_data(times.dtype)[0] in ("Y", "M")
        return times.astype(f"{times.dtype.kind}8[s]") if has_no_length else times
    return times.astype(np.float64 if times.dtype.kind == "f" else np.int64, copy=False)


def _annotate(labels: Any, earlier: Any, n_rows: int) -> Annotations | None:
    """The intervals of the labels that a caller gave for each row.

    `earlier` keeps touching events of one class apart. From `dataclasses.replace` it is the old
    annotations, which hold while the labels stay. From a pickle it indexes the events' first rows.
    """
    if labels is None:
        return None
    rows = as_array(labels)
    _check_length("labels", rows, n_rows)
    if isinstance(earlier, Annotations):
        if rows is earlier.row_labels:
            return earlier
        earlier = None
    try:
        return Annotations.from_rows(Categorical.of(rows), earlier)
    except TypeError:
        raise ValueError("labels must hold one plain value for each row") from None


__test__ = {"Recording": Recording}
