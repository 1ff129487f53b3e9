"""Giving recordings their labels: those asked for, those beside them, or their own annotations."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from muse._core import Names, TextColumn
from muse._data.annotations import Annotations
from muse._data.clock import Clock
from muse._io.column_names import edge_of, simplify, track_names
from muse._io.files import File, files_at, is_path, serves, to_path
from muse._io.folders import is_blank, sort_out, subject_of
from muse._io.labels.alignment import Alignment, Interpretation, align, annotate, best_alignment
from muse._io.labels.interval_table import Intervals, IntervalTable, find_columns
from muse._io.labels.matching import indexed, names_in, share_intervals, spelled
from muse._io.labels.reading import own_annotations, read_intervals
from muse._io.labels.tools import epoch_intervals
from muse._io.messages import show, show_all
from muse._io.options import Options, listed
from muse._io.recordings import RecordingChunk
from muse._io.registry import TABLE_SUFFIXES, has_labels
from muse._utils.messages import warn

#: A time in two parts. With a fraction after it, they would be minutes and seconds.
_SHORT_TIME = re.compile(r"(?<![^ ])\d+:\d\d$")

_BIDS_EVENTS = re.compile(r"-[^_/]*_events\.tsv$")


def label_rows(chunks: list[RecordingChunk], options: Options) -> None:
    """Give whole recordings the labels in `options.labels`, in place of their own."""
    if len(columns := listed(options.label_column)) > 1:
        tiers: list[dict[str, Any]] = [{} for _ in chunks]
        for column, name in zip(columns, track_names(columns), strict=True):
            label_rows(chunks, replace(options, label_column=column))
            for own, chunk in zip(tiers, chunks, strict=True):
                for tier, found in chunk.rows._all_labels.items():
                    own[f"{name} {tier}" if name in own else name] = found
        for own, chunk in zip(tiers, chunks, strict=True):
            chunk.rows = chunk.rows._with_tiers(own)
        return None
    labels = options.labels
    if is_path(labels) and to_path(labels).is_dir():
        labels = _label_files(files_at(to_path(labels)), chunks, options)
    if not isinstance(labels, Mapping):
        return _label(chunks, read_intervals(labels, options), options)
    for chunk in chunks:
        chunk.rows = chunk.rows._labelled(None)
    for chunk, source in _paired(chunks, labels, options):
        _label([chunk], read_intervals(source, options), options)


def label_from_beside(
    chunks: list[RecordingChunk], files: dict[str, File], options: Options
) -> None:
    """Give whole recordings the labels in the `files` that are named after them.

    These labels were not asked for, so they never keep a recording from being read.
    """
    with told_only():
        for chunk, file in _paired(chunks, files, options) if files else ():
            if chunk.rows._annotations and chunk.file.lower().endswith(TABLE_SUFFIXES):
                warn(f"{file}: left out, as {chunk.file} has labels; pass labels=... to use it")
                continue
            with told_only():
                source = read_intervals(file, options)
                # Raven names the table of a sequence of files after the first.
                begun = names_in(source.table, [0]) if "Begin File" in source.table.names else []
                sequence = [c for c in chunks if Path(c.file).name in begun] if begun else []
                _label(sequence or [chunk], source, options)


def label_by_own(chunk: RecordingChunk, source: IntervalTable) -> None:
    """Label any run of a signal's rows by the annotations in its own file."""
    if (count := source.table.n_rows) and chunk.times:
        with told_only():
            # The annotations and the rows count from the same start, so no calendar is needed.
            undated = replace(chunk, times=replace(chunk.times, origin=None))
            intervals = find_columns(source, None, has_times=True)
            [spans] = align(intervals, [undated], [np.arange(count)], Interpretation()).spans
            chunk.rows = annotate(chunk.rows, spans, intervals)
            chunk.facts = chunk.facts | {"label from": f"its {count:,} annotations"}


@contextmanager
def told_only() -> Iterator[None]:
    """Turn a fault in labels that were not asked for into a warning."""
    try:
        yield
    except (ValueError, ImportError) as error:
        warn(f"some labels were left out: {error}")


def _label_files(files: Any, chunks: list[RecordingChunk], options: Options) -> dict[str, File]:
    """Return a folder's files of labels by name. The folder may hold the recordings too."""
    read = {chunk.path for chunk in chunks}
    tables, labels = sort_out(files, options)
    if not any(Path(str(file)).resolve().as_posix() in read for file in tables):
        labels += [*filter(has_labels, tables), *filter(is_blank, files)]
    return {file.relative: file for file in labels}


def _names(chunks: list[RecordingChunk]) -> Names:
    return indexed([spelled(c.rows.name or "") for c in chunks], [c.path for c in chunks])


def _paired(
    chunks: list[RecordingChunk], sources: Mapping[Any, Any], options: Options
) -> Iterator[tuple[RecordingChunk, Any]]:
    """Yield each recording that has labels among the `sources`, with its source.

    They are paired by name, or else by name less words such as `_eeg` and `_events`, or else as
    BIDS files inherit, or else by the moment at which both files say that they start.
    """
    left = {spelled(name): source for name, source in sources.items()}
    by_name = _names(chunks).share("labels", left, is_file=True)
    unpaired = [chunk for chunk, names in zip(chunks, by_name, strict=True) if not names]
    yield from ((c, left.pop(names[0])) for c, names in zip(chunks, by_name, strict=True) if names)

    subjects = {subject_of(name): name for name in left}
    by_subject = indexed([subject_of(c.rows.name or "") for c in unpaired]).share(
        "labels", subjects
    )
    starting_at: dict[Any, list[RecordingChunk]] = defaultdict(list)
    for chunk, names in zip(unpaired, by_subject, strict=True):
        if names:
            yield chunk, left.pop(subjects[names[0]])
        elif shared := [
            n for n in sources if _BIDS_EVENTS.search(str(n)) and serves(n, chunk.file)
        ]:
            left.pop(nearest := max(shared, key=len), None)
            yield chunk, sources[nearest]
        elif chunk.times and chunk.times.origin:
            starting_at[chunk.times.origin].append(chunk)

    for name, source in left.items():
        intervals = own_annotations(source, options) if starting_at else None
        if intervals and len(starting_at[intervals.origin]) == 1:
            yield starting_at[intervals.origin].pop(), source
        else:
            warn(f"labels: no recording is named {show(name)}, so its labels were left out")


