"""The one route from a caller's X to `Cases`, and the checks that its axes are what they seem.

Frames, xarray and MNE's objects first become a `Dataset` or an array. What is left is an array, or
a list of cases.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from muse._data.cases import SWAP_ADVICE, Cases
from muse._data.channels import match_channels
from muse._data.dataset import Dataset
from muse._data.named_array import named, tags
from muse._data.recording import Recording
from muse._inputs.frames import (
    ModelChannels,
    column_names,
    frame_to_cases,
    from_frames,
    has_named_columns,
    holds_series,
    is_xarray,
    step_of_index,
    xarray_case,
    xarray_cases,
)
from muse._io.column_names import SENSORS, name_words, usual_columns
from muse._io.files import is_path
from muse._io.formats.mne import is_epochs, is_raw, mne_cases
from muse._io.tables.frames import is_frame
from muse._utils.checks import refuse
from muse._utils.messages import warn

_SHAPES = "(cases, channels, time), (cases, time) or a list of (channels, time) arrays"
#: The most values that are read to judge the axes, which happens before memory is planned.
_SWAP_VALUES = 1 << 22
#: A recording has at least so many rows, and twice as many as columns. Its first rows are judged.
_FEWEST_ROWS, _MOST_ROWS = 50, 2000
#: Names and clocks tell a recording of up to so many columns, and smoothness one of fewer.
_WIDE, _NARROW = 128, 16
#: A recording's row differs from the last by at most this share of what two rows of a class do.
_SMOOTH = 0.25


def as_cases(X: Any, channels_last: bool, missing: str, keep: ModelChannels = None) -> Cases:
    """Check any X that is in this process, and return its cases."""
    if is_path(X):
        raise ValueError(f"X must be {_SHAPES}, got the path '{X}'; use muse.read(path)")
    if isinstance(X, Recording) or is_raw(X):
        raise ValueError(
            "X is a Recording; learn its events with muse.fit_scanner and find them with a "
            "muse.Scanner, or if it is a lone case, wrap it in a list: [X]"
        )
    if hasattr(X, "toarray"):
        raise ValueError("X is a sparse matrix, but series are dense; use X.toarray()")
    X = xarray_cases(X, channels_last) if is_xarray(X) else from_any_frame(X, keep)
    data = X if isinstance(X, Dataset) else None
    if data is not None:
        X, channels_last = data.X, False
    elif hasattr(X, "to_numpy"):
        X = X.to_numpy()
    cases = _from_list(X, channels_last, keep) if _is_nested(X) else _from_array(X, channels_last)
    if not len(cases) or not cases.n_channels:
        raise ValueError(f"X has {len(cases)} cases of {cases.n_channels} channels; expected some")
    cases.missing = missing
    if data is not None and not any(cases.time_steps):
        cases.time_steps = (data.time_step,)
    if data is not None and (names := data.channel_names) is not None:
        if not (_is_sequence(names) and len(names) == cases.n_channels):
            refuse("channel_names", f"a list of {cases.n_channels} names", names)
        cases.names = tuple(map(str, names))
    return cases


def as_one_case(
    case: Any, table_width: int | None, channels_last: bool, missing: str, keep: ModelChannels
) -> Cases:
    """Like `as_cases`, for a lone case or a batch that holds one.

    `table_width` is that of the `(cases, time)` table which the model was fitted on, if it was.
    """
    if is_frame(case):
        has_levels = hasattr(case, "iloc") and case.index.nlevels > 1
        is_batch = has_levels or case.shape == (1, table_width) or holds_series(case)
    elif is_xarray(case):  # The variables of xarray's Dataset are one more axis.
        is_batch = len(case.dims) == (3 if hasattr(case, "dtype") else 2)
    elif isinstance(case, list | tuple) and case:
        is_batch = getattr(case[0], "ndim", 0) == 2 or _is_nested(case[0])
    else:
        is_batch = getattr(case, "ndim", 0) == 3 or isinstance(case, Dataset) or is_epochs(case)
    cases = as_cases(case if is_batch else [case], channels_last, missing, keep)
    if len(cases) != 1:
        raise ValueError(f"expected one case, got {len(cases)}; pick one, as in X[0]")
    return cases


def from_any_frame(X: Any, keep: ModelChannels = None) -> Any:
    """Return a frame or MNE's Epochs as a Dataset or a `(cases, time)` array, and other X as is."""
    if is_epochs(X):
        return mne_cases(X, keep)
    return frame_to_cases(X, keep) if is_frame(X) and not hasattr(X, "__dask_graph__") else X


