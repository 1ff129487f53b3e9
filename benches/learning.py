"""How scores grow with the labelled events, recordings and cases that a fit is given.

A set takes part if its median class has the most events or cases that are drawn, or if it has that
many recordings. A smaller class gives all that it has. Events and cases come from all training
subjects. Recordings are drawn whole, so a few of them may lack a class. Scans have
`unfamiliar="ignore"`, since a scanner of a single recording refuses some other subjects.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean, median
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import muse
from benches import IMAGES
from benches.measure import table
from benches.recording_sets import BACKGROUND, SETS, Split, absent, as_text, events, f1_by_row, load
from benches.results import Report, Results
from benches.sets import FIELD, SEEDS, UEA, Folder

_CASES = (2, 5, 10, 20, 40)
#: A scanner's fit takes seconds, so it gets fewer sizes, and one draw of each.
_EVENTS, _RECORDINGS = (2, 10, 40), (1, 2, 4, 8)
_SEED = SEEDS[0]
_MEAN, _ALL, _NEAR = "mean", "all", "sets within a tenth of their score with all"


@dataclass(frozen=True)
class _Curve:
    unit: str
    score: str
    sizes: Sequence[int]
    #: For each set, the score at each size and then with its whole training split.
    by_set: dict[str, list[float]]

    @property
    def means(self) -> list[float]:
        return [fmean(column) for column in zip(*self.by_set.values(), strict=True)]


def _first_of_each(labels: Sequence[Any], size: int, seed: int) -> np.ndarray:
    """The places of `size` random members of each class. A larger draw holds every smaller one."""
    order = np.random.default_rng(seed).permutation(len(labels))
    shuffled = np.asarray(labels)[order]
    return np.sort(np.concatenate([order[shuffled == own][:size] for own in np.unique(shuffled)]))


def _events(split: Split) -> list[tuple[int, str, int, int]]:
    """The recording's number, the label, the start and the stop of each training event."""
    return [
        (i, *event) for i, own in enumerate(split.train) for event in events(as_text(own.labels))
    ]


def _few_events(split: Split, size: int) -> Split:
    """Only the drawn events keep their labels, and the background that touches them."""
    listed, truths = _events(split), [as_text(recording.labels) for recording in split.train]
    runs = [np.cumsum(np.r_[True, truth[1:] != truth[:-1]]) for truth in truths]
    kept = [np.zeros(len(truth), bool) for truth in truths]
    for place in _first_of_each([label for _, label, _, _ in listed], size, _SEED):
        i, _, start, stop = listed[place]
        kept[i][start:stop] = True
        kept[i] |= (truths[i] == BACKGROUND) & (abs(runs[i] - runs[i][start]) == 1)
    train = [
        replace(recording, labels=np.where(is_kept, truth, ""))
        for recording, truth, is_kept in zip(split.train, truths, kept, strict=True)
        if is_kept.any()
    ]
    return replace(split, train=train)


def _few_recordings(split: Split, size: int) -> Split:
    drawn = _first_of_each([0] * len(split.train), size, _SEED)
    return replace(split, train=[split.train[i] for i in drawn])


def _scanner_score(split: Split) -> float:
    scanner = muse.fit_scanner(
        split.train, n_jobs=1, random_state=_SEED, progress=False, **split.options
    )
    scans = [scanner.scan(recording, unfamiliar="ignore") for recording in split.test]
    guesses = [as_text(found.labels) for found in scans]
    return f1_by_row([as_text(recording.labels) for recording in split.test], guesses)


def _scanner_curves(splits: dict[str, Split]) -> list[_Curve]:
    by_events, by_recordings = {}, {}
    for name, split in splits.items():
        has_events = _has_enough([label for _, label, _, _ in _events(split)], _EVENTS[-1])
        has_recordings = len(split.train) >= _RECORDINGS[-1]
        whole = [_scanner_score(split)] if has_events or has_recordings else []
        if has_events:
            few = [_scanner_score(_few_events(split, size)) for size in _EVENTS]
            by_events[name] = few + whole
        if has_recordings:
            few = [_scanner_score(_few_recordings(split, size)) for size in _RECORDINGS]
            by_recordings[name] = few + whole
    return [
        _Curve("Labelled events per class", "Scanner's macro F1", _EVENTS, by_events),
        _Curve("Recordings", "Scanner's macro F1", _RECORDINGS, by_recordings),
    ]


