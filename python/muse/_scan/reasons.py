"""The kinds of statistic in a context, and how a score is traced to them and put into words."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from muse import _core
from muse._data.resampling import as_seconds
from muse._explain.explanation import Reason
from muse._fitted.model import Schema
from muse._scan.context import SPELLINGS, Context

_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}
#: The contrasts at which one degree gives way to the next. A third is a factor of two.
_CONTRASTS = (-1 / 3, -0.05, 0.05, 1 / 3)
#: The same for a value's rank among its statistic's 15 edges.
_RANKS = (1.5, 5.5, 9.5, 13.5)
_MORE = ("much less than", "less than", "about as much as", "more than", "much more than")
_HIGHER = ("much lower than", "lower than", "about as high as", "higher than", "much higher than")
_ROUGHER = (
    "much smoother than",
    "smoother than",
    "about as rough as",
    "rougher than",
    "much rougher than",
)
_ABOVE = ("far below", "below", "close to", "above", "far above")


@dataclass(frozen=True)
class StatisticKind:
    """One kind of statistic, which is taken of every channel at every length."""

    name: str
    #: A "level" moves with a channel's gain and offset, and a "distance" with its gain alone. A
    #: "contrast" of a and b is (a - b) / (a + b). The other units are "ratio" and "rows".
    unit: str
    #: The window that it reads: "before", "after" or "around" the centre step. A "relative" kind
    #: compares the window around the centre step with the longest window.
    window: str
    #: What follows the channel's name. `how` compares with zero, and `usual` with training.
    sentence: str
    #: The words for `how` and `usual`, from the lowest values to the highest.
    degrees: tuple[str, ...] = _MORE


#: In the core's order.
KINDS = (
    StatisticKind("level", "level", "around", "was {usual} usual for {around}", _HIGHER),
    StatisticKind("spread", "distance", "around", "varied {usual} usual for {around}"),
    StatisticKind("motion", "distance", "around", "moved {usual} usual for {around}"),
    StatisticKind("dip", "distance", "around", "dipped {usual} usual within {around}"),
    StatisticKind("peak", "distance", "around", "peaked {usual} usual within {around}", _HIGHER),
    StatisticKind("roughness", "ratio", "around", "was {usual} usual for {around}", _ROUGHER),
    StatisticKind(
        "change in level", "distance", "around", "was {how} in the {before} before", _HIGHER
    ),
    StatisticKind("change in motion", "contrast", "around", "moved {how} in the {before} before"),
    StatisticKind(
        "above earlier low",
        "distance",
        "before",
        "was {how} its low of the {before} before",
        _ABOVE,
    ),
    StatisticKind(
        "below earlier high",
        "distance",
        "before",
        "was {how} its high of the {before} before",
        _ABOVE[::-1],
    ),
    StatisticKind(
        "above later low", "distance", "after", "was {how} its low of the next {after}", _ABOVE
    ),
    StatisticKind(
        "below later high",
        "distance",
        "after",
        "was {how} its high of the next {after}",
        _ABOVE[::-1],
    ),
    StatisticKind(
        "time since low",
        "rows",
        "before",
        "hit a low {time} earlier, the lowest of the last {before}",
    ),
    StatisticKind(
        "time since high",
        "rows",
        "before",
        "hit a high {time} earlier, the highest of the last {before}",
    ),
    StatisticKind(
        "time to low", "rows", "after", "hit a low {time} later, the lowest of the next {after}"
    ),
    StatisticKind(
        "time to high", "rows", "after", "hit a high {time} later, the highest of the next {after}"
    ),
    StatisticKind(
        "relative level",
        "distance",
        "relative",
        "was {how} in the surrounding {longest}, for {around}",
        _HIGHER,
    ),
    StatisticKind(
        "relative spread",
        "contrast",
        "relative",
        "varied {how} in the surrounding {longest}, for {around}",
    ),
    StatisticKind(
        "relative motion",
        "contrast",
        "relative",
        "moved {how} in the surrounding {longest}, for {around}",
    ),
)


class Reasons(list[Reason]):
    """The strongest first. With all of them, the contributions and `baseline` add up to `score`."""

    __module__ = "muse"  # The name that pickles get.

    def __init__(self, reasons: Iterable[Reason], row: int, baseline: float, score: float) -> None:
        super().__init__(reasons)
        #: The row at which the statistics are taken.
        self.row, self.baseline, self.score = row, baseline, score


def _contributions(
    context: Context, values: np.ndarray, code: int
) -> tuple[dict[int, float], float]:
    """Return each statistic's part in a class's score, and the score of the mean training row.

    A letter's part is how far it moves its word's mean score, over the training rows that share the
    letters so far.
    """
    statistics, spellings = context.letters[..., 0].T, context.spellings(values[:, None])
    scores = context.tables[..., code] - context.tables.mean(axis=2, dtype=np.float64)
    # The first axis counts the letters that are known, from none to all.
    n_unknown = np.arange(_core.LETTERS + 1)[::-1, None, None]
    is_alike = (np.arange(SPELLINGS) ^ spellings) >> n_unknown == 0
    weights = is_alike * (context.usage + np.float64(1e-9))
    means = (weights * scores).sum(axis=2) / weights.sum(axis=2)
    moves = np.diff(means, axis=0)
    # An adapted context may list a statistic twice, with other edges. The first gets both parts.
    _, firsts, places = np.unique(context.statistics, True, True, axis=0)
    parts = np.bincount(places.ravel()[statistics].ravel(), moves.ravel(), len(firsts))
    return dict(zip(firsts.tolist(), parts.tolist(), strict=True)), float(means[0].sum())


def _varied(ranked: list[int], statistics: np.ndarray) -> list[int]:
    """Return the statistics that do not repeat those before them, and then the others.

    A kind may be given for two channels, each at one length.
    """
    channels: dict[int, set[int]] = defaultdict(set)
    is_repeat = {}
    for i in ranked:
        channel, _, kind = statistics[i].tolist()
        is_repeat[i] = len(channels[kind]) > 1 or channel in channels[kind]
        channels[kind].add(channel)
    return sorted(ranked, key=is_repeat.__getitem__)


def _duration(rows: float, time_step: float | None) -> str:
    """Return a length as text, to two digits. A step under 1 in no named unit counts as seconds.

    >>> _duration(3000, 0.02), _duration(16, 0.02), _duration(130, 0.02), _duration(1234, None)
    ('1 minute', '320 milliseconds', '2.6 seconds', '1,200 rows')
    """
    unit, amount = "row", rows
    if time_step := as_seconds(time_step):
        seconds = rows * time_step
        unit = next((name for name in _SECONDS if seconds >= _SECONDS[name]), "millisecond")
        amount = seconds / _SECONDS[unit]
    amount = float(f"{amount:.2g}")
    return f"1 {unit}" if amount == 1 else f"{amount:,.10g} {unit}s"


def _sentence(kind: StatisticKind, value: float, edges: np.ndarray, lengths: dict[str, str]) -> str:
    """Return what a standardised value says, given its statistic's edges and windows as text."""
    rank = (edges.searchsorted(value) + edges.searchsorted(value, "right")) / 2
    far = np.abs(edges[[1, -2]]).max() + 1e-9
    bounds = _CONTRASTS if kind.unit == "contrast" else far * np.array([-1, -0.1, 0.1, 1])
    usual, how = kind.degrees[bisect_left(_RANKS, rank)], kind.degrees[bisect_left(bounds, value)]
    sentence = kind.sentence.format(usual=usual, how=how, **lengths)
    sentence = re.sub(r"(the|last|next|surrounding) 1 ", r"\1 ", sentence)
    return re.sub(r" 0 \w+ later", " just then", sentence)


