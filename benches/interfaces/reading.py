"""Readers, against the libraries that only parse the same files."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet

import muse
from benches.interfaces.comparison import Comparison
from benches.interfaces.inputs import (
    CHANNELS,
    RATE,
    Inputs,
    as_frame,
    cases,
    recording,
    scanner,
)

_SOUND_RATE = 16_000
#: The rows in each of many small files, and the fewest cases in a file of cases.
_FILE_ROWS, _FEWEST_CASES = 500, 20
_arrow_csv = partial(pyarrow.csv.read_csv, read_options=pyarrow.csv.ReadOptions(use_threads=False))


def _reading(
    name: str, path: Any, floor_name: str, floor: Callable[[Any], object], target: float = 5
) -> Comparison:
    """Compare `read_recordings` with a floor that is given the same path."""
    call = partial(muse.read_recordings, path)
    return Comparison(f"Reading {name}", call, floor_name, partial(floor, path), target)


def _labelled(rows: muse.Recording) -> pd.DataFrame:
    return as_frame(rows).assign(label=rows.labels)


def _tables(inputs: Inputs) -> Iterator[Comparison]:
    from python_calamine import CalamineWorkbook

    rows = recording(1_000_000) if inputs.is_large else inputs.recording
    path = inputs.csv("labelled", _labelled(rows))
    yield _reading("labelled CSV, up to a million rows", path, "polars", pl.read_csv, 1.5)
    lazily = partial(muse.read_recordings, path, lazy=True)
    yield Comparison("The same with `lazy=True`", lazily, "polars", partial(pl.read_csv, path))

    frame = _labelled(inputs.recording)
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(20 * frame.index, unit="ms")
    path = inputs.csv("dated", frame.drop(columns="time_s").assign(time=dates))
    yield _reading("CSV with dates", path, "pyarrow", _arrow_csv)
    frame.to_parquet(path := inputs.folder / "rows.parquet")
    read_parquet = partial(pyarrow.parquet.read_table, use_threads=False)
    yield _reading("Parquet", path, "pyarrow", read_parquet)
    frame.to_json(path := inputs.folder / "rows.jsonl", orient="records", lines=True)
    serial = pyarrow.json.ReadOptions(use_threads=False)
    yield _reading("JSON Lines", path, "pyarrow", lambda path: pyarrow.json.read_json(path, serial))
    frame[:20_000].to_excel(path := inputs.folder / "rows.xlsx", index=False)
    yield _reading(
        "xlsx, up to 20,000 rows",
        path,
        "calamine",
        lambda path: CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python(),
    )
    # A recording has its own copy of the values, and its labels as intervals.
    yield _reading(
        "a pandas frame",
        frame,
        "A `Recording` of its columns",
        lambda df: muse.Recording(df[CHANNELS].to_numpy().T.copy(), df["label"], df["time_s"]),
    )


def _label_files(inputs: Inputs) -> Iterator[Comparison]:
    rows = inputs.recording
    path, labels = inputs.csv("unlabelled", as_frame(rows)), pd.Series(rows.labels)
    events = labels.dropna().groupby(labels.ne(labels.shift()).cumsum())
    spans = [(own.index[0] / RATE, (own.index[-1] + 1) / RATE, own.iloc[0]) for _, own in events]
    table = inputs.csv("intervals", pd.DataFrame(spans, columns=["start_s", "stop_s", "label"]))
    (text := inputs.folder / "audacity.txt").write_text(
        "".join(f"{start:.6f}\t{stop:.6f}\t{label}\n" for start, stop, label in spans)
    )
    for name, file in ("a table of intervals", table), ("Audacity's labels", text):
        yield Comparison(
            f"Reading CSV and {name}",
            partial(muse.read_recordings, path, labels=file),
            "pyarrow on the CSV and the table",
            lambda: (_arrow_csv(path), _arrow_csv(table)),
        )


def _signals(inputs: Inputs) -> Iterator[Comparison]:
    import edfio
    import soundfile
    import wfdb

    seconds = 200 if inputs.is_large else 10
    noise = np.random.default_rng(0).uniform(-1, 1, seconds * _SOUND_RATE)
    soundfile.write(path := inputs.folder / "sound.wav", noise, _SOUND_RATE)
    yield _reading("10 or 200 s of WAV", path, "soundfile", soundfile.read, 1.5)
    as_case = partial(muse.read, path)
    yield Comparison("The same as a case", as_case, "soundfile", partial(soundfile.read, path))

    for number, clip in enumerate(np.split(noise, seconds)):
        (folder := inputs.folder / "clips" / "ab"[number % 2]).mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / f"{number}.wav", clip, _SOUND_RATE)
    clips = inputs.folder / "clips"
    floor = partial(_each, soundfile.read, clips, "*.wav")
    yield Comparison(
        "The same as a case for each second", partial(muse.read, clips), "soundfile", floor
    )

    X = np.asarray(inputs.recording.X)
    signals = [edfio.EdfSignal(x, RATE, label=name) for name, x in zip(CHANNELS, X, strict=True)]
    edfio.Edf(signals).write(path := inputs.folder / "rows.edf")
    yield _reading(
        "EDF", path, "edfio", lambda path: np.array([s.data for s in edfio.read_edf(path).signals])
    )
    units, formats = ["mV"] * len(X), ["16"] * len(X)
    wfdb.wrsamp("rows", RATE, units, CHANNELS, X.T, fmt=formats, write_dir=inputs.folder)
    path = inputs.folder / "rows.hea"
    yield _reading("WFDB", path, "wfdb", lambda path: wfdb.rdrecord(str(path.with_suffix(""))))


def _each(read: Callable[[Path], object], folder: Path, names: str = "*.csv") -> list[object]:
    return list(map(read, sorted(folder.rglob(names))))


def _many_files(inputs: Inputs) -> Iterator[Comparison]:
    n_files, folder = 800 if inputs.is_large else 8, inputs.folder / "fleet"
    folder.mkdir()
    arrays = []
    for number in range(n_files):
        rows = recording(_FILE_ROWS, number)
        inputs.csv(f"fleet/{number}", as_frame(rows))
        arrays.append(np.asarray(rows.X))
    yield _reading("8 or 800 small CSV files", folder, "pyarrow", partial(_each, _arrow_csv), 2)
    scan = partial(scanner().scan_many, n_jobs=1)
    yield Comparison(
        "Scanning those files",
        lambda: list(scan(muse.read_recordings(folder))),
        "pyarrow, and a scan of the arrays",
        lambda: (_each(_arrow_csv, folder), list(map(scanner().scan, arrays))),
        2,
    )


def _cases(inputs: Inputs) -> Iterator[Comparison]:
    def row(name: str, path: Path, floor_name: str, floor: Callable[[Any], object]) -> Comparison:
        return Comparison(
            f"`muse.read` of {name}", partial(muse.read, path), floor_name, partial(floor, path)
        )

    X, y = cases(max(len(inputs.cases), _FEWEST_CASES))
    X, (n_cases, _, n_steps) = X.round(4), X.shape
    ids, steps = np.divmod(np.arange(n_cases * n_steps), n_steps)
    values = pd.DataFrame(X.transpose(0, 2, 1).reshape(len(ids), -1), columns=CHANNELS)
    long = values.assign(id=ids, time_s=steps / RATE, label=y[ids])
    yield row("a long table", inputs.csv("long", long), "pyarrow", _arrow_csv)
    wide = pd.DataFrame(X[:, 0]).add_prefix("t").assign(label=y)
    yield row("a wide table", inputs.csv("wide", wide), "pyarrow", _arrow_csv)
    stacked = long.melt(["id", "time_s", "label"], var_name="channel")
    yield row("a stacked table", inputs.csv("stacked", stacked), "pyarrow", _arrow_csv)

    for number, case in long.groupby("id"):
        (inputs.folder / "classes" / y[number]).mkdir(parents=True, exist_ok=True)
        inputs.csv(f"classes/{y[number]}/{number}", case.drop(columns=["id", "label"]))
    yield row("a folder", inputs.folder / "classes", "pyarrow", partial(_each, _arrow_csv))

    np.savez(path := inputs.folder / "cases.npz", X=X, y=y)
    yield row(".npz", path, "NumPy", lambda path: dict(np.load(path)))
    series = [":".join(",".join(map(str, channel)) for channel in case.tolist()) for case in X]
    lines = "".join(f"{text}:{label}\n" for text, label in zip(series, y, strict=True))
    (path := inputs.folder / "cases.ts").write_text(f"@classLabel true\n@data\n{lines}")
    flat = inputs.csv("flat", pd.DataFrame(X.reshape(-1, n_steps)))
    yield row(".ts", path, "pyarrow on the values as CSV", lambda _: _arrow_csv(flat))


def comparisons(inputs: Inputs) -> Iterator[Comparison]:
    for group in _tables, _label_files, _signals, _many_files, _cases:
        yield from group(inputs)
