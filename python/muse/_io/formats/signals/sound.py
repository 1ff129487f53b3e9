"""WAV and FLAC, through soundfile."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import IO

from muse._io.cells.table import Dialect, Table
from muse._io.formats.signals.batch import runs, signal_table
from muse._io.source.opening import File
from muse._io.source.reporting import damage_reported, import_extra, refuse_cut

_BEGINNING = re.compile(rb"(RIFF|RIFX|RF64)....WAVE|fLaC[\0\x80]", re.DOTALL)
#: What programs that write to a pipe give as the size of the data.
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000)
_MOST_CHUNKS = 1000


def begins(head: bytes) -> bool:
    return _BEGINNING.match(head) is not None


def _check_wav(file: File, stream: IO[bytes]) -> None:
    """libsndfile reads what there is of a cut file, without a word."""
    kind, size = stream.read(4), stream.seek(0, 2)
    place, long_size = 12, 0
    for _ in range(_MOST_CHUNKS if kind in (b"RIFF", b"RIFX", b"RF64") else 0):
        stream.seek(place)
        if len(chunk := stream.read(24)) < 8:
            refuse_cut(file, place + 8, size)
        name, length = struct.unpack(">4sI" if kind == b"RIFX" else "<4sI", chunk[:8])
        if name == b"ds64":
            long_size = int.from_bytes(chunk[16:], "little")
        if name == b"data":
            if (end := place + 8 + (long_size if length in _UNKNOWN_SIZES else length)) > size:
                refuse_cut(file, end, size)
            break
        place += 8 + length + length % 2
    stream.seek(0)


def sound_tables(file: File, dialect: Dialect) -> Iterator[Table]:
    soundfile = import_extra("soundfile", "audio", file)
    with file.open(dialect.is_whole) as stream, damage_reported(file, "a WAV or FLAC file"):
        _check_wav(file, stream)
        try:
            with soundfile.SoundFile(stream) as sound:
                dialect.rate, dialect.n_rows = float(sound.samplerate), sound.frames
                for start, stop in runs(file, sound.frames, sound.channels + 1, dialect):
                    rows = sound.read(stop - start, always_2d=True)
                    if len(rows) < stop - start:
                        raise EOFError(f"it ends after {start + len(rows):,} rows")
                    yield signal_table(file, dialect, None, list(rows.T), start)
        except soundfile.LibsndfileError as error:  # Its own text starts with the stream's repr.
            raise OSError(error.error_string) from None
