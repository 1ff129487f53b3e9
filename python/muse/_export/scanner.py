"""The tables of a scanner and of its context."""

from __future__ import annotations

import numpy as np

from muse import _core
from muse._export.classifier import check_short, floats
from muse._export.structs import Numbers, Struct
from muse._model.flash import WORD, score_columns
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
        "sharpness": floats(decoder.sharpness).reshape(-1),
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
