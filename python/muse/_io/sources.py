"""The sources of recordings: what a caller names, read whole or in chunks of constant memory.

A file can be read twice, so a first pass settles what a whole read would see. A stream tells what
it assumes, and goes on after a bad line.
"""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from muse._core import Calendar, TextColumn, backward_excess
from muse._data.channels import has_channels
from muse._data.clock import time_steps
from muse._data.labels import plain_spelling
from muse._data.recording import Recording
from muse._io.batches import (
    SensorFiles,
    are_parts,
    filled_batches,
    first_batch,
    read_table,
    require_rows,
    stream_name,
)
from muse._io.files import BLOCK, File, files_at, is_path, to_path
from muse._io.folders import folder_recordings, is_table
from muse._io.formats.mne import is_raw, with_joins
from muse._io.labels.cases import group_in_path
from muse._io.labels.reading import own_annotations
from muse._io.labels.recordings import label_by_own
from muse._io.messages import pass_over, show, show_all
from muse._io.options import Options
from muse._io.recordings import RecordingBuilder, RecordingChunk
from muse._io.registry import WORKBOOK
from muse._io.roles import (
    Roles,
    column_facts,
    find_roles,
    id_option,
    possible_counters,
    recalled,
    with_times,
)
from muse._io.row_groups import RowGroups, row_ids
from muse._io.series import MixedSeriesError, named_kind, parting_column
from muse._io.survey import surveyed
from muse._io.tables.frames import is_frame
from muse._io.tables.notes import column_rates
from muse._io.tables.table import Reading, Table, concatenate
from muse._utils.messages import quietly, warn
from muse._utils.pool import batched

#: So many of a stream's rows tell an id from a column that counts the rows.
_TELLING_ROWS = 64
#: A date whose first two numbers could each be the month.
_EITHER_ORDER = re.compile(r"\W*((0?\d|1[0-2])[-/ ]){2}")
#: A lazy file of more bytes than this is read in batches. Packed ones and signals count eightfold.
_LARGE_TABLE = 1 << 22
#: A task reads files of so many bytes in all. To open one counts as this many.
_TASK_BYTES, _OPENING = 8_000_000, 100_000
#: Batches are joined to give so many rows to each id that takes turns, up to so many values.
_ROWS_A_TURN, _MOST_JOINED = 500, 1 << 22


