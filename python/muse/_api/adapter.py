"""What the aeon and sktime adapters share: the parameters of those libraries' `MUSE`."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from muse._api.estimators import MuseClassifier
from muse._data.named_array import tags
from muse._inputs.arrays import as_cases
from muse._utils.checks import check_choice, check_integer, check_number
from muse._utils.messages import warn

_MADE_UP = re.compile(r"((dim|var)_)?\d+")


class Adapter:
    """Mixed in ahead of a library's classifier base class."""

    unfamiliar = "error"  # For a pickle that does not have it.

    def __init__(
        self,
        anova: bool | None = None,
        variance: bool | None = None,
        bigrams: bool | None = None,
        window_inc: int | None = None,
        alphabet_size: int = 4,
        use_first_order_differences: bool = True,
        feature_selection: str = "chi2",
        p_threshold: float | None = None,
        support_probabilities: bool = True,
        *,
        class_weight: Any = None,
        n_jobs: int | None = 1,
        random_state: Any = None,
        preset: str | None = None,
        n_blocks: int | None = None,
        memory_limit: int | str | None = None,
        unfamiliar: str = "error",
    ) -> None:
        self.anova = anova
        self.variance = variance
        self.bigrams = bigrams
        self.window_inc = window_inc
        self.alphabet_size = alphabet_size
        self.use_first_order_differences = use_first_order_differences
        self.feature_selection = feature_selection
        self.p_threshold = p_threshold
        self.support_probabilities = support_probabilities
        self.class_weight = class_weight
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.preset = preset
        self.n_blocks = n_blocks
        self.memory_limit = memory_limit
        self.unfamiliar = unfamiliar
        super().__init__()

    def _chi2_threshold(self) -> float | None:
        """Return the `chi2_threshold` that `feature_selection` and `p_threshold` stand for."""
        if check_choice("feature_selection", self.feature_selection, ("chi2", "none")) == "none":
            return 0.0
        if self.p_threshold is None:
            return None
        return float(chdtri(1, check_number("p_threshold", self.p_threshold, 1e-300, 1)))

    def _fit(self, X: Any, y: np.ndarray) -> Any:
        if self.anova or self.variance:
            warn("anova and variance have no effect: muse takes the lowest Fourier values")
        windows = None
        if self.window_inc is not None:
            shortest = min(6, max(as_cases(X, False, "interpolate").longest(), 2))
            windows = range(shortest, 100, check_integer("window_inc", self.window_inc, 1))
        self.model_ = MuseClassifier(
            self.preset or ("paper" if self.bigrams else "auto"),
            window_lengths=windows,
            alphabet_size=self.alphabet_size,
            derivatives=self.use_first_order_differences,
            bigrams=self.bigrams,
            chi2_threshold=self._chi2_threshold(),
            n_blocks=self.n_blocks,
            class_weight=self.class_weight,
            memory_limit=self.memory_limit,
            unfamiliar=self.unfamiliar,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
        ).fit(X, y)
        return self

    def _model_for(self, X: Any) -> MuseClassifier:
        """Return the model, with X's channel names if those or the fit's only stand for positions.

        The libraries make up names such as `dim_0` and `var_0`.
        """
        model, first = self.model_, X[0]
        fitted = model.channel_names_ or []
        names = tags(first)[0] or tuple(map(str, getattr(first, "columns", ())))
        is_made_up = all(map(_MADE_UP.fullmatch, fitted)) or all(map(_MADE_UP.fullmatch, names))
        if not (is_made_up and 0 < len(names) == len(fitted) and set(names).isdisjoint(fitted)):
            return model
        schema = replace(model._fitted.schema, channel_names=names)
        return model._of(model._params(), replace(model._fitted, schema=schema))

    def _predict(self, X: Any) -> np.ndarray:
        return self._model_for(X).predict(X)

    def _predict_proba(self, X: Any) -> np.ndarray:
        return self._model_for(X).predict_proba(X)
