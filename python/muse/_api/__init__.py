"""What users hold, the estimators and the scanner, and `load`, which opens either from a file."""

from __future__ import annotations

import os
from typing import Any

from muse._api.base import DEFAULTS
from muse._fitted import model_file


def load(path: str | os.PathLike[str]) -> Any:
    """Open the classifier, regressor or scanner that `save` wrote. No code in the file is run."""
    saved = model_file.load(path, DEFAULTS)
    # A scanner needs no scikit-learn, and a classifier none of the scanner's modules.
    if saved.scanner is not None:
        from muse._api.scanner import Scanner

        return Scanner._of(saved, path)
    from muse._api.estimators import MuseClassifier, MuseRegressor

    kind = MuseRegressor if saved.fitted.model.response else MuseClassifier
    return kind._of(saved.params, saved.fitted)
