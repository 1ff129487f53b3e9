"""The files that a command names: opening its model, reading its data, and writing its output."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import muse
from muse._api.base import DEFAULTS, Base
from muse._api.learner import Learner
from muse._api.predictor import Predictor
from muse._api.regressor import Regressor
from muse._cli.parser import (
    CONTEXT,
    READING,
    RUNNING,
    SCANNING,
    SENSITIVITY,
    given_flags,
)
from muse._data.dataset import Dataset
from muse._data.labels import as_text
from muse._data.recording import Recording
from muse._fitted import model_file
from muse._io.files import on_disk
from muse._io.messages import import_extra
from muse._io.options import Options
from muse._io.read import read_cases, read_lazily, read_whole
from muse._io.recordings import RecordingChunk
from muse._io.registry import has_signal
from muse._utils.atomic import MODEL, PICTURES, FileKind, check_destination
from muse._utils.messages import first_few


def refuse_flags(args: Namespace, reason: str, *groups: Collection[str]) -> None:
    """Raise an error if any of these flags was given."""
    for name in given_flags(args, *groups):
        raise ValueError(f"--{name.replace('_', '-')} {reason}")


def is_model(path: str) -> bool:
    """Whether a file is named like a model or starts like one. A pipe is not read."""
    return os.path.isfile(path) and (path.endswith(".muse") or MODEL.describes(path))


def open_model(args: Namespace, as_scanner: bool = False) -> Predictor | muse.Scanner:
    """Open MODEL. With `as_scanner`, a classifier of cut cases is made into a scanner."""
    if "file" in args and is_model(args.file) and not is_model(args.model):
        raise ValueError(
            f"{args.model} is not a muse model, and the arguments seem swapped: the model comes "
            f"first, as in muse {args.command} {args.file} {args.model}"
        )
    saved = model_file.load(args.model, DEFAULTS)
    # Files are read channels first, and the resources are this machine's.
    here = {"channels_last": False, "n_jobs": None, "memory_limit": None}
    saved = replace(saved, params=saved.params | here | given_flags(args, RUNNING))
    if saved.scanner is not None:
        refuse_flags(args, "was set in fitting this scanner; leave it out", SCANNING)
        return muse.Scanner._of(saved, args.model)
    model = (Regressor if saved.fitted.model.response else Learner)._of(saved.params, saved.fitted)
    if not as_scanner:
        return model
    if isinstance(model, Regressor):
        raise ValueError(f"{args.model} predicts a number for each cut case; use muse predict")
    if args.span is None:
        raise ValueError(
            f"{args.model} was fitted on cut cases; say with --span how many rows one decision "
            "sees, or fit a scanner with muse fit --recordings"
        )
    return muse.Scanner(model, **given_flags(args, SCANNING))


def reading_options(
    args: Namespace, model: Predictor | muse.Scanner | None, **needs: Any
) -> Options:
    """Return the options for reading FILE: the flags, and then how the model's data was read.

    A model's channels are read whatever their names would suggest.
    """
    if model:
        schema = model._saved.fitted.schema
        needs.update(remembered=schema.reading, wanted=schema.channel_names or ())
    return Options(**given_flags(args, READING), **needs)


def recording_options(args: Namespace, scanner: muse.Scanner | None, shows_dates: bool) -> Options:
    """Return the `reading_options` for long recordings."""
    reason = "does not apply to long recordings; leave it out"
    refuse_flags(args, reason, ["split", "channels_last"])
    return reading_options(args, scanner, needs_dates=shows_dates)


def holds_recordings(args: Namespace) -> bool:
    """Whether FILE is said to hold recordings, or is one signal file and so plainly does."""
    return args.recordings or (os.path.isfile(args.file) and has_signal(on_disk(Path(args.file))))


def read_recordings(
    args: Namespace, scanner: muse.Scanner | None, shows_dates: bool
) -> list[RecordingChunk]:
    """Read FILE as whole recordings."""
    return read_whole(args.file, recording_options(args, scanner, shows_dates), args.progress)


def read_cases_for(
    args: Namespace, model: Predictor | muse.Scanner | None, needs_labels: bool
) -> Dataset:
    """Read FILE as cases. In any layout or format that can pick channels, pick the model's."""
    options = reading_options(args, model, needs_labels=needs_labels)
    if options.wanted:
        picked = replace(options, channels=options.channels or options.wanted)
        if not needs_labels and options.label is None:
            picked.label = False
        with suppress(ValueError):  # Reading it plainly either works or gives the better message.
            return read_cases(args.file, picked)
    return read_cases(args.file, options)


def count_workers(args: Namespace) -> int:
    """Return how many processes may work on files side by side."""
    return Base(**given_flags(args, RUNNING))._job(2).workers


def connect(address: str) -> Any:
    """Return a Dask client, which is the current one until it is closed."""
    return import_extra("distributed", "dask", "--scheduler", "a cluster").Client(
        address, timeout=10
    )


def read_labelled(
    args: Namespace, model: Predictor | muse.Scanner | None = None, shows_dates: bool = False
) -> Dataset | list[Recording]:
    """Read FILE to learn from it or to score it, as cases or as recordings."""
    # Naming `muse.Scanner` here would import the scanner's modules for every command.
    if not isinstance(model, Predictor) and (model or holds_recordings(args)):
        refuse_flags(
            args, "is for cut cases, with one number each, not for recordings", ["regress"]
        )
        options, on_cluster = (
            recording_options(args, model, shows_dates),
            args.scheduler is not None,
        )
        return read_lazily(args.file, options, count_workers(args), args.progress, on_cluster)
    reason = "is for long recordings; add --recordings, or leave it out"
    refuse_flags(
        args, reason, SCANNING, CONTEXT, ["min_overlap", "curves", "scheduler"], SENSITIVITY
    )
    data = read_cases_for(args, model, needs_labels=True)
    if data.y is None:
        raise ValueError(
            f"{args.file} has no labels; name their column with --label, their file with --labels, "
            "or their place in the files' names with --label-pattern; for long recordings, add "
            "--recordings"
        )
    return data


def check_output(args: Namespace, kind: FileKind) -> None:
    """Refuse, before the work starts, to write over an input or over a file of another kind."""
    for path in given_flags(args, ["model", "file", "labels"]).values():
        with suppress(OSError):
            if os.path.samefile(args.output, path):
                raise ValueError(f"{args.output} is also an input; write to another file")
    check_destination(args.output, kind)


def picture_format(args: Namespace) -> str:
    """Return the format that the output's name asks for, if the picture can be written there."""
    file_format = Path(args.output).suffix[1:].lower()
    if file_format not in PICTURES:
        raise ValueError(f"the picture's name must end in .png, .svg or .pdf, got {args.output}")
    check_output(args, PICTURES[file_format])
    return file_format


def listing(items: Iterable[object], most: int = 30) -> str:
    """Return the first labels, names or ids, with commas."""
    return first_few(list(items), most, as_text)
