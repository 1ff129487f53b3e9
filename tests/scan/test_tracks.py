"""A scanner of several tracks is several scanners, in all that can be done with one."""

import json
import pickle
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from exported import runs_of
from muse._fitted import model_file
from signals import as_frame, put, rough_recordings, scanner, spans, track_scanner, two_tracks

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("folder")]
SMALL = {"span": 32, "n_blocks": 16}
DAY = two_tracks(9)


def by_track(events):
    return {k: [e for e in events if e.track == k] for k in {event.track for event in events}}


def as_file(recording, path):
    columns = {f"label_{name}": labels for name, labels in recording.tracks.items()}
    return put(path, as_frame(recording, **columns).drop(columns="label"))


def overlapping(seed):
    """The same events as intervals that name no track, with `fast` and `slow` both as `hum`."""
    day = two_tracks(seed)
    spans = [(a, b, "hum") for label, a, b in runs_of(day.labels) if label == "fast"]
    spans += [(a, b, "talk") for on, a, b in runs_of(day.tracks["talk"]) if on]
    labels = pd.DataFrame(spans, columns=["start_row", "stop_row", "label"])
    return muse.read_recordings(as_frame(day).drop(columns="label"), labels=labels)[0]


@cache
def of_overlaps():
    return muse.fit_scanner([overlapping(seed) for seed in range(3)], **SMALL)


def test_each_track_is_the_scanner_of_its_labels_alone():
    alone = [replace(day, labels=day.tracks["pitch"]) for day in map(two_tracks, range(3))]
    expected = muse.fit_scanner(alone, background="calm", n_blocks=16).scan(DAY)
    found = track_scanner().scan(DAY)
    assert [replace(e, track=None) for e in found.tracks["pitch"].events] == expected.events
    assert found.labels.tolist() == expected.labels.tolist()
    assert by_track(found.events) == {
        k: own.scan(DAY).events for k, own in track_scanner().tracks.items()
    }
    assert [e.start for e in found.events] == sorted(e.start for e in found.events)
    assert np.mean((found.tracks["talk"].labels == "talk") == DAY.tracks["talk"]) > 0.95
    assert not expected.tracks and "track" not in repr(expected.events[0]) + expected.to_text()


