"""Files of named arrays: NumPy's `.npz` and MATLAB's `.mat`.

Both are checked before their library parses them. NumPy would allocate whatever a header claims.
SciPy trusts the type codes and sizes in a file, and a damaged one can crash the interpreter.
"""

from __future__ import annotations

import math
import re
import struct
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib import format as npy

from muse._core import check_matrices
from muse._data.categorical import typed
from muse._data.dataset import Dataset, described, make_dataset
from muse._io.files import File
from muse._io.messages import check_size, damage_reported, show, show_all
from muse._io.options import Options
from muse._utils.memory import check_room

#: The names of each field of a Dataset, best first, without case, punctuation and the split.
_NAMES = {
    "X": ("x", "data", ""),
    "y": ("y", "labels", "label", "target"),
    "channel_names": ("channelnames",),
    "case_ids": ("caseids",),
    "time_step": ("timestep",),
}
#: The fields that both splits of a file may share.
_SHARED = ("channel_names", "time_step")


def read_npz(file: File, options: Options) -> Dataset:
    """Read the arrays `X` and `y`, with any of `channel_names`, `case_ids` and `time_step`."""
    with file.open() as stream, damage_reported(file, "an .npz file"):
        archive = zipfile.ZipFile(stream)
        saved = [name.removesuffix(".npy") for name in archive.namelist()]
        chosen, facts = _choose(file, saved, options.split)
        arrays = {field: _read_npy(file, archive, name) for field, name in chosen.items()}
    X = _cases(file, chosen["X"], arrays["X"], options)

    def vector(field: str, count: int) -> Any:
        return _vector(file, chosen[field], arrays[field], count) if field in chosen else None

    names = vector("channel_names", len(X[0]))
    names = None if names is None else list(map(str, names))
    step = arrays.get("time_step", np.zeros(0))
    is_step = step.size == 1 and step.dtype.kind in "iuf" and 0 < step.item() < np.inf
    time_step = float(step.item()) if is_step else None
    data = make_dataset(X, vector("y", len(X)), names, vector("case_ids", len(X)), time_step)
    return described(data, facts)


