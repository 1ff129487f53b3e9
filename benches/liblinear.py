"""The paper preset on the paper's largest set, beside its own words given to liblinear."""

from __future__ import annotations

from functools import partial
from typing import Any

from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import muse
from benches.classifiers import PRESET, classifier
from benches.measure import figure, peak_memory, timed
from benches.results import ACCURACY, FIT, MEMORY, Report, Results
from benches.sets import Folder
from benches.trials import trial

_NAME = "paper_large/ArabicDigits"
_FIXED: dict[str, Any] = {"word_length": 4, "binning": "equi-depth", "drop_mean": True}


def _compare(folder: Folder, results: Results) -> str:
    train, test = folder.load(_NAME)

    def measure(model: Any) -> tuple[float, float, float]:
        (_, seconds), memory = peak_memory(partial(timed, lambda: model.fit(train.X, train.y)))
        return seconds, memory, 100 * model.score(test.X, test.y)

    words = muse.MuseTransformer("paper", n_jobs=1, progress=False, **_FIXED)
    regression = LogisticRegression(solver="liblinear", dual=True, C=5, tol=0.1, random_state=0)
    with threadpool_limits(1):
        words_alone = timed(lambda: words.fit(train.X, train.y))[1]
        runs = {
            "`MuseTransformer` and liblinear": measure(
                make_pipeline(words, OneVsRestClassifier(regression))
            ),
            "muse, that setting": measure(classifier(PRESET).set_params(**_FIXED)),
        }
        searched = trial(folder, _NAME, PRESET)
        runs["muse, with its search"] = searched.fit, searched.memory, searched.accuracy
        limited = classifier(PRESET).set_params(memory_limit="2GB")
        runs['muse, with its search and `memory_limit="2GB"`'] = measure(limited)
    results.add("", _NAME, "MuseTransformer alone", {FIT: words_alone})
    for title, (seconds, memory, score) in runs.items():
        figures = {FIT: seconds, MEMORY: memory / 1e6, ACCURACY: score}
        results.add("", _NAME, title.replace("`", ""), figures)
    theirs, ours, search, within = (
        f"{figure(seconds)} s and {figure(memory / 1e9)} GB, and scores {score:.2f}"
        for seconds, memory, score in runs.values()
    )
    (slow, _, _), (fast, _, _), *_ = runs.values()
    chosen = ", ".join(f"{key}={searched.model.chosen_params_[key]!r}" for key in _FIXED)
    return f"""These are fits of all {len(train.X):,} training cases of ArabicDigits, with seed 0 and one thread. Memory is the greatest rise in
resident memory. With `word_length=4`, equi-depth bins and `drop_mean=True`, muse takes {ours}.
`MuseTransformer` with scikit-learn's liblinear, each class against the rest with `dual=True, C=5, tol=0.1`, is **{slow / fast:.1f}** times
as slow: it takes {theirs}. muse's search chooses `{chosen}`,
and takes {search} (that memory includes predicting).
Under `memory_limit="2GB"` it takes {within}."""


def section(folder: Folder) -> Report:
    results = Results()
    found = _compare(folder, results) if _NAME in folder.names else f"The folder has no {_NAME}."
    return Report(f"## The paper preset on many cases\n\n{found}\n", results)
