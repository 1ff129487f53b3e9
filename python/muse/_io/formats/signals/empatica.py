"""A table whose first row is its start time and whose second is its rate, as the E4's are."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from muse._data.timing.clock import epoch_unit
from muse._io.cells.table import Dialect, Table
from muse._io.columns.times import read_times
from muse._io.columns.words import SECONDS
from muse._io.source.options import listed

_FASTEST = 100_000  # Hz


def _stated(table: Table) -> tuple[float, float] | None:
    """The seconds since 1970 and the rate, if every column starts with the same two."""
    is_open = table.dialect.headed and not listed(table.dialect.options.time)
    if table.has_header or table.n_rows < 2 or not is_open:
        return None
    for row in (0, 1):
        first = table.cell(0, row).strip()
        if any(table.cell(i, row).strip() != first for i in range(1, len(table.names))):
            return None
    top = replace(table, dialect=Dialect(table.dialect.options))
    with suppress(ValueError):
        start, rate = read_times(top.take(0, 1), 0).values, top.take(1, 2).numbers(0)[0]
        if start.dtype.kind == "M":
            start = (start - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        if start.dtype.kind != "m" and epoch_unit(start) == 1 and 0 < rate < _FASTEST:
            return float(start[0]), float(rate)
    return None


def with_stated_times(tables: Iterator[Table]) -> Iterator[Table]:
    """Such a table's samples with their times. Any other table is left as it is."""
    for first in tables:
        if (stated := _stated(first)) is None:
            yield from chain([first], tables)
            return
        (start, rate), n_rows = stated, 0
        first.dialect.rate = rate
        for table in chain([first.take(2, first.n_rows)], tables):
            yield table.with_column(SECONDS, start + (n_rows + np.arange(table.n_rows)) / rate)
            n_rows += table.n_rows
