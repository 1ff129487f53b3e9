"""Files that each hold one sensor of a case or a recording, and their rows as one table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from muse._io.cells.table import Table, concatenate
from muse._io.cells.text import Text
from muse._io.columns.words import SECONDS, SENSOR, SENSORS, time_columns, unit_in, usual_role
from muse._io.source.opening import File
from muse._io.source.reporting import show_all
from muse._run.warning import warn

#: For each file, what it is part of, and its sensor.
Shares = dict[File, tuple[str, str]]


@dataclass(frozen=True)
class Sensors:
    """One recording's files, by their sensors."""

    shown: str
    files: dict[str, File]

    def __str__(self) -> str:
        return self.shown


def find_sensors(files: list[File], names: Callable[[File], list[str]], by_row: bool) -> Shares:
    """Nothing if each file stands alone. `names` gives its columns, and may be slow.

    Recordings, which are labelled `by_row`, have no folders of classes to tell by.
    """
    stems = Counter(file.stem for file in files)
    is_named = 2 * sum(bool(SENSORS.search(file.stem)) for file in files) > len(files)
    if len(stems) < 2 or not (is_named or max(stems.values()) > 1):
        return {}
    timed = [file for file in files if time_columns(names(file))]
    timed = [file for file in timed if SECONDS not in names(file)] or timed  # of one kind of clock
    files = timed or [file for file in files if names(file)]
    return _by_name(files) or _by_folder(files, names, by_row)


def _by_name(files: list[File]) -> Shares:
    """Files such as `acc_7.csv` and `gyro_7.csv`, whose names differ only in a sensor's."""
    shares = {}
    for file in files:
        sensor = SENSORS.search(file.stem)
        if sensor is None:
            return {}
        before, after = file.stem[: sensor.start()], file.stem[sensor.end() :]
        rest = (before + after.lstrip("-_. ")).strip("-_. ")
        shares[file] = "/".join(filter(None, [*file.parts[:-1], rest])) or ".", sensor[0]
    sizes = Counter(whole for whole, _ in shares.values())
    return shares if 2 * sum(size > 1 for size in sizes.values()) > len(sizes) else {}


def _by_folder(files: list[File], names: Callable[[File], list[str]], by_row: bool) -> Shares:
    """A folder for each case, where a file's name decides its columns or is mostly a sensor's."""
    stems = Counter(file.stem for file in files)
    n_folders = len({file.parts[:-1] for file in files})
    columns = {(file.stem, *sorted(names(file))) for file in files}
    in_every_folder = n_folders > 1 and set(stems.values()) == {n_folders}
    own_columns = len(columns) == len(stems) and len({each[1:] for each in columns}) > 1
    if by_row:  # One recording may just have a column more than another.
        measured = [name for _, *own in columns for name in own if not _is_role(name)]
        own_columns &= len(set(measured)) == len(measured)
    # Below a class's folder, the same few unnumbered files in every folder are not recordings.
    is_deep = all(len(file.parts) > 2 for file in files) and not re.search(r"\d", "".join(stems))
    is_deep &= not by_row
    is_named = 2 * sum(bool(SENSORS.fullmatch(stem)) for stem in stems) > len(stems)
    if len(stems) < 2 or not (is_named or (in_every_folder and (own_columns or is_deep))):
        return {}
    if not is_named and (by_row or not own_columns):
        whole = "recording" if by_row else "case"
        warn(
            f"{files[0]}: took the files {show_all(list(stems))} in each folder for one "
            f"{whole}'s sensors; pass id=False if each file is a {whole}"
        )
    return {file: ("/".join(file.parts[:-1]) or ".", file.stem) for file in files}


def _is_role(name: str) -> bool:
    return bool(usual_role(name) or time_columns([name]))


def with_one_time_name(tables: Sequence[Table]) -> list[Table]:
    """Sensors' files may name their time columns differently, if not in different units."""
    places = [time_columns(table.names)[:1] for table in tables]
    names = [table.names[at] for table, own in zip(tables, places, strict=True) for at in own]
    if len(set(map(unit_in, names))) > 1:
        return list(tables)
    return [
        replace(table, names=[names[0] if [i] == own else n for i, n in enumerate(table.names)])
        for table, own in zip(tables, places, strict=True)
    ]


def on_one_origin(tables: Sequence[Table]) -> list[Table]:
    """Signals that say when they start, with their seconds counted from the first one's start."""
    origins = [table.dialect.origin for table in tables]
    if None in origins:
        return list(tables)
    moved = []
    for table, shift in zip(tables, np.array(origins) - origins[0], strict=True):
        index = table.names.index(SECONDS)
        moved.append(table.with_values(index, table.numbers(index) + shift))
    return moved


def stacked(sensors: Sensors, tables: list[Table]) -> Table:
    """The sensors' tables one below the other, with a column that says whose each row is."""
    tables = with_one_time_name(tables) if tables[0].dialect.options.time is None else tables
    table = concatenate(str(sensors), on_one_origin(tables), fill=True)
    table.dialect.origin = tables[0].dialect.origin
    sizes = [own.n_rows for own in tables]
    return table.with_column(SENSOR, Text.repeated(list(sensors.files), sizes))
