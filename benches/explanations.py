"""Whether explanations find what was planted, matter when removed, and are cheap."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

import muse
from benches import IMAGES
from benches.measure import listed, race
from benches.problems import finds_pattern, planted
from benches.results import Report, Results
from benches.sets import Folder
from muse._cli.demo import gestures
from muse._explain.plot import render

_PRESETS = ("auto", "paper")


def _bridged(case: np.ndarray, blank: np.ndarray) -> np.ndarray:
    steps = np.arange(case.shape[1])
    rows = zip(case, blank, strict=True)
    return np.array(
        [x * 0 + x.mean() if b.all() else np.interp(steps, steps[~b], x[~b]) for x, b in rows]
    )


_FILLS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "the channel's mean": lambda case, blank: np.where(
        blank, case.mean(axis=1, keepdims=True), case
    ),
    "a straight line": _bridged,
    "zero": lambda case, blank: np.where(blank, 0, case),
}
_FALLS = [f"fall over the control's, blanked with {fill}" for fill in _FILLS]
_COST = "time to explain over time to predict"


def _found(preset: str) -> str:
    model = muse.fit(*planted(100, 0)[:2], preset=preset)
    X, y, starts = planted(400, 1)
    hits = [
        finds_pattern(model.explain(X[i], 1).contributions, starts[i]) for i in np.flatnonzero(y)
    ]
    return f"{100 * np.mean(hits):.1f}"


def _scattered(blank: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Stretches of the same lengths, at random places where they do not overlap."""
    changes = np.diff(np.pad(blank.astype(int), [(0, 0), (1, 1)])).ravel()
    moved = np.zeros_like(blank)
    for length in np.sort(np.flatnonzero(changes < 0) - np.flatnonzero(changes > 0))[::-1]:
        taken = np.lib.stride_tricks.sliding_window_view(moved, length, axis=1).any(axis=2)
        channel, start = rng.choice(np.argwhere(~taken))
        moved[channel, start : start + length] = True
    return moved


def _faithfulness(folder: Folder, name: str, preset: str) -> dict[str, float]:
    (train, test), rng = folder.load(name), np.random.default_rng(0)
    model = muse.fit(train, preset=preset).set_params(n_jobs=1)
    whys = [model.explain(case) for case in test.X]
    columns = np.searchsorted(model.classes_, [why.label for why in whys])
    top = [why.contributions >= np.quantile(why.contributions, 0.9) for why in whys]
    controls = [[_scattered(blank, rng) for blank in top] for _ in range(5)]

    def drop(fill: Callable[..., np.ndarray], blanks: list[np.ndarray]) -> float:
        scores = model.decision_function(list(map(fill, test.X, blanks)))
        return float(np.mean([why.score for why in whys] - scores[np.arange(len(whys)), columns]))

    ratios = [
        drop(fill, top) / np.mean([drop(fill, c) for c in controls]) for fill in _FILLS.values()
    ]
    explain, predict = race(
        [partial(model.explain, test.X[0]), partial(model.predict, test.X[:1])], 31
    )
    return dict(zip([*_FALLS, _COST], [*ratios, explain / predict], strict=True))


def _blanking(folder: Folder, results: Results) -> str:
    names = folder.among("NATOPS", "Epilepsy")
    if not names:
        return "The folder has neither NATOPS nor Epilepsy."
    for name in names:
        for preset in _PRESETS:
            results.add("", name, f"{preset} preset", _faithfulness(folder, name, preset))

    def span(measure: str) -> str:
        values = [row.value for row in results.rows if row.measure == measure]
        return f"{min(values):.1f} to {max(values):.1f}"

    mean, line, zero = map(span, _FALLS)
    return f"""On {listed(names)}, with both presets, the top tenth of each test case's points by contribution is blanked. The
predicted class's score falls **{mean}** times as far as when stretches of the same lengths are blanked at random. That is
with the channel's mean as the filler; a straight line gives {line}, and zero, which adds steps of its own, {zero}.
Explaining a case takes {span(_COST)} times as long as predicting it."""


def section(folder: Folder) -> Report:
    why = muse.fit(gestures(150, seed=0)).explain(gestures(300, seed=1).X[1])
    (IMAGES / "explanation.png").write_bytes(render(why, "png"))
    results = Results()
    blanking, (auto, paper) = _blanking(folder, results), map(_found, _PRESETS)
    text = f"""## Explanations

One class has a 20-step pattern in one of 6 noisy channels of 200 steps, and every case has a larger decoy in another.
After a fit on 100 cases, the largest contribution is in the right channel and within 10 steps of the pattern in **{auto}%**
of 200 test cases, and in {paper}% with the paper preset.

{blanking}
"""
    return Report(text, results)
