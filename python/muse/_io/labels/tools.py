"""Labels as tools write them: Audacity, BIDS, BORIS, ELAN, sleep scorers and muse's own scans.

A function named `is_...` knows a format by a file's first bytes, and `read_...` reads that file.
The others get any table, and return its intervals if their tool wrote it, and otherwise None.
"""

from __future__ import annotations

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np

from muse._data.clock import as_floats
from muse._data.recording import Recording
from muse._io import column_names as words
from muse._io.files import File
from muse._io.labels.interval_table import IntervalTable, label_column, span_table
from muse._io.messages import damage_reported, show
from muse._io.options import Options
from muse._io.roles import read_times
from muse._io.tables.frames import is_frame
from muse._io.tables.table import Table
from muse._io.text import file_lines, read_xml
from muse._utils.messages import warn

_AUDACITY = re.compile(rb"[\x80-\xff]{0,3}\s*(-?\d+[.,]\d{6}(\t|(?=[\r\n])|$)){2}[^\t]*?([\r\n]|$)")
_BORIS_COLUMNS = {"observationid", "behaviortype", "behavioralcategory", "mediafilepath"}
_MARKS = {"start": "start", "begin": "start", "stop": "stop", "end": "stop", "point": "point"}
_ELAN = re.compile(rb"[^<,\n]{0,8}\s*<.*ANNOTATION_DOCUMENT", re.DOTALL)
#: Tiers that refer to tiers are followed this many levels deep.
_DEEPEST_TIER = 64
#: The seconds in an epoch, as sleep is scored.
_EPOCH = 30.0
#: A line of a hypnogram: one word or number, or words that end in one, as in `Sleep stage 2`.
_STAGE_LINE = re.compile(rb'"?([A-Za-z\x80-\xff_]+ +)*[-\w?\x80-\xff]+(\.0+(e\+00)?)?"?')
_STAGE = re.compile(r"(sleep)?.?(stage)?.?(w|a?wake|r|n?rem ?\d?|[ns]?\d|light|deep)", re.I)
_HEADINGS = {"stage", "stages", "sleepstage", "sleepstages", "hypnogram", "hypno", "annotation"}


def scanned_events(table: Table, options: Options) -> IntervalTable | None:
    """The events of a scan, whose dates are in UTC if they come as a frame."""
    if not {"label", "start", "stop", "probability"} <= set(table.names):
        return None
    return IntervalTable(table, in_utc=is_frame(options.labels), hides_unit=True)


def is_audacity(head: bytes) -> bool:
    return bool(_AUDACITY.match(head[:1000].replace(b"\0", b"")))


def read_audacity(file: File, options: Options) -> IntervalTable:
    """Read lines of seconds, seconds and text. The text is never quoted, unlike a table's."""
    spans, lines = [], []
    # A line that starts with a backslash gives the frequencies of the label above.
    for number, line in file_lines(file, options.encoding, "#\\"):
        start, stop, label, *_ = *line.split("\t", 2), "", ""
        try:
            edges = np.asarray_chkfinite([start.replace(",", "."), stop.replace(",", ".")], float)
        except ValueError:
            raise ValueError(
                f"{file}, line {number}: {show(line)} does not start with two times in seconds; "
                "correct it or remove the line"
            ) from None
        spans.append((*edges, label.strip() or None))
        lines.append(number)
    return IntervalTable(span_table(file, options, spans, lines=lines), is_elapsed=True)


def audacity_line(start: float, stop: float, label: str) -> str:
    """Return a label's line. Times are rounded down, so as never to fall after their rows."""
    start, stop = np.floor(np.array([start, stop]) * 1e6 + 0.25) / 1e6
    return f"{start:.6f}\t{stop:.6f}\t{label}\n"


