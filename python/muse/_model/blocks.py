"""Blocks: the ways in which windows become words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from muse import _core

WINDOW, PADDING, SIZE, SPACE = range(4)
IS_SPECTRUM, STEP, IS_SCALED = range(3)
NO_MIXES = np.zeros((0, 0), np.float32)


class Kind(IntEnum):
    """What a block of the default preset is for."""

    PLAIN = 0
    #: One letter is the window's place in the case.
    TIMED = 1
    #: It reads channels in each case's own scale.
    SCALED = 2
    #: It reads mixes of channels.
    MIXED = 3
    #: Spectra of frames in their own scale, and in the channel's.
    PITCH = 4
    LOUDNESS = 5


def _bounds(sizes: np.ndarray) -> np.ndarray:
    bounds = np.zeros(len(sizes) + 1, np.int64)
    sizes.cumsum(dtype=np.int64, out=bounds[1:])
    return bounds


class Spelling(Protocol):
    """The settings that all blocks share."""

    @property
    def alphabet_size(self) -> int: ...

    @property
    def normalize_windows(self) -> bool: ...


@dataclass(frozen=True)
class Blocks:
    """Blocks as flat arrays. docs/model-format.md describes each."""

    n_channels: int
    alphabet_size: int
    normalize_windows: bool
    bigrams: bool
    #: uint32, one row per block: window length, padding, symbols, word space.
    table: np.ndarray
    #: uint32, one row per symbol: signal, Fourier value.
    symbols: np.ndarray
    #: float32, one row of bin edges per symbol.
    edges: np.ndarray
    #: uint32, one row per block: whether it is a spectrum, its step, whether it is scaled.
    forms: np.ndarray
    #: float32, one row of weights per mix. Mix `m` is channel `n_channels + m`.
    mixes: np.ndarray

    @classmethod
    def draft(
        cls,
        n_channels: int,
        settings: Spelling,
        table: Any,
        symbols: Any,
        bigrams: bool = False,
        forms: Any = None,
    ) -> Blocks:
        """Blocks whose edges are still even shares from 0 to 1, for `learn` to turn into values."""
        shares = np.arange(1, settings.alphabet_size) / settings.alphabet_size
        return cls(
            n_channels,
            settings.alphabet_size,
            settings.normalize_windows,
            bigrams,
            np.ascontiguousarray(table, np.uint32).reshape(-1, 4),
            np.ascontiguousarray(symbols, np.uint32).reshape(-1, 2),
            np.full((len(symbols), len(shares)), shares, np.float32),
            plain_forms(len(table)) if forms is None else np.ascontiguousarray(forms, np.uint32),
            np.zeros((0, n_channels), np.float32),
        )

    @classmethod
    def join(cls, parts: Sequence[Blocks], mixes: np.ndarray) -> Blocks:
        """All the blocks in turn, each a word space of its own."""
        names = ("table", "symbols", "edges", "forms")
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        arrays["table"][:, SPACE] = np.arange(len(arrays["table"]))
        return replace(parts[0], mixes=mixes, **arrays)

    def head(self, n_blocks: int, n_mixes: int) -> Blocks:
        if (n_blocks, n_mixes) == (len(self.table), len(self.mixes)):
            return self
        rows = slice(self._symbol_bounds[n_blocks])
        return replace(
            self,
            table=self.table[:n_blocks],
            symbols=self.symbols[rows],
            edges=self.edges[rows],
            forms=self.forms[:n_blocks],
            mixes=self.mixes[:n_mixes],
        )

    def learn(
        self, batch: _core.Batch, equi_depth: Any, sample: int | None, run: _core.Run
    ) -> Blocks:
        choices = np.full(len(self.table), equi_depth).tolist()
        edges = batch.learn_edges(self, choices, sample, run)
        return replace(self, edges=edges.reshape(self.edges.shape))

    @cached_property
    def _symbol_bounds(self) -> np.ndarray:
        return _bounds(self.table[:, SIZE])

    @cached_property
    def _space_bounds(self) -> np.ndarray:
        return _bounds(np.bincount(self.table[:, SPACE].astype(np.int64)))

    @cached_property
    def word_bounds(self) -> np.ndarray:
        """Where each block's unigrams start among those of all the blocks, and where they end."""
        sizes, alphabet = self.table[:, SIZE].astype(np.int64), self.alphabet_size
        is_spectrum = self.forms[:, IS_SPECTRUM] > 0
        counts = np.where(is_spectrum, sizes * alphabet, alphabet ** (sizes * ~is_spectrum))
        return _bounds(counts)

    @cached_property
    def kinds(self) -> np.ndarray:
        signals, values = self.symbols[self._symbol_bounds[1:] - 1].T
        is_scaled = self.forms[:, IS_SCALED] > 0
        kinds = np.where(is_scaled, Kind.SCALED, Kind.TIMED * (values == _core.PLACE))
        kinds[signals // 2 >= self.n_channels] = Kind.MIXED
        return np.where(self.forms[:, IS_SPECTRUM], Kind.LOUDNESS - is_scaled, kinds).astype("i8")

    @cached_property
    def first_signals(self) -> np.ndarray:
        """The signal of each block's first symbol."""
        return self.symbols[self._symbol_bounds[:-1], 0]

    @cached_property
    def credit(self) -> np.ndarray:
        """`(mixes, channels)`: each channel's share in a mix, by the size of its weight."""
        sizes = np.abs(self.mixes.astype(np.float64)) + ~self.mixes.any(axis=1, keepdims=True)
        return sizes / sizes.sum(axis=1, keepdims=True)

    def symbol_rows(self, block: int) -> slice:
        return slice(*self._symbol_bounds[block : block + 2])

    def of_space(self, space: int) -> range:
        return range(*self._space_bounds[space : space + 2])

    def letters(self, block: int, word: int) -> list[list[int]]:
        """The symbols of a unigram, or of both halves of a bigram."""
        size = int(self.table[block, SIZE])
        earlier, later = divmod(word, self.alphabet_size**size)
        places = [self.alphabet_size**i for i in reversed(range(size))]
        parts = [earlier - 1, later] if earlier else [later]
        return [[part // place % self.alphabet_size for place in places] for part in parts]


def bin_centres(edges: np.ndarray) -> np.ndarray:
    """Along the last axis. The outer bins are open, so they get the inner ones' mean width."""
    first, last, n_inner = edges[..., :1], edges[..., -1:], edges.shape[-1] - 1
    width = np.diff(edges).mean(axis=-1, keepdims=True) if n_inner else np.maximum(np.abs(first), 1)
    bounds = np.concatenate([first - width, edges, last + width], axis=-1)
    return (bounds[..., :-1] + bounds[..., 1:]) / 2


def plain_forms(n_blocks: int) -> np.ndarray:
    return np.tile(np.array([0, 1, 0], np.uint32), (n_blocks, 1))


def split_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The word space and the word of each key."""
    spaces, words = np.divmod(keys, np.uint64(1 << _core.KEY_BITS))
    return spaces.astype(np.int64), words.astype(np.int64)


def all_keys(blocks: Blocks) -> np.ndarray:
    bounds = blocks.word_bounds
    firsts = (np.arange(len(blocks.table)) << _core.KEY_BITS) - bounds[:-1]
    return (firsts.repeat(np.diff(bounds)) + np.arange(bounds[-1])).view(np.uint64)
