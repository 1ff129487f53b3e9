"""Speed against MiniRocket, and against aeon's MUSE on the same work."""

from __future__ import annotations

import hashlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import geometric_mean
from timeit import timeit
from typing import Any

from threadpoolctl import threadpool_limits

import muse
from benches.measure import figure, race, table, timed
from benches.sets import Folder, classifier, warm_up

_HASHED = bytes(16_000_000)
_COLD_MUSE = """import muse
train, test = muse.read('{0}_TRAIN.ts'), muse.read('{0}_TEST.ts')
muse.fit(train.X, train.y, n_jobs=1).predict(test.X)"""
_COLD_PEER = """from aeon.datasets import load_from_ts_file as read
from aeon.classification.convolution_based import MiniRocketClassifier
MiniRocketClassifier().fit(*read('{0}_TRAIN.ts')).predict(read('{0}_TEST.ts')[0])"""


def _ratio_table(header: list[str], times: dict[str, list[tuple[float, float]]]) -> str:
    """Each cell is ours and theirs, in milliseconds."""
    rows = [
        [name, *(f"{figure(1e3 * a)} / {figure(1e3 * b)}" for a, b in row)]
        for name, row in times.items()
    ]
    ratios = (
        geometric_mean(b / a for a, b in column) for column in zip(*times.values(), strict=True)
    )
    return table(header, [*rows, ["**Times as fast**", *(f"**{ratio:.1f}**" for ratio in ratios)]])


def _against_minirocket(folder: Folder, name: str) -> list[tuple[float, float]]:
    (X, X_test), y = folder.padded(name), folder.load(name)[0].y
    models = [classifier(kind).fit(X, y) for kind in ("muse auto", "MiniRocket")]
    fit = race([partial(model.fit, X, y) for model in models], 9)
    batch = race([partial(model.predict, X_test) for model in models], 9)
    each = [partial(model.predict, X_test[:1]) for model in models]
    one = [seconds / 10 for seconds in race([partial(timeit, c, number=10) for c in each], 21)]
    return [(ours, theirs) for ours, theirs in (fit, batch, one)]


def _against_aeon(folder: Folder, name: str) -> list[tuple[float, float]]:
    (X, X_test), y = folder.padded(name), folder.load(name)[0].y
    peer, fit = timed(lambda: classifier("aeon MUSE").fit(X, y))
    peer.predict(X_test[:2])
    predict = timed(lambda: peer.predict(X_test))[1]
    same: dict[str, Any] = {
        "word_length": 4,
        "binning": "equi-depth",
        "drop_mean": False,
        "bigrams": True,
    }
    model = classifier("muse paper").set_params(window_lengths=peer.window_sizes[0], **same)
    ours = race([lambda: model.fit(X, y), lambda: model.predict(X_test)], 5)
    search = timed(lambda: classifier("muse paper").fit(X, y))[1]
    return [(ours[0], fit), (ours[1], predict), (search, fit)]


def _threads(folder: Folder, name: str, preset: str) -> list[float]:
    """The gain from a second thread: for the transform, and for a job with no serial part."""
    train, test = folder.load(name)
    options: dict[str, Any] = (
        {"word_length": 4, "binning": "equi-depth", "drop_mean": False} if preset == "paper" else {}
    )
    words = muse.MuseTransformer(preset, **options).fit(train)

    def transform(threads: int) -> None:
        words.set_params(n_jobs=threads).transform(test)

    def hash_twice(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(hashlib.sha512, [_HASHED] * 2))

    times = race([partial(job, n) for job in (transform, hash_twice) for n in (1, 2)], 15)
    return [times[0] / times[1], times[2] / times[3]]


def _cold(folder: Folder) -> str:
    name = (folder.among("NATOPS") or folder.timed)[0]
    stem = (folder.path / name).as_posix()
    programs = [_COLD_MUSE.format(stem), _COLD_PEER.format(stem), "import muse"]
    lines = [["-c", code] for code in programs] + [["-m", "muse", "--help"]]
    calls = [
        partial(subprocess.run, [sys.executable, *line], check=True, capture_output=True)
        for line in lines
    ]
    ours, theirs, importing, helping = race(calls, 5)
    return f"""A new process that imports, reads {name}, fits and predicts takes {ours:.2f} s, which is
**{ours / theirs:.2f}** of MiniRocket's {theirs:.2f} s with its compiled code already cached. A process that only
runs `import muse` takes {importing:.2f} s, and `muse --help` takes {helping:.2f} s."""


def section(folder: Folder) -> str:
    with threadpool_limits(1):
        rocket = {name: _against_minirocket(folder, name) for name in folder.timed}
        warm_up("aeon MUSE")
        aeon = {name: _against_aeon(folder, name) for name in folder.timed}
    gains = {p: [_threads(folder, name, p) for name in folder.timed] for p in ("paper", "auto")}
    paper, auto = (geometric_mean(ours for ours, _ in rows) for rows in gains.values())
    ceiling = geometric_mean(ideal for rows in gains.values() for _, ideal in rows)
    return f"""## Speed

Milliseconds on the {folder.timed_group}, as ours / theirs. Against MiniRocket, each time is the median
of 9 runs, or for one case of 21 runs of 10 calls.

{_ratio_table(["Default preset / MiniRocket", "Fit", "Predict the test split", "Predict one case"], rocket)}

The same work as aeon's MUSE means its window lengths, bigrams, `word_length=4`, one binning and no
search. The last column sets our whole search, over all window lengths, against aeon's single fit.
aeon and the search run once.

{_ratio_table(["Paper preset / aeon MUSE", "Fit, same work", "Predict, same work", "Whole search"], aeon)}

`MuseTransformer.transform` on two threads is **{paper:.2f}** times as fast as on one with the paper
preset, and **{auto:.2f}** times with the default. Hashing two buffers, which has no serial part, gains
{ceiling:.2f} times in the same run.

{_cold(folder)}
"""
