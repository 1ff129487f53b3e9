"""MNE's `Raw` as a recording, and its `Epochs` as cases. MNE itself is never imported."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from muse._data.categorical import typed
from muse._data.dataset import Dataset, make_dataset
from muse._data.recording import Recording
from muse._io.formats.signal_tables import Signal, picked_channels, sound_channels
from muse._io.labels.interval_table import MNE_BAD, IntervalTable, span_table
from muse._io.options import Options
from muse._io.tables.table import Reading, Table

#: MNE's code for volts.
_VOLTS = 107

#: The rows that a join is taken to last, which are just enough for a break.
_PAUSE = 5


def is_raw(data: Any) -> bool:
    return isinstance(data, getattr(sys.modules.get("mne.io.base"), "BaseRaw", ()))


def is_epochs(data: Any) -> bool:
    return isinstance(data, getattr(sys.modules.get("mne.epochs"), "BaseEpochs", ()))


def _spoilt(data: Any) -> list[str]:
    """Return the channels that are triggers, or are marked as bad."""
    kinds = zip(data.ch_names, data.get_channel_types(), strict=True)
    return [name for name, kind in kinds if kind == "stim" or name in data.info["bads"]]


def raw_tables(raw: Any, reading: Reading) -> Iterator[Table]:
    """Yield a Raw as one table."""
    chosen, start = picked_channels(raw.ch_names, reading, _spoilt(raw)), raw.info["meas_date"]
    origin = start and start.timestamp() + raw.first_time
    names, rate = [raw.ch_names[index] for index in chosen], raw.info["sfreq"]
    units = ["V" * (raw.info["chs"][index]["unit"] == _VOLTS) for index in chosen]

    def fill(start: int, stop: int, out: np.ndarray) -> list[str]:
        out[:] = raw.get_data(chosen)
        return units

    return Signal("the Raw", names, rate, 1, int(raw.n_times), origin).tables(reading, fill)


def with_joins(raw: Any, rows: Recording) -> Recording:
    """Return a Raw's rows with a pause in their times wherever recordings were joined."""
    notes, seconds = raw.annotations, np.asarray(rows.times)
    joins = notes.onset[notes.description == "EDGE boundary"] - raw.first_time
    n_joins = joins.searchsorted(seconds + 0.5 / raw.info["sfreq"])
    return rows._with(times=seconds + n_joins * _PAUSE / raw.info["sfreq"])


def raw_annotations(raw: Any, options: Options) -> IntervalTable:
    """Return the annotations in seconds from the first row, which cropping may have moved."""
    spans = []
    for note in raw.annotations:
        if (label := str(note["description"])) not in ("BAD boundary", "EDGE boundary"):
            start = float(note["onset"] - raw.first_time)
            spans.append((start, start + float(note["duration"]), label))
    return IntervalTable(span_table("the Raw", options, spans), is_elapsed=True, bad=MNE_BAD)


def mne_cases(data: Any, keep: Sequence[str] | int | None = None) -> Dataset:
    """Return Epochs with their events' names as labels, or a Raw as one case."""
    chosen = sound_channels(data.ch_names, _spoilt(data), keep)
    X, y = data.get_data(chosen), None
    if not len(X):
        raise ValueError("X has no epochs left; see its drop_log")
    if is_raw(data):
        X = X[None]
    else:  # Bad epochs are dropped, with their events, only as the values are read.
        names = {code: str(name) for name, code in data.event_id.items()}
        y = typed([names.get(code, str(code)) for code in data.events[:, 2]])
    return make_dataset(X, y, [data.ch_names[i] for i in chosen], None, 1 / data.info["sfreq"])
