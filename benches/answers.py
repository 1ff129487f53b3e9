"""What a user's choice and a few labels bring: sensitivity, `adapt`, `doubts` and `disagreements`."""

from __future__ import annotations

from pathlib import Path
from statistics import fmean

import numpy as np
from threadpoolctl import threadpool_limits

import muse
from benches.classifiers import OURS
from benches.labelling import (
    BESIDE,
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


def _freezing(split: Split, results: Results) -> str:
    scanners = [muse.fit_scanner(split.train, **options_of(split, seed)) for seed in SEEDS]
    curves = [own.evaluate(split.test, curves=True)["curves"]["freeze"][3:] for own in scanners]
    names = {
        "recall": "Recall",
        "precision": "Precision",
        "f1": "F1",
        "false_per_hour": "False events an hour",
    }
    means = {
        points[0]["sensitivity"]: {key: fmean(point[key] for point in points) for key in names}
        for points in zip(*curves, strict=True)
    }
    for factor, figures in means.items():
        results.add(GROUP, "Daphnet, freeze", f"sensitivity {factor:g}", figures)
    rows = [[name, *(f"{own[key]:.2f}" for own in means.values())] for key, name in names.items()]
    return table(["Sensitivity for `freeze`", *(f"{factor:g}" for factor in means)], rows)


def section(folder: Folder) -> Report:
    if lacking := absent(folder.path):
        return Report(f"## A new subject\n\nThe folder lacks {', '.join(lacking)}.\n")
    results, twelve = Results(), {name: load(folder.path, name) for name in SETS}
    groups = {GROUP: twelve, _FURTHER: _tracks(folder.path)}
    with threadpool_limits(1):
        freezing = _freezing(twelve["Daphnet"], results)
        for group, splits in groups.items():
            for name, split in splits.items():
                runs = [
                    _adapted(split, s) | (_reviewed(split, s) if group == GROUP else {})
                    for s in SEEDS
                ]
                results.add(
                    group, name, OURS, {key: fmean(run[key] for run in runs) for key in runs[0]}
                )

    def row(group: str) -> list[str]:
        by_row, times = (results.by_set(group, OURS, key) for key in (_GAINS[0], _TIME))
        worst = min(by_row, key=by_row.__getitem__)
        return [
            f"{len(by_row)} {'sets of recordings' if group == GROUP else 'tracks'}",
            *(f"{results.mean(group, OURS, key):+.1f}" for key in _GAINS),
            f"{by_row[worst]:+.1f} ({worst})",
            f"{fmean(times.values()):.2f}, and at most {max(times.values()):.2f}",
        ]

    header = [
        "Gain in macro F1",
        "By row",
        "By event",
        "The worst, by row",
        "Time over that of a fit",
    ]
    costs = results.by_set(GROUP, OURS, _CURVES).values()
    text = f"""## A new subject

All figures are means of seeds {", ".join(map(str, SEEDS))}, on one thread, on the sets of the section above.

**Sensitivity.** These are the scores on Daphnet's new patient, by row but for the last. `evaluate(curves=True)` takes {fmean(costs):.1f} times as long as
a scan on the twelve sets, and at most {max(costs):.1f} times.

{freezing}

**Adapting.** In each test recording the first {FIRST} events of each class are labelled, but at most half of them. So is the background beside them,
to halfway or for {BESIDE} times the event's length. One scanner is adapted to all of a set's labels, and the other rows are scored. The tracks are the label
columns of three further sets, in a subfolder `tracks`. The recipe was chosen on subjects held out of the training splits, with the test splits looked at between rounds.

{table(header, [row(group) for group, splits in groups.items() if splits])}

**Doubts.** Labelling starts with {STRETCHES} stretches of each class in the training recordings, each twice as long as a middle event. Each of {ROUNDS} rounds
fits a scanner and adds as many of its `doubts`. The last scanner beats one that got as many rows in random stretches by **{results.mean(GROUP, OURS, _DOUBTS):.1f}** points by row.
Single sets and seeds vary by several points.

**Disagreements.** One training event in {SLIPS} gets another label at random. On average over the sets, **{results.mean(GROUP, OURS, _SLIPS):.0f}%** of those meet one of twice as
many `disagreements` of `cross_val_scan`. The ranking was chosen on the same recordings, with other slips.
"""
    return Report(text, results)
