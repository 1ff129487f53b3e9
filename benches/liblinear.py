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
from benches.measure import figure, peak_memory, table, timed
from benches.results import ACCURACY, FIT, MEMORY, Report, Results
from benches.sets import Folder
from benches.trials import trial

_NAME = "paper_large/ArabicDigits"
_FIXED: dict[str, Any] = {"word_length": 4, "binning": "equi-depth", "drop_mean": True}
_SHOWN = {
    "MuseTransformer and liblinear": "`MuseTransformer` and scikit-learn's liblinear, fixed setting",
    "muse, that setting": "The paper preset, fixed setting",
    "muse, with its search": "The paper preset, with its search",
}


def _compare(folder: Folder, results: Results) -> None:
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
    is_same = all(searched.model.chosen_params_[key] == value for key, value in _FIXED.items())
    results.add("", _NAME, "muse, with its search", {"chose the fixed setting": is_same})


def text(results: Results) -> str:
    def row(subject: str, title: str) -> list[str]:
        seconds, memory, score = (
            results.values(subject=subject, measure=m) for m in (FIT, MEMORY, ACCURACY)
        )
        return [title, figure(seconds[0]), figure(memory[0]) if memory else "", f"{score[0]:.2f}"]

    header = ["ArabicDigits, 6,600 cases", "Fit (s)", "Memory (MB)", "Accuracy (%)"]
    return f"""The fixed setting below is `word_length=4`, equi-depth bins and `drop_mean=True`. liblinear has `dual=True, C=5, tol=0.1`.

{table(header, (row(*pair) for pair in _SHOWN.items()))}
"""


def section(folder: Folder) -> Report:
    if _NAME not in folder.names:
        return Report(f"The folder has no {_NAME} on which to compare with liblinear.\n")
    results = Results()
    _compare(folder, results)
    return Report(text(results), results)
