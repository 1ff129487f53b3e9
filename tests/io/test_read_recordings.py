from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import muse

ROWS = "time,x,label\n0.0,1,a\n0.5,2,\n1.0,,b\n"
PAINTED = [None, None, "a", "a", None, "b", "b", "b", None, None]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text, encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    Path(name).write_text(text, encoding)
    return name


def frame(**columns):
    return pd.DataFrame({**columns, "x": np.arange(10.0) % 3})


@pytest.mark.parametrize(
    "source",
    [
        lambda: write("r.csv", ROWS),
        lambda: write("r.csv", "Logger 7\n" + ROWS.replace(",", ";").replace(".", ","), "utf-16"),
        lambda: pd.read_csv(write("r.csv", ROWS)),
        lambda: pd.read_csv(write("r.csv", ROWS)).set_index("time"),
        lambda: pl.read_csv(write("r.csv", ROWS)),
        lambda: pd.read_csv(write("r.csv", ROWS)).to_parquet("r.parquet") or "r.parquet",
        lambda: pd.read_csv(write("r.csv", ROWS)).to_excel("r.xlsx", index=False) or "r.xlsx",
    ],
)
def test_every_kind_of_table_gives_the_same_recording(source):
    [recording] = muse.read_recordings(source())
    np.testing.assert_array_equal(recording.X, [[1, 2, np.nan]])
    assert recording.labels.tolist() == ["a", None, "b"] and recording.channel_names == ["x"]
    assert recording.times.tolist() == [0, 0.5, 1]


def test_folders_lists_and_ids_name_their_recordings():
    def names(source):
        return [recording.name for recording in muse.read_recordings(source)]

    for name in ("a/run10.csv", "a/run2.csv", "a/more/run2.csv"):
        write(name, ROWS)
    assert sorted(names("a")) == ["more/run2.csv", "run10.csv", "run2.csv"]
    assert names(["a/run2.csv", "a/more"]) == ["a/run2.csv", "a/more/run2.csv"]
    write("both.csv", "session,time,x\nq,0,1\np,0,2\nq,1,3\np,1,5\n")
    assert [(r.name, r.X.tolist()) for r in muse.read_recordings("both.csv")] == [
        ("q", [[1, 3]]),
        ("p", [[2, 5]]),
    ]
    assert names(["both.csv", "a/run2.csv"]) == ["both.csv/q", "both.csv/p", "run2.csv"]


def test_times_keep_their_kind_and_unit():
    [dated] = muse.read_recordings(
        write("d.csv", "time,x\n2024-03-01 08:00:00,1\n2024-03-01 08:01:00,2\n")
    )
    assert dated.times[1] == np.datetime64("2024-03-01T08:01")
    [fast] = muse.read_recordings(write("f.csv", "time_ms,x\n0,1\n20,2\n"))
    assert (fast.times.tolist(), fast.time_unit) == ([0, 20], 0.001)
    [bare] = muse.read_recordings(write("b.csv", "1.5,2\n3,4\n0,1\n"))
    assert bare.X.shape == (2, 3) and bare.times is bare.labels is bare.channel_names is None


def test_rows_out_of_order_are_sorted_but_a_clock_that_restarts_is_not():
    with pytest.warns(UserWarning, match="sorted"):
        [recording] = muse.read_recordings(frame(time=np.arange(10)[::-1]))
    assert recording.X[0].tolist() == (np.arange(10) % 3)[::-1].tolist()
    [recording] = muse.read_recordings(frame(time=np.arange(10) % 5))
    assert recording.times.tolist() == [0, 1, 2, 3, 4] * 2


SECONDS = frame(time=100 + np.arange(10) / 10)
DATES = frame(time=pd.date_range("2024-03-01 08:00", periods=10, freq="min"))


