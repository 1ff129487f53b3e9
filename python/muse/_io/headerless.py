"""The two archive tables that have no header: UCR's wide one and the SFA project's long one."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from muse._data.dataset import Dataset
from muse._io.cases import make_dataset
from muse._io.long_table import to_dataset
from muse._io.options import Options
from muse._io.reporting import show
from muse._io.roles import Roles
from muse._io.table import Table

_ADD_A_HEADER = (
    "add a first line that names the columns, such as id,time,label,x,y, or give their "
    "positions, such as id=0, time=1, label=2"
)


def read_headerless(path: Path, table: Table, options: Options) -> Dataset:
    """The cases in a table without a header, whose layout the file's name tells."""
    width = len(table.names)
    if re.search(r"_(TRAIN|TEST)3$", path.stem, re.IGNORECASE):
        if width < 4:
            raise ValueError(
                f"{table.where(0)}: only {width} fields; a _TRAIN3 or _TEST3 file has an id, a "
                "time, a label and at least one value on each line"
            )
        return to_dataset(table, options, Roles([0], 1, 2, None, list(range(3, width))))[0]
    ucr_name = path.suffix.lower() == ".tsv" or re.search(r"_(TRAIN|TEST)$", path.stem)
    if not ucr_name or width < 2:
        raise ValueError(f"{table.where(0)}: found no header; {_ADD_A_HEADER}")
    return _read_ucr(table, options)


def _read_ucr(table: Table, options: Options) -> Dataset:
    labels = table.keys(0)
    if labels.codes.min() < 0:
        raise ValueError(
            f"{table.where(int(labels.codes.argmin()))}: the first field, the label, is empty; "
            "fill it in or remove the line"
        )
    values = np.column_stack([table.numbers(i, options) for i in range(1, len(table.names))])
    if doubt := _doubt(labels.values.tolist(), labels.codes, values):
        raise ValueError(
            f"{table.where(0)}: no header, and not a UCR table with a label and a series on each "
            f"line, since {doubt}; {_ADD_A_HEADER}"
        )
    return make_dataset(values[:, None, :], labels.values[labels.codes])


def _doubt(labels: list[str], codes: np.ndarray, values: np.ndarray) -> str | None:
    """A sign that the rows are samples in time, not whole cases."""
    for label in labels:
        if re.fullmatch(r"[-+]?\d*[.,]\d*[1-9]0*", label):
            return f"{show(label)} in the first column is no class"
    if len(labels) == len(codes) > 60 and values.shape[1] < len(codes):
        return "the first column never repeats"
    with np.errstate(all="ignore"):
        steps = np.diff(values[:, 0])[np.diff(codes) == 0]
    if len(steps) >= 3 and steps[0] > 0 and np.allclose(steps, steps[0]):
        return "the second column counts up like a time"
    return None
