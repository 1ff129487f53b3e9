"""One case's score, traced back to channels, moments and frequencies."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from muse import _core
from muse._data.cases import Cases
from muse._data.categorical import listed
from muse._data.gaps import warn_of_gaps
from muse._data.resampling import Unitless
from muse._fitted.encoder import WINDOW, BlockKind, Blocks, split_keys
from muse._fitted.model import Model, Schema
from muse._parallel.source import tile_bytes
from muse._utils.checks import check_integer
from muse._utils.job import Job
from muse._utils.reprs import short_repr

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A pitch is listed if it has this share of the strongest one's evidence, and this share of all
#: the evidence for the class.
_OF_STRONGEST, _OF_ALL = 0.25, 0.04
#: A Hann window spreads a tone over the bins this near to it.
_REACH = 1.5
_MOST_PITCHES, _MOST_BINS = 5, 40
#: A relative spectrum's letter may be high only beside the rest of a faint frame, so in whether a
#: pitch is loud, an absolute spectrum's letter has this many times the say.
_ABSOLUTE_SAY = 4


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
    return (1 / step, "Hz") if step and not isinstance(step, Unitless) else (1.0, "cycles per step")


def _evidence_by_bin(
    schema: Schema, model: Model, batch: _core.Batch, weights: np.ndarray, run: _core.Run
) -> Iterator[Pitch]:
    """Yield a `Pitch` for each of the frequency bins that add most to a score, best first."""
    features, encoder = model.encoder.spectra
    if not len(features):
        return
    blocks, (owners, words) = encoder.blocks, split_keys(encoder.keys)
    values, columns, _ = encoder.vocabulary.csr(batch, run)
    # How much more of each word this case has than the average one. A block without a frame in this
    # case says nothing.
    surplus = np.bincount(columns, values, len(words)) - model.means[features]
    surplus *= np.isin(owners, owners[columns])
    bins, letters = np.divmod(words, blocks.alphabet_size)
    channels, frames = blocks.first_signals[owners] // 2, blocks.table[owners, WINDOW]
    # The relative and the absolute spectrum of a channel have the same bins.
    places = np.ravel_multi_index((channels, frames, bins), (2**20,) * 3)
    _, firsts, bin_of_word = np.unique(places, return_index=True, return_inverse=True)
    evidence = np.bincount(bin_of_word, surplus * weights[features])
    levels = letters - (blocks.alphabet_size - 1) / 2
    levels[blocks.kinds[owners] == BlockKind.LOUDNESS] *= _ABSOLUTE_SAY
    is_loud = np.bincount(bin_of_word, surplus * levels) > 0
    rate, unit = sampling_rate(schema)
    best = np.argsort(-evidence, kind="stable")[:_MOST_BINS]
    for i in best[evidence[best] > 0]:
        word = firsts[i]
        name, width = schema.names[channels[word]], rate / int(frames[word])
        frequency = int(bins[word] + 1) * width
        yield Pitch(name, frequency, unit, width, bool(is_loud[i]), float(evidence[i]))


def _peaks(bins: list[Pitch], total: float) -> tuple[Pitch, ...]:
    """Join neighbouring bins, and return those that matter beside the case's `total` evidence.

    The best bin comes first in `bins`. The result has the loud pitches first, by their evidence.
    """
    peaks: dict[Pitch, float] = defaultdict(float)
    # A peak is named by its finest bin, unless that is faint, and gathers the bins around it.
    for pitch in sorted(
        bins, key=lambda p: (p.evidence < _OF_STRONGEST * bins[0].evidence, p.resolution)
    ):
        neighbours = (
            peak
            for peak in peaks
            if (peak.channel, peak.loud) == (pitch.channel, pitch.loud)
            and abs(peak.frequency - pitch.frequency) <= _REACH * pitch.resolution
        )
        peaks[next(neighbours, pitch)] += pitch.evidence
    least = max(_OF_STRONGEST * max(peaks.values(), default=0), _OF_ALL * total)
    strong = [replace(peak, evidence=amount) for peak, amount in peaks.items() if amount >= least]
    return tuple(sorted(strong, key=lambda p: (not p.loud, -p.evidence))[:_MOST_PITCHES])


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


@dataclass(frozen=True, eq=False)
class Explanation:
    """Why a case has its score for one class. `baseline + contributions.sum()` equals `score`.

    Attributes
    ----------
    label
        The class that is explained. None for a regressor.
    score : float
        That class's decision value, or a regressor's prediction. All amounts are in its unit.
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of earlier releases hold pitches and reasons as plain tuples, if at all."""
        vars(self).update(state)
        for name, kind in {"pitches": Pitch, "reasons": Reason}.items():
            parts = getattr(self, name)
            vars(self)[name] = tuple(kind(*part) if type(part) is tuple else part for part in parts)

    def _show(self, amount: float, sign: str = "") -> str:
        """Return a score or a part of one as text. A target's unit may be of any size."""
        return format(amount, sign + ("z.5g" if self.label is None else "z.2f"))

    def plot(self, max_channels: int = 24) -> Figure:
        """Draw the channels, the most important first, shaded by evidence for and against.

        Needs matplotlib. The figure belongs to pyplot, so `plt.show()` shows it.
        """
        from muse._explain.plot import draw

        # isort: split
        from matplotlib import pyplot  # The import above has said how to install it.

        max_channels = check_integer("max_channels", max_channels, 1)
        return draw(self, pyplot.figure(), max_channels)


