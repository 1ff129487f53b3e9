"""The paper's experiments: noise, prediction time against DTW, and the ablation."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import muse
from benches import IMAGES
from benches.classifiers import PRESET
from benches.measure import figure, race, table, timed
from benches.results import ACCURACY, Report, Results
from benches.sets import PAPER, Folder
from benches.trials import accuracy, trial

_NOISE = np.linspace(0, 1, 6)
_KINDS = ["muse paper", "muse auto", "DTW"]
_DTW_CASES, _RATIO = 100, "predict (times as fast as DTW)"
_ABLATED = ("ids and derivatives", "ids only", "derivatives only", "neither ids nor derivatives")


def _nearest(X: Any, y: Any, X_test: Any) -> np.ndarray:
    """1-nearest-neighbour by DTW, summed over channels that warp independently."""
    from aeon.distances import dtw_pairwise_distance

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


def _noise(folder: Folder, results: Results) -> None:
    names = folder.among("Shapes", "DigitShapes")
    if not names:
        return
    page = Figure((4.6 * len(names), 3.2), layout="constrained")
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
            scores = {
                f"accuracy at noise {d:.1f} (%)": x for d, x in zip(_NOISE, curve, strict=True)
            }
            results.add("", name, kind, scores)
        axes.set(title=name, xlabel="standard deviation of the noise", ylabel="accuracy (%)")
        axes.set_ylim(min(curves.min(), 70) - 3, 102)
        axes.legend(loc="lower left")
    page.savefig(IMAGES / "noise.png", dpi=100)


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


def text(results: Results) -> str:
    [group] = results.distinct("group", measure=_RATIO)
    scores = (f"{results.mean(group, kept, ACCURACY):.1f}" for kept in _ABLATED)
    paper, auto = (figure(results.geometric_mean(group, kind, _RATIO)) for kind in _KINDS[:2])
    return f"""The rest of this section repeats the paper's experiments on the {group}. DTW is 1-nearest-neighbour, summed over channels.

{table(["Prediction", "Paper preset", "Default preset", "As the paper reports, on more sets"], [["Times as fast as DTW", paper, auto, 43]])}

{table(["Paper preset with", *_ABLATED], [["Mean accuracy (%)", *scores]])}

![Accuracy of both presets and DTW as Gaussian noise is added to z-normalised series](images/noise.png)
"""


def section(folder: Folder) -> Report:
    results, (group, names) = Results(), folder.group(PAPER)
    for name in names:
        for kind, ratio in zip(_KINDS[:2], _against_dtw(folder, name), strict=True):
            results.add(group, name, kind, {_RATIO: ratio})
    for name in names:
        for kept, score in zip(_ABLATED, _ablation(folder, name), strict=True):
            results.add(group, name, kept, {ACCURACY: score})
    _noise(folder, results)
    return Report(text(results), results)