@dataclass
class RecordingSource:
    """One recording, or several under ids, not yet read. All but a stream can be pickled."""

    #: A file, the parts of one table, the files of some sensors, a frame, a Raw or a binary stream.
    content: Any
    options: Options

    #: Its path below the folder that the caller named, and its path as the caller would write it.
    name: str | None = None
    path: str = ""
    is_one_of_many: bool = False
    #: For lazy recordings: the files' sizes and times of change when they were first read.
    stamps: list[tuple[int, int]] | None = None

    @property
    def files(self) -> list[File]:
        """Those that hold its rows. There are none if the rows are in memory."""
        if isinstance(content := self.content, SensorFiles):
            return list(content.files.values())
        return [
            own
            for own in (content if isinstance(content, list) else [content])
            if isinstance(own, File)
        ]

    @property
    def size(self) -> int:
        """The bytes of its files."""
        return sum(file.size for file in self.files)

    def _stamps(self) -> list[tuple[int, int]]:
        paths: Any = (
            file.archive.filename if file.archive else file.location for file in self.files
        )
        return [(stat.st_size, stat.st_mtime_ns) for stat in map(os.stat, paths)]

    def estimated_rows(self) -> int:
        """Return what a signal states, or a guess from the lines at a file's start."""
        if not isinstance(file := self.content, File):
            return 1
        table = None if is_table(file) else first_batch(file, self.options)
        if table and table.total_rows:
            return table.total_rows
        head = file.head()
        return head.count(b"\n") * file.size // (len(head) + 1) + 1

    def read(self, lazy: bool = False, keeps_times: bool = True) -> list[RecordingChunk]:
        """Return each recording whole, with its group and the labels that the source itself has.

        A file's may be `lazy`. Their chunks then have all the times only if it `keeps_times`.
        """
        if not (lazy and self.files):
            return list(self._annotated(self._whole()))
        source, options = replace(self, stamps=self._stamps()), self.options
        chunks = surveyed(source, self._lazy_chunks(), keeps_times)
        # Its rows will be read as they were now, whatever other files say.
        labels = None if options.labels is None else ()
        source.options = replace(
            options, labels=labels, units=dict(options.units), told=set(), shared={}
        )
        return list(self._annotated(chunks))

    def rows(self) -> Iterator[Recording]:
        """Yield the rows of its lazy recordings, a run at a time."""
        if self._stamps() != self.stamps:
            raise ValueError(f"{self.path}: it has changed since it was first read; read it again")
        with quietly():  # The first reading has given the warnings.
            chunks = iter(self._lazy_chunks())
        while True:
            with quietly():
                if not (chunk := next(chunks, None)):
                    return
            yield chunk.rows

    def chunks(self) -> Iterator[RecordingChunk]:
        """Yield the rows of `read` a run at a time.

        Only a frame, a workbook, a small file, or rows that must be sorted or joined are held.
        """
        if hasattr(self.content, "read1"):
            return _LiveRows(self._builder()).chunks(self.content)
        return self._annotated(self._batches() or self._whole())

    def _lazy_chunks(self) -> Iterable[RecordingChunk]:
        """Return the chunks of lazy recordings. A small file is read whole, in one pass."""
        is_packed = any(file.suffix != ".csv" or not file.path for file in self.files)
        most = _LARGE_TABLE // (8 if is_packed else 1)
        return (self.size > most and self._batches()) or self._whole()

    def _whole(self) -> list[RecordingChunk]:
        table, builder = read_table(self.content, self.options), self._builder()
        roles = builder.settle(table, is_whole=True)
        return self._described(builder.build(table, roles, is_whole=True), table, roles)

    def _batches(self) -> Iterator[RecordingChunk] | None:
        """Return what yields each batch's chunks, or None if the rows must be held."""
        if self._is_held():
            return None
        reading, builder = Reading(self.options, is_open=True), self._builder()
        with quietly():  # The second pass gives the warnings.
            plan = _survey(self.content, reading, builder)
        return self._second_pass(reading, builder, plan) if plan else None

    def _second_pass(
        self, reading: Reading, builder: RecordingBuilder, plan: _Plan
    ) -> Iterator[RecordingChunk]:
        """Yield each batch's chunks, and mark the recordings that `_survey` saw end in it."""
        reading.calendar.is_open, n_passed = False, 0
        for table in plan.joined(filled_batches(self.content, reading)):
            roles = builder.roles or builder.settle(table, False, plan.subjects)
            chunks = self._described(builder.build(table, roles), table, roles)
            # A file may have grown since, so nothing ends in the last batch that was surveyed.
            if n_passed + table.n_rows < plan.n_rows:
                last_rows = n_passed + RowGroups.of(row_ids(table, roles.id)).last_rows
                for chunk, row in zip(chunks, last_rows, strict=True):
                    chunk.is_last = row in plan.last_rows
            n_passed += table.n_rows
            yield from chunks

    def _described(
        self, chunks: list[RecordingChunk], table: Table, roles: Roles
    ) -> list[RecordingChunk]:
        """Give a table's chunks their group, and the facts on how they were read."""
        options, facts = self.options, column_facts(table, roles)
        group = group_in_path(self.path, self.name or "", options) if self.path else None
        for chunk in chunks:
            rows, chunk.facts = chunk.rows, facts
            unit = rows._clock().unit if options.rate and not rows.time_unit else None
            chunk.rows = rows._with(
                group=group if rows.group is None or options.group_pattern else rows.group,
                _reading=options.to_remember(columns=table.names, time_unit=unit),
            )
        return chunks

    def _builder(self) -> RecordingBuilder:
        """Return a new builder, so that the source can be read again."""
        return RecordingBuilder(self.options, self.name, self.is_one_of_many, self.path)

    def _is_held(self) -> bool:
        """Whether reading in batches would save no memory."""
        if not isinstance(file := self.content, File):
            return is_frame(file) or isinstance(file, SensorFiles)
        is_small = file.suffix == ".csv" and file.path and file.size <= BLOCK
        return bool(is_small) or file.suffix in WORKBOOK.suffixes

    def _annotated(self, chunks: Iterable[RecordingChunk]) -> Iterator[RecordingChunk]:
        """Label the chunks by the annotations in a signal, unless the options say otherwise."""
        # A Raw's annotations also mark its bad rows, whatever labels replace them.
        is_from_mne = is_raw(self.content)
        are_wanted = self.options.label is None and (is_from_mne or self.options.labels is None)
        annotations = None
        for number, chunk in enumerate(chunks):
            if are_wanted and chunk.is_signal and not number:
                annotations = own_annotations(self.content, self.options)
            if annotations is not None:
                label_by_own(chunk, annotations)
            if is_from_mne:
                chunk.rows = with_joins(self.content, chunk.rows)
            yield chunk


