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
from benches.measure import listed, race, timed
from benches.recording_sets import BACKGROUND, GROUP, SETS, UNKNOWN, Split, absent, as_text, load
from benches.results import Report, Results
from benches.sets import FIELD, SEEDS, UEA, Folder
from muse._fit import auto, candidates, novelty, training, validation

_OPEN = (
    "ERing Epilepsy NATOPS RacketSports UWaveGestureLibrary Libras JapaneseVowels Cricket "
    "CWRUBearing EMGGestures HAPTActivities SpokenEnglishDigits"
)
_FACTORS = (9.81, 1000, 1 / 9.81, 1 / 1000)
_UNITS = ("unchanged", "times 9.81", "times 1,000", "over 9.81", "over 1,000")
_TELLING = ("AUROC of familiarity (%)", "known lost (%)", "unseen told (%)")
_BY_PROBABILITY = "AUROC of the largest probability (%)"
_COSTS = ("familiarity adds to a fit (%)", "time of familiarity over time of predict")
_ORDINARY = tuple(
    f"{measure}, {which}"
    for which in ("test", "held out")
    for measure in ("recordings refused", "rows without a label (%)")
)
_WORN = ("HAPT", "Daphnet")
_QUIETLY: dict[str, Any] = {"n_jobs": 1, "progress": False}
#: Everything that a fit does for familiarity, and for the ranges.
_NOVELTY = [
    (auto, "calibrate_novelty"),
    (auto, "rival_scores"),
    (novelty, "class_centres"),
    (validation, "class_centres"),
    (candidates, "channel_statistics"),
]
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


def _telling(results: Results, group: str) -> str:
    """The means, with the medians of the two shares."""
    area, lost, told = (results.by_set(group, OURS, measure).values() for measure in _TELLING)
    return (
        f"the mean AUROC of `familiarity` is **{fmean(area):.1f}**; {fmean(lost):.1f}% of the known are "
        f"lost (median {median(lost):.1f}%) and {fmean(told):.1f}% of the unseen told (median {median(told):.1f}%)"
    )


def _familiarity(folder: Folder, results: Results) -> str:
    group, names = "open twelve", folder.among(*_OPEN.split())
    if not names:
        return "The folder has none of the open twelve."
    measures = (_TELLING[0], _BY_PROBABILITY, *_TELLING[1:], *_COSTS)
    for name in names:
        figures = dict(zip(measures, _left_out(*folder.load(name)), strict=True))
        results.add(group, name, OURS, figures)
    area, added, ratio = (results.mean(group, OURS, own) for own in (_BY_PROBABILITY, *_COSTS))
    return f"""On {len(names)} sets of cases, {_telling(results, group)}.
The largest probability has an AUROC of {area:.1f}. `familiarity` takes {ratio:.1f} times as long as `predict`, and the functions that serve it
add {added:.1f}% to a fit, leaving out one product that shares its pass with the weights'."""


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


def _units(results: Results, group: str, told: dict[str, list[bool]]) -> str:
    for name, own in told.items():
        refused = {f"refused, {unit}": x for unit, x in zip(_UNITS, own, strict=True)}
        results.add(group, name, OURS, refused)
    counts = [sum(column) for column in zip(*told.values(), strict=True)]
    names = ", ".join(Path(name).name for name, own in told.items() if own[0])
    unchanged = f"{counts[0]} of {len(told)}" + f" ({names})" * bool(names)
    changed = listed(map(str, counts[1:]))
    return f"Of the {group}, {unchanged} are refused as they are, and {changed} with those factors."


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


def _guard(results: Results) -> str:
    n_test, lost_test, n_held, lost_held = (results.by_set(GROUP, OURS, m) for m in _ORDINARY)
    shares = [
        f"{fmean(own.values()):.2f}% (at most {max(own.values()):.2f}%)"
        for own in (lost_test, lost_held)
    ]
    turned = [results.by_set(GROUP, OURS, f"refused, all but axis {k} negated") for k in (1, 2, 3)]
    turns = listed(f"{name} in {sum(own[name] for own in turned):.0f}" for name in _WORN)
    return f"""Unchanged, {sum(n_test.values()):.0f} test recordings are refused, and {sum(n_held.values()):.0f} of those that a cross-validation on all the recordings holds out.
In the mean set, the rows that lose their label are {shares[0]} and {shares[1]}. Two of a sensor's three axes can be
negated in three ways, of which one turns it about the vertical. All test recordings are refused of {turns} of them.
The rule's bounds were set with these sets in view."""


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


def section(folder: Folder) -> Report:
    results, groups, told, costs = Results(), folder.groups(UEA, FIELD), {}, {}
    with threadpool_limits(1):
        familiarity = _familiarity(folder, results)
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
    units = [_units(results, listed(groups), told)]
    if scans:
        units.append(_units(results, GROUP, {name: own for name, (own, _) in scans.items()}))
        units.append(_guard(results))
    by_row = {name: own for name, (_, own) in scans.items() if own}
    for name, own in by_row.items():
        results.add(GROUP, name, OURS, {m: 100 * x for m, x in zip(_TELLING, own, strict=True)})
    if by_row:
        familiarity += f"""
Scanners are tried by row, with seed 0, on the {len(by_row)} recordings that have three classes or more beside the background.
There {_telling(results, GROUP)}."""
    warned = "\n".join(units)
    text = f"""## Unfamiliar input

Every third class is left out of training, with no `groups`, and its test cases are to be told from the rest. A case is lost or
told where `predict(X, unknown="?")` gives `"?"`. CWRUBearing is tested at other loads and SpokenEnglishDigits on other
speakers, so their known classes are new too. The signs and their factors come from holding out a third of the training cases and classes.
{familiarity}

To try the refusal of another unit, all channels of each test split are multiplied by 9.81 and by 1,000, and then divided by them.
A set of recordings counts if any of them is refused.
{warned}
Measuring the training data for it adds {median(costs.values()):.1f}% to the median set's fit.
"""
    return Report(text, results)
