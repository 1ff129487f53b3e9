"""A folder or zip of tables, whose paths hold the cases, the labels or the channels."""

from __future__ import annotations

import json
import re
import unicodedata
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from muse._data.dataset import Dataset, described, make_dataset
from muse._io.assemble.layouts import split_at_breaks, starts_with_positions, to_dataset
from muse._io.assemble.wide_table import Steps, find_steps
from muse._io.cells.table import Table, concatenate
from muse._io.columns.channels import WIDE
from muse._io.columns.decision import FILE
from muse._io.columns.roles import Roles, find_roles, recalled
from muse._io.columns.words import (
    APP_NOTES,
    GROUP,
    SECONDS,
    SENSOR,
    is_label_file,
    usual_columns,
    usual_role,
)
from muse._io.formats.known import TABLE_SUFFIXES, has_signal
from muse._io.labels.by_case import attach_labels, count_labels
from muse._io.labels.paths import class_folders, group_in_path, label_in_name, without_group
from muse._io.rows.reader import read_table
from muse._io.rows.sensors import find_sensors, on_one_origin, with_one_time_name
from muse._io.rows.sorting import sort_out, without_companions
from muse._io.source.opening import File
from muse._io.source.options import Options, listed
from muse._io.source.reporting import show, show_all
from muse._run.progress import Progress
from muse._run.warning import warn

_SPLIT = re.compile(r"[-_. ](train|test)$", re.IGNORECASE)


@dataclass(frozen=True)
class _Part:
    """A file's table, the case that it belongs to, and its sensor if a case has several."""

    file: File
    table: Table
    case: str
    sensor: str | None = None


def read_folder(folder: str, files: list[File], options: Options) -> Dataset:
    """The cases in a folder's tables."""
    found = [file for file in files if file.suffix in TABLE_SUFFIXES and file.size]
    if any(map(has_signal, files)):
        recordings = _at_one_depth(sort_out(files, options)[0])
        signals = list(filter(has_signal, recordings))
        # Tables may have their sound beside them, and signals a table or two of notes.
        if len(signals) > 0.8 * len(recordings):
            found, files = signals, without_companions(files)
    found = [file for file in found if not APP_NOTES.search(file.relative)]
    has_label_file = any(len(f.parts) == 1 and is_label_file(f.stem) for f in found)
    by_channel = has_label_file and any(_SPLIT.search(f.stem) for f in found if len(f.parts) > 1)
    tables = _read_tables(found if by_channel else _at_one_depth(found), options)
    if not tables:
        raise ValueError(
            f"{folder}: found no recordings; name one data file, or a folder that holds a folder "
            "for each class with a CSV file for each recording"
        )
    if channels := _channel_files(tables, options):
        labels = [file for file in tables if _holds_labels(file, tables[file])]
        used = [*channels, *labels]
        left_out = _warn_of_unused(folder, files, used, "not shaped like the channels")
        return described(_from_channel_files(channels, tables, labels, options), left_out)
    _refuse_label_file(folder, tables)
    parts = _parts({file: tables[file] for file in _at_one_depth(list(tables))}, options)
    by_sensor = parts[0].sensor is not None
    reason = "only tables with rows, or else signal files, at one depth, are recordings"
    if by_sensor:  # Their apps write an empty file for whatever was not recorded.
        empty = {file for file, table in tables.items() if not table.n_rows}
        files = [f for f in files if f not in empty and (f.size or f.suffix not in TABLE_SUFFIXES)]
        reason = "a sensor's file is a table with a time column, beside those of the others"
    left_out = _warn_of_unused(folder, files, [part.file for part in parts], reason)
    data = _from_parts(folder, parts, options)
    layout = "a file for each case and sensor" if by_sensor else "a file for each recording"
    return described(data, {"layout": f"folder, {layout}"} | left_out)


def _refuse_label_file(folder: str, tables: dict[File, Table]) -> None:
    columns = {tuple(table.names) for table in tables.values()}
    for file in tables:
        if len(columns) > 1 and len(file.parts) == 1 and is_label_file(file.stem):
            raise ValueError(
                f"{folder}: {show(file.name)} seems to hold labels, not a recording; pass "
                f"labels={json.dumps(str(file), ensure_ascii=False)}, or rename it"
            )


def _at_one_depth(files: list[File]) -> list[File]:
    """The files nearest below the classes' folders. Stray .txt files are notes about them."""
    is_text = {len(file.parts): True for file in files}
    is_text |= {len(file.parts): False for file in files if file.suffix != ".txt"}
    counts = Counter(len(file.parts) for file in files)
    is_notes = {d: is_text[d] and counts[d] < max(counts.values()) for d in counts}
    depth = min(counts, key=lambda depth: (depth == 1, is_notes[depth], depth), default=0)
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


