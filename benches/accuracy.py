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


def add_published(
    results: Results, folder: Folder, group: str, ours: str, kinds: Sequence[str]
) -> str:
    """Adds their figures on our sets. Gives the mean of each that has all, and our lead over it."""
    own, means = results.by_set(group, ours, ACCURACY), {}
    for kind in kinds:
        theirs = {name: x for name, x in folder.published(kind).items() if name in own}
        for name, score in theirs.items():
            results.add(group, name, f"{kind}, published", {ACCURACY: score})
        if len(theirs) == len(own):
            means[kind] = fmean(theirs.values())
    mean = fmean(own.values())
    return ", ".join(f"{kind} {x:.1f} ({round(mean - x, 1) + 0:+.1f})" for kind, x in means.items())


def losses(results: Results, group: str, peers: Sequence[str], measure: str = ACCURACY) -> str:
    """The sets on which any of the peers scores more than muse."""
    ours, *theirs = (results.by_set(group, kind, measure) for kind in (OURS, *peers))
    lost = [Path(n).name for n in ours if any(own[n] > ours[n] + 0.05 for own in theirs)]
    return f"{len(lost)} of {len(ours)}" + f" ({', '.join(lost)})" * bool(lost)


def section(folder: Folder, slow_peers: bool) -> Report:
    results, rows = Results(), []
    for group, names in folder.groups(FIELD, UCR, UEA, PAPER, LARGE).items():
        peers = [] if group == LARGE else [MINI, FOREST]
        if slow_peers and group in (UEA, PAPER):
            peers.append(MULTI)
        seeds = SEEDS[:1] if group == LARGE else SEEDS
        for kind in (OURS, *peers):
            for name in names:
                results.add(group, name, kind, {ACCURACY: accuracy(folder, name, kind, seeds)})
        lost = losses(results, group, peers) if peers else "No peer runs, and muse has seed 0 only"
        rows.append([group, lost, add_published(results, folder, group, OURS, _PUBLISHED)])
    header = ["Group", "Sets where a measured peer beats muse", "Published mean (muse's lead)"]
    return Report(f"## Accuracy\n\n{table(header, rows, 3)}\n", results)
