"""The source of cases for a fit or a prediction, which works through them a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from muse import _core
from muse._data.cases import Cases, RaggedSeries
from muse._data.gaps import warn_of_gaps
from muse._data.target import Target
from muse._parallel.chunks import plan_chunks
from muse._parallel.features import ClassSums, FeatureChunk, FeatureStore, LocalStore
from muse._run.job import Job

T = TypeVar("T")
#: Work on one chunk of cases.
Task = Callable[[RaggedSeries, _core.Run], T]


class WordCounter(Protocol):
    """What makes features of cases: the model's encoder."""

    @property
    def n_features(self) -> int: ...

    @property
    def root_shares(self) -> bool: ...

    @property
    def vocabulary(self) -> _core.Vocabulary: ...

    def batch(self, series: RaggedSeries, run: _core.Run) -> _core.Batch: ...

    def row_bytes(self, steps: int) -> int: ...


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

    def sums(self, encoder: WordCounter, target: Target, job: Job) -> ClassSums:
        """Return the sums of the features by class, in one pass that keeps no features."""
        job.progress.stage("choosing words", len(self))
        sums, counts = np.zeros((encoder.n_features, 2 * target.n_classes + 1)), target.counts
        for chunk in plan_chunks(self.head, job):
            batch = encoder.batch(self.head.read(chunk), job.run)
            encoder.vocabulary.tally(batch, target.classes[chunk], counts[chunk], sums, job.run)
        sizes = np.bincount(target.classes, counts, target.n_classes)
        return ClassSums(sizes, sums.T[:-1:2], sums.T[1::2], sums.T[-1])

    def feature_makers(
        self, encoder: WordCounter, target: Target, held: np.ndarray, job: Job
    ) -> Iterator[Callable[[_core.Run], FeatureChunk]]:
        """Yield, for each chunk of `head`, a function that makes its features."""
        cases = self.head
        count = encoder.vocabulary.dense if encoder.root_shares else encoder.vocabulary.packed

        def make(chunk: slice, run: _core.Run) -> FeatureChunk:
            features = count(encoder.batch(cases.read(chunk), run), run)
            first = cases.offset + chunk.start
            return FeatureChunk(*features, first, target.take(chunk), held[chunk])

        for chunk in plan_chunks(cases, job, encoder.row_bytes(int(cases.spans().max()))):
            yield partial(make, chunk)

    @contextmanager
    def store(
        self, encoder: WordCounter, target: Target, held: np.ndarray, job: Job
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
