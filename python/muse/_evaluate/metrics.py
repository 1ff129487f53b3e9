"""Counting right and wrong answers, by case, by row and by event, and the scores of those counts.

Classes are numbers here, and -1 means no label or no decision.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import astuple, dataclass
from functools import partial
from operator import add, attrgetter
from typing import Any, NamedTuple

import numpy as np

from muse._data.categorical import runs
from muse._scan.training.labelling import MARK

MIN_OVERLAP = 0.25


@dataclass(frozen=True)
class Counts:
    """What was counted in one fold of cases or in one recording. Counts can be added with `+`.

    Cases have only a confusion matrix.
    """

    #: `(classes, classes + 1)` cases or rows, true by predicted. The last column is no decision.
    confusion: np.ndarray
    #: `(classes,)` each: the true events that were found, those that were missed, and the
    #: predicted events that found none.
    found: Any = 0
    missed: Any = 0
    false: Any = 0
    n_predicted: int = 0
    #: The false events in rows that may only not be labelled yet.
    n_doubtful: int = 0
    n_unscored: int = 0
    #: The sum, over the scored rows, of the probability of the label that they got.
    confidence: float = 0

    def __add__(self, other: Counts) -> Counts:
        return Counts(*map(add, astuple(self), astuple(other)))

    @property
    def accuracy(self) -> float:
        return float(self.confusion.trace() / self.confusion.sum())

    def by_class(self) -> dict[str, np.ndarray]:
        """Return the `precision`, `recall`, `f1` and `support`, each of shape `(classes,)`."""
        right, support = self.confusion.diagonal(), self.confusion.sum(axis=1)
        predicted = self.confusion.sum(axis=0)[:-1]
        return {
            "precision": right / predicted.clip(1),
            "recall": right / support.clip(1),
            "f1": 2 * right / (support + predicted).clip(1),
            "support": support,
        }

    def macro(self, score: str) -> float:
        """Return the mean of a score over the classes that occur among the true labels."""
        return float(self.by_class()[score][self.confusion.any(axis=1)].mean())

    @property
    def macro_f1(self) -> float | None:
        """Macro F1 by row. It is None without a true event, where doing nothing scores 100%."""
        return self.macro("f1") if np.any(self.found + self.missed) else None


def confusion_matrix(truth: np.ndarray, guess: np.ndarray, n_classes: int) -> np.ndarray:
    """Return the `confusion` of `Counts`. A case or row without a true class is left out."""
    width = n_classes + 1
    cells = truth * np.int64(width) + guess % width
    return np.bincount(cells[truth >= 0], minlength=n_classes * width).reshape(n_classes, width)


class Span(NamedTuple):
    """A true or a predicted event: its class, and its rows from `start` to before `stop`."""

    code: int
    start: int
    stop: int


def find_spans(codes: np.ndarray, background: int | None, cuts: Any = (0,)) -> list[Span]:
    """Return the runs of every class but the background. A new run starts at each of the `cuts`."""
    edges = np.unique(np.concatenate([*runs(codes), cuts])).tolist()
    spans = map(Span, codes[edges[:-1]].tolist(), edges, edges[1:])
    return [span for span in spans if span.code not in (-1, background)]


def match_events(
    true: list[Span], predicted: list[Span], min_overlap: float, tolerance: int
) -> set[Span]:
    """Return the predicted events that find a true one.

    Each true event, in order, takes the free predicted event of its class with which it has the
    largest share of their union in common, if that share is at least `min_overlap`. Beside a true
    event of a row or two, both count as at least `tolerance` rows long.
    """
    hits: set[Span] = set()
    for event in true:
        least = tolerance if event.stop - event.start <= MARK else 0
        first = bisect_left(predicted, event.start - least, key=attrgetter("stop"))
        last = bisect_left(predicted, event.stop + least, key=attrgetter("start"))
        free = [
            span for span in predicted[first:last] if span.code == event.code and span not in hits
        ]
        overlap = partial(_overlap, event, least)
        best = max(free, key=overlap, default=None)
        if best and 0 < overlap(best) >= min_overlap:
            hits.add(best)
    return hits


def _overlap(one: Span, least: int, other: Span) -> float:
    """Return intersection over union, with each event grown about its middle to `least` rows."""
    lengths = [max(span.stop - span.start, least) for span in (one, other)]
    distance = abs(one.start + one.stop - other.start - other.stop) / 2
    common = min(sum(lengths) / 2 - distance, *lengths)
    return common / (sum(lengths) - common)
