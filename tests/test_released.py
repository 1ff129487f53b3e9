"""What is released keeps working: each name, parameter, field and flag, and the saved models.

The files in models/ stand for users' models. Never write them again.
"""

import inspect
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

import muse
from helpers import OF_CLASSIFIERS, kinds_in, waves
from muse import reference
from muse._cli import main

MODELS = Path(__file__).parent / "models"
X, y = waves(18, 2, 24)
WORDS = dict.fromkeys(
    "window_lengths word_length alphabet_size binning drop_mean normalize_windows derivatives "  # noqa: SIM905
    "bigrams channel_ids chi2_threshold C n_blocks class_weight memory_limit n_jobs".split()
)
PARAMETERS = dict(
    WORDS, preset="auto", missing="interpolate", channels_last=False, random_state=0, progress=True
)
COLUMNS = {"id": None, "time": None, "label": None, "channels": None}
FILES = dict.fromkeys(["split", "sheet", "encoding", "decimal", "day_first"])
GIVEN = {
    "window_lengths": [4, 8],
    "word_length": 2,
    "alphabet_size": 3,
    "binning": "equi-width",
    "drop_mean": True,
    "normalize_windows": True,
    "derivatives": False,
    "chi2_threshold": 0.5,
    "missing": "error",
    "memory_limit": "1GB",
    "n_jobs": 1,
    "random_state": 3,
    "progress": False,
}


def defaults(function):
    return {name: p.default for name, p in inspect.signature(function).parameters.items()}


