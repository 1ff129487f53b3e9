"""The layout of exported tables, as far as a fit must know it to keep within `size_limit`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._data.labels import as_text
from muse._model.blocks import IS_SPECTRUM, SIZE, Blocks
from muse._model.fitted import Schema
from muse._model.gauge import AXES, N_MARKS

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
#: The bits of a number under a limit: of most, of a gauge's directions, and of its marks.
BITS, DIRECTION_BITS, MARK_BITS = 4, 2, 6
#: The knots that a gauge then keeps. The first is at the usual `min_familiarity`.
KNOTS = 19
#: The test vectors that are cases, and streams.
N_CASES, N_STREAMS = 3, 2
#: Bounds on the structs, the values that codes stand for and the padding: of a classifier, of its
#: gauge with a short label for the unknown, and of a scanner.
_CLASSIFIER, _GAUGE, _SCANNER = 520, 1030, 420
#: A gauge is left out if it would take more than this share before it has any word.
_MOST_FOR_GAUGE = 1 / 3
#: With less room than this, there would be only a handful of words.
_LEAST = 500


def encoded(label: object) -> bytes:
    """A label or a name as UTF-8. A null would end it in C, so that is spelled out."""
    return as_text(label).replace("\0", r"\x00").encode(errors="backslashreplace")


def text_bytes(text: bytes) -> int:
    """With its pointer, its null and any padding."""
    return len(text) + 16


def score_columns(scores: np.ndarray) -> np.ndarray:
    """Those of the last axis that are stored. Of two classes, only their difference matters."""
    return np.diff(scores) / 2 if scores.shape[-1] == 2 else scores


@dataclass(frozen=True)
class Room:
    """The bytes that a limit leaves for words, after all that has a fixed size."""

    size: float
    n_classes: int
    has_gauge: bool

    @classmethod
    def within(cls, limit: int, schema: Schema, is_scanner: bool = False) -> Room:
        k, n = len(schema.classes), schema.n_channels
        texts = sum(text_bytes(encoded(own)) for own in [*schema.classes, *schema.names])
        vectors = (N_CASES + N_STREAMS * is_scanner) * (4 * k + 12)
        fixed = _CLASSIFIER + texts + vectors + 24 * n + 4 * k
        fixed += (_SCANNER + 16 * n + 8 * k) * is_scanner
        least = fixed + (_LEAST + 32 * k) * (1 + is_scanner)
        if limit < least:
            raise ValueError(
                f"size_limit is {limit:,} bytes, but {n:,} channels and {k:,} classes need at "
                f'least {least:,}; raise it, as in size_limit="{-(-2 * least // 1000)}kB"'
            )
        gauge = _GAUGE + 8 * k + 2 * k * n * N_MARKS * MARK_BITS / 8
        has_gauge = gauge <= min(_MOST_FOR_GAUGE * limit, limit - least)
        return cls(limit - fixed - gauge * has_gauge, k, has_gauge)

    @property
    def row_bytes(self) -> float:
        """Of a word's scores."""
        return len(score_columns(np.zeros(self.n_classes))) * BITS / 8

    def costs(self, blocks: Blocks, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bytes of each block that has some of the ascending `words`, and of each of these.

        The words of a frequency share its edges, and the blocks that read a mix share its weights.
        """
        bounds, alphabet = blocks.word_bounds, blocks.alphabet_size
        sizes, is_spectrum = (
            blocks.table[:, SIZE].astype(np.int64),
            blocks.forms[:, IS_SPECTRUM] > 0,
        )
        owners, edges = np.searchsorted(bounds, words, "right") - 1, 4 * (alphabet - 1)
        spelling = np.where(is_spectrum, SYMBOL.itemsize, sizes * (SYMBOL.itemsize + edges))
        is_used = np.bincount(owners, minlength=len(sizes)) > 0
        of_blocks = (BLOCK.itemsize + spelling + np.ceil(np.diff(bounds) / 8)) * is_used

        readers = np.repeat(np.arange(len(sizes)), sizes)
        mixes = blocks.symbols[:, 0].astype(np.int64) // 2 - blocks.n_channels
        reads = (mixes >= 0) & is_used[readers]
        np.add.at(of_blocks, readers[reads], 4 * blocks.n_channels * _shares(mixes[reads]))
        of_edges = is_spectrum[owners] * edges * _shares(words // alphabet)
        # Beside its scores a word has a stand-in, and for the gauge a mean, a scale and directions.
        bits = BITS + (2 * BITS + (self.n_classes + AXES) * DIRECTION_BITS) * self.has_gauge
        return of_blocks, self.row_bytes + bits / 8 + of_edges


def _shares(keys: np.ndarray) -> np.ndarray:
    """For each key, one over the number of those like it."""
    return 1 / np.bincount(keys)[keys]
