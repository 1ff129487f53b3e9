"""What a caller gives a scanner: rows in any form, and lengths in rows or in time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from muse._data.cases import positions, respelled
from muse._data.dataset import Dataset
from muse._data.labels import in_seconds
from muse._data.named import named, tags
from muse._data.recording import Recording, as_signal
from muse._data.steps import Unitless
from muse._io.assemble.recordings import read_whole
from muse._io.cells.table import Dialect, Table
from muse._io.columns.roles import Roles, find_roles
from muse._io.columns.words import UNITS, usual_columns, usual_role
from muse._io.formats.signals.mne import is_raw
from muse._io.formats.tables.frames import column_of
from muse._io.objects.labelled import from_xarray, is_xarray
from muse._io.rows.reader import batches, require_rows
from muse._io.rows.samples import Sampler
from muse._io.source.options import Options
from muse._io.source.reporting import pass_over
from muse._run.checks import is_integer, refuse
from muse._scan.detector import Detector

_UNITS = {word: UNITS[word] for word in ("us", "ms", "s", "sec", "min", "h", "d")}
_DURATION = re.compile(rf"(\d+\.?\d*|\.\d+) *({'|'.join(_UNITS)})")


def _only(recordings: Any) -> Any:
    if len(recordings) != 1:
        raise ValueError(f"expected one recording, got {len(recordings)}; take each in turn")
    return recordings[0]


class Taker:
    """Makes recordings of a caller's rows. The chunks of one stream are read as one table."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._wanted = detector, list(detector.schema.channel_names or ())
        self._options = Options(is_log=True, remembered=detector.schema.reading)
        self._dialect = Dialect(self._options, is_open=True)
        #: The columns of the latest chunk, and what has been settled about them.
        self._names: list[str] = []
        self._sampler = Sampler(self._options)
        self._clock: Roles | None = None

    def take(self, given: Any, times: Any = None, is_chunk: bool = False) -> Recording:
        """The rows, with the model's channels in the model's order, and NaN for marks."""
        rows, schema = self._matched(given, times, is_chunk), self._detector.schema
        if schema.ranges is None or "missing_values" in schema.reading | (rows._reading or {}):
            return rows
        X = schema.ranges.without_marks(values := np.asarray(rows.X))
        return rows if X is values else rows._with(X=named(X, *tags(rows.X)))

    def _matched(self, given: Any, times: Any, is_chunk: bool) -> Recording:
        schema, rows = self._detector.schema, self._unmatched(given, is_chunk, times is None)
        rows = rows if times is None else replace(rows, times=times, _counts_rows=False)
        own, wanted, what = rows.channel_names, self._wanted, rows.name or "X"
        if own and wanted and own != wanted:
            own = respelled(own, wanted)
            if absent := [name for name in wanted if name not in own]:
                raise ValueError(
                    f"{what} lacks the channels {absent}; it has {own}, and the scanner was fitted "
                    f"on {wanted}"
                )
            return replace(rows, X=rows.X[positions(wanted, own)], channel_names=wanted)
        if len(rows.X) != schema.n_channels:
            is_swapped = rows.X.shape[1] == schema.n_channels
            hint = "; swapping the axes would fit: pass X.T" * is_swapped
            raise ValueError(
                f"{what} has {len(rows.X)} channels of {rows.X.shape[1]} rows, but the scanner was "
                f"fitted on {schema.n_channels} channels{hint}"
            )
        return rows

    def _unmatched(self, rows: Any, is_chunk: bool, needs_times: bool) -> Recording:
        n_channels, channels_last = self._detector.schema.n_channels, self._detector.channels_last
        if isinstance(rows, list | tuple) and rows and isinstance(rows[0], Recording):
            rows = _only(rows)
        if isinstance(rows, Recording):
            return rows
        if isinstance(rows, Dataset):
            return Recording(_only(rows.X))
        if is_xarray(rows):
            values, own = from_xarray(rows, True, channels_last)
            return Recording(named(np.asarray(values), *own))
        self._dialect.calendar.is_open = is_chunk
        if is_raw(rows):
            return read_whole(rows, self._options, self._wanted)[0].rows
        if hasattr(rows, "columns"):
            return self._from_frame(rows)
        if hasattr(rows, "iloc") and isinstance(next(iter(rows.index), 0), str):
            # A frame's row is named by its index, which may be its time.
            is_timed = isinstance(rows.name, datetime | timedelta)
            is_timed = is_timed and not usual_columns(list(map(str, rows.index)), "time")
            rows = dict(rows.items()) | ({"time": rows.name} if is_timed else {})
        if isinstance(rows, Mapping):
            return self._from_mapping(rows, needs_times)
        X = as_signal(rows)
        if np.ndim(rows) == 1 and is_chunk and n_channels > 1:
            return Recording(X.T if X.size else np.empty((n_channels, 0)))
        is_swapped = channels_last and np.ndim(rows) == 2 and not any(tags(rows))
        return Recording(X.T if is_swapped else named(X, *tags(rows)))

    def _is_new(self, names: list[str]) -> bool:
        is_new, self._names = names != self._names, names
        return is_new

    def _from_frame(self, frame: Any) -> Recording:
        [table] = batches(frame, self._dialect)
        require_rows(table.source, table.n_rows)
        if self._is_new(table.names):
            self._sampler = Sampler(self._options, self._wanted)
        return _only(self._sampler.take(table, is_whole=True)).rows

    def _from_mapping(self, cells: Mapping[Any, Any], needs_times: bool) -> Recording:
        """A value or a run of them by each channel's name, and the time. Others are ignored."""
        # One row cannot show whether T is the time or a temperature.
        clocks = [key for key in cells if key == "t" or usual_role(str(key)) == "time"]
        names = [name for name in self._wanted if name in cells]
        if len(names) < len(self._wanted):
            folded = {name.casefold() for name in self._wanted}
            names = [key for key in cells if str(key).casefold() in folded and key not in clocks]
        names = names or list(cells)
        if not self._wanted and len(names) > self._detector.schema.n_channels:
            names = [name for name in names if name not in clocks]
        X: Any = [np.atleast_1d(cells[name]) for name in names]
        clocks = [key for key in clocks if key not in names]
        if not (clocks and needs_times and (n_rows := len(X[0]))):
            return Recording(X, channel_names=names)
        # The rows of a packet may have one time for all.
        columns: list[Any] = [column_of(cells[key]) for key in clocks]
        columns = [own.repeat(n_rows) if len(own) == 1 else own for own in columns]
        table = Table(
            "the chunk", clocks, columns, n_rows, "the chunk, row {}".format, self._dialect
        )
        is_new = self._is_new(clocks)
        try:
            self._clock = find_roles(table, self._options) if is_new else self._clock
            times = self._clock and self._clock.times(table)
        except ValueError as error:
            if not is_new:
                raise
            self._clock = times = None
            pass_over(error, "the rows are taken without their times")
        self._dialect.calendar.require_order(table.source)
        return Recording(X, channel_names=names, **(times.as_fields() if times else {}))


def as_rows(name: str, value: Any, time_step: float | None, least: int = 1) -> int:
    """A number of rows, from one or from a duration such as "2.5s"."""
    if is_integer(value) and not isinstance(value, np.timedelta64) and value >= least:
        return int(value)
    duration = np.nan
    if isinstance(value, timedelta | np.timedelta64):
        duration = in_seconds(value)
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
        raise ValueError(
            f"{name}={value!r} is {rows} rows if the times, which are {time_step:g} apart, are "
            "seconds, but they name no unit; give rows or rate=..., or name it, as in time_s"
        )
    return rows
