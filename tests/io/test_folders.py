"""Folders and zips in their many layouts, and labels that are kept elsewhere."""

import gzip
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import muse
from muse._cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X = np.random.default_rng(0).integers(-9, 9, (4, 2, 5)) / 4
Y = ["a", "a", "b", "b"]


def rows(case, header="time,u,v", start=0):
    lines = [
        [start + step, *values][-header.count(",") - 1 :] for step, values in enumerate(case.T)
    ]
    return "".join(",".join(map(str, line)) + "\n" for line in [[header], *lines])


def long(cases=range(4)):
    lines = (f"{case},{line}\n" for case in cases for line in rows(X[case]).splitlines()[1:])
    return "id,time,u,v\n" + "".join(lines)


@pytest.fixture(params=["folder", "zip", "zip of the folder"])
def read(request, tmp_path):
    def read(**options):
        path = tmp_path / "set"
        if request.param == "zip":
            path = shutil.make_archive(path, "zip", path)
        elif request.param != "folder":
            path = shutil.make_archive(path, "zip", tmp_path, "set")
        return muse.read(path, **options)

    return read


def check(data, y=Y):
    assert_array_equal(data.X, X)
    assert data.y.tolist() == y


def test_folder_per_recording_and_odd_class_names(put, read):
    names = ["license_plate", "license_plate", "readme", "readme"]
    for number, name in enumerate(names):
        put(f"set/{name}/take{number}/Raw Data.csv.gz", gzip.compress(rows(X[number]).encode()))
    put("set/LICENSE.txt", "words")
    check(read(), names)


def test_strays_do_not_stand_for_the_recordings(put, read):
    for number, label in enumerate(Y):
        put(f"set/{label}/{number}.csv", rows(X[number]))
    for stray in ("notes.txt", "model.ts", *(f"a/old/{number}.csv" for number in range(5))):
        put(f"set/{stray}", 'no "table\n1,2\n')
    with pytest.warns(UserWarning, match=r"left out 'a/old/0\.csv'.*'notes\.txt'"):
        check(read())


def test_subjects_above_classes(put, read):
    for number, name in enumerate(["s1/a", "s2/a", "s3/b", "s4/b"]):
        put(f"set/{name}/1.csv", rows(X[number]))
    with pytest.raises(ValueError, match="either folder") as caught:
        read()
    check(read(label_pattern=re.findall('label_pattern="(.*?)"', str(caught.value))[1]))


@pytest.mark.parametrize("name", ["{y}/take{n}/{sensor}.csv", "{y}/{sensor}_{n}.csv"])
def test_file_per_sensor(put, read, name):
    for n, y in enumerate(Y):
        for channel, sensor in enumerate(["Accelerometer", "Gyroscope"]):
            put("set/" + name.format(y=y, n=n, sensor=sensor), rows(X[n, [channel]], "time,x"))
        put("set/" + name.format(y=y, n=n, sensor="Annotation"), "")
    check(read())
    assert read(channels=["Gyroscope"]).channel_names == ["Gyroscope"]


def test_sensors_with_their_own_columns_and_rates(put, read):
    for label in "ab":
        put(f"set/{label}/motion.csv", "time,x,y\n0,1,5\n1,0,4\n2,3,6\n")
        put(f"set/{label}/air.csv", "timestamp,p\n0,8\n2,7\n")
    data = read()
    assert data.channel_names == ["air_p", "motion_x", "motion_y"]
    assert_array_equal(data.X, [[[8, np.nan, 7], [1, 0, 3], [5, 4, 6]]] * 2)


def test_recordings_named_alike_are_not_sensors(put, read):
    for number, name in enumerate(["a/ann", "a/bob", "b/ann", "b/bob"]):
        put(f"set/{name}.csv", rows(X[number]))
    check(read())


def test_file_per_channel(put, read):
    for split in ("train", "test"):
        put(f"set/{split}/y_{split}.txt", "1\n1\n2\n2\n")
        put(f"set/{split}/subject_{split}.txt", "7\n8\n7\n8\n")
        for channel, name in enumerate("uv"):
            lines = ("  " + "  ".join(map(str, series)) + "\n" for series in X[:, channel])
            put(f"set/{split}/Signals/{name}_{split}.txt", "".join(lines))
    with pytest.raises(ValueError, match="split='train'"):
        read()
    with pytest.warns(UserWarning, match="left out 'subject_test.txt'"):
        data = read(split="test")
    check(data, ["1", "1", "2", "2"])
    assert data.channel_names == ["u", "v"]


