"""A table whose first row is its start time and whose second is its rate, as the E4's are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from itertools import chain

import numpy as np

from muse._data.timing.clock import epoch_unit
from muse._io.cells.numerals import parse_number
from muse._io.cells.table import Table
from muse._io.columns.words import SECONDS
from muse._io.source.options import listed

_FASTEST = 100_000  # Hz
_WIDEST = 16  # columns


def _stated(table: Table) -> tuple[float, float] | None:
    """The seconds since 1970 and the rate, if most columns start with the same two."""
    is_open = table.dialect.headed and not listed(table.dialect.options.time)
    if table.has_header or table.n_rows < 2 or len(table.names) > _WIDEST or not is_open:
        return None
    pairs = Counter(
        (_number(table.cell(index, 0)), _number(table.cell(index, 1)))
        for index in range(len(table.names))
    )
    [((start, rate), count)] = pairs.most_common(1)
    is_clock = epoch_unit(np.array([start])) == 1 and 0 < rate < _FASTEST
    return (start, rate) if is_clock and 2 * count > len(table.names) else None


def _number(cell: str) -> float:
    """A date, which is in UTC, as its seconds since 1970."""
    if ":" in cell:
        with suppress(ValueError):
            return datetime.fromisoformat(f"{cell.strip()}+00:00").timestamp()
    return parse_number(cell) or parse_number(cell, ",") or 0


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
