"""The classifier without scikit-learn's protocol.

Explanations, evaluation and export are imported on first use, since most programs only predict.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from muse._api.predictor import Predictor
from muse._data.categorical import listed
from muse._data.dataset import Dataset
from muse._data.labels import check_labels, check_weights, class_numbers, refuse_misspelt
from muse._fitted.model import Model, require_familiarity
from muse._fitted.novelty import MIN_FAMILIARITY, UnknownRule, tempered
from muse._inputs.matching import aligned, labels_of
from muse._utils.checks import check_integer, refuse
from muse._utils.messages import warn

if TYPE_CHECKING:
    from muse._evaluate.evaluation import CaseEvaluation
    from muse._explain.explanation import Explanation
    from muse._explain.top_words import Word
    from muse._export.program import Program


class Learner(Predictor):
    """The command holds this class, and users hold its subclass `MuseClassifier`."""

    @property
    def classes_(self) -> np.ndarray:
        """The labels, in the order of the columns of `predict_proba`."""
        return self._state().schema.classes

    def _appraise(
        self, X: Any, finish: Callable[[np.ndarray], Any] = np.asarray, may_refuse: bool = False
    ) -> np.ndarray:
        """Return `(cases, classes + 1)`: the probabilities, and then the familiarity.

        `finish` may make less of each chunk of them.
        """
        require_familiarity(self._state())

        def temper(appraisals: np.ndarray) -> Any:
            if self._tempers:
                appraisals[:, :-1] = tempered(appraisals[:, :-1], appraisals[:, -1])
            return finish(appraisals)

        return self._predict(X, temper, Model.appraise, may_refuse)

    def _answer(
        self,
        X: Any,
        with_familiarity: bool,
        unknown: Any = None,
        min_familiarity: float = MIN_FAMILIARITY,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels and the probabilities, from one pass over the cases.

        With `unknown` or `with_familiarity`, the familiarity follows the probabilities as a column.
        """
        if rule := UnknownRule.of(unknown, min_familiarity, self.classes_):
            return _label_by(rule, scores := self._appraise(X)), scores
        scores = self._appraise(X, may_refuse=True) if with_familiarity else self.predict_proba(X)
        return self.classes_[scores[:, : len(self.classes_)].argmax(axis=1)], scores

    def decision_function(self, X: Any) -> np.ndarray:
        """`(cases, classes)` scores. With two classes, `(cases,)` for the second of them."""
        scores = self._predict(X, np.asarray)
        return scores[:, 1] if scores.shape[1] == 2 else scores

    def predict_proba(self, X: Any) -> np.ndarray:
        """`(cases, classes)` probabilities. The default preset's are calibrated."""
        if self._tempers:
            return self._appraise(X, may_refuse=True)[:, :-1]
        return self._predict(X, self._fitted.model.probabilities)

    def predict(
        self, X: Any, *, unknown: Any = None, min_familiarity: float = MIN_FAMILIARITY
    ) -> np.ndarray:
        """The label with the largest probability, for each case.

        With `unknown`, a case whose `familiarity` is under `min_familiarity` gets that instead.
        """
        if rule := UnknownRule.of(unknown, min_familiarity, self.classes_):
            return self._appraise(X, partial(_label_by, rule))
        return self.classes_[self._predict(X, self._fitted.model.best)]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of cases that are predicted rightly."""
        X, schema = self._as_cases(X), self._fitted.schema
        predicted = self._predict(X, self._fitted.model.best)
        labels = check_labels(labels_of(X, y), len(predicted))
        distinct, codes = np.unique(labels, return_inverse=True)
        numbers = np.array(class_numbers(distinct, schema.classes))
        unseen, known = listed(distinct[numbers < 0]), listed(schema.classes)
        refuse_misspelt(unseen, known)
        first, are_all_unseen = listed(distinct)[0], numbers.max() < 0
        types_differ = any(isinstance(first, t) != isinstance(known[0], t) for t in (str, bytes))
        # A file gives numbers as text, so a Dataset's labels may be of any type.
        if types_differ and (y is not None or are_all_unseen):
            raise ValueError(
                f"y holds labels like {first!r}, but the model's are like {known[0]!r}; convert one"
            )
        if unseen and (y is None or are_all_unseen):
            warn(
                f"the model never saw the labels {unseen[:5]}: none is one of its classes, so they "
                "count as mistakes; to cross-validate on a Dataset, pass data.y too, so that every "
                "fold has every class"
            )
        if sample_weight is not None:
            sample_weight = check_weights(aligned(X, sample_weight, "sample_weight"), len(labels))
        return float(np.average(predicted == numbers[codes], weights=sample_weight))

    def _evaluate(self, data: Dataset, for_report: bool) -> CaseEvaluation:
        """Score the model on labelled cases, and say whether it learned from them."""
        from muse._evaluate.evaluation import CaseEvaluation, unseen_labels

        unseen_labels(listed(np.unique(check_labels(data.y, len(data)))), self.classes_)
        evaluation = CaseEvaluation(**self._describe_test(data), for_report=for_report)
        evaluation.add_cases([(self, data)])
        return evaluation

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
        k = None if label is None else class_numbers([label], self.classes_)[0]
        if k == -1:
            refuse("label", f"one of {listed(self.classes_)}", label)
        return self._explain(case, k)

    def top_words(self, n: int = 10) -> dict[Any, list[Word]]:
        """For each class, the `n` words that speak most for it, strongest first."""
        from muse._explain.top_words import top_words

        return top_words(self._state().schema, self._fitted.model, check_integer("n", n, 1))

    def _program(
        self, unknown: Any = None, min_familiarity: float = MIN_FAMILIARITY, sensitivity: Any = None
    ) -> Program:
        from muse._export.program import Program

        if sensitivity is not None:
            raise ValueError("sensitivity=... is for scanners; fit a classifier with class_weight")
        rule = UnknownRule.of(unknown, min_familiarity, self.classes_)
        return Program(self._fitted, self._input_options()[1], rule, tempers=self._tempers)


def _label_by(rule: UnknownRule, appraisals: np.ndarray) -> np.ndarray:
    """Return each case's most probable class, or the rule's label if the case is unfamiliar."""
    return rule.labels[rule.codes(appraisals[:, :-1].argmax(axis=1), appraisals[:, -1])]