def _read_npy(file: File, archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Read an array, once its header has been held against its size."""
    entry = archive.getinfo(f"{name}.npy")
    stream, size = archive.open(entry), entry.file_size
    check_size(file, size, "bytes")
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise ValueError(
            f"{file}: {show(name)} holds pickled objects, which are never loaded; save labels "
            "with .astype(str), and pad series of unequal length with NaN"
        )
    n_values = math.prod(shape)
    check_size(file, n_values, "values")
    if n_values * dtype.itemsize > size:
        raise EOFError(f"{name} is too short for the shape {shape}")
    check_room(file, size if dtype == np.float64 else size + 8 * n_values)
    stream.seek(0)
    return npy.read_array(stream)


def read_mat(file: File, options: Options) -> Dataset:
    """Read the series and the labels among the variables, or among the fields of structs."""
    from scipy.io import loadmat, matlab

    with file.open() as stream, damage_reported(file, "a MATLAB file"):
        if matlab.matfile_version(stream)[0] != 1:
            raise ValueError(
                f"{file}: damaged, or in MATLAB's v4 or v7.3 format, which is not supported; "
                "save it with -v7"
            )
        check_room(file, file.size)
        _check_mat(file, stream.read())
        variables = dict(_flattened(loadmat(stream)))
    chosen, facts = _choose(file, list(variables), options.split)
    X, y = _cases(file, chosen["X"], variables[chosen["X"]], options), None
    if name := chosen.get("y"):
        y = typed(
            [_mat_label(file, label) for label in _vector(file, name, variables[name], len(X))]
        )
    return described(make_dataset(X, y), facts)


def _flattened(variables: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the variables, with the fields of a struct under names such as `train.X`."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            fields = {f"{name}.{field}": value[field].item() for field in value.dtype.names}
            yield from _flattened(fields)
        elif not name.startswith("__"):  # SciPy's own
            yield name, value


def _mat_label(file: File, label: Any) -> str:
    """Return a label as text. MATLAB stores whole numbers as doubles and pads text with blanks."""
    array = np.asarray(label)
    if array.size != 1 or array.dtype.kind not in "biufU" or array != array:
        raise ValueError(f"{file}: {show(label)} is not a label; store one number or word per case")
    text = str(array.item()).strip()
    return text.removesuffix(".0") if array.dtype.kind == "f" else text


def _choose(
    file: File, names: list[str], split: str | None
) -> tuple[dict[str, str], dict[str, str]]:
    """Return the file's name for each field of a Dataset that it has, and facts for `muse info`."""
    by_meaning = defaultdict(list)
    for name in names:
        # A struct's name counts only where it names the split.
        named_splits = re.findall("train|test", name.lower())
        word = re.sub(r"^.*\.|train|test|[\W_]", "", name.lower())
        by_meaning[word, "".join(set(named_splits))].append(name)

    def find(field: str, part: str) -> str:
        """Return the name of a field's array in a split, which is empty if there is none."""
        matches = next(filter(None, (by_meaning[word, part] for word in _NAMES[field])), [""])
        if len(matches) > 1:
            raise ValueError(
                f"{file}: any of {show_all(matches)} could be {field}; save the file with only one "
                "of them, or rename the others"
            )
        return matches[0]

    parts = [part for part in ("", "train", "test") if find("X", part)]
    if split is None and parts == ["train", "test"]:
        raise ValueError(f"{file}: holds both splits; pass split='train' or split='test'")
    if split and split not in parts:
        raise ValueError(
            f"{file}: no {split} split among {show_all(names)}; change split=... or leave it out"
        )
    if parts:
        chosen = {
            field: array
            for field in _NAMES
            if (array := find(field, split or parts[0]) or (field in _SHARED and find(field, "")))
        }
    elif len(names) == 1:
        chosen = {"X": names[0]}
    else:
        raise ValueError(
            f"{file}: cannot tell which of the arrays [{show_all(names)}] holds the series; name "
            "them X and y, or X_train, y_train, X_test and y_test"
        )
    facts = {"layout": "named arrays", "values from": show(chosen["X"])}
    if "y" in chosen:
        facts["label from"] = show(chosen["y"])
    if unused := [name for name in names if name not in chosen.values()]:
        facts["left out"] = f"{show_all(unused)} (not the series or labels asked for)"
    return chosen, facts


def _is_real(value: Any, ndim: int) -> bool:
    """Whether a value is an array of real numbers, not empty, with `ndim` axes."""
    is_array = isinstance(value, np.ndarray)
    return is_array and value.dtype.kind in "biuf" and value.ndim == ndim and value.size > 0


def _cases(file: File, name: str, value: Any, options: Options) -> np.ndarray | list[np.ndarray]:
    """Return `(channels, time)` cases from a numeric array, or from MATLAB's cells of matrices."""
    if _is_real(value, 2):
        return value[:, None]
    if _is_real(value, 3):
        X = value.mT if options.channels_last else value
        check_size(file, X.shape[1], "channels")
        return X
    is_list = isinstance(value, np.ndarray) and value.size and value.size in value.shape
    if not is_list or not all(_is_real(case, 2) for case in value.flat):
        raise ValueError(
            f"{file}: {show(name)} does not hold series; store real numbers shaped (cases, "
            "channels, time), or in MATLAB a row of cells with a real matrix for each case"
        )
    cases = [case.T if options.channels_last else case for case in value.flat]
    for number, case in enumerate(cases, 1):
        if len(case) != len(cases[0]):
            raise ValueError(
                f"{file}: cell {number} of {show(name)} has {len(case)} channels, but the first "
                f"has {len(cases[0])}; channels_last=True is for cases stored as (time, channels)"
            )
    return cases


def _vector(file: File, name: str, value: Any, count: int) -> np.ndarray:
    """Return a row or a column of `count` items as a flat array."""
    array = np.atleast_1d(value)
    if array.size != count or count not in array.shape:
        raise ValueError(
            f"{file}: {show(name)} has the shape {array.shape}, but the series call for a list of "
            f"{count}; store the series as (cases, channels, time), and labels not one-hot"
        )
    array = array.ravel()
    return np.char.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array


def _check_mat(file: File, content: bytes) -> None:
    """Raise if a MATLAB 5 to 7 file is damaged or too large."""
    is_little, n_unpacked = content[126:128] == b"IM", 0
    for packed in check_matrices(content[128:], is_little):
        # The first bytes give the size of the rest, and no more than that is unpacked.
        tag = zlib.decompressobj().decompress(packed[:4096], 8)
        _, size = struct.unpack("<II" if is_little else ">II", tag)
        n_unpacked += size
        check_size(file, n_unpacked, "bytes")
        check_room(file, 2 * n_unpacked)
        if check_matrices(zlib.decompressobj().decompress(packed, 8 + size), is_little):
            raise ValueError("a variable is packed twice")
