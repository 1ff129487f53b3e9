"""A file in chunks, standard input and pushed rows give what a whole read does."""

import os
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import muse
from muse._cli.scan import Streams
from muse._io import files
from muse._io import sources as reading
from muse._io.options import Options
from signals import scanner, session, spans

pytestmark = [pytest.mark.usefixtures("folder"), pytest.mark.filterwarnings("default")]
DAY = session(9)
ROWS = np.arange(len(DAY.times))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, folder):
    for module in (files, reading):
        monkeypatch.setattr(module, "BLOCK", 9000)
    scanner().save("m.muse")


def table(recording=DAY, **columns):
    x, y = np.asarray(recording.X).round(4)
    return pd.DataFrame({**(columns or {"time_s": recording.times}), "x": x, "y": y})


def dates(start, **options):
    return pd.date_range(start, periods=len(ROWS), freq="20ms", **options)


def printed(rows):
    return [(row["label"], int(row["start"]), int(row["stop"])) for row in rows]


def whole(path):
    return [event for own in muse.read_recordings(path) for event in scanner().scan(own).events]


@pytest.mark.parametrize(
    "times",
    [
        {"time_s": ROWS / 25},
        {"timestamp": 1_700_000_000_000 + 40 * ROWS},
        {"time": dates("2024-03-01", tz="Europe/Berlin") + pd.to_timedelta(ROWS * 20, "ms")},
        {"time": pd.to_timedelta(ROWS * 40, "ms")},
        {
            "date": "2024-03-01",
            "time": (dates("2024") + pd.to_timedelta(ROWS * 20, "ms")).strftime("%H:%M:%S.%f"),
        },
    ],
)
def test_pushed_rows_keep_their_times(times):
    frame = table(**times)[:600]
    expected = scanner().scan(frame).events
    assert spans(expected) != spans(scanner().scan(frame[["x", "y"]]).events)
    forms = [frame.to_dict("records"), [frame[:99].to_dict("list"), frame[99:].to_dict("series")]]
    if list(times) == ["time"]:
        forms.append(row for _, row in frame.set_index("time").iterrows())
    for chunks in forms:
        live = scanner().stream()
        assert [event for chunk in chunks for event in live.push(chunk)] + live.close() == expected


def test_a_pushed_time_that_is_none_is_told_and_a_temperature_is_no_time():
    expected = scanner().scan(table()[["x", "y"]]).events
    for extra, n_warnings in (({"time": "soon"}, 1), ({"T": DAY.X[1]}, 0)):
        live = scanner().stream()
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            events = [e for row in table(**extra).to_dict("records") for e in live.push(row)]
        assert (events + live.close(), len(told)) == (expected, n_warnings)


def test_times_that_stand_still_hold_no_stream_up():
    frame, live = table(date="2024-03-01"), scanner().stream()
    events = [event for row in frame.to_dict("records") for event in live.push(row)]
    assert len(events) >= 7 and live.delay == scanner().stream().delay
    assert spans(events + live.close()) == spans(scanner().scan(table()).events)


def test_a_recording_has_its_own_times():
    frame = table(time=ROWS)
    [recording] = muse.read_recordings(frame)
    recording.times[:] -= 5
    assert frame["time"].tolist() == ROWS.tolist()


def test_channels_match_in_any_letter_case(run):
    frame = table().rename(columns={"x": "X", "y": "Y"})
    frame.to_csv("day.csv", index=False)
    expected, live = scanner().scan(table()).events, scanner().stream()
    assert live.push(frame.to_dict("list")) + live.close() == whole("day.csv") == expected
    assert printed(run("scan m.muse -", "day.csv")) == spans(expected)
    scanner().model.save("c.muse")
    table().to_csv("lower.csv", index=False)
    assert run("predict c.muse day.csv --no-id --proba") == run(
        "predict c.muse lower.csv --no-id --proba"
    )


def test_a_channel_in_another_unit_is_another_channel(run):
    cases = muse.Dataset(
        DAY.X[:, :128].reshape(4, 2, 32), np.arange(4) % 2, ["x (g)", "y"], ROWS[:4]
    )
    muse.fit(cases, n_blocks=16).save("c.muse")
    table().rename(columns={"x": "x (m/s2)"}).to_csv("day.csv", index=False)
    run("predict c.muse day.csv --no-id", status=1)
    assert "lacks the channels ['x (g)']" in run.err
    with pytest.raises(ValueError, match="no column is named"):
        muse.read_recordings("day.csv", channels=["x (g)"])


