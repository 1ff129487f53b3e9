"""Scores that suit recordings: by row, and by event. Rows without a label count for nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from muse._data.recording import runs


@dataclass(frozen=True)
class Tally:
    """Counts that add up over recordings."""

    #: `(classes, classes + 1)` rows, true by predicted. The last column is for no decision.
    confusion: np.ndarray
    #: For each class, true events that a predicted one overlaps, and those that none does.
    found: np.ndarray
    missed: np.ndarray
    #: For each class, predicted events that found no true one, or only one that was found before.
    false: np.ndarray

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def support(self) -> np.ndarray:
        return self.confusion.sum(axis=1)

    @property
    def f1(self) -> np.ndarray:
        both = self.support + self.confusion.sum(axis=0)[:-1]
        return 2 * self.confusion.diagonal() / np.where(both, both, 1)

    @property
    def macro_f1(self) -> float:
        """The mean over the classes that have rows."""
        return float(self.f1[self.support > 0].mean())


def tally(
    truth: np.ndarray,
    guess: np.ndarray,
    n_classes: int,
    background: int | None = None,
    stretch: np.ndarray | int = 0,
    seams: np.ndarray | None = None,
) -> Tally:
    """Compare two class numbers for each row, where -1 is none. Events end where `stretch` does.

    True events also start at their `seams`. Each, in order, takes the first free predicted one of
    its class that overlaps it. A predicted event that is left over is false, unless most of its
    rows have no label.
    """
    width = n_classes + 1
    true_keys, guess_keys = (codes + width * np.int64(1) * stretch for codes in (truth, guess))
    if seams is not None:
        true_keys += width * np.cumsum(seams)
    # Within a piece, neither the truth nor the guess changes.
    changes = (np.diff(true_keys) != 0) | (np.diff(guess_keys) != 0)
    starts = np.append(0, np.flatnonzero(changes) + 1)[: len(truth)]
    sizes = np.diff(starts, append=len(truth))
    truth, guess = truth[starts], guess[starts]
    labelled = truth >= 0
    confusion = np.zeros((n_classes, width), np.int64)
    np.add.at(confusion, (truth[labelled], guess[labelled]), sizes[labelled])

    true_event, true_classes = _events(true_keys[starts], truth)
    guess_event, guess_classes = _events(guess_keys[starts], guess)
    is_found, is_used = np.zeros(len(true_classes), bool), np.zeros(len(guess_classes), bool)
    agree = labelled & (truth == guess)
    for actual, guessed in zip(true_event[agree], guess_event[agree], strict=True):
        if not (is_found[actual] or is_used[guessed]):
            is_found[actual] = is_used[guessed] = True
    is_judged = np.bincount(guess_event, np.where(labelled, sizes, -sizes)) >= 0

    def count(classes: np.ndarray) -> np.ndarray:
        return np.bincount(classes[(classes >= 0) & (classes != background)], minlength=n_classes)

    return Tally(
        confusion,
        count(true_classes[is_found]),
        count(true_classes[~is_found]),
        count(guess_classes[is_judged & ~is_used]),
    )


def _events(keys: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The event that each piece is part of, and each event's class."""
    starts, stops = runs(keys)
    return np.repeat(np.arange(len(starts)), stops - starts), classes[starts]
