"""Scanners against two peers on long recordings, and the command on a day of rows."""

from __future__ import annotations

import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import muse
from benches import IMAGES
from benches.cache import cached
from benches.classifiers import classifier
from benches.measure import figure, race, table, timed
from benches.sets import SEEDS, Folder
from muse._cli.gestures import session
from muse._scan.sampling import training_windows
from muse._scan.stretches import gather
from muse._scan.timeline import render
from muse._scan.windows import Grid

#: Each set, and how the names of its test recordings start.
_SETS = {
    "HAPT": ("user02", "user04", "user09", "user10"),
    "Daphnet": ("S02",),
    "EMG": ("subject12", "subject14", "subject15"),
    "Occupancy": ("datatest",),
}
_PEERS = ("MiniRocket", "Random forest")
_PEER_WINDOWS, _AVERAGED, _DAY = 1400, 5, 4_320_000
# A child's own figure for its peak starts from its parent's, so it reads the kernel's instead.
_MEASURED = """
import re, sys
from muse._cli import main
status = main(sys.argv[1:])
print(re.findall(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[0], file=sys.stderr)
sys.exit(status)
"""


def _split(path: Path, name: str) -> tuple[list[muse.Recording], list[muse.Recording]]:
    recordings = muse.read_recordings(path / name)
    test = [r for r in recordings if str(r.name).startswith(_SETS[name])]
    return [r for r in recordings if r not in test], test


def _statistics(X: np.ndarray) -> np.ndarray:
    roughness = np.abs(np.diff(X)).mean(axis=2)
    quantiles = np.quantile(X, [0, 0.25, 0.75, 1], axis=2)
    return np.hstack([X.mean(axis=2), X.std(axis=2), roughness, *quantiles])


def _peer(kind: str, train: list[muse.Recording], span: int, n_windows: int) -> Any:
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer

    corpus = gather(train, None, "error", np.arange(len(train)), np.ones(len(train)))
    windows = training_windows(corpus.stretches, span, n_windows)
    if kind == "MiniRocket":
        peer = classifier(kind).set_params(class_weight="balanced")
    else:
        forest = RandomForestClassifier(300, class_weight="balanced", random_state=0)
        peer = make_pipeline(FunctionTransformer(_statistics), forest)
    return peer.fit(np.array(windows.X), corpus.classes[windows.codes])


def _grid(scanner: muse.Scanner) -> Grid:
    return Grid.of(max(scanner.span, 9), scanner.step)  # MiniRocket needs 9 rows.


def _windows(recording: muse.Recording, grid: Grid) -> np.ndarray:
    n_rows = recording.X.shape[1]
    return grid.cut(np.asarray(recording.X), grid.starts(0, grid.count(n_rows), n_rows))[0]


