"""Cut, boastful, hostile and unknown files get one clear error, and cost little."""

import gzip
import json
import struct
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import muse
from exported import WRITERS, clock, eaf, edf, labelled, noise, one, put, record, regions, task, wav

pytestmark = pytest.mark.usefixtures("strict_folder")

X = noise(2, 500)


def refused(message, source, **options):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            one(source, **options)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def patch(path, place, new):
    raw = Path(path).read_bytes()
    return put(path, raw[:place] + new + raw[place + len(new) :])


@pytest.mark.parametrize("share", [0.002, 0.1, 0.5, 0.99])
@pytest.mark.parametrize("suffix", WRITERS)
def test_a_cut_file_is_named(suffix, share):
    path = WRITERS[suffix](f"take{suffix}", X)
    cut = Path(path.replace(".hea", ".dat"))
    put(cut, cut.read_bytes()[: int(share * cut.stat().st_size) + 1])
    refused(rf"^take\{suffix}.*(cut short|damaged)", path)


def test_headers_that_claim_too_much():
    refused("cut short", patch(edf("a.edf", X), 236, b"99999999"))
    refused("cut short", patch(edf("a.edf", X), 252, b"9999"))
    refused("cut short", patch(edf("a.edf", X), 256 + 2 * 216, b"99999999"))
    refused("damaged", patch(edf("a.edf", X), 244, b"0       "))
    refused("damaged", patch(edf("a.edf", X), 256 + 2 * 104, b"-3,2    "))
    refused("cut short", patch(wav("a.wav", X), 40, struct.pack("<I", 2**30)))
    refused("a.flac", patch(wav("a.flac", X), 21, b"\xff" * 5))
    refused("a.flac: damaged", patch(wav("a.flac", X), 22, b"\0\xff\xff\xff"))
    header = Path(record("a.hea", X)).read_text()
    refused("cut short", put("a.hea", header.replace(" 500", " 99999999999")))
    refused("damaged", put("a.hea", header.replace("a 2", "a 99999999")))
    refused("damaged", put("a.hea", header.replace(".dat 16", ".dat 16:999999999")))
    record("s.hea", X)
    refused("a.hea", put("a.hea", "a/2 2 50 9999999999", "s 500", "~ 9999999499"))
    refused("damaged", put("a.hea", "a/1 2 50 500", "a 500"))


@pytest.mark.parametrize("kind", ["WAVEX", "RF64"])
def test_other_kinds_of_wav_that_are_cut(kind):
    pytest.importorskip("soundfile").write("a.wav", X.T / 9, 50, format=kind)
    assert one("a.wav").X.shape == X.shape
    refused("cut short", put("a.wav", Path("a.wav").read_bytes()[:-40]))


def test_files_that_are_still_being_written():
    whole = one(edf("a.edf", X)).X
    assert (whole == one(patch("a.edf", 236, b"-1      ")).X).all()
    with pytest.warns(UserWarning, match="read its 9 whole records"):
        assert one(put("a.edf", Path("a.edf").read_bytes()[:-7])).X.shape == (2, 450)
    assert one(patch(wav("a.wav", X), 40, b"\xff" * 4)).X.shape == (2, 500)


@pytest.mark.parametrize("name", ["../a.dat", "/a.dat", "file:///a.dat", "absent.dat", "a*.dat"])
def test_a_header_reaches_only_files_beside_it(name):
    header = Path(record("a.hea", X)).read_text()
    refused("not a file beside it", put("in/a.hea", header.replace("a.dat", name)))


@pytest.mark.timeout(20)
def test_wfdb_annotations_that_are_cut_or_define_the_unknown():
    path, notes = record("a.hea", X), ["## a remark", ""]
    pytest.importorskip("wfdb").wrann("a", "atr", np.array([0, 9]), ['"', "N"], aux_note=notes)
    assert labelled(one(path, labels="a.atr")) == [("N", 9, 10)]
    refused("a.atr: damaged", path, labels=put("a.atr", Path("a.atr").read_bytes()[:-2]))


