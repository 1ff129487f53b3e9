"""JSON Lines: a table with an object on each line, whose keys name the columns."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from muse import _core
from muse._io.messages import pass_over
from muse._io.tables.cells import TextColumn
from muse._io.tables.table import Column, Reading, Table
from muse._io.text import Block


def record_tables(source: str, blocks: Iterator[Block], reading: Reading) -> Iterator[Table]:
    """Yield a table for each block, with the columns of the earlier ones and any new ones.

    A bad line is an error, unless it comes live, or is the first or the last and cut short.
    """
    names: list[str] = []
    for first, text in blocks:
        names, texts, lines, bad = _core.split_records(text, first, names)
        cuts = not text.startswith(("{", "[")), not text.endswith("\n") and first + text.count("\n")
        for line, cause in bad:
            fault = f"{source}, line {line}: {cause}; correct it, or load it as a data frame"
            if not reading.is_live and (line not in cuts or "JSON" not in cause):
                raise ValueError(fault)
            pass_over(fault)
        columns: list[Column] = [TextColumn([column]) for column in texts]
        where = partial(lambda lines, row: f"{source}, line {lines[row]}", lines)
        yield Table(source, names, columns, len(lines), where, reading)
