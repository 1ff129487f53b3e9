"""What the classifier and the regressor share, and what both share with the scanner.

Explanations, evaluation and export are imported on first use, since most programs only predict.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from muse._api.base import Base, as_in_training, as_trained_on
from muse._data.dataset import Dataset
from muse._data.leakage import describe_test
from muse._fit import auto, paper
from muse._fit.training import survey
from muse._fitted import model_file
from muse._fitted.drift import checks_drift
from muse._fitted.flash import BITS, FlashBudget
from muse._fitted.model import Fitted, Model, require_familiarity
from muse._fitted.novelty import MIN_FAMILIARITY
from muse._inputs.arrays import as_one_case, from_any_frame
from muse._inputs.frames import in_order
from muse._utils.atomic import MODEL, check_destination
from muse._utils.messages import quietly

if TYPE_CHECKING:
    from muse._explain.explanation import Explanation
    from muse._export.program import Program


class Storable:
    """`save` and `export`, for every kind of model."""

    #: What the model's file holds, and a method that gives its C program.
    _saved: Any
    _program: Callable[..., Program]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which is replaced whole or not at all.

        A file that is no model is not replaced, unless it is empty or its name ends in `.muse`.
        """
        check_destination(path, None if os.path.realpath(path).endswith(".muse") else MODEL)
        model_file.save(path, self._saved)

    def export(
        self,
        folder: str | os.PathLike[str],
        name: str = "model",
        *,
        unknown: Any = None,
        min_familiarity: float = MIN_FAMILIARITY,
        sensitivity: Any = None,
    ) -> dict[str, int]:
        """Write C for a microcontroller: the runtime, `name`'s tables and an example.

        The program answers as `predict` or `stream` does with the same `unknown` and, for a
        scanner, `sensitivity`. Returns `flash_bytes`, which the tables take, and `ram_bytes`.
        """
        return self._program(unknown, min_familiarity, sensitivity).export(folder, name)


class Predictor(Base, Storable):
    """A classifier or a regressor, without scikit-learn's protocol."""

    #: A scanner's classifier has only this share of `size_limit`.
    _room: FlashBudget | None = None
    #: The bits of each weight under a `size_limit`.
    _bits = BITS
    #: Scores the model on a labelled Dataset, and keeps what a report shows if it is told to.
    _evaluate: Callable[..., Any]

    @classmethod
    def _of(cls, params: dict[str, Any], fitted: Fitted) -> Self:
        """Return an estimator that is already fitted."""
        learner = cls(**params)
        learner._fitted = fitted
        return learner

    @property
    def _saved(self) -> model_file.Saved:
        return model_file.Saved(self._params(), self._state())

    def fit(self, X: Any, y: Any = None, groups: Any = None, sample_weight: Any = None) -> Self:
        """Learn from cases and their labels. `y` may be left out if `X` is a labelled Dataset.

        `groups` names each case's subject, machine or site, so that the penalty and the confidence
        are chosen for new ones. By default they are the Dataset's. `sample_weight` says how many
        cases each stands for.
        """
        with self._training(X, y, groups, sample_weight) as (schema, training):
            if training.settings.preset == "paper":
                model, chosen = paper.fit_model(training)
            else:
                limit = training.settings.size_limit
                room = self._room or (
                    FlashBudget.within(limit, schema, bits=self._bits) if limit else None
                )
                model, chosen = auto.fit_model(training, room)
        model.prepare()
        self._fitted = Fitted(schema, model, chosen, model.novelty is not None)
        return self

    @property
    def chosen_params_(self) -> dict[str, Any]:
        """The values in use for the parameters that the preset can search."""
        return dict(self._state().chosen)

    def _predict(
        self,
        X: Any,
        finish: Callable[[np.ndarray], np.ndarray],
        task: Callable[..., np.ndarray] = Model.scores,
        may_refuse: bool = True,
    ) -> np.ndarray:
        """Apply `task`, a method of `Model`, and then `finish` to each chunk; join the results."""
        schema, task = self._state().schema, partial(task, self._fitted.model)
        source, start = self._source(X, schema), 0
        for part in map(finish, self._map(source, task, may_refuse)):
            if not start:
                output = np.empty((len(source), *part.shape[1:]), part.dtype)
            output[start : start + len(part)] = part
            start += len(part)
        return output

    @property
    def _tempers(self) -> bool:
        """Whether a very unfamiliar case gets lower probabilities, or a wider interval."""
        return self._state().tempers and checks_drift(self.unfamiliar)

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
        require_familiarity(self._state())
        return self._predict(X, lambda appraisals: appraisals[:, -1], Model.appraise, False)

    @property
    def channel_importances_(self) -> np.ndarray:
        """Each channel's share of the model's evidence. The shares sum to 1."""
        from muse._explain.top_words import channel_importances

        return channel_importances(self._state().model)

    def _explain(self, case: Any, k: int | None) -> Explanation:
        """Explain one case's score number `k`, or else its best."""
        from muse._explain.explanation import explain

        schema = self._state().schema
        case = as_trained_on(case, schema)
        cases = as_one_case(case, schema.table_width, *self._input_options(), schema.channels)
        with self._job(1) as job:
            return explain(schema, self._fitted.model, as_in_training(cases, schema), k, job)

    def _describe_test(self, data: Dataset) -> dict[str, Any]:
        """Return an evaluation's `method`, and how many of the cases the model learned from."""
        schema = self._state().schema
        with quietly(), self._job(len(data)) as job:  # The prediction gives the warnings.
            surveys = self._source(data, schema).map(survey, job)
            fingerprints = np.concatenate([chunk for *_, chunk in surveys])
        return describe_test(schema.seen, "model", "cases", fingerprints, data.groups)

    def _as_cases(self, X: Any) -> Any:
        """Return a table or a frame as the model reads it, so that labels can be matched to it."""
        schema = self._state().schema
        return from_any_frame(in_order(X, schema.table_columns), schema.channels)
