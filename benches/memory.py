"""Fits under `memory_limit="1GB"`, on memory-mapped input."""

from __future__ import annotations

import tempfile
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import muse
from benches.measure import figure, peak_memory, table, timed
from benches.problems import tones
from benches.sets import Folder

_LIMIT = "1GB"
_SHAPES = [(10_000, 6, 100), (100_000, 6, 100), (100, 3, 100_000), (200, 1000, 100)]


def _fit(shape: tuple[int, int, int]) -> tuple[float, float, float, float]:
    n, channels, steps = shape
    with tempfile.TemporaryDirectory() as folder:
        X, y = tones(n, 0, channels, steps)
        np.save(Path(folder, "X.npy"), X)
        X = np.load(Path(folder, "X.npy"), mmap_mode="r")
        X.max()  # Makes the input resident, so that the rise is beyond it.
        (model, seconds), peak = peak_memory(
            lambda: timed(lambda: muse.fit(X, y, memory_limit=_LIMIT))
        )
        predicting = peak_memory(lambda: model.predict(X))[1]
    return seconds, peak, predicting, model.score(*tones(min(n, 10_000), 1, channels, steps))


def _refusal() -> tuple[str, float]:
    X, y = tones(100, 0, 300, 1000)

    def attempt() -> str:
        try:
            muse.fit(X, y, preset="paper", memory_limit=_LIMIT)
        except MemoryError as error:
            return str(error)
        raise AssertionError("the job was not refused")

    return timed(attempt)


def section(folder: Folder) -> str:
    with get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        results = pool.map(_fit, _SHAPES, chunksize=1)
    rows = [
        [
            " x ".join(f"{n:,}" for n in shape),
            figure(seconds),
            figure(fit / 1e6),
            figure(predict / 1e6),
            f"{100 * score:.1f}",
        ]
        for shape, (seconds, fit, predict, score) in zip(_SHAPES, results, strict=True)
    ]
    message, seconds = _refusal()
    return f"""## Memory

Generated, memory-mapped float32 input, `memory_limit="{_LIMIT}"`, all cores, and a new process for each
row. Memory is the greatest rise in resident memory beyond the input.

{table(["Cases x channels x steps", "Fit (s)", "Fit (MB)", "Predict (MB)", "Accuracy"], rows)}

Ten times the cases take **{results[1][0] / results[0][0]:.1f}** times as long. This job is refused after {seconds:.1f} s:

> {message}
"""
