"""What a caller gives a scanner: rows in any form, and lengths in rows or in time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np

from muse._data.channels import IN_ORDER, find_channels, in_units, match_channels
from muse._data.dataset import Dataset
from muse._data.labels import in_seconds
from muse._data.named_array import named, tags
from muse._data.recording import Recording, as_signal
from muse._data.resampling import Unitless
from muse._fitted.model import Schema
from muse._inputs.frames import is_xarray, xarray_case
from muse._io.batches import batches, require_rows
from muse._io.column_names import UNITS, usual_columns, usual_role
from muse._io.formats.mne import is_raw
from muse._io.messages import pass_over
from muse._io.options import Options
from muse._io.read import read_whole
from muse._io.recordings import RecordingBuilder
from muse._io.roles import Roles, find_roles, with_times
from muse._io.tables.frames import column_of, is_frame
from muse._io.tables.table import Reading, Table
from muse._scan.detector import Detector
from muse._utils.checks import is_integer, refuse

_DURATION = re.compile(r"\s*(\d+\.?\d*|\.\d+) *(us|ms|s|sec|min|h|d)\s*")


def _only(recordings: Any) -> Any:
    """Return the one recording in a list, or refuse several."""
    if len(recordings) != 1:
        raise ValueError(f"expected one recording, got {len(recordings)}; take each in turn")
    return recordings[0]


def _conformed(schema: Schema, rows: Recording) -> Recording:
    """Return the rows with the model's channels in the model's order, and NaN for marks."""
    wanted, X = list(schema.channel_names or ()), np.asarray(rows.X)
    index = match_channels(
        rows.channel_names,
        len(X),
        wanted,
        schema.n_channels,
        subject=rows.name or "X",
        reference="the scanner was fitted on",
        advice="it must be (channels, time), so if its axes are swapped, pass X.T",
    )
    names, values = (rows.channel_names, X) if index is IN_ORDER else (wanted, X[index])
    converted = in_units(values, names, rows._reading, schema.reading)
    reading = rows._reading if converted is values else schema.reading
    if schema.ranges and "missing_values" not in schema.reading | (reading or {}):
        converted = schema.ranges.without_marks(converted)
    if converted is X:
        return rows
    X = named(converted, names, tags(rows.X)[1])
    return rows._with(X=X, channel_names=names, _reading=reading)


class StreamInput:
    """Makes recordings of a caller's rows. The chunks of one stream are read as one table."""

    def __init__(self, detector: Detector) -> None:
        self._schema, self._channels_last = detector.schema, detector.channels_last
        self._wanted = list(self._schema.channel_names or ())
        self._options = Options(is_log=True, wanted=self._wanted, remembered=self._schema.reading)
        self._reading = Reading(self._options, is_open=True)
        self.calendar = self._reading.calendar
        #: What has been settled about the columns of frames, and about the times of mappings.
        self._builders: dict[tuple[str, ...], RecordingBuilder] = {}
        self._clocks: dict[tuple[str, ...], Roles] = {}

    def take(self, data: Any, times: Any = None, is_chunk: bool = False) -> Recording:
        """Return rows in any form as the model reads them. A lazy recording stays lazy."""
        rows = self._as_recording(data, is_chunk, times is None)
        if times is not None:
            rows = replace(rows, times=times, _counts_rows=False)
        return rows._mapped(partial(_conformed, self._schema))

    def _as_recording(self, data: Any, is_chunk: bool, needs_times: bool) -> Recording:
        """Return rows in any form as a recording. A chunk may be a single row."""
        if isinstance(data, list | tuple) and data and isinstance(data[0], Recording):
            return _only(data)
        if isinstance(data, Recording):
            return data
        if isinstance(data, Dataset):
            return Recording(_only(data.X))
        if is_xarray(data):
            return Recording(xarray_case(data, self._channels_last))
        self.calendar.is_open = is_chunk
        if is_raw(data):
            return read_whole(data, self._options)[0].rows
        if is_frame(data):
            return self._from_frame(data)
        if hasattr(data, "iloc") and isinstance(next(iter(data.index), 0), str):
            # A frame's row is named by its index, which may be its time.
            name, data = data.name, dict(data.items())
            if isinstance(name, datetime | timedelta) and not usual_columns(
                [*map(str, data)], "time"
            ):
                data["time"] = name
        if isinstance(data, Mapping):
            return self._from_mapping(data, needs_times)
        X, n_channels = as_signal(data), self._schema.n_channels
        if np.ndim(data) == 1 and is_chunk and n_channels > 1:
            return Recording(X.T if X.size else np.empty((n_channels, 0)))
        is_swapped = self._channels_last and np.ndim(data) == 2 and not any(tags(data))
        return Recording(X.T if is_swapped else named(X, *tags(data)))

    def _from_frame(self, frame: Any) -> Recording:
        """Return a frame's rows, with the roles that the first frame of its columns had."""
        [table] = batches(frame, self._reading)
        require_rows(table.source, table.n_rows)
        new = RecordingBuilder(self._options)
        builder = self._builders.setdefault(tuple(table.names), new)
        return _only(builder.build(table, builder.roles or builder.settle(table, True), True)).rows

    def _from_mapping(self, cells: Mapping[Any, Any], needs_times: bool) -> Recording:
        """Take a value or a run of values by each channel's name, and the time. Ignore the rest."""
        # One row cannot show whether T is the time or a temperature.
        keys = [key for key in cells if key in self._wanted or not _is_clock(key)]
        names = [keys[at] for at in find_channels(list(map(str, keys)), self._wanted).values()]
        if not names:
            names = keys if len(cells) > self._schema.n_channels else list(cells)
        X: Any = [np.atleast_1d(cells[name]) for name in names]
        clocks = tuple(key for key in cells if key not in names and _is_clock(key))
        if not (clocks and needs_times and (n_rows := len(X[0]))):
            return Recording(X, channel_names=names)
        # The rows of a packet may have one time for all.
        columns: list[Any] = [column_of(cells[key]) for key in clocks]
        columns = [column.repeat(n_rows) if len(column) == 1 else column for column in columns]
        where = "the chunk, row {}".format
        table = Table("the chunk", list(clocks), columns, n_rows, where, self._reading)
        if clocks not in self._clocks:
            try:
                self._clocks[clocks] = with_times(table, find_roles(table, self._options))
                self._clocks[clocks].times(table)
            except ValueError as error:
                self._clocks[clocks] = Roles()
                pass_over(error, "the rows are taken without their times")
        times = self._clocks[clocks].times(table)
        self.calendar.require_order(table.source)
        return Recording(X, channel_names=names, **times.as_fields() if times else {})


def _is_clock(key: Any) -> bool:
    """Whether a mapping's key names a time. A capital T may be a temperature."""
    return key == "t" or usual_role(str(key)) == "time"


def as_duration(name: str, value: Any, least: int = 1) -> float:
    """Return a parameter that is no number of rows, such as "2.5s", in seconds."""
    duration = np.nan
    if isinstance(value, timedelta | np.timedelta64):
        duration = in_seconds(value)
    elif isinstance(value, str) and (match := _DURATION.fullmatch(value)):
        duration = float(match[1]) * UNITS[match[2]]
    if not (0 < duration < np.inf or duration == least == 0):
        rule = 'a whole number of rows, or a duration such as "2.5s" (in us, ms, s, sec, min, h, d)'
        refuse(name, rule, value)
    return duration


def as_rows(name: str, value: Any, time_step: float | None, least: int = 1) -> int:
    """Return a parameter as a number of rows. It may be a duration such as "2.5s"."""
    if is_integer(value) and value >= least:
        return int(value)
    if not (duration := as_duration(name, value, least)):
        return 0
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
