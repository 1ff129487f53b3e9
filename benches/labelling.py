"""Simulated labelling: a few events of a new subject, rounds of stretches, and slips."""

from __future__ import annotations

from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

import muse
from benches.recording_sets import BACKGROUND, UNKNOWN, Split, as_text, both_scores, events
from muse._scan.review import best

#: So many events of each class are labelled, and the background for so many of their lengths.
FIRST, BESIDE = 2, 3
#: So many stretches of each class are labelled at first, and again in each of so many rounds.
STRETCHES, ROUNDS = 2, 3
#: One event in so many gets another label.
SLIPS = 20


def options_of(split: Split, seed: int) -> dict[str, Any]:
    return split.options | {"n_jobs": 1, "random_state": seed, "progress": False}


def first_events(recording: muse.Recording) -> np.ndarray:
    """Which rows are in the first events of each class, or in the background beside those."""
    labels = as_text(recording.labels)
    edges, found = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1], True]), events(labels)
    is_kept = np.zeros(len(labels), bool)
    for label in {event[0] for event in found}:
        own = [event for event in found if event[0] == label]
        for _, start, stop in own[: min(FIRST, len(own) // 2)]:
            i, reach = edges.searchsorted(start), BESIDE * (stop - start)
            if start and labels[start - 1] == BACKGROUND:
                start -= min((start - edges[i - 1]) // 2, reach)
            if stop < len(labels) and labels[stop] == BACKGROUND:
                stop += min((edges[i + 2] - stop) // 2, reach)
            is_kept[start:stop] = True
    return is_kept


def only(recordings: list[muse.Recording], masks: list[np.ndarray]) -> list[muse.Recording]:
    """The recordings with the labels of only these rows."""
    return [
        replace(recording, labels=np.where(mask, as_text(recording.labels), UNKNOWN))
        for recording, mask in zip(recordings, masks, strict=True)
    ]


def scores(scanner: muse.Scanner, test: list[muse.Recording]) -> list[float]:
    return both_scores(test, [scanner.scan(own, unfamiliar="ignore").labels for own in test])


def labelled_in_rounds(split: Split, seed: int) -> tuple[float, float]:
    """F1 by row on the test recordings after labelling by `doubts`, and after as many random rows."""
    rng, truths = np.random.default_rng(seed), [as_text(own.labels) for own in split.train]
    truth, cuts = np.concatenate(truths), np.cumsum([len(own) for own in truths])[:-1]
    classes, found = np.setdiff1d(truth, UNKNOWN), events(truth)
    middle = median(median(b - a for k, a, b in found if k == own) for own in {e[0] for e in found})

    def label(is_known: np.ndarray, centre: int, length: float) -> None:
        is_known[max(centre - int(length / 2), 0) : centre + int(length / 2)] = True

    def fit(is_known: np.ndarray) -> muse.Scanner:
        return muse.fit_scanner(
            only(split.train, np.split(is_known, cuts)), **options_of(split, seed)
        )

    by_doubts = np.zeros(len(truth), bool)
    for own in classes:
        for centre in rng.choice(np.flatnonzero(truth == own), STRETCHES):
            label(by_doubts, centre, 2 * middle)
    at_random, n = by_doubts.copy(), STRETCHES * len(classes)
    for _ in range(ROUNDS):
        scanner, asked = fit(by_doubts), []
        for first, own in zip(
            [0, *cuts], only(split.train, np.split(by_doubts, cuts)), strict=True
        ):
            asked += [(first, x) for x in scanner.scan(own, unfamiliar="ignore").doubts(n)]
        for first, stretch in best(asked, n):
            by_doubts[first + stretch.start : first + stretch.stop] = True
    while at_random.sum() < by_doubts.sum():
        label(at_random, rng.choice(np.flatnonzero(~at_random)), 2 * middle)
    return scores(fit(by_doubts), split.test)[0], scores(fit(at_random), split.test)[0]


def with_slips(split: Split, seed: int) -> tuple[list[muse.Recording], list[tuple[int, int, int]]]:
    """The training recordings with some events in another class, and those: recording and rows."""
    rng = np.random.default_rng(seed)
    truths = [as_text(own.labels).astype(object) for own in split.train]
    classes = np.setdiff1d(np.concatenate(truths), UNKNOWN)
    found = [(i, *event) for i, own in enumerate(truths) for event in events(own)]
    slips = [found[k] for k in rng.permutation(len(found))[: max(round(len(found) / SLIPS), 1)]]
    for i, label, start, stop in slips:
        truths[i][start:stop] = rng.choice(np.setdiff1d(classes, label))
    wrong = [replace(own, labels=labels) for own, labels in zip(split.train, truths, strict=True)]
    return wrong, [(i, start, stop) for i, _, start, stop in slips]


def slips_found(scans: list[Any], slips: list[tuple[int, int, int]]) -> float:
    """Per cent of the slips that meet one of twice as many `disagreements`."""
    n = 2 * len(slips)
    listed = best([(i, x) for i, found in enumerate(scans) for x in found.disagreements(n)], n)
    return 100 * float(
        np.mean(
            [
                any(k == i and x.start < stop and start < x.stop for k, x in listed)
                for i, start, stop in slips
            ]
        )
    )
