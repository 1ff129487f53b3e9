"""The resources of one call: threads, vector level, memory and the progress bar."""

from __future__ import annotations

import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import cache, cached_property
from itertools import islice
from typing import Any, TypeVar

from muse import _core
from muse._utils.memory import TooLargeError, default_limit, show, ulimit_room

T = TypeVar("T")
#: The seconds of work after which a bar is shown.
_DELAY = 1.0
_MAX_THREADS = 1024
_LEVELS = _core.levels()
#: Work this small goes ahead without asking the system how much memory is free.
SMALL = 64e6
#: The address space that a thread takes, for its stack and the allocator's arena.
_THREAD_SPACE = 80e6
#: What a worker process takes, with a task's rows.
_WORKER_BYTES = 200e6
#: Whether this is one of several workers, each of which has one core.
IS_WORKER = ContextVar("is_worker", default=False)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Progress:
    """Counts steps, and after a second shows them with tqdm.

    tqdm is imported only then, so that quick calls do not pay for it.
    """

    def __init__(self, wanted: bool) -> None:
        self._due = time.monotonic() + _DELAY if wanted and not IS_WORKER.get() else math.inf
        self._owner = threading.get_ident()
        self._bar: Any = None
        self._stage, self._total, self._done = "working", 1, 0
        self._in_step = False

    def __reduce__(self) -> tuple[Any, ...]:
        """In another process it shows nothing."""
        return Progress, (False,)

    def stage(self, name: str, total: int = 1) -> None:
        """Begin a named stage of `total` steps."""
        if self._in_step:
            return
        self._stage, self._total, self._done = name, total, 0
        if self._bar is not None:
            self._bar.set_description(f"muse: {name}", refresh=False)
            self._bar.reset(total)

    @contextmanager
    def step(self) -> Iterator[None]:
        """Count the block as one step, whatever stages and steps it reports."""
        self._in_step = True
        try:
            yield
        finally:
            self._in_step = False
        self.advance()

    def advance(self, steps: int = 1) -> None:
        """Count finished steps. With none, only keep the clock moving."""
        if not self._in_step:
            self._done = min(self._done + steps, self._total)
        if time.monotonic() < self._due or threading.get_ident() != self._owner:
            return
        if self._bar is None:
            if not (getattr(sys.stderr, "isatty", bool)() or _in_notebook()):
                self._due = math.inf
                return
            from tqdm import tqdm

            self._bar = tqdm(
                desc=f"muse: {self._stage}",
                total=self._total,
                initial=self._done,
                leave=False,
                miniters=0,
                bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}",
            )
        self._bar.update(self._done - self._bar.n)

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.close()


def with_progress(
    items: Iterable[T], stage: str, total: int, wanted: bool, size: Callable[[T], int] | None = None
) -> Iterator[T]:
    """Yield the items under a bar of their own. Each counts as its `size`, or else as one step."""
    with closing(Progress(wanted)) as progress:
        progress.stage(stage, total)
        for item in items:
            yield item
            progress.advance(size(item) if size else 1)


def ahead(futures: Iterator[T], count: int) -> Iterator[T]:
    """Yield futures in order, while `count` later ones have been made. So no results pile up."""
    waiting = deque(islice(futures, count))
    while waiting:
        waiting.extend(islice(futures, 1))
        yield waiting.popleft()


def vector_level() -> str:
    """Return the instruction set for the core: the best one, unless MUSE_SIMD names another."""
    return os.environ.get("MUSE_SIMD") or _LEVELS[0]


def plain_run() -> _core.Run:
    """Return settings for a short call of the core on this thread, which needs no `Job`."""
    return _core.Run(1, vector_level())


def count_threads(n_jobs: int | None) -> int:
    """Return the threads that scikit-learn's `n_jobs` stands for. None means all cores."""
    if IS_WORKER.get():
        return 1
    if n_jobs is not None and n_jobs > 0:
        return min(n_jobs, _MAX_THREADS)
    # joblib and Dask tell their workers how many threads to use through these variables.
    shares = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT"))
    cores = min([_core.cores(), *(int(n) for n in shares if n.isdecimal() and int(n) > 0)])
    return max(cores + 1 + (n_jobs or -1), 1)