@settings(max_examples=40)
@given(st.sampled_from([{}, {"lookahead": 12}]), rough_recordings(), st.data())
def test_any_chunking_gives_the_events_of_scan(options, recording, data):
    fitted, n_rows = track_scanner(**options), recording.X.shape[1]
    X = recording.X + [[0], [1]] * np.sin(np.arange(n_rows) ** 2) * (np.arange(n_rows) // 90 % 2)
    recording = replace(recording, X=X)
    cuts = data.draw(st.lists(st.integers(0, n_rows), max_size=12))
    cuts += range(0, n_rows, data.draw(st.sampled_from([3, 7, 64, n_rows])))
    live, events = fitted.stream(unfamiliar="ignore"), []
    for start, stop in pairwise([*sorted(cuts), n_rows]):
        events += live.push(recording[start:stop])
    found = fitted.scan(recording, unfamiliar="ignore")
    assert by_track(events + live.close()) == by_track(found.events)


def test_a_stream_tells_what_goes_on_and_survives_a_bad_chunk():
    live = track_scanner().stream()
    event = max(track_scanner().scan(DAY).tracks["pitch"].events, key=lambda e: e.stop - e.start)
    events = live.push(DAY[: event.start + live.delay])
    assert live.delay == max(own.stream().delay for own in track_scanner().tracks.values())
    assert live.ongoing in [own.ongoing for own in live.tracks.values()] and live.current.track
    assert event.start in [live.tracks["pitch"].ongoing.start, *(e.start for e in events)]
    rest = DAY[event.start + live.delay :]
    with pytest.raises(ValueError, match="infinity"):
        live.push(replace(rest, X=rest.X + np.inf))
    events += live.push(rest) + live.close()
    assert by_track(events) == by_track(track_scanner().scan(DAY).events)


def test_scores_are_those_of_each_track_and_their_mean():
    days = [DAY, two_tracks(10)]
    scores = track_scanner().evaluate(days, curves=True)
    pitch, talk = (own.evaluate(days, curves=True) for own in track_scanner().tracks.values())
    assert scores["tracks"] == {"pitch": pitch, "talk": talk} and talk["macro_f1"] > 0.9
    assert (
        scores["macro_f1"]
        == track_scanner().score(days)
        == pytest.approx((pitch["macro_f1"] + talk["macro_f1"]) / 2)
    )
    assert scores["events"]["found"] == pitch["events"]["found"] + talk["events"]["found"]
    assert scores["per_class"]["talk::calm"] == talk["per_class"]["calm"]
    assert (
        scores["curves"]["fast"] == pitch["curves"]["fast"] and scores["n_rows"] == talk["n_rows"]
    )
    assert scores["groups"]["s9"]["totals"]["talk"] == talk["groups"]["s9"]["totals"]["talk"]
    assert scores.keys() == pitch.keys() | {"tracks"} and len(scores["recordings"]) == 2


def test_labels_for_only_some_tracks_score_only_those():
    for labels in ({"talk": DAY.tracks["talk"]}, np.where(DAY.tracks["talk"], "talk", None)):
        assert track_scanner().evaluate(replace(DAY, labels=labels)) == track_scanner().tracks[
            "talk"
        ].evaluate(DAY)
    assert scanner().score(DAY) == scanner().score(replace(DAY, labels=DAY.tracks["pitch"]))
    for fitted in track_scanner(), scanner():
        with pytest.raises(ValueError, match=r"none of its tracks \['a', 'b'\] is plainly"):
            fitted.score(replace(DAY, labels=dict.fromkeys("ab", DAY.labels)))


def test_tracks_that_were_found_by_overlaps_score_recordings_without_any():
    day = overlapping(9)
    _, _, stop = runs_of(day.tracks["talk"])[0]
    only_talk = replace(day, labels=day.tracks["talk"])[: stop + 50]
    assert set(of_overlaps().tracks) == {"hum", "talk"} and of_overlaps().score(day) > 0.9
    assert of_overlaps().evaluate(only_talk)["tracks"]["talk"]["events"]["found"] == 1
    # With "ignore", a row that has another track's label is still known to be quiet.
    days = [overlapping(seed) for seed in range(3)]
    assert (
        muse.fit_scanner(days, unlabelled="ignore", **SMALL).tracks["talk"].background
        == "background"
    )


def test_the_zeros_of_a_column_are_quiet_and_its_gaps_unknown(few_windows):
    days = [two_tracks(seed) for seed in range(2)]
    talks = [np.where(np.arange(day.X.shape[1]) < 300, np.nan, day.tracks["talk"]) for day in days]
    days = [replace(day, labels={"talk": talk}) for day, talk in zip(days, talks, strict=True)]
    fitted = muse.fit_scanner(days, unlabelled="ignore", **SMALL)
    assert fitted.classes_.tolist() == ["background", "talk"] and fitted.tracks == {"talk": fitted}
    assert fitted.evaluate(days)["n_unscored"] == 600


def test_tracks_that_cannot_be_learned_are_named_and_left_out(few_windows):
    rows = np.arange(DAY.X.shape[1])
    extra = {
        "never": rows * 0,
        "always": np.full(len(rows), "on"),
        "words": (rows // 40).astype(str),
    }
    with pytest.warns(UserWarning, match="left out the tracks 'words', 'never', 'always'"):
        fitted = muse.fit_scanner(replace(DAY, labels=DAY.tracks | extra), **SMALL)
    assert list(fitted.tracks) == ["pitch", "talk"]
    with pytest.raises(ValueError, match="no track of the recordings has an event"):
        muse.fit_scanner(replace(DAY, labels={"a": rows * 0, "b": rows * 0}))
    with pytest.raises(ValueError, match="background='clam' is not among"):
        muse.fit_scanner(replace(DAY, labels=dict.fromkeys("ab", DAY.labels)), background="clam")


def test_options_reach_the_tracks_that_they_are_for(few_windows):
    codes = np.unique(DAY.labels, return_inverse=True)[1]
    day = replace(DAY, labels=DAY.tracks | {"code": codes})
    fitted = muse.fit_scanner(day, background="calm", class_weight={"talk": 4}, **SMALL)
    assert [own.background for own in fitted.tracks.values()] == ["calm", "calm", None]
    offsets = [np.ptp(own._detector.settings.decoder.offsets) for own in fitted.tracks.values()]
    np.testing.assert_allclose(offsets, [0, np.log(4), 0])


def test_a_channel_that_copies_any_track_is_left_out_of_all(few_windows):
    leaky = replace(DAY, X=np.vstack([DAY.X, DAY.tracks["talk"]]), channel_names=[*"xy", "on"])
    fitted = muse.fit_scanner(leaky, **SMALL)
    assert [own.model.channel_names_ for own in fitted.tracks.values()] == [["x", "y"]] * 2


def test_sensitivity():
    def events(sensitivity):
        return by_track(track_scanner().scan(DAY, sensitivity=sensitivity).events)

    usual = events(None)
    for keys in ({"fast": 1e-6, "pitch::slow": 1e-6}, {"pitch": 1e-6}, {"pitch": {"calm": 1e6}}):
        assert events(keys) == {"talk": usual["talk"]}
    assert events({"talk": 1e-6}) == {"pitch": usual["pitch"]} and events(1e-6) == {}
    with pytest.raises(ValueError, match=r"one of the tracks or classes .*got 'walk'"):
        events({"walk": 2})


def test_cross_validation(few_windows):
    days = [two_tracks(seed) for seed in range(3)]
    options = {"background": "calm", "sensitivity": {"talk": 2}, **SMALL}
    scores, scans = (
        muse.cross_validate_scanner(days, **options),
        muse.cross_val_scan(days, **options),
    )
    for name, own in scores["tracks"].items():
        assert own["events"]["predicted"] == sum(len(s.tracks[name].events) for s in scans)
        assert own["macro_f1"] > 0.85 and own["method"].startswith("3-fold")
    wrong = days[0].tracks | {
        "talk": days[0].tracks["talk"] * (np.arange(len(days[0].labels)) > 280)
    }
    [slip] = muse.cross_val_scan([replace(days[0], labels=wrong), *days[1:]], **options)[
        0
    ].disagreements(1)
    assert (slip.track, slip.label, slip.given) == ("talk", "talk", "calm") and slip.start < 280


def test_what_is_made_of_a_scan():
    found = track_scanner().scan(DAY)
    totals = pd.DataFrame(found.totals("10s"))
    assert totals.groupby("track").events.sum().to_dict() == {
        k: len(own.events) for k, own in found.tracks.items()
    }
    assert totals.start.is_monotonic_increasing
    assert found.to_frame().track.tolist() == [event.track for event in found.events]
    for index, event in list(enumerate(found.events))[:4]:
        own = found.tracks[event.track]
        assert found.reasons(index) == own.reasons(event) and found.window(event) == own.window(
            event
        )
        assert found.explain(event).label == event.label
    assert {doubt.track for doubt in found.doubts(6)} == {"pitch", "talk"}
    pytest.importorskip("matplotlib")
    names = [axes.get_ylabel() for axes in found.plot().axes]
    assert names[2:] == [
        "pitch: probability",
        "talk: true",
        "talk: found",
        "talk: probability",
        "x",
        "y",
    ]


def test_adapting_changes_the_tracks_that_have_labels():
    other = replace(DAY, labels=DAY.tracks | {"talk": 1 - DAY.tracks["talk"]})
    with pytest.warns(UserWarning, match=r"the tracks \['pitch'\] stay as they were"):
        tuned = track_scanner().adapt(replace(other, labels={"talk": other.tracks["talk"]})[:900])
    before, after = (own.evaluate(other[900:])["tracks"] for own in (track_scanner(), tuned))
    assert (
        after["pitch"] == before["pitch"] and after["talk"]["macro_f1"] > before["talk"]["macro_f1"]
    )
    with pytest.raises(ValueError, match="adapting needs two classes"):
        track_scanner().adapt(replace(DAY, labels=None))


def test_saving():
    track_scanner().save("m.muse")
    track_scanner().tracks["talk"].save("talk.muse")
    day = pickle.loads(pickle.dumps(DAY))
    for again in (muse.load("m.muse"), pickle.loads(pickle.dumps(track_scanner()))):
        assert again.scan(day).events == track_scanner().scan(DAY).events
        assert again.evaluate(day) == track_scanner().evaluate(DAY)
    assert muse.load("talk.muse").evaluate(DAY) == track_scanner().evaluate(DAY)["tracks"]["talk"]


def test_a_file_whose_tracks_do_not_fit_is_refused():
    saved = track_scanner()._saved
    nameless = replace(saved.others[0], scanner=saved.others[0].scanner | {"track": None})
    for others in (saved,), (replace(saved, others=()),), (nameless,), (scanner().model._saved,):
        model_file.save("m.muse", replace(saved, others=others))
        with pytest.raises(ValueError, match="is not a valid muse"):
            muse.load("m.muse")


@pytest.mark.parametrize("form", ["csv", "audacity", "label-studio"])
@pytest.mark.parametrize("fitted", [track_scanner, of_overlaps])
@pytest.mark.parametrize("rows", [slice(None), slice(130)], ids=["overlapping", "few"])
def test_events_read_back_as_the_same_tracks(run, form, fitted, rows):
    fitted().save("m.muse")
    path = as_file(DAY[rows], "day.csv")
    found = fitted().scan(muse.read_recordings(path))
    run(f"scan m.muse day.csv --format {form}")
    assert run.out == found.to_text(format=form)
    Path(name := {"csv": "e.csv", "audacity": "e.txt", "label-studio": "e.json"}[form]).write_text(
        run.out
    )
    [back] = muse.read_recordings(path, labels=name)
    expected = {track: spans(own) for track, own in by_track(found.events).items()}
    tracks = back.tracks or dict.fromkeys(expected, back.labels)
    assert {track: runs_of(labels) for track, labels in tracks.items()} == expected
    assert all(
        own["events"]["missed"] == 0 for own in fitted().evaluate(back).get("tracks", {}).values()
    )
    if fitted is of_overlaps and form != "csv":
        assert "::" not in run.out and '"from_name": "talk"' not in run.out


def test_the_commands(run, few_windows):
    pytest.importorskip("matplotlib")
    for seed in range(3):
        as_file(two_tracks(seed), f"days/{seed}.csv")
    as_file(DAY, "day.csv")
    run("info days --recordings")
    assert "talk: talk (" in run.out and "'label_pitch', 'label_talk'" in run.out
    run(
        "fit days --recordings --label label_talk,label_pitch --background calm --span 32 -o m.muse"
    )
    assert "the tracks talk, pitch" in run.out
    run("info m.muse")
    assert "track pitch" in run.out

    events = run("scan m.muse day.csv -o day.png")
    found = muse.load("m.muse").scan(muse.read_recordings("day.csv"))
    assert [(e["track"], e["label"], int(e["start"])) for e in events] == [
        (e.track, e.label, e.start) for e in found.events
    ]
    for flags in ("", "--onsets", "--totals 10s"):
        live = run(f"scan m.muse - {flags}", piped="day.csv", size=700)
        assert sorted(map(str, live)) == sorted(map(str, run(f"scan m.muse day.csv {flags}")))
    assert {row["track"] for row in run("scan m.muse day.csv --doubts 6")} == {"pitch", "talk"}

    run("evaluate m.muse day.csv --json")
    assert json.loads(run.out)["macro_f1"] == muse.load("m.muse").score(
        muse.read_recordings("day.csv")
    )
    run("evaluate days --recordings --background calm --span 32 --report r.html")
    assert (
        "mean macro F1" in run.out and Path("r.html").read_text("utf-8").count("<h2>Timelines") == 2
    )
    run("adapt m.muse day.csv -o new.muse")
    assert list(muse.load("new.muse").tracks) == ["talk", "pitch"]


def test_two_birds_that_sing_at_once(shared_data):
    pytest.importorskip("soundfile")
    folder = shared_data / "formats" / "recordings" / "wav"
    [dawn] = muse.read_recordings(folder / "spinetail.wav", labels=folder / "spinetail.txt")
    assert {name: len(runs_of(own)) for name, own in dawn.tracks.items()} == {"CRER": 4, "SP": 14}
    assert muse.fit_scanner(dawn).evaluate(dawn)["events"]["found"] == 18


def test_a_tools_file_with_nothing_in_a_tier_has_no_events_there():
    as_file(DAY, "d/a.csv"), as_file(DAY, "d/b.csv")
    labels = pd.DataFrame(
        [
            ("a", "talk", 0, 80, "talk"),
            ("a", "pitch", 0, 200, "fast"),
            ("b", "pitch", 0, 200, "fast"),
        ],
        columns=["recording", "track", "start_row", "stop_row", "label"],
    )
    scores = track_scanner().evaluate(muse.read_recordings("d", labels=labels))["tracks"]["talk"]
    assert scores["groups"]["b.csv"]["events"]["false"] == len(
        track_scanner().scan(DAY).tracks["talk"].events
    )


@pytest.mark.parametrize("form", ["csv", "audacity"])
def test_a_label_that_looks_as_if_it_named_a_track_reads_back_whole(form):
    event = muse.Event("pump::on", 10, 50, (0.2, 1.0), 1.0)
    Path("e.txt").write_text(scanner().scan(DAY).to_text([event], form))
    [back] = muse.read_recordings(as_file(DAY, "day.csv"), labels="e.txt")
    assert runs_of(back.labels) == [("pump::on", 10, 50)]
