"""The source of cases for a fit or a prediction, and the chunks in which they fit in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from muse import _core
from muse._data.cases import Cases, RaggedSeries
from muse._data.gaps import warn_of_gaps
from muse._data.target import Target
from muse._fitted.encoder import Encoder
from muse._parallel.features import FeatureChunk, FeatureStore, LocalStore
from muse._utils.job import SMALL, Job

T = TypeVar("T")
#: Work on one chunk of cases.
Task = Callable[[RaggedSeries, _core.Run], T]
_CHUNK_CASES = 1024
_KEPT_TILES = 4


def case_bytes(steps: Any, n_channels: int) -> Any:
    """Return the memory to read and hold a case: a float64 copy, two float32 signals and scratch.

    `steps` is a number, or an array with one for each case.
    """
    return steps * (20 * n_channels + 16) + 96 * n_channels


def tile_bytes(steps: int, n_channels: int) -> int:
    """Return the least memory for a case: even alone, its words and frames can fill a tile."""
    return int(case_bytes(steps, n_channels)) + _core.LANES * steps * (8 * n_channels + 12)


def chunks(steps: np.ndarray, n_channels: int, room: float, most: int) -> Iterator[slice]:
    """Yield runs of at most `most` cases that fit in `room` bytes, in whole tiles if possible."""
    start = 0
    while start < len(steps):
        used = np.cumsum(case_bytes(steps[start : start + most], n_channels))
        size = max(int(np.searchsorted(used, room, side="right")), 1)
        if _core.LANES < size < len(used):
            size -= size % _core.LANES
        yield slice(start, start + size)
        start += size


def plan_chunks(cases: Cases, job: Job, kept_bytes: int = 0) -> Iterator[slice]:
    """Yield chunks that fit the job's limit, and advance its progress after each.

    `kept_bytes` is the size of each case's result, if the results are kept.
    """
    spans = cases.spans()
    longest = int(spans.max())
    job.require(
        tile_bytes(longest, cases.n_channels) + kept_bytes,
        f"a case of {cases.n_channels} channels and {longest:,} steps",
        "cut it into shorter cases",
    )
    n_tiles, most = job.threads, _CHUNK_CASES
    if kept_bytes:  # Such chunks shape a solver's steps, which must not depend on the threads.
        n_tiles, most = _KEPT_TILES, int(np.clip(job.room(1 / 16, SMALL) // kept_bytes, 1, most))
    # Long cases need more than a small chunk's room to fill the lanes of every thread.
    full = case_bytes(longest, cases.n_channels) * min(_core.LANES * n_tiles, len(cases))
    for chunk in chunks(spans, cases.n_channels, job.room(1 / 4, max(SMALL, full)), most):
        yield chunk
        job.progress.advance(chunk.stop - chunk.start)


@dataclass
class CaseSource:
    """Cases in this process. Its subclass `DaskSource` has one of these do each worker's share."""

    #: The cases, or on a cluster the first few, to tell names and shape by.
    head: Cases

    def __len__(self) -> int:
        return len(self.head)

    def adjust(self, change: Callable[[Cases], Cases]) -> CaseSource:
        """Return the source with `change` applied to its cases."""
        return CaseSource(change(self.head))

    def take(self, cases: np.ndarray) -> RaggedSeries:
        """Read some cases, whose positions are in ascending order, into this process."""
        is_run = cases[-1] - cases[0] + 1 == len(cases)  # A slice of an array copies nothing.
        return self.head.read(slice(cases[0], cases[-1] + 1) if is_run else cases)

    def map(self, task: Task[T], job: Job) -> Iterator[T]:
        """Yield the task's result for each chunk in order, and then warn once of all the gaps."""
        n_filled = 0
        for result, n_filled_here in self.results(task, job):
            n_filled += n_filled_here
            yield result
        warn_of_gaps(n_filled)

    def results(self, task: Task[T], job: Job) -> Iterator[tuple[T, int]]:
        """Yield the task's result for each chunk, and how many missing values were filled in it."""
        for series in map(self.head.read, plan_chunks(self.head, job)):
            yield task(series, job.run), series.n_filled

    def sums(self, encoder: Encoder, target: Target, job: Job) -> np.ndarray:
        """Return `(features, 2 * classes + 1)` sums, from one pass that keeps no features.

        Each class has the number of its cases that hold the word, and then the feature's total.
        The last column is the total of the squares.
        """
        job.progress.stage("choosing words", len(self))
        sums = np.zeros((encoder.n_features, 2 * target.n_classes + 1))
        for chunk in plan_chunks(self.head, job):
            batch = encoder.batch(self.head.read(chunk), job.run)
            classes, counts = target.classes[chunk], target.counts[chunk]
            encoder.vocabulary.tally(batch, classes, counts, sums, job.run)
        return sums

    def feature_makers(
        self, encoder: Encoder, target: Target, held: np.ndarray, job: Job
    ) -> Iterator[Callable[[_core.Run], FeatureChunk]]:
        """Yield, for each chunk of `head`, a function that makes its features."""
        cases = self.head
        count = encoder.vocabulary.dense if encoder.root_shares else encoder.vocabulary.packed

        def make(chunk: slice, run: _core.Run) -> FeatureChunk:
            features = count(encoder.batch(cases.read(chunk), run), run)
            first = cases.offset + chunk.start
            return FeatureChunk(*features, first, target.take(chunk), held[chunk])

        for chunk in plan_chunks(cases, job, encoder.row_bytes(cases.longest())):
            yield partial(make, chunk)

    @contextmanager
    def store(
        self, encoder: Encoder, target: Target, held: np.ndarray, job: Job
    ) -> Iterator[FeatureStore]:
        """Make the features of all the cases, and keep them until the context ends.

        `held` marks the cases that are held out for calibration.
        """
        job.progress.stage("counting words", len(self))
        # A solver's result for a chunk has a few numbers for each feature and class.
        result_bytes = 16 * encoder.n_features * (target.n_classes + _core.STEP)
        with ExitStack() as cleanup:
            store = LocalStore(job, result_bytes, cleanup)
            for make in self.feature_makers(encoder, target, held, job):
                store.add(make(job.run), partial(make, job.serial))
            yield store
