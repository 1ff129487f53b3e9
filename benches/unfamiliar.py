"""How well muse tells classes that it never saw, and input that is unlike all its training data."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import fmean, median
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits

import muse
from benches.classifiers import OURS
from benches.measure import listed, race, table, timed
from benches.recording_sets import BACKGROUND, GROUP, SETS, UNKNOWN, Split, absent, as_text, load
from benches.results import Report, Results
from benches.sets import FIELD, SEEDS, UEA, Folder
from muse import _core
from muse._fit import auto, training

_OPEN = (
    "ERing Epilepsy NATOPS RacketSports UWaveGestureLibrary Libras JapaneseVowels Cricket "
    "CWRUBearing EMGGestures HAPTActivities SpokenEnglishDigits"
)
_FACTORS = (9.81, 1000, 1 / 9.81, 1 / 1000)
_UNITS = ("unchanged", "times 9.81", "times 1,000", "over 9.81", "over 1,000")
_TELLING = ("AUROC of familiarity (%)", "known lost (%)", "unseen told (%)")
_BY_PROBABILITY = "AUROC of the largest probability (%)"
_COSTS = (
    "familiarity adds to a fit, apart from its folds (%)",
    "time of familiarity over time of predict",
)
_ORDINARY = tuple(
    f"{measure}, {which}"
    for which in ("test", "held out")
    for measure in ("recordings refused", "rows without a label (%)")
)
_WORN = ("HAPT", "Daphnet")
_QUIETLY: dict[str, Any] = {"n_jobs": 1, "progress": False}
#: What a fit does for familiarity, apart from its folds' distances, and for the ranges.
_NOVELTY = [(auto, "calibrate_novelty"), (_core, "class_centres"), (_core, "channel_statistics")]
_RANGING = [(training, "case_sizes"), (training.TrainingRanges, "learn")]


def _added(fit: Callable[[], object], parts: list[tuple[Any, str]]) -> float:
    """What these functions add to the rest of a fit, in per cent: the median of five."""
    spent: list[float] = []

    def clocked(function: Callable[..., object]) -> Callable[..., object]:
        def call(*args: Any) -> object:
            result, seconds = timed(partial(function, *args))
            spent.append(seconds)
            return result

        return call

    def once() -> float:
        spent.clear()
        return 100 / (timed(fit)[1] / sum(spent) - 1)

    with ExitStack() as stack:
        for home, name in parts:
            stack.enter_context(patch.object(home, name, clocked(getattr(home, name))))
        return median(once() for _ in range(5))


def _left_out(train: muse.Dataset, test: muse.Dataset) -> list[float]:
    unseen = np.unique(np.asarray(train.y))[2::3]
    is_seen, is_known = (~np.isin(np.asarray(own.y), unseen) for own in (train, test))
    seen = train[is_seen]
    rows = []
    for seed in SEEDS:
        model = muse.fit(seen, random_state=seed, unfamiliar="ignore", **_QUIETLY)
        scores = model.familiarity(test), model.predict_proba(test).max(axis=1)
        is_refused = model.predict(test, unknown="?") == "?"
        shares = [is_refused[is_known].mean(), is_refused[~is_known].mean()]
        rows.append([*(roc_auc_score(is_known, own) for own in scores), *shares])
    times = race([partial(call, test) for call in (model.familiarity, model.predict)], 5)
    cost = _added(partial(muse.fit, seen, **_QUIETLY), _NOVELTY)
    return [*(100 * np.mean(rows, axis=0)), cost, times[0] / times[1]]


def _familiarity(folder: Folder, results: Results) -> None:
    measures = (_TELLING[0], _BY_PROBABILITY, *_TELLING[1:], *_COSTS)
    for name in folder.among(*_OPEN.split()):
        figures = dict(zip(measures, _left_out(*folder.load(name)), strict=True))
        results.add("open twelve", name, OURS, figures)


def _is_refused(call: Callable[..., object], given: Any) -> bool:
    try:
        call(given)
    except ValueError as error:
        if "far from the training data" not in str(error):
            raise
        return True
    return False


def _times(data: Any, factor: float | np.ndarray) -> Any:
    X = [case * factor for case in data.X] if isinstance(data.X, list) else data.X * factor
    return replace(data, X=X)


def _units(results: Results, group: str, told: dict[str, list[bool]]) -> None:
    for name, own in told.items():
        refused = {f"refused, {unit}": x for unit, x in zip(_UNITS, own, strict=True)}
        results.add(group, name, OURS, refused)


def _ordinary(scans: list[tuple[muse.Scanner, muse.Recording]]) -> list[float]:
    """How many of the recordings are refused, and the per cent of the others' rows without a label."""
    kept = [(scanner, own) for scanner, own in scans if not _is_refused(scanner.scan, own)]
    labels = np.concatenate([as_text(scanner.scan(own).labels) for scanner, own in kept])
    return [len(scans) - len(kept), 100 * float(np.mean(labels == UNKNOWN))]


