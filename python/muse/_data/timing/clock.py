"""The one clock: what times mean, how fast rows come, and where they break off."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from muse._data.steps import Unitless
from muse._data.timing.pace import Pace, measure
from muse._data.timing.rate import step_ratio

DAY = 86_400
_SECOND = np.timedelta64(1, "s")
#: The days from which spreadsheets count, before 1970, and the steps that their loggers use.
_SHEET_ORIGIN = 25_569
_SHEET_STEPS = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 5, 10, 30, 60, 300])
#: Such days lie between these.
_SHEET_FIRST, _SHEET_LAST = 30_000, 60_000
#: This many seconds or more count from 1970.
_EPOCH = 1e9
_UNKNOWN = Pace()


def time_steps(times: np.ndarray | None) -> np.ndarray:
    """From each row to the next, as float64: in seconds for dates, else in the times' own unit."""
    return np.zeros(0) if times is None else as_floats(np.diff(times))


def as_floats(lengths: Any) -> np.ndarray:
    """Durations in seconds, and numbers as they are."""
    return lengths / _SECOND if lengths.dtype.kind == "m" else lengths.astype(float, copy=False)


def epoch_unit(values: np.ndarray) -> float | None:
    """The unit in which the numbers are dates between 2001 and 2039, counted from 1970."""
    low, high = values.min(), values.max()
    return next(
        (u for u in (1.0, 1e-3, 1e-6, 1e-9) if low * u >= _EPOCH and high * u < 2.2e9), None
    )


def calendar_unit(values: np.ndarray) -> float | None:
    """The same for numbers beside a calendar, which may also be a spreadsheet's days."""
    are_days = values.min() > _SHEET_FIRST and values.max() < _SHEET_LAST
    return float(DAY) if are_days else epoch_unit(values)


def unit_by_size(times: np.ndarray) -> float | None:
    """The seconds in 1 of numeric times, where their size shows that they are dates."""
    head = times[:100]
    if len(head) < 2 or head[0] < _SHEET_FIRST:
        return None
    unit, step = epoch_unit(head), measure(np.abs(time_steps(head)), None, None).step or 0
    if head[0] < _SHEET_LAST:  # No sensor runs at 86,400 or 1,440 Hz for hours.
        return float(DAY) if (np.abs(step * DAY / _SHEET_STEPS - 1) < 0.005).any() else None
    # Nanoseconds since a device started can be as large, but would make long, odd steps.
    return None if unit and unit < 1 and step * unit > 10 and (head % 1000).any() else unit


def _digits(value: float, count: int) -> float:
    return float(f"{value:.{count}g}")


def _plainest(step: float, unit: float, blur: float) -> float:
    """In seconds, the step or rate of the fewest digits that the rounding of the times allows."""
    step, blur = step * unit, blur * unit
    if blur < 1e-9 * step:
        return _digits(step, 6)
    choices = (own for n in range(1, 7) for own in (_digits(step, n), 1 / _digits(1 / step, n)))
    return _digits(next((own for own in choices if abs(own - step) <= blur), step), 6)


