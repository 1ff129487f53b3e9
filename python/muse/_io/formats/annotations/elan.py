"""ELAN's `.eaf` documents, and its export as tab-delimited text."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import numpy as np

from muse._data.timing.clock import as_floats
from muse._io.cells.table import Table
from muse._io.columns.times import read_times
from muse._io.columns.words import simplify
from muse._io.formats.annotations.spans import Annotations, span_table
from muse._io.source.documents import DEEPEST, read_xml
from muse._io.source.opening import File
from muse._io.source.options import Options
from muse._io.source.reporting import damage_reported

_BEGINNING = re.compile(rb"[^<,\n]{0,8}\s*<.*ANNOTATION_DOCUMENT", re.DOTALL)
_TIME_NAME = re.compile(r"begintime(hhmmssms|ssmsec|msec)")
Span = tuple[float, float]


def begins(head: bytes) -> bool:
    return _BEGINNING.match(head[:1000].replace(b"\0", b"")) is not None


def read_eaf(file: File, options: Options) -> Annotations:
    root = read_xml(file)
    with damage_reported(file, "an ELAN document"):
        if root.tag != "ANNOTATION_DOCUMENT":
            raise ValueError(f"it holds <{root.tag}>")
        times = _spans(root)
        spans = [
            (
                *times[note.attrib["ANNOTATION_ID"]],
                note.findtext("ANNOTATION_VALUE", "").strip() or None,
                tier.attrib["TIER_ID"],
            )
            for tier in root.iterfind("TIER")
            for note in tier.iterfind("ANNOTATION/*")
        ]
        offsets = {
            _file_name(link.get("MEDIA_URL") or link.attrib["LINK_URL"]): int(origin) / 1000
            for link in root.iterfind("HEADER/*")
            if (origin := link.get("TIME_ORIGIN"))
        }
    table = span_table(file, options, spans, ["start_s", "stop_s", "label", "tier"])
    return Annotations(table, is_elapsed=True, offsets=offsets)


def _file_name(link: str) -> str:
    return re.split(r"[/\\]", unquote(link))[-1].lower()


def _spans(root: Element) -> dict[str, Span]:
    """Each annotation's seconds. Those without times of their own share out their parent's."""
    slots = {slot.attrib["TIME_SLOT_ID"]: slot.get("TIME_VALUE") for slot in root.iter("TIME_SLOT")}
    spans: dict[str, Span] = {}
    children: dict[tuple[int, str], list[str]] = defaultdict(list)
    for number, tier in enumerate(root.iterfind("TIER")):
        notes = list(tier.iter("ALIGNABLE_ANNOTATION"))
        edges = [(own.attrib["TIME_SLOT_REF1"], own.attrib["TIME_SLOT_REF2"]) for own in notes]
        order = list(dict.fromkeys(slot for pair in edges for slot in pair))
        if known := [(i, int(ms) / 1000) for i, slot in enumerate(order) if (ms := slots[slot])]:
            places, values = np.array(known).T
            seconds = np.interp(np.arange(len(order)), places, values).tolist()
            at = dict(zip(order, seconds, strict=True))
            for note, (start, stop) in zip(notes, edges, strict=True):
                spans[note.attrib["ANNOTATION_ID"]] = at[start], at[stop]
        for note in tier.iter("REF_ANNOTATION"):
            children[number, note.attrib["ANNOTATION_REF"]].append(note.attrib["ANNOTATION_ID"])
    for _ in range(DEEPEST):
        for key in [key for key in children if key[1] in spans]:
            own = children.pop(key)
            cuts = np.linspace(*spans[key[1]], len(own) + 1).tolist()
            spans |= {name: (cuts[i], cuts[i + 1]) for i, name in enumerate(own)}
    return spans


def from_table(table: Table, options: Options) -> Annotations | None:
    """Without a header: perhaps the tier and the participant, the times, and the annotation.

    The start, the stop and the duration may each be given in several forms, side by side.
    """
    if table.has_header:
        is_own = any(_TIME_NAME.match(simplify(name)) for name in table.names)
        return Annotations(table, is_elapsed=True) if is_own else None
    if not 3 < len(table.names) < 20:
        return None
    times = [_seconds(table, index) for index in range(len(table.names) - 1)]
    first = next((index for index, own in enumerate(times) if own is not None), len(times))
    run: list[np.ndarray] = []
    for own in times[first:]:
        if own is None:
            break
        run.append(own)
    n_forms = next((k for k, own in enumerate(run) if not _are_alike(own, run[0])), 0)
    if first > 2 or len(run) not in (2 * n_forms, 3 * n_forms) or not n_forms:
        return None
    start, stop, has_length = run[0], run[n_forms], len(run) == 3 * n_forms
    if has_length and not _are_alike(stop - start, run[2 * n_forms]):
        return None
    # Its seconds always have a fraction, and so whole numbers are its milliseconds.
    cells = (cell for index in (first, first + n_forms) for cell in table.text(index).cells())
    if not re.search(r"[.,:]", "".join(cells)):
        if not (first == 2 or (first and has_length)):
            return None
        start, stop = start / 1000, stop / 1000
    names = ["start_s", "duration_s" if (stop < start).any() else "stop_s", "label", "tier"]
    columns = [start, stop, table.columns[first + len(run)], *table.columns[: min(first, 1)]]
    table = replace(table, names=names[: len(columns)], columns=columns, has_header=True)
    return Annotations(table, is_elapsed=True)


def _seconds(table: Table, index: int) -> np.ndarray | None:
    try:
        values = read_times(table, index).values
    except ValueError:
        return None
    return None if values.dtype.kind == "M" else as_floats(values)


def _are_alike(one: np.ndarray, other: np.ndarray) -> bool:
    return any(np.allclose(one * unit, other, 0, 1e-4) for unit in (1, 1e-3, 1e3))
