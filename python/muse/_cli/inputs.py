"""From the command's arguments to models and data."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

import muse
from muse._api.base import DEFAULTS
from muse._api.learner import Learner
from muse._cli.parser import RUNNING
from muse._cli.reading_flags import READING, comma_separated
from muse._model import saving
from muse._model.container import MAGIC
from muse._run.atomic import check_destination


def given(args: Namespace, *names: Iterable[str]) -> dict[str, Any]:
    """The flags among `names` that were given."""
    flags = {name: getattr(args, name, None) for table in names for name in table}
    return {name: value for name, value in flags.items() if value is not None}


def is_model(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC or path.endswith(".muse")


def check_output(path: str, *inputs: str) -> None:
    """Refuse before the work starts, and never write over data."""
    from muse._io import DATA_SUFFIXES

    target = check_destination(path)
    if target.exists() and any(os.path.exists(p) and target.samefile(p) for p in inputs):
        raise ValueError(f"{path} is also an input; write to another file")
    # A folder, or one dimension's ARFF file, stands for files that are not named.
    if target.exists() and target.suffix.lower() in DATA_SUFFIXES and not is_model(path):
        raise ValueError(f"{path} is a data file; write to another file")


def load(path: str, **changes: Any) -> Learner:
    saved = saving.load(path, DEFAULTS)
    return Learner._of({**saved.params, **changes}, saved.fitted)


def open_model(path: str, args: Namespace) -> Learner:
    # Files are read channels first, and the resources are this machine's.
    here = {"channels_last": False, "n_jobs": None, "memory_limit": None, "progress": True}
    model = load(path, **{**here, **given(args, RUNNING)})
    schema = model._state().schema
    if isinstance(schema.classes[0], bytes):  # Files give labels as text.
        texts = [label.decode(errors="backslashreplace") for label in schema.classes]
        model._fitted = replace(model._state(), schema=replace(schema, classes=np.array(texts)))
    return model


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
    """Read the model's channels from a table, whatever the reader would make of their names."""
    if model.channel_names_:
        options = {"channels": model.channel_names_, **unless_given, **reading_options(path, args)}
        with suppress(ValueError):  # Reading it plainly either works or gives the better message.
            return muse.read(path, **options)
    return open_data(path, args)


def labels(data: muse.Dataset, path: str) -> np.ndarray:
    if data.y is None:
        raise ValueError(f"{path} has no labels; if a column holds them, name it with --label")
    return data.y


def as_class(label: object, classes: np.ndarray) -> str:
    """The label as text, spelled like the class that it stands for: "1.0" may be class 1."""
    names, text = [str(name) for name in classes.tolist()], str(label)

    def value(name: str) -> object:
        try:
            return float(name)
        except ValueError:
            return name.lower() if classes.dtype == bool else name

    alike = [name for name in names if value(name) == value(text)]
    return alike[0] if text not in names and len(alike) == 1 else text
