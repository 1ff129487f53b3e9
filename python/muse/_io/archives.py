"""Files of named arrays: NumPy's `.npz` and MATLAB's `.mat`."""

from __future__ import annotations

import math
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from muse._data.dataset import Dataset
from muse._io.cases import Cases, label_array, make_dataset
from muse._io.mat_check import check_mat
from muse._io.options import Options
from muse._io.reporting import check_size, damage_reported, show, show_all

_NAMES = {
    "X": ("x", "data", ""),
    "y": ("y", "labels", "label", "target"),
    "channel_names": ("channelnames",),
    "case_ids": ("caseids",),
}


def read_npz(path: Path, options: Options) -> Dataset:
    """The arrays `X` and `y`, with `channel_names` and `case_ids` if the file has them."""
    with damage_reported(path, "an .npz file"), zipfile.ZipFile(path) as archive:
        entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        chosen = _choose(path, entries, options.split)
        arrays = {role: _load(path, archive, entries[name]) for role, name in chosen.items()}
    X = _cases(path, chosen["X"], arrays["X"], options)
    counts = {"y": len(X), "case_ids": len(X), "channel_names": len(X[0])}
    lists = {
        role: _vector(path, chosen[role], arrays[role], count)
        for role, count in counts.items()
        if role in arrays
    }
    names = [str(name) for name in lists["channel_names"]] if "channel_names" in lists else None
    return make_dataset(X, lists.get("y"), names, lists.get("case_ids"))


def read_mat(path: Path, options: Options) -> Dataset:
    """Baydogan's `mts` struct, or the variables `X_train`, `Y_train`, `X_test` and `Y_test`."""
    from scipy.io import loadmat, matlab

    with damage_reported(path, "a MATLAB file"), path.open("rb") as file:
        version = matlab.matfile_version(file)[0]
        if version != 1:
            name = "v7.3" if version == 2 else "v4"
            raise ValueError(
                f"{path}: damaged, or in MATLAB's {name} format, which is not supported; "
                "save it with -v7"
            )
        check_mat(path, path.read_bytes())
        variables = {name: value for name, value in loadmat(file).items() if name[:2] != "__"}
    for name, value in list(variables.items()):
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            variables |= {field: value.flat[0][field] for field in value.dtype.names}
            variables.pop(name)
    chosen = _choose(path, variables, options.split)
    X = _cases(path, chosen["X"], variables[chosen["X"]], options)
    if "y" not in chosen:
        return make_dataset(X)
    labels = _vector(path, chosen["y"], variables[chosen["y"]], len(X))
    return make_dataset(X, label_array([_mat_label(path, label) for label in labels]))


def _choose(path: Path, names: Iterable[str], split: str | None) -> dict[str, str]:
    """The file's name for each of X, y, channel_names and case_ids that it has."""
    names = list(names)
    simple = {re.sub(r"[\W_]", "", name.lower()): name for name in names}

    def find(role: str, part: str) -> str | None:
        spellings = (key for word in _NAMES[role] for key in (word + part, part + word))
        return next((simple[key] for key in spellings if key in simple), None)

    parts = [part for part in ("train", "test") if find("X", part)]
    if split is None and len(parts) == 2 and not find("X", ""):
        raise ValueError(f"{path}: holds both splits; pass split='train' or split='test'")
    if split is not None and split not in parts:
        raise ValueError(
            f"{path}: no {split} split among {show_all(names)}; change split=... or leave it out"
        )
    part = split or (parts[0] if parts and not find("X", "") else "")
    chosen = {role: name for role in _NAMES if (name := find(role, part))}
    if shared := find("channel_names", ""):
        chosen.setdefault("channel_names", shared)
    if "X" in chosen:
        return chosen
    if len(names) == 1:
        return {"X": names[0]}
    raise ValueError(
        f"{path}: cannot tell which of the arrays [{show_all(names)}] holds the series; name them "
        "X and y, or X_train, y_train, X_test and y_test"
    )


def _load(path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    """One array, read only after its header has been checked against the bytes behind it."""
    check_size(path, entry.file_size, "bytes")
    npy = np.lib.format
    with archive.open(entry) as file:
        first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise ValueError(
                f"{path}: {show(entry.filename)} holds pickled objects, which are never loaded; "
                "save labels with .astype(str), and pad series of unequal length with NaN"
            )
        check_size(path, math.prod(shape), "values")
        if math.prod(shape) * dtype.itemsize > entry.file_size:
            raise EOFError(f"{entry.filename} is too short for the shape {shape}")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _is_real(value: Any, *ndims: int) -> bool:
    if not isinstance(value, np.ndarray):
        return False
    return value.dtype.kind in "biuf" and value.ndim in ndims and value.size > 0


def _cases(path: Path, name: str, value: Any, options: Options) -> Cases:
    """A numeric array, or a MATLAB cell array with a matrix for each case."""
    if _is_real(value, 2, 3):
        X = value.swapaxes(1, 2) if options.channels_last and value.ndim == 3 else value
        X = X if X.ndim == 3 else X[:, None, :]
        check_size(path, X.shape[1], "channels")
        return X
    is_cell = isinstance(value, np.ndarray) and value.dtype == object and value.size > 0
    if not is_cell or value.size not in value.shape:
        raise ValueError(
            f"{path}: {show(name)} does not hold series; store real numbers shaped "
            "(cases, channels, time), or in MATLAB a row of cells with a matrix for each case"
        )
    cases = [np.transpose(case) if options.channels_last else case for case in value.flat]
    for number, case in enumerate(cases, 1):
        if not _is_real(case, 2):
            raise ValueError(
                f"{path}: cell {number} of {show(name)} is not a matrix of real numbers; "
                "store each case as (channels, time)"
            )
        if len(case) != len(cases[0]):
            raise ValueError(
                f"{path}: cell {number} of {show(name)} has {len(case)} channels, but the first "
                f"has {len(cases[0])}; channels_last=True is for cases stored as (time, channels)"
            )
    return cases


def _vector(path: Path, name: str, value: Any, count: int) -> np.ndarray:
    array = np.atleast_1d(value)
    if array.size != count or count not in array.shape:
        raise ValueError(
            f"{path}: {show(name)} has the shape {array.shape}, but the series call for a list of "
            f"{count}; store the series as (cases, channels, time), and labels not one-hot"
        )
    return (
        np.char.decode(array.ravel(), "utf-8", "replace")
        if array.dtype.kind == "S"
        else array.ravel()
    )


def _mat_label(path: Path, label: Any) -> str:
    """A label as text. MATLAB stores whole numbers as doubles and pads text with blanks."""
    array = np.asarray(label)
    if array.size != 1 or array.dtype.kind not in "biufU" or array.item() != array.item():
        raise ValueError(f"{path}: {show(label)} is not a label; store one number or word per case")
    text = str(array.item()).strip()
    return text.removesuffix(".0") if array.dtype.kind == "f" else text
