"""The paper preset's time and memory against aeon's MUSE."""

from __future__ import annotations

from pathlib import Path
from statistics import geometric_mean

from threadpoolctl import threadpool_limits

from benches.classifiers import AEON, PRESET, classifier
from benches.measure import listed, race, table
from benches.results import FIT, MEMORY, PREDICT, Report, Results
from benches.sets import UEA, Folder
from benches.trials import inputs, trial

#: The three of the UEA six on which aeon's MUSE is quickest.
_SETS = ("ERing", "Epilepsy", "RacketSports")
_SAME_WORK = {"word_length": 4, "binning": "equi-depth", "drop_mean": False, "bigrams": True}
_SAME, _SEARCH = f"{PRESET}, same work", f"{PRESET}, whole search"


def _measure(folder: Folder, name: str) -> dict[str, dict[str, float]]:
    peer, search = trial(folder, name, AEON), trial(folder, name, PRESET)
    (X, X_test), y = inputs(folder, name, AEON), folder.load(name)[0].y
    model = classifier(PRESET).set_params(window_lengths=peer.model.window_sizes[0], **_SAME_WORK)
    with threadpool_limits(1):
        fit, predict = race([lambda: model.fit(X, y), lambda: model.predict(X_test)], 3)
    return {
        _SAME: {FIT: fit, PREDICT: predict},
        _SEARCH: {FIT: search.fit, MEMORY: search.memory / 1e6},
        AEON: {FIT: peer.fit, PREDICT: peer.predict, MEMORY: peer.memory / 1e6},
    }


def text(results: Results) -> str:
    ratios = (
        f"{geometric_mean(results.ratios('', AEON, *ours).values()):.1f}"
        for ours in [(_SAME, FIT), (_SAME, PREDICT), (_SEARCH, FIT)]
    )
    header = [
        "Times as fast as aeon's MUSE",
        "Fit, same work",
        "Predict, same work",
        "Fit with the whole search",
    ]
    names = listed(Path(name).name for name in results.distinct("set"))
    return f"""In the comparison with aeon's MUSE, "same work" means aeon's window lengths, bigrams, `word_length=4`, one binning and no search.

{table(header, [[names, *ratios]])}
"""


def section(folder: Folder, slow_peers: bool) -> Report:
    names = folder.group(UEA)[1] if slow_peers else folder.among(*_SETS) or folder.names[:1]
    results = Results()
    for name in names:
        for subject, figures in _measure(folder, name).items():
            results.add("", name, subject, figures)
    return Report(text(results), results)
