"""Labels as tools write them: Audacity, BIDS, BORIS, ELAN, MNE, Praat, Raven and sleep scorers.

A function named `is_...` knows a format by a file's first bytes, and `read_...` reads that file.
The others get any table, and return its intervals if their tool wrote it, and otherwise None.
"""

from __future__ import annotations

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np

from muse._data.categorical import combined
from muse._data.clock import Times, as_floats
from muse._data.recording import Recording
from muse._io import column_names as words
from muse._io.files import File
from muse._io.labels.interval_table import MNE_BAD, IntervalTable, label_column, span_table
from muse._io.messages import damage_reported, import_extra, show
from muse._io.options import Options
from muse._io.tables.frames import is_frame
from muse._io.tables.table import Table
from muse._io.text import file_lines, read_text, read_xml
from muse._io.times import read_times
from muse._utils.messages import warn

_AUDACITY = re.compile(rb"[\x80-\xff]{0,3}\s*(-?\d+[.,]\d{6}(\t|(?=[\r\n])|$)){2}[^\t]*?([\r\n]|$)")
_BORIS_COLUMNS = {"observationid", "behaviortype", "behavioralcategory", "mediafilepath"}

_MEDIA = re.compile("mediafile|source")
_MARKS = {"start": "start", "begin": "start", "stop": "stop", "end": "stop", "point": "point"}

_RAVENS_OWN = re.compile(r"(?i)[)\uff09]$|^(Selection|View|Channel)$|^(Begin|End) ")
#: The number of a TextGrid's tiers or of a tier's entries, in its long form and in its short one.
_PRAAT_SIZE = re.compile(
    r'(?m)(?:^[ \t]*+(?:\w+: )?size ?= ?|<exists>\s*\n|^"\w+Tier"\s*\n.*\n.*\n.*\n)(\d+)\s*$'
)
_IN_TIERS = ("start_s", "stop_s", "label", "tier")
_ELAN = re.compile(rb"[^<,\n]{0,8}\s*<.*ANNOTATION_DOCUMENT", re.DOTALL)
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
    table = replace(table, names=["tier" if name == "track" else name for name in table.names])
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
    return IntervalTable(
        span_table(file, options, spans, lines=lines), is_elapsed=True, has_prefixes=True
    )


def audacity_line(start: float, stop: float, label: str) -> str:
    """Return a label's line. Times are rounded down, so as never to fall after their rows."""
    start, stop = np.floor(np.array([start, stop]) * 1e6 + 0.25) / 1e6
    return f"{start:.6f}\t{stop:.6f}\t{label}\n"


def bids_events(table: Table, options: Options) -> IntervalTable | None:
    """BIDS events: onsets and durations in seconds, labelled by `trial_type` or else `value`."""
    names = list(map(words.simplify, table.names))
    is_named = re.search(r"(?i)events\.tsv(\.gz)?$", table.source)
    has_edges = {"onset", "duration"} <= set(map(str.lower, table.names))
    if not (has_edges and (is_named or "trialtype" in names)):
        return None
    if not table.holds_numbers(onset := names.index("onset")):
        return None
    table = table.pick(np.flatnonzero(np.isfinite(table.numbers(onset))))
    filled = [i for i in range(len(names)) if set(table.keys(i).values) - {"n/a"}]
    usual = [i for name in ("trialtype", "label", "value") for i in filled if names[i] == name]
    # In BIDS itself, a column such as `stim_file` never says which recording is meant.
    owners = [i for i in filled if not is_named and names[i] in {"subject", *words.FILES}]
    texts = [i for i in filled if not (table.holds_numbers(i) or names[i].endswith("file"))]
    asked = options.label_column
    label = usual[0] if usual and not asked else label_column(table, texts, asked)
    table = table.select([onset, names.index("duration"), label, *set(owners) - {label}])
    table.names[2] = asked or "label"
    return IntervalTable(table, is_elapsed=True, is_of_run=True)


def mne_annotations(table: Table, options: Options) -> IntervalTable | None:
    """MNE's annotations as text, in seconds from any `orig_time`, or as CSV, at dates."""
    is_text = "# MNE-Annotations" in table.notes
    is_csv = table.names[:3] == ["onset", "duration", "description"] and not table.holds_numbers(0)
    if not (is_text or is_csv):
        return None
    start = re.search(r"orig_time : (\d{4}-[\d-]+ [\d:.]+)", table.notes)
    origin = datetime.fromisoformat(start[1] + "Z").timestamp() if start else None
    return IntervalTable(table, is_text, origin, bad=MNE_BAD)


