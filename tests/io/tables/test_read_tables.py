"""Long tables in CSV, xlsx and Parquet files, and folders of recordings."""

import os
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import muse

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CLEAN = """\
id,time,label,x,y
10,1,Café,1.5,1200.5
2,0,sit,3,7
10,0,Café,0.5,6
2,1,sit,4,8
"""
VALUES = [[[0.5, 1.5], [6, 1200.5]], [[3, 4], [7, 8]]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def write(tmp_path):
    def write(content, name="runs.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def check_clean(data):
    assert data.X.tolist() == VALUES
    assert data.y.tolist() == ["Café", "sit"]
    assert data.case_ids.tolist() == [10, 2]
    assert data.channel_names == list(data.X.channel_names) == ["x", "y"]


def with_column(name, *cells):
    pairs = zip(CLEAN.splitlines(), (name, *cells), strict=True)
    return "".join(f"{line},{cell}\n" for line, cell in pairs)


def timed(times):
    return "id;time;x\n" + "".join(f"1;{time};{x}\n" for x, time in enumerate(times))


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "title": "Lab report, March\nTime,10:00\nRate,100\n\n" + CLEAN,
    "padded title": "Report,,,,\n,,,Sensors,Sensors\n" + CLEAN,
    "comments": "# made today\n# " + CLEAN + "# the end\n",
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "blanks": CLEAN.replace(",", "  "),
    "blanks below a marked header": "# " + CLEAN.replace(",", " "),
    "spaces": CLEAN.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '" , "') + '"\n' for line in CLEAN.splitlines()),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("10,0", "id,time,label,x,y\n10,0"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\xa0200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "other names": CLEAN.replace("id,time,label", "Series_ID,Time (s),CLASS"),
    "row numbers": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "label once": CLEAN.replace("0,Café", "0,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_spellings_of_one_table(write, form):
    check_clean(muse.read(write(FORMS[form])))


def test_code_pages(write):
    with pytest.warns(UserWarning, match="line 2: .*cp1252.*'Café'.*encoding="):
        check_clean(muse.read(write(CLEAN.encode("cp1252"))))
    path = write(CLEAN.replace("Café", "шаги").encode("cp1251"))
    with pytest.raises(ValueError, match=r"line 2: .*encoding="):
        muse.read(path)
    assert muse.read(path, encoding="cp1251").y.tolist() == ["шаги", "sit"]


@pytest.mark.parametrize("label", ["шаги", "Ω", "Δt"])
def test_utf8_is_never_taken_for_a_code_page(write, label):
    rows = "".join(f"1,{time},{label},{time % 3}\n" for time in range(50))
    assert muse.read(write("id,t,label,x\n" + rows)).y.tolist() == [label]


def test_a_byte_order_mark_overrules_a_named_encoding(write):
    check_clean(muse.read(write(CLEAN.encode("utf-8-sig")), encoding="cp1251"))
    check_clean(muse.read(write(CLEAN.encode("cp1252")), encoding="Windows-1252"))


def test_a_code_page_in_a_file_that_is_padded_with_nul(write):
    with pytest.warns(UserWarning, match="cp1252"):
        check_clean(muse.read(write(CLEAN.encode("cp1252") + bytes(4096))))


def test_a_lone_label_in_the_first_row_makes_no_header(write):
    data = muse.read(write("run,3,1,2\nsit,4,6,5\n"), label=0)
    assert data.y.tolist() == ["run", "sit"]


def test_units_row(write):
    with pytest.warns(UserWarning, match="line 2: .*row of units"):
        check_clean(muse.read(write(CLEAN.replace("y\n", "y\n,s,,m/s2,1/min\n"))))


def test_missing_values_truth_values_and_unequal_lengths(write):
    data = muse.read(write("id,t,a,on\n07,0,,True\n07,1,n/a,false\n07,2,5,\n7,0,NaN,TRUE\n"))
    assert_array_equal(data.X[0], [[np.nan, np.nan, 5], [1, 0, np.nan]])
    assert_array_equal(data.X[1], [[np.nan], [1]])
    assert data.X[1].channel_names == ("a", "on")
    assert data.y is None
    assert data.case_ids.tolist() == ["07", "7"]


def test_ambiguous_decimal_mark(write):
    path = write("id;time;x\n1;0;1,234\n1;1;987\n")
    with pytest.raises(ValueError, match=r"line 2: '1,234' .*decimal="):
        muse.read(path)
    assert muse.read(path, decimal=",").X.tolist() == [[[1.234, 987]]]
    assert muse.read(path, decimal=".").X.tolist() == [[[1234, 987]]]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%y",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%a, %d %b %Y %H:%M:%S +0100",
    ],
)
def test_date_spellings(write, spelling):
    days = [datetime(2023, 12, 31, 13, 5) + timedelta(days) for days in (2, 0, 1)]
    path = write(timed(day.strftime(spelling) for day in days))
    assert muse.read(path).X.tolist() == [[[1, 2, 0]]]


