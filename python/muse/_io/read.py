"""`muse.read`: choosing the reader for a path."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import numpy as np

from muse._data.dataset import Dataset
from muse._io.assemble.folders import read_folder
from muse._io.assemble.layouts import Grouped, to_dataset
from muse._io.formats.archives import read_mat, read_npz
from muse._io.formats.arff import DIMENSION, parse_arff, read_arff
from muse._io.formats.cases import described, label_array
from muse._io.formats.ts import read_ts
from muse._io.labels.by_case import attach_labels, label_in_name, with_labels
from muse._io.rows.reader import (
    PARQUET,
    TABLE_SUFFIXES,
    WORKBOOKS,
    are_parts,
    parts_table,
    read_table,
    text_table,
)
from muse._io.source.decoding import content_lines, text_blocks
from muse._io.source.opening import File, on_disk, opened, to_path
from muse._io.source.options import CELL_OPTIONS, COLUMN_OPTIONS, Options
from muse._io.source.reporting import memory_reported, show_all

_TABLE_OPTIONS = (*COLUMN_OPTIONS, *CELL_OPTIONS)
_CASE_SUFFIXES = (".ts", ".arff", ".mat", ".npz")
#: The usual names of data files. Text under any other name is read too.
DATA_SUFFIXES = (*TABLE_SUFFIXES, *_CASE_SUFFIXES, ".zip", ".gz", ".bz2", ".xz")
_UNSUPPORTED = {
    **dict.fromkeys((".zip", ".7z", ".rar", ".tar", ".tgz", ".zst"), "unpack it first"),
    **dict.fromkeys((".xls", ".xlsb", ".ods"), "save it as .xlsx or CSV"),
    **dict.fromkeys((".json", ".jsonl", ".feather"), "load it and use muse.from_frame"),
    **dict.fromkeys((".npy", ".h5", ".hdf5", ".pkl", ".pickle"), "load it and pass the array as X"),
}
_SPLIT = re.compile(r"(?<![a-z])(train|test)(?=3?$|[-_. ][a-z]+$)", re.IGNORECASE)


def read(
    path: str | os.PathLike[str],
    *,
    id: str | int | Sequence[str | int] | Literal[False] | None = None,
    time: str | int | Literal[False] | None = None,
    label: str | int | Literal[False] | None = None,
    channels: Sequence[str | int] | None = None,
    split: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    channels_last: bool = False,
    labels: Any = None,
    label_pattern: str | re.Pattern[str] | None = None,
) -> Dataset:
    """Read cases from a file, a folder or a zip.

    The formats are `.ts`, `.arff`, UCR `.tsv`, `_TRAIN3` tables, `.mat`, `.npz`, and long, wide or
    stacked tables in CSV, Parquet or xlsx. An option is needed only where an error or a warning
    asks for it.

    Parameters
    ----------
    path : str or path
    id : column name, list of names, or False
        What tells a long table's cases apart. False makes all rows one case.
    time : column name or False
        What orders a case's rows. False keeps them in their order.
    label : column name or False
        False reads no labels.
    channels : list of column names
        By default, the numeric columns that are left. A warning names any that are not used.
    split : "train" or "test"
        For a `.mat` or `.npz` file, a folder or a zip that holds both.
    sheet : str
        For a workbook with tables on several sheets.
    encoding : str
        For text that is neither UTF-8 nor marked by a byte-order mark, such as "cp1251".
    decimal : "." or ","
        For a table whose numbers, such as 1,234, do not show the decimal mark.
    day_first : bool
        For a table whose dates, such as 01/02/2024, do not show which part is the day.
    channels_last : bool
        For a `.mat` or `.npz` file that stores each case as `(time, channels)`.
    labels : path, data frame, mapping or list
        Labels by case id, or in the order of the cases. `label` then names a column of this table.
    label_pattern : regular expression
        Finds the label in each file's name, as its first group. With a `/` it sees the folders too.

    Returns
    -------
    Dataset
        With `X`, `y`, `channel_names`, `case_ids` and `time_step`. Missing values are NaN.

    Raises
    ------
    ValueError
        For bad or ambiguous content, with the file, the line, the cause and the fix.

    Examples
    --------
    >>> import pathlib, tempfile, muse
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "runs.csv")
    ...     _ = path.write_text("id;time;label;rpm\\n1;0;ok;0,5\\n1;1;ok;1,5\\n")
    ...     data = muse.read(path)
    >>> data.X.tolist(), data.y.tolist(), data.channel_names
    ([[[0.5, 1.5]]], ['ok'], ['rpm'])
    """
    options = Options(
        id, time, label, channels, split, sheet, encoding, decimal, day_first, channels_last or None
    )
    return _read(path, replace(options, labels=labels, label_pattern=label_pattern))[0]


def read_grouped(
    path: str | os.PathLike[str], group: str, **options: Any
) -> tuple[Dataset, np.ndarray]:
    """Like `read`, with each case's value in the column `group`, which is not a channel."""
    dataset, groups = _read(path, Options(group=group, **options))
    if groups is None:
        raise ValueError(f"group must name a column, got {group!r}")
    return dataset, groups


