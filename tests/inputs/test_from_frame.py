from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import muse
from muse._inputs.frames import frame_to_cases

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
COLUMNS = {
    "id": [10, 2, 1, 2, 10, 1],
    "time": [1, 0, 1, 1, 0, 0],
    "label": ["c", "b", "a", "b", "c", "a"],
    "x": [2.0, 3.0, 6.0, 4.0, 1.0, 5.0],
}
VALUES = [[[1, 2]], [[3, 4]], [[5, 6]]]


@pytest.fixture(
    params=["pandas.DataFrame", "polars.DataFrame", "polars.LazyFrame", "pyarrow.table"]
)
def frame(request):
    module, name = request.param.split(".")
    build = getattr(pytest.importorskip(module), name)
    return lambda **changes: build(COLUMNS | changes)


def test_cases_keep_their_order_and_labels(frame):
    data = muse.from_frame(frame())
    assert data.X.tolist() == VALUES
    assert (data.case_ids.tolist(), data.y.tolist()) == ([10, 2, 1], ["c", "b", "a"])
    assert data.channel_names == list(data.X.channel_names) == ["x"]


@pytest.mark.parametrize(
    "times",
    [
        (-0.5, 0.25),
        ("9", "10"),
        (date(2023, 12, 31), date(2024, 1, 1)),
        (datetime(2024, 1, 1, 9), datetime(2024, 1, 1, 10)),
        tuple(datetime(2024, 1, 1, hour, tzinfo=UTC) for hour in (9, 10)),
        (timedelta(seconds=9), timedelta(seconds=10)),
        ("31 Dec 2023", "1 Jan 2024"),
        (2**60, 2**60 + 1),
    ],
)
def test_kinds_of_time(frame, times):
    assert muse.from_frame(frame(time=[times[t] for t in COLUMNS["time"]])).X.tolist() == VALUES


@pytest.mark.parametrize("labels", [(3, 1, 2), (True, False, True), (" a", "", "?")])
def test_labels_come_back_as_they_went_in(frame, labels):
    y = muse.from_frame(frame(label=[labels[(10, 2, 1).index(i)] for i in COLUMNS["id"]])).y
    assert_array_equal(y, np.array(labels), strict=True)


@pytest.mark.parametrize("kind", [int, float, bool, Decimal, str])
def test_missing_values(frame, kind):
    data = muse.from_frame(frame(x=[None, *map(kind, (0, 0, 1, 1, 1))]))
    assert_array_equal(data.X, [[[1, np.nan]], [[0, 1]], [[1, 0]]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": [1, 0, 1, 0, 0, 0]}, "row 3: case '2' has the time '0' twice"),
        ({"label": list("cbabcz")}, "row 5: case '1' has two labels"),
        ({"label": ["c", None, "a", None, "c", "a"]}, "row 1: case '2' has no label"),
        ({"id": [10, 2, None, 2, 10, 1]}, "row 2: no id"),
        ({"time": [1, 0, 1, None, 0, 0]}, "row 3: no time"),
    ],
)
def test_errors_name_the_case(frame, changes, message):
    with pytest.raises(ValueError, match=message):
        muse.from_frame(frame(**changes))


def test_uneven_sampling_warns(frame):
    with pytest.warns(UserWarning, match="uneven sampling .* in case '1'"):
        muse.from_frame(frame(time=[1, 0, 5, 1, 0, 0]))


def test_pandas_types_and_indexes():
    df = pd.DataFrame(COLUMNS)
    before = df.copy()
    for variant in (
        df.astype({"id": "category", "label": "category", "time": "Int64", "x": "Float32"}),
        df.set_index("id"),
        df.set_index(["id", "time"]),
        df.set_index(["id", "time"]).rename_axis([None, None]),
        df.set_index(pd.to_datetime(df["time"].to_numpy(), unit="D")).drop(columns="time"),
        df.assign(time=pd.PeriodIndex([f"2024Q{t + 1}" for t in df["time"]], freq="Q")),
    ):
        data = muse.from_frame(variant)
        assert (data.X.tolist(), data.y.tolist()) == (VALUES, ["c", "b", "a"])
    pd.testing.assert_frame_equal(df, before)


def test_not_a_frame():
    with pytest.raises(TypeError, match="data frame"):
        muse.from_frame("runs.csv")


@pytest.mark.parametrize("levels", [["id", "time"], ["time", "id"]])
def test_multi_index_as_x(levels):
    df = pd.DataFrame(COLUMNS).set_index(levels)
    data = frame_to_cases(df[["x"]].assign(flat=df.index.get_level_values("id")))
    assert data.X[:, :1].tolist() == VALUES
    assert (data.channel_names, data.case_ids.tolist(), data.y) == (["x", "flat"], [10, 2, 1], None)
    with pytest.warns(UserWarning, match=r"left out the columns 'label' .*muse\.from_frame"):
        assert frame_to_cases(df).X.tolist() == VALUES


@pytest.mark.parametrize("layout", ["pd-multiindex", "nested_univ"])
def test_frames_made_by_sktime(layout):
    X = np.arange(24.0).reshape(3, 2, 4)
    df = pytest.importorskip("sktime.datatypes").convert(X, "numpy3D", layout, "Panel")
    data = frame_to_cases(df)
    assert (data.X.tolist(), data.channel_names) == (X.tolist(), ["var_0", "var_1"])


def test_nested_cells_of_unequal_length():
    cells = {"a": [pd.Series([2, 1], [1, 0]), pd.Series([5])], "b": [[3], np.array([6])]}
    data = frame_to_cases(pd.DataFrame(cells))
    assert_array_equal(data.X[0], [[1, 2], [3, np.nan]])
    assert_array_equal(data.X[1], [[5], [6]])
    with pytest.raises(ValueError, match="row 0, column 'note': not a series"):
        frame_to_cases(pd.DataFrame(cells | {"note": ["p", "q"]}))


def test_flat_frames(frame):
    assert_array_equal(frame_to_cases(pd.DataFrame(np.ones((3, 4)))), np.ones((3, 4)))
    assert_array_equal(frame_to_cases(pd.DataFrame(np.ones((3, 4), object))), np.ones((3, 4)))
    with pytest.raises(ValueError, match=r"long table.*muse\.from_frame"):
        frame_to_cases(frame())


@pytest.mark.parametrize("library", ["pandas.DataFrame", "polars.DataFrame", "pyarrow.table"])
def test_columns_that_are_no_measurements_are_left_out_of_x(library):
    module, name = library.split(".")
    build, X = getattr(pytest.importorskip(module), name), np.arange(32.0).reshape(4, 8)
    with pytest.warns(UserWarning, match="left out the columns 'time'"):
        nested = frame_to_cases(build({"time": [list(range(8))] * 4, "u": X.tolist()}))
    assert_array_equal(nested.X, X[:, None])
    with pytest.warns(UserWarning, match="left out the columns 'label'"):
        flat = frame_to_cases(build({f"t{i}": X[:, i] for i in range(8)} | {"label": list("abab")}))
    assert_array_equal(flat, X)


def test_labels_and_clocks_are_left_out_of_a_multi_index_frame():
    X, index = (
        np.random.default_rng(0).normal(size=32),
        pd.MultiIndex.from_product([range(4), range(8)]),
    )
    panel = pd.DataFrame(
        {"u": X, "label": np.arange(32) // 8 % 2, "unix_ms": 15e11 + 20 * np.arange(32)}, index
    )
    with pytest.warns(UserWarning, match="'label'.*'unix_ms'"):
        assert_array_equal(frame_to_cases(panel).X, X.reshape(4, 1, 8))
