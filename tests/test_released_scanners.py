"""The second release keeps working: its recordings, scanners, flags and pickles.

`observe` gave models/v2-release.json on that release, from the files beside it. Never write them
again.
"""

import json
import pickle
import warnings
from dataclasses import astuple, fields, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import muse
from muse._cli import main
from muse._cli.parser import build_parser

MODELS = Path(__file__).parent / "models"


def flags():
    [commands] = [action.choices for action in build_parser()._actions if action.dest == "command"]
    return {name: sorted(own._option_string_actions) for name, own in commands.items()}


def untidy(day):
    """The recording as it is, and in each form that takes a path of its own."""
    gappy, times = np.array(day.X), day.times.copy()
    gappy[0, 40:44] = gappy[:, 300:360] = np.nan
    times[250:] += 60
    return {
        "plain": day,
        "no times": replace(day, X=np.array(day.X), times=None),
        "gaps": replace(day, X=gappy),
        "break": replace(day, times=times),
        "half the rate": day[::2],
        "short": day[100:120],
    }


def observe_scan(scanner, recording):
    found, live = scanner.scan(recording), scanner.stream()
    early = live.push(recording[:400])
    seen = {
        "events": [astuple(event)[:5] for event in found.events],
        "probabilities": np.nan_to_num(found.probabilities[::64], nan=-1).tolist(),
        "stream": [live.delay, len(early), live.current and astuple(live.current)[:5]],
    }
    if found.events:
        why, window = found.explain(-1), found.window(-1)
        seen["window"] = [window.start, window.stop]
        seen["why"] = [why.label, why.score, why.baseline, why.contributions[:, ::8].tolist()]
    return seen


def observe(objects, scanners):
    """What users can see of the objects, as plain JSON."""
    data, day = objects["data"], objects["day"]
    seen = {name: objects[name].predict_proba(data[:4]).tolist() for name in ("auto", "paper")}
    seen["words"] = objects["words"].transform(data[:1]).toarray().tolist()
    seen["why"] = [objects["why"].label, objects["why"].score, objects["why"].contributions.sum()]
    seen["event"] = astuple(objects["event"])[:5]
    seen["day"] = [day.name, day.channel_names, day.time_unit, day.X.shape]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, scanner in scanners.items():
            seen[name] = {form: observe_scan(scanner, own) for form, own in untidy(day).items()}
            seen[name]["figures"] = scanner.evaluate(day)
            seen[name]["settings"] = [scanner.span, scanner.step, scanner.background]
    return json.loads(json.dumps(seen))


def assert_holds(seen, expected, path="the release"):
    """A dict may gain keys."""
    if isinstance(expected, dict):
        for key, own in expected.items():
            assert_holds(seen[key], own, f"{path}, {key}")
    elif isinstance(expected, list):
        assert len(seen) == len(expected), path
        for i, own in enumerate(expected):
            assert_holds(seen[i], own, f"{path}, {i}")
    else:
        assert seen == pytest.approx(expected, abs=1e-6), path


@pytest.fixture(scope="module")
def expected():
    return json.loads((MODELS / "v2-release.json").read_text())


@pytest.fixture(scope="module")
def objects():
    pytest.importorskip("numpy", "2", reason="NumPy 1 cannot open the pickles of NumPy 2")
    return pickle.loads((MODELS / "v2.pickle").read_bytes())


@pytest.mark.parametrize("route", ["pickle", "file", "saved again", "pickled again"])
def test_scanners_and_pickles_give_what_they_gave(objects, expected, route, tmp_path):
    objects = pickle.loads(pickle.dumps(objects)) if route == "pickled again" else objects
    scanners = {name: objects[name] for name in ("fitted", "wrapped")}
    if route in ("file", "saved again"):
        scanners = {name: muse.load(MODELS / f"v2-{name}.muse") for name in scanners}
    if route == "saved again":
        for name, scanner in scanners.items():
            scanner.save(tmp_path / name)
        scanners = {name: muse.load(tmp_path / name) for name in scanners}
    assert_holds(observe(objects, scanners), expected["seen"])


