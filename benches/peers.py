"""Accuracy, time and memory of both presets and three peers, on every set."""

from __future__ import annotations

from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benches import IMAGES
from benches.measure import figure, peak_memory, table, timed
from benches.sets import SEEDS, Folder, classifier, warm_up

_KINDS = ["muse auto", "muse paper", "aeon MUSE", "MiniRocket", "MultiRocket"]
_STYLES = [("#d55e00", "o"), ("#e69f00", "D"), ("#009e73", "v"), ("#0072b2", "s"), ("#56b4e9", "^")]
_PUBLISHED = ["WEASEL+MUSE", "MLSTM-FCN", "HIVE-COTE 2"]
Results = dict[str, dict[str, dict[str, float]]]


def _measure(folder: Folder, name: str, kind: str) -> dict[str, float]:
    train, test = folder.load(name)
    is_ours = kind.startswith("muse")
    least = 10 if kind == "MultiRocket" else 9
    X, X_test = (train.X, test.X) if is_ours else folder.padded(name, least)

    def run(seed: int) -> list[float]:
        model, fit = timed(lambda: classifier(kind, seed).fit(X, train.y))
        predicted, predict = timed(lambda: model.predict(X_test))
        return [100 * np.mean(predicted == test.y), fit, predict]

    runs, peak = peak_memory(lambda: np.array([run(seed) for seed in (SEEDS if is_ours else [0])]))
    fit, predict = np.median(runs[:, 1:], axis=0)
    return {"accuracy": runs[:, 0].mean(), "fit": fit, "predict": predict, "memory": peak}


def _accuracy(folder: Folder, results: Results) -> str:
    published, rows = folder.published(), []

    def row(title: str, names: list[str]) -> list[str]:
        ours = [
            round(fmean(results[name][kind]["accuracy"] for name in names), 1) for kind in _KINDS
        ]
        theirs = [
            np.mean([published.get((name, kind), np.nan) for name in names]) for kind in _PUBLISHED
        ]
        cells = [f"**{x:.1f}**" if x == max(ours) else f"{x:.1f}" for x in ours]
        return [title, *cells, *("" if np.isnan(x) else f"{x:.1f}" for x in theirs)]

    for group, names in folder.groups.items():
        rows += [*(row(name, [name]) for name in names), row(f"**Mean, {group}**", names)]
    losses = [
        name
        for name, own in results.items()
        if max(own[kind]["accuracy"] for kind in _KINDS[2:]) > own[_KINDS[0]]["accuracy"] + 0.05
    ]
    header = ["Accuracy", *_KINDS, *(f"{kind}, published" for kind in _PUBLISHED)]
    return f"""{table(header, rows)}

The best measured figure is in bold. A peer beats the default preset on {len(losses)} of {len(results)} sets:
{", ".join(losses) or "none"}."""


def _plot(folder: Folder, results: Results) -> None:
    page = Figure((4.6 * len(folder.groups), 3.8), layout="constrained")
    panels: Any = page.subplots(1, len(folder.groups), squeeze=False)[0]
    for axes, (group, names) in zip(panels, folder.groups.items(), strict=True):
        for kind, (color, marker) in zip(_KINDS, _STYLES, strict=True):
            own = [results[name][kind] for name in names]
            point = (
                geometric_mean(r["fit"] + r["predict"] for r in own),
                fmean(r["accuracy"] for r in own),
            )
            axes.scatter(*point, s=60, color=color, marker=marker, label=kind)
        axes.set(xscale="log", title=group, xlabel="seconds to fit and predict (geometric mean)")
        axes.set_ylabel("mean accuracy (%)")
        axes.margins(0.18)
        axes.grid(alpha=0.3)
    page.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(_KINDS))
    page.savefig(IMAGES / "accuracy-time.png", dpi=100)


def section(folder: Folder) -> str:
    with threadpool_limits(1):
        for kind in _KINDS:
            warm_up(kind)
        results = {
            name: {kind: _measure(folder, name, kind) for kind in _KINDS}
            for name in folder.compared
        }
    _plot(folder, results)

    def costs(title: str, key: str, unit: float) -> str:
        rows = (
            [name, *(figure(own[kind][key] / unit) for kind in _KINDS)]
            for name, own in results.items()
        )
        return table([title, *_KINDS], rows)

    return f"""## Accuracy, time and memory

![Accuracy against time](images/accuracy-time.png)

{_accuracy(folder, results)}

Published figures are from Schäfer and Leser's paper for the paper nine, and from the tsml-eval
results for the UEA sets. The paper preset's times include its search.

{costs("Fit (s)", "fit", 1)}

{costs("Predict (s)", "predict", 1)}

Memory is the greatest rise in resident memory during fitting and predicting.

{costs("Peak memory (MB)", "memory", 1e6)}
"""
