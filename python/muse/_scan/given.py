"""What a caller gives a scanner: rows in any form, and lengths in rows or in time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from muse._data.cases import positions
from muse._data.dataset import Dataset
from muse._data.named import named, tags
from muse._data.recording import Recording, as_signal
from muse._data.steps import Unitless
from muse._io.assemble.recordings import read_whole
from muse._io.objects.labelled import from_xarray, is_xarray
from muse._io.source.options import Options
from muse._run.checks import is_integer, refuse
from muse._run.warning import warn
from muse._scan.detector import Detector

_UNITS = {"us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600, "d": 86_400}
_DURATION = re.compile(rf"(\d+\.?\d*|\.\d+) *({'|'.join(_UNITS)})")


def _only(recordings: Any) -> Any:
    if len(recordings) != 1:
        raise ValueError(f"expected one recording, got {len(recordings)}; take each in turn")
    return recordings[0]


def _from_mapping(cells: Any, wanted: list[str]) -> Recording:
    """A value, or a run of them, by each channel's name. Other entries are passed over."""
    names = [name for name in wanted if name in cells] or list(cells.keys())
    X: Any = [np.atleast_1d(cells[name]) for name in names]
    return Recording(X, channel_names=names)


def _unmatched(detector: Detector, rows: Any, may_be_row: bool) -> Recording:
    n_channels, wanted = detector.schema.n_channels, list(detector.schema.channel_names or ())
    if isinstance(rows, Recording):
        return rows
    if isinstance(rows, list | tuple) and rows and isinstance(rows[0], Recording):
        return _unmatched(detector, _only(rows), False)
    if isinstance(rows, Dataset):
        return Recording(_only(rows.X))
    if is_xarray(rows):
        values, own = from_xarray(rows, True, detector.channels_last)
        return Recording(named(np.asarray(values), *own))
    if hasattr(rows, "columns"):
        return _unmatched(detector, _only(read_whole(rows, Options(), wanted)).rows, False)
    if isinstance(rows, Mapping) or (
        hasattr(rows, "iloc") and isinstance(next(iter(rows.index), 0), str)
    ):
        return _from_mapping(rows, wanted)
    X = as_signal(rows)
    if np.ndim(rows) == 1 and may_be_row and n_channels > 1:
        return Recording(X.T if X.size else np.empty((n_channels, 0)))
    is_swapped = detector.channels_last and np.ndim(rows) == 2 and not any(tags(rows))
    return Recording(X.T if is_swapped else named(X, *tags(rows)))


def as_recording(
    detector: Detector, given: Any, times: Any = None, may_be_row: bool = False
) -> Recording:
    """The caller's rows, with the model's channels in the model's order."""
    schema, rows = detector.schema, _unmatched(detector, given, may_be_row)
    rows = rows if times is None else replace(rows, times=times)
    own, wanted = rows.channel_names, list(schema.channel_names or ())
    what = rows.name or "X"
    if own and wanted and own != wanted:
        if absent := [name for name in wanted if name not in own]:
            raise ValueError(
                f"{what} lacks the channels {absent}; it has {own}, and the scanner was fitted on "
                f"{wanted}"
            )
        return replace(rows, X=rows.X[positions(wanted, own)], channel_names=wanted)
    if len(rows.X) != schema.n_channels:
        hint = "; swapping the axes would fit: pass X.T" * (rows.X.shape[1] == schema.n_channels)
        raise ValueError(
            f"{what} has {len(rows.X)} channels of {rows.X.shape[1]} rows, but the scanner was "
            f"fitted on {schema.n_channels} channels{hint}"
        )
    return rows


def as_rows(name: str, value: Any, time_step: float | None, least: int = 1) -> int:
    """A number of rows, from one or from a duration such as "2.5s"."""
    if is_integer(value) and not isinstance(value, np.timedelta64) and value >= least:
        return int(value)
    duration = np.nan
    if isinstance(value, timedelta | np.timedelta64):
        duration = float(np.timedelta64(value) / np.timedelta64(1, "s"))
    elif isinstance(value, str) and (match := _DURATION.fullmatch(value.strip())):
        duration = float(match[1]) * _UNITS[match[2]]
    if duration == least == 0:
        return 0
    if not 0 < duration < np.inf:
        rule = f'a whole number of rows, or a duration such as "2.5s" (in {", ".join(_UNITS)})'
        refuse(name, rule, value)
    if time_step is None:
        raise ValueError(
            f"{name}={value!r} is a duration, but the training data gave no rate; give rows"
        )
    rows = max(round(duration / time_step), 1)
    if isinstance(time_step, Unitless) and time_step > 1:
        warn(
            f"{name}={value!r} is {rows} rows if the times, which are {time_step:g} apart, are "
            "seconds; if they are not, give rows, or name their unit, as in a column time_ms"
        )
    return rows
