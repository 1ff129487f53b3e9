"""The default preset under strain: useless channels, calibration, and long or wide cases."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import muse
from benches.classifiers import OURS
from benches.measure import race, table
from benches.problems import tones, with_random_walks
from benches.results import ACCURACY, Report, Results
from benches.sets import FIELD, PAPER, SEEDS, UEA, Folder
from benches.trials import overconfidence
from muse._fitted.encoder import split_keys

_NOISY, _GAP = f"{OURS}, with random walks", "confidence less accuracy (points)"


def _noisy(folder: Folder, name: str, seed: int) -> float:
    (X, X_test), (train, test) = folder.padded(name), folder.load(name)
    model = muse.fit(with_random_walks(X, seed), train.y, random_state=seed)
    return model.score(with_random_walks(X_test, 100 + seed), test.y)


def _calibration(folder: Folder, results: Results) -> None:
    for group, names in folder.groups(PAPER, UEA, FIELD).items():
        for name in names:
            results.add(group, name, OURS, {_GAP: overconfidence(folder, name)})


def _growth(results: Results, small: tuple[int, int], large: tuple[int, int]) -> None:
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


def _blocks_kept(model: muse.MuseClassifier) -> int:
    return len(np.unique(split_keys(model._state().model.encoder.keys)[0]))


def _one_model_on_longer_cases(steps: int) -> float:
    short, long = tones(200, 0, 6, steps), tones(200, 0, 6, 10 * steps)
    model = muse.fit(*short, n_jobs=1)
    times = race([partial(model.predict, X) for X, _ in (short, long)], 3)
    return times[1] / times[0]


def text(results: Results) -> str:
    def row(group: str) -> list[str]:
        gaps, noisy = results.by_set(group, OURS, _GAP), results.by_set(group, _NOISY, ACCURACY)
        widest = max(gaps, key=lambda name: abs(gaps[name]))
        return [
            group,
            f"{fmean(map(abs, gaps.values())):.1f}",
            f"{gaps[widest]:+.1f} ({Path(widest).name})",
            f"{sum(gap < 0 for gap in gaps.values())} of {len(gaps)}",
            f"{fmean(noisy.values()):.1f}" if noisy else "",
        ]

    header = [
        "Sets",
        "Mean absolute gap",
        "Widest gap",
        "Sets with a negative gap",
        "Accuracy with random walks (%)",
    ]
    return f"""## Calibration and useless channels

The gap is the mean top probability minus the accuracy, in points, with no `groups` given. A negative gap means that muse is too
cautious. For the last column, four channels of random walks are added for each real channel.

{table(header, map(row, results.distinct("group", measure=_GAP)))}
"""


def section(folder: Folder) -> Report:
    results, (group, names) = Results(), folder.group(UEA)
    for name in names:
        score = 100 * fmean(_noisy(folder, name, seed) for seed in SEEDS)
        results.add(group, name, _NOISY, {ACCURACY: score})
    _calibration(folder, results)
    for steps in 100, 1000:
        _growth(results, (6, steps), (6, 10 * steps))
        title = f"6 x {steps:,} to 6 x {10 * steps:,}"
        ratio = _one_model_on_longer_cases(steps)
        results.add("generated", title, "one model", {"predict (times as long)": ratio})
    for channels in 6, 100:
        _growth(results, (channels, 100), (10 * channels, 100))
    return Report(text(results), results)
