"""The paper preset's accuracy beside aeon's MUSE and the published figures."""

from __future__ import annotations

from benches.accuracy import add_published
from benches.classifiers import AEON, PRESET
from benches.measure import table
from benches.results import ACCURACY, Report, Results
from benches.sets import LARGE, PAPER, SEEDS, UEA, Folder
from benches.trials import accuracy

_PUBLISHED = ["WEASEL+MUSE", "MLSTM-FCN", "DTWi"]


def section(folder: Folder, slow_peers: bool) -> Report:
    results, rows = Results(), []
    for group, names in folder.groups(PAPER, LARGE, UEA).items():
        seeds = SEEDS if group == PAPER else SEEDS[:1]
        for kind in [PRESET, AEON] if slow_peers and group != LARGE else [PRESET]:
            for name in names:
                results.add(group, name, kind, {ACCURACY: accuracy(folder, name, kind, seeds)})
        published = add_published(results, folder, group, PRESET, _PUBLISHED)
        rows.append([group, ", ".join(map(str, seeds)), published])
    header = ["Group", "Seeds", 'Published mean (the lead of `preset="paper"`, with its search)']
    return Report(f"## The paper preset's accuracy\n\n{table(header, rows, 3)}\n", results)
