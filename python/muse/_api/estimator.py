"""scikit-learn's base class, with pickles that hold the model format and no private class."""

from __future__ import annotations

from enum import Enum
from typing import Any

from sklearn.base import BaseEstimator, is_classifier

from muse._api.base import DEFAULTS
from muse._model.fitted import Fitted, Schema
from muse._model.saving import Saved, from_bytes, model_of, to_bytes


def _from_records(schema: Any, learned: Any, chosen: dict[str, Any] | None = None) -> Fitted:
    """The first release pickled a tuple of private objects."""
    return Fitted(Schema(**schema.fields()), model_of(learned.fields()), chosen or {})


class Estimator(BaseEstimator):
    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_fitted" in state:
            # Unpickling the labels' Enum imports its module, where the model then finds it.
            kind = type(state["_fitted"].schema.classes[0])
            if issubclass(kind, Enum) and "<locals>" not in kind.__qualname__:
                state["_enum"] = kind
            state["_fitted"] = to_bytes(Saved({}, state["_fitted"]))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({**DEFAULTS, **state})
        self.__dict__.pop("_enum", None)
        fitted = state.get("_fitted")
        if isinstance(fitted, bytes):
            self._fitted = from_bytes(fitted, weighted=is_classifier(self)).fitted
        elif isinstance(fitted, tuple):
            self._fitted = _from_records(*fitted)
