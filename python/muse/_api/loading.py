"""Opening a model file as what users hold."""

from __future__ import annotations

import os

from muse._api.base import DEFAULTS
from muse._api.classifier import MuseClassifier
from muse._model import saving


def load(path: str | os.PathLike[str]) -> MuseClassifier:
    """Open a model written by `MuseClassifier.save`. No code in the file is run."""
    saved = saving.load(path, DEFAULTS)
    return MuseClassifier._of(saved.params, saved.fitted)
