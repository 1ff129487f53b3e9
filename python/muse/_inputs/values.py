"""A caller's `y` as a regressor's targets."""

from __future__ import annotations

from typing import Any

import numpy as np

from muse._core import TextColumn
from muse._data.labels import as_text, one_per_case

#: Squares of errors must not overflow.
_LARGEST = 1e150


def check_values(y: Any, n_cases: int) -> np.ndarray:
    """Return a finite float64 for each case. Text is read as a table's cells are."""
    values = cells = one_per_case(y, n_cases)
    if cells.dtype.kind not in "biuf":
        values, wrong = TextColumn(as_text(x).replace("\0", "?") for x in cells).numbers(".")
        if len(wrong):
            raise ValueError(
                f"Unknown label type: y holds {as_text(cells[wrong[0]])!r}, but a regressor "
                "predicts plain numbers; convert the targets, or for classes use muse.fit"
            )
    values = values.astype(float)
    if (faults := np.flatnonzero(~(abs(values) < _LARGEST))).size:
        raise ValueError(
            f"y is missing, infinite or beyond {_LARGEST:g} for {len(faults)} of {n_cases} cases, "
            f"first for case {faults[0]}, where it is {cells[faults[0]]}; correct or drop those"
        )
    return values
