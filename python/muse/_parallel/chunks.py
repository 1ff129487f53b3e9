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
