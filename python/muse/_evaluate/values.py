"""The evaluation of a regressor: its errors, and how often its intervals hold the truth."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import starmap
from typing import Any

import numpy as np

from muse._data.dataset import Dataset
from muse._evaluate.evaluation import CaseEvaluation
from muse._evaluate.metrics import r_squared
from muse._inputs.values import check_values

#: The intervals that are scored, and the held-out errors that a regressor needs for them.
_COVERAGE, _LEAST_KNOTS = 0.9, 9


def _root_mean_square(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


class ValueEvaluation(CaseEvaluation):
    """The answers of one regressor, or of one for each fold."""

    #: For each fold, `(4, cases)`: the truth, the prediction, and its interval's bounds or NaN.
    answers: list[np.ndarray]

    def add_cases(self, tests: Iterable[tuple[Any, Dataset]]) -> None:
        """Score each regressor on its labelled cases."""
        self.answers = list(starmap(self._answer, tests))

    def _answer(self, model: Any, data: Dataset) -> np.ndarray:
        truth, answers = check_values(data.y, len(data)), np.full((4, len(data)), np.nan)
        has_intervals = len(model._response.knots) >= _LEAST_KNOTS
        guess, *bounds = model._answer(data, _COVERAGE if has_intervals else None).T
        answers[: 2 + len(bounds)] = truth, guess, *bounds
        self._note(model, data, truth, guess, abs(guess - truth))
        return answers

    def figures(self) -> dict[str, Any]:
        """Return the scores as the documented dict, of plain Python values."""
        truth, guess, low, high = np.hstack(self.answers)
        by_fold = [_root_mean_square(fold[1] - fold[0]) for fold in self.answers]
        errors, is_held = guess - truth, (low <= truth) & (truth <= high)
        return {
            "method": self.method,
            "n_trained_on": self.n_trained_on,
            "n_cases": len(truth),
            "rmse": _root_mean_square(errors),
            "mae": float(abs(errors).mean()),
            "bias": float(errors.mean()),
            "deviation": float(truth.std()),
            "r2": r_squared(truth, guess),
            "coverage": None if np.isnan(low).any() else float(is_held.mean()),
            "fold_rmses": by_fold if by_fold[1:] else None,
        }
