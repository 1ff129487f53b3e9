"""What a model has learned: its strongest words, and the channels they come from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muse._data.labels import listed
from muse._model.blocks import SIZE, SPACE, WINDOW, Blocks, split_keys
from muse._model.fitted import Schema
from muse._model.model import Model


@dataclass(frozen=True, eq=False)
class Word:
    """One feature of a model.

    Attributes
    ----------
    name : str
        As in `MuseTransformer.get_feature_names_out`.
    channels : tuple of str
        The channel of each row of `shape`. Without channel ids, just "any".
    derivatives : tuple of bool
        Whether each row is of the channel's first differences.
    window_length : int
    weight : float
        What one unit of the feature adds to the class's score.
    shape : array `(len(channels), window_length)`
        The curve that the word stands for, in the channel's units. A bigram's is twice as long.
    """

    name: str
    channels: tuple[str, ...]
    derivatives: tuple[bool, ...]
    window_length: int
    weight: float
    shape: np.ndarray = field(repr=False)


def _bin_centres(edges: np.ndarray) -> np.ndarray:
    """The outer bins are open, so they are given the mean width of the inner ones."""
    width = np.diff(edges).mean() if len(edges) > 1 else max(abs(edges[0]), 1.0)
    bounds = np.concatenate([[edges[0] - width], edges, [edges[-1] + width]])
    return (bounds[:-1] + bounds[1:]) / 2


def _curve(blocks: Blocks, block: int, signal: int, letters: list[int]) -> np.ndarray:
    """The inverse transform of the bins of one signal's symbols. Other values count as zero."""
    rows, w = blocks.symbol_rows(block), int(blocks.table[block, WINDOW])
    # Slots 0, 1, 2, 3, ... are re 0, im 0, re 1, im 1, ...
    parts = np.zeros(2 * (w // 2 + 1))
    for (own, value), edges, letter in zip(
        blocks.symbols[rows], blocks.edges[rows], letters, strict=True
    ):
        if own == signal:
            parts[value + (value > 0)] = _bin_centres(edges.astype(np.float64))[letter]
    return np.fft.irfft(parts.view(np.complex128), w)


def _word(schema: Schema, model: Model, feature: int, k: int) -> Word:
    encoder, blocks = model.encoder, model.encoder.blocks
    space, word = (int(part[0]) for part in split_keys(encoder.keys[[feature]]))
    members = blocks.of_space(space)
    block, is_shared = members[0], len(members) > 1
    signals = list(dict.fromkeys(blocks.symbols[blocks.symbol_rows(block), 0].tolist()))
    halves, rows = blocks.letters(block, word), []
    for signal in signals:
        row = np.concatenate([_curve(blocks, block, signal, letters) for letters in halves])
        if not (is_shared or blocks.normalize_windows):
            centre, scale, step_scale = encoder.scaling[signal // 2]
            row = row * step_scale if signal % 2 else row * scale + centre
        rows.append(row)
    return Word(
        next(encoder.names([feature])),
        ("any",) if is_shared else tuple(schema.names[signal // 2] for signal in signals),
        tuple(signal % 2 == 1 for signal in signals),
        int(blocks.table[block, WINDOW]),
        float(model.weights[feature, k]),
        np.array(rows),
    )


def top_words(schema: Schema, model: Model, n: int) -> dict[Any, list[Word]]:
    """Words are ranked by weight times deviation: how far they move the score in practice."""
    words = {}
    for k, label in enumerate(listed(schema.classes)):
        effects = model.weights[:, k] * model.deviations
        best = np.argsort(-effects, kind="stable")[:n]
        words[label] = [_word(schema, model, int(j), k) for j in best[effects[best] > 0]]
    return words


def channel_importances(model: Model) -> np.ndarray:
    blocks = model.encoder.blocks
    table = blocks.table.astype(np.int64)
    effects = np.abs(model.weights).sum(axis=1) * model.deviations
    sharers = np.bincount(table[:, SPACE])
    by_space = np.bincount(split_keys(model.encoder.keys)[0], effects, len(sharers)) / sharers
    by_symbol = (by_space[table[:, SPACE]] / table[:, SIZE]).repeat(table[:, SIZE])
    totals = np.bincount(blocks.symbols[:, 0] // 2, by_symbol, blocks.n_channels)
    return totals / totals.sum() if totals.any() else np.full(len(totals), 1 / len(totals))
