"""Whether explanations find what was planted, matter when removed, and are cheap."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

import muse
from benches import IMAGES
from benches.measure import race, span, table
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
_FOUND = "planted pattern found (%)"


def _found(preset: str) -> float:
    model = muse.fit(*planted(100, 0)[:2], preset=preset)
    X, y, starts = planted(400, 1)
    hits = [
        finds_pattern(model.explain(X[i], 1).contributions, starts[i]) for i in np.flatnonzero(y)
    ]
    return 100 * float(np.mean(hits))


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


def text(results: Results) -> str:
    titles = {
        _FOUND: "Largest contribution in the right channel and within 10 steps of the pattern (%)"
    }
    titles |= {
        fall: f"Fall in the score, blanked with {fill}"
        for fall, fill in zip(_FALLS, _FILLS, strict=True)
    }
    titles[_COST] = "Time to explain a case, as a multiple of the time to predict it"
    rows = [
        [
            title,
            *(
                span(results.values(subject=f"{p} preset", measure=measure), "{:.1f}".format)
                for p in _PRESETS
            ),
        ]
        for measure, title in titles.items()
        if results.values(measure=measure)
    ]
    return f"""## Explanations

The first row uses 200 generated cases with a 20-step pattern in one of 6 channels, and a larger decoy in another. The other rows
use Epilepsy and NATOPS. The tenth of the points with the highest contributions is blanked, and the fall in the score is given as
a multiple of the fall when random stretches of the same lengths are blanked.

{table(["Measure", "Default preset", "Paper preset"], rows)}
"""


def section(folder: Folder) -> Report:
    why = muse.fit(gestures(150, seed=0)).explain(gestures(300, seed=1).X[1])
    (IMAGES / "explanation.png").write_bytes(render(why, "png"))
    results = Results()
    for preset in _PRESETS:
        for name in folder.among("NATOPS", "Epilepsy"):
            results.add("", name, f"{preset} preset", _faithfulness(folder, name, preset))
        results.add("generated", "planted", f"{preset} preset", {_FOUND: _found(preset)})
    return Report(text(results), results)
