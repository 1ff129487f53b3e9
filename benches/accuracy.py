"""The default preset's accuracy beside its peers', on every set."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from benches.classifiers import FOREST, MINI, MULTI, OURS
from benches.measure import table
from benches.results import ACCURACY, Report, Results
from benches.sets import FIELD, LARGE, PAPER, SEEDS, UCR, UEA, Folder
from benches.trials import accuracy

_PUBLISHED = ["HIVE-COTE 2", MULTI, "MLSTM-FCN"]


def add_published(results: Results, folder: Folder, group: str, kinds: Sequence[str]) -> None:
    """Adds their figures on the group's sets."""
    names = results.distinct("set", group=group)
    for kind in kinds:
        for name, score in folder.published(kind).items():
            if name in names:
                results.add(group, name, f"{kind}, published", {ACCURACY: score})


def published_means(results: Results, group: str, ours: str, kinds: Sequence[str]) -> str:
    """The mean of each method that has a figure for all of the group's sets, and our lead over it."""
    own = results.by_set(group, ours, ACCURACY)
    theirs = {kind: results.by_set(group, f"{kind}, published", ACCURACY) for kind in kinds}
    means = {kind: fmean(x.values()) for kind, x in theirs.items() if len(x) == len(own)}
    mean = fmean(own.values())
    return ", ".join(f"{kind} {x:.1f} ({round(mean - x, 1) + 0:+.1f})" for kind, x in means.items())


def losses(results: Results, group: str, peers: Sequence[str], measure: str = ACCURACY) -> str:
    """The sets on which any of the peers scores more than muse."""
    ours, *theirs = (results.by_set(group, kind, measure) for kind in (OURS, *peers))
    lost = [Path(n).name for n in ours if any(own[n] > ours[n] + 0.05 for own in theirs)]
    return f"{len(lost)} of {len(ours)}" + f" ({', '.join(lost)})" * bool(lost)


def text(results: Results) -> str:
    def row(group: str) -> list[str]:
        peers = [kind for kind in (MINI, FOREST, MULTI) if results.by_set(group, kind, ACCURACY)]
        lost = losses(results, group, peers) if peers else "No peer was run."
        return [group, lost, published_means(results, group, OURS, _PUBLISHED)]

    header = ["Sets", "Sets on which a peer beats muse", "Published mean accuracy (muse's lead)"]
    return f"""## Accuracy

The published figures come from tsml-eval for the UCR and UEA sets, and otherwise from Schäfer and Leser's paper.

{table(header, map(row, results.groups), 3)}
"""


def section(folder: Folder, slow_peers: bool) -> Report:
    results = Results()
    for group, names in folder.groups(FIELD, UCR, UEA, PAPER, LARGE).items():
        peers = [] if group == LARGE else [MINI, FOREST]
        if slow_peers and group in (UEA, PAPER):
            peers.append(MULTI)
        seeds = SEEDS[:1] if group == LARGE else SEEDS
        for kind in (OURS, *peers):
            for name in names:
                results.add(group, name, kind, {ACCURACY: accuracy(folder, name, kind, seeds)})
        add_published(results, folder, group, _PUBLISHED)
    return Report(text(results), results)
