"""The paper's experiments: noise, prediction time against DTW, and the ablation."""

from __future__ import annotations

from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
from aeon.distances import dtw_pairwise_distance
from matplotlib.figure import Figure

import muse
from benches import IMAGES
from benches.classifiers import PRESET
from benches.measure import figure, race, table, timed
from benches.sets import PAPER, Folder
from benches.trials import accuracy, trial

_NOISE = np.linspace(0, 1, 6)
_KINDS = ["muse paper", "muse auto", "DTW"]
_DTW_CASES = 100


def _nearest(X: Any, y: Any, X_test: Any) -> np.ndarray:
    """1-nearest-neighbour by DTW, summed over channels that warp independently."""

    def channel(cases: Any, c: int) -> list[np.ndarray]:
        return [np.ascontiguousarray(case[c : c + 1]) for case in cases]

    distances = [dtw_pairwise_distance(channel(X_test, c), channel(X, c)) for c in range(len(X[0]))]
    return np.asarray(y)[np.sum(distances, axis=0).argmin(axis=1)]


def _under_noise(folder: Folder, name: str, deviation: float, seed: int) -> list[float]:
    (train, test), rng = folder.load(name), np.random.default_rng(seed)

    def noisy(case: np.ndarray) -> np.ndarray:
        scaled = (case - case.mean(axis=1, keepdims=True)) / case.std(axis=1, keepdims=True)
        return scaled + rng.normal(0, deviation, case.shape)

    X, X_test = ([noisy(case) for case in data.X] for data in (train, test))
    ours = [
        muse.fit(X, train.y, preset=p, random_state=seed).score(X_test, test.y)
        for p in ("paper", "auto")
    ]
    return [*ours, np.mean(_nearest(X, train.y, X_test) == test.y)]


def _noise(folder: Folder) -> str:
    names = folder.among("Shapes", "DigitShapes")
    if not names:
        return "The folder has neither Shapes nor DigitShapes."
    page, rows = Figure((4.6 * len(names), 3.2), layout="constrained"), []
    for axes, name in zip(page.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        curves = (
            100
            * np.mean(
                [[_under_noise(folder, name, d, s) for d in _NOISE] for s in range(5)], axis=0
            ).T
        )
        for kind, curve, style in zip(_KINDS, curves, ["o-", "^--", "s:"], strict=True):
            axes.plot(
                _NOISE,
                curve,
                style,
                label=kind,
                color={"o-": "#d55e00", "^--": "#e69f00", "s:": "#0072b2"}[style],
            )
            rows.append([f"{name}, {kind}", *(f"{x:.1f}" for x in curve)])
        axes.set(title=name, xlabel="standard deviation of the noise", ylabel="accuracy (%)")
        axes.set_ylim(min(curves.min(), 70) - 3, 102)
        axes.legend(loc="lower left")
    page.savefig(IMAGES / "noise.png", dpi=100)
    return "![Accuracy under noise](images/noise.png)\n\n" + table(
        ["Noise", *(f"{d:.1f}" for d in _NOISE)], rows
    )


def _against_dtw(folder: Folder, name: str) -> list[float]:
    train, test = folder.load(name)
    cases = test.X[:_DTW_CASES]
    paper, auto = trial(folder, name, PRESET).model, muse.fit(train, n_jobs=1)
    _nearest(train.X, train.y, cases[:1])
    dtw = timed(lambda: _nearest(train.X, train.y, cases))[1]
    return [
        dtw / ours for ours in race([lambda: paper.predict(cases), lambda: auto.predict(cases)], 5)
    ]


def _ablation(folder: Folder, name: str) -> list[float]:
    train, test = folder.load(name)
    switches = [(True, False), (False, True), (False, False)]
    models = (muse.fit(train, preset="paper", channel_ids=c, derivatives=d) for c, d in switches)
    return [accuracy(folder, name, PRESET, (0,)), *(100 * model.score(test) for model in models)]


def section(folder: Folder) -> str:
    names = folder.group(PAPER)[1]
    speed = {name: _against_dtw(folder, name) for name in names}
    ablation = {name: _ablation(folder, name) for name in names}
    for title, mean in (("**Geometric mean**", geometric_mean), ("**Arithmetic mean**", fmean)):
        speed[title] = [mean(speed[name][i] for name in names) for i in range(2)]
    ablation["**Mean**"] = np.mean(list(ablation.values()), axis=0).tolist()
    return f"""## The paper's experiments

### Noise

Each series is z-normalised, and Gaussian noise is added to both splits; the figures are the mean of
5 draws. DTW is 1-nearest-neighbour on aeon's distance, summed over channels. In the paper, MUSE holds
steady while DTW loses up to 30 points.

{_noise(folder)}

### Prediction time against DTW

How many times as fast as that DTW, on up to {_DTW_CASES} test cases. The paper reports 43 on average, on more sets.

{table(["Set", *_KINDS[:2]], ([name, *map(figure, row)] for name, row in speed.items()))}

### Channel ids and derivatives

The paper preset's accuracy with its search, for seed 0.

{table(["Set", "Both", "Ids only", "Derivatives only", "Neither"], ([name, *(f"{x:.1f}" for x in row)] for name, row in ablation.items()))}

The paper's motion capture case reaches 95% on 24 channels of 51 steps. NATOPS has that shape: its
accuracy is [above](#the-paper-presets-accuracy), and [explanations.md](explanations.md#a-worked-example) works through it.
"""