def _is_sequence(data: Any) -> bool:
    """Whether this may hold values, channels or cases in order."""
    is_sized = hasattr(data, "__len__") or isinstance(data, Recording)
    return is_sized and not isinstance(data, str | bytes | dict)


def _is_nested(data: Any) -> bool:
    """Return whether this is a Python sequence, or an object array, of further sequences."""
    if isinstance(data, np.ndarray):
        return data.dtype == object and data.ndim > 0 and _is_sequence(next(data.flat, 0))
    return isinstance(data, Sequence) and _is_sequence(next(iter(data), 0))


def _numeric(data: Any) -> np.ndarray:
    """Return an array of real numbers, which is masked if the data is, and if possible no copy."""
    array = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    if array.dtype == object:
        absent = getattr(sys.modules.get("pandas"), "NA", None)
        items = [np.nan if x is absent or x is np.ma.masked else x for x in array.flat]
        try:
            return np.array(items, np.float64).reshape(array.shape)
        except (TypeError, ValueError) as error:
            raise type(error)(f"X must hold numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(  # scikit-learn's checks look for the words on complex data.
            f"X must hold real numbers, got dtype {array.dtype}; convert it first (Complex data "
            "not supported: give real and imaginary parts as channels)"
        )
    return array


def _from_array(X: Any, channels_last: bool) -> Cases:
    """Return the cases in an array of two or three axes."""
    (names, step), array = tags(X), _numeric(X)
    if array.ndim not in (2, 3):
        got = f"shape {array.shape}" if array.ndim else f"a {type(X).__name__}"
        raise ValueError(
            f"X must be {_SHAPES}, got {got}. Reshape your data with X[None] if it is one series"
        )
    if len(array) and not array.size:
        raise ValueError(
            f"X has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required: "
            "a case needs a channel and a time step"
        )
    if array.ndim == 2:
        return Cases(array[:, None], 1, None, (step,), is_table=True)
    if channels_last and not names:
        array = array.swapaxes(1, 2)
    return Cases(array, array.shape[1], names, (step,))


def _from_list(X: Any, channels_last: bool, keep: ModelChannels) -> Cases:
    """Return the cases in a list, each with its channels in the first case's order."""
    if all(map(has_named_columns, X)):  # Their columns are judged together.
        return as_cases(from_frames(list(X), keep), False, "interpolate")
    cases, all_tags = [], []
    for i, item in enumerate(X):
        case = _unwrapped(item, channels_last, keep)
        all_tags.append(tags(case))
        is_swapped = channels_last and case is item and not tags(case)[0]
        cases.append(_channels_first(case, i, is_swapped))
    all_names, steps = zip(*all_tags, strict=True)
    is_flat = [getattr(case, "ndim", 2) == 1 for case in cases]
    is_table = all(is_flat) and len(set(map(len, cases))) == 1
    cases = [case[None] if flat else case for case, flat in zip(cases, is_flat, strict=True)]
    names, n_channels = next(filter(None, all_names), None), len(cases[0])
    advice = f"all need the same channels; {SWAP_ADVICE}"
    for i, case in enumerate(cases):
        index = match_channels(
            all_names[i],
            len(case),
            names,
            n_channels,
            subject=f"case {i}",
            reference="case 0 has",
            advice=advice,
            allow_extra=False,
        )
        cases[i] = case[index]
    return Cases(cases, n_channels, names, steps, is_table)


def _unwrapped(case: Any, channels_last: bool, keep: ModelChannels) -> Any:
    """Return the tagged values of a case that knows its axes, channels first, and others as is."""
    if isinstance(case, np.ndarray):
        return case
    if is_epochs(case) or is_raw(case):
        case = mne_cases(case, keep)
    elif has_named_columns(case):
        case = from_frames([case], column_names(case))
    if isinstance(case, Dataset) and len(case) == 1:
        return case.X[0]
    if isinstance(case, Recording):
        return case.X
    if is_xarray(case):
        return xarray_case(case, channels_last)
    if hasattr(case, "iloc"):  # A Series, or a frame whose columns are numbered.
        values = _numeric(case.sort_index(axis=1) if is_frame(case) else case)
        return named(values.T, None, step_of_index(case.index))
    return case


