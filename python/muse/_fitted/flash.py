"""Keeping a model within `size_limit`: the flash that its export takes, and rounding its tables.

An export stores any table that has few distinct values as short codes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from muse import _core
from muse._core import MAX_AXES, N_STATISTICS
from muse._data.labels import as_text
from muse._fitted.encoder import Blocks
from muse._fitted.model import Schema
from muse._fitted.novelty import NoveltyModel

#: The structs of muse.h that stand in arrays.
BLOCK = np.dtype(
    [("span", "u2"), ("margin", "u2"), ("n_symbols", "u2"), ("shift", "u1"), ("flags", "u1")]
)
SYMBOL = np.dtype([("signal", "u2"), ("value", "u2")])
WORD = np.dtype(
    [
        ("edges", "f4", _core.LETTERS),
        ("statistics", "u2", _core.LETTERS),
        ("kept", "u4", 2),
        ("first_row", "u4"),
    ]
)
#: The bits of a number under a limit: of most, of novelty directions, and of channel statistics.
BITS, DIRECTION_BITS, STATISTIC_BITS = 4, 2, 6
#: The knots that a novelty model then keeps. The first is at the default `min_familiarity`.
KNOTS = 19
#: The test vectors that are cases, and streams.
N_CASES, N_STREAMS = 3, 2
#: Bounds on the bytes of structs, the values that codes stand for, and padding: of a classifier, of
#: its novelty model with a short label for the unknown, and of a scanner.
_CLASSIFIER_BYTES, _NOVELTY_BYTES, _SCANNER_BYTES = 520, 1030, 432
#: A novelty model is left out if it would take more than this share before it has any word.
_MAX_NOVELTY_SHARE = 1 / 3
#: With fewer bytes than this, there would be only a handful of words.
_MIN_WORD_BYTES = 500
#: A scanner's window has this share of the budget, or up to half for this many bytes.
_WINDOW_SHARE, _WINDOW_BYTES = 0.15, 4000


def encoded(label: object) -> bytes:
    """Return a label or a name as UTF-8. A null would end it in C, so that is spelled out."""
    return as_text(label).replace("\0", r"\x00").encode(errors="backslashreplace")


def text_bytes(text: bytes) -> int:
    """Return the bytes of a C string, with its pointer, its null and any padding."""
    return len(text) + 16


def track_bytes(name: object) -> int:
    """Return the bytes that list a track: its name, a pointer to its model, and any padding."""
    return text_bytes(encoded(name)) + 40


def score_columns(scores: np.ndarray) -> np.ndarray:
    """Return the scores as they are stored. Of two classes, only the difference matters."""
    return np.diff(scores) / 2 if scores.shape[-1] == 2 else scores


@dataclass(frozen=True)
class FlashBudget:
    """The bytes that a limit leaves for words, after all that has a fixed size."""

    size: float
    n_classes: int
    has_novelty: bool
    #: The bits of a weight. A regressor's large weights cancel each other, so they stay floats.
    bits: int = BITS

    @classmethod
    def within(
        cls, limit: int, schema: Schema, is_scanner: bool = False, bits: int = BITS
    ) -> FlashBudget:
        """Return the budget for a `size_limit`, or refuse a limit that is too small."""
        k, n = len(schema.classes), schema.n_channels
        texts = sum(text_bytes(encoded(text)) for text in [*schema.classes, *schema.names])
        vector_bytes, for_words = 4 * k + 12, _MIN_WORD_BYTES + 32 * k
        fixed = _CLASSIFIER_BYTES + texts + N_CASES * vector_bytes + 24 * n + 4 * k
        if is_scanner:
            fixed += _SCANNER_BYTES + N_STREAMS * vector_bytes + 16 * n + 8 * k
            for_words *= 2
        least = fixed + for_words
        if limit < least:
            raise ValueError(
                f"size_limit is {limit:,} bytes, but {n:,} channels and {k:,} classes need at "
                f'least {least:,}; raise it, as in size_limit="{math.ceil(least / 500)}kB"'
            )
        novelty = _NOVELTY_BYTES + 8 * k + 2 * k * n * N_STATISTICS * STATISTIC_BITS / 8
        # A regressor's export has no use for it.
        has_novelty = bits == BITS and novelty <= min(_MAX_NOVELTY_SHARE * limit, limit - least)
        return cls(limit - fixed - (novelty if has_novelty else 0), k, has_novelty, bits)

    def divided(self) -> tuple[FlashBudget, FlashBudget]:
        """Return a scanner's budget as the window's and the context's."""
        size = max(_WINDOW_SHARE * self.size, min(self.size / 2, _WINDOW_BYTES))
        return replace(self, size=size), replace(self, size=self.size - size)

    @property
    def row_bytes(self) -> float:
        """The bytes of one word's scores."""
        return (1 if self.n_classes == 2 else self.n_classes) * self.bits / 8

    def costs(self, blocks: Blocks, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bytes of each block, which are 0 without any of `words`, and of each word."""
        of_blocks, of_edges = _core.flash_costs(blocks.native, blocks.n_channels, words)
        bits = BITS  # Beside its scores, a word has a stand-in.
        if self.has_novelty:  # It then has a mean, a scale and directions too.
            bits += 2 * BITS + (self.n_classes + MAX_AXES) * DIRECTION_BITS
        return of_blocks, self.row_bytes + bits / 8 + of_edges


def rounded(table: np.ndarray, weights: np.ndarray | float, n_levels: int) -> np.ndarray:
    """Return the table in float32 with at most `n_levels` values, at a small weighted error.

    >>> rounded(np.array([0, 1, 10, 13]), np.array([1, 1, 2, 1]), 2).tolist()
    [0.5, 0.5, 11.0, 11.0]
    """
    values, weights = np.array(np.broadcast_arrays(table, weights), float)
    return _core.round_to_levels(values, weights, n_levels).reshape(table.shape)


def rounded_scores(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Round `(rows, classes)` scores that sum to 0, with a weight for each row."""
    columns = rounded(score_columns(table), weights[:, None], 1 << BITS)
    return columns if columns.shape == table.shape else np.hstack([-columns, columns])


def rounded_novelty(novelty: NoveltyModel) -> NoveltyModel:
    """Round a novelty model's directions and channel statistics."""
    directions = rounded(novelty.directions, 1, 1 << DIRECTION_BITS)
    centres, axes = np.hsplit(directions, [len(novelty.usual)])
    means, deviations = (
        rounded(table, novelty.channel_deviations**-2, 1 << STATISTIC_BITS).astype(float)
        for table in (novelty.channel_means, novelty.channel_deviations)
    )
    return replace(
        novelty, centres=centres, axes=axes, channel_means=means, channel_deviations=deviations
    )