@pytest.mark.parametrize("header", ["u,v", "time,u,v"])
@pytest.mark.parametrize("repeats_header", [False, True])
def test_blank_lines_between_cases(put, read, header, repeats_header):
    texts = [rows(case, header) for case in (*X, X[0], X[1])]
    for label, (first, *others) in {"a": texts[:3], "b": texts[3:]}.items():
        others = others if repeats_header else [text.removeprefix(header) for text in others]
        put(f"set/{label}/all.csv", first + "".join(others) + "\n")
    assert_array_equal(read().X, [*X, X[0], X[1]])
    assert len(read(id=False, time=False, channels=["u"]).X) == 2


def test_blank_lines_that_separate_nothing(put, read):
    put("set/a/1.csv", rows(X[0]) + rows(X[1], start=5).removeprefix("time,u,v"))
    put("set/b/1.csv", rows(np.hstack(X[2:])).replace("\n", "\n\n"))
    assert_array_equal(read().X, [np.hstack(X[:2]), np.hstack(X[2:])])


def test_ids_within_a_class_s_file(put, read):
    put("set/a/all.csv", long([0, 1]))
    put("set/b/all.csv", long([2, 3]))
    check(read())


def test_ids_that_run_on_from_file_to_file(put, read):
    header, *lines = long().splitlines(keepends=True)
    put("set/export-0.csv", "".join([header, *lines[:7]]))
    put("set/export-1.csv", "".join([header, *lines[7:]]))
    check(read(labels=dict(enumerate(Y))))


def test_a_wide_table_for_each_class(put, read):
    for label, cases in (("a", X[:2, 0]), ("b", X[2:, 0])):
        put(f"set/{label}/all.csv", rows(cases.T, "t0,t1,t2,t3,t4"))
    with pytest.warns(UserWarning, match="each row as a case.*id=False"):
        data = read()
    assert (data.X.tolist(), data.y.tolist()) == (X[:, :1].tolist(), Y)
    assert read(id=False).X.shape == (2, 5, 2)


def test_channel_files_with_labels_from_elsewhere(put, read):
    for channel, name in enumerate("uv"):
        put(f"set/{name}_train.csv", rows(X[:, channel].T, ",,,,"))
    check(read(labels=Y))
    assert read(labels=["p", "q"], id=False).X.shape == (2, 5, 4)


def test_channel_files_must_be_named_for_a_split(put, read):
    for channel, name in enumerate("uv"):
        put(f"set/{name}.csv", rows(X[:, channel].T, ",,,,"))
    with pytest.raises(ValueError, match="4 labels for 2 cases"):
        read(labels=Y)
    assert read(labels=["p", "q"]).X.shape == (2, 5, 4)


def test_label_in_the_name(put, read):
    for number, label in enumerate(Y):
        put(f"set/{label}.{number}.csv", rows(X[number]))
    assert read().y is None
    check(read(label_pattern="^([a-z]+)"))
    check(read(label_pattern=r"(\w)\.(?P<label>\d)"), list("0123"))
    with pytest.raises(ValueError, match=r"b\.2\.csv: label_pattern finds no label"):
        read(label_pattern="^a")


@pytest.mark.parametrize(
    "content",
    [
        "id,label\n3,b\n2,b\n1,a\n0,a\n9,c\n",
        "Made in March\nsurface;series\nb;3.0\nb;2.0\na;1.0\na;0.0\n",
        ",id,note,class\n0,3,x,b\n1,2,x,b\n2,1,x,a\n3,0,x,a\n",
        "3,b\n2,b\n1,a\n0,a\n",
        "a\na\nb\nb\n",
        "fault\na\na\nb\nb\n",
    ],
)
def test_labels_in_a_second_file(put, content):
    check(muse.read(put("signals.csv", long()), labels=put("labels.csv", content)))


