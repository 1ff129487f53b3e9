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
from benches.recording_sets import SETS, absent, both_scores, load
from benches.sets import SEEDS, Folder

_FILES, _ROWS, _LIMIT = 5000, 20_000, "500MB"
_AUDIO, _SECONDS = 48_000, 3600
#: 100,000 weeks at 50 Hz.
_LARGE_ROWS = 100_000 * 7 * 86_400 * 50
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


def _twelve(folder: Path) -> str:
    if absent(folder):
        return ""
    loaded, lazy = (
        np.array([_score(folder, k, lazy=lazy) for k in SETS]) for lazy in (False, True)
    )
    return (
        "On the twelve recordings, lazy fits have a macro F1 of {:.1f} by row and {:.1f} by event, and loaded fits "
        "{:.1f} and {:.1f}.\nNo set differs by more than {:.2f}.\n"
    ).format(*lazy.mean(axis=0), *loaded.mean(axis=0), abs(lazy - loaded).max())


def section(folder: Folder) -> str:
    with TemporaryDirectory() as scratch:
        home, runs = Path(scratch), {}
        write_fleet(home, _FILES)
        write_hour(home)
        model, fit = home / "fleet.muse", ["--recordings", "-o"]
        for n_files, files in (_FILES // 10, home / "tenth"), (_FILES, home / "all"):
            name = f"{n_files:,} files"
            runs[f"Fit {name}, `--memory-limit {_LIMIT}`"] = command(
                "fit", files, "--memory-limit", _LIMIT, *fit, model
            )
            runs[f"Scan {name}, one core"] = one = command("scan", model, files, "--n-jobs", 1)
            runs[f"Scan {name}, two cores"] = two = command("scan", model, files, "--n-jobs", 2)
        sound = home / "hour.wav", home / "hour.muse"
        runs["Fit an hour of WAV at 48 kHz"] = command(
            "fit", sound[0], "--labels", home / "hour.txt", *fit, sound[1]
        )
        runs["Scan that hour"] = command("scan", *sound[::-1])
        held = peak_memory(lambda: muse.read_recordings(sound[0], labels=home / "hour.txt"))[1]
        scanner, days = muse.load(model), muse.read_recordings(home / "tenth", lazy=True)
        assert isinstance(scanner, muse.Scanner)
        score = 100 * scanner.score(days[:50])
        alone = timed(lambda: _events(scanner.scan_many(days, n_jobs=1)))[1]
        on_dask, is_same = _on_dask(scanner, days)
    seconds = [run[0] for run in runs.values()]
    rate = _FILES * _ROWS / one[0]
    rows = [(name, figure(run[0]), f"{run[1]:.0f}") for name, run in runs.items()]
    return f"""## Fleets

Each Parquet file is a generated recording of {_ROWS:,} rows and three channels, so {_FILES:,} files have {_FILES * _ROWS / 1e6:.0f} million rows.
Times are of the whole command, with the files in the system's cache. Memory is the most that all its processes had at once, Python included.

{table(["Command", "Seconds", "MB"], rows)}

Ten times the files take {seconds[3] / seconds[0]:.1f} times as long to fit, and {seconds[4] / seconds[1]:.1f} times as long to scan. The scanner's macro F1 on 50 of them is {score:.1f}.
Two cores scan **{one[0] / two[0]:.2f}** times as fast as one, and their output is {"the same" if one[2] == two[2] else "NOT the same"}.
Two Dask workers scan {len(days)} files {alone / on_dask:.2f} times as fast as one process, beside their client and scheduler. Their events are {"the same" if is_same else "NOT the same"},
also when one is killed midway. Read whole, the WAV takes {held / _SECONDS / _AUDIO:.1f} bytes a sample.
{_twelve(folder.path)}
One core scans {rate / 1e6:.1f} million rows a second, and a fit reads {_FILES * _ROWS / seconds[3] / 1e6:.1f} million. At those rates, 100,000 recordings of a week at 50 Hz
would take {_LARGE_ROWS / rate / 3600:,.0f} core-hours to scan, and {_LARGE_ROWS / _FILES / _ROWS * seconds[3] / 3600:,.0f} to fit. That is an estimate, and has not been run.
"""
