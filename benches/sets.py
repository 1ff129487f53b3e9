"""The data sets in a folder, and the classifiers that are compared on them."""

from __future__ import annotations

import csv
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import muse

_PAPER = "DigitShapes ECG JapaneseVowels LP1 LP2 Libras PenDigits Shapes Wafer"
_UEA = "ERing Epilepsy Handwriting NATOPS RacketSports UWaveGestureLibrary"
_GROUPS = {
    "paper nine": [f"paper/{name}" for name in _PAPER.split()],
    "UEA six": [f"uea/{name}" for name in _UEA.split()],
}
SEEDS = (0, 1, 2)


class Folder:
    """Pairs of `NAME_TRAIN.ts` and `NAME_TEST.ts`, at any depth."""

    def __init__(self, path: Path) -> None:
        self.path = path
        found = (
            p.relative_to(path).as_posix().removesuffix("_TRAIN.ts")
            for p in path.rglob("*_TRAIN.ts")
        )
        self.names = sorted(name for name in found if (path / f"{name}_TEST.ts").is_file())
        if not self.names:
            raise SystemExit(f"{path} holds no pair of NAME_TRAIN.ts and NAME_TEST.ts")
        #: The usual two groups if the folder has them, and otherwise all its sets as one.
        self.groups = {k: v for k, v in _GROUPS.items() if set(v) <= set(self.names)} or {
            "all sets": self.names
        }
        self.compared = [name for group in self.groups.values() for name in group]
        #: Speed ratios are taken on these.
        self.timed_group, self.timed = list(self.groups.items())[-1]
        self.load = cache(self._load)

    def _load(self, name: str) -> tuple[muse.Dataset, muse.Dataset]:
        return muse.read(self.path / f"{name}_TRAIN.ts"), muse.read(self.path / f"{name}_TEST.ts")

    def among(self, *names: str) -> list[str]:
        return [name for name in self.names if Path(name).name in names]

    def padded(self, name: str, least: int = 9) -> tuple[np.ndarray, np.ndarray]:
        """Both splits as the peers need them: zero-padded to one length."""
        train, test = self.load(name)
        steps = max(least, *(case.shape[1] for case in [*train.X, *test.X]))

        def pad(data: muse.Dataset) -> np.ndarray:
            return np.nan_to_num(
                [np.pad(case, [(0, 0), (0, steps - case.shape[1])]) for case in data.X]
            )

        return pad(train), pad(test)

    def published(self) -> dict[tuple[str, str], float]:
        """Accuracy by set and classifier, from `published.csv` if there is one."""
        path = self.path / "published.csv"
        rows = csv.DictReader(path.read_text().splitlines() if path.exists() else [])
        return {(row["set"], row["classifier"]): float(row["accuracy"]) for row in rows}


def classifier(name: str, seed: int = 0) -> Any:
    """On one thread, with default settings."""
    if name.startswith("muse "):
        return muse.MuseClassifier(name.removeprefix("muse "), n_jobs=1, random_state=seed)
    from aeon.classification import convolution_based, dictionary_based

    peers = {
        "aeon MUSE": dictionary_based.MUSE,
        "MiniRocket": convolution_based.MiniRocketClassifier,
        "MultiRocket": convolution_based.MultiRocketClassifier,
    }
    return peers[name](random_state=seed)


def warm_up(kind: str) -> None:
    """Have a peer compile its code, for short and for long series, before it is timed."""
    for steps in (20, 110):
        X = np.random.default_rng(0).normal(size=(12, 2, steps))
        classifier(kind).fit(X, np.array(["a", "b", "c"] * 4)).predict(X)
