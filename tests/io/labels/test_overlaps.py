"""Where tracks come from: columns, tiers and overlaps. And labels that last until the next."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import muse
from exported import CLOCKS, clock, labelled, noise, one, put, record, runs_of, table

pytestmark = pytest.mark.usefixtures("strict_folder")
POSTURE = np.repeat(["sit", "walk", ""], 40)
TALK = np.repeat([0, 1, 0], [30, 30, 60])
BOTH = {"posture": [("sit", 0, 40), ("walk", 40, 80)], "talk": [("talk", 30, 60)]}


def tracks(recording):
    return {name: runs_of(labels) for name, labels in recording.tracks.items()}


def in_rows(spans, n_rows=120, **columns):
    labels = pd.DataFrame(spans, columns=["label", "start_row", "stop_row"]).assign(**columns)
    return one(pd.DataFrame({"x": noise(n_rows)}), labels=labels)


@pytest.mark.parametrize("talk", [TALK, TALK * 1.0, TALK > 0], ids=["whole", "float", "truth"])
@pytest.mark.parametrize("names", ["label_posture,label_talk", "Label posture,LABEL: talk"])
def test_columns_named_as_labels_are_tracks(names, talk):
    path = table("a.csv", f"x,{names}", noise(120), POSTURE, talk)
    for source in (path, pd.read_csv(path)):
        found = one(source)
        assert tracks(found) == BOTH and found.channel_names == ["x"]
        assert labelled(found) == BOTH["posture"]


def test_listed_columns_are_tracks():
    path = table("a.csv", "x,posture,talk", noise(120), POSTURE, TALK)
    assert tracks(one(path, label=["posture", "talk"])) == BOTH
    with pytest.raises(ValueError, match="only long recordings have tracks"):
        muse.read(path, label=["posture", "talk"])


def test_the_column_of_another_track_is_never_a_channel():
    path = table("a.csv", "x,label_posture,label_talk", noise(120), POSTURE, TALK)
    with pytest.warns(UserWarning, match="left out the columns 'label_talk'"):
        found = one(path, label="label_posture")
    assert found.channel_names == ["x"] == one(path, label=False).channel_names and not found.tracks


def test_a_column_is_of_zeros_and_ones_only_if_it_is_so_in_every_file():
    paths = [table(f"{k}.csv", "x,label_stage", noise(120), TALK * k) for k in (1, 2)]
    assert tracks(muse.read_recordings(paths)[0])["stage"][1] == ("1", 30, 60)


def test_a_recording_keeps_its_tracks_until_it_gets_other_labels():
    made = muse.Recording([noise(120)], {"posture": POSTURE, "talk": TALK})
    read = in_rows([("sit", 0, 40), ("talk", 30, 60)])
    assert made.tracks["talk"].tolist() == TALK.tolist() and "2 tracks" in repr(made)
    for own in (made, read):
        for same in (
            replace(own, name="a"),
            pickle.loads(pickle.dumps(own)),
            replace(own, labels=own.tracks),
        ):
            assert tracks(same) == tracks(own)
        assert {k: x.tolist() for k, x in own[50:10:-3].tracks.items()} == {
            k: x[50:10:-3].tolist() for k, x in own.tracks.items()
        }
        assert not replace(own, labels=POSTURE).tracks
    for labels in ({"": TALK}, {1: TALK}, {"talk": None}, {"talk": TALK[1:]}):
        with pytest.raises(ValueError, match="labels must"):
            muse.Recording([noise(120)], labels)


def test_tables_of_intervals_name_their_tracks():
    spans = BOTH["posture"] + BOTH["talk"]
    for name in ("track", "Tier"):
        assert tracks(in_rows(spans, **{name: ["posture", "posture", "talk"]})) == BOTH
    path = put(
        "l.csv", "start_row,stop_row,posture,talk", "0,40,sit,", "40,80,walk,", "30,60,,talk"
    )
    assert tracks(one(clock(), labels=path, label_column=["posture", "talk"])) == BOTH


def test_beats_and_rhythms():
    wfdb = pytest.importorskip("wfdb")
    record("a.hea", noise(2, 500))
    wfdb.wrann(
        "a", "atr", np.array([10, 50, 90]), ["+", "N", "V"], aux_note=["(AFIB", "", ""], fs=50
    )
    found = one("a.hea", labels="a.atr", label_column=["beat", "rhythm"])
    assert tracks(found) == {"beat": [("N", 50, 51), ("V", 90, 91)], "rhythm": [("AFIB", 10, 500)]}


def test_overlaps_make_the_same_tracks_in_every_recording():
    put("d/a.txt", "1.000000\t5.000000\twren", "2.000000\t3.000000\trobin")
    put(
        "d/b.txt",
        "1.000000\t2.000000\trobin",
        "4.000000\t5.000000\tcar",
        "6.000000\t7.000000\train",
    )
    clock(name="d/a.csv"), clock(name="d/b.csv")
    first, second = map(tracks, muse.read_recordings("d"))
    assert first == {"label": [], "wren": [("wren", 10, 50)], "robin": [("robin", 20, 30)]}
    assert second == {
        "label": [("car", 40, 50), ("rain", 60, 70)],
        "wren": [],
        "robin": [("robin", 10, 20)],
    }


def test_classes_that_plainly_exclude_each_other_share_a_track():
    """The postures' slivers are no overlaps."""
    postures = [(["sit", "walk"][i % 2], 100 * i, 100 * i + 102) for i in range(12)]
    found = tracks(in_rows([*postures, ("talk", 150, 450), ("talk", 620, 650)], 1202))
    assert found.keys() == {"label", "talk"} and len(found["label"]) == 12


