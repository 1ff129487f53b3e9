"""MNE's Raw and Epochs keep their names, their rate and their labels."""

from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import cross_val_score

import muse
from exported import labelled, noise, one
from signals import scanner, session, spans

pytestmark = pytest.mark.usefixtures("strict_folder")

mne = pytest.importorskip("mne")
mne.set_log_level("ERROR")
Y = np.arange(24) % 2


def epochs(seed=0, rate=50, names=("a", "b"), kinds="eeg"):
    X = 0.2 * noise(24, len(names), 2 * rate, seed=seed)
    X[:, 0] += np.sin(2 * np.pi * (3 + 3 * Y[:, None]) * np.arange(2 * rate) / rate)
    events = np.column_stack([np.arange(24) * 1000, 0 * Y, Y + 1])
    info = mne.create_info(list(names), rate, kinds)
    return mne.EpochsArray(X, info, events, event_id={"slow": 1, "fast": 2})


def test_epochs_are_matched_by_name_and_resampled():
    model = muse.fit(epochs(), Y, n_blocks=32)
    assert model.channel_names_ == ["a", "b"]
    assert model.score(epochs(1).reorder_channels(["b", "a"]), Y) == 1
    with pytest.warns(UserWarning, match="resampled"):
        assert model.score(epochs(1, 100), Y) == 1
    assert model.explain(epochs(1)[1]).label == 1


def test_the_events_are_the_labels():
    model = muse.fit(epochs(), n_blocks=32)
    assert model.classes_.tolist() == ["fast", "slow"] and model.score(epochs(1)) == 1
    assert_array_equal(muse.read(epochs()).X, epochs().get_data())
    assert cross_val_score(muse.MuseClassifier(n_blocks=32), epochs(), Y, cv=2).min() == 1


def test_triggers_are_left_out_unless_a_model_has_them():
    own = epochs(names=("a", "b", "STI"), kinds=["eeg", "eeg", "stim"])
    with pytest.warns(UserWarning, match="trigger channels 'STI'"):
        model = muse.fit(own, n_blocks=32)
    assert model.channel_names_ == ["a", "b"] and model.score(own) == 1
    assert muse.fit(own.get_data(), Y, n_blocks=32).score(own, Y) == 1


@pytest.mark.parametrize("began", [None, datetime(2024, 3, 4, tzinfo=UTC)])
def test_a_raw_is_a_recording(began):
    day = session(4)
    raw = mne.io.RawArray(np.asarray(day.X), mne.create_info(["x", "y"], 50, "eeg"), first_samp=70)
    raw.set_meas_date(began)
    labels, starts, stops = map(np.array, zip(*labelled(day), strict=True))
    raw.set_annotations(mne.Annotations(starts / 50, (stops - starts) / 50, labels.tolist()))
    recording = one(raw.copy().crop(2))
    assert_array_equal(recording.X, day.X[:, 100:])
    assert_array_equal(recording.labels, day.labels[100:])
    assert (recording.channel_names, recording.rate) == (["x", "y"], 50)
    swapped = raw.copy().reorder_channels(["y", "x"])
    assert spans(scanner().scan(swapped).events) == spans(scanner().scan(day).events)
    assert scanner().score(raw) == scanner().score(day)
    assert muse.fit_scanner([raw], span=32, n_blocks=16).score(day) > 0.9
    assert labelled(one(raw, labels=[(0.5, 1, "a")])) == [("a", 25, 50)]
    assert muse.fit([raw, raw], ["a", "b"], n_blocks=4).channel_names_ == ["x", "y"]