def _warn_of_unused(folder: str, files: list[File], used: list[File], why: str) -> dict[str, str]:
    kept = set(used)
    unused = [file.relative for file in files if file not in kept]
    if not unused:
        return {}
    warn(f"{folder}: left out {show_all(unused)}; {why}")
    return {"files left out": f"{show_all(unused)} ({why})"}


def _holds_labels(file: File, table: Table) -> bool:
    return len(table.names) == 1 and is_label_file(file.stem)


def _channel_files(tables: dict[File, Table], options: Options) -> list[File]:
    """The files that each hold one channel, with a row for each case, if that is the layout."""
    labels = [file for file, table in tables.items() if _holds_labels(file, table)]
    shapes = defaultdict(list)
    for file, table in tables.items():
        if len(table.names) > 1 and not any(map(usual_role, table.names[:3] + table.names[-3:])):
            shapes[file.parts[:-1], table.n_rows, tuple(table.names)].append(file)
    if any(SECONDS in table.names for table in tables.values()):
        return []
    if not shapes or options.time is not None or options.id is not None:
        return []
    (_, n_rows, names), files = max(shapes.items(), key=lambda item: len(item[1]))
    if len(labels) == 1 and tables[labels[0]].n_rows in (n_rows, n_rows + 1):
        return files
    # Otherwise only the names, the shape or the number of labels tell these from recordings.
    alike = len(files) == len(tables) > 1 and len(files[0].parts) == 1
    alike = alike and not tables[files[0]].has_header and options.label_pattern is None
    is_named = len(names) >= min(n_rows, 32) and all(_SPLIT.search(f.stem) for f in files)
    counts = {n_rows, n_rows + 1} - {len(files), len(files) + 1}
    return files if alike and (is_named or count_labels(options) in counts) else []


def _from_channel_files(
    files: list[File], tables: dict[File, Table], labels: list[File], options: Options
) -> Dataset:
    by_name = {_SPLIT.sub("", file.stem): tables[file] for file in files}
    wanted = listed(options.channels) or list(by_name)
    if not set(wanted) <= set(by_name) or len(by_name) < len(files):
        raise ValueError(
            f"{files[0]}: the files beside it give the channels {show_all(list(by_name))}; choose "
            "channels=... from these, and keep one file for each"
        )
    if listed(options.group):
        raise ValueError(f"{files[0]}: a file for each channel has no group column; leave it out")
    first = tables[files[0]]
    X = np.empty((first.n_rows, len(wanted), len(first.names)))
    for channel, name in enumerate(wanted):
        for step in range(X.shape[2]):
            X[:, channel, step] = by_name[name].measurements(step)
    data = make_dataset(X, None, wanted if len(files) > 1 else None)
    data = described(data, {"layout": "folder, a file for each channel with a row for each case"})
    return attach_labels(data, Options(), labels[0]) if labels and options.label is None else data


def _parts(tables: dict[File, Table], options: Options) -> list[_Part]:
    """Each file is a case, unless the files of a case are from several sensors."""
    names = {file: table.names if table.n_rows else [] for file, table in tables.items()}
    if options.id is not False and (shares := find_sensors(list(tables), names.__getitem__, False)):
        return [_Part(file, tables[file], *share) for file, share in shares.items()]
    for table in tables.values():
        if not table.n_rows:
            raise ValueError(f"{table.source}: the recording has no rows of data; remove the file")
    return [_Part(file, table, file.relative) for file, table in tables.items()]


