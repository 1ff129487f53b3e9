"""What users do with a model or a scan: scores, totals, explanations, files and C."""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import muse
from benches.interfaces.comparison import Comparison, with_children
from benches.interfaces.inputs import (
    SERIAL,
    Inputs,
    as_frame,
    classifier,
    recording,
    scanner,
    training_recordings,
)


def comparisons(inputs: Inputs) -> Iterator[Comparison]:
    for rows in _of_a_scan, _of_many_recordings, _of_fits, _of_models:
        yield from rows(inputs)


def _of_a_scan(inputs: Inputs) -> Iterator[Comparison]:
    """Each answer is worked out afresh, from a scan that has been made."""
    rows, model = inputs.recording, scanner()
    found, scan = model.scan(rows), ("`scan`", partial(model.scan, rows))
    calls: dict[str, Any] = {
        "`evaluate` a scanner": partial(model.evaluate, rows),
        "`evaluate` with `curves`": partial(model.evaluate, rows, curves=True),
        "`totals` of each minute": partial(found.totals, "1min"),
        "`doubts`": found.doubts,
        "`disagreements`": found.disagreements,
        "`to_text` as CSV": found.to_text,
        "`to_text` for Audacity": partial(found.to_text, format="audacity"),
        "`to_text` for Label Studio": partial(found.to_text, format="label-studio"),
    }
    for name, call in calls.items():
        yield Comparison(name, call, *scan)


def _in_tracks(rows: muse.Recording) -> Any:
    """Each gesture as a track of 0 and 1."""
    labels: Any = rows.labels
    return {name: (labels == name).astype(int) for name in ("wave", "shake", "tap")}


@cache
def _track_scanner() -> muse.Scanner:
    days = [replace(rows, labels=_in_tracks(rows)) for rows in training_recordings()]
    return muse.fit_scanner(days, **SERIAL)


def _of_many_recordings(inputs: Inputs) -> Iterator[Comparison]:
    model, days = (
        scanner(),
        [recording(1000, seed) for seed in range(200 if inputs.is_large else 3)],
    )
    each = "`scan` of each", lambda: list(map(model.scan, days))
    yield Comparison("`scan_many`, 3 or 200 recordings", lambda: list(model.scan_many(days)), *each)
    yield Comparison("`evaluate` 3 or 200 recordings", partial(model.evaluate, days), *each)
    columns = {f"label_{name}": flags for name, flags in _in_tracks(inputs.recording).items()}
    path = inputs.csv("tracks", as_frame(inputs.recording).assign(**columns))
    [lazy] = muse.read_recordings(path, lazy=True)
    yield Comparison(
        "`evaluate` three tracks of a lazy file",
        partial(_track_scanner().evaluate, lazy),
        "`scan` of that file",
        partial(_track_scanner().scan, lazy),
    )


def _of_fits(inputs: Inputs) -> Iterator[Comparison]:
    days = [recording(15_000 if inputs.is_large else 1500, seed) for seed in range(3)]
    fit = partial(muse.fit_scanner, **SERIAL)
    two = partial(fit, days[:2])
    held_out = partial(muse.cross_val_scan, days, **SERIAL)
    yield Comparison("`cross_val_scan`, 3 folds", held_out, "Its fits", two, floor_share=3)
    yield Comparison("`adapt`", partial(scanner().adapt, days[:2]), "`fit_scanner`", two)
    # Events go on in the unlabelled ends, so the fit leaves those out.
    n_rows = days[0].X.shape[1]
    longer: Any = [recording(8 * n_rows, seed) for seed in range(2)]
    partly = [
        replace(own, labels=np.append(own.labels[:n_rows], np.full(7 * n_rows, None)))
        for own in longer
    ]
    cut = partial(fit, [own[:n_rows] for own in longer])
    yield Comparison(
        "`fit_scanner` with long unlabelled ends", partial(fit, partly), "Without the ends", cut
    )


def _write(path: Path, data: bytes) -> None:
    with open(path, "wb") as file:
        file.write(data + hashlib.sha256(data).digest())
        file.flush()
        os.fsync(file.fileno())


def _write_numbers(path: Path, numbers: list[float]) -> None:
    _write(path, ",".join(map("{:.8e}".format, numbers)).encode())


def _python(*arguments: object) -> None:
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def _of_models(inputs: Inputs) -> Iterator[Comparison]:
    """The small model is a classifier, and the large one a scanner."""
    case = np.asarray(recording(20_000 if inputs.is_large else 128).X)
    yield Comparison(
        "`explain` a case of 128 or 20,000 steps",
        partial(classifier().explain, case),
        "`predict` that case",
        partial(classifier().predict, case[None]),
    )
    model, folder = scanner() if inputs.is_large else classifier(), inputs.folder
    model.save(path := folder / "saved.muse")
    write = partial(_write, folder / "bytes", path.read_bytes())
    yield Comparison("`save`", partial(model.save, path), "Hashing and writing its bytes", write)
    read = "Reading and hashing its bytes", lambda: hashlib.sha256(path.read_bytes())
    yield Comparison("`load`", partial(muse.load, path), *read)
    export = partial(model.export, folder / "exported")
    numbers = np.random.default_rng(0).normal(size=export()["flash_bytes"] // 4).tolist()
    write = partial(_write_numbers, folder / "numbers", numbers)
    yield Comparison("`export`", export, "Writing as many numbers as text", write)
    yield Comparison(
        "`muse info MODEL`, from the start of Python",
        partial(_python, "-m", "muse", "info", path),
        "Python importing NumPy",
        partial(_python, "-c", "import numpy"),
        clock=with_children,
    )
