"""A folder's files as one table of cases, with what their paths hold as further columns."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import closing
from dataclasses import replace
from typing import Any
from unicodedata import normalize

import numpy as np

from muse._data.dataset import Dataset, described
from muse._io import column_names as words
from muse._io.batches import read_table, require_rows
from muse._io.column_names import usual_columns, usual_role
from muse._io.decision import WIDE
from muse._io.files import File
from muse._io.folders import (
    group_sensors,
    is_table,
    sort_out,
    split_of,
    tell_unused,
    without_companions,
)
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
from muse._io.options import Options, listed
from muse._io.roles import Roles, find_roles, recalled
from muse._io.sensors import stack_sensors
from muse._io.tables.table import Table, concatenate
from muse._run.progress import Progress
from muse._run.warning import warn

_SPLIT_ENDING = re.compile(r"[-_. ](train|test)$", re.IGNORECASE)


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
    if channels := _channel_files(tables, bool(label_files), options):
        facts = tell_unused(
            folder, files, [*channels, *label_files], "not shaped like the channels"
        )
        data = _from_channel_files(folder, channels, options)
        if label_files and options.label is None:
            data = attach_labels(data, Options(), label_files[0])
        layout = "folder, a file for each channel with a row for each case"
        return described(data, facts | {"layout": layout})
    for file in tables.keys() & label_files:
        if len(file.parts) == 1 and any(t.names != tables[file].names for t in tables.values()):
            raise ValueError(
                f"{file}: seems to hold labels, not a case; pass it as labels=..., or rename it"
            )
    filled = {file: table.names for file, table in tables.items() if table.n_rows}
    by_case = group_sensors(list(tables), lambda file: filled.get(file, []), options, by_row=False)
    cases = {file: case for case in by_case for file in by_case[case].values()}
    sensors = [sensor for case in by_case.values() for sensor in case]
    if by_case:  # Their apps write an empty file for whatever was not recorded.
        files = [f for f in files if f in filled or not is_table(f) or (f.size and f not in tables)]
    cases = cases or {file: file.relative for file in tables}
    facts = tell_unused(
        folder,
        files,
        cases,
        "cases are tables with rows, or else signal files, at one depth; and a sensor's file is a "
        "table with a time column, beside those of the others",
    )
    data = _from_files(folder, cases, [tables[file] for file in cases], sensors, options)
    layout = "a file for each case and sensor" if sensors else "a file for each recording"
    return described(data, facts | {"layout": f"folder, {layout}"})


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
    tables = {}
    with closing(Progress(True)) as progress:
        progress.stage("reading files", len(files))
        for file in files:
            # A logger may have cut the file short, but its cells are judged as those of cases.
            tables[file] = read_table(file, replace(options, is_log=True))
            tables[file].dialect.options = options
            progress.advance()
    return tables


def _channel_files(
    tables: dict[File, Table], has_labels: bool, options: Options
) -> dict[File, Table]:
    """Return the files such as `acc_train.txt` that each hold one channel of all the cases."""
    channels = {file: table for file, table in tables.items() if len(table.names) > 1}
    shapes = {
        (file.parts[:-1], table.n_rows, tuple(table.names)) for file, table in channels.items()
    }
    if len(shapes) != 1 or not all(map(split_of, channels)) or listed(options.group):
        return {}
    [(_, n_rows, names)] = shapes
    # Without a file of labels, only long rows without a header tell these from recordings.
    are_long = names[0] == "0" and len(names) >= min(n_rows, WIDE) and len(channels) > 1
    has_roles = words.SECONDS in names or any(map(usual_role, names[:3] + names[-3:]))
    is_open = options.id is options.time is None and not options.label_pattern
    return channels if is_open and not has_roles and (has_labels or are_long) else {}


def _from_channel_files(folder: str, tables: dict[File, Table], options: Options) -> Dataset:
    """Stack the channels' files into a wide table with a row for each case and channel."""
    channels = [_SPLIT_ENDING.sub("", file.stem) for file in tables]
    table = stack_sensors(folder, list(tables.values()), channels)
    n_steps, rows = len(table.names) - 1, np.arange(table.n_rows) % (table.n_rows // len(tables))
    roles = Roles([n_steps + 1], kind=n_steps, picks=listed(options.channels))
    steps = StepColumns({"": list(range(n_steps))})
    return to_dataset(table.with_column("(row)", rows), options, roles, steps=steps)


def _from_files(
    folder: str, cases: dict[File, str], tables: list[Table], sensors: list[str], options: Options
) -> Dataset:
    """Return the cases in the files' tables. `cases` and any `sensors` say whose each file is."""
    for table in tables:
        require_rows(table.source, table.n_rows)
    tables = without_numbered_header(tables) if len(tables) > 1 else tables
    table = stack_sensors(folder, tables, sensors) if sensors else concatenate(folder, tables)
    options, files, sizes = recalled(table, options), list(cases), [t.n_rows for t in tables]

    def add_column(name: str, texts: list[Any]) -> int:
        nonlocal table
        texts = [text and normalize("NFC", text) for text in texts]
        table = table.with_column(name, np.array(texts, object).repeat(sizes))
        return len(table.names) - 1

    groups = [group_in_path(str(file), file.relative, options) for file in files]
    labels = _labels_in_paths(folder, files, groups, table, options)
    has_column = usual_columns(table.names, "group") and not options.group_pattern
    if any(groups) and groups != labels and not has_column:
        add_column(words.GROUP, groups)
    if len(files[0].parts) == 1 and not labels and _is_one_table(table, sizes, options):
        return to_dataset(table, options)
    label = False if labels else options.label
    roles = find_roles(
        table, replace(options, id=False if options.id is None else options.id, label=label)
    )
    steps = None if sensors else _steps_of_rows(table, roles, max(sizes), options)
    roles.id.insert(0, add_column(words.FILE, list(cases.values())))
    if labels:
        roles.label = add_column("(path)", labels)
    if steps:
        roles.id.append(len(table.names))
        table = table.with_column("(row)", np.concatenate(list(map(np.arange, sizes))))
    elif not sensors and options.id is None and not usual_columns(table.names, "id"):
        table = split_at_blank_lines(table, roles, sizes)
    return to_dataset(table, options, roles, steps=steps)


def _is_one_table(table: Table, sizes: list[int], options: Options) -> bool:
    """Whether files hold several cases each, under ids that run on from file to file."""
    columns = usual_columns(table.names, "id") if options.id is None else []
    if len(columns) != 1 or not usual_columns(table.names, "time"):
        return False
    ids = table.keys(columns[0])
    changes = np.diff(ids.codes) != 0
    within_files = np.delete(changes, np.cumsum(sizes)[:-1] - 1).any()
    return bool(within_files and changes.sum() + 1 == len(ids.values) <= table.n_rows / 2)


def _steps_of_rows(
    table: Table, roles: Roles, longest: int, options: Options
) -> StepColumns | None:
    """Return the columns `t0, t1, ...` of files with a row for each case. A few may be sensors."""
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