def test_labels_in_memory(put):
    pd = pytest.importorskip("pandas")
    path, by_id = put("signals.csv", long()), {3: "b", 0: "a", 1: "a", 2: "b"}
    table = pd.DataFrame({"id": by_id.keys(), "fault": by_id.values(), "size": 1})
    for labels in (by_id, Y, np.array(Y), pd.Series(by_id), table[["id", "fault"]]):
        check(muse.read(path, labels=labels))
    with pytest.raises(ValueError, match=r"holds the labels; pass label="):
        muse.read(path, labels=table)
    check(muse.read(path, labels=table, label="fault"))
    for labels, message in [
        ({0: "a"}, "no label for case '1'"),
        (Y[:3], "3 labels for 4 cases"),
        (by_id | {1: None}, "case '1' is empty"),
        (pd.Series([*Y, "b"], [0, 1, 2, 3, 0]), "two labels"),
    ]:
        with pytest.raises(ValueError, match=message):
            muse.read(path, labels=labels)


@pytest.mark.parametrize("key", ["r{}.csv", "r{}"])
def test_labels_beside_the_recordings(put, tmp_path, key):
    y = ["run", "run", "time", "time"]
    for number in range(4):
        put(f"set/r{number}.csv", rows(X[number]))
    put(
        "set/labels.csv", "file,what\n" + "".join(f"{key.format(n)},{y[n]}\n" for n in (3, 2, 1, 0))
    )
    with pytest.raises(ValueError, match=r"labels\.csv.*labels="):
        muse.read(tmp_path / "set")
    check(muse.read(tmp_path / "set", labels=tmp_path / "set/labels.csv"), y)


@pytest.mark.parametrize("writer", ["parts", "partitions", "csv"])
def test_parts_of_one_table(put, tmp_path, writer):
    pytest.importorskip("pyarrow")
    df = pytest.importorskip("pandas").read_csv(put("a.csv", long()))
    df["label"] = np.repeat([1, 1, 2, 2], 5)
    put("set/_SUCCESS", "")
    if writer == "partitions":
        df.to_parquet(tmp_path / "set", partition_cols=["label"])
    for number, part in enumerate([df[:7], df[7:7], df[7:]] * (writer != "partitions")):
        if writer == "csv":
            part.to_csv(tmp_path / f"set/part-0000{number}-c000.csv", index=False)
        else:
            part.to_parquet(tmp_path / f"set/part.{number}.parquet", index=False)
    check(muse.read(tmp_path / "set"), list("1122") if writer == "csv" else [1, 1, 2, 2])


@pytest.mark.parametrize("suffixes", [[".ts", ".arff", ".txt"], [".tsv"], [".arff", ".txt"]])
def test_a_set_as_the_archives_serve_it(put, read, suffixes):
    for split, value in (("TRAIN", 1), ("TEST", 2)):
        contents = {
            ".ts": f"@classLabel true a\n@data\n{value},5:a\n",
            ".arff": "@relation r\n@attribute p real\n@attribute q real\n@attribute c {a}\n"
            f"@data\n{value},5,a\n",
            **dict.fromkeys([".txt", ".tsv"], f"a\t{value}\t5\n"),
        }
        for suffix in suffixes:
            put(f"set/Set_{split}{suffix}", contents[suffix])
    put("set/Set.txt", "About this set, in words")
    with pytest.raises(ValueError, match="split='train'"):
        read()
    assert read(split="train").X.tolist() == [[[1, 5]]]
    assert read(split="test").X.tolist() == [[[2, 5]]]


def test_info_shows_how_the_data_was_understood(put, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    warnings.filterwarnings("ignore", ".*left out")
    put("a.csv", long().replace("\n", ",ok\n").replace("time,u,v,ok", "time_ms,u,v,note"))
    put("y.csv", "\n".join(Y))
    Path("day.csv").write_text("time,u,label\n0,1,a\n0.5,3,a\n1,2,b\n")
    assert main(["info", "a.csv", "--labels", "y.csv"]) == main(["info", "day.csv"]) == 0
    shown = re.sub(" +", " ", capsys.readouterr().out)
    for fact in (
        *("layout long", "id from 'id'", "time from 'time_ms'", "label from y.csv"),
        *("time step 0.001 s", "left out 'note' (not numbers)", "layout a recording", "a (2 rows)"),
    ):
        assert fact in shown
