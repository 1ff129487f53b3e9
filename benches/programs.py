"""Building exported models into programs, and running those."""

from __future__ import annotations

import csv
import io
import os
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

CC = os.environ.get("CC", "cc")
WARNINGS = "-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wdouble-promotion -Wcast-qual -Werror"


def call(*command: object, given: str | None = None, folder: Path | None = None) -> str:
    """What the command prints. If it fails, the error has what it complained of."""
    words = list(map(str, command))
    done = subprocess.run(words, input=(given or "").encode(), capture_output=True, cwd=folder)
    if done.returncode:
        said = (done.stderr or done.stdout).decode(errors="replace")
        raise RuntimeError(f"{words[0]} ended with {done.returncode}: {said}")
    return done.stdout.decode()


def as_text(cases: Iterable[np.ndarray]) -> str:
    """The example's input for `(channels, time)` arrays, with a blank line after each."""
    lines = ("\n".join(",".join(map(repr, row)) for row in case.T.tolist()) for case in cases)
    return "".join(f"{own}\n\n" for own in lines)


def as_doubles(cases: Iterable[np.ndarray]) -> bytes:
    """For each `(channels, time)` array, its number of rows and then the rows."""
    return b"".join(np.append(case.shape[1], case.T).astype("<f8").tobytes() for case in cases)


def events_in(printed: str) -> list[tuple[str, int, int]]:
    rows = csv.reader(io.StringIO(printed, newline=""))
    return [(label, int(start), int(stop)) for label, start, stop in rows]


def streamed(scanner: Any, X: np.ndarray, unknown: Any = None) -> list[tuple[Any, int, int]]:
    """The events that Python finds."""
    stream = scanner.stream(unknown=unknown)
    return [(event.label, event.start, event.stop) for event in stream.push(X) + stream.close()]


def sections(path: Path) -> tuple[int, int]:
    """The bytes that an object or a program puts in flash, and in RAM."""
    text, data, zeros = map(int, call("size", path).splitlines()[1].split()[:3])
    return text + data, data + zeros


class Builder:
    """The runtime is the same for every model, so it is compiled once."""

    def __init__(self, folder: Path, flags: Sequence[str], compiler: str = CC) -> None:
        self._command = [compiler, "-std=c99", *WARNINGS.split(), *flags]
        self._runtime = folder / f"{Path(compiler).name}-runtime.o"

    def compile(self, source: Path) -> Path:
        call(*self._command, "-c", source, "-o", source.with_suffix(".o"))
        return source.with_suffix(".o")

    def link(self, folder: Path, *parts: object) -> Path:
        """A program of the runtime in an export's folder, and these sources, objects and flags."""
        if not self._runtime.exists():
            call(*self._command, "-c", folder / "muse.c", "-o", self._runtime)
        call(*self._command, "-I", folder, *parts, self._runtime, "-lm", "-o", folder / "program")
        return folder / "program"