def credit_mixes(blocks: Blocks, amounts: np.ndarray) -> np.ndarray:
    """Turn amounts for the channels and then the mixes into amounts for the channels alone."""
    return amounts[: blocks.n_channels] + blocks.credit.T @ amounts[blocks.n_channels :]


def explain(schema: Schema, model: Model, case: Cases, k: int | None, job: Job) -> Explanation:
    """Explain one case's score for class number `k`, or for the predicted class if that is None."""
    steps = int(case.spans()[0])
    job.require(tile_bytes(steps, case.n_channels), f"a case of {steps:,} steps", "cut it shorter")
    series, run = case.read(slice(0, 1)), job.run
    warn_of_gaps(series.n_filled)
    batch = model.encoder.batch(series, run)
    scores = model.native.scores(batch, run) + model.intercept
    if k is None:
        k = int(model.best(scores)[0])
    # There is a row for each channel, as long as that channel, and then one for each mix.
    rows, unplaced = model.native.explain(batch, model.means, k, run)
    contributions = credit_mixes(model.encoder.blocks, _padded(rows, steps, 0))
    label, score, baseline = listed(schema.classes)[k], scores[0, k], model.intercept[k] + unplaced
    # A regressor's pitches are those that move its prediction the way that it went.
    way = np.copysign(1, contributions.sum()) if model.response else 1
    bins = list(_evidence_by_bin(schema, model, batch, way * model.weights[:, k], run))
    pitches = _peaks(bins, way * contributions.sum())
    if response := model.response:
        # Where the targets' range cuts the prediction short, all the evidence shrinks alike.
        label, (score, start) = None, response.predictions(np.array([[score], [baseline]]))
        is_cut = score in response.scale[2:] and contributions.sum()
        factor = (score - start) / contributions.sum() if is_cut else response.scale[1]
        contributions *= factor
        baseline = score - contributions.sum()
        pitches = tuple(replace(p, evidence=float(way * factor * p.evidence)) for p in pitches)
    case_read = _padded([series.channel(0, c) for c in range(case.n_channels)], steps, np.nan)
    return Explanation(
        label, float(score), float(baseline), contributions, case_read, schema.names, pitches
    )


def _padded(rows: list[np.ndarray], length: int, filler: float) -> np.ndarray:
    """Return rows of unequal lengths as one float64 array, filled up to `length`."""
    table = np.full((len(rows), length), filler, float)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table