@pytest.mark.parametrize(
    "times",
    [
        ("10:00:00.5", "9:59:59.5", "10:00:00"),
        ("1:00 PM", "11:00 AM", "12:00 PM"),
        ("1:00.5", "0:59.5", "1:00.0"),
        ("1 days 01:00:00", "0 days 23:00:00", "1 days 00:00:00"),
        ("2024-10-27T02:00+01:00", "2024-10-27T02:00+02:00", "2024-10-27T02:30+02:00"),
        ("27/10/2024 02:00+01:00", "27/10/2024 02:00+02:00", "27/10/2024 02:30+02:00"),
        ("03/01/2024", "01/01/2024", "02/01/2024"),
        ("1700000000000000200", "1700000000000000000", "1700000000000000100"),
    ],
)
def test_clock_times_zones_and_harmless_ambiguity(write, times):
    assert muse.read(write(timed(times))).X.tolist() == [[[1, 2, 0]]]


def test_date_and_time_in_two_columns(write):
    path = write("id,Date,Time,x\n1,01.02.2024,00:00:00,2\n1,31.01.2024,23:59:59,1\n")
    assert muse.read(path).X.tolist() == [[[1, 2]]]


def test_ambiguous_dates(write):
    path = write(timed(["01/02/2024", "02/01/2024"]))
    with pytest.raises(ValueError, match=r"line 2: .*day_first="):
        muse.read(path)
    assert muse.read(path, day_first=True).X.tolist() == [[[1, 0]]]
    assert muse.read(path, day_first=False).X.tolist() == [[[0, 1]]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2,1,sit", "2,0,sit", ", line 5: case '2' has the time '0' twice"),
        ("2,1,sit", "2,1,lie", ", line 5: case '2' has two labels .* 'sit' and 'lie'"),
        ("sit", "", ", line 3: case '2' has no label"),
        ("2,1,sit", ",1,sit", ", line 5: no id"),
        ("2,1,sit", "Total,,", ", line 5: no time"),
        ("2,1,sit", "2,soon,sit", ", line 5: the time 'soon'"),
        ("4,8", "4", ", line 5: 4 fields where the table has 5"),
        ("0.5,6", "0,5,6", ", line 4: 6 fields where the table has 5"),
        ("4,8", "#DIV/0!,8", ", line 5: '#DIV/0!' in column 'x'"),
        ("4,8", '"4,5",8', ", line 5: '4,5' .*decimal="),
        ("0,sit", '0,"sit', ", line 3: the quotes do not pair up"),
        ("id,", "thing,", r": cannot tell which .* id=\.\.\."),
        ("time", "when", r": cannot tell which .* time=\.\.\."),
        ("x,y", "x,class", r": any of 'label', 'class' could be the label; pass label="),
        ("x,y", "x,x", ": 2 columns are named 'x'"),
    ],
)
def test_errors_give_file_line_and_cause(write, old, new, message):
    with pytest.raises(ValueError, match=f"runs.csv{message}"):
        muse.read(write(CLEAN.replace(old, new)))


