"""Scoring a model, or cross-validating, and the figures that come of it."""

from __future__ import annotations

import warnings
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import muse
from muse._api.folds import count_folds, on_lone_classes
from muse._api.learner import Learner
from muse._cli.inputs import as_class, spelled
from muse._data.copies import fingerprint, joined
from muse._data.labels import check_labels, encode, found_groups
from muse._data.spelling import refuse_misspelt
from muse._explain.pitches import Pitch
from muse._learn.training import survey
from muse._model.seen import method
from muse._run.checks import check_integer
from muse._run.progress import Progress
from muse._run.warning import quietly, warn
from muse._scan.learning.stretches import deal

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

    #: The `method` in words, and `n_trained_on`.
    origin: dict[str, Any]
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
            **self.origin,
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
    refuse_misspelt(unknown, known)
    if len(unknown) == len(present):
        raise ValueError(f"the file's labels {unknown[:5]} are none of the model's, {known[:5]}")
    if unknown:
        warn(f"the model never saw the labels {unknown}; they count as mistakes")
    evaluation = Evaluation({}, data, y, explain)
    evaluation.add(model, np.arange(len(y)))
    schema = model._state().schema
    with quietly(), model._job(len(y)) as job:  # The prediction has given the warnings.
        items = np.concatenate([own for *_, own in model._source(data, schema).map(survey, job)])
    evaluation.origin = method(schema.seen, "model", "cases", items, data.groups)
    return evaluation


def _folds(
    data: muse.Dataset, y: np.ndarray, n_folds: int | None, seed: int
) -> tuple[np.ndarray, str]:
    """Each case's fold, which its group and its copies share; and what that holds out."""
    (labels, target), groups = encode(y, None), found_groups(data.groups, len(y))
    copies = np.array([fingerprint(case) for case in data.X], np.uint64)
    units, note = joined(copies), ""
    if groups is not None:
        whole = joined(copies, groups)
        counts = np.zeros((whole.max() + 1, len(labels)))
        np.add.at(counts, (whole, target.classes), 1)
        is_lone = np.count_nonzero(counts, axis=0) == 1
        # Subjects stay whole, unless no class at all could then be found.
        note = on_lone_classes(labels[is_lone].tolist(), "group", is_lone.all())
        if not is_lone.all():
            folds = deal(counts, count_folds(n_folds, len(counts), "group", "--folds"))[whole]
            return folds, f"group, each subject or machine held out whole{note}"
    n_folds = count_folds(n_folds, int(units.max()) + 1, "case", "--folds")
    folds = target.deal_groups(units, n_folds, np.random.default_rng(seed))
    return folds, "case" + ", with copies in one fold" * (int(units.max()) + 1 < len(y)) + note


def cross_validate(
    data: muse.Dataset, n_folds: int | None, params: dict[str, Any], explain: bool
) -> Evaluation:
    data, y = _spelled(data)
    seed = check_integer("random_state", params.get("random_state", 0), 0)
    folds, unit = _folds(data, y, n_folds, seed)
    n_folds = int(folds.max()) + 1
    origin = {"method": f"{n_folds}-fold cross-validation by {unit}", "n_trained_on": 0}
    evaluation = Evaluation(origin, data, y, explain)
    with closing(Progress(params.get("progress", True))) as progress:
        progress.stage("cross-validating", n_folds)
        for fold in range(n_folds):
            with quietly() if fold else nullcontext():  # The first fit tells of the data.
                model = Learner(**params).fit(data[folds != fold])
            model.unfamiliar = "ignore"  # A fold that is unlike the others is scored as it is.
            evaluation.add(model, np.flatnonzero(folds == fold))
            progress.advance()
    return evaluation
