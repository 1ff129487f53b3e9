"""muse as an aeon classifier: `from muse.aeon import MUSE`."""

from __future__ import annotations

from typing import Any

from muse._api.adapter import Adapter
from muse._data.dataset import Dataset
from muse._data.named_array import named
from muse._inputs.arrays import from_any_frame

try:
    from aeon.classification import BaseClassifier
except ImportError as error:
    raise ImportError('muse.aeon needs aeon: pip install "muse-tsc[aeon]"') from error

__all__ = ["MUSE", "MuseClassifier"]


def _row_names(frame: Any) -> list[str] | None:
    """Return a frame's index as channel names, if it is all text."""
    names = list(frame.index)
    return names if all(isinstance(name, str) for name in names) else None


class MuseClassifier(Adapter, BaseClassifier):
    """Takes the parameters of aeon's `MUSE`, and `preset`, `n_blocks` and `memory_limit`.

    After fitting, `model_` is the `muse.MuseClassifier`, which can be saved or explained.
    """

    _tags = {  # noqa: RUF012 - aeon's convention
        "X_inner_type": ["np-list", "numpy3D"],
        "algorithm_type": "dictionary",
        "capability:missing_values": True,
        "capability:multithreading": True,
        "capability:multivariate": True,
        "capability:unequal_length": True,
    }

    def _preprocess_collection(self, X: Any, store_metadata: bool = True) -> Any:
        return super()._preprocess_collection(self._without_frames(X), store_metadata)

    def _without_frames(self, X: Any) -> Any:
        """aeon's own conversions would sort the cases away from their labels, and drop names."""
        if getattr(getattr(X, "index", None), "nlevels", 1) > 1:
            X = from_any_frame(X, self.model_._state().schema.channels if self.is_fitted else None)
        if isinstance(X, list) and X and all(hasattr(case, "iloc") for case in X):
            # In aeon's lists, a frame has a row for each channel.
            return [named(frame.to_numpy(), _row_names(frame)) for frame in X]
        return X.X if isinstance(X, Dataset) else X

    def score(self, X: Any, y: Any, *args: Any, **kwargs: Any) -> float:
        """As aeon's, which would count the rows of a MultiIndex frame as cases."""
        return float(super().score(self._without_frames(X), y, *args, **kwargs))

    @classmethod
    def _get_test_params(cls, parameter_set: str = "default") -> dict[str, Any]:
        return {"n_blocks": 16}


#: The class has a name of its own because aeon's checks look up stored results by name.
MUSE = MuseClassifier
