"""Labels for the rows of recordings, from tables of start, stop and label."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from muse._data.keys import palette
from muse._data.timing.placing import Intervals, Placed, Reading, place
from muse._io.columns.edges import IntervalRoles, interval_roles
from muse._io.columns.words import edge_of
from muse._io.formats.annotations.hypnogram import fitted
from muse._io.formats.annotations.spans import Annotations
from muse._io.formats.known import TABLE_SUFFIXES, has_labels
from muse._io.labels.names import Names, spelled, unguarded
from muse._io.labels.owners import names_of, share_out
from muse._io.labels.painting import painted
from muse._io.labels.readings import Outcome, likeliest
from muse._io.labels.tables import own_annotations, read_annotations
from muse._io.rows.samples import Part
from muse._io.rows.sorting import is_blank, sort_out, subject_of
from muse._io.source.opening import File, is_path, opened
from muse._io.source.options import Options
from muse._io.source.reporting import show, show_all
from muse._run.warning import warn


def label_rows(parts: list[Part], options: Options) -> None:
    """Give the recordings the labels in `options.labels`, in place of their own."""
    given = options.labels
    if is_path(given) and (folder := Path(given).expanduser()).is_dir():
        with opened(folder) as files:
            given = _label_files(files if isinstance(files, list) else [files], parts, options)
    if not isinstance(given, Mapping):
        return _apply(parts, given, options)
    for part in parts:
        part.rows = part.rows._labelled(None)
    for part, own in _paired(parts, given, options):
        _apply([part], own, options)


def label_from_beside(parts: list[Part], files: dict[str, File], options: Options) -> None:
    """Labels that were not asked for never keep a recording from being read."""
    with told_only():
        for part, file in _paired(parts, files, options):
            if part.rows.labels is not None and part.file.lower().endswith(TABLE_SUFFIXES):
                warn(f"{file}: left out, as {part.file} has labels; pass labels=... to use it")
                continue
            with told_only():
                _apply([part], file, options, is_asked=False)


def label_by_own(part: Part, found: Annotations) -> None:
    """A signal's own annotations are on its axis, so the part may be any run of its rows."""
    table = found.table
    if table.n_rows and part.times is not None:
        roles, numbers = interval_roles(table, None, True), np.arange(table.n_rows)
        with told_only():
            times = replace(part.times, origin=None)
            placed = place(roles.intervals, numbers, Reading("times"), times, part.rows)
            labels = palette(table.keys(roles.label).cells())
            part.rows = painted(part.rows, placed or Placed(), labels, found)
            part.facts = part.facts | {"label from": f"its {table.n_rows:,} annotations"}


@contextmanager
def told_only() -> Iterator[None]:
    try:
        yield
    except (ValueError, ImportError) as error:
        warn(f"some labels were left out: {error}")


def _label_files(files: list[File], parts: list[Part], options: Options) -> dict[str, File]:
    """A folder's tables and files of labels. It may hold the recordings too."""
    read = {part.path for part in parts}
    tables, labels = sort_out(files, options)
    if not any(Path(str(file)).resolve().as_posix() in read for file in tables):
        labels += filter(has_labels, tables)
        labels += filter(is_blank, files)
    return {file.relative: file for file in labels}


def _paired(
    parts: list[Part], given: Mapping[Any, Any], options: Options
) -> list[tuple[Part, Any]]:
    """By name; else by name less words such as `_eeg` and `_events`; else by a stated start."""
    tables = {spelled(name): own for name, own in given.items()}
    shares = names_of(parts).share("labels", tables, is_file=True)
    pairs = {index: tables.pop(names[0]) for index, names in enumerate(shares) if names}
    if tables and (rest := [index for index in range(len(parts)) if index not in pairs]):
        subjects = {subject_of(name): name for name in tables}
        plain = Names([subject_of(parts[index].rows.name or "") for index in rest])
        for index, names in zip(rest, plain.share("labels", subjects), strict=True):
            if names:
                pairs[index] = tables.pop(subjects[names[0]])
    starts = {i: p.times.origin for i, p in enumerate(parts) if p.times and i not in pairs}
    for name, file in list(tables.items()) if any(starts.values()) else ():
        origin = getattr(own_annotations(file, options), "origin", None)
        if origin and len(fitting := [i for i in starts if starts[i] == origin]) == 1:
            pairs[fitting[0]] = tables.pop(name)
    for name in tables:
        warn(f"labels: no recording is named {show(name)}, so its labels were left out")
    return [(parts[index], own) for index, own in sorted(pairs.items())]


