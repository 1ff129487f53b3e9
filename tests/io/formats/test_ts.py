import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import muse

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
nan = np.nan
CLEAN = """\
# Two gestures
@problemName Demo
@timeStamps false
@missing false
@univariate false
@dimensions 2
@equalLength true
@seriesLength 3
@classLabel true Walk Café
@data
1,2,3:4,5,6.25:Walk
7,8.5,9:-1e-3,11,12:Café
"""
VALUES = [[[1, 2, 3], [4, 5, 6.25]], [[7, 8.5, 9], [-0.001, 11, 12]]]
STAMPED = "@timeStamps true\n@classLabel true a b\n@data\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="demo.ts", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return muse.read(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \n\n% note\n"),
        CLEAN.replace(",", ", ").replace(":", " : "),
        CLEAN.replace("@classLabel true", "@CLASSLABEL\tTrue").replace("@data", "@Data"),
        CLEAN.replace("true Walk Café", "true walk café"),
        CLEAN.replace("é", "e\u0301"),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
    ],
    ids=lambda _: "",
)
def test_spellings_of_one_file(read, content):
    data = read(content)
    assert type(data.X) is np.ndarray and data.X.dtype == np.float64
    assert data.X.tolist() == VALUES
    assert data.y.tolist() == ["Walk", "Café"]
    assert data.channel_names is None
    assert data.case_ids.tolist() == [0, 1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_content_tells_the_format_where_the_name_does_not(read, encoding):
    for text in (CLEAN, CLEAN.removeprefix("# Two gestures\n")):
        assert read(text.encode(encoding), "demo.txt").X.tolist() == VALUES


def test_unequal_lengths_and_missing_values(read):
    data = read("@equalLength false\n@classLabel true a b c\n@data\n1,?,3:4,NaN:a\n5:6:b c\n")
    assert_array_equal(data.X[0], [[1, nan, 3], [4, nan, nan]])
    assert_array_equal(data.X[1], [[5], [6]])
    assert data.y.tolist() == ["a", "b c"]


@pytest.mark.parametrize(
    "text", ["@classLabel false\n@data\n1,2:3,4\n", "@classLabel true a\n@data\n1,2:3,4:?\n"]
)
def test_no_labels(read, text):
    data = read(text)
    assert data.X.tolist() == [[[1, 2], [3, 4]]]
    assert data.y is None


def test_regression_targets_stay_numbers(read):
    assert read("@targetLabel true\n@data\n1,2:0.5\n3,4:1.5\n").y.tolist() == [0.5, 1.5]


def test_timestamps_sort_and_line_up_channels(read):
    data = read(STAMPED + "(2,30),(0,10),(1,20):(0,1),(2,3):a\n(5,7),(6,8)::b\n")
    assert_array_equal(data.X[0], [[10, 20, 30], [1, nan, 3]])
    assert_array_equal(data.X[1], [[7, 8], [nan, nan]])


def test_timestamps_may_be_dates(read):
    data = read(STAMPED + "(2007-01-01 00:01:00,2),(2007-01-01 00:00:00,1):a\n")
    assert data.X.tolist() == [[[1, 2]]]


def test_uneven_timestamps_warn(read):
    with pytest.warns(UserWarning, match="uneven sampling .* on line 4"):
        read(STAMPED + "(0,1),(1,1),(2,1),(9,1):a\n")


def test_undeclared_missing_value_warns(read):
    with pytest.warns(UserWarning, match="line 12: .*@missing false") as caught:
        assert np.isnan(read(CLEAN.replace("8.5", "?")).X[1, 0, 1])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("@dimensions 2", "@dimensions 3", "line 11: 2 channels instead of 3; .*@dimensions"),
        ("@dimensions 2", "@dimensions 1000000000", "line 11: 2 channels instead of 1000000000"),
        ("@dimensions 2", "@dimensions two", "line 6: .*whole number"),
        ("@univariate false", "@univariate true", "line 11: .*@univariate true"),
        ("@univariate false", "@univariate maybe", "line 5: .*true or false"),
        ("7,8.5,9", "7,8.5", "line 12: a series of 2 values instead of 3"),
        ("7,8.5,9:", "", "line 12: 1 channels instead of 2; .*same channels"),
        ("8.5", "8.5x", "line 12: '8.5x' is not a number"),
        ("8.5", "8_5", "line 12: '8_5' is not a number"),
        (":Café", ":Run", "line 12: the label 'Run' is not among"),
        (":Café", ":?", "line 12: this case has no label"),
        (":Café", "", "line 12: the header promises labels"),
        ("true Walk Café", "false", "line 11: .*looks like a label"),
        ("@data\n", "", "line 10: expected a header tag"),
        ("@timeStamps false", "@timeStamps true", r"line 11: .*\(time,value\) pairs"),
        ("1,2,3:", "(0,1):", r"line 11: '\(0' is not a number.*@timeStamps true"),
    ],
)
def test_errors_give_file_line_and_cause(read, old, new, message):
    with pytest.raises(ValueError, match=f"demo.ts, {message}"):
        read(CLEAN.replace(old, new))


def test_two_spellings_of_a_listed_class_are_joined(read):
    with pytest.warns(UserWarning, match="WALK"):
        assert read(CLEAN.replace(":Café", ":WALK")).y.tolist() == ["Walk", "Walk"]


def test_a_last_colon_does_not_stand_for_a_lost_channel(read):
    with pytest.raises(ValueError, match="line 3: 1 channels instead of 2"):
        read("@data\n1,2:3,4:\n5,6:\n")


def test_repeated_timestamp(read):
    with pytest.raises(ValueError, match="line 4: a channel has two values at one time"):
        read(STAMPED + "(0,1),(0,2):a\n")


def test_bad_value_deep_in_a_file(read):
    with pytest.raises(ValueError, match="line 30002: 'x'"):
        read("@data\n" + "1.25,2.25\n" * 30000 + "3,x\n")


def test_padding_cannot_blow_up(read):
    with pytest.raises(ValueError, match="would pad"):
        read("@data\n" + "1:" * 9999 + "1," * 9999 + "1\n")


def test_options_for_tables_are_refused(read):
    with pytest.raises(ValueError, match=r"label=\.\.\. does not apply to \.ts files"):
        read(CLEAN, label="class")


def test_only_numpy_is_imported(tmp_path):
    (tmp_path / "a.ts").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "a.csv").write_text("id,time,x\n1,0,5\n1,1,6\n")
    code = (
        "import sys, muse; muse.read('a.ts'); muse.read('a.csv');"
        "heavy = 'scipy sklearn pandas polars narwhals pyarrow openpyxl'.split();"
        "assert not set(heavy) & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_every_shared_file_equals_aeon(shared_data):
    aeon = pytest.importorskip("aeon.datasets")
    paths = sorted(shared_data.rglob("*.ts"))
    assert paths
    for path in paths:
        data, (X, y) = muse.read(path), aeon.load_from_ts_file(str(path))
        assert isinstance(data.X, list) == isinstance(X, list), path
        assert all(np.array_equal(a, b) for a, b in zip(data.X, X, strict=True)), path
        assert [label.lower() for label in data.y] == y.tolist(), path
