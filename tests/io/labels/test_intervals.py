"""Intervals land on the right rows of the right recording, whatever their clocks."""

from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import muse
from exported import labelled as spans

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("error")]
TEN = pd.DataFrame({"time_s": np.arange(1000) / 100, "x": np.arange(1000) % 7})


def write(name, content):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    if isinstance(content, str):
        Path(name).write_text(content.replace(" / ", "\n"))
    else:
        content.to_csv(name, index=False)
    return name


def minutes(start, n_rows=480, **options):
    times = pd.date_range(start, periods=n_rows, freq="min", **options)
    return pd.DataFrame({"time": times, "x": np.arange(n_rows) % 7})


def labelled(source, labels, **options):
    labels = write("labels.csv", labels) if isinstance(labels, str) else labels
    return [spans(own) for own in muse.read_recordings(source, labels=labels, **options)]


@pytest.mark.parametrize(
    "labels",
    [
        "start_sample,duration_s,label / 200,3,a",
        "start_s,stop_ms,label / 2,5000,a",
        "start_ms,stop,label / 2000,5000,a",
        "start_ms,duration,label / 2000,3000,a",
        "start_s,duration_samples,label / 2,300,a",
        "start_s,stop_row,label / 2,500,a",
        "start_row,stop_min,label / 200,0.0833333333,a",
        "start_row,length,label / 200,300,a",
        "onset,duration_ms,label / 2.0,3000,a",
        "start,duration,label / 00:00:02,00:00:03,a",
        "start_s,duration,label / 2,00:00:03,a",
    ],
)
def test_each_column_has_its_own_unit(labels):
    assert labelled(TEN, labels) == [[("a", 200, 500)]]
    assert labelled(TEN[["x"]], labels, rate=100) == [[("a", 200, 500)]]


