"""The gain from a second thread, beside jobs that have no serial part."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

import muse
from benches.classifiers import OURS, classifier, warm_up
from benches.measure import race, table
from benches.sets import FIELD, UEA, Folder

_ROUNDS = 3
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


def _mean(rows: list[list[float]]) -> list[float]:
    return [geometric_mean(column) for column in zip(*rows, strict=True)]


def section(folder: Folder) -> str:
    warm_up(OURS)
    group, names = folder.group(FIELD)
    gains = {f"Fit, {name}": _fit(folder, name) for name in names}
    gains[f"**Fit, {group}**"] = _mean(list(gains.values()))
    group, names = folder.group(UEA)
    for preset in ("auto", "paper"):
        own = [_transform(folder, name, preset) for name in names]
        gains[f'`MuseTransformer("{preset}").transform`, {group}'] = _mean(own)
    rows = ([title, *(f"{gain:.2f}" for gain in own)] for title, own in gains.items())
    return f"""## Threads

How many times as fast two threads are as one, from the median of {_ROUNDS} runs. A fit is the default preset's
whole fit. Two jobs with no serial part take turns with it, and show what the machine can give: two
virtual cores may be one physical core, whose vector units they share.

{table(["Job", "muse", "Hashing two buffers", "Two float32 matrix products"], rows)}
"""
