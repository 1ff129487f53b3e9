"""The default preset under strain: useless channels, calibration, and long or wide cases."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import muse
from benches.classifiers import OURS
from benches.measure import listed, race
from benches.problems import tones, with_random_walks
from benches.results import ACCURACY, Report, Results
from benches.sets import FIELD, PAPER, SEEDS, UEA, Folder
from benches.trials import overconfidence
from muse._fitted.encoder import split_keys


def _noisy(folder: Folder, name: str, seed: int) -> float:
    (X, X_test), (train, test) = folder.padded(name), folder.load(name)
    model = muse.fit(with_random_walks(X, seed), train.y, random_state=seed)
    return model.score(with_random_walks(X_test, 100 + seed), test.y)


def _calibration(folder: Folder, results: Results, *groups: str) -> str:
    found, gaps = folder.groups(*groups), {}
    for group, names in found.items():
        for name in names:
            gaps[name] = overconfidence(folder, name)
            results.add(group, name, OURS, {"confidence less accuracy (points)": gaps[name]})
    worst = max(gaps, key=lambda name: abs(gaps[name]))
    mean, n_below = fmean(map(abs, gaps.values())), sum(gap < 0 for gap in gaps.values())
    return (
        f"On the {listed(found)} its mean size is **{mean:.1f}**; it is below zero on {n_below} of "
        f"{len(gaps)} sets, and widest on {Path(worst).name} ({gaps[worst]:+.1f})."
    )


def _growth(results: Results, small: tuple[int, int], large: tuple[int, int]) -> float:
    """How many times as long it takes to fit and predict."""
    problems = [tones(200, 0, *shape) for shape in (small, large)]
    models: Any = [muse.MuseClassifier(n_jobs=1) for _ in problems]
    fit = race([partial(m.fit, *p) for m, p in zip(models, problems, strict=True)], 3)
    predict = race([partial(m.predict, p[0]) for m, p in zip(models, problems, strict=True)], 3)
    title = " to ".join(f"{channels:,} x {steps:,}" for channels, steps in (small, large))
    both = (fit[1] + predict[1]) / (fit[0] + predict[0])
    ratios = {"fit": fit[1] / fit[0], "predict": predict[1] / predict[0], "fit and predict": both}
    figures = {f"{step} (times as long)": ratio for step, ratio in ratios.items()}
    figures["blocks kept before"], figures["blocks kept after"] = map(_blocks_kept, models)
    results.add("generated", title, OURS, figures)
    return both


def _blocks_kept(model: muse.MuseClassifier) -> int:
    return len(np.unique(split_keys(model._state().model.encoder.keys)[0]))


def _one_model_on_longer_cases(steps: int) -> float:
    short, long = tones(200, 0, 6, steps), tones(200, 0, 6, 10 * steps)
    model = muse.fit(*short, n_jobs=1)
    times = race([partial(model.predict, X) for X, _ in (short, long)], 3)
    return times[1] / times[0]


def section(folder: Folder) -> Report:
    results, (group, names) = Results(), folder.group(UEA)
    noisy = f"{OURS}, with random walks"
    for name in names:
        score = 100 * fmean(_noisy(folder, name, seed) for seed in SEEDS)
        results.add(group, name, noisy, {ACCURACY: score})
    gaps = _calibration(folder, results, PAPER, UEA), _calibration(folder, results, FIELD)
    longer = [_growth(results, (6, n), (6, 10 * n)) for n in (100, 1000)]
    wider = [_growth(results, (n, 100), (10 * n, 100)) for n in (6, 100)]
    same = [_one_model_on_longer_cases(n) for n in (100, 1000)]
    text = f"""## The default preset under strain

With four random walks added for each real channel, accuracy on the {group} is **{results.mean(group, noisy, ACCURACY):.1f}**.
The gap of calibration is the mean top probability less the accuracy, in points, with no `groups` given.
{gaps[0]}
{gaps[1]}

Fitting and predicting 200 generated cases of 6 channels takes {longer[0]:.1f} times as long on 1,000 steps as on 100, and {longer[1]:.1f} times as
long again on 10,000. One and the same model predicts in {same[0]:.1f} and {same[1]:.1f} times as long. With 100 steps, going from 6 channels
to 60 takes {wider[0]:.1f} times as long, and from 100 to 1,000 channels {wider[1]:.1f} times.
"""
    return Report(text, results)
