"""The archive formats: ARFF, UCR and SFA tables, .mat and .npz."""

import io
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import muse

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X = np.arange(12.0).reshape(2, 2, 3)
RELATIONAL = r"""% comment
@RELATION demo
@attribute 'the series' relational
@attribute t0 numeric
@attribute t1 REAL
@end 'the series'
@attribute class {Walk, 'Sit, down'}
@data
'1,2\n3,?',Walk
"5,6\n7,8", 'Sit, down'
"""
FLAT = "@relation r\n@attribute a0 numeric\n@attribute a1 numeric\n@attribute target {1,2}\n@data\n"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)
    return name


def cells(*cases):
    return np.fromiter(cases, object, len(cases))


@pytest.mark.parametrize(
    ("example", "split", "twin"),
    [
        ("arff_relational/BasicMotions_TRAIN.arff", None, "uea/BasicMotions_TRAIN"),
        ("arff_relational/BasicMotions_TEST.arff", None, "uea/BasicMotions_TEST"),
        ("arff_per_dimension", None, "uea/UWaveGestureLibrary_TRAIN"),
        ("baydogan/Wafer.mat", "train", "paper/Wafer_TRAIN"),
        ("baydogan/Wafer.mat", "test", "paper/Wafer_TEST"),
        ("mlstm_fcn/LP2.mat", "train", "paper/LP2_TRAIN"),
        ("mlstm_fcn/LP2.mat", "test", "paper/LP2_TEST"),
        ("sfa/DigitShapeRandom_TRAIN3", None, "paper/DigitShapes_TRAIN"),
        ("sfa/DigitShapeRandom_TEST3", None, "paper/DigitShapes_TEST"),
    ],
)
def test_examples_equal_their_ts_twins(shared_data, example, split, twin):
    data = muse.read(shared_data / "formats" / example, split=split)
    expected = muse.read(shared_data / f"{twin}.ts")
    assert type(data.X) is type(expected.X)
    assert all(np.array_equal(a, b) for a, b in zip(data.X, expected.X, strict=True))
    assert data.y.tolist() == expected.y.tolist()
    assert data.channel_names is None


def test_ucr_example(shared_data):
    path = shared_data / "formats/ucr/GunPoint_TRAIN.tsv"
    data, table = muse.read(path), np.loadtxt(path)
    assert_array_equal(data.X, table[:, None, 1:])
    assert data.y.tolist() == [str(int(label)) for label in table[:, 0]]


def test_relational_arff():
    data = muse.read(write("a.arff", RELATIONAL))
    assert_array_equal(data.X, [[[1, 2], [3, np.nan]], [[5, 6], [7, 8]]])
    assert data.y.tolist() == ["Walk", "Sit, down"]


def test_arff_labels_that_other_writers_leave_unquoted():
    text = RELATIONAL.replace("'Sit, down'", "sit down").replace("Walk", "it's 5%")
    assert muse.read(write("a.arff", text)).y.tolist() == ["it's 5%", "sit down"]


def test_arff_dimensions_of_unequal_lengths_are_padded():
    write("SetDimension1_TRAIN.arff", FLAT + "1,2,1\n")
    write("SetDimension2_TRAIN.arff", FLAT.replace("@attribute a1 numeric\n", "") + "3,1\n")
    assert_array_equal(muse.read("SetDimension1_TRAIN.arff").X, [[[1, 2], [3, np.nan]]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RELATIONAL.replace("3,?", "3"), "line 9: a series of 1 values"),
        (RELATIONAL.replace("',Walk", "',Run"), "line 9: the label 'Run'"),
        (RELATIONAL.replace("',Walk", ",Walk"), "line 9: .*the quotes pair up"),
        (FLAT + "1,2\n", "line 6: 2 values, but the header declares 3"),
        (FLAT + "{0 1}\n", "line 6: sparse"),
        (FLAT.replace("a0", "id") + "1,2,1\n", "line 2: cannot place 'id'"),
    ],
    ids=lambda _: "",
)
def test_arff_errors(text, message):
    with pytest.raises(ValueError, match=f"a.arff, {message}"):
        muse.read(write("a.arff", text))


def test_arff_file_per_dimension():
    for number in range(1, 12):
        write(f"SetDimension{number}_TRAIN.arff", FLAT + f"{number},0,1\n0,{number},2\n")
    write("SetDimension1_TEST.arff", FLAT + "5,6,2\n")
    for data in (muse.read("SetDimension3_TRAIN.arff"), muse.read(".", split="train")):
        assert data.X[0, :, 0].tolist() == data.X[1, :, 1].tolist() == list(range(1, 12))
        assert data.y.tolist() == ["1", "2"]
    with pytest.raises(ValueError, match="split="):
        muse.read(".")
    write("SetDimension2_TEST.arff", FLAT + "5,6,1\n")
    with pytest.raises(ValueError, match="labels differ"):
        muse.read(".", split="test")
    write("SetDimension4_TEST.arff", FLAT + "5,6,2\n")
    with pytest.raises(ValueError, match=r"SetDimension3_TEST\.arff is not beside it"):
        muse.read(".", split="test")


