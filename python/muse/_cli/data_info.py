"""What the command says about a data file."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from pathlib import Path

import numpy as np

import muse
from muse._cli import inputs, text
from muse._data import steps


def shape(data: muse.Dataset) -> str:
    lengths = [case.shape[1] for case in data.X]
    low, high = min(lengths), max(lengths)
    span = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    return f"{len(data.X):,} cases, {len(data.X[0]):,} channels, {span} steps"


def facts(args: Namespace) -> dict[str, object]:
    """What the file holds, and how it was understood."""
    try:
        data = inputs.open_data(args.file, args)
    except ValueError as error:
        if "muse.read_recordings" not in str(error) or args.id:
            raise
        return _recording_facts(args)
    sizes = Counter([] if data.y is None else map(str, data.y))
    return {
        "data": shape(data),
        "channels": text.listing(data.channel_names or ["unnamed"]),
        "classes": text.listing(f"{k} ({n})" for k, n in sizes.items()) or "no labels",
        "case ids": text.listing(data.case_ids, 5),
        "missing values": f"{sum(int(np.isnan(case).sum()) for case in data.X):,}",
        "time step": _step(data.time_step),
        **{name: text.printable(fact) for name, fact in (data._understood or {}).items()},
    }


def _recording_facts(args: Namespace) -> dict[str, object]:
    """The same for rows that are not cut into cases. Of a folder, its first file stands for all."""
    from muse._io.assemble.layouts import column_facts
    from muse._io.rows.reader import read_table, table_files
    from muse._io.rows.samples import to_samples
    from muse._io.source.options import Options

    options, path = Options(**inputs.reading_options(args.file, args)), Path(args.file).expanduser()
    files = table_files(path) if path.is_dir() else [path]
    table = read_table(files[0], options)
    rows = to_samples(table, options)
    classes = []
    if rows.labels is not None:
        sizes = np.bincount(rows.labels.codes + 1, minlength=len(rows.labels.values) + 1)[1:]
        classes = [f"{k} ({n:,} rows)" for k, n in zip(rows.labels.values, sizes, strict=True)]
    which = f" in {files[0].name}, the first of {len(files):,} files" if len(files) > 1 else ""
    columns = column_facts(table, rows.roles, rows.left_out)
    return {
        "data": text.printable(f"{table.n_rows:,} rows, {len(rows.values):,} channels{which}"),
        "channels": text.listing(rows.channel_names or ["unnamed"]),
        "classes": text.listing(classes) or "no labels",
        "missing values": f"{np.isnan(rows.values).sum():,}",
        "time step": _step(rows.times.step() if rows.times else None),
        "layout": "a recording, not cut into cases; if a column names cases, pass it as --id",
        **{name: text.printable(fact) for name, fact in columns.items()},
    }


def _step(step: float | None) -> str:
    return "none given" if step is None else steps.show(step)
