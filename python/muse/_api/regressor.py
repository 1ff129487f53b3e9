"""The regressor without scikit-learn's protocol."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from muse._api.predictor import Predictor
from muse._data.dataset import Dataset
from muse._data.labels import check_weights
from muse._data.target import Target
from muse._data.values import TargetScale, encode_values
from muse._evaluate.metrics import r_squared
from muse._fitted.model import Model
from muse._fitted.novelty import MIN_FAMILIARITY
from muse._fitted.response import Response
from muse._inputs.matching import aligned, labels_of
from muse._inputs.values import check_values
from muse._utils.checks import check_number

if TYPE_CHECKING:
    from muse._evaluate.values import ValueEvaluation
    from muse._explain.explanation import Explanation
    from muse._export.program import Program


class Regressor(Predictor):
    """The command holds this class, and users hold its subclass `MuseRegressor`."""

    # Large weights cancel each other, so they are not rounded.
    _bits = 32

    def _encode(
        self, y: Any, n_cases: int, weights: np.ndarray | None
    ) -> tuple[np.ndarray, Target, TargetScale | None]:
        if self.preset != "auto" or self.class_weight is not None or self.alphabet_size == 2:
            raise ValueError(
                'preset="paper", class_weight and alphabet_size=2 are for classifiers; leave them '
                "out, and to give some cases more say, pass sample_weight to fit"
            )
        scale, target = encode_values(check_values(y, n_cases), weights)
        return np.array(["value"]), target, scale

    @property
    def _response(self) -> Response:
        response = self._state().model.response
        assert response
        return response

    def predict(self, X: Any) -> np.ndarray:
        """A number for each case, within the range of the training targets."""
        return self._predict(X, self._response.predictions)

    def predict_interval(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """`(cases, 2)`: a lower and an upper bound, which hold this share of the true values.

        The bounds come from the errors on held-out training cases, so they hold for cases that
        differ from the training cases no more than those differ from each other. For a very
        unfamiliar case they widen to the range of the training targets.
        """
        return self._answer(X, check_number("coverage", coverage, 0, 1))[:, 1:]

    def _answer(self, X: Any, coverage: float | None) -> np.ndarray:
        """Return a column of predictions, and with a `coverage` two of their intervals."""
        if coverage is None:
            return self.predict(X)[:, None]
        reach = self._response.reach(check_number("coverage", coverage, 0, 1))
        task = Model.appraise if self._tempers else Model.scores
        return self._predict(X, partial(self._response.with_intervals, reach), task)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """R², the share of the targets' variance that is predicted. At best it is 1."""
        predicted = self.predict(X := self._as_cases(X))
        if sample_weight is not None:
            sample_weight = check_weights(
                aligned(X, sample_weight, "sample_weight"), len(predicted)
            )
        return r_squared(check_values(labels_of(X, y), len(predicted)), predicted, sample_weight)

    def explain(self, case: Any) -> Explanation:
        """Trace one case's prediction to channels and times, in the target's unit.

        >>> import numpy as np, muse
        >>> X = np.random.default_rng(0).normal(size=(60, 3, 80))
        >>> X[:, 1, 30:40] += np.arange(60)[:, None] / 10
        >>> why = muse.fit_regressor(X, np.arange(60)).explain(X[-1])
        >>> channel, time = np.unravel_index(why.contributions.argmax(), (3, 80))
        >>> int(channel), bool(25 < time < 45)
        (1, True)
        """
        return self._explain(case, 0)

    def _evaluate(self, data: Dataset, for_report: bool) -> ValueEvaluation:
        """Score the model on labelled cases, and say whether it learned from them."""
        from muse._evaluate.values import ValueEvaluation

        evaluation = ValueEvaluation(**self._describe_test(data), for_report=for_report)
        evaluation.add_cases([(self, data)])
        return evaluation

    def _program(
        self, unknown: Any = None, min_familiarity: float = MIN_FAMILIARITY, sensitivity: Any = None
    ) -> Program:
        from muse._export.program import Program

        if (unknown, min_familiarity, sensitivity) != (None, MIN_FAMILIARITY, None):
            raise ValueError("a regressor has no classes, so it takes no unknown or sensitivity")
        return Program(self._state(), self._input_options()[1], None)
