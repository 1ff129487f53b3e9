"""The size limits, the wording that readers share, and the formats that are refused by name."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from muse._utils.messages import first_few, warn

#: Ends the text of a value that was stored as a number, so its point is a decimal point whatever
#: the cells around it use. It counts as a blank, and so is no part of a label.
EXACT = "\x1f"
LIMITS = {
    "bytes": 8 * 2**30,
    "values": 2**31,
    "channels": 100_000,
    "characters on a line": 2**27,
}
_SMALL = 2**26  # bytes that any file may unpack to
_MOST_PACKING = 200


def check_size(where: object, count: int, unit: str) -> None:
    """Refuse a count past its limit. Call this before allocating."""
    if count > LIMITS[unit]:
        raise ValueError(
            f"{where}: {count:,} {unit} is past the limit of {LIMITS[unit]:,}; "
            "if the size is right, split the data or pass it as an array"
        )


def check_unpacked(where: object, unpacked: int, packed: int) -> None:
    """Refuse a small packed file that gives a huge one."""
    check_size(where, unpacked, "bytes")
    if unpacked > max(_SMALL, _MOST_PACKING * packed):
        raise ValueError(
            f"{where}: unpacks past the limit of {_MOST_PACKING} times its size; if that is right, "
            "unpack it first"
        )


def show(value: object) -> str:
    """Quote a value for a message, shortened and on one line."""
    text = str(value).removesuffix(EXACT)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def show_all(values: Sequence[object]) -> str:
    """Quote the first few of many values."""
    return first_few(values, 12, show)


def pass_over(fault: object, outcome: str = "skipped") -> None:
    """Warn of a fault in a stream, without its fix. Python need not remember endless warnings."""
    warn(f"{str(fault).partition('; ')[0]}; {outcome}", remember=False)


@contextmanager
def damage_reported(path: object, kind: str) -> Iterator[None]:
    """Turn whatever another library's parser raises on a bad file into one clear error."""
    try:
        yield
    except (PermissionError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(str(path)):
            raise
        if re.search(r"allocate memory|out of memory|bad_alloc|alloc.* failed", str(error), re.I):
            raise MemoryError from None
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise ValueError(
            f"{path}: damaged, or not {kind} ({cause}); save or download it again"
        ) from error


def import_extra(module: str, extra: str, path: object, task: str = "reading this file") -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'{path}: {task} needs {module.partition(".")[0]}; run pip install "muse-tsc[{extra}]"'
        ) from error


_UNPACK = "unpack it first"
_ARRAY = "load it and pass the array as X, or to muse.Recording"
_FRAME = "load it and pass the data frame"
_TABLE = "export it as CSV"
_MNE = "load it with MNE and pass the Raw"
_WAV = "convert it to WAV or FLAC"
#: Each format that is not read: its name, its suffixes, a pattern for its first bytes, and advice.
_SIGNAL_FORMATS = [
    ("HDF5", ".h5 .hdf5 .hdf .nwb", r"\x89HDF", _ARRAY),
    ("NetCDF", ".nc", r"CDF[\x01\x02\x05]", "load it with xarray and pass the array"),
    ("NumPy", ".npy", r"\x93NUMPY", _ARRAY),
    ("pickle", ".pkl .pickle", "", _ARRAY),
    ("Arrow", ".feather .arrow", r"ARROW1", _FRAME),
    ("Avro", ".avro", r"Obj\x01", _FRAME),
    ("SQLite", ".sqlite .db", r"SQLite format", _FRAME),
    ("spreadsheet", ".xls .xlsb .ods", r"\xd0\xcf\x11\xe0", "save it as .xlsx or CSV"),
    ("archive", ".zip .7z .rar .tar .tgz .zst", r"PK\x03\x04|7z\xbc\xaf|Rar!\x1a", _UNPACK),
    ("gzip", "", r"\x1f\x8b\x08", "unpack it first, or end its name in .gz"),
    ("FIF", ".fif", "", _MNE),
    ("BrainVision", ".vhdr .vmrk", r"Brain ?Vision Data Exchange", _MNE),
    ("EEGLAB", ".set .fdt", "", _MNE),
    ("GDF", ".gdf", r"GDF [12]\.", _MNE),
    ("EyeLink", "", r"SR_RESEARCH", _TABLE),
    ("XDF", ".xdf", r"XDF:", _TABLE),
    ("TDMS", ".tdms", r"TDSm", _TABLE),
    ("MDF", ".mf4 .mdf", r"MDF {5}", _TABLE),
    ("FIT", ".fit", r"[\x0c\x0e].{7}\.FIT", _TABLE),
    ("C3D", ".c3d", "", _TABLE),
    ("accelerometer", ".gt3x .cwa", "", _TABLE),
    ("CBOR", ".cbor", "", "export it as JSON"),
    ("sound", ".mp3 .ogg .opus .m4a .aif .aiff", r"ID3[\x02-\x04]|OggS\0|FORM....AIF", _WAV),
]
_OTHER_FORMATS = [
    ("video", ".mp4 .mov .avi .mkv", r"\0...ftyp", "take its sound out as WAV"),
    ("PDF", ".pdf", r"%PDF-", _TABLE),
    ("picture", ".png .jpg .jpeg", r"\x89PNG|\xff\xd8\xff", _TABLE),
    ("binary Praat", "", r"ooBinaryFile", "save it from Praat as a text file"),
    ("BORIS project", ".boris", "", "export its events as CSV"),
    ("Audacity project", ".aup .aup3", "", "export its sound as WAV, and its labels"),
    ("XML", ".xml", r"(\xef\xbb\xbf)?<\?xml", _TABLE),
]
_UNSUPPORTED = _SIGNAL_FORMATS + _OTHER_FORMATS
_ANY_UNSUPPORTED = "(?s)" + "|".join(pattern for _, _, pattern, _ in _UNSUPPORTED if pattern)
#: The suffixes of unsupported files that may well be recordings, if a folder holds them.
UNSUPPORTED_SIGNALS = {suffix for _, suffixes, *_ in _SIGNAL_FORMATS for suffix in suffixes.split()}


def refuse_unsupported(where: object, head: bytes, suffix: str | None = None) -> None:
    """Refuse a file whose first bytes or whose suffix are those of a format that is not read."""
    start = head[:64].decode("latin-1")
    if start.startswith("\x89MUSE"):
        raise ValueError(
            f"{where}: is a muse model, not data; open it with muse.load, and read a data file here"
        )
    if suffix is None and not re.match(_ANY_UNSUPPORTED, start):
        return
    for name, suffixes, pattern, advice in _UNSUPPORTED:
        if suffix in suffixes.split() or (pattern and re.match(pattern, start, re.DOTALL)):
            raise ValueError(f"{where}: {name} files are not supported; {advice}")
