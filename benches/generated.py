"""The default preset on generated problems, each with one kind of evidence."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from statistics import fmean

import numpy as np

import muse
from benches import problems
from benches.measure import table
from benches.sets import SEEDS, Folder

_TRAIN, _TEST, _EXPLAINED, _SUBJECTS = 120, 300, 40, 10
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


def _accuracy(problem: _Problem) -> str:
    scores = (_fit(problem, seed).score(*problem(_TEST, 100 + seed)[:2]) for seed in SEEDS)
    return f"{100 * fmean(scores):.1f}"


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


def section(folder: Folder) -> str:
    channel, both = 100 * np.mean([hit for seed in SEEDS for hit in _names_the_tone(seed)], axis=0)
    quirks = {
        title: 100 * np.mean([_on_new_subjects(seed, with_groups) for seed in SEEDS], axis=0)
        for title, with_groups in [("With `groups`", True), ("Without", False)]
    }
    return f"""## Generated problems

Each has {_TRAIN} training cases and {_TEST} test cases, drawn anew for each seed; see `benches/problems.py`.

{table(["Problem", "Accuracy"], ([title, _accuracy(problem)] for title, problem in _PROBLEMS.items()))}

In {len(SEEDS) * _EXPLAINED} explanations of the tone, the first pitch has the right channel in **{channel:.1f}%**, and also the
right frequency, to within one bin, in **{both:.1f}%**.

Below, each of {_SUBJECTS} subjects has a quirk that predicts the label only within that subject. The test cases
are from {5 * _SUBJECTS} new subjects.

{table(["Fit", "Accuracy", "Mean top probability", "Gap"], ([k, *(f"{x:.1f}" for x in own)] for k, own in quirks.items()))}
"""
