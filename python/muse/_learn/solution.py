"""The default preset's regression on chosen words, and the gauge that shares its pass."""

from __future__ import annotations

import numpy as np

from muse._learn.candidates import Candidates
from muse._learn.gauging import Centres, draft_gauge
from muse._learn.rounding import rounded_gauge
from muse._learn.scaled import Scaled
from muse._model.flash import Room
from muse._model.gauge import Gauge


def solution(
    candidates: Candidates,
    cases: np.ndarray | slice,
    scaled: Scaled,
    gram: np.ndarray,
    C: float,
    room: Room | None,
) -> tuple[np.ndarray, Gauge]:
    """Weights on the scaled features, with the intercept as last row; and a draft of the gauge."""
    target = candidates.target.take(cases)
    train = np.arange(len(gram), dtype=np.int64)
    centres = Centres(gram, candidates.marks[cases], train, target, scaled.job)
    coefficients, intercept = scaled.solve(gram, target, C)
    both = scaled.directions(np.hstack([coefficients, centres.mixes]))
    weights, directions = both[:, : target.n_classes], both[:, target.n_classes :]
    draft = draft_gauge(centres, scaled, directions)
    return np.vstack([weights, intercept]), rounded_gauge(draft) if room else draft
