"""Labels come back as they went in, and are compared by what they stand for."""

import pickle
from datetime import date, datetime, timedelta
from enum import Enum

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.class_weight import compute_class_weight

import muse
from helpers import run_python, waves
from muse._data.labels import encode

X, y = waves(12, 1, 30, n_classes=2)


class Pump(str, Enum):  # noqa: UP042 (a StrEnum prints differently)
    WORN = "worn"
    OK = "ok"


def fit(labels, **params):
    return muse.fit(X, labels, n_blocks=16, **params)


def labelled(*names):
    return muse.Dataset(X, np.array(names)[y], None, np.arange(12))


@pytest.mark.parametrize(
    ("fitted", "scored"),
    [
        (("0", "1"), ("0.0", "1.0")),
        (("0.0", "10.0"), ("0", "1e1")),
        ((0, 1), ("0.0", "1")),
        (("0", "1"), (0.0, 1.0)),
        ((False, True), ("FALSE", "true")),
        ((b"a", b"b"), ("a", "b")),
        (np.array(["2024-01-01", "2024-01-02"], "M8[ns]"), ("2024-01-01 00:00:00", "2024-01-02")),
    ],
)
def test_a_files_spelling_does_not_matter(fitted, scored):
    assert fit(labelled(*fitted).y).score(labelled(*scored)) == 1


def test_labels_that_differ_are_kept_apart():
    assert fit(labelled("1.1", "1.10").y).score(labelled("1.10", "1.1")) == 0
    assert fit(labelled("9007199254740992", "x").y).score(labelled("9007199254740993", "x")) == 0.5
    with pytest.warns(UserWarning, match="none is one of its classes"):
        assert fit(labelled("a", "b").y).score(labelled("A", "B")) == 0
    with pytest.warns(UserWarning, match=r"\['1', '1\.0'\] are separate classes"):
        fit(labelled("1", "1.0").y)


@pytest.mark.parametrize(
    "names",
    [
        list(Pump),
        ["a", "a\0"],
        [-1, 2**63 + 1],
        [date(2024, 1, 2), date(2024, 1, 1)],
        [datetime(2024, 1, 1, 12), pd.Timestamp("2024-01-02")],
        [timedelta(seconds=1), timedelta(days=1)],
    ],
)
def test_labels_come_back(names, tmp_path):
    labels = [names[k] for k in y]
    model = fit(labels, class_weight={names[0]: 2})
    model.save(tmp_path / "m")
    for back in (model, muse.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert back.predict(X).tolist() == labels and back.score(X, labels) == 1
        assert back.explain(X[0], names[1]).label == names[1]
        assert isinstance(back.predict(X)[0], Pump) == isinstance(names[0], Pump)
        assert np.array_equal(back.predict_proba(X), back.fit(X, labels).predict_proba(X))


def test_a_program_without_the_enum_gets_its_text(tmp_path):
    fit([list(Pump)[k] for k in y]).save(tmp_path / "m")
    code = "import muse; print(muse.load('m').classes_.tolist())"
    assert run_python(code, cwd=tmp_path) == "['ok', 'worn']\n"


@pytest.mark.parametrize("key", [date(2024, 1, 1), pd.Timestamp(2024, 1, 1), "2024-01-01"])
@pytest.mark.parametrize("unit", ["D", "ns"])
def test_dates_name_class_weights(key, unit):
    days = np.array(["2024-01-01", "2024-01-02"], f"M8[{unit}]")[y]
    expected = fit(y, class_weight={0: 9}).predict_proba(X)
    assert np.array_equal(fit(days, class_weight={key: 9}).predict_proba(X), expected)


def test_labels_and_weights_follow_ids_that_are_dates():
    ids = pd.date_range("2024-01-01", periods=12, unit="ns", name="day")
    data = muse.Dataset(X, None, None, ids.to_numpy())
    model = muse.fit(data, pd.Series(y, ids)[::-1], n_blocks=16)
    assert model.predict(X).tolist() == y.tolist()
    assert model.score(data, np.zeros(12, int), pd.Series(1 - y, ids)[::-1]) == 1


def test_class_weights_count_sample_weights():
    repeats = np.arange(12.0) * (1 + 4 * y)
    expected = compute_class_weight(
        "balanced", classes=np.arange(2), y=np.repeat(y, repeats.astype(int))
    )
    np.testing.assert_allclose(encode(y, "balanced", repeats)[1].class_weights, expected)
    assert np.isfinite(fit(y, class_weight="balanced", sample_weight=y).predict_proba(X)).all()
    with pytest.raises(ValueError, match="every case a weight of zero"):
        fit(y, class_weight={1: 0}, sample_weight=y)


def test_a_callers_spellings_stay_separate_classes():
    labels = np.array(["STANDING", "standing", "standing.", "sit_down", "Sit down", "walk"] * 2)
    listed = r"\['STANDING', 'standing', 'standing.'\], \['Sit down', 'sit_down'\] are separate"
    with pytest.warns(UserWarning, match=listed):
        assert len(fit(labels).classes_) == 6
