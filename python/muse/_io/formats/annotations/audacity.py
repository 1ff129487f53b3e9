"""Audacity's labels: seconds, seconds and text between tabs, and perhaps a line of frequencies."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from muse._io.cells.numerals import parse_number
from muse._io.cells.table import Table
from muse._io.formats.annotations.spans import Annotations, span_table
from muse._io.source.decoding import text_blocks
from muse._io.source.opening import File
from muse._io.source.options import Options
from muse._io.source.reporting import show

_BEGINNING = re.compile(
    rb"[\x80-\xff]{0,3}\s*(-?\d+[.,]\d{6}(\t|(?=[\r\n])|$)){2}[^\t]*?([\r\n]|$)"
)
_BAND = "\\"


def begins(head: bytes) -> bool:
    return _BEGINNING.match(head[:1000].replace(b"\0", b"")) is not None


def read_labels(file: File, options: Options) -> Annotations:
    """Its text is never quoted, so it is not read as a table's is."""
    spans, numbers = [], []
    for first, text in text_blocks(file, file.chunks(), options.encoding):
        for number, line in enumerate(text.split("\n"), first):
            start, stop, label = [*line.split("\t", 2), "", ""][:3]
            if not line.strip() or start.strip() == _BAND or line.startswith("#"):
                continue
            edges = [parse_number(cell.replace(",", ".")) for cell in (start, stop)]
            if not all(edge is not None and np.isfinite(edge) for edge in edges):
                raise ValueError(
                    f"{file}, line {number}: {show(line)} does not start with two times in "
                    "seconds; correct it or remove the line"
                )
            spans.append((*edges, label.strip() or None))
            numbers.append(number)
    table = span_table(file, options, spans)
    return Annotations(replace(table, where=lambda row: f"{file}, line {numbers[row]}"), True)


def from_table(table: Table, options: Options) -> Annotations | None:
    """Such labels that a spreadsheet has saved again. Lines of frequencies still tell them."""
    if table.has_header or len(table.names) != 3:
        return None
    is_band = np.array([cell.strip() == _BAND for cell in table.text(0).cells()])
    return Annotations(table.pick(np.flatnonzero(~is_band)), True) if is_band.any() else None


def label_line(start: float, stop: float, label: str) -> str:
    """Times are all but rounded down, so that they never fall after the rows that they mean."""
    edges = np.floor(np.array([start, stop]) * 1e6 + 0.25) / 1e6
    return f"{edges[0]:.6f}\t{edges[1]:.6f}\t{label}\n"