def bids_events(table: Table, options: Options) -> IntervalTable | None:
    """BIDS events: onsets and durations in seconds, labelled by `trial_type` or else `value`."""
    names = list(map(words.simplify, table.names))
    is_bids = re.search(r"(?i)events\.tsv(\.gz)?$", table.source) or "trialtype" in names
    if not (is_bids and {"onset", "duration"} <= set(map(str.lower, table.names))):
        return None
    if not table.holds_numbers(onset := names.index("onset")):
        return None
    table = table.pick(np.flatnonzero(np.isfinite(table.numbers(onset))))
    # Columns such as `stim_file` never say which recording is meant.
    kept = [i for i, name in enumerate(table.names) if not name.lower().endswith("_file")]
    if options.label_column is None and not words.usual_columns(names, "label"):
        for name in ("value", "trialtype"):
            if name in names and set(table.keys(names.index(name)).values) - {"n/a"}:
                kept = [onset, names.index("duration"), names.index(name)]
    return IntervalTable(table.select(kept), is_elapsed=True)


def boris_events(table: Table, options: Options) -> IntervalTable | None:
    """BORIS's events, and any other table with a row for each start and a row for each stop."""
    names = set(map(words.simplify, table.names))
    is_boris = "behavior" in names and not names.isdisjoint(_BORIS_COLUMNS)
    times = words.usual_columns(table.names, "time")
    for index in range(len(table.names)) if times else ():
        marks = [_MARKS.get(str(cell).lower()) for cell in table.keys(index).cells()]
        if all(marks) and (is_boris or {"start", "stop"} <= set(marks)):
            return IntervalTable(_pair_up(table, times[0], index, marks, options), is_boris)
    return IntervalTable(table, is_elapsed=True) if is_boris else None


def _pair_up(table: Table, time: int, status: int, marks: list[Any], options: Options) -> Table:
    """Return a row for each start, with the stop that has its label, subject and observation."""
    names = table.names
    # Columns such as `Time offset (s)` must not pass for the edges.
    free = [
        i for i, name in enumerate(names) if i not in (time, status) and not words.edge_of(name)
    ]
    columns = [label_column(table, free, options.label_column)]
    columns += [i for i in free if words.owner_role(names[i])]
    keys = list(zip(*(table.keys(i).cells() for i in columns), strict=True))
    begun: dict[tuple[Any, ...], int] = {}
    pairs, unpaired = [], []
    for row, key in enumerate(keys):
        if marks[row] == "point":
            pairs.append((row, row))
        elif key in begun and marks[row] == "stop":
            pairs.append((begun.pop(key), row))
        elif key not in begun and marks[row] == "start":
            begun[key] = row
        else:
            unpaired.append(begun.get(key, row))
    for row in [*unpaired, *begun.values()]:
        missing = "stop" if marks[row] == "start" else "start"
        raise ValueError(
            f"{table.where(row)}: {show(keys[row][0])} has no {missing}; add it, or remove the row"
        )
    if table.holds_numbers(time):  # The other columns may prove its decimal mark.
        table = table.with_values(time, table.numbers(time))
    starts, stops = map(table.pick, np.transpose(sorted(pairs)))
    paired = starts.select(free).with_column(f"start {names[time]}", starts.columns[time])
    return paired.with_column(f"stop {names[time]}", stops.columns[time])


def is_eaf(head: bytes) -> bool:
    return bool(_ELAN.match(head[:1000].replace(b"\0", b"")))


def read_eaf(file: File, options: Options) -> IntervalTable:
    """Read the annotations of every tier of an ELAN document, and its linked files' offsets."""
    root = read_xml(file)
    with damage_reported(file, "an ELAN document"):
        if root.tag != "ANNOTATION_DOCUMENT":
            raise ValueError(f"it holds <{root.tag}>")
        seconds = _eaf_seconds(root)
        spans = [
            (
                *seconds[note.get("ANNOTATION_ID")],
                note.findtext("ANNOTATION_VALUE", "").strip() or None,
                tier.attrib["TIER_ID"],
            )
            for tier in root.iterfind("TIER")
            for note in tier.iterfind("ANNOTATION/*")
        ]
        offsets = {}
        for link in root.iterfind("HEADER/*[@TIME_ORIGIN]"):
            path = unquote(link.get("MEDIA_URL") or link.attrib["LINK_URL"]).lower()
            offsets[re.split(r"[/\\]", path)[-1]] = int(link.get("TIME_ORIGIN") or 0) / 1000
    table = span_table(file, options, spans, ["start_s", "stop_s", "label", "tier"])
    return IntervalTable(table, is_elapsed=True, offsets=offsets)


