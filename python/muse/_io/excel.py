"""A sheet of an xlsx workbook as a table, through openpyxl."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any
from unicodedata import normalize

from muse._io.grid import HEAD_ROWS, Row, to_table
from muse._io.numerals import is_number
from muse._io.options import Options
from muse._io.reporting import check_size, damage_reported, import_extra, show, show_all
from muse._io.table import Table

_KIND = "an xlsx workbook"
_LAST_ROW = 2**20


def read_sheet(path: Path, options: Options) -> Table:
    """The sheet that `options` names, or the only visible one that holds a table."""
    openpyxl = import_extra("openpyxl", "excel", path)
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns about styles and extensions that do not bear on the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with damage_reported(path, _KIND):
            with zipfile.ZipFile(file) as archive:
                check_size(path, sum(entry.file_size for entry in archive.infolist()), "bytes")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _choose_sheet(path, book.worksheets, options.sheet)
        rows = _rows(path, sheet, options.decimal)
        return to_table(f"{path}, sheet {show(sheet.title)}", rows, options, "row")


def _choose_sheet(path: Path, sheets: list[Any], wanted: str | None) -> Any:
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


def _likelihood(path: Path, sheet: Any) -> int:
    """2 for a sheet whose first rows hold numbers, 1 for notes, 0 for an empty one."""
    filled = (cells for _, cells in _rows(path, sheet) if any(cells))
    counts = [sum(map(is_number, cells[:100])) for cells in islice(filled, HEAD_ROWS)]
    return (
        2 if sum(count > 0 for count in counts) > max(1, len(counts) // 3) else min(len(counts), 1)
    )


def _rows(path: Path, sheet: Any, decimal: str | None = None) -> Iterator[Row]:
    with damage_reported(path, _KIND):
        # The size that a sheet states is often wrong, and openpyxl would cut or pad to it.
        sheet.reset_dimensions()
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > _LAST_ROW:
                raise ValueError(f"{path}: more rows than xlsx allows; save the table as CSV")
            yield number, [_text(value, decimal) for value in values]


def _text(value: object, decimal: str | None) -> str:
    """A cell as a CSV file would hold it."""
    if value is None:
        return ""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        # A fourth decimal keeps a stored 1.234 from passing for a number with a thousands point.
        text = re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))
        return text.replace(".", decimal or ".")
    return normalize("NFC", str(value)).replace("\0", " ")
