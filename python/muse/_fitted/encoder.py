"""The encoder, which applies blocks to cases."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from string import ascii_lowercase
from typing import Any

import numpy as np

from muse import _core
from muse._data.cases import RaggedSeries
from muse._fitted.blocks import IS_SCALED, PADDING, WINDOW, Blocks, split_keys


@dataclass(frozen=True)
class Encoder:
    """Everything that turns cases into features."""

    preset: str
    #: float64, one row per channel: centre, scale, scale of the differences.
    scaling: np.ndarray
    blocks: Blocks
    #: uint64, ascending: the word behind each feature.
    keys: np.ndarray

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the cached objects of the core, which cannot be sent to a worker."""
        return Encoder, (self.preset, self.scaling, self.blocks, self.keys)

    @property
    def root_shares(self) -> bool:
        """Whether a feature is `sqrt(count / windows)` instead of the count."""
        return self.preset == "auto"

    @property
    def n_features(self) -> int:
        return len(self.keys)

    @cached_property
    def vocabulary(self) -> _core.Vocabulary:
        return _core.Vocabulary(self.blocks, self.keys, self.root_shares)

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
        return _core.Batch(series, self.scaling, self.blocks.mixes, not self.root_shares, run)

    def row_bytes(self, steps: int) -> int:
        """Return the most memory that goes into making the features of a case of this length."""
        if self.root_shares:
            return 2 * self.n_features + 1
        table = self.blocks.table.astype(np.int64)
        windows = np.maximum(steps + 2 * table[:, PADDING] - table[:, WINDOW] + 1, 0).sum()
        return 8 * max(min(int(windows) * (1 + self.blocks.bigrams), self.n_features), 1)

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
