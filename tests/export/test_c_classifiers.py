"""An exported classifier gives Python's probabilities, under the sanitizers."""

from pathlib import Path

import numpy as np
import pytest

import muse
from helpers import OF_CLASSIFIERS, hidden, kinds_in, untidy, waves
from muse._fitted.encoder import BlockKind

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODELS = Path(__file__).parents[1] / "models"


def assert_same(device, model, cases, unknown="?", is_apart=True):
    n_more = max(case.shape[1] for case in cases)
    found = device.run(device.program(model, is_apart, unknown=unknown), cases, n_more)
    np.testing.assert_allclose(found[:, 2:], model.predict_proba(cases), rtol=2e-4, atol=1e-7)
    labels = np.array([*model.classes_.tolist(), unknown], object)[found[:, 0].astype(int)]
    assert labels.tolist() == model.predict(cases, unknown=unknown).tolist()
    if unknown is not None:
        np.testing.assert_allclose(found[:, 1], model.familiarity(cases), atol=2e-3)
    return labels


@pytest.mark.parametrize("size_limit", [None, "16kB"])
def test_every_kind_of_block(device, size_limit):
    model = muse.fit(*hidden(steps=140), size_limit=size_limit)
    assert kinds_in(model) >= (
        OF_CLASSIFIERS if size_limit is None else {BlockKind.MIXED, BlockKind.PITCH}
    )
    assert set(assert_same(device, model, untidy(hidden(seed=1, steps=140)[0]))) == {0, 1, 2, "?"}


@pytest.mark.parametrize(
    ("steps", "options"),
    [
        (530, {}),
        (40, {"normalize_windows": True, "word_length": 4, "alphabet_size": 3}),
        (200, {"window_lengths": [2, 7, 24, 96], "word_length": 1, "alphabet_size": 26}),
        (1, {}),
    ],
)
def test_other_settings(device, steps, options):
    X, y = waves(24, 1, steps, n_classes=2)
    model = muse.fit(X, y, n_blocks=32, **options)
    assert_same(device, model, untidy(X) if steps > 1 else list(X))


def test_values_that_tie(device):
    """A coarse sensor that often stands still gives the same values again and again."""
    X, y = waves(30, 2, 130)
    X = np.round(X * np.sin(np.arange(130) / 9).clip(0)) * 0.1 + 1e6
    X[:, 1] = y[:, None] % 2 * 0.3
    model = muse.fit(X, y, binning="equi-depth", n_blocks=96)
    assert_same(device, model, list(X), is_apart=False)


def test_a_model_without_words(device):
    model = muse.fit(np.zeros((6, 1, 10)), [0, 0, 0, 0, 1, 1])
    assert_same(device, model, [np.ones((1, 4))], None)


def test_unknown_may_be_a_class(device):
    X, y = waves()
    model = muse.fit(X, y, n_blocks=16)
    cases = [*X[:3], X[0] * 50]
    found = device.run(device.program(model, unknown=2, min_familiarity=0.001), cases)
    assert found[:, 0].tolist() == [0, 1, 2, 2]


@pytest.mark.parametrize("name", ["v1-auto", "v2-auto", "v3-auto"])
def test_released_models(device, name):
    model = muse.load(MODELS / f"{name}.muse").set_params(
        channels_last=False, missing="interpolate"
    )
    assert_same(device, model, untidy(waves(12, model.n_channels_, 60)[0]), None, is_apart=False)
