"""The clock of a recording: what its times mean, how fast its rows come, and where they break off.

Times are numbers, durations or dates. A *step* leads from one row to the next. It is in seconds
for durations and dates, and in the times' own unit for numbers. The core reads the clock.

`Times` are a column as a reader found it, and `Clock` is what they show. `case_steps` applies both
to a table of many cases.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from typing import Any, Literal

import numpy as np

from muse import _core
from muse._data.even_times import EvenTimes
from muse._data.resampling import Unitless, show_step, step_ratio
from muse._utils.messages import warn

DAY = 86_400
_SECOND = np.timedelta64(1, "s")
_UNIT_NAMES = {
    1e-9: "nanoseconds",
    1e-6: "microseconds",
    1e-3: "milliseconds",
    1: "seconds",
    60: "minutes",
    3600: "hours",
    DAY: "days",
}

#: One step for all cases, or one for each.
TimeStep = float | list[float] | None
MINUTE = np.timedelta64(1, "m")
#: A case needs this many steps, or packets, to show a rate of its own.
_FEWEST_STEPS = 4
#: Within a case, a step that is off by this share is uneven.
_UNEVEN = 0.2


def as_floats(lengths: Any) -> np.ndarray:
    """Return durations in seconds, and numbers as they are, as float64."""
    return lengths / _SECOND if lengths.dtype.kind == "m" else lengths.astype(float, copy=False)


def time_steps(times: Any) -> np.ndarray:
    """Return the step from each row to the next, as float64. `EvenTimes` have none to look at."""
    return np.zeros(0) if isinstance(times, EvenTimes | None) else as_floats(np.diff(times))


@dataclass(frozen=True)
class Clock:
    """What a column of times means, and the rate that it shows. Make one with `Clock.of`."""

    #: "rows" where there are no times, or they only count the rows.
    kind: Literal["rows", "numbers", "durations", "dates"] = "rows"
    #: The seconds in a step of 1, where that is known.
    unit: float | None = None
    #: If the times are moments of the calendar: the seconds from 1970 to the time 0.
    origin: float | None = None
    #: The minutes that the times were written ahead of UTC, if they said. Summer time gives two.
    zones: tuple[int, ...] = ()
    #: The step as a model keeps it: in seconds, or else `Unitless`.
    time_step: float | None = None
    #: Whether the caller gave `time_step`, whatever the times say.
    is_stated: bool = False

    #: The estimated step, in the times' own unit as the rest are. None if the times show none.
    step: float | None = None
    #: The median of the steps forward. Within packets it is far shorter than `step`.
    median_step: float | None = None
    #: A longer step than this, forwards or backwards, is a break.
    longest_step: float = np.inf
    #: The share by which `step` may be off, given the jitter in the times.
    doubt: float = 0.0
    #: How far `step` may be off because the times are rounded.
    rounding_error: float = 0.0
    #: The last digit of the times, if rounding to it is all that makes the steps differ much.
    tick: float = 0.0
    #: If rows come in packets, how many whole packets were seen.
    n_packets: int | None = None

    @classmethod
    def of(
        cls,
        times: Any,
        unit: float | None = None,
        stated: float | None = None,
        counts_rows: bool = False,
        steps: np.ndarray | None = None,
    ) -> Clock:
        """Return the clock of `times`, whose `unit` is in seconds.

        A `stated` time step overrules the times. `counts_rows` says that they are a row counter.
        The `steps` of several cases may be given end to end, with an infinite step between two.
        """
        if times is None:
            return cls(time_step=stated)
        times = np.asarray(times[:4096]) if isinstance(times, EvenTimes) else times
        return cls.from_core(_core.read_clock(times, (unit, stated, counts_rows), steps))

    @classmethod
    def from_core(cls, fields: Any) -> Clock:
        kind, unit, origin, is_utc, step, is_unitless, is_stated, rate = fields
        time_step = Unitless(step) if is_unitless else step
        return cls(kind, unit, origin, (0,) if is_utc else (), time_step, is_stated, *rate)

    def ratio(self, wanted: float | None) -> float:
        """Return the rows here for each row at the step `wanted`: 1 unless they surely differ."""
        if self.is_stated or not (self.time_step and self.step):
            return step_ratio(self.time_step, wanted)
        ratio = step_ratio(self.step * self.unit if self.unit else Unitless(self.step), wanted)
        return 1.0 if abs(ratio - 1) <= self.doubt else ratio

    def breaks(self, steps: np.ndarray) -> np.ndarray:
        """Mark the steps that are breaks."""
        return np.abs(steps) > self.longest_step

    def uneven(self, steps: np.ndarray, share: float = 0.5) -> np.ndarray:
        """Mark the jumps that are no breaks."""
        return self.jumps(steps, share) & ~self.breaks(steps)

    def jumps(self, steps: np.ndarray, share: float = 0.5) -> np.ndarray:
        """Mark the breaks, and the steps that are off by over a `share` and more than rounding."""
        return _core.find_jumps(steps, share, (self.step, self.tick, self.longest_step))

    def is_steady(self, steps: np.ndarray, share: float = 0.5) -> bool:
        """Whether at most a fifth of the steps are jumps."""
        return bool(5 * self.jumps(steps, share).sum() <= len(steps))

    def offsets(self, times: np.ndarray, other: Clock, first: Any) -> np.ndarray | None:
        """Return how far the `times` of an `other` clock lie after `first`, in this clock's unit.

        The result is None if nothing ties the two clocks together. On a calendar, durations are
        times of the first day, and other numbers count from `first`.
        """
        is_numeric = self.kind in ("rows", "numbers")
        if other.unit is None:
            return as_floats(times - first) if is_numeric else None
        is_alike = self.unit == other.unit and is_numeric == (other.kind == "numbers")
        # Large numbers may pass for dates in one column, and not in another.
        if is_alike and (self.origin == other.origin or (is_numeric and self.origin is None)):
            return as_floats(times - first)
        start = self.seconds(np.asarray(first))
        if self.origin is None:
            if other.origin is not None:
                return None
            start = start if is_numeric else 0
        elif other.origin is None:
            start = start % DAY if other.kind == "durations" else 0
        return (other.seconds(times) - start) / (self.unit or 1)

    def seconds(self, times: np.ndarray) -> Any:
        """Return the seconds since 1970 on a calendar, and otherwise since the time 0."""
        values = as_floats(times - np.datetime64(0, "s") if self.kind == "dates" else times)
        return values * (self.unit or 1) + (self.origin or 0)

    def describe(self) -> str:
        """Say in a few words what the times are."""
        if self.kind == "rows":
            return "a count of rows"
        if self.unit is None:
            return "numbers in no named unit"
        if self.kind != "numbers":
            kind = "dates" if self.kind == "dates" else "durations or times of day"
            zones = " and ".join(str(timezone(timedelta(minutes=zone))) for zone in self.zones)
            return f"{kind} in {zones}" if zones else f"{kind} without a zone"
        unit = _UNIT_NAMES.get(self.unit, f"units of {self.unit:.6g} s")
        if self.origin is None:
            return unit
        start = self.show(np.datetime64(round(self.origin * 1e6), "us"))
        return f"{unit} since {start if self.origin else 1970}"

    def show(self, time: Any) -> str:
        """Return a time as text that reads back as the same. Times that had a zone are in UTC."""
        if isinstance(time, np.datetime64):
            text = str(time).replace("T", " ")
        elif isinstance(time, np.timedelta64):
            nanoseconds = int(time / np.timedelta64(1, "ns"))
            minutes, rest = divmod(abs(nanoseconds), 60_000_000_000)
            sign = "-" if nanoseconds < 0 else ""
            text = f"{sign}{minutes // 60:02}:{minutes % 60:02}:{rest / 1e9:012.9f}"
        elif isinstance(time, float):
            # Beyond 15 digits lie the microseconds of a date, but only the noise of other times.
            return f"{time:.15g}" if abs(time) < 1e8 else np.format_float_positional(time, trim="-")
        else:
            return str(time)
        text = text.rstrip("0").rstrip(".") if "." in text else text
        return text + "Z" if self.zones else text


@dataclass(frozen=True)
class Times:
    """Numbers, durations or dates, with what their file said about them."""

    #: An array, or `EvenTimes`. Those that were written with a zone are in UTC.
    values: Any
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

    def timeline(self, clock: Clock) -> Any:
        """Return how far each row lies after the first, as in a tool that plays the recording.

        The result always rises: it goes on where the time starts again, and rows that share a
        time are spread out.
        """
        if isinstance(self.values, EvenTimes):
            return EvenTimes(range(len(self.values)), self.values.rate)
        axis = as_floats(self.values - self.values[0])
        if (axis[1:] > axis[:-1]).all():
            return axis
        steps, step = np.diff(axis), clock.step or 1
        axis[1:] += np.cumsum(np.where(steps < -clock.longest_step, step - steps, 0))
        return _core.spread(np.maximum.accumulate(axis), step)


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
