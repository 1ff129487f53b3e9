"""muse as an sktime classifier: `from muse.sktime import MUSE`."""

from __future__ import annotations

from typing import Any

import numpy as np

from muse._api.adapter import Adapter
from muse._data.dataset import Dataset
from muse._data.named_array import NamedArray, tags

try:
    import pandas as pd
    from sktime.classification.base import BaseClassifier
except ImportError as error:
    raise ImportError('muse.sktime needs sktime: pip install "muse-tsc[sktime]"') from error

__all__ = ["MUSE", "MuseClassifier"]


def _muse_cases(X: Any) -> Any:
    """Return the cases if muse read them, or None. sktime accepts no subclass of NumPy's array."""
    if isinstance(X, Dataset):
        return X.X
    return X if isinstance(X[0] if isinstance(X, list) and X else X, NamedArray) else None


def _as_frame(case: Any) -> Any:
    """Return a case as a frame with its channel names, and its time step in the index."""
    names, step = tags(case)
    frame = pd.DataFrame(np.asarray(case).T, columns=names)
    return frame if step is None else frame.set_axis(pd.to_timedelta(frame.index * step, unit="s"))


class MuseClassifier(Adapter, BaseClassifier):
    """Takes the parameters of sktime's `MUSE`, and `preset`, `n_blocks` and `memory_limit`.

    After fitting, `model_` is the `muse.MuseClassifier`, which can be saved or explained.

    Examples
    --------
    >>> import numpy as np
    >>> from muse.sktime import MUSE
    >>> X = np.sin(np.arange(40) * np.array([0.1, 0.11, 1.0, 1.1])[:, None, None])
    >>> MUSE(random_state=0).fit(X, np.array([0, 0, 1, 1])).predict(X).tolist()
    [0, 0, 1, 1]
    """

    _tags = {  # noqa: RUF012 - sktime's convention
        "authors": "muse-tsc",
        "maintainers": "muse-tsc",
        "X_inner_mtype": ["df-list", "numpy3D"],
        "capability:categorical_in_X": False,
        "capability:class_weight": True,
        "capability:missing_values": True,
        "capability:multithreading": True,
        "capability:multivariate": True,
        "capability:predict_proba": True,
        "capability:random_state": True,
        "capability:unequal_length": True,
        "property:randomness": "derandomized",
    }

    def _check_input(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        if isinstance(cases := _muse_cases(X), list):
            X = [pd.DataFrame(np.asarray(case).T) for case in cases]
        elif cases is not None:
            X = np.asarray(cases)
        return super()._check_input(X, *args, **kwargs)

    def _convert_X(self, X: Any, X_mtype: str) -> Any:
        return super()._convert_X(X, X_mtype) if (cases := _muse_cases(X)) is None else cases

    def _fit_predict_boilerplate(self, X: Any, y: Any, cv: Any, *args: Any, **kwargs: Any) -> Any:
        """sktime cuts the folds itself, and only from its own types."""
        if cv is not None and (cases := _muse_cases(X)) is not None:
            X = pd.concat(dict(enumerate(map(_as_frame, cases))), names=["case", "time"])
        return super()._fit_predict_boilerplate(X, y, cv, *args, **kwargs)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [{"n_blocks": 16}, {"bigrams": True, "window_inc": 8, "alphabet_size": 2}]


#: The class has a name of its own because sktime's checks look up stored results by name.
MUSE = MuseClassifier
