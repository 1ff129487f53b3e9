"""The features of training cases: how a fit holds them, and their store."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._utils.job import Job, plain_run

T = TypeVar("T")
#: The shares of the memory limit for the chunks that are kept, and for those loaded at one time.
_KEPT_SHARE, _LOADED_SHARE = 0.35, 0.1
_DISK_RESERVE = 1 << 30


class DenseFeatures(NamedTuple):
    """The default preset's features: the root of each word's share of its block's windows."""

    #: uint16, `(tiles, words * LANES)`: root shares in 65,535ths.
    shares: np.ndarray
    #: For each case, `tile * LANES + lane`.
    slots: np.ndarray

    @classmethod
    def empty(cls, n_cases: int, n_words: int) -> DenseFeatures:
        """Return room for so many cases, to be filled through `case`."""
        shape = -(-n_cases // _core.LANES), n_words * _core.LANES
        return cls(np.zeros(shape, np.uint16), np.arange(n_cases))

    def case(self, i: int) -> np.ndarray:
        """Return a view of one case's shares."""
        tile, lane = divmod(self.slots[i], _core.LANES)
        return self.shares[tile, lane :: _core.LANES]

    def take(self, cases: np.ndarray) -> DenseFeatures:
        return DenseFeatures(self.shares, self.slots[cases])

    def times(self, weights: np.ndarray) -> np.ndarray:
        """Return the `(cases, n)` product with float32 `(words, n)` weights."""
        return _core.dense_products(self, weights, plain_run())

    def totals(self, factors: np.ndarray) -> np.ndarray:
        """Return `(words, n)` sums of the features, weighted by `(cases, n)` factors."""
        return _core.dense_totals(self, factors.astype(np.float32), plain_run())


@dataclass(frozen=True)
class FeatureChunk:
    """The features and the labels of consecutive cases."""

    #: The paper's counts as packed rows and their bounds, or the two arrays of `DenseFeatures`.
    entries: np.ndarray
    index: np.ndarray
    #: The number of its first case.
    first: int
    target: Target
    #: Which cases are held out for calibration.
    held: np.ndarray

    @property
    def dense(self) -> DenseFeatures:
        return DenseFeatures(self.entries, self.index)

    @property
    def packed(self) -> tuple[np.ndarray, np.ndarray]:
        """The paper's counts as the core takes them."""
        return self.entries, self.index

    def __sizeof__(self) -> int:
        """Dask goes by this when it decides what to move or spill."""
        return self.entries.nbytes + 3 * self.index.nbytes


#: `task(chunks, state, turn, run)` gives the next state, and may change the last. Chunks may come
#: several times, with the slice of their cases that is each turn's.
Relay = Callable[[list[FeatureChunk], T, slice, _core.Run], T]


class FeatureStore(Protocol):
    """The features of all training cases, kept in chunks for a solver's repeated passes."""

    def total(self, task: Callable[..., T], *args: Any) -> T:
        """Add up `task(chunk, *args)` over the chunks, in an order that does not vary."""

    def relay(self, task: Relay[T], state: T, handovers: int, seed: int) -> T:
        """Pass the state through all the cases once, as near to a random order as is cheap.

        If the state has to travel, it is worth sending about `handovers` times.
        """


class LocalStore:
    """Keeps chunks in memory while they fit, then on disk, and failing that makes them afresh."""

    def __init__(self, job: Job, result_bytes: int, cleanup: ExitStack) -> None:
        """`result_bytes` is the size of a task's result. `cleanup` removes what is on disk."""
        self._job, self._result_bytes, self._cleanup = job, result_bytes, cleanup
        self._room = _KEPT_SHARE * job.limit
        self._largest = 1
        self._loaders: list[Callable[[], FeatureChunk]] = []
        #: The memory that loading each chunk takes.
        self._load_bytes: list[int] = []
        cleanup.callback(self._loaders.clear)  # The store may outlive its use.

    def add(self, chunk: FeatureChunk, remake: Callable[[], FeatureChunk]) -> None:
        """Keep a chunk. `remake` gives it again if there is room for it nowhere."""
        size = chunk.entries.nbytes
        self._room -= size
        self._largest = max(self._largest, size)
        is_kept = self._room >= 0
        self._loaders.append((lambda: chunk) if is_kept else self._spill(chunk) or remake)
        self._load_bytes.append(0 if is_kept else size)

    @cached_property
    def _folder(self) -> Path:
        return Path(self._cleanup.enter_context(TemporaryDirectory(prefix="muse-"))).resolve()

    def _spill(self, chunk: FeatureChunk) -> Callable[[], FeatureChunk] | None:
        """Write a chunk to disk and return what loads it, or return None if there is no room."""
        with suppress(OSError):
            spare = shutil.disk_usage(self._folder).free - _DISK_RESERVE
            if spare >= chunk.entries.nbytes and _is_on_disk(self._folder):
                path = self._folder / f"{len(self._loaders)}.npy"
                np.save(path, chunk.entries)
                rest = replace(chunk, entries=np.empty(0))
                return lambda: replace(rest, entries=np.load(path, mmap_mode="r"))
        return None

    def total(self, task: Callable[..., T], *args: Any) -> T:
        task_bytes = self._largest + self._result_bytes
        results = self._job.map(lambda load: task(load(), *args), self._loaders, task_bytes)
        return reduce(add, results)

    def relay(self, task: Relay[T], state: T, handovers: int, seed: int) -> T:
        """As many chunks go together as fit, and which they are changes with every call."""
        order = np.random.default_rng(seed).permutation(len(self._loaders))
        groups = np.cumsum(np.take(self._load_bytes, order)) // (_LOADED_SHARE * self._job.limit)
        for group in np.unique(groups):
            chunks = (self._loaders[i]() for i in order[groups == group])
            state = task(list(chunks), state, slice(None), self._job.run)
        return state


def _is_on_disk(folder: Path) -> bool:
    """Return False for a folder that is itself held in memory."""
    import psutil

    types = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    nearest = next((types[path] for path in (folder, *folder.parents) if path in types), None)
    return nearest not in ("tmpfs", "ramfs")
