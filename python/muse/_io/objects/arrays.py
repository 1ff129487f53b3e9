"""The one place where a caller's X becomes cases."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from muse._data.cases import Cases, are_same, channel_spans, positions, swap_advice
from muse._data.dataset import Dataset
from muse._data.named import Tags, named, tags
from muse._data.recording import Recording
from muse._io.columns.words import usual_role
from muse._io.formats.signals.mne import is_epochs, is_raw, mne_cases
from muse._io.objects.frames import frame_to_cases, from_frames
from muse._io.objects.labelled import from_xarray, is_xarray, step_of_index

#: A fitted model's channel names, or else their number. Such columns are read whatever they hold.
Keep = Sequence[str] | int | None
_SHAPES = "(cases, channels, time), (cases, time) or a list of (channels, time) arrays"


def _numeric(data: Any) -> np.ndarray:
    array = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported; give real and imaginary parts as channels")
    if array.dtype == object:
        absent = getattr(sys.modules.get("pandas"), "NA", None)
        items = [np.nan if x is absent or x is np.ma.masked else x for x in array.flat]
        try:
            return np.array(items, dtype=np.float64).reshape(array.shape)
        except (TypeError, ValueError) as error:
            raise type(error)(f"X must hold numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"X must hold real numbers, got dtype {array.dtype}; convert it first")
    return array


def _is_frame(data: Any) -> bool:
    return hasattr(data, "columns")


def _is_nested(data: Any) -> bool:
    """Whether this is a Python sequence, or an object array, of further sequences."""
    if isinstance(data, np.ndarray):
        return data.dtype == object and data.ndim > 0 and data.size > 0 and _is_run(data.flat[0])
    return isinstance(data, Sequence) and not isinstance(data, str) and _is_run(next(iter(data), 0))


def _is_run(data: Any) -> bool:
    is_sized = hasattr(data, "__len__") or isinstance(data, Recording)
    return is_sized and not isinstance(data, str | bytes | dict)


def _case(case: Any, i: int, channels_last: bool, keep: Keep) -> tuple[Any, Tags]:
    """One item of a list, channels first, and its channel names and time step."""
    case = mne_cases(case, keep) if is_epochs(case) or is_raw(case) else case
    if isinstance(case, Dataset) and len(case) == 1:
        case, channels_last = case.X[0], False
    elif isinstance(case, Recording):
        case, channels_last = named(case.X, case.channel_names, tags(case.X)[1]), False
    elif is_xarray(case):
        values, own = from_xarray(case, True, channels_last)
        case, channels_last = named(np.asarray(values), *own), False
    step = step_of_index(case.index) if hasattr(case, "iloc") else tags(case)[1]
    if _is_frame(case):
        values, names = _frame_case(case)
        return values, (names, step)
    names = tags(case)[0]
    return _unnamed_case(case, i, channels_last and not names), (names, step)


def _unnamed_case(case: Any, i: int, channels_last: bool) -> Any:
    if _is_nested(case):
        runs = [_numeric(run) for run in case]
        if any(run.ndim != 1 for run in runs):
            raise ValueError(f"X must be {_SHAPES}, but case {i} is not made of 1-D channels")
        if not channels_last:
            return runs
        if len({len(run) for run in runs}) > 1:
            raise ValueError(f"with channels_last=True, every step of case {i} needs all channels")
        return np.ma.stack(runs).T
    array = _numeric(case)
    if array.ndim not in (1, 2):
        raise ValueError(f"X must be {_SHAPES}, but case {i} has shape {array.shape}")
    return array.T if channels_last and array.ndim == 2 else array


def _column_names(frame: Any) -> Any:
    return getattr(frame, "column_names", frame.columns)  # pyarrow's `columns` are the values.


def _frame_values(frame: Any) -> np.ndarray:
    # polars would turn dates into numbers without a word.
    dtypes = frame.dtypes if hasattr(frame, "dtypes") else frame.schema.types
    for name, dtype in zip(_column_names(frame), dtypes, strict=True):
        if str(dtype).lower().startswith(("date", "time", "duration", "period")):
            raise ValueError(
                f"column {name!r} of X holds times, not measurements; drop it, or use "
                "muse.from_frame on one long table"
            )
    return _numeric(frame)


def _frame_case(frame: Any) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """A `(time, channels)` frame."""
    values = _frame_values(frame).T
    names = tuple(map(str, _column_names(frame)))
    if _is_numbered(frame):
        return values[np.argsort(frame.columns)], None
    return values, names


def _from_list(X: Any, channels_last: bool, keep: Keep) -> Cases:
    found = [_case(case, i, channels_last, keep) for i, case in enumerate(X)]
    cases = [case for case, _ in found]
    all_names, steps = zip(*(own for _, own in found), strict=True)
    flat = [isinstance(case, np.ndarray) and case.ndim == 1 for case in cases]
    is_table = all(flat) and len({len(case) for case in cases}) == 1
    cases = [case[None] if is_flat else case for case, is_flat in zip(cases, flat, strict=True)]
    names = next((names for names in all_names if names), None)
    for i, own in enumerate(all_names):
        if names and own and own != names:
            if not are_same(own, names):
                raise ValueError(
                    f"case {i} has channels {list(own)}, but others have {list(names)}"
                )
            cases[i] = cases[i][positions(names, own)]
        if len(cases[i]) != len(cases[0]):
            fits_swapped = len({span for case in cases for span in channel_spans(case)}) == 1
            hint = f"swapping the axes would fit: {swap_advice(channels_last)}"
            raise ValueError(
                f"case {i} has {len(cases[i])} channels but case 0 has {len(cases[0])}; "
                + (hint if fits_swapped else "all need the same channels")
            )
    return Cases(cases, len(cases[0]), names, is_table, time_steps=steps)


def _from_array(X: Any, channels_last: bool) -> Cases:
    names, step = tags(X)
    array = _numeric(X)
    if array.ndim not in (2, 3):
        hint = ". Reshape your data with X[None] if it is one series" if array.ndim == 1 else ""
        got = f"shape {array.shape}" if array.ndim else f"a {type(X).__name__}"
        raise ValueError(f"X must be {_SHAPES}, got {got}{hint}")
    if len(array) and not array.size:
        raise ValueError(
            f"X has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required: "
            "a case needs a channel and a time step"
        )
    if array.ndim == 2:
        return Cases(array[:, None], 1, is_table=True, time_steps=(step,))
    array = array.swapaxes(1, 2) if channels_last and not names else array
    return Cases(array, array.shape[1], names, time_steps=(step,))


def from_any_frame(X: Any, keep: Keep = None) -> Any:
    """A frame as a Dataset, or as a `(cases, time)` array if it is flat.

    MNE's Epochs are a Dataset too. Other X is kept.
    """
    if is_epochs(X):
        return mne_cases(X, keep)
    if not _is_frame(X) or hasattr(X, "__dask_graph__"):
        return X
    data = frame_to_cases(X, _names_to_keep(X, keep))
    if data is None:
        return _frame_values(X)
    return data if data.channel_names else data.X[:, 0]  # type: ignore[call-overload]


def _names_to_keep(frame: Any, keep: Keep) -> Sequence[str] | None:
    if not isinstance(keep, int):
        return keep
    names = [str(name) for name in _column_names(frame)]
    return names if len(names) == keep and not any(map(usual_role, names)) else None


def _is_numbered(frame: Any) -> bool:
    """Columns that are numbered from 0 are positions, not names."""
    return hasattr(frame, "iloc") and set(frame.columns) == set(range(frame.shape[1]))


def column_names(X: Any) -> tuple[str, ...] | None:
    """The names of a frame's columns, if no two are alike."""
    names = tuple(map(str, _column_names(X))) if _is_frame(X) else ()
    return names if len(set(names)) == len(names) > 0 else None


