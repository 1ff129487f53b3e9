"""The default preset's time and memory against MiniRocket's."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from statistics import fmean, geometric_mean, median
from timeit import timeit
from typing import Any

from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benches import IMAGES
from benches.classifiers import FOREST, MINI, OURS
from benches.measure import figure, race, table
from benches.sets import FIELD, SEEDS, UEA, Folder
from benches.trials import Trial, inputs, trial

_STYLES = {OURS: ("#d55e00", "o"), MINI: ("#0072b2", "s"), FOREST: ("#009e73", "^")}
_SLOW_SECONDS, _CALLS = 3, 5


@dataclass(frozen=True)
class _Cost:
    accuracy: float
    fit: float
    predict: float
    one_case: float
    memory: float


def _measure(folder: Folder, name: str) -> dict[str, _Cost]:
    runs: dict[str, list[Trial]] = {OURS: [], MINI: [], FOREST: [trial(folder, name, FOREST)]}
    for seed in SEEDS:
        runs[OURS].append(trial(folder, name, OURS, seed))
        if not runs[MINI] or runs[MINI][0].fit + runs[MINI][0].predict < _SLOW_SECONDS:
            runs[MINI].append(trial(folder, name, MINI, seed))
    raced = (OURS, MINI)
    calls = [partial(runs[k][0].model.predict, inputs(folder, name, k)[1][:1]) for k in raced]
    with threadpool_limits(1):
        times = race([partial(timeit, call, number=_CALLS) for call in calls], 7)
    one_case = dict(zip(raced, times, strict=True))
    return {
        kind: _Cost(
            fmean(run.accuracy for run in own),
            median(run.fit for run in own),
            median(run.predict for run in own),
            one_case.get(kind, float("nan")) / _CALLS,
            own[0].memory,
        )
        for kind, own in runs.items()
    }


def _table(group: str, costs: dict[str, dict[str, _Cost]]) -> str:
    steps = {"Fit": "fit", "Predict": "predict", "Predict one case": "one_case"}

    def pair(name: str, field: str, unit: float) -> str:
        return " / ".join(figure(getattr(costs[name][k], field) / unit) for k in (OURS, MINI))

    ratios = {
        field: {
            n: getattr(own[MINI], field) / getattr(own[OURS], field) for n, own in costs.items()
        }
        for field in steps.values()
    }
    rows = [[n, *(pair(n, f, 1e-3) for f in ratios), pair(n, "memory", 1e6)] for n in costs]
    means = (f"**{geometric_mean(own.values()):.1f}**" for own in ratios.values())
    least = (min((ratio, name) for name, ratio in own.items()) for own in ratios.values())
    rows.append(["**Times as fast**", *means, ""])
    rows.append(["At least", *(f"{ratio:.1f} ({name})" for ratio, name in least), ""])
    return table([f"muse / {MINI}, {group}", *steps, "Memory"], rows)


def _plot(groups: dict[str, dict[str, dict[str, _Cost]]]) -> None:
    page = Figure((4.6 * len(groups), 3.8), layout="constrained")
    panels: Any = page.subplots(1, len(groups), squeeze=False)[0]
    for axes, (group, costs) in zip(panels, groups.items(), strict=True):
        for kind, (color, marker) in _STYLES.items():
            own = [cost[kind] for cost in costs.values()]
            point = geometric_mean(c.fit + c.predict for c in own), fmean(c.accuracy for c in own)
            axes.scatter(*point, s=60, color=color, marker=marker, label=kind)
        axes.set(xscale="log", title=group, xlabel="seconds to fit and predict (geometric mean)")
        axes.set_ylabel("mean accuracy (%)")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
        axes.margins(0.18)
        axes.grid(alpha=0.3)
    page.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(_STYLES))
    page.savefig(IMAGES / "accuracy-time.png", dpi=100)


def section(folder: Folder) -> str:
    groups = {
        group: {name: _measure(folder, name) for name in names}
        for group, names in folder.groups(FIELD, UEA).items()
    }
    _plot(groups)
    tables = "\n\n".join(_table(group, costs) for group, costs in groups.items())
    return f"""## Speed

![Accuracy against time](images/accuracy-time.png)

Milliseconds to fit, and to predict the test split, as the median of {len(SEEDS)} runs that take turns.
MiniRocket runs once where that takes over {_SLOW_SECONDS} s, and the forest always once. One case is timed by 7 runs
of {_CALLS} calls. Memory is the greatest rise in resident memory during fitting and predicting, in MB.

{tables}
"""