def _eaf_seconds(root: Element) -> dict[Any, Any]:
    """Return each annotation's start and stop by its id.

    Time slots without a value lie evenly between their neighbours in the tier. Annotations that
    only refer to a parent share out its span.
    """
    slots = {slot.get("TIME_SLOT_ID"): slot.get("TIME_VALUE") for slot in root.iter("TIME_SLOT")}
    spans: dict[Any, tuple[float, float]] = {}
    children = defaultdict(list)
    for tier in root.iterfind("TIER"):
        edges = {
            note.get("ANNOTATION_ID"): (note.get("TIME_SLOT_REF1"), note.get("TIME_SLOT_REF2"))
            for note in tier.iter("ALIGNABLE_ANNOTATION")
        }
        order = dict.fromkeys(slot for pair in edges.values() for slot in pair)
        if known := [(i, int(ms) / 1000) for i, slot in enumerate(order) if (ms := slots[slot])]:
            at = dict(zip(order, np.interp(range(len(order)), *np.transpose(known)), strict=True))
            spans |= {name: (at[start], at[stop]) for name, (start, stop) in edges.items()}
        for note in tier.iter("REF_ANNOTATION"):
            children[tier, note.get("ANNOTATION_REF")].append(note.get("ANNOTATION_ID"))
    for _ in range(_DEEPEST_TIER):
        for tier, parent in [family for family in children if family[1] in spans]:
            names = children.pop((tier, parent))
            cuts = np.linspace(*spans[parent], len(names) + 1)
            spans.update(zip(names, pairwise(cuts), strict=True))
    return spans


def elan_table(table: Table, options: Options) -> IntervalTable | None:
    """ELAN's export as text.

    Without a header, its columns are the tier and perhaps the participant, then the start, the stop
    and perhaps the duration, each in one or more forms, and last the annotation.
    """
    if table.has_header:
        starts = {"begintimehhmmssms", "begintimessmsec", "begintimemsec"}
        return (
            None
            if starts.isdisjoint(map(words.simplify, table.names))
            else IntervalTable(table, True)
        )
    label = len(table.names) - 1
    times: list[np.ndarray] = []
    with suppress(ValueError):
        for index in range(label - 1, -1, -1):
            if (values := read_times(table, index).values).dtype.kind == "M":
                break
            times.insert(0, as_floats(values))
    first, n_forms = label - len(times), sum(_are_alike(column, times[0]) for column in times)
    if first not in (1, 2) or not times or len(times) not in (2 * n_forms, 3 * n_forms):
        return None
    start, stop = times[0], times[n_forms]
    has_length = len(times) == 3 * n_forms
    if has_length and not _are_alike(stop - start, times[-1]):
        return None
    # Its seconds always have a fraction, and so whole numbers are its milliseconds.
    is_whole = (table.cell(first, 0) + table.cell(first + n_forms, 0)).isdecimal()
    if is_whole and first == 1 and not has_length:
        return None  # Any table of a name, two rows and a label looks like this.
    unit = "ms" if is_whole else "s"
    names = ["label", "tier", f"start_{unit}", f"stop_{unit}"]
    columns = [table.columns[label], table.columns[0], start, stop]
    return IntervalTable(replace(table, names=names, columns=columns, has_header=True), True)


def _are_alike(times: np.ndarray, others: np.ndarray) -> bool:
    """Whether two columns hold the same times, in seconds or in milliseconds."""
    return any(np.allclose(times * unit, others, 0, 1e-4) for unit in (1, 1e-3, 1e3))


