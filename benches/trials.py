"""One classifier on one set. A fit that was timed is not made again for its accuracy."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import fmean, median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benches.cache import cached
from benches.classifiers import MULTI, OURS, PRESETS, classifier, warm_up
from benches.measure import peak_memory, timed
from benches.sets import SEEDS, Folder

_QUICK_SECONDS = 0.2
_BATCH = 1000  # MultiRocket needs a megabyte for each case that it predicts at once.
#: Our models' test accuracy and mean top probability in this run, by set, kind and seed.
_accuracies: dict[tuple[str, str, int], float] = {}
_confidences: dict[tuple[str, str, int], float] = {}


@dataclass(frozen=True)
class Trial:
    model: Any
    #: Per cent.
    accuracy: float
    #: Seconds.
    fit: float
    predict: float
    #: Bytes, for seed 0 only: the gauge empties the allocator, which slows a quick fit.
    memory: float


def inputs(folder: Folder, name: str, kind: str) -> tuple[Any, Any]:
    if kind in PRESETS:
        train, test = folder.load(name)
        return train.X, test.X
    return folder.padded(name, 10 if kind == MULTI else 9)


def _key(folder: Folder, name: str, kind: str) -> str:
    return f"{name} {folder.digest(name)}, {kind}"


def _record(folder: Folder, name: str, kind: str, seed: int, model: Any) -> None:
    test = folder.load(name)[1]
    shares = model.predict_proba(test.X)
    _accuracies[name, kind, seed] = 100 * np.mean(model.classes_[shares.argmax(axis=1)] == test.y)
    _confidences[name, kind, seed] = 100 * shares.max(axis=1).mean()


def trial(folder: Folder, name: str, kind: str, seed: int = 0) -> Trial:
    """Fit and predict, warm and on one thread. Peers' models always have seed 0."""
    (X, X_test), (train, test) = inputs(folder, name, kind), folder.load(name)
    model = classifier(kind, seed if kind in PRESETS else 0)

    def run() -> tuple[float, Any, float]:
        return timed(lambda: model.fit(X, train.y))[1], *timed(lambda: model.predict(X_test))

    with threadpool_limits(1):
        warm_up(kind, len(X[0]) == 1)
        (fit, predicted, predict), memory = peak_memory(run) if seed == 0 else (run(), np.nan)
        if predict < _QUICK_SECONDS:
            predict = median(
                [predict, *(timed(lambda: model.predict(X_test))[1] for _ in range(2))]
            )
    score = 100 * float(np.mean(predicted == test.y))
    if kind in PRESETS:
        _record(folder, name, kind, seed, model)
    else:
        cached(_key(folder, name, kind), lambda: score)
    return Trial(model, score, fit, predict, memory)


def _peer_accuracy(folder: Folder, name: str, kind: str) -> float:
    (X, X_test), (train, test) = inputs(folder, name, kind), folder.load(name)
    model = classifier(kind).fit(X, train.y)
    parts = [model.predict(X_test[i : i + _BATCH]) for i in range(0, len(X_test), _BATCH)]
    return 100 * float(np.mean(np.concatenate(parts) == test.y))


def accuracy(folder: Folder, name: str, kind: str, seeds: tuple[int, ...] = SEEDS) -> float:
    """Per cent: ours as a mean over seeds, and a peer's for seed 0."""
    if kind not in PRESETS:
        return float(cached(_key(folder, name, kind), lambda: _peer_accuracy(folder, name, kind)))
    train = folder.load(name)[0]
    for seed in seeds:
        if (name, kind, seed) not in _accuracies:
            model = classifier(kind, seed).set_params(n_jobs=-1).fit(train.X, train.y)
            _record(folder, name, kind, seed, model)
    return fmean(_accuracies[name, kind, seed] for seed in seeds)


def overconfidence(folder: Folder, name: str) -> float:
    """How many points the default preset's mean top probability is above its accuracy."""
    score = accuracy(folder, name, OURS)
    return fmean(_confidences[name, OURS, seed] for seed in SEEDS) - score
