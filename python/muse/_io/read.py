"""`muse.read` and `muse.read_recordings`."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from muse._data.dataset import Dataset, described
from muse._data.keys import label_array
from muse._data.recording import Recording
from muse._data.steps import Unitless
from muse._data.timing.times import check_rate_fits
from muse._io.assemble.folders import read_folder
from muse._io.assemble.layouts import finished, to_dataset
from muse._io.assemble.recordings import read_whole
from muse._io.assemble.splits import for_one_of, lone_data_file, one_split
from muse._io.formats.cases.arff import DIMENSION
from muse._io.formats.known import format_of
from muse._io.formats.signals.mne import is_epochs, is_raw, mne_cases
from muse._io.labels.by_case import attach_labels, with_labels
from muse._io.labels.paths import group_in_path, label_in_name
from muse._io.rows.reader import are_parts, read_table
from muse._io.source.opening import File, is_path, on_disk, opened, to_path, without
from muse._io.source.options import TABLE_OPTIONS, Options
from muse._run.memory import memory_reported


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
    label_column: str | None = None,
    rate: float | None = None,
    group: str | Literal[False] | None = None,
    group_pattern: str | re.Pattern[str] | Literal[False] | None = None,
    rename: Mapping[Any, Any] | None = None,
    missing_values: Any = None,
) -> Dataset:
    """Read cases from a file, a folder or a zip.

    The formats are `.ts`, `.arff`, UCR `.tsv`, `_TRAIN3` tables, `.mat`, `.npz`, and long, wide or
    stacked tables in CSV, Parquet or xlsx. An EDF, BDF, WFDB, WAV, FLAC or Edge Impulse file is
    one case. An option is needed only where an error or a warning asks for it.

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
        Labels by case id, or in the order of the cases.
    label_pattern : regular expression
        Finds the label in each file's name, as its first group. With a `/` it sees the folders too.
    label_column : column name
        The column of `labels` that holds them. `label` can name it too.
    rate : float
        Steps a second, for a source that does not say, or in place of what its times say.
    group : column name or False
        The subject or machine of each case. By default a column with a name such as `subject`, or
        else a part of the file's path such as `sub-01`. False finds none.
    group_pattern : regular expression
        Finds the group in each file's path, as `label_pattern` finds the label.
    rename : dict
        Labels to change, as in `{"freez": "freeze", 0: None}`. Cases that get None are left out.
    missing_values : number or list of numbers
        The marks of a missing reading. By default those such as -9999, where they lie far outside
        a channel's values.

    Returns
    -------
    Dataset
        With `X`, `y`, `channel_names`, `case_ids`, `time_step` and `groups`. Gaps are NaN.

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
    options: dict[str, Any] = locals() | {"channels_last": channels_last or None}
    return read_cases(options.pop("path"), Options(**options))


def read_recordings(
    source: Any,
    *,
    id: str | Sequence[str] | Literal[False] | None = None,
    time: str | Literal[False] | None = None,
    label: str | Literal[False] | None = None,
    channels: Sequence[str | int] | None = None,
    labels: Any = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    label_column: str | None = None,
    rate: float | None = None,
    label_pattern: str | re.Pattern[str] | None = None,
    group: str | Literal[False] | None = None,
    group_pattern: str | re.Pattern[str] | Literal[False] | None = None,
    rename: Mapping[Any, Any] | None = None,
    missing_values: Any = None,
) -> list[Recording]:
    """Read long recordings: tables with a row for each moment, or devices' files.

    Those are EDF, BDF, WFDB, WAV, FLAC, and Edge Impulse's JSON.

    Parameters
    ----------
    source : a file, a folder, a zip, a data frame, MNE's Raw, or a list of these
    id : column name, list of names, or False
        What tells recordings apart where one table holds several.
    labels : a file, a data frame, or a list of `(start, stop, label)`
        Intervals, in times or in rows, in place of a label column. For several recordings, give
        the table a column `recording`, or give a dict or a folder of tables by their names.
        The file may be from ELAN, Label Studio, BORIS or Audacity, BIDS events, EDF+ or WFDB
        annotations, or a hypnogram.
    label_column : name
        The column or the tier of `labels` to use.
    label_pattern : regular expression
        Finds in each file's name the label of all its rows. Without it, recordings that have no
        labels and lie in a folder for each class get their folder's name.
    time, label, channels, sheet, encoding, decimal, day_first, rate, group, group_pattern
        As for `muse.read`. A recording needs neither times nor labels.
    rename, missing_values
        As there too. Rows whose label is renamed to None have no label.

    Examples
    --------
    >>> import pandas as pd, muse
    >>> df = pd.DataFrame({"time": [0.0, 0.5, 1.0, 1.5], "force": [0.1, 4.0, 3.5, 0.2]})
    >>> [walk] = muse.read_recordings(df, labels=[(0.5, 1.5, "step")])
    >>> walk.labels.tolist(), walk.channel_names
    ([None, 'step', 'step', None], ['force'])
    """
    options = dict(locals())
    return [part.rows for part in read_whole(options.pop("source"), Options(**options))]


