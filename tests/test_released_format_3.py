"""What the release of model format 3 stored keeps opening, and gives the same scores and events.

`observe` gave models/v3-release.json on that release, from the files beside it. Never write them
again.
"""

import json
import pickle
import warnings
from dataclasses import astuple

import numpy as np
import pytest

import muse
from test_released_scanners import MODELS, assert_holds, flags, observe_scan, untidy

SAVED = ("auto", "paper", "small", "fitted", "wrapped")


def observe(objects):
    """What users can see of the objects, as plain JSON."""
    data, day = objects["data"], objects["day"]
    seen = {name: objects[name].predict_proba(data).tolist() for name in ("auto", "paper", "small")}
    seen["familiarity"] = objects["auto"].familiarity(data).tolist()
    seen["words"] = objects["words"].transform(data[:1]).toarray().tolist()
    seen["why"] = [objects["why"].label, objects["why"].score, objects["why"].contributions.sum()]
    seen["event"], seen["reason"] = astuple(objects["event"])[:5], str(objects["reason"])
    seen["data"] = [data.y.tolist(), data.channel_names, data.case_ids.tolist(), data.time_step]
    seen["day"] = [day.name, day.channel_names, day.time_unit, day.rate, day.labels[::50].tolist()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in ("fitted", "wrapped"):
            scanner = objects[name]
            seen[name] = {form: observe_scan(scanner, own) for form, own in untidy(day).items()}
            seen[name]["unknown"] = [astuple(e)[:5] for e in scanner.scan(day, unknown="?").events]
            seen[name]["score"] = scanner.score(day)
            seen[name]["settings"] = [scanner.span, scanner.step, scanner.background]
    return json.loads(json.dumps(seen))


@pytest.fixture(scope="module")
def expected():
    return json.loads((MODELS / "v3-release.json").read_text())


@pytest.mark.parametrize("route", ["pickle", "file", "saved again", "pickled again"])
def test_models_and_pickles_give_what_they_gave(expected, route, tmp_path):
    pytest.importorskip("numpy", "2", reason="NumPy 1 cannot open the pickles of NumPy 2")
    objects = pickle.loads((MODELS / "v3.pickle").read_bytes())
    if route == "pickled again":
        objects = pickle.loads(pickle.dumps(objects))
    for name in SAVED if route in ("file", "saved again") else ():
        objects[name] = muse.load(MODELS / f"v3-release-{name}.muse")
        if route == "saved again":
            objects[name].save(tmp_path / name)
            objects[name] = muse.load(tmp_path / name)
    assert_holds(observe(objects), expected["seen"])
    assert np.asarray(objects["data"].X).shape == (30, 2, 32)


def test_every_flag_stays(expected):
    now = flags()
    assert [(c, f) for c, own in expected["flags"].items() for f in own if f not in now[c]] == []


def test_pickled_reasons_and_functions_open():
    reasons, *functions = pickle.loads((MODELS / "v3-reasons.pickle").read_bytes())
    assert functions == [muse.fit, muse.from_frame, muse.load]
    again = pickle.dumps(reasons)
    assert b"muse._" not in again
    for listed in (reasons, pickle.loads(again)):
        assert listed.row == 380 and len(listed) == 2
        assert str(listed[0]) == "x moved more than in the surrounding 1.7 minutes, for 32 seconds"
