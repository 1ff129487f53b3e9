"""Ways of passing cases and labels that would give a wrong result without a word."""

import subprocess
import sys
import warnings
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline

import muse
from helpers import waves
from signals import scanner, session

pytestmark = pytest.mark.usefixtures("strict_folder")

X, y = waves(60)
IDS, SMALL = np.arange(60) * 3 + 100, {"n_blocks": 32}
DATA = muse.Dataset(X, y, ["u", "v", "w"], IDS, 0.02)
SHUFFLED = pd.Series(y, pd.Index(IDS, name="id")).sample(frac=1, random_state=0)


def recording():
    whole = session(0)
    return pd.DataFrame({"time_s": whole.times, "x": whole.X[0], "z": whole.X[1]}), whole.labels


@pytest.mark.parametrize(
    ("form", "sign"),
    [
        (lambda df: df, "the column 'time_s'"),
        (lambda df: df.sample(frac=1, random_state=0), "the column 'time_s'"),
        (lambda df: pa.table(dict(df)), "the column 'time_s'"),
        (lambda df: df[["x", "z"]], "named like channels"),
        (lambda df: df.to_numpy(), "column 0 only ever rises"),
        (lambda df: df[["x", "z"]].cumsum().to_numpy(), "goes on from the one before"),
    ],
)
def test_a_recording_as_cases(form, sign):
    df, labels = recording()
    with pytest.raises(ValueError, match=f"one long recording.*{sign}.*muse.fit_scanner"):
        muse.fit(form(df), labels, n_blocks=8)
    assert muse.fit(np.asarray(form(df))[:, None, :], labels, n_blocks=8).n_channels_ == 1


@pytest.mark.parametrize("names", [None, "t{}", "time_{}", "x{}"])
def test_short_series_in_a_table_are_no_recording(names):
    X, y = waves(300, 1, 8)
    table = X[y.argsort(), 0]
    table = table if names is None else pd.DataFrame(table, columns=[*map(names.format, range(8))])
    assert muse.fit(table, np.sort(y), n_blocks=8).n_features_in_ == 8


def test_spellings_of_recordings_are_joined(few_windows):
    shouted = replace(session(1), labels=np.char.upper(session(1).labels))
    with pytest.warns(UserWarning, match="'CALM' as 'calm'"):
        fitted = muse.fit_scanner([session(0), shouted, session(2)])
    assert fitted.classes_.tolist() == ["calm", "fast", "slow"]


def test_labels_that_differ_in_more_are_left_alone():
    labels = np.array(["a", "A", "1", "-1", "1.5", "15", "B+", "B-", "x-1", "x1"] * 6)
    assert len(muse.fit(X, labels, **SMALL).classes_) == 10


def test_a_missing_label_that_became_text():
    with pytest.warns(UserWarning, match="'nan' is taken for a class"):
        muse.fit(X, np.where(y, y, np.nan).astype(str), **SMALL)


@pytest.mark.parametrize("labels", [SHUFFLED, SHUFFLED.rename_axis(None)])
def test_labels_in_another_order_after_a_split(labels):
    train, _, own, _ = train_test_split(DATA, labels, random_state=0)
    with pytest.raises(ValueError, match="the index of y does not hold these cases' ids"):
        muse.fit(train, own, **SMALL)
    with pytest.raises(ValueError, match="the index of y does not hold these cases' ids"):
        cross_val_score(muse.MuseClassifier(**SMALL), DATA, labels, cv=2)


def test_the_advice_after_a_split_works():
    search = GridSearchCV(muse.MuseClassifier(), {"n_blocks": [32]}, cv=3, error_score="raise")
    assert search.fit(DATA, SHUFFLED.loc[DATA.case_ids]).best_score_ > 0.9


@pytest.mark.parametrize("ids", [IDS, np.arange(60), np.arange(1, 61), [f"c{i}" for i in IDS]])
def test_an_index_that_counts_rows_is_no_fault(ids):
    train, test, own, theirs = train_test_split(replace(DATA, case_ids=ids), pd.Series(y))
    assert muse.fit(train, own, **SMALL).score(test, theirs) > 0.8


def test_labels_of_all_the_cases_serve_some_of_them():
    assert muse.fit(DATA[:45], SHUFFLED, **SMALL).score(DATA[45:], SHUFFLED) > 0.9


def test_labels_in_another_order_in_a_pipeline():
    with pytest.raises(ValueError, match="later steps of a pipeline go by position"):
        make_pipeline(muse.MuseTransformer(**SMALL), RidgeClassifier()).fit(DATA, SHUFFLED)
    assert make_pipeline(muse.MuseClassifier(**SMALL)).fit(DATA, SHUFFLED).score(DATA, y) == 1


def test_labels_in_another_order_with_xarray():
    xr = pytest.importorskip("xarray")
    array = xr.DataArray(X, {"id": IDS}, ("id", "channel", "time"))
    for labels in (SHUFFLED, SHUFFLED.to_xarray()):
        for own in (array, array.transpose("time", "id", "channel"), DATA):
            assert muse.fit(own, labels, **SMALL).score(X, y) == 1


@pytest.mark.parametrize("folds", [3, 2])
def test_cross_validation_without_labels_says_to_pass_them(folds):
    with pytest.warns(UserWarning, match="pass data.y"):
        cross_val_score(muse.MuseClassifier(**SMALL), DATA[y.argsort()], cv=folds)


