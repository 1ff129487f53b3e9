"""A sheet of an xlsx workbook as a table, through python-calamine."""

from __future__ import annotations

import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from muse._core import TextColumn
from muse._io.files import File
from muse._io.messages import check_size, damage_reported, import_extra, show, show_all
from muse._io.options import Options
from muse._io.tables.delimited import table_reader
from muse._io.tables.table import Reading, Table
from muse._utils.memory import check_room
from muse._utils.messages import warn

#: A sheet is judged by so many rows and columns.
_N_ROWS, _N_COLUMNS = 200, 100
# A formula whose result is empty text is marked t="str".
_UNSAVED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def sheet_tables(file: File, reading: Reading) -> Iterator[Table]:
    """Yield the sheet that the options name, or the only visible one that holds a table."""
    calamine = import_extra("python_calamine", "excel", file)
    with file.open() as stream, damage_reported(file, "an xlsx workbook"):
        archive = zipfile.ZipFile(stream)
        size = sum(entry.file_size for entry in archive.infolist())
        check_size(file, size, "bytes")
        check_room(file, 4 * size)
        # calamine gives such a formula as an empty cell.
        sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if unsaved := next(filter(None, map(_UNSAVED.search, map(archive.read, sheets))), None):
            warn(
                f"{file}: the formula in {unsaved[1].decode()} has no saved value, so it and any "
                "like it are read as missing; open the workbook in a spreadsheet and save it"
            )
        stream.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(stream)
        sheet = _choose_sheet(file, book, calamine.SheetVisibleEnum.Visible, reading.options)
        columns = _columns(sheet)
    source = f"{file}, sheet {show(sheet.name)}"
    yield Table(source, reading=reading, **table_reader(source, reading).read_sheet(columns))


def _choose_sheet(file: File, book: Any, visible: object, options: Options) -> Any:
    """The sheet that is named, or else the one that holds numbers, or the one that is not empty."""
    titles = [title for title in book.sheet_names if title == options.stated("sheet")]
    if options.sheet is not None and not titles:
        raise ValueError(
            f"{file}: no sheet is named {show(options.sheet)}; choose sheet=... from "
            f"{show_all(book.sheet_names)}"
        )
    titles = titles or [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
    by_rank = defaultdict(list)
    for title in titles:
        sheet = book.get_sheet_by_name(title, load_merged_cells=True)
        by_rank[_rank(sheet)].append(sheet)
    rank, best = max(by_rank.items())
    if rank and len(best) > 1:
        names = show_all([sheet.name for sheet in best])
        raise ValueError(f"{file}: any of the sheets {names} could hold the data; pass sheet=...")
    return best[0]


def _rank(sheet: Any) -> int:
    """2 for a sheet whose first rows hold numbers, 1 for notes, and 0 for an empty sheet."""
    shapes = (TextColumn(row).shapes(_N_COLUMNS) for row in sheet.to_python(nrows=_N_ROWS))
    numeric = ["n" in shape for shape in shapes if shape]
    return 2 if sum(numeric) > max(1, len(numeric) // 3) else min(len(numeric), 1)


def _columns(sheet: Any) -> list[TextColumn]:
    """A sheet's columns. A merged cell counts in each row that it covers, as in an index."""
    grid = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges:
        for values in grid[top + 1 : bottom + 1]:
            if any(value != "" for value in values):
                values[left : left + 1] = grid[top][left : left + 1]
    return list(map(_as_text, zip(*grid, strict=True)))


def _as_text(values: tuple[object, ...]) -> TextColumn:
    """A column as a CSV file would hold it."""
    types = set(map(type, values))
    cells = map(_elapsed, values) if time in types else values
    return TextColumn(map(_spelt, cells) if types & {time, timedelta} else cells)


def _elapsed(value: object) -> object:
    """A time of day that has run past midnight comes as a date just after the workbook's day 0."""
    if not isinstance(value, date) or value.year not in (1900, 1904):
        return value
    # Before March, the dates are a day later than their number, for Excel's false leap day.
    zero = datetime(1899, 12, 31 if value.month < 3 else 30)
    if value.year == 1904:
        zero = datetime(1904, 1, 1)
    return datetime.fromisoformat(str(value)) - zero


def _spelt(value: object) -> object:
    """A duration as text such as `2 days 9:30:00`. Other values stay as they are."""
    return re.sub(r"days?,", "days", str(value)) if isinstance(value, timedelta) else value
