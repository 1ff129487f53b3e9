"""Simple files of recorders and wearables: WAV and FLAC, and Edge Impulse's JSON."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from muse._io.column_names import LABEL
from muse._io.files import File
from muse._io.formats.signal_tables import Signal, distinct_names
from muse._io.messages import damage_reported, import_extra
from muse._io.tables.table import Reading, Table
from muse._io.text import begins_json, read_json

SOUND_BEGINNING = re.compile(rb"(?s)(RIFF|RIFX|RF64)....WAVE|(ID3.*)?fLaC[\0\x80]")

_EDGE_IMPULSE_KEYS = re.compile(rb'"(interval_ms|protected)"\s*:')
LIST_OF_LABELS = "info.labels"
#: libsndfile reads what there is of a file that is cut short, and only notes it in its log.
_CUT_SHORT = re.compile(
    # Programs that write to a pipe give a size of nearly 2 or 4 GiB for "unknown".
    r"(?s)data : (?!4294967295|21474[78]\d{4} )\d+ \(should be"
    r"|RIFF : \d+ \(should be(?!.*data : )"  # Many other chunks may have filled the log.
    r"|does not match value from 'ds64'"  # RF64
)


def sound_tables(file: File, reading: Reading) -> Iterator[Table]:
    """Read WAV or FLAC, through soundfile."""
    soundfile = import_extra("soundfile", "audio", file)
    with file.open(reading.is_whole) as stream, damage_reported(file, "a WAV or FLAC file"):
        try:
            # Through a Python stream, libsndfile would call back for every 8 kB.
            is_direct = file.path and os.name == "posix"
            with soundfile.SoundFile(os.dup(stream.fileno()) if is_direct else stream) as sound:
                if sound.frames > 2**62:
                    raise ValueError(
                        f"{file}: its length is unstated, as when it was written to a pipe; "
                        "convert it to WAV, or encode it again to a file"
                    )
                if _CUT_SHORT.search(sound.extra_info):
                    raise EOFError("it is cut short")
                names = list(map(str, range(sound.channels)))
                signal = Signal(file, names, sound.samplerate, sound.frames, has_names=False)
                yield from signal.tables(reading, partial(_read_sound, sound))
        except soundfile.LibsndfileError as error:  # Its own text starts with the stream's repr.
            raise OSError(error.error_string) from None


def _read_sound(sound: Any, start: int, stop: int, out: np.ndarray) -> list[str]:
    """Write some rows to `(channels, rows)`. NumPy scales 16 bits faster than libsndfile does."""
    dtype, scale = ("int16", 2.0**-15) if sound.subtype == "PCM_16" else ("float64", 1.0)
    sound.seek(start)
    if len(rows := sound.read(stop - start, dtype, always_2d=True)) < stop - start:
        raise EOFError("it is cut short")
    np.multiply(rows.T, scale, out)
    return []


def is_edge_impulse(head: bytes) -> bool:
    """Whether a file's first bytes are those of a sample in Edge Impulse's JSON."""
    return begins_json(head, _EDGE_IMPULSE_KEYS)


def edge_impulse_tables(file: File, reading: Reading) -> Iterator[Table]:
    """Read a sample's sensors, interval and rows. The export's list or its name has its label."""
    document = read_json(file, reading.options.encoding)
    if not is_edge_impulse(file.head()):
        raise ValueError(
            f"{file}: JSON other than Edge Impulse's is not supported as data; load it and use "
            "muse.from_frame, or if it is Label Studio's, pass it as labels=..."
        )
    with damage_reported(file, "an Edge Impulse sample"):
        payload = document.get("payload", document)
        names = distinct_names([sensor["name"] for sensor in payload["sensors"]])
        rate = float(f"{1000 / float(payload['interval_ms']):.12g}")
        rows = np.array(payload["values"], float)

        def fill(start: int, stop: int, out: np.ndarray) -> list[str]:
            # One sensor's values may be a flat list.
            out[:] = rows.reshape(len(rows), len(names)).T
            return []

        [table] = Signal(file, names, rate, min(len(rows), 1), len(rows) or 1).tables(reading, fill)
    prefix, _, sample = file.stem.partition(".")
    label = _listed_labels(file, reading).get(file.name) or (sample and prefix)
    yield table.with_column(LABEL, np.full(len(rows), label, object)) if label else table


def _listed_labels(sample: File, reading: Reading) -> dict[str, Any]:
    """Return the labels in the export's list beside a sample, by the samples' names."""
    file, shared = sample.sibling(LIST_OF_LABELS), reading.options.shared
    if file and file not in shared:
        with damage_reported(file, "a list of labels from Edge Impulse"):
            entries = read_json(file, None).get("files", ())
            shared[file] = {PurePath(e["path"]).name: e["label"].get("label") for e in entries}
    return shared.get(file, {})
