"""Wide and stacked tables, joined cases, clocks, comments and time steps, in every format."""

import ast
import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import muse
from muse._data.resampling import Unitless
from muse._inputs.frames import frame_to_cases, from_frames

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X = np.random.default_rng(0).integers(-9, 9, (4, 2, 8)) / 4
Y = ["a", "b", "a", "b"]
CASE, STEP = np.repeat(range(4), 8), np.tile(range(8), 4)


def long(**changes):
    columns = {"id": CASE, "time": STEP, "label": np.repeat(Y, 8)}
    columns |= {"u": X[:, 0].ravel(), "v": X[:, 1].ravel()} | changes
    return pd.DataFrame({name: cells for name, cells in columns.items() if cells is not None})


@pytest.fixture(params=["csv", "csv.gz", "xlsx", "parquet", "frame"])
def read(request, tmp_path):
    def read(df, **options):
        if request.param == "frame":
            return muse.from_frame(df, **options)
        path = tmp_path / f"table.{request.param}"
        if request.param == "parquet":
            pytest.importorskip("pyarrow")
            df.rename(columns=str).to_parquet(path)
        elif request.param == "xlsx":
            pytest.importorskip("openpyxl")
            df.to_excel(path, index=False)
        else:
            df.to_csv(path, index=False)
        return muse.read(path, **options)

    return read


def check(data, names=("u", "v")):
    assert_array_equal(data.X, X[:, : len(names or "u")])
    assert data.y.tolist() == Y
    assert data.channel_names == (names and list(names))


def advised_id(message):
    return ast.literal_eval(re.search(r"id=(\[.*?\])", str(message))[1])


@pytest.mark.parametrize("name", ["t{}", "{}", "step_{}", "V{}", "0.{}"])
def test_wide(read, name):
    steps = {name.format(step): X[:, 0, step] for step in (7, *range(7))}
    if name[0] in "0{":
        steps = dict(sorted(steps.items()))
    check(read(pd.DataFrame({"id": list("pqrs"), **steps, "label": Y})), None)


def test_wide_without_ids(read):
    check(read(pd.DataFrame({"y": Y} | {f"t{step}": X[:, 0, step] for step in range(8)})), None)
    unsure = pd.DataFrame({"label": Y} | {f"f{step}": X[:, 0, step] for step in range(8)})
    with pytest.warns(UserWarning, match="each row as a case.*id=False"):
        check(read(unsure), None)
    assert read(unsure.drop(columns="label"), id=False).X.shape == (1, 8, 4)


def test_numbered_channels_of_a_recording_are_not_time_steps(read):
    rows = np.random.default_rng(1).normal(size=(40, 4))
    for stem in ("emg", "f"):
        df = pd.DataFrame(rows).add_prefix(stem).assign(label=np.repeat(Y, 10))
        with pytest.raises(ValueError, match="read_recordings"):
            read(df)


def test_wide_with_channels(read):
    columns = {f"{name}_t{t}": X[:, at, t] for t in range(8) for at, name in enumerate("uv")}
    df = pd.DataFrame({"id": range(4), "label": Y, **columns})
    check(read(df))
    assert_array_equal(read(df, channels=["v"]).X, X[:, 1:])
    rows = pd.DataFrame(X.transpose(1, 0, 2).reshape(8, 8)).add_prefix("t")
    check(read(rows.assign(id=[*range(4)] * 2, channel=np.repeat(["u", "v"], 4), label=Y * 2)))


def test_wide_with_a_starting_time(read):
    steps = {f"t{step}": X[:, 0, step] for step in range(8)}
    check(read(pd.DataFrame({"id": range(4), "timestamp": 9, **steps, "label": Y})), None)


def test_made_up_column_names_are_no_case(put):
    path = put("a.csv", pd.DataFrame(X[:, 0]).join(pd.Series(Y, name=8)).to_csv(index=False))
    with pytest.warns(UserWarning, match="as pandas writes them"):
        check(muse.read(path, label=-1), None)


def test_a_parquet_file_s_index_of_dates(tmp_path):
    pytest.importorskip("pyarrow")
    long(time=None).set_index(pd.to_datetime(STEP, unit="s")).to_parquet(tmp_path / "a.pq")
    assert muse.read(tmp_path / "a.pq").time_step == 1


