"""The C tables of a classifier and of its novelty model."""

from __future__ import annotations

from typing import Any

import numpy as np

from muse import _core
from muse._export.structs import Numbers, Struct
from muse._model.blocks import split_keys
from muse._model.flash import BLOCK, SYMBOL, score_columns
from muse._model.model import Model
from muse._model.unknown import Unknown

_PLACE = 0xFFFF


def check_short(values: Any, what: str) -> None:
    """Refuse values that do not fit the 16 bits in which the runtime holds them."""
    if np.max(values, initial=0) >= 0xFFFF:
        raise ValueError(f"the model has {what} to be exported; fit it on less")


def floats(values: Any) -> np.ndarray:
    """The values as 32-bit floats. One that overflows is refused when it is written out."""
    with np.errstate(over="ignore"):
        return np.asarray(values, np.float32)


class BlockOrder:
    """The blocks that have words, sorted by span, so that those of one span share a sine table."""

    def __init__(self, model: Model) -> None:
        blocks, (owners, self.words) = model.encoder.blocks, split_keys(model.encoder.keys)
        (windows, _, _, _), (is_spectrum, steps, _) = blocks.table.T, blocks.forms.T
        self.spans, used = np.where(is_spectrum, windows, windows // steps), np.unique(owners)
        self.blocks = used[np.argsort(self.spans[used], kind="stable")].tolist()
        #: The features of each of those blocks, and all of them in turn.
        self.of_block = [np.arange(*np.searchsorted(owners, [b, b + 1])) for b in self.blocks]
        self.features = _joined(self.of_block, np.int64)


def _joined(parts: list[np.ndarray], dtype: Any) -> np.ndarray:
    """The parts, flattened and laid end to end. There may be none."""
    return np.concatenate([np.zeros(0, dtype), *(part.ravel() for part in parts)], dtype=dtype)


def classifier_tables(model: Model, order: BlockOrder) -> Struct:
    """The `muse_classifier` struct of a model."""
    blocks, scaling = model.encoder.blocks, model.encoder.scaling
    n_words, alphabet = np.diff(blocks.word_bounds), blocks.alphabet_size
    check_short(order.spans[order.blocks], "too long a window")
    rows, symbols, edges, kept = [], [], [], []
    for block, features in zip(order.blocks, order.of_block, strict=True):
        (_, padding, size, _), words = blocks.table[block].tolist(), order.words[features]
        is_spectrum, step, is_scaled = blocks.forms[block].tolist()
        symbol_rows, size = blocks.symbol_rows(block), 1 if is_spectrum else size
        shift, flags = step.bit_length() - 1, is_spectrum + 2 * is_scaled
        rows.append((order.spans[block], padding // step, size, shift, flags))
        symbols.append(blocks.symbols[symbol_rows][:size])
        edges.append(
            blocks.edges[symbol_rows][np.unique(words // alphabet) if is_spectrum else slice(None)]
        )
        kept.append(np.packbits(np.bincount(words, minlength=n_words[block]), bitorder="little"))

    signals, values = _joined(symbols, np.int64).reshape(-1, 2).T
    # Only the mixes that are read are kept, and numbered anew.
    first, is_mixed = 2 * blocks.n_channels, signals >= 2 * blocks.n_channels
    mixes, numbers = np.unique((signals[is_mixed] - first) // 2, return_inverse=True)
    signals[is_mixed] = first + 2 * numbers + signals[is_mixed] % 2
    check_short(signals, "too many channels")
    values = np.where(values == _core.PLACE, _PLACE, values)
    members = {
        "scaling": np.column_stack([scaling[:, 0], 1 / scaling[:, 1:]]),
        "mixes": blocks.mixes[mixes],
        "blocks": np.array(rows, BLOCK),
        "symbols": np.array(list(zip(signals, values, strict=True)), SYMBOL),
        "edges": _joined(edges, np.float32),
        "kept": _joined(kept, np.uint8),
        "intercept": floats(model.intercept),
        "weights": Numbers.of(score_columns(model.weights[order.features])),
        "stand_ins": Numbers.of(model.stand_ins[order.features]),
        "n_mixes": len(mixes),
        "n_blocks": len(rows),
        "alphabet_size": alphabet,
        "longest_span": int(order.spans[order.blocks].max(initial=0)),
        "most_words": int(n_words[order.blocks].max(initial=0)),
        "normalize_windows": int(blocks.normalize_windows),
    }
    return Struct("classifier", members)


def novelty_tables(model: Model, order: BlockOrder, unknown: Unknown, tempers: bool) -> Struct:
    """The `muse_novelty` struct of a model, with the rule for unknown cases."""
    gauge = model.gauge
    assert gauge is not None
    features, directions = order.features, gauge.directions[order.features]
    members = {
        "squares": floats(gauge.squares),
        "usual": floats(gauge.usual),
        "factors": floats(gauge.factors),
        "knots": floats(gauge.knots),
        "means": Numbers.of(model.means[features]),
        "scales": Numbers.of(gauge.scales[features]),
        "directions": Numbers.of(directions),
        "marks": Numbers.of(gauge.marks),
        "spreads": Numbers.of(gauge.spreads),
        "n_directions": directions.shape[1],
        "n_knots": len(gauge.knots),
        "label": int(unknown.code),
        "least": np.float32(unknown.least),
        "tempers": int(tempers),
    }
    return Struct("gauge", members)
