"""The paper preset's time and memory against aeon's MUSE."""

from __future__ import annotations

from statistics import geometric_mean

from threadpoolctl import threadpool_limits

from benches.classifiers import AEON, PRESET, classifier
from benches.measure import figure, race, table
from benches.sets import UEA, Folder
from benches.trials import inputs, trial

#: The three of the UEA six on which aeon's MUSE is quickest.
_SETS = ("ERing", "Epilepsy", "RacketSports")
_SAME_WORK = {"word_length": 4, "binning": "equi-depth", "drop_mean": False, "bigrams": True}


def _measure(folder: Folder, name: str) -> list[tuple[float, float]]:
    """Ours and theirs: three times in milliseconds, and memory in MB."""
    peer, search = trial(folder, name, AEON), trial(folder, name, PRESET)
    (X, X_test), y = inputs(folder, name, AEON), folder.load(name)[0].y
    model = classifier(PRESET).set_params(window_lengths=peer.model.window_sizes[0], **_SAME_WORK)
    with threadpool_limits(1):
        fit, predict = race([lambda: model.fit(X, y), lambda: model.predict(X_test)], 3)
    times = [(fit, peer.fit), (predict, peer.predict), (search.fit, peer.fit)]
    return [*((1e3 * a, 1e3 * b) for a, b in times), (search.memory / 1e6, peer.memory / 1e6)]


def section(folder: Folder, slow_peers: bool) -> str:
    names = folder.group(UEA)[1] if slow_peers else folder.among(*_SETS) or folder.names[:1]
    costs = {name: _measure(folder, name) for name in names}
    rows = [[name, *(f"{figure(a)} / {figure(b)}" for a, b in own)] for name, own in costs.items()]
    times = list(zip(*costs.values(), strict=True))[:-1]
    ratios = (geometric_mean(theirs / ours for ours, theirs in column) for column in times)
    rows.append(["**Times as fast**", *(f"**{ratio:.1f}**" for ratio in ratios), ""])
    header = ["Fit, same work", "Predict, same work", "Whole search", "Memory of the search (MB)"]
    return f"""## The paper preset's speed

Times are in milliseconds. The same work as aeon's MUSE means its window lengths, bigrams,
`word_length=4`, one binning and no search; our times for it are the median of 3 runs. The last two
columns set our whole search, over all window lengths, against aeon's single fit. Those run once.

{table([f"Paper preset / {AEON}", *header], rows)}
"""
