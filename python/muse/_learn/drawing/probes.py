"""Which of many channels are worth drawing, by a few small blocks on each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from muse._data.features.dense import Dense
from muse._data.features.sums import Statistics
from muse._learn.drawing import recipe
from muse._learn.training import Sample, Training
from muse._model.blocks import Blocks, Kind

#: With this few channels, a quarter of the blocks read any one of them, so none is probed.
_FEW_CHANNELS = 8
_PROBES = 4
_PROBE_SIZE = 2
_LONGEST_FRAME = 256
_SHUFFLES = 2
#: The share of the draws that all channels get evenly, whatever the probes say.
_EVEN_SHARE = 0.1


def _word_probes(training: Training, channels: np.ndarray) -> Blocks:
    n = len(channels) * _PROBES
    windows = recipe.window_lengths(training, (np.arange(_PROBES) + 0.5) / _PROBES)
    kinds, own = np.full(n, Kind.PLAIN), np.tile(channels, _PROBES)[:, None]
    outlines = recipe.Outlines(kinds, windows.repeat(len(channels)), own, np.ones(n, int))
    return recipe.word_blocks(training, outlines, _PROBE_SIZE)


def _pitch_probes(training: Training, frame: int, channels: np.ndarray) -> Blocks:
    return recipe.spectra(training, np.full(len(channels), frame), channels, scaled=True)


def _relevance(training: Training, sample: Sample, draft: Blocks) -> np.ndarray:
    """`(1 + shuffles, blocks)`: for the true labels, and then for shuffled ones."""
    run, target = training.job.run, sample.target
    blocks = recipe.learn_edges(training, sample.batch, draft)
    features = Dense(*sample.batch.dense_features(blocks, run))
    shuffled = (training.rng.permutation(target.classes) for _ in range(_SHUFFLES))
    targets = [target, *(replace(target, classes=classes) for classes in shuffled)]
    return np.array(
        [Statistics.of(features, t, run)[-1].relevance(blocks.word_bounds) for t in targets]
    )


def _odds(
    training: Training, sample: Sample, probes: Callable[[np.ndarray], Blocks], n_words: int
) -> np.ndarray:
    """Even among the channels that tell classes apart. Each channel's probes have `n_words`."""
    job, n_channels = training.job, len(sample.live)
    if n_channels <= _FEW_CHANNELS:
        return np.ones(n_channels)
    job.progress.stage("probing channels", n_channels)
    step = max(int(job.room(1 / 4, 16e6) // (4 * len(sample.cases) * n_words)), 1)
    parts = []
    for channels in np.split(sample.live, range(step, n_channels, step)):
        own = _relevance(training, sample, probes(channels))
        parts.append(own.reshape(len(own), -1, len(channels)).mean(axis=1))
        job.progress.advance(step)
    relevance = np.concatenate(parts, axis=1)
    noise = np.sqrt(np.mean(relevance[1:] ** 2)) + 1e-9
    # The best of this many useless channels stands about this far above chance.
    luck = np.sqrt(2 * np.log(n_channels))
    useful = np.clip((relevance[0] / noise - luck) / 3, 0, 1)
    # Channels that only matter together show nothing alone, so the rest keep a share.
    return useful + _EVEN_SHARE * max(useful.sum(), 1) / n_channels


def word_odds(training: Training, sample: Sample) -> np.ndarray:
    """How often to draw each live channel for ordinary words."""
    n_words = _PROBES * training.settings.alphabet_size**_PROBE_SIZE
    return _odds(training, sample, partial(_word_probes, training), n_words)


def pitch_odds(training: Training, sample: Sample) -> np.ndarray:
    """The same for spectra, where the budget does not cover every channel."""
    frames = recipe.frame_lengths(training)
    if not 0 < recipe.spectrum_channels(training) < len(sample.live):
        return np.ones(len(sample.live))
    frame = max((w for w in frames if w <= _LONGEST_FRAME), default=frames[0])
    n_words = frame // 2 * training.settings.alphabet_size
    return _odds(training, sample, partial(_pitch_probes, training, frame), n_words)
