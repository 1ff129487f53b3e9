"""The default preset's accuracy beside its peers', on every set."""

from __future__ import annotations

from benches.classifiers import FOREST, MINI, MULTI, OURS
from benches.measure import accuracy_table
from benches.sets import FIELD, LARGE, PAPER, SEEDS, UCR, UEA, Folder
from benches.trials import accuracy

_PUBLISHED = ["HIVE-COTE 2", MULTI, "MLSTM-FCN"]


def _group(folder: Folder, group: str, names: list[str], slow_peers: bool) -> str:
    kinds = [OURS] if group == LARGE else [OURS, MINI, FOREST]
    if slow_peers and group in (UEA, PAPER):
        kinds.append(MULTI)
    seeds = SEEDS[:1] if group == LARGE else SEEDS
    measured = {k: {name: accuracy(folder, name, k, seeds) for name in names} for k in kinds}
    published = {f"{kind}, published": folder.published(kind) for kind in _PUBLISHED}
    text = accuracy_table(group, names, measured | published)
    if len(kinds) == 1:
        return f"{text}\n\nThese have seed 0 only."
    losses = [
        name
        for name in names
        if max(own[name] for own in measured.values()) > measured[OURS][name] + 0.05
    ]
    listed = f": {', '.join(losses)}" if losses else ""
    return f"{text}\n\nA measured peer beats muse on {len(losses)} of {len(names)}{listed}."


def section(folder: Folder, slow_peers: bool) -> str:
    groups = folder.groups(FIELD, UCR, UEA, PAPER, LARGE)
    tables = "\n\n".join(_group(folder, *group, slow_peers) for group in groups.items())
    return f"## Accuracy\n\n{tables}\n"
