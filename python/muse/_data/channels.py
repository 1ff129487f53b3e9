"""Matching the channels of cases and recordings to those of a model, or to each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from muse._data.cases import Cases, positions, respelled, swap_advice
from muse._data.timing.rate import step_ratio, tell_of_resampling
from muse._run.warning import warn

#: The index that picks all channels as they are.
IN_ORDER = slice(None)


def find_channels(names: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """Return the position among `names` of each wanted channel, in the order of `wanted`.

    A name is matched exactly, and failing that in any letter case. A channel that is absent or
    that matches several names is left out, so all were found if the result is as long as `wanted`.
    """
    absent = {name.casefold(): name for name in wanted if name not in names}
    spelled = [name if name in wanted else absent.get(name.casefold()) for name in names]
    return {name: spelled.index(name) for name in wanted if spelled.count(name) == 1}


def match_channels(
    names: Sequence[str] | None,
    n_channels: int,
    wanted: Sequence[str] | None,
    n_wanted: int,
    *,
    subject: str = "X",
    reference: str = "the model was fitted on",
    advice: str = "all need the same channels",
    allow_extra: bool = True,
) -> list[int] | slice:
    """Return the index that picks the wanted channels in their order, or raise a ValueError.

    Channels go by name if both sides have names, and otherwise by position. The index is
    `IN_ORDER` if nothing has to be picked. Named channels that are not wanted are ignored, unless
    `allow_extra` is false. A wrong count reads "{subject} has 2 channels, but {reference} 3;
    {advice}".
    """
    if names and wanted and list(names) != list(wanted):
        positions = find_channels(names, wanted)
        both = f"it has {list(names)}, and {reference} {list(wanted)}"
        if absent := [name for name in wanted if name not in positions]:
            raise ValueError(f"{subject} lacks the channels {absent}, or repeats them; {both}")
        if len(positions) < n_wanted or (n_channels > n_wanted and not allow_extra):
            raise ValueError(f"{subject} needs the same channels, each named once; {both}")
        return list(positions.values())
    if n_channels != n_wanted:
        raise ValueError(
            f"{subject} has {n_channels} channels, but {reference} {n_wanted}; {advice}"
        )
    return IN_ORDER


#: The most values that are read to judge the axes, which happens before memory is planned.
_SWAP_VALUES = 1 << 22


def match(cases: Cases, n_channels: int, names: Sequence[str] | None, channels_last: bool) -> Cases:
    """The cases with the channels that a model was fitted on, in its order."""
    if names and cases.names and tuple(names) != cases.names:
        absent = [name for name in names if name not in respelled(cases.names, names)]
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


def retime(cases: Cases, time_step: float | None) -> Cases:
    """The cases as they are at a model's time step, with a notice if that changes any."""
    if time_step is None or cases.time_steps == (time_step,):
        return cases
    ratio_of = {step: step_ratio(step, time_step) for step in set(cases.time_steps)}
    others = [step for step in cases.time_steps if step and ratio_of[step] != 1]
    if not others:
        return cases
    what = "X"
    if len(ratio_of) > 1:
        what = f"{len(others):,} of the {len(cases):,} cases, the first"
    tell_of_resampling(others[0], time_step, what)
    return replace(cases, ratios=np.array([ratio_of[step] for step in cases.time_steps]))


def warn_if_swapped(cases: Cases, channels_last: bool) -> None:
    """Warn when there are more channels than steps, and the channels look like time."""
    spans = cases.spans()
    steps = int(spans[0])
    if cases.names or cases.n_channels <= steps or (spans != steps).any():
        return
    n_cases = min(_SWAP_VALUES // (cases.n_channels * max(steps, 1)), 16)
    if not n_cases:
        return
    series = cases.read(slice(0, n_cases))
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
