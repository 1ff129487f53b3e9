"""What cases cost in memory, and cutting them into chunks that fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from muse import _core
from muse._data.cases import Cases
from muse._run.job import SMALL, Job

_CHUNK_CASES = 1024
_KEPT_TILES = 4


def case_bytes(steps: Any, n_channels: int) -> Any:
    """Memory to read and hold a case: a float64 copy, two float32 signals and some scratch."""
    return steps * (20 * n_channels + 16) + 96 * n_channels


def tile_bytes(steps: int, n_channels: int) -> int:
    """The least memory for a case: even alone, its words and frames can fill a tile."""
    return int(case_bytes(steps, n_channels)) + _core.LANES * steps * (8 * n_channels + 12)


def chunks(steps: np.ndarray, n_channels: int, room: float, most: int) -> Iterator[slice]:
    """Runs of at most `most` cases that each fit in `room` bytes, in whole tiles if possible."""
    start = 0
    while start < len(steps):
        used = np.cumsum(case_bytes(steps[start : start + most], n_channels))
        size = max(int(np.searchsorted(used, room, side="right")), 1)
        if _core.LANES < size < len(used):
            size -= size % _core.LANES
        yield slice(start, start + size)
        start += size


def plan_chunks(cases: Cases, job: Job, extra: float = 0) -> Iterator[slice]:
    """Chunks that fit the limit, when each case also makes `extra` bytes of results."""
    spans = cases.spans()
    longest = int(spans.max())
    least = tile_bytes(longest, cases.n_channels) + extra
    if not job.fits(least):
        what = f"a case of {cases.n_channels} channels and {longest:,} steps"
        job.require(least, what, "cut it into shorter cases")
    # Long cases need more than a small chunk's room to fill the lanes of every thread. Chunks whose
    # results are kept shape a solver's steps, so those must not depend on the threads.
    n_tiles = _KEPT_TILES if extra else job.threads
    full = float(case_bytes(longest, cases.n_channels)) * min(_core.LANES * n_tiles, len(cases))
    most = _CHUNK_CASES
    if extra:
        most = int(np.clip(job.room(1 / 16, SMALL) // extra, 1, most))
    return chunks(spans, cases.n_channels, job.room(1 / 4, max(SMALL, full)), most)
