"""What a user's choice and a few labels bring: sensitivity, `adapt`, `doubts` and `disagreements`."""

from __future__ import annotations

from pathlib import Path
from statistics import fmean

import numpy as np
from threadpoolctl import threadpool_limits

import muse
from benches.classifiers import OURS
from benches.labelling import (
    FIRST,
    ROUNDS,
    SLIPS,
    STRETCHES,
    first_events,
    labelled_in_rounds,
    only,
    options_of,
    scores,
    slips_found,
    with_slips,
)
from benches.measure import table, timed
from benches.recording_sets import (
    GROUP,
    SETS,
    TRACK_SETS,
    Split,
    absent,
    load,
    load_tracks,
    one_track,
)
from benches.results import Report, Results
from benches.sets import SEEDS, Folder

_FURTHER = "further recordings"
_GAINS = "gain of adapt, by row (points)", "gain of adapt, by event (points)"
_TIME, _CURVES = "time of adapt over that of a fit", "time of curves over that of a scan"
_FREEZING = "Daphnet, freeze"
_POINTS = {
    "recall": "Recall by row",
    "precision": "Precision by row",
    "f1": "F1 by row",
    "false_per_hour": "False events per hour",
}
_DOUBTS, _SLIPS = "gain of doubts over random stretches (points)", "slips among disagreements (%)"


def _tracks(folder: Path) -> dict[str, Split]:
    """Each label column of the sets in `tracks`, as a set of its own."""
    splits = {}
    for name in (name for name in TRACK_SETS if (folder / "tracks" / name).is_dir()):
        both = load_tracks(folder, name)
        for track in both[0][0].tracks:
            train, test = (one_track(recordings, track) for recordings in both)
            test = [own for own in test if own.labels is not None and any(own.labels)]
            splits[f"{name}, {track}"] = Split(train, test, test)
    return splits


def _adapted(split: Split, seed: int) -> dict[str, float]:
    scanner, fit = timed(lambda: muse.fit_scanner(split.train, **options_of(split, seed)))
    masks = list(map(first_events, split.test))
    few, others = only(split.test, masks), only(split.test, [~mask for mask in masks])
    tuned, seconds = timed(lambda: scanner.adapt(few))
    gains = np.subtract(scores(tuned, others), scores(scanner, others))
    scan = timed(lambda: [scanner.scan(own, unfamiliar="ignore") for own in split.test])[1]
    curves = timed(lambda: scanner.evaluate(split.test, curves=True, unfamiliar="ignore"))[1]
    return dict(zip(_GAINS, gains, strict=True)) | {_TIME: seconds / fit, _CURVES: curves / scan}


def _reviewed(split: Split, seed: int) -> dict[str, float]:
    by_doubts, at_random = labelled_in_rounds(split, seed)
    wrong, slips = with_slips(split, seed)
    scans = muse.cross_val_scan(wrong, **options_of(split, seed))
    return {_DOUBTS: by_doubts - at_random, _SLIPS: slips_found(scans, slips)}


def _freezing(split: Split, results: Results) -> None:
    scanners = [muse.fit_scanner(split.train, **options_of(split, seed)) for seed in SEEDS]
    curves = [own.evaluate(split.test, curves=True)["curves"]["freeze"][3:] for own in scanners]
    for points in zip(*curves, strict=True):
        means = {key: fmean(point[key] for point in points) for key in _POINTS}
        results.add(GROUP, _FREEZING, f"sensitivity {points[0]['sensitivity']:g}", means)


def text(results: Results) -> str:
    factors = [own.split()[-1] for own in results.distinct("subject", set=_FREEZING)]
    curve = [
        [title, *(f"{x:.2f}" for x in results.values(set=_FREEZING, measure=key))]
        for key, title in _POINTS.items()
    ]

    def adapted(group: str) -> list[str]:
        by_row = results.by_set(group, OURS, _GAINS[0])
        worst = min(by_row, key=by_row.__getitem__)
        return [
            f"`adapt`, on {len(by_row)} {'sets of recordings' if group == GROUP else 'tracks'}",
            *(f"{results.mean(group, OURS, key):+.1f}" for key in _GAINS),
            f"{by_row[worst]:+.1f} ({worst})",
        ]

    doubts = [
        "`doubts`, on the twelve recordings",
        f"{results.mean(GROUP, OURS, _DOUBTS):+.1f}",
        "",
        "",
    ]
    header = ["Gain in macro F1 (points)", "By row", "By event", "Lowest by row"]
    return f"""## A new subject

{table(["Sensitivity for `freeze`, on Daphnet's test patient", *factors], curve)}

For `adapt`, the first {FIRST} events of each class in each test recording are labelled, with the background beside them, and the other
rows are scored. Its settings were chosen on subjects held out of the training splits. For `doubts`, {STRETCHES} stretches of each class are
labelled at first and again in each of {ROUNDS} rounds, and the gain is over labelling as many rows at random.

{table(header, [*map(adapted, results.groups), doubts])}

When one training event in {SLIPS} gets a wrong label, a list of twice as many `disagreements` finds **{results.mean(GROUP, OURS, _SLIPS):.0f}%** of the wrong labels.
The ranking was chosen on the same recordings, with other wrong labels.
"""


def section(folder: Folder) -> Report:
    if lacking := absent(folder.path):
        return Report(f"## A new subject\n\nThe folder lacks {', '.join(lacking)}.\n")
    results, twelve = Results(), {name: load(folder.path, name) for name in SETS}
    groups = {GROUP: twelve, _FURTHER: _tracks(folder.path)}
    with threadpool_limits(1):
        _freezing(twelve["Daphnet"], results)
        for group, splits in groups.items():
            for name, split in splits.items():
                runs = [
                    _adapted(split, s) | (_reviewed(split, s) if group == GROUP else {})
                    for s in SEEDS
                ]
                results.add(
                    group, name, OURS, {key: fmean(run[key] for run in runs) for key in runs[0]}
                )

    return Report(text(results), results)
