"""Cases in a Dask array or bag. Workers make and keep the features; the client gets only sums.

Everything on a worker is the result of a task, never scattered data, so the scheduler can make
it again when a worker is lost.
"""

from __future__ import annotations

import copy
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, TypeVar

import dask
import numpy as np

from muse import _core
from muse._data.cases import Cases
from muse._data.channels import match
from muse._data.features.store import Packer, Part, Relay, Store, local_sums, make_part, plan_parts
from muse._data.features.sums import Sums
from muse._data.named import NamedArray, Tags, tags
from muse._data.series import Series, join
from muse._data.source import Source, map_chunks, without_gap_counts
from muse._data.target import Target
from muse._run.job import Job, plain_run, serial_blas
from muse._run.warning import warn

T = TypeVar("T")
_FAN_IN = 8
_HEAD = 16
_MOST_HANDOVERS = 64
_POLL_SECONDS = 0.25


class _Parcel:
    """Keeps Dask from looking inside a value for tasks."""

    def __init__(self, *items: Any) -> None:
        self.items = items

    def unwrap(self) -> _Parcel:
        return self


def _open(data: Any, steps: _Parcel, offset: int) -> Cases:
    for step in steps.items:
        data = step(data)
    return replace(data, offset=offset)


def _map_chunk(cases: Cases, parcel: _Parcel) -> list[tuple[Any, int]]:
    task, limit = parcel.items
    return list(map_chunks(cases, task, Job(1, limit)))


def _make_parts(cases: Cases, shared: _Parcel, own: _Parcel) -> list[Part]:
    (encoder, limit), (target, held) = shared.items, own.items
    job = Job(1, limit)
    return [
        make_part(cases, encoder, target, held, job.run, c) for c in plan_parts(cases, encoder, job)
    ]


def _chunk_sums(cases: Cases, shared: _Parcel, own: _Parcel) -> Sums:
    (encoder, limit), (target,) = shared.items, own.items
    return local_sums(cases, encoder, target, Job(1, limit))


def _total(parts: list[Part], parcel: _Parcel) -> Any:
    task, *args = parcel.items
    with serial_blas():
        return reduce(add, (task(part, *args) for part in parts))


def _hand_on(parts: list[Part], parcel: _Parcel, turn: slice) -> _Parcel:
    """The state is copied, because the scheduler may run a task again on the same inputs."""
    task, state = parcel.items
    return _Parcel(task, task(parts, copy.deepcopy(state), turn, plain_run()))


def _sum(*results: Any) -> Any:
    return reduce(add, results)


def _result(future: Any, job: Job) -> Any:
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


def _add_up(client: Any, futures: list[Any], job: Job) -> Any:
    """Sum on the workers, in a tree of fixed shape."""
    while len(futures) > 1:
        groups = (futures[i : i + _FAN_IN] for i in range(0, len(futures), _FAN_IN))
        futures = [client.submit(_sum, *group, pure=False) for group in groups]
    return _result(futures[0], job)


