"""Blocks: the ways in which windows become words."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from muse import _core

WINDOW, PADDING, SIZE, SPACE = range(4)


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

    @classmethod
    def draft(
        cls, n_channels: int, settings: Spelling, table: Any, symbols: Any, bigrams: bool = False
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
            np.tile(shares.astype(np.float32), (len(symbols), 1)),
        )

    def learn(
        self, batch: _core.Batch, equi_depth: Any, sample: int | None, run: _core.Run
    ) -> Blocks:
        choices = np.broadcast_to(equi_depth, len(self.table)).tolist()
        edges = batch.learn_edges(self, choices, sample, run)
        return replace(self, edges=edges.reshape(self.edges.shape))

    @cached_property
    def _symbol_bounds(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.table[:, SIZE], dtype=np.int64)])

    @cached_property
    def _space_bounds(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(np.bincount(self.table[:, SPACE].astype(np.int64)))])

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


def split_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The word space and the word of each key."""
    spaces, words = np.divmod(keys, np.uint64(1 << _core.KEY_BITS))
    return spaces.astype(np.int64), words.astype(np.int64)


def all_keys(n_spaces: int, n_words: int) -> np.ndarray:
    spaces = np.arange(n_spaces, dtype=np.uint64) << np.uint64(_core.KEY_BITS)
    return (spaces[:, None] + np.arange(n_words, dtype=np.uint64)).ravel()
