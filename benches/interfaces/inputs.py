"""Generated recordings, cases and files, and models of them. Each is made when it is first used."""

from __future__ import annotations

import contextlib
import io
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import muse
from muse._cli import main

CHANNELS = ["acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"]
RATE = 50
#: Models that are timed use one thread, and show no bar.
SERIAL: dict[str, Any] = {"n_jobs": 1, "progress": False, "random_state": 0}
_GESTURES, _CASE_ROWS = ("wave", "shake", "tap", "turn"), 128


def _gesture(kind: int, n_rows: int, rng: np.random.Generator) -> np.ndarray:
    angles = np.arange(n_rows) * (0.15 + 0.2 * kind) + rng.uniform(0, 6, (len(CHANNELS), 1))
    return np.roll([1, 0.8, 0.6, 0.4, 0.2, 0.1], kind)[:, None] * np.sin(angles)


def recording(n_rows: int, seed: int = 0) -> muse.Recording:
    """Gestures of about two seconds, with pauses between them."""
    rng = np.random.default_rng(seed)
    X, labels, start = rng.normal(0, 0.2, (len(CHANNELS), n_rows)), np.full(n_rows, None), 100
    while (stop := start + int(rng.integers(80, 130))) < n_rows:
        kind = int(rng.integers(len(_GESTURES)))
        X[:, start:stop] += _gesture(kind, stop - start, rng)
        labels[start:stop] = _GESTURES[kind]
        start = stop + int(rng.integers(100, 260))
    times = np.arange(n_rows) / RATE
    return muse.Recording(X.round(4), labels, times, CHANNELS, f"day {seed}", time_unit=1)


def cases(n_cases: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """`(cases, channels, time)` values, and their labels."""
    rng, kinds = np.random.default_rng(seed), np.arange(n_cases) % len(_GESTURES)
    X = np.array([_gesture(kind, _CASE_ROWS, rng) for kind in kinds])
    return X + rng.normal(0, 0.2, X.shape), np.array(_GESTURES)[kinds]


def as_frame(rows: muse.Recording) -> pd.DataFrame:
    """A time and the channels."""
    return pd.DataFrame(
        {"time_s": rows.times} | dict(zip(CHANNELS, np.asarray(rows.X), strict=True))
    )


def command(*words: object) -> None:
    """Run the command in this process, so that starting Python does not count."""
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as said,
    ):
        if main(list(map(str, words))):
            raise RuntimeError(said.getvalue())


@cache
def training_recordings() -> list[muse.Recording]:
    return [recording(15_000, seed) for seed in (1, 2, 3)]


@cache
def scanner() -> muse.Scanner:
    return muse.fit_scanner(training_recordings(), **SERIAL)


@cache
def classifier() -> muse.MuseClassifier:
    X, y = cases(200, seed=1)
    return muse.fit(muse.Dataset(X, y, CHANNELS, np.arange(len(X))), **SERIAL)


@dataclass(frozen=True)
class Inputs:
    """The small or the large inputs, and a folder for their files."""

    folder: Path
    is_large: bool

    @cached_property
    def recording(self) -> muse.Recording:
        return recording(RATE * (3600 if self.is_large else 60))

    @cached_property
    def cases(self) -> np.ndarray:
        return cases(3000 if self.is_large else 1)[0]

    @cached_property
    def scanner_file(self) -> Path:
        scanner().save(path := self.folder / "scanner.muse")
        return path

    def csv(self, name: str, frame: pd.DataFrame) -> Path:
        frame.to_csv(path := self.folder / f"{name}.csv", index=False)
        return path
