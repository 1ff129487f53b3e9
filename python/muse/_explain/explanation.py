"""One case's score, traced back to channels, moments and frequencies."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from muse import _core
from muse._data.cases import Cases
from muse._data.categorical import listed
from muse._data.gaps import warn_of_gaps
from muse._data.resampling import Unitless
from muse._fitted.encoder import Blocks
from muse._fitted.model import Model, Schema
from muse._parallel.source import tile_bytes
from muse._utils.checks import check_integer
from muse._utils.job import Job
from muse._utils.reprs import short_repr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    total, way, factor = contributions.sum(), 1, 1
    if response := model.response:
        # Its pitches are those that move its prediction the way that it went.
        label, way = None, -1 if total < 0 else 1
        score, start = response.predictions(np.array([[score], [baseline]]))
        # Where the targets' range cuts the prediction short, all the evidence shrinks alike.
        is_cut = score in response.scale[2:] and total
        factor = (score - start) / total if is_cut else response.scale[1]
        contributions *= factor
        baseline = score - contributions.sum()
    (features, spectra), (rate, unit), names = (
        model.encoder.spectra,
        sampling_rate(schema),
        schema.names,
    )
    words = way * model.weights[features, k], model.means[features]
    pitches = tuple(
        Pitch(names[channel], frequency, unit, width, is_loud, float(way * factor * evidence))
        for channel, frequency, width, is_loud, evidence in _core.find_pitches(
            spectra.vocabulary, batch, words, rate, way * total, run
        )
    )
    case_read = _padded([series.channel(0, c) for c in range(case.n_channels)], steps, np.nan)
    return Explanation(
        label, float(score), float(baseline), contributions, case_read, names, pitches
    )


def _padded(rows: list[np.ndarray], length: int, filler: float) -> np.ndarray:
    """Return rows of unequal lengths as one float64 array, filled up to `length`."""
    table = np.full((len(rows), length), filler, float)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table
