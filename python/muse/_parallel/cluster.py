"""Cases in a Dask array or bag. Workers make and keep the features; the client gets only sums.

Everything on a worker is the result of a task, never scattered data, so the scheduler can make it
again when a worker is lost. Values travel inside closures, where Dask does not search them for
tasks. Dask is optional and slow to import, so it is imported where it is used.
"""

from __future__ import annotations

import copy
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import accumulate, pairwise
from operator import add
from typing import Any, TypeVar

import numpy as np

from muse._data.cases import Cases, RaggedSeries, join, with_channels
from muse._data.named_array import NamedArray, Tags, named, tags
from muse._data.target import Target
from muse._fitted.encoder import Encoder
from muse._inputs.arrays import ModelChannels, as_cases
from muse._inputs.frames import is_xarray, xarray_cases
from muse._io.tables.frames import is_frame
from muse._parallel.features import FeatureChunk, FeatureStore, Relay
from muse._parallel.source import CaseSource, Task
from muse._utils.job import Job, plain_run, serial_blas
from muse._utils.messages import warn
from muse._utils.pool import dask_client

T = TypeVar("T")
_FAN_IN = 8
#: So many cases tell the channel names and the time step.
_HEAD = 16
_MOST_HANDOVERS = 64
_POLL_SECONDS = 0.25


def as_source(X: Any, channels_last: bool, missing: str, keep: ModelChannels = None) -> CaseSource:
    """Return a source of X's cases: on the cluster for a Dask collection, and otherwise local."""
    # xarray's objects have Dask's methods even when their values are in memory.
    if "dask" not in sys.modules or not sys.modules["dask"].is_dask_collection(X):
        return CaseSource(as_cases(X, channels_last, missing, keep))
    from dask import delayed

    client = dask_client("X is a Dask collection")
    carried: Any = None, None
    if is_xarray(X):
        data, channels_last = xarray_cases(X, channels_last), False
        X, carried = data.X, (data.channel_names, data.time_step)
    if is_frame(X) or not hasattr(X, "to_delayed"):
        raise ValueError(f"X must be a Dask array or bag of cases, got a {type(X).__name__}")
    if hasattr(X, "rechunk"):
        blocks, sizes = _whole_cases(client, X, carried), X.chunks[0]
    else:  # A bag's partition may be an iterator, good for one reading.
        blocks, sizes = list(map(delayed(list), X.to_delayed())), np.nan
    if np.isnan(sizes).any():
        sizes = client.compute(list(map(delayed(len), blocks)), sync=True)
    blocks = [block for block, size in zip(blocks, sizes, strict=True) if size]
    if not blocks:
        raise ValueError("X has 0 cases; expected some")
    head = as_cases(client.compute(blocks[0][:_HEAD], sync=True), channels_last, missing, keep)
    head = replace(head, is_table=head.is_table and hasattr(X, "rechunk"))
    n_channels, names = head.n_channels, head.names

    @delayed
    def open_block(block: Any, span: slice) -> Cases:
        cases = as_cases(block, channels_last, missing, keep)
        return replace(with_channels(cases, n_channels, names), offset=span.start)

    ends = accumulate(map(int, filter(None, sizes)), initial=0)
    spans = [slice(start, stop) for start, stop in pairwise(ends)]
    return DaskSource(head, client, list(map(open_block, blocks, spans)), spans)


def _whole_cases(client: Any, X: Any, carried: Any) -> list[Any]:
    """Return delayed blocks of a Dask array that cut no case, with the names and the time step.

    Those are the `carried` tags of all blocks, or what the array's chunks carry. Rechunking would
    lose them, so they are fetched first.
    """
    from dask import delayed

    blocks = X.rechunk(dict.fromkeys(range(1, X.ndim), -1)).to_delayed().ravel()
    block_tags: list[Tags] = [carried] * len(blocks)
    if isinstance(X._meta, NamedArray) and X.ndim == 3:
        block_tags = client.compute(list(map(delayed(tags), X.to_delayed()[:, 0, 0])), sync=True)
        if X.numblocks[1] > 1 or (None, None) in block_tags:
            warn(
                "X lost any channel names when its chunks were cut or joined, so channels go by "
                "position; keep them with chunks of whole cases, such as chunks=(100, -1, -1)"
            )
            block_tags = [(None, step or X._meta.time_step) for _, step in block_tags]
    return [
        delayed(named)(block, names, step) if names or step else block
        for block, (names, step) in zip(blocks, block_tags, strict=True)
    ]