def in_order(X: Any, columns: Sequence[str] | None) -> Any:
    """A frame that has just these columns, with them in this order. Other X is kept."""
    given = column_names(X) if columns else None
    if not (columns and given) or given == tuple(columns) or not are_same(given, columns):
        return X
    places = positions(columns, given)
    return X.iloc[:, places] if hasattr(X, "iloc") else X.select([given[at] for at in places])


def _check_names(names: Any, n_channels: int) -> tuple[str, ...]:
    if isinstance(names, str) or not _is_run(names) or len(names) != n_channels:
        raise ValueError(f"channel_names must be a list of {n_channels} names, got {names!r}")
    return tuple(map(str, names))


def refuse_recordings(X: Any, y: Any) -> None:
    """In a fit, a list of recordings is cut cases only if each has one label."""
    given = X if isinstance(X, list | tuple) else [X]
    if len(given) and isinstance(given[0], Recording) and (y is None or given is not X):
        raise ValueError(
            "X is a Recording, or a list of them; learn their events with "
            "muse.fit_scanner(recordings), or if each is one case, pass a list and a label for each"
        )


def as_cases(X: Any, channels_last: bool, missing: str, keep: Keep = None) -> Cases:
    if isinstance(X, str) or hasattr(X, "__fspath__"):
        raise ValueError(f"X must be {_SHAPES}, got the path {str(X)!r}; use muse.read(path)")
    if isinstance(X, Recording) or is_raw(X):
        raise ValueError(
            "X is a Recording; find its events with a muse.Scanner, or if it is a lone case, wrap "
            "it in a list: [X]"
        )
    if hasattr(X, "toarray"):
        raise ValueError("X is a sparse matrix, but series are dense; use X.toarray()")
    X, names, step = from_any_frame(X, keep), None, None
    is_dataset = isinstance(X, Dataset)
    if isinstance(X, Dataset):
        X, names, step, channels_last = X.X, X.channel_names, X.time_step, False
    elif is_xarray(X):
        values, own = from_xarray(X, False, channels_last)
        X, channels_last = named(np.asarray(values), *own), False
    elif hasattr(X, "to_numpy"):
        X = X.to_numpy()
    if _is_nested(X) and all(_is_frame(case) and not _is_numbered(case) for case in X):
        X = from_frames(list(X), _names_to_keep(X[0], keep)).X
    cases = _from_list(X, channels_last, keep) if _is_nested(X) else _from_array(X, channels_last)
    if not len(cases) or not cases.n_channels:
        raise ValueError(f"X has {len(cases)} cases of {cases.n_channels} channels; expected some")
    names = cases.names if names is None else _check_names(names, cases.n_channels)
    steps = cases.time_steps if any(cases.time_steps) else (step,)
    return replace(cases, missing=missing, names=names, time_steps=steps, is_dataset=is_dataset)


def _is_batch(case: Any, table_width: int | None) -> bool:
    if _is_frame(case):
        is_row = case.shape == (1, table_width)
        is_nested = hasattr(case, "iloc") and case.size > 0 and _is_run(case.iloc[0, 0])
        return is_row or is_nested or getattr(getattr(case, "index", None), "nlevels", 1) > 1
    if is_xarray(case):
        return len(case.dims) + (not hasattr(case, "dtype")) == 3
    first = case[0] if isinstance(case, list | tuple) and case else None
    is_3d = getattr(case, "ndim", 0) == 3 or getattr(first, "ndim", 0) == 2 or _is_nested(first)
    return is_3d or isinstance(case, Dataset) or is_epochs(case)


def as_one_case(
    case: Any,
    table_width: int | None,
    channels_last: bool,
    missing: str,
    keep: Keep,
) -> Cases:
    """A lone case, or a batch that holds one."""
    cases = as_cases(case if _is_batch(case, table_width) else [case], channels_last, missing, keep)
    if len(cases) != 1:
        raise ValueError(f"expected one case, got {len(cases)}; pick one, as in X[0]")
    return cases