def _channels_first(case: Any, i: int, is_swapped: bool) -> Any:
    """Return case `i` as an array of one or two axes, or as a list of 1-D channels."""
    if _is_nested(case):
        case = list(map(_numeric, case))
        if any(run.ndim != 1 for run in case):
            raise ValueError(f"X must be {_SHAPES}, but case {i} is not made of 1-D channels")
        if not is_swapped:
            return case
        if len(set(map(len, case))) > 1:
            raise ValueError(f"with channels_last=True, every step of case {i} needs all channels")
        case = np.ma.stack(case)
    array = _numeric(case)
    if array.ndim not in (1, 2):
        raise ValueError(f"X must be {_SHAPES}, but case {i} has shape {array.shape}")
    return array.T if is_swapped else array


def refuse_recordings(X: Any, y: Any) -> None:
    """Refuse to fit on a list of recordings, unless `y` has a label for each."""
    if y is None and isinstance(X, list | tuple) and X and isinstance(X[0], Recording):
        raise ValueError(
            "X is a list of recordings; learn their events with muse.fit_scanner(recordings), or "
            "if each is one case, pass a label for each"
        )


def check_axes(cases: Cases, columns: Sequence[str] | None, classes: np.ndarray) -> None:
    """Warn of training cases whose axes look swapped, and refuse a table that is one recording.

    `columns` are the names in a frame that was passed as X, and `classes` the cases' class numbers.
    """
    steps = int(cases.spans()[0])
    if not cases.names and cases.n_channels > steps > 0 and _look_swapped(cases, steps):
        warn(
            f"X has {cases.n_channels} channels of {steps} time steps, and its axes look swapped; "
            + SWAP_ADVICE
        )
    if cases.is_table and 0 < steps <= _WIDE and len(cases) >= max(_FEWEST_ROWS, 2 * steps):
        rows = np.array(cases.data[:_MOST_ROWS], np.float64)[:, 0]
        if sign := _sign_of_a_recording(rows, list(columns or ()), classes[:_MOST_ROWS]):
            raise ValueError(
                f"X looks like one long recording, since {sign}, but each row would be taken for "
                f"a whole series of {steps} steps; use muse.fit_scanner(muse.read_recordings(df)) "
                "on the table with its labels, or if each row is a series, pass "
                "np.asarray(X)[:, None, :]"
            )


def _look_swapped(cases: Cases, steps: int) -> bool:
    """Return whether the first cases change more smoothly across channels than along time."""
    n_cases = min(_SWAP_VALUES // (cases.n_channels * steps), 16)
    if not n_cases or (cases.spans() != steps).any():
        return False
    series = cases.read(slice(n_cases))
    if (series.lengths != steps).any():
        return False
    values = series.values.reshape(-1, cases.n_channels, steps) / (np.abs(series.values).max() or 1)
    across = np.square(np.diff(values, axis=1)).mean()
    along = np.square(np.diff(values, axis=2)).mean() if steps > 1 else across
    is_lopsided = steps <= 32 and cases.n_channels >= 2 * steps
    return bool(across < 0.5 * along or (is_lopsided and across <= 2 * along))


def _sign_of_a_recording(rows: np.ndarray, names: list[str], classes: np.ndarray) -> str | None:
    """Return what shows that `(rows, columns)` values have a row for each moment, if anything."""
    # Steps are named like t0 and t1, or time_1 and time_2, with one stem.
    if len(stems := {re.sub(r"[\d.]+", "", name) for name in names}) > 1:
        if times := usual_columns(names, "time"):
            return f"it has the column {names[times[0]]!r}"
        if len(stems) == len(names) and all(
            SENSORS.search(stem) or set("xyz").intersection(name_words(stem)) for stem in stems
        ):
            return "its columns are named like channels"
    with np.errstate(all="ignore"):
        changes = np.diff(rows, axis=0)
        is_clock = np.mean(changes > 0, axis=0) >= 0.98
        if is_clock.sum() in (1, 2) and not is_clock.all():
            return f"column {is_clock.argmax()} only ever rises, as a clock does"
        stays = classes[1:] == classes[:-1]
        if rows.shape[1] > _NARROW or stays.mean() <= 0.9:
            return None
        means = np.array([np.bincount(classes, column) for column in rows.T]) / np.bincount(classes)
        shares = np.square(changes[stays]).mean(axis=0) / (rows - means.T[classes]).var(axis=0) / 2
    return "each row goes on from the one before" if np.mean(shares < _SMOOTH) > 0.5 else None
