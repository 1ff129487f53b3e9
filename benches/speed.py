"""The default preset's time and memory against MiniRocket's."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean, median
from timeit import Timer
from typing import Any

from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benches import IMAGES
from benches.classifiers import FOREST, MINI, OURS
from benches.measure import figure, race, table
from benches.results import ACCURACY, FIT, MEMORY, ONE_CASE, PREDICT, TIMES, Report, Results
from benches.sets import FIELD, SEEDS, UEA, Folder
from benches.trials import Trial, inputs, trial

_STYLES = {OURS: ("#d55e00", "o"), MINI: ("#0072b2", "s"), FOREST: ("#009e73", "^")}
_SLOW_SECONDS, _CALLS = 3, 5


def _measure(folder: Folder, name: str) -> dict[str, dict[str, float]]:
    runs: dict[str, list[Trial]] = {OURS: [], MINI: [], FOREST: [trial(folder, name, FOREST)]}
    for seed in SEEDS:
        runs[OURS].append(trial(folder, name, OURS, seed))
        if not runs[MINI] or runs[MINI][0].fit + runs[MINI][0].predict < _SLOW_SECONDS:
            runs[MINI].append(trial(folder, name, MINI, seed))
    raced = (OURS, MINI)
    calls = [partial(runs[k][0].model.predict, inputs(folder, name, k)[1][:1]) for k in raced]
    with threadpool_limits(1):
        # Making a timer compiles its loop, which is no part of either side's time.
        times = race([partial(Timer(call).timeit, _CALLS) for call in calls], 7)
    one_case = dict(zip(raced, times, strict=True))
    return {
        kind: {
            ACCURACY: fmean(run.accuracy for run in own),
            FIT: median(run.fit for run in own),
            PREDICT: median(run.predict for run in own),
            ONE_CASE: one_case.get(kind, float("nan")) / _CALLS,
            MEMORY: own[0].memory / 1e6,
        }
        for kind, own in runs.items()
    }


def _rows(results: Results, group: str) -> list[list[str]]:
    def times(kind: str) -> list[str]:
        means = (figure(1e3 * results.geometric_mean(group, kind, m)) for m in TIMES.values())
        sizes = results.by_set(group, kind, MEMORY).values()
        return [f"{group}, {kind}", *means, figure(max(sizes)) if sizes else ""]

    def lowest(measure: str) -> str:
        ratio, name = min((x, n) for n, x in results.ratios(group, MINI, OURS, measure).items())
        return f"{ratio:.1f} ({Path(name).name})"

    return [times(OURS), times(MINI), ["Lowest ratio on any set", *map(lowest, TIMES.values()), ""]]


def text(results: Results) -> str:
    header = ["Mean time (ms)", *TIMES, "Peak memory (MB)"]
    return f"""## Speed

![Accuracy against time, for muse, MiniRocket and a random forest](images/accuracy-time.png)

A set's time is the median of {len(SEEDS)} runs, or one run where MiniRocket takes over {_SLOW_SECONDS} s. "Predict" covers the whole test split, and one
case is a plain array. Memory is the largest rise in resident memory on any set.

{table(header, (row for group in results.groups for row in _rows(results, group)))}
"""


def _plot(results: Results) -> None:
    page = Figure((4.6 * len(results.groups), 3.8), layout="constrained")
    panels: Any = page.subplots(1, len(results.groups), squeeze=False)[0]
    for axes, group in zip(panels, results.groups, strict=True):
        for kind, (color, marker) in _STYLES.items():
            fit, predict = (results.by_set(group, kind, step) for step in (FIT, PREDICT))
            seconds = geometric_mean(fit[name] + predict[name] for name in fit)
            point = seconds, results.mean(group, kind, ACCURACY)
            axes.scatter(*point, s=60, color=color, marker=marker, label=kind)
        axes.set(xscale="log", title=group, xlabel="seconds to fit and predict (geometric mean)")
        axes.set_ylabel("mean accuracy (%)")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
        axes.margins(0.18)
        axes.grid(alpha=0.3)
    page.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(_STYLES))
    page.savefig(IMAGES / "accuracy-time.png", dpi=100)


def section(folder: Folder) -> Report:
    results = Results()
    for group, names in folder.groups(FIELD, UEA).items():
        for name in names:
            for kind, figures in _measure(folder, name).items():
                results.add(group, name, kind, figures)
    _plot(results)
    return Report(text(results), results)
