"""Learning a trigger: the bounds of the background, if every event leaves them."""

from __future__ import annotations

import numpy as np

from muse import _core
from muse._scan.training.training_set import TrainingSet

#: The bounds leave out this share of the background's rows, of which there must be so many. About
#: a million are enough.
_OUTSIDE, _FEWEST_ROWS, _ENOUGH_ROWS = 2e-4, 25_000, 1_000_000
#: There must be so many events, in at most this share of the rows.
_FEWEST_EVENTS, _RARE = 10, 0.01
#: This share of their rows must be near a waking row even with bounds that are so much wider.
_CLEAR, _WIDER = 0.9, 1.25


def learn_trigger(training: TrainingSet, margin: int) -> list[list[float]] | None:
    """Return a trigger if events are rare, and all stand out from the background by their size."""
    if not margin:
        return None
    is_quiet = training.codes == training.background
    is_event = (training.codes >= 0) & ~is_quiet
    n_events, n_quiet = is_event[training.runs["start"]].sum(), is_quiet.sum()
    if n_events < _FEWEST_EVENTS or n_quiet < _FEWEST_ROWS or is_event.mean() > _RARE:
        return None
    X, block = np.hstack(training.segments, dtype=float), _core.TRIGGER_BLOCK
    if np.isnan(X).mean() > _RARE / len(X):  # Gaps would keep it awake.
        return None
    stride, tail = n_quiet // _ENOUGH_ROWS + 1, _OUTSIDE / 2 / len(X)
    low, high = np.nanquantile(X[:, np.flatnonzero(is_quiet)[::stride]], [tail, 1 - tail], axis=1)
    blocks = X[:, : X.shape[1] // block * block].reshape(len(X), -1, block)[:, ::stride]
    bounds = np.column_stack([low, high, np.nanquantile(np.ptp(blocks, axis=2), tail, axis=1) / 2])
    wider = bounds + np.outer(high - low, [-1, 1, 0]) * (_WIDER - 1) / 2
    rows = np.flatnonzero(is_event)
    for own, share in (bounds, 1), (wider, _CLEAR):
        wakes = _core.waking_rows(X, own)
        is_near = wakes.searchsorted(rows - margin + 1) < wakes.searchsorted(rows + margin)
        if is_near.mean() < share or len(wakes) > 2 * _RARE * X.shape[1]:
            return None
    return bounds.tolist()
