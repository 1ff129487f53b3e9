"""Fits under `memory_limit="1GB"`, on memory-mapped input."""

from __future__ import annotations

import tempfile
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import muse
from benches.classifiers import OURS
from benches.measure import figure, peak_memory, table, timed
from benches.problems import tones
from benches.results import ACCURACY, FIT, Report, Results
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


def _seconds_to_refuse() -> float:
    X, y = tones(100, 0, 300, 1000)

    def attempt() -> None:
        try:
            muse.fit(X, y, preset="paper", memory_limit=_LIMIT)
        except MemoryError:
            return
        raise AssertionError("the job was not refused")

    return timed(attempt)[1]


def section(folder: Folder) -> Report:
    with get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        runs = pool.map(_fit, _SHAPES, chunksize=1)
    results, rows = Results(), []
    for shape, (seconds, fit, predict, score) in zip(_SHAPES, runs, strict=True):
        title = " x ".join(f"{n:,}" for n in shape)
        costs = {
            FIT: seconds,
            "memory to fit (MB)": fit / 1e6,
            "memory to predict (MB)": predict / 1e6,
        }
        results.add("generated", title, OURS, costs | {ACCURACY: 100 * score})
        rows.append([title, *map(figure, costs.values()), f"{100 * score:.1f}"])
    text = f"""## Memory

Each row is a new process on all cores, with generated, memory-mapped float32 input and `memory_limit="{_LIMIT}"`. Memory is
the greatest rise in resident memory beyond the input. Ten times the cases take **{runs[1][0] / runs[0][0]:.1f}** times as long. The paper preset
cannot fit 100 x 300 x 1,000 within that limit, and says so after {_seconds_to_refuse():.1f} s.

{table(["Cases x channels x steps", "Fit (s)", "Fit (MB)", "Predict (MB)", "Accuracy"], rows)}
"""
    return Report(text, results)
