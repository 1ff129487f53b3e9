import copy
import errno
import hashlib
import os
import pickle
import pickletools
import struct
from pathlib import Path

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from helpers import ragged, waves
from muse._data.dataset import named

RELEASED = Path(__file__).parents[1] / "models"
X, y = waves()


@pytest.fixture(scope="module")
def content():
    return (RELEASED / "v1-auto.muse").read_bytes()


def reopen(content, folder):
    (folder / "model.muse").write_bytes(content)
    return muse.load(folder / "model.muse")


def test_round_trip(preset, level, tmp_path):
    params = {"window_lengths": range(4, 20, 5), "class_weight": {np.int64(1): np.float32(2)}}
    model = muse.fit(named(X, "xyz"), y, preset=preset, n_jobs=1, **params)
    model.save(tmp_path / "model.muse")
    loaded = muse.load(tmp_path / "model.muse").set_params(n_jobs=2)
    assert np.array_equal(loaded.predict_proba(ragged(X)), model.predict_proba(ragged(X)))
    assert np.array_equal(loaded.explain(X[0]).contributions, model.explain(X[0]).contributions)
    assert np.array_equal(loaded.channel_importances_, model.channel_importances_)
    assert (loaded.channel_names_, loaded.chosen_params_) == (["x", "y", "z"], model.chosen_params_)
    assert (loaded.window_lengths, loaded.class_weight) == ([4, 9, 14, 19], {1: 2})


@pytest.mark.parametrize("dtype", [str, object, bytes, bool, "u1", "f4", "M8[D]"])
def test_labels_keep_their_type(dtype, tmp_path):
    labels = (y.astype(str) if dtype is object else y).astype(dtype)
    muse.fit(X, labels, n_blocks=8).save(tmp_path / "m")
    classes = muse.load(tmp_path / "m").classes_
    assert classes.dtype.kind == labels.dtype.kind and np.array_equal(classes, np.unique(labels))


def test_long_doubles_as_labels(tmp_path):
    muse.fit(X, y.astype(np.longdouble), n_blocks=8).save(tmp_path / "m")
    assert muse.load(tmp_path / "m").classes_.tolist() == [0, 1, 2]


def test_a_model_without_words(tmp_path):
    muse.fit(np.zeros((4, 1, 9)), [0, 1, 1, 1]).save(tmp_path / "m")
    assert muse.load(tmp_path / "m").predict(X[:1, :1]).tolist() == [1]


@pytest.mark.parametrize("estimator", [muse.MuseClassifier, muse.MuseTransformer])
def test_pickle_joblib_and_deepcopy(preset, estimator, tmp_path):
    def output(model):
        return (
            model.transform(X).toarray() if hasattr(model, "transform") else model.predict_proba(X)
        )

    model = estimator(preset).fit(X, y)
    expected = output(model)
    joblib.dump(model, tmp_path / "m")
    for twin in (
        pickle.loads(pickle.dumps(model)),
        copy.deepcopy(model),
        joblib.load(tmp_path / "m", "r"),
    ):
        assert np.array_equal(output(twin), expected)


@pytest.mark.parametrize("estimator", [muse.MuseClassifier, muse.MuseTransformer])
def test_a_pickle_names_only_its_public_class(estimator):
    content = pickle.dumps(estimator().fit(X, y), protocol=3)
    names = [name for op, name, _ in pickletools.genops(content) if op.name == "GLOBAL"]
    assert names == [f"muse {estimator.__name__}"] and b"\x89MUSE" in content


def test_a_full_disk_leaves_the_old_file(content, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    reopen(content, tmp_path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*model\.muse"):
        muse.fit(X, y).save(tmp_path / "model.muse")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]


def test_bad_destinations(tmp_path):
    model = muse.fit(X, y)
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        model.save(tmp_path / "absent" / "m")
    with pytest.raises(IsADirectoryError):
        model.save(tmp_path)


@given(st.data())
def test_a_cut_or_damaged_file_is_refused(content, tmp_path, data):
    at = data.draw(st.integers(0, len(content) - 1))
    for broken in (content[:at], content[:at] + bytes([content[at] ^ 16]) + content[at + 1 :]):
        with pytest.raises(ValueError, match=r"damaged|not a muse model|newer"):
            reopen(broken, tmp_path)


def test_foreign_and_newer_files(content, tmp_path):
    with pytest.raises(ValueError, match="not a muse model"):
        reopen(pickle.dumps(muse.MuseClassifier()), tmp_path)
    with pytest.raises(ValueError, match=r"version 5, which is newer.*upgrade"):
        reopen(content[:8] + struct.pack("<I", 5) + content[12:], tmp_path)


@settings(max_examples=400)
@given(st.data())
def test_wrong_contents_under_a_right_checksum_never_crash(content, tmp_path, data):
    body = bytearray(content[:-32])
    body[data.draw(st.integers(12, 2000))] = data.draw(st.sampled_from(b'\0\1\x7f\xff019-"['))
    try:
        model = reopen(bytes(body) + hashlib.sha256(body).digest(), tmp_path)
        why = model.explain(X[0, :2])
    except ValueError as error:
        assert "not a valid muse model" in str(error) or "must be" in str(error)
    else:
        assert why.contributions.shape == (2, 40)
