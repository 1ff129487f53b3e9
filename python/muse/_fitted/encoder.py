"""Blocks, which are the ways in which windows become words, and the encoder that applies them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cache, cached_property
from string import ascii_lowercase
from typing import Any

import numpy as np

from muse import _core
from muse._data.cases import RaggedSeries

#: The columns of `Blocks.table`, and of `Blocks.forms`.
WINDOW, PADDING, SIZE, SPACE = range(4)
FAMILY, STEP, IS_SCALED = range(3)
#: The families of blocks. The last two are summaries, whose "words" are statistics of one signal.
WORDS, SPECTRUM, INTERVALS, BANDS = range(4)


class BlockKind(IntEnum):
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
    #: A regressor's summaries: of a signal's intervals, and of its spectrum's bands.
    INTERVALS = 6
    BANDS = 7


def _bounds(sizes: np.ndarray) -> np.ndarray:
    """Return where each of consecutive runs of these sizes starts, and where the last ends."""
    return np.append(0, sizes.cumsum(dtype=np.int64))


def positions_in_runs(sizes: np.ndarray) -> np.ndarray:
    """Number the items of consecutive runs of these sizes, from 0 in each run.

    >>> positions_in_runs(np.array([2, 3])).tolist()
    [0, 1, 0, 1, 2]
    """
    return np.arange(sizes.sum()) - (sizes.cumsum() - sizes).repeat(sizes)


@dataclass(frozen=True)
class HoldsNatives:
    """A dataclass that caches objects of the core. Those cannot be pickled for a worker."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


