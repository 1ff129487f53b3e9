"""Which files of a folder to read: those of one split, or the one that holds all the cases."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from muse._io.formats.cases.arff import DIMENSION
from muse._io.formats.known import CASE_SUFFIXES, TABLE_SUFFIXES
from muse._io.rows.sorting import without_companions
from muse._io.source.opening import File
from muse._io.source.options import Options
from muse._io.source.reporting import show_all

_SPLIT = re.compile(r"(?<![a-z])(train|test)(?=3?$|[-_. ][a-z]+$)", re.IGNORECASE)


def _split_of(stem: str) -> str | None:
    return match[1].lower() if (match := _SPLIT.search(stem)) else None


def for_one_of(file: File, options: Options) -> Options:
    """A split that has picked a file says no more about it."""
    return replace(options, split=None) if _split_of(file.stem) == options.split else options


def one_split(folder: Path, files: list[File], split: str | None) -> list[File]:
    """Training and test data, in two folders or in files that are named alike, are never mixed."""
    of_top = {file: file.parts[0].lower().removesuffix("ing") for file in files if file.parts[1:]}
    tops = set(of_top.values())
    if tops >= {"train", "test"} or split in tops:
        if split is None:
            raise ValueError(
                f"{folder}: 'train' and 'test' are not classes; pass split='train' or split='test'"
            )
        inside = [file for file, top in of_top.items() if top == split]
        return [replace(file, parts=file.parts[1:]) for file in inside]
    top = [file for file in files if len(file.parts) == 1 and _split_of(file.stem)]
    if split is None:
        bases = {(_SPLIT.sub("", file.stem), _split_of(file.stem)) for file in top}
        if len({base for base, _ in bases}) < len(bases):
            raise ValueError(
                f"{folder}: holds both splits; name one file, or pick a split with split=..., as "
                "in split='train'"
            )
        return files
    chosen = [file for file in files if _split_of(file.stem) == split]
    if not chosen and not any(file.suffix in (".mat", ".npz") for file in files):
        raise ValueError(f"{folder}: no file is named for the {split} split; leave split=... out")
    return chosen or files


def lone_data_file(folder: Path, files: list[File], options: Options) -> File | None:
    """The one file that holds the cases. The archives serve a set in several formats at once."""
    files = without_companions(files)
    for suffix in CASE_SUFFIXES:
        found = [file for file in files if file.suffix == suffix]
        stems = {file.stem for file in found}
        # Beside it may lie the same set in other formats, and a description, but no recordings.
        others = [f for f in files if f.suffix in TABLE_SUFFIXES and f.stem not in stems]
        beside = [(file.suffix, len(file.parts)) for file in others]
        if not found or beside not in ([], [(".txt", 1)]):
            continue
        # One file with all dimensions, or else the first of a set.
        whole = [file for file in found if not DIMENSION.fullmatch(file.name)]
        sets = {DIMENSION.sub(r"\1\3", file.name): file for file in reversed(found)}
        found = whole or list(sets.values())
        if len(found) > 1:
            names = show_all([file.relative for file in found])
            raise ValueError(f"{folder}: holds {names}; name one of these files")
        return found[0]
    stems = {file.stem for file in files}
    is_set = options.split is not None or any(re.search(r"_(TRAIN|TEST)3?$", s) for s in stems)
    if is_set and len(stems) == 1 and len(files[0].parts) == 1:
        return min(files, key=lambda file: file.suffix != ".tsv")
    return None
