"""CSV and its relatives: finding the separator, and splitting blocks of lines into tables.

It also allows for loggers: a terminal's time before each line, a last line that is cut short, and
a start and a rate above the rows.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from itertools import chain, islice, starmap

import numpy as np

from muse import _core
from muse._data.clock import epoch_unit
from muse._io.column_names import SECONDS, most_match, usual_columns
from muse._io.files import File, bids_sidecar
from muse._io.messages import check_size, pass_over, show
from muse._io.options import listed
from muse._io.tables.body import Row
from muse._io.tables.cells import TextColumn, parse_number
from muse._io.tables.header import (
    FEWEST_LINES,
    HEAD_ROWS,
    Layout,
    find_layout,
    unpaired_quotes,
)
from muse._io.tables.records import record_tables
from muse._io.tables.table import Reading, Table
from muse._io.text import Block, text_blocks
from muse._utils.messages import warn

# On a tie the earlier one wins: commas between semicolons are decimal marks.
_SEPARATORS = "\t;|,"
_STATED = re.compile(r'"?sep=([\t !#-~])"?[,;\t]*(?=\n)', re.IGNORECASE)

#: A text that opens a JSON object on its first line, or on its second if the first is cut short.
_JSON = re.compile(r'\s*+(\[|.*+\n)??\s*+\{\s*+"')
_HEAD = re.compile(rf"(?:[\s,;]*+.*+){{{HEAD_ROWS}}}")
_HEAD_SIZE = 2**21  # characters that are enough to judge by, however few lines they make
_LONGEST_QUOTE = 2**24  # characters
_FEW_ROWS = 500  # whose text is not worth dropping
#: The separator is judged by so many of the head's last lines, which lie in the body.
_TELLING_LINES = 12

_DATA = re.compile(r"(?!#|%|//)\D*\d")
#: What a terminal writes before each line, as in `09:30:00.020 -> ` or `[2024-05-21 09:30:00] `.
_STAMP = (
    r"(?m)^\[?((?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,]\d+|:\d{3})?)"
    r"(?:\]:? *| *-?> *|: +| +(?=-?\d+\.\d+[,;]))"
)
#: A digit that starts a number or a time.
_VALUE = r"(?<![\w.])\.?\d"
#: An Empatica file has at most this many columns, and a rate below this many hertz.
_WIDEST, _FASTEST = 16, 100_000


def text_tables(file: File, reading: Reading) -> Iterator[Table]:
    """Yield a table for each block of a text file."""
    return delimited_tables(str(file), file.chunks(reading.is_whole), reading, bids_sidecar(file))


def delimited_tables(
    source: str, chunks: Iterator[bytes], reading: Reading, sidecar: str = ""
) -> Iterator[Table]:
    """Yield a table for each block of lines in some bytes.

    A live source is judged as soon as it has given a row of data. Each of its rows has one line,
    and a bad one is skipped with a warning.
    """
    options, live = reading.options, reading.is_live
    blocks = text_blocks(source, chunks, options.encoding, live, options.stated("encoding"))
    first, text = _take_head(blocks, options.header or 0, live)
    if _JSON.match(text):
        return record_tables(source, chain([(first, text)], blocks), reading)
    stated = _STATED.match(text)
    text = text[stated.end() :] if stated else text
    # The lines less their last blanks, and with a word in place of any quoted text.
    lines = re.findall(r"(?m)^.*\S", re.sub(r'"[^"\n]*"', "cell", _head_of(text))) or [""]
    # Comments and a device's messages say nothing about the rows.
    data = list(islice(filter(_DATA.match, reversed(lines)), _TELLING_LINES)) or lines[::-1]
    del lines[_TELLING_LINES:-_TELLING_LINES]
    if is_stamped := most_match(re.compile(_STAMP).match, data):
        lines = data = [re.sub(_STAMP, "", line) or line for line in data]
    separator = options.stated("separator")
    if not (options.separator or (separator and separator in data[0])):
        separator = stated[1] if stated else _find_separator(lines, data)
    check_size(source, max(line.count(separator) for line in lines) + 1, "columns")
    edits = {}
    if is_stamped:  # The time becomes a cell, but an empty one before a line of words.
        edits = {f"{_STAMP}(?!.*{_VALUE})": '""' + separator, _STAMP: rf'"\1"{separator}'}
    if separator != ";" and most_match(re.compile(";$").search, data):
        edits[r"(?m); *$"] = ""  # Some loggers end every line so, whatever separates the cells.

    def edited(text: str) -> str:
        for pattern, replacement in edits.items():
            text = re.sub(pattern, replacement, text)
        return text

    text, blocks = edited(text), ((line, edited(more)) for line, more in blocks)
    head = _all_rows(_head_of(text), first, separator, live)
    for row in () if live else head[:-1] or head:  # The last row's quote may close below the head.
        if not row.cells:
            raise unpaired_quotes(source, row.line)
    layout = find_layout(source, head, reading, separator, sidecar)
    n_above = layout.start - first
    blocks = chain([(layout.start, "".join(text.split("\n", n_above)[n_above:]))], blocks)
    if options.is_log and not live:
        blocks = _without_cut_line(layout, blocks)
    return _with_stated_times(_tables(layout, blocks))


def _take_head(blocks: Iterator[Block], start: int, live: bool) -> Block:
    """Join the lines from `start` on, until they tell the separator and the header."""
    first, text = 1, ""
    for number, more in blocks:
        if (n_above := start - number) > 0:
            number, more = start, "".join(more.split("\n", n_above)[n_above:])
        first, text = (first, text + more) if text.strip() else (number, more)
        is_enough = len(text) > _HEAD_SIZE or len(_head_of(text)) < len(text)
        if text.strip() and (is_enough or (live and _ends_in_data(text))):
            break
    return first, text


def _head_of(text: str) -> str:
    """The text up to the end of the last filled line that the layout is judged by."""
    return next(_HEAD.finditer(text))[0]


def _ends_in_data(text: str) -> bool:
    """Whether the last line holds a number, and has as many cells as the line before it."""
    *_, above, last = ["", "", *re.findall(r"(?m)^ *[^#%\s].*", text)]
    agree = [above.count(mark) == last.count(mark) for mark in _SEPARATORS if mark in above]
    is_alike = any(agree or [len(above.split()) == len(last.split())])
    return last.startswith('{"') or (is_alike and bool(re.search(_VALUE, last)))


def _find_separator(lines: list[str], data: list[str]) -> str:
    """The separator that gives most lines as many fields as the `data`. A space is any blanks.

    The `data` are the last rows, from the bottom up.
    """
    # A last semicolon only ends the line, unless a header has as many between its names.
    if not any(line.count(";") == data[0].count(";") > 0 for line in lines if line[-1:] != ";"):
        lines, data = ([line.rstrip("; ") for line in part] for part in (lines, data))

    def agreement(separator: str) -> int:
        counts = [line.count(separator) for line in data]
        usual = max(counts, key=counts.count)
        return usual and [line.count(separator) for line in lines].count(usual)

    best = max(_SEPARATORS, key=agreement)
    if best == "," and not re.search(r",(?!\d)|,(?<!\d,)", "\n".join(data)):
        # They may be decimal marks, in rows of unequal length.
        best = next((mark for mark in "\t;" if all(mark in line for line in data)), best)
    if agreement(best):
        return best
    return " " if len(data[0].split(maxsplit=1)) > 1 else ","


def _all_rows(text: str, first: int, separator: str, single_lines: bool) -> list[Row]:
    """Every row of a text. For a table of no columns, the core hands them all back as odd."""
    _, _, odd, _ = _core.split_rows(text, first, separator, single_lines)
    return list(starmap(Row, odd))


def _tables(layout: Layout, blocks: Iterator[Block]) -> Iterator[Table]:
    """The core splits each block, and hands back its odd rows for the layout to judge."""
    split = partial(
        _core.split_rows,
        separator=layout.separator,
        single_lines=layout.reading.is_live,
        width=len(layout.names),
        least=layout.least,
        repeated=[*layout.header[:1], *layout.keys],
        marks_are_data=layout.marks_are_data,
    )
    rest, rest_line, measured = "", 0, None
    for first, text in blocks:
        if rest:
            first, text = rest_line, rest + text
        columns, lines, odd, rest = split(text, first)
        if 0 < len(rest) < _LONGEST_QUOTE:  # The next block may close its quote.
            rest_line, *_ = odd.pop()
        rows, kept = list(starmap(Row, odd)), []
        for row in rows:
            try:
                if layout.is_data(row):
                    kept.append(row.line)
            except ValueError as error:
                if not layout.reading.is_live:
                    raise
                pass_over(error)
        if kept:
            columns, lines, _, _ = split(text, first, kept=kept)
        table = layout.table([TextColumn([column]) for column in columns], lines, rows)
        table.is_cut = not text.endswith("\n")
        if layout.reading.is_whole and table.n_rows > _FEW_ROWS:
            measured = measured or table.plainly_measured()
            for index in measured:
                table.drop_text(index)
        yield table
    if rest:
        raise unpaired_quotes(layout.source, rest_line)


def _without_cut_line(layout: Layout, blocks: Iterator[Block]) -> Iterator[Block]:
    """Yield the blocks less a last line that is cut short, as when a logger loses power."""
    first, text = next(blocks)
    for number, more in blocks:
        if more.endswith("\n"):
            yield first, text
            first, text = number, ""
        text += more
    body, _, last = text.rstrip("\n").rpartition("\n")
    line = first + body.count("\n") + bool(body)
    if last and line >= layout.start + FEWEST_LINES:
        tail = body[body.rfind("\n") + 1 :] + "\n" + last
        above, row = _all_rows(tail, line - 1, layout.separator, single_lines=True)
        if _is_cut(layout, above, row, text):
            warn(f"{layout.place(line)}: skipped the last line, {show(last)}, as cut short")
            text = body + "\n"
    yield first, text


def _is_cut(layout: Layout, above: Row, row: Row, text: str) -> bool:
    """Whether a text's last row lacks cells, or ends within its time or the label `above` it."""
    if row.is_comment or layout.is_break(row) or not (layout.fits(above) or layout.is_break(above)):
        return False
    if len(row.cells) < layout.least:
        return True
    end, whole = row.cells[-1].strip(), above.cells[-1].strip()
    if text.endswith("\n") or len(end) >= len(whole):
        return False
    if len(layout.names) - 1 in usual_columns(layout.names, "time"):
        return not _number(end) > _number(whole)
    is_known = not end or f"{layout.separator}{end}\n" in text
    return whole.startswith(end) and not (is_known or "n" in above.shape[-1:])