def test_a_first_pass_settles_day_and_month(run):
    times = dates("2024-03-12 23:59:30")
    table(time=times.strftime("%m/%d/%Y %H:%M:%S.%f")).to_csv("day.csv", index=False)
    found, events = run("scan m.muse day.csv"), whole("day.csv")
    assert printed(found) == spans(events) == spans(scanner().scan(table()).events) and not run.err
    assert [np.datetime64(row["start_time"]) for row in found] == [e.times[0] for e in events]
    assert found[0]["start_time"] == "2024-03-12 23:59:30"
    assert run("scan m.muse -", "day.csv", 5000, status=1) == []
    assert "could be day/month or month/day; pass --day-first" in run.err
    assert run("scan m.muse - --no-day-first", "day.csv", 5000) == found and not run.err


@pytest.mark.parametrize(("share", "message"), [(0.5, "sorted"), (0.1, "run backwards")])
def test_rows_that_turn_back_late(run, share, message):
    turn = int(len(ROWS) * (1 - share))
    table().iloc[np.r_[ROWS[:turn], ROWS[turn:][::-1]]].to_csv("day.csv", index=False)
    assert printed(run("scan m.muse day.csv")) == spans(whole("day.csv")) and message in run.err
    run("scan m.muse -", "day.csv")
    assert "run backwards" in run.err


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
@pytest.mark.parametrize("size", [7, 1 << 16])
def test_standard_input_has_a_files_encodings(run, encoding, size):
    table(time_s=DAY.times, **{"T °C": 21.5}, run="é")[:500].to_csv(
        "day.csv", index=False, encoding=encoding
    )
    found = run("scan m.muse day.csv")
    assert run("scan m.muse -", "day.csv", size) == found and found[0]["recording"] == "é"


@pytest.mark.parametrize(
    "cut", ["2024", "2024-03", "2024-03-01", "2024-03-01 10:00", "2024-03-01 1"]
)
def test_a_last_line_that_is_cut_short_is_skipped(run, cut):
    text = table(time=dates("2024-03-01 10:00"))[["x", "y", "time"]].to_csv(index=False)
    Path("day.csv").write_text(text.rstrip())
    Path("cut.csv").write_text(f"{text}0.1,0.2,{cut}")
    expected = run("scan m.muse day.csv")
    assert run("scan m.muse -", "day.csv") == expected and not run.err
    assert run("scan m.muse -", "cut.csv") == expected
    assert f"line {len(ROWS) + 2}" in run.err and "skipped" in run.err


@cache
def renamed():
    names = {"calm": "#'1", "fast": "+g", "slow": "'-g"}
    train = [replace(own, labels=[names[k] for k in own.labels]) for own in map(session, range(3))]
    return muse.fit_scanner(train, span=32, n_blocks=16, C=3, context=0)


