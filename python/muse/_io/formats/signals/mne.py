"""MNE's `Raw` as a recording, and its `Epochs` as cases. MNE itself is never imported."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from muse._data.dataset import Dataset, make_dataset
from muse._data.keys import typed
from muse._io.cells.table import Dialect, Table
from muse._io.formats.annotations.spans import Annotations, span_table
from muse._io.formats.signals.batch import picked, signal_table
from muse._io.source.options import Options, listed
from muse._io.source.reporting import show_all
from muse._run.warning import warn

_RAW = "the Raw"
#: MNE's own marks where recordings were joined.
_JOINS = ("BAD boundary", "EDGE boundary")


def _is(data: Any, module: str, name: str) -> bool:
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(data, kind)


def is_raw(data: Any) -> bool:
    return _is(data, "mne.io.base", "BaseRaw")


def is_epochs(data: Any) -> bool:
    return _is(data, "mne.epochs", "BaseEpochs")


def _measured(data: Any, keep: Sequence[str] | int | None) -> list[int]:
    """The channels but for triggers, which spell the labels. `keep` are a model's channels."""
    names, kinds = data.ch_names, data.get_channel_types()
    kept = names if keep == len(names) or set(kinds) == {"stim"} else keep
    kept = kept if isinstance(kept, Sequence) else ()
    triggers = [n for n, kind in zip(names, kinds, strict=True) if kind == "stim" and n not in kept]
    if triggers and not keep:
        warn(
            f"left out the trigger channels {show_all(triggers)}; to use one, give it another "
            "type with set_channel_types"
        )
    return [index for index, name in enumerate(names) if name not in triggers]


def raw_tables(raw: Any, dialect: Dialect) -> Iterator[Table]:
    if listed(dialect.options.channels):
        chosen = picked(raw.ch_names, dialect)
    else:
        chosen = _measured(raw, dialect.wanted)
    dialect.rate = float(raw.info["sfreq"])
    if (began := raw.info["meas_date"]) is not None:
        dialect.origin = began.timestamp() + raw.first_time
    names = [raw.ch_names[index] for index in chosen]
    yield signal_table(_RAW, dialect, names, list(raw.get_data(chosen)), 0)


def raw_annotations(raw: Any, options: Options) -> Annotations:
    """Their onsets count from the start of the measurement, which may have been cropped."""
    notes = raw.annotations
    starts = (notes.onset - raw.first_time).tolist()
    spans = [
        (start, start + float(length), str(text))
        for start, length, text in zip(starts, notes.duration, notes.description, strict=True)
        if text not in _JOINS
    ]
    return Annotations(span_table(_RAW, options, spans), is_elapsed=True, may_overlap=True)


def mne_cases(data: Any, keep: Sequence[str] | int | None = None) -> Dataset:
    """Epochs with their events' names as labels, or a Raw as one case."""
    chosen = _measured(data, keep)
    X, y = data.get_data(chosen), None
    if not len(X):
        raise ValueError("X has no epochs left; see its drop_log")
    if is_epochs(data):  # Bad epochs are dropped, with their events, only as the values are read.
        names = {code: str(name) for name, code in data.event_id.items()}
        y = typed([names.get(code, str(code)) for code in data.events[:, 2].tolist()])
    cases = np.reshape(X, (-1, *X.shape[-2:]))
    return make_dataset(cases, y, [data.ch_names[i] for i in chosen], None, 1 / data.info["sfreq"])
