"""Checking the channel axis: against a fitted model, and for signs that it is really time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from muse._data.cases import Cases, positions, swap_advice
from muse._run.warning import warn


def match(cases: Cases, n_channels: int, names: Sequence[str] | None, channels_last: bool) -> Cases:
    """The cases with the channels that a model was fitted on, in its order."""
    if names and cases.names and tuple(names) != cases.names:
        absent = [name for name in names if name not in cases.names]
        if absent:
            raise ValueError(
                f"X lacks the channels {absent}; it has {list(cases.names)}, and the model was "
                f"fitted on {list(names)}"
            )
        return replace(cases, picks=tuple(positions(names, cases.names)), n_channels=n_channels)
    if cases.n_channels != n_channels:
        hints = [f"X has {cases.n_channels} channels, but the model was fitted on {n_channels}"]
        if cases.n_channels == 1 and len(cases) == n_channels and not channels_last:
            hints.append("if X is a lone case, wrap it in a list: [X]")
        elif cases.is_table and cases.spans()[0] == n_channels:
            swap = "[X]" if channels_last else "[X.T]"
            hints.append(f"if X is a lone (time, channels) case, wrap it in a list: {swap}")
        elif (cases.spans() == n_channels).all():
            hints.append(
                f"swapping the axes would fit: {swap_advice(channels_last, cases.is_dataset)}"
            )
        raise ValueError("; ".join(hints))
    return cases


def warn_if_swapped(cases: Cases, channels_last: bool) -> None:
    """Warn when there are more channels than steps, and the channels look like time."""
    spans = cases.spans()
    steps = int(spans[0])
    if cases.names or cases.n_channels <= steps or (spans != steps).any():
        return
    series = cases.read(slice(0, 16))
    if (series.lengths != steps).any():
        return
    x = series.values.reshape(-1, cases.n_channels, steps)
    x = x / (np.abs(x).max() or 1)
    across = np.square(np.diff(x, axis=1)).mean()
    along = np.square(np.diff(x, axis=2)).mean() if steps > 1 else across
    lopsided = steps <= 32 and cases.n_channels >= 2 * steps
    if across < 0.5 * along or (lopsided and across <= 2 * along):
        warn(
            f"X has {cases.n_channels} channels of {steps} time steps, and its axes look swapped; "
            f"if so, {swap_advice(channels_last, cases.is_dataset)}"
        )
