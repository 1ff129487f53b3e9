"""Matching the channels of cases and recordings to those of a model, or to each other."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

#: The index that picks all channels as they are.
IN_ORDER = slice(None)

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "\u00b5": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "k": 1e3}

_ALIKE = re.compile(r"([pnu\u00b5\u03bcmk]?)([^\0]+)\0([pnu\u00b5\u03bcmk]?)\2")


def unit_factors(names: Sequence[str] | None, units: Any, wanted: Any) -> np.ndarray:
    """Return `(channels, 1)` factors from each channel's unit to the wanted one, both by name.

    The factor is 1 unless the two differ only in their prefixes.

    >>> unit_factors("ab", {"a": "mV", "b": "m"}, {"a": "uV", "b": "g"}).tolist()
    [[1000.0], [1.0]]
    """
    factors = np.ones((len(names or "1"), 1))
    for factor, name in zip(factors, names or (), strict=False):
        if match := _ALIKE.fullmatch(f"{units.get(name, '')}\0{wanted.get(name, '')}"):
            factor[0] = f"{_PREFIXES.get(match[1], 1) / _PREFIXES.get(match[3], 1):.0e}"
    return factors


def in_units(X: Any, names: Sequence[str] | None, reading: Any, other: Any) -> Any:
    """Return `(..., channels, time)` values in the units of an `other` reader's `reading`."""
    units, wanted = ((facts or {}).get("units") for facts in (reading, other))
    return X * unit_factors(names, units, wanted) if units and wanted and units != wanted else X


def find_channels(names: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """Return the position among `names` of each wanted channel, in the order of `wanted`.

    A name is matched exactly, and failing that in any letter case. A channel that is absent or
    that matches several names is left out, so all were found if the result is as long as `wanted`.
    """
    absent = {name.casefold(): name for name in wanted if name not in names}
    spelled = [name if name in wanted else absent.get(name.casefold()) for name in names]
    return {name: spelled.index(name) for name in wanted if spelled.count(name) == 1}


def has_channels(names: Sequence[str], wanted: Sequence[str]) -> bool:
    """Whether some channels are wanted, and all of them are among the names."""
    return 0 < len(wanted) == len(find_channels(names, wanted))


def match_channels(
    names: Sequence[str] | None,
    n_channels: int,
    wanted: Sequence[str] | None,
    n_wanted: int,
    *,
    subject: str = "X",
    reference: str = "the model was fitted on",
    advice: str = "all need the same channels",
    allow_extra: bool = True,
) -> list[int] | slice:
    """Return the index that picks the wanted channels in their order, or raise a ValueError.

    Channels go by name if both sides have names, and otherwise by position. The index is
    `IN_ORDER` if nothing has to be picked. Named channels that are not wanted are ignored, unless
    `allow_extra` is false. A wrong count reads "{subject} has 2 channels, but {reference} 3;
    {advice}".
    """
    if names and wanted and list(names) != list(wanted):
        positions = find_channels(names, wanted)
        both = f"it has {list(names)}, and {reference} {list(wanted)}"
        if absent := [name for name in wanted if name not in positions]:
            raise ValueError(f"{subject} lacks the channels {absent}, or repeats them; {both}")
        if len(positions) < n_wanted or (n_channels > n_wanted and not allow_extra):
            raise ValueError(f"{subject} needs the same channels, each named once; {both}")
        return list(positions.values())
    if n_channels != n_wanted:
        raise ValueError(
            f"{subject} has {n_channels} channels, but {reference} {n_wanted}; {advice}"
        )
    return IN_ORDER
