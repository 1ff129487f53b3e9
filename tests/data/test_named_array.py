"""Channel names and the time step survive any picking of cases, and are used where they arrive."""

import copy
import pickle
import pickletools
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import cross_val_predict, cross_val_score, train_test_split
from sklearn.utils import shuffle

import muse
from helpers import waves
from muse._data.named_array import named, tags
from muse._data.resampling import Unitless

X, y = waves(18, 3, 30)
NAMES, TAGS = ["a", "b", "c"], (("a", "b", "c"), 0.02)
DATA = muse.Dataset(X, y, NAMES, np.arange(18) + 100, 0.02)
RAGGED = replace(DATA, X=[case[:, i % 3 :] for i, case in enumerate(X)])
BACKWARDS = replace(DATA, X=X[:, ::-1], channel_names=NAMES[::-1])
SMALL = {"n_blocks": 32, "n_jobs": 1}


@pytest.mark.parametrize(
    "pick",
    [
        lambda x: train_test_split(x, random_state=0)[0],
        lambda x: shuffle(x, random_state=0),
        lambda x: x[[3, 1], :, :],
        lambda x: x[y == 1, ...],
        lambda x: x[2][None],
        lambda x: x[..., 5:20],
        lambda x: x[:, 0:3],
        lambda x: np.take(x, [3, 1], axis=0),
        lambda x: np.delete(x, 2, 0),
        lambda x: np.compress(y == 1, x, axis=0),
        lambda x: np.repeat(x, 2, axis=0),
        lambda x: np.array_split(x, 3)[1],
        lambda x: np.concatenate([x[:2], x[5:]]),
        lambda x: np.append(x[:2], x[5:], axis=0),
        lambda x: np.vstack([x, x]),
        lambda x: np.stack(list(x)),
        lambda x: (x - x.mean()) / 2,
        lambda x: np.nan_to_num(x).astype("f4").round(2),
        lambda x: np.pad(np.where(x > 0, x, 0), [(0, 0), (0, 0), (0, 5)]),
        np.copy,
        copy.copy,
    ],
)
def test_picks_keep_names_and_step(pick):
    assert tags(pick(DATA.X)) == TAGS
    np.testing.assert_array_equal(pick(DATA.X), pick(X))


@pytest.mark.parametrize(
    "change",
    [
        lambda x: np.take(x, [2, 0, 1], axis=1),
        lambda x: np.roll(x, 1, 1),
        lambda x: np.roll(x, 1),
        lambda x: np.eye(3)[::-1] @ x,
        lambda x: x[..., ::-1, :],
        lambda x: x[:3][[0, 1, 2], [2, 1, 0]],
        lambda x: x[:, 0][:3][None],
        lambda x: np.stack(list(x[:3]), 1),
        lambda x: np.sort(x, axis=1),
        lambda x: x + BACKWARDS.X,
    ],
)
def test_names_never_land_on_other_channels(change):
    assert tags(change(DATA.X))[0] is None


KEYS = [
    0,
    slice(None),
    slice(None, None, -1),
    slice(0, 3, 2),
    None,
    ...,
    [2, 0, 1],
    [True] * 3,
    True,
]


@settings(max_examples=400)
@given(st.lists(st.lists(st.sampled_from(KEYS), max_size=4).map(tuple), min_size=1, max_size=2))
def test_what_any_index_keeps_is_true(keys):
    _, channel, time = np.indices((3, 3, 3))
    part = named(channel + 1j * time, NAMES, 1.0)
    try:
        for key in keys:
            part = part[key]
    except IndexError:
        return
    (names, step), values = tags(part), np.asarray(part)
    assert names is None or (values.shape[-2] == 3 and (values.real == [[0], [1], [2]]).all())
    assert step is None or (np.abs(np.diff(values)) == step).all()


def test_skipping_rows_lengthens_the_step():
    assert tags(DATA.X[:, :, ::2]) == (TAGS[0], 0.04) and tags(DATA.X[:, 0]) == (None, 0.02)


def test_joining_unlike_cases_is_told():
    with pytest.raises(ValueError, match="different channel names"):
        np.concatenate([DATA.X, BACKWARDS.X])
    with pytest.warns(UserWarning, match="different time steps"):
        np.concatenate([DATA.X, replace(DATA, time_step=0.01).X])
    joined = muse.Dataset([*DATA.X, *BACKWARDS.X], None, NAMES, np.arange(36))
    np.testing.assert_array_equal(joined.X, np.tile(X, (2, 1, 1)))


