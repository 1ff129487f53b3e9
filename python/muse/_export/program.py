"""One model as a C program: its tables, the flash and RAM that it needs, and its five files."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from muse import _core
from muse._data.resampling import show_step
from muse._export.structs import Struct, quoted
from muse._export.tables import (
    BlockOrder,
    classifier_tables,
    floats,
    novelty_tables,
    scanner_tables,
)
from muse._export.vectors import expect, plan_vectors
from muse._fitted.encoder import WINDOW
from muse._fitted.flash import encoded
from muse._fitted.model import Fitted, require_familiarity
from muse._fitted.novelty import UnknownRule
from muse._scan.detector import Detector
from muse._utils.atomic import EXPORTED, replacing_all
from muse._utils.checks import refuse
from muse._utils.messages import warn

#: A `muse_run` and the stack take under this on a Cortex-M4F, the self-test included.
_BESIDE_SCRATCH = 2000
#: C99 promises no longer string.
_LONGEST_TEXT = 4095
_MOST_SCRATCH = 1 << 30
#: The floats of one block of the context, for one channel.
_STORED = 7


@dataclass(frozen=True)
class Program:
    """A classifier or a scanner that can be exported."""

    fitted: Fitted
    missing: str
    unknown: UnknownRule | None
    #: Only for a scanner.
    detector: Detector | None = None
    #: Whether very unfamiliar cases get lower probabilities, which takes the novelty model too.
    tempers: bool = False

    def __post_init__(self) -> None:
        if self.fitted.model.encoder.preset == "paper":
            raise ValueError(
                'preset="paper" cannot be exported, because it has a block for every channel and '
                'window length, and far too many words for a device; fit with preset="auto"'
            )
        if self.unknown is not None:
            require_familiarity(self.fitted)
        if max(map(len, self.labels + self.names)) > _LONGEST_TEXT:
            raise ValueError(
                f"a label or a channel's name has over {_LONGEST_TEXT:,} bytes, which C does not "
                "promise to hold; shorten it, and fit again"
            )

    @property
    def labels(self) -> list[bytes]:
        """The labels as C gets them, with the label for unknown cases if there is one."""
        known = self.fitted.schema.classes
        return list(map(encoded, known if self.unknown is None else self.unknown.labels))

    @property
    def names(self) -> list[bytes]:
        """The channels' names as C gets them."""
        return list(map(encoded, self.fitted.schema.names))

    @property
    def n_rows(self) -> int:
        """The longest case that the scratch holds. Windows reach the median training case."""
        if self.detector is not None:
            return self.detector.settings.span
        schema, windows = self.fitted.schema, self.fitted.model.encoder.blocks.table[:, WINDOW]
        return schema.longest or schema.table_width or 2 * int(windows.max(initial=1))

    @cached_property
    def _parts(self) -> dict[str, Any]:
        """The structs that `muse_model` points to, or None for those that it lacks."""
        model, order = self.fitted.model, BlockOrder(self.fitted.model)
        rule = self.unknown or (
            UnknownRule(self.fitted.schema.classes, -1, 0) if self.tempers else None
        )
        return {
            "classifier": classifier_tables(model, order),
            "novelty": rule and novelty_tables(model, order, rule, self.tempers),
            "scanner": self.detector and scanner_tables(self.detector),
        }

    def scratch_bytes(self, n_rows: int) -> int:
        """The RAM for cases of `n_rows`: what `lay_out` in c/runs.inc takes, plus alignment."""
        n, k = self.fitted.schema.n_channels, len(self.fitted.schema.classes)
        classifier, novelty, scanner = (part and part.members for part in self._parts.values())
        span, signals = classifier["longest_span"], 2 * n_rows
        n_doubles = 2 * n + 2 * span * classifier["normalize_windows"]
        n_floats = 2 * (n + classifier["n_mixes"]) + n_rows + 5 * span + 2 * k
        n_floats += novelty["n_directions"] + 1 if novelty else 0
        if scanner:
            n_doubles += n_rows * n
            n_floats += scanner["n_windows"] * (k + 1) + (scanner["n_contexts"] + 3) * k
        if scanner and scanner["context"]:
            context = scanner["context"].members
            signals = max(signals, context["n_lengths"] * _core.N_KINDS)
            n_floats += n * (1 + _STORED * (1 + int(context["tiers"][-1])))
        n_counts = n + classifier["most_words"]
        size = 7 + 8 * n_doubles + 4 * (n_floats + n * signals + n_counts) + 2 * (n_rows + 1)
        if size > _MOST_SCRATCH:
            raise ValueError(
                f"the model would need {size:,} bytes of RAM, which no device has; fit it on "
                "shorter cases or fewer channels"
            )
        return size

    @property
    def row_bytes(self) -> int:
        """The scratch for each further row of a case."""
        return 0 if self.detector else self.scratch_bytes(2) - self.scratch_bytes(1)

    def tables(self, with_results: bool = True) -> Struct:
        """The `muse_model` struct. Without the test vectors' results, it only tells the size."""
        model, k = self.fitted.model, len(self.fitted.schema.classes)
        vectors, has_gaps = plan_vectors(self.n_rows, self.detector), self.missing != "error"
        scratch_bytes, expected = self.scratch_bytes(self.n_rows), np.zeros((len(vectors), k + 1))
        if with_results:
            expected = expect(vectors, model, self.detector, has_gaps, bool(self._parts["novelty"]))
        members = {
            "labels": self.labels,
            "channel_names": self.names,
            "n_classes": k,
            "n_channels": self.fitted.schema.n_channels,
            **self._parts,
            "vectors": vectors,
            "expected": floats(expected),
            "n_vectors": len(vectors),
            "refuses_gaps": int(not has_gaps),
            "n_rows": self.n_rows,
            "scratch_bytes": scratch_bytes,
            "row_bytes": self.row_bytes,
        }
        return Struct("model", members)

    def needs(self) -> dict[str, int]:
        """The bytes of flash and of RAM that the model needs."""
        return {
            "flash_bytes": self.tables(with_results=False).flash_bytes(),
            "ram_bytes": self.scratch_bytes(self.n_rows) + _BESIDE_SCRATCH,
        }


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
        "time_step": "" if step is None else f"\n * Its time step was {show_step(step)}.",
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
