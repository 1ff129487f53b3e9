"""The default preset on generated problems, each with one kind of evidence.

A problem has 120 training and 300 test cases, drawn anew for each seed by `problems`. In the problem
of quirks, each of 10 subjects has a quirk that predicts the label only within that subject, and the
test cases are from 50 new subjects.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from statistics import fmean

import numpy as np

import muse
from benches import problems
from benches.classifiers import OURS
from benches.results import ACCURACY, Report, Results
from benches.sets import SEEDS, Folder

_TRAIN, _TEST, _EXPLAINED, _SUBJECTS = 120, 300, 40, 10
_HITS = "first pitch has the right channel (%)", "and the right frequency, within a bin (%)"
_QUIRKS = ACCURACY, "mean top probability (%)", "confidence less accuracy (points)"
_Problem = Callable[[int, int], tuple[np.ndarray, ...]]
_PROBLEMS: dict[str, _Problem] = {
    "Tone: a faint sine at one of four close pitches, in one of 3 channels": problems.tone,
    "Gains: one of three shapes, under each case's own gain and offset": problems.gains,
    "Harder gains: the shapes are half a sine and two triangles": problems.harder_gains,
    "Evoked: a faint bump spread over 12 channels that share strong noise": problems.evoked,
    "Together: 24 channels each spike once, and in one class two given ones at once": problems.together,
    **{
        f"A pattern in one of {n:,} channels": partial(problems.planted, channels=n, steps=100)
        for n in (62, 1000)
    },
}


def _fit(problem: _Problem, seed: int) -> muse.MuseClassifier:
    return muse.fit(*problem(_TRAIN, seed)[:2], random_state=seed)


def _accuracy(problem: _Problem) -> float:
    scores = (_fit(problem, seed).score(*problem(_TEST, 100 + seed)[:2]) for seed in SEEDS)
    return 100 * fmean(scores)


def _names_the_tone(seed: int) -> list[tuple[bool, bool]]:
    """For each case, whether the first pitch has the right channel, and also the frequency."""
    model, hits = _fit(problems.tone, seed), []
    for case, label in zip(*problems.tone(_EXPLAINED, 100 + seed), strict=True):
        why = model.explain(case)
        if why.pitches and why.pitches[0].channel == why.channel_names[problems.TONE_CHANNEL]:
            error = abs(why.pitches[0].frequency - problems.PITCHES[label])
            hits.append((True, error <= why.pitches[0].resolution))
        else:
            hits.append((False, False))
    return hits


def _on_new_subjects(seed: int, with_groups: bool) -> list[float]:
    X, y, subjects = problems.quirks(_SUBJECTS, seed)
    X_test, y_test, _ = problems.quirks(5 * _SUBJECTS, 100 + seed)
    model = muse.fit(X, y, groups=subjects if with_groups else None, random_state=seed)
    accuracy, confidence = model.score(X_test, y_test), model.predict_proba(X_test).max(axis=1)
    return [accuracy, confidence.mean(), confidence.mean() - accuracy]


def section(folder: Folder) -> Report:
    results = Results()
    for title, problem in _PROBLEMS.items():
        results.add("generated", title, OURS, {ACCURACY: _accuracy(problem)})
    hits = 100 * np.mean([hit for seed in SEEDS for hit in _names_the_tone(seed)], axis=0)
    results.add("generated", "Tone, explained", OURS, dict(zip(_HITS, hits, strict=True)))
    for subject, with_groups in [("with groups", True), ("without groups", False)]:
        means = 100 * np.mean([_on_new_subjects(seed, with_groups) for seed in SEEDS], axis=0)
        results.add("generated", "Quirks", subject, dict(zip(_QUIRKS, means, strict=True)))
    return Report("", results)