@pytest.mark.parametrize(
    ("rows", "text"),
    [
        (SECONDS, "start,stop,label\n100.2,100.4,a\n100.5,100.8,b\n"),
        (SECONDS, "start,end,activity\n2,4,a\n5,8,b\n"),
        (SECONDS, "100.2\t100.4\ta\n100.5\t100.8\tb\n"),
        (SECONDS, "onset,duration,trial_type\n100.2,0.2,a\n100.5,0.3,b\n"),
        (
            SECONDS,
            "label,start,stop,start_time,stop_time\na,0,1,100.2,100.4\nb,1,2,100.5,100.8\n",
        ),
        (SECONDS, "id,start,stop,label\n1,100.2,100.4,a\n2,100.5,100.8,b\n"),
        (frame(), "start,stop,label\n2,4,a\n5,7,b\n6,8,b\n"),
        (frame(time_ms=np.arange(10) * 100), "start_s,stop_s,label\n0.2,0.4,a\n0.5,0.8,b\n"),
        (
            DATES,
            "from,to,x\n2024-03-01 08:02,2024-03-01 08:04,a\n2024-03-01 08:05,2024-03-01 08:08,b\n",
        ),
        (DATES, "start,stop,label\n08:02:00,08:04:00,a\n08:05:00,08:08:00,b\n"),
        (DATES, "start_s,stop_s,label\n120,240,a\n300,480,b\n"),
        (DATES, "start,stop,label\n2,4,a\n5,8,b\n"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_intervals_label_their_rows(rows, text):
    [recording] = muse.read_recordings(rows, labels=write("labels.csv", text))
    assert recording.labels.tolist() == PAINTED


def test_intervals_may_be_triples_frames_or_moments():
    triples = [(DATES.time[2], DATES.time[4], "a"), (DATES.time[5], DATES.time[8], "b")]
    for labels in (triples, pd.DataFrame(triples, columns=["start", "stop", "label"])):
        assert muse.read_recordings(DATES, labels=labels)[0].labels.tolist() == PAINTED
    assert muse.read_recordings(frame(), labels=[(9, 9, 7)])[0].labels.tolist() == [None] * 9 + [7]


def test_intervals_find_their_recordings():
    for name in "pq":
        frame().to_csv(write(f"data/{name}.csv", ""), index=False)
    write("own/q.txt", "start,stop,label\n2,4,a\n5,8,b\n")
    for labels in ("own", {"q": [(2, 4, "a"), (5, 8, "b")]}):
        p, q = muse.read_recordings("data", labels=labels)
        assert p.labels is None and q.labels.tolist() == PAINTED
    write("data/labels.csv", "file,start,stop,label\nq,2,4,a\np.csv,0,1,a\nq,5,8,b\n")
    p, q = muse.read_recordings("data", labels="data/labels.csv")
    assert p.labels.tolist() == ["a"] + [None] * 9 and q.labels.tolist() == PAINTED
    with pytest.raises(ValueError, match="need a column 'recording'"):
        muse.read_recordings(["data/p.csv", "data/q.csv"], labels=[(2, 4, "a")])


@pytest.mark.parametrize("owner", ["mon/run.2.csv", "tue/run.1.csv"])
def test_another_recordings_intervals_are_refused(owner):
    frame().to_csv(write("data/mon/run.1.csv", ""), index=False)
    labels = pd.DataFrame({"recording": [owner], "start": 2, "stop": 4, "label": "a"})
    with pytest.raises(ValueError, match="make the names match"):
        muse.read_recordings("data", labels=labels)
    [own] = muse.read_recordings("data", labels=labels.assign(recording="run.1"))
    assert own.labels[:5].tolist() == PAINTED[:5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,stop,label\n6,2,a\n", "line 2: the interval stops before"),
        ("start,stop,label\n20,30,a\n", "hold no row"),
        ("start,stop,label\n2.5,3,a\n", "neither whole rows nor times"),
        ("id,label\n1,a\n", "start, stop and label"),
        ("start,stop,p,q\n1,2,a,b\n", "name it 'label'"),
    ],
)
def test_bad_intervals_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        muse.read_recordings(frame(), labels=write("labels.csv", text))


def test_bad_sources_are_named():
    with pytest.raises(FileNotFoundError, match="no such file"):
        muse.read_recordings("nothing.csv")
    with pytest.raises(TypeError, match=r"muse\.Recording"):
        muse.read_recordings(np.zeros((2, 9)))
    with pytest.raises(ValueError, match="line 3"):
        muse.read_recordings(write("r.csv", "time,x\n0,1\n1,oops\n2,3\n3,4\n"))
