"""The archives' formats, `.ts` and ARFF, which have a case on each line. The core parses them."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from muse import _core
from muse._core import CaseLines
from muse._data.categorical import typed
from muse._data.clock import TimeStep, case_steps, time_steps
from muse._data.dataset import Dataset, make_dataset
from muse._io.files import File
from muse._io.messages import check_size
from muse._io.options import Options
from muse._io.tables.table import Reading, Table
from muse._io.text import text_blocks
from muse._io.times import read_times
from muse._utils.memory import check_room

#: The name of a file that holds one channel of a set, as in `SetDimension1_TRAIN.arff`.
DIMENSION = re.compile(r"(?i)(.*Dimension)(\d+)(\D.*)")


def _case_lines(parse: Callable[..., CaseLines], file: File, options: Options) -> CaseLines:
    """Return a file's cases by one of the core's parsers, and give its warnings."""
    cases = parse(file, text_blocks(file, file.chunks(), options.encoding))
    check_size(file, cases.lengths.shape[1], "channels")
    for place, message in cases.warnings:
        options.tell(place, message)
    return cases


def _labels(cases: CaseLines) -> np.ndarray | None:
    return typed(cases.labels) if cases.labels else None


def read_ts(file: File, options: Options) -> Dataset:
    """Read the format of aeon and sktime. A channel is a list of values, or of `(time,value)`."""
    cases = _case_lines(_core.read_ts, file, options)
    if cases.stamps:
        X, time_step = _aligned(file, cases, cases.stamps, options)
        return make_dataset(X, _labels(cases), time_step=time_step)
    return make_dataset(cut_cases(file, cases.values, cases.lengths), _labels(cases))


def _aligned(
    file: File, cases: CaseLines, stamps: _core.TextColumn, options: Options
) -> tuple[list[np.ndarray], TimeStep]:
    """Put each case's channels on the sorted union of their times, and find the time step."""
    n_values, ends = len(cases.values), cases.lengths.sum(axis=1).cumsum()

    def where(value: int) -> str:
        return f"{file}, line {cases.lines[ends.searchsorted(value, 'right')]}"

    times = read_times(Table(str(file), ["time"], [stamps], n_values, where, Reading(options)), 0)
    X, steps, n_padded = [], [], 0
    for counts, stop in zip(cases.lengths, ends, strict=True):
        start = stop - counts.sum()
        grid, places = np.unique(times.values[start:stop], return_inverse=True)
        n_padded += len(counts) * len(grid)
        check_padding(file, n_padded, n_values)
        slots = np.arange(len(counts)).repeat(counts) * len(grid) + places
        if np.bincount(slots).max() > 1:
            raise ValueError(
                f"{where(start)}: a channel has two values at one time; remove one of them"
            )
        X.append(np.full((len(counts), len(grid)), np.nan))
        X[-1].flat[slots] = cases.values[start:stop]
        steps.append(np.append(time_steps(grid), np.inf))
    return X, case_steps(
        file, times, np.concatenate(steps)[:-1], lambda case: f"on line {cases.lines[case]}"
    )


def read_arff(file: File, options: Options) -> Dataset:
    """Read a file's cases, or if it holds one dimension of a set, those of the whole set."""
    files = _dimension_files(file)
    parts = [_case_lines(_core.read_arff, dimension, options) for dimension in files]
    first = parts[0]
    for dimension, cases in zip(files, parts, strict=True):
        if cases.labels != first.labels or len(cases.lines) != len(first.lines):
            raise ValueError(
                f"{dimension}: its cases or their labels differ from those in {files[0]}; "
                "every dimension's file must list the same cases in one order"
            )
    values = np.hstack([cases.values.reshape(len(cases.lines), -1) for cases in parts])
    lengths = np.hstack([cases.lengths for cases in parts])
    return make_dataset(cut_cases(file, values.ravel(), lengths), _labels(first))


def _dimension_files(file: File) -> list[File]:
    """Return the files of all dimensions of the file's set, in order, or else the file alone."""
    name = DIMENSION.fullmatch(file.name)
    if not name:
        return [file]
    pattern = rf"{re.escape(name[1])}(\d+){re.escape(name[3])}"
    by_number = {
        int(match[1]): other
        for other in file.siblings()
        if (match := re.fullmatch(pattern, other.name))
    }
    if len(by_number) < 2:
        return [file]
    numbers = range(min(*by_number, 1), max(by_number) + 1)
    for number in numbers:
        if number not in by_number:
            raise ValueError(
                f"{file}: {name[1]}{number}{name[3]} is not beside it; put the files of all "
                "dimensions in one folder"
            )
    return [by_number[number] for number in numbers]


def check_padding(source: object, n_padded: int, n_values: int) -> None:
    """Refuse to turn a small file into a huge array of NaN."""
    check_size(source, n_padded, "values")
    if n_padded > max(100 * n_values, 10_000_000):
        raise ValueError(
            f"{source}: lining up the channels would pad {n_values:,} values to {n_padded:,}; "
            "resample the channels of each case to similar lengths"
        )
    check_room(source, 8 * n_padded)


def cut_cases(
    source: object, values: np.ndarray, lengths: np.ndarray
) -> np.ndarray | list[np.ndarray]:
    """Cut series laid end to end into cases, given their `(cases, channels)` lengths.

    A case's shorter channels are padded with NaN. Cases of unequal lengths come as a list.
    """
    n_cases, n_channels = lengths.shape
    longest = lengths.max(axis=1)
    check_size(source, n_channels, "channels")
    check_padding(source, longest.sum() * n_channels, len(values))
    if (missing := longest[:, None] - lengths).any():
        values = np.insert(values, lengths.cumsum().repeat(missing.ravel()), np.nan)
    if (longest == longest[0]).all():
        return values.reshape(n_cases, n_channels, -1)
    parts = np.split(values, n_channels * longest.cumsum()[:-1])
    return [part.reshape(n_channels, -1) for part in parts]