@pytest.mark.parametrize(
    ("name", "separator"), [("a.tsv", "\t"), ("A_TRAIN", ","), ("A_TEST.txt", "   ")]
)
def test_ucr(name, separator):
    data = muse.read(write(name, "-1 0.5 2 NaN\n1 3 4 5\n".replace(" ", separator)))
    assert_array_equal(data.X, [[[0.5, 2, np.nan]], [[3, 4, 5]]])
    assert data.y.tolist() == ["-1", "1"]


def test_sfa_table():
    data = muse.read(write("A_TRAIN3", "1 1 7 0.5 1\n1 2 7 1.5 2\n2 1 8 3 4\n"))
    assert [case.tolist() for case in data.X] == [[[0.5, 1.5], [1, 2]], [[3], [4]]]
    assert (data.y.tolist(), data.case_ids.tolist()) == (["7", "8"], [1, 2])


@pytest.mark.parametrize("name", ["a.tsv", "a.csv"])
def test_long_table_without_header_is_not_taken_for_ucr(name):
    write(name, "".join(f"{i}\t{t}\t{i + 5}\t{t * i}\n" for i in (1, 2) for t in range(3)))
    with pytest.raises(ValueError, match=r"no header.*id=0"):
        muse.read(name)
    data = muse.read(name, id=0, time=1, label=2)
    assert data.X.tolist() == [[[0, 1, 2]], [[0, 2, 4]]]
    assert (data.y.tolist(), data.channel_names) == (["6", "7"], None)


@pytest.mark.parametrize("nested", [False, True])
def test_mat_layouts(nested):
    names = "train trainlabels test testlabels" if nested else "X_train Y_train X_test Y_test"
    values = [cells(X[0], X[1, :, :2]), [1.0, 2.0], X, cells("Walk", "Sit")]
    variables = dict(zip(names.split(), values, strict=True))
    savemat("a.mat", {"mts": variables} if nested else variables)
    train, test = muse.read("a.mat", split="train"), muse.read("a.mat", split="test")
    assert [case.tolist() for case in train.X] == [X[0].tolist(), X[1, :, :2].tolist()]
    assert train.y.tolist() == ["1", "2"]
    assert (test.X.tolist(), test.y.tolist()) == (X.tolist(), ["Walk", "Sit"])
    with pytest.raises(ValueError, match="split='train' or split='test'"):
        muse.read("a.mat")


def test_mat_with_time_down_the_rows():
    savemat("a.mat", {"X": cells(np.ones((5, 2)), np.ones((4, 2)))})
    with pytest.raises(ValueError, match=r"cell 2 .* channels_last=True"):
        muse.read("a.mat")
    assert [case.shape for case in muse.read("a.mat", channels_last=True).X] == [(2, 5), (2, 4)]


def test_npz_keeps_types_and_names():
    np.savez("a.npz", X=X.astype(">i2"), y=[3, 4], channel_names=["u", "v"], case_ids=["p", "q"])
    data = muse.read("a.npz")
    assert data.X.dtype == np.float64 and data.X.tolist() == X.tolist()
    assert (data.y.tolist(), data.case_ids.tolist()) == ([3, 4], ["p", "q"])
    assert data.channel_names == list(data.X.channel_names) == ["u", "v"]


def test_npz_splits_and_lone_array():
    np.savez_compressed("a.npz", x_train=X, y_train=[0, 1], x_test=X[:1], y_test=[True])
    assert muse.read("a.npz", split="test").y.tolist() == [True]
    np.savez("b.npz", X[0])
    assert muse.read("b.npz").X.tolist() == X[0][:, None].tolist()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"X": X, "y": np.array(["a", "b"], object)}, "pickled objects, which are never loaded"),
        ({"X": X, "y": np.eye(2)}, "not one-hot"),
        ({"X": X * 1j}, "real numbers"),
        ({"a": X, "b": X}, "name them X and y"),
    ],
)
def test_npz_errors(arrays, message):
    np.savez("a.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        muse.read("a.npz")


@pytest.mark.parametrize(("cases", "message"), [(10**12, "past the limit"), (10**9, "too short")])
def test_npz_header_that_claims_too_much(cases, message):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (cases, 1, 1)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
    with pytest.raises(ValueError, match=message):
        muse.read("a.npz")
