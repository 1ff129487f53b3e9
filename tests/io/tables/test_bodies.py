"""Tables among notes, units and stamps: each is read as it was written, or refused."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import muse
from exported import noise, one, put, table
from muse._io import files, sources
from signals import scanner, session, spans

pytestmark = pytest.mark.usefixtures("strict_folder")

N = 60
X = noise(3, N)
DATES = pd.date_range("2023-11-14 16:05:30", periods=N, freq="s")
STAMPS = DATES.strftime("%Y-%m-%d %H:%M:%S")
CLOCK = [f"16:05:{row / 50:06.3f}" for row in range(N)]


@pytest.fixture(autouse=True)
def allow_notices(strict_folder):
    warnings.filterwarnings("ignore", ".*(as a row of units|left out the columns)")


def check(recording, names, step, values=X):
    assert_array_equal(recording.X, values)
    assert recording.channel_names == (names and names.split())
    assert getattr(recording.X, "time_step", None) == step


def rows(form, *columns):
    return [form.format(*row) for row in zip(*columns, *X, strict=True)]


@pytest.mark.parametrize("n_rows", [3, N])
@pytest.mark.parametrize("mark", [".", ","])
def test_labview(n_rows, mark):
    head = [
        *("LabVIEW Measurement\t", "Writer_Version\t2", "Reader_Version\t2", "Operator\tlab"),
        *("Date\t2023/11/14", "Time\t16:05:30", "***End_of_Header***\t", "\t", "Channels\t3\t\t\t"),
        *(f"{key}\t{value}\t{value}\t{value}\t" for key, value in (
            ("Samples", 60), ("Date", "2023/11/14"), ("Y_Unit_Label", "Volts"),
            ("X_Dimension", "Time"), ("X0", "0.00E+0"), ("Delta_X", "0.000250"),
        )),
        *("***End_of_Header***\t\t\t\t", "X_Value\ta\tb\tc\tComment"),
    ]  # fmt: skip
    lines = [line.replace(".", mark) for line in head + rows("\t{:.4f}\t{:.4f}\t{:.4f}")[:n_rows]]
    check(one(put("runs/a/1.lvm", *lines)), "a b c", 0.00025, X[:, :n_rows])
    assert muse.read("runs").time_step == 0.00025
    check(one(put("a.lvm", *lines, *lines[7:] * 9)), "a b c", 0.00025, np.tile(X[:, :n_rows], 10))


@pytest.mark.parametrize(
    ("notes", "names"),
    [
        ("Serial:,7,7,7\nName:,a,b,c\n\nRange:,2,2,8\nMode:,Raw,Raw,Peak\n", "a b c"),
        ("Range,2,2,8\nMode,Raw,Raw,Peak\nBits,12,12,12", None),
        ("Bench logger, model 2, north, spare\ntime,a,b,c", "a b c"),
        ("Bench logger,model,north,spare\nwhen,a,b,c\n[-],[g],[g],[hPa]", "a b c"),
        ("TOA5,Weir,CR6,1,OS,Slow\nTIMESTAMP,a,b,c\nTS,mmH2O,kcfs,NTU\n,Smp,Avg,Max", "a b c"),
        ("Export,,,\n,,,\nKind,From,To,Sum\nNAP,13:00,14:00,9\n\nTime,a,b,c", "a b c"),
        (";Title, drop logger, rev B, east\n;Begun, 2023-11-14, 16:05:30\n;Gain, 4", None),
        (";Version, 7\n;Headers, time,a,b,c", "a b c"),
        ("\n".join(f"Setting {i}: left, top; up" for i in range(150)) + "\n\nwhen,a,b,c", "a b c"),
        ("Starting...\nSensor found", None),
    ],
)  # fmt: skip
def test_notes_above_dated_rows(notes, names):
    warnings.filterwarnings("ignore", ".*as a note")
    check(one(put("a.csv", notes, *rows("{},{},{},{}", STAMPS))), names, 1)


def test_a_record_number_is_no_channel():
    head = ['"TIMESTAMP","RECORD","a","b","c"', '"TS","RN","furlong","cubit","span"', ',,"Smp",,']
    check(one(put("a.dat", *head, *rows('"{}",{},{},{},{}', STAMPS, range(N)))), "a b c", 1)


def test_a_count_above_a_header_of_several_rows():
    head = "Devices", "1000", ",Left,,Right", "Frame,Fx,Fy,Fx"
    check(
        one(put("a.csv", *head, *rows("{},{},{},{}", range(N)))), "Left_Fx Left_Fy Right_Fx", None
    )


def test_names_and_a_rate_in_json():
    facts = {"box": {"column": ["nSeq", "a", "b", "c"], "label": ["a"], "sampling rate": 250}}
    head = ["# A device's text", f"# {json.dumps(facts)}", "# EndOfHeader"]
    check(one(put("a.txt", *head, *rows("{}\t{}\t{}\t{}\t", np.arange(N) % 16))), "a b c", 0.004)


@pytest.mark.parametrize(
    ("note", "step"),
    [
        *[(note, 0.02) for note in ("Sampling rate: 50 Hz", "# fs=50", "Sample Rate (Hz),50")],
        *[(note, 0.02) for note in ("Rate,0.05,kHz", "Interval=,20 ms", "Logged at 50 Hz")],
        *[(note, None) for note in ("Baud rate: 9600", "Heart rate,60", "Sample rate: 20 ms")],
        ("Sample rate: 50 Hz\nSample rate: 10 Hz", None),
    ],
)
def test_a_rate_in_the_notes(note, step):
    check(one(table("a.csv", f"{note}\na,b,c", *X)), "a b c", step)
    check(one(table("a.csv", f"{note}\ntime_s,a,b,c", np.arange(N) / 8, *X)), "a b c", 0.125)


def test_two_tables_of_samples():
    first, second = rows("{},{},{},{}", STAMPS), rows("{},{},{},{}", STAMPS)[::-1]
    for upper in (first, [line.rpartition(",")[0] for line in first]):
        path = put("a.csv", "time,p,q,r", *upper[:9], "", "time,a,b,c", *second[::-1])
        with pytest.raises(ValueError, match=r"line 12: .* two tables; pass header=12"):
            one(path)
        check(one(path, header=12), "a b c", 1)


def test_the_options_overrule_the_guesses(run):
    path = put("a.csv", *["9,9"] * 500, "1:2:3", *rows("{}:{}:{}"))
    check(one(path, header=501, separator=":"), "1 2 3", None)
    run("info a.csv --recordings --header 501 --separator :")
    assert "3 channels, 60 rows" in run.out
    with pytest.raises(ValueError, match="header=False if it is a note"):
        one(path := table("a.csv", "north,east", *X))
    check(one(path, header=False), None, None)
    run("info a.csv --recordings --no-header")
    for name, value in [("header", -1), ("header", "2"), ("separator", ";;"), ("time_format", "x")]:
        with pytest.raises(ValueError, match=f"{name} must be"):
            one(path, **{name: value})


def test_a_sheet_takes_a_header_too():
    pytest.importorskip("python_calamine")
    pd.DataFrame([[7, 7, 7]] * 5 + [[1, 2, 3], *X.T]).to_excel("a.xlsx", header=False, index=False)
    check(one("a.xlsx", header=6), "1 2 3", None)


def test_a_list_of_labels_may_start_with_words():
    pytest.importorskip("python_calamine")
    stages = ["W", "N1", "W", *[2] * 20]
    pd.DataFrame({"stage": stages}).to_excel("a.xlsx", index=False)
    recording = one(table("a.csv", "x", noise(30 * len(stages))), rate=1, labels="a.xlsx")
    assert recording.labels[::30].tolist() == list(map(str, stages))


def test_a_note_is_never_a_sample():
    with pytest.raises(ValueError, match=r"line 1: 'Gain' .* header="):
        one(table("a.csv", "Gain,2,2", *np.tile(X, 4)))
    with pytest.raises(ValueError, match="line 242: 'Total'"):
        one(put("a.csv", "a,b,c", *rows("{},{},{}") * 4, "Total,9,9"))


@pytest.mark.parametrize("cut", [2, 4, 7, 9, 15])
def test_a_first_line_that_is_cut_short(cut):
    for form, more in (("{:.4f},{:.4f},{:.4f}", ()), ("{},{},{},{}", [CLOCK])):
        first, *rest = rows(form, *more)
        with pytest.warns(UserWarning, match="line 1: skipped .* cut short"):
            assert_array_equal(one(put("a.csv", first[cut:], *rest)).X, X[:, 1:])


@pytest.mark.parametrize("stamp", ["{} -> ", "[2023-11-14 {}] ", "{} > ", "{}: "])
@pytest.mark.parametrize("between", [",", " ", "\t"])
def test_a_terminals_time_before_each_line(stamp, between):
    lines = rows(stamp + between.join(["{}"] * 3), CLOCK)
    check(one(put("a.txt", *lines)), None, 0.02)
    head = [stamp.format(CLOCK[0]) + text for text in ("Booting", between.join("abc"))]
    check(one(put("a.txt", *head, *lines)), "a b c", 0.02)
    keyed = rows(stamp + between.join(["a:{}", "b:{}", "c:{}"]), CLOCK)
    check(one(put("a.txt", *keyed)), "a b c", 0.02)


@pytest.mark.parametrize(
    "form",
    ["a:{},b:{},c:{}", "a: {} b: {} c: {}", "a = {} | b = {} | c = {}", "a={}g;b={}g;c={} hPa"],
)
def test_cells_that_name_their_columns(form):
    check(one(put("a.txt", *rows(form))), "a b c", None)


@pytest.mark.parametrize(
    "cells", ["{} °C,{}%,{}", "${},{}mV,T={}", "'{},{} m/s^2,X{}", "({}, {}, {})"]
)
def test_numbers_with_a_prefix_or_a_unit(cells):
    path = put("a.csv", "time,a,b,c", *rows("{}," + cells, STAMPS))
    check(one(path), "a b c", 1)
    check(one(pd.read_csv(path)), "a b c", 1)


def test_a_unit_that_changes(run, monkeypatch):
    day = session(4)
    lines = [f"{x:.4f} V,{y:.4f}" for x, y in day.X.T]
    for at in (slice(900, 901), slice(900, None), slice(1, None, 2)):
        other = list(lines)
        other[at] = [line.replace("V", "mV") for line in lines[at]]
        with pytest.raises(ValueError, match=r"mV' in column 'x' .*channels="):
            one(put("a.csv", "x,y", *other))
    monkeypatch.setattr(files, "BLOCK", len("\n".join(["x,y", *lines[:900], ""])))
    monkeypatch.setattr(sources, "BLOCK", 10)
    scanner().save("m.muse")
    put("a.csv", "x,y", *lines[:900], *(line.replace("V", "mV") for line in lines[900:]))
    run("scan m.muse a.csv --rate 50", status=1)
    assert "line 902" in run.err


def test_codes_and_labels_stay_text():
    codes, loads = np.repeat(["3a", "3b"], N // 2), np.repeat(["10kg", "20kg"], N // 2)
    recording = one(table("a.csv", "a,b,c,shelf,label", *X, codes, loads))
    check(recording, "a b c", None)
    assert_array_equal(recording.labels, loads)


def test_first_rows_without_a_value_are_no_units():
    recording = one(put("a.csv", "x,label", ",W", ",W", *(f"{x},2" for x in X[0])))
    assert_array_equal(recording.X[0], [np.nan, np.nan, *X[0]])


def test_marked_ids_below_names_that_look_like_numbers():
    path = table("a.csv", "id,time,10Hz", ["#1"] * N, range(N), X[0])
    assert muse.read(path).channel_names == ["10Hz"]


def test_columns_at_their_own_rates(run):
    slow = [*X[1, :12], *[""] * 48]
    path = table("a.csv", "Arm,,Leg\nEMG,ACC,EMG\n0.5 kHz,100 Hz,500 Hz", X[0], slow, X[2])
    stretched = np.interp(np.arange(N) / 5, range(12), X[1, :12])
    assert_allclose(one(path).X, [X[0], stretched, X[2]])
    assert one(path).rate == 500 and muse.read(path, id=False).time_step == 0.002
    sparse = [x if row % 5 == 0 else "" for row, x in enumerate(X[1])]
    path = table("a.csv", "a,b\n500 Hz,100 Hz", X[0], sparse)
    assert_array_equal(one(path).X[1, ::5], X[1, ::5])
    times = np.arange(N) / 500
    for header, columns in [
        ("a,b", [X[0], slow]),
        ("X[s],a,X[s],b", [times, X[0], [*times[::5], *[0] * 48], [x or 0 for x in slow]]),
        ("Time (s),a,Time (s),b", [times, X[0], [*times[::5], *[""] * 48], slow]),
    ]:
        with pytest.raises(ValueError, match=r"line 14: .* rates may differ.*channels="):
            one(path := table("a.csv", header, *columns))
        assert_array_equal(one(path, channels=["a"]).X, X[:1])
    stopped = one(table("a.csv", "time,a,b", times, X[0], slow))
    assert_array_equal(stopped.X[1], [*X[1, :12], *[np.nan] * 48])


def records(make):
    return [json.dumps(make(row, *values)) for row, values in enumerate(X.T.tolist())]


@pytest.mark.parametrize("name", ["a.jsonl", "a.ndjson", "a.txt", "a.json", "a.log"])
def test_json_lines(name):
    lines = records(lambda row, a, b, c: {"ts": 1700000000 + row, "a": a, "b": b, "c": c})
    check(one(put(name, *lines)), "a b c", 1)
    assert_array_equal(muse.read(name, id=False).X[0], X)


def test_json_lines_that_nest_or_differ(monkeypatch):
    lines = records(lambda row, a, b, c: {"at": STAMPS[row], "v": [a, b], "env": {"p": c}})
    check(one(put("a.jsonl", *lines)), "v_0 v_1 env_p", 1)
    monkeypatch.setattr(files, "BLOCK", 500)
    lines = records(
        lambda row, a, b, c: (
            {"c": c, "a": a, "time": row} if row > 40 else {"time": row, "a": np.nan}
        )
    )
    expected = np.where(np.arange(N) > 40, X[[0, 2]], np.nan)
    check(one(put("a.jsonl", *lines)), "a c", None, expected)


def test_bad_json_lines():
    lines = records(lambda row, a, b, c: {"a": a, "b": b, "c": c})
    path = put("a.jsonl", "\n".join(lines)[5:-5].encode())
    with pytest.warns(UserWarning, match="is no JSON object; skipped"):
        check(one(path), "a b c", None, X[:, 1:-1])
    for line, cause in [("{oops}", "is no JSON"), ('{"a": [1, 2, 3, 4, 5]}', "has a list")]:
        with pytest.raises(ValueError, match=f"line 4: {cause}"):
            one(put("a.jsonl", *lines[:3], line, *lines[3:]))
    with pytest.raises(ValueError, match="line 1: is no JSON object"):
        one(put("a.txt", json.dumps(list(map(json.loads, lines)), indent=1)))
    with pytest.raises(ValueError, match="keys past the limit"):
        one(put("a.jsonl", *(f'{{"k{i}": 1}}' for i in range(5000))))


@pytest.mark.parametrize(
    "form",
    ['{{"time": {}, "x": {}, "y": {}}}', "time:{},x:{},y:{}", "time:{} x:{} y:{}"],
)
def test_a_stream_of_such_lines(form, run):
    day = session(4)
    scanner().save("m.muse")
    path = put("a.txt", *(form.format(*row) for row in zip(day.times, *day.X, strict=True)))
    expected = [(str(k), a, b) for k, a, b in spans(scanner().scan(day).events)]
    for found in (run("scan m.muse a.txt"), run("scan m.muse -", path, 70)):
        assert [(row["label"], int(row["start"]), int(row["stop"])) for row in found] == expected


WORDS = st.sampled_from(["Logger", "north", "rev B", "Site", "Operator", "auto", "Gain", "on"])
VALUES = st.sampled_from(["7", "0.5", "2023-11-14", "16:05", "16 g", ""])
NOTES = st.one_of(
    st.just([]),
    st.tuples(
        st.sampled_from(["{}", "{}:", "# {}"]), WORDS, st.lists(WORDS | VALUES, max_size=5)
    ).map(lambda note: [note[0].format(note[1]), *note[2]]),
    st.sampled_from([["Date", "2023-11-14"], ["Time", "16:05"], ["Subject", "4", "Trial", "2"]]),
)
UNITS = st.lists(st.sampled_from(["g", "m/s", "[V]", "deg"]), min_size=5, max_size=5)
AFFIXES = st.sampled_from(["{}", "{}", "{} °C", "{}%", "{}mV", "'{}", "v={}"])
KINDS = st.sampled_from(
    [(), (), ("Tag", "FT1", "PT2"), ("where", "left", "right"), ("n", "1", "2")]
)


@settings(max_examples=400)
@given(
    notes=st.lists(NOTES, max_size=6),
    has_header=st.booleans(),
    units=UNITS | st.none(),
    affixes=st.lists(AFFIXES, min_size=1, max_size=3),
    times=st.sampled_from([None, list(STAMPS), CLOCK]),
    kinds=KINDS,
    take_turns=st.booleans(),
    cut=st.integers(0, 25),
    separator=st.sampled_from(",;\t"),
)
def test_no_table_is_misread(
    notes, has_header, units, affixes, times, kinds, take_turns, cut, separator
):
    warnings.simplefilter("ignore")
    kinds = kinds if times else ()  # Without times, nothing shows where one series ends.
    series = (3 * noise(2 if kinds else 1, len(affixes), N)).round(5)
    names = ["Value"] if len(affixes) == 1 else list("abc")[: len(affixes)]
    body = [
        (times or [])[row : row + 1]
        + [affix.format(f"{x:.5f}") for affix, x in zip(affixes, values[:, row], strict=True)]
        + list(kinds[k + 1 : k + 2])
        for k, values in enumerate(series)
        for row in range(N)
    ]
    if kinds and take_turns:
        body = [cells for pair in zip(body[:N], body[N:], strict=True) for cells in pair]
    if has_header:
        head = [*notes, ["when"] * bool(times) + names + list(kinds[:1])]
        head += [units[: len(body[0])]] if units else []
    else:  # A last note that could be a header or a row would be one.
        head = [note for note in notes if note[:1] and note[0].endswith(":") and len(body[0]) > 1]
    first, *rest = map(separator.join, body)
    # A cut before a number's point or within a year leaves a value, and one at a cell's end a gap.
    start = first.index(":" if times else ".")
    if not (has_header or kinds) and start <= cut < len(first) and first[cut] != separator:
        first, series = first[cut:], series[..., 1:]
    try:
        found = muse.read_recordings(put("a.csv", *map(separator.join, head), first, *rest))
    except ValueError as error:
        event("refused")
        assert "header=" in str(error) or (take_turns and "kind=" in str(error))
        return
    assert_array_equal(np.vstack([recording.X for recording in found]), np.vstack(series))
    assert (found[0].times is None) == (times is None)
    if has_header and not kinds and len(body[0]) > 1:
        assert found[0].channel_names == names
