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

_ROUNDS = 3
_GAINS = ("gain of two threads", "gain of hashing", "gain of matrix products")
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


def section(folder: Folder) -> Report:
    warm_up(OURS)
    jobs: dict[str, tuple[str, Callable[[Folder, str], list[float]]]] = {"Fit": (FIELD, _fit)}
    jobs |= {
        f"MuseTransformer.transform, {preset} preset": (UEA, partial(_transform, preset=preset))
        for preset in ("auto", "paper")
    }
    results, rows = Results(), []
    for job, (wanted, measure) in jobs.items():
        group, names = folder.group(wanted)
        for name in names:
            results.add(group, name, job, dict(zip(_GAINS, measure(folder, name), strict=True)))
        means = (f"{results.geometric_mean(group, job, gain):.2f}" for gain in _GAINS)
        rows.append([f"{job}, {group}", *means])
    text = f"""## Threads

How many times as fast two threads are as one, from the median of {_ROUNDS} runs. Two jobs with no serial part take turns
with muse and show what the machine can give, since two virtual cores may share one physical core's vector units.

{table(["Job", "muse", "Hashing two buffers", "Two float32 matrix products"], rows)}
"""
    return Report(text, results)
