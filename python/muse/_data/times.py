"""A column of times as it was read, and the time step of the cases that it orders."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muse._data.clock import Clock, as_floats
from muse._data.resampling import Unitless, show_step
from muse._run.warning import warn

#: One step for all cases, or one for each.
TimeStep = float | list[float] | None
MINUTE = np.timedelta64(1, "m")
#: A case needs this many steps, or packets, to show a rate of its own.
_FEWEST_STEPS = 4
#: Within a case, a step that is off by this share is uneven.
_UNEVEN = 0.2


@dataclass(frozen=True)
class Times:
    """Numbers, durations or dates, with what their file said about them."""

    #: Those that were written with a zone are in UTC.
    values: np.ndarray
    #: The seconds in 1 of numbers, where that is known.
    unit: float | None = None
    #: Whether the column's name says that it counts rows.
    counts_rows: bool = False
    #: The minutes by which each time's zone is ahead of UTC.
    ahead: np.ndarray | None = None
    #: The seconds from 1970 to the time 0 of numbers, where their file says when it starts.
    origin: float | None = None

    def __getitem__(self, rows: Any) -> Times:
        ahead = None if self.ahead is None else self.ahead[rows]
        return replace(self, values=self.values[rows], ahead=ahead)

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind not in "mM"

    @property
    def local(self) -> np.ndarray:
        """The times as the clock on the wall showed them."""
        return self.values if self.ahead is None else self.values + self.ahead * MINUTE

    def as_fields(self) -> dict[str, Any]:
        """Return the arguments that give a `Recording` these times."""
        return {"times": self.values, "time_unit": self.unit, "_counts_rows": self.counts_rows}

    def clock(self, steps: np.ndarray | None = None, stated: float | None = None) -> Clock:
        """Return `Clock.of` these times, with their zones and their origin."""
        clock = Clock.of(self.values, self.unit, stated, self.counts_rows, steps)
        zones = clock.zones if self.ahead is None else tuple(np.unique(self.ahead).tolist())
        return replace(clock, zones=zones, origin=self.origin or clock.origin)

    def timeline(self, clock: Clock) -> np.ndarray:
        """Return how far each row lies after the first, as in a tool that plays the recording.

        The result always rises: it goes on where the time starts again, and rows that share a
        time are spread out.
        """
        axis = as_floats(self.values - self.values[0])
        steps, step = np.diff(axis), clock.step or 1
        if (steps > 0).all():
            return axis
        axis[1:] += np.cumsum(np.where(steps < -clock.longest_step, step - steps, 0))
        return spread(np.maximum.accumulate(axis), step)


def spread(times: np.ndarray, step: float | None = None) -> np.ndarray:
    """Return ordered numbers with equal ones spread towards the next, at most a `step` apart."""
    starts = np.flatnonzero(np.r_[True, times[1:] > times[:-1]])
    if len(starts) == len(times):
        return times
    sizes = np.diff(starts, append=len(times))
    step = step or (times[-1] - times[0]) / max(starts[-1], 1)
    steps = np.minimum(np.append(np.diff(times[starts]), np.inf) / sizes, step)
    return times + (np.arange(len(times)) - starts.repeat(sizes)) * steps.repeat(sizes)


def case_steps(
    source: object, times: Times, steps: np.ndarray, name: Callable[[int], str]
) -> TimeStep:
    """Return the cases' time step, or each case's where they differ. Warn of uneven sampling.

    `steps` has an infinite step between two cases, and `name` says where a case is.
    """
    clock, joins = times.clock(steps), np.flatnonzero(steps == np.inf)
    clocks = _clocks_by_case(times, steps, joins) if clock.time_step else []
    parts = zip(clocks, np.split(steps, joins + 1), strict=True) if clocks else [(clock, steps)]
    odd = np.concatenate([part_clock.jumps(part, _UNEVEN) for part_clock, part in parts])
    odd[joins] = False
    if odd.any() and (n_steps := len(steps) - len(joins)) > 1:
        first = odd.argmax()
        warn(
            f"{source}: uneven sampling in {odd.sum():,} of {n_steps:,} time steps, first "
            f"{name((joins < first).sum())} ({steps[first] / (clock.step or np.nan):.3g} times the "
            "usual step); samples are taken as evenly spaced, so resample if the spacing matters"
        )
    if not clocks:
        return clock.time_step
    by_case = [clock.time_step or Unitless(clock.step or 1) for clock in clocks]
    low, high = min(by_case), max(by_case)
    warn(
        f"{source}: the time step is {show_step(low)} {name(by_case.index(low))}, but "
        f"{show_step(high)} {name(by_case.index(high))}; a model resamples them to one"
    )
    return by_case


def _clocks_by_case(times: Times, steps: np.ndarray, joins: np.ndarray) -> list[Clock]:
    """Return a clock for each case if their steps differ by over a tenth, and otherwise none.

    Most cases must be evenly sampled. The others get the median clock.
    """
    counts = np.diff(joins, prepend=-1, append=len(steps)) - 1
    sums = np.add.reduceat(np.append(np.nan_to_num(steps, posinf=0), 0), np.r_[0, joins + 1])
    means = sums[counts > 0] / counts[counts > 0]
    if counts.max() < _FEWEST_STEPS or means.max() <= 1.1 * means.min():
        return []
    even: dict[int, Clock] = {}
    for case, part in enumerate(np.split(steps, joins + 1)):
        clock = Clock.of(times.values, times.unit, None, times.counts_rows, part)
        is_even = (clock.n_packets or 0) >= _FEWEST_STEPS or clock.is_steady(part, _UNEVEN)
        if counts[case] >= _FEWEST_STEPS and clock.step and is_even:
            even[case] = clock
    ordered = sorted((clock.step or 0, case) for case, clock in even.items())
    if 2 * len(even) < len(counts) or ordered[-1][0] <= 1.1 * ordered[0][0]:
        return []
    _, median_case = ordered[len(ordered) // 2]
    return [even.get(case, even[median_case]) for case in range(len(counts))]


def check_rate_fits(source: object, measured: float | None, rate: float) -> None:
    """Warn if a `measured` step in seconds contradicts the rate that the caller stated."""
    if type(measured) is float and abs(measured * rate - 1) > 0.05:
        warn(f"{source}: the times give {1 / measured:.4g} Hz, but rate={rate:g} is used instead")
