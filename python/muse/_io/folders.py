"""The folder reader: which files are recordings, cases, labels or sensors.

`sort_out` and `group_sensors` serve recordings and cases alike. `folder_recordings` then only
lists the recordings, which are read one by one. `read_folder` joins all the files into one table
with columns for what their paths say, so that the columns are judged over all the cases.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any
from unicodedata import normalize

import numpy as np

from muse._data.categorical import Categorical
from muse._data.channels import has_channels
from muse._data.dataset import Dataset, described
from muse._data.even_times import EvenTimes
from muse._io import column_names as words
from muse._io.batches import SensorFiles, first_batch, read_table, require_rows
from muse._io.column_names import most_match, usual_columns, usual_role
from muse._io.files import File, is_path, to_path, without
from muse._io.formats.archives import DIMENSION
from muse._io.labels.cases import (
    attach_labels,
    class_folders,
    group_in_path,
    label_in_name,
    without_group,
)
from muse._io.layouts import (
    StepColumns,
    find_steps,
    split_at_blank_lines,
    to_dataset,
    without_numbered_header,
)
from muse._io.messages import UNSUPPORTED_SIGNALS, show_all
from muse._io.options import Options, listed
from muse._io.registry import (
    CASE_SUFFIXES,
    ROW_SUFFIXES,
    TABLE_SUFFIXES,
    by_suffix,
    format_of,
    has_labels,
    has_rows,
)
from muse._io.roles import WIDE, Roles, find_roles, recalled, with_times
from muse._io.sensors import stack_sensors
from muse._io.tables.table import Table, concatenate
from muse._utils.job import with_progress
from muse._utils.messages import warn

#: A table without a header that has this many rows is a recording, whatever its last column.
_MANY_ROWS = 10_000
_SPLIT = re.compile(r"(?<![a-z])(train|test)(?=3?$|[-_. ][a-z]+$)", re.IGNORECASE)
_SPLIT_ENDING = re.compile(r"[-_. ](train|test)$", re.IGNORECASE)


def is_table(file: File) -> bool:
    return file.suffix in TABLE_SUFFIXES


def is_blank(file: File) -> bool:
    """Whether a file is what Audacity's format makes of no events."""
    return not file.size and file.suffix == ".txt"


def subject_of(name: str) -> str:
    """Return what the names of a recording's file and of its labels' file have in common."""
    stem = re.sub(r"(\.edf)?\.[a-z]\w{0,7}(\.gz|\.bz2|\.xz)?$", "", name.lower())
    return words.OF_SIGNALS.sub("", words.OF_LABELS.sub("", stem))


def without_companions(files: list[File]) -> list[File]:
    """Drop the files that are read with another, as a WFDB signal is with its header."""
    companions = {
        (*file.parts[:-1], name)
        for file in files
        for form in by_suffix(file)
        if form.companions and file.size
        for name in form.companions(file)
    }
    return [file for file in files if file.parts not in companions]


def sort_out(files: list[File], options: Options) -> tuple[list[File], list[File]]:
    """Return the files of recordings and those of labels.

    A table holds labels if it is named after another file and looks the part.
    """
    files = [f for f in without_companions(files) if not words.APP_NOTES.search(f.relative)]
    recordings = set(filter(has_rows, files))
    labels = {file for file in set(files) - recordings if file.size and has_labels(file)}
    if not all(map(is_table, recordings)):
        recordings = {file for file in recordings if not words.BIDS_NOTES.fullmatch(file.name)}
    namesakes = defaultdict(list)
    for file in recordings.union(filter(is_blank, files)):
        namesakes[subject_of(file.relative)].append(file)
    for group in namesakes.values():
        # One table, such as BIDS's `task-a_events.tsv`, may serve many recordings.
        is_shared = len(namesakes) > 1 and words.OF_MANY.search(group[0].name)
        tables = [
            file for file in group if (group[1:] or is_shared) and _holds_labels(file, options)
        ]
        if tables != group or is_shared:
            labels.update(tables)
    recordings -= labels
    return [f for f in files if f in recordings], [f for f in files if f in labels]


