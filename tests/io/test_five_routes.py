"""One table, in many dialects, means the same by every route."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from muse import _core
from muse._io import files
from muse._io import sources as reading
from signals import scanner, session, spans

pytestmark = pytest.mark.usefixtures("folder")

START = datetime(2024, 3, 13, 23, 59, 55)
MS = np.timedelta64(1, "ms")


def dated(pattern, hours_ahead=0):
    def spell(ms):
        return (START + timedelta(hours=hours_ahead, milliseconds=ms)).strftime(pattern)

    return spell, lambda ms: np.datetime64(START) + ms * MS


#: By the columns' names: how milliseconds are written, and the times that they stand for.
CLOCKS = [
    ("time_ms", str, lambda ms: ms),
    ("Time (s)", lambda ms: f"{ms / 1000:.3f}", lambda ms: ms / 1000),
    ("timestamp", lambda ms: str(17 * 10**11 + ms), lambda ms: 17 * 10**11 + ms),
    ("time", lambda ms: f"0:{ms // 60_000:02}:{ms % 60_000 / 1000:06.3f}", lambda ms: ms * MS),
    ("time", *dated("%Y-%m-%dT%H:%M:%S.%f")),
    ("time", *dated("%Y-%m-%d %H:%M:%S.%f+02:00", 2)),
    ("datetime", *dated("%d.%m.%Y %H:%M:%S.%f")),
    ("time", *dated("%m/%d/%Y %I:%M:%S.%f %p")),
    ("date@time", *dated("%d/%m/%Y@%H:%M:%S.%f")),
]


@dataclass
class Written:
    content: bytes
    X: np.ndarray
    times: np.ndarray
    breaks: list
    step: float
    clock_cells: list


@st.composite
def tables(draw):
    period = draw(st.sampled_from([20, 20, 10, 40]))
    X = np.asarray(session(draw(st.integers(0, 99)), 4, (90, 140), 20 / period).X).round(3)
    rows = np.arange(X.shape[1] // 4 * 4)
    X, packet = X[:, rows], draw(st.sampled_from([1, 1, 4]))
    breaks = sorted(draw(st.sets(st.sampled_from([60, 120]))))
    ms = rows // packet * packet * period + 30_000 * np.searchsorted(breaks, rows, "right")
    X[1, draw(st.lists(st.integers(3, 150), max_size=2))] = np.nan
    name, spell, meaning = draw(st.sampled_from(CLOCKS))
    separator, mark = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]))
    blank, quote = draw(st.sampled_from(["", "NaN", "NA"])), draw(st.sampled_from(["", '"']))

    def number(value):
        return blank if value != value else repr(value).replace(".", mark)

    times = [spell(own) for own in ms.tolist()]
    columns = {
        name: [own.replace(".", mark) for own in times] if name == "Time (s)" else times,
        "x": list(map(number, X[0].tolist())),
        "y": list(map(number, X[1].tolist())),
    } | draw(st.sampled_from([{}, {"état": ["prêt"] * len(rows)}]))
    order = draw(st.permutations(list(columns)))
    cells = ["@".join(row) for row in [order, *zip(*map(columns.get, order), strict=True)]]
    lines = [quote + row.replace("@", quote + separator + quote) + quote for row in cells]
    if draw(st.booleans()):
        lines[50:50] = [draw(st.sampled_from(["", "# a note", lines[0]]))]
    lines[:0] = draw(st.sampled_from([[], ["Bench logger", ""], [f"sep={separator}"], ["# v2"]]))
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    text = end.join(lines) + draw(st.sampled_from([end, ""]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    clock_cells = [dict(zip(name.split("@"), own.split("@"), strict=True)) for own in times]
    return Written(text.encode(encoding), X, meaning(ms), breaks, period / 1000, clock_cells)


@pytest.fixture
def seen(monkeypatch):
    """The rows that streams have been given, and those at which they began a stretch."""
    seen, native = {"X": [], "times": [], "starts": []}, _core.Stream

    class Spy:
        def __init__(self, detectors, listeners, *rest):
            def hear(grid, clock, rows, arrays):
                seen["starts"] += [rows[0]] * (arrays[0][0] == rows[0]).item()
                for listener in listeners:
                    listener(grid, clock, rows, arrays)

            self._stream = native(detectors, [hear], *rest)
            self.rows_wanted = self._stream.rows_wanted

        def push(self, X, times, *rest):
            if X.size:
                seen["X"].append(X), seen["times"].append(times)
            return self._stream.push(X, times, *rest)

    monkeypatch.setattr(_core, "Stream", Spy)
    for module in (files, reading):
        monkeypatch.setattr(module, "BLOCK", 1500)
    scanner().save("m.muse")
    return seen


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=80)
@given(written=tables(), size=st.sampled_from([23, 700, 1 << 16]))
def test_five_routes_agree(written, size, run, seen):
    def check_rows():
        np.testing.assert_array_equal(np.hstack(seen["X"]), written.X)
        np.testing.assert_array_equal(np.concatenate(seen["times"]), written.times)
        assert seen["starts"] == [0, *written.breaks]
        for own in seen.values():
            own.clear()

    for own in seen.values():
        own.clear()
    Path("r.csv").write_bytes(written.content)
    data, [recording] = muse.read("r.csv", id=False), muse.read_recordings("r.csv")
    assert data.channel_names == recording.channel_names
    np.testing.assert_array_equal(data.X[0], recording.X)
    assert data.time_step == recording.X.time_step == written.step
    events = scanner().scan(recording).events
    check_rows()

    for line, piped in (("scan m.muse r.csv", None), ("scan m.muse -", "r.csv")):
        printed = run(line, piped, size)
        check_rows()
        assert [(e["label"], int(e["start"]), int(e["stop"])) for e in printed] == spans(events)
        assert [e["probability"] for e in printed] == [f"{e.probability:.4g}" for e in events]
        assert not re.search("skipped|missing$", run.err, re.MULTILINE)

    # A program pushes the cells of the time as it finds them, and the values as numbers.
    live, pushed = scanner().stream(), []
    for row, (x, y) in zip(written.clock_cells, written.X.T.tolist(), strict=True):
        pushed += live.push(row | {"y": y, "x": x})
    assert pushed + live.close() == events
    check_rows()