def test_line_numbers_count_blank_and_quoted_lines(write):
    with pytest.raises(ValueError, match="line 6: 'bad'"):
        muse.read(write('id,time,label,x\n\n1,0,"a\nb",1\n1,1,,2\n1,2,,bad\n'))


@pytest.mark.parametrize(
    ("column", "reason"),
    [
        (("activity", 1, 1, 1, 1), "by its name"),
        (("weight", 70, 81, 70, 81), "constant within each case"),
        (("note", "ok", "", "windy", "ok"), "not numbers"),
    ],
)
def test_other_columns_are_left_out_aloud(write, column, reason):
    path = write(with_column(*column))
    with pytest.warns(UserWarning, match=rf"'{column[0]}' \({reason}.*channels="):
        check_clean(muse.read(path))
    check_clean(muse.read(path, channels=["x", "y"]))


def test_dead_sensor_stays_a_channel(write):
    assert muse.read(write(with_column("z", 0, 0, 0, 0))).channel_names == ["x", "y", "z"]


def test_y_is_the_label_only_where_it_is_no_axis(write):
    assert muse.read(write(CLEAN.replace("label,x,y", "y,a,b"))).y.tolist() == ["Café", "sit"]
    assert muse.read(write("id,t,y\n1,0,1\n1,1,2\n2,0,3\n2,1,3\n")).y is None


def test_named_columns(write):
    path = write(CLEAN.replace("id,time,label", "Motor,When,Fault"))
    check_clean(muse.read(path, id="motor", time="When", label="Fault"))
    data = muse.read(path, id="Motor", time=False, label=False, channels=["y", "x"])
    assert (data.X[0].tolist(), data.y) == ([[1200.5, 6], [1.5, 0.5]], None)
    with pytest.raises(ValueError, match=r"no column is named 'run'; choose id=\.\.\. from 'Mo"):
        muse.read(path, id="run")


def test_one_recording(write):
    assert muse.read(write("time,a\n1,5\n0,4\n"), id=False).X.tolist() == [[[4, 5]]]


def test_groups_and_ids_of_two_columns(write):
    path = write(with_column("who", "ann", "bo", "ann", "bo"))
    check_clean(data := muse.read(path, group="who"))
    assert data.groups.tolist() == ["ann", "bo"]
    assert muse.read(path, id=["who", "id"]).case_ids.tolist() == ["ann/10", "bo/2"]
    with pytest.raises(ValueError, match="case '10' has two groups"):
        muse.read(path, group="x")


def test_table_longer_than_a_batch(write):
    rows = "".join(f"{n // 100},{n % 100},{n}\n" for n in range(50_000))
    assert_array_equal(muse.read(write("id,t,x\n" + rows)).X.ravel(), np.arange(50_000))


def test_xlsx(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Recorded in March"])
    sheet = book.create_sheet("Data")
    day = [datetime(2024, 3, 1), datetime(2024, 3, 2)]
    for row in (
        ["Lab report"],
        [],
        ["id", "time", "label", "x", "y"],
        [10, day[1], "Café", 1.5, 1200.5],
        [2, day[0], "sit", "3", 7],
        [10.0, day[0], "Café", 0.5, 6],
        [2, day[1], "sit", 4, 8],
    ):
        sheet.append(row)
    book.save(path := tmp_path / "runs.xlsx")
    check_clean(muse.read(path))
    book.copy_worksheet(sheet)["D5"] = "oops"
    book.save(path)
    check_clean(muse.read(path, sheet="Data"))
    with pytest.raises(ValueError, match="sheet="):
        muse.read(path)
    with pytest.raises(ValueError, match="sheet 'Data Copy', row 5: 'oops'"):
        muse.read(path, sheet="Data Copy")


def test_parquet_keeps_types(write, tmp_path):
    pytest.importorskip("pyarrow")
    df = pytest.importorskip("pandas").read_csv(write(CLEAN))
    df.astype({"label": "category"}).set_index(["id", "time"]).to_parquet(tmp_path / "a.parquet")
    check_clean(muse.read(tmp_path / "a.parquet"))
    df.assign(label=df["id"]).to_parquet(tmp_path / "a.parquet")
    assert muse.read(tmp_path / "a.parquet").y.tolist() == [10, 2]


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [("xlsx", "python_calamine", "excel"), ("parquet", "pyarrow.parquet", "parquet")],
)
def test_missing_extra(write, monkeypatch, suffix, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"muse-tsc\[{extra}\]"):
        muse.read(write("x", f"a.{suffix}"))


