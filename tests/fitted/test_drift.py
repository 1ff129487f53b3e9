"""Values in another unit are refused, and ordinary ones are not."""

import re
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import muse
from helpers import waves
from muse._data.named_array import named
from signals import scanner, session, write_csv

pytestmark = pytest.mark.usefixtures("strict_folder")

NAMES = ["acc_x", "acc_z", "heat"]
LEVELS = np.array([[0], [1], [21]])


def cases(n, seed):
    """A wave whose size goes by the class, gravity, and a temperature."""
    X, y = waves(n, 3, 60, seed=seed)
    X[:, 0] *= np.array([0.05, 0.3, 1])[y, None]
    return named(X * [[1], [0.1], [0.5]] + LEVELS, NAMES), y


@cache
def model(preset="auto"):
    return muse.fit(*cases(90, 0), preset=preset, window_lengths=[8, 16])


X, y = cases(60, 1)


def told(call, *args):
    with pytest.raises(ValueError, match="another unit or scale") as caught:
        call(*args)
    return str(caught.value)


def factor_in(message):
    size, way = re.search(r"about ([\d.,]+) times (larger|smaller)", message).groups()
    return float(size.replace(",", "")) ** (1 if way == "larger" else -1)


@pytest.mark.parametrize("factor", [9.81, 1000, 1 / 9.81, 1 / 1000])
def test_a_factor_on_all_channels_is_named(factor, preset):
    message = told(model(preset).predict, X * factor)
    assert "acc_x, acc_z, heat are" in message
    assert factor_in(message) == pytest.approx(factor, rel=0.1)


def test_only_the_channel_that_changed_is_named():
    message = told(model().predict, X * [[57.3], [1], [1]])
    assert "acc_x is" in message and "acc_z" not in message and "heat" not in message
    assert factor_in(message) == pytest.approx(57.3, rel=0.2)


def test_an_offset_is_named():
    assert re.search(
        r"heat lies near 294.* offset of \+273",
        told(model().predict, X + np.array([[0], [0], [273.15]])),
    )


def test_every_method_tells():
    words = muse.MuseTransformer(n_blocks=8).fit(*cases(30, 0))
    own = model()
    for call in (own.predict_proba, own.decision_function, words.transform):
        told(call, X * 1000)
    told(own.score, X * 1000, y)
    assert own.familiarity(X * 1000).max() < 0.01 and set(own.predict(X * 1000, unknown=-1)) == {-1}
    own.save("m.muse")
    assert len(muse.load("m.muse").set_params(unfamiliar="ignore").predict(X * 1000)) == len(X)
    told(muse.load("m.muse").predict, list(X * 1000))


def test_ordinary_data_a_lone_case_and_a_quiet_stretch_draw_none():
    rng = np.random.default_rng(0)
    quiet = rng.normal(0, 1e-3, X.shape) + LEVELS
    flat = np.zeros_like(quiet) + LEVELS
    spiked = X.copy()
    spiked[7, :, 30] = 1e12
    for own in (X, X[y == 0], X[y == 2], X[:1] * 1000, quiet, flat, spiked, X * [[1.5], [1], [1]]):
        assert len(model().predict(own)) == len(own)


def test_a_rare_loud_class_is_ordinary():
    X, _ = waves(1000, 1, 30)
    y = np.arange(1000) < 8
    X[y] *= 50
    assert muse.fit(X, y, n_blocks=16).predict(X[y]).all()


def test_models_without_the_figures_stay_silent():
    old = muse.load(Path(__file__).resolve().parents[1] / "models" / "v2-auto.muse")
    assert len(old.predict(waves(20, old.n_channels_)[0] * 1000)) == 20
    free = muse.fit(X, y, normalize_windows=True, drop_mean=True, n_blocks=16)
    assert len(free.predict(X * 1000)) == 60


def test_huge_values_and_empty_channels_give_no_other_warning():
    warnings.simplefilter("error")
    holed = X.copy()
    holed[:, 1] = np.nan
    assert len(muse.fit(holed, y, n_blocks=16).predict(X)) == len(model().predict(holed))
    told(model().predict, X * 1e300)


@pytest.mark.parametrize("factor", [9.81, 1 / 1000])
def test_a_scan_names_the_factor_once(factor):
    whole = session(5, 30)
    message = told(scanner().scan, replace(whole, X=whole.X * factor))
    assert "x, y are" in message and factor_in(message) == pytest.approx(factor, rel=0.25)


@pytest.mark.parametrize("size", [1, 50, 10_000])
def test_a_stream_gives_no_label_and_says_why(size):
    X, live = np.asarray(session(5).X)[:, :1400] * 9.81, scanner().stream()
    with pytest.warns(
        UserWarning, match="no label.*far from the training data.*times larger"
    ) as said:
        events = [e for at in range(0, 1400, size) for e in live.push(X[:, at : at + size])]
    assert len(said) == 1 and events + live.close() == []


def test_a_short_recording_is_told_at_its_end():
    told(scanner().scan, session(5).X[:, :200] * 1000)


def test_a_calm_or_quieter_recording_draws_none():
    rng = np.random.default_rng(0)
    for size in (0.15, 0.03):
        assert scanner().scan(rng.normal(0, size, (2, 3000))).events


def test_the_command_tells(run):
    warnings.simplefilter("default")
    scanner().save("m.muse")
    whole = session(5)
    path = write_csv(Path("day.csv"), replace(whole, X=whole.X * 1000))
    assert run(f"scan m.muse {path}", status=1) == []
    assert run.err.startswith("muse: error: day.csv is far") and "--unfamiliar ignore" in run.err
    assert run("scan m.muse -", path) == [] and run.err.startswith("muse: warning: rows get no")
    assert run(f"scan m.muse {path} --unfamiliar ignore") and not run.err
    assert [row["label"] for row in run(f"scan m.muse {path} --unknown odd")] == ["odd"]