def _holds_labels(file: File, options: Options) -> bool:
    """Whether a file is a table that has the edges of intervals, or else no measurements."""
    if not is_table(file):
        return False
    table = (
        None if is_blank(file) or format_of(file, "labels").labels else first_batch(file, options)
    )
    if table is None:
        return True
    if not table.has_header:
        return not table.holds_numbers(len(table.names) - 1) and table.n_rows < _MANY_ROWS
    measured = {
        words.simplify(name)
        for column, name in enumerate(table.names)
        if table.holds_numbers(column) and not words.usual_role(name)
    }
    edges = set(map(words.edge_of, table.names)) - {None}
    return len(edges) > 1 or measured <= words.EPOCH_NUMBERS | words.EVENT_NAMES


def _tell_unused(folder: object, files: list[File], used: Iterable[File], why: str) -> None:
    """Warn of the files that are not used."""
    used = set(used)
    if names := [file.relative for file in files if file not in used]:
        warn(f"{folder}: left out {show_all(names)}; {why}")


def group_sensors(
    files: list[File], columns_of: Callable[[File], list[str]], options: Options, by_row: bool
) -> dict[str, dict[str, File]]:
    """Return each case's files by their sensors, or nothing if each file stands alone.

    `columns_of` gives no names for a file without rows, and may be slow. Recordings, which are
    labelled `by_row`, have no folders of classes to tell by.
    """
    stems = {file.stem for file in files}
    may_be_sensors = len(stems) < len(files) or most_match(words.SENSORS.search, stems)
    if options.id is False or len(stems) < 2 or not may_be_sensors:
        return {}
    timed = [file for file in files if usual_columns(columns_of(file), "time")]
    # A table's times cannot be matched with a signal's seconds, so the tables come first.
    timed = [file for file in timed if words.SECONDS not in columns_of(file)] or timed
    files = timed or list(filter(columns_of, files))
    by_folder: dict[str, dict[str, File]] = defaultdict(dict)
    for file in files:
        by_folder["/".join(file.parts[:-1]) or "."][file.stem] = file
    if by_name := _by_sensor_in_name(files):
        return by_name
    return by_folder if _are_sensors(files, len(by_folder), columns_of, by_row) else {}


def _by_sensor_in_name(files: list[File]) -> dict[str, dict[str, File]]:
    """Group files such as `acc_7.csv` and `gyro_7.csv`, if most cases then have several."""
    cases: dict[str, dict[str, File]] = defaultdict(dict)
    for file in files:
        if not (sensor := words.SENSORS.search(file.stem)):
            return {}
        rest = file.stem[: sensor.start()] + file.stem[sensor.end() :].lstrip("-_. ")
        cases[PurePosixPath(*file.parts[:-1], rest.strip("-_. ")).as_posix()][sensor[0]] = file
    return cases if 2 * sum(len(sensors) > 1 for sensors in cases.values()) > len(cases) else {}


def _are_sensors(
    files: list[File], n_folders: int, columns_of: Callable[[File], list[str]], by_row: bool
) -> bool:
    """Whether each folder is a case: its files are named for sensors, or share no measurement."""
    stems = Counter(file.stem for file in files)
    if len(stems) < 2:
        return False
    if most_match(words.SENSORS.fullmatch, stems):
        return True
    if n_folders < 2 or set(stems.values()) != {n_folders}:
        return False
    headers = {(file.stem, name) for file in files for name in columns_of(file)}
    measured = [name for _, name in headers if not usual_role(name) and name not in ("t", "T")]
    if len(set(measured)) == len(measured):
        return True
    # Below a class's folder, the same few unnumbered files in every folder are no cases.
    if by_row or len(files[0].parts) < 3 or re.search(r"\d", "".join(stems)):
        return False
    warn(
        f"{files[0]}: took the files {show_all(list(stems))} in each folder for one case's "
        "sensors; pass id=False if each file is a case"
    )
    return True


