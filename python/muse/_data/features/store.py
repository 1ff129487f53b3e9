"""Features of many cases, in chunks: kept in memory, spilled to disk, or made afresh."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol, TypeVar

import numpy as np

from muse import _core
from muse._data.cases import Cases
from muse._data.chunks import plan_chunks
from muse._data.features.dense import Dense
from muse._data.features.sums import Sums
from muse._data.series import Series
from muse._data.target import Target
from muse._run.job import Job

T = TypeVar("T")
_KEPT_SHARE = 0.35
#: Parts that are not kept are loaded this share of the limit at a time.
_LOADED_SHARE = 0.1
_DISK_RESERVE = 1 << 30


@dataclass(frozen=True)
class Part:
    """A chunk's features and labels."""

    #: Counts are packed rows and their bounds. Root shares are the two arrays of a `Dense`.
    entries: np.ndarray
    index: np.ndarray
    #: The number of its first case.
    first: int
    target: Target
    #: Which cases are held out for calibration.
    held: np.ndarray

    @property
    def dense(self) -> Dense:
        return Dense(self.entries, self.index)

    def __sizeof__(self) -> int:
        """Dask goes by this when it decides what to move or spill."""
        return self.entries.nbytes + 3 * self.index.nbytes


#: `task(parts, state, turn, run)` gives the next state, and may reuse the last. Parts may come
#: several times, with the slices of their cases that are each turn's.
Relay = Callable[[list[Part], T, slice, _core.Run], T]


class Store(Protocol):
    def total(self, task: Callable[..., T], *args: Any) -> T:
        """Add up `task(part, *args)` over the parts, in an order that does not vary."""

    def relay(self, task: Relay[T], state: T, handovers: int, seed: int) -> T:
        """Pass the state through all the cases once, as near to a random order as is cheap.

        If the state has to travel, it is worth sending about `handovers` times.
        """


class Packer(Protocol):
    """What makes the features: the model's encoder."""

    @property
    def n_features(self) -> int: ...

    @property
    def root_shares(self) -> bool: ...

    @property
    def vocabulary(self) -> _core.Vocabulary: ...

    def batch(self, series: Series, run: _core.Run) -> _core.Batch: ...

    def row_bytes(self, steps: int) -> int:
        """At most this much memory goes into making one case's features."""


def plan_parts(cases: Cases, encoder: Packer, job: Job) -> Iterator[slice]:
    return plan_chunks(cases, job, encoder.row_bytes(int(cases.spans().max())))


def make_part(
    cases: Cases, encoder: Packer, target: Target, held: np.ndarray, run: _core.Run, chunk: slice
) -> Part:
    count = encoder.vocabulary.dense if encoder.root_shares else encoder.vocabulary.packed
    entries, index = count(encoder.batch(cases.read(chunk), run), run)
    return Part(entries, index, cases.offset + chunk.start, target.take(chunk), held[chunk])


def class_sums(part: Part) -> Sums:
    """Sums of root shares over the cases that are not held out."""
    target, counts = part.target, (part.target.counts * ~part.held)[:, None]
    members = counts * (target.classes[:, None] == np.arange(target.n_classes))
    presence, totals = (part.dense.totals(members, power).T for power in (0, 1))
    return Sums(members.sum(axis=0), presence, totals, part.dense.totals(counts, 2)[:, 0])


def local_sums(cases: Cases, encoder: Packer, target: Target, job: Job) -> Sums:
    """Class sums in one pass that keeps no features."""
    job.progress.stage("choosing words", len(cases))
    sums, counts = np.zeros((encoder.n_features, 2 * target.n_classes + 1)), target.counts
    for chunk in plan_chunks(cases, job):
        batch = encoder.batch(cases.read(chunk), job.run)
        encoder.vocabulary.tally(batch, target.classes[chunk], counts[chunk], sums, job.run)
        job.progress.advance(chunk.stop - chunk.start)
    sizes = np.bincount(target.classes, counts, target.n_classes)
    return Sums(sizes, sums.T[:-1:2], sums.T[1::2], sums.T[-1])


def _is_on_disk(folder: Path) -> bool:
    """False for a folder that is itself held in memory."""
    import psutil

    mounts = [m for m in psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return nearest is None or nearest.fstype not in ("tmpfs", "ramfs")


class _LocalStore:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._loaders: list[Callable[[], Part]] = []
        #: The memory that loading each part takes.
        self._loads: list[int] = []
        self._room = _KEPT_SHARE * job.limit
        self._largest = 1
        self._folder: TemporaryDirectory[str] | None = None

    def add(self, part: Part, remake: Callable[[], Part], n_features: int) -> None:
        self._room -= part.entries.nbytes
        # A task's result has a few numbers for each feature and class.
        results = 16 * n_features * (part.target.n_classes + _core.STEP)
        self._largest = max(self._largest, part.entries.nbytes + results)
        self._loaders.append((lambda: part) if self._room >= 0 else self._spill(part) or remake)
        self._loads.append(0 if self._room >= 0 else part.entries.nbytes)

    def _spill(self, part: Part) -> Callable[[], Part] | None:
        try:
            self._folder = self._folder or TemporaryDirectory(prefix="muse-")
            folder = Path(self._folder.name).resolve()
            spare = shutil.disk_usage(folder).free - _DISK_RESERVE
            if spare < part.entries.nbytes or not _is_on_disk(folder):
                return None
            path = folder / f"{len(self._loaders)}.npy"
            np.save(path, part.entries)
        except OSError:
            return None
        rest = replace(part, entries=np.empty(0))
        return lambda: replace(rest, entries=np.load(path, mmap_mode="r"))

    def total(self, task: Callable[..., T], *args: Any) -> T:
        results = self._job.map(lambda load: task(load(), *args), self._loaders, self._largest)
        return reduce(add, results)

    def relay(self, task: Relay[T], state: T, handovers: int, seed: int) -> T:
        """As many parts go together as fit, and which they are changes with every call."""
        order = np.random.default_rng(seed).permutation(len(self._loaders))
        loaded = np.cumsum(np.take(self._loads, order)) // (_LOADED_SHARE * self._job.limit)
        for group in np.split(order, np.flatnonzero(np.diff(loaded)) + 1):
            state = task([self._loaders[i]() for i in group], state, slice(None), self._job.run)
        return state

    def close(self) -> None:
        self._loaders.clear()
        if self._folder is not None:
            self._folder.cleanup()


@contextmanager
def local_store(
    cases: Cases, encoder: Packer, target: Target, held: np.ndarray, job: Job
) -> Iterator[Store]:
    make = partial(make_part, cases, encoder, target, held)
    store = _LocalStore(job)
    job.progress.stage("counting words", len(cases))
    try:
        for chunk in plan_parts(cases, encoder, job):
            store.add(make(job.run, chunk), partial(make, job.serial, chunk), encoder.n_features)
            job.progress.advance(chunk.stop - chunk.start)
        yield store
    finally:
        store.close()
