"""The five files of an export."""

from __future__ import annotations

import os
import re
from pathlib import Path
from string import Template

from muse._data import steps
from muse._export.program import Program
from muse._export.structs import quoted
from muse._run.atomic import EXPORTED, replacing_all
from muse._run.checks import refuse
from muse._run.warning import warn

_SOURCES = Path(__file__).with_name("c")
#: A model's header would hide that of the same name.
_TAKEN = (
    "muse example arduino assert complex ctype errno features fenv float inttypes limits locale "
    "math setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings time wchar"
)


def _check_name(name: object) -> str:
    """Return the model's name, if C can use it as an identifier and for a header."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name)):
        rule = "a letter and then up to 63 letters, digits and underscores, as C needs"
        refuse("name", rule, name)
    if name.lower() in _TAKEN.split() or name.lower().startswith("muse_"):
        raise ValueError(f"the name {name!r} belongs to muse or to C; choose another")
    return name


def _read(name: str) -> str:
    """The text of one of the runtime's files."""
    return (_SOURCES / name).read_text("ascii")


def _filled(template: str, name: str, **facts: object) -> str:
    """A template's text, with the model's name and facts filled in."""
    return Template(_read(template)).substitute(facts, name=name, NAME=name.upper())


def _is_changed(example: Path) -> bool:
    """Whether the user has changed the example that an earlier export wrote."""
    text = example.read_text("latin-1") if example.is_file() else ""
    model = re.match(r"/\* Runs (\w+)", text)
    return text != (_filled("example.c.in", model[1]) if model else "")


def _runtime() -> str:
    """The runtime with its parts joined into one file, so that any build takes it as it is."""
    return re.sub(r'#include "(\w+\.inc)"\n', lambda part: f"\n{_read(part[1])}", _read("muse.c"))


def _listing(texts: list[bytes]) -> str:
    """Numbered names, as the lines of a C comment."""
    return "\n".join(f" *   {i} {quoted(text)}" for i, text in enumerate(texts))


def _facts(program: Program) -> dict[str, object]:
    """What the model's header says about it."""
    step, detector = program.fitted.schema.time_step, program.detector
    return {
        "time_step": "" if step is None else f"\n * Its time step was {steps.show(step)}.",
        "channels": _listing(program.names),
        "labels": _listing(program.labels),
        "is_scanner": int(detector is not None),
        "n_channels": len(program.names),
        "n_labels": len(program.labels),
        "n_rows": program.n_rows,
        "scratch_bytes": program.scratch_bytes(program.n_rows),
        "row_bytes": program.row_bytes,
    }


def export(program: Program, folder: str | os.PathLike[str], name: object) -> dict[str, int]:
    """Write the five files, all or none, and return the flash and RAM that the model needs."""
    name = _check_name(name)
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        refuse("folder", 'the path of a folder, such as "out/"', folder)
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise NotADirectoryError(f"cannot export to {folder}: it is a file; give a folder")
    facts = {"tables": program.tables().source(f"{name}_model"), **_facts(program)}
    files = {"muse.h": _read("muse.h"), "muse.c": _runtime()}
    files |= {f"{name}.{end}": _filled(f"model.{end}.in", name, **facts) for end in "hc"}
    if _is_changed(example := Path(folder, "example.c")):
        warn(f"{example} has been changed, so it is left as it is; remove it to get a new one")
    else:
        files[example.name] = _filled("example.c.in", name)
    os.makedirs(folder, exist_ok=True)
    with replacing_all([Path(folder, file_name) for file_name in files], EXPORTED) as drafts:
        for draft, text in zip(drafts, files.values(), strict=True):
            draft.write(text.encode("ascii"))
    return program.needs()
