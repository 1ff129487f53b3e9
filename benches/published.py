"""The paper preset's accuracy beside aeon's MUSE and the published figures."""

from __future__ import annotations

from benches.classifiers import AEON, PRESET
from benches.measure import accuracy_table
from benches.sets import LARGE, PAPER, SEEDS, UEA, Folder
from benches.trials import accuracy

_PUBLISHED = ["WEASEL+MUSE", "MLSTM-FCN", "DTWi"]


def _group(folder: Folder, group: str, names: list[str], slow_peers: bool) -> str:
    kinds = [PRESET, AEON] if slow_peers and group != LARGE else [PRESET]
    seeds = SEEDS if group == PAPER else SEEDS[:1]
    measured = {k: {name: accuracy(folder, name, k, seeds) for name in names} for k in kinds}
    published = {f"{kind}, published": folder.published(kind) for kind in _PUBLISHED}
    return accuracy_table(group, names, measured | published)


def section(folder: Folder, slow_peers: bool) -> str:
    groups = folder.groups(PAPER, LARGE, UEA)
    tables = "\n\n".join(_group(folder, *group, slow_peers) for group in groups.items())
    return f"""## The paper preset's accuracy

`preset="paper"` with its search. The paper nine have all three seeds, and the other sets seed 0.

{tables}
"""