def _apply(parts: list[Part], given: Any, options: Options, is_asked: bool = True) -> None:
    found, label_column = read_annotations(given, options)
    found = replace(found, may_overlap=found.may_overlap or not is_asked)
    found = fitted(found, parts[0].rows) if found.is_by_epoch and len(parts) == 1 else found
    table, placed, labels = found.table, [Placed()] * len(parts), []
    if table.n_rows or not any(map(edge_of, table.names)):
        calendar = table.dialect.calendar
        calendar.likely = parts[0].calendar.day_first
        has_times = found.is_elapsed or all(part.times for part in parts)
        roles = interval_roles(table, label_column, has_times)
        if calendar.tie is not None:
            calendar.likely = _order_on(parts, calendar.days[calendar.tie])
            roles = interval_roles(table, label_column, has_times)
            calendar.require_order(table.source)
        labels = table.labels(roles.label).cells()
        if is_path(given) or isinstance(given, File):
            is_text = not isinstance(table.columns[roles.label], np.ndarray)
            labels = list(map(unguarded, labels)) if is_text else labels
        if labels.count(None) == len(labels):
            warn(f"{table.source}: no interval has a label; give each one some text")
        # NumPy's dates in a list are those of a recording or of its events.
        in_utc = isinstance(given, Sequence) and isinstance(given[0][0], np.datetime64)
        roles = replace(roles, intervals=replace(roles.intervals, in_utc=in_utc))
        placed = _place(parts, found, roles)
    keys = palette(labels)
    for part, own in zip(parts, placed, strict=True):
        part.rows = painted(part.rows, own, keys, found)


def _order_on(parts: list[Part], ordinals: list[int]) -> bool | None:
    """Whether the day comes first in a date, if only one of its two `ordinals` is recorded."""
    dated = [own.times.written for own in parts if own.times and own.times.values.dtype.kind == "M"]
    days = [np.datetime64(date.fromordinal(own)) for own in ordinals]
    fits = [any(own.min() < day + 1 and day <= own.max() for own in dated) for day in days]
    return fits[1] if fits[0] != fits[1] else None


def _as_meant(
    intervals: Intervals, found: Annotations, parts: list[Part]
) -> tuple[Intervals, bool]:
    """With what their tool means by them, and whether they count from the first row."""
    if not found.is_elapsed:
        return intervals, False
    offset = found.offsets.get(Path(parts[0].file).name.lower(), 0)
    is_dated = found.origin and all(part.times and part.times.clock().origin for part in parts)
    origin = found.origin if is_dated else None
    return intervals.in_seconds(offset, origin), not is_dated


def _place(parts: list[Part], found: Annotations, roles: IntervalRoles) -> list[Placed]:
    """The intervals on each recording, whose facts gain how they were understood."""
    table, (intervals, is_elapsed) = found.table, _as_meant(roles.intervals, found, parts)
    shares, owners = share_out(parts, table, roles)

    def attempt(reading: Reading) -> Outcome | None:
        placed = []
        for numbers, part in zip(shares, parts, strict=True):
            if (own := place(intervals, numbers, reading, part.times, part.rows)) is None:
                return None
            placed.append(own)
        return Outcome(reading, placed)

    shared = np.unique(np.concatenate(shares))
    best = likeliest(table.source, intervals, len(shared), is_elapsed, attempt)
    if best is None:
        raise ValueError(
            f"{table.source}: the intervals are neither whole rows nor times like the recording's; "
            "write them in one of those ways, or give the recording's time=... or rate=..."
        )
    used = [number for own in best.placed for number in own.rows]
    if len(unused := np.setdiff1d(shared, used)):
        message = (
            f"{table.where(unused[0])}: {len(unused)} of {table.n_rows} intervals, first this one, "
            "hold no row of their recording; check their unit, their origin and day_first=..."
        )
        if not used:
            raise ValueError(message)
        warn(message)
    for note in sorted({note for own in best.placed for note in own.notes}):
        warn(f"{table.source}: {note}")
    edges = f"from {intervals.start.said(best.reading)} and {intervals.stop.said(best.reading)}"
    edges += ", counted from the first row" * best.reading.is_elapsed
    matched = f", matched by {show_all([table.names[i] for i in owners])}" * bool(owners)
    facts = {"label from": f"{show(table.names[roles.label])} of {table.source}"}
    facts["intervals"] = f"{len(set(used)):,} of {table.n_rows:,} used, {edges}{matched}"
    for part in parts:
        part.facts = part.facts | facts
    return best.placed
