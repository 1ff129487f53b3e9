"""What every format of labels is read into: a table of intervals, and what its tool means by it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from muse._io.cells.table import Column, Dialect, Table
from muse._io.source.options import Options


@dataclass(frozen=True)
class Annotations:
    table: Table
    #: Whether the times count from the recording's first row, and plain numbers are seconds.
    is_elapsed: bool = False
    #: The seconds from 1970 to the time 0, if the file says when it starts.
    origin: float | None = None
    #: Whether the format lets events lie within others. Then the shorter one labels its rows.
    may_overlap: bool = False
    #: By a file's name in lower case, the seconds of it that had passed at the time 0.
    offsets: dict[str, float] = field(default_factory=dict)
    #: Whether the file has no times, so that its labels are assumed to be for epochs.
    is_by_epoch: bool = False


def span_table(
    source: object,
    options: Options,
    spans: Sequence[Sequence[Any]],
    names: Sequence[str] = ("start_s", "stop_s", "label"),
) -> Table:
    """A row for each span, which has a value for each of the names."""
    columns: list[Column] = []
    for index in range(len(names)):
        cells = [span[index] for span in spans]
        is_numeric = all(type(cell) in (int, float) for cell in cells)
        columns.append(np.array(cells) if is_numeric else np.array(cells, object))
    return Table(
        str(source),
        list(names),
        columns,
        len(spans),
        lambda row: f"{source}, annotation {row + 1}",
        Dialect(options),
    )
