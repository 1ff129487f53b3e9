"""Files as loggers, R, spreadsheets and data lakes leave them."""

import json
import shutil
import warnings
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import muse
from exported import noise, one, put
from signals import CLASSES, scanner, session, signal, spans, write_csv

pytestmark = pytest.mark.usefixtures("strict_folder")

N = 400
FRAME = pd.DataFrame({"time": np.arange(N) / 50, "x": noise(N), "z": noise(N, seed=1)})
LABELS = np.repeat([None, "walking", None, "sitting"], N // 4)


@pytest.mark.parametrize("mark", ["NA", "NaN", "nan", "<NA>", "#N/A", "NULL"])
def test_a_missing_label_as_other_programs_write_it(mark):
    FRAME.assign(label=LABELS).to_csv("a.csv", index=False, na_rep=mark)
    spans = pd.DataFrame(
        {"start_s": [0, 2, 6], "stop_s": [2, 4, 8], "label": [mark, "walking", "sitting"]}
    )
    for source, labels in [("a.csv", None), (FRAME, spans)]:
        with pytest.warns(
            UserWarning, match=f"took '{mark}' in column 'label' for no label.*background="
        ):
            assert one(source, labels=labels).labels.tolist() == LABELS.tolist()


def test_none_is_a_class():
    assert set(one(FRAME.assign(label=["none", "Na"] * 200)).labels) == {"none", "Na"}


@pytest.mark.parametrize("names", [["time", "x", "z"], ["x", "z"], ["x"]])
@pytest.mark.parametrize("n_empty", [40, 300])
def test_semicolons_with_an_empty_last_column(names, n_empty):
    labels = [None] * n_empty + ["up"] * (N - n_empty)
    FRAME[names].assign(label=labels).to_csv("a.csv", sep=";", decimal=",", index=False)
    found = one("a.csv")
    assert found.labels.tolist() == labels and np.array_equal(found.X[0], FRAME.x)


def acts(name):
    rng = np.random.default_rng(0)
    for label in CLASSES:
        for take in range(3):
            path = Path("acts", name.format(label, take))
            path.parent.mkdir(parents=True, exist_ok=True)
            X = signal(np.repeat(label, 500), rng)
            write_csv(path, muse.Recording(X, None, np.arange(500) / 50, ["x", "y"]), False)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [("{}/{}.csv", None), ("{}_{}.csv", "^([a-z]+)"), ("ann/{}/{}.csv", "/(.*)/")],
)
def test_a_label_for_each_recording_from_its_path(name, pattern, run, few_windows):
    acts(name)
    found = muse.read_recordings("acts", label_pattern=pattern)
    assert [set(own.labels) for own in found] == [{label} for label in CLASSES for _ in range(3)]
    run("fit acts --recordings -o m.muse" + f" --label-pattern {pattern}" * bool(pattern))
    assert muse.load("m.muse").score(session(4)) > 0.8


@pytest.mark.parametrize("name", ["sub-0{1}/{0}.csv", "2024-03-0{1}/{0}.csv", "{}{}.csv"])
def test_folders_of_subjects_and_days_are_no_classes(name):
    acts(name)
    assert {own.labels for own in muse.read_recordings("acts")} == {None}


def test_a_folder_gives_way_to_other_labels():
    acts("{}/{}.csv")
    assert {own.labels for own in muse.read_recordings("acts", label=False)} == {None}
    write_csv(Path("acts/calm/9.csv"), session(0))
    assert sum(own.labels is not None for own in muse.read_recordings("acts")) == 1


@pytest.mark.parametrize(
    "end", ["8.0", "8.0,0.1", "8.0,0.1\n", "8.0,0.1,0.2,sit", '8.0,0.1,0.2,"si']
)
def test_a_last_line_that_is_cut_short(end):
    Path("a.csv").write_text(
        FRAME.assign(label=LABELS).to_csv(index=False, lineterminator="\n") + end
    )
    with pytest.warns(UserWarning, match=f"line {N + 2}: skipped the last line"):
        found = one("a.csv")
    assert np.array_equal(found.X[0], FRAME.x) and found.labels.tolist() == LABELS.tolist()


@pytest.mark.parametrize("end", ["", "7.", "8.0"])
def test_a_last_line_that_ends_within_its_time(end):
    Path("a.csv").write_text(FRAME[["x", "time"]].to_csv(index=False) + f"0.5,{end}")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert one("a.csv").times[-1] == (8 if end == "8.0" else 7.98)
    assert len(caught) == (end != "8.0")


def test_a_last_line_that_ends_within_a_time_unlike_the_one_above():
    Path("a.csv").write_text(FRAME[["x", "time"]][:350].to_csv(index=False) + "0.5,6.99\n0.5,5")
    with pytest.warns(UserWarning, match="as cut short"):
        assert one("a.csv", rate=50).times[-1] == 6.99