def is_hypnogram(head: bytes) -> bool:
    """Whether each line is a stage. A table's reader would split `Sleep stage 2` at its blanks."""
    lines = map(bytes.strip, head[:4000].replace(b"\0", b"").splitlines()[:200])
    stages = [line for line in lines if line[:1] not in b"#%"]
    return len(stages) > 1 and all(map(_STAGE_LINE.fullmatch, stages[:-1] + stages[1:2]))


def read_hypnogram(file: File, options: Options) -> IntervalTable:
    """Read a stage on each line, perhaps below a heading."""
    stages: list[list[str | None]] = []
    for _, line in file_lines(file, options.encoding, "#%"):
        if stages or not (words.simplify(line) in _HEADINGS or words.usual_role(line) == "label"):
            stage = re.sub(r"(?<=\d)\.0+(e\+00)?$", "", line.strip('"'))
            stages.append([None if stage == "?" else stage])
    return IntervalTable(
        span_table(file, options, stages, ["label"]), epochs=np.arange(len(stages))
    )


def hypnogram_table(table: Table, options: Options) -> IntervalTable | None:
    """A table without stops, whose rows are numbered or start at even steps."""
    has_header = table.has_header
    names = table.names if has_header else ["start", "label"][-len(table.names) :]
    edges = list(map(words.edge_of, names))
    if len(names) < len(table.names) or "stop" in edges or "duration" in edges:
        return None
    table = replace(table, names=names, has_header=True)
    if len(names) == 1:
        return IntervalTable(table, epochs=np.arange(table.n_rows))
    counters = [i for i, name in enumerate(names) if words.simplify(name) in words.EPOCH_NUMBERS]
    starts = [i for i, edge in enumerate(edges) if edge] or words.usual_columns(names, "time")
    if not (starts or counters) or table.n_rows < 3:
        return None
    index = (starts or counters)[0]
    rest = table.select(i for i in range(len(names)) if i not in (index, *counters))
    times = read_times(table, index)
    steps = np.diff(times.values)
    step = np.sort(steps)[len(steps) // 2]
    # Times of day may pass midnight, which makes one step uneven.
    n_even = np.count_nonzero(np.abs(steps - step) < step / 100) + (not times.is_numeric)
    are_stops = not has_header and rest.holds_numbers(0) and len(rest.keys(0).values) == rest.n_rows
    if n_even < 0.9 * len(steps) or are_stops:
        return None
    if times.is_numeric and not times.unit and step == 1 and not words.usual_role(names[index]):
        return IntervalTable(rest, epochs=times.values - min(times.values[0], 1))
    if times.clock().time_step != _EPOCH:
        warn(f"{table.source}: no stops, so each label lasts until the next; add them if not")
    name = names[index] if edges[index] and has_header else f"start time {names[index]}"
    rest = rest.with_column(name, table.columns[index])
    return IntervalTable(rest.with_column("duration", np.full(table.n_rows, step)))


def epoch_intervals(labels: Table, epochs: np.ndarray, recording: Recording) -> IntervalTable:
    """Return labels without times as those of numbered epochs, or of rows if there are as many."""
    n_rows, step = recording.X.shape[1], recording._clock().time_step
    unit, size = ("row", 1) if len(epochs) == n_rows else ("s", _EPOCH)
    starts, stops = size * epochs, size * (epochs + 1)
    length = stops.max(initial=0)
    if unit == "s" and step and abs(n_rows * step - length) > _EPOCH:
        fault = (
            f"{labels.source}: {len(epochs):,} labels at 30 s each make {length:,g} s, "
            f"but the recording has {n_rows:,} rows in {n_rows * step:,g} s; if they are not for "
            "epochs of that length from its start, add a column 'start_s'"
        )
        if not any(_STAGE.fullmatch(str(label)) for label in labels.keys(0).values):
            raise ValueError(fault)
        warn(fault)
    table = labels.with_column(f"start_{unit}", starts).with_column(f"stop_{unit}", stops)
    return IntervalTable(table, is_elapsed=True)
