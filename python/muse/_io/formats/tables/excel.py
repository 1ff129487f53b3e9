"""A sheet of an xlsx workbook as a table, through openpyxl."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from itertools import chain, islice
from typing import IO, Any
from unicodedata import normalize

from muse._io.cells.numerals import exact_text, is_number
from muse._io.cells.table import Dialect, Table, concatenate
from muse._io.formats.tables.grid import HEAD_ROWS, find_grid
from muse._io.formats.tables.header import Row
from muse._io.source.opening import BLOCK, File
from muse._io.source.reporting import check_size, damage_reported, import_extra, show, show_all
from muse._run.memory import check_room
from muse._run.progress import Progress
from muse._run.warning import warn

_KIND = "an xlsx workbook"
_LAST_ROW = 2**20
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
# A formula whose result is empty text is marked t="str".
_UNSAVED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def sheet_tables(path: File, dialect: Dialect) -> Iterator[Table]:
    """The sheet that the options name, or the only visible one that holds a table."""
    openpyxl = import_extra("openpyxl", "excel", path)
    with path.open() as file, warnings.catch_warnings(), closing(Progress(True)) as progress:
        # openpyxl warns about styles and extensions that do not bear on the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with damage_reported(path, _KIND):
            archive = zipfile.ZipFile(file)
            size = sum(entry.file_size for entry in archive.infolist())
            check_size(path, size, "bytes")
            check_room(path, size)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            lengths = {sheet.title: sheet.max_row for sheet in book.worksheets}
            title = dialect.options.stated("sheet")
            title = title if title in lengths else dialect.options.sheet
            sheet = _choose_sheet(path, book.worksheets, title)
            merged, unsaved = _scan(archive.open(sheet._worksheet_path), openpyxl)
        source = f"{path}, sheet {show(sheet.title)}"
        if unsaved:
            warn(
                f"{source}: the formula in {unsaved} has no saved value, so it and any like it "
                "are read as missing; open the workbook in a spreadsheet program and save it"
            )
        progress.stage("reading", lengths[sheet.title] or _LAST_ROW)
        rows = _fill_merged(_rows(path, sheet), merged)
        head = _head(rows)
        grid = find_grid(source, head, dialect, None)
        rows = (row for row in chain(head, rows) if row[0] >= grid.start)
        tables = [grid.collect([])]
        while batch := list(islice(rows, 2**16 // len(grid.names) + 16)):
            tables.append(grid.collect(batch))
            progress.advance(len(batch))
            check_size(source, (batch[-1][0] - grid.start) * len(grid.names), "values")
    yield concatenate(source, tables)


def _head(rows: Iterator[Row]) -> list[Row]:
    """The rows up to the last filled one that the header is judged by."""
    head, filled = [], 0
    for row in rows:
        head.append(row)
        filled += any(row[1])
        if filled == HEAD_ROWS:
            break
    return head


def _scan(xml: IO[bytes], openpyxl: Any) -> tuple[dict[int, dict[int, int]], str | None]:
    """What openpyxl does not tell when it streams a sheet.

    These are the last row of each merged cell, by its first row and its column, and the first
    formula that has no saved value.
    """
    merged: dict[int, dict[int, int]] = defaultdict(dict)
    unsaved, tail = None, b""
    while chunk := xml.read(BLOCK):
        text, tail = tail + chunk, chunk[-10_000:]
        for column, top, bottom in _MERGED.findall(text):
            index = openpyxl.utils.column_index_from_string(column.decode()) - 1
            merged[int(top)][index] = int(bottom)
        if unsaved is None and b"<f" in text and (match := _UNSAVED.search(text)):
            unsaved = match[1].decode()
    return merged, unsaved


def _fill_merged(rows: Iterator[Row], merged: dict[int, dict[int, int]]) -> Iterator[Row]:
    """Repeat a merged cell's value down the rows that it covers, as with a pandas index."""
    covering: dict[int, tuple[int, str]] = {}
    for number, cells in rows:
        for index, (bottom, value) in covering.items():
            if number <= bottom and any(cells):
                cells += [""] * (index + 1 - len(cells))
                cells[index] = value
        for index, bottom in merged.get(number, {}).items():
            covering[index] = bottom, "".join(cells[index : index + 1])
        yield number, cells


def _choose_sheet(path: File, sheets: list[Any], wanted: str | None) -> Any:
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        ranks = [_likelihood(path, sheet) for sheet in visible]
        best = [sheet for sheet, rank in zip(visible, ranks, strict=True) if rank == max(ranks)]
        if len(best) == 1 or max(ranks) == 0:
            return best[0]
        titles = show_all([sheet.title for sheet in best])
        raise ValueError(f"{path}: any of the sheets {titles} could hold the data; pass sheet=...")
    for sheet in sheets:
        if sheet.title == wanted:
            return sheet
    titles = show_all([sheet.title for sheet in sheets])
    raise ValueError(f"{path}: no sheet is named {show(wanted)}; choose sheet=... from {titles}")


def _likelihood(path: File, sheet: Any) -> int:
    """2 for a sheet whose first rows hold numbers, 1 for notes, 0 for an empty one."""
    filled = (cells for _, cells in _rows(path, sheet) if any(cells))
    counts = [sum(map(is_number, cells[:100])) for cells in islice(filled, HEAD_ROWS)]
    n_numeric = sum(count > 0 for count in counts)
    return 2 if n_numeric > max(1, len(counts) // 3) else min(len(counts), 1)


def _rows(path: File, sheet: Any) -> Iterator[Row]:
    with damage_reported(path, _KIND):
        # The size that a sheet states is often wrong, and openpyxl would cut or pad to it.
        sheet.reset_dimensions()
        clocks: set[int] = set()
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > _LAST_ROW:
                raise ValueError(f"{path}: more rows than xlsx allows; save the table as CSV")
            kinds = set(map(type, values))
            if time in kinds:
                clocks.update(index for index, value in enumerate(values) if type(value) is time)
            if clocks and datetime in kinds:
                epoch = sheet.parent.epoch
                values = [
                    _elapsed(own, epoch) if i in clocks else own for i, own in enumerate(values)
                ]
            yield number, [_text(value) for value in values] or [""]


def _elapsed(value: object, epoch: datetime) -> object:
    """A time of day that has run past midnight comes as a date just after the workbook's day 0."""
    if not isinstance(value, datetime) or not epoch <= value < epoch + timedelta(days=365):
        return value
    # Before March 1900, such dates are a day later than their number, for Excel's false leap day.
    return value - epoch - timedelta(days=value < datetime(1900, 3, 1))


def _text(value: object) -> str:
    """A cell as a CSV file would hold it."""
    if isinstance(value, timedelta):
        whole = value // timedelta(seconds=1)
        if 0 <= whole < 3600 * 10_000:
            return f"{whole // 3600}:{whole // 60 % 60:02}:{whole % 60:02}.{value.microseconds:06}"
        value = value.total_seconds()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        value = int(value)
    return normalize("NFC", exact_text(value))
