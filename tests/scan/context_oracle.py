"""The context in plain, slow, obvious Python: the oracle for `rust/context/`, with no blocks.

>>> values = statistics([1, 1, 5, 2, 0, 9], step=1, back=2, ahead=2, centre=3)[1]
>>> values["level"], values["change in level"], values["time since high"]
(2.0, -2.0, 1)
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise, product
from statistics import fmean, pstdev

_FLOOR = 1e-4


def _contrast(a: float, b: float) -> float:
    return (a - b) / (a + b + _FLOOR)


def _grain(reach: int) -> int:
    """A quarter of the largest power of two within the reach, and at least 1."""
    return max(1 << reach.bit_length() >> 3, 1)


def _last(values: list[float], wanted: float) -> int:
    return max(i for i, value in enumerate(values) if value == wanted)


def _of_windows(x: list[float], now: range, before: range, after: range) -> dict[str, float]:
    def values(*rows: int) -> list[float]:
        return [x[t] for t in rows]

    def motion(*rows: int) -> float:
        return fmean(abs(x[t] - x[max(t - 1, 0)]) for t in rows)

    early, late, around = values(*before), values(*after), values(*before, *after)
    level, present = fmean(around), fmean(values(*now))
    return {
        "level": level,
        "spread": pstdev(around),
        "motion": motion(*before, *after),
        "dip": level - min(around),
        "peak": max(around) - level,
        "roughness": motion(*before, *after) / (pstdev(around) + _FLOOR),
        "change in level": fmean(late) - fmean(early),
        "change in motion": _contrast(motion(*after), motion(*before)),
        "above earlier low": present - min(early),
        "below earlier high": max(early) - present,
        "above later low": present - min(late),
        "below later high": max(late) - present,
        "time since low": len(early) - _last(early, min(early)),
        "time since high": len(early) - _last(early, max(early)),
        "time to low": _last(late, min(late)),
        "time to high": _last(late, max(late)),
    }


def statistics(
    channel: Sequence[float], step: int, back: int, ahead: int, centre: int
) -> list[dict[str, float]]:
    """For each length, the statistics of a standardised channel about the step `centre`."""
    held = accumulate(
        channel, lambda last, value: last if math.isnan(value) else value, initial=0.0
    )
    x, by_length = list(held)[1:], []

    def rows(start: int, stop: int) -> range:
        return range(start * step, min(stop * step, len(x)))

    now = rows(centre, centre + 1)
    for length in range(math.ceil(math.log2(back)) + 1):
        behind, beyond = min(2**length, back), min(2**length, ahead)
        start = math.ceil(max(centre - behind, 0) / _grain(behind)) * _grain(behind)
        stop = (centre + beyond) // _grain(beyond) * _grain(beyond)
        by_length.append(_of_windows(x, now, rows(start, centre) or now, rows(centre, stop)))
    for at_length in by_length:
        at_length["relative level"] = at_length["level"] - by_length[-1]["level"]
        at_length["relative spread"] = _contrast(at_length["spread"], by_length[-1]["spread"])
        at_length["relative motion"] = _contrast(at_length["motion"], by_length[-1]["motion"])
    return by_length


def spelling(values: Sequence[float], word: Sequence[tuple[int, float]]) -> int:
    """A word has the number of a statistic, and an edge, for each letter."""
    return int("".join("1" if values[i] > edge else "0" for i, edge in word), 2)


def newton_step(
    scores: Sequence[Sequence[float]],
    targets: Sequence[Sequence[float]],
    weights: Sequence[float],
    spellings: Sequence[int],
    ridge: float,
) -> tuple[dict[int, list[float]], float]:
    """For each spelling, the step on each class's score; and twice the promised fall in loss."""
    shares = [[math.exp(z) / sum(map(math.exp, row)) for z in row] for row in scores]
    steps, gain = {spelled: [0.0] * len(scores[0]) for spelled in spellings}, 0.0
    for spelled, k in product(steps, range(len(scores[0]))):
        rows = [i for i, other in enumerate(spellings) if other == spelled]
        slope = sum(weights[i] * (shares[i][k] - targets[i][k]) for i in rows)
        bend = sum(weights[i] * shares[i][k] * (1 - shares[i][k]) for i in rows) + ridge
        steps[spelled][k], gain = -slope / bend, gain + slope**2 / bend
    return steps, gain


def path(evidence: Sequence[Sequence[float]], lag: int, costs: Sequence[float]) -> list[int]:
    """Each class is that of the best of all paths from the last change through `lag` more."""
    chosen: list[int] = []
    start = 0
    for t, row in enumerate(evidence):
        heard, worth = evidence[start : t + lag + 1], {}
        for classes in product(range(len(row)), repeat=len(heard)):
            if not chosen or classes[0] == chosen[start]:
                paid = sum(costs[a] + costs[b] for a, b in pairwise(classes) if a != b)
                worth[classes] = sum(e[k] for e, k in zip(heard, classes, strict=True)) - paid
        chosen.append(max(worth, key=worth.__getitem__)[t - start])
        start = t if chosen[t] != chosen[start] else start
    return chosen
