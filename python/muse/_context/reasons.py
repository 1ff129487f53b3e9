"""The context's score at one moment, traced back to its statistics."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from muse import _core
from muse._context.kinds import KINDS, Kind, reaches
from muse._context.words import Context
from muse._data.steps import Unitless
from muse._model.fitted import Schema
from muse._run.brief import brief

_UNITS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
#: A contrast of a third is a factor of two.
_CONTRASTS = (-1 / 3, -0.05, 0.05, 1 / 3)
#: The numbers of edges, of 15, below values that are far from usual, and less far.
_RANKS = (1.5, 5.5, 9.5, 13.5)


@dataclass(frozen=True)
class Reason:
    """One statistic of one channel. `str` gives it as a sentence."""

    __module__ = "muse"  # The name that pickles get.

    channel: str
    statistic: str
    #: The most rows that it is taken over.
    length: int
    value: float
    #: Evidence for the class is positive.
    contribution: float
    sentence: str = field(repr=False)

    __repr__ = brief

    def __str__(self) -> str:
        return self.sentence


class Reasons(list[Reason]):
    """The strongest first. With all of them, the contributions and `baseline` add up to `score`."""

    def __init__(self, reasons: Iterable[Reason], row: int, baseline: float, score: float) -> None:
        super().__init__(reasons)
        #: The row at which the statistics are taken.
        self.row, self.baseline, self.score = row, baseline, score


def _contributions(context: Context, values: np.ndarray, k: int) -> tuple[np.ndarray, float]:
    """Each statistic's part in class `k`'s score, and the score of the average training row.

    A letter's part is how far it moves its word's mean score, over the training rows that share the
    letters so far.
    """
    numbers, edges = np.moveaxis(context.letters, 2, 0)
    letters = values[numbers] > context.edges[numbers, edges]
    words, spellings = np.arange(len(letters)), letters @ (1 << np.arange(_core.LETTERS)[::-1])
    tables = context.tables.astype(np.float64)
    scores, usage = tables[..., k] - tables.mean(axis=2), context.usage + np.float64(1e-9)
    means = []
    for n_later in range(_core.LETTERS + 1):
        means.append(scores[words, spellings >> n_later])
        if n_later < _core.LETTERS:
            totals, usage = (own[:, ::2] + own[:, 1::2] for own in (scores * usage, usage))
            scores = totals / usage
    moves = np.diff(means[::-1], axis=0).T
    return np.bincount(numbers.ravel(), moves.ravel(), len(values)), float(means[-1].sum())


def _duration(rows: float, time_step: float | None) -> str:
    """To two digits. Times in no named unit are seconds, if they are fractions.

    >>> _duration(3000, 0.02), _duration(16, 0.02), _duration(130, 0.02), _duration(1234, None)
    ('1 minute', '320 milliseconds', '2.6 seconds', '1,200 rows')
    """
    unit, amount = "row", rows
    if time_step is not None and not (isinstance(time_step, Unitless) and time_step >= 1):
        unit = next((u for u, size in _UNITS.items() if rows * time_step >= size), "millisecond")
        amount = rows * time_step / _UNITS[unit]
    amount = float(f"{amount:.2g}")
    return f"{amount:,.10g} {unit}{'s' * (amount != 1)}"


def _sentence(kind: Kind, value: float, edges: np.ndarray, times: dict[str, str]) -> str:
    rank = (np.searchsorted(edges, value) + np.searchsorted(edges, value, "right")) / 2
    far = np.abs(edges[[1, -2]]).max() + 1e-9
    bounds = _CONTRASTS if kind.unit == "contrast" else far * np.array([-1, -0.1, 0.1, 1])
    usual, how = (
        kind.degrees[i] for i in (np.searchsorted(_RANKS, rank), np.searchsorted(bounds, value))
    )
    sentence = kind.sentence.format(usual=usual, how=how, **times)
    return re.sub(
        r" 0 \w+ later", " just then", re.sub(r"(the|last|next|surrounding) 1 ", r"\1 ", sentence)
    )


def find_reasons(
    context: Context, schema: Schema, values: np.ndarray, k: int, ratio: float, n: int | None
) -> tuple[list[Reason], float]:
    """The `n` statistics that speak most for class `k`, or all, and the baseline.

    `values` are the context's, and `ratio` of the caller's rows make one of the model's.
    """
    contributions, baseline = _contributions(context, values, k)
    view, found = context.view, []
    longest = reaches(view, view.n_lengths - 1)["around"]
    for i in np.argsort(-contributions, kind="stable")[:n]:
        channel, length, number = context.statistics[i].tolist()
        kind, (centre, scale), value = KINDS[number], view.scaling[channel], float(values[i])
        rows = {**reaches(view, length), "longest": longest, "time": value}
        times = {name: _duration(own, schema.time_step) for name, own in rows.items()}
        name, sentence = schema.names[channel], _sentence(kind, value, context.edges[i], times)
        value *= {"level": scale, "distance": scale, "rows": ratio}.get(kind.unit, 1)
        value += centre * (kind.unit == "level")
        size = max(round(rows[kind.window] * ratio), 1)
        found.append(
            Reason(
                name, kind.name, size, float(value), float(contributions[i]), f"{name} {sentence}"
            )
        )
    return found, baseline
