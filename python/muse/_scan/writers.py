"""Events as CSV, or for a labelling tool.

A writer is shown each chunk of a recording, is given the events as they end, and is closed once.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from io import StringIO
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from muse import _core
from muse._core import Calendar, epoch_unit
from muse._data.clock import Clock, Times
from muse._data.labels import as_text
from muse._data.lazy import joined_times, loaded
from muse._data.recording import Recording
from muse._data.resampling import as_seconds
from muse._data.tracks import OF_TRACK
from muse._io.labels import label_studio
from muse._io.labels.tools import audacity_line
from muse._io.recordings import RecordingChunk
from muse._io.registry import SOUND
from muse._io.spreadsheets import inert, write_row
from muse._scan.decisions import Event
from muse._scan.detector import Detector
from muse._scan.review import Stretch
from muse._utils.checks import check_choice
from muse._utils.messages import printable

#: The columns of each kind of table. Those of times are left out where rows have none.
EVENTS = ("label", "start", "stop", "start_time", "stop_time", "probability")
ONSETS, STRETCHES = ("label", "start", "start_time"), (*EVENTS, "given", "score")
_MILLISECOND = np.timedelta64(1, "ms")


def columns_for(rows: Recording, columns: Sequence[str], detector: Detector) -> list[str]:
    """Return those of a table's columns that the recording can fill, after any for the track."""
    filled = [
        name for name in columns if rows._head._times is not None or not name.endswith("_time")
    ]
    return ["track", *filled] if detector.name else filled


def _need_tracks(recordings: Sequence[tuple[int, Sequence[Event]]]) -> bool:
    """Whether the events of some recordings, given with their rows, must be written with tracks.

    They need not if each class is a track, and is told by its overlaps to be one.
    """
    numbers: dict[str | None, int] = {}
    for _, events in recordings:
        for event in events:
            if event.track != as_text(event.label):
                return event.track is not None
            numbers.setdefault(event.track, len(numbers))
    intervals = [(n, [(e.start, e.stop, numbers[e.track]) for e in own]) for n, own in recordings]
    return len(_core.group_classes(intervals, len(numbers), False)) < len(numbers)


@dataclass
class CsvWriter:
    """Writes a line for each event, or for each row of another table, at once."""

    file: TextIO
    columns: Sequence[str]
    detector: Detector
    has_header: bool = False

    def see(self, chunk: RecordingChunk) -> None:
        if not self.has_header:
            columns = columns_for(chunk.rows, self.columns, self.detector)
            self.columns, self.has_header = ["recording"] * chunk.is_one_of_many + columns, True
            write_row(self.file, self.columns)

    def add(self, name: str | None, event: Event, clock: Clock) -> None:
        self.add_row(name, event._cells(), clock)

    def add_row(self, name: str | None, cells: dict[str, Any], clock: Clock) -> None:
        def show(column: str) -> str:
            if (cell := cells.get(column, name if column == "recording" else None)) is None:
                return ""
            if column in ("recording", "track", "label", "given"):
                return inert(cell)
            return f"{cell:.4g}" if column in ("probability", "score") else clock.show(cell)

        write_row(self.file, list(map(show, self.columns)))

    def close(self) -> None:
        """Nothing is left to write."""


@dataclass
class AudacityWriter:
    """Writes one recording's events in seconds from its first row, once all its times are known."""

    file: TextIO
    #: The model's time step, which tells the unit of times that name none.
    model_step: float | None
    _first: Recording | None = None
    _n_rows: int = 0
    _times: list[Times] = field(default_factory=list)
    _events: list[Event] = field(default_factory=list)

    def see(self, chunk: RecordingChunk) -> None:
        self._first = self._first or chunk.rows
        if chunk.rows.name != self._first.name:
            self._first = None  # Nothing is written.
            raise ValueError(
                "Audacity's labels are for one recording, but there are several; scan each by "
                "itself, or use --format label-studio"
            )
        times = chunk.times
        self._n_rows += chunk.rows._n_rows
        if times:
            self._times.append(replace(times, ahead=None))
        elif not chunk.rows.rate:
            raise ValueError(
                "Audacity's labels are in seconds, but the rows have no times; give --rate"
            )

    def add(self, name: str | None, event: Event, clock: Clock) -> None:
        self._events.append(event)

    def close(self) -> None:
        if self._events and self._first:
            rows = np.array([(event.start, event.stop) for event in self._events])
            rate = self._first.rate
            edges = self._seconds(rows, rate and 1 / rate) if self._times else rows / rate
            has_tracks = _need_tracks([(self._n_rows, self._events)])
            for event, (start, stop) in zip(self._events, edges, strict=True):
                text = as_text(event.label)
                if has_tracks or OF_TRACK in text:
                    text = f"{event.track or ''}{OF_TRACK}{text}"
                if isinstance(event, Stretch):  # A question must not pass for a label.
                    text += "?" if event.given is None else f", not {as_text(event.given)}?"
                self.file.write(audacity_line(start, stop, printable(text)))

    def _seconds(self, rows: np.ndarray, stated: float | None) -> np.ndarray:
        """Turn the events' `(events, 2)` rows into seconds. `stated` is a step given as a rate."""
        times = replace(self._times[0], values=joined_times([t.values for t in self._times]))
        self._times.clear()
        clock, model_step = times.clock(stated=stated), self.model_step
        if clock.unit is None and model_step and as_seconds(model_step):
            clock = times.clock(stated=model_step / clock.ratio(model_step))
        line, step = times.timeline(clock), clock.step or 1
        if clock.unit is None and step >= 1:
            raise ValueError(
                "Audacity's labels are in seconds, but the times name no unit; give --rate, or "
                "name it, as in time_ms"
            )
        # An event stops one step after its last row, or at the next row if that comes sooner.
        starts, stops = rows.T
        following = np.where(stops < len(line), line[stops.clip(0, len(line) - 1)], np.inf)
        ends = np.minimum(line[stops - 1] + step, following)
        return np.column_stack([line[starts], ends]) * (clock.unit or 1)


