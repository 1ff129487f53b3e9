"""The kinds of statistic, in the core's order, and how each is put into words."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from muse._context.trail import View

_MORE = ("much less than", "less than", "about as much as", "more than", "much more than")
_HIGHER = ("much lower than", "lower than", "about as high as", "higher than", "much higher than")
_ROUGHER = (
    "much smoother than",
    "smoother than",
    "about as rough as",
    "rougher than",
    "much rougher than",
)
_ABOVE = ("far below", "below", "close to", "above", "far above")


@dataclass(frozen=True)
class Kind:
    name: str
    #: A "level" moves with a channel's gain and offset, and a "distance" with its gain alone. A
    #: "contrast" of a and b is (a - b) / (a + b).
    unit: Literal["level", "distance", "ratio", "contrast", "rows"]
    #: The window that it reads. A "relative" one compares that around the pivot with the longest.
    window: Literal["around", "before", "after", "relative"]
    #: What follows the channel's name. `how` compares with zero, and `usual` with training.
    sentence: str
    #: For values from the lowest to the highest.
    degrees: tuple[str, ...] = _MORE


KINDS = (
    Kind("level", "level", "around", "was {usual} usual for {around}", _HIGHER),
    Kind("spread", "distance", "around", "varied {usual} usual for {around}"),
    Kind("motion", "distance", "around", "moved {usual} usual for {around}"),
    Kind("dip", "distance", "around", "dipped {usual} usual within {around}"),
    Kind("peak", "distance", "around", "peaked {usual} usual within {around}", _HIGHER),
    Kind("roughness", "ratio", "around", "was {usual} usual for {around}", _ROUGHER),
    Kind("change in level", "distance", "around", "was {how} in the {before} before", _HIGHER),
    Kind("change in motion", "contrast", "around", "moved {how} in the {before} before"),
    Kind(
        "above earlier low",
        "distance",
        "before",
        "was {how} its low of the {before} before",
        _ABOVE,
    ),
    Kind(
        "below earlier high",
        "distance",
        "before",
        "was {how} its high of the {before} before",
        _ABOVE[::-1],
    ),
    Kind("above later low", "distance", "after", "was {how} its low of the next {after}", _ABOVE),
    Kind(
        "below later high",
        "distance",
        "after",
        "was {how} its high of the next {after}",
        _ABOVE[::-1],
    ),
    Kind(
        "time since low",
        "rows",
        "before",
        "hit a low {time} earlier, the lowest of the last {before}",
    ),
    Kind(
        "time since high",
        "rows",
        "before",
        "hit a high {time} earlier, the highest of the last {before}",
    ),
    Kind("time to low", "rows", "after", "hit a low {time} later, the lowest of the next {after}"),
    Kind(
        "time to high", "rows", "after", "hit a high {time} later, the highest of the next {after}"
    ),
    Kind(
        "relative level",
        "distance",
        "relative",
        "was {how} in the surrounding {longest}, for {around}",
        _HIGHER,
    ),
    Kind(
        "relative spread",
        "contrast",
        "relative",
        "varied {how} in the surrounding {longest}, for {around}",
    ),
    Kind(
        "relative motion",
        "contrast",
        "relative",
        "moved {how} in the surrounding {longest}, for {around}",
    ),
)


def reaches(view: View, length: int) -> dict[str, int]:
    """The most rows in each window of a length."""
    before, after = (view.step * min(1 << length, most) for most in (view.back, view.ahead))
    return {"before": before, "after": after, "around": before + after, "relative": before + after}


def distinct_statistics(view: View) -> np.ndarray:
    """`(statistics, 3)`: the channel, length and kind of all that say something of their own."""
    found = []
    for k, kind in enumerate(KINDS):
        lengths = range(view.n_lengths - (kind.window == "relative"))
        firsts = {reaches(view, length)[kind.window]: length for length in reversed(lengths)}
        found += [(c, length, k) for length in firsts.values() for c in range(len(view.scaling))]
    return np.array(sorted(found), np.uint32)
