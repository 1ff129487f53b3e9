"""What a caller gives a scanner: rows in any form, and lengths in rows or in time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import cached_property, lru_cache, partial
from numbers import Real
from typing import Any

import numpy as np

from muse._data.channels import IN_ORDER, find_channels, in_units, match_channels
from muse._data.clock import Times
from muse._data.dataset import Dataset
from muse._data.labels import in_seconds
from muse._data.named_array import named, tags
from muse._data.recording import Recording, as_signal, as_times
from muse._data.resampling import Unitless
from muse._fitted.model import Schema
from muse._inputs.frames import is_xarray, xarray_case
from muse._io.batches import require_rows
from muse._io.column_names import UNITS, usual_columns, usual_role
from muse._io.formats.mne import is_raw
from muse._io.messages import pass_over
from muse._io.options import Options
from muse._io.read import read_whole
from muse._io.recordings import RecordingBuilder
from muse._io.roles import Roles, find_roles, with_times
from muse._io.tables.frames import column_of, frame_table, is_frame
from muse._io.tables.table import Reading, Table
from muse._scan.detector import Detector
from muse._utils.checks import is_integer, refuse

#: Nothing is known of the times beside their values. See `Recording._hints`.
NO_HINTS: Any = None, None, False
_DURATION = re.compile(r"\s*(\d+\.?\d*|\.\d+) *(us|ms|s|sec|min|h|d)\s*")


def _only(recordings: Any) -> Any:
    """Return the one recording in a list, or refuse several."""
    if len(recordings) != 1:
        raise ValueError(f"expected one recording, got {len(recordings)}; take each in turn")
    return recordings[0]


def _channel_index(
    wanted: Any, n_wanted: int, names: Any, n_channels: int, subject: str = "X"
) -> Any:
    """Return the index that picks the model's `wanted` channels, in the model's order."""
    return match_channels(
        names,
        n_channels,
        wanted,
        n_wanted,
        subject=subject,
        reference="the scanner was fitted on",
        advice="it must be (channels, time), so if its axes are swapped, pass X.T",
    )


def matched(schema: Schema, rows: Recording) -> Recording:
    """Return the rows with the model's channels, in the model's order and units."""
    wanted, X = list(schema.channel_names or ()), np.asarray(rows.X)
    index = _channel_index(wanted, schema.n_channels, rows.channel_names, len(X), rows.name or "X")
    names, values = (rows.channel_names, X) if index is IN_ORDER else (wanted, X[index])
    converted = in_units(values, names, rows._reading, schema.reading)
    if converted is X:
        return rows
    reading = rows._reading
    if converted is not values:
        reading = (reading or {}) | {"units": schema.reading["units"]}
    return rows._with(
        X=named(converted, names, tags(rows.X)[1]), channel_names=names, _reading=reading
    )


def _has_marks(schema: Schema, reading: Any = None) -> bool:
    """Whether far values such as -9999 are missing ones, since no reader was told which are."""
    return "missing_values" not in schema.reading and "missing_values" not in (reading or ())


def _conformed(schema: Schema, rows: Recording) -> Recording:
    """Return the rows as `matched`, and with NaN for marks."""
    rows = matched(schema, rows)
    if not (schema.ranges and _has_marks(schema, rows._reading)):
        return rows
    clean = schema.ranges.without_marks(X := np.asarray(rows.X))
    return rows if clean is X else rows._with(X=named(clean, *tags(rows.X)))


class StreamInput:
    """Takes a caller's rows in any form. The chunks of one stream are read as one table."""

    def __init__(self, detector: Detector) -> None:
        self._schema, self._channels_last = detector.schema, detector.channels_last
        self._has_marks = _has_marks(self._schema)
        self._wanted = list(self._schema.channel_names or ())
        #: What has been settled about the columns of frames, and about the times of mappings.
        self._builders: dict[tuple[str, ...], RecordingBuilder] = {}
        self._clocks: dict[tuple[str, ...], Roles] = {}
        #: The first time of each type that the reader has left as it was, by its key.
        self._plain_times: dict[Any, Times] = {}

    @cached_property
    def _reading(self) -> Reading:
        options = Options(is_log=True, wanted=self._wanted, remembered=self._schema.reading)
        return Reading(options, is_open=True)

    @property
    def day_first(self) -> bool | None:
        """Whether the dates so far have their day before their month."""
        return self._reading.calendar.day_first

    @day_first.setter
    def day_first(self, likely: bool | None) -> None:
        self._reading.calendar.likely = likely

    def take(self, data: Any) -> Recording:
        """Return rows in any form as the model reads them. A lazy recording stays lazy."""
        return self._as_recording(data, is_chunk=False)._mapped(partial(_conformed, self._schema))

    def chunk(self, data: Any, times: Any) -> tuple[np.ndarray, Any, Any, bool]:
        """Return a chunk's values, times and hints, and whether its values may still hold marks.

        Plain values make no `Recording`, which would take longer than scanning a row.
        """
        hints, has_marks = NO_HINTS, self._has_marks
        if isinstance(data, dict):
            _, X, own, hints = self._from_mapping(data, times is None)
        elif type(data) is np.ndarray or (
            type(data) in (list, tuple) and not _are_recordings(data)
        ):
            X, own = self._values(data, is_chunk=True), None
        elif is_frame(data):
            X, own, hints = self._from_frame(data, times is None)
        else:
            rows = matched(self._schema, self._as_recording(data, is_chunk=True))
            X, own, has_marks = rows.X, rows._times, _has_marks(self._schema, rows._reading)
            hints = (
                rows._hints
                if times is None
                else (rows.time_unit, rows.rate and 1 / rows.rate, False)
            )
        if len(X) != self._schema.n_channels:
            _channel_index(None, self._schema.n_channels, None, len(X))
        return X, own if times is None else as_times(times, X.shape[1]), hints, has_marks

    def _as_recording(self, data: Any, is_chunk: bool) -> Recording:
        """Return rows in any form as a recording. A chunk may be a single row."""
        if isinstance(data, Recording):
            return data
        if isinstance(data, list | tuple) and _are_recordings(data):
            return _only(data)
        if isinstance(data, Dataset):
            return Recording(_only(data.X))
        if is_xarray(data):
            return Recording(xarray_case(data, self._channels_last))
        if type(data) is not np.ndarray:  # An array needs no reader.
            self._reading.calendar.is_open = is_chunk
        if is_frame(data):
            builder, table, roles = self._table(data)
            return _only(builder.build(table, roles, True)).rows
        if is_raw(data):
            return read_whole(data, self._reading.options)[0].rows
        if hasattr(data, "iloc") and isinstance(next(iter(data.index), 0), str):
            # A frame's row is named by its index, which may be its time.
            name, data = data.name, dict(data.items())
            if isinstance(name, datetime | timedelta) and not usual_columns(
                [*map(str, data)], "time"
            ):
                data["time"] = name
        if isinstance(data, Mapping):
            names, X, times, (unit, _, counts_rows) = self._from_mapping(data, True)
            return Recording(X, None, times, names, time_unit=unit, _counts_rows=counts_rows)
        X = self._values(data, is_chunk)
        return Recording(named(X, *tags(data)) if np.ndim(data) > 1 or len(X) == 1 else X)

    def _values(self, data: Any, is_chunk: bool) -> np.ndarray:
        """Return the `(channels, rows)` values of an array or a list. A chunk may be one row."""
        n_channels = self._schema.n_channels
        X = as_signal(data, is_row=is_chunk and n_channels > 1)
        if not len(X):
            return np.empty((n_channels, 0))
        is_swapped = self._channels_last and np.ndim(data) == 2 and not any(tags(data))
        return X.T if is_swapped else X

    def _table(self, frame: Any) -> tuple[RecordingBuilder, Table, Roles]:
        """Return a frame's table, with the builder and roles of the first one of its columns."""
        table = frame_table(frame, self._reading)
        require_rows(table.source, table.n_rows)
        if not (builder := self._builders.get(names := tuple(table.names))):
            builder = self._builders[names] = RecordingBuilder(self._reading.options)
        return builder, table, builder.roles or builder.settle(table, True)

    def _from_frame(self, frame: Any, needs_times: bool) -> tuple[np.ndarray, Any, Any]:
        """Return a chunk's channels in the model's order, and any times with their hints."""
        self._reading.calendar.is_open = True
        builder, table, roles = self._table(frame)
        channels, times = builder.read(table, roles, True)
        X, rate = _only(channels.cases), builder.blank.rate
        X = X[_channel_index(self._wanted, self._schema.n_channels, channels.names, len(X))]
        if not times:
            return X, None, (None, rate and 1 / rate, False)
        hints = times.unit, rate and 1 / rate, times.counts_rows and needs_times
        return X, times.values[channels.time_rows.order], hints

    def _from_mapping(self, cells: Mapping[Any, Any], needs_times: bool) -> tuple[Any, ...]:
        """Return the channels' names, their values, and any times with their hints.

        Each key has a value or a run of values. Other keys are ignored.
        """
        names, clocks = _keys(tuple(cells), self._schema.channel_names, self._schema.n_channels)
        X = as_signal([cells[name] for name in names], is_row=True)
        if not (clocks and needs_times and X.size):
            return names, X, None, NO_HINTS
        cell = cells[clocks[0]]
        if times := X.size == len(X) and self._plain_times.get((clocks, type(cell))):
            # As a reader does, take whole numbers without a unit for integers.
            is_whole = not times.unit and isinstance(cell, float) and cell.is_integer()
            values = as_times(int(cell) if is_whole else cell, 1)
            values = values if times.is_numeric else values.astype(times.values.dtype)
        elif times := self._read_times(cells, clocks, X.shape[1]):
            values = times.values
            is_typed = isinstance(cell, Real | datetime | timedelta | np.datetime64)
            if is_typed and not clocks[1:] and np.array_equal(values, as_times(cell, 1)):
                self._plain_times[clocks, type(cell)] = times
        else:
            return names, X, None, NO_HINTS
        return names, X, values, (times.unit, None, times.counts_rows)

    def _read_times(self, cells: Mapping[Any, Any], clocks: Any, n_rows: int) -> Times | None:
        """Return the times under some keys, as a table with such columns would give them."""
        # The rows of a packet may have one time for all.
        columns: list[Any] = [column_of(cells[key]) for key in clocks]
        columns = [column.repeat(n_rows) if len(column) == 1 else column for column in columns]
        where = "the chunk, row {}".format
        table = Table("the chunk", list(clocks), columns, n_rows, where, self._reading)
        if clocks not in self._clocks:
            try:
                self._clocks[clocks] = with_times(table, find_roles(table, self._reading.options))
                self._clocks[clocks].times(table)
            except ValueError as error:
                self._clocks[clocks] = Roles()
                pass_over(error, "the rows are taken without their times")
        times = self._clocks[clocks].times(table)
        self._reading.calendar.require_order(table.source)
        return times


def _are_recordings(items: Any) -> bool:
    return bool(items) and isinstance(items[0], Recording)


@lru_cache(64)
def _keys(given: tuple[Any, ...], wanted: Any, n_channels: int) -> tuple[Any, Any]:
    """Return those of a mapping's keys that are channels, in the model's order, and its clocks."""
    # One row cannot show whether T is the time or a temperature.
    keys = [key for key in given if key in (wanted or ()) or not _is_clock(key)]
    names = [keys[at] for at in find_channels(list(map(str, keys)), wanted or ()).values()]
    names = names or (keys if len(given) > n_channels else list(given))
    _channel_index(wanted, n_channels, list(map(str, names)), len(names))
    return names, tuple(key for key in given if key not in names and _is_clock(key))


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
