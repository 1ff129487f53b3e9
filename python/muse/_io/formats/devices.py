"""Simple files of recorders and wearables: WAV and FLAC, and Edge Impulse's JSON."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from muse._io.column_names import LABEL
from muse._io.files import File
from muse._io.formats.signal_tables import batch_ranges, distinct_names, signal_table
from muse._io.messages import damage_reported, import_extra
from muse._io.tables.table import Reading, Table
from muse._io.text import begins_json, read_json

SOUND_BEGINNING = re.compile(rb"(?s)(RIFF|RIFX|RF64)....WAVE|fLaC[\0\x80]")
#: libsndfile reads what there is of a file that is cut short, and only notes it in its log.
_CUT_SHORT = re.compile(
    # Programs that write to a pipe give these three sizes for "unknown".
    r"(?s)data : (?!4294967295|2147483647|2147479552)\d+ \(should be"
    r"|RIFF : \d+ \(should be(?!.*data : )"  # Many other chunks may have filled the log.
    r"|does not match value from 'ds64'"  # RF64
)


def sound_tables(file: File, reading: Reading) -> Iterator[Table]:
    """Read WAV or FLAC, through soundfile."""
    soundfile = import_extra("soundfile", "audio", file)
    with file.open(reading.is_whole) as stream, damage_reported(file, "a WAV or FLAC file"):
        try:
            with soundfile.SoundFile(stream) as sound:
                rate, n_rows = sound.samplerate, sound.frames
                if _CUT_SHORT.search(sound.extra_info):
                    raise EOFError("it is cut short")
                for start, stop in batch_ranges(file, n_rows, sound.channels + 1, reading):
                    rows = sound.read(stop - start, always_2d=True)
                    if len(rows) < stop - start:
                        raise EOFError("it is cut short")
                    yield signal_table(file, reading, None, rows.T, rate, start, total_rows=n_rows)
        except soundfile.LibsndfileError as error:  # Its own text starts with the stream's repr.
            raise OSError(error.error_string) from None


def is_edge_impulse(head: bytes) -> bool:
    """Whether a file's first bytes are those of a sample in Edge Impulse's JSON."""
    return begins_json(head, re.compile(rb'"(interval_ms|protected)"\s*:'))


def edge_impulse_tables(file: File, reading: Reading) -> Iterator[Table]:
    """Read a sample's sensors, interval and rows. A name such as `wave.1.json` holds its label."""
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
        # One sensor's values may be a flat list.
        table = signal_table(file, reading, names, rows.reshape(len(rows), len(names)).T, rate)
    label, _, sample = file.stem.partition(".")
    yield table.with_column(LABEL, np.full(len(rows), label, object)) if sample else table