def _peer_f1(
    kind: str, train: list[muse.Recording], test: list[muse.Recording], grid: Grid
) -> float:
    from scipy.ndimage import uniform_filter1d
    from sklearn.metrics import f1_score

    peer, truths, guesses = _peer(kind, train, grid.span, _PEER_WINDOWS), [], []
    for recording in test:
        shares = uniform_filter1d(peer.predict_proba(_windows(recording, grid)), _AVERAGED, axis=0)
        labelled = np.flatnonzero([label is not None for label in np.asarray(recording.labels)])
        truths += np.asarray(recording.labels)[labelled].tolist()
        guesses += peer.classes_[shares.argmax(axis=1)][labelled // grid.step].tolist()
    return 100 * float(f1_score(truths, guesses, labels=sorted(set(truths)), average="macro"))


def _measure(path: Path, name: str) -> tuple[muse.Scanner, dict[str, float]]:
    train, test = _split(path, name)
    scanner, fit = timed(lambda: muse.fit_scanner(train, n_jobs=1, random_state=SEEDS[0]))
    others = (muse.fit_scanner(train, n_jobs=1, random_state=seed) for seed in SEEDS[1:])
    runs, grid = [own.evaluate(test) for own in (scanner, *others)], _grid(scanner)
    f1, accuracy, confidence = (
        [100 * run[key] for run in runs] for key in ("macro_f1", "accuracy", "confidence")
    )
    events = {kind: fmean(run["events"][kind] for run in runs) for kind in runs[0]["events"]}
    key = f"recordings/{name}, span {grid.span}, step {grid.step}"
    peers = {k: cached(f"{key}, {k}", partial(_peer_f1, k, train, test, grid)) for k in _PEERS}
    # MiniRocket's time to predict does not depend on how many windows it learned from.
    rocket, excerpt = _peer("MiniRocket", train, grid.span, 100), test[0][: 600 * grid.step]
    ours, theirs = race(
        [partial(scanner.scan, excerpt), partial(rocket.predict, _windows(excerpt, grid))], 3
    )
    return scanner, {
        "muse": fmean(f1),
        **peers,
        "Macro F1, worst seed": min(f1),
        "Macro F1, best seed": max(f1),
        "Accuracy": fmean(accuracy),
        "Mean confidence": fmean(confidence),
        "Confidence less accuracy": fmean(confidence) - fmean(accuracy),
        "Span": scanner.span,
        "Step": scanner.step,
        "True events": round(events["found"] + events["missed"]),
        **{f"Events {kind}": round(count) for kind, count in events.items()},
        "Fit (s)": fit,
        "Scan (µs a row)": 1e6 * ours / excerpt.X.shape[1],
        "Times as fast as MiniRocket": theirs / ours,
    }


def _command(scanner: muse.Scanner, recording: muse.Recording, n_rows: int) -> list[str]:
    """Scan the recording's values, repeated to `n_rows` at 50 Hz, from a CSV file."""
    cells = [",".join(map(str, row)) for row in recording.X.T.tolist()]
    with TemporaryDirectory() as folder:
        model, path = Path(folder, "m.muse"), Path(folder, "day.csv")
        scanner.save(model)
        with path.open("w") as file:
            file.write(",".join(["time", *(recording.channel_names or ())]) + "\n")
            file.writelines(f"{row / 50},{cells[row % len(cells)]}\n" for row in range(n_rows))
        command = [sys.executable, "-c", _MEASURED, "scan", str(model), str(path), "--n-jobs", "1"]
        done, seconds = timed(lambda: subprocess.run(command, capture_output=True, check=True))
        size, peak = path.stat().st_size, 1024 * int(done.stderr.split()[-1])
    return [f"{n_rows:,}", figure(size / 1e6), figure(seconds), figure(peak / 1e6)]


def draw_example() -> None:
    """The picture in the manual, from generated gestures."""
    scanner = muse.fit_scanner([session(30, seed) for seed in range(3)], background="none")
    found = scanner.scan(session(10, seed=3))
    (IMAGES / "timeline.png").write_bytes(render(found._sketch(), "png"))


def section(folder: Folder) -> str:
    path = folder.path / "recordings"
    if not all((path / name).is_dir() for name in _SETS):
        return f"## Recordings\n\nThe folder lacks `recordings/` with {', '.join(_SETS)}.\n"
    draw_example()
    with threadpool_limits(1):
        measured = {name: _measure(path, name) for name in _SETS}

    def row(key: str, mean: Any = fmean, show: Any = "{:.1f}".format) -> list[str]:
        values = [own[key] for _, own in measured.values()]
        if isinstance(values[0], int):
            return [key, *map(str, values), ""]
        return [key, *map(show, [*values, mean(values)])]

    keys = list(measured["HAPT"][1])
    scores = table(["Macro F1 (%)", *_SETS, "Mean"], map(row, keys[:3]))
    details = table(
        ["muse", *_SETS, "Mean"],
        [*map(row, keys[3:-3]), *(row(key, geometric_mean, figure) for key in keys[-3:])],
    )
    day = partial(_command, measured["HAPT"][0], _split(path, "HAPT")[1][0])
    costs = [day(_DAY // 10), day(_DAY)] if sys.platform == "linux" else []
    return f"""## Recordings

`muse.fit_scanner` with no options, scored on the labelled rows of other people's or other days'
recordings. The sets are in a subfolder `recordings`: HAPT (Reyes-Ortiz et al.), Daphnet (Bächlin et
al.), EMG gestures (Lobov et al.) and Occupancy (Candanedo and Feldheim), all from the UCI archive.

{scores}

The peers get the scanner's span and step, balanced classes and up to {_PEER_WINDOWS:,} training windows. Their
probabilities are averaged over {_AVERAGED} steps. The forest has 300 trees on each channel's mean, deviation,
extremes, quartiles and mean absolute difference.

{details}

Predicted events include those in unlabelled rows, which count as neither found nor false. The scan's
time includes cutting windows and smoothing; MiniRocket's is only its prediction of the same windows.
Means of times are geometric. The scanner was developed on these four sets. Its scores and events are
means over seeds 0, 1 and 2; its span, step and times are those of seed 0.

`muse scan` with the HAPT scanner, on one thread, on a CSV file of 6 channels at 50 Hz. A day has {_DAY:,} rows.

{table(["Rows", "File (MB)", "Time (s)", "Peak memory (MB)"], costs)}
"""