def raven_selections(table: Table, options: Options) -> IntervalTable | None:
    """Raven's selections. In a sequence of files their times run on, and only the offset tells."""
    at = {words.simplify(name): index for index, name in enumerate(table.names)}
    if not words.RAVEN.issubset(at):
        return None
    start, stop = table.numbers(at["begintime"]), table.numbers(at["endtime"])
    files = [at[name] for name in ("beginfile", "beginpath") if name in at][:1]
    if "fileoffset" in at:
        start, stop = (offset := table.numbers(at["fileoffset"])), offset + stop - start
    elif files and len(table.keys(files[0]).values) > 1:
        raise ValueError(
            f"{table.source}: its times run on over several files; add the measurement File Offset "
            "in Raven, and save the table again"
        )
    notes = [
        i
        for i in at.values()
        if not _RAVENS_OWN.search(table.names[i]) and len(table.keys(i).values)
    ]
    label = label_column(table, notes, options.label_column)
    names = ["Begin File"] * len(files) + [options.label_column or "label"]
    table = replace(table.select([*files, label]), names=names)
    return IntervalTable(table.with_column("start_s", start).with_column("stop_s", stop), True)


def is_textgrid(head: bytes) -> bool:
    return b'"TextGrid"' in head[:200].replace(b"\0", b"")


def read_textgrid(file: File, options: Options) -> IntervalTable:
    """Read the intervals and points of every tier of Praat's TextGrid, through praatio."""
    praatio = import_extra("praatio.utilities.textgrid_io", "praat", file)
    text = read_text(file, options.encoding) + "\n"
    with damage_reported(file, "a TextGrid"):
        tiers = praatio.parseTextgridStr(text, includeEmptyIntervals=True)["tiers"]
        # praatio takes a file that is cut short for a whole one, and drops minus signs.
        sizes = list(map(int, _PRAAT_SIZE.findall(text)))
        if sizes != [len(tiers), *(len(tier["entries"]) for tier in tiers)]:
            raise EOFError("it has other tiers or intervals than it states")
        if re.search(r"(?m)^[ \t]*+(xmin|number) = -[0.]*[1-9]", text):
            raise ValueError(f"{file}: has times below zero; shift its times to zero in Praat")
        spans = [
            (float(entry[0]), float(entry[-2]), entry.label, tier["name"])
            for tier in tiers
            for entry in tier["entries"]
            if entry.label
        ]
    return IntervalTable(span_table(file, options, spans, _IN_TIERS), is_elapsed=True)


def boris_events(table: Table, options: Options) -> IntervalTable | None:
    """BORIS's events, and any other table with a row for each start and a row for each stop."""
    names = list(map(words.simplify, table.names))
    is_boris = "behavior" in names and not _BORIS_COLUMNS.isdisjoint(names)
    times, offsets = words.usual_columns(table.names, "time"), _media_offsets(table, names)
    for index in range(len(names)) if times else ():
        marks = [_MARKS.get(str(cell).lower()) for cell in table.keys(index).cells()]
        if all(marks) and (is_boris or {"start", "stop"} <= set(marks)):
            paired = _pair_up(table, times[0], index, marks, options)
            return IntervalTable(paired, is_boris, offsets=offsets)
    return IntervalTable(table, is_elapsed=True, offsets=offsets) if is_boris else None


def _media_offsets(table: Table, names: list[str]) -> dict[str, float]:
    """Return the `offsets` of BORIS's media, to whose times it adds the observation's offset."""
    if "timeoffset" not in names:
        return {}
    offsets = -np.nan_to_num(table.numbers(names.index("timeoffset")))
    return {
        name.strip().lower(): offset
        for index in range(len(names))
        if _MEDIA.match(names[index])
        for paths, offset in zip(table.text(index), offsets, strict=True)
        for name in re.split(r"[/\\|;:]", paths)
    }


