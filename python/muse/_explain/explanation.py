"""One case's score, traced back to channels, moments and frequencies."""

from __future__ import annotations

from dataclasses import astuple, dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from muse import _core
from muse._data.cases import Cases, RaggedSeries
from muse._data.gaps import warn_of_gaps
from muse._data.labels import listed
from muse._data.resampling import Unitless
from muse._fitted.encoder import WINDOW, BlockKind, bin_centres, split_keys
from muse._fitted.model import Model, Schema
from muse._parallel.source import tile_bytes
from muse._utils.job import Job
from muse._utils.reprs import short_repr

#: A pitch is listed if it has this share of the strongest one's evidence, and this share of all
#: the evidence for the class.
_OF_STRONGEST, _OF_ALL = 0.25, 0.04
#: A Hann window spreads a tone over the bins this near to it.
_REACH = 1.5
_MOST = 5
#: An amplitude that is this far from the usual one is strong or weak, whatever its letters are.
_PLAINLY = 2.0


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

    __repr__ = short_repr

    def __str__(self) -> str:
        kind = "strong" if self.loud else "weak"
        return f"{self.channel} is {kind} at {self.frequency:.4g} {self.unit}"


def sampling_rate(schema: Schema) -> tuple[float, str]:
    """Return the factor from cycles per step to a frequency, and that frequency's unit."""
    step = schema.time_step
    is_known = step is not None and not isinstance(step, Unitless)
    return (1 / step, "Hz") if step and is_known else (1.0, "cycles per step")


