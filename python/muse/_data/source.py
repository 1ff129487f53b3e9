"""Where the cases are: in this process, or on a cluster (see `cluster`)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Protocol, TypeVar

import numpy as np

from muse import _core
from muse._data.cases import Cases
from muse._data.chunks import plan_chunks
from muse._data.features.store import Packer, Store, local_store, local_sums
from muse._data.features.sums import Sums
from muse._data.series import Series, warn_of_gaps
from muse._data.target import Target
from muse._run.job import Job

T = TypeVar("T")


class Source(Protocol):
    @property
    def head(self) -> Cases:
        """The first cases, to tell names and shape by."""

    def __len__(self) -> int: ...

    def adjust(self, change: Callable[[Cases], Cases]) -> Source:
        """The source with `change` applied to its cases."""

    def take(self, cases: np.ndarray) -> Series:
        """Bring some cases, given in ascending order, into this process."""

    def map(self, task: Callable[[Series, _core.Run], T], job: Job) -> Iterator[T]:
        """Apply `task` to consecutive chunks of the cases, wherever they are."""

    def sums(self, encoder: Packer, target: Target, job: Job) -> Sums:
        """Per-class sums of the features."""

    def store(
        self, encoder: Packer, target: Target, held: np.ndarray, job: Job
    ) -> AbstractContextManager[Store]:
        """The cases' features, kept for repeated passes."""


def map_chunks(
    cases: Cases, task: Callable[[Series, _core.Run], T], job: Job
) -> Iterator[tuple[T, int]]:
    """Each chunk's result, and the number of missing values that were filled in it."""
    for chunk in plan_chunks(cases, job):
        series = cases.read(chunk)
        yield task(series, job.run), series.n_filled
        job.progress.advance(len(series.lengths))


def without_gap_counts(results: Iterator[tuple[T, int]]) -> Iterator[T]:
    """The results alone, and then one warning for all the gaps."""
    n_filled = 0
    for result, filled in results:
        n_filled += filled
        yield result
    warn_of_gaps(n_filled)


class LocalSource:
    def __init__(self, cases: Cases) -> None:
        self.head = cases

    def __len__(self) -> int:
        return len(self.head)

    def adjust(self, change: Callable[[Cases], Cases]) -> Source:
        return LocalSource(change(self.head))

    def take(self, cases: np.ndarray) -> Series:
        is_run = cases[-1] - cases[0] + 1 == len(cases)
        return self.head.read(slice(cases[0], cases[-1] + 1) if is_run else cases)

    def map(self, task: Callable[[Series, _core.Run], T], job: Job) -> Iterator[T]:
        return without_gap_counts(map_chunks(self.head, task, job))

    def sums(self, encoder: Packer, target: Target, job: Job) -> Sums:
        return local_sums(self.head, encoder, target, job)

    def store(
        self, encoder: Packer, target: Target, held: np.ndarray, job: Job
    ) -> AbstractContextManager[Store]:
        return local_store(self.head, encoder, target, held, job)
