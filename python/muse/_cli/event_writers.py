"""The forms in which `muse scan` writes events: CSV, or labels to correct in a labelling tool.

A writer sees each part of a recording, is given the events that it ends, and is closed once.
"""

from __future__ import annotations

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from muse._cli import output, text
from muse._data.timing.clock import Clock, epoch_unit
from muse._data.timing.times import Times
from muse._io.formats.annotations import audacity, label_studio
from muse._io.formats.known import SOUND
from muse._io.rows.samples import Part
from muse._scan.events import Event
from muse._scan.result import columns


class Csv:
    """A line for each event, as soon as it has ended."""

    def __init__(self) -> None:
        self._write, self._is_named = output.csv_writer(), False
        self._has_header = False

    def see(self, part: Part) -> None:
        if not self._has_header:
            self._has_header, self._is_named = True, part.is_one_of_many
            self._write(["recording"] * self._is_named + columns(part.rows.times is not None))

    def add(self, name: str | None, events: list[Event], clock: Clock) -> None:
        for event in events:
            cells = [text.inert(name)] * self._is_named + [text.inert(event.label)]
            cells += [str(event.start), str(event.stop), *map(clock.show, event.times or ())]
            self._write([*cells, f"{event.probability:.4g}"])
        sys.stdout.flush()

    def close(self) -> None:
        pass


class Audacity:
    """One recording's events in seconds from its first row. Its times are held to the end."""

    def __init__(self) -> None:
        output.use_utf8()
        self._name: str | None = None
        self._rate: float | None = None
        self._times: list[Times] = []
        self._events: list[Event] = []
        #: It tells the unit of times that name none.
        self.model_step: float | None = None

    def see(self, part: Part) -> None:
        if (self._times or self._rate) and part.rows.name != self._name:
            self._times, self._rate = [], None  # Nothing is written.
            raise ValueError(
                "Audacity's labels are for one recording, but there are several; scan each by "
                "itself, or use --format label-studio"
            )
        if part.times is None and part.rows.rate is None:
            raise ValueError(
                "Audacity's labels are in seconds, but the rows have no times; give --rate"
            )
        self._name, self._rate = part.rows.name, part.rows.rate
        self._times += [replace(part.times, ahead=None)] if part.times else []

    def add(self, name: str | None, events: list[Event], clock: Clock) -> None:
        self._events += events

    def close(self) -> None:
        if not self._events or not (self._times or self._rate):
            return
        rows = np.array([(event.start, event.stop) for event in self._events])
        edges = self._seconds(rows) if self._times else rows / (self._rate or 1)
        for event, (start, stop) in zip(self._events, edges.tolist(), strict=True):
            sys.stdout.write(audacity.label_line(start, stop, text.printable(event.label)))

    def _seconds(self, rows: np.ndarray) -> np.ndarray:
        times = replace(self._times[0], values=np.concatenate([own.values for own in self._times]))
        self._times.clear()
        clock = times.clock(stated=self._rate and 1 / self._rate)
        known = self.model_step
        if (
            clock.unit is None and known and (type(known) is float or known < 1)
        ):  # It is in seconds.
            clock = times.clock(stated=float(known) / clock.ratio(known))
        line, step = times.timeline(clock), clock.pace.step or 1
        if clock.unit is None and step >= 1:
            raise ValueError(
                "Audacity's labels are in seconds, but the times name no unit; give --rate, or "
                "name it, as in time_ms"
            )
        # Before a break, and at the end, an event stops one step after its last row.
        last, following = line[rows[:, 1] - 1], line[rows[:, 1].clip(max=len(line) - 1)]
        is_end = clock.breaks(following - last) | (following == last)
        stops = np.where(is_end, last + step, following)
        return np.column_stack([line[rows[:, 0]], stops]) * (clock.unit or 1)


class LabelStudio:
    """A task for each recording, with its events as a prediction."""

    def __init__(self) -> None:
        #: Each recording's file, its name if it has no file to itself, and its regions.
        self._tasks: dict[str | None, tuple[str, str | None, list[Any]]] = {}

    def see(self, part: Part) -> None:
        name, path = part.rows.name, part.file
        is_shared = part.is_one_of_many and not path.endswith(name or "")
        self._tasks.setdefault(name, (path, name if is_shared else None, []))

    def add(self, name: str | None, events: list[Event], clock: Clock) -> None:
        path, _, regions = self._tasks[name]
        for event in events:
            edges = event.times and _as_axis(event.times, clock)
            rows, label = (event.start, event.stop), str(event.label)
            regions.append(
                label_studio.region(label, rows, edges, _is_sound(path), event.probability)
            )

    def close(self) -> None:
        if self._tasks:
            tasks = [label_studio.task(*own, _is_sound(own[0])) for own in self._tasks.values()]
            print(json.dumps(tasks, indent=1))


def _is_sound(path: str) -> bool:
    return Path(path).suffix.lower() in SOUND.suffixes


def _as_axis(times: tuple[Any, Any], clock: Clock) -> list[Any]:
    """Label Studio has dates as milliseconds, whatever format its project reads them in."""
    if isinstance(times[0], np.datetime64):
        millis = (np.array(times) - np.datetime64(0, "s")) / np.timedelta64(1, "ms")
        if epoch_unit(millis) == 1e-3:
            return list(millis.tolist())
    return [time if isinstance(time, int | float) else clock.show(time) for time in times]


Writer = Csv | Audacity | LabelStudio
WRITERS: dict[str, type[Writer]] = {"csv": Csv, "audacity": Audacity, "label-studio": LabelStudio}
