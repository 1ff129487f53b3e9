"""Assigning cases, groups, recordings or segments to folds that each get a share of every class."""

from __future__ import annotations

import numpy as np

#: Consecutive units may share a fold only if no fold then holds over this share of a class.
_MAX_CLASS_SHARE = 0.6


def assign_folds(counts: np.ndarray, n_folds: int, consecutive: bool = False) -> np.ndarray:
    """Return a fold for each unit, from its `(units, classes)` counts of cases or rows.

    The units with the largest share of a class are placed first, each in the fold that has least
    of its classes. With `consecutive`, neighbours stay together if that leaves every class to
    learn from, since neighbours in a list often share a subject or a day.

    >>> assign_folds(np.array([[9, 0], [8, 0], [0, 3], [0, 2]]), 2).tolist()
    [1, 0, 0, 1]
    """
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    if consecutive:
        sizes = shares.mean(axis=1)
        middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
        folds = np.minimum((middles * n_folds).astype(int), n_folds - 1)
        held = np.eye(n_folds)[folds].T @ shares
        if held.any(axis=1).all() and held.max() <= _MAX_CLASS_SHARE:
            return folds
    held, folds = np.zeros((n_folds, counts.shape[1])), np.zeros(len(counts), int)
    for unit in np.argsort(-shares.max(axis=1), kind="stable"):
        # The small term breaks ties in favour of the emptiest fold.
        folds[unit] = np.argmin(held @ shares[unit] + 1e-6 * held.sum(axis=1))
        held[folds[unit]] += shares[unit]
    return folds


def class_counts(units: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Return the `(units, classes)` counts of cases, from each case's unit and class number."""
    counts = np.zeros((units.max() + 1, classes.max() + 1), np.int64)
    np.add.at(counts, (units, classes), 1)
    return counts


def shuffle_within_classes(classes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the cases' indices, class by class, in random order within each class.

    Classes come in order of their first case, so that renaming them changes nothing.
    """
    firsts = np.full(len(np.bincount(classes)), len(classes))
    np.minimum.at(firsts, classes, np.arange(len(classes)))
    return np.lexsort((rng.random(len(classes)), firsts[classes]))


def class_ranks(classes: np.ndarray) -> np.ndarray:
    """Return for each case how many earlier cases have its class."""
    sizes = np.bincount(classes)
    return classes.argsort(kind="stable").argsort() - (sizes.cumsum() - sizes)[classes]


def case_folds(
    classes: np.ndarray,
    n_folds: int,
    rng: np.random.Generator,
    groups: np.ndarray | None = None,
    consecutive: bool = False,
) -> np.ndarray:
    """Return a stratified fold for each case, by giving each class's cases to the folds in turn.

    Unlike `assign_folds`, this is random and takes no step in Python for each unit. A group goes
    as one case of its rarest class. With `consecutive` and without groups, a fold is instead a run
    of each class's cases.
    """
    sizes = np.bincount(classes)[classes]
    if groups is not None:
        units = np.unique(groups, return_inverse=True)[1]
        rarest = np.empty(units.max() + 1, int)
        rare_last = np.argsort(-sizes, kind="stable")
        rarest[units[rare_last]] = classes[rare_last]
        return case_folds(rarest, n_folds, rng)[units]
    if consecutive:
        return class_ranks(classes) * n_folds // sizes
    return shuffle_within_classes(classes, rng).argsort() % n_folds


def run_folds(classes: np.ndarray, n_folds: int, copies: np.ndarray) -> np.ndarray:
    """Return folds that are runs of consecutive cases, since neighbours often overlap in time.

    If one such run would hold most of a class, as in sorted cases, each class is cut into runs.
    Cases with one number in `copies` share the fold of the first of them.

    >>> run_folds(np.array([0, 1, 1, 0, 0]), 2, np.array([9, 8, 7, 6, 9])).tolist()
    [0, 0, 1, 1, 0]
    >>> run_folds(np.array([0, 0, 1, 1]), 2, np.arange(4)).tolist()
    [0, 1, 0, 1]
    """
    _, firsts, places = np.unique(copies, return_index=True, return_inverse=True)
    classes = classes[np.sort(firsts)]
    folds, sizes = np.arange(len(classes)) * n_folds // len(classes), np.bincount(classes)
    if (class_counts(folds, classes) > np.ceil(_MAX_CLASS_SHARE * sizes - 0.5)).any():
        folds = class_ranks(classes) * n_folds // sizes[classes]
    return folds[firsts.argsort().argsort()[places]]
