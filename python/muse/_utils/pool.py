"""Tasks whose results come in order: here, in worker processes, or on the current Dask client.

Reading and scanning spend much of their time in Python, so threads would wait for each other.
"""

from __future__ import annotations

import multiprocessing
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from functools import lru_cache, partial
from importlib import import_module
from itertools import chain
from typing import Any, TypeVar

from muse._utils.job import IS_WORKER
from muse._utils.messages import kept_warnings, setting, warn

T = TypeVar("T")
#: Work that ends within so many seconds starts no process, which takes about so many.
_PATIENCE, _START = 0.2, 1.0
#: So many tasks are under way for each worker.
_AHEAD = 3


def dask_client(what: str = "this is a Dask collection") -> Any:
    try:
        from distributed import get_client

        return get_client()
    except (ImportError, ValueError):
        raise ValueError(
            f"{what}, but there is no distributed client; install "
            '"muse-tsc[dask]" and start one with distributed.Client(), or pass X.compute()'
        ) from None


def batched(items: Iterable[T], size: Callable[[T], float], most: float) -> Iterator[list[T]]:
    """Yield runs of items whose sizes add up to at most `most`, or else single items."""
    batch: list[T] = []
    total = 0.0
    for item in items:
        if batch and total + size(item) > most:
            yield batch
            batch, total = [], 0
        batch.append(item)
        total += size(item)
    if batch:
        yield batch


def cluster_width(client: Any) -> int:
    """Return how many tasks to keep under way on a cluster."""
    return _AHEAD * max(sum(client.nthreads().values()), 2)


_unpickled = lru_cache(2)(pickle.loads)


def _work(task: Callable[[Any], T], item: Any) -> tuple[T, list[Any]]:
    """Return a task's result and its warnings, as one of several workers."""
    with setting(IS_WORKER, True), kept_warnings() as kept:
        return task(item), kept


def _work_elsewhere(task: bytes, item: bytes) -> tuple[Any, list[Any]]:
    """As `_work`. Bytes are not searched for tasks by Dask, and a worker opens a task only once."""
    return _work(_unpickled(task), pickle.loads(item))


def _warm_up() -> None:
    import_module("muse._api.scanner")


def _result(future: Any) -> Any:
    result, warnings = future.result()
    for warning in warnings:
        warn(*warning)
    return result


def _shared_out(
    task: Any, items: Iterator[Any], submit: Any, width: int, is_full: Callable[[int], bool]
) -> Iterator[Any]:
    """Yield the results in order. While the others are full with so many tasks, work here."""
    from cloudpickle import dumps

    work, waiting = partial(_work_elsewhere, dumps(task)), deque[Any]()
    for item in items:
        if is_full(sum(not future.done() for future in waiting)):
            waiting.append(Future())
            waiting[-1].set_result(_work(task, item))
        else:
            waiting.append(submit(work, dumps(item)))
        while waiting and (waiting[0].done() or len(waiting) > width):
            yield _result(waiting.popleft())
    yield from map(_result, waiting)


def map_in_order(
    task: Callable[[Any], T], items: Iterable[Any], n_workers: int, on_cluster: bool = False
) -> Iterator[T]:
    """Yield `task(item)` for each item, in order. Only a few items and results are held at once.

    This process is one of the `n_workers`, but takes no part in a cluster's work.
    """
    items, spent = iter(items), 0.0
    if on_cluster:
        client = dask_client()
        submit = partial(client.submit, pure=False)
        yield from _shared_out(task, items, submit, cluster_width(client), lambda _: False)
        return
    for item in items:
        if spent > _PATIENCE and n_workers > 1 and not multiprocessing.current_process().daemon:
            break
        start = time.monotonic()
        result = task(item)
        spent += time.monotonic() - start
        yield result
    else:
        return
    from loky import ProcessPoolExecutor

    # Idle workers end by themselves, so none is left behind if this process is killed.
    pool = ProcessPoolExecutor(n_workers - 1, timeout=60, env={"OPENBLAS_NUM_THREADS": "1"})
    started = pool.submit(_warm_up)

    def is_full(n_tasks: int) -> bool:
        """Only a long task is worth waiting for the workers to start."""
        return n_tasks >= 2 * (n_workers - 1) or not (started.done() or spent > _START)

    try:
        yield from _shared_out(task, chain([item], items), pool.submit, _AHEAD * n_workers, is_full)
    except BrokenExecutor as error:
        raise ChildProcessError(
            "a worker process was killed, perhaps for lack of memory; lower n_jobs"
        ) from error
    finally:
        pool.shutdown(kill_workers=True)
