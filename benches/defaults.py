"""The default preset under strain: many cases, useless channels, calibration and growth."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

import muse
from benches.measure import race, table
from benches.problems import planted, synchrony, tones, with_random_walks
from benches.sets import SEEDS, Folder
from muse._model.blocks import split_keys


def _generated(problem: Callable[..., tuple[np.ndarray, ...]], **shape: int) -> float:
    def accuracy(seed: int) -> float:
        model = muse.fit(*problem(100, seed, **shape)[:2], random_state=seed)
        return model.score(*problem(300, 100 + seed, **shape)[:2])

    return fmean(map(accuracy, SEEDS))


def _noisy(folder: Folder, name: str, seed: int) -> float:
    (X, X_test), (train, test) = folder.padded(name), folder.load(name)
    model = muse.fit(with_random_walks(X, seed), train.y, random_state=seed)
    return model.score(with_random_walks(X_test, 100 + seed), test.y)


def _overconfidence(folder: Folder, name: str, seed: int) -> float:
    train, test = folder.load(name)
    model = muse.fit(train, random_state=seed)
    return float(model.predict_proba(test).max(axis=1).mean()) - model.score(test)


def _growth(small: tuple[int, int], large: tuple[int, int]) -> list[str]:
    problems = [tones(200, 0, *shape) for shape in (small, large)]
    models: Any = [muse.MuseClassifier(n_jobs=1) for _ in problems]
    fit = race([partial(m.fit, *p) for m, p in zip(models, problems, strict=True)], 3)
    predict = race([partial(m.predict, p[0]) for m, p in zip(models, problems, strict=True)], 5)
    title = " to ".join(f"{channels:,} x {steps:,}" for channels, steps in (small, large))
    both = (fit[1] + predict[1]) / (fit[0] + predict[0])
    kept = " to ".join(str(_blocks_kept(model)) for model in models)
    return [title, *(f"{x:.1f}" for x in (fit[1] / fit[0], predict[1] / predict[0], both)), kept]


def _blocks_kept(model: muse.MuseClassifier) -> int:
    return len(np.unique(split_keys(model._state().model.encoder.keys)[0]))


def _one_model_on_longer_cases(steps: int) -> float:
    short, long = tones(200, 0, 6, steps), tones(200, 0, 6, 10 * steps)
    model = muse.fit(*short, n_jobs=1)
    times = race([partial(model.predict, X) for X, _ in (short, long)], 5)
    return times[1] / times[0]


def section(folder: Folder) -> str:
    scores = {}
    for name in sorted(set(folder.names) - set(folder.compared)):
        train, test = folder.load(name)
        scores[f"{name}, {len(train.X):,} training cases"] = fmean(
            muse.fit(train, random_state=s).score(test) for s in SEEDS
        )
    scores[f"The {folder.timed_group}, with four random walks added per channel"] = fmean(
        _noisy(folder, name, seed) for name in folder.timed for seed in SEEDS
    )
    for channels in (2, 6, 12, 24):
        scores[f"Whether two of {channels} channels spike together"] = _generated(
            synchrony, channels=channels
        )
    for channels in (62, 1000):
        scores[f"A pattern in one of {channels:,} channels"] = _generated(
            planted, channels=channels, steps=100
        )
    gaps = {
        name: 100 * fmean(_overconfidence(folder, name, s) for s in SEEDS)
        for name in folder.compared
    }
    worst = max(gaps, key=lambda name: abs(gaps[name]))
    shapes = [
        ((6, 100), (6, 1000)),
        ((6, 1000), (6, 10_000)),
        ((6, 100), (60, 100)),
        ((100, 100), (1000, 100)),
    ]
    return f"""## The default preset under strain

Generated problems have 100 training cases of 100 steps; see `benches/problems.py`.

{table(["Problem", "Accuracy"], ([name, f"{100 * score:.1f}"] for name, score in scores.items()))}

The mean top probability is **{fmean(map(abs, gaps.values())):.1f}** points from the accuracy, on average over the {len(gaps)} sets.
It is below the accuracy on {sum(gap < 0 for gap in gaps.values())} of them. The widest gap is {gaps[worst]:+.1f}, on {worst}.

How many times as long 200 cases take when they grow tenfold:

{table(["Channels x steps", "Fit", "Predict", "Both", "Blocks kept"], (_growth(*pair) for pair in shapes))}

Prediction also costs in step with the blocks that a model keeps. One and the same model takes
{_one_model_on_longer_cases(100):.1f} times as long on 1,000 steps as on 100, and {_one_model_on_longer_cases(1000):.1f} times as long on 10,000 as on 1,000.
"""
