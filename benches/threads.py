"""The gain from a second thread, beside jobs that have no serial part."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

import muse
from benches.classifiers import OURS, classifier, warm_up
from benches.measure import race, table
from benches.results import Report, Results
from benches.sets import FIELD, UEA, Folder

_ROUNDS = 9
_GAINS = ("gain of two threads", "gain of hashing", "gain of matrix products")
_JOBS = {
    "fit": "`fit`",
    "transform, auto preset": "`transform`",
    "transform, paper preset": "`transform` with the paper preset",
}
_HASHED, _MATRIX = bytes(16_000_000), np.ones((1000, 1000), np.float32)
_NO_SEARCH: dict[str, Any] = {"word_length": 4, "binning": "equi-depth", "drop_mean": False}


def _twice(task: Callable[[], object], threads: int) -> None:
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: task(), range(2)))


def _gains(job: Callable[[int], object]) -> list[float]:
    """For the job, for hashing and for matrix products, which all take turns."""
    libraries = ThreadpoolController()

    def ours(threads: int) -> None:
        with libraries.limit(limits=threads):
            job(threads)

    def products(threads: int) -> None:
        with libraries.limit(limits=1):
            _twice(lambda: _MATRIX @ _MATRIX, threads)

    hashes = partial(_twice, lambda: hashlib.sha512(_HASHED))
    jobs: list[Callable[[int], None]] = [ours, hashes, products]
    times = race([partial(each, threads) for each in jobs for threads in (1, 2)], _ROUNDS)
    return [one / two for one, two in zip(times[::2], times[1::2], strict=True)]


def _fit(folder: Folder, name: str) -> list[float]:
    train = folder.load(name)[0]
    return _gains(lambda threads: classifier(OURS).set_params(n_jobs=threads).fit(train.X, train.y))


def _transform(folder: Folder, name: str, preset: str) -> list[float]:
    train, test = folder.load(name)
    words = muse.MuseTransformer(preset, **(_NO_SEARCH if preset == "paper" else {})).fit(train)
    return _gains(lambda threads: words.set_params(n_jobs=threads).transform(test))


def text(results: Results) -> str:
    rows = [
        [
            f"{_JOBS[job]}, {group}",
            *(f"{results.geometric_mean(group, job, x):.2f}" for x in _GAINS),
        ]
        for job in _JOBS
        for group in results.distinct("group", subject=job)
    ]
    return f"""The gain from a second thread is the median of {_ROUNDS} runs. Hashing and matrix products have no serial part, for comparison.

{table(["Two threads, times as fast as one", "muse", "Hashing", "Matrix products"], rows)}
"""


def section(folder: Folder) -> Report:
    warm_up(OURS)
    results = Results()

    def measure(job: str, wanted: str, gains: Callable[[Folder, str], list[float]]) -> None:
        group, names = folder.group(wanted)
        for name in names:
            results.add(group, name, job, dict(zip(_GAINS, gains(folder, name), strict=True)))

    measure("fit", FIELD, _fit)
    for preset in "auto", "paper":
        measure(f"transform, {preset} preset", UEA, partial(_transform, preset=preset))
    return Report(text(results), results)