def test_folder_per_class(write, tmp_path):
    write("time,a,b\n1,2,4\n0,1,3\n", "walk/run10.csv")
    write("b;time;a\n7;0;5\n", "walk/run2.CSV")
    write("time,a,b\n0,8,9\n", "sit/run2.csv")
    write("clutter", "sit/.DS_Store")
    write("clutter", "README.md")
    data = muse.read(tmp_path)
    assert data.case_ids.tolist() == ["sit/run2.csv", "walk/run2.CSV", "walk/run10.csv"]
    assert data.y.tolist() == ["sit", "walk", "walk"]
    assert [case.tolist() for case in data.X] == [[[8], [9]], [[5], [7]], [[1, 2], [3, 4]]]
    assert data.channel_names == ["a", "b"]
    assert muse.read(tmp_path / "walk").y is None
    write("time,a,b\n0,1,2\n1,oops,2\n", "walk/run3.csv")
    with pytest.raises(ValueError, match=r"run3\.csv, line 3: 'oops'"):
        muse.read(tmp_path)
    write("time,a\n0,1\n", "walk/run3.csv")
    with pytest.raises(ValueError, match=r"run3\.csv: has the columns 'time', 'a', but"):
        muse.read(tmp_path)


def test_recordings_without_header_or_time(write, tmp_path):
    write("1,5\n0,4\n", "a/1.csv")
    write("3,6\n2,7\n", "b/1.csv")
    data = muse.read(tmp_path)
    assert data.X.tolist() == [[[1, 0], [5, 4]], [[3, 2], [6, 7]]]
    assert data.channel_names is None
    assert muse.read(tmp_path, time=0).X.tolist() == [[[4, 5]], [[7, 6]]]


def test_recordings_with_the_column_names_that_pandas_makes_up(write, tmp_path):
    for name in ("a/1.csv", "b/1.csv"):
        write("0,1\n5,7\n6,8\n", f"plain/{name}")
        write(",0,1\n0,5,7\n1,6,8\n", f"indexed/{name}")
    with pytest.warns(UserWarning, match="column names"):
        assert muse.read(tmp_path / "plain").X.tolist() == [[[5, 6], [7, 8]]] * 2
    assert muse.read(tmp_path / "indexed").X.tolist() == [[[5, 6], [7, 8]]] * 2


def test_recordings_with_an_unknown_clock_or_stray_files(write, tmp_path):
    write("millis,a\n" + "".join(f"{t * 20},{t % 2}\n" for t in range(9)), "a/1.csv")
    with pytest.warns(UserWarning, match=r"'millis' .?only ever rises.*time="):
        muse.read(tmp_path)
    write("1", "a/2.dat")
    with pytest.warns(UserWarning, match=r"left out 'a.2\.dat'"):
        assert muse.read(tmp_path, time="millis").channel_names == ["a"]


def test_decimal_commas_in_a_single_column_are_not_two_channels(write, tmp_path):
    write("speed\n0,5\n1,5\n2,5\n", "a/1.csv")
    with pytest.raises(ValueError, match="line 1: 'speed' is not a header for the 2 columns"):
        muse.read(tmp_path)


def test_what_is_not_a_data_file(write, tmp_path):
    with pytest.raises(ValueError, match="found no recordings"):
        muse.read(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        muse.read(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="empty"):
        muse.read(write(""))
    with pytest.raises(ValueError, match="unpack"):
        muse.read(write("x", "a.zip"))
    with pytest.raises(ValueError, match="encoding must name"):
        muse.read(write(CLEAN), encoding="hex")
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe.csv")
        with pytest.raises(ValueError, match="not a regular file"):
            muse.read(tmp_path / "pipe.csv")