@dataclass
class _Plan:
    """What a first pass has shown about a table that can be read in batches."""

    #: The rows that it saw, and among them the last row of each recording.
    n_rows: int
    last_rows: set[int]
    #: The columns of subjects that split an id.
    subjects: list[int]
    #: The most recordings that go on from one batch to a later one, and so take turns.
    n_open: int

    def joined(self, tables: Iterable[Table]) -> Iterator[Table]:
        """Yield the batches, joined so that no recording comes a few rows at a time."""
        waiting, n_waiting, n_left = [], 0, self.n_rows
        for table in tables:
            waiting.append(table)
            n_waiting, n_left = n_waiting + table.n_rows, n_left - table.n_rows
            enough = min(_ROWS_A_TURN * (self.n_open - 1), _MOST_JOINED / len(table.names))
            if n_waiting >= enough or n_left <= 0:
                yield concatenate(table.source, waiting, fill=True)
                waiting, n_waiting = [], 0
        if waiting:  # The file has shrunk.
            yield concatenate(table.source, waiting, fill=True)


def _survey(content: Any, reading: Reading, builder: RecordingBuilder) -> _Plan | None:
    """Make a first pass over the ids and times, which also shows the calendar every date.

    There is no plan if the rows must be held: to be sorted or joined, or as some lack a subject.
    """
    last_rows: dict[str, int] = {}
    subjects, roles, n_rows, n_open = [], None, 0, 0
    plain_ids: set[str] = set()
    ids_with: dict[int, set[str]] = defaultdict(set)  # for each column of subjects
    excess: Any = Counter()
    latest: dict[str, Any] = {}  # each recording's time
    with suppress(ValueError, TypeError):  # The second pass tells of it, after the rows before it.
        for table in filled_batches(content, reading):
            if not roles:
                roles = builder.named_roles(table)
                subjects = builder.subject_columns(table, roles)
                is_wanted = has_channels(table.names, builder.options.wanted)
                may_be_stacked = roles.kind or (named_kind(table, roles, True) and not is_wanted)
                if may_be_stacked or len({*column_rates(table.notes).values()}) > 1:
                    break
            for column in subjects:
                if table.keys(column).codes.min() < 0:
                    return None
                plain_ids |= _spellings(table, roles.id)
                ids_with[column] |= _spellings(table, [*roles.id, column])
            ids, times = row_ids(table, roles.id + subjects), roles.times(table)
            may_mix = not n_rows or (times and (time_steps(times.values) < 0).any())
            if may_mix and parting_column(table, replace(roles, id=roles.id + subjects)):
                return None
            groups, names = RowGroups.of(ids), list(map(str, ids.values))
            n_open = max(n_open, len(last_rows.keys() & names))
            last_rows.update(zip(names, n_rows + groups.last_rows, strict=True))
            n_rows += table.n_rows
            if (not times or table.rate) and not roles.id + subjects:
                break
            if times:
                values = times.values[groups.order]
                # Each recording's run of rows starts at its latest time.
                before: Any = list(map(latest.get, names, values[groups.starts]))
                runs, lengths = np.insert(values, groups.starts, before), groups.lengths + 1
                added = backward_excess(runs, lengths, reading.is_unordered)
                excess.update(dict(zip(names, added, strict=True)))
                latest.update(zip(names, times.values[groups.last_rows], strict=True))
    if not n_rows or max(excess.values(), default=0) > 0:
        return None
    subjects = [column for column in subjects if len(ids_with[column]) > len(plain_ids)]
    return _Plan(n_rows, set(last_rows.values()), subjects, n_open)


