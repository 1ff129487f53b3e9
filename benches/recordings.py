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
from benches.accuracy import losses
from benches.cache import cached
from benches.classifiers import FOREST, MINI, OURS
from benches.measure import figure, listed, result_table, timed
from benches.recording_peers import AVERAGED, SPANS, TREES, WINDOWS, Peer
from benches.recording_sets import (
    GROUP,
    REORDERED,
    SETS,
    UNKNOWN,
    Split,
    absent,
    as_text,
    both_scores,
    load,
)
from benches.results import F1, FIT, MEMORY, Report, Results
from benches.sets import SEEDS, Folder
from muse._cli.demo import session
from muse._scan.timeline import render

_DAY = 4_320_000
_SCAN, _SPREAD = "scan (s)", "best less worst seed, by row (points)"
_EXCESS, _AS_RECORDED = "confidence less accuracy (points)", "macro F1 by row, as recorded (%)"
_AS_BACKGROUND = "macro F1 by row, unlabelled rows as background (%)"
_REPEATED = "HAPT, repeated to {} rows"
_MEASURES = {"row": F1[0], "event": F1[1], "fit": FIT, "scan": _SCAN}
_MEASURES |= {"spread": _SPREAD, "excess": _EXCESS, "as recorded": _AS_RECORDED}
# A child's own figure for its peak starts from its parent's, so it reads the kernel's instead.
_MEASURED = """
import re, sys
from muse._cli import main
status = main(sys.argv[1:])
print(re.findall(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[0], file=sys.stderr)
sys.exit(status)
"""


def _peer(kind: str, split: Split) -> dict[str, float]:
    peer, fit = timed(lambda: Peer(kind, split.train))
    guesses, scan = timed(lambda: [peer.labels(recording) for recording in split.test])
    by_row, by_event = both_scores(split.test, guesses)
    return {"row": by_row, "event": by_event, "fit": fit, "scan": scan}


def _ours(split: Split, seed: int) -> tuple[muse.Scanner, dict[str, float]]:
    options: dict[str, Any] = split.options | {"n_jobs": 1, "random_state": seed, "progress": False}
    scanner, fit = timed(partial(muse.fit_scanner, split.train, **options))
    scans, scan = timed(lambda: [scanner.scan(recording) for recording in split.test])
    by_row, by_event = both_scores(split.test, [found.labels for found in scans])
    truth = np.concatenate([as_text(recording.labels) for recording in split.test])
    is_right = np.concatenate([as_text(found.labels) for found in scans]) == truth
    confidence = np.concatenate([np.nan_to_num(found.probabilities.max(axis=1)) for found in scans])
    excess = 100 * float((confidence - is_right)[truth != UNKNOWN].mean())
    figures = {"row": by_row, "event": by_event, "fit": fit, "scan": scan, "excess": excess}
    if split.as_recorded is not split.test:
        guesses = [scanner.scan(recording).labels for recording in split.as_recorded]
        figures["as recorded"] = both_scores(split.as_recorded, guesses)[0]
    return scanner, figures


def _as_background(folder: Path, name: str, results: Results) -> None:
    """What the default costs on the labelled rows, where the unlabelled ones hold the classes too."""
    split = load(folder, name)
    scanners = (muse.fit_scanner(split.train, random_state=seed) for seed in SEEDS)
    score = fmean(
        both_scores(split.test, [s.scan(r).labels for r in split.test])[0] for s in scanners
    )
    results.add(GROUP, name, OURS, {_AS_BACKGROUND: score})


def _measure(folder: Path, name: str) -> tuple[muse.Scanner, dict[str, dict[str, float]]]:
    """Seed 0's scanner, and the figures of muse and each peer."""
    split = load(folder, name)
    scanners, runs = zip(*(_ours(split, seed) for seed in SEEDS), strict=True)
    ours = {key: fmean(run[key] for run in runs) for key in runs[0]}
    ours["spread"] = float(np.ptp([run["row"] for run in runs]))

    def of_minirocket() -> dict[str, float]:
        return {key: x for key, x in _peer(MINI, split).items() if key in ("row", "event")}

    rocket = cached(f"recordings/{name}, {MINI}, {WINDOWS[MINI]} windows", of_minirocket)
    return scanners[0], {OURS: ours, MINI: rocket, FOREST: _peer(FOREST, split)}