def _label(chunks: list[RecordingChunk], source: IntervalTable, options: Options) -> None:
    """Give the recordings the intervals of one table, and note in their facts how it was read."""
    if source.epochs is not None:
        source = epoch_intervals(source.table, source.epochs, chunks[0].rows)
    table = source.table
    if not table.n_rows and any(map(edge_of, table.names)):
        for chunk in chunks:
            empty = Annotations(np.zeros((2, 0), int), np.zeros(0), range(chunk.rows._n_rows))
            chunk.rows = chunk.rows._with_tiers({"": empty})
        return
    intervals = _with_dates_settled(chunks, source, options.label_column)
    if set(intervals.labels) == {None}:
        warn(f"{table.source}: no interval has a label; give each one some text")
    shares, owners = share_intervals(intervals, _names(chunks), [c.subjects for c in chunks])
    tiers = [i for i in intervals.owners if simplify(table.names[i]) in ("track", "tier")]
    if tiers and tiers[0] not in owners:
        intervals = intervals.with_tiers(tiers)
    if source.has_no_stops and len(set(intervals.labels)) == 1 < table.n_rows:
        # Nothing would ever change, so these are moments.
        intervals = replace(intervals, source=replace(source, has_no_stops=False))
    alignment = _in_hours_or_minutes(intervals, chunks, shares, options)
    if alignment.n_inside < 0:
        raise ValueError(
            f"{table.source}: the intervals are neither whole rows nor times like the recording's; "
            "write them in one of those ways, or give the recording's time=... or rate=..."
        )
    for number in alignment.backwards:
        raise ValueError(f"{table.where(number)}: the interval stops before it starts; correct it")
    used = set(np.vstack(alignment.spans)[:, 0].tolist())
    if unused := set(np.concatenate(shares).tolist()) - used:
        message = (
            f"{table.where(min(unused))}: {len(unused)} of {table.n_rows} intervals, first this "
            "one, hold no row of their recording; check their unit, their origin and day_first=..."
        )
        if not used:
            raise ValueError(message)
        warn(message)
    for doubt in sorted(alignment.doubts):
        warn(f"{table.source}: {doubt}")

    matched = f", matched by {show_all([table.names[i] for i in owners])}" if owners else ""
    facts = {
        "label from": f"{show(intervals.label_name)} of {table.source}",
        "intervals": f"{len(used):,} of {table.n_rows:,} used, {alignment.description}{matched}",
    }
    for chunk, spans in zip(chunks, alignment.spans, strict=True):
        chunk.rows, chunk.facts = annotate(chunk.rows, spans, intervals), chunk.facts | facts


def _in_hours_or_minutes(
    intervals: Intervals, chunks: list[RecordingChunk], shares: list[np.ndarray], options: Options
) -> Alignment:
    """Align edges such as `0:05` as hours and minutes, or as minutes and seconds if those fit."""
    source, table = intervals.source, intervals.source.table
    in_hours = best_alignment(intervals, chunks, shares)
    for index in range(len(table.names)) if intervals.is_daily else ():
        is_edge = edge_of(table.names[index]) or (index < 2 and not table.has_header)
        if is_edge and any(map(_SHORT_TIME.search, cells := table.text(index))):
            in_full = (_SHORT_TIME.sub(r"\g<0>.0", cell) for cell in cells)
            table = table.with_values(index, TextColumn(in_full))
    if table is source.table:
        return in_hours
    source = replace(source, table=table, is_elapsed=True)
    in_minutes = best_alignment(find_columns(source, options.label_column, True), chunks, shares)
    # Beside dates and times of day they are times of day, if any of them meets a row.
    clock = chunks[0].times.clock() if chunks[0].times else Clock()
    if clock.origin is not None or clock.kind == "durations":
        return in_hours if in_hours.reach or in_minutes.n_inside < table.n_rows else in_minutes
    if in_hours.n_inside == in_minutes.n_inside > 0 and in_hours.differs(in_minutes):
        raise ValueError(
            f"{table.source}: the intervals fit both as hours and minutes and as minutes and "
            "seconds; write them in full, as in 0:05:00 or 0:00:05"
        )
    return max(in_hours, in_minutes, key=lambda alignment: alignment.n_inside)


def _with_dates_settled(
    chunks: list[RecordingChunk], source: IntervalTable, label_name: str | None
) -> Intervals:
    """Find the table's columns. The recordings' days settle dates such as 03/04/2024."""
    calendar = source.table.reading.calendar
    calendar.likely = chunks[0].calendar.day_first
    has_times = source.is_elapsed or all(chunk.times for chunk in chunks)
    intervals = find_columns(source, label_name, has_times)
    if not calendar.tied_days:
        return intervals
    dated = [c.times.local for c in chunks if c.times and c.times.values.dtype.kind == "M"]
    days = np.array(calendar.tied_days, "M8[D]")
    fits = [any(times.min() < day + 1 and day <= times.max() for times in dated) for day in days]
    calendar.likely = fits[1] if fits[0] != fits[1] else None
    intervals = find_columns(source, label_name, has_times)
    calendar.require_order(source.table.source)
    return intervals
