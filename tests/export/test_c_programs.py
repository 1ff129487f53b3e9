"""The exported files as a user builds them: the example, C++, two models, and what is refused."""

import os
import platform
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import muse
from benches.programs import CC, WARNINGS, as_text, call, events_in, streamed
from helpers import waves
from muse._cli import main
from signals import scanner, session, track_scanner, two_tracks

X, y = waves(24, 2)
CXX = os.environ.get("CXX", "c++")
ROOT = Path(__file__).parents[2]
ODD = ['a "b", c\\', "*/ ??/\n#error /*", "é漢😀1\t%s%n $name ${NAME}"]


@pytest.fixture(scope="module")
def model():
    return muse.fit(X, y, n_blocks=16, missing="error")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def example(device, name="model", folder=Path("out")):
    return device.builder.link(folder, folder / "example.c", folder / f"{name}.c")


@pytest.mark.parametrize("compiler", [[CC, "-std=c99", "-O2"], [CXX, "-std=c++11", "-x", "c++"]])
def test_two_models_share_a_program_that_misuses_them(model, compiler):
    if not shutil.which(compiler[0]):
        pytest.skip(f"this needs {compiler[0]}")
    model.export("out", "pump")
    scanner().export("out", "walk")
    command = [*compiler, *WARNINGS.split(), "-I", "out"]
    sources = ["out/muse.c", "out/pump.c", "out/walk.c", Path(__file__).with_name("misuse.c")]
    call(*command, "-c", *sources, "out/example.c")
    call(compiler[0], "muse.o", "pump.o", "walk.o", "misuse.o", "-lm", "-o", "both")
    case = np.tile([[0.5], [-1]], X.shape[2] + 3)
    assert call("./both") == f"{model.predict([case])[0]}\n"

    symbols = [line.split()[-2:] for line in call("nm", "muse.o").splitlines()]
    assert [name for kind, name in symbols if kind in "bBdDcC"] == []
    needed = {name for kind, name in symbols if kind == "U" and not name.startswith("_")}
    # A compiler may make these two of any loop.
    assert needed - {"memset", "memcpy"} <= {"expf", "logf", "sqrt", "sqrtf"}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86-64's instructions")
def test_no_flag_fuses_or_reorders_sums(model):
    model.export(".")
    fusing = [CC, "-O1", "-fexpensive-optimizations", "-w", "-mfma", "-S", "-o", "-"]
    Path("plain.c").write_text("float f(float a, float b, float c) { return a * b + c; }")
    assert "vfmadd" in call(*fusing, "plain.c") and not re.search("vfn?m", call(*fusing, "muse.c"))
    with pytest.raises(RuntimeError, match="without -ffast-math"):
        call(CC, "-D__FAST_MATH__", "-c", "muse.c")  # as a compiler that cannot turn it off


@pytest.mark.skipif("clang" in call(CC, "--version"), reason="these are GCC's flags")
def test_the_flags_of_boards():
    gapped = X.copy()
    gapped[:, 0, 5] = np.nan
    model = muse.fit(X, y, n_blocks=16)
    model.export(".")
    call(CC, "-Ofast", "-c", "muse.c", "model.c")  # Adafruit's nRF52
    call(CC, "muse.o", "model.o", "example.c", "-lm", "-o", "fast")
    with pytest.warns(UserWarning, match="interpolated"):
        expected = model.predict(gapped)
    assert call("./fast", given=as_text(gapped)).split() == list(map(str, expected))
    with pytest.raises(RuntimeError, match="drop_fsingle_precision_constant"):  # Teensy 3.6
        call(CC, "-fsingle-precision-constant", "-c", "model.c")


def test_no_name_is_one_of_arduinos_macros(model):
    model.export(".")
    macros = "bit bitRead bitSet bitClear bitWrite lowByte highByte min max abs round sq constrain"
    macros += " radians degrees word interrupts noInterrupts"
    lines = [f"#define {name}(...) @" for name in macros.split()]
    head = "#include <math.h>\n#include <float.h>\n" + "\n".join(lines)
    Path("sketch.c").write_text(f'{head}\n#include "muse.c"\n#include "model.c"\n')
    call(CC, "-c", "sketch.c")
    assert Path("sketch.o").stat().st_size


def test_labels_and_names_stay_text(device):
    data = muse.Dataset(X, np.array(ODD)[y], ODD[:2], np.arange(len(y)))
    model = muse.fit(data, n_blocks=16)
    model.export("out", unknown="n\0l")
    wanted = [*model.predict(X[:6]), r"n\x00l"]
    assert call(example(device), given=as_text([*X[:6], X[0] * 99])) == "\n".join(wanted) + "\n"

    own, rows = muse.Scanner(model, 40), np.hstack(X[np.argsort(y)])
    own.export("out")
    assert events_in(call(example(device), given=as_text([rows]))) == streamed(own, rows)


