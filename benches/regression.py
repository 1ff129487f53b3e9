"""The regressor's errors, intervals and times, against MiniRocket and published methods."""

from __future__ import annotations

import csv
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean, median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import muse
from benches.classifiers import MINI, OURS
from benches.measure import figure, table, timed
from benches.results import FIT, PREDICT, Report, Results
from benches.sets import SEEDS, Folder

_GROUP, _ERROR, _COVERED = "regression nine", "relative error", "within 90% intervals (%)"
_PUBLISHED = ("RIST", "DrCIF", "MultiRocket", "FreshPRINCE")
_SLOW_SECONDS, _QUICK_SECONDS = 3, 0.2


def _peer() -> Any:
    from aeon.regression.convolution_based import MiniRocketRegressor

    return MiniRocketRegressor(random_state=0)


def _filled(X: np.ndarray) -> np.ndarray:
    """The cases with their gaps interpolated, as MiniRocket needs them."""
    X, steps = X.copy(), np.arange(X.shape[2])
    for series in X.reshape(-1, len(steps)):
        if not (is_known := ~np.isnan(series)).all():
            series[:] = np.interp(steps, steps[is_known], series[is_known])
    return X


def _rmse(guess: Any, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((guess - truth) ** 2)))


def _trial(
    model: Any, X: np.ndarray, y: np.ndarray, X_test: np.ndarray, y_test: np.ndarray
) -> dict[str, float]:
    fit = timed(partial(model.fit, X, y))[1]
    predicted, predict = timed(partial(model.predict, X_test))
    if predict < _QUICK_SECONDS:
        predict = median([predict, *(timed(partial(model.predict, X_test))[1] for _ in range(2))])
    figures = {
        _ERROR: _rmse(predicted, y_test) / _rmse(y.mean(), y_test),
        FIT: fit,
        PREDICT: predict,
    }
    if isinstance(model, muse.MuseRegressor):
        low, high = model.predict_interval(X_test).T
        figures[_COVERED] = 100 * np.mean((low <= y_test) & (y_test <= high))
    return figures


def _measure(results: Results, path: Path, published: dict[str, str]) -> None:
    with np.load(path) as arrays:
        X, y, X_test, y_test = (arrays[k] for k in ("X_train", "y_train", "X_test", "y_test"))
    y, y_test = y.astype(float), y_test.astype(float)
    runs: dict[str, list[dict[str, float]]] = {OURS: [], MINI: []}
    _peer().fit(_filled(X[:12]), y[:12]).predict(_filled(X[:12]))  # It compiles its code.
    for seed in SEEDS:
        ours = muse.MuseRegressor(n_jobs=1, random_state=seed, progress=False)
        runs[OURS].append(_trial(ours, X, y, X_test, y_test))
        if not runs[MINI] or runs[MINI][0][FIT] < _SLOW_SECONDS:
            runs[MINI].append(_trial(_peer(), _filled(X), y, _filled(X_test), y_test))
    for kind, own in runs.items():
        means = {
            k: (median if k in (FIT, PREDICT) else fmean)([run[k] for run in own]) for k in own[0]
        }
        results.add(_GROUP, path.stem, kind, means)
    for kind in _PUBLISHED if published else ():
        results.add(
            _GROUP, path.stem, kind, {_ERROR: float(published[kind]) / _rmse(y.mean(), y_test)}
        )


def text(results: Results) -> str:
    errors = {kind: results.by_set(_GROUP, kind, _ERROR) for kind in (OURS, MINI, *_PUBLISHED)}

    def means(title: str, names: Collection[str]) -> list[str]:
        cells = (
            f"{geometric_mean(own[name] for name in names):.3f}" if own.keys() >= set(names) else ""
            for own in errors.values()
        )
        return [title.format(len(names)), *cells]

    def spread(title: str, by_set: dict[str, float], mean: Callable[..., float]) -> list[str]:
        ends = (end(by_set, key=by_set.__getitem__) for end in (min, max))
        return [title, figure(mean(by_set.values())), *(f"{figure(by_set[n])} ({n})" for n in ends)]

    by_method = [
        means("The {} sets with published errors", errors[_PUBLISHED[0]]),
        means("All {} sets", errors[OURS]),
    ]
    fit, predict = (results.ratios(_GROUP, MINI, OURS, step) for step in (FIT, PREDICT))
    covered = results.by_set(_GROUP, OURS, _COVERED)
    by_measure = [
        spread(f"Fitting, times as fast as {MINI}: geometric mean", fit, geometric_mean),
        spread(
            "The same without the set that has the highest ratio",
            dict(sorted(fit.items(), key=lambda pair: pair[1])[:-1]) or fit,
            geometric_mean,
        ),
        spread(f"Predicting, times as fast as {MINI}: geometric mean", predict, geometric_mean),
        spread("True values within the 90% intervals (%): median", covered, median),
    ]
    return f"""## Regression

Seven sets in `regression/` are from the Monash, UEA and UCR archive (Tan et al.; Guijo-Rubio et al.), with published errors
from tsml-eval. The others are Tecator (Borggaard and Thodberg) and NASA's simulated turbofans. The relative error is the test
RMSE divided by the RMSE of predicting the training mean. The fence on outlying targets was added after a look at one test split.
IEEEPPG's test subjects do other exercises than its training subjects, which makes its intervals too narrow.

{table(["Relative error, geometric mean", *errors], by_method)}

{table(["Measure", "Over the sets", "Lowest", "Highest"], by_measure)}
"""


def section(folder: Folder) -> Report:
    listed = folder.path / "regression" / "published.csv"
    if not listed.is_file():
        return Report("## Regression\n\nThe folder lacks regression/published.csv.\n")
    published = {row["set"]: row for row in csv.DictReader(listed.read_text().splitlines())}
    results = Results()
    with threadpool_limits(1):
        for path in sorted(listed.parent.glob("*.npz")):
            _measure(results, path, published.get(path.stem, {}))
    return Report(text(results), results)
