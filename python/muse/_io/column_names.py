"""The words by which the name of a column, an axis or a file is known, and how names match.

The usual names of ids, times, labels and groups are in `rust/text/names.rs`, since the core finds
a table's header by them.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import Any

from muse import _core
from muse._core import LABEL as LABEL
from muse._core import SECONDS as SECONDS
from muse._core import simplify as simplify
from muse._core import usual_columns as usual_columns
from muse._core import usual_role as usual_role
from muse._io.messages import show, show_all


def _words(text: str, endings: tuple[str, ...] = ("",)) -> frozenset[str]:
    """Return the words of a text, each with each of the endings."""
    return frozenset(word + ending for word in text.split() for ending in endings)


#: The column that names the sensor for which a file stands.
SENSOR = "(sensor)"
#: Columns that folders add: each row's file, and its run of lines.
FILE, STRETCH = "(file)", "(between blank lines)"
#: The column that names each interval's tier, once a tool's table has been read.
TIER = "(tier)"
#: What a labelling tool calls the recording, which may have been renamed since.
TASK = "(task)"

_UNIT_WORDS = {
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    1e-6: "us \u03bcs usec micros microsecond microseconds",
    1e-3: "ms msec millis millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
}
UNITS: dict[Any, float] = {w: seconds for seconds, ws in _UNIT_WORDS.items() for w in ws.split()}
#: The names of a time's parts, from the year to the millisecond. `HR` is a heart rate.
_TIME_PARTS = re.compile(
    r"#?(?:(?i:(year|yr|yy|yyyy))|((?i:month|mon?)|MM)|(?i:(day|dd))|(?i:(hours?|hh))"
    r"|((?i:minutes?|min)|mm)|(?i:(seconds?|sec|ss))|(?i:(milli(?:second)?s?|msec|ms)))"
)

# These are matched against each of `name_words`.
ROWS = _words("row sample frame", ("", "s")) | {"index", "idx"}
COUNTERS = ROWS | {"step", "tick", "timestep"}
CLOCKS = re.compile(
    r"\w*(time|stamp|clock|tick|counter)s?|unix|epoch|utc|gmt|elapsed|millis|micros|nanos|[mun]s"
    r"|sec(ond)?s?|ts?|index|idx|seq|sample|frame|packet|row"
)
EDGES = {
    "start": _words("start starts begin onset from first starttime tstart"),
    "stop": _words("stop stops end offset to until last endtime stoptime tend"),
    "duration": _words("duration length"),
}
WEAK_EDGES = _words("offset from to first last length")
TIMES = _words("time onset") | set(UNITS)
FILES = _words("recording file filename path")
EVENTS = _words("event type annotation description state name")
NOTES = _words(_core.NOTES, ("", "s"))
_VIDEOS = _words("media video")
_OF_TIME = _words("since after delta dt duration date period interval in")

# These are matched against what `simplify` leaves of a name.
ROW_NUMBERS = re.compile(r"unnamed\d+|indexlevel\d+|index|rowid|nulldaskindex|xvalue")
EVENT_NAMES = _words("behavior behaviour stage sleepstage trialtype")

RAVEN = frozenset(_core.RAVEN)
#: These name a group only in a column that is no measurement.
LOOSE_GROUPS = _words(_core.OWNERS)
EPOCH_NUMBERS = _words("epoch epochs epochid epochno epochnum epochnumber epochindex index") | {""}
KINDS = _words(
    "kind variable channel sensor signal feature metric dim dimension axis entity field topic",
    ("", "name", "id", "type"),
)
LOOSE_KINDS = _words("name tag var point parameter measurement quantity type", ("", "name", "id"))
VALUES = _words("value values val reading payload varvalue")
#: What historians write beside each value of a stacked table.
ABOUT_VALUES = _words(
    "quality opcquality validity status flag table result unit", ("", "s", "code")
)
#: These name a label only in a column that is no measurement.
LOOSE_LABELS = _words("activity gesture category target")
CHANNEL_AXES = _words(
    "channel variable var feature sensor dim dimension signal band lead electrode axis", ("", "s")
)
STEP_STEMS = _words("t time timestep step sample lag day week month hour") | {""}
CHANNEL_STEMS = _words(
    "ch chan channel sensor emg eeg ecg exg exgchannel electrode lead axis dim var acc gyro adc ai"
)
LABEL_FILES = re.compile(r"(y|labels?|targets?|classes)(train|test)?|(train|test)(y|labels?)")

# These are searched for in a name as it is.
STEP_ENDING = re.compile(r"(?:^|[\s_.-]+)(?:t|time|step|timestep|sample|lag)$", re.IGNORECASE)
SENSORS = re.compile(
    r"(?<![a-z])((total|linear|user|raw)[ _]?)?(acc(el(erometer|eration)?)?|gyr(o(scope)?)?"
    r"|mag(net(ometer)?)?|gravity|orientation|baro(meter)?|compass|location|gps|e[cem]g|eda"
    r"|bvp|ppg|hr|temp(erature)?|pressure|microphone|pedometer)(uncalibrated)?(?![a-z])",
    re.IGNORECASE,
)
#: How the stems of a recording's files end, and BIDS's tables that describe recordings.
OF_LABELS = re.compile(
    r"(^|[-_. ])(events|labels?|annotations?|hypnogram|stages|(table\.\d+\.)?selections"
    r"|birdnet\.selection\.table)$",
    re.IGNORECASE,
)
OF_SIGNALS = re.compile(r"[-_](i?eeg|meg|physio|psg)$", re.IGNORECASE)

OF_MANY = re.compile(r"(_events\.tsv|selections\.txt)$", re.IGNORECASE)
BIDS_NOTES = re.compile(r"(participants|.*_(channels|electrodes|scans|sessions))\.tsv")
#: Folders that part recordings by something other than their class.
NO_CLASS = re.compile(
    r"(train|test)(ing)?|val(id(ation)?)?|\d{4}-\d\d(-\d\d)?"
    r"|(sub(j(ect)?)?|participant|patient|person|user|ses(sion)?|day|take|trial)[-_ ]?\d+",
    re.IGNORECASE,
)
#: A subject or a machine in the name of a file or a folder: sub-01, user3, or the S01 of S01R02.
GROUP_IN_NAME = re.compile(
    r"(?<![A-Za-z])(?i:sub-[a-z\d]+"
    r"|(?:sub(?:j(?:ect)?)?|participant|patient|person|user|volunteer|machine)[-_ ]?\d+)"
    r"|^[SP]\d+(?=R\d|[-_. ].)"
)
APP_NOTES = re.compile(r"(^|/)meta/(device|time)\.csv$")  # as phyphox writes


def folded(name: str) -> str:
    """Return a column's name without letter case or blanks around it."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


