"""The paper preset's accuracy beside aeon's MUSE and the published figures."""

from __future__ import annotations

from benches.accuracy import add_published, published_means
from benches.classifiers import AEON, PRESET
from benches.measure import table
from benches.results import ACCURACY, Report, Results
from benches.sets import LARGE, PAPER, SEEDS, UEA, Folder
from benches.trials import accuracy

_PUBLISHED = ["WEASEL+MUSE", "MLSTM-FCN", "DTWi"]


def text(results: Results) -> str:
    rows = [[own, published_means(results, own, PRESET, _PUBLISHED)] for own in results.groups]
    return f"""## The paper preset

`preset="paper"` runs with its search for settings, with three seeds on the paper nine and with seed 0 on the other sets.

{table(["Sets", "Published mean accuracy (the paper preset's lead)"], rows, 2)}
"""


def section(folder: Folder, slow_peers: bool) -> Report:
    results = Results()
    for group, names in folder.groups(PAPER, LARGE, UEA).items():
        seeds = SEEDS if group == PAPER else SEEDS[:1]
        for kind in [PRESET, AEON] if slow_peers and group != LARGE else [PRESET]:
            for name in names:
                results.add(group, name, kind, {ACCURACY: accuracy(folder, name, kind, seeds)})
        add_published(results, folder, group, _PUBLISHED)
    return Report(text(results), results)
