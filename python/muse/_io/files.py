"""`muse.read`: choosing the reader for a path."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from muse._data.dataset import Dataset
from muse._io.archives import read_mat, read_npz
from muse._io.arff import dimension_sets, parse_arff, read_arff
from muse._io.decoding import check_file, content_lines, read_text
from muse._io.delimited import read_delimited
from muse._io.excel import read_sheet
from muse._io.folders import read_recordings
from muse._io.frames import read_parquet
from muse._io.headerless import read_headerless
from muse._io.long_table import Grouped, to_dataset
from muse._io.options import CELL_OPTIONS, COLUMN_OPTIONS, Options
from muse._io.reporting import show_all
from muse._io.table import Table
from muse._io.ts import read_ts

_TABLE_OPTIONS = (*COLUMN_OPTIONS, *CELL_OPTIONS)
_WORKBOOKS = (".xlsx", ".xlsm")
_PARQUET = (".parquet", ".pq")
#: The usual names of data files. Text under any other name is read too.
DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".ts", ".arff", ".mat", ".npz", *_WORKBOOKS, *_PARQUET)
_UNSUPPORTED = {
    **dict.fromkeys((".zip", ".gz", ".bz2", ".xz", ".7z", ".tar"), "unpack it first"),
    **dict.fromkeys((".xls", ".xlsb", ".ods"), "save it as .xlsx or CSV"),
    **dict.fromkeys((".json", ".jsonl", ".feather"), "load it and use muse.from_frame"),
    **dict.fromkeys((".npy", ".h5", ".hdf5", ".pkl", ".pickle"), "load it and pass the array as X"),
}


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
) -> Dataset:
    """Read cases from a file, or from a folder of recordings.

    The formats are `.ts`, `.arff`, UCR `.tsv`, `_TRAIN3` tables, `.mat`, `.npz`, and long tables
    in CSV, Parquet or xlsx. An option is needed only where an error or a warning asks for it.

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
        For a `.mat` or `.npz` file, or a folder of per-dimension ARFF files, that holds both.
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

    Returns
    -------
    Dataset
        With `X`, `y`, `channel_names` and `case_ids`. Missing values are NaN.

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
    return _read(path, options)[0]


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
    path = Path(os.path.expanduser(location))
    if not os.path.exists(path) or not os.fspath(location):
        raise FileNotFoundError(f"{location}: no such file or folder; check the path")
    if path.is_dir():
        return _read_folder(path, options)
    check_file(path)
    suffix = path.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise ValueError(f"{path}: {suffix} files are not supported; {_UNSUPPORTED[suffix]}")
    if suffix in (".mat", ".npz"):
        options.allow(path, f"{suffix} files", "split", "channels_last")
        return (read_mat if suffix == ".mat" else read_npz)(path, options), None
    if suffix == ".arff":
        options.allow(path, ".arff files", "encoding")
        return read_arff(path, options.encoding), None
    if suffix in _WORKBOOKS + _PARQUET:
        extra = ("sheet",) if suffix in _WORKBOOKS else ()
        options.allow(path, f"{suffix} files", *_TABLE_OPTIONS, *extra)
        return _cut_table(path, _read_table(path, options), options)
    text = read_text(path, options.encoding)
    _, first = next(content_lines(text), (0, ""))
    if re.match(r"@relation\s", first, re.IGNORECASE):
        options.allow(path, ".arff files", "encoding")
        return parse_arff(path, text), None
    if suffix == ".ts" or re.match(r"@problemname\s", first, re.IGNORECASE):
        options.allow(path, ".ts files", "encoding", "day_first")
        return read_ts(path, text, options.day_first), None
    options.allow(path, "text tables", *_TABLE_OPTIONS, "encoding")
    table = read_delimited(path, text, options)
    del text
    return _cut_table(path, table, options)


def _read_table(path: Path, options: Options) -> Table:
    check_file(path)
    if path.suffix.lower() in _WORKBOOKS:
        return read_sheet(path, options)
    if path.suffix.lower() in _PARQUET:
        return read_parquet(path)
    return read_delimited(path, read_text(path, options.encoding), options)


def _cut_table(path: Path, table: Table, options: Options) -> Grouped:
    if table.has_header or options.id is not None:
        return to_dataset(table, options)
    options.allow(path, "a table without a header, unless id=... is given", "encoding", "decimal")
    return read_headerless(path, table, options), None


def _read_folder(folder: Path, options: Options) -> Grouped:
    sets = dimension_sets(folder)
    if not sets:
        allowed = [name for name in _TABLE_OPTIONS if name != "id"]
        options.allow(folder, "a folder of recordings", *allowed, "encoding", "sheet")
        return read_recordings(folder, options, _read_table)
    options.allow(folder, ".arff files", "encoding", "split")
    chosen = [path for path in sets if path.stem.lower().endswith(options.split or "")]
    if len(chosen) != 1:
        raise ValueError(
            f"{folder}: holds {show_all([path.name for path in sets])} with their other "
            "dimensions; name one of these files, or pick one with split=..."
        )
    return read_arff(chosen[0], options.encoding), None
