"""Recordings that know their labels and their size, and read their rows when asked."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from itertools import chain, groupby
from typing import Any

import numpy as np

from muse._data.clock import Clock
from muse._data.even_times import EvenTimes
from muse._data.named_array import named, tags
from muse._data.recording import Recording
from muse._utils.pool import batched, map_in_order

#: A task has about so many values, or for the recordings of one file up to this many times as many.
TASK_VALUES, _OF_ONE_FILE = 1 << 21, 8


class LazyRecording(Recording):
    """Each use of `X` or of `times` reads the file again. Slices are lazy too."""

    #: Its `rows()` yields the rows of the file's recordings, in runs.
    _source: Any
    #: The first rows, as the file gives them and after the `_changes`.
    _heads: tuple[Recording, Recording]
    _changes: tuple[Callable[[Recording], Recording], ...] = ()
    #: The rows that are in view, and the clock and the channels' digests of all of them.
    _rows: range
    _whole: tuple[int, Clock, list[bytes]]

    def __new__(cls, *args: Any, **fields: Any) -> Any:
        """`dataclasses.replace` reads the rows, and gives an ordinary recording."""
        return Recording(*args, **fields)

    @classmethod
    def of(cls, source: Any, first: Recording, n_rows: int, digests: list[bytes]) -> Recording:
        """Stand for the recording of a source that begins with the rows `first`."""
        times = None if first._times is None else np.array(first._times[:2])
        head = first._with(X=first.X[:, :2].copy(), times=times, _rejected=None)._with_tiers({})
        whole = n_rows, first._clock(), digests
        return _restored(vars(first) | {"X": None, "times": None})._with(
            _source=source, _heads=(head, head), _rows=range(n_rows), _whole=whole
        )

    @property
    def X(self) -> np.ndarray:
        return loaded([self])[0].X

    @property
    def _times(self) -> Any:
        return None if self._head._times is None else loaded([self])[0]._times

    @property
    def times(self) -> np.ndarray | None:
        return None if (times := self._times) is None else np.asarray(times)

    @property
    def _head(self) -> Recording:
        return self._heads[1]

    @property
    def _n_rows(self) -> int:
        return len(self._rows)

    def _clock(self) -> Clock:
        return self._whole[1]

    def _pieces(self) -> Iterator[Recording]:
        return (piece for _, piece in _read([self]))

    def _mapped(self, change: Callable[[Recording], Recording]) -> Recording:
        head = change(self._head)
        return self._with(
            _heads=(self._heads[0], head),
            _changes=(*self._changes, change),
            channel_names=head.channel_names,
            _reading=head._reading,
        )

    def _digests(self) -> list[bytes]:
        n_rows, _, digests = self._whole
        return super()._digests() if self._changes or self._n_rows < n_rows else digests

    def __getitem__(self, rows: slice) -> Recording:
        is_plain = not isinstance(rows, slice) or rows.step in (None, 1)
        return super().__getitem__(rows) if is_plain else loaded([self])[0][rows]

    def _values_of(self, rows: slice) -> dict[str, Any]:
        return {"_rows": self._rows[rows]}

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (vars(self),)


def _restored(fields: dict[str, Any]) -> LazyRecording:
    recording = object.__new__(LazyRecording)
    vars(recording).update(fields)
    return recording


class Unreadable(Recording):
    """Stands for a file that could not be read, and raises its error when it is used."""

    def __init__(self, name: str | None, error: Exception) -> None:
        vars(self).update(name=name, error=error)

    def _fail(self) -> Any:
        raise vars(self)["error"].with_traceback(None)

    X = _times = times = labels = _annotations = property(_fail)

    def __reduce__(self) -> tuple[Any, ...]:
        return Unreadable, (self.name, vars(self)["error"])

    def __repr__(self) -> str:
        return f"Recording({self.name!r}, unreadable: {vars(self)['error']})"


def _read(recordings: Sequence[Any]) -> Iterator[tuple[int, Recording]]:
    """Yield the rows of one source's lazy recordings, each run with its recording's place."""
    places, n_seen = defaultdict(list), Counter[Any]()
    for i, recording in enumerate(recordings):
        places[recording._heads[0].name].append(i)
    n_left = sum(recording._n_rows for recording in recordings)
    for rows in recordings[0]._source.rows():
        first = n_seen[rows.name]
        n_seen[rows.name] += rows._n_rows
        for i in places[rows.name]:
            wanted, (head, _) = recordings[i]._rows, recordings[i]._heads
            if max(wanted.start, first) < min(wanted.stop, n_seen[rows.name]):
                part = rows._values_of(slice(max(wanted.start - first, 0), wanted.stop - first))
                piece = head._with(X=named(part["X"], *tags(head.X)), times=part["times"])
                for change in recordings[i]._changes:
                    piece = change(piece)
                n_left -= piece._n_rows
                yield i, piece
        if not n_left:
            return
    raise ValueError(f"{recordings[0].name}: it has changed since it was first read; read it again")


def joined_times(parts: list[Any]) -> Any:
    """Return the times of consecutive runs of rows, of which there may be none."""
    if not parts or parts[0] is None:
        return None
    if all(isinstance(part, EvenTimes) for part in parts):
        return EvenTimes(range(parts[0].rows.start, parts[-1].rows.stop), parts[0].rate)
    return np.concatenate(parts)


def _by_source(recordings: Sequence[Recording]) -> list[list[Any]]:
    """Return the lazy recordings of each file."""
    files = defaultdict(list)
    for recording in recordings:
        if isinstance(recording, LazyRecording):
            files[id(recording._source)].append(recording)
    return list(files.values())


def _read_values(files: list[list[LazyRecording]]) -> list[tuple[np.ndarray, Any]]:
    """Return the values and the times of each recording of each file."""
    results = []
    for recordings in files:
        values = [np.empty((len(own._head.X), own._n_rows)) for own in recordings]
        times, n_filled = defaultdict(list), Counter[int]()
        for i, piece in _read(recordings):
            values[i][:, n_filled[i] : n_filled[i] + piece._n_rows] = piece.X
            n_filled[i] += piece._n_rows
            times[i].append(copy(piece._times))
        results += [(X, joined_times(times[i])) for i, X in enumerate(values)]
    return results


def loaded(recordings: Sequence[Recording], n_workers: int = 0) -> list[Recording]:
    """Return the recordings with their rows in memory. Each file is read once.

    With `n_workers`, the files are read side by side, or on the cluster that they came from.
    """
    files, results = _by_source(recordings), {}
    tasks = batched(files, lambda own: own[0]._whole[0], TASK_VALUES // 8)
    on_cluster = bool(n_workers) and any(own[0]._on_cluster for own in files)
    read = chain.from_iterable(map_in_order(_read_values, tasks, n_workers, on_cluster))
    for lazy, (X, times) in zip(chain(*files), read, strict=True):
        fields = {name: vars(lazy)[name] for name in vars(lazy._head)}
        values = {"X": named(X, *tags(lazy._head.X)), "times": times}
        results[id(lazy)] = lazy._head._with(**fields | values)
    return [results.get(id(recording), recording) for recording in recordings]


def n_values(recording: Recording) -> int:
    return recording._n_rows * len(recording._head.X)


def _task_values(recordings: Iterable[Any]) -> int:
    """Return the values that it takes to scan the recordings, counting some for each start."""
    return sum(n_values(own) + 10_000 for own in recordings if isinstance(own, Recording))


def in_tasks(recordings: Iterable[Any]) -> Iterator[list[Any]]:
    """Yield runs of recordings that are worth a task. Those of one file stay together if they fit.

    What is no recording, such as an error, goes with its neighbours.
    """
    files = groupby(recordings, lambda own: id(getattr(own, "_source", own)))
    runs = (
        run
        for _, file in files
        for run in batched(file, lambda own: _task_values([own]), TASK_VALUES * _OF_ONE_FILE)
    )
    return (list(chain(*task)) for task in batched(runs, _task_values, TASK_VALUES))
