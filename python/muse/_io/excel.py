"""A sheet of an xlsx workbook as a table, through openpyxl."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any
from unicodedata import normalize

from muse._io.grid import Row, to_table
from muse._io.options import Options
from muse._io.reporting import check_size, damage_reported, import_extra, show, show_all
from muse._io.table import Table

_KIND = "an xlsx workbook"
_LAST_ROW = 2**20


def read_sheet(path: Path, options: Options) -> Table:
    """The sheet that `options` names, or the only visible one that is filled."""
    openpyxl = import_extra("openpyxl", "excel", path)
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns about styles and extensions that do not bear on the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with damage_reported(path, _KIND):
            with zipfile.ZipFile(file) as archive:
                check_size(path, sum(entry.file_size for entry in archive.infolist()), "bytes")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheet = _choose_sheet(path, book.worksheets, options.sheet)
        return to_table(f"{path}, sheet {show(sheet.title)}", _rows(path, sheet), options, "row")


def _choose_sheet(path: Path, sheets: list[Any], wanted: str | None) -> Any:
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        filled = [s for s in visible if any(any(cells) for _, cells in _rows(path, s))]
        if len(filled) <= 1:
            return (filled or sheets)[0]
        titles = show_all([sheet.title for sheet in filled])
        raise ValueError(f"{path}: the sheets {titles} all hold something; pass sheet=...")
    for sheet in sheets:
        if sheet.title == wanted:
            return sheet
    titles = show_all([sheet.title for sheet in sheets])
    raise ValueError(f"{path}: no sheet is named {show(wanted)}; choose sheet=... from {titles}")


def _rows(path: Path, sheet: Any) -> Iterator[Row]:
    with damage_reported(path, _KIND):
        # The size that a sheet states is often wrong, and openpyxl would cut or pad to it.
        sheet.reset_dimensions()
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if number > _LAST_ROW:
                raise ValueError(f"{path}: more rows than xlsx allows; save the table as CSV")
            yield number, [_text(value) for value in values]


def _text(value: object) -> str:
    """A cell as a CSV file would hold it."""
    if value is None:
        return ""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return normalize("NFC", str(value)).replace("\0", " ")
