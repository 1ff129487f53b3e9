"""A column is what its cells are, and series that share a column are read apart or refused."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import muse
from exported import labelled, noise, one, put, table, wav
from muse._io import files, sources
from signals import scanner, session, spans

pytestmark = pytest.mark.usefixtures("strict_folder")

N = 90
X = noise(4, N)
DATES = pd.date_range("2023-12-31 23:59:15", periods=N, freq="s").as_unit("ns")


def written(*forms, dates=DATES):
    return [dates.strftime(form) for form in forms]


@pytest.mark.parametrize(
    ("header", "forms"),
    [
        (None, ["%Y-%m-%d %H:%M:%S.000"]),
        ("Handset stamp", ["%Y-%m-%dT%H:%M:%S"]),
        ("Tag,Zeit", ["%d.%m.%Y", "%H:%M:%S"]),
        ("Date,Heure", ["%d %b %Y", "%H:%M:%S"]),
        ("Clock,Jour", ["%I:%M:%S %p", "%Y/%m/%d"]),
        ("date,time", ["%Y%m%d", "%H:%M:%S"]),
        ("date,time", ["%Y%m%d", "%H%M%S"]),
        ("Year,Month,Day,Hour,Minute,Second", ["%Y", "%m", "%d", "%H", "%M", "%S"]),
        ("DD,MM,YY,hh,mm,ss,ms", ["%d", "%m", "%y", "%H", "%M", "%S", "0"]),
        ("year,month,day,time", ["%Y", "%m", "%d", "%H:%M:%S"]),
        ("date,hour,min,seconds", ["%Y-%m-%d", "%H", "%M", "%S"]),
        ("timestamp", ["%Y%m%d%H%M%S"]),
        ("stamp", ["%Y%m%d%H%M%S000"]),
        ("at", ["%Y%m%dT%H%M%S"]),
        ("time", ["%Y-%m-%d %H:%M:%S:000"]),
    ],
)
def test_times_under_any_name(header, forms):
    for folder in "ab":
        path = table(f"all/{folder}/1.csv", header and f"{header},x,z", *written(*forms), *X[:2])
    frame = pd.read_csv(path, header=header and 0)
    if forms[-1] == "%H%M%S":
        frame = pd.read_csv(path, dtype=str)
    for recording in (one(path), one(frame)):
        assert_array_equal(recording.times, DATES)
        assert_array_equal(recording.X, X[:2])
    cases = muse.read("all")
    assert cases.time_step == 1 and cases.shape == (2, 2, N)
    if header:
        assert muse.from_frame(frame.assign(id=1)).time_step == 1


def test_milliseconds_after_a_colon_and_a_clock_without_zeros():
    times = [f"9:5:{ms // 1000}:{ms % 1000:03}" for ms in range(0, 40 * N, 40)]
    assert one(table("a.csv", "time,x", times, X[0])).X.time_step == 0.04


def test_the_date_that_moves_is_the_time():
    columns = ["2020-01-01 08:00:00"] * N, *written("%Y-%m-%d %H:%M:%S"), X[0]
    with pytest.warns(UserWarning, match="left out the columns 'installed'"):
        assert_array_equal(one(table("a.csv", "installed,seen,x", *columns)).times, DATES)
    for number in range(4):
        table(
            f"all/{number % 2}/{number}.csv", "saved,x", [f"2020-01-0{number + 1} 08:00"] * N, X[0]
        )
    with pytest.warns(UserWarning, match="left out the columns 'saved'"):
        assert muse.read("all").time_step is None


def test_dates_come_before_a_temperature_and_may_count_from_1970():
    assert one(table("a.csv", "Zeit,T", DATES, X[0])).channel_names == ["T"]
    recording = one(table("a.csv", None, 1_700_000_000_000 + 20 * np.arange(N), X[0]))
    assert recording.X.shape == (1, N) and recording.X.time_step == 0.02
    assert one(table("a.csv", "hertz,x", (1.5e9 + 1e6 * X[1]).astype(int), X[0])).times is None


def test_measurements_that_are_named_like_parts_of_a_time():
    days = pd.date_range("2023-01-01", periods=N).strftime("%Y-%m-%d")
    recording = one(table("a.csv", "date,HR,min,max", days, *(abs(X[:3] * 9).astype(int))))
    assert recording.channel_names == ["HR", "min", "max"] and recording.X.time_step == 86400
    with pytest.raises(ValueError, match="line 2: no valid time in column 'month'"):
        one(table("a.csv", "year,month,day,x", [2020] * 3, [0, 1, 2], [1, 1, 1], X[0, :3]))


def test_parts_of_a_time_without_a_year():
    parts = written("%m", "%d", "%H", "%M", "%S", dates=DATES.shift(1, "D"))
    assert one(table("a.csv", "month,day,hour,minute,second,x", *parts, X[0])).X.time_step == 1


def test_time_format(run):
    form = "%d-%m-%Y_%H.%M.%S"
    path = table("a.csv", "taken,x", *written(form), X[0])
    with pytest.raises(ValueError, match=r"line 2: .*time_format="):
        one(path)
    assert_array_equal(one(path, time_format=form).times, DATES)
    with pytest.raises(ValueError, match=r"line 2: .*does not match.*time_format="):
        one(path, time_format="%Y")
    path = table("a.csv", "time,x", [f"{s // 60}:{s % 60:02}" for s in range(N)], X[0])
    assert one(path, time_format="%M:%S").X.time_step == 1
    assert one(table("a.csv", "time,x", range(N), X[0]), time_format="ms").X.time_step == 0.001
    with pytest.raises(ValueError, match="name it with time="):
        one(table("a.csv", "x", X[0]), time_format="%H")


def test_a_model_remembers_the_new_options(run):
    day, form = session(4), "%S.%f'%M"
    times = pd.to_datetime(day.times, unit="s").strftime(form)
    kinds = np.tile(["x", "y"], len(times))
    columns = np.repeat(times, 2), kinds, day.X.T.ravel(), np.repeat(day.labels, 2)
    table("a.csv", "time~what~level~label", *columns, separator="~")
    flags = f"--separator ~ --time-format {form} --kind what --span 32 --n-blocks 16"
    run(f"fit a.csv --recordings {flags} -o m.muse")
    found = [(row["label"], int(row["start"])) for row in run("scan m.muse a.csv")]
    assert found == [span[:2] for span in spans(muse.load("m.muse").scan(day).events)]
    table("b.csv", "time,x,y", day.times, *day.X)
    assert [(row["label"], int(row["start"])) for row in run("scan m.muse b.csv")] == found


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("step", ["10min", "1h"])
def test_a_zoned_date_on_the_day_that_the_clocks_change(day, step):
    moments = pd.date_range(day, periods=200, freq=step, tz="Europe/Berlin")
    frame = pd.DataFrame({"date": moments.normalize(), "time": moments.time, "x": noise(200)})
    frame.to_parquet("a.parquet")
    for source in (frame, "a.parquet"):
        assert_array_equal(one(source).times, moments.tz_convert(None))
    frame.to_csv("a.csv", index=False)
    with pytest.raises(ValueError, match="the clocks change on this day"):
        one("a.csv")


def test_counts_are_no_labels():
    counts = np.maximum(X[0] * 200, 0).astype(int)
    path = table("all/a/1.csv", "time,activity,light", DATES, counts, X[1])
    table("all/b/1.csv", "time,activity,light", DATES, counts, X[1])
    assert one(path).channel_names == muse.read("all").channel_names == ["activity", "light"]
    assert one(path).labels is None and len(one(path, label="activity").X) == 1
    recording = one(path, labels=[(DATES[5], DATES[9], "awake")])
    assert_array_equal(recording.X, [counts, X[1]])
    assert one(table("a.csv", "activity,x", counts % 7 + (X[2] > 0) * 2, X[0])).labels is None
    classes = np.repeat(np.arange(15), 6)
    assert_array_equal(one(table("a.csv", "activity,x", classes, X[0])).labels, classes.astype(str))


def test_labels_stay_labels_where_the_time_starts_again():
    classes = np.arange(N) // 30
    recording = one(table("a.csv", "time_s,activity,x", np.arange(N) % 30, classes, X[0]))
    assert_array_equal(recording.labels, classes.astype(str))


def test_a_remark_beside_values_names_no_channel():
    remarks = np.where(np.arange(N) % 3, "", np.where(np.arange(N) % 2, "gain 2", "gain 4"))
    with pytest.warns(UserWarning, match="left out the columns 'log'"):
        assert one(table("a.csv", "time,value,log", DATES, X[0], remarks)).X.shape == (1, N)


def stack(names, take_turns=True, lag=0, **more):
    parts = [
        pd.DataFrame({"who": name, "when": DATES + pd.Timedelta(seconds=lag * k)}).assign(
            **{column: values[k] for column, values in more.items()}
        )
        for k, name in enumerate(names)
    ]
    return pd.concat(parts).sort_index(kind="stable") if take_turns else pd.concat(parts)


@pytest.mark.parametrize("take_turns", [True, False])
@pytest.mark.parametrize(
    ("kind", "value", "more"),
    [
        ("TagName", "Value", {"Quality": ["Good", "Bad"]}),
        ("Tag", "Value", {"Quality": [192, 0], "Unit": ["bar", "l/s"]}),
        ("entity_id", "state", {}),
        ("_field", "_value", {"table": [0, 1], "result": ["", ""], "_measurement": ["p", "p"]}),
        ("Messpunkt", "Value", {"Plant": ["east", "east"]}),
    ],
)
def test_a_historians_tags(kind, value, more, take_turns):
    warnings.filterwarnings("ignore", ".*(left out the columns|sampled at other times)")
    for lag in (0.3, 0):
        rows = stack(["LT7", "TT9"], take_turns, lag, **{value: X}, **more)
        rows.rename(columns={"who": kind}).to_csv("a.csv", index=False)
        recording = one("a.csv")
        assert recording.channel_names == ["LT7", "TT9"] and recording.X.time_step == 1
    assert_array_equal(recording.X, X[:2])


def test_two_columns_name_the_channel():
    rows = stack(["acc", "acc", "gyro", "gyro"], value=X, axis="xyxy")
    recording = one(rows.rename(columns={"who": "sensor"}))
    assert recording.channel_names == ["acc/x", "acc/y", "gyro/x", "gyro/y"]
    assert_array_equal(recording.X, X)


def test_states_that_home_assistant_does_not_know():
    states = X.astype(object)
    states[0, :9], states[1, 20:40] = "unknown", "unavailable"
    rows = stack(["sensor.a", "sensor.b"], False, state=states).rename(columns={"who": "entity_id"})
    rows.to_csv("a.csv", index=False)
    with pytest.warns(UserWarning, match="'unknown' .* taken as missing"):
        assert np.isnan(one("a.csv").X).sum(axis=1).tolist() == [9, 20]


@pytest.mark.parametrize("names", [("Bess", "Daisy"), (31, 32)])
def test_ids_that_repeat_the_times(names):
    in_blocks = stack(names, False, x=X[:2], z=X[2:])
    for rows in (in_blocks, in_blocks.rename(columns={"who": "animal-id"})):
        found = muse.read_recordings(rows)
        assert [recording.name for recording in found] == list(map(str, names))
        assert_array_equal([recording.X for recording in found], [X[::2], X[1::2]])
    in_turn = stack(names, x=X[:2], z=X[2:])
    for rows in (in_turn, in_turn[::-1]):
        with pytest.raises(ValueError, match=r'id=\["who"\] .* kind=\["who"\] .* kind=False'):
            muse.read_recordings(rows)
    with pytest.raises(ValueError, match="kind="):
        muse.from_frame(in_turn, id=False)
    assert len(muse.read_recordings(in_turn, id="who")) == 2
    assert_array_equal(one(in_turn, kind="who").X, X[[0, 2, 1, 3]])
    assert one(in_turn, kind=False, channels=["x"]).X.shape == (1, 2 * N)


def test_lines_of_two_sensors_without_times():
    path = table("a.txt", None, ["Accel", "Gyro"] * (N // 2), *X[:3], separator=" ")
    with pytest.raises(ValueError, match=r'kind=\["0"\]'):
        one(path)
    assert one(path, kind=0).X.shape == (6, N // 2)


@pytest.mark.parametrize("name", ["subject", "sensor"])
def test_an_empty_column_tells_nothing_apart(name):
    warnings.filterwarnings("ignore", ".*left out the columns")
    columns = np.arange(N) // 30, np.arange(N) % 30, X[0], [""] * N
    path = table("a.csv", f"id,time,x,{name}", *columns)
    assert_array_equal(muse.read(path).X[:, 0].ravel(), X[0])
    assert len(muse.read_recordings(path)) == 3


@pytest.mark.parametrize("n_levels", [2, 5, 40])
@pytest.mark.parametrize("share", [2, 10])
def test_a_coarse_measurement_on_a_coarse_clock_is_no_id(n_levels, share):
    levels = np.random.default_rng(0).integers(n_levels, size=900)
    frame = pd.DataFrame({"time_s": np.arange(900) // share, "level": levels, "x": noise(900)})
    assert one(frame).X.shape == (2, 900)


def test_a_scan_never_mixes_series(run, monkeypatch):
    monkeypatch.setattr(files, "BLOCK", 4000)
    monkeypatch.setattr(sources, "BLOCK", 4000)
    scanner().save("m.muse")
    day = session(4)
    rows = pd.DataFrame({"time": day.times, "x": day.X[0], "y": day.X[1]})
    both = pd.concat([rows.assign(cow=7), rows.assign(cow=8)])
    both.to_csv("a.csv", index=False)
    assert {row["recording"] for row in run("scan m.muse a.csv")} == {"7", "8"}
    both.sort_index(kind="stable").to_csv("a.csv", index=False)
    for line, piped in (("a.csv", None), ("-", "a.csv")):
        run(f"scan m.muse {line}", piped, status=1)
        assert "--id cow" in run.err
        assert len(run(f"scan m.muse {line} --id cow", piped)) == 2 * len(
            scanner().scan(day).events
        )


def test_seconds_on_times_that_count_rows():
    labels = put("labels.csv", "start_s,stop_s,label", "1,2,hop")
    path = table("a.csv", "timestamp,x", range(N), X[0])
    with pytest.raises(ValueError, match="rate="):
        one(path, labels=labels)
    noted = table("b.csv", "samplerate,25\ntimestamp,x", range(N), X[0])
    for recording in (one(path, labels=labels, rate=25), one(noted, labels=labels)):
        assert labelled(recording) == [("hop", 25, 50)]


def test_minutes_and_seconds():
    labels = put("labels.csv", "start,end,label", "0:04,0:09,bark", "0:58,1:10,howl")
    expected = [("bark", 4, 9), ("howl", 58, 70)]
    assert labelled(one(wav("a.wav", X[:1], rate=1), labels=labels)) == expected
    assert (
        labelled(one(table("a.csv", "time,x", DATES.shift(9, "h"), X[0]), labels=labels))
        == expected
    )
    with pytest.raises(ValueError, match="fit both as hours and minutes and as minutes"):
        one(wav("a.wav", noise(1, 5000), rate=1), labels=labels)
    night = pd.date_range("2024-01-01", periods=N, freq="min")
    assert labelled(one(table("a.csv", "time,x", night, X[0]), labels=labels)) == expected


def test_each_edge_has_its_own_date():
    hours = pd.date_range("2024-06-01", periods=N, freq="h")
    header = "start_date,start_time,end_date,end_time,label"
    labels = put("labels.csv", header, "2024-06-02,22:00,2024-06-04,01:00,away")
    assert labelled(one(table("a.csv", "time,x", hours, X[0]), labels=labels)) == [("away", 46, 73)]


def test_printed_times_keep_their_microseconds(run):
    day = session(4)
    times = [f"{1700000007.000006 + time:.6f}" for time in day.times]
    path = table("a.csv", "time,x,y", times, *day.X)
    scanner().save("m.muse")
    events = pd.DataFrame(run("scan m.muse a.csv"))
    assert set(events["start_time"]) <= set(times)
    events[["label", "start_time", "stop_time"]].to_csv("events.csv", index=False)
    assert labelled(one(path, labels="events.csv")) == spans(scanner().scan(one(path)).events)
