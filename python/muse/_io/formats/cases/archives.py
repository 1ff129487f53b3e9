"""Files of named arrays: NumPy's `.npz` and MATLAB's `.mat`."""

from __future__ import annotations

import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from muse._data.dataset import Dataset, described, make_dataset
from muse._data.keys import label_array
from muse._io.columns.cut import Cases
from muse._io.formats.cases.mat_check import check_mat
from muse._io.source.opening import File
from muse._io.source.options import Options
from muse._io.source.reporting import check_size, damage_reported, show, show_all
from muse._run.memory import check_room

_NAMES = {
    "X": ("x", "data", ""),
    "y": ("y", "labels", "label", "target"),
    "channel_names": ("channelnames",),
    "case_ids": ("caseids",),
    "time_step": ("timestep",),
}


def read_npz(path: File, options: Options) -> Dataset:
    """The arrays `X` and `y`, with any of `channel_names`, `case_ids` and `time_step`."""
    with path.open() as file, damage_reported(path, "an .npz file"):
        archive = zipfile.ZipFile(file)
        entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        chosen = _choose(path, entries, options.split)
        arrays = {role: _load(path, archive, entries[name]) for role, name in chosen.items()}
    X = _cases(path, chosen["X"], arrays["X"], options)
    counts = {"y": len(X), "case_ids": len(X), "channel_names": len(X[0])}
    step = arrays.get("time_step", np.zeros(0))
    is_step = step.size == 1 and step.dtype.kind in "iuf" and 0 < step.item() < np.inf
    lists = {
        role: _vector(path, chosen[role], arrays[role], count)
        for role, count in counts.items()
        if role in arrays
    }
    names = [str(name) for name in lists["channel_names"]] if "channel_names" in lists else None
    time_step = float(step.item()) if is_step else None
    data = make_dataset(X, lists.get("y"), names, lists.get("case_ids"), time_step)
    return described(data, _facts(entries, chosen))


def read_mat(path: File, options: Options) -> Dataset:
    """Baydogan's `mts` struct, or the variables `X_train`, `Y_train`, `X_test` and `Y_test`."""
    from scipy.io import loadmat, matlab

    with path.open() as file, damage_reported(path, "a MATLAB file"):
        version = matlab.matfile_version(file)[0]
        if version != 1:
            name = "v7.3" if version == 2 else "v4"
            raise ValueError(
                f"{path}: damaged, or in MATLAB's {name} format, which is not supported; "
                "save it with -v7"
            )
        check_room(path, path.size)
        file.seek(0)
        check_mat(path, file.read())
        loaded = {name: value for name, value in loadmat(file).items() if name[:2] != "__"}
        variables = dict(_flattened(loaded))
    chosen = _choose(path, variables, options.split)
    X = _cases(path, chosen["X"], variables[chosen["X"]], options)
    y = None
    if "y" in chosen:
        labels = _vector(path, chosen["y"], variables[chosen["y"]], len(X))
        y = label_array([_mat_label(path, label) for label in labels])
    return described(make_dataset(X, y), _facts(variables, chosen))


def _flattened(variables: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The variables, with the fields of a struct under names such as `train.X`."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            yield from _flattened({f"{name}.{f}": value.flat[0][f] for f in value.dtype.names})
        else:
            yield name, value


def _facts(names: Iterable[str], chosen: dict[str, str]) -> dict[str, str]:
    facts = {"layout": "named arrays", "values from": show(chosen["X"])}
    if "y" in chosen:
        facts["label from"] = show(chosen["y"])
    if unused := [name for name in names if name not in chosen.values()]:
        facts["left out"] = f"{show_all(unused)} (not the series or labels asked for)"
    return facts


def _choose(path: File, names: Iterable[str], split: str | None) -> dict[str, str]:
    """The file's name for each field of a Dataset that it has."""
    names = list(names)
    simple = defaultdict(list)
    for name in names:
        # A struct's name counts only where it names the split.
        *structs, field = name.lower().split(".")
        splits = [part for part in ("train", "test") if part in " ".join(structs)]
        splits = [part for part in splits if part not in field]
        simple[re.sub(r"[\W_]", "", "".join([*splits, field]))].append(name)

    def find(role: str, part: str) -> str | None:
        for word in _NAMES[role]:
            found = [name for key in {word + part, part + word} for name in simple.get(key, ())]
            if len(found) > 1:
                raise ValueError(
                    f"{path}: any of {show_all(sorted(found))} could be {role}; save the file "
                    "with only one of them, or rename the others"
                )
            if found:
                return found[0]
        return None

    parts = [part for part in ("train", "test") if find("X", part)]
    if split is None and len(parts) == 2 and not find("X", ""):
        raise ValueError(f"{path}: holds both splits; pass split='train' or split='test'")
    if split is not None and split not in parts:
        raise ValueError(
            f"{path}: no {split} split among {show_all(names)}; change split=... or leave it out"
        )
    part = split or (parts[0] if parts and not find("X", "") else "")
    chosen = {role: found for role in _NAMES if (found := find(role, part))}
    for role in ("channel_names", "time_step"):
        if shared := find(role, ""):
            chosen.setdefault(role, shared)
    if "X" in chosen:
        return chosen
    if len(names) == 1:
        return {"X": names[0]}
    raise ValueError(
        f"{path}: cannot tell which of the arrays [{show_all(names)}] holds the series; name them "
        "X and y, or X_train, y_train, X_test and y_test"
    )


def _load(path: File, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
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
        if len(shape) == 3:
            check_size(path, min(shape[1:]), "channels")
        check_room(path, entry.file_size + 8 * math.prod(shape) * (dtype != np.float64))
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _is_real(value: Any, *ndims: int) -> bool:
    if not isinstance(value, np.ndarray):
        return False
    return value.dtype.kind in "biuf" and value.ndim in ndims and value.size > 0


def _cases(path: File, name: str, value: Any, options: Options) -> Cases:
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


def _vector(path: File, name: str, value: Any, count: int) -> np.ndarray:
    array = np.atleast_1d(value)
    if array.size != count or count not in array.shape:
        raise ValueError(
            f"{path}: {show(name)} has the shape {array.shape}, but the series call for a list of "
            f"{count}; store the series as (cases, channels, time), and labels not one-hot"
        )
    array = array.ravel()
    return np.char.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array


def _mat_label(path: File, label: Any) -> str:
    """A label as text. MATLAB stores whole numbers as doubles and pads text with blanks."""
    array = np.asarray(label)
    if array.size != 1 or array.dtype.kind not in "biufU" or array.item() != array.item():
        raise ValueError(f"{path}: {show(label)} is not a label; store one number or word per case")
    text = str(array.item()).strip()
    return text.removesuffix(".0") if array.dtype.kind == "f" else text
