"""A random forest and MiniRocket as scanners: a classifier of windows, and a moving average.

Classes are drawn in proportion to the square roots of their sizes. The forest reads each channel's
mean, deviation, extremes, median, mean absolute difference and net change.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import muse
from benches.classifiers import FOREST, MINI, classifier
from benches.recording_sets import UNKNOWN, as_text, events

WINDOWS = {FOREST: 6000, MINI: 2000}
SPANS, TREES, AVERAGED = (10, 2000), 200, 5
_BATCH = 4000


def _statistics(X: np.ndarray) -> np.ndarray:
    motion, change = np.abs(np.diff(X)).mean(axis=2), X[..., -1] - X[..., 0]
    of_values = (np.mean, np.std, np.min, np.max, np.median)
    return np.hstack([*(statistic(X, axis=2) for statistic in of_values), motion, change])


def _shortest_kind(labels: list[np.ndarray]) -> float:
    lengths = defaultdict(list)
    for own in labels:
        for label, start, stop in events(own):
            lengths[label].append(stop - start)
    return min(float(np.median(own)) for own in lengths.values())


class Peer:
    def __init__(self, kind: str, train: list[muse.Recording]) -> None:
        labels = [as_text(recording.labels) for recording in train]
        self._span = int(np.clip(_shortest_kind(labels), *SPANS))
        y, firsts = np.concatenate(labels), np.cumsum([0, *map(len, labels)])
        classes, codes, sizes = np.unique(y, return_inverse=True, return_counts=True)
        chances = (sizes**-0.5 * (classes != UNKNOWN))[codes]
        rows = np.random.default_rng(0).choice(len(y), WINDOWS[kind], p=chances / chances.sum())
        rows.sort()
        own_rows = np.split(rows, np.searchsorted(rows, firsts[1:-1]))
        X = [self._cut(r, own - at) for r, own, at in zip(train, own_rows, firsts, strict=False)]
        forest = RandomForestClassifier(TREES, random_state=0)
        model = (
            classifier(kind)
            if kind == MINI
            else make_pipeline(FunctionTransformer(_statistics), forest)
        )
        self._model: Any = model.fit(np.concatenate(X), y[rows])

    def _cut(self, recording: muse.Recording, middles: np.ndarray) -> np.ndarray:
        """`(windows, channels, time)`. The ends of the recording repeat, and gaps are zero."""
        rows = middles[:, None] + np.arange(self._span) - self._span // 2
        windows = np.asarray(recording.X).take(rows, axis=1, mode="clip").swapaxes(0, 1)
        return np.nan_to_num(np.ascontiguousarray(windows, float), copy=False)

    def labels(self, recording: muse.Recording) -> np.ndarray:
        step, n_rows = self._span // 4, recording.X.shape[1]
        middles = np.arange(0, n_rows, step) + step // 2
        batches = np.array_split(middles, -(-len(middles) // _BATCH))
        shares = np.vstack([self._model.predict_proba(self._cut(recording, b)) for b in batches])
        steady = uniform_filter1d(shares.astype(float), AVERAGED, axis=0)
        return np.asarray(self._model.classes_)[steady.argmax(axis=1)].repeat(step)[:n_rows]
