"""Counts and scores, against cases worked out by hand and against scikit-learn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import f1_score

from muse._evaluate.metrics import confusion_matrix, macro, margins
from signals import compared


def counts(truth, guess, min_overlap):
    codes = (np.array(["ab".find(letter) for letter in text]) for text in (truth, guess))
    return tuple(compared(*codes, -1, min_overlap)[1].sum(axis=1))


@pytest.mark.parametrize(
    ("truth", "guess", "expected"),
    [
        ("aaaabbbb", "aaabbbbb", (2, 0, 0)),
        ("aaaaaaaa", "aaabbaaa", (1, 0, 2)),
        ("aaabbaaa", "aaaaaaaa", (1, 2, 0)),
        ("aaa..........", "aaaaaaaaaaaaa", (0, 1, 1)),
        ("aaaaa...", "....a...", (0, 1, 1)),
        ("aaaabbbb", "aaaa....", (1, 1, 0)),
    ],
)
def test_events_are_found_missed_or_false(truth, guess, expected):
    assert counts(truth, guess, 0.25) == expected


def test_events_that_only_touch_do_not_match_at_any_overlap():
    assert counts("aaa...", "...aaa", 0) == (0, 1, 1)


@given(st.lists(st.tuples(st.integers(-1, 2), st.integers(-1, 2)), max_size=30))
def test_f1_by_row_is_that_of_scikit_learn(pairs):
    truth, guess = np.array([(0, 0), *pairs]).T
    known = truth >= 0
    expected = f1_score(truth[known], guess[known], labels=np.unique(truth[known]), average="macro")
    assert macro(margins(confusion_matrix(truth, guess, 3)), "f1") == pytest.approx(expected)
    assert np.array_equal(compared(truth, guess, -1)[0], confusion_matrix(truth, guess, 3))