def test_plain_numbers_beside_other_clocks():
    with pytest.raises(ValueError, match="only one of 'start' and 'stop' holds plain numbers"):
        labelled(TEN, "start,stop,label / 2,10:00:05,a")
    epoch = TEN[["x"]].assign(timestamp=1_709_287_200_000 + 10 * np.arange(1000))
    assert labelled(epoch, "start,duration,label / 2024-03-01 10:00:02Z,3,a") == [[("a", 200, 500)]]
    assert labelled(epoch, "start_s,stop_s,label / 2,5,a") == [[("a", 200, 500)]]
    since_boot = 1_500_000_000_123 + 10_000_007 * np.arange(1000)
    marks = [(since_boot[200], since_boot[201], "a"), (since_boot[201], since_boot[500], "a")]
    marks = [(start // 1000 * 1000, stop // 1000 * 1000, label) for start, stop, label in marks]
    assert labelled(TEN[["x"]].assign(time=since_boot), marks) == [[("a", 200, 500)]]


def test_times_need_a_clock_or_a_rate():
    with pytest.raises(ValueError, match=r"rate=\.\.\."):
        labelled(TEN[["x"]], "start_s,stop_s,label / 2,5,a")
    counted = TEN[["x"]].assign(frame=np.arange(1000))
    assert labelled(counted, "start_s,stop_s,label / 2,5,a", rate=100) == [[("a", 200, 500)]]


def test_times_of_day_pass_midnight():
    night = minutes("2024-03-01 22:00")
    labels = "start,stop,label / 22:30:00,23:00:00,a / 01:00:00,02:00:00,b"
    assert labelled(night, labels) == [[("a", 30, 60), ("b", 180, 240)]]
    assert labelled(night, "start,stop,label / 23:30,00:15,a") == [[("a", 90, 135)]]
    assert labelled(night, "start,stop,label / 21:00,22:10,a") == [[("a", 0, 10)]]
    assert labelled(night, "start,stop,label / 22:00,22:00,a") == [[("a", 0, 1)]]
    early = minutes("2024-03-02 01:00")
    assert labelled(early, "start,stop,label / 23:00,02:00,a") == [[("a", 0, 60)]]
    with pytest.raises(ValueError, match="stops before it starts"):
        labelled(night, "start,stop,label / 22:30,22:15,a")


def test_a_column_of_dates_says_which_day():
    days = minutes("2024-03-01 22:00", 3000)
    assert labelled(days, "date,start,stop,label / 2024-03-02,23:00,01:00,a") == [
        [("a", 1500, 1620)]
    ]
    with pytest.warns(UserWarning, match="several days.*'date'"):
        assert labelled(days, "start,stop,label / 23:00,01:00,a") == [[("a", 60, 180)]]


def test_a_spreadsheets_dates():
    serial = "start,stop,label / 45352.9375,45352.9583333333,a"
    assert labelled(minutes("2024-03-01 22:00"), serial) == [[("a", 30, 60)]]


def test_unclear_dates_follow_the_recordings():
    days = minutes("2024-03-12 23:00", 120)
    days["time"] = days["time"].dt.strftime("%m/%d/%Y %H:%M")
    labels = "start,stop,label / 03/12/2024 23:10,03/12/2024 23:20,a"
    assert labelled(write("r.csv", days), labels) == [[("a", 10, 20)]]


ZONED = minutes("2024-03-01 08:00", tz="Europe/Berlin")
LOCAL = "start,stop,label / 2024-03-01 10:00,2024-03-01 11:00,a"


@pytest.mark.parametrize(
    "source",
    [
        lambda: write("r.csv", ZONED),
        lambda: ZONED,
        lambda: ZONED.set_index("time").rename_axis(None),
        lambda: pl.from_pandas(ZONED),
        lambda: ZONED.to_parquet("r.parquet") or "r.parquet",
    ],
)
def test_a_zone_on_one_side_is_told(source):
    for labels in (LOCAL, "start,stop,label / 10:00,11:00,a"):
        with pytest.warns(UserWarning, match="only one .* has a time zone"):
            assert labelled(source(), labels) == [[("a", 120, 180)]]
    [recording] = muse.read_recordings(source())
    assert recording.times[0] == np.datetime64("2024-03-01T07:00")
    start = datetime(2024, 3, 1, 4, tzinfo=timezone(timedelta(hours=-5)))
    for labels in (
        "start,stop,label / 2024-03-01T09:00Z,2024-03-01T12:00+02:00,a",
        [(start, start + timedelta(hours=1), "a")],
        [(recording.times[120], recording.times[180], "a")],
    ):
        assert labelled(source(), labels) == [[("a", 120, 180)]]


def test_other_clocks_with_a_zone():
    with pytest.warns(UserWarning, match="only one .* has a time zone"):
        zoned = "start,stop,label / 2024-03-01 10:00+01:00,2024-03-01 11:00+01:00,a"
        assert labelled(minutes("2024-03-01 08:00"), zoned) == [[("a", 120, 180)]]
    epoch = ZONED.assign(time=1_709_276_400_000 + 60_000 * np.arange(480))
    assert labelled(epoch, zoned) == [[("a", 120, 180)]]
    assert labelled(ZONED, "start,stop,label / 1709283600101,1709287200101,a") == [
        [("a", 121, 181)]
    ]
    summer = write("r.csv", minutes("2024-03-31 00:00", tz="Europe/Berlin"))
    with pytest.warns(UserWarning, match="only one .* has a time zone"):
        found = labelled(summer, "start,stop,label / 2024-03-31 01:30,2024-03-31 03:30,a")
    assert found == [[("a", 90, 150)]]


def test_a_clock_that_starts_again():
    twice = pd.concat([TEN, TEN])
    with pytest.warns(UserWarning, match="starts again"):
        assert labelled(twice, "start_s,stop_s,label / 2,5,a") == [
            [("a", 200, 500), ("a", 1200, 1500)]
        ]
    corrected = "label,start,stop,start_time,stop_time / a,1200,1500,2,6 / b,0,1000,0,10"
    assert labelled(twice, corrected) == [[("b", 0, 1000), ("a", 1200, 1600)]]


MARKS = "recording,start_row,stop_row,label / s1.walk.csv,0,10,a / s1.run.csv,20,30,b"


def test_two_names_never_stand_for_one_recording():
    paths = [write("s1.walk.csv", TEN), write("s1.run.csv", TEN)]
    assert labelled(paths, MARKS) == [[("a", 0, 10)], [("b", 20, 30)]]
    with pytest.warns(UserWarning, match=r"left out the intervals of 's1\.run\.csv'"):
        assert labelled(paths[0], MARKS) == [[("a", 0, 10)]]
    with pytest.raises(ValueError, match="make the names match"):
        labelled(write("s1.csv", TEN), MARKS)
    by_day = "file,start_row,stop_row,label / mon/p.csv,0,10,a / tue/p.csv,20,30,b"
    with pytest.warns(UserWarning, match=r"left out the intervals of 'mon/p\.csv'"):
        assert labelled(write("tue/p.csv", TEN), by_day) == [[("b", 20, 30)]]
    with pytest.raises(ValueError, match="write the names in full"):
        labelled(write("wed/p.csv", TEN), by_day)


def test_names_may_be_shortened():
    paths = [write("d/s1.csv", TEN), write("d/s2.acc.csv", TEN)]
    short = "file,start_row,stop_row,label / C:\\clips\\s1.mp4,0,10,a / s2,20,30,b"
    assert labelled(paths, short) == [[("a", 0, 10)], [("b", 20, 30)]]
    write("own/s1.events.csv", "start_row,stop_row,label / 0,10,a")
    assert spans(muse.read_recordings(paths, labels="own")[0]) == [("a", 0, 10)]


@pytest.mark.parametrize("column", ["subject", "who"])
def test_a_subjects_intervals_are_only_theirs(column):
    day = minutes("2024-03-01 10:00", 60)
    labels = f"{column},start,stop,label / ann,2024-03-01 10:10,2024-03-01 10:20,fall"
    fall = [("fall", 10, 20)]
    assert labelled([write("ann.csv", day), write("bob.csv", day)], labels) == [fall, []]
    for name in ("ann/1", "bob/1"):
        write(f"people/{name}.csv", day)
    write("people/ann/2.csv", minutes("2024-03-02 10:00", 60))
    assert labelled("people", labels) == [fall, [], []]
    named = [write(f"{i}.csv", day.assign(subject=own)) for i, own in enumerate(["bob", "ann"])]
    assert labelled(named, labels, channels=["x"]) == [[], fall]


def test_names_match_in_any_letter_case_unless_that_tells_them_apart():
    paths = [write("one/ann.csv", TEN), write("one/Bob.csv", TEN)]
    for column in ("subject", "file"):
        labels = f"{column},start_row,stop_row,label / Ann,0,9,a / bob,5,8,b"
        assert labelled(paths, labels) == [[("a", 0, 9)], [("b", 5, 8)]]
    both = pd.concat([TEN.assign(id="a"), TEN.assign(id="A")])
    labels = "recording,start_row,stop_row,label / A,0,9,a / a,5,8,b"
    assert labelled(both, labels) == [[("b", 5, 8)], [("a", 0, 9)]]


def test_a_subjects_number_is_not_a_trials():
    day = minutes("2024-03-01 10:00", 60)
    table = pd.concat(day.assign(subject=s, trial=t) for s in (1, 2) for t in (1, 2))
    labels = "subject,start,stop,label / 2,2024-03-01 10:10,2024-03-01 10:20,a"
    assert labelled(table, labels) == [[], [], [("a", 10, 20)], [("a", 10, 20)]]


def test_two_subjects_in_one_recording_are_told():
    labels = "file,subject,start_row,stop_row,label / r.csv,ann,0,9,a / r.csv,bob,20,30,b"
    with pytest.warns(UserWarning, match="differ in 'subject' label one recording"):
        labelled(write("r.csv", TEN), labels)


def test_a_subject_that_matches_nothing_is_told():
    day = minutes("2024-03-01 10:00", 60)
    labels = "subject,start,stop,label / ann,2024-03-01 10:10,2024-03-01 10:20,fall"
    with pytest.warns(UserWarning, match="'subject' names 'ann', but .* 'bob.csv'"):
        labelled(write("bob.csv", day), labels)
    with pytest.raises(ValueError, match="make the names match"):
        labelled("bob.csv", labels + " / cid,2024-03-01 10:30,2024-03-01 10:40,fall")


def test_subjects_and_trials_name_recordings_together():
    table = pd.concat(TEN[:50].assign(subject=s, trial=t) for s in ("ann", "bob") for t in (1, 2))
    names = ["ann/1", "ann/2", "bob/1", "bob/2"]
    assert [own.name for own in muse.read_recordings(table)] == names
    assert muse.from_frame(table).case_ids.tolist() == names
    labels = "subject,trial,start_row,stop_row,label / bob,1,3,9,a"
    assert labelled(table, labels) == [[], [], [("a", 3, 9)], []]
    swapped = "trial,subject,start_row,stop_row,label / 1,bob,3,9,a"
    assert labelled(table, swapped) == [[], [], [("a", 3, 9)], []]


def test_ids_that_end_alike_are_matched_in_full():
    ids = np.repeat([f"p{i}/1" for i in range(300)], 10)
    table = pd.DataFrame({"id": ids, "x": np.arange(3000) % 7})
    marks = pd.DataFrame({"recording": ids[::10], "start_row": 2, "stop_row": 5, "label": "a"})
    assert labelled(table, marks) == [[("a", 2, 5)]] * 300


def test_label_column_names_the_labels():
    tiers = "start_s,stop_s,label,First hand / 2,5,a,left"
    assert labelled(TEN, tiers, label_column="first hand") == [[("left", 200, 500)]]
    with pytest.raises(ValueError, match=r"choose label_column=\.\.\. from .*'First hand'"):
        labelled(TEN, tiers, label_column="foot")
    with pytest.raises(ValueError, match=r"labels=\.\.\.; pass that too"):
        muse.read_recordings(TEN, label_column="hand")
    cases, y = write("c.csv", "id,t,x / 1,0,5 / 1,1,6"), write("y.csv", "id,label,hand / 1,a,left")
    assert muse.read(cases, labels=y, label_column="hand").y.tolist() == ["left"]
