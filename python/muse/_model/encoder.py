"""The encoder, which applies blocks to cases."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from string import ascii_lowercase
from typing import Any

import numpy as np

from muse import _core
from muse._data.series import Series
from muse._model.blocks import IS_SCALED, IS_SPECTRUM, PADDING, WINDOW, Blocks, split_keys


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
        return Encoder, (self.preset, self.scaling, self.blocks, self.keys)

    @property
    def root_shares(self) -> bool:
        """Whether a feature is `sqrt(count / windows)` instead of the count."""
        return self.preset == "auto"

    @cached_property
    def vocabulary(self) -> _core.Vocabulary:
        return _core.Vocabulary(self.blocks, self.keys, self.root_shares)

    @cached_property
    def spectra(self) -> tuple[np.ndarray, Encoder]:
        """The features that are spectrum words, and an encoder of just those."""
        of_block = self.blocks.forms[:, IS_SPECTRUM]
        own = np.flatnonzero(of_block[split_keys(self.keys)[0]] if of_block.any() else [])
        return own, self.keep(own)

    def keep(self, features: Any) -> Encoder:
        return replace(self, keys=self.keys[features])

    def batch(self, series: Series, run: _core.Run) -> _core.Batch:
        return _core.Batch(series, self.scaling, self.blocks.mixes, self.preset == "paper", run)

    @property
    def n_features(self) -> int:
        return len(self.keys)

    def row_bytes(self, steps: int) -> int:
        """At most this much memory goes into making one case's features."""
        if self.root_shares:
            return 2 * self.n_features + 1
        table = self.blocks.table.astype(np.int64)
        windows = np.maximum(steps + 2 * table[:, PADDING] - table[:, WINDOW] + 1, 0).sum()
        return 8 * max(min(int(windows) * (1 + self.blocks.bigrams), self.n_features), 1)

    def names(self, features: Any = slice(None)) -> Iterator[str]:
        """Names such as `3_15_ad`: the signals, the window length and the letters."""
        previous, block, prefix = -1, 0, ""
        for space, word in zip(
            *(part.tolist() for part in split_keys(self.keys[features])), strict=True
        ):
            if space != previous:
                members = self.blocks.of_space(space)
                previous, block, prefix = space, members[0], self._prefix(members)
            if self.blocks.forms[block, IS_SPECTRUM]:
                frequency, letter = divmod(word, self.blocks.alphabet_size)
                yield f"{prefix}f{frequency + 1}{ascii_lowercase[letter]}"
                continue
            parts = self.blocks.letters(block, word)
            yield prefix + "_".join("".join(ascii_lowercase[i] for i in part) for part in parts)

    def _signal_name(self, block: int, signal: int, value: int) -> str:
        if value == _core.PLACE:
            return "t"
        mix = signal // 2 - self.blocks.n_channels
        name = f"m{mix}" if mix >= 0 else str(signal // 2)
        return "d" * (signal % 2) + "s" * int(self.blocks.forms[block, IS_SCALED]) + name

    def _prefix(self, members: range) -> str:
        block = members[0]
        symbols = self.blocks.symbols[self.blocks.symbol_rows(block)]
        symbols = symbols[:1] if self.blocks.forms[block, IS_SPECTRUM] else symbols
        channels = [self._signal_name(block, *symbol) for symbol in symbols.tolist()]
        window = self.blocks.table[block, WINDOW]
        if self.preset == "auto":
            return f"b{block}_{'+'.join(channels)}_{window}_"
        return f"{channels[0]}_{window}_" if len(members) == 1 else f"{window}_"
