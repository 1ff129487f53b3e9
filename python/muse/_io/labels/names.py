"""Which case or recording a name in a table of labels stands for."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from operator import eq
from typing import Any

from muse._io.formats.known import ROW_SUFFIXES
from muse._io.source.reporting import show

_SUFFIX = re.compile(rf"({'|'.join(map(re.escape, ROW_SUFFIXES))})(\.gz|\.bz2|\.xz)?(?=/|$)", re.I)
_DOTTED = re.compile(r"\.[A-Za-z][A-Za-z0-9]{1,6}$")
_GUARD = re.compile(r"^'(?='*(?:[\t\r\n]|\s*[-=+@]))")
#: Why a name fits less well: it lacks an ending, shares fewer folders, is shortened, or differs.
Cost = tuple[bool, int, bool, int]


def unguarded(value: Any) -> Any:
    """Without the mark that the command's CSV puts before text that a spreadsheet would run."""
    return _GUARD.sub("", value) if isinstance(value, str) else value


def spelled(value: Any) -> str:
    """An id as text. A whole number is the same id whatever its type."""
    if isinstance(value, tuple):
        return "/".join(map(spelled, value))
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(value).strip().replace("\\", "/"))


def bare(name: str) -> str:
    """An upload turns blanks into underscores."""
    return (_SUFFIX.sub("", name) if "." in name else name).lower().replace(" ", "_")


def _likeness(one: str, other: str) -> int:
    """Less is better: the same name, then the same but for a suffix, then any."""
    return (one != other) + (_SUFFIX.sub("", one) != _SUFFIX.sub("", other))


def _best(costs: list[tuple[Cost, Any]]) -> list[tuple[Cost, Any]]:
    least = min(costs)[0]
    return [own for own in costs if own[0] == least]


def _shortenings(name: str) -> Iterator[tuple[str, bool]]:
    """A name without its first folders, and whether it also lacks endings such as `.events`."""
    parts = bare(name).split("/")
    for start in range(len(parts)):
        yield (tail := "/".join(parts[start:])), False
        while ending := _DOTTED.search(tail):
            yield (tail := tail[: ending.start()]), True
    if parts[-1].startswith("0") and _SUFFIX.search(name):
        yield parts[-1].lstrip("0") or "0", False


class Names:
    """Two names fit, in any letter case, if one is the other without folders or a suffix."""

    def __init__(self, names: Sequence[str], paths: Sequence[str] = ()) -> None:
        self.names, self._paths = names, paths or names
        self._short: dict[str, list[tuple[int, bool]]] = defaultdict(list)
        self._whole: dict[str, list[int]] = defaultdict(list)
        for index, name in enumerate(names):
            self._whole[bare(name)].append(index)
            for short, is_dotted in _shortenings(name):
                self._short[short].append((index, is_dotted))

    def fits(self, name: str, is_file: bool = False) -> list[tuple[Cost, int]]:
        """`a.run.csv` and `a.csv` are two recordings, unless the first `is_file` of labels."""
        plain = bare(name)
        found = list(self._short.get(plain, ()))
        for short, is_dotted in _shortenings(name):
            found += [(index, is_dotted) for index in self._whole.get(short, ())]
        costs = []
        for index, is_dotted in dict.fromkeys(found):
            own, path = self.names[index], bare(self._paths[index] or self.names[index])
            shared = sum(takewhile(bool, map(eq, plain.split("/")[::-1], path.split("/")[::-1])))
            if not is_dotted or is_file or not _SUFFIX.search(name):
                costs.append(
                    ((is_dotted, -shared, bare(own) != plain, _likeness(own, name)), index)
                )
        return costs

    def share(self, source: str, given: Iterable[str], is_file: bool = False) -> list[list[str]]:
        """For each, the given name that fits it best, if any, and that name without its suffix."""
        offers: dict[int, list[tuple[Cost, str]]] = defaultdict(list)
        given = dict.fromkeys(given)
        for name in given:
            for cost, index in self.fits(name, is_file):
                offers[index].append((cost, name))
        claims: dict[str, list[tuple[Cost, int]]] = defaultdict(list)
        for index, own in offers.items():
            for cost, name in _best(own):
                claims[name].append((cost, index))
        shares: list[list[str]] = [[] for _ in self.names]
        for name, rivals in claims.items():
            index, *others = [index for _, index in _best(rivals)]
            doubts = [f"or {show(self.names[other])}" for other in others]
            doubts += [f"as could {show(n)}" for n in shares[index] if bare(n) != bare(name)]
            if doubts:
                fault = f"{show(name)} could be {show(self.names[index])}, {doubts[0]}"
                raise ValueError(f"{source}: {fault}; write the names in full")
            twins = {name, _SUFFIX.sub("", name)} & given.keys()
            shares[index] += sorted(twins - set(shares[index]), reverse=True)
        return shares