#: The limits of the fits that are running. Only the first knows BLAS's earlier number of threads.
_blas_limits: list[Any] = []
_blas_lock = threading.Lock()
if hasattr(os, "register_at_fork"):  # A child must not inherit the lock from another thread.
    os.register_at_fork(
        before=_blas_lock.acquire,
        after_in_parent=_blas_lock.release,
        after_in_child=_blas_lock.release,
    )


@cache
def _blas() -> Any:
    """Return the controller of the BLAS libraries, which are slow to find."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread while any fit runs, since its sums depend on its thread count."""
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


class Job:
    """The threads, memory limit and progress bar of one call, such as a fit."""

    def __init__(self, threads: int = 1, limit: int | None = None, progress: bool = False) -> None:
        # Past a ulimit, an allocation in the core ends the process, so even small work asks.
        room = ulimit_room()
        self._is_tight = room < math.inf
        self.threads = int(max(min(threads, room / 3 / _THREAD_SPACE), 1))
        self.progress = Progress(progress)
        self.given_limit = limit
        self._stopped = False

    def __enter__(self) -> Job:
        return self

    def __exit__(self, *error: object) -> None:
        self.progress.close()

    @property
    def run(self) -> _core.Run:
        """Settings for a call of the core on all the job's threads."""
        return self.run_on(self.threads)

    @property
    def serial(self) -> _core.Run:
        """Settings for one thread, for calls that `map` already runs side by side."""
        return self.run_on(1)

    def run_on(self, most_threads: int) -> _core.Run:
        """Return settings for a call of the core on at most so many threads."""
        return _core.Run(min(most_threads, self.threads), vector_level(), self._poll)

    @property
    def workers(self) -> int:
        """The processes that may work side by side. The others take a quarter of the limit."""
        return 1 + int(self.room(1 / 4, _WORKER_BYTES * (self.threads - 1)) // _WORKER_BYTES)

    def _poll(self) -> bool:
        """Keep the bar's clock moving, and tell the core whether to stop."""
        self.progress.advance(0)
        return self._stopped

    @cached_property
    def limit(self) -> int:
        """The bytes that the job may use: the caller's limit, or a share of the free memory."""
        if self._is_tight:
            return min(self.given_limit or sys.maxsize, default_limit())
        return self.given_limit or default_limit()

    def room(self, share: float, most: float) -> float:
        """Return the bytes in a `share` of the limit, but no more than `most`."""
        is_free = self.given_limit is None and most <= SMALL and not self._is_tight
        return most if is_free else min(share * self.limit, most)

    def fits(self, size: float, share: float = 1) -> bool:
        """Whether `size` bytes fit into a `share` of the limit."""
        return self.room(share, size) >= size

    def require(self, size: float, what: str, remedy: str) -> None:
        """Refuse work of `size` bytes that does not fit, and name the `remedy`."""
        if not self.fits(size):
            raise TooLargeError(
                f"{what} needs about {show(size)} of memory, but the limit is {show(self.limit)}; "
                f"{remedy}, or raise memory_limit or any ulimit"
            )

    def map(self, task: Callable[[Any], T], items: Iterable[Any], task_bytes: int) -> Iterator[T]:
        """Yield the task's results in order, running tasks side by side.

        As many run at once as the threads allow, and the memory at `task_bytes` apiece.
        """
        threads = int(self.room(1 / 4, task_bytes * self.threads) // task_bytes)
        if threads <= 1:
            yield from map(task, items)
            return
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(threads) as pool:
            futures = (pool.submit(task, item) for item in items)
            try:
                for future in ahead(futures, threads):
                    yield future.result()
            except BaseException:
                self._stopped = True
                raise
