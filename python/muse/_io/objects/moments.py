"""Signs that a table which was passed as cases is one recording, with a row for each moment."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from muse._data.cases import Cases
from muse._io.columns.words import SENSORS, name_words, usual_columns
from muse._io.source.reporting import show

#: A recording has at least so many rows and twice its columns. They are judged by the first.
_FEWEST_ROWS, _MOST_ROWS = 50, 2000
#: Names tell in a table of up to so many columns, and a clock too. Smoothness tells in fewer.
_WIDE, _NARROW = 128, 16
#: A row differs from the one before by at most this share of what two rows of a class do.
_SMOOTH = 0.25


def _sign(values: np.ndarray, names: Sequence[str], classes: np.ndarray) -> str | None:
    """`values` are `(rows, columns)`."""
    # Steps are named like t0 and t1, or time_1 and time_2, with one stem.
    if len(stems := {re.sub(r"[\d.]+", "", name) for name in names}) > 1:
        if times := usual_columns(list(names), "time"):
            return f"it has the column {show(names[times[0]])}"
        is_sensor = [bool(SENSORS.search(s) or {*name_words(s)} & {*"xyz"}) for s in stems]
        if all(is_sensor) and len(stems) == len(names):
            return "its columns are named like channels"
    with np.errstate(all="ignore"):
        steps = np.diff(values, axis=0)
        is_clock = (np.count_nonzero(steps > 0, axis=0) >= 0.98 * len(steps)) & (len(steps.T) > 1)
        if np.count_nonzero(is_clock) in (1, 2) and not is_clock.all():
            return f"column {int(is_clock.argmax())} only ever rises, as a clock does"
        if values.shape[1] > _NARROW or not (stays := classes[1:] == classes[:-1]).any():
            return None
        means = np.array([np.bincount(classes, own) / np.bincount(classes) for own in values.T])
        shares = np.square(steps[stays]).mean(axis=0) / (values - means.T[classes]).var(axis=0) / 2
    is_smooth = stays.mean() > 0.9 and np.mean(shares < _SMOOTH) > 0.5
    return "each row goes on from the one before" if is_smooth else None


def refuse_moments(cases: Cases, names: Sequence[str] | None, classes: np.ndarray) -> None:
    """`names` are those of a frame's columns."""
    n_rows, width = min(len(cases), _MOST_ROWS), int(cases.spans()[0])
    if not cases.is_table or not 0 < width <= _WIDE or n_rows < max(_FEWEST_ROWS, 2 * width):
        return
    rows = cases.data[:n_rows]
    rows = [np.ravel(case) for case in rows] if isinstance(rows, list) else rows[:, 0]
    values = np.array(rows, np.float64)
    if sign := _sign(values, names or (), classes[:n_rows]):
        raise ValueError(
            f"X looks like one long recording, since {sign}, but each row would be taken for a "
            f"whole series of {width} steps; use muse.fit_scanner(muse.read_recordings(df)) on the "
            "table with its labels, or if each row is a series, pass np.asarray(X)[:, None, :]"
        )