def _spellings(table: Table, columns: list[int]) -> set[str]:
    """Return the ids in some columns, of which those that are only spelt differently are one."""
    return set(map(plain_spelling, row_ids(table, columns).values.astype(str)))


class _LiveRows:
    """Follows a stream. A batch that is refused is halved until the bad line is found."""

    def __init__(self, builder: RecordingBuilder) -> None:
        self.builder = builder
        #: Each recording's latest time, and the subjects that a stream without ids has named.
        self._latest_times: dict[str | None, Any] = {}
        self._subjects: set[Any] = set()

    def chunks(self, stream: Any) -> Iterator[RecordingChunk]:
        """Yield the rows as they come. A bad row gets a warning, and is mended or skipped."""
        reading, waiting = Reading(self.builder.options, is_open=True, is_live=True), None
        tables = filled_batches(stream, reading)
        for table in tables:
            waiting = concatenate(table.source, [waiting, table]) if waiting else table
            waiting.is_cut = table.is_cut
            if waiting.n_rows >= _TELLING_ROWS or not possible_counters(waiting, reading.options):
                break
        for table in chain([waiting], tables) if waiting else ():
            yield from self._sound_chunks(table)
        require_rows(stream_name(stream), bool(self.builder.roles))

    def _sound_chunks(self, table: Table) -> Iterator[RecordingChunk]:
        """Yield the chunks of a batch's good rows, and warn of each bad row."""
        try:
            chunks = self._checked_chunks(table)
        except MixedSeriesError:
            raise
        except ValueError as error:
            if half := table.n_rows // 2:
                parts = [table.take(0, half), table.take(half, table.n_rows)]
            elif str(error).startswith(table.where(0)):
                parts = self._mended(table)
                pass_over(error, "took it as missing" if parts else "skipped the line")
            else:
                raise
        else:
            yield from chunks
            return
        for part in parts:
            yield from self._sound_chunks(part)

    def _checked_chunks(self, table: Table) -> list[RecordingChunk]:
        """Return a batch's chunks, or raise a ValueError if any of its rows is bad."""
        builder = self.builder
        roles = builder.roles or self._settle(table)
        if roles.group is not None and not roles.id and builder.options.id is None:
            subjects = self._subjects.union(
                map(plain_spelling, table.keys(roles.group).values.tolist())
            )
            if len(subjects) > 1:  # Rows that began as one recording cannot be parted afterwards.
                raise ValueError(
                    f"{table.source}: the rows are now of another {show(table.names[roles.group])}"
                    f"; pass {id_option(table, [roles.group])} to follow each by itself"
                )
            self._subjects = subjects
        chunks = builder.build(table, roles)
        for chunk in chunks:
            if np.count_nonzero(np.isinf(np.asarray(chunk.rows.X))):
                raise ValueError(f"{table.where(0)}: a value is infinite")
        if times := chunks[-1].times:
            name, time = chunks[-1].rows.name, times.values[-1]
            if table.is_cut and table.n_rows == 1 and time < self._latest_times.get(name, time):
                raise ValueError(f"{table.where(0)}: the last line is cut short in its time")
            self._latest_times[name] = time
        return chunks

    def _settle(self, table: Table) -> Roles:
        """Decide the roles. As later rows may differ, beside an id all subjects join it."""
        builder = self.builder
        roles, wanted = builder.named_roles(table), builder.options.wanted
        if roles.kind or (wanted and not roles.channels and named_kind(table, roles)):
            raise MixedSeriesError(
                f"{table.source}: lacks the channels {show_all(wanted)}, and the rows of "
                "several sensors cannot be joined as they come; save them to a file, or give each "
                "row all its channels"
            )
        subjects = builder.subject_columns(table, roles) if roles.id else None
        return builder.settle(table, False, subjects)

    def _mended(self, row: Table) -> list[Table]:
        """Return a table of one row with its channels' bad cells emptied, if it has any."""
        mended = row
        for column in (self.builder.roles or self.builder.named_roles(row)).channels:
            with suppress(ValueError):
                if not np.isinf(row.numbers(column)).any():
                    continue
            mended = mended.with_values(column, np.full(1, np.nan))
        return [] if mended is row else [mended]


