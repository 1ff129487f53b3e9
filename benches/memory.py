"""Fits under `memory_limit="1GB"`, on memory-mapped input."""

from __future__ import annotations

import tempfile
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import muse
from benches.classifiers import OURS, PRESET
from benches.measure import figure, peak_memory, table, timed
from benches.problems import tones
from benches.results import ACCURACY, FIT, Report, Results
from benches.sets import Folder

_LIMIT = "1GB"
_COSTS = FIT, "memory to fit (MB)", "memory to predict (MB)"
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


def text(results: Results) -> str:
    def row(shape: str) -> list[str]:
        costs = (results.values(set=shape, measure=measure) for measure in _COSTS)
        score = results.value(set=shape, measure=ACCURACY)
        return [shape, *(figure(own[0]) if own else "" for own in costs), f"{score:.1f}"]

    header = ["Cases x channels x steps", "Fit (s)", "Fit (MB)", "Predict (MB)", "Accuracy (%)"]
    return f"""## Memory

Each fit runs on all cores, with generated, memory-mapped input and `memory_limit="{_LIMIT}"`. Memory is counted beyond the input.

{table(header, map(row, results.distinct("set", subject=OURS)))}
"""


def section(folder: Folder) -> Report:
    with get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        runs = pool.map(_fit, _SHAPES, chunksize=1)
    results = Results()
    for shape, (seconds, fit, predict, score) in zip(_SHAPES, runs, strict=True):
        title = " x ".join(f"{n:,}" for n in shape)
        costs = dict(zip(_COSTS, (seconds, fit / 1e6, predict / 1e6), strict=True))
        results.add("generated", title, OURS, costs | {ACCURACY: 100 * score})
    refusal = {"time to refuse the job (s)": _seconds_to_refuse()}
    results.add("generated", "100 x 300 x 1,000", PRESET, refusal)
    return Report(text(results), results)
