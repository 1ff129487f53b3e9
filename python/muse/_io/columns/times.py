"""A column of times: its unit, its step, and the check for even sampling."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from muse._data.steps import Unitless
from muse._data.steps import show as show_step
from muse._run.warning import warn

_UNIT_WORDS = {
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    1e-6: "us \u03bcs usec micros microsecond microseconds",
    1e-3: "ms msec millis millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
}
UNITS = {word: seconds for seconds, words in _UNIT_WORDS.items() for word in words.split()}
_SPREADSHEET_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0, 300.0)
_TELLING = 4  # steps that show a case's own rate
TimeStep = float | list[float] | None
_COUNTING = frozenset(["step", "frame", "tick", "sample", "index", "idx", "row", "timestep"])


@dataclass(frozen=True)
class Times:
    """Numbers that sort as the times do. Dates are nanoseconds since 1970.

    `unit` is the seconds that 1 stands for, or None where the source does not tell.
    """

    values: np.ndarray
    unit: float | None = None
    is_date: bool = False
    counts_rows: bool = False

    def step(self, steps: np.ndarray | None = None) -> float | None:
        """The sampling interval, given the differences within cases. Row counters have none."""
        steps = np.diff(self.values) if steps is None else steps
        usual = _usual(steps)
        if usual is None or self.counts_rows:
            return None
        # The mean undoes rounding, as when 64 Hz is written as steps of 15 and 16 ms.
        mean = float(steps.mean(where=_near(steps, usual, 0.5)))
        # Floats as large as seconds since 1970 blur its later digits.
        blur = np.spacing(abs(self.values[0])) / 2 if self.values.dtype.kind == "f" else 0
        rounded = [float(f"{mean:.{digits}g}") for digits in range(1, 7)]
        step = next((step for step in rounded if abs(step - mean) <= blur), rounded[-1])
        if self.unit is not None:
            return float(f"{step * self.unit:.6g}")
        # A spreadsheet counts days since 1900. No sensor runs at 86,400 or 1,440 Hz for hours.
        if 30_000 < self.values[0] < 60_000:
            for seconds in _SPREADSHEET_STEPS:
                if abs(mean * 86_400 / seconds - 1) < 0.005:
                    return seconds
        return None if usual == 1 and self.values[0] % 1 == 0 else Unitless(step)


def numeric_times(name: str, values: np.ndarray) -> Times:
    """Times in the unit that the column's name gives, or that their size does."""
    words = name_words(name)
    glued = [re.sub(r"^time(stamp)?(?=..)", "", word) for word in words if word != "timestamps"]
    units = [UNITS[word] for word in glued if word in UNITS]
    if units and "of" not in words:
        return Times(values, units[-1])
    counts_rows = bool(_COUNTING.intersection(words)) and not (values[:100] % 1).any()
    return Times(values, epoch_unit(values[:100]), counts_rows=counts_rows)


def name_words(name: str) -> list[str]:
    """The words in a name such as `hostTime_ms`, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:200]))
    return re.findall(r"[^\W\d_]+", spaced.lower())


def epoch_unit(values: np.ndarray) -> float | None:
    """The unit in which the values are dates between 2001 and 2039, counted from 1970."""
    for unit in (1.0, 1e-3, 1e-6, 1e-9):
        if len(values) and values.min() * unit >= 1e9 and values.max() * unit < 2.2e9:
            # Nanoseconds since a device started can be as large, but would make long, odd steps.
            slow = (_usual(np.diff(values)) or 0) * unit > 10
            return None if slow and unit < 1 and (values % 1000).any() else unit
    return None


def _usual(steps: np.ndarray) -> float | None:
    """The median of the steps forward, from a sample where they are many."""
    sample = steps[:: len(steps) // 50_000 | 1]
    sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
    return float(sample[(len(sample) - 1) // 2]) if len(sample) else None


def _near(steps: np.ndarray, usual: float, share: float) -> np.ndarray:
    return (steps >= usual * (1 - share)) & (steps <= usual * (1 + share))


def is_steady(steps: np.ndarray) -> bool:
    """Whether most steps are about the same step forward."""
    usual = _usual(steps)
    return usual is not None and _near(steps, usual, 0.5).mean() >= 0.8


def jumps(steps: np.ndarray) -> np.ndarray:
    """Which steps go back, or are far from the usual one."""
    return ~_near(steps, _usual(steps) or np.nan, 0.5)


def case_steps(
    source: object, times: Times, steps: np.ndarray, lengths: np.ndarray, name: Callable[[int], str]
) -> TimeStep:
    """The cases' time step, or each one's where they differ. Uneven sampling gets a warning.

    `steps` are the differences within the cases, end to end, and `name` describes a case.
    """
    ends = np.cumsum(lengths - 1)
    step, own = times.step(steps), _own_steps(steps, ends)
    if step is None or own is None:
        warn_if_uneven(source, steps, lambda at: name(int((ends <= at).sum())))
        return step
    even = steps / np.repeat(own, lengths - 1)
    warn_if_uneven(source, even, lambda at: name(int((ends <= at).sum())))
    found = {mean: times.step(np.array([mean])) or type(step)(mean) for mean in set(own.tolist())}
    warn(
        f"{source}: the time step is {show_step(found[own.min()])} {name(int(own.argmin()))}, but "
        f"{show_step(found[own.max()])} {name(int(own.argmax()))}; a model resamples them to one"
    )
    return [found[mean] for mean in own.tolist()]


def _own_steps(steps: np.ndarray, ends: np.ndarray) -> np.ndarray | None:
    """Each case's step, if those of evenly sampled cases differ by over a tenth."""
    counts = np.diff(ends, prepend=0)
    starts = ends - counts
    if not (counts >= _TELLING).any():
        return None
    means = np.add.reduceat(steps, starts[counts > 0]) / counts[counts > 0]
    if means.max() <= 1.1 * means.min():
        return None
    own = np.full(len(ends), np.nan)
    for case in np.flatnonzero(counts >= _TELLING):
        part = steps[starts[case] : ends[case]]
        near = _near(part, _usual(part) or np.nan, 0.2)
        if near.mean() >= 0.8:
            own[case] = part[near].mean()
    known = np.sort(own[own == own])
    if 2 * len(known) < len(own) or known[-1] <= 1.1 * known[0]:
        return None
    return np.where(own == own, own, known[len(known) // 2])


def warn_if_uneven(source: object, steps: np.ndarray, describe: Callable[[int], str]) -> None:
    """Warn where a step between samples is over 20% from the median, which months are not."""
    usual = _usual(steps)
    if usual is None or len(steps) < 2:
        return
    uneven = ~_near(steps, usual, 0.2)
    if uneven.any():
        first = int(uneven.argmax())
        warn(
            f"{source}: uneven sampling in {uneven.sum():,} of {len(steps):,} time steps, first "
            f"{describe(first)} ({float(steps[first]) / usual:.3g} times the usual step); samples "
            "are taken as evenly spaced, so resample if the spacing matters"
        )
