"""Time steps as models keep them: comparing two, and resampling series from one to the other.

Output `j` lies at input position `j * ratio`. rust/rows/resampling.rs has the filter.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

import numpy as np

from muse import _core
from muse._data.labels import in_seconds
from muse._utils.checks import check_number
from muse._utils.job import plain_run
from muse._utils.messages import warn

#: Steps that differ by less than this share are one rate, measured by imperfect clocks.
_TOLERANCE = 0.02
_LARGEST_RATIO = 1000
#: The factors between minutes, hours or days and seconds or milliseconds.
_CLOCK_UNITS = (60, 3600, 86_400, 60_000, 3_600_000, 86_400_000)


class Unitless(float):
    """A time step in a unit that the source does not name. A plain float is in seconds."""

    __module__ = "muse"  # The name that pickles get.


def show_step(step: float) -> str:
    return f"{step:.6g} (unit unknown)" if isinstance(step, Unitless) else f"{step:.6g} s"


def as_seconds(step: float | None) -> float | None:
    """Return a time step if it is in seconds. One under 1 in no named unit counts as such."""
    return None if not step or (isinstance(step, Unitless) and step >= 1) else float(step)


def check_step(step: Any) -> float | None:
    """Return a caller's `time_step`, a number or a duration, as seconds."""
    if step is None or isinstance(step, Unitless):
        return step
    if isinstance(step, timedelta | np.timedelta64):
        step = in_seconds(step)
    return check_number("time_step", step, 1e-30, 1e30)


def check_rate(rate: Any) -> float | None:
    return None if rate is None else check_number("rate", rate, 1e-12, 1e12)


def usual_step(steps: Iterable[float | None]) -> float | None:
    """Return the median of the steps that are known."""
    known = sorted(step for step in steps if step)
    return known[(len(known) - 1) // 2] if known else None


def _is_near(ratio: float, value: float) -> bool:
    return abs(math.log(ratio / value)) <= _TOLERANCE


def step_ratio(step: float | None, wanted: float | None) -> float:
    """Return the rows at `step` for each row at the step `wanted`. Exactly 1 means: leave as is.

    If the unit of either is unknown, a factor that is usual between units is taken out.
    """
    if step is None or wanted is None:
        return 1.0
    ratio = wanted / step
    factor = max(ratio, 1 / ratio)
    if isinstance(step, Unitless) or isinstance(wanted, Unitless):
        if any(_is_near(factor, unit) for unit in _CLOCK_UNITS):
            warn(
                f"X has a time step of {show_step(step)} and the model one of "
                f"{show_step(wanted)}, which is taken as one rate in two units; if it is not, give "
                "the unit in the name of the time column, as in time_s"
            )
            return 1.0
        # Steps of 0.1 and 0.0005 are both seconds, but beside 0.02, a step of 10 is milliseconds.
        if factor > 100 and (max(step, wanted) >= 1 or _is_near(factor, 1000)):
            ratio /= 1000 ** round(math.log(ratio, 1000))
    if max(ratio, 1 / ratio) > _LARGEST_RATIO * (1 + _TOLERANCE):
        raise ValueError(
            f"X has a time step of {show_step(step)} and the model one of {show_step(wanted)}, "
            "over 1,000 times apart; correct the times, or read X with time=False to ignore them"
        )
    # Rounding makes 2.0000000001 thin as 2 does.
    return 1.0 if _is_near(ratio, 1) else float(f"{ratio:.9g}")


def warn_of_resampling(step: float, wanted: float, what: str = "X") -> None:
    ratio = step_ratio(step, wanted)
    how = f"filtered and thinned by {ratio:.3g}" if ratio > 1 else f"stretched by {1 / ratio:.3g}"
    unit = "" if _is_near(ratio, wanted / step) else ", taking the times to differ in unit"
    warn(
        f"resampled {what} from a time step of {show_step(step)} to the model's "
        f"{show_step(wanted)}; it was {how}{unit}"
    )


def resampled_length(n_rows: Any, ratio: Any) -> Any:
    """Return how many outputs lie within `n_rows` inputs."""
    return np.maximum(np.floor((n_rows - 1) / ratio + 1e-6).astype(np.int64) + 1, 0)


def resample(series: np.ndarray, ratio: float) -> np.ndarray:
    """Return the series along the last axis, each by itself, at a step `ratio` times as long."""
    if ratio == 1:
        return series
    output = _core.resample(np.asarray(series, float), ratio, plain_run())
    return output.reshape(*series.shape[:-1], output.shape[1])
