"""Counting right and wrong answers, by case or by row, and the scores of counts and of errors.

A confusion matrix is `(classes, classes + 1)`, true by predicted. Its last column is no decision.
"""

from __future__ import annotations

import numpy as np


def confusion_matrix(truth: np.ndarray, guess: np.ndarray, n_classes: int) -> np.ndarray:
    """Return the confusion matrix of class numbers, among which -1 is no label or no decision."""
    width = n_classes + 1
    cells = truth * np.int64(width) + guess % width
    return np.bincount(cells[truth >= 0], minlength=n_classes * width).reshape(n_classes, width)


def accuracy(confusion: np.ndarray) -> float:
    return float(confusion.trace() / confusion.sum())


def margins(confusion: np.ndarray) -> np.ndarray:
    """Return `(3, classes)`: the right answers, the true cases or rows, and the predicted ones."""
    return np.array([confusion.diagonal(), confusion.sum(axis=1), confusion.sum(axis=0)[:-1]])


def class_scores(counts: np.ndarray) -> dict[str, np.ndarray]:
    """Return the `precision`, `recall`, `f1` and `support` of counts that begin with `margins`."""
    right, support, predicted, *_ = counts
    return {
        "precision": right / predicted.clip(1),
        "recall": right / support.clip(1),
        "f1": 2 * right / (support + predicted).clip(1),
        "support": support,
    }


def macro(counts: np.ndarray, score: str) -> float:
    """Return the mean of one of the `class_scores` over the classes that some true label has."""
    return float(class_scores(counts)[score][counts[1] > 0].mean())


def records(columns: dict[str, np.ndarray]) -> list[dict[str, float | None]]:
    """Return the rows of a table as dicts of plain numbers, with None for NaN."""
    cells = (np.where(np.isnan(column), np.array(None), column) for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def r_squared(truth: np.ndarray, guess: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return R². As in scikit-learn, a constant truth gives 1 if it is met exactly, and else 0."""
    error = np.average((guess - truth) ** 2, weights=weights)
    variance = np.average((truth - np.average(truth, weights=weights)) ** 2, weights=weights)
    return float(1 - error / variance if np.ptp(truth) and variance else error == 0)