def test_the_example_reads_rows_as_people_write_them(device):
    model = muse.fit(X, y, n_blocks=16)
    model.export("out")
    program, gappy = example(device), X[:3].copy()
    gappy[:, 0, 4:9] = np.nan
    text = as_text([*gappy, np.tile(X[1], 50)])
    for given in (text, "\n \n" + text.replace("nan", "").replace("\n", " \r\n").rstrip()):
        assert call(program, given=given).split() == ["0", "1", "2", "1"]
    mistakes = {"x,y\n": "line 1: a cell is no number", "1,2\n1,2,3\n": "line 2: a row must have"}
    mistakes |= {"1\n": "each of the model's channels", "1,inf": "infinite", "1" * 9999: "too long"}
    for given, message in mistakes.items():
        with pytest.raises(RuntimeError, match=message):
            call(program, given=given)


@pytest.mark.parametrize("table", ["classifier_edges", "novelty_knots", "context_scores_values"])
def test_the_self_test_notices_wrong_tables(device, table):
    scanner().export("out", unknown="?")
    source = Path("out/model.c").read_text()
    [own] = re.findall(rf"/\* {table} \*/ \{{.*?\}}", source, re.DOTALL)
    wrong = re.sub(r"\d\.\d+e[+-]\d+f", r"\g<0> * 1.5f - 9", own)
    Path("out/model.c").write_text(source.replace(own, wrong))
    with pytest.raises(RuntimeError, match="differ from Python's"):
        call(example(device))


@pytest.mark.parametrize(
    "name", ["", "2x", "my-pump", "é", "../a", "a\n", 3, "MUSE", "muse_error", "math"]
)
def test_bad_names_are_refused(model, name):
    with pytest.raises(ValueError, match="name"):
        model.export("out", name)
    assert not Path("out").exists()


def test_what_cannot_be_exported_is_refused():
    paper = muse.fit(X, y, preset="paper", window_lengths=[4])
    for own in (paper, muse.Scanner(paper, 40)):
        with pytest.raises(ValueError, match=r'far too many words.*preset="auto"'):
            own.export("out")
    with pytest.raises(ValueError, match="cannot tell familiarity"):
        muse.load(ROOT / "tests/models/v2-auto.muse").export("out", unknown="?")
    with pytest.raises(ValueError, match="over 4,095 bytes"):
        muse.fit(X, np.array(["a", "b", "c" * 5000])[y], n_blocks=8).export("out")
    with pytest.raises(ValueError, match="not fitted"):
        muse.MuseClassifier().export("out")
    assert not Path("out").exists()


def test_only_its_own_files_are_replaced(model):
    model.export("deep/out")
    model.export("deep/out")
    before = {path: path.read_bytes() for path in Path("deep/out").iterdir()}
    assert {path.name for path in before} == {"muse.h", "muse.c", "model.h", "model.c", "example.c"}
    Path("deep/out/main.c").write_text("int main(void) { return 0; }")
    with pytest.raises(FileExistsError, match=r"main\.c"):
        model.export("deep/out", "main")
    assert {path: path.read_bytes() for path in before} == before
    assert not Path("deep/out/main.h").exists()
    with pytest.raises(NotADirectoryError, match="give a folder"):
        model.export("deep/out/main.c")


def test_a_changed_example_is_kept(model):
    model.export(".", "first")
    model.export(".", "second")
    text = Path("example.c").read_text()
    assert "second_model" in text
    Path("example.c").write_text(text + "/* mine */")
    with pytest.warns(UserWarning, match="left as it is"):
        model.export(".", "third")
    assert Path("example.c").read_text() == text + "/* mine */" and Path("third.c").exists()


def test_the_command(device, model, capsys):
    model.save("pump.muse")
    scanner().save("walk.muse")
    for name, own in {"pump": model, "walk": scanner()}.items():
        needs = own.export("python", name)
        for line in (f"export {name}.muse -o out --name {name}", f"info {name}.muse"):
            assert main(line.split()) == 0
            printed = capsys.readouterr().out
            assert re.search(f"flash +{needs['flash_bytes']:,} bytes", printed)
            assert re.search(f"RAM +{needs['ram_bytes']:,} bytes", printed)
        assert Path(f"out/{name}.c").read_text() == Path(f"python/{name}.c").read_text()

    assert main(["export", "pump.muse", "-o", "out", "--span", "40", "--unknown", "odd"]) == 0
    rows = session(0, 3).X * 9
    wanted = streamed(muse.Scanner(model, 40), rows, "odd")
    assert [event[0] for event in wanted] == ["odd"]
    assert events_in(call(example(device), given=as_text([rows]))) == wanted

    muse.fit(X, y, preset="paper", window_lengths=[4]).save("paper.muse")
    assert main(["export", "paper.muse", "-o", "out"]) == 1 and main(["info", "paper.muse"]) == 0
    assert all("--preset paper cannot be exported" in said for said in capsys.readouterr())


def test_tracks_share_one_file_and_one_size_limit(device):
    X, small = two_tracks(9).X, track_scanner(size_limit="30kB")
    assert 20_000 < small.export("out", "walk")["flash_bytes"] <= 30_000
    with pytest.raises(ValueError, match='size_limit="5kB" times the 2 tracks'):
        track_scanner(size_limit="3kB")
    printed = call(example(device, "walk"), given=as_text([X]))
    expected = [f"{e.label},{e.start},{e.stop},{e.track}" for e in small.scan(X).events]
    assert sorted(printed.split()) == sorted(expected) and len(expected) > 10
    if shutil.which(CXX):
        call(CXX, "-std=c++11", "-x", "c++", *WARNINGS.split(), "-c", "out/walk.c", "out/example.c")