@pytest.mark.parametrize("data", [DATA, RAGGED])
def test_a_dataset_is_split(data):
    train, test = train_test_split(data, stratify=y, random_state=0)
    assert (len(train), test.channel_names, test.time_step) == (13, NAMES, 0.02)
    assert test.y.tolist() == y[test.case_ids - 100].tolist()
    for model in (muse.fit(train, **SMALL), muse.fit(train.X, train.y, **SMALL)):
        assert (model.channel_names_, model.time_step_) == (NAMES, 0.02)
        assert np.array_equal(model.predict_proba(BACKWARDS), model.predict_proba(X))
    assert np.array_equal(model.predict_proba(list(test)), model.predict_proba(test))
    assert model.explain(data[-1]).score == model.explain(data.X[-1]).score
    plain = [np.asarray(case) for case in data.X]
    learner = muse.MuseClassifier(**SMALL)
    for run in (cross_val_score, cross_val_predict):
        assert np.array_equal(run(learner, data, y, cv=2), run(learner, plain, y, cv=2))
    assert cross_val_score(learner, data, cv=2).min() > 0.6
    with pytest.raises(TypeError, match="picks cases"):
        data["X"]


def test_a_dataset_by_hand_has_the_step_of_its_cases_unless_told():
    assert muse.Dataset(DATA.X[:4], y[:4], NAMES, range(4))[1:].time_step == 0.02
    assert tags(replace(DATA, time_step=None).X) == (TAGS[0], None)
    assert replace(DATA, time_step=pd.Timedelta("5ms")).time_step == 0.005
    with pytest.raises(ValueError, match="time_step must be"):
        replace(DATA, time_step=0)


def test_joblib_maps_named_arrays_into_its_workers():
    big = named(np.zeros((100, 3, 1000)), *TAGS)
    jobs = [joblib.delayed(lambda x: (tags(x[[1]]), x.flags.writeable))(big)]
    assert joblib.Parallel(2)(jobs) == [(TAGS, False)]


@pytest.mark.parametrize("data", [DATA, RAGGED, replace(DATA, time_step=Unitless(20))])
def test_a_pickled_dataset_names_only_public_classes(data):
    content = pickle.dumps(data)
    words = [arg for _, arg, _ in pickletools.genops(content) if isinstance(arg, str)]
    assert [word for word in words if word.startswith("muse")] == ["muse"]
    back = pickle.loads(content)
    assert tags(back.X[0]) == tags(data.X[0]) and type(back.time_step) is type(data.time_step)


def panel(ids, columns):
    index = pd.MultiIndex.from_product([ids, range(30)], names=["case", "timepoints"])
    return pd.DataFrame(X.swapaxes(1, 2).reshape(-1, 3), index, columns)


def adapter_of(library):
    return pytest.importorskip(f"muse.{library}", exc_type=ImportError).MUSE


@pytest.mark.parametrize("library", ["aeon", "sktime"])
@pytest.mark.parametrize("ids", [[f"run{i}" for i in range(18)], list(range(18))[::-1]])
def test_adapters_keep_row_order_and_names(library, ids):
    adapter = adapter_of(library)(n_blocks=32, random_state=0)
    expected = adapter.fit(X, y).predict_proba(X)
    frame = panel(ids, NAMES)
    adapter.fit(frame, y)
    for form in (frame, frame[["c", "a", "b"]], BACKWARDS, BACKWARDS.X, list(BACKWARDS.X), X):
        np.testing.assert_array_equal(adapter.predict_proba(form), expected)
    assert adapter.score(frame, y) == 1
    with pytest.raises(ValueError, match="lacks the channels"):
        adapter.predict(frame.rename(columns={"a": "z"}))
    adapter.fit(panel(ids, ["dim_0", "dim_1", "dim_2"]), y)
    for columns in (["var_0", "var_1", "var_2"], NAMES):
        np.testing.assert_array_equal(adapter.predict_proba(panel(ids, columns)), expected)


