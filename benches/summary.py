"""The opening tables. They are means of the CSV file's rows, so they always agree with it."""

from __future__ import annotations

from collections.abc import Mapping
from statistics import geometric_mean

from benches.classifiers import AEON, FOREST, MINI, MULTI, OURS, PRESET
from benches.measure import table
from benches.results import ACCURACY, F1, TIMES, Results

_KINDS = (OURS, MINI, FOREST, MULTI, PRESET, AEON)
_SCORED = ("accuracy", "published", "recordings", "tracks")


def _scores(results: Results) -> str:
    means = {
        f"{measure[0].upper()}{measure[1:]}, {group}": {
            kind: f"{results.mean(group, kind, measure):.1f}"
            for kind in _KINDS
            if results.by_set(group, kind, measure)
        }
        for measure in (ACCURACY, *F1)
        for group in results.groups
    }
    kinds = [kind for kind in _KINDS if any(kind in own for own in means.values())]
    rows = [[title, *(own.get(kind, "") for kind in kinds)] for title, own in means.items() if own]
    return table(["Mean", *kinds], rows) if rows else ""


def _speed(results: Results) -> str:
    def ratio(group: str, measure: str) -> str:
        return f"{geometric_mean(results.ratios(group, MINI, OURS, measure).values()):.1f}"

    rows = [[group, *(ratio(group, own) for own in TIMES.values())] for group in results.groups]
    return table([f"Times as fast as {MINI}", *TIMES], rows) if rows else ""


def summary(sections: Mapping[str, Results]) -> str:
    scored = Results([row for name in _SCORED if name in sections for row in sections[name].rows])
    return "\n\n".join(filter(None, [_scores(scored), _speed(sections.get("speed", Results()))]))