def test_wide_without_header(put):
    path = put("a.csv", pd.DataFrame(X[:, 0]).assign(y=Y).to_csv(index=False, header=False))
    with pytest.raises(ValueError, match="label=-1"):
        muse.read(path)
    check(muse.read(path, label=-1), None)
    check(muse.read(path, label=8), None)


@pytest.mark.parametrize("kind", ["kind", "variable", "quantity"])
def test_stacked(read, kind):
    df = long().melt(["id", "time", "label"], var_name=kind)
    check(read(df))
    check(read(df.sort_values(["id", "time", kind])))
    assert_array_equal(read(df, channels=["v", "u"]).X, X[:, ::-1])
    assert np.isnan(read(df.drop(index=3)).X[0, 0, 3])


def test_sensors_on_their_own_clocks_are_interpolated(read):
    times = np.r_[np.arange(8.0), np.arange(0.5, 7)]
    df = pd.DataFrame({"id": 1, "time": times, "sensor": ["a"] * 8 + ["b"] * 7, "x": times % 4})
    with pytest.warns(UserWarning, match="'b' was sampled at other times"):
        assert read(df).X[0].tolist() == [[0, 1, 2, 3] * 2, [0.5, 1, 2, 3, 2, 1, 2, 2.5]]


@pytest.mark.parametrize("times", [STEP, np.arange(32)])
def test_trial_numbers_that_start_again(read, times):
    df = long(id=None, time=times, subject=CASE // 2, trial=CASE % 2)
    data = read(df)
    check(data)
    assert data.case_ids.tolist() == ["0/0", "0/1", "1/0", "1/1"]


@pytest.mark.parametrize("times", [STEP, np.arange(32)])
def test_advice_on_joined_cases_parts_them(read, times):
    warnings.filterwarnings("ignore", ".*(uneven|left out)")
    df = long(id=None, time=times, animal=CASE // 2, trial=CASE % 2)
    with pytest.raises((ValueError, UserWarning)) as caught:
        read(df)
    check(read(df, id=advised_id(caught.value)))


def test_advice_on_two_id_columns(read):
    df = long(id=None, session=CASE // 2, trial=CASE % 2)
    with pytest.raises(ValueError, match="could be the id") as caught:
        read(df)
    check(read(df, id=advised_id(caught.value)))


JITTER = np.random.default_rng(2).uniform(0, 0.2, 32)
CLOCKS = {
    "unix_ms": 15 * 10**11 + CASE * 10**5 + STEP * 10,
    "timestamp": 15e8 + CASE * 100 + STEP / 100,
    "hostTime": CASE * 100 + STEP**2,
    "packet": (CASE * 8 + STEP) % 20,
    "received": CASE * 100 + STEP + JITTER,
    "coarse": 15 * 10**8 + CASE * 100 + STEP // 3,
    "target": CASE % 2,
    "outcome": CASE % 2,
}


@pytest.mark.parametrize("name", CLOCKS)
def test_clocks_and_labels_are_no_channels(read, name):
    with pytest.warns(UserWarning, match=f"left out the columns '{name}'"):
        check(read(long(**{name: CLOCKS[name]}), label="label"))
    assert read(long(**{name: CLOCKS[name]}), label="label", channels=[name]).channel_names == [
        name
    ]


@pytest.mark.parametrize("name", CLOCKS)
@pytest.mark.parametrize("library", ["pandas.DataFrame", "polars.DataFrame", "pyarrow.table"])
def test_the_same_in_a_list_of_frames(name, library):
    build = getattr(pytest.importorskip(library.split(".")[0]), library.split(".")[1])
    df = long(**{name: CLOCKS[name]})
    frames = [build(part[[name, "u", "v"]].to_dict("list")) for _, part in df.groupby("id")]
    with pytest.warns(UserWarning, match=f"left out the columns '{name}'"):
        assert_array_equal(from_frames(frames).X, X)
    assert from_frames(frames, keep=[name, "u"]).channel_names == [name, "u"]


def test_a_rising_measurement_stays(read):
    assert read(long(distance=STEP * (CASE + 1))).channel_names == ["u", "v", "distance"]


def test_multi_index_keeps_the_order_of_rows():
    ids = np.array(["run9", "run10", "run1", "run2"])
    data = frame_to_cases(long(id=ids[CASE], label=None).set_index(["id", "time"]))
    assert (data.case_ids.tolist(), data.X.tolist()) == (ids.tolist(), X.tolist())


@pytest.mark.parametrize(
    ("name", "times", "step"),
    [
        ("time_ms", STEP * 20, 0.02),
        ("time_ms", STEP, 0.001),
        ("Time (s)", STEP / 50, 0.02),
        ("Time (min)", STEP, 60),
        ("timestampUs", STEP * 20_000, 0.02),
        ("timestamps", 15e8 + STEP / 50, 0.02),
        ("timestamp", 15 * 10**11 + STEP * 20, 0.02),
        ("time", pd.Timestamp("2024-01-01") + pd.to_timedelta(STEP * 20, unit="ms"), 0.02),
        ("time", [f"10:00:0{step}" for step in STEP], 1),
        ("time", 45_000 + STEP / 1440, 60),
        ("time", STEP / 50, Unitless(0.02)),
        ("time", STEP * 20, Unitless(20)),
        ("time", STEP + 1.0, None),
        ("frame", STEP * 2, None),
    ],
)
def test_time_step(read, name, times, step):
    found = read(long(time=None).assign(**{name: times})).time_step
    assert found == step and isinstance(found, Unitless) == isinstance(step, Unitless)


def test_time_step_of_other_sources(put):
    stamped = "@timeStamps true\n@data\n(2024-01-01 10:00:00,1),(2024-01-01 10:00:02,2)\n"
    assert muse.read(put("a.ts", stamped)).time_step == 2
    series = pd.Series(X[0, 0], pd.to_timedelta(range(8), unit="ms"), name="u")
    assert from_frames([series.to_frame()] * 2).time_step == 0.001
    assert frame_to_cases(pd.DataFrame({"u": [series, series]})).time_step == 0.001
    np.savez(path := put("a.npz", ""), X=X, time_step=0.5)
    assert muse.read(path).time_step == 0.5
    rounded = "time_s,u\n" + "".join(f"{row / 64:.3f},{row % 3}\n" for row in range(641))
    assert muse.read(put("a.csv", rounded), id=False).time_step == 1 / 64


def test_cases_at_two_rates_keep_their_own(read):
    df = long(time=None, time_ms=STEP * np.where(CASE < 3, 20, 10))
    frames = [part[["time_ms", "u", "v"]][::-1] for _, part in df.groupby("id")]
    warnings.filterwarnings("ignore", ".*left out")
    for reading in (lambda: read(df), lambda: from_frames(frames)):
        with pytest.warns(UserWarning, match=r"0\.01 s in case '3', but 0\.02 s in case '0'"):
            data = reading()
        assert_array_equal(data.X, X)
        assert [case.time_step for case in data] == [0.02, 0.02, 0.02, 0.01]


def test_a_counter_that_starts_again_splits_no_case(put):
    path = put("a/1.csv", long(id=None, label=None, time=None, sequence=STEP).to_csv(index=False))
    with pytest.warns(UserWarning, match="left out the columns 'sequence'"):
        assert muse.read(path.parents[1]).X.shape == (1, 2, 32)


def test_negative_numbers_as_in_bookkeeping(put):
    path = put("a.csv", "id,t,x\n1,0,(1.5)\n1,1,2.5-\n1,2,3\n")
    assert muse.read(path).X.tolist() == [[[-1.5, -2.5, 3]]]


def test_a_recording_points_to_its_reader(read):
    for options in ({}, {"id": False}):
        with pytest.raises(ValueError, match=r"muse\.read_recordings"):
            read(long(id=None, time=np.arange(32)), **options)


def test_a_recording_that_could_be_a_ucr_table(put):
    rows = np.random.default_rng(3).integers(-4, 4, (40, 3))
    path = put("a.tsv", pd.DataFrame(rows).to_csv(sep="\t", index=False, header=False))
    with pytest.raises(ValueError, match=r"may be one recording.*label=0 .* id=False"):
        muse.read(path)
    assert_array_equal(muse.read(path, id=False).X[0], rows.T)
    assert_array_equal(muse.read(path, label=0).X[:, 0], rows[:, 1:])


@pytest.mark.parametrize("mark", ["#", "# ", "%", "//"])
def test_commented_out_rows(put, mark):
    head = f'{mark} a "note\nid,time,label,x\n1,0,a,5\n{mark} another, note\n'
    assert muse.read(put("a.csv", head)).X.tolist() == [[[5]]]
    with pytest.warns(UserWarning, match="line 5: .*skipped as comments.*double quotes"):
        assert muse.read(put("a.csv", f"{head}{mark}1,1,a,999\n")).X.tolist() == [[[5]]]
    quoted = put("a.csv", f'{head}"{mark}1",1,"a""",9\n2,0,b,1\n1,1,a,2\n')
    assert muse.read(quoted).case_ids.tolist() == ["1", f"{mark}1", "2"]


def test_ids_that_all_start_like_comments(read):
    data = read(long(id=[f"#{case}" for case in CASE]))
    check(data)
    assert data.case_ids.tolist() == ["#0", "#1", "#2", "#3"]


def test_logger_habits(put):
    ended = put("a.txt", "5,sit,100,1,2;\n5,sit,150,2,1;\n5,hop,200,3,4,;\n5,hop,250,5,6;")
    data = muse.read(ended, id=[0, 1], label=1, time=2)
    assert (data.X.tolist(), data.y.tolist()) == (
        [[[1, 2], [2, 1]], [[3, 5], [4, 6]]],
        ["sit", "hop"],
    )
    for separator in (", ", " "):
        noted = put("b.txt", f"%Logger\n%Rate = 9\n0{separator}4\n1{separator}3\n")
        assert muse.read(noted, id=False, time=0).X.tolist() == [[[4, 3]]]


def test_labels_say_nothing_about_the_decimal_mark(read):
    df = pd.DataFrame({"id": 1, "time": [0, 1], "label": "1,2", "x": [1.234, 2.345]})
    data = read(df)
    assert (data.X.tolist(), data.y.tolist()) == ([[[1.234, 2.345]]], ["1,2"])
    assert str(read(df.assign(label=0.125)).y[0]) == "0.125"


def test_xlsx_merged_cells_and_unsaved_formulas(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    long().set_index(["id", "label", "time"]).to_excel(path := tmp_path / "a.xlsx")
    check(muse.read(path))
    book = openpyxl.load_workbook(path)
    book.active["E3"] = "=D3*2"
    book.save(path)
    with pytest.warns(UserWarning, match="formula in E3 has no saved value"):
        assert np.isnan(muse.read(path).X[0, 1, 1])


ARFF = "@relation r\n@attribute a numeric % one\n@attribute b real%two\n@attribute c {x, y} % }\n"


@pytest.mark.parametrize(
    "rows", ["1,2,x % it's one\n3,4,y%", "1\t2\tx\n3 4 'y'", "1,\t2,x,{1}\n3,4,y {1.0}"]
)
def test_arff_as_weka_reads_it(put, rows):
    data = muse.read(put("a.arff", f"{ARFF}@data % rows\n{rows}\n"))
    assert (data.X.tolist(), data.y.tolist()) == ([[[1, 2]], [[3, 4]]], ["x", "y"])


def test_arff_marks_and_weights(put):
    first = "@relation r\n@attribute c {#1,5%}\n@attribute a real\n@data\n# note\n#1,4\n5%,6\n"
    assert muse.read(put("a.arff", first)).y.tolist() == ["#1", "5%"]
    for row, message in (("#1,2,x", "line 7: skipped"), ("% 1\n", None), ("1,2,x,{5}", "weights")):
        path = put("a.arff", f"{ARFF}@data\n1,2,x\n{row}")
        if message:
            with pytest.warns(UserWarning, match=message):
                assert len(muse.read(path).X) == 1 + (message == "weights")
        else:
            assert len(muse.read(path).X) == 1


def test_unlabelled_ts_with_a_last_colon(put):
    data = muse.read(put("a.ts", "@classLabel false\n@data\n1,2:3,4:\n5,6:7,8:\n"))
    assert (data.X.tolist(), data.y) == ([[[1, 2], [3, 4]], [[5, 6], [7, 8]]], None)


def test_no_array_hides_another(tmp_path):
    from scipy.io import savemat

    structs = {"train": {"X": X[:3], "y": [1, 2, 3]}, "test": {"X": X[3:], "y": [4]}}
    for variables in (structs, {"set": structs}):
        savemat(path := tmp_path / "a.mat", variables)
        with pytest.raises(ValueError, match="both splits"):
            muse.read(path)
        assert muse.read(path, split="train").y.tolist() == ["1", "2", "3"]
        assert_array_equal(muse.read(path, split="test").X, X[3:])
    savemat(path, {"left": {"X": X}, "right": {"X": X}})
    np.savez(tmp_path / "a.npz", X=X, x=X)
    for name in ("a.mat", "a.npz"):
        with pytest.raises(ValueError, match=r"any of .* could be X"):
            muse.read(tmp_path / name)
