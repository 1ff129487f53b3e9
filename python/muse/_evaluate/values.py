"""The evaluation of a regressor: its errors, and how often its intervals hold the truth."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from heapq import nlargest
from operator import itemgetter
from typing import Any

import numpy as np

from muse._data.dataset import Dataset
from muse._evaluate.evaluation import N_MISTAKES
from muse._evaluate.metrics import r_squared
from muse._inputs.values import check_values
from muse._utils.messages import quietly

_COVERAGE = 0.9


def _root_mean_square(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


@dataclass
class ValueEvaluation:
    """The answers of one regressor, or of one for each fold. It begins as `Evaluation` does."""

    method: str
    n_trained_on: int | None
    for_report: bool
    #: For each fold, `(4, cases)`: the truth, the prediction, and its interval's bounds or NaN.
    answers: list[np.ndarray] = field(default_factory=list)
    #: The largest errors, each with its true value, its regressor and its case.
    mistakes: list[tuple[float, float, Any, Dataset]] = field(default_factory=list)
    #: Each channel's share of the evidence, summed over the folds' regressors.
    importances: Counter[str] = field(default_factory=Counter)
    track = None

    def add_cases(self, tests: Iterable[tuple[Any, Dataset]]) -> None:
        """Score each regressor on its labelled cases."""
        for model, data in tests:
            truth, guess = check_values(data.y, len(data)), model.predict(data)
            bounds = np.full((len(data), 2), np.nan)
            with quietly(), suppress(ValueError):  # It may have held out too few cases.
                bounds = model.predict_interval(data, _COVERAGE)
            self.answers.append(np.vstack([truth, guess, bounds.T]))
            errors = abs(guess - truth)
            self.mistakes += [
                (errors[i], truth[i], model, data[i]) for i in errors.argsort()[-N_MISTAKES:]
            ]
            self.importances.update(
                dict(zip(model._fitted.schema.names, model.channel_importances_, strict=True))
            )
        self.mistakes = nlargest(N_MISTAKES, self.mistakes, key=itemgetter(0))

    def figures(self) -> dict[str, Any]:
        """Return the scores as the documented dict, of plain Python values."""
        truth, guess, low, high = np.hstack(self.answers)
        by_fold = [_root_mean_square(fold[1] - fold[0]) for fold in self.answers]
        is_held = (low <= truth) & (truth <= high)
        return {
            "method": self.method,
            "n_trained_on": self.n_trained_on,
            "n_cases": len(truth),
            "rmse": _root_mean_square(guess - truth),
            "mae": float(abs(guess - truth).mean()),
            "bias": float((guess - truth).mean()),
            "deviation": float(truth.std()),
            "r2": r_squared(truth, guess),
            "coverage": None if np.isnan(low).any() else float(is_held.mean()),
            "fold_rmses": by_fold if len(by_fold) > 1 else None,
        }
