"""Time steps whose unit a source does not name."""

from __future__ import annotations


class Unitless(float):
    """A time step in a unit that the source does not name. A plain float is in seconds."""

    __module__ = "muse"  # The name that pickles get.


def show(step: float) -> str:
    return f"{step:.6g} (unit unknown)" if isinstance(step, Unitless) else f"{step:.6g} s"