def _command(scanner: muse.Scanner, recording: muse.Recording, n_rows: int) -> dict[str, float]:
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
    return {"file (MB)": size / 1e6, _SCAN: seconds, MEMORY: peak / 1e6}


def _day(scanner: muse.Scanner, recording: muse.Recording, results: Results) -> None:
    for n_rows in (_DAY // 10, _DAY) if sys.platform == "linux" else ():
        results.add("", _REPEATED.format(n_rows), "muse scan", _command(scanner, recording, n_rows))


def draw_example() -> None:
    """The picture in the manual, from generated gestures."""
    scanner = muse.fit_scanner([session(30, seed) for seed in range(3)], background="none")
    found = scanner.scan(session(10, seed=3))
    (IMAGES / "timeline.png").write_bytes(render([found._sketch()], "png"))


def text(results: Results) -> str:
    def beside_usual(measure: str) -> tuple[str, str]:
        own, usual = (results.by_set(GROUP, OURS, key) for key in (measure, F1[0]))
        return listed(own), listed(
            f"{x:.1f} (instead of {usual[name]:.1f})" for name, x in own.items()
        )

    fit, scan = (
        geometric_mean(results.ratios(GROUP, FOREST, OURS, m).values()) for m in (FIT, _SCAN)
    )
    by_row, by_event = (losses(results, GROUP, (MINI, FOREST), measure) for measure in F1)
    ordered, as_recorded = beside_usual(_AS_RECORDED)
    partly_labelled, as_background = beside_usual(_AS_BACKGROUND)
    rows = {
        "Sets on which a peer beats muse by row": by_row,
        "Sets on which a peer beats muse by event": by_event,
        "Time to fit a scanner (s)": figure(results.geometric_mean(GROUP, OURS, FIT)),
        "Fitting, times as fast as the forest": f"{fit:.1f}",
        "Scanning, times as fast as the forest": f"{scan:.1f}",
        "F1 by row, best seed minus worst seed (points)": f"{results.mean(GROUP, OURS, _SPREAD):.1f}",
        "Mean confidence minus accuracy (points)": f"{results.mean(GROUP, OURS, _EXCESS):+.1f}",
        f"F1 by row on {ordered}, with their events in the recorded order": as_recorded,
        f"F1 by row on {partly_labelled}, with unlabelled rows learned as the background": as_background,
    }
    if results.values(set=_REPEATED.format(_DAY)):
        seconds, memory = (
            results.value(set=_REPEATED.format(_DAY), measure=m) for m in (_SCAN, MEMORY)
        )
        title = f"`muse scan` on one thread, of a CSV file with a day of 6 channels at 50 Hz ({_DAY:,} rows)"
        rows[title] = f"{figure(seconds)} s, {figure(memory)} MB"
    return f"""## Recordings

Scanners are tested on other people, wells or days, with `unlabelled="ignore"` and, where a set has that label,
`background="none"`. {listed(REORDERED)} follow a fixed protocol, so their test events are shuffled (`recordings_reordered/`).
F1 **by row** covers the labelled rows, the background included. F1 **by event** leaves out the background, and counts an event
as found if the overlap is at least a quarter of the union. The peers see windows as long as the shortest class's median event
({SPANS[0]} to {SPANS[1]:,} rows), a quarter of a window apart, and their answers are averaged over {AVERAGED} windows. MiniRocket learns from {WINDOWS[MINI]:,}
windows. The forest has {TREES} trees, and learns from {WINDOWS[FOREST]:,} windows.

{result_table(rows)}
"""


def section(folder: Folder) -> Report:
    if lacking := absent(folder.path):
        return Report(f"## Recordings\n\nThe folder lacks {', '.join(lacking)}.\n")
    draw_example()
    with threadpool_limits(1):
        measured = {name: _measure(folder.path, name) for name in SETS}
    results = Results()
    for name, (_, kinds) in measured.items():
        for kind, figures in kinds.items():
            results.add(GROUP, name, kind, {_MEASURES[key]: x for key, x in figures.items()})
    _day(measured["HAPT"][0], load(folder.path, "HAPT").test[0], results)
    for name in "HAPT", "EMG":
        _as_background(folder.path, name, results)
    return Report(text(results), results)
