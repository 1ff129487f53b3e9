"""`muse.read` and `muse.read_recordings`."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, Literal
from unicodedata import normalize

import numpy as np

from muse._data.annotations import Annotations
from muse._data.categorical import Categorical, typed
from muse._data.clock import check_rate_fits
from muse._data.dataset import Dataset, described
from muse._data.lazy import Unreadable
from muse._data.leakage import without_label_copies
from muse._data.recording import Recording, respelt, with_tracks
from muse._data.resampling import Unitless
from muse._io.batches import are_parts, read_table
from muse._io.column_names import NO_CLASS
from muse._io.files import File, files_at, is_path, to_path, without
from muse._io.folders import class_paths, lone_data_file, one_split, read_folder, split_of
from muse._io.formats.mne import is_epochs, is_raw, mne_cases
from muse._io.labels.cases import (
    attach_labels,
    class_folders,
    group_in_path,
    label_in_name,
    with_labels,
)
from muse._io.labels.recordings import label_from_beside, label_rows, told_only
from muse._io.layouts import finished, table_cases
from muse._io.options import FILE_OPTIONS, TABLE_OPTIONS, Options
from muse._io.recordings import RecordingChunk
from muse._io.registry import format_of
from muse._io.sources import RecordingSource, find_sources, in_batches
from muse._io.survey import ShelvedChunk
from muse._utils.checks import check_flag
from muse._utils.job import Job, count_threads, with_progress
from muse._utils.memory import memory_reported
from muse._utils.messages import FAULTS
from muse._utils.pool import map_in_order

#: A column's name or position, or False for no column.
Column = str | int | Literal[False] | None
Pattern = str | re.Pattern[str] | None


def read(
    path: str | os.PathLike[str],
    *,
    id: Column | Sequence[str | int] = None,
    time: Column = None,
    label: Column = None,
    channels: Sequence[str | int] | None = None,
    split: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    channels_last: bool = False,
    labels: Any = None,
    label_pattern: Pattern = None,
    label_column: str | None = None,
    rate: float | None = None,
    group: Column = None,
    group_pattern: Pattern | Literal[False] = None,
    rename: Mapping[Any, Any] | None = None,
    missing_values: Any = None,
    header: int | Literal[False] | None = None,
    separator: str | None = None,
    time_format: str | None = None,
    kind: Column | Sequence[str | int] = None,
) -> Dataset:
    """Read cases from a file, a folder or a zip.

    The formats are `.ts`, `.arff`, UCR `.tsv`, `_TRAIN3` tables, `.mat`, `.npz`, and long, wide or
    stacked tables in CSV, JSON Lines, Parquet or xlsx. An EDF, BDF, WFDB, WAV, FLAC or Edge Impulse
    file is one case. An option is needed only where an error or a warning asks for it.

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
    header : int or False
        The line or the sheet's row that names the columns, counted from 1. Those above it are not
        read. False says that there is none.
    separator : str
        The character between the cells of a text table. " " stands for any run of blanks.
    time_format : str
        How the times are written, as for `datetime.strptime`, or the unit of numbers, such as "ms".
    kind : column name, list of names, or False
        What names each row's channel or sensor, where several share a column. False finds none.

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
    id: Column | Sequence[str | int] = None,
    time: Column = None,
    label: Column | Sequence[str | int] = None,
    channels: Sequence[str | int] | None = None,
    labels: Any = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    label_column: str | Sequence[str] | None = None,
    rate: float | None = None,
    label_pattern: Pattern = None,
    group: Column = None,
    group_pattern: Pattern | Literal[False] = None,
    rename: Mapping[Any, Any] | None = None,
    missing_values: Any = None,
    header: int | Literal[False] | None = None,
    separator: str | None = None,
    time_format: str | None = None,
    kind: Column | Sequence[str | int] = None,
    lazy: bool = False,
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
        The file may be from ELAN, Label Studio, BORIS, Audacity, Raven or Praat, BIDS events, EDF+
        or WFDB annotations, or a hypnogram.
    label : column name, list of names, or False
        Several columns are the recordings' `tracks`, as are columns such as `label_posture`.
    label_column : name, or list of names
        The columns or the tiers of `labels` to use. By default every tier is a track.
    label_pattern : regular expression
        Finds in each file's name the label of all its rows. Without it, recordings that have no
        labels and lie in a folder for each class get their folder's name.
    time, channels, kind, group, group_pattern, rate, time_format, day_first, decimal
        As for `muse.read`. A recording needs neither times nor labels.
    header, separator, sheet, encoding, rename, missing_values
        As there too. Rows whose label is renamed to None have no label.
    lazy : bool
        Keep only the labels and the sizes, and read the rows whenever they are needed. A file that
        cannot be read then gives a recording that raises the error when it is used.

    Examples
    --------
    >>> import pandas as pd, muse
    >>> df = pd.DataFrame({"time": [0.0, 0.5, 1.0, 1.5], "force": [0.1, 4.0, 3.5, 0.2]})
    >>> [walk] = muse.read_recordings(df, labels=[(0.5, 1.5, "step")])
    >>> walk.labels.tolist(), walk.channel_names
    ([None, 'step', 'step', None], ['force'])
    """
    options = dict(locals())
    del options["source"], options["lazy"]
    if check_flag("lazy", lazy, False):
        return read_lazily(source, Options(**options))
    return [chunk.rows for chunk in read_whole(source, Options(**options))]


def read_cases(location: Any, options: Options) -> Dataset:
    """Do the work of `read`."""
    if is_epochs(location) or is_raw(location):
        if options != Options():
            raise ValueError("MNE's objects take no options; pick their channels with MNE")
        return mne_cases(location)
    if not is_path(location):
        raise TypeError(
            f"path must be a string or a path, got {type(location).__name__}; "
            "use muse.from_frame for a data frame"
        )
    options.require_one_label()
    path, has_labels = to_path(location), options.labels is not None
    # With `labels`, `label` names a column there. With a pattern, no column is looked for.
    label = (
        False if has_labels or (options.label_pattern and options.label is None) else options.label
    )
    reading = replace(options, label=label, is_log=options.id is False)
    with memory_reported(path):
        files = files_at(path)
        if isinstance(files, list):
            data = _read_many(path, without(files, options.labels), reading)
        else:
            data = _read_file(files, reading)
        if has_labels and options.label is not False:
            data = attach_labels(data, options)
    unit = None
    if options.rate is not None:
        check_rate_fits(path, data.time_step, options.rate)
        unit = 1 / options.rate / data.time_step if isinstance(data.time_step, Unitless) else None
        X = list(map(np.asarray, data.X)) if isinstance(data.X, list) else data.X
        data = replace(data, X=X, time_step=1 / options.rate)
    return finished(data, options, unit)


def _read_many(folder: Path, files: list[File], options: Options) -> Dataset:
    """Return the cases in the files of a folder or a zip."""
    files = one_split(folder, files, options.split)
    if file := lone_data_file(folder, files, options):
        return _read_file(file, options)
    options.allow(folder, "a folder of tables", *TABLE_OPTIONS, *FILE_OPTIONS, "split")
    if are_parts(folder, files):
        return table_cases(read_table(files, options), options)
    return read_folder(str(folder), files, options)


def _read_file(file: File, options: Options) -> Dataset:
    """Return the cases in one file, with any label and group that its path gives."""
    if split_of(file) == options.split:  # The split says no more about it.
        options = replace(options, split=None)
    form = format_of(file)
    kind = f"{form.suffixes[0] if form.cases else file.suffix or 'text'} file"
    # Labels from elsewhere replace the file's, so `label` then suits any format.
    relabelling = ["label"] if options.labels is not None or options.label_pattern else []
    options.allow(file, f"{kind}s", *form.options or TABLE_OPTIONS, *relabelling)
    if form.cases:
        file.check()
        data = form.cases(file, options)
        for case in data.X if options.missing_values else ():
            case[np.isin(case, options.missing_values)] = np.nan
        data = described(data, data._understood or {"layout": kind})
    else:
        data = table_cases(read_table(file, options), options, file.name)
    if options.label_pattern:
        label = label_in_name(file, file.relative, options.label_pattern)
        data = with_labels(data, typed([label] * len(data)), "the file's name")
    group = group_in_path(str(file), file.relative, options)
    if group and (data.groups is None or options.group_pattern):
        return replace(data, groups=typed([group] * len(data)))
    return data


def _sources(location: Any, options: Options) -> tuple[list[RecordingSource], dict[str, File]]:
    is_by_name = options.label_pattern and options.label is None
    return find_sources(location, replace(options, label=False) if is_by_name else options)


def read_whole(location: Any, options: Options, progress: bool = False) -> list[RecordingChunk]:
    """Do the work of `read_recordings`."""
    sources, label_files = _sources(location, options)
    chunks, names = [], []
    for source in with_progress(sources, "reading", len(sources), progress):
        for chunk in source.read():
            chunks.append(chunk)
            names.append(source.name or "")
    return _with_labels(location, options, chunks, names, label_files)


def _survey_all(keeps_times: bool, sources: list[RecordingSource]) -> list[Any]:
    """Return the lazy chunks of each source, or its error."""
    results: list[Any] = []
    for source in sources:
        try:
            results.append(source.read(True, keeps_times))
        except FAULTS as error:
            results.append(error)
    return results


def read_lazily(
    location: Any,
    options: Options,
    n_workers: int | None = None,
    progress: bool = False,
    on_cluster: bool = False,
) -> list[Recording]:
    """As `read_whole`, for recordings that read their rows when asked."""
    sources, label_files = _sources(location, options)
    has_intervals = options.labels is not None or bool(label_files)
    # The first file settles what the others follow, such as the units.
    survey = partial(_survey_all, has_intervals)
    tasks = in_batches(sources[1:])
    if n_workers is None:
        n_workers = Job(count_threads(None)).workers if sources[1:] else 1
    results = chain(
        survey(sources[:1]), chain.from_iterable(map_in_order(survey, tasks, n_workers, on_cluster))
    )
    chunks, names, unread = list[RecordingChunk](), list[str](), dict[int, Unreadable]()
    with TemporaryFile() as shelf:
        for source, result in zip(
            sources, with_progress(results, "reading", len(sources), progress), strict=True
        ):
            if isinstance(result, Exception):
                unread[len(chunks) + len(unread)] = Unreadable(source.name, result)
                continue
            chunks += (
                [ShelvedChunk.of(chunk, shelf) for chunk in result] if has_intervals else result
            )
            names += [source.name or ""] * len(result)
        if not chunks:
            unread[0]._fail()
        for chunk in chunks if on_cluster else ():
            chunk.rows = chunk.rows._with(_on_cluster=True)
        recordings = [
            own.rows for own in _with_labels(location, options, chunks, names, label_files)
        ]
    for place, recording in unread.items():
        recordings.insert(place, recording)
    return recordings


def _with_labels(
    location: Any,
    options: Options,
    chunks: list[RecordingChunk],
    names: list[str],
    label_files: dict[str, File],
) -> list[RecordingChunk]:
    """Give whole recordings their labels. `names` has that of each one's source.

    The labels are those that were asked for, or in a column, or beside the recording, or its own
    annotations, or its folder's name.
    """
    if options.labels is not None:
        label_rows(chunks, options)
    elif pattern := options.label_pattern:
        for chunk, name in zip(chunks, names, strict=True):
            _label_whole(chunk, label_in_name(chunk.file, name, pattern), "the file's name")
    elif options.label is None:
        label_from_beside(chunks, label_files, options)
        if is_path(location) and all(chunk.rows._annotations is None for chunk in chunks):
            _label_by_folder(location, chunks, names)
    rename = options.stated("rename") or {}
    recordings = with_tracks(respelt([chunk.rows for chunk in chunks], rename))
    are_tables = recordings[0].channel_names and "values from" in chunks[0].facts
    if are_tables and not options.wanted:
        recordings = without_label_copies(recordings)
    for chunk, rows in zip(chunks, recordings, strict=True):
        chunk.rows = rows
    return chunks


def _label_by_folder(folder: object, chunks: list[RecordingChunk], names: list[str]) -> None:
    """Label the recordings by their top folders, if these may be classes."""
    paths = class_paths(names, [chunk.rows.group for chunk in chunks])
    if not all(NO_CLASS.fullmatch(path[0]) for path in paths):
        with told_only():
            for chunk, label in zip(chunks, class_folders(folder, paths), strict=True):
                _label_whole(chunk, label, "the folder's name")


def _label_whole(chunk: RecordingChunk, label: str, origin: str) -> None:
    """Give all of a recording's rows one label, and note its `origin` for `muse info`."""
    n_rows, labels = chunk.rows._n_rows, Categorical.of(np.array([normalize("NFC", label)], object))
    whole = Annotations.of(np.array([[0], [n_rows]]), labels, n_rows, False)
    chunk.rows, chunk.facts = (
        chunk.rows._with_tiers({"": whole}),
        chunk.facts | {"label from": origin},
    )