@pytest.fixture
def table():
    cases, steps = np.divmod(np.arange(X[:, 0].size), X.shape[2])
    channels = {"u": X[:, 0].ravel(), "v": X[:, 1].ravel()}
    return pd.DataFrame({"k": cases, "n": steps, "kind": y[cases], "who": cases // 3, **channels})


@pytest.fixture(scope="module")
def pickled():
    pytest.importorskip("numpy", "2", reason="NumPy 1 cannot open the pickles of NumPy 2")
    expected = json.loads((MODELS / "v1-pickles.json").read_text())
    return pickle.loads((MODELS / "v1.pickle").read_bytes()), expected


def test_defaults_stay():
    for estimator in (muse.MuseClassifier, muse.MuseTransformer):
        assert estimator().get_params().items() >= PARAMETERS.items()
    assert defaults(muse.read).items() >= {**COLUMNS, **FILES, "channels_last": False}.items()
    assert defaults(muse.from_frame).items() >= COLUMNS.items()
    assert isinstance(muse.__version__, str)


def test_classifier(preset, tmp_path):
    own = {"n_blocks": 32} if preset == "auto" else {"bigrams": True, "channel_ids": False}
    params = dict(GIVEN, C=10, class_weight="balanced", channels_last=True, **own)
    last = X.swapaxes(1, 2)
    model = muse.MuseClassifier(preset, **params).fit(X=last, y=y)
    assert np.array_equal(
        muse.fit(X=last, y=y, preset=preset, **params).predict_proba(last),
        model.predict_proba(X=last),
    )
    assert np.array_equal(model.predict(X=last), model.decision_function(X=last).argmax(axis=1))
    assert model.score(X=last, y=y, sample_weight=np.ones(18)) == model.score(last, y, y + 1.0) == 1
    assert (model.n_channels_, model.channel_names_, model.n_features_in_) == (2, None, 2)
    assert model.classes_.tolist() == [0, 1, 2] and model.chosen_params_["C"] == 10
    assert model.channel_importances_.sum() == pytest.approx(1)
    model.save(path=tmp_path / "m")
    assert muse.load(path=tmp_path / "m").set_params(n_jobs=2).score(last, y) == 1

    why = model.explain(case=last[0], label=1)
    assert isinstance(why, muse.Explanation) and why.label == 1
    assert why.baseline + why.contributions.sum() == pytest.approx(why.score, abs=1e-4)
    assert np.array_equal(why.series, X[0]) and why.channel_names == ["channel 0", "channel 1"]
    assert why.plot(max_channels=1).axes
    for word in model.top_words(n=3)[0]:
        assert word.name and word.weight > 0 and word.window_length in (4, 8)
        assert len(word.channels) == len(word.derivatives) == len(word.shape)


def test_transformer(preset):
    words = muse.MuseTransformer(preset, **GIVEN)
    features = words.fit_transform(X=X, y=y)
    assert (features.format, features.dtype) == ("csr", np.float32)
    assert (words.fit(X=X, y=y).transform(X=X) != features).nnz == 0
    assert len(words.get_feature_names_out(input_features=None)) == features.shape[1]
    assert (words.n_channels_, words.channel_names_, words.n_features_in_) == (2, None, 2)


def test_datasets_and_explanations_can_be_made_by_hand():
    data = muse.Dataset(X, y, ["u", "v"], np.arange(18))
    assert muse.Dataset(X=X, y=y, channel_names=None, case_ids=data.case_ids).y is y
    assert muse.fit(data).channel_names_ == ["u", "v"]
    assert muse.Explanation("a", 1.0, 0.5, X[0], X[0], ["u", "v"]).plot().axes


def test_readers(table, tmp_path):
    roles = {"id": "k", "time": "n", "label": "kind", "channels": ["u", "v"]}
    table.to_csv(tmp_path / "t.csv", index=False)
    table.to_excel(tmp_path / "t.xlsx", index=False, sheet_name="runs")
    np.savez(tmp_path / "t.npz", X_train=X.swapaxes(1, 2), y_train=y, X_test=X, y_test=y)
    for data in (
        muse.from_frame(df=table, **roles),
        muse.read(path=tmp_path / "t.csv", encoding="utf-8", decimal=".", day_first=True, **roles),
        muse.read(tmp_path / "t.xlsx", sheet="runs", **roles),
        muse.read(tmp_path / "t.npz", split="train", channels_last=True),
    ):
        np.testing.assert_allclose(data.X, X)
        assert data.y.astype(int).tolist() == y.tolist() and len(data.case_ids) == 18
        assert data.channel_names in (["u", "v"], None)


def test_reference():
    symbol = reference.Symbol(channel=0, value=0, edges=[1, 2, 4], signal="raw")
    block = reference.Block(window_length=2, symbols=[symbol], padding=0, normalize_windows=False)
    case = [[0, 0, 3]]
    assert reference.fourier_values(case=case, block=block, symbol=symbol) == [0, 3]
    assert reference.words(case=case, block=block) == ["a", "c"]
    bag = reference.bag(case=case, block=block, bigrams=False)
    assert reference.chi2(bags=[bag, reference.bag([[0, 0]], block)], y=[0, 1])["c"] == [0.5, 0.5]
    assert reference.bin_edges(values=[0, 4], alphabet_size=2, binning="equi-width") == [2]


@pytest.mark.parametrize("library", ["aeon", "sktime"])
def test_adapters(library):
    module = pytest.importorskip(f"muse.{library}", exc_type=ImportError)
    flags = dict.fromkeys(["anova", "variance", "bigrams", "support_probabilities"], False)
    words = {"window_inc": 4, "alphabet_size": 3, "use_first_order_differences": False}
    chosen = {"feature_selection": "chi2", "p_threshold": 0.3, "class_weight": "balanced"}
    own = {"n_jobs": 1, "random_state": 0, "preset": "auto", "n_blocks": 32, "memory_limit": "1GB"}
    adapter = module.MUSE(**flags, **words, **chosen, **own).fit(X, y)
    assert module.MUSE is module.MuseClassifier and adapter.score(X, y) == 1
    assert isinstance(adapter.model_, muse.MuseClassifier)


def test_commands(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.to_csv("t.csv", index=False)
    table.to_excel("t.xlsx", index=False, sheet_name="runs")
    table[["u", "v"]][:24].to_csv("one.csv", index=False)
    np.savez("t.npz", X_train=X.swapaxes(1, 2), y_train=y, X_test=X, y_test=y)
    roles = "--id k --time n --label kind --channels u,v"
    reading = f"{roles} --encoding utf-8 --decimal . --day-first"
    running = "--missing error --memory-limit 1GB --n-jobs 1 --no-progress"
    fitting = (
        "--class-weight balanced --window-lengths 4,8 --word-length 2 --alphabet-size 3 --C 9 "
        "--binning equi-width --drop-mean --normalize-windows --no-derivatives --random-state 1 "
        "--chi2-threshold 0.5"
    )

    def run(line):
        assert main(line.split()) == 0, capsys.readouterr().err
        return capsys.readouterr().out

    run(f"fit t.csv --output p.muse --preset paper --bigrams --no-channel-ids {reading}")
    run(f"fit t.csv -o m.muse --n-blocks 32 {reading} {fitting} {running}")
    lines = run(f"predict m.muse t.csv --proba {reading} {running}").splitlines()
    assert lines[0] == "id,label,p_0,p_1,p_2" and len(lines) == 19
    assert run("predict m.muse one.csv --no-id --no-time --no-label").endswith(",0\n")
    figures = json.loads(run(f"evaluate m.muse t.csv --json --report r.html {reading} {running}"))
    assert figures["accuracy"] == figures["balanced_accuracy"] == 1 and figures["n_cases"] == 18
    assert figures["method"] and figures["fold_accuracies"] is None
    assert figures["labels"] == ["0", "1", "2"] and figures["confusion_matrix"][0] == [6, 0, 0]
    assert figures["per_class"]["0"] == {"precision": 1, "recall": 1, "f1": 1, "support": 6}
    folds = json.loads(run(f"evaluate t.csv --folds 2 --group who --json {reading} {fitting}"))
    assert len(folds["fold_accuracies"]) == 2
    assert "evidence" in run(f"explain m.muse t.csv --case 3 --class 1 -o why.png {reading}")
    assert "18 cases" in run(f"info t.xlsx --sheet runs {roles}")
    assert "2 channels" in run("info t.npz --split train --channels-last")
    assert "MuseClassifier(" in run("info m.muse")
    assert Path("r.html").stat().st_size and Path("why.png").stat().st_size


def test_demo(capsys):
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    assert float(printed.split("held-out accuracy")[1].split("%")[0]) > 90
    assert int(printed.split("\nevents")[1].split()[0]) >= 18


def test_format_1_files_give_what_they_gave(preset, level, pickled):
    scored = json.loads((MODELS / "v1.json").read_text())
    model = muse.load(MODELS / f"v1-{preset}.muse")
    np.testing.assert_allclose(model.predict_proba(scored["X"]), scored[preset], atol=1e-9)
    assert model.classes_.tolist() == ["fast", "medium", "slow"]
    assert model.channel_names_ == ["left", "right"]
    why, word = model.explain(np.array(scored["X"][0])), model.top_words(1)["slow"][0]
    expected = pickled[1][f"{preset} file"]
    np.testing.assert_allclose(why.contributions, expected["contributions"], atol=1e-9)
    np.testing.assert_allclose(model.channel_importances_, expected["importances"], atol=1e-7)
    np.testing.assert_allclose(word.shape, expected["shape"], atol=1e-9)
    assert (why.baseline, word.name) == (pytest.approx(expected["baseline"]), expected["name"])


def test_a_format_2_classifier_gives_what_it_gave(level):
    expected = json.loads((MODELS / "v2.json").read_text())["classifier"]
    model = muse.load(MODELS / "v2-auto.muse")
    cases = [np.array(case, float) for case in expected["X"]]
    assert kinds_in(model) == OF_CLASSIFIERS
    assert model.classes_.tolist() == ["hum", "idle", "sway"]
    assert (model.channel_names_, model.time_step_) == (["left", "right", "shaft", "spare"], 0.01)
    np.testing.assert_allclose(model.decision_function(cases), expected["scores"], atol=1e-9)
    np.testing.assert_allclose(model.predict_proba(cases), expected["shares"], atol=1e-9)
    np.testing.assert_allclose(model.channel_importances_, expected["importances"], atol=1e-7)
    why = model.explain(cases[0], "hum")
    np.testing.assert_allclose(why.contributions, expected["contributions"], atol=1e-7)
    assert why.baseline == pytest.approx(expected["baseline"])
    assert str(why.pitches[0]) == "shaft is strong at 25 Hz"


def test_a_format_2_scanner_gives_what_it_gave(level):
    expected = json.loads((MODELS / "v2.json").read_text())["scanner"]
    opened = muse.load(MODELS / "v2-scanner.muse")
    for scanner in (opened, pickle.loads((MODELS / "v2-scanner.pickle").read_bytes())):
        assert (scanner.span, scanner.step, scanner.background) == (32, 8, "calm")
        found = scanner.scan(np.array(expected["X"]))
        assert [[e.label, e.start, e.stop] for e in found.events] == expected["events"]
        np.testing.assert_allclose(found.probabilities[::8], expected["shares"], atol=1e-9)


def test_a_format_3_scanner_gives_what_it_gave(level):
    expected = json.loads((MODELS / "v3.json").read_text())
    scanner = muse.load(MODELS / "v3-scanner.muse")
    found = scanner.scan(np.array(json.loads((MODELS / "v2.json").read_text())["scanner"]["X"]))
    assert [[e.label, e.start, e.stop] for e in found.events] == expected["events"]
    np.testing.assert_allclose(found.probabilities[::16], expected["shares"], atol=1e-6)
    reasons = found.reasons(0, n=None)[:5]
    assert [[r.channel, r.statistic, r.length] for r in reasons] == expected["reasons"]
    np.testing.assert_allclose(
        [[r.value, r.contribution] for r in reasons], expected["parts"], 1e-5
    )
    assert scanner.stream().delay == expected["delay"]


def test_first_pickles_give_what_they_gave(preset, pickled):
    objects, expected = pickled
    cases = objects["data"].X
    for copy in (objects, pickle.loads(pickle.dumps(objects))):
        np.testing.assert_allclose(copy[preset].predict_proba(cases), expected[preset], atol=1e-9)
        features = copy[f"{preset} words"].transform(cases[:2]).toarray()
        np.testing.assert_allclose(features, expected[f"{preset} words"], atol=1e-7)


def test_other_first_pickles_open(pickled):
    objects, expected = pickled
    data, why = objects["data"], objects["why"]
    assert objects["unfitted"].fit(data).n_blocks == 3 and why.plot().axes
    assert data.X.channel_names == ("left", "right") and objects["word"].weight > 0
    np.testing.assert_allclose(objects["auto"].explain(data.X[0]).contributions, why.contributions)
    model = joblib.load(MODELS / "v1-auto.joblib")
    np.testing.assert_allclose(model.predict_proba(data), expected["auto"], atol=1e-9)
    pytest.importorskip("aeon")
    adapter = pickle.loads((MODELS / "v1-aeon.pickle").read_bytes())
    np.testing.assert_allclose(adapter.predict_proba(np.asarray(data.X)), expected["auto"])