def _held_out(split: Split) -> list[tuple[muse.Scanner, muse.Recording]]:
    """What a cross-validation on all of a set's recordings scans, and with which scanner."""
    scans: list[tuple[muse.Scanner, muse.Recording]] = []
    scan = muse.Scanner._scans

    def noted(scanner: muse.Scanner, recordings: Any, *args: Any, **options: Any) -> Any:
        scans.extend((scanner, recording) for recording in recordings)
        return scan(scanner, recordings, *args, **options)

    with patch.object(muse.Scanner, "_scans", noted):
        muse.cross_validate_scanner(split.train + split.as_recorded, **split.options | _QUIETLY)
    return scans


def _turned(scanner: muse.Scanner, test: list[muse.Recording]) -> dict[str, float]:
    """Each sensor has three axes. All but one are negated."""
    axes = np.arange(len(test[0].X))[:, None] % 3
    turns = {f"refused, all but axis {k + 1} negated": np.where(axes == k, 1, -1) for k in range(3)}
    return {
        measure: all(_is_refused(scanner.scan, _times(own, signs)) for own in test)
        for measure, signs in turns.items()
    }


def _scans(folder: Path, name: str, results: Results) -> tuple[list[bool], list[float] | None]:
    """Whether each factor is refused; and the figures without every third class, if any is."""
    split = load(folder, name)
    options = split.options | _QUIETLY
    scanner = muse.fit_scanner(split.train, **options)
    told = [
        any(_is_refused(scanner.scan, _times(r, x)) for r in split.test) for x in (1, *_FACTORS)
    ]
    figures = _ordinary([(scanner, own) for own in split.test]) + _ordinary(_held_out(split))
    turned = _turned(scanner, split.test) if name in _WORN else {}
    results.add(GROUP, name, OURS, dict(zip(_ORDINARY, figures, strict=True)) | turned)
    unseen = [label for label in map(str, scanner.classes_) if label != BACKGROUND][2::3]
    truth = np.concatenate([as_text(r.labels) for r in split.test])
    is_unseen = np.isin(truth, unseen)
    if not is_unseen.any():
        return told, None
    labels = [as_text(r.labels) for r in split.train]
    labels = [np.where(np.isin(own, unseen), UNKNOWN, own) for own in labels]
    seen = [replace(r, labels=own) for r, own in zip(split.train, labels, strict=True)]
    scanner = muse.fit_scanner(seen, **options)
    scans = [scanner.scan(recording, unknown="?") for recording in split.test]
    scores = np.nan_to_num(np.concatenate([found.familiarity for found in scans]))
    is_refused = np.concatenate([as_text(found.labels) for found in scans]) == "?"
    is_labelled = truth != UNKNOWN
    area = roc_auc_score(~is_unseen[is_labelled], scores[is_labelled])
    return told, [area, is_refused[is_labelled & ~is_unseen].mean(), is_refused[is_unseen].mean()]


def text(results: Results) -> str:
    def telling(group: str) -> list[str]:
        area, *shares = (results.values(group=group, measure=measure) for measure in _TELLING)
        by_probability = results.values(group=group, measure=_BY_PROBABILITY)
        return [
            f"{len(area)} sets of {'recordings, by row' if group == GROUP else 'cases'}",
            *(f"{fmean(own):.1f}" if own else "" for own in (area, by_probability)),
            *(f"{fmean(own):.1f} ({median(own):.1f})" for own in shares),
        ]

    def refused(group: str) -> list[str]:
        counts = (results.values(group=group, measure=f"refused, {unit}") for unit in _UNITS)
        return [group, *(f"{sum(own):.0f} of {len(own)}" for own in counts)]

    header = [
        "Mean (median), in %",
        "AUROC of `familiarity`",
        "AUROC of the top probability",
        'Known classes called `"?"`',
        'Unseen classes called `"?"`',
    ]
    return f"""## Unfamiliar input

Every third class is left out of training, and `unknown="?"` has to tell it from the known classes. No `groups` are given. Two sets
of cases are tested at other loads or on other speakers, so their known classes are unfamiliar too.

{table(header, map(telling, results.distinct("group", measure=_TELLING[0])))}

To test the drift check, all channels of each test split are scaled. The check's thresholds were set with these sets in view.

{table(["Sets that are refused", *(unit.replace("over", "divided by") for unit in _UNITS)], map(refused, results.distinct("group", measure="refused, unchanged")))}
"""


def section(folder: Folder) -> Report:
    results, groups, told, costs = Results(), folder.groups(UEA, FIELD), {}, {}
    with threadpool_limits(1):
        _familiarity(folder, results)
        for name in [name for own in groups.values() for name in own]:
            train, test = folder.load(name)
            model = muse.fit(train, **_QUIETLY)
            told[name] = [_is_refused(model.predict, _times(test, x)) for x in (1, *_FACTORS)]
            costs[name] = _added(partial(muse.fit, train, **_QUIETLY), _RANGING)
            results.add(listed(groups), name, OURS, {"ranges add to a fit (%)": costs[name]})
        scans = (
            {}
            if absent(folder.path)
            else {name: _scans(folder.path, name, results) for name in SETS}
        )
    _units(results, listed(groups), told)
    _units(results, GROUP, {name: own for name, (own, _) in scans.items()})
    for name, (_, shares) in scans.items():
        if shares:
            results.add(
                GROUP, name, OURS, {m: 100 * x for m, x in zip(_TELLING, shares, strict=True)}
            )
    return Report(text(results), results)
