"""The default preset under strain: useless channels, calibration, and long or wide cases."""

from __future__ import annotations

from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

import muse
from benches.measure import race, table
from benches.problems import tones, with_random_walks
from benches.sets import FIELD, PAPER, SEEDS, UEA, Folder
from benches.trials import overconfidence
from muse._model.blocks import split_keys


def _noisy(folder: Folder, name: str, seed: int) -> float:
    (X, X_test), (train, test) = folder.padded(name), folder.load(name)
    model = muse.fit(with_random_walks(X, seed), train.y, random_state=seed)
    return model.score(with_random_walks(X_test, 100 + seed), test.y)


def _calibration(folder: Folder, *groups: str) -> list[str]:
    found = folder.groups(*groups)
    gaps = {name: overconfidence(folder, name) for names in found.values() for name in names}
    worst = max(gaps, key=lambda name: abs(gaps[name]))
    return [
        " and ".join(found),
        f"**{fmean(map(abs, gaps.values())):.1f}**",
        f"{sum(gap < 0 for gap in gaps.values())} of {len(gaps)}",
        f"{gaps[worst]:+.1f} ({worst})",
    ]


def _growth(small: tuple[int, int], large: tuple[int, int]) -> list[str]:
    problems = [tones(200, 0, *shape) for shape in (small, large)]
    models: Any = [muse.MuseClassifier(n_jobs=1) for _ in problems]
    fit = race([partial(m.fit, *p) for m, p in zip(models, problems, strict=True)], 3)
    predict = race([partial(m.predict, p[0]) for m, p in zip(models, problems, strict=True)], 3)
    title = " to ".join(f"{channels:,} x {steps:,}" for channels, steps in (small, large))
    both = (fit[1] + predict[1]) / (fit[0] + predict[0])
    kept = " to ".join(str(_blocks_kept(model)) for model in models)
    return [title, *(f"{x:.1f}" for x in (fit[1] / fit[0], predict[1] / predict[0], both)), kept]


def _blocks_kept(model: muse.MuseClassifier) -> int:
    return len(np.unique(split_keys(model._state().model.encoder.keys)[0]))


def _one_model_on_longer_cases(steps: int) -> float:
    short, long = tones(200, 0, 6, steps), tones(200, 0, 6, 10 * steps)
    model = muse.fit(*short, n_jobs=1)
    times = race([partial(model.predict, X) for X, _ in (short, long)], 3)
    return times[1] / times[0]


def section(folder: Folder) -> str:
    group, names = folder.group(UEA)
    noisy = 100 * fmean(_noisy(folder, name, seed) for name in names for seed in SEEDS)
    gaps = [_calibration(folder, PAPER, UEA), _calibration(folder, FIELD)]
    shapes = [
        ((6, 100), (6, 1000)),
        ((6, 1000), (6, 10_000)),
        ((6, 100), (60, 100)),
        ((100, 100), (1000, 100)),
    ]
    return f"""## The default preset under strain

With four random walks added for each real channel, accuracy on the {group} is **{noisy:.1f}**.

The gap is the mean top probability less the accuracy, in points. No fit is given `groups`.

{table(["Calibration", "Mean absolute gap", "Sets with a gap below zero", "Widest gap"], gaps)}

How many times as long 200 generated cases take when they grow tenfold:

{table(["Channels x steps", "Fit", "Predict", "Both", "Blocks kept"], (_growth(*pair) for pair in shapes))}

Prediction also costs in step with the blocks that a model keeps. One and the same model takes
{_one_model_on_longer_cases(100):.1f} times as long on 1,000 steps as on 100, and {_one_model_on_longer_cases(1000):.1f} times as long on 10,000 as on 1,000.
"""