def test_each_librarys_own_frames():
    aeon, sktime = adapter_of("aeon"), adapter_of("sktime")
    expected = aeon(n_blocks=32, random_state=0).fit(X, y).predict_proba(X)
    frames = [pd.DataFrame(case, NAMES) for case in X]
    adapter = aeon(n_blocks=32, random_state=0).fit(frames, y)
    np.testing.assert_array_equal(adapter.predict_proba([f[::-1] for f in frames]), expected)
    cells = {f"dim_{c}": [pd.Series(case[c]) for case in X] for c in range(3)}
    nested = pd.DataFrame(cells).set_axis([f"run{i}" for i in range(18)])
    adapter = sktime(n_blocks=32, random_state=0).fit(nested, y)
    for form in (nested, panel(range(18), ["var_0", "var_1", "var_2"])):
        np.testing.assert_array_equal(adapter.predict_proba(form), expected)


def test_xarray():
    xr = pytest.importorskip("xarray")
    times = np.arange(30) * np.timedelta64(20, "ms")
    array = xr.DataArray(X, {"sensor": NAMES, "when": times}, ["run", "sensor", "when"])
    model, expected = muse.fit(array, y, **SMALL), muse.fit(X, y, **SMALL).predict_proba(X)
    assert (model.channel_names_, model.time_step_) == (NAMES, 0.02)
    for form in (
        array[:, ::-1, ::-1],
        array.transpose("when", "sensor", "run"),
        array.to_dataset("sensor")[["c", "a", "b"]],
        list(array[:, ::-1].transpose("run", "when", "sensor")),
        array[:, ::-1].rename(sensor="other"),
        xr.DataArray(X),
    ):
        np.testing.assert_array_equal(model.predict_proba(form), expected)
    assert model.explain(array[0, ::-1]).score == model.explain(X[0]).score
    assert muse.fit(array[:, 0].T, y, **SMALL).n_features_in_ == 30
    with pytest.raises(ValueError, match="wrap a lone case"):
        model.predict(array[0])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_labels_and_clocks_in_a_list_of_frames_are_no_channels(frame):
    ticks = np.arange(30)
    frames = [
        frame({"time_ms": 20 * ticks, "unix": 1.5e9 + 99 * k + ticks, "label": [k] * 30, "a": x[0]})
        for x, k in zip(X, y, strict=True)
    ]
    with pytest.warns(UserWarning, match="label"):
        model = muse.fit(frames, y, **SMALL)
    assert (model.channel_names_, model.time_step_) == (["a"], 0.02)
    assert np.array_equal(model.predict_proba(frames), model.predict_proba(X[:, :1]))
    assert model.explain(frames[0]).score == model.explain(X[0, :1]).score


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [NAMES, None])
def test_a_models_channel_is_read_though_it_looks_like_none(names):
    model, flat = muse.fit(named(X, names), y, **SMALL), X.copy()
    flat[:, 1], flat[:, 2] = y[:, None], np.arange(30)
    frames = [pd.DataFrame(case.T, columns=NAMES) for case in flat]
    model.set_params(unfamiliar="ignore")
    assert np.array_equal(model.predict_proba(frames), model.predict_proba(flat))


def test_series_indexed_by_time_have_a_step():
    index = pd.date_range("2024-01-01", periods=30, freq="250ms")
    for cases in ([pd.Series(x[0], index) for x in X], [pd.DataFrame(x.T, index) for x in X]):
        assert muse.fit(cases, y, **SMALL).time_step_ == 0.25


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_the_columns_of_a_flat_frame_are_matched_by_name(frame):
    columns = {f"t{i}": X[:, 0, i] for i in range(30)}
    model = pickle.loads(pickle.dumps(muse.fit(frame(columns), y, **SMALL)))
    shuffled = frame(dict(sorted(columns.items())))
    assert np.array_equal(model.predict_proba(shuffled), model.predict_proba(X[:, 0]))


def test_a_shuffled_flat_frame_keeps_its_labels():
    table = pd.DataFrame(X[:, 0]).assign(label=y).rename_axis("n").sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="label"):
        model = muse.fit(table, table["label"], **SMALL)
    assert model.score(X[:, 0], y) == 1


def test_recordings_can_be_cases():
    model = muse.fit(DATA, **SMALL)
    cuts = [muse.Recording(case[::-1], channel_names=NAMES[::-1]) for case in X]
    assert np.array_equal(model.predict_proba(cuts), model.predict_proba(X))
    assert model.explain(cuts[0]).score == model.explain(X[0]).score
    with pytest.raises(ValueError, match=r"muse\.Scanner"):
        model.predict(cuts[0])