def _read(location: str | os.PathLike[str], options: Options) -> Grouped:
    if not isinstance(location, str | os.PathLike):
        raise TypeError(
            f"path must be a string or a path, got {type(location).__name__}; "
            "use muse.from_frame for a data frame"
        )
    path = to_path(location)
    # With labels from elsewhere, `label` names a column there.
    elsewhere = options.labels is not None
    own = replace(options, label=False) if elsewhere else options
    with memory_reported(path), opened(path) as found:
        if isinstance(found, list):
            data, groups = _read_many(path, _without(found, options.labels), own)
        else:
            beside = []
            if DIMENSION.fullmatch(found.name):
                beside = [on_disk(each) for each in path.parent.iterdir() if each.is_file()]
            data, groups = _read_file(
                found, beside, _for_one_of(found, own) if found.zipped else own
            )
        if elsewhere and options.label is not False:
            data = attach_labels(data, options)
    return data, groups


def _without(files: list[File], labels: Any) -> list[File]:
    if not isinstance(labels, str | os.PathLike):
        return files
    path = os.path.realpath(os.path.expanduser(labels))
    return [file for file in files if os.path.realpath(file.shown) != path]


def _for_one_of(file: File, options: Options) -> Options:
    """A split that has picked a file says no more about it."""
    return replace(options, split=None) if _split_of(file.stem) == options.split else options


def _read_file(file: File, beside: list[File], options: Options) -> Grouped:
    if options.label_pattern is None:
        return _read_format(file, beside, options)
    label = label_in_name(file, options.label_pattern)
    data, groups = _read_format(file, beside, replace(options, label=options.label or False))
    return with_labels(data, label_array([label] * len(data.X)), "the file's name"), groups


def _read_format(file: File, beside: list[File], options: Options) -> Grouped:
    file.check()
    suffix = file.suffix
    if suffix in _UNSUPPORTED:
        raise ValueError(f"{file}: {suffix} files are not supported; {_UNSUPPORTED[suffix]}")
    relabelled = options.labels is not None or options.label_pattern is not None
    of_cases = replace(options, label=None) if relabelled else options
    if suffix in (".mat", ".npz"):
        of_cases.allow(file, f"{suffix} files", "split", "channels_last")
        return (read_mat if suffix == ".mat" else read_npz)(file, options), None
    if suffix in WORKBOOKS + PARQUET:
        extra = ("sheet",) if suffix in WORKBOOKS else ()
        options.allow(file, f"{suffix} files", *_TABLE_OPTIONS, *extra)
        return to_dataset(read_table(file, options), options, name=file.name)
    if suffix == ".arff":
        of_cases.allow(file, ".arff files", "encoding")
        return described(read_arff(file, beside, options.encoding), {"layout": "ARFF"}), None
    blocks = text_blocks(file, file.chunks(), options.encoding)
    head, first = [], ""
    while not first and (block := next(blocks, None)):
        head.append(block)
        _, first = next(content_lines([block]), (0, ""))
    blocks = chain(head, blocks)
    if re.match(r"@relation\s", first, re.IGNORECASE):
        of_cases.allow(file, ".arff files", "encoding")
        return described(parse_arff(file, blocks), {"layout": "ARFF"}), None
    if suffix == ".ts" or re.match(r"@problemname\s", first, re.IGNORECASE):
        of_cases.allow(file, ".ts files", "encoding", "day_first")
        return described(read_ts(file, blocks, options.day_first), {"layout": ".ts"}), None
    options.allow(file, "text tables", *_TABLE_OPTIONS, "encoding")
    return to_dataset(text_table(file, blocks, options), options, name=file.name)


