"""The C tables of a classifier, its novelty model, a scanner and its context.

Each struct is a dict of its members, which c/muse.h describes.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from muse import _core
from muse._export.structs import Numbers
from muse._fitted.flash import BLOCK, SYMBOL, WORD, score_columns
from muse._fitted.model import Model
from muse._fitted.novelty import UnknownRule
from muse._scan.context import Context
from muse._scan.decoders import HmmDecoder, ViterbiDecoder
from muse._scan.detector import Detector

#: A window reads a tier at most this many of its blocks back. The longest window may end anywhere,
#: so it reads the last few tiers as far back as it reaches.
_BLOCKS_BACK, _LAST_TIERS = 5, 4
#: The runtime holds the places of a context's statistics in 16 bits.
_SHORT_MAX = 0xFFFF


def floats(values: Any) -> np.ndarray:
    """Return the values as 32-bit floats. One that overflows is refused when it is written out."""
    with np.errstate(over="ignore"):
        return np.asarray(values, np.float32)


def _with_inverse_scales(scaling: np.ndarray) -> np.ndarray:
    """Return each channel's centre, and then one over each of its scales."""
    return np.column_stack([scaling[:, 0], 1 / scaling[:, 1:]])


def model_tables(model: Model, unknown: UnknownRule | None, tempers: bool) -> dict[str, Any]:
    """Return the structs `classifier` and `novelty`. Only `unknown` or `tempers` needs the latter.

    The core chooses the order of the blocks, and so that of the features.
    """
    blocks = model.encoder.blocks
    words = _core.word_tables(model.encoder.vocabulary, blocks.forms, blocks.n_channels)
    features = words["features"]
    classifier = {
        "scaling": _with_inverse_scales(model.encoder.scaling),
        "mixes": blocks.mixes[words["mixes"]],
        "blocks": np.array(words["blocks"], BLOCK),
        "symbols": np.array(words["symbols"], SYMBOL),
        "edges": words["edges"],
        "kept": words["kept"],
        "intercept": floats(model.intercept),
        "weights": Numbers.of(score_columns(model.weights[features])),
        "stand_ins": Numbers.of(model.stand_ins[features]),
        "n_mixes": len(words["mixes"]),
        "n_blocks": len(words["blocks"]),
        "alphabet_size": blocks.alphabet_size,
        "longest_span": words["longest_span"],
        "most_words": words["most_words"],
        "normalize_windows": int(blocks.normalize_windows),
    }
    novelty = _novelty_tables(model, features, unknown, tempers) if unknown or tempers else None
    return {"classifier": classifier, "novelty": novelty}


def _novelty_tables(
    model: Model, features: np.ndarray, unknown: UnknownRule | None, tempers: bool
) -> dict[str, Any]:
    """Return the struct `muse_novelty`, with its rows in the order of `features`."""
    novelty = model.novelty
    assert novelty is not None
    return {
        "squares": floats(novelty.squares),
        "usual": floats(novelty.usual),
        "factors": floats(novelty.factors),
        "knots": floats(novelty.knots),
        "means": Numbers.of(model.means[features]),
        "scales": Numbers.of(novelty.scales[features]),
        "directions": Numbers.of(novelty.directions[features]),
        "statistic_means": Numbers.of(novelty.channel_means),
        "statistic_spreads": Numbers.of(novelty.channel_deviations),
        "n_directions": novelty.directions.shape[1],
        "n_knots": len(novelty.knots),
        "label": int(unknown.code) if unknown else -1,
        "least": np.float32(unknown.least if unknown else 0),
        "tempers": int(tempers),
    }


def scanner_tables(detector: Detector) -> dict[str, Any]:
    """Return the struct `muse_scanner`: the scanner's lengths, its decoder and its context."""
    settings = detector.settings
    grid, context, decoder = settings.grid(), settings.context, settings.decoder
    trigger = detector.trigger
    if isinstance(decoder, HmmDecoder):
        offsets, power = floats(np.log(decoder.favour)), decoder.power
        costs, leave = None, floats(decoder.leave)
    else:
        assert isinstance(decoder, ViterbiDecoder)
        offsets, power = floats(decoder.offsets), 1
        costs, leave = floats(decoder.costs), None
    # Windows wait for the context, or the context for them. Then a decision hears its neighbours.
    flat = detector.settings.flat if detector.checks_drift else None
    in_span, ahead = math.ceil(grid.span / grid.step), context.layout.ahead if context else 0
    return {
        "context": context and _context_tables(context),
        "offsets": offsets,
        "costs": costs,
        "leave": leave,
        "inverse_temperatures": floats(decoder.sharpness),
        "bounds": trigger and np.array(trigger)[:, :2],
        "weight": np.float32(decoder.weight),
        "power": np.float32(power),
        "span": grid.span,
        "step": grid.step,
        "wait": grid.wait,
        "lag": grid.span - grid.lead,
        "stride": grid.stride,
        "reach": decoder.reach,
        "steadying": grid.median_reach,
        "n_windows": (2 * decoder.reach + ahead + in_span) // grid.stride + 3,
        "n_contexts": decoder.reach + in_span + 2 if context else 0,
        "flat": min(grid.longest_stillness(2**31 if flat is None else flat), 2**31 - 1),
        "margin": settings.margin if trigger else 0,
        "background": -1 if settings.background is None else int(settings.background),
    }


def _context_tables(context: Context) -> dict[str, Any]:
    """Return the struct `muse_context`."""
    layout, (numbers, edges) = context.layout, np.moveaxis(context.letters, 2, 0)
    channels, lengths, kinds = context.statistics.astype(np.int64).T
    places = (channels * layout.n_lengths + lengths) * _core.N_KINDS + kinds
    if places.max() >= _SHORT_MAX:
        raise ValueError(
            "the model has too many channels for its context to be exported; fit it on less"
        )
    scores = score_columns(context.tables)
    is_kept = scores.any(axis=2)
    words = np.zeros(len(scores), WORD)
    words["edges"], words["statistics"] = context.edges[numbers, edges], places[numbers]
    words["kept"] = np.packbits(is_kept, axis=1, bitorder="little").view("<u4")
    words["first_row"][1:] = is_kept.sum(axis=1).cumsum()[:-1]
    # A ring holds what one decision reads of its tier, and at least a pair.
    tiers = np.arange(layout.n_lengths)
    backs = np.where(tiers < layout.n_lengths - _LAST_TIERS, _BLOCKS_BACK << tiers, layout.back)
    rings = np.maximum((backs + layout.ahead) >> tiers, 2)
    return {
        "scaling": _with_inverse_scales(layout.scaling[:, :2]),
        "words": words,
        "tiers": np.cumsum([0, *rings], dtype=np.uint32),
        "scores": Numbers.of(scores[is_kept]),
        "n_words": len(words),
        "n_lengths": layout.n_lengths,
        "back": layout.back,
        "ahead": layout.ahead,
    }