@dataclass(frozen=True)
class _ClusterStore:
    client: Any
    parts: list[Any]
    job: Job

    def _send(self, *items: Any) -> Any:
        with warnings.catch_warnings():
            # Dask would advise scattering large weights, which a lost worker would take with it.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(_Parcel.unwrap, _Parcel(*items), pure=False)

    def total(self, task: Callable[..., T], *args: Any) -> T:
        shared = self._send(task, *args)
        result: T = _add_up(
            self.client, self.client.map(_total, self.parts, parcel=shared, pure=False), self.job
        )
        return result

    def relay(self, task: Relay[T], state: T, handovers: int, seed: int) -> T:
        """The state goes from chunk to chunk. Chunks may be sorted, so they take short turns."""
        rng, parcel = np.random.default_rng(seed), self._send(task, state)
        n_turns = max(min(handovers, _MOST_HANDOVERS) // len(self.parts), 1)
        for turn in (slice(first, None, n_turns) for first in range(n_turns)):
            for chunk in rng.permutation(len(self.parts)):
                parcel = self.client.submit(_hand_on, self.parts[chunk], parcel, turn, pure=False)
        result: T = _result(parcel, self.job).items[1]
        return result


@dataclass(frozen=True)
class _DaskSource:
    client: Any
    #: Delayed chunks, and where each starts and ends among the cases.
    chunks: list[Any]
    bounds: list[int]
    head: Cases
    #: What turns a chunk into cases, and then what adjusts them.
    steps: tuple[Callable[[Any], Cases], ...]

    def __len__(self) -> int:
        return self.bounds[-1]

    def _opened(self) -> Iterator[tuple[Any, slice]]:
        steps = _Parcel(*self.steps)
        for chunk, start, stop in zip(self.chunks, self.bounds, self.bounds[1:], strict=False):
            yield dask.delayed(_open)(chunk, steps, start), slice(start, stop)

    def adjust(self, change: Callable[[Cases], Cases]) -> Source:
        return replace(self, head=change(self.head), steps=(*self.steps, change))

    def take(self, cases: np.ndarray) -> Series:
        reads = []
        for opened, span in self._opened():
            first, last = np.searchsorted(cases, [span.start, span.stop])
            if last > first:
                reads.append(dask.delayed(Cases.read)(opened, cases[first:last] - span.start))
        return join(self.client.compute(reads, sync=True))

    def map(self, task: Callable[[Series, _core.Run], T], job: Job) -> Iterator[T]:
        shared = dask.delayed(_Parcel(task, job.given_limit))
        tasks = [dask.delayed(_map_chunk)(opened, shared) for opened, _ in self._opened()]

        def results() -> Iterator[tuple[T, int]]:
            futures = self.client.compute(tasks)[::-1]
            for size in np.diff(self.bounds):
                yield from _result(futures.pop(), job)
                job.progress.advance(int(size))

        return without_gap_counts(results())

    def _submit(
        self, task: Callable[..., Any], encoder: Packer, job: Job, own: Callable[[slice], _Parcel]
    ) -> list[Any]:
        shared = dask.delayed(_Parcel(encoder, job.given_limit))
        tasks = [dask.delayed(task)(opened, shared, own(span)) for opened, span in self._opened()]
        return list(self.client.compute(tasks))

    def sums(self, encoder: Packer, target: Target, job: Job) -> Sums:
        job.progress.stage("choosing words")
        sums: Sums = _add_up(
            self.client,
            self._submit(_chunk_sums, encoder, job, lambda s: _Parcel(target.take(s))),
            job,
        )
        return sums

    @contextmanager
    def store(self, encoder: Packer, target: Target, held: np.ndarray, job: Job) -> Iterator[Store]:
        parts = self._submit(_make_parts, encoder, job, lambda s: _Parcel(target.take(s), held[s]))
        try:
            yield _ClusterStore(self.client, parts, job)
        finally:
            # `client.cancel` can trip an assertion in the scheduler, which then drops the client.
            for part in parts:
                part.release()


def _client() -> Any:
    try:
        from distributed import get_client

        return get_client()
    except (ImportError, ValueError):
        raise ValueError(
            "X is a Dask collection, but there is no distributed client; install "
            '"muse-tsc[dask]" and start one with distributed.Client(), or pass X.compute()'
        ) from None


def _carried(piece: Any) -> tuple[Tags, bool]:
    return tags(piece), isinstance(piece, NamedArray)


def tags_of_pieces(X: Any) -> Tags:
    """The names and the step of a Dask array of muse's cases, if its chunks do not keep them."""
    if not isinstance(getattr(X, "_meta", None), NamedArray) or X.ndim != 3:
        return None, None
    is_cut = X.numblocks[1:] != (1, 1)
    pieces = X.to_delayed()[: None if is_cut else 1, 0, 0]
    found = set(_client().compute([dask.delayed(_carried)(piece) for piece in pieces], sync=True))
    (names, step), is_kept = found.pop()
    if is_kept and not is_cut:
        return None, None
    if found or not is_kept or X.numblocks[1] > 1:
        warn(
            "X lost any channel names when its chunks were cut or joined, so channels go by "
            "position; keep them with chunks of whole cases, such as chunks=(100, -1, -1)"
        )
        return None, None if found else step or tags(X._meta)[1]
    return names, step


def open_source(X: Any, as_cases: Callable[[Any], Cases], channels_last: bool) -> Source:
    if hasattr(X, "columns") or not hasattr(X, "to_delayed"):
        raise ValueError(f"X must be a Dask array or bag of cases, got a {type(X).__name__}")
    client, sizes = _client(), [np.nan]
    if hasattr(X, "rechunk"):
        X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
        sizes = list(X.chunks[0])
    chunks = X.to_delayed()
    chunks = list(chunks.ravel()) if isinstance(chunks, np.ndarray) else chunks
    if not hasattr(X, "rechunk"):  # A bag's partition may be an iterator, good for one reading.
        chunks = [dask.delayed(list)(chunk) for chunk in chunks]
    if np.isnan(sizes).any():
        sizes = client.compute([dask.delayed(len)(chunk) for chunk in chunks], sync=True)
    chunks = [chunk for chunk, size in zip(chunks, sizes, strict=True) if size]
    if not chunks:
        raise ValueError("X has 0 cases; expected some")
    first = client.compute(chunks[0][:_HEAD], sync=True)
    head = as_cases(first)
    head = replace(head, is_table=head.is_table and isinstance(first, np.ndarray))
    alike = partial(
        match, n_channels=head.n_channels, names=head.names, channels_last=channels_last
    )
    bounds = np.cumsum([0, *filter(None, sizes)]).astype(int).tolist()
    return _DaskSource(client, chunks, bounds, head, (as_cases, alike))
