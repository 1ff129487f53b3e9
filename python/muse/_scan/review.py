"""What a person should look at: labels that are likely wrong, and stretches to label next."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, cycle
from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from muse._scan.decisions import Event
from muse._utils.reprs import short_repr

#: The first row and the stop, the numbers of the scan's class and of the given one, and a score.
Finding = tuple[int, int, int, int, float]
T = TypeVar("T")
#: So many places are tried for a stretch, within its length.
_PLACES = 16


@dataclass(frozen=True)
class Stretch(Event):
    """Rows to look at, with the scan's `label` for them and its mean `probability`.

    Attributes
    ----------
    given
        The label that the rows were given, or None.
    score : float
        The greater, the more they are worth a look. It also ranks those of several recordings.
    """

    __module__ = "muse"  # The name that pickles get.

    given: Any
    score: float

    __repr__ = short_repr


def best(stretches: list[tuple[T, Stretch]], n: int) -> list[tuple[T, Stretch]]:
    """Return the `n` best of several recordings' stretches, each given with its recording.

    Doubts come for each class in turn, as they do within one recording.
    """
    turns = defaultdict[Any, Iterator[int]](count)
    ranked = sorted(stretches, key=lambda pair: -pair[1].score)
    return sorted(
        ranked, key=lambda pair: pair[1].given is None and next(turns[pair[1].track, pair[1].label])
    )[:n]


def doubts(
    edges: np.ndarray, probabilities: np.ndarray, is_labelled: np.ndarray, length: int, n: int
) -> list[Finding]:
    """Draw stretches of unlabelled rows in which a class wins with doubt, for each class in turn.

    They are drawn, since the least sure of all are alike, or are rows that nobody could label.
    """
    rows = np.arange(0, edges[-1], max(length // _PLACES, 1))
    shares = np.nan_to_num(probabilities[edges.searchsorted(rows, "right") - 1])
    width = min(length, _PLACES)
    wins = (shares == shares.max(axis=1, keepdims=True)) & (shares > 0)
    # A class that never wins is sought where it comes closest.
    merits = sliding_window_view(wins * (1 - shares) + shares / 100, width, axis=0).mean(axis=2)
    is_free = ~sliding_window_view(np.logical_or.reduceat(is_labelled, rows), width).any(axis=1)
    is_free = (is_free | (not is_free.any())) & merits.any(axis=1)
    # Each scanner draws afresh, so that what could not be labelled is not asked for again.
    rng = np.random.default_rng(round(1e3 * np.square(shares).sum()))
    keys = merits / rng.exponential(size=merits.shape)
    findings: list[Finding] = []
    rows = np.append(rows, edges[-1]).tolist()
    for code in cycle(np.argsort(shares.sum(axis=0)).tolist()):
        if len(findings) == n or not is_free.any():
            break
        place = np.where(is_free, keys[:, code], -1).argmax()
        is_free[max(place - width + 1, 0) : place + width] = False
        findings.append((rows[place], rows[place + width], code, -1, float(keys[place, code])))
    return findings
