"""Fast, explainable classification and regression of multivariate time series (WEASEL+MUSE).

>>> import numpy as np, muse
>>> X = np.random.default_rng(0).normal(size=(20, 2, 50))  # cases, channels, time
>>> X[10:, 1] += np.sin(np.arange(50) / 2) * 3
>>> model = muse.fit(X, ["still"] * 10 + ["waving"] * 10)
>>> model.predict(X[[0, -1]]).tolist()
['still', 'waving']
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from muse import _migrate

if _TYPE_CHECKING:
    from muse._api import load
    from muse._api.estimators import (
        MuseClassifier,
        MuseRegressor,
        MuseTransformer,
        fit,
        fit_regressor,
    )
    from muse._api.scanner import Scanner
    from muse._api.scanner_fit import cross_val_scan, cross_validate_scanner, fit_scanner
    from muse._data.dataset import Dataset
    from muse._data.recording import Recording
    from muse._explain.explanation import Explanation
    from muse._inputs.frames import from_frame
    from muse._io.read import read, read_recordings
    from muse._scan.decisions import Event

    __version__: str

__all__ = [
    "Dataset",
    "Event",
    "Explanation",
    "MuseClassifier",
    "MuseRegressor",
    "MuseTransformer",
    "Recording",
    "Scanner",
    "cross_val_scan",
    "cross_validate_scanner",
    "fit",
    "fit_regressor",
    "fit_scanner",
    "from_frame",
    "load",
    "read",
    "read_recordings",
]

# Names load on first use, so that `import muse` and `muse --help` do not wait for scikit-learn.
_HOMES = {
    "Dataset": "_data.dataset",
    "Event": "_scan.decisions",
    "Explanation": "_explain.explanation",
    "MuseClassifier": "_api.estimators",
    "MuseRegressor": "_api.estimators",
    "MuseTransformer": "_api.estimators",
    "Recording": "_data.recording",
    "Scanner": "_api.scanner",
    "cross_val_scan": "_api.scanner_fit",
    "cross_validate_scanner": "_api.scanner_fit",
    "fit": "_api.estimators",
    "fit_regressor": "_api.estimators",
    "fit_scanner": "_api.scanner_fit",
    "from_frame": "_inputs.frames",
    "load": "_api",
    "read": "_io.read",
    "read_recordings": "_io.read",
    "__version__": "_core",
    # Pickles know these by a name here, so that their modules may move.
    "Annotations": "_data.annotations",
    "Pitch": "_explain.explanation",
    "Reason": "_explain.explanation",
    "Reasons": "_scan.reasons",
    "Stretch": "_scan.review",
    "Track": "_data.tracks",
    "Unitless": "_data.resampling",
    "Word": "_explain.top_words",
}
_migrate.install()


def __getattr__(name: str) -> object:
    if name == "reference":
        return _import_module("muse.reference")
    if name not in _HOMES:
        raise AttributeError(f"module 'muse' has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f"muse.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
