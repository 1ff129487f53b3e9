"""Fleets: time and memory for thousands of files, on one core, two cores and Dask; a long WAV."""

from __future__ import annotations

import os
import subprocess
import sys
import time
import wave
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask.bag
import numpy as np
import pandas as pd
import psutil

import muse
from benches.cluster import cluster
from benches.measure import figure, peak_memory, table, timed
from benches.recording_sets import GROUP, SETS, absent, both_scores, load
from benches.results import F1, MEMORY, Report, Results
from benches.sets import SEEDS, Folder

_FILES, _ROWS, _LIMIT = 5000, 20_000, "500MB"
_AUDIO, _SECONDS = 48_000, 3600
#: 100,000 weeks at 50 Hz.
_LARGE_ROWS = 100_000 * 7 * 86_400 * 50
_TIME, _WAV = "time (s)", "An hour of mono WAV at 48 kHz"
_FIT, _ONE, _TWO = "Fit", "Scan on one core", "Scan on two cores"
_KINDS = np.array(["idle", "hum", "rattle"])


def write_fleet(folder: Path, n_files: int) -> None:
    """Files of three channels at 50 Hz. Every tenth is also in the subfolder `tenth`."""
    for name in "all", "tenth":
        (folder / name).mkdir()
    steps = np.arange(_ROWS)
    for i in range(n_files):
        rng = np.random.default_rng(i)
        codes = rng.choice(3, 200, p=[0.6, 0.2, 0.2]).repeat(rng.integers(200, 600, 200))[:_ROWS]
        X = rng.normal(size=(3, _ROWS)) + np.sin(steps * np.array([0, 0.3, 0.9])[codes])
        columns = dict(zip("xyz", X.astype(np.float32), strict=True))
        labels = pd.Categorical.from_codes(codes, _KINDS)
        path = folder / "all" / f"unit{i:04}.parquet"
        pd.DataFrame({"time_s": steps / 50, **columns, "label": labels}).to_parquet(
            path, use_dictionary=["label"]
        )
        if not i % 10:
            os.link(path, folder / "tenth" / path.name)


def write_hour(folder: Path) -> None:
    """A WAV of noise with a tone of one to three seconds now and then, and Audacity's labels."""
    rng, lines = np.random.default_rng(0), []
    with wave.open(str(folder / "hour.wav"), "wb") as file:
        file.setparams((1, 2, _AUDIO, 0, "NONE", ""))
        for start in range(0, _SECONDS, 10):
            pitch, at, seconds = rng.choice([440, 1000, 2500]), rng.integers(6), rng.integers(1, 4)
            sound = rng.normal(size=10 * _AUDIO)
            tone = np.sin(2 * np.pi * pitch * np.arange(seconds * _AUDIO) / _AUDIO)
            sound[at * _AUDIO : (at + seconds) * _AUDIO] += tone
            file.writeframes((3000 * sound).astype("<i2").tobytes())
            lines.append(f"{start + at:f}\t{start + at + seconds:f}\ttone {pitch}\n")
    (folder / "hour.txt").write_text("".join(lines))


def command(*words: object) -> tuple[float, float, str]:
    """Run muse. Returns its seconds, the most MB that all its processes had at once, and its output."""
    with TemporaryDirectory() as folder, open(Path(folder, "out"), "w+") as out:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, "-m", "muse", *map(str, words)], stdout=out, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(own.memory_info().rss for own in family))
            time.sleep(0.02)
        if process.returncode:
            raise RuntimeError(f"muse {words} failed")
        seconds = time.perf_counter() - start
        out.seek(0)
        return seconds, peak / 1e6, out.read()


def _events(scans: Iterator[Any]) -> list[Any]:
    return [found.events for found in scans]


def _on_dask(scanner: muse.Scanner, days: list[muse.Recording]) -> tuple[float, bool]:
    """The seconds of two workers, and whether they give one process's events, if one is killed too."""
    wanted = _events(scanner.scan_many(days, n_jobs=1))
    with cluster(2) as client:
        bag = dask.bag.from_sequence(days, npartitions=10)
        _events(scanner.scan_many(bag))
        whole, seconds = timed(lambda: _events(scanner.scan_many(bag)))
        victim, survived = psutil.Process(min(client.run(os.getpid).values())), []
        for found in scanner.scan_many(bag):
            survived.append(found.events)
            if len(survived) == len(days) // 2:
                victim.kill()
    return seconds, whole == survived == wanted


