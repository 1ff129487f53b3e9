"""One case's score, traced back to channels and moments."""

from __future__ import annotations

from dataclasses import astuple, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from muse._context.reasons import Reason
from muse._data.cases import Cases
from muse._data.chunks import tile_bytes
from muse._data.labels import listed
from muse._data.series import warn_of_gaps
from muse._explain.pitches import Pitch, find_pitches
from muse._model.fitted import Schema
from muse._model.model import Model
from muse._run.brief import short_repr
from muse._run.job import Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
