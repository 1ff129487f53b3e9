"""CSV and its relatives: finding the separator, and splitting lines into cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from muse._io.decoding import iter_lines
from muse._io.grid import HEAD_ROWS, Row, to_table
from muse._io.options import Options
from muse._io.table import Table

# On a tie the earlier one wins: commas between semicolons are decimal marks.
_SEPARATORS = "\t;|,"
_STATED = re.compile(r'"?sep=([^\n"])"?[,;\t]*(?=\n)', re.IGNORECASE)


def read_delimited(path: Path, text: str, options: Options) -> Table:
    """The table in the text of a file."""
    if stated := _STATED.match(text):
        separator, text = stated[1], text[stated.end() :]
    else:
        separator = _find_separator(text)
    table = to_table(str(path), _rows(path, text, separator), options)
    table.semicolons = separator == ";"
    return table


def _find_separator(text: str) -> str:
    """The separator that gives the most lines one number of fields. A space means any blanks."""
    head = list(islice((line for line in iter_lines(text) if line.strip()), HEAD_ROWS))
    head = [re.sub(r'"[^"]*"', "", line) for line in head]
    data = [line for line in head if line[:1] != "#"] or head

    def agreement(separator: str) -> int:
        counts = Counter(line.count(separator) for line in head if separator in line)
        common = 2 * sum(separator in line for line in data[len(data) // 2 :]) >= len(data) // 2
        return max(counts.values(), default=0) if common else 0

    best = max(_SEPARATORS, key=agreement)
    if agreement(best):
        return best
    return " " if data and len(data[-1].split()) > 1 else ","


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    lines = iter_lines(text)
    if separator == " ":
        lines = (re.sub(r"^# +", "#", line.replace("\t", " ").strip()) for line in lines)
    if '"' not in text:
        split_at = None if separator == " " else separator
        yield from enumerate((line.split(split_at) for line in lines), 1)
        return
    # Strict parsing catches a quote that never closes, but allows no blank after one that does.
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
    if separator != " " and '" ' in text:
        lines = (padding.sub('"', line) for line in lines)
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True
    )
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        cause = " ".join(str(error).split())
        raise ValueError(
            f"{path}, line {number}: the quotes do not pair up ({cause}); close the quoted field, "
            "and double any quote inside it"
        ) from None
