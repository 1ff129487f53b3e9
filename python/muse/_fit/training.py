"""What both presets start from: checked settings, the cases, and a sample that fits in memory."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from muse import _core
from muse._data.cases import RaggedSeries
from muse._data.target import Target
from muse._data.values import TargetScale
from muse._fitted.drift import TrainingRanges, case_sizes
from muse._fitted.encoder import WORDS, Blocks, Encoder
from muse._parallel.source import CaseSource, case_bytes, chunks
from muse._utils.checks import (
    check_bytes,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    is_integer,
    refuse,
)
from muse._utils.job import SMALL, Job

BINNINGS = ("equi-depth", "equi-width")
#: So many cases can be solved through their Gram matrix.
MAX_CASES = 1500
_MAX_WINDOW_LENGTHS = 1 << 20
#: By default so many values earn a block, within these bounds on the number of blocks.
_VALUES_PER_BLOCK, _MIN_BLOCKS, _MAX_BLOCKS = 400, 208, 512
#: Further channels mostly repeat the others or say nothing, so they earn no more blocks.
_COUNTED_CHANNELS = 8
_CHUNK_CASES = 128
NO_MIXES = np.zeros((0, 0), np.float32)


@dataclass(frozen=True)
class FitSettings:
    """The estimators' parameters, checked. None is left to the preset."""

    preset: str
    #: Ascending, and empty if they are left to the preset.
    window_lengths: list[int]
    word_length: int | None
    alphabet_size: int
    binning: str | None
    drop_mean: bool | None
    normalize_windows: bool
    derivatives: bool
    bigrams: bool | None
    channel_ids: bool
    chi2_threshold: float
    C: float | None
    n_blocks: int | None
    size_limit: int | None
    seed: int


def _check_window_lengths(name: str, value: Any) -> list[int]:
    lengths = list(islice(value, _MAX_WINDOW_LENGTHS)) if np.iterable(value) else []
    longest = _core.MAX_WINDOW_LENGTH
    is_valid = all(is_integer(length) and 2 <= length <= longest for length in lengths)
    if not (is_valid and 0 < len(lengths) < _MAX_WINDOW_LENGTHS):
        refuse(name, f"a non-empty list of integers from 2 to {longest}", value)
    return sorted(set(map(int, lengths)))


def _seed(random_state: Any) -> int:
    """Return the seed that scikit-learn's `random_state` stands for."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if isinstance(random_state, np.random.Generator | None):
        return int(np.random.default_rng(random_state).integers(2**31))
    return check_integer("random_state", random_state, 0)


def check_settings(params: Mapping[str, Any]) -> FitSettings:
    """Check an estimator's parameters, alone and against its preset."""

    def optional(name: str, check: Any, *rule: Any, default: Any = None) -> Any:
        return default if params[name] is None else check(name, params[name], *rule)

    preset = check_choice("preset", params["preset"], ("auto", "paper"))
    is_paper = preset == "paper"
    settings = FitSettings(
        preset=preset,
        window_lengths=optional("window_lengths", _check_window_lengths, default=[]),
        word_length=optional("word_length", check_integer, 1, 20),
        alphabet_size=optional("alphabet_size", check_integer, 2, 26, default=4),
        binning=optional("binning", check_choice, BINNINGS),
        drop_mean=optional("drop_mean", check_flag),
        normalize_windows=optional("normalize_windows", check_flag, default=False),
        derivatives=optional("derivatives", check_flag, default=True),
        bigrams=optional("bigrams", check_flag),
        channel_ids=optional("channel_ids", check_flag, default=True),
        chi2_threshold=optional(
            "chi2_threshold", check_number, 0, 1e300, default=2.0 if is_paper else 0.0
        ),
        C=optional("C", check_number, 1e-12, 1e12),
        n_blocks=optional("n_blocks", check_integer, 1, 100_000),
        size_limit=optional("size_limit", check_bytes, "32kB"),
        seed=_seed(params["random_state"]),
    )
    if is_paper and settings.n_blocks:
        raise ValueError(
            f'n_blocks={settings.n_blocks} makes no sense for preset="paper", which has a block '
            'for every channel and window length; set window_lengths, or use preset="auto"'
        )
    if is_paper and settings.size_limit:
        raise ValueError(
            'size_limit makes no sense for preset="paper", which cannot be exported; use '
            'preset="auto"'
        )
    if not is_paper and (settings.bigrams or not settings.channel_ids):
        option = "bigrams=True" if settings.bigrams else "channel_ids=False"
        raise ValueError(
            f'{option} makes no sense for preset="auto", whose blocks each count their own '
            'unigrams; use preset="paper"'
        )
    most = _core.MAX_WORDS if is_paper else _core.MAX_TABLE_WORDS
    if settings.word_length and settings.alphabet_size**settings.word_length > most:
        raise ValueError(
            f'alphabet_size ** word_length must be at most {most} for preset="{preset}", got '
            f"{settings.alphabet_size} ** {settings.word_length}"
        )
    return settings


