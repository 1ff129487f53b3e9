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
from benches.measure import figure, listed, timed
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


def _as_background(folder: Path, name: str, results: Results) -> str:
    """What the default costs on the labelled rows, where the unlabelled ones hold the classes too."""
    split = load(folder, name)
    scanners = (muse.fit_scanner(split.train, random_state=seed) for seed in SEEDS)
    score = fmean(
        both_scores(split.test, [s.scan(r).labels for r in split.test])[0] for s in scanners
    )
    results.add(GROUP, name, OURS, {"macro F1 by row, unlabelled rows as background (%)": score})
    return f"{name} {score:.1f} for {results.by_set(GROUP, OURS, F1[0])[name]:.1f}"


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


def _day(scanner: muse.Scanner, recording: muse.Recording, results: Results) -> str:
    if sys.platform != "linux":
        return ""
    costs = {n_rows: _command(scanner, recording, n_rows) for n_rows in (_DAY // 10, _DAY)}
    for n_rows, figures in costs.items():
        results.add("", f"HAPT, repeated to {n_rows} rows", "muse scan", figures)
    tenth, day = costs.values()
    return f"""
On one thread, `muse scan` takes **{figure(day[_SCAN])} s** and a peak of {figure(day[MEMORY])} MB for a day of HAPT's 6 channels at 50 Hz, which is a CSV
file of {_DAY:,} rows and {figure(day["file (MB)"])} MB. A tenth of it needs {figure(tenth[MEMORY])} MB."""


def draw_example() -> None:
    """The picture in the manual, from generated gestures."""
    scanner = muse.fit_scanner([session(30, seed) for seed in range(3)], background="none")
    found = scanner.scan(session(10, seed=3))
    (IMAGES / "timeline.png").write_bytes(render([found._sketch()], "png"))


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
    day = _day(measured["HAPT"][0], load(folder.path, "HAPT").test[0], results)
    by_default = listed(_as_background(folder.path, name, results) for name in ("HAPT", "EMG"))
    as_recorded = listed(f"{x:.1f}" for x in results.by_set(GROUP, OURS, _AS_RECORDED).values())
    fit, scan = (
        geometric_mean(results.ratios(GROUP, FOREST, OURS, m).values()) for m in (FIT, _SCAN)
    )
    seconds = figure(results.geometric_mean(GROUP, OURS, FIT))
    spread, excess = (results.mean(GROUP, OURS, measure) for measure in (_SPREAD, _EXCESS))
    by_row, by_event = (losses(results, GROUP, (MINI, FOREST), measure) for measure in F1)
    text = f"""## Recordings

A peer beats `muse.fit_scanner` by row on {by_row}, and by event on {by_event}.
A scanner fits in {seconds} s on average, **{fit:.1f}** times as fast as the forest, and scans **{scan:.1f}** times as fast. By row, its best and worst
seeds are {spread:.1f} points apart on average, and its confidence less its accuracy is {excess:+.1f} points.{day}

The twelve sets are in a subfolder `recordings`, and are tested on other people, wells or days. The only options are
`unlabelled="ignore"` and, where a set has that label, `background="none"`. {listed(REORDERED)} follow a protocol, so they
are tested on `recordings_reordered`, with the same events in random order; as recorded, muse scores {as_recorded} by row.
Where unlabelled rows hold the classes too, learning them as the background, which is the default, scores less by row: {by_default}.
**By row** is over the labelled test rows and their classes, the background included. **By event** leaves out the background and
unlabelled rows, and a true event is hit by a found one of its class that overlaps at least a quarter of their union.

The peers see windows as long as the median event of the shortest kind, from {SPANS[0]} to {SPANS[1]:,} rows, a quarter of a window apart.
Classes are drawn as the roots of their sizes, and answers are averaged over {AVERAGED} steps. MiniRocket learns from {WINDOWS[MINI]:,} windows. The
forest has {TREES} trees and {WINDOWS[FOREST]:,} windows, on each channel's mean, deviation, extremes, median, mean absolute difference and net change.

The sets were made and labelled by Reyes-Ortiz et al. (HAPT), Bächlin et al. (Daphnet), Lobov et al. (EMG), Candanedo and
Feldheim (Occupancy), Nicholson et al. (Birdsong), Kalyakulina et al. (ECGWaves), Moody and Mark (EctopicBeats), Andersson
et al. (EyeMovements), Madeo et al. (GesturePhase), FORCE 2020 (WellLogs) and Bulling et al. (ArmGestures). Appliances is
Kolter and Johnson's REDD, with labels derived from its meters.
"""
    return Report(text, results)
