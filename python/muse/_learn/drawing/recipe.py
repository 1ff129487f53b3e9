"""The default preset's random blocks. docs/how-it-works.md has the recipe on one page."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from muse import _core
from muse._learn.training import Sample, Training
from muse._model.blocks import IS_SPECTRUM, Blocks, Kind

_WORD_LENGTH = 3
_MAX_CHANNELS = 3
_LOW_VALUES = 5
_MIN_WINDOW, _MAX_WINDOW = 3, 1 << 15
#: The share of blocks that leave out the mean, and of symbols that read first differences.
_DROP_MEAN, _DIFFERENCED = 0.2, 0.35
#: The share of the blocks that have a letter for the window's place, in the order of `Kind`.
_PLACED = np.array([0, 1, 1 / 3, 1 / 2])
#: Windows skip steps, but keep this many runs each, and a typical case keeps this many windows.
#: A lone channel gets all the blocks, which then gain more from detail than from variety.
_FINE, _COARSE = (8, 64), (4, 48)
#: Each edge moves by up to this much of a bin, so that like blocks still cut in different places.
_EDGE_SHIFT = 0.4
_EDGE_SAMPLE = 64
_FRAMES = (16, 64, 256, 1024)


def word_length(training: Training) -> int:
    settings = training.settings
    fitting = max(
        n for n in (1, 2, _WORD_LENGTH) if settings.alphabet_size**n <= _core.MAX_TABLE_WORDS
    )
    return settings.word_length or fitting


def window_lengths(training: Training, places: np.ndarray) -> np.ndarray:
    """The window length at each place from 0 to 1 of the preset's range."""
    if training.settings.window_lengths:
        allowed = np.array([w for w in training.settings.window_lengths if w <= training.longest])
        return allowed[(places * len(allowed)).astype(int)]
    high = min(training.typical, _MAX_WINDOW)
    low = _MIN_WINDOW if high > 4 else 1
    return np.minimum(low * ((high + 1) / low) ** places, high).astype(int)