def folder_recordings(
    folder: Path, files: list[File], options: Options
) -> tuple[dict[str, File | SensorFiles], list[File]]:
    """Return a folder's recordings by their names, and its files of labels.

    Files that have all of a model's channels are recordings, though named for sensors.
    """
    if not (is_path(options.labels) and to_path(options.labels).samefile(folder)):
        files = without(files, options.labels)
    recordings, labels = sort_out(files, options)
    unsupported = [file for file in files if file.suffix in UNSUPPORTED_SIGNALS]
    if unsupported and not recordings:
        format_of(unsupported[0])  # Its error names the format, and says how to convert it.
    # An empty table that is named after a recording stands for its labels.
    subjects = {subject_of(file.relative) for file in recordings}
    empty = [f for f in files if not f.size and f.suffix in ROW_SUFFIXES]
    empty = [f for f in empty if not (is_table(f) and subject_of(f.relative) in subjects)]
    tables = {subject_of(file.relative) for file in recordings if is_table(file)}
    used = [f for f in recordings if is_table(f) or subject_of(f.relative) not in tables]

    @cache
    def columns_of(file: File) -> list[str]:
        return getattr(first_batch(file, options), "names", [])

    by_name: dict[str, File | SensorFiles] = {file.relative: file for file in used}
    by_case = group_sensors(used, columns_of, options, by_row=True)
    if by_case and not all(has_channels(columns_of(file), options.wanted) for file in used):
        for file in used:
            if not columns_of(file) and words.SENSORS.search(file.stem):
                read_table(file, options)  # It is empty, or this tells what is wrong with it.
        used = [file for sensors in by_case.values() for file in sensors.values()]
        by_name = {
            folder.resolve().name if case == "." else case: SensorFiles(str(folder / case), sensors)
            for case, sensors in by_case.items()
        }
    if options.keeps_empty:
        by_name |= {file.relative: file for file in empty}
        used += empty
    _tell_unused(
        folder,
        recordings + empty + unsupported,
        used,
        "a file is left out if its format is not supported, if it is empty, if it is a signal "
        "beside a table of its name, or if it has no times beside the files of sensors",
    )
    return by_name, labels


def split_of(file: File) -> str | None:
    """Return "train" or "test" if a file is named for that split."""
    return match[1].lower() if (match := _SPLIT.search(file.stem)) else None


def one_split(folder: Path, files: list[File], split: str | None) -> list[File]:
    """Return the files of a split. Training and test data are never mixed.

    They lie in two folders, or in files that are named alike.
    """
    tops = {file: file.parts[0].lower().removesuffix("ing") for file in files if file.parts[1:]}
    if split is None:
        named = {
            (_SPLIT.sub("", f.stem), split_of(f)) for f in files if f not in tops and split_of(f)
        }
        if {"train", "test"} <= set(tops.values()) or len(dict(named)) < len(named):
            raise ValueError(
                f"{folder}: holds both splits, and 'train' and 'test' are not classes; name one "
                "file, or pass split='train' or split='test'"
            )
        return files
    inside = [replace(file, parts=file.parts[1:]) for file in tops if tops[file] == split]
    chosen = inside or [file for file in files if split_of(file) == split]
    if not chosen and not any(file.suffix in (".mat", ".npz") for file in files):
        raise ValueError(f"{folder}: no file is named for the {split} split; leave split=... out")
    return chosen or files


def lone_data_file(folder: Path, files: list[File], options: Options) -> File | None:
    """Return the one file that holds all the cases. The archives serve a set in several formats."""
    files = without_companions(files)
    for suffix in CASE_SUFFIXES:
        archives = [file for file in files if file.suffix == suffix]
        stems = {file.stem for file in archives}
        # Beside it may lie the same set in other formats, and a description, but no recordings.
        others = [(f.suffix, len(f.parts)) for f in files if is_table(f) and f.stem not in stems]
        if archives and others in ([], [(".txt", 1)]):
            # The files of a set's dimensions count as one, and follow any that has them all.
            if len({DIMENSION.sub(r"\1\3", file.relative) for file in archives}) > 1:
                names = show_all([file.relative for file in archives])
                raise ValueError(f"{folder}: holds {names}; name one of these files")
            return archives[0]
    is_one_set = len({file.stem for file in files}) == 1 and len(files[0].parts) == 1
    if is_one_set and (options.split or re.search(r"_(TRAIN|TEST)3?$", files[0].stem)):
        return min(files, key=lambda file: file.suffix != ".tsv")
    return None


