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
from benches.measure import race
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
    results = Results()

    def measure(job: str, wanted: str, gains: Callable[[Folder, str], list[float]]) -> str:
        group, names = folder.group(wanted)
        for name in names:
            results.add(group, name, job, dict(zip(_GAINS, gains(folder, name), strict=True)))
        ours, hashes, products = (results.geometric_mean(group, job, gain) for gain in _GAINS)
        return f"**{ours:.2f}** ({hashes:.2f}, {products:.2f}) on the {group}"

    fit = measure("fit", FIELD, _fit)
    auto, paper = (
        measure(f"transform, {preset} preset", UEA, partial(_transform, preset=preset))
        for preset in ("auto", "paper")
    )
    text = f"""## Threads

A gain is how many times as fast two threads are as one, from the median of {_ROUNDS} runs. In brackets is what the machine can give:
the gains of hashing two buffers and of two float32 matrix products, which have no serial part and take turns with muse.
The default preset's whole fit gains {fit}. `MuseTransformer.transform` gains
{auto}, and with the paper preset {paper}.
"""
    return Report(text, results)
