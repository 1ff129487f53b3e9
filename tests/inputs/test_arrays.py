"""Every accepted form of X and y gives the clean form's result, or a clear error."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import muse
from helpers import ragged, waves
from muse._data.named_array import named

pytestmark = pytest.mark.filterwarnings("error")
X, y = waves(12, 3, 20)
X = np.round(X * 10) + 50


def result(data, preset, labels=y, **params):
    return muse.fit(data, labels, preset=preset, **params).predict_proba(data)


def misaligned(x):
    copy = np.frombuffer(bytearray(x.nbytes + 1), x.dtype, offset=1).reshape(x.shape)
    copy[:] = x
    assert not copy.flags.aligned
    return copy


def read_only(x):
    return np.frombuffer(x.tobytes()).reshape(x.shape)


def object_vector(x):
    vector = np.empty(len(x), object)
    vector[:] = list(x)
    return vector


FORMS = {
    **{
        t: lambda x, t=t: x.astype(t)
        for t in ["i1", "u2", "i8", "f2", "f4", "g", ">f8", ">i4", "O"]
    },
    "fortran": np.asfortranarray,
    "strided": lambda x: x.repeat(2, axis=2)[:, :, ::2],
    "reversed": lambda x: x[::-1, :, ::-1].copy()[::-1, :, ::-1],
    "misaligned": misaligned,
    "read-only": read_only,
    "masked": np.ma.masked_array,
    "nested lists": np.ndarray.tolist,
    "tuple": tuple,
    "object vector": object_vector,
    "frames": lambda x: [pd.DataFrame(case.T) for case in x],
    "padded": lambda x: np.pad(x, [(0, 0), (0, 0), (0, 5)], constant_values=np.nan),
    "masked padding": lambda x: np.ma.masked_invalid(
        np.pad(x, [(0, 0), (0, 0), (0, 5)], constant_values=np.inf)
    ),
    "None padding": lambda x: [[[*row, None] for row in case] for case in x.tolist()],
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(preset, form):
    assert np.array_equal(result(FORMS[form](X), preset), result(X, preset))


def test_bool_and_memory_mapped(preset, tmp_path):
    assert np.array_equal(result(X > 50, preset), result((X > 50) * 1.0, preset))
    np.save(tmp_path / "X.npy", X)
    assert np.array_equal(result(np.load(tmp_path / "X.npy", "r"), preset), result(X, preset))


@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, pd.DataFrame, pl.DataFrame])
def test_two_axes_are_cases_and_time(preset, form):
    assert np.array_equal(result(form(X[:, 0]), preset), result(X[:, :1], preset))


@pytest.mark.parametrize("form", [np.asarray, list, np.ndarray.tolist])
def test_channels_last(preset, form):
    assert np.array_equal(
        result(form(X.swapaxes(1, 2)), preset, channels_last=True), result(X, preset)
    )


def test_channels_of_one_case_may_differ_in_length(preset):
    padded = X.copy()
    padded[::2, 1, 11:] = padded[3, 2] = np.nan
    runs = [[row[~np.isnan(row)] for row in case] for case in padded]
    assert np.array_equal(result(runs, preset), result(padded, preset))


def test_a_wholly_missing_channel_gives_no_words():
    words = muse.MuseTransformer("paper").fit(X, y)
    case = X[:1].copy()
    case[0, 0] = np.nan
    names = words.get_feature_names_out()[words.transform(case).indices]
    assert {name.split("_")[0] for name in names} == {"1", "2", "d1", "d2"}


def test_gaps_are_interpolated_with_one_warning_and_the_input_is_kept(preset):
    holed, filled = X.copy(), X.copy()
    holed[1, 2, 4:7] = holed[5, 0, 0] = np.nan
    filled[1, 2, 3:8], filled[5, 0, 0] = np.linspace(X[1, 2, 3], X[1, 2, 7], 5), X[5, 0, 1]
    with pytest.warns(UserWarning, match="interpolated 4 missing values") as caught:
        model = muse.fit(holed, y, preset=preset)
    assert len(caught) == 1 and caught[0].filename == __file__ and np.isnan(holed).sum() == 4
    assert np.array_equal(model.predict_proba(filled), result(filled, preset))
    with pytest.warns(UserWarning, match="interpolated 800 ") as caught:
        model.predict(np.tile(holed, (200, 1, 1)))
    assert len(caught) == 1
    with pytest.raises(ValueError, match="case 1, channel 2, position 4"):
        muse.fit(holed, y, preset=preset, missing="error")


@pytest.mark.parametrize("form", [np.asarray, list])
def test_infinity_is_located(form):
    broken = np.tile(X, (100, 1, 1))
    broken[1100, 2, 13] = -np.inf
    with pytest.raises(ValueError, match="infinity at case 1100, channel 2, position 13"):
        muse.fit(X, y).predict(form(broken))


@pytest.mark.parametrize("steps", [1, 2, 3, 4])
def test_very_short_series(preset, steps):
    short = 5 * y[:, None, None] + np.random.default_rng(0).random((12, 2, steps))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*look swapped")
        assert muse.fit(short, y, preset=preset).score(short, y) == 1


def test_flat_data_gives_the_commonest_class(preset):
    model = muse.fit(np.full((8, 2, 20), 7.0), [0, 1, 1, 1] * 2, preset=preset)
    assert model.predict(X[:3, :2]).tolist() == [1, 1, 1]


def test_odd_training_sets(preset):
    flat_channel = np.concatenate([X, np.zeros((12, 1, 20))], axis=1)
    assert muse.fit(flat_channel, y, preset=preset).score(flat_channel, y) == 1
    assert muse.fit(X[:3], y[:3], preset=preset).score(X[:3], y[:3]) == 1
    assert muse.fit(X, y, preset=preset, chi2_threshold=1e9).score(X, y) == 1
    for cases in (X, X[:1]):
        single = muse.fit(cases, ["only"] * len(cases), preset=preset)
        assert single.predict(X[:2]).tolist() == ["only"] * 2
        assert single.predict_proba(X[:1]).tolist() == [[1]]


def test_any_length_at_prediction(preset):
    model = muse.fit(*waves(30), preset=preset)
    long, labels = waves(3, steps=20_000, seed=1)
    assert model.predict(long).tolist() == labels.tolist()
    shares = model.predict_proba([long[0, :, :1], np.full((3, 5), np.nan), np.empty((3, 0))])
    np.testing.assert_allclose(shares.sum(axis=1), 1)


@given(
    arrays.arrays(
        float,
        arrays.array_shapes(min_dims=3, max_dims=3, max_side=7),
        elements=st.floats(allow_infinity=False),
    ),
    st.integers(1, 3),
    st.booleans(),
)
def test_any_numbers_give_probabilities_or_a_value_error(preset, data, n_classes, flag):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "interpolated|.*look swapped")
        try:
            shares = result(
                data,
                preset,
                np.arange(len(data)) % n_classes,
                normalize_windows=flag,
                drop_mean=flag,
            )
        except ValueError as error:
            assert np.isnan(data).all(), error
        else:
            np.testing.assert_allclose(shares.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (X[0, 0], r"got shape \(20,\)"),
        (X[None], r"got shape \(1, 12, 3, 20\)"),
        (X[:0], "0 cases"),
        ([], r"got shape \(0,\)"),
        (X[:, :, :0], "a channel and a time step"),
        (X + 0j, "Complex"),
        (X.astype(str), "real numbers"),
        (None, "got a NoneType"),
        ("train.ts", "muse.read"),
        (X * np.nan, "every value of X is missing"),
        ([*X[:11], X[11, :2, :9]], "case 11 has 2 channels, but case 0 has 3"),
        ([case.T for case in ragged(X)], "channels_last=True"),
        (X[:5], "5 cases but y has 12 labels"),
    ],
)
def test_bad_x(data, message):
    with pytest.raises(ValueError, match=message):
        muse.fit(data, y)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (X[:, :2], "X has 2 channels, but the model was fitted on 3;"),
        (X.swapaxes(1, 2), "20 channels.* 3; .*try swapping the axes"),
        (X[0], r"wrap it in a list: \[X\]"),
        (X[0].T, r"wrap it in a list: .*\[X.T\]"),
    ],
)
def test_wrong_channels_at_prediction(data, message):
    with pytest.raises(ValueError, match=message):
        muse.fit(X, y).predict(data)


def test_swapped_axes_are_noticed_at_fit():
    smooth = np.random.default_rng(0).normal(size=(12, 40, 60)).cumsum(axis=2)
    for data in (X, smooth):
        with pytest.warns(UserWarning, match="look swapped"):
            muse.fit(data.swapaxes(1, 2), y)
    muse.fit(smooth[:, :, :15], y)  # Many channels alone are no reason to warn.


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "b" * 500, "ß "] * 4,
        np.array([-1, 2**62, 7] * 4),
        np.array([1, 2, 3] * 4, np.uint8),
        [1.0, 2.0, 3.0] * 4,
        [True, False, False] * 4,
        pd.Categorical(["x", "z", "y"] * 4, ["z", "y", "x", "unused"]),
        pd.Series([3, 1, 2] * 4, dtype="category"),
        pd.Series([3, 1, 2] * 4, dtype="Int64"),
        pd.Series(["x", "z", "y"] * 4, index=range(12, 0, -1)),
        pl.Series(["x", "z", "y"] * 4, dtype=pl.Categorical),
    ],
)
def test_labels_come_back_as_they_went_in(preset, labels):
    predicted = muse.fit(X, labels, preset=preset).predict(X)
    assert predicted.tolist() == list(labels)
    assert predicted.dtype in (np.asarray(labels).dtype, np.array(list(labels)).dtype)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (None, "y is None"),
        (["a", None] * 6, "missing.* 6 of 12 cases, first for case 1"),
        (["a", np.nan] * 6, "missing"),
        (pd.Series(["a", pd.NA] * 6, dtype="string"), "missing"),
        (np.ma.masked_equal(y, 2), "missing"),
        (y + 0.5, "continuous"),
        (np.array(y + 0.5, object), "continuous"),
        ([1, "1"] * 6, "int, str"),
        (np.eye(3)[y], "one-hot"),
        ((np.arange(12) / 7).astype(str), "continuous"),
        (y + 0j, "complex128"),
        (pd.cut(y, 3), r"Interval.*astype\(str\)"),
    ],
)
def test_bad_labels(labels, message):
    with pytest.raises(ValueError, match=message):
        muse.fit(X, labels)


def test_scoring_against_another_type_of_label_is_an_error():
    with pytest.raises(ValueError, match="labels like 0, but the model's are like '0'"):
        muse.fit(X, y.astype(str)).score(X, y)
    with pytest.raises(ValueError, match="labels like 0, but the model's are like b'0'"):
        muse.fit(X, y.astype(bytes)).score(X, y)


@pytest.mark.parametrize("weights", [[1, 2], np.zeros(12), y - 0.5, y * np.nan])
def test_bad_sample_weights(weights):
    with pytest.raises(ValueError, match="sample_weight must be 12 finite numbers"):
        muse.fit(X, y).score(X, y, weights)


def test_dates_stay_dates():
    labels = y.astype("M8[D]").astype("M8[ns]")
    model = muse.fit(X, labels)
    assert model.explain(X[1]).label == model.explain(X[0], labels[1]).label == labels[1]
    assert [type(label) for label in model.top_words(1)] == [np.datetime64] * 3


def test_labels_indexed_by_case_id_follow_their_cases():
    ids = pd.Index([str(i) for i in range(12)], name="run")
    frame = pd.DataFrame(
        X.swapaxes(1, 2).reshape(-1, 3), pd.MultiIndex.from_product([ids, range(20)])
    )
    labels = pd.Series(y, ids).sort_index()  # 0, 1, 10, 11, 2, as groupby would give them
    model = muse.fit(frame, labels)
    assert model.predict(frame).tolist() == y.tolist() and model.score(frame, labels) == 1
    with pytest.raises(ValueError, match="match them by id"):
        muse.fit(frame, labels.rename_axis(None))


@pytest.mark.parametrize("names", [[0, 1, 2], [10, 20, 30]])
def test_numbered_columns_are_matched_by_number(names):
    frames = [pd.DataFrame(case.T, columns=names) for case in X]
    frames[3] = frames[3].iloc[:, ::-1]
    assert np.array_equal(result(frames, "auto"), result(X, "auto"))


@pytest.mark.parametrize("dtype", ["M8[D]", "m8[ms]"])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_of_times_is_no_channel(frame, dtype):
    days = np.arange(20).astype(dtype)
    with pytest.warns(UserWarning, match="'day'"):
        model = muse.fit([frame({"day": days, "x": case[0]}) for case in X], y)
    assert model.channel_names_ == ["x"]
    with pytest.raises(ValueError, match="'day' of X holds times"):
        muse.fit(frame({"day": days[:12], "x": y}), y)


def test_the_names_in_a_dataset_are_checked(tmp_path):
    for names in (np.array(["1", "2", "3"]), [1, 2, 3]):
        muse.fit(muse.Dataset(X, y, names, np.arange(12))).save(tmp_path / "m")
        assert muse.load(tmp_path / "m").channel_names_ == ["1", "2", "3"]
    for names in (["a", "b"], "abc", 3):
        with pytest.raises(ValueError, match="a list of 3 names"):
            muse.fit(muse.Dataset(X, y, names, np.arange(12)))


def test_a_file_with_its_channels_last(tmp_path):
    path = tmp_path / "keras.npz"
    np.savez(path, X=X.swapaxes(1, 2), y=y)
    assert np.array_equal(muse.read(path, channels_last=True).X, X)
    with pytest.raises(ValueError, match=r"channels_last=True to muse\.read"):
        muse.fit(muse.read(path), channels_last=True)
    with pytest.raises(ValueError, match="can be read with channels_last=True"):
        muse.fit(X, y).predict(muse.read(path))


def test_named_channels_are_matched_by_name(preset):
    index = pd.MultiIndex.from_product([range(12), range(20)])
    frame = pd.DataFrame(X.swapaxes(1, 2).reshape(-1, 3), index, ["a", "b", "c"])
    model, expected = muse.fit(frame, y, preset=preset), result(X, preset)
    assert model.channel_names_ == ["a", "b", "c"]
    shuffled = frame[["c", "a", "b"]].assign(extra=frame["a"] * 2)
    table = muse.from_frame(shuffled.reset_index(names=["id", "time"]))
    for form in (
        shuffled,
        table,
        table.X,
        list(table.X),
        copy.deepcopy(table.X),
        pickle.loads(pickle.dumps(table.X)),
    ):
        assert np.array_equal(model.predict_proba(form), expected)
    assert np.array_equal(model.predict_proba(table.X[[4, 1]]), expected[[4, 1]])
    assert np.array_equal(
        model.explain(table.X[0]).contributions, model.explain(X[0]).contributions
    )
    with pytest.raises(ValueError, match=r"lacks the channels \['b'\]"):
        model.predict(frame.rename(columns={"b": "d"}))


def test_names_do_not_outlive_a_reordering():
    array = named(X, ["a", "b", "c"])
    for changed in (
        array[:, ::-1],
        array[:, [2, 0, 1]],
        array.swapaxes(1, 2),
        array[0][::-1],
        np.flip(array),
    ):
        assert getattr(changed, "channel_names", None) is None
