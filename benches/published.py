"""The paper preset's accuracy beside aeon's MUSE and the published figures."""

from __future__ import annotations

from benches.classifiers import AEON, PRESET, classifier
from benches.measure import accuracy_table
from benches.sets import LARGE, PAPER, SEEDS, UEA, Folder, some
from benches.trials import accuracy
from muse._learn.gram_solvers import MAX_CASES

_PUBLISHED = ["WEASEL+MUSE", "MLSTM-FCN", "DTWi"]


def _accuracy(folder: Folder, name: str, kind: str, seeds: tuple[int, ...]) -> float:
    train, test = folder.load(name)
    if kind != PRESET or len(train.X) <= MAX_CASES:
        return accuracy(folder, name, kind, seeds)
    sample = some(train, MAX_CASES)
    model = classifier(kind).set_params(n_jobs=-1).fit(sample.X, sample.y)
    return 100 * float(model.score(test.X, test.y))


def _group(folder: Folder, group: str, names: list[str], slow_peers: bool) -> str:
    kinds = [PRESET, AEON] if slow_peers and group != LARGE else [PRESET]
    seeds = SEEDS if group == PAPER else SEEDS[:1]
    measured = {k: {name: _accuracy(folder, name, k, seeds) for name in names} for k in kinds}
    published = {f"{kind}, published": folder.published(kind) for kind in _PUBLISHED}
    return accuracy_table(group, names, measured | published)


def section(folder: Folder, slow_peers: bool) -> str:
    groups = folder.groups(PAPER, LARGE, UEA)
    tables = "\n\n".join(_group(folder, *group, slow_peers) for group in groups.items())
    return f"""## The paper preset's accuracy

`preset="paper"` with its search. The paper nine have all three seeds, and the other sets seed 0.
A set of over {MAX_CASES:,} training cases, such as ArabicDigits, is fitted on a random {MAX_CASES:,} of them, because
the preset's [solver for more](scale.md#limits) is too slow for this page. Its published figure has all of them.

{tables}
"""
