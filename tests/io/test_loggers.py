"""Tables as loggers and their apps write them."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import muse
from exported import labelled, noise, one, put, table
from muse._io import files, sources
from muse._io.column_names import unit_in
from signals import scanner, session, spans

pytestmark = pytest.mark.usefixtures("strict_folder")

X, MILLIS = noise(4, 600), 20 * np.arange(600)
DAY = session(4)


def printed(rows):
    return [(row["label"], int(row["start"]), int(row["stop"])) for row in rows]


@pytest.mark.parametrize("name", ["id", "sequence", "sample_id"])
@pytest.mark.parametrize("count", [np.arange(600), 7 + 2 * np.arange(600), np.arange(600) % 256])
def test_a_column_that_counts_rows_is_no_id(name, count):
    recording = one(table("a.csv", f"{name},time_ms,x,z", count, MILLIS, *X[:2]))
    assert recording.channel_names == ["x", "z"] and recording.X.shape == (2, 600)


def test_ids_stay_ids():
    path = table("a.csv", "id,time_ms,x", np.arange(600) % 200, np.arange(600) // 200, X[0])
    with pytest.warns(UserWarning, match="200 very short recordings; pass id=False"):
        assert len(muse.read_recordings(path)) == 200
    polled = table("b.csv", "id,time_ms,x", np.arange(600) % 16, MILLIS, X[0])
    assert len(muse.read_recordings(polled)) == 16
    assert (
        one(table("b.csv", "sequence,time_ms,x", np.arange(600) % 16, MILLIS, X[0])).X.size == 600
    )
    path = table(
        "a.csv", "sequence,trial,time_ms,x", range(600), np.arange(600) // 300, MILLIS, X[0]
    )
    assert [own.name for own in muse.read_recordings(path)] == ["0", "1"]
    assert len(muse.read_recordings(path, id="sequence", channels=["x"])) == 600


def test_counted_rows_are_scanned_as_one(run, monkeypatch):
    monkeypatch.setattr(files, "BLOCK", 4000)
    monkeypatch.setattr(sources, "BLOCK", 4000)
    scanner().save("m.muse")
    path = table("a.csv", "id,time,x,y", range(len(DAY.times)), DAY.times, *DAY.X)
    expected = spans(scanner().scan(DAY).events)
    assert printed(run("scan m.muse a.csv")) == printed(run("scan m.muse -", path, 60)) == expected
    assert spans(scanner().scan(pd.read_csv(path)).events) == expected


def sensors(folder="all", names=("{}/Accelerometer.csv", "{}/Gyroscope.csv")):
    for take in ("take1", "take2"):
        for name, own in zip(names, (X[:2], X[2:]), strict=True):
            table(f"{folder}/{name.format(take)}", "time_ms,x,y", MILLIS, *own)
    return folder


@pytest.mark.parametrize(
    "names", [("{}/Accelerometer.csv", "{}/Gyroscope.csv"), ("{}_acc.csv", "{}_gyro.csv")]
)
def test_a_file_for_each_sensor(names):
    data = muse.read(sensors(names=names), label=False)
    for source in ("all", shutil.make_archive("all", "zip", "all")):
        found = muse.read_recordings(source, labels={"take2": [(1000, 2000, "a")], "take1": []})
        assert [own.name for own in found] == ["take1", "take2"]
        assert list(map(labelled, found)) == [[], [("a", 50, 100)]]
        assert found[0].channel_names == data.channel_names
        assert_array_equal([own.X for own in found], [X, X])
    assert len(muse.read_recordings("all", id=False)) == 4
    picked = muse.read_recordings("all", channels=data.channel_names[::-3])
    assert_array_equal(picked[0].X, X[::-3])


def test_a_damaged_sensor_is_an_error_and_an_empty_one_is_not():
    put(f"{sensors()}/take2/Barometer.csv", "time_ms,p")
    with pytest.warns(UserWarning, match="left out 'take2/Barometer.csv'"):
        assert len(muse.read_recordings("all")) == 2
    put("all/take2/Barometer.csv", "time_ms,p", "0,1", "20,1", "40,1,7,7", "60,1", "80,1")
    with pytest.raises(ValueError, match=r"Barometer\.csv, line 4"):
        muse.read_recordings("all")


def test_a_column_of_labels_comes_before_a_file_that_was_not_asked_for():
    table("all/a.csv", "time_ms,x,label", MILLIS, X[0], ["own"] * 600)
    put("all/a_labels.csv", "start_s,stop_s,label", "1,2,other")
    with pytest.warns(UserWarning, match="left out, as .* has labels"):
        assert labelled(one("all")) == [("own", 0, 600)]
    assert labelled(one("all", labels="all")) == [("other", 50, 100)]


def test_files_that_only_share_names_stay_apart():
    assert len(muse.read_recordings(sensors("all/site", ("{}/walk.csv", "{}/run.csv"))[:3])) == 4


def test_files_with_columns_of_their_own():
    for folder in "ab":
        table(f"all/{folder}/first.csv", "time_ms,x,label", MILLIS, X[0], ["a"] * 600)
        table(f"all/{folder}/second.csv", "time_ms,x", MILLIS, X[1])
    assert len(muse.read_recordings("all")) == 4
    for folder in "ab":
        table(f"all/{folder}/second.csv", "time_ms,force", MILLIS, X[1])
    assert muse.read_recordings("all")[1].channel_names == ["first_x", "second_force"]


def test_labels_in_the_slower_sensors_file():
    table("take/acc.csv", "time_ms,x", MILLIS, X[0])
    table(
        "take/gyro.csv", "time_ms,x,label", MILLIS[::3] + 1, X[1, :200], ["a"] * 100 + ["b"] * 100
    )
    with pytest.warns(UserWarning, match="'gyro' was sampled at other times"):
        assert labelled(one("take")) == [("a", 0, 301), ("b", 301, 600)]


def stacked(times=MILLIS, kinds=("acc", "gyro"), **more):
    own = [
        pd.DataFrame({"time_ms": times, "sensor": kind, "x": x, "y": y, **more})
        for kind, (x, y) in zip(kinds, (X[:2], X[2:]), strict=True)
    ]
    return pd.concat(own)


@pytest.mark.parametrize("times", [MILLIS, MILLIS // 100 * 100], ids=["even", "packets"])
@pytest.mark.parametrize("take_turns", [True, False])
def test_stacked_sensors(times, take_turns):
    rows = stacked(times, label=np.repeat(["a", "b"], 300))
    (rows.sort_index(kind="stable") if take_turns else rows).to_csv("a.csv", index=False)
    recording = one("a.csv")
    assert recording.channel_names == ["acc_x", "acc_y", "gyro_x", "gyro_y"]
    assert_array_equal(recording.X, X)
    assert_array_equal(recording.times, times)
    assert labelled(recording) == [("a", 0, 300), ("b", 300, 600)]


def test_stacked_channels_and_numbered_sensors():
    rows = stacked(kinds=(1, 4))
    assert one(rows).channel_names == ["1_x", "1_y", "4_x", "4_y"]
    tall = pd.DataFrame(
        {"time_ms": np.repeat(MILLIS, 4), "tag": list("abcd") * 600, "value": X.T.ravel()}
    )
    assert_array_equal(one(tall).X, muse.from_frame(tall, id=False).X[0])
    assert_array_equal(one(stacked().rename(columns={"sensor": "type"})).X, X)
    with pytest.warns(UserWarning, match="only one row is from 'ACC'"):
        one(stacked().assign(sensor=["ACC"] + ["acc"] * 599 + ["gyro"] * 600))
    with pytest.raises(ValueError, match="the time starts again"):
        one(stacked(MILLIS % 6000))


def test_a_state_or_a_signal_is_no_sensor():
    coarse = {"time_s": MILLIS // 1000, "x": X[0]}
    assert one(pd.DataFrame(coarse | {"signal": X[1] > 0})).channel_names == ["x", "signal"]
    with pytest.warns(UserWarning, match="left out the columns 'sensor'"):
        assert one(pd.DataFrame(coarse | {"sensor": np.repeat(["old", "new"], 300)})).X.shape == (
            1,
            600,
        )


def test_joined_sensors_are_scanned(run, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK", 4000)
    for name, values in zip(("acc", "gyro"), DAY.X, strict=True):
        table(f"take/{name}.csv", "time,value,label", DAY.times, values, DAY.labels)
    run("fit take --recordings --span 32 --n-blocks 16 -o m.muse")
    expected = spans(muse.load("m.muse").scan(one("take")).events)
    kinds = np.repeat(["acc", "gyro"], len(DAY.times))
    path = table("a.csv", "time,sensor,value", np.tile(DAY.times, 2), kinds, DAY.X.ravel())
    assert printed(run("scan m.muse take")) == printed(run("scan m.muse a.csv")) == expected
    run("scan m.muse -", path, 1 << 20, status=1)
    assert "cannot be joined as they come" in run.err


def test_a_scanner_of_single_files_gets_them_one_by_one(run):
    scanner().save("m.muse")
    found = run(f"scan m.muse {sensors()} --unfamiliar ignore")  # It was fitted on other values.
    names = {row["recording"] for row in found}
    assert len(names) == 4 and "take1/Gyroscope.csv" in names


def test_a_signal_on_each_line():
    for label in ("quiet", "worn"):
        table(f"logs/{label}.csv", "", *noise(64, 6), separator=" ")
    with pytest.warns(UserWarning, match="read each row as a case"):
        data = muse.read("logs", label_pattern="^([a-z]+)")
    assert data.shape == (12, 1, 64) and data.y.tolist() == ["quiet"] * 6 + ["worn"] * 6
    waves = np.sin(np.arange(64)[:, None] / 5 + noise(200) * 9).round(3)
    with pytest.warns(UserWarning, match="each row may be a case"):
        one(table("a.csv", "", *waves))
    assert one(table("a.csv", "", *noise(64, 200))).X.shape == (64, 200)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *[(name, None) for name in ("S_Wrist_Timestamp", "Polar_H10_time", "time_S1", "D_time")],
        *[(name, None) for name in ("MS_Band_Timestamp", "Time_left_H_cal", "time of day")],
        *[(name, 1e-3) for name in ("time_ms", "ms_since_boot", "S_Time_ms_CAL", "Time (ms)")],
        *[(name, 1.0) for name in ("Time (s)", "s", "time_s_imu", "Begin Time - ss.msec")],
    ],
)
def test_no_part_of_a_devices_name_is_a_unit(name, unit):
    assert unit_in(name) == unit


@pytest.mark.parametrize(
    ("name", "first"), [("S_Wrist_Timestamp_CAL", 0), ("Stamp_S", 17 * 10**11)]
)
def test_a_row_of_units_or_the_size_gives_the_unit(name, first):
    path = table("a.csv", f'"sep=,"\n{name},x\nms,m/(s^2)', first + MILLIS + 0.0, X[0])
    with pytest.warns(UserWarning, match="row of units"):
        assert one(path, time=name).X.time_step == 0.02


def in_ms(times, rows=DAY):
    return pd.DataFrame({"time_ms": times, "x": rows.X[0], "y": rows.X[1], "label": rows.labels})


def test_clocks_that_stamp_on_arrival_or_in_whole_seconds():
    warnings.filterwarnings("ignore", ".*(uneven|resampled)")
    rows, fast = np.arange(len(DAY.times)), session(4, rate=2)
    assert scanner().score(one(in_ms(rows // 10 * 200 + rows % 10))) > 0.95
    whole = np.arange(len(fast.times)) // 100 * 1000
    assert scanner().score(one(in_ms(whole, fast))) > 0.95
    middle = sum(labelled(DAY)[2][1:]) // 100 * 50
    paused = one(in_ms(rows // 50 * 1000 + 3000 * (rows >= middle)))
    assert middle in [event.stop for event in scanner().scan(paused).events]


@pytest.mark.parametrize(
    "header",
    [
        ",left,left,right,right\ntime_s,x,y,x,y",
        ",left,,right,\ntime_s,x,y,x,y",
        "time_s,left,left,right,right\n,x,y,x,y",
        "A title\n,left,left,right,right\n,x,y,x,y\ntime_s,,,,",
        ",model,model,model,model\n,left,left,right,right\ntime_s,x,y,x,y",
    ],
)
def test_a_header_of_several_rows(header):
    path = table("a.csv", header, MILLIS / 1000, *X)
    recording = one(path)
    assert recording.channel_names == ["left_x", "left_y", "right_x", "right_y"]
    assert_array_equal(recording.X, muse.read(path, id=False).X[0])
    assert_array_equal(recording.X, X)


@pytest.mark.parametrize("noted", [5, 400, 999])
def test_a_last_cell_on_only_some_rows(noted):
    rows = [
        f"{t},{x},{y}" + ",blink" * (i == noted)
        for i, (t, x, y) in enumerate(zip(MILLIS, *X[:2], strict=True))
    ]
    assert_array_equal(one(put("a.csv", "time_ms,x,y,note", *rows), channels=["x", "y"]).X, X[:2])
    found = labelled(one(put("a.csv", "time_ms,x,y,label", *rows)))
    assert found == [("blink", noted, noted + 1)] * (noted < 600)
    with pytest.raises(ValueError, match="line 9: 2 fields where the table has 4"):
        one(put("a.csv", "time_ms,x,y,note", *rows[:7], "140,0.5", *rows[8:]))


def test_short_rows_with_decimal_commas():
    rows = [f"{i};{i % 4},5;0,25" + ";blink" * (i == 3) for i in range(9)]
    assert one(put("a.csv", "time_s;x;y;label", *rows)).X[:, 3].tolist() == [3.5, 0.25]


def test_a_channel_that_every_row_lacks_is_an_error():
    assert one(table("a.csv", "time_ms,x,y,note", MILLIS, *X[:2])).channel_names == ["x", "y"]
    with pytest.raises(ValueError, match="3 fields where the table has 4"):
        one(table("a.csv", "time_ms,x,y,z", MILLIS, *X[:2]))


@pytest.mark.parametrize(
    "notes",
    [
        "Bench logger,,,\nStarted,2024-03-04 10:00:00,,\n,,,",
        "Logger,,,",
        "Rate,50\n",
        "Subject,ann,,\n,,,",
        "Range,8,g,raw\n",
    ],
)
def test_notes_above_a_table_without_a_header(notes):
    assert_array_equal(one(table("a.csv", notes, MILLIS, *X[:3]), time=0).X, X[:3])


@pytest.mark.parametrize(
    "zone", ["+0100 [Europe/London]", "+01:00[Europe/London]", " GMT+0100 (BST)", " +0100 BST"]
)
def test_a_zone_with_its_name(zone):
    times = [f"2024-06-01 10:00:{ms / 1000:06.3f}{zone}" for ms in MILLIS]
    recording = one(table("a.csv", "time,x", times, X[0]))
    assert recording.times[0] == np.datetime64("2024-06-01T09:00")
    assert_allclose(recording.X.time_step, 0.02)
