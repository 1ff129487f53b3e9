"""The commands on a regressor."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import muse
from helpers import wear

pytestmark = pytest.mark.usefixtures("folder")


def table(seed=0, n=60, **columns):
    X, y = wear(n, 32, seed)
    frame = pd.DataFrame(X.transpose(0, 2, 1).reshape(-1, 3).round(4), columns=["x", "<b>y", "z"])
    of_cases = {"id": [f"=c{i}" for i in range(n)], "label": (1000 * y).round(1), **columns}
    return frame.assign(
        time=np.tile(np.arange(32), n), **{k: np.repeat(v, 32) for k, v in of_cases.items()}
    )


@pytest.fixture
def run(run):
    """Gives what the command printed, and what it complained of."""

    def printed(line, status=0):
        run(line, status=status)
        return run.out, run.err

    return printed


@pytest.fixture
def fitted(folder, run):
    table().to_csv("train.csv", index=False)
    table(1).to_csv("test.csv", index=False)
    run("fit train.csv --regress -o m.muse")
    return muse.load("m.muse"), muse.read("test.csv")


def test_predict_evaluate_explain_and_info(fitted, run):
    model, data = fitted
    truth, guess, bounds = data.y.astype(float), model.predict(data), model.predict_interval(data)
    printed = pd.read_csv(
        io.StringIO(run("predict m.muse test.csv --coverage 0.9 --familiarity")[0])
    )
    assert (
        list(printed) == ["id", "value", "low", "high", "familiarity"] and printed.id[0] == "'=c0"
    )
    np.testing.assert_allclose(printed.iloc[:, 1:], np.c_[guess, bounds, model.familiarity(data)])
    figures = json.loads(run("evaluate m.muse test.csv --json")[0])
    assert figures["rmse"] == pytest.approx(metrics.root_mean_squared_error(truth, guess))
    assert figures["mae"] == pytest.approx(metrics.mean_absolute_error(truth, guess))
    assert figures["r2"] == pytest.approx(metrics.r2_score(truth, guess))
    assert figures["coverage"] == np.mean((bounds[:, 0] <= truth) & (truth <= bounds[:, 1]))
    assert "this is no test" in run("evaluate m.muse train.csv")[0]
    assert f"{guess[3]:.5g} (baseline" in run("explain m.muse test.csv --case =c3 -o why.png")[0]
    assert (
        "MuseRegressor()" in run("info m.muse")[0] and "for --regress" in run("info train.csv")[0]
    )


def test_cross_validation_and_its_report(run):
    table(subject=np.arange(60) % 4).to_csv("train.csv", index=False)
    figures = json.loads(run("evaluate train.csv --regress --json --report r.html")[0])
    assert "by group" in figures["method"] and len(figures["fold_rmses"]) == 4
    assert figures["r2"] > 0.9 and figures["n_cases"] == 60
    page = Path("r.html").read_text()
    assert page.count("<img") == 7 and "Predicted against true" in page and "<b>" not in page
    assert "runs of consecutive" in run("evaluate train.csv --regress --no-group --folds 3")[0]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit train.csv -o n.muse", "use --regress"),
        ("evaluate train.csv", "use --regress"),
        ("fit train.csv --regress --recordings -o n.muse", "for cut cases"),
        ("fit train.csv --regress --label id -o n.muse", "id"),
        ("predict m.muse test.csv --proba", "for a classifier"),
        ("predict m.muse test.csv --unknown x", "for a classifier"),
        ("predict m.muse test.csv --coverage 90", "coverage"),
        ("explain m.muse test.csv --case =c1 --class 3", "for a classifier"),
        ("scan m.muse test.csv --span 32", "use muse predict"),
        ("export m.muse -o out --span 32", "use muse predict"),
    ],
)
def test_mistakes(fitted, run, line, cause):
    assert cause in run(line, status=1)[1]


@pytest.mark.parametrize("is_beside", [False, True])
@pytest.mark.parametrize(
    ("spell", "dialect"),
    [
        (lambda y: f"{y}".replace(".", ","), {"sep": ";", "decimal": ","}),
        (lambda y: f"{y:,}".translate({44: ".", 46: ","}), {"sep": ";", "decimal": ","}),
        ("{:,}".format, {}),
    ],
)
def test_targets_as_spreadsheets_save_them(spell, dialect, is_beside):
    frame = table()
    expected, frame["label"] = frame.label[::32].tolist(), frame.label.map(spell)
    if is_beside:
        frame[["id", "label"]][::32].to_csv("wear.csv", index=False, **dialect)
    frame.drop(columns=["label"] * is_beside).to_csv("a.csv", index=False, **dialect)
    assert (
        muse.read("a.csv", labels="wear.csv" if is_beside else None).y.astype(float).tolist()
        == expected
    )


def test_thousands_follow_the_files_decimal_mark_and_pairs_stay_classes():
    table(n=2, label=["1.250", "980"]).to_csv("a.csv", index=False, sep=";", decimal=",")
    assert muse.read("a.csv").y.tolist() == ["1250", "980"]
    table(n=2, label=["1,2", "3"]).to_csv("b.csv", index=False)
    assert muse.read("b.csv").y.tolist() == ["1,2", "3"]


def test_a_row_of_totals_is_no_case():
    Path("a.csv").write_text("id,time,x,label\n1,0,.5,3.5\n1,1,.7,3.5\nTotal,1,1.2,7\n")
    with pytest.raises(ValueError, match="line 4: this row seems to sum up"):
        muse.read("a.csv")
