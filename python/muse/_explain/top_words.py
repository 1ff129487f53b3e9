"""What a model has learned: its strongest words, and the channels they come from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muse import _core
from muse._data.labels import listed
from muse._explain.explanation import sampling_rate
from muse._fitted.encoder import (
    IS_SCALED,
    IS_SPECTRUM,
    SIZE,
    SPACE,
    STEP,
    WINDOW,
    Blocks,
    Encoder,
    bin_centres,
    split_keys,
)
from muse._fitted.model import Model, Schema
from muse._utils.reprs import short_repr

#: A word on a mix names the channels with this share of the largest weight.
_MAIN_WEIGHT = 0.3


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
    frequency : float or None
        For a spectrum word: in hertz if the time step is known, and otherwise in cycles per step.
    place : (float, float) or None
        For a word that says when: the stretch of the case, from 0 to 1, that its window is in.
    """

    __module__ = "muse"  # The name that pickles get.

    name: str
    channels: tuple[str, ...]
    derivatives: tuple[bool, ...]
    window_length: int
    weight: float
    shape: np.ndarray = field(repr=False)
    frequency: float | None = None
    place: tuple[float, float] | None = None

    __repr__ = short_repr


def _curve(blocks: Blocks, block: int, signal: int, letters: list[int]) -> np.ndarray:
    """The curve that one signal's letters stand for: the inverse transform of their bins' centres.

    Fourier values that have no letter count as zero.
    """
    rows, step = blocks.symbol_rows(block), int(blocks.forms[block, STEP])
    runs = int(blocks.table[block, WINDOW]) // step
    # Slots 0, 1, 2, 3, ... are re 0, im 0, re 1, im 1, ...
    parts = np.zeros(2 * (runs // 2 + 1))
    for (symbol_signal, value), edges, letter in zip(
        blocks.symbols[rows], blocks.edges[rows], letters, strict=True
    ):
        if symbol_signal == signal and value != _core.PLACE:
            parts[value + (value > 0)] = bin_centres(edges.astype(np.float64))[letter]
    return np.fft.irfft(parts.view(np.complex128), runs).repeat(step)


def _channel_curves(
    encoder: Encoder, block: int, signal: int, curve: np.ndarray, has_units: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield a signal's channel and its curve, in the channel's units if `has_units`.

    A mix yields a curve without units for each of its main channels.
    """
    mix = signal // 2 - encoder.blocks.n_channels
    if mix >= 0:
        weights = encoder.blocks.mixes[mix]
        for c in np.argsort(-np.abs(weights), kind="stable"):
            if abs(weights[c]) >= _MAIN_WEIGHT * np.abs(weights).max():
                yield int(c), curve * weights[c] / (weights @ weights + 1e-30)
    elif has_units and not encoder.blocks.forms[block, IS_SCALED]:
        centre, scale, step_scale = encoder.scaling[signal // 2]
        yield signal // 2, curve * step_scale if signal % 2 else curve * scale + centre
    else:
        yield signal // 2, curve


def _describe_word(schema: Schema, model: Model, feature: int, k: int) -> Word:
    """Describe one feature as a `Word`, with its weight for class `k`."""
    encoder, blocks = model.encoder, model.encoder.blocks
    space, word = (int(part[0]) for part in split_keys(encoder.keys[[feature]]))
    members = blocks.of_space(space)
    block, is_shared = members[0], len(members) > 1
    rows, w = blocks.symbol_rows(block), int(blocks.table[block, WINDOW])
    frequency = place = None
    if blocks.forms[block, IS_SPECTRUM]:
        below, letter = divmod(word, blocks.alphabet_size)
        amplitude = max(bin_centres(blocks.edges[rows][below])[letter], 0)
        wave = amplitude * np.sin(2 * np.pi * (below + 1) / w * (np.arange(w) + 0.5))
        curves = {int(blocks.first_signals[block]): wave}
        frequency = (below + 1) / w * sampling_rate(schema)[0]
    else:
        halves = blocks.letters(block, word)
        curves = {
            signal: np.concatenate([_curve(blocks, block, signal, letters) for letters in halves])
            for signal in blocks.symbols[rows, 0].tolist()
        }
        if blocks.symbols[rows][-1, 1] == _core.PLACE:
            bounds = [0.0, *blocks.edges[rows][-1].tolist(), 1.0]
            place = bounds[halves[0][-1]], bounds[halves[0][-1] + 1]
    has_units = not (is_shared or blocks.normalize_windows)
    names, derivatives, shape = zip(
        *(
            (schema.names[channel], signal % 2 == 1, row)
            for signal, curve in curves.items()
            for channel, row in _channel_curves(encoder, block, signal, curve, has_units)
        ),
        strict=True,
    )
    name, weight = next(encoder.names([feature])), float(model.weights[feature, k])
    channels = ("any",) if is_shared else names
    return Word(name, channels, derivatives, w, weight, np.array(shape), frequency, place)


def top_words(schema: Schema, model: Model, n: int) -> dict[Any, list[Word]]:
    """Each class's `n` best words, by weight times deviation: how far they move the score."""
    words = {}
    for k, label in enumerate(listed(schema.classes)):
        effects = model.weights[:, k] * model.deviations
        best = np.argsort(-effects, kind="stable")[:n]
        words[label] = [_describe_word(schema, model, int(j), k) for j in best[effects[best] > 0]]
    return words


def channel_importances(model: Model) -> np.ndarray:
    """Each channel's share of the words' effects on the scores. The shares add up to 1."""
    blocks = model.encoder.blocks
    table = blocks.table.astype(np.int64)
    effects = np.abs(model.weights).sum(axis=1) * model.deviations
    sharers = np.bincount(table[:, SPACE])
    by_space = np.bincount(split_keys(model.encoder.keys)[0], effects, len(sharers)) / sharers
    is_measured = blocks.symbols[:, 1] != _core.PLACE
    of_symbol = np.arange(len(table)).repeat(table[:, SIZE])
    sharing = np.maximum(np.bincount(of_symbol, is_measured), 1)
    by_symbol = (by_space[table[:, SPACE]] / sharing)[of_symbol] * is_measured
    n = blocks.n_channels
    totals = np.bincount(blocks.symbols[:, 0] // 2, by_symbol, n + len(blocks.mixes))
    totals = totals[:n] + totals[n:] @ blocks.credit
    return totals / totals.sum() if totals.any() else np.full(len(totals), 1 / len(totals))
