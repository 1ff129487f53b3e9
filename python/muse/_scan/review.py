"""What a person should look at: labels that are likely wrong, and stretches to label next."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeVar

from muse._scan.decisions import Event
from muse._utils.reprs import short_repr

#: The first row and the stop, the numbers of the scan's class and of the given one, and a score.
Finding = tuple[int, int, int, int, float]
T = TypeVar("T")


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
