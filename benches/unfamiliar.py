"""How well muse tells classes that it never saw, and values in another unit."""

from __future__ import annotations

import warnings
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
from benches.measure import race, table, timed
from benches.recording_sets import BACKGROUND, SETS, UNKNOWN, absent, as_text, load
from benches.sets import FIELD, SEEDS, UEA, Folder
from muse._learn import auto, candidates, solution, training, validation

_OPEN = (
    "ERing Epilepsy NATOPS RacketSports UWaveGestureLibrary Libras JapaneseVowels Cricket "
    "CWRUBearing EMGGestures HAPTActivities SpokenEnglishDigits"
)
_FACTORS = (9.81, 1000, 1 / 9.81, 1 / 1000)
_QUIETLY: dict[str, Any] = {"n_jobs": 1, "progress": False}
#: Everything that a fit does for familiarity, and for the ranges.
_GAUGING = [
    (auto, "graduated"),
    (auto, "held_signs"),
    (solution, "Centres"),
    (solution, "draft_gauge"),
]
_GAUGING += [(validation, "Centres"), (candidates, "marks"), (validation, "rivals")]
_RANGING = [(training, "sizes"), (training.Ranges, "learn")]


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
        model = muse.fit(seen, random_state=seed, **_QUIETLY)
        scores = model.familiarity(test), model.predict_proba(test).max(axis=1)
        is_refused = model.predict(test, unknown="?") == "?"
        shares = [is_refused[is_known].mean(), is_refused[~is_known].mean()]
        rows.append([*(roc_auc_score(is_known, own) for own in scores), *shares])
    times = race([partial(call, test) for call in (model.familiarity, model.predict)], 5)
    cost = _added(partial(muse.fit, seen, **_QUIETLY), _GAUGING)
    return [*(100 * np.mean(rows, axis=0)), cost, times[0] / times[1]]


def _familiarity(folder: Folder) -> str:
    names = folder.among(*_OPEN.split())
    rows = {name: _left_out(*folder.load(name)) for name in names}
    if not rows:
        return "The folder has none of the open twelve."
    columns = list(zip(*rows.values(), strict=True))
    rows |= {"**Mean**": list(map(fmean, columns)), "**Median**": list(map(median, columns))}
    header = ["Open twelve", "AUROC of `familiarity`", "Of the largest probability"]
    header += ["Known cases lost (%)", "Unseen ones told (%)", "Added to a fit (%)"]
    header += ["`familiarity` over `predict`, in time"]
    return table(header, ([name, *(f"{x:.1f}" for x in row)] for name, row in rows.items()))


def _is_told(call: Callable[..., object], inputs: list[Any]) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for own in inputs:
            call(own)
    return any("far from the training data" in str(own.message) for own in caught)


def _times(data: Any, factor: float) -> Any:
    X = [case * factor for case in data.X] if isinstance(data.X, list) else data.X * factor
    return replace(data, X=X)


def _units(told: dict[str, list[bool]], title: str) -> list[str]:
    counts = [sum(column) for column in zip(*told.values(), strict=True)]
    names = ", ".join(Path(name).name for name, own in told.items() if own[0])
    return [
        f"{title}, of {len(told)}",
        f"{counts[0]} ({names})" if names else "0",
        *map(str, counts[1:]),
    ]


def _scans(folder: Path, name: str) -> tuple[list[bool], list[float] | None]:
    """Whether each factor is told of; and the figures without every third class, if any is."""
    split = load(folder, name)
    options = split.options | _QUIETLY
    scanner = muse.fit_scanner(split.train, **options)
    told = [_is_told(scanner.scan, [_times(r, x) for r in split.test]) for x in (1, *_FACTORS)]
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


def section(folder: Folder) -> str:
    told, costs = {}, []
    with threadpool_limits(1):
        familiarity = _familiarity(folder)
        for name in [name for own in folder.groups(UEA, FIELD).values() for name in own]:
            train, test = folder.load(name)
            model = muse.fit(train, **_QUIETLY)
            told[name] = [_is_told(model.predict, [_times(test, x)]) for x in (1, *_FACTORS)]
            costs.append(_added(partial(muse.fit, train, **_QUIETLY), _RANGING))
        scans = {} if absent(folder.path) else {name: _scans(folder.path, name) for name in SETS}
    units = [_units(told, "UEA six and field twelve")]
    units += (
        [_units({name: own for name, (own, _) in scans.items()}, "Recordings")] if scans else []
    )
    by_row = {name: own for name, (_, own) in scans.items() if own}
    by_row |= {"**Mean**": np.mean(list(by_row.values()), axis=0).tolist()} if by_row else {}
    rows = ([name, *(f"{100 * x:.1f}" for x in own)] for name, own in by_row.items())
    return f"""## Unfamiliar input

The open twelve are the sets below. Every third class is left out of training, and the test cases of those classes are to be told from the rest. AUROC is in per
cent. Cases are lost or told where `predict(X, unknown="?")` gives `"?"`. Five scores were first compared on
these test splits. The signs and their factors were then chosen on the training splits of these and other sets, by holding out a
third of the cases and of the classes, with the test splits looked at between rounds. No `groups` are given. CWRUBearing is tested at
other loads and SpokenEnglishDigits on other speakers, which is why they lose so many known cases. A fit's share is the time
in the functions that serve familiarity, over the rest. It leaves out one product, which shares its pass with the weights'.

{familiarity}

The same for scanners, by row, with seed 0, on the recordings that have three classes or more beside the background:

{table(["Recordings", "AUROC", "Known rows lost (%)", "Unseen ones told (%)"], rows)}

The sets whose test split draws the warning about units, as it is and with a factor on all channels. Measuring
the training data for it adds {median(costs):.1f}% to the median set's fit.

{table(["Sets", "Unchanged", "Times 9.81", "Times 1,000", "Over 9.81", "Over 1,000"], units)}
"""