def read_folder(folder: str, files: list[File], options: Options) -> Dataset:
    """Return the cases in a folder's tables, or else in its signal files."""
    candidates = sort_out(files, options)[0]
    tables = _read_tables(_case_files(candidates), options)
    if not tables:
        raise ValueError(
            f"{folder}: found no recordings; name one data file, or a folder that holds a folder "
            "for each class with a CSV file for each recording"
        )
    files = without_companions(files)
    label_files = [f for f in candidates if words.LABEL_FILES.fullmatch(words.simplify(f.stem))]
    if channels := _channel_files(tables, label_files, options):
        used = [*channels, *label_files]
        _tell_unused(folder, files, used, "not shaped like the channels")
        data = _from_channel_files(folder, channels, options)
        if label_files and options.label is None:
            data = attach_labels(data, Options(), label_files[0])
        layout = "folder, a file for each channel with a row for each case"
        return described(data, {"layout": layout})
    filled = {file: table.names for file, table in tables.items() if table.n_rows}
    by_case = group_sensors(list(tables), lambda file: filled.get(file, []), options, by_row=False)
    cases = {file: case for case in by_case for file in by_case[case].values()}
    sensors = [sensor for case in by_case.values() for sensor in case]
    if by_case:  # Their apps write an empty file for whatever was not recorded.
        files = [f for f in files if f in filled or not is_table(f) or (f.size and f not in tables)]
    cases = cases or {file: file.relative for file in tables}
    _tell_unused(
        folder,
        files,
        cases,
        "cases are tables with rows, or else signal files, at one depth; and a sensor's file is a "
        "table with a time column, beside those of the others",
    )
    data = _from_files(folder, cases, [tables[file] for file in cases], sensors, options)
    layout = "a file for each case and sensor" if sensors else "a file for each recording"
    return described(data, {"layout": f"folder, {layout}"})


def _case_files(files: list[File]) -> list[File]:
    """Return the tables, which may have their sound beside them, or signals with a few notes."""
    nearest = _at_one_depth(files)
    signals = [file for file in nearest if not is_table(file)]
    if len(signals) > 0.8 * len(nearest):
        return signals
    return _at_one_depth(list(filter(is_table, files)))


def _at_one_depth(files: list[File]) -> list[File]:
    """Return the files nearest below the classes' folders. Stray .txt files are notes on them."""
    counts = Counter(len(file.parts) for file in files)
    are_data = {len(file.parts) for file in files if file.suffix != ".txt"}
    are_data |= {depth for depth in counts if counts[depth] == max(counts.values())}
    depth = min(counts, key=lambda depth: (depth == 1, depth not in are_data, depth), default=0)
    return [file for file in files if len(file.parts) == depth]


def _read_tables(files: list[File], options: Options) -> dict[File, Table]:
    """Return each file's table, and show the progress."""
    tables = {}
    for file in with_progress(files, "reading files", len(files), wanted=True):
        # A logger may have cut the file short, but its cells are judged as those of cases.
        tables[file] = read_table(file, replace(options, is_log=True))
        tables[file].reading.options = options
    return tables


def _channel_files(
    tables: dict[File, Table], label_files: list[File], options: Options
) -> dict[File, Table]:
    """Return the files such as `acc_train.txt` that each hold one channel of all the cases."""
    channels = {f: t for f, t in tables.items() if len(t.names) > 1 and f not in label_files}
    shapes = {(f.parts[:-1], t.n_rows, tuple(t.names)) for f, t in channels.items()}
    if len(shapes) != 1 or options.id is not None or options.time is not None:
        return {}
    [(_, n_rows, names)] = shapes
    if options.label_pattern or options.group or any(map(usual_role, names[:3] + names[-3:])):
        return {}
    if label_files:  # It must have a label for each row, and may have a header.
        labels = read_table(label_files[0], options, headed=False)
        return channels if len(labels.names) == 1 and labels.n_rows - n_rows in (0, 1) else {}
    # Without a file of labels, only their names and long rows without a header tell.
    are_long = names[0] == "0" and len(names) >= min(n_rows, WIDE)
    return channels if are_long and len(channels) > 1 and all(map(split_of, channels)) else {}


