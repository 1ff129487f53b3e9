"""What both presets start from: checked cases, and a sample of them that fits in memory."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from muse import _core
from muse._data.chunks import case_bytes
from muse._data.series import Series
from muse._data.source import Source
from muse._data.target import Target
from muse._learn.settings import Settings
from muse._model.blocks import NO_MIXES
from muse._model.ranges import MOST, Ranges, sizes
from muse._model.seen import case_fingerprints
from muse._run.job import SMALL, Job

_BLOCKS = 208, 512
_VALUES_PER_BLOCK = 400
#: Further channels mostly repeat the others or say nothing, so they earn no more blocks.
_COUNTED_CHANNELS = 8


@dataclass(frozen=True)
class Sample:
    """Cases held in memory as signals. Scaling and edges are learned from them."""

    cases: np.ndarray
    target: Target
    series: Series
    scaling: np.ndarray
    batch: _core.Batch
    #: The channels that can tell cases apart, or all of them if none can.
    live: np.ndarray


def survey(series: Series, run: _core.Run) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each case's length, its sizes and its fingerprint."""
    found = sizes(series, len(series.lengths), run)
    return series.lengths.max(axis=1), found[:3], case_fingerprints(found)


def _live_channels(series: Series, scaling: np.ndarray) -> np.ndarray:
    """Those that are neither one value throughout, nor missing throughout."""
    # The core gives differences the channel's own scale where it saw none.
    is_dead = scaling[:, 1] == scaling[:, 2]
    for c in np.flatnonzero(is_dead):
        present = series.lengths[:, c] > 0
        runs = (series.channel(i, c) for i in range(len(present)))
        is_dead[c] = present.all() == present.any() and all(
            (x == scaling[c, 0]).all() for x in runs
        )
    return np.flatnonzero(~is_dead | is_dead.all())


class Training:
    def __init__(self, source: Source, target: Target, settings: Settings, job: Job) -> None:
        self.source, self.target, self.settings, self.job = source, target, settings, job
        self.n_cases, self.n_channels = len(source), source.head.n_channels
        self.rng = np.random.default_rng(settings.seed)
        job.progress.stage("reading", self.n_cases)
        #: The cases that have any weight.
        self.cases = np.flatnonzero(target.counts)
        self._taken: tuple[np.ndarray, Series] | None = None
        self.lengths, self.ranges, self.fingerprints = self._read()
        own = self.lengths[self.cases]
        self.longest = int(own.max())
        if not self.longest:
            raise ValueError("every value of X is missing; expected some numbers")
        self.typical = int(np.median(own[own > 0]))
        if settings.window_lengths and settings.window_lengths[0] > self.longest:
            raise ValueError(
                f"window_lengths start at {settings.window_lengths[0]}, but the longest series "
                f"has {self.longest} steps; expected a window that fits"
            )

    def _read(self) -> tuple[np.ndarray, Ranges, np.ndarray]:
        """Every case's length, the ranges of a sample with every class, and the fingerprints."""
        # It has a generator of its own, so that the ranges play no part in the model.
        picks = self.target.take(self.cases).sample(MOST, np.random.default_rng(0))
        is_picked = np.zeros(self.n_cases, bool)
        is_picked[self.cases[picks]] = True
        lengths, kept, start = np.empty(self.n_cases, np.int64), [], 0
        fingerprints = np.empty(self.n_cases, np.uint64)
        for own, found, hashes in self.source.map(survey, self.job):
            chunk, start = slice(start, start + len(own)), start + len(own)
            lengths[chunk], fingerprints[chunk] = own, hashes
            kept.append(found[..., is_picked[chunk]])
        found = np.concatenate(kept, axis=2)
        ranges = Ranges.learn(found, found, self.target.classes[is_picked])
        return lengths, ranges, fingerprints[self.cases]

    @cached_property
    def n_blocks(self) -> int:
        """More data can judge more blocks: so many values earn one, as far as memory allows."""
        n_values = int(self.lengths[self.cases].sum()) * min(self.n_channels, _COUNTED_CHANNELS)
        most = min(n_values / _VALUES_PER_BLOCK, (self.job.given_limit or math.inf) / 1e6)
        return self.settings.n_blocks or int(np.clip(most, *_BLOCKS)) // 16 * 16

    def describe(self) -> str:
        return (
            f'preset="{self.settings.preset}" on {self.n_cases:,} cases of {self.n_channels:,} '
            f"channels and up to {self.longest:,} steps"
        )

    def choose(self, among: np.ndarray, size: int) -> np.ndarray:
        return among[self.target.take(among).sample(size, self.rng)]

    def fitting(self, cases: np.ndarray, n_channels: int, share: float = 1 / 2) -> np.ndarray:
        """The cases, or as many of them as fit in this share of the limit."""
        size = case_bytes(self.lengths[cases], n_channels).sum()
        while len(cases) > 1 and not self.job.fits(size, share):
            n_fitting = int(0.95 * len(cases) * self.job.limit * share / size)
            cases = self.choose(cases, max(n_fitting, 1))
            size = case_bytes(self.lengths[cases], n_channels).sum()
        return cases

    def take(self, cases: np.ndarray) -> Series:
        """Mixes and a second draw read the sample again, so a small one is kept."""
        if self._taken and np.array_equal(self._taken[0], cases):
            return self._taken[1]
        series = self.source.take(cases)
        is_small = series.values.nbytes <= self.job.room(1 / 16, SMALL)
        self._taken = (cases, series) if is_small else None
        return series

    def sample(self, cases: np.ndarray) -> Sample:
        cases = self.fitting(cases, self.n_channels)
        series = self.take(cases)
        scaling = _core.scaling(series)
        batch = _core.Batch(
            series, scaling, NO_MIXES, self.settings.preset == "paper", self.job.run
        )
        return Sample(
            cases, self.target.take(cases), series, scaling, batch, _live_channels(series, scaling)
        )