def test_the_paper_preset_fits_few_cases_as_it_did(objects, expected):
    model = muse.fit(objects["data"], **objects["paper"].get_params())
    shares = model.predict_proba(objects["data"][:4])
    np.testing.assert_allclose(shares, expected["seen"]["paper"], rtol=1e-5)


def test_every_flag_stays(expected):
    now = flags()
    assert [(c, f) for c, own in expected["flags"].items() for f in own if f not in now[c]] == []


def test_names_stay(objects, tmp_path):
    day = objects["day"]
    order = ["X", "labels", "times", "channel_names", "name", "time_unit"]
    assert [field.name for field in fields(muse.Recording)][:6] == order
    assert muse.Event("a", 1, 2, None, 0.5) == muse.Event(
        label="a", start=1, stop=2, times=None, probability=0.5
    )
    frame = pd.DataFrame({"k": 1, "t": day.times, "x": day.X[0], "y": day.X[1], "kind": day.labels})
    frame.to_excel(tmp_path / "day.xlsx", index=False, sheet_name="log")
    frame.to_csv(tmp_path / "day.csv", index=False)
    roles = {"id": "k", "time": "t", "channels": ["x", "y"]}
    text = {"encoding": "utf-8", "decimal": ".", "day_first": True}
    for [read] in (
        muse.read_recordings(source=frame, label="kind", **roles),
        muse.read_recordings(tmp_path / "day.csv", label="kind", **roles, **text),
        muse.read_recordings(tmp_path / "day.xlsx", label="kind", sheet="log", **roles),
    ):
        np.testing.assert_allclose(read.X, day.X)
        assert read.labels.tolist() == day.labels.tolist()
    [read] = muse.read_recordings(frame, label=False, labels=[(0.0, 0.1, "a")], **roles)
    assert read.labels[:6].tolist() == ["a"] * 5 + [None]

    scanner = muse.fit_scanner(
        recordings=[day[:400], day[400:]],
        span="0.64s",
        step=timedelta(seconds=0.16),
        background="calm",
        groups=["a", "b"],
        sample_weight=[1, 2],
        class_weight={"fast": 2},
        n_blocks=16,
        C=3,
    )
    assert (scanner.span, scanner.step, scanner.background) == (32, 8, "calm")
    assert scanner.classes_.tolist() == scanner.model.classes_.tolist() == ["calm", "fast", "slow"]
    assert scanner.score(recordings=day) == scanner.evaluate(recordings=[day])["macro_f1"] > 0.8
    scanner.save(path=tmp_path / "m")
    found, live = scanner.scan(recording=day), scanner.stream()
    assert live.push(chunk=np.array(day.X), times=day.times) + live.close() == found.events
    assert len(found.labels) == len(found.probabilities) == found.recording.X.shape[1]
    columns = ["label", "start", "stop", "start_time", "stop_time", "probability"]
    assert list(found.to_frame()) == columns
    assert found.plot(start=0, stop=300, max_channels=1).axes
    window = found.window(event=found.events[0])
    assert found.explain(event=0, label="calm").series.shape == day.X[:, window].shape
    wrapped = muse.Scanner(model=objects["auto"], span=32, step=4, background="calm")
    assert wrapped.score(day) > 0.8


def test_commands_print_what_they_printed(objects, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    day, saved = objects["day"], MODELS / "v2-fitted.muse"
    frame = pd.DataFrame({"time": day.times, "x": day.X[0], "y": day.X[1], "label": day.labels})
    frame.to_csv("day.csv", index=False)

    def run(*words):
        assert main(list(map(str, words))) == 0, capsys.readouterr().err
        return capsys.readouterr().out

    assert run("scan", saved, "day.csv") == expected["printed"]
    figures = json.loads(run("evaluate", saved, "day.csv", "--json"))
    assert figures["method"] and figures["recordings"][0].pop("name")
    wanted = dict(expected["seen"]["fitted"]["figures"], recordings=[{}])
    assert_holds(figures, wanted)
    assert "stream delay" in run("info", saved)
    assert "1 recording" in run("info", "day.csv", "--recordings")
