"""From the command's arguments to models and data."""

from __future__ import annotations

import os
import shlex
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import muse
from muse._api.base import DEFAULTS
from muse._api.learner import Learner
from muse._cli.parser import RUNNING
from muse._cli.reading_flags import READING, comma_separated
from muse._data.labels import as_text, class_numbers, listed
from muse._io.formats.known import has_signal
from muse._io.read import read_cases
from muse._io.source.opening import on_disk
from muse._io.source.options import Options
from muse._model import saving
from muse._model.container import MAGIC
from muse._model.unknown import USUAL
from muse._run.atomic import MODEL, Kind, check_destination


def given(args: Namespace, *names: Iterable[str]) -> dict[str, Any]:
    """The flags among `names` that were given."""
    flags = {name: getattr(args, name, None) for table in names for name in table}
    return {name: value for name, value in flags.items() if value is not None}


def min_familiarity(args: Namespace) -> float:
    return USUAL if args.min_familiarity is None else float(args.min_familiarity)


def is_model(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC or path.endswith(".muse")


def check_order(args: Namespace) -> None:
    """The commands that apply a model take it first."""
    paths = getattr(args, "paths", None) or [getattr(args, k, None) for k in ("model", "file")]
    if len(paths) == 2 and all(paths) and is_model(paths[1]) and not is_model(paths[0]):
        right = shlex.join(["muse", args.command, paths[1], paths[0]])
        raise ValueError(
            f"{paths[0]} is not a muse model, and the arguments seem swapped: the model comes "
            f"first, as in {right}"
        )


def is_signal(path: str) -> bool:
    """Whether it is one signal file, and so plainly a recording."""
    return os.path.isfile(path) and has_signal(on_disk(Path(path)))


def check_output(path: str, *inputs: str | None, kind: Kind = MODEL) -> None:
    """Refuse before the work starts, and replace only a file of the kind that is written."""
    if os.path.isfile(path) and any(
        p and os.path.exists(p) and os.path.samefile(path, p) for p in inputs
    ):
        raise ValueError(f"{path} is also an input; write to another file")
    check_destination(path, kind)


def load(path: str, **changes: Any) -> Learner:
    saved = saving.load(path, DEFAULTS)
    schema = saved.fitted.schema
    fitted = replace(saved.fitted, schema=replace(schema, classes=spelled(schema.classes)))
    return Learner._of({**saved.params, **changes}, fitted)


def open_model(path: str, args: Namespace) -> Learner:
    # Files are read channels first, and the resources are this machine's.
    here = {"channels_last": False, "n_jobs": None, "memory_limit": None, "progress": True}
    return load(path, **{**here, **given(args, RUNNING)})


def reading_options(path: str, args: Namespace) -> dict[str, Any]:
    if is_model(path):
        raise ValueError(f"{path} is a model, but a data file was expected here")
    options = given(args, READING)
    if isinstance(options.get("id"), str) and "," in options["id"]:
        options["id"] = comma_separated(options["id"])
    return options


def open_data(path: str, args: Namespace) -> muse.Dataset:
    return muse.read(path, **reading_options(path, args))


def open_data_for(model: Learner, path: str, args: Namespace, **unless_given: Any) -> muse.Dataset:
    """Read a table as in training, with the model's channels whatever their names would suggest."""
    options = Options(**reading_options(path, args), remembered=model._state().schema.reading)
    options = replace(options, needs_labels=unless_given.get("label") is not False)
    if names := model.channel_names_:
        wanted = {"channels": names, **unless_given}
        own = replace(options, **{k: v for k, v in wanted.items() if getattr(options, k) is None})
        with suppress(ValueError):  # Reading it plainly either works or gives the better message.
            data = read_cases(path, own)
            return data if args.channels else replace(data, channel_names=names)
    return read_cases(path, options)


def labels(data: muse.Dataset, path: str) -> np.ndarray:
    if data.y is None:
        raise ValueError(
            f"{path} has no labels; name their column with --label, their file with --labels, or "
            "their place in the files' names with --label-pattern; for long recordings, add "
            "--recordings"
        )
    return data.y


def spelled(values: np.ndarray) -> np.ndarray:
    """Labels or ids as the command prints them. Numbers and plain text stay as they are."""
    if values.dtype.kind in "biufU":
        return values
    return np.array([as_text(value) for value in values], object)


def as_class(label: object, classes: np.ndarray) -> str:
    """The label as text, spelled like the class that it stands for: "1.0" may be class 1."""
    (k,) = class_numbers([label], classes)
    return as_text(label if k < 0 else listed(classes)[k])
