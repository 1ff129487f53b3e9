"""Generated problems with a known answer. The benchmarks and the tests both use them."""

from __future__ import annotations

import numpy as np

_Labelled = tuple[np.ndarray, np.ndarray]
PATTERN_CHANNEL, DECOY_CHANNEL, PATTERN_STEPS = 2, 4, 20


def synchrony(n: int, seed: int, channels: int = 2) -> tuple[np.ndarray, np.ndarray]:
    """The first two channels each spike once: at the same moment in class 1, apart in class 0."""
    rng = np.random.default_rng(seed)
    X, y = rng.normal(0, 0.3, (n, channels, 100)), np.arange(n) % 2
    first = rng.integers(0, 90, n)
    second = np.where(y, first, (first + rng.integers(10, 81, n)) % 90)
    X[np.arange(n), 0, 5 + first] += 4
    X[np.arange(n), 1, 5 + second] += 4
    return X, y


def together(n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The same among 24 channels, of which the other 22 also spike once, at any moment."""
    X, y = synchrony(n, seed, 24)
    moments = np.random.default_rng([seed, 1]).integers(5, 95, (n, 22))
    X[np.arange(n)[:, None], np.arange(2, 24), moments] += 4
    return X, y


def planted(n: int, seed: int, channels: int = 6, steps: int = 200) -> tuple[np.ndarray, ...]:
    """Noise, a pattern in class 1, and a larger decoy in every case. Also where patterns start."""
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(n, channels, steps)), np.arange(n) % 2
    starts, decoys = rng.integers(0, steps - PATTERN_STEPS + 1, (2, n, 1))
    t, cases = np.arange(PATTERN_STEPS), np.arange(n)[:, None]
    X[cases, PATTERN_CHANNEL, starts + t] += 3 * np.sin(2 * np.pi * t / len(t)) * y[:, None]
    X[cases, DECOY_CHANNEL, decoys + t] += 6 * np.hanning(len(t))
    return X, y, starts[:, 0]


def finds_pattern(contributions: np.ndarray, start: int) -> bool:
    """Whether the largest contribution is in the right channel, within 10 steps of the pattern."""
    channel, step = np.unravel_index(contributions.argmax(), contributions.shape)
    return bool(channel == PATTERN_CHANNEL and start - 10 <= step < start + PATTERN_STEPS + 10)


def tones(n: int, seed: int, channels: int = 6, steps: int = 100) -> tuple[np.ndarray, np.ndarray]:
    """Four classes, each a faint tone of its own in the first channel. More cases help."""
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((n, channels, steps), np.float32), rng.integers(0, 4, n)
    phases = rng.uniform(0, 2 * np.pi, (n, 1))
    X[:, 0] += 0.6 * np.sin((0.2 + 0.15 * y[:, None]) * np.arange(steps) + phases)
    return X, y


def with_random_walks(X: np.ndarray, seed: int) -> np.ndarray:
    """Four useless channels for each real one."""
    walks = np.random.default_rng(seed).normal(size=(len(X), 4 * X.shape[1], X.shape[2]))
    return np.concatenate([X, walks.cumsum(axis=2)], axis=1)


TONE_CHANNEL, PITCHES = 1, (0.100, 0.106, 0.112, 0.118)


def tone(n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """One of 3 channels of 1,000 steps holds a faint sine, at one of four close pitches."""
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(n, 3, 1000)), np.arange(n) % len(PITCHES)
    cycles = np.array(PITCHES)[y, None] * np.arange(1000) + rng.random((n, 1))
    X[:, TONE_CHANNEL] += 0.35 * np.sin(2 * np.pi * cycles)
    return X, y


def _under_gains(n: int, seed: int, shapes: np.ndarray, steps: int, noise: float) -> _Labelled:
    """The first of 3 channels holds a class's shape. Each case and channel has its own gain and offset."""
    rng, (n_classes, width) = np.random.default_rng(seed), shapes.shape
    X, y = rng.normal(0, noise, (n, 3, steps)), np.arange(n) % n_classes
    places = rng.integers(0, steps - width + 1, (n, 1)) + np.arange(width)
    X[np.arange(n)[:, None], 0, places] += shapes[y]
    return X * np.exp(1.5 * rng.normal(size=(n, 3, 1))) + 10 * rng.normal(size=(n, 3, 1)), y


def gains(n: int, seed: int) -> _Labelled:
    """Half a sine, a whole one or two, over 40 steps."""
    turns = np.outer([1, 2, 4], np.linspace(0, np.pi, 40))
    return _under_gains(n, seed, 2 * np.sin(turns), 200, 1)


def harder_gains(n: int, seed: int) -> _Labelled:
    """Half a sine, or a triangle that peaks early or late, over 40 steps."""
    t = np.linspace(0, 1, 40)
    triangles = [np.interp(t, [0, peak, 1], [0, 1, 0]) for peak in (0.2, 0.8)]
    return _under_gains(n, seed, np.array([np.sin(np.pi * t), *triangles]), 128, 0.3)


def evoked(n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """In class 1, a faint bump at a fixed moment, on 12 channels that share four strong noises."""
    head = np.random.default_rng(0)  # The same for training and test cases.
    pattern, spread = head.normal(size=(12, 1)), head.normal(size=(12, 4))
    rng, y = np.random.default_rng(seed), np.arange(n) % 2
    sources = rng.normal(size=(n, 4, 150)).cumsum(axis=2)
    bump = 0.5 * np.exp(-0.5 * ((np.arange(150) - 70) / 6) ** 2)
    return spread @ sources + rng.normal(size=(n, 12, 150)) + y[:, None, None] * pattern * bump, y


def quirks(n_subjects: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A faint true sign, and for each subject and class a loud wave of its own. Also subjects."""
    rng = np.random.default_rng(seed)
    subjects, y = np.arange(n_subjects).repeat(12), np.arange(12 * n_subjects) % 2
    X, t = rng.normal(size=(len(y), 3, 80)), np.arange(80)
    X[:, 0] += 0.25 * y[:, None] * np.sin(t / 4)
    pitches, phases = rng.uniform(0.05, 1.5, (2, n_subjects, 2, 2, 1))[:, subjects, y]
    X[:, 1:] += 1.5 * np.sin(pitches * t + 4 * phases)
    return X, y, subjects
