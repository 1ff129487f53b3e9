"""The data sets in a folder."""

from __future__ import annotations

import csv
import hashlib
from functools import cache
from pathlib import Path

import numpy as np

import muse

FIELD, UCR, UEA, PAPER, LARGE = "field twelve", "UCR 23", "UEA six", "paper nine", "large two"
_UEA = "ERing Epilepsy Handwriting NATOPS RacketSports UWaveGestureLibrary"
#: How the names of a group's sets start, and how many there are.
_GROUPS = {
    FIELD: (("field/",), 12),
    UCR: (("ucr/",), 23),
    UEA: (tuple(f"uea/{name}" for name in _UEA.split()), 6),
    PAPER: (("paper/",), 9),
    LARGE: (("paper_large/",), 2),
}
SEEDS = (0, 1, 2)


def _has_both_splits(path: Path) -> bool:
    with np.load(path) as arrays:
        return {"X_train", "y_train", "X_test", "y_test"} <= set(arrays)


def some(data: muse.Dataset, size: int) -> muse.Dataset:
    """Random cases, evenly from the classes. A larger sample holds every smaller one."""
    y, ranks = np.asarray(data.y), np.empty(len(data.X), int)
    rng = np.random.default_rng(0)
    for label in np.unique(y):
        ranks[y == label] = rng.permutation(np.sum(y == label))
    return data[np.sort(np.argsort(ranks, kind="stable")[:size])]


class Folder:
    """Pairs of `NAME_TRAIN.ts` and `NAME_TEST.ts`, and `NAME.npz` with both splits, at any depth."""

    def __init__(self, path: Path) -> None:
        self.path = path
        pairs = (p.with_name(p.name.removesuffix("_TRAIN.ts")) for p in path.rglob("*_TRAIN.ts"))
        stems = [stem for stem in pairs if Path(f"{stem}_TEST.ts").is_file()]
        stems += [p.with_suffix("") for p in path.rglob("*.npz") if _has_both_splits(p)]
        self.names = sorted({stem.relative_to(path).as_posix() for stem in stems})
        if not self.names:
            raise SystemExit(f"{path} holds no NAME_TRAIN.ts with NAME_TEST.ts, and no NAME.npz")
        self._groups = {}
        for group, (starts, size) in _GROUPS.items():
            names = [name for name in self.names if name.startswith(starts)]
            if len(names) == size:
                self._groups[group] = names
        self.load = cache(self._load)

    def groups(self, *wanted: str) -> dict[str, list[str]]:
        """Those of the groups that the folder has whole. If it has none, all its sets as one."""
        found = {group: self._groups[group] for group in wanted if group in self._groups}
        return found or {"sets in the folder": self.names}

    def group(self, wanted: str) -> tuple[str, list[str]]:
        return next(iter(self.groups(wanted).items()))

    def among(self, *names: str) -> list[str]:
        return [name for name in self.names if Path(name).name in names]

    def is_ts(self, name: str) -> bool:
        return (self.path / f"{name}_TRAIN.ts").is_file()

    def _load(self, name: str) -> tuple[muse.Dataset, muse.Dataset]:
        def split(part: str) -> muse.Dataset:
            if self.is_ts(name):
                return muse.read(self.path / f"{name}_{part.upper()}.ts")
            with np.load(self.path / f"{name}.npz") as arrays:
                X, y = arrays[f"X_{part}"].astype(np.float64), arrays[f"y_{part}"]
            return muse.Dataset(X, y, None, np.arange(len(y)))

        return split("train"), split("test")

    def padded(self, name: str, least: int = 9, filler: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """Both splits at one length. The peers need zeros for what is missing."""
        train, test = self.load(name)
        steps = max(least, *(case.shape[1] for case in [*train.X, *test.X]))

        def pad(data: muse.Dataset) -> np.ndarray:
            X = np.full((len(data.X), len(data.X[0]), steps), np.nan)
            for row, case in zip(X, data.X, strict=True):
                row[:, : case.shape[1]] = case
            return np.nan_to_num(X, nan=filler)

        return pad(train), pad(test)

    def digest(self, name: str) -> str:
        """Tells apart sets of one name."""
        parts = [*self.padded(name), *(np.asarray(data.y, str) for data in self.load(name))]
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:12]

    def published(self, classifier: str) -> dict[str, float]:
        """Accuracy by set, from `published.csv` if there is one."""
        path = self.path / "published.csv"
        rows = csv.DictReader(path.read_text().splitlines() if path.exists() else [])
        spellings = {classifier, classifier.replace("HIVE-COTE 2", "HC2")}
        return {r["set"]: float(r["accuracy"]) for r in rows if r["classifier"] in spellings}