@dataclass
class _Task:
    """One recording, for Label Studio."""

    path: str
    #: None if it has a file to itself.
    name: str | None
    is_sound: bool
    #: A table's times from the last row of its latest event on, and the number of that row.
    times: list[np.ndarray]
    events: list[Event]
    regions: list[Any]
    first: int = 0
    n_rows: int = 0


class LabelStudioWriter:
    """Writes a task for each recording, with its events as a prediction."""

    def __init__(self, file: TextIO) -> None:
        self.file = file
        self._tasks: dict[str | None, _Task] = {}

    def see(self, chunk: RecordingChunk) -> None:
        name, path = chunk.rows.name, chunk.file
        is_shared = chunk.is_one_of_many and not path.endswith(name or "")
        is_sound = Path(path).suffix.lower() in SOUND.suffixes
        task = self._tasks.setdefault(
            name, _Task(path, name if is_shared else None, is_sound, [], [], [])
        )
        task.n_rows += chunk.rows._n_rows
        if chunk.times and not is_sound:
            task.times.append(chunk.times.values)

    def add(self, name: str | None, event: Event, clock: Clock) -> None:
        task = self._tasks[name]
        # A region of a time series includes the row that it ends on.
        last, times = event.stop - (not task.is_sound), event.times
        if times and not task.is_sound:
            held = np.concatenate(task.times) if task.times[1:] else task.times[0]
            times = times[0], held[last - task.first]
            kept = task.first if event.track else last  # Another track's event may stop earlier.
            task.first, task.times = kept, [held[kept - task.first :]]
        edges = times and [_on_axis(time, clock) for time in times]
        region = label_studio.region(
            as_text(event.label), (event.start, last), edges, task.is_sound, event.probability
        )
        if event.track:  # Regions that share an id would be one.
            region["id"] += f"-{len(task.regions)}"
        task.events.append(event)
        task.regions.append(region)

    def close(self) -> None:
        tasks = self._tasks.values()
        if _need_tracks([(task.n_rows, task.events) for task in tasks]):
            for task in tasks:
                for region, event in zip(task.regions, task.events, strict=True):
                    region["from_name"] = event.track
        if written := [label_studio.task(t.path, t.name, t.regions, t.is_sound) for t in tasks]:
            print(json.dumps(written, indent=1), file=self.file)


def _on_axis(time: Any, clock: Clock) -> Any:
    """Return a time for Label Studio, which has dates and times of day as milliseconds."""
    if isinstance(time, np.timedelta64):
        return label_studio.FIRST_DAY + time / _MILLISECOND
    if not isinstance(time, np.datetime64):
        return np.asarray(time).item()
    milliseconds: Any = (time - np.datetime64(0, "s")) / _MILLISECOND
    return milliseconds if epoch_unit(milliseconds) == 1e-3 else clock.show(time)


Writer = CsvWriter | AudacityWriter | LabelStudioWriter


def writer_of(name: str, file: TextIO, columns: Sequence[str], detector: Detector) -> Writer:
    """Return the writer of the format with this name."""
    writers: dict[str, Writer] = {
        "csv": CsvWriter(file, columns, detector),
        "audacity": AudacityWriter(file, detector.schema.time_step),
        "label-studio": LabelStudioWriter(file),
    }
    return writers[check_choice("format", name, tuple(writers))]


def clock_of(chunk: RecordingChunk) -> Clock:
    """Return a clock that shows a recording's times as they were written."""
    return chunk.times[:1].clock() if chunk.times else Clock()


def write_whole(
    writer: Writer, chunks: list[RecordingChunk], events: Sequence[tuple[int, Event]]
) -> None:
    """Write events, each with the number of its recording. Only CSV keeps their order."""
    for chunk in chunks:
        writer.see(chunk)
    if not isinstance(writer, CsvWriter):
        events = sorted(events, key=lambda pair: pair[1].start if pair[1].track else pair[1].stop)
    clocks = list(map(clock_of, chunks))
    for i, event in events:
        writer.add(chunks[i].rows.name, event, clocks[i])
    writer.close()


def as_file_text(rows: Recording, events: Sequence[Event], name: str, detector: Detector) -> str:
    """Return a recording's events in the format with this name."""
    [rows] = loaded([rows])
    times = None if rows._times is None else Times(rows._times, rows.time_unit, rows._counts_rows)
    chunk = RecordingChunk(rows, times, Calendar(None), False, True, rows.name or "")
    columns, file = STRETCHES if Stretch in map(type, events) else EVENTS, StringIO()
    write_whole(writer_of(name, file, columns, detector), [chunk], [(0, e) for e in events])
    return file.getvalue()