def _from_parts(folder: str, parts: list[_Part], options: Options) -> Dataset:
    tables = [part.table for part in parts]
    if len(tables) > 1 and all(map(starts_with_positions, tables)):
        warn(
            f"{folder}: took the line 0, 1, ... that starts every recording for column names, as "
            "pandas writes them; add a header line if it is data"
        )
        tables = [table.take(1, table.n_rows) for table in tables]
    by_sensor = parts[0].sensor is not None
    if by_sensor and options.time is None:
        tables = on_one_origin(with_one_time_name(tables))
    sizes = [each.n_rows for each in tables]
    table = concatenate(folder, tables, fill=by_sensor)
    options, files = recalled(table, options), [part.file for part in parts]
    groups = [group_in_path(str(file), file.relative, options) for file in files]
    labels = _labels_in_paths(folder, files, groups, table, options)
    stated = replace(
        options,
        id=False if options.id is None else options.id,
        label=options.label if labels is None else False,
        channels=None if by_sensor else options.channels,
    )
    if len(files[0].parts) == 1 and labels is None and _is_one_table(table, sizes, options):
        return to_dataset(_with_groups(table, groups, sizes, options), options)
    table = table if groups == labels else _with_groups(table, groups, sizes, options)
    roles = find_roles(table, stated)
    steps = None if by_sensor else _steps_of_rows(table, roles, max(sizes), options)

    def add_column(name: str, texts: list[str]) -> int:
        nonlocal table
        texts = [unicodedata.normalize("NFC", text) for text in texts]
        table = table.with_column(name, np.repeat(np.array(texts, object), sizes))
        return len(table.names) - 1

    roles = replace(roles, id=[add_column(FILE, [part.case for part in parts]), *roles.id])
    if labels is not None:
        roles = replace(roles, label=add_column("(path)", labels))
    if steps is not None:
        table = table.with_column("(row)", np.concatenate([np.arange(size) for size in sizes]))
        roles = replace(roles, id=[*roles.id, len(table.names) - 1])
    elif by_sensor:
        roles = replace(roles, kind=add_column(SENSOR, [part.sensor or "" for part in parts]))
    elif options.id is None and not usual_columns(table.names, "id"):
        table, roles = split_at_breaks(table, roles, sizes)
    data = to_dataset(table, options, roles, steps=steps)
    if data.y is None and options.label is None:
        _suggest_pattern(folder, files)
    return data


def _with_groups(table: Table, groups: list[Any], sizes: list[int], options: Options) -> Table:
    """With a column of the groups in the files' paths, unless it has one that was not overruled."""
    if not any(groups) or (usual_columns(table.names, "group") and not options.group_pattern):
        return table
    return table.with_column(GROUP, np.repeat(np.array(groups, object), sizes))


def _is_one_table(table: Table, sizes: list[int], options: Options) -> bool:
    """Whether files hold several cases each, under ids that run on from file to file."""
    columns = usual_columns(table.names, "id") if options.id is None else []
    if len(sizes) == 1 and (columns or options.id) and options.labels is not None:
        return True
    if len(columns) != 1 or not usual_columns(table.names, "time"):
        return False
    ids = table.keys(columns[0])
    changes = np.diff(ids.codes) != 0
    within_files = np.delete(changes, np.cumsum(sizes)[:-1] - 1).any()
    return bool(within_files and changes.sum() + 1 == len(ids.values) <= table.n_rows / 2)


def _steps_of_rows(table: Table, roles: Roles, longest: int, options: Options) -> Steps | None:
    """The columns `t0, t1, ...` of files with a row for each case. A few may be thermometers."""
    if roles.time is not None or options.time is not None or options.id is not None:
        return None
    steps = find_steps(table, roles)
    if steps is None or not steps.are_plain or (table.has_header and "" in steps.columns):
        return None
    # Without a header, only a shape that no recording has tells.
    most = min(longest, WIDE) if table.has_header else max(4 * longest, WIDE - 1)
    if len(next(iter(steps.columns.values()))) <= most:
        return None
    warn(
        f"{table.source}: read each row as a case, and the numbered columns as its time steps; "
        "pass id=False if each file is one case"
    )
    return steps


def _labels_in_paths(
    folder: str, files: list[File], groups: list[Any], table: Table, options: Options
) -> list[str] | None:
    """Subjects' folders are the classes only if nothing else is."""
    if options.label_pattern is not None:
        return [label_in_name(file, file.relative, options.label_pattern) for file in files]
    if options.label is not None or len(files[0].parts) == 1:
        return None
    paths = list(map(without_group, (file.parts for file in files), groups))
    if min(map(len, paths)) > 1 and len({path[0] for path in paths}) > 1:
        return class_folders(folder, paths)
    if all(groups) and usual_columns(table.names, "label"):
        return None
    return class_folders(folder, [file.parts for file in files])


def _suggest_pattern(folder: str, files: list[File]) -> None:
    for pattern in ("^([A-Za-z]+)[^A-Za-z]", "([A-Za-z]+)[^A-Za-z]*[.][a-z]+$"):
        matches = [re.search(pattern, file.parts[-1]) for file in files]
        words = list(dict.fromkeys(match[1] for match in matches if match))
        if all(matches) and 1 < len(words) <= len(files) / 2:
            warn(
                f"{folder}: the cases have no labels; if {show_all(words)} in the file names are "
                f'the classes, pass label_pattern="{pattern}", and otherwise label=False'
            )
            return