def read_cases(location: Any, options: Options) -> Dataset:
    if is_epochs(location) or is_raw(location):
        if options != Options():
            raise ValueError("MNE's objects take no options; pick their channels with MNE")
        return mne_cases(location)
    if not is_path(location):
        raise TypeError(
            f"path must be a string or a path, got {type(location).__name__}; "
            "use muse.from_frame for a data frame"
        )
    path = to_path(location)
    # With labels from elsewhere, `label` names a column there.
    elsewhere = options.labels is not None
    own = replace(options, label=False) if elsewhere else options
    own = replace(own, is_log=options.id is False)
    with memory_reported(path), opened(path) as found:
        if isinstance(found, list):
            data = _read_many(path, without(found, options.labels), own)
        else:
            if DIMENSION.fullmatch(found.name):
                beside = (on_disk(each) for each in path.parent.iterdir() if each.is_file())
                found = replace(found, beside=tuple(beside))
            data = _read_file(found, for_one_of(found, own) if found.zipped else own)
        if elsewhere and options.label is not False:
            data = attach_labels(data, options)
    unit = None
    if options.rate is not None:
        check_rate_fits(path, data.time_step, options.rate)
        unit = 1 / options.rate / data.time_step if isinstance(data.time_step, Unitless) else None
        X = list(map(np.asarray, data.X)) if isinstance(data.X, list) else data.X
        data = replace(data, X=X, time_step=1 / options.rate)
    return finished(data, options, unit)


def _read_file(file: File, options: Options) -> Dataset:
    if options.label_pattern is None:
        data = _read_format(file, options)
    else:
        label = label_in_name(file, file.relative, options.label_pattern)
        data = _read_format(file, replace(options, label=options.label or False))
        data = with_labels(data, label_array([label] * len(data.X)), "the file's name")
    group = group_in_path(str(file), file.relative, options)
    if group and (data.groups is None or options.group_pattern):
        return replace(data, groups=label_array([group] * len(data.X)))
    return data


def _read_format(file: File, options: Options) -> Dataset:
    own = format_of(file)
    kind = f"{own.suffixes[0] if own.cases else file.suffix or 'text'} files"
    if own.cases is None:
        options.allow(file, kind, *own.options or TABLE_OPTIONS)
        return to_dataset(read_table(file, options), options, name=file.name)
    file.check()
    relabelled = options.labels is not None or options.label_pattern is not None
    (replace(options, label=None) if relabelled else options).allow(file, kind, *own.options)
    data = own.cases(file, options)
    for case in data.X if options.missing_values else ():
        case[np.isin(case, options.missing_values)] = np.nan
    return data if data._understood else described(data, {"layout": kind[:-1]})


def _read_many(folder: Path, files: list[File], options: Options) -> Dataset:
    files = one_split(folder, files, options.split)
    if file := lone_data_file(folder, files, options):
        beside = tuple(each for each in files if each.parts[:-1] == file.parts[:-1])
        return _read_file(replace(file, beside=beside), for_one_of(file, options))
    options.allow(folder, "a folder of tables", *TABLE_OPTIONS, "encoding", "sheet", "split")
    if are_parts(folder, files):
        return to_dataset(read_table(files, options), options)
    return read_folder(str(folder), files, options)