def test_nanoseconds_of_a_duration_count():
    step = pd.Timedelta(20833, "ns")
    assert muse.Dataset(X, y, None, IDS, time_step=step).time_step == pytest.approx(20833e-9, 1e-12)
    times = np.array([step * i for i in range(40)], object)
    assert muse.Recording(X[0], times=times).X.time_step == pytest.approx(20833e-9, 1e-9)
    fast = muse.fit(replace(DATA, time_step=1e-7), **SMALL)
    assert muse.Scanner(fast, span=pd.Timedelta(4500, "ns")).span == 45


@pytest.mark.parametrize(
    ("dims", "name", "values", "attrs"),
    [
        (("case", "channel", "time"), "time", np.arange(40) * 20, {"units": "ms"}),
        (("case", "channel", "t"), "t", np.arange(40) * 20, {"units": "milliseconds since 2024"}),
        (("case", "channel", "sample"), "time", np.arange(40) * 20, {"units": "ms"}),
        (("case", "channel", "sample"), "time_ms", np.arange(40) * 20, {}),
        (("a", "b", "c"), "when", pd.to_timedelta(np.arange(40) * 20, "ms"), {}),
        (("case", "channel", "time"), "elapsed", np.arange(40) / 50, {"units": "s"}),
    ],
)
def test_xarrays_time_coordinate(dims, name, values, attrs):
    xr = pytest.importorskip("xarray")
    # The day on which each case was recorded is not the time axis.
    days = dims[0], pd.date_range("2024-01-01", periods=60)
    array = xr.DataArray(X, {name: (dims[2], values, attrs), "date": days}, dims)
    for own in (array, array.transpose(dims[0], dims[2], dims[1]), array[:, :, ::-1]):
        fitted = muse.fit(own, y, **SMALL)
        assert type(fitted.time_step_) is float and fitted.time_step_ == pytest.approx(0.02)
        assert fitted.score(X, y) == 1


def test_a_scan_reads_xarrays_unit():
    xr = pytest.importorskip("xarray")
    clock = "sample", np.arange(400) * 10, {"units": "ms"}
    array = xr.DataArray(
        np.asarray(session(0, rate=2).X)[:, :400], {"time": clock}, ("channel", "sample")
    )
    with pytest.warns(UserWarning, match="from a time step of 0.01 s"):
        scanner().scan(array)


def variants():
    others = [{"channel_names": ["w", "v", "u"]}, {"time_step": 0.01}]
    return [
        DATA.X,
        X,
        *(
            muse.Dataset(
                X, y, **{"channel_names": ["u", "v", "w"], "case_ids": IDS, "time_step": 0.02} | own
            ).X
            for own in others
        ),
    ]


def test_names_and_steps_change_joblibs_hash():
    assert len({joblib.hash(own) for own in variants()}) == 4
    assert joblib.hash(DATA.X) == joblib.hash(DATA.X.copy()) and DATA.X.strides == X.strides
    names = joblib.Memory(".", verbose=0).cache(getattr)
    assert [names(own, "channel_names")[0] for own in variants()[::2]] == ["u", "w"]


def test_names_and_steps_change_dasks_token():
    tokenize = pytest.importorskip("dask.base").tokenize
    assert len({tokenize(own) for own in variants()}) == 4
    assert tokenize(DATA.X) == tokenize(DATA.X.copy())
    late = """import muse, numpy as np
a, b, c = (muse.Dataset(np.ones((2, 1, 4)), None, [name], [0, 1]).X for name in "abc")
from dask.base import tokenize
assert len({tokenize(a), tokenize(b), tokenize(c)}) == 3"""
    subprocess.run([sys.executable, "-c", late], check=True)


def test_a_nested_frame_backed_by_arrow():
    kind = pd.ArrowDtype(pa.list_(pa.float64()))
    frame = pd.DataFrame({n: pd.Series(X[:, c].tolist(), dtype=kind) for c, n in enumerate("uvw")})
    fitted = muse.fit(frame, y, **SMALL)
    assert fitted.channel_names_ == ["u", "v", "w"]
    assert np.array_equal(fitted.predict_proba(frame), muse.fit(X, y, **SMALL).predict_proba(X))


@pytest.mark.parametrize("data", [DATA, replace(DATA, X=[x[:, i % 5 :] for i, x in enumerate(X)])])
def test_sktime_cross_validates_a_dataset(data):
    pytest.importorskip("sktime")
    from muse.sktime import MUSE

    warnings.simplefilter("default")
    adapter = MUSE(n_blocks=32, random_state=0)
    assert np.mean(adapter.fit_predict(data, data.y, cv=3) == y) > 0.9
    assert adapter.model_.channel_names_ == ["u", "v", "w"]
    assert adapter.model_.time_step_ == pytest.approx(0.02)
    assert adapter.fit_predict_proba(data.X, data.y, cv=3).shape == (60, 3)


def test_a_faint_pitch_is_not_called_strong():
    rng, y = np.random.default_rng(0), np.arange(200) % 4
    tone = np.sin(2 * np.pi * (np.arange(256) / 8 + rng.random((200, 1))))
    # Classes 0 and 1 are faint, and 2 and 3 loud. In each pair, the first has a clear pitch.
    X = (rng.normal(size=(200, 256)) + (y[:, None] % 2 == 0) * tone) * np.where(y < 2, 0.02, 1)[
        :, None
    ]
    fitted, amplitudes = muse.fit(X, y), np.abs(np.fft.rfft(X))[:, 32]
    assert amplitudes[y == 0].max() < 0.1 * amplitudes.mean()

    def verdicts(label):
        pitches = [p for case in X[y == label][:8] for p in fitted.explain(case).pitches]
        return {str(p).split()[3] for p in pitches if abs(p.frequency - 1 / 8) <= p.resolution}

    assert verdicts(0) == {"weak"} and verdicts(2) == {"strong"}