def _read_many(folder: Path, files: list[File], options: Options) -> Grouped:
    files = _one_split(folder, files, options.split)
    if file := _lone_data_file(folder, files, options):
        beside = [each for each in files if each.parts[:-1] == file.parts[:-1]]
        return _read_file(file, beside, _for_one_of(file, options))
    options.allow(folder, "a folder of tables", *_TABLE_OPTIONS, "encoding", "sheet", "split")
    if are_parts(folder, files):
        return to_dataset(parts_table(str(folder), files, options), options)
    return read_folder(str(folder), files, options)


def _split_of(stem: str) -> str | None:
    match = _SPLIT.search(stem)
    return match[1].lower() if match else None


def _one_split(folder: Path, files: list[File], split: str | None) -> list[File]:
    """Training and test data, in two folders or in files that are named alike, are never mixed."""
    tops = {file.parts[0].lower() for file in files if len(file.parts) > 1}
    if tops >= {"train", "test"} or split in tops:
        if split is None:
            raise ValueError(
                f"{folder}: 'train' and 'test' are not classes; pass split='train' or split='test'"
            )
        inside = [file for file in files if file.parts[0].lower() == split and file.parts[1:]]
        return [replace(file, parts=file.parts[1:]) for file in inside]
    top = [file for file in files if len(file.parts) == 1 and _split_of(file.stem)]
    if split is None:
        bases = {(_SPLIT.sub("", file.stem), _split_of(file.stem)) for file in top}
        if len({base for base, _ in bases}) < len(bases):
            raise ValueError(
                f"{folder}: holds both splits; name one file, or pick a split with split=..., as "
                "in split='train'"
            )
        return files
    chosen = [file for file in files if _split_of(file.stem) == split]
    if not chosen and not any(file.suffix in (".mat", ".npz") for file in files):
        raise ValueError(f"{folder}: no file is named for the {split} split; leave split=... out")
    return chosen or files


def _lone_data_file(folder: Path, files: list[File], options: Options) -> File | None:
    """The one file that holds the cases. The archives serve a set in several formats at once."""
    for suffix in _CASE_SUFFIXES:
        found = [file for file in files if file.suffix == suffix]
        stems = {file.stem for file in found}
        # Beside it may lie the same set in other formats, and a description, but no recordings.
        others = [f for f in files if f.suffix in TABLE_SUFFIXES and f.stem not in stems]
        if not found or [(file.suffix, len(file.parts)) for file in others] not in (
            [],
            [(".txt", 1)],
        ):
            continue
        # One file with all dimensions, or else the first of a set.
        whole = [file for file in found if not DIMENSION.fullmatch(file.name)]
        sets = {DIMENSION.sub(r"\1\3", file.name): file for file in reversed(found)}
        found = whole or list(sets.values())
        if len(found) > 1:
            names = show_all([file.relative for file in found])
            raise ValueError(f"{folder}: holds {names}; name one of these files")
        return found[0]
    stems = {file.stem for file in files}
    is_set = options.split is not None or any(re.search(r"_(TRAIN|TEST)3?$", s) for s in stems)
    if is_set and len(stems) == 1 and len(files[0].parts) == 1:
        return min(files, key=lambda file: file.suffix != ".tsv")
    return None