def find_reasons(
    context: Context,
    schema: Schema,
    values: np.ndarray,
    code: int,
    row: int,
    ratio: float,
    n: int | None,
) -> Reasons:
    """Return `n` unlike statistics that speak most for the class number `code`, or all of them.

    `values` are the context's statistics at `row`. `ratio` of the caller's rows make one of the
    model's.
    """
    contributions, baseline = _contributions(context, values, code)
    layout, reasons = context.layout, []
    longest = layout.window_rows(layout.n_lengths - 1)["around"]
    ranked = sorted(contributions, key=lambda i: -contributions[i])
    n_for = sum(part > 0 for part in contributions.values())
    chosen = set((_varied(ranked[:n_for], context.statistics) + ranked[n_for:])[:n])
    for i in filter(chosen.__contains__, ranked):
        channel, length, number = context.statistics[i].tolist()
        name, kind, value = schema.names[channel], KINDS[number], float(values[i])
        rows = layout.window_rows(length) | {"longest": longest, "time": value}
        lengths = {window: _duration(rows[window], schema.time_step) for window in rows}
        sentence = f"{name} {_sentence(kind, value, context.edges[i], lengths)}"
        mean, scale = layout.scaling[channel].tolist()
        in_units = {"level": value * scale + mean, "distance": value * scale, "rows": value * ratio}
        value, n_rows = in_units.get(kind.unit, value), max(round(rows[kind.window] * ratio), 1)
        reasons.append(Reason(name, kind.name, n_rows, value, contributions[i], sentence))
    return Reasons(reasons, row, baseline, baseline + sum(contributions.values()))
