"""Which column is the id, the time and the label."""

from __future__ import annotations

import json
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from muse._io.source.options import Options, listed
from muse._io.source.reporting import show, show_all

_CASE_WORDS = "case series instance recording run trial sequence segment session episode"
_PERSON_WORDS = "subject participant patient person user volunteer"


def _numbered(words: str) -> str:
    endings = ("", "s", "id", "no", "num", "number", "index")
    return " ".join(word + ending for word in words.split() for ending in endings)


def _with_units(words: str) -> str:
    units = ("sec", "secs", "seconds", "ms", "millis", "us", "micros", "ns", "nanos")
    return " ".join(word + unit for word in words.split() for unit in units)


# Each role's names in tiers. A later tier counts only where no column is in an earlier one.
_USUAL = {
    "id": (f"id uniqueid sampleid seqid {_numbered(_CASE_WORDS)}",),
    "time": (
        "time timestamp datetime timepoint timepoints timestep timeindex timeidx times timems "
        "timeus timens timesec timestampms timestampus timestampns seconds secondselapsed "
        "elapsed elapsedtime",
        "date step frame tick ts",
        "t",
        f"timestamps datetimes {_with_units('time timestamp timestamps elapsed unix epoch t')} "
        "unixtime unixtimestamp epochtime",
    ),
    "label": (
        "label labels class classlabel classval classvalue classattribute target",
        "activity gesture category",
        "labelid labelname classid classname activityid activitylabel gestureid",
    ),
    "group": (_numbered(_PERSON_WORDS) + " group fold",),
}
_ORNAMENT = re.compile(r"[(\[].*[)\]]|[\W_]")
_TIERS = {role: [frozenset(tier.split()) for tier in tiers] for role, tiers in _USUAL.items()}
_ROLE_OF = {name: role for role, tiers in _TIERS.items() for tier in tiers for name in tier}


@dataclass(frozen=True)
class Roles:
    """Column positions. `channels` is None where the caller left the choice open."""

    id: list[int]
    time: int | None
    label: int | None
    group: int | None
    channels: list[int] | None
    date: int | None = None  # the day, where `time` holds only the time of day
    kind: int | None = None  # the channel or sensor that a row belongs to, in a stacked table

    def taken(self) -> set[int]:
        single = (self.time, self.label, self.group, self.date, self.kind)
        return {*self.id, *(index for index in single if index is not None)}


def simplify(name: str) -> str:
    """A column name without letter case, punctuation or a unit in brackets."""
    if name.isascii() and name.isalnum():  # A wide table has very many of these.
        return name[:200].lower()
    return _ORNAMENT.sub("", unicodedata.normalize("NFKC", name[:200]).casefold())


def usual_role(name: str) -> str | None:
    """The role that a name plainly stands for. `T` may be a temperature, so it has none."""
    simple = simplify(name)
    return _ROLE_OF.get(simple) if len(simple) > 1 else None


def usual_columns(names: list[str], role: str) -> list[int]:
    """The positions of the columns with the likeliest names for a role."""
    simple = [simplify(name) for name in names]
    for tier in _TIERS[role]:
        if found := [index for index, name in enumerate(simple) if name in tier]:
            return found
    return []


def key_columns(names: list[str], options: Options) -> set[int]:
    """The columns that may be ids, labels or groups, whose cells are names even if numeric."""
    if len(names) > 1000:  # Those of a wide table come first or last.
        ends = [*range(10), *range(len(names) - 10, len(names))]
        return {ends[index] for index in key_columns([names[end] for end in ends], options)}
    simple = [simplify(name) for name in names]
    given = {
        simplify(n) for role in (options.id, options.label, options.group) for n in listed(role)
    }
    given |= set() if "x" in simple else {"y"}
    channels = set(map(simplify, listed(options.channels)))
    return {
        index
        for index, name in enumerate(simple)
        if name not in channels and (name in given or usual_role(name) not in (None, "time"))
    }


def find_roles(source: str, names: list[str], options: Options) -> Roles:
    """The columns that the caller named, and for the other roles those with usual names.

    Of several clocks the first is the time. A role that no column has stays empty.
    """
    found = {
        option: [_position(source, names, option, n) for n in listed(getattr(options, option))]
        for option in ("id", "time", "label", "group", "channels")
    }
    for option in ("time", "label", "group"):
        if len(found[option]) > 1:
            raise ValueError(f"{source}: {option}=... takes one column; join them into one first")
    claimed = found["time"] + found["channels"] + list({*found["id"], *found["label"]})
    if len(set(claimed)) < len(claimed):
        twice = Counter(claimed).most_common(1)[0][0]
        raise ValueError(f"{source}: column {show(names[twice])} is named twice; give it one role")
    claimed_set = set(claimed)
    for role in ("id", "time", "label"):
        if getattr(options, role) is not None:
            continue
        free = ["" if index in claimed_set else name for index, name in enumerate(names)]
        found[role] = usual_columns(free, role)
        if len(found[role]) > 1 and found["group"] and found["group"][0] in found[role]:
            found[role].remove(found["group"][0])
        if len(found[role]) > 1 and role != "time":
            choices = show_all([names[index] for index in found[role]])
            together = f", or {id_option(names, found[role])} for all together" * (role == "id")
            raise ValueError(
                f"{source}: any of {choices} could be the {role}; pass {role}=...{together}"
            )
    time, label, group = (next(iter(found[role]), None) for role in ("time", "label", "group"))
    return Roles(found["id"], time, label, group, found["channels"] or None)


def id_option(names: list[str], columns: list[int]) -> str:
    return f"id={json.dumps([names[index] for index in columns], ensure_ascii=False)}"


def _position(source: str, names: list[str], option: str, wanted: str) -> int:
    def fold(name: str) -> str:
        return unicodedata.normalize("NFKC", name).strip().casefold()

    matches = [index for index, name in enumerate(names) if name == wanted]
    matches = matches or [index for index, name in enumerate(names) if fold(name) == fold(wanted)]
    if len(matches) == 1:
        return matches[0]
    if not matches and re.fullmatch(r"-\d{1,6}", wanted) and -int(wanted) <= len(names):
        return len(names) + int(wanted)
    if matches:
        raise ValueError(f"{source}: several columns are named {show(wanted)}; rename all but one")
    raise ValueError(
        f"{source}: no column is named {show(wanted)}; choose {option}=... from {show_all(names)}"
    )