def _day_order(sources: list[RecordingSource], options: Options) -> bool | None:
    """Return whether the day comes first in the files' dates, if together they show it.

    A file of one day, such as 3/4/2024, cannot show it alone.
    """
    days, together = set[str](), Calendar(None)
    with quietly(), suppress(ValueError):  # What is amiss is told when the files are read.
        for source in sources:
            if isinstance(source.content, File) and (table := first_batch(source.content, options)):
                with_times(table, find_roles(table, recalled(table, options))).times(table)
                days.update(table.reading.calendar.dates)
                if not days or not all(map(_EITHER_ORDER.match, days)):
                    break
        together.read(TextColumn(days), str, warn)
    return None if together.tied_days else together.day_first


def in_batches(sources: Iterable[RecordingSource]) -> Iterator[list[RecordingSource]]:
    """Yield runs of sources that are worth a task."""
    return batched(sources, lambda source: source.size + _OPENING, _TASK_BYTES)


def find_sources(location: Any, options: Options) -> tuple[list[RecordingSource], dict[str, File]]:
    """Return the sources, and the files of labels that lie in their folders, by name."""
    is_many = np.iterable(location) and not (is_path(location) or _is_in_memory(location))
    options = replace(options, is_log=True)
    source_of, sources, labels = partial(RecordingSource, options=options), [], []
    for index, item in enumerate(location if is_many else [location]):
        if _is_in_memory(item):
            if options.group_pattern or options.label_pattern:
                raise ValueError(
                    "label_pattern=... and group_pattern=... read the names of files, but a source "
                    "has none; name a column with label=... or group=..."
                )
            sources.append(source_of(item, name=str(index) if is_many else None))
        elif not is_path(item):
            raise TypeError(
                "source must be a path, a data frame, MNE's Raw or a list of them, got "
                f"{type(location).__name__}; for an array, use muse.Recording(X, labels)"
            )
        elif isinstance(files := files_at(path := to_path(item)), File) or are_parts(path, files):
            sources.append(source_of(files, name=path.name, path=str(path)))
        else:
            contents, label_files = folder_recordings(path, files, options)
            sources += [
                source_of(content, name=name, path=str(content))
                for name, content in contents.items()
            ]
            labels += label_files
    if not sources:
        raise ValueError(
            f"{location}: found no recordings; name a table or a signal file, or a folder of them"
        )
    # Where files in different folders share a name, all go by their whole paths.
    by_path = len({source.name for source in sources}) < len(sources)
    sources = list({source.path or source.name: source for source in sources}.values())
    for source in sources:
        source.name = (by_path and source.path) or source.name
        source.is_one_of_many = len(sources) > 1
    options.needs_dates |= options.labels is not None or bool(labels)
    if len(sources) > 1 and options.stated("day_first") is None:
        options.remembered = {**options.remembered, "day_first": _day_order(sources, options)}
    return sources, {str(file) if by_path else file.relative: file for file in labels}


def _is_in_memory(item: Any) -> bool:
    return is_frame(item) or is_raw(item)