@dataclass(frozen=True)
class Clock:
    """What a column of times means. Steps are in the unit of `time_steps`."""

    #: "rows" where there are no times, or they only count the rows.
    kind: Literal["rows", "numbers", "durations", "dates"] = "rows"
    #: The seconds in a step of 1, where that is known.
    unit: float | None = None
    #: If the times are moments of the calendar: the seconds from 1970 to the time 0.
    origin: float | None = None
    #: The minutes that the times were written ahead of UTC, if they said. Summer time gives two.
    zones: tuple[int, ...] = ()
    pace: Pace = _UNKNOWN
    #: The step as a model keeps it: in seconds, or marked as being in an unknown unit.
    time_step: float | None = None
    #: Whether the caller gave that step, whatever the times say.
    is_stated: bool = False

    @classmethod
    def of(
        cls,
        times: np.ndarray | None,
        unit: float | None = None,
        stated: float | None = None,
        counts_rows: bool = False,
        steps: np.ndarray | None = None,
    ) -> Clock:
        """A `stated` time step overrules the times. `counts_rows` says that they are a counter.

        The `steps` of several cases may be given end to end, with an infinite one between two.
        """
        if times is None or not len(times):
            return cls(time_step=stated)
        clock = cls._of_type(times, unit)
        pace = measure(time_steps(times) if steps is None else steps, clock.unit, stated)
        counts_rows |= pace.usual == 1 and not pace.tick and (pace.step or 0) >= 1
        if counts_rows and clock.unit is None and times.dtype.kind == "i":
            clock = replace(clock, kind="rows")
        if (measured := pace.step) is None:
            return replace(clock, pace=pace, time_step=stated)
        if stated:
            unit = clock.unit or clock._unit_from(stated / measured)
            return replace(clock, unit=unit, pace=pace, time_step=stated, is_stated=True)
        # Floats as large as seconds since 1970 blur the step's later digits.
        blur = np.spacing(abs(times[0])) / 2 if times.dtype.kind == "f" else 0
        step = _plainest(measured, clock.unit or 1, max(blur, pace.blur))
        time_step = None if clock.kind == "rows" else step if clock.unit else Unitless(step)
        return replace(clock, pace=replace(pace, step=_digits(measured, 6)), time_step=time_step)

    @classmethod
    def _of_type(cls, times: np.ndarray, unit: float | None) -> Clock:
        if times.dtype.kind in "mM":
            return cls("dates", 1.0, 0.0) if times.dtype.kind == "M" else cls("durations", 1.0)
        unit = unit or unit_by_size(times)
        if unit == DAY and _SHEET_FIRST < times[0] < _SHEET_LAST:
            return cls("numbers", unit, -_SHEET_ORIGIN * DAY)
        if unit and times[0] * unit >= _EPOCH:
            return cls("numbers", unit, 0.0, (0,))
        return cls("numbers", unit)

    def _unit_from(self, measured: float) -> float:
        """Beside a stated rate, times in no named unit show theirs."""
        usual = 1000.0 ** round(np.log(measured) / np.log(1000))
        return usual if self.kind != "rows" and abs(measured / usual - 1) < 0.1 else measured

    def ratio(self, wanted: float | None) -> float:
        """Rows here for each row at the time step `wanted`. 1 unless they surely differ."""
        own = self.time_step
        if self.is_stated:
            return step_ratio(own, wanted)
        if own and self.pace.step:
            own = type(own)(self.pace.step * (self.unit or 1))
        ratio = step_ratio(own, wanted)
        return 1.0 if abs(ratio - 1) <= self.pace.doubt else ratio

    def breaks(self, steps: np.ndarray) -> np.ndarray:
        return np.abs(steps) > self.pace.longest

    def uneven(self, steps: np.ndarray, share: float = 0.5) -> np.ndarray:
        """Steps that are over a `share` from the usual one, but for rounding, and are no breaks."""
        if (step := self.pace.step) is None:
            return (steps < 0) & ~self.breaks(steps)
        return (np.abs(steps - step) > max(share * step, self.pace.tick)) & ~self.breaks(steps)

    def jumps(self, steps: np.ndarray, share: float = 0.5) -> np.ndarray:
        """Steps that are uneven or are breaks."""
        return self.uneven(steps, share) | self.breaks(steps)

    def is_steady(self, steps: np.ndarray, share: float = 0.5) -> bool:
        """Whether at most a fifth of the steps are jumps."""
        return bool(5 * self.jumps(steps, share).sum() <= len(steps))

    def after(self, time: Any) -> Any:
        """When the row after the one at `time` is due, in the same type."""
        step = self.pace.step or 0.0
        # Digits that are in doubt would only make the time look odd.
        rounded, doubt = (_digits(step, n) for n in range(1, 7)), min(self.pace.doubt, 0.02)
        step = next((own for own in rounded if abs(own - step) <= doubt * step), step)
        if time.dtype.kind in "mM":
            tick: Any = np.ones((), (time - time).dtype)[()]
            return time + round(step / (tick / _SECOND)) * tick
        return time + round(step) if time.dtype.kind == "i" else float(self.show(time + step))

    def since(self, times: np.ndarray, first: Any) -> np.ndarray:
        return as_floats(times - first)

    def place(self, times: np.ndarray, other: Clock, first: Any) -> np.ndarray | None:
        """How far the times of another clock lie after `first`, a time of this one.

        None if nothing ties the two clocks together. On a calendar, durations are times of the
        first day, and other numbers count from `first`.
        """
        is_numeric = self.kind in ("rows", "numbers")
        if other.unit is None:
            return self.since(times, first) if is_numeric else None
        is_alike = self.unit == other.unit and is_numeric == (other.kind == "numbers")
        # Large numbers may pass for dates in one column, and not in another.
        if is_alike and (self.origin == other.origin or (is_numeric and self.origin is None)):
            return self.since(times, first)
        unit = self.unit or 1.0
        seconds, start = other._seconds(times), self._seconds(np.asarray(first))
        if other.origin is not None:
            return None if self.origin is None else (seconds - start) / unit
        if self.origin is not None:
            return (seconds - start % DAY * (other.kind == "durations")) / unit
        return (seconds - start * is_numeric) / unit

    def _seconds(self, times: np.ndarray) -> np.ndarray:
        """Since 1970 on a calendar, else since the time 0."""
        values = as_floats(times - np.datetime64(0, "s") if self.kind == "dates" else times)
        return values * (self.unit or 1.0) + (self.origin or 0.0)

    def said(self) -> str:
        """What the times are, for people."""
        units = {1e-9: "nanoseconds", 1e-6: "microseconds", 1e-3: "milliseconds", 1.0: "seconds"}
        units |= {60.0: "minutes", 3600.0: "hours", float(DAY): "days"}
        if self.kind == "numbers":
            unit = units.get(self.unit or 0, f"units of {self.unit or 0:.6g} s")
            years: dict[float | None, str] = {
                None: "",
                0: " since 1970",
                -_SHEET_ORIGIN * DAY: " since 1900",
            }
            began = np.datetime64(round((self.origin or 0) * 1e6), "us")
            since = years.get(self.origin, f" since {self.show(began)}")
            return unit + since if self.unit else "numbers in no named unit"
        zones = (f"{'-+'[z >= 0]}{abs(z) // 60:02}:{abs(z) % 60:02}" for z in self.zones)
        zone = f" in UTC{' and '.join(zones)}" if self.zones else " without a zone"
        said = {"rows": "a count of rows", "durations": "durations or times of day"}
        return said[self.kind] + zone * bool(self.zones) if self.kind in said else f"dates{zone}"

    def show(self, time: Any) -> str:
        """A time as text that reads back as the same. Dates that had a zone are in UTC."""
        if isinstance(time, np.datetime64):
            whole, _, fraction = str(time).replace("T", " ").partition(".")
            return f"{whole}.{fraction.rstrip('0')}".rstrip(".") + "Z" * bool(self.zones)
        if isinstance(time, np.timedelta64):
            ticks = int(time / np.timedelta64(1, "ns"))
            minutes, rest = divmod(abs(ticks), 60 * 10**9)
            text = f"{'-' * (ticks < 0)}{minutes // 60:02}:{minutes % 60:02}:{rest / 1e9:012.9f}"
            return text.rstrip("0").rstrip(".") + "Z" * bool(self.zones)
        if not isinstance(time, float):
            return str(time)
        return f"{time:.15g}" if abs(time) < 1e14 else f"{time:.0f}"
