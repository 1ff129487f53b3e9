"""Sampling the default preset's random blocks. docs/how-it-works.md has the recipe on one page."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from muse import _core
from muse._data.target import Target
from muse._fit.training import Sample, Training
from muse._fitted.encoder import BANDS, INTERVALS, SPECTRUM, BlockKind, Blocks, positions_in_runs

#: A block reads up to so many channels, and draws among so many of the lowest Fourier values.
_MAX_CHANNELS, _LOW_VALUES = 3, 5
_MIN_WINDOW, _MAX_WINDOW = 3, 32_768
#: The share of blocks that leave out the mean, and of symbols that read first differences.
_DROP_MEAN, _DIFFERENCED = 0.2, 0.35
#: The share of the blocks that have a letter for the window's place, in the order of `BlockKind`.
_PLACED = np.array([0, 1, 1 / 3, 0.5])
#: Windows skip steps, but keep this many runs each, and a typical case keeps this many windows.
#: A lone channel gets all the blocks, which then gain more from detail than from variety. A
#: regressor has its detail from the summaries.
_FINE, _COARSE = (8, 64), (4, 48)
#: Each edge moves by up to this much of a bin, so that like blocks still cut in different places.
_EDGE_SHIFT = 0.4
#: A block's edges are learned from about so many windows.
_EDGE_SAMPLE = 64
_FRAMES = (16, 64, 256, 1024)
#: A regressor has summaries of a channel for every so many blocks. Bands need this long a frame.
_BLOCKS_PER_SUMMARY, _LEAST_BAND_FRAME = 2, 8
#: In a resampling, one outline in so many stays, whatever it carried.
_STAYING = 4

#: With this few channels, a quarter of the blocks read any one of them, so none is probed.
_FEW_CHANNELS = 8
#: A channel is probed by so many blocks of so many letters, and by a frame of at most this length.
_PROBES, _PROBE_SIZE, _LONGEST_PROBE_FRAME = 4, 2, 256
#: The share of the draws that all channels get evenly, whatever the probes say.
_EVEN_SHARE = 0.1


class Outlines(NamedTuple):
    """What each block looks at. Its symbols are shared out among its first `used` channels."""

    kinds: np.ndarray
    windows: np.ndarray
    channels: np.ndarray
    used: np.ndarray


def _evenly_random(n: int, prime: int, rng: np.random.Generator) -> np.ndarray:
    """Return `n` uniform numbers that cover 0 to 1 evenly over any run of blocks.

    Blocks go by window length, so every choice made this way is met at every scale.
    """
    return (np.arange(n) * prime**0.5 + rng.random()) % 1


class BlockSampler:
    """Draws blocks that suit the training data. Their edges are left for `learn_edges`."""

    def __init__(self, training: Training) -> None:
        self._training, self._rng = training, training.rng
        settings, n_blocks = training.settings, training.n_blocks
        most_letters = _core.MAX_TABLE_WORDS
        self._settings, self._alphabet = settings, settings.alphabet_size
        self._word_length = settings.word_length or (3 if self._alphabet**3 <= most_letters else 2)

        # Frames are a power of two apart that divides half a frame, and at most eight may overlap.
        longest = min(training.typical // 2, 2 * most_letters // self._alphabet, _FRAMES[-1])
        windows = training.window_lengths or _FRAMES
        fitting = [w for w in windows if _FRAMES[0] <= w <= min(longest, 4 * (w & -w))]
        nearest = (min(fitting, key=lambda w: max(w / f, f / w)) for f in _FRAMES if fitting)
        #: The window lengths of spectra.
        self._frames = frames = sorted(set(nearest))
        #: On how many channels the budget covers two spectra of every frame length.
        self._n_spectra = 0
        if frames and n_blocks >= 8:
            by_blocks, by_words = -(-n_blocks // (16 * len(frames))), 16 * n_blocks // sum(frames)
            self._n_spectra = max(min(by_blocks, by_words), 1)

    def _n_summarised(self) -> int:
        """Return how many channels may have summaries."""
        training = self._training
        most = -(-training.n_blocks // _BLOCKS_PER_SUMMARY)
        return min(training.n_channels, most) if training.target.is_numeric else 0

    def most_words(self) -> int:
        """Return an upper bound on the words of all the blocks that a fit may draw."""
        n_blocks, n_channels = self._training.n_blocks, self._training.n_channels
        n_blocks += n_blocks // 2 if n_channels > 1 else 0  # Each fold has blocks on its mixes.
        n_frequencies = min(n_channels, self._n_spectra) * sum(self._frames)
        of_letters = n_blocks * self._alphabet**self._word_length + n_frequencies * self._alphabet
        return int(of_letters + 3 * _core.INTERVAL_STATISTICS * self._n_summarised())

    def _window_lengths(self, places: np.ndarray) -> np.ndarray:
        """Return the window length at each place from 0 to 1 of the preset's range."""
        if allowed := self._training.window_lengths:
            return np.take(allowed, (places * len(allowed)).astype(int))
        high = min(self._training.typical, _MAX_WINDOW)
        low = _MIN_WINDOW if high > 4 else 1
        return np.minimum(low * ((high + 1) / low) ** places, high).astype(int)

    def outlines(
        self, counts: dict[BlockKind, int], among: np.ndarray, odds: np.ndarray
    ) -> Outlines:
        """Draw so many outlines of each kind, on the channels `among`, by their odds."""
        rng, sizes = self._rng, list(counts.values())
        places = np.concatenate([(np.arange(m) + rng.random(m)) / max(m, 1) for m in sizes])
        n, most = len(places), min(_MAX_CHANNELS, len(odds), self._word_length)
        # The earliest of exponential clocks are a weighted draw without replacement.
        clocks = rng.exponential(size=(n, len(odds))) / odds
        channels = among[clocks.argpartition(range(most))[:, :most]]
        used = 1 + (_evenly_random(n, 2, rng) * most).astype(int)
        return Outlines(
            np.repeat(list(counts), sizes), self._window_lengths(places), channels, used
        )

    def resample(self, first: Outlines, carried: np.ndarray) -> Outlines:
        """Draw outlines like those that `carried` most variance.

        They are within an octave of those, and on all their channels or the first few. Letters and
        edges are drawn afresh, so little of a block's luck on held-out cases is passed on.
        """
        rng, n, odds = self._rng, len(carried), carried**2
        parents = rng.choice(n, n, p=odds / odds.sum())
        kinds, windows, channels, used = (column[parents] for column in first)
        if not self._settings.window_lengths:
            windows = np.rint(windows * 2 ** rng.uniform(-1, 1, n)).astype(int)
            windows = windows.clip(first.windows.min(), first.windows.max())
        second = kinds, windows, channels, rng.integers(1, used + 1)
        for new, old in zip(second, first, strict=True):
            new[::_STAYING] = old[::_STAYING]
        order = np.lexsort((windows, kinds))
        return Outlines(*(column[order] for column in second))

    def words(self, outlines: Outlines, size: int | None = None) -> Blocks:
        """Draw a block of `size` symbols for each outline. By default that is the word length."""
        training, settings, rng = self._training, self._settings, self._rng
        kinds, windows, channels, used = outlines
        n, size = len(windows), size or self._word_length
        is_padded = _evenly_random(n, 5, rng) < 0.5

        # Windows are a power of two apart, and are read as the means of runs of that length.
        least_runs, least_windows = (
            _FINE if training.n_channels == 1 and not training.scale else _COARSE
        )
        n_windows = training.typical + 1 - windows * ~is_padded
        most = np.minimum(windows // max(least_runs, size + 1), n_windows // least_windows)
        if settings.window_lengths:  # These must not be rounded to whole runs.
            most = np.minimum(most, windows & -windows)
        steps = 2 ** np.log2(most.clip(1)).astype(int)
        runs = windows // steps

        # Each channel of each block takes the available Fourier values in a random order.
        drop_mean = settings.drop_mean
        drops = _evenly_random(n, 3, rng) < _DROP_MEAN if drop_mean is None else drop_mean
        first, pool, rows = drops & (runs > 1), max(_LOW_VALUES, size), np.arange(n)[:, None]
        available = np.minimum(runs - first, pool)
        draws = rng.random((*channels.shape, pool)) + (np.arange(pool) >= available[:, None, None])
        turn, slot = np.divmod(np.arange(size), used[:, None])
        values = first[:, None] + draws.argsort()[rows, slot, turn % available[:, None]]
        differenced = _DIFFERENCED if settings.derivatives and training.longest > 1 else 0
        signals = 2 * channels[rows, slot] + (rng.random((n, size)) < differenced)
        if size > 1:
            _pair_parts(signals, values, used, first + available)
            is_placed = _evenly_random(n, 11, rng) < _PLACED[kinds]
            signals[is_placed, -1], values[is_placed, -1] = signals[is_placed, 0], _core.PLACE

        # In this order a real part meets its imaginary part, and the two share their sums.
        order = rows, np.lexsort((values, signals, values == _core.PLACE))
        draft = training.draft_blocks(
            runs * steps,
            size,
            signals[order].ravel(),
            values[order].ravel(),
            paddings=runs // 2 * steps * is_padded,
            forms=(False, steps, kinds == BlockKind.SCALED),
        )
        draft.edges[:] += rng.uniform(-_EDGE_SHIFT, _EDGE_SHIFT, draft.edges.shape) / self._alphabet
        return draft

    def _spectra(self, scales: list[bool], frames: list[int], channels: np.ndarray) -> Blocks:
        """Return a spectrum for each combination, with frames about half a frame apart."""
        is_scaled, windows, channels = np.transpose(list(product(scales, frames, channels)))
        sizes = windows // 2
        signals, frequencies = 2 * channels.repeat(sizes), 1 + positions_in_runs(sizes)
        forms = SPECTRUM, sizes & -sizes, is_scaled
        return self._training.draft_blocks(windows, sizes, signals, frequencies, forms=forms)

    def spectra(self, sample: Sample, channels: np.ndarray) -> list[Blocks]:
        """Draw the spectra, on as many of the channels as the budget covers. There may be none."""
        frames, odds = self._frames, np.ones(len(channels))
        if 0 < self._n_spectra < len(channels):
            frame = max((w for w in frames if w <= _LONGEST_PROBE_FRAME), default=frames[0])
            n_words = frame // 2 * self._alphabet
            odds = self._odds(
                sample, channels, lambda c: self._spectra([True], [frame], c), n_words
            )
        order = np.argsort(self._rng.exponential(size=len(odds)) / odds)
        drawn = np.sort(channels[order[: self._n_spectra]])
        scales = [True] if self._settings.normalize_windows else [True, False]
        return [self._spectra(scales, frames, drawn)] if self._n_spectra else []

    def summaries(self, channels: np.ndarray) -> list[Blocks]:
        """Return a regressor's summaries, on as many of the first channels as the budget covers."""
        signals = (2 * np.sort(channels[: self._n_summarised()])).tolist()
        frame = int(
            np.clip(1 << (self._training.typical - 1).bit_length(), _LEAST_BAND_FRAME, _FRAMES[-1])
        )
        of_intervals = signals + [signal + 1 for signal in signals if self._settings.derivatives]
        rows = [(INTERVALS, 1, _core.INTERVAL_STATISTICS, signal) for signal in of_intervals]
        rows += [(BANDS, frame, 3 * (frame.bit_length() - 2), signal) for signal in signals]
        if not rows:
            return []
        families, windows, sizes, read = np.transpose(rows)
        symbols = read.repeat(sizes), 1 + positions_in_runs(sizes)
        return [self._training.draft_blocks(windows, sizes, *symbols, forms=(families, 1, 0))]

    def learn_edges(self, batch: _core.Batch, draft: Blocks) -> Blocks:
        """Learn a draft's edges. By default spectra and half of the others are equi-depth."""
        binning = self._settings.binning
        by_depth = draft.is_spectrum | (_evenly_random(len(draft.table), 7, self._rng) < 0.5)
        equi_depth = binning == "equi-depth" if binning else by_depth
        return self._training.learn_edges(batch, draft, equi_depth, _EDGE_SAMPLE)

    def word_odds(self, sample: Sample, channels: np.ndarray) -> np.ndarray:
        """Return how often to draw each of the channels for ordinary words."""

        def probes(probed: np.ndarray) -> Blocks:
            """Return a few short blocks on each of these channels alone."""
            windows = self._window_lengths((np.arange(_PROBES) + 0.5) / _PROBES).repeat(len(probed))
            kinds, used = np.full_like(windows, BlockKind.PLAIN), np.ones_like(windows)
            outlines = Outlines(kinds, windows, np.tile(probed, _PROBES)[:, None], used)
            return self.words(outlines, _PROBE_SIZE)

        return self._odds(sample, channels, probes, _PROBES * self._alphabet**_PROBE_SIZE)

    def _odds(
        self, sample: Sample, channels: np.ndarray, probes: Callable[..., Blocks], n_words: int
    ) -> np.ndarray:
        """Return odds that are even among the channels whose probes tell classes apart.

        `probes` makes small blocks on some of the channels, with `n_words` for each channel.
        """
        job, classes, n = self._training.job, sample.target.classes, len(channels)
        if n <= _FEW_CHANNELS:
            return np.ones(n)
        job.progress.stage("probing channels", n)
        step = max(int(job.room(0.25, 16e6) // (4 * len(classes) * n_words)), 1)
        parts = []
        for probed in np.split(channels, range(step, n, step)):
            blocks = self.learn_edges(sample.batch, probes(probed))
            features = sample.batch.dense_features(blocks.native(), job.run)
            # Two shuffles of the labels show how relevant a block looks by luck.
            labellings = classes, self._rng.permutation(classes), self._rng.permutation(classes)
            of_blocks = [
                _relevance(blocks, features, replace(sample.target, classes=labels), job.run)
                for labels in labellings
            ]
            parts.append(np.reshape(of_blocks, (3, -1, len(probed))).mean(axis=1))
            job.progress.advance(step)
        relevance = np.hstack(parts)
        noise = np.sqrt(np.mean(relevance[1:] ** 2)) + 1e-9
        # The best of this many useless channels stands about this far above chance.
        luck = np.sqrt(2 * np.log(n))
        useful = np.clip((relevance[0] / noise - luck) / 3, 0, 1)
        # Channels that only matter together show nothing alone, so the rest keep a share.
        return useful + _EVEN_SHARE * max(useful.sum(), 1) / n


def _relevance(
    blocks: Blocks, features: _core._Dense, target: Target, run: _core.Run
) -> np.ndarray:
    """Return each block's between-class share of variance, less the share due to chance."""
    no_folds, counts = (np.full_like(target.classes, -1), 0), target.counts.astype(np.float32)
    statistics = _core.word_statistics(features, target.classes, no_folds, counts, False, run)
    _, total, between, _ = np.add.reduceat(statistics, blocks.word_bounds[:-1], axis=1)
    return np.where(total > 0, between / total.clip(1e-30) - target.chance, 0)


def _pair_parts(
    signals: np.ndarray, values: np.ndarray, used: np.ndarray, ends: np.ndarray
) -> None:
    """Make the first channel's second symbol the other part of its first, which costs no sums.

    Each block has `used` channels, and Fourier values below its end. The arrays change in place.
    """
    lead = values[:, 0]
    partner = lead - 1 + 2 * (lead % 2)
    is_taken = ((values == partner[:, None]) & (signals == signals[:, :1])).any(axis=1)
    rows = (used < values.shape[1]) & (lead > 0) & (partner < ends) & ~is_taken
    signals[rows, used[rows]], values[rows, used[rows]] = signals[rows, 0], partner[rows]
