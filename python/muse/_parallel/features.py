"""The features of training cases: how a fit holds them, their sums by class, and their store."""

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
        shape = -(-n_cases // _core.LANES), n_words * _core.LANES
        return cls(np.zeros(shape, np.uint16), np.arange(n_cases))

    def case(self, i: int) -> np.ndarray:
        """Return a view of one case's shares."""
        tile, lane = divmod(self.slots[i], _core.LANES)
        return self.shares[tile, lane :: _core.LANES]

    def matrix(self, words: np.ndarray) -> np.ndarray:
        """Return the features of some words, as float32 `(cases, words)`."""
        return np.array([self.case(i)[words] for i in range(len(self.slots))], np.float32) / 65_535

    def take(self, cases: np.ndarray) -> DenseFeatures:
        return DenseFeatures(self.shares, self.slots[cases])

    def times(self, weights: np.ndarray) -> np.ndarray:
        """Return the `(cases, n)` product with float32 `(words, n)` weights."""
        return _core.dense_products(self, weights, plain_run())

    def totals(self, factors: np.ndarray, power: int = 1) -> np.ndarray:
        """Return `(words, n)` sums over the cases of `factors` times the features to a power.

        `factors` is `(cases, n)`. A feature of zero stays zero, even to the power 0.
        """
        return _core.dense_totals(self, factors.astype(np.float32), power, plain_run())


@dataclass(frozen=True)
class FeatureStatistics:
    """What selects and scales features. Each array has one float32 for each feature."""

    #: The share of the variance that lies between classes if the labels mean nothing.
    chance: float
    means: np.ndarray
    variances: np.ndarray
    #: The variance of the class means.
    between: np.ndarray
    #: Chi-squared on presence, summed over classes. Zero unless it was asked for.
    chi2: np.ndarray

    @classmethod
    def of(
        cls,
        features: DenseFeatures,
        target: Target,
        run: _core.Run,
        folds: np.ndarray | None = None,
        n_folds: int = 0,
        with_chi2: bool = False,
    ) -> list[FeatureStatistics]:
        """Return the statistics without each fold in turn, and then those of all the cases."""
        folds = np.full(len(features.slots), -1) if folds is None else folds
        rows = _core.word_statistics(
            features,
            target.classes,
            (folds, n_folds),
            target.counts.astype(np.float32),
            with_chi2,
            run,
        )
        return [
            cls(target.take(folds != fold).chance, *fold_rows)
            for fold, fold_rows in enumerate(rows.reshape(n_folds + 1, 4, -1))
        ]

    @property
    def _rows(self) -> list[np.ndarray]:
        return [self.means, self.variances, self.between, self.chi2]

    def head(self, n: int) -> FeatureStatistics:
        """Return the statistics of the first `n` features."""
        return FeatureStatistics(self.chance, *(row[:n] for row in self._rows))

    def spread(self, features: np.ndarray, n: int) -> FeatureStatistics:
        """Return the statistics of `n` features: these at the positions `features`, else zero."""
        rows = np.zeros((4, n), np.float32)
        rows[:, features] = self._rows
        return FeatureStatistics(self.chance, *rows)

    def relevance(self, bounds: np.ndarray) -> np.ndarray:
        """Return each block's between-class share of variance, less the share due to chance."""
        between, total = (np.add.reduceat(x, bounds[:-1]) for x in (self.between, self.variances))
        return np.where(total > 0, between / np.maximum(total, 1e-30) - self.chance, 0)


@dataclass(frozen=True)
class ClassSums:
    """Sums of features by class, which add up over chunks of cases."""

    #: `(classes,)`: the number of cases.
    sizes: np.ndarray
    #: `(classes, features)`: the number of cases that hold the word.
    presence: np.ndarray
    #: `(classes, features)`: the total of the feature.
    totals: np.ndarray
    #: `(features,)`: the total of its squares.
    squares: np.ndarray

    def __add__(self, other: ClassSums) -> ClassSums:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return ClassSums(*(np.add(*pair, dtype=np.float64) for pair in pairs))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each feature's mean and variance."""
        n = self.sizes.sum()
        means, mean_squares = self.totals.sum(axis=0) / n, self.squares / n
        variances = mean_squares - means**2
        variances *= variances > 1e-5 * mean_squares  # The rest of a constant is rounding error.
        return means, variances

    def statistics(self, chance: float) -> FeatureStatistics:
        n, per_case = self.sizes.sum(), 1 / np.where(self.sizes > 0, self.sizes, np.inf)
        means, variances = self.moments()
        between = np.clip(per_case @ self.totals**2 / n - means**2, 0, variances)
        holders = self.presence.sum(axis=0)
        chi2 = per_case @ self.presence**2 * n / np.maximum(holders, 1e-9) - holders
        rows = np.array([means, variances, between, np.maximum(chi2, 0)], np.float32)
        return FeatureStatistics(chance, *rows)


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


def class_sums(chunk: FeatureChunk) -> ClassSums:
    """Return the sums of a chunk's dense features over the cases that are not held out."""
    target, counts = chunk.target, (chunk.target.counts * ~chunk.held)[:, None]
    members = counts * (target.classes[:, None] == np.arange(target.n_classes))
    presence, totals = (chunk.dense.totals(members, power).T for power in (0, 1))
    return ClassSums(members.sum(axis=0), presence, totals, chunk.dense.totals(counts, 2)[:, 0])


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
