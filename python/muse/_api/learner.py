"""The classifier's own work, beneath scikit-learn's protocol."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from muse import _core
from muse._api.base import Base
from muse._api.exporting import Exportable
from muse._api.matching import aligned, labels_of
from muse._data.labels import check_labels, check_weights, class_numbers, listed
from muse._data.series import Series, plain_case
from muse._data.spelling import refuse_misspelt
from muse._io.objects.arrays import as_one_case, from_any_frame, in_order
from muse._learn import auto, paper
from muse._learn.training import survey
from muse._model.fitted import Fitted, Schema
from muse._model.flash import Room
from muse._model.gauge import tempered
from muse._model.model import Model
from muse._model.seen import method
from muse._model.unknown import USUAL, Unknown, is_wary, require_gauge
from muse._run.atomic import check_model_path
from muse._run.checks import check_integer
from muse._run.job import plain_run
from muse._run.warning import quietly, warn

if TYPE_CHECKING:
    from muse._data.dataset import Dataset
    from muse._evaluate.evaluation import Evaluation
    from muse._explain.explanation import Explanation
    from muse._explain.top_words import Word
    from muse._export.program import Program

L = TypeVar("L", bound="Learner")


class Learner(Base, Exportable):
    """The command holds this, and users hold its subclass `MuseClassifier`."""

    #: A scanner's classifier has only this share of `size_limit`.
    _room: Room | None = None

    @classmethod
    def _of(cls: type[L], params: dict[str, Any], fitted: Fitted) -> L:
        learner = cls(**params)
        learner._fitted = fitted
        return learner

    def fit(self: L, X: Any, y: Any = None, groups: Any = None, sample_weight: Any = None) -> L:
        """Learn from cases and their labels. `y` may be left out if `X` is a labelled Dataset.

        `groups` names each case's subject, machine or site, so that the penalty and the confidence
        are chosen for new ones. By default they are a Dataset's own. `sample_weight` says how many
        cases each stands for.
        """
        with self._training(X, y, groups, sample_weight) as (schema, training):
            if training.settings.preset == "paper":
                model, chosen = paper.fit_model(training)
            else:
                limit = training.settings.size_limit
                room = self._room or (Room.within(limit, schema) if limit else None)
                model, chosen = auto.fit_model(training, room)
        model.prepare()
        self._fitted = Fitted(schema, model, chosen, model.gauge is not None)
        return self

    @property
    def classes_(self) -> np.ndarray:
        """The labels, in the order of the columns of `predict_proba`."""
        return np.asarray(self._state().schema.classes)

    @property
    def chosen_params_(self) -> dict[str, Any]:
        """The values in use for the parameters that the preset can search."""
        return dict(self._state().chosen)

    def _predict(
        self,
        X: Any,
        finish: Callable[[Schema, Model, np.ndarray], np.ndarray],
        task: Callable[[Model, Series, _core.Run], np.ndarray] = Model.scores,
        may_refuse: bool = True,
    ) -> np.ndarray:
        fitted = self._state()
        schema, model = fitted.schema, fitted.model
        # A live system asks about one case at a time, and planning would take longer than the work.
        if self.memory_limit is None and type(self.channels_last) is bool:
            series = plain_case(X, schema.n_channels, self.channels_last)
            if series is not None:
                return finish(schema, model, task(model, series, plain_run()))
        source = self._source(X, schema)
        output, start = np.empty(0), 0
        for scores in self._map(source, partial(task, model), may_refuse):
            part = finish(schema, model, scores)
            if not start:
                output = np.empty((len(source), *part.shape[1:]), part.dtype)
            output[start : start + len(part)] = part
            start += len(part)
        return output

    def _tempers(self) -> bool:
        return self._state().tempers and is_wary(self.unfamiliar)

    def _appraise(
        self,
        X: Any,
        finish: Callable[[np.ndarray], np.ndarray] = np.asarray,
        may_refuse: bool = False,
    ) -> np.ndarray:
        """`(cases, classes + 1)`: the probabilities, and then the familiarity.

        `finish` may make less of each chunk of them.
        """
        require_gauge(self._state())

        def finished(_: Schema, __: Model, found: np.ndarray) -> np.ndarray:
            if self._tempers():
                found[:, :-1] = tempered(found[:, :-1], found[:, -1])
            return finish(found)

        return self._predict(X, finished, Model.appraise, may_refuse)

    def decision_function(self, X: Any) -> np.ndarray:
        """`(cases, classes)` scores. With two classes, `(cases,)` for the second of them."""
        return self._predict(X, lambda _, __, z: z[:, 1] if z.shape[1] == 2 else z)

    def predict_proba(self, X: Any) -> np.ndarray:
        """`(cases, classes)` probabilities. The default preset's are calibrated."""
        if self._tempers():
            return self._appraise(X, lambda found: found[:, :-1], may_refuse=True)
        return self._predict(X, lambda _, model, z: model.probabilities(z))

    def predict(self, X: Any, *, unknown: Any = None, min_familiarity: float = USUAL) -> np.ndarray:
        """The label with the largest probability, for each case.

        With `unknown`, a case whose `familiarity` is under `min_familiarity` gets that instead.
        """
        if (rule := Unknown.of(unknown, min_familiarity, self._state().schema.classes)) is None:
            return self._predict(X, lambda s, model, z: s.classes[model.best(z)])
        return self._appraise(
            X, lambda x: rule.labels[rule.codes(x[:, :-1].argmax(axis=1), x[:, -1])]
        )

    def _answer(
        self, X: Any, with_familiarity: bool, unknown: Any = None, min_familiarity: float = USUAL
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels and the probabilities, from one pass over the cases.

        With `unknown` or `with_familiarity`, the familiarity follows the probabilities as a column.
        """
        classes = self.classes_
        rule = Unknown.of(unknown, min_familiarity, classes)
        if rule or with_familiarity:
            scores = self._appraise(X, may_refuse=not rule)
        else:
            scores = self.predict_proba(X)
        best = scores[:, : len(classes)].argmax(axis=1)
        return rule.labels[rule.codes(best, scores[:, -1])] if rule else classes[best], scores

    def _evaluate(self, data: Dataset, for_report: bool) -> Evaluation:
        """Score the model on labelled cases, and say whether it learned from them."""
        from muse._evaluate.evaluation import Evaluation, unseen_labels

        unseen_labels(listed(np.unique(check_labels(data.y, len(data)))), self.classes_)
        schema = self._state().schema
        with quietly(), self._job(len(data)) as job:  # The prediction gives the warnings.
            surveys = self._source(data, schema).map(survey, job)
            fingerprints = np.concatenate([chunk for *_, chunk in surveys])
        origin = method(schema.seen, "model", "cases", fingerprints, data.groups)
        evaluation = Evaluation(**origin, for_report=for_report)
        evaluation.add_cases([(self, data)])
        return evaluation

    def familiarity(self, X: Any) -> np.ndarray:
        """For each case, from 0 to 1: the share of held-out training cases that looked stranger.

        >>> import numpy as np, muse
        >>> rng, t = np.random.default_rng(0), np.arange(100)
        >>> X = np.sin(t * np.repeat([0.1, 0.3, 1.5], 30)[:, None]) + rng.normal(0, 0.3, (90, 100))
        >>> model = muse.fit(X[:60], ["slow"] * 30 + ["fast"] * 30)
        >>> bool(model.familiarity(X[60:]).max() < 0.01)
        True
        >>> model.predict(X[[0, 30, 60]], unknown="?").tolist()
        ['slow', 'fast', '?']
        """
        return self._appraise(X, lambda found: found[:, -1])

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of cases that are predicted rightly."""
        schema = self._state().schema
        X = from_any_frame(in_order(X, schema.table_columns), schema.channels)
        predicted = self._predict(X, lambda _, model, z: model.best(z))
        labels = check_labels(labels_of(X, y), len(predicted))
        distinct, codes = np.unique(labels, return_inverse=True)
        numbers = np.array(class_numbers(listed(distinct), self.classes_))
        refuse_misspelt(listed(distinct[numbers < 0]), listed(self.classes_))
        given, known = listed(distinct)[0], listed(self.classes_)[0]
        mismatch = f"y holds labels like {given!r}, but the model's are like {known!r}"
        # A file gives numbers as text, so a Dataset's own labels may be of any type.
        differ = any(isinstance(given, kind) != isinstance(known, kind) for kind in (str, bytes))
        if differ and (y is not None or numbers.max() < 0):
            raise ValueError(f"{mismatch}; convert one")
        # scikit-learn stratifies its folds only by a y that it is given.
        advice = "; in cross-validation, pass data.y too, so that every fold has every class" * (
            y is None
        )
        if numbers.max() < 0:
            warn(f"{mismatch}, and none is one of its classes; all count as mistakes{advice}")
        elif advice and numbers.min() < 0:
            unseen = listed(distinct[numbers < 0])[:5]
            warn(f"the model never saw the labels {unseen}; they count as mistakes{advice}")
        if sample_weight is not None:
            sample_weight = check_weights(aligned(X, sample_weight, "sample_weight"), len(labels))
        return float(np.average(predicted == numbers[codes], weights=sample_weight))

    def explain(self, case: Any, label: Any = None) -> Explanation:
        """Trace one case's score for `label`, by default the predicted one, to channels and times.

        >>> import numpy as np, muse
        >>> X = np.random.default_rng(0).normal(size=(40, 3, 80))
        >>> X[20:, 1, 30:40] += 4
        >>> why = muse.fit(X, [0] * 20 + [1] * 20).explain(X[-1])
        >>> channel, time = np.unravel_index(why.contributions.argmax(), (3, 80))
        >>> int(why.label), int(channel), bool(25 < time < 45)
        (1, 1, True)
        """
        from muse._explain.explanation import explain

        fitted = self._state()
        schema, model = fitted.schema, fitted.model
        case = in_order(case, schema.table_columns)
        cases = as_one_case(case, schema.table_width, *self._input_options(), schema.channels)
        cases = self._matcher(schema)(cases)
        if label is not None and (k := class_numbers([label], schema.classes)[0]) >= 0:
            label = listed(schema.classes)[k]
        with self._job(1) as job:
            return explain(schema, model, cases, label, job)

    def top_words(self, n: int = 10) -> dict[Any, list[Word]]:
        """For each class, the `n` words that speak most for it, strongest first."""
        from muse._explain.top_words import top_words

        fitted = self._state()
        schema, model = fitted.schema, fitted.model
        return top_words(schema, model, check_integer("n", n, 1))

    @property
    def channel_importances_(self) -> np.ndarray:
        """Each channel's share of the model's evidence. The shares sum to 1."""
        from muse._explain.top_words import channel_importances

        return channel_importances(self._state().model)

    def _program(self, unknown: Any = None, min_familiarity: float = USUAL) -> Program:
        from muse._export.program import Program

        fitted = self._state()
        rule = Unknown.of(unknown, min_familiarity, fitted.schema.classes)
        return Program(fitted, self._input_options()[1], rule, tempers=self._tempers())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which is replaced whole or not at all.

        A file that is no model is not replaced, unless it is empty or its name ends in `.muse`.
        """
        from muse._model.saving import Saved, save

        check_model_path(path)
        save(path, Saved(self._params(), self._state()))
