"""The classifiers that are compared."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

import muse

OURS, PRESET = "muse", "muse, paper preset"
MINI, MULTI, AEON, FOREST = "MiniRocket", "MultiRocket", "aeon MUSE", "Random forest"
PRESETS = {OURS: "auto", PRESET: "paper"}


def _statistics(X: np.ndarray) -> np.ndarray:
    roughness = np.abs(np.diff(X)).mean(axis=2)
    quantiles = np.quantile(X, [0, 0.25, 0.75, 1], axis=2)
    return np.hstack([X.mean(axis=2), X.std(axis=2), roughness, *quantiles])


def classifier(kind: str, seed: int = 0) -> Any:
    """On one thread, with default settings."""
    if kind in PRESETS:
        return muse.MuseClassifier(PRESETS[kind], n_jobs=1, random_state=seed, progress=False)
    if kind == FOREST:
        from sklearn.ensemble import RandomForestClassifier
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import FunctionTransformer

        forest = RandomForestClassifier(300, random_state=seed)
        return make_pipeline(FunctionTransformer(_statistics), forest)
    from aeon.classification import convolution_based, dictionary_based

    peers = {
        AEON: dictionary_based.MUSE,
        MINI: convolution_based.MiniRocketClassifier,
        MULTI: convolution_based.MultiRocketClassifier,
    }
    return peers[kind](random_state=seed)


@cache
def warm_up(kind: str, is_univariate: bool = False) -> None:
    """Have a peer compile its code, for short and for long series, before it is timed."""
    for steps in (20, 110):
        X = np.random.default_rng(0).normal(size=(12, 1 if is_univariate else 2, steps))
        classifier(kind).fit(X, np.array(["a", "b", "c"] * 4)).predict(X)
