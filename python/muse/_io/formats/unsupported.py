"""Formats that are not read: their names, and what to do instead."""

from __future__ import annotations

import re

from muse._io.source.decoding import is_binary
from muse._io.source.opening import File

_UNPACK, _ARRAY = "unpack it first", "load it and pass the array as X, or to muse.Recording"
_FRAME, _TABLE = "load it and pass the data frame", "export it as CSV"
_MNE, _WAV = "load it with MNE and pass the Raw", "convert it to WAV or FLAC"
#: A name, suffixes, how such a file begins, and the advice.
_FORMATS: list[tuple[str, str, bytes | None, str]] = [
    ("muse model", "", rb"\x89MUSE", "open it with muse.load, and read a data file here"),
    ("HDF5", ".h5 .hdf5 .hdf .nwb", rb"\x89HDF", _ARRAY),
    ("NetCDF", ".nc", rb"CDF[\x01\x02\x05]", "load it with xarray and pass the array"),
    ("NumPy", ".npy", rb"\x93NUMPY", _ARRAY),
    ("pickle", ".pkl .pickle", None, _ARRAY),
    ("Arrow", ".feather .arrow", rb"ARROW1", _FRAME),
    ("Avro", ".avro", rb"Obj\x01", _FRAME),
    ("JSON Lines", ".jsonl .ndjson", None, _FRAME),
    ("SQLite", ".sqlite .db", rb"SQLite format", _FRAME),
    ("spreadsheet", ".xls .xlsb .ods", rb"\xd0\xcf\x11\xe0", "save it as .xlsx or CSV"),
    ("archive", ".zip .7z .rar .tar .tgz .zst", rb"PK\x03\x04|7z\xbc\xaf|Rar!\x1a", _UNPACK),
    ("gzip", "", rb"\x1f\x8b\x08", "unpack it first, or end its name in .gz"),
    ("FIF", ".fif", None, _MNE),
    ("BrainVision", ".vhdr .vmrk", rb"Brain ?Vision Data Exchange", _MNE),
    ("EEGLAB", ".set .fdt", None, _MNE),
    ("GDF", ".gdf", rb"GDF [12]\.", _MNE),
    ("EyeLink", "", rb"SR_RESEARCH", _TABLE),
    ("XDF", ".xdf", rb"XDF:", _TABLE),
    ("TDMS", ".tdms", rb"TDSm", _TABLE),
    ("MDF", ".mf4 .mdf", rb"MDF {5}", _TABLE),
    ("FIT", ".fit", rb"[\x0c\x0e].{7}\.FIT", _TABLE),
    ("C3D", ".c3d", None, _TABLE),
    ("accelerometer", ".gt3x .cwa", None, _TABLE),
    ("CBOR", ".cbor", None, "export it as JSON"),
    ("sound", ".mp3 .ogg .opus .m4a .aif .aiff", rb"ID3[\x02-\x04]|OggS\0|FORM....AIF", _WAV),
    ("video", ".mp4 .mov .avi .mkv", rb"\0...ftyp", "take its sound out as WAV"),
    ("PDF", ".pdf", rb"%PDF-", _TABLE),
    ("picture", ".png .jpg .jpeg", rb"\x89PNG|\xff\xd8\xff", _TABLE),
    ("Praat", ".textgrid", rb'File type = "ooTextFile', "import it into ELAN, and save it there"),
    ("BORIS project", ".boris", None, "export its events as CSV"),
    ("Audacity project", ".aup .aup3", None, "export its sound as WAV, and its labels"),
    ("XML", ".xml", rb"(\xef\xbb\xbf)?<\?xml", _TABLE),
]
_MARKED = [(re.compile(mark, re.DOTALL), name, fix) for name, _, mark, fix in _FORMATS if mark]
_BY_SUFFIX = {suffix: (name, fix) for name, own, _, fix in _FORMATS for suffix in own.split()}
#: The suffixes of files that may well be recordings, if a folder holds them.
_OTHERS = ("video", "PDF", "picture", "XML", "Praat", "BORIS project", "Audacity project")
SIGNALS = frozenset(suffix for suffix, (name, _) in _BY_SUFFIX.items() if name not in _OTHERS)


def refuse_marked(file: File, head: bytes) -> None:
    """Refuse a file that begins as one of these formats does, whatever its name."""
    for mark, name, fix in _MARKED:
        if mark.match(head):
            fault = (
                "is a muse model, not data"
                if name == "muse model"
                else f"{name} files are not supported"
            )
            raise ValueError(f"{file}: {fault}; {fix}")


def refuse_other(file: File, head: bytes) -> None:
    """Refuse a file of no known suffix, unless it may be a table."""
    if file.suffix in _BY_SUFFIX:
        name, fix = _BY_SUFFIX[file.suffix]
        raise ValueError(f"{file}: {file.suffix} files are not supported ({name}); {fix}")
    refuse_marked(file, head)
    if is_binary(head):
        raise ValueError(f"{file}: this binary format is not supported; {_TABLE}, EDF or WAV")