def _relative_amplitudes(
    model: Model, series: RaggedSeries, channel: int, frame: int
) -> np.ndarray:
    """The case's amplitude at each frequency over the usual one in training, or 1 if unknown."""
    blocks, x = model.encoder.blocks, series.channel(0, channel)
    fits = (blocks.kinds == BlockKind.LOUDNESS) & (blocks.table[:, WINDOW] == frame)
    matches = np.flatnonzero(fits & (blocks.first_signals == 2 * channel))
    if len(x) < frame or not matches.size:
        return np.ones(frame // 2)
    edges = blocks.edges[blocks.symbol_rows(matches[0])].astype(np.float64)
    usual = bin_centres(edges).clip(0).mean(axis=1) * model.encoder.scaling[channel, 1]
    frames = sliding_window_view(x, frame)[:: frame // 2]
    spectra = np.fft.rfft((frames - frames.mean(axis=1)[:, None]) * np.hanning(frame + 1)[:-1])
    amplitudes = np.abs(spectra[:, 1:]).mean(axis=0) * 4 / frame
    return np.divide(amplitudes, usual, out=np.ones(len(usual)), where=usual > 0)


def _evidence_by_bin(
    schema: Schema, model: Model, series: RaggedSeries, batch: _core.Batch, k: int, run: _core.Run
) -> list[Pitch]:
    """A `Pitch` for each of the frequency bins that speak most for class `k`."""
    features, encoder = model.encoder.spectra
    blocks = encoder.blocks
    values, columns, _ = encoder.vocabulary.csr(batch, run)
    spaces, words = split_keys(encoder.keys)
    surplus = -model.means[features].astype(np.float64)
    surplus[columns] += values
    surplus *= np.isin(spaces, spaces[columns])  # A block without a frame says nothing here.
    bins, letters = np.divmod(words, blocks.alphabet_size)
    channels, frames = blocks.first_signals[spaces] // 2, blocks.table[spaces, WINDOW]
    shape = blocks.n_channels, int(frames.max()) + 1, int(bins.max()) + 1
    places, which = np.unique(np.ravel_multi_index((channels, frames, bins), shape), False, True)
    evidence = np.bincount(which, surplus * model.weights[features, k])
    loudness = np.bincount(which, surplus * (letters - (blocks.alphabet_size - 1) / 2))
    (rate, unit), pitches = sampling_rate(schema), []
    amplitudes = cache(partial(_relative_amplitudes, model, series))
    for i in np.argsort(-evidence, kind="stable")[: 8 * _MOST]:
        channel, frame, below = (int(x) for x in np.unravel_index(places[i], shape))
        if evidence[i] > 0:
            name, width, loud = schema.names[channel], rate / frame, bool(loudness[i] > 0)
            # A letter may be high only beside the rest of a faint frame, or low beside a loud one.
            ratio = float(amplitudes(channel, frame)[below])
            loud = loud if 1 / _PLAINLY < ratio < _PLAINLY else ratio > 1
            pitches.append(Pitch(name, (below + 1) * width, unit, width, loud, float(evidence[i])))
    return pitches


def _is_same_peak(pitch: Pitch, other: Pitch) -> bool:
    """Whether `other` is the same tone as `pitch`, spread to a neighbouring bin."""
    is_near = abs(pitch.frequency - other.frequency) <= _REACH * other.resolution
    return is_near and (pitch.channel, pitch.loud) == (other.channel, other.loud)


def find_pitches(
    schema: Schema,
    model: Model,
    series: RaggedSeries,
    batch: _core.Batch,
    k: int,
    total: float,
    run: _core.Run,
) -> tuple[Pitch, ...]:
    """The frequencies that matter for class `k`, beside the case's `total` evidence.

    The loud ones come first, and then they are ordered by their evidence.
    """
    if not len(model.encoder.spectra[0]):
        return ()
    bins, peaks = _evidence_by_bin(schema, model, series, batch, k, run), list[Pitch]()
    # A peak is named by its finest bin, unless that is faint, and gathers the bins around it.
    faint = _OF_STRONGEST * max((pitch.evidence for pitch in bins), default=0)
    for pitch in sorted(bins, key=lambda p: (p.evidence < faint, p.resolution, -p.evidence)):
        near = next((i for i, peak in enumerate(peaks) if _is_same_peak(peak, pitch)), None)
        if near is None:
            peaks.append(pitch)
        else:
            peaks[near] = replace(peaks[near], evidence=peaks[near].evidence + pitch.evidence)
    least = max(_OF_STRONGEST * max((p.evidence for p in peaks), default=0), _OF_ALL * total)
    strong = (peak for peak in peaks if peak.evidence >= least)
    return tuple(sorted(strong, key=lambda p: (not p.loud, -p.evidence))[:_MOST])


if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Reason:
    """One statistic of one channel. `str` gives it as a sentence."""

    __module__ = "muse"  # The name that pickles get.

    channel: str
    statistic: str
    #: The most rows that the statistic is taken over.
    length: int
    value: float
    #: Evidence for the class is positive.
    contribution: float
    sentence: str = field(repr=False)

    __repr__ = short_repr

    def __str__(self) -> str:
        return self.sentence


#: The fields that pickles hold as plain tuples.
_PARTS = {"pitches": Pitch, "reasons": Reason}


@dataclass(frozen=True, eq=False)
class Explanation:
    """Why a case has its score for one class. `baseline + contributions.sum()` equals `score`.

    Attributes
    ----------
    label
        The class that is explained.
    score : float
        That class's decision value.
    baseline : float
        The part with no place in time: about what the average training case scores.
    contributions : array `(channels, time)`
        Evidence for the class is positive. Channels are in the order that the model was fitted on.
    series : array `(channels, time)`
        The case as the model read it, with NaN after the end of a channel.
    channel_names : list of str
    pitches : tuple
        The frequencies that speak for the class, if any do. Each has a `channel`, a `frequency`,
        its `unit` and `resolution`, whether it is `loud` or lacking, and its `evidence`.
    reasons : tuple
        For an event of a scan, the first of its `reasons`. They are no part of `score`.
    """

    __module__ = "muse"  # The name that pickles get.

    label: Any
    score: float
    baseline: float
    contributions: np.ndarray = field(repr=False)
    series: np.ndarray = field(repr=False)
    channel_names: list[str] = field(repr=False)
    pitches: tuple[Pitch, ...] = ()
    reasons: tuple[Reason, ...] = field(default=(), repr=False)
    #: For a scan's window, each step's place in the recording and what the places are.
    _axis: tuple[np.ndarray, str] | None = field(default=None, repr=False)

    __repr__ = short_repr

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {name: tuple(map(astuple, getattr(self, name))) for name in _PARTS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name, kind in _PARTS.items():
            parts = state.get(name, ())
            vars(self)[name] = tuple(kind(*part) if type(part) is tuple else part for part in parts)

    def plot(self, max_channels: int = 24) -> Figure:
        """Draw the channels, the most important first, shaded by evidence for and against.

        Needs matplotlib. The figure belongs to pyplot, so `plt.show()` shows it.
        """
        from muse._explain.plot import plot

        return plot(self, max_channels)


def explain(schema: Schema, model: Model, case: Cases, label: Any, job: Job) -> Explanation:
    """Explain one case's score for `label`, or for the predicted class if that is None."""
    steps = int(case.spans()[0])
    job.require(tile_bytes(steps, case.n_channels), f"a case of {steps:,} steps", "cut it shorter")
    series, run = case.read(slice(0, 1)), job.run
    warn_of_gaps(series.n_filled)
    batch = model.encoder.batch(series, run)
    scores = model.native.scores(batch, run) + model.intercept
    labels = listed(schema.classes)
    if label is None:
        k = int(model.probabilities(scores).argmax())
    elif np.ndim(label) == 0 and label in labels:
        k = labels.index(label)
    else:
        raise ValueError(f"label must be one of {labels}, got {label!r}")

    channels, unplaced = model.native.explain(batch, model.means, k, run)
    contributions = np.zeros((case.n_channels, steps))
    values = np.full_like(contributions, np.nan)
    for c, amounts in enumerate(channels[: case.n_channels]):
        contributions[c, : len(amounts)] = amounts
        values[c, : len(amounts)] = series.channel(0, c)
    for credit, amounts in zip(
        model.encoder.blocks.credit, channels[case.n_channels :], strict=True
    ):
        contributions[:, : len(amounts)] += np.outer(credit, amounts)
    pitches = find_pitches(schema, model, series, batch, k, max(float(contributions.sum()), 0), run)
    baseline = float(model.intercept[k] + unplaced)
    return Explanation(
        labels[k], float(scores[0, k]), baseline, contributions, values, schema.names, pitches
    )
