"""The scores that the benchmark of recordings rests on, worked out by hand."""

import numpy as np
import pytest

from benches.classifiers import FOREST
from benches.recording_peers import Peer
from benches.recording_sets import f1_by_event, f1_by_row
from signals import session


def rows(text):
    """A dot is the background, and a question mark an unknown row."""
    return [np.array([{".": "none", "?": ""}.get(c, c) for c in part]) for part in text.split()]


def test_by_row_counts_the_background_and_no_unknown_row():
    assert f1_by_row(rows("aa..??"), rows("a...bb")) == pytest.approx(100 * (2 / 3 + 4 / 5) / 2)


@pytest.mark.parametrize(
    ("truth", "guess", "expected"),
    [
        ("aaaa..", "a.....", 1),
        ("aaaaa.", "a.....", 0),
        ("aaaa..", "......", 0),
        ("aa.aa.", "aaaaa.", 2 / 3),
        ("aaaaa.", "aa.aa.", 2 / 3),
        ("aa.bb.", "aa.cc.", 1 / 2),
        ("a?????", "aaaaaa", 1),
        ("..aa aa..", "..aa ....", 2 / 3),
    ],
)
def test_by_event(truth, guess, expected):
    assert f1_by_event(rows(truth), rows(guess)) == pytest.approx(100 * expected)


def test_a_peer_labels_the_rows_it_should(monkeypatch):
    monkeypatch.setattr("benches.recording_peers.TREES", 10)
    test = session(2)
    labels = Peer(FOREST, [session(0), session(1)]).labels(test)
    assert np.mean(labels == test.labels) > 0.85
