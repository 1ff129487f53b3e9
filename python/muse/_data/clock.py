"""What the times say: how fast rows come, and where they break off."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from muse._data.rate import step_ratio
from muse._data.steps import Unitless

#: A pause is a break if it is this many times as long as the longer of the ordinary steps.
_BREAK = 4.5


def time_steps(times: np.ndarray | None) -> np.ndarray:
    """From each row to the next, as float64: in seconds for dates, else in the times' own unit."""
    durations: Any = np.zeros(0) if times is None else np.diff(times)
    if durations.dtype.kind == "m":
        return durations / np.timedelta64(1, "s")
    return durations.astype(np.float64, copy=False)


@dataclass(frozen=True)
class Clock:
    """Steps are in the unit of `time_steps`."""

    #: The usual step from one row to the next. None if the times do not show it.
    step: float | None = None
    #: The share by which `step` may be off, for the jitter in the times.
    doubt: float = 0.0
    #: A longer step than this, forwards or backwards, is a break.
    longest: float = np.inf
    #: `step` as a model keeps it: in seconds, or marked as being in an unknown unit.
    time_step: float | None = None

    @classmethod
    def of(cls, times: np.ndarray | None, unit: float | None, stated: float | None = None) -> Clock:
        """`stated` is the time step for rows that have no times."""
        if times is None:
            return cls(time_step=stated)
        steps = time_steps(times)
        forwards = np.sort(steps[steps > 0])
        if not len(forwards):
            return cls()
        # Rows that come in packets share a time, so steps of zero set no limit.
        longest = _BREAK * float(forwards[int(0.8 * (len(forwards) - 1))])
        steps = steps[np.abs(steps) <= longest]
        # A few lost rows do not change the rate.
        regular = steps[np.abs(steps / forwards[len(forwards) // 2] - 1) < 0.25]
        steps = regular if len(regular) > 0.75 * len(steps) else steps
        step = float(f"{steps.mean():.6g}")
        if step <= 0:
            return cls(longest=longest)
        doubt = float(3 * steps.std() / np.sqrt(len(steps)) / step)
        unit = 1.0 if times.dtype.kind in "mM" else unit
        if unit is None:
            counts_rows = times.dtype.kind == "i" and step == 1
            return cls(step, doubt, longest, None if counts_rows else Unitless(step))
        return cls(step, doubt, longest, step * unit)

    def ratio(self, wanted: float | None) -> float:
        """Rows here for each row at the time step `wanted`. 1 unless they surely differ."""
        ratio = step_ratio(self.time_step, wanted)
        return 1.0 if abs(ratio - 1) <= self.doubt else ratio

    def after(self, time: Any) -> Any:
        """When the row after the one at `time` is due, in the same type."""
        step = self.step or 0.0
        # Digits that are in doubt would only make the time look odd.
        rounded = (float(f"{step:.{digits}g}") for digits in range(1, 7))
        step = next(
            (own for own in rounded if abs(own - step) <= min(self.doubt, 0.02) * step), step
        )
        if time.dtype.kind in "mM":
            tick: Any = np.ones((), (time - time).dtype)[()]
            return time + round(step / (tick / np.timedelta64(1, "s"))) * tick
        return time + round(step) if time.dtype.kind == "i" else float(f"{time + step:.15g}")

    def breaks(self, steps: np.ndarray) -> np.ndarray:
        return np.abs(steps) > self.longest

    def uneven(self, steps: np.ndarray) -> np.ndarray:
        """Steps that are far from the usual one, but are no breaks."""
        if self.step is None:
            return np.zeros(len(steps), bool)
        return (np.abs(steps / self.step - 1) > 0.5) & ~self.breaks(steps)
