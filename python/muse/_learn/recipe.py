"""The default preset's random blocks, and which channels they are drawn from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from muse import _core
from muse._data.sums import Sums
from muse._learn.training import Sample, Training
from muse._model.blocks import Blocks

_WORD_LENGTH = 3
_MAX_CHANNELS = 3
_LOW_VALUES = 5
_MIN_WINDOW, _MAX_WINDOW = 3, 1 << 15
#: The share of blocks that leave out the mean, and of symbols that read first differences.
_DROP_MEAN, _DIFFERENCED = 0.2, 0.35
#: Each edge moves by up to this much of a bin, so that like blocks still cut in different places.
_EDGE_SHIFT = 0.4
_EDGE_SAMPLE = 256

#: With this few channels, a quarter of the blocks read any one of them, so none is probed.
_FEW_CHANNELS = 8
_PROBES = 4
_PROBE_SIZE = 2
_SHUFFLES = 3
#: The share of the draws that all channels get evenly, whatever the probes say.
_EVEN_SHARE = 0.1


def word_length(training: Training) -> int:
    settings = training.settings
    fitting = max(
        n for n in (1, 2, _WORD_LENGTH) if settings.alphabet_size**n <= _core.MAX_TABLE_WORDS
    )
    return settings.word_length or fitting


def _window_lengths(training: Training, places: np.ndarray) -> np.ndarray:
    """The window length at each place from 0 to 1 of the preset's range."""
    if training.settings.window_lengths:
        allowed = np.array([w for w in training.settings.window_lengths if w <= training.longest])
        return allowed[(places * len(allowed)).astype(int)]
    high = min(int(np.median(training.lengths[training.lengths > 0])), _MAX_WINDOW)
    low = _MIN_WINDOW if high > 4 else 1
    return np.minimum(low * ((high + 1) / low) ** places, high).astype(int)


def _spread(n: int, prime: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform numbers that cover 0 to 1 evenly over any run of blocks.

    Blocks go by window length, so every choice made this way is met at every scale.
    """
    return (np.arange(n) * np.sqrt(prime) + rng.random()) % 1


def _learn(
    training: Training,
    sample: Sample,
    windows: np.ndarray,
    channels: np.ndarray,
    used: np.ndarray,
    size: int,
) -> Blocks:
    """Blocks whose `size` symbols are shared out among the first `used` of their `channels`."""
    settings, rng, n = training.settings, training.rng, len(windows)
    drop_mean = (
        _spread(n, 3, rng) < _DROP_MEAN if settings.drop_mean is None else settings.drop_mean
    )
    first = (drop_mean & (windows > 1)).astype(int)
    pool = max(_LOW_VALUES, size)
    available = np.minimum(windows - first, pool)[:, None]
    # A random order of the available Fourier values, for each channel of each block.
    draws = rng.random((n, channels.shape[1], pool)) + (np.arange(pool) >= available[..., None])
    turn, slot = np.divmod(np.arange(size), used[:, None])
    rows = np.arange(n)[:, None]
    values = first[:, None] + draws.argsort(axis=2)[rows, slot, turn % available]
    differenced = _DIFFERENCED * (settings.derivatives and training.longest > 1)
    signals = 2 * channels[rows, slot] + (rng.random((n, size)) < differenced)
    padding = windows // 2 * (_spread(n, 5, rng) < 0.5)

    table = np.column_stack([windows, padding, np.full(n, size), np.arange(n)])
    symbols = np.column_stack([signals.ravel(), values.ravel()])
    draft = Blocks.draft(training.n_channels, settings, table, symbols)
    shifts = rng.uniform(-_EDGE_SHIFT, _EDGE_SHIFT, draft.edges.shape) / settings.alphabet_size
    draft = replace(draft, edges=(draft.edges + shifts).astype(np.float32))
    equi_depth = settings.binning == "equi-depth" if settings.binning else _spread(n, 7, rng) < 0.5
    return draft.learn(sample.batch, equi_depth, _EDGE_SAMPLE, training.job.run)


def _probe(training: Training, sample: Sample, channels: np.ndarray) -> np.ndarray:
    """`(1 + shuffles, channels)`: the mean relevance of a few small blocks on each channel.

    The first row is for the true labels, and the others for shuffled ones.
    """
    n, run, target, rng = len(channels) * _PROBES, training.job.run, sample.target, training.rng
    windows = _window_lengths(training, (np.arange(_PROBES) + 0.5) / _PROBES).repeat(len(channels))
    own = np.tile(channels, _PROBES)[:, None]
    blocks = _learn(training, sample, windows, own, np.ones(n, int), _PROBE_SIZE)
    features = sample.batch.dense_features(blocks, run)
    labellings = [target.classes, *(rng.permutation(target.classes) for _ in range(_SHUFFLES))]
    sums = (
        Sums(target.sizes, *_core.dense_sums(features, y, target.n_classes, run))
        for y in labellings
    )
    return np.reshape([s.relevance(n) for s in sums], (-1, _PROBES, len(channels))).mean(axis=1)


def channel_odds(training: Training, sample: Sample) -> np.ndarray:
    """How often to draw each live channel: evenly among those that tell classes apart."""
    n_channels = len(sample.live)
    if n_channels <= _FEW_CHANNELS:
        return np.ones(n_channels)
    training.job.progress.stage("probing channels", n_channels)
    n_words = training.settings.alphabet_size**_PROBE_SIZE
    step = max(
        int(training.job.room(1 / 4, 16e6) // (4 * len(sample.cases) * _PROBES * n_words)), 1
    )
    parts = []
    for start in range(0, n_channels, step):
        parts.append(_probe(training, sample, sample.live[start : start + step]))
        training.job.progress.advance(step)
    relevance = np.concatenate(parts, axis=1)
    noise = np.sqrt(np.mean(relevance[1:] ** 2)) + 1e-9
    # The best of this many useless channels stands about this far above chance.
    luck = np.sqrt(2 * np.log(n_channels))
    useful = np.clip((relevance[0] / noise - luck) / 3, 0, 1)
    # Channels that only matter together show nothing alone, so the rest keep a share.
    return useful + _EVEN_SHARE * max(useful.sum(), 1) / n_channels


def draw_blocks(training: Training, sample: Sample) -> Blocks:
    odds = channel_odds(training, sample)
    rng, n = training.rng, training.settings.n_blocks
    windows = _window_lengths(training, (np.arange(n) + rng.random(n)) / n)
    most = min(_MAX_CHANNELS, len(odds), word_length(training))
    # The earliest of exponential clocks are a weighted draw without replacement.
    clocks = (rng.exponential(size=(min(256, n - i), len(odds))) / odds for i in range(0, n, 256))
    channels = np.concatenate([np.argpartition(c, range(most), axis=1)[:, :most] for c in clocks])
    used = 1 + (_spread(n, 2, rng) * most).astype(int)
    return _learn(training, sample, windows, sample.live[channels], used, word_length(training))