@given(
    st.lists(
        st.tuples(st.sampled_from("abcd"), st.integers(0, 110), st.integers(1, 9)),
        min_size=1,
        max_size=12,
    )
)
def test_no_labelled_row_is_lost(intervals):
    """Intervals of under ten rows have no slivers."""
    found = in_rows([(label, start, start + length) for label, start, length in intervals])
    expected = {(k, row) for k, start, length in intervals for row in range(start, start + length)}
    held = [
        (k, row)
        for own in found.tracks.values() or [found.labels]
        for row, k in enumerate(own)
        if k
    ]
    assert sorted(held) == sorted(expected)
    assert {row for _, row in expected} == set(np.flatnonzero(np.not_equal(found.labels, None)))


CHANGES = [("sit", 10, 25), ("walk", 25, 70), ("sit", 90, 120)]


@pytest.mark.parametrize("kind", CLOCKS)
def test_each_label_lasts_until_the_next(kind):
    column, times = CLOCKS[kind]
    lines = [
        f"{times[row]},{label}" for row, label in {10: "sit", 25: "walk", 70: "", 90: "sit"}.items()
    ]
    for rows in (lines, lines[::-1]):
        assert (
            labelled(one(clock(kind), labels=put("l.csv", f"{column},behaviour", *rows))) == CHANGES
        )


def test_other_lists_of_changes():
    def read(*lines, kind="seconds"):
        return labelled(one(clock(kind), labels=put("l.csv", *lines)))

    assert read("time,behaviour", "0,a", "2,b", "4,a") == [
        ("a", 0, 20),
        ("b", 20, 40),
        ("a", 40, 120),
    ]
    assert read("0.5,a", "2.5,b") == [("a", 5, 25), ("b", 25, 120)]
    assert read("time,event", "1,beat", "2.5,beat") == [("beat", 10, 11), ("beat", 25, 26)]
    assert (
        labelled(one(clock(), labels=[(1, "sit"), (2.5, "walk"), (7, None), (9, "sit")])) == CHANGES
    )
    daily = read("time,behaviour", "09:30:00,a", "10:00:05,b", kind="dates")
    assert daily == [("a", 0, 50), ("b", 50, 120)]


def test_changes_run_on_within_each_recording_and_track():
    lines = ["a,p,1,sit", "b,p,2,walk", "a,t,3,talk", "a,p,4,walk", "a,t,6,"]
    labels = put("l.csv", "recording,track,time_s,label", *lines)
    first, second = muse.read_recordings([clock(name="a.csv"), clock(name="b.csv")], labels=labels)
    assert tracks(first) == {"p": [("sit", 10, 40), ("walk", 40, 120)], "t": [("talk", 30, 60)]}
    assert tracks(second) == {"p": [("walk", 20, 120)], "t": []}


def test_too_many_tracks_are_refused():
    with pytest.raises(ValueError, match="over 256 tracks"):
        in_rows([(f"note {i}", i, i + 5000) for i in range(3000)], 8000)
    spans = [(f"note {i}", 2 * i, 2 * i + 2) for i in range(3000)]
    assert len(in_rows([*spans, ("a", 0, 5)], 8000).tracks) == 2


def test_a_column_of_fractions_is_no_track():
    with pytest.warns(UserWarning, match="left out the columns 'label_certainty'"):
        found = one(table("a.csv", "x,label_talk,label_certainty", noise(120), TALK, noise(120)))
    assert list(found.tracks) == ["talk"] and found.channel_names == ["x"]


def test_a_track_is_known_in_any_spelling_and_by_its_labels():
    lines = ["0.000000\t4.000000\tposture::sit", "3.000000\t6.000000\ttalk::talk"]
    lines += ["4.000000\t6.000000\tPosture:: walk", "7.000000\t8.000000\tsit"]
    expected = BOTH | {"posture": [("sit", 0, 40), ("walk", 40, 60), ("sit", 70, 80)]}
    assert tracks(one(clock(), labels=put("l.txt", *lines))) == expected
    with pytest.raises(ValueError, match=r"line 4: 'sit' may be of the tracks 'posture', 'talk'"):
        one(clock(), labels=put("l.txt", *lines, "9.000000\t9.500000\ttalk::sit"))
    paths = [table(f"{k}.csv", f"x,label_{k}", noise(120), TALK) for k in ("talk", "Talk.")]
    assert list(map(tracks, muse.read_recordings(paths))) == [{"talk": BOTH["talk"]}] * 2
