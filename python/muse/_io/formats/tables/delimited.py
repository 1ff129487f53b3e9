"""CSV and its relatives: finding the separator, and splitting blocks of lines into cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice

from muse import _core
from muse._io.cells.numerals import is_number, parse_number
from muse._io.cells.table import Dialect, Table
from muse._io.columns.words import time_columns
from muse._io.formats.signals.empatica import with_stated_times
from muse._io.formats.tables.grid import HEAD_ROWS, MARKS, Grid, find_grid
from muse._io.formats.tables.header import Row, is_marked, span
from muse._io.source.decoding import Block, content_lines, text_blocks
from muse._io.source.opening import File
from muse._io.source.reporting import check_size, pass_over, show
from muse._run.warning import warn

# On a tie the earlier one wins: commas between semicolons are decimal marks.
_SEPARATORS = "\t;|,"
_STATED = re.compile(r'"?sep=([^\n"])"?[,;\t]*(?=\n)', re.IGNORECASE)
_HEAD_SIZE = 2**21  # characters that are enough to judge by, however few lines they make
#: A last line may be cut short after so many lines, and is compared with so many.
_FEWEST_LINES, _RUN = 20, 5


class _OpenQuote(ValueError):
    """The text ends inside a quoted field, which the next block may close."""


def text_tables(file: File, dialect: Dialect) -> Iterator[Table]:
    chunks, options = file.chunks(dialect.is_whole), dialect.options
    blocks = text_blocks(file, chunks, options.encoding, likely=options.stated("encoding"))
    return delimited_tables(str(file), blocks, dialect)


def delimited_tables(
    source: str, blocks: Iterator[Block], dialect: Dialect, live: bool = False
) -> Iterator[Table]:
    """A table for each block. A `live` source is judged as soon as it has given a row of data."""
    return with_stated_times(_split(source, blocks, dialect, live))


def _split(source: str, blocks: Iterator[Block], dialect: Dialect, live: bool) -> Iterator[Table]:
    first, text = _take_head(blocks, live)
    if stated := _STATED.match(text):
        text = text[stated.end() :]
    sample = [line for line in map(str.rstrip, text.split("\n", 4 * HEAD_ROWS)[:-1]) if line]
    sample = sample[:HEAD_ROWS] or text.strip().split("\n", HEAD_ROWS)[:HEAD_ROWS]
    while live and len(sample) > 2 and not re.search(r"\d", sample[-1]):
        sample.pop()  # A device's messages say nothing about its rows.
    # Some loggers end every line with a semicolon, whatever separates the cells.
    bare = [line.rstrip("; ") for line in sample]
    # But if the header has them too, and not at its end, they end in an empty cell.
    has_semicolons = (
        len(sample) > 1 and sample[0].count(";") == sample[-1].count(";") == bare[0].count(";") > 0
    )
    separator = stated[1] if stated else _find_separator(sample if has_semicolons else bare)
    ended = separator != ";" and 2 * sum(line.endswith(";") for line in sample) > len(sample)
    widest = max((line.count(separator.strip() or "\n") for line in sample), default=0)
    check_size(source, widest + 1, "columns")

    def tidy(text: str) -> str:
        text += "\n" * (text[-1:] not in "\n")
        return re.sub(r"; *\n", "\n", text) if ended else text

    head = _head_rows(source, (first, tidy(text)), separator, live)
    grid = find_grid(source, head, dialect, separator)
    data = "".join(text.split("\n", grid.start - first)[grid.start - first :])
    held: tuple[Block, _OpenQuote] | None = None
    rest = chain([(grid.start, data)], blocks)
    may_be_cut = dialect.options.is_log and not live
    for number, text in _without_cut_line(grid, rest, tidy) if may_be_cut else rest:
        block = (held[0][0], held[0][1] + tidy(text)) if held else (number, tidy(text))
        rows = _sound_rows(grid, block, separator) if live else _rows(source, block, separator)
        try:
            table, held = _split_plain(grid, block, separator) or grid.collect(rows), None
        except _OpenQuote as error:
            held = block, error
        else:
            table.is_cut = not text.endswith("\n")
            yield table
    if held:
        raise ValueError(str(held[1]))


def _is_cut(grid: Grid, above: str, last: str, is_ended: bool) -> bool:
    """Whether a line, after some whole ones, lacks cells or ends within a quote, label or time."""
    separator, least = grid.separator or ",", len(grid.names) - grid.n_optional
    try:
        whole = [cells for _, cells in _rows(grid.source, (0, above), separator) if span(cells)]
    except ValueError:
        return False
    if not whole or len(whole[-1]) < least:
        return False
    try:
        [(_, cells)] = _rows(grid.source, (0, last), separator)
    except ValueError as error:
        return isinstance(error, _OpenQuote)
    if is_marked(cells[0]) or not span(cells):
        return False
    end, before = cells[-1].strip(), whole[-1][-1].strip()
    if len(cells) < least or is_ended or len(end) >= len(before):
        return len(cells) < least
    if len(grid.names) - 1 in time_columns(grid.names):
        now, then = (parse_number(cell.replace(",", ".")) for cell in (end, before))
        return not (now and then and now > then)
    is_steady = all(own[-1].strip() == before for own in whole)
    return is_steady and bool(end) and before.startswith(end) and not is_number(before)


def _without_cut_line(
    grid: Grid, blocks: Iterator[Block], tidy: Callable[[str], str]
) -> Iterator[Block]:
    """A logger that loses power leaves its last line short. A table of a few rows is no log."""
    earlier, (number, text) = "", next(blocks)
    for following in blocks:
        yield number, text
        earlier, (number, text) = text, following
    start = text.rfind("\n", 0, len(text.rstrip())) + 1
    last, line = text[start:].rstrip("\n"), number + text.count("\n", 0, start)
    if line - grid.start >= _FEWEST_LINES and last and "\n" not in last:
        before = "\n".join((earlier + text[:start]).rsplit("\n", _RUN + 1)[1:])
        if _is_cut(grid, tidy(before), tidy(last), text.endswith("\n")):
            warn(f"{grid.source}, line {line}: skipped the last line, {show(last)}, as cut short")
            text = text[:start]
    yield number, text


def _head_rows(source: str, block: Block, separator: str, live: bool) -> list[Row]:
    head: list[Row] = []
    if live:  # Its first lines are often cut or garbled.
        for line in islice(content_lines([block], ""), HEAD_ROWS):
            with suppress(ValueError):
                head += _rows(source, (line[0], line[1] + "\n"), separator)
        numeric = [cells for _, cells in head if re.search(r"\d", "".join(cells))]
        widths = Counter(map(len, reversed(numeric or [cells for _, cells in head])))
        return [row for row in head if len(row[1]) == widths.most_common(1)[0][0]]
    try:
        rows = _rows(source, block, separator)
        head.extend(islice((row for row in rows if any(row[1])), HEAD_ROWS))
    except _OpenQuote as error:
        if len(head) < 2:
            raise ValueError(str(error)) from None
    return head


def _sound_rows(grid: Grid, block: Block, separator: str) -> Iterator[Row]:
    """The rows of a live source, each on one line. A bad one is skipped with a warning."""
    for number, line in enumerate(block[1].split("\n")[:-1], block[0]):
        try:
            rows = list(_rows(grid.source, (number, line + "\n"), separator))
            grid.collect(rows)
        except ValueError as error:
            pass_over(error)
        else:
            yield from rows


def _take_head(blocks: Iterator[Block], live: bool) -> Block:
    """The first blocks as one, with enough lines to tell the separator and the header by."""
    first, text = 1, ""
    for number, more in blocks:
        first, text = (first, text + more) if text.strip() else (number, more)
        if live:
            lines = [line for _, line in content_lines([(1, text)])]
            cells = re.split(r"[\s,;|\"]+", lines[-1]) if lines else []
            if len(lines) > 1 and any(map(is_number, cells)) and _same_width(*lines[-2:]):
                break
        if text.strip() and (text.count("\n") >= HEAD_ROWS or len(text) > _HEAD_SIZE):
            break
    return first, text


def _same_width(one: str, other: str) -> bool:
    counts = [(one.count(mark), other.count(mark)) for mark in _SEPARATORS if mark in one]
    return any(a == b for a, b in counts or [(len(one.split()), len(other.split()))])


def _find_separator(head: list[str]) -> str:
    """The separator that gives the most lines one number of fields. A space means any blanks."""
    head = [re.sub(r'"[^"]*"', "", line) if '"' in line else line for line in head]
    data = [line for line in head if not is_marked(line)] or head

    def agreement(separator: str) -> int:
        counts = Counter(line.count(separator) for line in head if separator in line)
        common = 2 * sum(separator in line for line in data[len(data) // 2 :]) >= len(data) // 2
        return max(counts.values(), default=0) if common else 0

    best = max(_SEPARATORS, key=agreement)
    if best == "," and not re.search(r"(?<!\d),|,(?!\d)", "\n".join(data)):
        # They may be decimal marks, in rows of unequal length.
        best = next((own for own in "\t;" if all(own in line for line in data)), best)
    if agreement(best):
        return best
    return " " if data and len(data[-1].split(maxsplit=1)) > 1 else ","


def _split_plain(grid: Grid, block: Block, separator: str) -> Table | None:
    """The table in a block whose rows the core can split, as it can in nearly every file."""
    if not separator.isascii():
        return None
    first, text = block
    header = grid.header[0] if grid.header else None
    marks = [] if grid.marks_are_data else MARKS
    width, only = len(grid.names), grid.dialect.only
    columns, lines, others = _core.split_rows(text, separator, width, header, marks, only)
    breaks = []
    for offset, line in others:
        try:
            number, cells = next(_rows(grid.source, (first + offset, line + "\n"), separator))
        except ValueError:
            return None
        if not grid.passes_over(number, cells):
            return None
        breaks += [number] * grid.is_break(cells)
    return grid.table(columns, lines.astype("int64") + first, breaks)


def _rows(source: str, block: Block, separator: str) -> Iterator[Row]:
    """The numbered rows of any block. A quoted cell that starts like a comment gains a blank."""
    first, text = block
    lines = enumerate(text.split("\n")[:-1], first)
    # Strict parsing catches a quote that never closes, but allows no blank after one that does.
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')

    def prepared(line: str) -> str:
        if separator == " ":
            return line.replace("\t", " ").strip() + "\n"
        return padding.sub('"', line) + "\n"

    for number, line in lines:
        marked = is_marked(line.lstrip(" "))
        line = line.lstrip() if marked else line
        line = re.sub(r"^(#|%|//) +", r"\1", line) if marked and separator == " " else line
        if '"' not in line or (marked and line.count('"') % 2):
            yield number, (line.split() or [""]) if separator == " " else line.split(separator)
            continue
        rest = map(prepared, chain([line], (more for _, more in lines)))
        if len(line) > csv.field_size_limit():  # Label Studio puts all of a task in one cell.
            csv.field_size_limit(len(line))
        try:
            cells = next(csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error as error:
            if marked:
                yield number, [line]
                continue
            cause = " ".join(str(error).split())
            raise (_OpenQuote if "end of data" in cause else ValueError)(
                f"{source}, line {number}: the quotes do not pair up ({cause}); close the quoted "
                "field, and double any quote inside it"
            ) from None
        if is_marked(cells[0]) and not marked:
            cells[0] = " " + cells[0]
        yield number, cells
