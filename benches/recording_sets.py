"""The twelve sets of recordings, and scores on them that owe nothing to muse's own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from sklearn.metrics import f1_score

import muse

GROUP = "twelve recordings"
#: Each set, and how the names of its test recordings start.
SETS = {
    "HAPT": ("user02", "user04", "user09", "user10"),
    "Daphnet": ("S02",),
    "EMG": ("subject12", "subject14", "subject15"),
    "Occupancy": ("datatest",),
    "Birdsong": ("test",),
    "ECGWaves": ("test",),
    "EctopicBeats": ("test",),
    "EyeMovements": ("test",),
    "GesturePhase": ("test",),
    "Appliances": ("test",),
    "WellLogs": ("test",),
    "ArmGestures": ("test",),
}
TRACK_SETS = ("GaitTurns", "HouseAppliances", "PhoneContext")
#: These follow a protocol, so they are tested with their events in random order.
REORDERED = ("EMG", "ArmGestures")
BACKGROUND, UNKNOWN = "none", ""
#: A true event is hit by a found one that overlaps this share of their union.
_LEAST_OVERLAP = 0.25


@dataclass(frozen=True)
class Split:
    train: list[muse.Recording]
    test: list[muse.Recording]
    #: The test recordings before any reordering.
    as_recorded: list[muse.Recording]

    @property
    def background(self) -> str | None:
        return BACKGROUND if any(BACKGROUND in as_text(r.labels) for r in self.train) else None

    @property
    def options(self) -> dict[str, Any]:
        """What `fit_scanner` must be told of its labels."""
        return {"background": self.background, "unlabelled": "ignore"}


def absent(folder: Path) -> list[str]:
    wanted = [f"recordings/{n}" for n in SETS] + [f"recordings_reordered/{n}" for n in REORDERED]
    return [name for name in wanted if not (folder / name).is_dir()]


def load(folder: Path, name: str) -> Split:
    recordings = muse.read_recordings(folder / "recordings" / name)
    test = [r for r in recordings if str(r.name).startswith(SETS[name])]
    train = [r for r in recordings if r not in test]
    if name in REORDERED:
        return Split(train, muse.read_recordings(folder / "recordings_reordered" / name), test)
    return Split(train, test, test)


def load_tracks(folder: Path, name: str) -> tuple[list[muse.Recording], list[muse.Recording]]:
    """The training and the test recordings of one of `TRACK_SETS`."""
    home = folder / "tracks" / name
    return muse.read_recordings(home / "train"), muse.read_recordings(home / "test")


def one_track(recordings: list[muse.Recording], track: str) -> list[muse.Recording]:
    return [replace(recording, labels=recording.tracks[track]) for recording in recordings]


def as_text(labels: Any) -> np.ndarray:
    return np.array([UNKNOWN if label is None else str(label) for label in labels.tolist()])


def events(labels: np.ndarray) -> list[tuple[str, int, int]]:
    """The label, start and stop of each run, but for the background and unknown rows."""
    found, start = [], 0
    for label, run in groupby(labels.tolist()):
        stop = start + len(list(run))
        if label not in (BACKGROUND, UNKNOWN):
            found.append((label, start, stop))
        start = stop
    return found


def f1_by_row(truths: Sequence[np.ndarray], guesses: Sequence[np.ndarray]) -> float:
    """Per cent, over the labelled rows and the classes that they have."""
    truth, guess = np.concatenate(truths), np.concatenate(guesses)
    truth, guess = truth[truth != UNKNOWN], guess[truth != UNKNOWN]
    return 100 * float(f1_score(truth, guess, labels=np.unique(truth), average="macro"))


def f1_by_event(truths: Sequence[np.ndarray], guesses: Sequence[np.ndarray]) -> float:
    """Per cent, over the classes that have true events. A found event hits one at most."""
    n_true: Counter[str] = Counter()
    n_found: Counter[str] = Counter()
    n_hit: Counter[str] = Counter()
    for truth, guess in zip(truths, guesses, strict=True):
        found = events(np.where(truth == UNKNOWN, UNKNOWN, guess))
        n_found.update(label for label, _, _ in found)
        labels, starts, stops = (np.array([event[i] for event in found]) for i in range(3))
        is_free = np.ones(len(found), bool)
        for label, start, stop in events(truth):
            n_true[label] += 1
            overlaps = np.minimum(stops, stop) - np.maximum(starts, start)
            unions = np.maximum(stops, stop) - np.minimum(starts, start)
            shares = overlaps / unions * (is_free & (labels.astype(str) == label))
            if shares.max(initial=0) >= _LEAST_OVERLAP:
                is_free[shares.argmax()] = False
                n_hit[label] += 1
    return 100 * fmean(2 * n_hit[label] / (n_true[label] + n_found[label]) for label in n_true)


def both_scores(test: list[muse.Recording], guesses: list[np.ndarray]) -> list[float]:
    """By row, and by event."""
    truths, guesses = [as_text(r.labels) for r in test], list(map(as_text, guesses))
    return [f1_by_row(truths, guesses), f1_by_event(truths, guesses)]