def _pair_up(table: Table, time: int, status: int, marks: list[Any], options: Options) -> Table:
    """Return a row for each start, with the stop of its label, modifiers and owners."""
    names = table.names
    # Columns such as `Time offset (s)` must not pass for the edges.
    free = [
        i for i, name in enumerate(names) if i not in (time, status) and not words.edge_of(name)
    ]
    columns = [label_column(table, free, options.label_column)]
    columns += [i for i in free if words.owner_role(names[i]) or names[i].startswith("Modifier")]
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
    table = span_table(file, options, spans, _IN_TIERS)
    return IntervalTable(table, is_elapsed=True, offsets=offsets)


def _eaf_seconds(root: Element) -> dict[Any, Any]:
    """Return each annotation's start and stop by its id.

    Time slots without a value lie evenly between their neighbours in the highest tier that has
    them. Annotations that only refer to a parent share out its span.
    """
    slots = root.iterfind("*/TIME_SLOT[@TIME_VALUE]")
    at = {slot.get("TIME_SLOT_ID"): int(slot.attrib["TIME_VALUE"]) / 1000 for slot in slots}
    below, spans = defaultdict(list), dict[Any, tuple[float, float]]()
    for tier in root.iterfind("TIER"):
        below[tier.get("PARENT_REF")].append(tier)
    for tier in (tiers := below.pop(None, [])):
        tiers += below.pop(tier.get("TIER_ID"), [])
        edges = {
            note.get("ANNOTATION_ID"): (note.get("TIME_SLOT_REF1"), note.get("TIME_SLOT_REF2"))
            for note in tier.iter("ALIGNABLE_ANNOTATION")
        }
        order = dict.fromkeys(slot for pair in edges.values() for slot in pair)
        if known := [(i, at[slot]) for i, slot in enumerate(order) if slot in at]:
            at.update(zip(order, np.interp(range(len(order)), *np.transpose(known)), strict=True))
            spans |= {name: (at[start], at[stop]) for name, (start, stop) in edges.items()}
        children = defaultdict(list)
        for note in tier.iter("REF_ANNOTATION"):
            children[note.get("ANNOTATION_REF")].append(note.get("ANNOTATION_ID"))
        for parent, names in children.items():
            spans.update(
                zip(names, pairwise(np.linspace(*spans[parent], len(names) + 1)), strict=True)
            )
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
    """A table without stops: of numbered or even epochs, or of labels that last until the next."""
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
    if not (starts or counters):
        return None
    index = (starts or counters)[0]
    rest = table.select(i for i in range(len(names)) if i not in (index, *counters))
    if not has_header and rest.holds_numbers(0) and len(rest.keys(0).values) == rest.n_rows:
        return None  # They are starts and stops.
    times = read_times(table, index)
    step = _even_step(times)
    is_count = times.is_numeric and not times.unit and step == 1
    if is_count and not words.usual_role(names[index]):
        return IntervalTable(rest, epochs=times.values - min(times.values[0], 1))
    # Epochs repeat their labels, and a list of changes does not.
    repeats = not np.diff(combined(list(map(rest.keys, range(len(rest.names))))).codes).all()
    is_sleep = times.clock().time_step == _EPOCH
    are_epochs = step is not None and (repeats or is_sleep)
    if are_epochs and not is_sleep:
        warn(f"{table.source}: no stops, so each label lasts until the next; add them if not")
    is_named = edges[index] and (has_header or not are_epochs)
    name = names[index] if is_named else f"start time {names[index]}"
    rest = rest.with_column(name, table.columns[index])
    rest = rest.with_column("duration", np.full(table.n_rows, step if are_epochs else 0))
    return IntervalTable(rest, has_no_stops=not are_epochs) if starts or are_epochs else None


def _even_step(times: Times) -> Any:
    """Return the step of three or more times, if nearly all have it, or else None."""
    if len(steps := np.diff(times.values)) < 2:
        return None
    step = np.sort(steps)[len(steps) // 2]
    # Times of day may pass midnight, which makes one step uneven.
    n_even = np.count_nonzero(np.abs(steps - step) < step / 100) + (not times.is_numeric)
    return step if n_even >= 0.9 * len(steps) else None


def epoch_intervals(labels: Table, epochs: np.ndarray, recording: Recording) -> IntervalTable:
    """Return labels without times as those of numbered epochs, or of rows if there are as many."""
    n_rows, step = recording._n_rows, recording._clock().time_step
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
