"""The C tables of a classifier, its novelty model, a scanner and its context."""

from __future__ import annotations

from typing import Any

import numpy as np

from muse import _core
from muse._export.structs import Numbers, Struct
from muse._fitted.encoder import split_keys
from muse._fitted.flash import BLOCK, SYMBOL, WORD, score_columns
from muse._fitted.model import Model
from muse._fitted.novelty import UnknownRule
from muse._scan.context import Context
from muse._scan.decoders import HmmDecoder, ViterbiDecoder
from muse._scan.detector import Detector
from muse._scan.segment import median_reach

#: A window reads a tier at most this many of its blocks back. The longest window may end anywhere,
#: so it reads the last few tiers as far back as it reaches.
_BLOCKS_BACK, _LAST_TIERS = 5, 4


def _context_tables(context: Context) -> Struct:
    """The `muse_context` struct of a scanner's context."""
    view, (numbers, edges) = context.view, np.moveaxis(context.letters, 2, 0)
    channels, lengths, kinds = context.statistics.astype(np.int64).T
    places = (channels * view.n_lengths + lengths) * _core.N_KINDS + kinds
    check_short(places, "too many channels for its context")
    scores = score_columns(context.tables)
    is_kept = scores.any(axis=2)
    words = np.zeros(len(scores), WORD)
    words["edges"], words["statistics"] = context.edges[numbers, edges], places[numbers]
    words["kept"] = np.packbits(is_kept, axis=1, bitorder="little").view("<u4")
    words["first_row"][1:] = is_kept.sum(axis=1).cumsum()[:-1]
    # A ring holds what one decision reads of its tier, and at least a pair.
    tiers = np.arange(view.n_lengths)
    backs = np.where(tiers < view.n_lengths - _LAST_TIERS, _BLOCKS_BACK << tiers, view.back)
    rings = np.maximum((backs + view.ahead) >> tiers, 2)
    members = {
        "scaling": np.column_stack([view.scaling[:, 0], 1 / view.scaling[:, 1]]),
        "words": words,
        "tiers": np.cumsum([0, *rings]).astype(np.uint32),
        "scores": Numbers.of(scores[is_kept]),
        "n_words": len(words),
        "n_lengths": view.n_lengths,
        "back": view.back,
        "ahead": view.ahead,
    }
    return Struct("context", members)


def scanner_tables(detector: Detector) -> Struct:
    """The `muse_scanner` struct: the scanner's lengths, its decoder and its context."""
    settings = detector.settings
    grid, context, decoder = settings.grid(), settings.context, settings.decoder
    if isinstance(decoder, ViterbiDecoder):
        offsets, costs, leave, power = floats(decoder.offsets), floats(decoder.costs), None, 1.0
    else:
        assert isinstance(decoder, HmmDecoder)
        offsets, costs = floats(np.log(decoder.favour)), None
        leave, power = floats(decoder.leave), decoder.power
    # Windows wait for the context, or the context for them. Then a decision hears its neighbours.
    in_span, ahead = -(-grid.span // grid.step), context.view.ahead if context else 0
    members = {
        "context": context and _context_tables(context),
        "offsets": offsets,
        "costs": costs,
        "leave": leave,
        "inverse_temperatures": floats(decoder.sharpness).reshape(-1),
        "weight": np.float32(decoder.weight),
        "power": np.float32(power),
        "span": grid.span,
        "step": grid.step,
        "wait": grid.wait,
        "lag": grid.span - grid.lead,
        "stride": grid.stride,
        "reach": decoder.reach,
        "steadying": median_reach(grid, decoder.reach),
        "n_windows": (2 * decoder.reach + ahead + in_span) // grid.stride + 3,
        "n_contexts": decoder.reach + in_span + 2 if context else 0,
        "flat": int(min(detector.longest_stillness(grid), 2**31 - 1)),
        "background": -1 if settings.background is None else int(settings.background),
    }
    return Struct("scanner", members)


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


def novelty_tables(model: Model, order: BlockOrder, unknown: UnknownRule, tempers: bool) -> Struct:
    """The `muse_novelty` struct of a model, with the rule for unknown cases."""
    novelty = model.novelty
    assert novelty is not None
    features, directions = order.features, novelty.directions[order.features]
    members = {
        "squares": floats(novelty.squares),
        "usual": floats(novelty.usual),
        "factors": floats(novelty.factors),
        "knots": floats(novelty.knots),
        "means": Numbers.of(model.means[features]),
        "scales": Numbers.of(novelty.scales[features]),
        "directions": Numbers.of(directions),
        "statistic_means": Numbers.of(novelty.channel_means),
        "statistic_spreads": Numbers.of(novelty.channel_deviations),
        "n_directions": directions.shape[1],
        "n_knots": len(novelty.knots),
        "label": int(unknown.code),
        "least": np.float32(unknown.least),
        "tempers": int(tempers),
    }
    return Struct("novelty", members)
