"""The core's parsers of rows, numbers and times, against Python's own."""

import csv
import io
import pickle
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from muse._core import Calendar, TextColumn
from muse._io.options import Options
from muse._io.tables.delimited import delimited_tables
from muse._io.tables.table import Reading, Table, concatenate

NOTES = st.text('1a #%",;\té\n', max_size=4)


def parse_number(cell, mark="."):
    values, bad = TextColumn([cell]).numbers(mark)
    return None if bad else values.item()


def parse_dates(*cells):
    return Calendar(None).read(TextColumn(cells), str, pytest.fail)


@given(st.lists(NOTES, min_size=1, max_size=5), st.sampled_from(",;\t|"), st.integers(1, 4))
def test_rows_read_as_the_csv_module_wrote_them(notes, separator, n_lines):
    rows = [["time", "note"], *([row, "a"] for row in range(200)), *enumerate(notes)]
    csv.writer(file := io.StringIO(), delimiter=separator, lineterminator="\n").writerows(rows)
    lines = file.getvalue().splitlines(keepends=True)
    starts = range(0, len(lines), n_lines)
    blocks = ("".join(lines[start : start + n_lines]).encode() for start in starts)
    table = concatenate("a", list(delimited_tables("a", blocks, Reading(Options()))))
    assert [cell.strip() for cell in table.text(1)][200:] == list(map(str.strip, notes))
    assert table.where(table.n_rows - 1).endswith(f"line {len(lines) - notes[-1].count(chr(10))}")


@given(st.text("0123456789012345678.-e", min_size=1, max_size=19))
def test_plain_numbers_are_those_of_float(cell):
    try:
        expected = float(cell)
    except ValueError:
        expected = None
    if not cell.endswith("-"):
        assert repr(parse_number(cell)) == repr(expected)
        assert repr(parse_number(cell.replace(".", ","), ",")) == repr(expected) or not expected


@pytest.mark.parametrize(
    ("cell", "with_point", "with_comma"),
    [
        ("1,234", 1234, 1.234),
        ("-1.001", -1.001, -1001),
        ("0,234", None, 0.234),
        ("1.234.567", None, 1_234_567),
        ("1,234.5", 1234.5, None),
        ("1\u202f234,5", None, 1234.5),
        ("1\u2019234", 1234, 1234),
        ("(1.5)", -1.5, None),
        ("1,5-", None, -1.5),
        ("\u22122e3", -2000, -2000),
        ("1.5\x1f", 1.5, 1.5),
        *[(cell, None, None) for cell in ("1.2.3", "12 34", "1_0", "--1", "1,23,456", ".", "é")],
    ],
)
def test_spellings_of_numbers(cell, with_point, with_comma):
    assert (parse_number(cell, "."), parse_number(cell, ",")) == (with_point, with_comma)


@given(
    st.datetimes(datetime(1000, 1, 1)),
    st.sampled_from(["%Y-%m-%dT", "%d.%m.%Y ", "%b %d, %Y ", "%A, %d %B %Y ", "%Y年%m月%d日"]),
    st.sampled_from(["%H:%M", "%H:%M:%S.%f", "%I:%M:%S %p", "%H:%M:%SZ", "%H:%M:%S-0330"]),
)
def test_times_are_those_of_strptime(moment, day, clock):
    cell = moment.strftime(day + clock)
    times, ahead = parse_dates(cell)
    assert times.astype("M8[us]") == np.datetime64(datetime.strptime(cell, day + clock))
    assert ahead == {"Z": 0, "0": -210}.get(clock[-1])


@pytest.mark.parametrize("cell", ["10:60", "2024-01-01 25:00", "13:00 PM", "é10:00", "1:00 x", ""])
def test_what_is_no_time(cell):
    with pytest.raises(ValueError, match=r"^1: the time .* is not"):
        parse_dates("10:00", cell)


def test_a_pickled_reading_remembers_its_batches():
    def values(reading, cell):
        table = Table("a", ["x"], [TextColumn([cell])], 1, str, reading, separator=";")
        return table.measurements(0).item()

    reading = Reading(Options(), is_open=True)
    assert values(reading, "0,5") == 0.5
    reading.calendar.read(TextColumn(["13/01/2024"]), str, pytest.fail)
    copy = pickle.loads(pickle.dumps(reading))
    assert values(copy, "1.234") == 1234
    assert copy.calendar.read(TextColumn(["01/02/2024"]), str, pytest.fail)[0] == np.datetime64(
        "2024-02-01"
    )
    with pytest.raises(ValueError, match="not in the unit of the rows before"):
        values(copy, "2.5 V")
