"""The part of a score that spectrum words give, by channel and frequency."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from muse import _core
from muse._data.steps import Unitless
from muse._model.blocks import WINDOW, split_keys
from muse._model.fitted import Schema
from muse._model.model import Model

#: A pitch is listed if it has this share of the strongest one's evidence, and this share of all
#: the evidence for the class.
_OF_STRONGEST, _OF_ALL = 0.25, 0.04
#: A Hann window spreads a tone over the bins this near to it.
_REACH = 1.5
_MOST = 5


@dataclass(frozen=True)
class Pitch:
    """A frequency whose strength speaks for a class."""

    __module__ = "muse"  # The name that pickles get.

    channel: str
    frequency: float
    #: "Hz", or "cycles per step" where the time step is not known in seconds.
    unit: str
    #: The width of the frequency's bin.
    resolution: float
    #: Whether it is stronger than in the average training case. Otherwise its lack speaks.
    loud: bool
    evidence: float

    def __str__(self) -> str:
        kind = "strong" if self.loud else "weak"
        return f"{self.channel} is {kind} at {self.frequency:.4g} {self.unit}"


def sampling_rate(schema: Schema) -> tuple[float, str]:
    """What turns cycles per step into a frequency, and that frequency's unit."""
    step = schema.time_step
    is_known = step is not None and not isinstance(step, Unitless)
    return (1 / step, "Hz") if step and is_known else (1.0, "cycles per step")


def _by_bin(
    schema: Schema, model: Model, batch: _core.Batch, k: int, run: _core.Run
) -> list[Pitch]:
    """The bins that speak for class `k`, as many as could matter."""
    own, encoder = model.encoder.spectra
    blocks = encoder.blocks
    values, columns, _ = encoder.vocabulary.csr(batch, run)
    spaces, words = split_keys(encoder.keys)
    surplus = -model.means[own].astype(np.float64)
    surplus[columns] += values
    surplus *= np.isin(spaces, spaces[columns])  # A block without a frame says nothing here.
    bins, letters = np.divmod(words, blocks.alphabet_size)
    channels, frames = blocks.first_signals[spaces] // 2, blocks.table[spaces, WINDOW]
    shape = blocks.n_channels, int(frames.max()) + 1, int(bins.max()) + 1
    places, which = np.unique(np.ravel_multi_index((channels, frames, bins), shape), False, True)
    evidence = np.bincount(which, surplus * model.weights[own, k])
    loudness = np.bincount(which, surplus * (letters - (blocks.alphabet_size - 1) / 2))
    (rate, unit), found = sampling_rate(schema), []
    for i in np.argsort(-evidence, kind="stable")[: 8 * _MOST]:
        channel, frame, below = (int(x) for x in np.unravel_index(places[i], shape))
        if evidence[i] > 0:
            name, width, loud = schema.names[channel], rate / frame, bool(loudness[i] > 0)
            found.append(Pitch(name, (below + 1) * width, unit, width, loud, float(evidence[i])))
    return found


def _holds(pitch: Pitch, other: Pitch) -> bool:
    is_near = abs(pitch.frequency - other.frequency) <= _REACH * other.resolution
    return is_near and (pitch.channel, pitch.loud) == (other.channel, other.loud)


def find_pitches(
    schema: Schema, model: Model, batch: _core.Batch, k: int, total: float, run: _core.Run
) -> tuple[Pitch, ...]:
    """Those that matter beside `total` evidence: the loud ones first, each by its evidence."""
    if not len(model.encoder.spectra[0]):
        return ()
    bins, peaks = _by_bin(schema, model, batch, k, run), list[Pitch]()
    # A peak is named by its finest bin, unless that is faint, and gathers the bins around it.
    faint = _OF_STRONGEST * max((pitch.evidence for pitch in bins), default=0)
    for pitch in sorted(bins, key=lambda p: (p.evidence < faint, p.resolution, -p.evidence)):
        near = next((i for i, peak in enumerate(peaks) if _holds(peak, pitch)), None)
        if near is None:
            peaks.append(pitch)
        else:
            peaks[near] = replace(peaks[near], evidence=peaks[near].evidence + pitch.evidence)
    least = max(_OF_STRONGEST * max((p.evidence for p in peaks), default=0), _OF_ALL * total)
    strong = (peak for peak in peaks if peak.evidence >= least)
    return tuple(sorted(strong, key=lambda p: (not p.loud, -p.evidence))[:_MOST])
