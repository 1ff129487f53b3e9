"""Scanners of several tracks against the forest, and events of very different lengths.

The track three have the options, the scores and the forest of `recordings`, with a forest for each
track. A set's figure is the mean over its tracks.

Two generated problems test the default lengths, in noise of deviation 1. The first has 18 training
tones of 1 to 3 s and amplitude 0.15, at 48 kHz, and is scored by row. The second has hour-long
sines of amplitude 0.2 at 50 Hz, and clicks of 3 rows that fall anywhere, also within the sines. Its
counts of events and its times are summed over the seeds.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import muse
from benches.classifiers import FOREST, OURS
from benches.measure import timed
from benches.recording_peers import Peer
from benches.recording_sets import BACKGROUND, TRACK_SETS, both_scores, load_tracks, one_track
from benches.results import F1, Report, Results
from benches.sets import SEEDS, Folder

_GROUP, _GENERATED = "track three", "generated recordings"
_OPTIONS: dict[str, Any] = {"background": BACKGROUND, "n_jobs": 1, "progress": False}
_AUDIO, _HOUR = 48_000, 180_000
#: The rows from one click to the next, on average.
_SPACINGS = 5000, 500


def _scores(folder: Path, name: str) -> dict[str, np.ndarray]:
    """Each kind's F1 by row and by event, as means over the tracks."""
    train, test = load_tracks(folder, name)
    ours = []
    for seed in SEEDS:
        scanner = muse.fit_scanner(train, unlabelled="ignore", random_state=seed, **_OPTIONS)
        scans = list(map(scanner.scan, test))
        for track in scanner.tracks:
            guesses = [found.tracks[track].labels for found in scans]
            ours.append(both_scores(one_track(test, track), guesses))
    forests = {track: Peer(FOREST, one_track(train, track)) for track in train[0].tracks}
    theirs = [
        both_scores(one_track(test, k), list(map(own.labels, test))) for k, own in forests.items()
    ]
    return {OURS: np.mean(ours, axis=0), FOREST: np.mean(theirs, axis=0)}


def _tones(seed: int) -> muse.Recording:
    rng = np.random.default_rng(seed)
    kinds = np.column_stack(
        [np.zeros(9, int), rng.permutation(np.tile([440, 1000, 2500], 3))]
    ).ravel()
    pitches = kinds.repeat(rng.integers(_AUDIO, 3 * _AUDIO, len(kinds)))
    tone = 0.15 * np.sin(2 * np.pi * pitches * np.arange(len(pitches)) / _AUDIO)
    labels = np.where(pitches, pitches.astype(str), BACKGROUND)
    return muse.Recording(rng.normal(size=len(tone)) + tone, labels, rate=_AUDIO)


def _hours(seed: int, spacing: int | None) -> muse.Recording:
    rng = np.random.default_rng(seed)
    codes = (np.arange(7) % 2).repeat(rng.integers(4 * _HOUR // 5, 6 * _HOUR // 5, 7))
    X = rng.normal(size=len(codes)) + 0.2 * codes * np.sin(2 * np.pi * np.arange(len(codes)) / 314)
    if spacing:
        starts = 10 * rng.choice(len(X) // 10, len(X) // spacing, replace=False)
        rows = (starts[:, None] + np.arange(3)).ravel()
        X[rows], codes[rows] = X[rows] + 8, 2
    return muse.Recording(X, np.array([BACKGROUND, "long", "click"], object)[codes], rate=50)


def _beside_clicks(spacing: int | None) -> dict[str, float]:
    """Each class's events, summed over the seeds, and the seconds of their scans."""
    figures: dict[str, float] = {}
    for seed in SEEDS:
        train, test = (_hours(10 * seed + part, spacing) for part in range(2))
        scanner = muse.fit_scanner(train, random_state=seed, **_OPTIONS)
        scores = scanner.evaluate(test)["per_class"]
        own = {
            f"{k} {n}": scores[k][n]
            for k in {"long", "click"} & scores.keys()
            for n in ("found", "missed", "false")
        }
        own["scan (s)"] = min(timed(partial(scanner.scan, test))[1] for _ in range(5))
        figures = {key: figures.get(key, 0) + own[key] for key in sorted(own)}
    return figures


def section(folder: Folder) -> Report:
    if lacking := [name for name in TRACK_SETS if not (folder.path / "tracks" / name).is_dir()]:
        return Report(f"## Tracks and lengths\n\nThe folder lacks tracks/{', '.join(lacking)}.\n")
    results = Results()
    with threadpool_limits(1):
        scores = {name: _scores(folder.path, name) for name in TRACK_SETS}
        tones = fmean(
            muse.fit_scanner([_tones(0), _tones(1)], random_state=seed, **_OPTIONS).score(
                _tones(2 + seed)
            )
            for seed in SEEDS
        )
        hours = {spacing: _beside_clicks(spacing) for spacing in (None, *_SPACINGS)}
    for name, kinds in scores.items():
        for kind, both in kinds.items():
            results.add(_GROUP, name, kind, dict(zip(F1, both, strict=True)))
    results.add(_GENERATED, "faint tones", OURS, {"score (%)": 100 * tones})
    for spacing, figures in hours.items():
        results.add(
            _GENERATED, f"long events, {spacing or 'no'} rows between clicks", OURS, figures
        )

    return Report("", results)