def _with_stated_times(tables: Iterator[Table]) -> Iterator[Table]:
    """Add times to a table whose first two rows are its start and its rate, as Empatica's are.

    Any other table is left as it is.
    """
    first = next(tables)
    if not (stated := _start_and_rate(first)):
        yield first
        yield from tables
        return
    (start, rate), n_rows = stated, 0
    for table in chain([first.take(2, first.n_rows)], tables):
        table.rate = rate
        yield table.with_column(SECONDS, start + (n_rows + np.arange(table.n_rows)) / rate)
        n_rows += table.n_rows


def _start_and_rate(table: Table) -> tuple[float, float] | None:
    """Return the seconds since 1970 and the rate, if most columns start with the same two."""
    width = len(table.names)
    may_be_timed = table.reading.headed and not listed(table.reading.options.time)
    if table.has_header or table.n_rows < 2 or width > _WIDEST or not may_be_timed:
        return None
    pairs = Counter(tuple(map(_number, islice(column, 2))) for column in table.columns)
    [((start, rate), count)] = pairs.most_common(1)
    is_clock = epoch_unit(np.array(start)) == 1 and 0 < rate < _FASTEST
    return (start, rate) if is_clock and 2 * count > width else None


def _number(cell: str) -> float:
    """Return a cell's number, or a date's seconds since 1970 as if it were in UTC, or else 0."""
    if ":" in cell:
        with suppress(ValueError):
            return datetime.fromisoformat(cell.strip() + "Z").timestamp()
    return parse_number(cell) or parse_number(cell, ",") or 0