def _from_channel_files(folder: str, tables: dict[File, Table], options: Options) -> Dataset:
    """Stack the channels' files into a wide table with a row for each case and channel."""
    channels = [_SPLIT_ENDING.sub("", file.stem) for file in tables]
    table = stack_sensors(folder, list(tables.values()), channels)
    n_steps, rows = len(table.names) - 1, np.arange(table.n_rows) % (table.n_rows // len(tables))
    roles = Roles([n_steps + 1], kind=[n_steps], picks=listed(options.channels))
    steps = StepColumns({"": list(range(n_steps))})
    return to_dataset(table.with_column("(row)", rows), options, roles, steps=steps)


def _from_files(
    folder: str, cases: dict[File, str], tables: list[Table], sensors: list[str], options: Options
) -> Dataset:
    """Return the cases in the files' tables. `cases` and any `sensors` say whose each file is."""
    for table in tables:
        require_rows(table.source, table.n_rows)
    tables = without_numbered_header(tables) if len(tables) > 1 else tables
    table = stack_sensors(folder, tables, sensors) if sensors else _one_table(folder, tables)
    options, files, sizes = recalled(table, options), list(cases), [t.n_rows for t in tables]

    def add_column(name: str, texts: list[Any]) -> int:
        """Add a column with a text for each file, and return its position."""
        nonlocal table
        texts = [text and normalize("NFC", text) for text in texts]
        table = table.with_keys(name, texts, sizes)
        return len(table.names) - 1

    groups = [group_in_path(str(file), file.relative, options) for file in files]
    labels = _labels_in_paths(folder, files, groups, table, options)
    id_columns = usual_columns(table.names, "id")
    label = False if labels else options.label
    roles = find_roles(
        table, replace(options, id=False if options.id is None else options.id, label=label)
    )
    steps = None if sensors else _steps_of_rows(table, roles, max(sizes), options)
    if not steps:  # A date that is the same throughout a file is no time.
        of_files = table.with_keys(words.FILE, range(len(files)), sizes)
        by_file = with_times(of_files, replace(roles, id=[*roles.id, len(table.names)]))
        roles.time, roles.parts = by_file.time, by_file.parts
    may_be_one = len(files[0].parts) == len(id_columns) == 1 and not labels and options.id is None
    if may_be_one and roles.time is not None and _ids_run_on(table.keys(id_columns[0]), sizes):
        roles.id = id_columns
    else:
        roles.id.insert(0, add_column(words.FILE, list(cases.values())))
    if any(groups) and groups != labels and (roles.group is None or options.group_pattern):
        roles.group = add_column("(group)", groups)
    if labels:
        roles.label = add_column("(path)", labels)
    if steps:
        roles.id.append(len(table.names))
        table = table.with_column("(row)", np.concatenate(list(map(np.arange, sizes))))
    elif not sensors and options.id is None and not id_columns:
        table = split_at_blank_lines(table, roles, sizes)
    return to_dataset(table, options, roles, steps)


def _one_table(folder: str, tables: list[Table]) -> Table:
    """Put the files' tables one below the other. Of signals of one rate, only that rate counts."""
    rate = tables[0].rate
    if not (rate and all(t.rate == rate and isinstance(t.columns[-1], EvenTimes) for t in tables)):
        return concatenate(folder, tables)
    table = concatenate(folder, [table.select(range(len(table.names) - 1)) for table in tables])
    seconds: Any = EvenTimes(range(table.n_rows), rate)
    return table.with_column(words.SECONDS, seconds)


def _ids_run_on(ids: Categorical, sizes: list[int]) -> Any:
    """Whether files of these sizes hold several cases each, under ids that never return."""
    changes = np.diff(ids.codes) != 0
    within_files = np.delete(changes, np.cumsum(sizes)[:-1] - 1).any()
    return within_files and changes.sum() + 1 == len(ids.values) <= len(ids.codes) / 2


def _steps_of_rows(
    table: Table, roles: Roles, longest: int, options: Options
) -> StepColumns | None:
    """Return the columns `t0, t1, ...` if each row is a case. `longest` counts a file's rows."""
    steps = find_steps(table, roles) if roles.time is options.time is options.id is None else None
    if not steps or not steps.are_plain or (table.has_header and "" in steps.columns):
        return None
    # Without a header, only a shape that no recording has tells.
    most = min(longest, WIDE) if table.has_header else max(4 * longest, WIDE - 1)
    if max(map(len, steps.columns.values())) <= most:
        return None
    warn(
        f"{table.source}: read each row as a case, and the numbered columns as its time steps; "
        "pass id=False if each file is one case"
    )
    return steps


def _labels_in_paths(
    folder: str, files: list[File], groups: list[Any], table: Table, options: Options
) -> list[str] | None:
    """Return each file's label. Subjects' folders are the classes only if nothing else is."""
    if options.label_pattern:
        return [label_in_name(file, file.relative, options.label_pattern) for file in files]
    if options.label is not None or len(files[0].parts) == 1:
        return None
    if paths := class_paths([file.relative for file in files], groups):
        return class_folders(folder, paths)
    has_column = all(groups) and usual_columns(table.names, "label")
    return None if has_column else class_folders(folder, [file.parts for file in files])


def class_paths(names: list[str], groups: list[Any]) -> list[list[str]]:
    """Return the paths less their subjects' folders, if all then lie in one of several folders."""
    paths = [without_group(name.split("/"), g) for name, g in zip(names, groups, strict=True)]
    return paths if min(map(len, paths)) > 1 and len({path[0] for path in paths}) > 1 else []
