"""What a caller names, as the sources of recordings and the labels that lie beside them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from muse._io.cells.dates import Calendar
from muse._io.columns.roles import find_roles, recalled
from muse._io.columns.words import SENSORS
from muse._io.formats import unsupported
from muse._io.formats.known import ROW_SUFFIXES, TABLE_SUFFIXES, format_of
from muse._io.formats.signals.mne import is_raw
from muse._io.rows.reader import are_parts, read_table
from muse._io.rows.sensors import Sensors, find_sensors
from muse._io.rows.sorting import first_rows, sort_out, subject_of
from muse._io.source.opening import File, is_path, opened, to_path, without
from muse._io.source.options import Options
from muse._io.source.reporting import show_all
from muse._run.warning import quietly, warn


@dataclass(frozen=True)
class Source:
    name: str | None
    #: What `batches` takes.
    rows: Any
    #: The path as the caller would write it, if it has one.
    path: str = ""


@dataclass
class Listing:
    sources: list[Source] = field(default_factory=list)
    #: The files of labels in the folders, by their names there.
    labels: dict[str, File] = field(default_factory=dict)

    def informing(self, options: Options) -> Options:
        """So that a file of one day, such as 3/4/2024, can learn its order from the others."""

        @cache
        def day_first() -> bool | None:
            days: dict[str, list[int]] = {}
            together = Calendar(None)
            with quietly(), suppress(ValueError):  # What is amiss is told when the files are read.
                for file in (own.rows for own in self.sources if isinstance(own.rows, File)):
                    if table := first_rows(file, options):
                        find_roles(table, recalled(table, options)).times(table)
                        days |= table.dialect.calendar.days
                together.ordinals(list(days), "{} {}".format)
            return together.day_first if together.tie is None else None

        return replace(options, dates_elsewhere=day_first) if len(self.sources) > 1 else options


@contextmanager
def listed_sources(given: Any, options: Options, wanted: Sequence[str] = ()) -> Iterator[Listing]:
    """Files that each have all the `wanted` channels stand alone. Zips stay open meanwhile."""
    is_many = not (is_path(given) or is_raw(given) or hasattr(given, "columns"))
    is_many, found = is_many and np.iterable(given), Listing()
    with ExitStack() as stack:
        for index, item in enumerate(given if is_many else [given]):
            if hasattr(item, "columns") or is_raw(item):
                found.sources.append(Source(str(index) if is_many else None, item))
            elif is_path(item):
                path = to_path(item)
                files = stack.enter_context(opened(path))
                if isinstance(files, File) or are_parts(path, files):
                    found.sources.append(Source(path.name, files, str(path)))
                else:
                    recordings, labels = _in_folder(path, files, options)
                    found.sources += _sources(path, recordings, options, wanted)
                    found.labels |= {file.relative: file for file in labels}
            else:
                raise TypeError(
                    "source must be a path, a data frame, MNE's Raw or a list of them, got "
                    f"{type(given).__name__}; for an array, use muse.Recording(X, labels)"
                )
        if not found.sources:
            raise ValueError(
                f"{given}: found no recordings; name a table or a signal file, or a folder of them"
            )
        if len({own.name for own in found.sources}) < len(found.sources):
            # Files in different folders share a name.
            renamed = {own.path or own.name: own for own in found.sources}
            found.sources = [replace(own, name=name) for name, own in renamed.items()]
            found.labels = {str(file): file for file in found.labels.values()}
        yield found


def _in_folder(folder: Path, files: list[File], options: Options) -> tuple[list[File], list[File]]:
    """The files of recordings and those of labels. Signals that are not read are told."""
    is_shared = is_path(options.labels) and to_path(options.labels).samefile(folder)
    files = files if is_shared else without(files, options.labels)
    recordings, labels = sort_out(files, options)
    for file in [file for file in files if file.suffix in unsupported.SIGNALS][:1]:
        try:
            format_of(file)
        except ValueError as error:
            if not recordings:
                raise
            warn(f"{folder}: left out the files like {error}")
    empty = [file for file in files if not file.size and file.suffix not in TABLE_SUFFIXES]
    if lost := [file.relative for file in empty if file.suffix in ROW_SUFFIXES]:
        warn(f"{folder}: left out the empty files {show_all(lost)}")
    tables = {subject_of(file.relative) for file in recordings if file.suffix in TABLE_SUFFIXES}
    signals = (file for file in recordings if file.suffix not in TABLE_SUFFIXES)
    if media := {file: file.relative for file in signals if subject_of(file.relative) in tables}:
        warn(f"{folder}: left out {show_all([*media.values()])}, for the tables of the same names")
    return [file for file in recordings if file not in media], labels


def _sources(
    folder: Path, files: list[File], options: Options, wanted: Sequence[str]
) -> list[Source]:
    """One for each file, or for each set of sensors."""

    @cache
    def names(file: File) -> list[str]:
        return getattr(first_rows(file, options), "names", [])

    stand_alone = wanted and all(set(wanted) <= set(names(file)) for file in files[:2])
    shares = {} if options.id is False or stand_alone else find_sensors(files, names, True)
    if not shares:
        return [Source(file.relative, file, str(file)) for file in files]
    if unused := [file for file in files if file not in shares]:
        for file in unused:
            if not names(file) and SENSORS.search(file.stem):
                read_table(file, options)  # It is empty, or this tells what is wrong with it.
        left_out = show_all([file.relative for file in unused])
        warn(f"{folder}: left out {left_out}; a sensor's file is a table with rows and times")
    wholes: dict[str, dict[str, File]] = defaultdict(dict)
    for file, (whole, sensor) in shares.items():
        wholes[whole][sensor] = file
    sources = []
    for whole, own in wholes.items():
        path, name = str(folder / whole), folder.resolve().name if whole == "." else whole
        sources.append(Source(name, Sensors(path, own), path))
    return sources
