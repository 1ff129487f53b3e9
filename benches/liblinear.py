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
from benches.sets import Folder
from benches.trials import trial

_NAME = "paper_large/ArabicDigits"
_FIXED: dict[str, Any] = {"word_length": 4, "binning": "equi-depth", "drop_mean": True}


def _table(folder: Folder) -> str:
    train, test = folder.load(_NAME)

    def measure(model: Any) -> tuple[float, float, float]:
        (_, seconds), memory = peak_memory(partial(timed, lambda: model.fit(train.X, train.y)))
        return seconds, memory, 100 * model.score(test.X, test.y)

    words = muse.MuseTransformer("paper", n_jobs=1, progress=False, **_FIXED)
    regression = LogisticRegression(solver="liblinear", dual=True, C=5, tol=0.1, random_state=0)
    with threadpool_limits(1):
        words_alone = timed(lambda: words.fit(train.X, train.y))[1]
        results = {
            "`MuseTransformer` and liblinear": measure(
                make_pipeline(words, OneVsRestClassifier(regression))
            ),
            "muse, that setting": measure(classifier(PRESET).set_params(**_FIXED)),
        }
        searched = trial(folder, _NAME, PRESET)
        results["muse, with its search"] = searched.fit, searched.memory, searched.accuracy
        limited = classifier(PRESET).set_params(memory_limit="2GB")
        results['muse, with its search and `memory_limit="2GB"`'] = measure(limited)
    reference = next(iter(results.values()))[0]
    rows = (
        [title, figure(seconds), figure(reference / seconds), figure(memory / 1e9), f"{score:.2f}"]
        for title, (seconds, memory, score) in results.items()
    )
    chosen = ", ".join(f"{key}={searched.model.chosen_params_[key]!r}" for key in _FIXED)
    return f"""{table(["ArabicDigits", "Fit (s)", "Times as fast", "Memory (GB)", "Accuracy"], rows)}

The search chose `{chosen}`. Of the first row's time, finding and
filtering the words takes {figure(words_alone)} s."""


def section(folder: Folder) -> str:
    return f"""## The paper preset on many cases

All 6,600 training cases, with seed 0 and one thread. The first two rows have `word_length=4`, equi-depth
bins and `drop_mean=True`. scikit-learn's liblinear fits each class against the rest, with `dual=True, C=5,
tol=0.1`. Memory is the most that the resident size rose during the fit, and in the third row its prediction too.

{_table(folder) if _NAME in folder.names else f"The folder has no {_NAME}."}
"""
