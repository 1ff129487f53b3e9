"""What is written reads back exactly, and what is damaged gives data or a clear error."""

import csv
import io
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

import muse

SAMPLES = {
    "plain.ts": "@dimensions 2\n@equalLength false\n@classLabel true a b\n@data\n"
    "1,2.5,?:3,4,5:a\n6,7:8,9e1:b\n",
    "stamped.ts": "@timeStamps true\n@classLabel true a\n@data\n"
    "(2024-01-01 10:00:00,1),(2024-01-01 10:00:01,2):(2024-01-01 10:00:00,3):a\n",
    "flat.arff": "@relation r\n@attribute a numeric\n@attribute b real\n@attribute c {x,'y z'}\n"
    "@data\n1,2,x\n3,?,'y z'\n",
    "nested.arff": "@relation r\n@attribute s relational\n@attribute a numeric\n@end s\n"
    "@attribute c {x,y}\n@data\n'1\\n2',x\n'3\\n4',y\n",
    "long.csv": 'id,time,label,x,y\n1,0,"a b",0.5,1\n1,1,"a b",1.5,2\n2,0,c,3,\n2,1,c,4,5\n',
    "dates.csv": "Report\nid;date;x\n1;13/01/2024 1:00 PM;0,5\n1;14 Jan 2024 13:00+01:00;1.200,5\n",
    "wide.tsv": "1\t0.5\t2\n2\t3\tNaN\n",
    "Set_TRAIN3": "1 1 1 0.5 2\n1 2 1 1.5 3\n2 1 2 4 5\n",
}
TOKENS = [
    *",;:\t\n\r \"'\\()?#%@{}.-+_/e0\0²é\ufeff",
    *("", "nan", "inf", "1e999", "9" * 30, "true", "@data", "id", "time", "sep=", "days", "y"),
]
PIECES = st.sampled_from(TOKENS).map(str.encode) | st.binary(max_size=3)
EDITS = st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 8), PIECES), min_size=1, max_size=4)
NUMBERS = st.floats(allow_infinity=False)
LABELS = st.text("abcXYZé019-", min_size=1, max_size=4)


@st.composite
def labelled_cases(draw):
    channels = draw(st.integers(1, 3))
    rows = st.lists(st.tuples(*[NUMBERS] * channels), min_size=1, max_size=5)
    return draw(st.lists(st.tuples(rows, LABELS), min_size=1, max_size=4))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def read_quietly(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)
        return muse.read(path, **options)


def check_data_or_clear_error(path, content, edits=()):
    for position, length, piece in edits:
        start = position % (len(content) + 1)
        content = content[:start] + piece + content[start + length :]
    path.write_bytes(content)
    try:
        data = read_quietly(path)
    except ValueError as error:
        assert type(error) is ValueError
        assert str(error).startswith(str(path)) and "; " in str(error) and "\n" not in str(error)
        return
    assert len(data.X) == len(data.case_ids) > 0
    assert data.y is None or len(data.y) == len(data.X)
    assert all(case.dtype == np.float64 and case.ndim == 2 and case.size for case in data.X)
    assert len({len(case) for case in data.X}) == 1


def check_cases(data, cases):
    assert data.y.tolist() == [label for _, label in cases]
    for case, (rows, _) in zip(data.X, cases, strict=True):
        assert_array_equal(case, np.transpose(rows))


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_are_valid(folder, name):
    (folder / name).write_text(SAMPLES[name])
    assert len(read_quietly(folder / name).X)


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=200)
@given(edits=EDITS)
def test_damaged_text(folder, name, edits):
    check_data_or_clear_error(folder / name, SAMPLES[name].encode(), edits)


@pytest.mark.parametrize("suffix", ["ts", "arff", "csv", "tsv", "npz", "mat"])
@given(content=st.binary(max_size=60) | st.lists(PIECES, max_size=30).map(b"".join))
def test_noise(folder, suffix, content):
    check_data_or_clear_error(folder / f"noise.{suffix}", content)


@given(edits=EDITS)
def test_damaged_npz(folder, edits):
    np.savez(file := io.BytesIO(), X=np.ones((2, 2, 3)), y=["a", "b"])
    check_data_or_clear_error(folder / "a.npz", file.getvalue(), edits)


@settings(max_examples=300)
@given(edit=st.tuples(st.integers(120, 700), st.just(1), st.binary(max_size=1)), pack=st.booleans())
def test_damaged_mat(folder, edit, pack):
    variables = {"train": np.fromiter([np.ones((2, 3))] * 2, object), "trainlabels": ["a", "b"]}
    savemat(file := io.BytesIO(), {"mts": variables}, do_compression=pack)
    check_data_or_clear_error(folder / "a.mat", file.getvalue(), [edit])


@given(cases=labelled_cases())
def test_ts_round_trip(folder, cases):
    lines = ["@classLabel true", "@data"]
    for rows, label in cases:
        channels = (",".join(map(repr, channel)) for channel in zip(*rows, strict=True))
        lines.append(":".join([*channels, label]))
    (folder / "a.ts").write_text("\n".join(lines), encoding="utf-8")
    check_cases(muse.read(folder / "a.ts"), cases)


@given(
    cases=labelled_cases(),
    dialect=st.sampled_from([",.", ";,", "\t.", "\t,", ",,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    data=st.data(),
)
def test_shuffled_csv_round_trip(folder, cases, dialect, encoding, data):
    separator, mark = dialect
    names = [f"c{index}" for index in range(len(cases[0][0][0]))]
    rows = [
        [number, time, label, *(f"{value:.17e}".replace(".", mark) for value in values)]
        for number, (case, label) in enumerate(cases)
        for time, values in enumerate(case)
    ]
    rows = data.draw(st.permutations(rows))
    with (folder / "a.csv").open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows([["id", "time", "label", *names], *rows])
    order = dict.fromkeys(row[0] for row in rows)
    named_id = "id" if len(rows) == len(cases) else None  # Otherwise it may only count the rows.
    check_cases(
        read_quietly(folder / "a.csv", id=named_id, channels=names), [cases[i] for i in order]
    )