@pytest.mark.parametrize(
    "columns",
    [
        {"time_s": DAY.times},
        {"time_s": ROWS % 500 / 50},
        {"time_s": ROWS // 50},
        {"time_ms": ROWS % 700 // 8 * 160},
        {"time_s": DAY.times + np.random.default_rng(0).normal(0, 0.01, len(ROWS))},
        {"time": dates("2024-03-31 01:59:50", tz="Europe/Berlin")},
        {"time": pd.to_timedelta(ROWS * 20, "ms")},
        {"time": 1_700_000_000_000_001 + 20_000 * ROWS},
        {"time": 45_000 + DAY.times / 86_400},
        {"frame": ROWS},
        {"note": "a"},
        {"id": np.where(ROWS < 900, "=a", "b"), "time_s": ROWS % 900 / 50},
    ],
)
def test_the_output_reads_back(run, columns):
    renamed().save("signs.muse")
    table(**columns).to_csv("day.csv", index=False)
    found = run("scan signs.muse day.csv")
    assert {row["label"] for row in found} == {"#'1", "'+g", "''-g"}
    Path("e.csv").write_text(run.out)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*e.csv|labels")
        for own in muse.read_recordings("day.csv", labels="e.csv"):
            assert own.labels.tolist() == renamed().scan(own).labels.tolist()
        if "id" not in columns:
            [own] = muse.read_recordings("day.csv", labels=renamed().scan(own).to_frame())
            assert own.labels.tolist() == renamed().scan(own).labels.tolist()


def test_predicted_labels_read_back(run):
    rows = np.arange(160)
    cases = pd.DataFrame(
        {"id": [f"-{r // 20}a" for r in rows], "t": rows % 20, "x": np.sin(rows) * (rows // 80)}
    )
    cases.assign(label=np.where(rows < 80, "+g", "=g")).to_csv("c.csv", index=False)
    run("fit c.csv -o c.muse --n-blocks 16"), run("predict c.muse c.csv")
    Path("y.csv").write_text(run.out)
    assert muse.read("c.csv", labels="y.csv").y.tolist() == ["+g"] * 4 + ["=g"] * 4


@pytest.mark.parametrize("subjects", ["ab", "aa", "a "])
def test_a_subject_joins_the_id_however_late_it_changes(run, subjects):
    trials = [
        table(subject=s.strip(), trial=t, time_s=DAY.times)[:500] for s in subjects for t in (1, 2)
    ]
    pd.concat(trials).to_csv("day.csv", index=False)
    expected = [
        (own.name, *span)
        for own in muse.read_recordings("day.csv")
        for span in spans(scanner().scan(own).events)
    ]
    found = run("scan m.muse day.csv")
    assert sorted((row["recording"], *printed([row])[0]) for row in found) == sorted(expected)
    assert {row["recording"] for row in found} == (
        {"a/1", "a/2", "b/1", "b/2"} if "b" in subjects else {"1", "2"}
    )
    if "b" in subjects:
        assert sorted(map(str, run("scan m.muse -", "day.csv", 999))) == sorted(map(str, found))


def test_a_recording_that_has_ended_is_let_go(run, monkeypatch):
    table(id=ROWS // 100, time_s=DAY.times).to_csv("ids.csv", index=False)
    n_open, add = [], Streams.add

    def counted(self, chunk):
        add(self, chunk)
        n_open.append(len(self.open))

    monkeypatch.setattr(Streams, "add", counted)
    found = run("scan m.muse ids.csv")
    assert printed(found) == spans(whole("ids.csv")) and len(n_open) > 18 and max(n_open) <= 5


def test_ids_that_take_turns_come_in_long_chunks():
    rows = np.arange(40_000)
    frame = pd.DataFrame({"id": rows % 40, "time_s": rows // 40 / 50, "x": rows % 7})
    frame.to_csv("turns.csv", index=False)
    [source], _ = reading.find_sources("turns.csv", Options())
    chunks = [chunk.rows for chunk in source.chunks()]
    assert 40 < len(chunks) <= 120
    for name, own in frame.groupby("id"):
        joined = np.hstack([chunk.X[0] for chunk in chunks if chunk.name == str(name)])
        assert joined.tolist() == own["x"].tolist()


def test_bad_lines_leave_nothing_behind():
    Path("day.csv").write_text(table()[:90].to_csv(index=False) + "oops\n" * 300)
    code = """if True:
        from muse._cli import main
        assert main(["scan", "m.muse", "-"]) == 0
        print(len(globals().get("__warningregistry__", ())))
    """
    with open("day.csv") as rows:
        done = subprocess.run(
            [sys.executable, "-c", code], stdin=rows, capture_output=True, text=True
        )
    *events, n_remembered = done.stdout.splitlines()[1:]
    assert done.stderr.count("skipped") == 300 and int(n_remembered) < 5
    assert len(events) == len(scanner().scan(table()[:90]).events)


def test_the_picture_outlasts_the_reader_of_the_events(run):
    table(time_s=DAY.times, note="a").to_csv("day.csv", index=False)
    run("scan m.muse day.csv -o whole.png")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "muse", "scan", "m.muse", "day.csv"]
    assert subprocess.call([*command, "-o", "cut.png"], stdout=writer, stderr=writer) == 0
    assert subprocess.call(command, stdout=writer) == 141
    os.close(writer)
    assert Path("cut.png").read_bytes() == Path("whole.png").read_bytes()


@pytest.mark.filterwarnings("ignore:.*not in order of time")
@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows[["y", "time_s", "x"]],
        lambda rows: rows.assign(label="calm", recording=7),
        lambda rows: rows.set_index("time_s"),
        lambda rows: rows[::-1],
        lambda rows: rows.melt("time_s", var_name="channel"),
    ],
)
def test_pushed_frames_are_read_as_a_whole_frame_is(change):
    frame, live = table(), scanner().stream()
    pushed = [e for at in ROWS[::50] for e in live.push(change(frame[at : at + 50]))]
    assert pushed + live.close() == scanner().scan(frame).events != []


def test_a_pushed_frame_of_two_recordings_is_refused():
    with pytest.raises(ValueError, match="expected one recording, got 2"):
        scanner().stream().push(table()[:100].assign(recording=ROWS[:100] // 50))