def test_xml_entities_are_never_expanded():
    text = Path(eaf("a.eaf", {"t": [(0, 900, "&e;")]})).read_text()
    put("secret.txt", "hidden")
    for entity in ('"word"', 'SYSTEM "secret.txt"'):
        declared = text.replace("?>", f"?><!DOCTYPE d [<!ENTITY e {entity}>]>")
        refused("a.eaf: has a DOCTYPE", clock(), labels=put("a.eaf", declared))
        wide = declared.replace("UTF-8", "UTF-16").encode("utf-16")
        refused("a.eaf: has a DOCTYPE", clock(), labels=put("a.eaf", wide))


def test_documents_past_their_limits(monkeypatch):
    refused("a.eaf: damaged", clock(), labels=put("a.eaf", "<a>" * 10**5))
    refused("a.eaf: ", clock(), labels=put("a.eaf", "<a>" * 10**5 + "</a>" * 10**5))
    refused("not JSON .*depth", clock(), labels=put("a.json", "[" * 10**6))
    refused("not JSON .*depth", put("a.json", '{"payload":' * 10**5))
    cell = '"[{""a"":' + "[" * 200_000 + '"'
    refused("not JSON .*depth", clock(), labels=put("a.csv", "id,label", f"1,{cell}"))
    quoted = json.dumps([task("take.csv", regions([('\\"' + "[" * 99, 1.5, 2)]))])
    assert len(labelled(one(clock(), labels=put("a.json", quoted)))) == 1
    monkeypatch.setattr("muse._io.text.LARGEST_DOCUMENT", 2**21)
    for name in ("a.json", "a.eaf"):
        refused("limit of 2 MiB", clock(), labels=put(name, " " * 2**22))
        refused("limit of 2 MiB", clock(), labels=put(f"{name}.gz", gzip.compress(b" " * 2**26)))


@pytest.mark.parametrize("text", ["{}", "[1]", '{"annotations": 3}', '[{"a": 1}]', '"a"', "[{"])
def test_json_of_other_kinds(text):
    refused(r"^a\.json: ", put("a.json", text))
    refused(r"^a\.json: ", clock(), labels="a.json")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("logger.h5", b"\x89HDF\r\n\x1a\n\0\0\xe4", "HDF5"),
        ("logger.csv", b"\x89HDF\r\n\x1a\n\0\0\xe4", "HDF5"),
        ("a.bin", b"XDF:\x01\x3a\0", "XDF"),
        ("a.vhdr", b"Brain Vision Data Exchange Header File", "MNE"),
        ("a.edf", b"SR_RESEARCH_1000FILE\n\0", "EyeLink"),
        ("a.mp3", b"\xff\xfb\x90\0", "convert it to WAV"),
        ("a.bin", noise(500).tobytes(), "binary format"),
        ("a", np.arange(900, 2000, dtype="<i2").tobytes() + b"\0", "binary format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(name, content, message):
    path = put(f"in/{name}", content)
    for read in (one, muse.read, lambda own: one(clock(), labels=own)):
        with pytest.raises(ValueError, match=message) as error:
            read(path)
        assert "not supported" in str(error.value) and "damaged" not in str(error.value)


def test_a_folder_names_what_it_cannot_read():
    put("in/a.h5", b"\x89HDF")
    refused("HDF5", "in")
    clock(name="in/b.csv")
    with pytest.warns(UserWarning, match=r"left out 'a\.h5'.*not supported"):
        one("in")


@pytest.mark.parametrize("suffix", [*WRITERS, ".eaf"])
@settings(max_examples=25)
@given(st.integers(0, 900), st.sampled_from([b"\0", b"9", b"-", b"\xff\xff", b"e9", b" ", b"nan"]))
def test_any_damage_is_read_or_named(suffix, place, new):
    warnings.simplefilter("ignore")
    if suffix == ".eaf":
        path = eaf("take.eaf", {"t": [(0, 900, "a")]})
    else:
        path = WRITERS[suffix](f"take{suffix}", X[:, :100])
    patch(path, place % Path(path).stat().st_size, new)
    try:
        recording = one(clock(), labels=path) if suffix == ".eaf" else one(path)
    except ValueError as error:
        assert str(error).startswith(path)
    else:
        assert 0 < recording.X.size <= 400
