"""Scoring a model, or cross-validating, and the figures that come of it."""

from __future__ import annotations

import warnings
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import muse
from muse._api.learner import Learner
from muse._cli.inputs import as_class, spelled
from muse._data.labels import check_labels, encode
from muse._explain.pitches import Pitch
from muse._run.checks import check_integer
from muse._run.progress import Progress
from muse._run.warning import warn

_MISTAKES = 6


@dataclass(frozen=True)
class Mistake:
    case_id: str
    truth: str
    probability: float
    why: muse.Explanation


@dataclass(frozen=True)
class Example:
    """A case that was predicted rightly, and the pitches that spoke for its class."""

    case_id: str
    probability: float
    pitches: tuple[Pitch, ...]


@dataclass
class Evaluation:
    """Gathers predictions on cases that their model did not see."""

    method: str
    data: muse.Dataset
    y: np.ndarray
    explain_mistakes: bool
    truths: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    accuracies: list[float] = field(default_factory=list)
    importances: list[np.ndarray] = field(default_factory=list)
    channel_names: list[str] = field(default_factory=list)
    mistakes: list[Mistake] = field(default_factory=list)
    #: The clearest case of each class, from models that have spectrum words.
    examples: dict[str, Example] = field(default_factory=dict)

    def add(self, model: Learner, cases: np.ndarray) -> None:
        probabilities = model.predict_proba(self.data[cases])
        guesses = np.array([str(g) for g in model.classes_[probabilities.argmax(axis=1)].tolist()])
        names = {label: as_class(label, model.classes_) for label in set(self.y[cases].tolist())}
        truths = np.array([names[label] for label in self.y[cases].tolist()])
        self.truths += truths.tolist()
        self.guesses += guesses.tolist()
        self.accuracies.append(float(np.mean(truths == guesses)))
        if not self.explain_mistakes:
            return
        self.importances.append(model.channel_importances_)
        self.channel_names = model._state().schema.names
        confidence, wrong = probabilities.max(axis=1), np.flatnonzero(truths != guesses)
        for i in wrong[np.argsort(-confidence[wrong], kind="stable")[:_MISTAKES]]:
            case_id, why = self._explain(model, cases[i])
            self.mistakes.append(Mistake(case_id, str(truths[i]), float(confidence[i]), why))
        self.mistakes = sorted(self.mistakes, key=lambda m: -m.probability)[:_MISTAKES]
        if not len(model._state().model.encoder.spectra[0]):
            return
        for label in set(guesses[truths == guesses].tolist()):
            i = int(np.where((truths == label) & (guesses == label), confidence, -1).argmax())
            if label not in self.examples or confidence[i] > self.examples[label].probability:
                case_id, why = self._explain(model, cases[i])
                self.examples[label] = Example(case_id, float(confidence[i]), why.pitches)

    def _explain(self, model: Learner, case: int) -> tuple[str, muse.Explanation]:
        """The case's id, and why it gets its label."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The prediction has already told of any gaps.
            return str(self.data.case_ids[case]), model.explain(self.data[case])

    def figures(self) -> dict[str, Any]:
        labels = sorted({*self.truths, *self.guesses}, key=_natural)
        number = {label: i for i, label in enumerate(labels)}
        confusion = np.zeros((len(labels), len(labels)), int)
        np.add.at(
            confusion, ([number[t] for t in self.truths], [number[g] for g in self.guesses]), 1
        )
        right, actual, predicted = (
            confusion.diagonal(),
            confusion.sum(axis=1),
            confusion.sum(axis=0),
        )
        recall = right / np.maximum(actual, 1)
        columns = {
            "precision": (right / np.maximum(predicted, 1)).tolist(),
            "recall": recall.tolist(),
            "f1": (2 * right / (actual + predicted)).tolist(),
            "support": actual.tolist(),
        }
        return {
            "method": self.method,
            "n_cases": len(self.truths),
            "accuracy": float(right.sum() / actual.sum()),
            "balanced_accuracy": float(recall[actual > 0].mean()),
            "fold_accuracies": self.accuracies if len(self.accuracies) > 1 else None,
            "labels": labels,
            "per_class": {
                k: {name: c[i] for name, c in columns.items()} for k, i in number.items()
            },
            "confusion_matrix": confusion.tolist(),
        }


def _natural(label: str) -> tuple[float, str]:
    is_number = label.removeprefix("-").replace(".", "", 1).isdecimal()
    return float(label) if is_number else np.inf, label


def _spelled(data: muse.Dataset) -> tuple[muse.Dataset, np.ndarray]:
    """The data with labels and ids as they are printed, and those labels."""
    y = spelled(check_labels(data.y, len(data)))
    return replace(data, y=y, case_ids=spelled(data.case_ids)), y


def hold_out(model: Learner, data: muse.Dataset, explain: bool) -> Evaluation:
    data, y = _spelled(data)
    known = [str(label) for label in model.classes_.tolist()]
    present = {as_class(label, model.classes_) for label in set(y.tolist())}
    unknown = sorted(present.difference(known))
    if len(unknown) == len(present):
        raise ValueError(f"the file's labels {unknown[:5]} are none of the model's, {known[:5]}")
    if unknown:
        warn(f"the model never saw the labels {unknown}; they count as mistakes")
    evaluation = Evaluation("a saved model", data, y, explain)
    evaluation.add(model, np.arange(len(y)))
    return evaluation


def cross_validate(
    data: muse.Dataset,
    groups: np.ndarray | None,
    n_folds: int | None,
    params: dict[str, Any],
    explain: bool,
) -> Evaluation:
    data, y = _spelled(data)
    target, seed = (
        encode(y, None)[1],
        check_integer("random_state", params.get("random_state", 0), 0),
    )
    if groups is None:
        units, most = "cases", len(y)
    else:
        groups = np.unique(groups.astype(str), return_inverse=True)[1]
        units, most = "groups", int(groups.max()) + 1
    n_folds = max(min(5, most), 2) if n_folds is None else n_folds
    if not 2 <= n_folds <= most:
        raise ValueError(f"--folds must be from 2 to the number of {units}, {most}, got {n_folds}")

    if groups is None:
        folds = target.deal(n_folds, np.random.default_rng(seed))
    else:
        from sklearn.model_selection import GroupKFold

        folds = np.empty(len(y), int)
        for fold, (_, test) in enumerate(GroupKFold(n_folds).split(y, groups=groups)):
            folds[test] = fold
    method = f"{n_folds}-fold cross-validation" + ("" if groups is None else " by group")
    evaluation = Evaluation(method, data, y, explain)
    with closing(Progress(params.get("progress", True))) as progress:
        progress.stage("cross-validating", n_folds)
        for fold in range(n_folds):
            train = folds != fold
            model = Learner(**params).fit(
                data[train], groups=None if groups is None else groups[train]
            )
            evaluation.add(model, np.flatnonzero(folds == fold))
            progress.advance()
    return evaluation