@dataclass(frozen=True)
class Blocks(HoldsNatives):
    """Blocks as flat arrays. docs/model-format.md describes each."""

    normalize_windows: bool
    bigrams: bool
    #: uint32, one row per block: window length, padding, symbols, word space.
    table: np.ndarray
    #: uint32, one row per symbol: signal, Fourier value.
    symbols: np.ndarray
    #: float32, one row of bin edges per symbol.
    edges: np.ndarray
    #: uint32, one row per block: its family, its step, whether it is scaled.
    forms: np.ndarray
    #: float32, `(mixes, channels)` weights. Mix `m` is channel `n_channels + m`.
    mixes: np.ndarray

    @property
    def n_channels(self) -> int:
        return int(self.mixes.shape[1])

    @property
    def alphabet_size(self) -> int:
        return int(self.edges.shape[1]) + 1

    @cached_property
    def native(self) -> _core.Blocks:
        """The blocks as the core's own type, which checks them."""
        return _core.Blocks(
            self.n_channels + len(self.mixes),
            self.alphabet_size,
            self.normalize_windows,
            self.bigrams,
            (self.table, self.forms, self.symbols),
            self.edges,
        )

    @cached_property
    def is_spectrum(self) -> np.ndarray:
        return self.forms[:, FAMILY] == SPECTRUM

    @cached_property
    def is_summary(self) -> np.ndarray:
        return self.forms[:, FAMILY] > SPECTRUM

    @cached_property
    def per_symbol(self) -> np.ndarray:
        """The words of each symbol in a spectrum or a summary, and 0 in any other block."""
        return self.is_spectrum * self.alphabet_size + self.is_summary

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each block's number of symbols."""
        return self.table[:, SIZE].astype(np.int64)

    @cached_property
    def _symbol_bounds(self) -> np.ndarray:
        return _bounds(self.sizes)

    @cached_property
    def _space_bounds(self) -> np.ndarray:
        return _bounds(np.bincount(self.table[:, SPACE]))

    @cached_property
    def word_counts(self) -> np.ndarray:
        """How many unigrams each block can spell."""
        apart = self.sizes * self.per_symbol
        return np.where(apart, apart, self.alphabet_size ** (self.sizes * (apart == 0)))

    @cached_property
    def word_bounds(self) -> np.ndarray:
        """Where each block's unigrams start among those of all the blocks, and where they end."""
        return _bounds(self.word_counts)

    @cached_property
    def kinds(self) -> np.ndarray:
        """Each block's `BlockKind`."""
        return self.native.kinds(self.n_channels)

    @cached_property
    def first_signals(self) -> np.ndarray:
        """The signal of each block's first symbol."""
        return self.symbols[self._symbol_bounds[:-1], 0]

    @cached_property
    def credit(self) -> np.ndarray:
        """`(mixes, channels)`: each channel's share in a mix, by the size of its weight."""
        sizes = np.abs(self.mixes, dtype=float) + ~self.mixes.any(axis=1, keepdims=True)
        return sizes / sizes.sum(axis=1, keepdims=True)

    def first(self, n: int, mixes: np.ndarray) -> Blocks:
        """Return the first `n` blocks, which read only these mixes."""
        end = self._symbol_bounds[n]
        arrays = self.table[:n], self.symbols[:end], self.edges[:end], self.forms[:n], mixes
        return Blocks(self.normalize_windows, self.bigrams, *arrays)

    def owners(self, words: np.ndarray) -> np.ndarray:
        """Return the block of each word. Words are numbered as in `word_bounds`."""
        return self.word_bounds.searchsorted(words, "right") - 1

    def symbol_rows(self, block: int) -> slice:
        """Return a block's rows in `symbols` and `edges`."""
        return slice(*self._symbol_bounds[block : block + 2])

    def of_space(self, space: int) -> range:
        """Return the blocks that share a word space."""
        return range(*self._space_bounds[space : space + 2])

    def letters(self, block: int, word: int) -> list[list[int]]:
        """Return the letters of a unigram, or of both halves of a bigram, as numbers."""
        size, alphabet = int(self.sizes[block]), self.alphabet_size
        earlier, later = divmod(word, alphabet**size)
        halves = [earlier - 1, later] if earlier else [later]
        return [[half // alphabet**i % alphabet for i in reversed(range(size))] for half in halves]


def bin_centres(edges: np.ndarray) -> np.ndarray:
    """Return the middle of each bin, from the edges along the last axis.

    The outer bins are open, so they get the mean width of the inner bins.
    """
    first, last, n_inner = edges[..., :1], edges[..., -1:], edges.shape[-1] - 1
    width = (last - first) / n_inner if n_inner else np.maximum(np.abs(first), 1)
    bounds = np.concatenate([first - width, edges, last + width], axis=-1)
    return (bounds[..., :-1] + bounds[..., 1:]) / 2


def split_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the word space and the word of each key."""
    return (keys >> _core.KEY_BITS).astype(np.int64), (keys % 2**_core.KEY_BITS).astype(np.int64)


@dataclass(frozen=True)
class Encoder(HoldsNatives):
    """Everything that turns cases into features."""

    preset: str
    #: float64, one row per channel: centre, scale, scale of the differences.
    scaling: np.ndarray
    blocks: Blocks
    #: uint64, ascending: the word behind each feature.
    keys: np.ndarray

    @property
    def root_shares(self) -> bool:
        """Whether a feature is `sqrt(count / windows)` instead of the count."""
        return self.preset == "auto"

    @property
    def n_features(self) -> int:
        return len(self.keys)

    @cached_property
    def vocabulary(self) -> _core.Vocabulary:
        return _core.Vocabulary(self.blocks.native, self.keys, self.root_shares)

    @cached_property
    def spectra(self) -> tuple[np.ndarray, Encoder]:
        """The features that are spectrum words, and an encoder of only those."""
        features = np.flatnonzero(self.blocks.is_spectrum[split_keys(self.keys)[0]])
        return features, self.keep(features)

    def keep(self, features: Any) -> Encoder:
        """Return an encoder of only these features."""
        return replace(self, keys=self.keys[features])

    def batch(self, series: RaggedSeries, run: _core.Run) -> _core.Batch:
        """Return the cases as the scaled signals that blocks read."""
        return _core.Batch(series.arrays, *self.signals, run)

    @property
    def signals(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """How series become signals: the scaling, the mixes, and whether changes are absolute."""
        return self.scaling, self.blocks.mixes, not self.root_shares

    def row_bytes(self, steps: int) -> int:
        """Return the most memory that goes into making the features of a case of this length."""
        if self.root_shares:
            return 2 * self.n_features + 1
        most_words = len(self.blocks.table) * steps * (1 + self.blocks.bigrams)
        return 8 * min(most_words, self.n_features) + 1

    @cached_property
    def all_names(self) -> np.ndarray:
        """The name of every feature. Each frame that a transformer gives needs them."""
        return np.array(list(self.names()), object)

    def names(self, features: Any = slice(None)) -> Iterator[str]:
        """Yield names such as `3_15_ad`: the signals, the window length and the letters."""
        blocks, describe_space = self.blocks, cache(self._describe_space)
        for space, word in np.column_stack(split_keys(self.keys[features])).tolist():
            block, prefix = describe_space(space)
            if blocks.is_spectrum[block]:
                frequency, letter = divmod(word, blocks.alphabet_size)
                yield f"{prefix}f{frequency + 1}{ascii_lowercase[letter]}"
            else:
                halves = blocks.letters(block, word)
                yield prefix + "_".join("".join(ascii_lowercase[i] for i in x) for x in halves)

    def _describe_space(self, space: int) -> tuple[int, str]:
        """Return a word space's first block, and how the names of its words begin."""
        blocks = self.blocks
        block, *others = blocks.of_space(space)
        scaled, signals = "s" if blocks.forms[block, IS_SCALED] else "", []
        for signal, value in blocks.symbols[blocks.symbol_rows(block)].tolist():
            channel, is_differenced = divmod(signal, 2)
            name = channel if channel < blocks.n_channels else f"m{channel - blocks.n_channels}"
            difference = "d" if is_differenced else ""
            signals.append("t" if value == _core.PLACE else f"{difference}{scaled}{name}")
        window = blocks.table[block, WINDOW]
        if self.preset == "paper":
            return block, f"{window}_" if others else f"{signals[0]}_{window}_"
        read = signals[0] if blocks.is_spectrum[block] else "+".join(signals)
        return block, f"b{block}_{read}_{window}_"
