"""`muse demo`, and the recordings of a wrist sensor that it generates."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from time import perf_counter

import numpy as np

import muse
from muse._api.learner import Learner
from muse._cli.commands import describe
from muse._cli.files import listing
from muse._data.dataset import Dataset
from muse._data.recording import Recording
from muse._evaluate.report import EVENT_COUNTS
from muse._utils.job import count_threads, vector_level
from muse._utils.messages import format_facts

_CHANNELS = ["accel_x", "accel_y", "accel_z", "gyro_x", "gyro_y", "gyro_z"]
_GESTURES = ["circle", "double tap", "swipe", "twist", "wave"]
_RATE = 50


def demo(args: Namespace) -> None:
    """Fit and score a classifier, and then a scanner, and print what each found."""
    if args.data:
        stem = Path(args.data)
        stem = stem / stem.name if stem.is_dir() else stem
        train, test = muse.read(f"{stem}_TRAIN.ts"), muse.read(f"{stem}_TEST.ts")
    else:
        train, test = gestures(150, seed=0), gestures(300, seed=1)
    start = perf_counter()
    model = Learner().fit(train)
    fitted = perf_counter()
    accuracy = model.score(test)
    scored = perf_counter()
    facts: dict[str, object] = {
        "data": args.data or "generated gestures",
        "train": describe(train),
        "test": describe(test),
        "classes": listing(model.classes_),
        "held-out accuracy": f"{accuracy:.1%}",
        "fit": f"{fitted - start:.3f} s",
        "predict": f"{scored - fitted:.3f} s",
        "kernel": f"{vector_level()}, {count_threads(None)} thread(s)",
    }
    print(format_facts(facts), end="\n\n", flush=True)

    *days, today = (session(20, seed) for seed in range(4))
    scanner = muse.fit_scanner(days, background="none")
    start = perf_counter()
    scan = scanner.scan(today)
    facts = {
        "recording": f"{today.X.shape[1]:,} generated rows, with gestures between quiet stretches",
        "scan": f"{perf_counter() - start:.3f} s",
        "events": EVENT_COUNTS.format(scanner.evaluate(today)["events"]),
        "first events": [
            f"{event.label} from {event.start / _RATE:.1f} s to {event.stop / _RATE:.1f} s"
            for event in scan.events[:3]
        ],
        "why the first": scan.reasons(0, 2),
    }
    print(format_facts(facts))


def _add_gesture(rows: np.ndarray, gesture: str, size: float) -> None:
    """Add a gesture to `(channels, time)` rows, so that it lasts for all of them."""
    t = np.linspace(0, 1, rows.shape[1])
    envelope, turn = np.sin(np.pi * t) ** 0.5, 2 * np.pi * t
    taps = sum(np.exp(-(((t - moment) / 0.05) ** 2)) for moment in (0.3, 0.7))
    swing = np.sin(turn) * envelope
    curves = {
        "circle": {"accel_x": swing, "accel_y": np.cos(turn) * envelope},
        "double tap": {"accel_z": 1.8 * taps},
        "swipe": {"accel_x": swing, "gyro_z": 0.6 * envelope},
        "twist": {"gyro_x": 1.2 * swing},
        "wave": {"accel_y": np.sin(3 * turn) * envelope, "gyro_z": np.cos(3 * turn) * envelope},
    }
    for channel, curve in curves[gesture].items():
        rows[_CHANNELS.index(channel)] += size * curve


def gestures(n_cases: int, seed: int) -> Dataset:
    """Return cases of drift and noise, each with a gesture of random size, speed and time."""
    rng = np.random.default_rng(seed)
    labels = np.resize(_GESTURES, n_cases)
    cases = []
    for gesture in labels:
        steps, duration = rng.integers(100, 160), rng.integers(30, 60)
        case = rng.normal(0, 0.22, (6, steps)) + rng.normal(0, 0.03, (6, steps)).cumsum(axis=1)
        start = rng.integers(steps - duration)
        _add_gesture(case[:, start : start + duration], gesture, rng.uniform(0.6, 1.4))
        cases.append(case)
    return Dataset(cases, labels, list(_CHANNELS), np.arange(n_cases))


def session(n_gestures: int, seed: int) -> Recording:
    """Return drift and noise at 50 Hz, with a labelled gesture every few seconds."""
    rng = np.random.default_rng(seed)
    starts = np.cumsum(rng.integers(120, 400, n_gestures))
    n_rows = starts[-1] + 200
    swings = np.arange(n_rows) / rng.uniform(100, 400, (6, 1)) + rng.uniform(0, 6, (6, 1))
    X = rng.normal(0, 0.22, (6, n_rows)) + 0.15 * np.sin(swings)
    labels = np.full(n_rows, None)
    order = rng.permutation(np.resize(_GESTURES, n_gestures)).tolist()
    for start, gesture in zip(starts, order, strict=True):
        stop = start + rng.integers(30, 60)
        _add_gesture(X[:, start:stop], gesture, rng.uniform(0.8, 1.4))
        labels[start:stop] = gesture
    return Recording(X, labels, np.arange(n_rows) / _RATE, list(_CHANNELS), time_unit=1)
