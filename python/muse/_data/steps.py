"""Time steps, and how two of them compare when a source does not name its unit."""

from __future__ import annotations

import math


class Unitless(float):
    """A time step in a unit that the source does not name. A plain float is in seconds."""


def ratio(step: float | None, reference: float | None) -> float:
    """How many times `reference` the step is, or 1 where either is unknown.

    Without both units, a factor of 1,000 is taken for a change of unit, not of rate.

    >>> ratio(0.01, 0.02), ratio(Unitless(20), 0.02), ratio(Unitless(10), 0.02), ratio(20.0, 0.02)
    (0.5, 1.0, 0.5, 1000.0)
    """
    if step is None or reference is None:
        return 1.0
    factor = step / reference
    if isinstance(step, Unitless) or isinstance(reference, Unitless):
        factor /= 1000.0 ** round(math.log(factor, 1000))
    return factor


def show(step: float) -> str:
    return f"{step:.6g} (unit unknown)" if isinstance(step, Unitless) else f"{step:.6g} s"