@dataclass(frozen=True)
class Sample:
    """Cases held in memory as signals. Scaling and edges are learned from them."""

    cases: np.ndarray
    target: Target
    series: RaggedSeries
    scaling: np.ndarray
    batch: _core.Batch


def survey(series: RaggedSeries, run: _core.Run) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each case's length, its level, swing and motion, and its fingerprint."""
    sizes = case_sizes(series, run)
    return series.lengths.max(axis=1), sizes[:3], _core.case_fingerprints(sizes)


class Training:
    """The cases, settings and resources of one fit. Making it reads every case once."""

    def __init__(
        self,
        source: CaseSource,
        target: Target,
        settings: FitSettings,
        job: Job,
        scale: TargetScale | None = None,
    ) -> None:
        """A regressor's target has a `scale`."""
        self.scale = scale
        self.source, self.target, self.settings, self.job = source, target, settings, job
        self.n_channels, self.rng = source.head.n_channels, np.random.default_rng(settings.seed)
        self._kept: dict[bytes, RaggedSeries] = {}
        #: The cases that have any weight.
        self.cases = cases = np.flatnonzero(target.counts)

        # The ranges' sample has a generator of its own, so that they play no part in the model.
        picked = cases[target.take(cases).sample(_core.MAX_CHECKED, seed=0)]
        is_picked = np.bincount(picked, minlength=len(source)) > 0
        job.progress.stage("reading", len(source))
        surveys, start = [], 0
        for lengths, sizes, fingerprints in source.map(survey, job):
            picked_sizes = sizes.T[is_picked[start : start + len(lengths)]]
            surveys.append((lengths, picked_sizes, fingerprints))
            start += len(lengths)
        lengths, sizes, fingerprints = map(np.concatenate, zip(*surveys, strict=True))
        self.lengths, self.fingerprints, sizes = lengths.astype(int), fingerprints[cases], sizes.T
        if scale:
            self.target = replace(target, copies=fingerprints)
        self.ranges = TrainingRanges.learn(sizes, sizes, target.classes[picked])

        lengths = self.lengths[cases]
        self.longest = int(lengths.max())
        if not self.longest:
            raise ValueError("every value of X is missing; expected some numbers")
        ordered = np.sort(lengths[lengths > 0])
        middle = len(ordered) // 2
        #: The median length.
        self.typical = int(ordered[middle] + ordered[~middle]) // 2
        #: Those of the settings that fit the longest case.
        self.window_lengths = [w for w in settings.window_lengths if w <= self.longest]
        if settings.window_lengths and not self.window_lengths:
            raise ValueError(
                f"window_lengths start at {settings.window_lengths[0]}, but the longest series "
                f"has {self.longest} steps; expected a window that fits"
            )
        # More data can judge more blocks, as far as memory allows.
        n_values = lengths.sum() * min(self.n_channels, _COUNTED_CHANNELS)
        most = min(n_values / _VALUES_PER_BLOCK, (job.given_limit or math.inf) / 1e6, _MAX_BLOCKS)
        # Beside a regressor's summaries, further blocks gain little.
        self.n_blocks = settings.n_blocks or int(max(0 if scale else most, _MIN_BLOCKS)) // 16 * 16

    @cached_property
    def sampler(self) -> _core.Sampler:
        """Draws the default preset's blocks."""
        settings = self.settings
        return _core.Sampler(
            self.rng,
            (self.n_channels, self.typical, self.longest),
            self.n_blocks,
            self.window_lengths,
            settings.word_length,
            settings.alphabet_size,
            settings.binning,
            settings.drop_mean,
            settings.normalize_windows,
            settings.derivatives,
            self.target.is_numeric,
        )

    def require(self, n_bytes: float, remedy: str) -> None:
        """Refuse the fit if so much memory is beyond its limit."""
        what = (
            f'preset="{self.settings.preset}" on {len(self.source):,} cases of '
            f"{self.n_channels:,} channels and up to {self.longest:,} steps"
        )
        self.job.require(n_bytes, what, remedy)

    def choose(self, among: np.ndarray, size: int) -> np.ndarray:
        """Return a stratified choice of `size` of these cases, and at least one."""
        return among[self.target.take(among).sample(max(size, 1), self.rng)]

    def fitting(self, cases: np.ndarray, n_channels: int, share: float = 0.5) -> np.ndarray:
        """Return the cases, or as many of them as fit in this share of the memory limit."""
        while True:
            size = case_bytes(self.lengths[cases], n_channels).sum()
            if len(cases) == 1 or self.job.fits(size, share):
                return cases
            cases = self.choose(cases, int(0.95 * len(cases) * self.job.limit * share / size))

    def in_chunks(
        self, cases: np.ndarray, encoder: Encoder
    ) -> Iterator[tuple[slice, RaggedSeries]]:
        """Yield the series of some cases a few at a time, with their places among those cases."""
        n_channels = self.n_channels + len(encoder.blocks.mixes)
        for chunk in chunks(self.lengths[cases], n_channels, self.job.limit / 8, _CHUNK_CASES):
            yield chunk, self.source.take(cases[chunk])

    def sample(self, cases: np.ndarray, mixes: np.ndarray = NO_MIXES) -> Sample:
        """Read as many of the cases as fit in memory, with these mixes as further channels."""
        cases = self.fitting(cases, self.n_channels + len(mixes))
        series = self._kept.get(cases.tobytes()) or self.source.take(cases)
        # Mixes and resampling read the sample again, so a small one is kept.
        is_small = series.values.nbytes <= self.job.room(1 / 16, SMALL)
        self._kept = {cases.tobytes(): series} if is_small else {}
        scaling, is_paper = _core.scaling(series.arrays), self.settings.preset == "paper"
        batch = _core.Batch(series.arrays, scaling, mixes, is_paper, self.job.run)
        return Sample(cases, self.target.take(cases), series, scaling, batch)

    def plain_blocks(
        self,
        sample: Sample,
        windows: np.ndarray,
        sizes: np.ndarray,
        symbols: tuple[np.ndarray, np.ndarray],
        blocks_per_space: int,
        bigrams: bool,
        equi_depth: bool,
    ) -> Blocks:
        """Return blocks that read every step, without padding, with edges from all the windows.

        `symbols` has each symbol's signal and Fourier value.
        """
        n, alphabet = len(windows), self.settings.alphabet_size
        spaces = np.arange(n) // blocks_per_space
        draft = Blocks(
            self.settings.normalize_windows,
            bigrams,
            table=np.column_stack([windows, [0] * n, sizes, spaces]).astype("u4"),
            symbols=np.column_stack(symbols).astype("u4"),
            edges=np.full((sizes.sum(), alphabet - 1), np.arange(1, alphabet) / alphabet, "f4"),
            forms=np.full((n, 3), [WORDS, 1, False], "u4"),
            mixes=np.zeros((0, self.n_channels), "f4"),
        )
        edges = sample.batch.learn_edges(draft.native, [equi_depth] * n, None, self.job.run)
        return replace(draft, edges=edges.reshape(draft.edges.shape))
