"""Generated recordings of a wrist sensor, for the demo."""

from __future__ import annotations

import numpy as np

from muse._data.dataset import Dataset, named
from muse._data.recording import Recording

_CHANNELS = ["accel_x", "accel_y", "accel_z", "gyro_x", "gyro_y", "gyro_z"]
_GESTURES = ["circle", "double tap", "swipe", "twist", "wave"]


def _movement(gesture: str, steps: int) -> dict[str, np.ndarray]:
    t = np.linspace(0, 1, steps)
    envelope, turn = np.sin(np.pi * t) ** 0.5, 2 * np.pi * t
    taps = np.exp(-(((t - 0.3) / 0.05) ** 2)) + np.exp(-(((t - 0.7) / 0.05) ** 2))
    return {
        "circle": {"accel_x": np.sin(turn) * envelope, "accel_y": np.cos(turn) * envelope},
        "double tap": {"accel_z": 1.8 * taps},
        "swipe": {"accel_x": np.sin(turn) * envelope, "gyro_z": 0.6 * envelope},
        "twist": {"gyro_x": 1.2 * np.sin(turn) * envelope},
        "wave": {"accel_y": np.sin(3 * turn) * envelope, "gyro_z": np.cos(3 * turn) * envelope},
    }[gesture]


def gestures(n_cases: int, seed: int) -> Dataset:
    """Each case is drift and noise, with one gesture of random size and speed at a random time."""
    rng = np.random.default_rng(seed)
    labels = np.resize(_GESTURES, n_cases)
    cases = []
    for gesture in labels:
        steps, duration = rng.integers(100, 160), int(rng.integers(30, 60))
        case = rng.normal(0, 0.22, (6, steps)) + rng.normal(0, 0.03, (6, steps)).cumsum(axis=1)
        start, size = rng.integers(steps - duration), rng.uniform(0.6, 1.4)
        for channel, curve in _movement(gesture, duration).items():
            case[_CHANNELS.index(channel), start : start + duration] += size * curve
        cases.append(named(case, _CHANNELS))
    return Dataset(cases, labels, list(_CHANNELS), np.arange(n_cases))


def session(n_gestures: int, seed: int) -> Recording:
    """Drift and noise at 50 Hz, with a gesture every few seconds. Only those rows have labels."""
    rng = np.random.default_rng(seed)
    starts = np.cumsum(rng.integers(120, 400, n_gestures))
    n_rows = starts[-1] + 200
    swings = np.arange(n_rows) / rng.uniform(100, 400, (6, 1)) + rng.uniform(0, 6, (6, 1))
    X = rng.normal(0, 0.22, (6, n_rows)) + 0.15 * np.sin(swings)
    labels = np.full(n_rows, None)
    for start, gesture in zip(
        starts, rng.permutation(np.resize(_GESTURES, n_gestures)), strict=True
    ):
        duration, size = int(rng.integers(30, 60)), rng.uniform(0.8, 1.4)
        for channel, curve in _movement(gesture, duration).items():
            X[_CHANNELS.index(channel), start : start + duration] += size * curve
        labels[start : start + duration] = str(gesture)
    return Recording(X, labels, np.arange(n_rows) / 50, list(_CHANNELS), time_unit=1)
