"""A column of times, and the time step of the cases that it orders."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muse._data.steps import Unitless, show
from muse._data.timing.clock import Clock
from muse._run.warning import warn

TimeStep = float | list[float] | None
_TELLING = 4  # steps that show a case's own rate
_UNEVEN = 0.2  # of a step
MINUTE = np.timedelta64(1, "m")


@dataclass(frozen=True)
class Times:
    """Numbers, durations or dates. Those that were written with a zone are in UTC."""

    values: np.ndarray
    #: The seconds in 1 of numbers, where that is known.
    unit: float | None = None
    counts_rows: bool = False
    #: The minutes by which each one's zone is ahead of UTC.
    ahead: np.ndarray | None = None
    #: The seconds from 1970 to the time 0 of numbers, where their file says when it starts.
    origin: float | None = None

    def __getitem__(self, rows: Any) -> Times:
        ahead = None if self.ahead is None else self.ahead[rows]
        return Times(self.values[rows], self.unit, self.counts_rows, ahead, self.origin)

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind not in "mM"

    @property
    def written(self) -> np.ndarray:
        """As the clock on the wall showed them."""
        return self.values if self.ahead is None else self.values + self.ahead * MINUTE

    def as_fields(self) -> dict[str, Any]:
        """Those of a `Recording`."""
        return {"times": self.values, "time_unit": self.unit, "_counts_rows": self.counts_rows}

    def clock(self, steps: np.ndarray | None = None, stated: float | None = None) -> Clock:
        clock = Clock.of(self.values, self.unit, stated, self.counts_rows, steps)
        zones = clock.zones if self.ahead is None else tuple(np.unique(self.ahead).tolist())
        return replace(clock, zones=zones, origin=self.origin or clock.origin)

    def timeline(self, clock: Clock) -> np.ndarray:
        """Each row's own place after the first, as a tool that plays the recording has it.

        Where the time starts again it goes on, and rows that share a time are spread out.
        """
        axis = clock.since(self.values, self.values[0])
        if (axis[1:] > axis[:-1]).all():
            return axis
        steps, step = np.diff(axis), clock.pace.step or 1
        axis[1:] += np.cumsum(np.where((steps < 0) & clock.breaks(steps), step - steps, 0))
        return spread(np.maximum.accumulate(axis), step)


def spread(times: np.ndarray, step: float | None = None) -> np.ndarray:
    """Ordered numbers, with equal ones spread towards the next, at most a `step` apart."""
    starts = np.flatnonzero(np.r_[True, times[1:] > times[:-1]])
    if len(starts) == len(times):
        return times
    sizes = np.diff(starts, append=len(times))
    step = step or float(times[-1] - times[0]) / max(starts[-1], 1)
    steps = np.minimum(np.append(np.diff(times[starts]), np.inf) / sizes, step)
    return times + (np.arange(len(times)) - np.repeat(starts, sizes)) * np.repeat(steps, sizes)


def case_steps(
    source: object, times: Times, steps: np.ndarray, name: Callable[[int], str]
) -> TimeStep:
    """The cases' time step, or each one's where they differ. Uneven sampling gets a warning.

    `steps` has an infinite one between two cases, and `name` describes a case.
    """
    clock, joins = times.clock(steps), np.flatnonzero(steps == np.inf)
    own = _own_clocks(times, steps, joins) if clock.time_step else []
    parts = zip(own, np.split(steps, joins + 1), strict=True) if own else [(clock, steps)]
    odd = np.concatenate([c.jumps(part, _UNEVEN) for c, part in parts])
    odd[joins] = False
    if odd.any() and (n_steps := len(steps) - len(joins)) > 1:
        first, usual = int(odd.argmax()), clock.pace.step or np.nan
        warn(
            f"{source}: uneven sampling in {odd.sum():,} of {n_steps:,} time steps, first "
            f"{name(int((joins < first).sum()))} ({steps[first] / usual:.3g} times the usual "
            "step); samples are taken as evenly spaced, so resample if the spacing matters"
        )
    if not own:
        return clock.time_step
    found = [each.time_step or Unitless(each.pace.step or 1) for each in own]
    warn(
        f"{source}: the time step is {show(min(found))} {name(found.index(min(found)))}, but "
        f"{show(max(found))} {name(found.index(max(found)))}; a model resamples them to one"
    )
    return found


def _own_clocks(times: Times, steps: np.ndarray, joins: np.ndarray) -> list[Clock]:
    """Each case's clock, if the steps of evenly sampled cases differ by over a tenth."""
    counts = np.diff(joins, prepend=-1, append=len(steps)) - 1
    sums = np.add.reduceat(np.append(np.where(steps < np.inf, steps, 0), 0), np.r_[0, joins + 1])
    means = sums[counts > 0] / counts[counts > 0]
    if counts.max() < _TELLING or means.max() <= 1.1 * means.min():
        return []
    sure: dict[int, Clock] = {}
    for case, part in enumerate(np.split(steps, joins + 1)):
        clock = Clock.of(times.values, times.unit, counts_rows=times.counts_rows, steps=part)
        is_even = (clock.pace.n_packets or 0) >= _TELLING or clock.is_steady(part, _UNEVEN)
        if counts[case] >= _TELLING and clock.pace.step and is_even:
            sure[case] = clock
    known = sorted(sure.values(), key=lambda clock: clock.pace.step or 0)
    paces = [clock.pace.step or 0 for clock in known]
    if 2 * len(known) < len(counts) or paces[-1] <= 1.1 * paces[0]:
        return []
    return [sure.get(case, known[len(known) // 2]) for case in range(len(counts))]


def check_rate_fits(source: object, measured: float | None, rate: float) -> None:
    """Warn where times in a known unit contradict the rate that the caller stated."""
    if type(measured) is float and abs(measured * rate - 1) > 0.05:
        warn(f"{source}: the times give {1 / measured:.4g} Hz, but rate={rate:g} is used instead")
