"""MNE's `Raw` as a recording, and its `Epochs` as cases. MNE itself is never imported."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from typing import Any

from muse._data.categorical import typed
from muse._data.dataset import Dataset, make_dataset
from muse._io.formats.signal_tables import picked_channels, signal_table
from muse._io.labels.interval_table import IntervalTable, span_table
from muse._io.messages import show_all
from muse._io.options import Options, listed
from muse._io.tables.table import Reading, Table
from muse._utils.messages import warn

#: MNE's own marks where recordings were joined.
_JOINS = ("BAD boundary", "EDGE boundary")


def is_raw(data: Any) -> bool:
    return isinstance(data, getattr(sys.modules.get("mne.io.base"), "BaseRaw", ()))


def is_epochs(data: Any) -> bool:
    return isinstance(data, getattr(sys.modules.get("mne.epochs"), "BaseEpochs", ()))


def _without_triggers(data: Any, keep: Sequence[str] | int | None) -> list[int]:
    """Return the positions of the channels other than triggers, which spell the labels.

    A trigger stays if a model has it: `keep` is the model's channels, or their number.
    """
    names, kinds = data.ch_names, data.get_channel_types()
    if keep == len(names) or set(kinds) == {"stim"}:
        keep = names
    kept = keep if isinstance(keep, Sequence) else ()
    triggers = [n for n, kind in zip(names, kinds, strict=True) if kind == "stim" and n not in kept]
    if triggers and not keep:
        warn(
            f"left out the trigger channels {show_all(triggers)}; to use one, give it another "
            "type with set_channel_types"
        )
    return [index for index, name in enumerate(names) if name not in triggers]


def raw_tables(raw: Any, reading: Reading) -> Iterator[Table]:
    """Yield a Raw as one table."""
    if listed(reading.options.channels):
        chosen = picked_channels(raw.ch_names, reading)
    else:
        chosen = _without_triggers(raw, reading.options.wanted)
    start = raw.info["meas_date"]
    origin = start and start.timestamp() + raw.first_time
    names, rate = [raw.ch_names[index] for index in chosen], raw.info["sfreq"]
    yield signal_table("the Raw", reading, names, raw.get_data(chosen), rate, origin=origin)


def raw_annotations(raw: Any, options: Options) -> IntervalTable:
    """Return the annotations in seconds from the first row, which cropping may have moved."""
    spans = []
    for note in raw.annotations:
        if (label := str(note["description"])) not in _JOINS:
            start = float(note["onset"] - raw.first_time)
            spans.append((start, start + float(note["duration"]), label))
    return IntervalTable(span_table("the Raw", options, spans), is_elapsed=True, may_overlap=True)


def mne_cases(data: Any, keep: Sequence[str] | int | None = None) -> Dataset:
    """Return Epochs with their events' names as labels, or a Raw as one case."""
    chosen = _without_triggers(data, keep)
    X, y = data.get_data(chosen), None
    if not len(X):
        raise ValueError("X has no epochs left; see its drop_log")
    if is_raw(data):
        X = X[None]
    else:  # Bad epochs are dropped, with their events, only as the values are read.
        names = {code: str(name) for name, code in data.event_id.items()}
        y = typed([names.get(code, str(code)) for code in data.events[:, 2]])
    return make_dataset(X, y, [data.ch_names[i] for i in chosen], None, 1 / data.info["sfreq"])