@dataclass
class DaskSource(CaseSource):
    """Cases on a cluster. Each partition is worked on by a plain `CaseSource` on a worker."""

    client: Any
    #: Delayed `Cases`, and the positions of each one's cases among all the cases.
    partitions: list[Any]
    spans: list[slice]

    def __len__(self) -> int:
        return int(self.spans[-1].stop)

    def adjust(self, change: Callable[[Cases], Cases]) -> CaseSource:
        from dask import delayed

        partitions = list(map(delayed(change), self.partitions))
        return replace(self, head=change(self.head), partitions=partitions)

    def take(self, cases: np.ndarray) -> RaggedSeries:
        reads = []
        for partition, span in zip(self.partitions, self.spans, strict=True):
            first, stop = np.searchsorted(cases, [span.start, span.stop])
            if stop > first:
                reads.append(partition.read(cases[first:stop] - span.start))
        return join(self.client.compute(reads, sync=True))

    def _submit(self, work: Callable[..., Any], job: Job, *labels: list[Any]) -> Any:
        """Return a future of `work(source, *labels, job)` for each partition.

        Each list in `labels` has an item for each partition.
        """
        from dask import delayed

        shared = _share(self.client, work)
        tasks = [
            delayed(partial(_on_worker, items, job.given_limit))(shared, partition)
            for partition, *items in zip(self.partitions, *labels, strict=True)
        ]
        return self.client.compute(tasks)

    def results(self, task: Task[T], job: Job) -> Iterator[tuple[T, int]]:
        futures = self._submit(lambda source, job: list(source.results(task, job)), job)
        for span in self.spans:
            yield from _result(futures.pop(0), job)
            job.progress.advance(span.stop - span.start)

    def sums(self, encoder: Encoder, target: Target, job: Job) -> np.ndarray:
        job.progress.stage("choosing words")
        targets = list(map(target.take, self.spans))
        futures = self._submit(lambda source, *args: source.sums(encoder, *args), job, targets)
        return _add_up(self.client, futures, job)

    @contextmanager
    def store(
        self, encoder: Encoder, target: Target, held: np.ndarray, job: Job
    ) -> Iterator[FeatureStore]:
        def make_all(source: CaseSource, *args: Any) -> list[FeatureChunk]:
            return [make(plain_run()) for make in source.feature_makers(encoder, *args)]

        targets = list(map(target.take, self.spans))
        futures = self._submit(make_all, job, targets, [held[span] for span in self.spans])
        try:
            yield ClusterStore(self.client, futures, job)
        finally:
            # `client.cancel` can trip an assertion in the scheduler, which then drops the client.
            for future in futures:
                future.release()


@dataclass(frozen=True)
class ClusterStore:
    """A `FeatureStore` whose chunks stay on the workers."""

    client: Any
    #: For each partition, a future of its list of `FeatureChunk`s.
    partitions: list[Any]
    job: Job

    def total(self, task: Callable[..., T], *args: Any) -> T:
        shared = _share(self.client, lambda chunk: task(chunk, *args))
        futures = self.client.map(_partition_total, self.partitions, task=shared, pure=False)
        return _add_up(self.client, futures, self.job)

    def relay(self, task: Relay[T], state: T, handovers: int, seed: int) -> T:
        """The state goes from worker to worker. Cases may be sorted, so turns are short."""
        rng, future = np.random.default_rng(seed), _share(self.client, state)
        n_turns = max(min(handovers, _MOST_HANDOVERS) // len(self.partitions), 1)

        def hand_on(chunks: list[FeatureChunk], state: T, turn: int) -> T:
            # The state is copied, because the scheduler may run a task again on the same inputs.
            return task(chunks, copy.deepcopy(state), slice(turn, None, n_turns), plain_run())

        for turn in range(n_turns):
            for i in rng.permutation(len(self.partitions)):
                future = self.client.submit(hand_on, self.partitions[i], future, turn, pure=False)
        # The arrays that arrive may be misaligned, or not for writing.
        return copy.deepcopy(_result(future, self.job))


def _on_worker(labels: list[Any], limit: int | None, work: Callable[..., T], cases: Cases) -> T:
    return work(CaseSource(cases), *labels, Job(1, limit))


def _partition_total(chunks: list[FeatureChunk], task: Callable[..., T]) -> T:
    with serial_blas():
        return reduce(add, map(task, chunks))


def _share(client: Any, value: Any) -> Any:
    """Return a future of a value, so that it goes once to each worker and not with each task."""
    with warnings.catch_warnings():
        # Dask would advise scattering large weights, which a lost worker would take with it.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(lambda: value, pure=False)


def _add_up(client: Any, futures: list[Any], job: Job) -> Any:
    """Return the sum of the futures' results, added on the workers in a tree of fixed shape."""
    while len(futures) > 1:
        groups = (futures[i : i + _FAN_IN] for i in range(0, len(futures), _FAN_IN))
        futures = [client.submit(reduce, add, group, pure=False) for group in groups]
    return _result(futures[0], job)


def _result(future: Any, job: Job) -> Any:
    """Wait for a future while the progress bar stays alive, and return its result."""
    # `future.result(timeout)` would cancel a transfer that all the client's futures share, and
    # `distributed.wait` knows only the default client.
    finished = threading.Event()
    try:
        future.add_done_callback(lambda _: finished.set())
        while not (future.done() or finished.wait(_POLL_SECONDS)):
            job.progress.advance(0)
        return future.result()
    finally:
        future.release()  # A traceback would keep it until the next garbage collection.
