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
from benches.classifiers import FOREST, MINI, OURS
from benches.measure import accuracy_table, figure, table, timed
from benches.recording_peers import AVERAGED, SPANS, TREES, WINDOWS, Peer
from benches.recording_sets import (
    REORDERED,
    SETS,
    UNKNOWN,
    Split,
    absent,
    as_text,
    both_scores,
    load,
)
from benches.sets import SEEDS, Folder
from muse._cli.gestures import session
from muse._scan.timeline import render

_DAY = 4_320_000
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


def _scores_table(figures: dict[str, dict[str, dict[str, float]]], unit: str) -> str:
    kinds = (OURS, MINI, FOREST)
    columns = {kind: {name: own[kind][unit] for name, own in figures.items()} for kind in kinds}
    return accuracy_table(f"by {unit}", list(SETS), columns, "Macro F1")


def _details_table(figures: dict[str, dict[str, dict[str, float]]]) -> str:
    rows = {}
    for name, own in figures.items():
        ours, forest = own[OURS], own[FOREST]
        ratios = [forest[step] / ours[step] for step in ("fit", "scan")]
        rows[name] = [ours["spread"], ours["excess"], ours["fit"], *ratios]
    spreads, excesses, *times = zip(*rows.values(), strict=True)
    rows["**Mean**"] = [fmean(spreads), fmean(excesses), *map(geometric_mean, times)]
    header = ["muse", "Best less worst seed", "Confidence less accuracy", "Fit (s)"]
    header += [f"{step}, times as fast as the forest" for step in ("Fit", "Scan")]
    cells = ([n, f"{a:.1f}", f"{b:.1f}", *map(figure, rest)] for n, (a, b, *rest) in rows.items())
    return table(header, cells)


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
    if lacking := absent(folder.path):
        return f"## Recordings\n\nThe folder lacks {', '.join(lacking)}.\n"
    draw_example()
    with threadpool_limits(1):
        measured = {name: _measure(folder.path, name) for name in SETS}
    figures = {name: own for name, (_, own) in measured.items()}
    as_recorded = " and ".join(f"{figures[name][OURS]['as recorded']:.1f}" for name in REORDERED)
    day = partial(_command, measured["HAPT"][0], load(folder.path, "HAPT").test[0])
    costs = [day(_DAY // 10), day(_DAY)] if sys.platform == "linux" else []
    return f"""## Recordings

`muse.fit_scanner` on twelve sets in a subfolder `recordings`, tested on other people, wells or days. Where a
set has the label `none`, that is the `background`, with `unlabelled="ignore"`, since other rows are unknown. There are
no other options. {" and ".join(REORDERED)} follow
a protocol, so they are tested on `recordings_reordered`, which has the same events in random order. As
recorded, muse scores {as_recorded} on them by row.

The sets were made and labelled by Reyes-Ortiz et al. (HAPT), Bächlin et al. (Daphnet), Lobov et al. (EMG),
Candanedo and Feldheim (Occupancy), Nicholson et al. (Birdsong), Kalyakulina et al. (ECGWaves), Moody and Mark
(EctopicBeats), Andersson et al. (EyeMovements), Madeo et al. (GesturePhase), FORCE 2020 (WellLogs) and Bulling
et al. (ArmGestures). Appliances is Kolter and Johnson's REDD, with labels derived from its meters.

**By row** is over the labelled test rows and the classes that they have, the background included.

{_scores_table(figures, "row")}

**By event** leaves out the background, and predictions on unlabelled rows. A true event is hit by a found one
of its class that overlaps at least a quarter of their union.

{_scores_table(figures, "event")}

The peers see windows as long as the median event of the shortest kind, from {SPANS[0]} to {SPANS[1]:,} rows, a quarter of a
window apart. Classes are drawn as the roots of their sizes, and answers are averaged over {AVERAGED} steps. MiniRocket
learns from {WINDOWS[MINI]:,} windows. The forest has {TREES} trees and {WINDOWS[FOREST]:,} windows, on each channel's mean, deviation,
extremes, median, mean absolute difference and net change.

{_details_table(figures)}

Seeds are compared by row. Means of times are geometric.

`muse scan` with the HAPT scanner, on one thread, on a CSV file of 6 channels at 50 Hz. A day has {_DAY:,} rows.

{table(["Rows", "File (MB)", "Time (s)", "Peak memory (MB)"], costs)}
"""