@lru_cache(256)
def name_words(name: str) -> list[str]:
    """Return the words in a name such as `hostTime_ms`, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return re.findall(r"[^\W\d_]+", folded(spaced))


def position(
    source: str, names: list[str], option: str, wanted: str, fold: Callable[[str], str] = folded
) -> int:
    """Return the position of the column that an option names, or raise a ValueError.

    The name is matched exactly, or else after `fold`. A name such as "-1" counts from the end.
    """
    matches = [index for index, name in enumerate(names) if name == wanted]
    matches = matches or [index for index, name in enumerate(names) if fold(name) == fold(wanted)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise ValueError(f"{source}: several columns are named {show(wanted)}; rename all but one")
    if re.fullmatch(r"-\d{1,6}", wanted) and -int(wanted) <= len(names):
        return len(names) + int(wanted)
    raise ValueError(
        f"{source}: no column is named {show(wanted)}; choose {option}=... from {show_all(names)}"
    )


def positions(source: str, names: list[str], option: str, wanted: list[str]) -> list[int]:
    """Return the `position` of each of the wanted columns."""
    return [position(source, names, option, name) for name in wanted]


def track_name(name: str) -> str | None:
    """Return the track that a column such as `label_posture` or `Label: talk` holds."""
    match = re.fullmatch(r"(?is)\s*labels?[\s_.:-]+(\S.*?)\s*", name)
    return match[1] if match and not usual_role(name) else None


def track_names(names: list[str]) -> list[str]:
    """Return the tracks that these columns or tiers stand for."""
    short = [track_name(name) or name for name in names]
    return short if len(set(short)) == len(names) else names


def most_match(matches: Callable[[str], object], names: Collection[str]) -> bool:
    """Whether a pattern's `search` or `fullmatch` finds more than half of the names."""
    return 2 * len(list(filter(matches, names))) > len(names)


def edge_of(name: str) -> str | None:
    """Return the edge of an interval that a name may stand for: start, stop or duration."""
    return next((edge for edge in EDGES if EDGES[edge].intersection(name_words(name))), None)


def time_part(name: str) -> int | None:
    """Return the part of a time that a name stands for: 0 is the year, and 6 milliseconds."""
    match = _TIME_PARTS.fullmatch(name.strip())
    return match and (match.lastindex or 1) - 1


def owner_role(name: str) -> str | None:
    """Return how a column of intervals may name their recording. A video need not share a name."""
    words = set(name_words(name))
    if words & FILES:
        return None if words & _VIDEOS else "file"
    if name == TASK or simplify(name) == "observationid":
        return "task"
    return role if (role := usual_role(name)) in ("id", "group") else None


@lru_cache(256)
def unit_in(name: str) -> float | None:
    """Return the seconds in the unit of time that a name gives, if it gives one.

    A short unit ends the name or stands beside a word of time, so the S in `S_Wrist_Time` is none.
    """
    name = re.sub(r"(?i)(?<![a-z])ss[._ ]?ms(ec)?$", "s", name[:200])  # Seconds with a fraction.
    words = name_words(re.sub(r"(?<![A-Za-z])[A-Za-z]\d+", "device", name))
    seconds = None
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        leads = after in ("", "since") or (len(word) > 1 and _is_of_time(after))
        if len(word) > 3 or leads or _is_of_time(before):
            seconds = UNITS.get(re.sub(r"^time(stamp)?(?=..)", "", word), seconds)
    return None if "of" in words else seconds


def _is_of_time(word: str) -> bool:
    """Whether a word of a column's name speaks of time."""
    return word in _OF_TIME or bool(CLOCKS.fullmatch(word) or edge_of(word))