def _has_enough(labels: Sequence[Any], size: int) -> bool:
    """A set that runs out of examples would flatten the curve."""
    return median(Counter(labels).values()) >= size


def _classifier_score(train: muse.Dataset, test: muse.Dataset, size: int, seed: int) -> float:
    drawn = train[_first_of_each(np.asarray(train.y).tolist(), size, seed)]
    return 100 * muse.fit(drawn, n_jobs=1, random_state=seed, progress=False).score(test)


def _classifier_curve(folder: Folder) -> _Curve:
    by_set = {}
    for name in (name for names in folder.groups(FIELD, UEA).values() for name in names):
        train, test = folder.load(name)
        if _has_enough(np.asarray(train.y).tolist(), _CASES[-1]):
            score = partial(_classifier_score, train, test)
            few = [fmean(score(size, seed) for seed in SEEDS) for size in _CASES]
            by_set[name] = [*few, score(len(train), _SEED)]
    return _Curve("Cases per class", "Classifier's accuracy", _CASES, by_set)


def _draw(curves: list[_Curve]) -> None:
    page = Figure((3.2 * len(curves), 3.2), layout="constrained")
    for axes, curve in zip(page.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
        places = range(len(curve.sizes) + 1)
        for scores in curve.by_set.values():
            [line] = axes.plot(places, scores, color="0.75", linewidth=1)
        line.set_label(f"each of {len(curve.by_set)} sets")
        axes.plot(places, curve.means, "o-", color="#d55e00", label="mean")
        axes.set_xticks(places, [*map(str, curve.sizes), "all"])
        axes.set(xlabel=curve.unit, ylabel=f"{curve.score} (%)", ylim=(0, 102))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="lower right", frameon=False)
    page.savefig(IMAGES / "learning-curve.png", dpi=100)


def _add(curve: _Curve, results: Results) -> None:
    scores = np.array(list(curve.by_set.values()))
    n_near = (scores / scores[:, -1:] >= 0.9).sum(axis=0)
    measure = f"{curve.score} (%)"
    for i, size in enumerate([*map(str, curve.sizes), _ALL]):
        for name, own in curve.by_set.items():
            results.add(curve.unit, name, size, {measure: own[i]})
        results.add(curve.unit, _MEAN, size, {measure: curve.means[i], _NEAR: n_near[i]})


def text(results: Results) -> str:
    sizes = [*sorted(set(results.distinct("subject")) - {_ALL}, key=int), _ALL]

    def row(unit: str) -> list[str]:
        measure = results.distinct("measure", group=unit)[0]
        n_sets = results.value(group=unit, subject=_ALL, measure=_NEAR)
        means = (results.by_set(unit, size, measure).get(_MEAN) for size in sizes)
        return [
            unit,
            f"{measure}, {n_sets:.0f} sets",
            *("" if x is None else f"{x:.1f}" for x in means),
        ]

    return f"""## How much data

Each fit gets a random part of the training split, and is scored on the whole test split. F1 is by row. A classifier's score is
the mean of {len(SEEDS)} draws, and a scanner's is one draw. The [tutorial](tutorial.md#how-much-data-is-enough) plots each set.

{table(["Training data", "Mean score", *sizes], map(row, results.groups), 2)}
"""


def section(folder: Folder) -> Report:
    splits = {} if absent(folder.path) else {name: load(folder.path, name) for name in SETS}
    with threadpool_limits(1):
        curves = [*_scanner_curves(splits), _classifier_curve(folder)]
    curves = [curve for curve in curves if curve.by_set]
    if not curves:
        return Report("## How much data\n\nNo set in the folder is large enough.\n")
    _draw(curves)
    results = Results()
    for curve in curves:
        _add(curve, results)
    return Report(text(results), results)
