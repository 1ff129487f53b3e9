"""What a model has learned: its strongest words, and the channels they come from."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from muse import _core
from muse._data.categorical import listed
from muse._explain.explanation import credit_mixes, sampling_rate
from muse._fitted.encoder import (
    IS_SCALED,
    SPACE,
    STEP,
    WINDOW,
    Blocks,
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


def _curves(blocks: Blocks, block: int, halves: list[list[int]]) -> dict[int, np.ndarray]:
    """Return a word's curve for each signal: the inverse transform of its bins' centres.

    A unigram has one list of letters, and a bigram two. Fourier values without a letter are zero.
    """
    rows, step = blocks.symbol_rows(block), blocks.forms[block, STEP]
    n_runs = int(blocks.table[block, WINDOW] // step)
    # Slots 0, 1, 2, 3, ... are re 0, im 0, re 1, im 1, ...
    spectra: dict[int, np.ndarray] = defaultdict(
        lambda: np.zeros((len(halves), n_runs // 2 * 2 + 2))
    )
    for (signal, value), edges, *letters in zip(
        blocks.symbols[rows].tolist(), blocks.edges[rows].astype(float), *halves, strict=True
    ):
        if value != _core.PLACE:
            spectra[signal][:, value + (value > 0)] = bin_centres(edges)[letters]
    return {
        signal: np.fft.irfft(slots.view(complex), n_runs).repeat(step)
        for signal, slots in spectra.items()
    }


def _describe_word(schema: Schema, model: Model, feature: int, k: int) -> Word:
    """Describe one feature as a `Word`, with its weight for class `k`."""
    encoder, blocks = model.encoder, model.encoder.blocks
    space, word = map(int, split_keys(encoder.keys[feature]))
    block, *sharers = blocks.of_space(space)  # Without channel ids, blocks share their words.
    edges, window = blocks.edges[blocks.symbol_rows(block)], int(blocks.table[block, WINDOW])
    frequency = place = None
    if blocks.is_spectrum[block]:
        row, letter = divmod(word, blocks.alphabet_size)
        amplitude, cycles_per_step = max(bin_centres(edges[row])[letter], 0), (row + 1) / window
        wave = amplitude * np.sin(2 * np.pi * cycles_per_step * (np.arange(window) + 0.5))
        curves = {int(blocks.first_signals[block]): wave}
        frequency = cycles_per_step * sampling_rate(schema)[0]
    else:
        halves = blocks.letters(block, word)
        curves = _curves(blocks, block, halves)
        if _core.PLACE in blocks.symbols[blocks.symbol_rows(block), 1]:  # It is the last symbol.
            place = list(pairwise([0.0, *edges[-1].tolist(), 1.0]))[halves[0][-1]]
    has_units = not (sharers or blocks.normalize_windows or blocks.forms[block, IS_SCALED])
    rows = []  # Each has a channel's name, whether it is of differences, and a curve.
    for signal, curve in curves.items():
        channel, is_differenced = signal // 2, signal % 2 == 1
        if channel < blocks.n_channels:
            if has_units:
                centre, scale, step_scale = encoder.scaling[channel]
                curve = curve * step_scale if is_differenced else curve * scale + centre
            rows.append(("any" if sharers else schema.names[channel], is_differenced, curve))
        else:  # A mix has a row without units for each of its main channels.
            mix = blocks.mixes[channel - blocks.n_channels]
            rows += [
                (schema.names[c], is_differenced, curve * mix[c] / (mix @ mix + 1e-30))
                for c in np.argsort(-abs(mix), kind="stable")
                if abs(mix[c]) >= _MAIN_WEIGHT * abs(mix).max()
            ]
    channels, derivatives, shape = zip(*rows, strict=True)
    name, weight = next(encoder.names([feature])), float(model.weights[feature, k])
    return Word(name, channels, derivatives, window, weight, np.array(shape), frequency, place)


def top_words(schema: Schema, model: Model, n: int) -> dict[Any, list[Word]]:
    """Return each class's `n` best words, by weight times deviation: their effect on its score."""
    words = {}
    for k, label in enumerate(listed(schema.classes)):
        effects = model.weights[:, k] * model.deviations
        best = np.argsort(-effects, kind="stable")[:n]
        words[label] = [_describe_word(schema, model, j, k) for j in best[effects[best] > 0]]
    return words


def channel_importances(model: Model) -> np.ndarray:
    """Return each channel's share of the words' effects on the scores. The shares add up to 1."""
    blocks = model.encoder.blocks
    is_measured = blocks.symbols[:, 1] != _core.PLACE
    # A word space's effect is shared equally by its symbols, but for those that say a place.
    spaces = blocks.table[:, SPACE].repeat(blocks.sizes)[is_measured]
    n_symbols = np.bincount(spaces)
    effects = abs(model.weights).sum(axis=1) * model.deviations
    by_space = np.bincount(split_keys(model.encoder.keys)[0], effects, len(n_symbols))
    channels, n_all = blocks.symbols[is_measured, 0] // 2, blocks.n_channels + len(blocks.mixes)
    totals = credit_mixes(blocks, np.bincount(channels, (by_space / n_symbols)[spaces], n_all))
    return totals / totals.sum() if totals.any() else np.full(len(totals), 1 / len(totals))