def _score(folder: Path, name: str, lazy: bool) -> np.ndarray:
    """F1 by row and by event of a fit on lazy or on loaded recordings."""
    split = load(folder, name)
    names = {recording.name for recording in split.train}
    read = muse.read_recordings(folder / "recordings" / name, lazy=lazy)
    train, scores = [own for own in read if own.name in names], []
    for seed in SEEDS:
        scanner = muse.fit_scanner(train, random_state=seed, **split.options)
        scores.append(both_scores(split.test, [scanner.scan(own).labels for own in split.test]))
    means: np.ndarray = np.mean(scores, axis=0)
    return means


def _twelve(folder: Path, results: Results) -> None:
    loaded, lazy = (
        np.array([_score(folder, k, lazy=lazy) for k in SETS]) for lazy in (False, True)
    )
    for subject, scores in {"loaded": loaded, "lazy": lazy}.items():
        results.add(GROUP, "mean", subject, dict(zip(F1, scores.mean(axis=0), strict=True)))
    difference = {"largest difference from loaded (points)": abs(lazy - loaded).max()}
    results.add(GROUP, "any set", "lazy", difference)


def text(results: Results) -> str:
    def costs(name: str, job: str) -> str:
        seconds, memory = (
            results.values(set=name, subject=job, measure=m) for m in (_TIME, MEMORY)
        )
        return f"{figure(seconds[0])} s, {memory[0]:.0f} MB" if seconds else ""

    def core_hours(job: str) -> str:
        seconds = results.value(set=f"{_FILES:,} files", subject=job, measure=_TIME)
        return f"{round(seconds * _LARGE_ROWS / _FILES / _ROWS / 3600, -1):,.0f} core-hours"

    jobs = _FIT, _ONE, _TWO
    rows = [
        [name, *(costs(name, job) for job in jobs)]
        for name in results.distinct("set", measure=_TIME)
    ]
    rows.append(
        [
            "**Estimate** for 100,000 files of a week at 50 Hz",
            core_hours(_FIT),
            core_hours(_ONE),
            "",
        ]
    )
    return f"""## Fleets

Each Parquet file is a generated recording of {_ROWS:,} rows and three channels, and fits on them have `--memory-limit {_LIMIT}`. The
figures cover the whole command and all its processes, with the files in the system's cache. The estimate scales up the run on
{_FILES:,} files, and assumes that the disks keep up.

{table(["Input", *jobs], rows)}
"""


def section(folder: Folder) -> Report:
    results = Results()

    def run(name: str, job: str, *words: object) -> str:
        seconds, memory, output = command(*words)
        results.add("generated", name, job, {_TIME: seconds, MEMORY: memory})
        return output

    with TemporaryDirectory() as scratch:
        home = Path(scratch)
        write_fleet(home, _FILES)
        write_hour(home)
        model, fit = home / "fleet.muse", ["--recordings", "-o"]
        for n_files, files in (_FILES // 10, home / "tenth"), (_FILES, home / "all"):
            name = f"{n_files:,} files"
            run(name, _FIT, "fit", files, "--memory-limit", _LIMIT, *fit, model)
            one = run(name, _ONE, "scan", model, files, "--n-jobs", 1)
            two = run(name, _TWO, "scan", model, files, "--n-jobs", 2)
            results.add("generated", name, _TWO, {"same output as one core": one == two})
        sound, labels, hour_model = home / "hour.wav", home / "hour.txt", home / "hour.muse"
        run(_WAV, _FIT, "fit", sound, "--labels", labels, *fit, hour_model)
        run(_WAV, _TWO, "scan", hour_model, sound, "--n-jobs", 2)
        held = peak_memory(lambda: muse.read_recordings(sound, labels=labels))[1]
        results.add("generated", _WAV, "Read whole", {"bytes a sample": held / _SECONDS / _AUDIO})
        scanner, days = muse.load(model), muse.read_recordings(home / "tenth", lazy=True)
        assert isinstance(scanner, muse.Scanner)
        results.add("generated", "50 files", "Score", {F1[0]: 100 * scanner.score(days[:50])})
        alone = timed(lambda: _events(scanner.scan_many(days, n_jobs=1)))[1]
        on_dask, is_same = _on_dask(scanner, days)
    figures = {
        "times as fast as one process": alone / on_dask,
        "same events, also with a worker killed": is_same,
    }
    results.add("generated", f"{len(days):,} files", "Scan on two Dask workers", figures)
    if not absent(folder.path):
        _twelve(folder.path, results)
    return Report(text(results), results)