def frame_lengths(training: Training) -> list[int]:
    """The window lengths of spectra: even, and at most half a typical case."""
    settings = training.settings
    most = min(training.typical // 2, 2 * _core.MAX_TABLE_WORDS // settings.alphabet_size)
    given = settings.window_lengths or _FRAMES
    fitting = [w for w in given if _FRAMES[0] <= w <= min(most, _FRAMES[-1])]
    # Frames are a power of two apart that divides half a frame, and at most eight may overlap.
    fitting = [w for w in fitting if w <= 4 * (w & -w)]
    nearest = (min(fitting, key=lambda w: max(w / f, f / w)) for f in _FRAMES if fitting)
    return sorted(set(nearest))


def _spread(n: int, prime: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform numbers that cover 0 to 1 evenly over any run of blocks.

    Blocks go by window length, so every choice made this way is met at every scale.
    """
    turns = np.arange(n) * prime**0.5 + rng.random()
    return turns - np.floor(turns)


def _steps(training: Training, windows: np.ndarray, padded: np.ndarray, size: int) -> np.ndarray:
    """How many steps apart each block's windows are: a power of two."""
    n_windows = training.typical + 1 - windows * ~padded
    least_runs, least_windows = _FINE if training.n_channels == 1 else _COARSE
    most = np.minimum(windows // max(least_runs, size + 1), n_windows // least_windows)
    if training.settings.window_lengths:  # These must not be rounded to whole runs.
        most = np.minimum(most, windows & -windows)
    return 2 ** np.log2(np.maximum(most, 1)).astype(int)


def _pair(signals: np.ndarray, values: np.ndarray, used: np.ndarray, ends: np.ndarray) -> None:
    """Make the first channel's second symbol the other part of its first, which costs no sums.

    Each block has `used` channels, and Fourier values below its end.
    """
    lead = values[:, 0]
    partner = lead - 1 + 2 * (lead % 2)
    is_taken = ((values == partner[:, None]) & (signals == signals[:, :1])).any(axis=1)
    rows = np.flatnonzero((used < values.shape[1]) & (lead > 0) & (partner < ends) & ~is_taken)
    signals[rows, used[rows]], values[rows, used[rows]] = signals[rows, 0], partner[rows]


class Outlines(NamedTuple):
    """What each block looks at. Its symbols are shared out among its first `used` channels."""

    kinds: np.ndarray
    windows: np.ndarray
    channels: np.ndarray
    used: np.ndarray


def word_blocks(training: Training, outlines: Outlines, size: int) -> Blocks:
    """Drafts of `size` symbols."""
    kinds, windows, channels, used = outlines
    settings, rng, n = training.settings, training.rng, len(windows)
    pool, padded = max(_LOW_VALUES, size), _spread(n, 5, rng) < 0.5
    steps = _steps(training, windows, padded, size)
    runs = windows // steps
    drop_mean = (
        _spread(n, 3, rng) < _DROP_MEAN if settings.drop_mean is None else settings.drop_mean
    )
    first = (drop_mean & (runs > 1)).astype(int)
    available = np.minimum(runs - first, pool)[:, None]
    # A random order of the available Fourier values, for each channel of each block.
    draws = rng.random((n, channels.shape[1], pool)) + (np.arange(pool) >= available[..., None])
    turn, slot = np.divmod(np.arange(size), used[:, None])
    rows = np.arange(n)[:, None]
    values = first[:, None] + draws.argsort(axis=2)[rows, slot, turn % available]
    differenced = _DIFFERENCED * (settings.derivatives and training.longest > 1)
    signals = 2 * channels[rows, slot] + (rng.random((n, size)) < differenced)
    if size > 1:
        _pair(signals, values, used, first + available[:, 0])
        placed = _spread(n, 11, rng) < _PLACED[kinds]
        signals[placed, -1], values[placed, -1] = signals[placed, 0], _core.PLACE
    # In this order a real part meets its imaginary part, and the two share their sums.
    order = np.lexsort((values, signals, values == _core.PLACE))

    table = np.column_stack(
        [runs * steps, runs // 2 * steps * padded, np.full(n, size), np.arange(n)]
    )
    symbols = np.stack([signals[rows, order], values[rows, order]], axis=2).reshape(-1, 2)
    forms = np.column_stack([np.zeros(n), steps, kinds == Kind.SCALED])
    draft = Blocks.draft(training.n_channels, settings, table, symbols, forms=forms)
    shifts = rng.uniform(-_EDGE_SHIFT, _EDGE_SHIFT, draft.edges.shape) / settings.alphabet_size
    return replace(draft, edges=(draft.edges + shifts).astype(np.float32))


def spectra(
    training: Training, frames: np.ndarray, channels: np.ndarray, scaled: np.ndarray | bool
) -> Blocks:
    """Drafts with a symbol for each frequency. Frames are about half a frame apart."""
    sizes, n = frames // 2, len(frames)
    steps = np.minimum(sizes & -sizes, 2 ** np.log2(sizes).astype(int))
    frequencies = 1 + np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes).repeat(sizes)
    return Blocks.draft(
        training.n_channels,
        training.settings,
        np.column_stack([frames, np.zeros(n), sizes, np.arange(n)]),
        np.column_stack([2 * channels.repeat(sizes), frequencies]),
        forms=np.column_stack([np.ones(n), steps, np.full(n, scaled)]),
    )


def learn_edges(training: Training, batch: _core.Batch, draft: Blocks) -> Blocks:
    binning, is_spectrum = training.settings.binning, draft.forms[:, IS_SPECTRUM] > 0
    by_depth = is_spectrum | (_spread(len(draft.table), 7, training.rng) < 0.5)
    equi_depth = binning == "equi-depth" if binning else by_depth
    return draft.learn(batch, equi_depth, _EDGE_SAMPLE, training.job.run)


def draw_outlines(
    training: Training, counts: dict[Kind, int], among: np.ndarray, odds: np.ndarray
) -> Outlines:
    """So many blocks of each kind, on channels drawn from `among` by their odds."""
    rng, n = training.rng, sum(counts.values())
    kinds = np.repeat(list(counts), list(counts.values()))
    places = np.concatenate([(np.arange(m) + rng.random(m)) / max(m, 1) for m in counts.values()])
    most = min(_MAX_CHANNELS, len(odds), word_length(training))
    # The earliest of exponential clocks are a weighted draw without replacement.
    clocks = (rng.exponential(size=(min(256, n - i), len(odds))) / odds for i in range(0, n, 256))
    channels = np.concatenate([np.argpartition(c, range(most), axis=1)[:, :most] for c in clocks])
    used = 1 + (_spread(n, 2, rng) * most).astype(int)
    return Outlines(kinds, window_lengths(training, places), among[channels], used)


def spectrum_channels(training: Training) -> int:
    """On how many channels the budget covers two spectra of every frame length."""
    frames, n_blocks = frame_lengths(training), training.n_blocks
    if not frames:
        return 0
    by_blocks, by_words = -(-n_blocks // (16 * len(frames))), 16 * n_blocks // sum(frames)
    return max(min(by_blocks, by_words), 1) if n_blocks >= 8 else 0


def draw_spectra(training: Training, sample: Sample, odds: np.ndarray) -> list[Blocks]:
    frames, size = frame_lengths(training), spectrum_channels(training)
    scales = [True] if training.settings.normalize_windows else [True, False]
    order = np.argsort(training.rng.exponential(size=len(odds)) / odds)
    channels = np.sort(sample.live[order[:size]])
    drawn = np.array(list(product(scales, frames, channels)))
    return [spectra(training, drawn[:, 1], drawn[:, 2], drawn[:, 0])] if size else []


def most_words(training: Training) -> int:
    """An upper bound on the words of all the blocks that a fit may draw."""
    settings = training.settings
    frames, alphabet = frame_lengths(training), settings.alphabet_size
    of_spectra = min(training.n_channels, spectrum_channels(training)) * sum(frames)
    mixed = training.n_blocks // 2 if training.n_channels > 1 else 0
    return (training.n_blocks + mixed) * alphabet ** word_length(training) + of_spectra * alphabet
