"""One model as a C program: its tables, the flash and RAM that it needs, and its five files."""

from __future__ import annotations

import os
import re
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from muse import _core
from muse._data.resampling import show_step
from muse._export.structs import Definitions, quoted
from muse._export.tables import floats, model_tables, scanner_tables
from muse._export.vectors import expected_results, plan_vectors
from muse._fitted.encoder import WINDOW
from muse._fitted.flash import encoded, track_bytes
from muse._fitted.model import Fitted, require_familiarity
from muse._fitted.novelty import UnknownRule
from muse._io.files import is_path
from muse._scan.detector import Detector
from muse._utils.atomic import EXPORTED, StrPath, replacing_all
from muse._utils.checks import refuse
from muse._utils.messages import warn

#: A `muse_run` and the stack take under this on a Cortex-M4F, the self-test included.
_BESIDE_SCRATCH = 2000
#: C99 promises no longer string.
_LONGEST_TEXT = 4095
_MOST_SCRATCH = 1 << 30
#: The floats of one block of the context, for one channel.
_STORED = 7
_SOURCES = Path(__file__).with_name("c")
#: A model's header would hide that of the same name.
_TAKEN = (
    "muse example arduino assert complex ctype errno features fenv float inttypes limits locale "
    "math setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings time wchar"
)


class Program:
    """A classifier or a regressor that can be exported, or with a `detector` a scanner."""

    def __init__(
        self,
        fitted: Fitted,
        missing: str,
        unknown: UnknownRule | None,
        detector: Detector | None = None,
        tempers: bool = False,
    ) -> None:
        """`tempers` says whether very unfamiliar cases get lower probabilities."""
        schema, model = fitted.schema, fitted.model
        if model.encoder.preset == "paper":
            raise ValueError(
                'preset="paper" cannot be exported, because it has a block for every channel and '
                'window length, and far too many words for a device; fit with preset="auto"'
            )
        if unknown:
            require_familiarity(fitted)
        labels = list(map(encoded, unknown.labels if unknown else schema.classes))
        names = list(map(encoded, schema.names))
        self._track = encoded(detector and detector.name)
        if max(map(len, [*labels, *names, self._track])) > _LONGEST_TEXT:
            raise ValueError(
                f"a label or a channel's name has over {_LONGEST_TEXT:,} bytes, which C does not "
                "promise to hold; shorten it, and fit again"
            )
        # If the longest training case is not known, the windows reach about the median one.
        windows = model.encoder.blocks.table[:, WINDOW]
        longest = schema.longest or schema.table_width or 2 * int(windows.max(initial=1))
        n_rows = detector.settings.span if detector else longest
        vectors = plan_vectors(n_rows, detector)
        #: The members of `muse_model`.
        self._struct: dict[str, Any] = {
            "labels": labels,
            "channel_names": names,
            "n_classes": len(schema.classes),
            "n_channels": len(names),
            **model_tables(model, unknown, tempers),
            "scanner": detector and scanner_tables(detector),
            "response": model.response and model.response.scale,
            "vectors": vectors,
            # Only `export` works these out, since their size is enough for `needs`.
            "expected": np.zeros((len(vectors), len(schema.classes) + 1), np.float32),
            "n_vectors": len(vectors),
            "refuses_gaps": int(missing == "error"),
            "n_rows": n_rows,
        }
        size = _scratch_bytes(self._struct, n_rows)
        if size > _MOST_SCRATCH:
            raise ValueError(
                f"the model would need {size:,} bytes of RAM, which no device has; fit it on "
                "shorter cases or fewer channels"
            )
        row_bytes = 0 if detector else _scratch_bytes(self._struct, n_rows + 1) - size
        self._struct.update(scratch_bytes=size, row_bytes=row_bytes)
        self._fitted, self._detector = fitted, detector
        #: The programs of a scanner's further tracks.
        self.others: list[Program] = []

    def needs(self) -> dict[str, int]:
        """Return the bytes of flash and of RAM that the model needs, with all its tracks."""
        programs = [self, *self.others]
        flash = sum(Definitions(own._struct, "model").flash_bytes for own in programs)
        listing = sum(track_bytes(own._track) for own in programs if self.others)
        ram = sum(own._struct["scratch_bytes"] + _BESIDE_SCRATCH for own in programs)
        return {"flash_bytes": flash + listing, "ram_bytes": ram}

    def _tables(self, name: str, suffix: str) -> str:
        """Return the C definitions of one model, with the results of its test vectors."""
        struct = self._struct
        struct["expected"] = floats([*expected_results(struct, self._fitted.model, self._detector)])
        return Definitions(struct, f"{name}_model", suffix).source()

    def _texts(self, name: str) -> tuple[str, str]:
        """Return the declarations for the header, and the definitions, of all the tracks."""
        struct, programs = self._struct, [self, *self.others]
        if not self.others:
            labels = {"labels": _listing(struct["labels"]), "n_labels": len(struct["labels"])}
            return _filled("single.h.in", name, **struct | labels), self._tables(name, "")
        tracks = [own._track for own in programs]
        facts = {
            "n_tracks": len(tracks),
            "tracks": _listing(tracks),
            "names": ", ".join(map(quoted, tracks)),
            "models": ", ".join(f"&{name}_model_{number}" for number in range(len(tracks))),
            "scratch_bytes": sum(own._struct["scratch_bytes"] for own in programs),
        }
        tables = "\n".join(own._tables(name, f"_{number}") for number, own in enumerate(programs))
        return _filled("tracks.h.in", name, **facts), tables + _filled("tracks.c.in", name, **facts)

    def export(self, folder: StrPath, name: str) -> dict[str, int]:
        """Write the five files, all or none, and return the model's `needs`."""
        _check_names(folder, name)
        schema, (declarations, tables) = self._fitted.schema, self._texts(name)
        header = _filled(
            "model.h.in",
            name,
            time_step=f"\n * Its time step was {show_step(schema.time_step)}."
            if schema.time_step
            else "",
            channels=_listing(self._struct["channel_names"]),
            n_channels=schema.n_channels,
            is_scanner=1 if self._detector else 0,
            is_regressor=1 if self._fitted.model.response else 0,
            declarations=declarations,
        )
        files = {
            "muse.h": _read("muse.h"),
            "muse.c": _runtime(),
            f"{name}.h": header,
            f"{name}.c": _filled("model.c.in", name, tables=tables),
        }
        if _is_changed(example := Path(folder, "example.c")):
            warn(f"{example} has been changed, so it is left as it is; remove it to get a new one")
        else:
            files["example.c"] = _filled("example.c.in", name)
        os.makedirs(folder, exist_ok=True)
        with replacing_all([Path(folder, file_name) for file_name in files], EXPORTED) as drafts:
            for draft, text in zip(drafts, files.values(), strict=True):
                draft.write(text.encode("ascii"))
        return self.needs()