def test_a_last_label_that_was_seen_whole_is_not_cut():
    labels = ["walk"] * (N - 2) + ["walk up", "walk"]
    Path("a.csv").write_text(FRAME.assign(label=labels).to_csv(index=False).rstrip())
    assert one("a.csv").labels.tolist() == labels


def test_a_logged_case_may_be_cut_short_but_not_a_table_of_cases():
    for name in ("up/1.csv", "down/2.csv"):
        put(f"acts/{name}", FRAME.to_csv(index=False) + "8.0,0.")
    with pytest.warns(UserWarning, match="as cut short"):
        assert muse.read("acts").shape == (2, 2, N)
        assert muse.read("acts/up/1.csv", id=False).shape == (1, 2, N)
    put("a.csv", FRAME.assign(id=np.arange(N) // 100).to_csv(index=False) + "8.0,0.")
    with pytest.raises(ValueError, match="2 fields where the table has 4"):
        muse.read("a.csv")


def test_a_whole_last_line_and_a_short_one_before_it():
    text = FRAME.assign(label=LABELS).to_csv(index=False, lineterminator="\n")
    Path("a.csv").write_text(text + "8.0,0.1,0.2,lying")
    assert one("a.csv").labels[-1] == "lying"
    Path("a.csv").write_text(text + "8.0,0.1\n8.02,0.1,0.2,sitting\n")
    with pytest.raises(ValueError, match=f"line {N + 2}: 2 fields"):
        one("a.csv")


def with_cells(rows, cell="ovf"):
    cells = FRAME.astype(str)
    cells.loc[rows, "x"] = cell
    return cells


@pytest.mark.parametrize("cell", ["ovf", "0.1x7", "true"])
def test_a_few_bad_cells_are_missing(cell):
    with_cells([7], cell).to_csv("a.csv", index=False)
    with pytest.warns(
        UserWarning, match=f"line 9: '{cell}' in column 'x'.*taken as missing"
    ) as caught:
        found = one("a.csv")
    assert len(caught) == 1
    assert np.array_equal(found.X[0], FRAME.x.mask(FRAME.index == 7), equal_nan=True)
    cases = with_cells([7, 300]).assign(id=np.arange(N) // 100, label="a")
    with pytest.warns(UserWarning, match="'ovf'.*such cells: 2"):
        assert np.isnan(muse.from_frame(cases).X).sum() == 2


@pytest.mark.parametrize(("rows", "cell"), [(range(0, N, 20), "ovf"), ([7], "1.234,5")])
def test_many_bad_cells_or_another_decimal_mark_stay_an_error(rows, cell):
    with_cells(rows, cell).to_csv("a.csv", index=False)
    with pytest.raises(ValueError, match="is not a number like the others"):
        one("a.csv")


def test_a_scan_of_a_long_damaged_log_gives_the_events_of_a_whole_read(run):
    warnings.simplefilter("default")
    scanner().save("m.muse")
    lines = write_csv(Path("a.csv"), session(3, 300), False).read_text().splitlines()
    for row in (100, len(lines) - 3):
        lines[row] = lines[row].rpartition(",")[0] + ",ovf"
    Path("a.csv").write_text("\n".join(lines)[:-12])
    assert Path("a.csv").stat().st_size > 2**20
    rows = run("scan m.muse a.csv")
    assert run.err.count("'ovf'") == 2 and run.err.count("as cut short") == 1
    with pytest.warns(UserWarning):
        expected = spans(scanner().scan(one("a.csv")).events)
    assert [(row["label"], int(row["start"]), int(row["stop"])) for row in rows] == expected


def test_an_index_that_parquet_keeps_only_in_its_notes(monkeypatch):
    monkeypatch.setattr("muse._io.tables.frames._BATCH", 1)
    frame = pd.DataFrame({"x": noise(3000)}, pd.RangeIndex(500, 60_500, 20, name="time_ms"))
    frame.to_parquet("a.parquet")
    for source in ("a.parquet", pa.Table.from_pandas(frame)):
        found = one(source)
        assert np.array_equal(found.times, frame.index) and found.X.time_step == pytest.approx(0.02)
    pq.write_table(pq.read_table("a.parquet")[:100], "a.parquet")  # The note is now stale.
    assert one("a.parquet").times is None


def test_ids_that_parquet_keeps_only_in_its_notes():
    wide = pd.DataFrame(noise(3, 8), pd.RangeIndex(1, 4, name="id"), [f"t{i}" for i in range(8)])
    wide.to_parquet("a.parquet")
    data = muse.read("a.parquet", labels={3: "c", 2: "b", 1: "a", 0: "wrong"})
    assert data.case_ids.tolist() == [1, 2, 3] and data.y.tolist() == ["a", "b", "c"]


def test_an_unnamed_index_is_no_channel():
    warnings.filterwarnings("ignore", ".*no channel name")
    levels = FRAME.set_index([noise(N, seed=2), noise(N, seed=3)])
    levels.to_parquet("a.parquet")
    FRAME.assign(__null_dask_index__=np.arange(N) * 7 % 13).to_parquet("b.parquet")
    assert [one(own).channel_names for own in (levels, "a.parquet", "b.parquet")] == [
        ["x", "z"]
    ] * 3
    assert one(FRAME.rename(columns={"z": "level_1"})).channel_names == ["x", "level_1"]


def test_parquet_with_lists_of_text():
    table = pa.table(
        {**FRAME, "tags": [["a", f"b{i}"] for i in range(N)], "site": [{"k": "v"}] * N}
    )
    pq.write_table(table, "a.parquet", row_group_size=N // 2)
    with pytest.warns(UserWarning, match="left out the columns 'tags'"):
        assert np.array_equal(one("a.parquet").X, FRAME[["x", "z"]].T)


def commit(number, *actions):
    Path("lake/_delta_log").mkdir(parents=True, exist_ok=True)
    Path(f"lake/_delta_log/{number:020}.json").write_text("\n".join(map(json.dumps, actions)))


def added(name, rows, **more):
    path = Path("lake", name.replace("%20", " "))
    path.parent.mkdir(parents=True, exist_ok=True)
    FRAME[rows].to_parquet(path, index=False)
    return {"add": {"path": name, **more}}


def test_a_delta_table_gives_its_current_rows():
    names = [f"site=a%20b/part-00000-{own}.parquet" for own in "zyx"]
    commit(0, {"metaData": {"configuration": {}}}, added(names[0], slice(300, N)))
    commit(1, {"remove": {"path": names[0]}}, added(names[1], slice(100)))
    commit(2, added(names[2], slice(100, 200)))
    shutil.make_archive("lake", "zip", ".", "lake")
    for source in ("lake", "lake.zip"):
        assert np.array_equal(one(source, channels=["x"]).X[0], FRAME.x[:200])
    assert muse.read("lake", id=False, channels=["x"]).shape == (1, 1, 200)
    with pytest.raises(ValueError, match=r"part of a Delta table.*name the table's folder"):
        one("lake/site=a b")
    with pytest.raises(ValueError, match=r"Delta table in a lower folder; name the table's folder"):
        one(".")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: commit(3, added("part-0.parquet", slice(9))), "Delta table, and its log lacks"),
        (lambda: commit(0, added("a.parquet", slice(9), deletionVector={"n": 1})), "deletion vec"),
        (lambda: commit(0, {"add": {"path": "gone.parquet"}}), "Delta table, and its file 'gone"),
        (lambda: commit(0, {"add": 7}), "damaged, or not the log of a Delta table"),
        (lambda: Path("lake/_delta_log").mkdir(parents=True), "Delta table"),
        (lambda: added("metadata/v1.metadata.json", slice(9)), "Iceberg table"),
        (lambda: added(".hoodie/hoodie.properties", slice(9)), "Hudi table"),
    ],
)
def test_a_table_whose_current_rows_are_not_known_is_refused(make, cause):
    make()
    with pytest.raises(ValueError, match=cause):
        muse.read_recordings("lake")


MOMENTS = pd.date_range("2024-03-01 23:58", periods=N, freq="s")


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo", "America/Lima"])
@pytest.mark.parametrize("clock", [MOMENTS - MOMENTS.normalize(), MOMENTS.time])
def test_a_date_beside_a_time(zone, clock):
    frame = FRAME.assign(date=MOMENTS.normalize().tz_localize(zone), time=clock)
    frame.to_parquet("a.parquet")
    frame.to_csv("a.csv", index=False)
    expected = MOMENTS.tz_localize(zone or "UTC").tz_convert(None).to_numpy()
    for source in (frame, "a.parquet", "a.csv"):
        assert np.array_equal(one(source).times, expected)


@pytest.mark.parametrize("year", [1500, 2500])
def test_dates_beyond_nanoseconds(year):
    days = np.datetime64(f"{year}-01-01", "us") + np.arange(N) * np.timedelta64(1, "D")
    frames = [
        FRAME.assign(time=days.astype(str)),
        pa.table({**FRAME, "time": days}),
        pa.table({**FRAME, "time": pa.array(days, pa.timestamp("us", "UTC"))}),
        FRAME.assign(date=days.astype("M8[D]").astype(str), time="00:00:00"),
    ]
    for frame in frames:
        found = one(frame)
        assert found.times.astype(str)[0].startswith(str(year)) and (found.times == days).all()
        assert found.X.time_step == 86_400


@pytest.mark.parametrize("epoch", [datetime(1899, 12, 30), datetime(1904, 1, 1)])
def test_a_spreadsheets_clock_past_midnight(epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["time", "x"])
    for row in range(60):  # For two and a half days.
        book.active.append([(22 + row) / 24, float(FRAME.x[row])])
        book.active.cell(row + 2, 1).number_format = "h:mm:ss"
    book.save("a.xlsx")
    assert type(openpyxl.load_workbook("a.xlsx").active["A2"].value) is time
    assert one("a.xlsx").times.astype("m8[s]").tolist() == [
        timedelta(hours=22 + i) for i in range(60)
    ]
