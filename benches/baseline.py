"""This release against an earlier one. Each runs in processes of its own, and they take turns."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

import numpy as np

from benches.measure import figure, race, table
from benches.sets import Folder
from benches.startup import chosen_set, programs, python

_PAPER_SETS = ("ERing", "Epilepsy", "Libras", "RacketSports")
_ROUNDS, _SLOW_SECONDS, _STARTS = 3, 10, 7
# It uses only what every release has.
_TIMER = """import sys, time, numpy as np, muse
from threadpoolctl import threadpool_limits
X, y, X_test = np.load(sys.argv[1]).values()
model = muse.MuseClassifier(sys.argv[2], n_jobs=1)
model.fit(np.random.default_rng(0).normal(size=(12, 2, 20)), [0, 1, 2] * 4)
threadpool_limits(1)
for call in [lambda: model.fit(X, y), *[lambda: model.predict(X_test)] * 3]:
    start = time.perf_counter()
    call()
    print(time.perf_counter() - start)"""


def _times(folder: Folder, name: str, preset: str, release: Path) -> np.ndarray:
    """Seconds to fit and to predict in rows, with this release and the earlier in columns."""
    (X, X_test), y = folder.padded(name, 1, np.nan), np.asarray(folder.load(name)[0].y, str)
    rounds: list[np.ndarray] = []
    with TemporaryDirectory() as home:
        path = Path(home, "set.npz")
        np.savez(path, X, y, X_test)
        while len(rounds) < _ROUNDS and np.sum(rounds) < _SLOW_SECONDS:
            outputs = [python(["-c", _TIMER, str(path), preset], r) for r in (None, release)]
            fit, *predictions = np.array([text.split() for text in outputs], float).T
            rounds.append(np.array([fit, np.median(predictions, axis=0)]))
    return np.asarray(np.median(rounds, axis=0))


def section(folder: Folder, release: Path, title: str) -> str:
    def row(job: str, now: float, before: float) -> list[str]:
        return [job, figure(now), figure(before), f"{before / now:.2f}"]

    rows = []
    if "uea/PenDigits" in folder.names:
        fit = _times(folder, "uea/PenDigits", "auto", release)[0]
        rows.append(row("Default preset: fit uea/PenDigits", *fit))
    names = folder.among(*_PAPER_SETS) or folder.names[:1]
    paper = np.array([_times(folder, name, "paper", release) for name in names])
    for step, job in enumerate(["fit, with the search", "predict"]):
        rows.append(row(f"Paper preset: {job}", *map(geometric_mean, paper[:, step].T)))
    if name := chosen_set(folder):
        for job, line in programs(folder, name).items():
            times = race([partial(python, line, r) for r in (None, release)], _STARTS)
            rows.append(row(f"New process on {name}, {job}", *times))
    return f"""## Against {title}

The two releases take turns. A new process is the median of {_STARTS} runs. The other rows are warm, on one
thread, and the median of {_ROUNDS} runs, or of fewer once they have taken {_SLOW_SECONDS} s. The paper preset's times are
geometric means over {", ".join(names)}.

{table(["Job", "This release (s)", "The earlier (s)", "Times as fast"], rows)}
"""