def _scratch_bytes(struct: dict[str, Any], n_rows: int) -> int:
    """Return the RAM for cases of `n_rows`: what `lay_out` in c/runs.inc takes, plus alignment."""
    n, k = struct["n_channels"], struct["n_classes"]
    classifier, novelty, scanner = struct["classifier"], struct["novelty"], struct["scanner"]
    span, signals = classifier["longest_span"], 2 * n_rows
    n_doubles = 2 * (n + span * classifier["normalize_windows"])
    n_floats = 2 * (n + k + classifier["n_mixes"]) + n_rows + 5 * span
    if novelty:
        n_floats += novelty["n_directions"] + 1
    if scanner:
        n_doubles += n_rows * n
        n_floats += scanner["n_windows"] * (k + 1) + (scanner["n_contexts"] + 3) * k
        if context := scanner["context"]:
            signals = max(signals, context["n_lengths"] * _core.N_KINDS)
            n_floats += n * (1 + _STORED * (1 + int(context["tiers"][-1])))
    n_counts = n + classifier["most_words"]
    return int(7 + 8 * n_doubles + 4 * (n_floats + n * signals + n_counts) + 2 * (n_rows + 1))


def _check_names(folder: Any, name: object) -> None:
    """Refuse a folder that is none, and a name that C cannot use for a symbol and a header."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name)):
        rule = "a letter and then up to 63 letters, digits and underscores, as C needs"
        refuse("name", rule, name)
    if name.lower() in _TAKEN.split() or name.lower().startswith("muse_"):
        raise ValueError(f"the name {name!r} belongs to muse or to C; choose another")
    if not (folder and is_path(folder)):
        refuse("folder", 'the path of a folder, such as "out/"', folder)
    if os.path.isfile(folder):
        raise NotADirectoryError(f"cannot export to {folder}: it is a file; give a folder")


def _read(name: str) -> str:
    """Return the text of one of the runtime's files."""
    return (_SOURCES / name).read_text("ascii")


def _filled(template: str, name: str, **facts: object) -> str:
    """Return a template's text, with the model's name and facts filled in."""
    return Template(_read(template)).substitute(facts, name=name, NAME=name.upper())


def _is_changed(example: Path) -> bool:
    """Whether the user has changed the example that an earlier export wrote."""
    text = example.read_text("latin-1") if example.is_file() else ""
    model = re.match(r"/\* Runs (\w+)", text)
    return text != (_filled("example.c.in", model[1]) if model else "")


def _runtime() -> str:
    """Return the runtime as one file, so that any build takes it as it is."""
    return re.sub(r'#include "(\w+\.inc)"\n', lambda part: f"\n{_read(part[1])}", _read("muse.c"))


def _listing(texts: list[bytes]) -> str:
    """Return numbered names, as the lines of a C comment."""
    return "\n".join(f" *   {i} {quoted(text)}" for i, text in enumerate(texts))
