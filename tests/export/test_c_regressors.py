"""An exported regressor gives Python's predictions, under the sanitizers."""

import numpy as np
import pytest

import muse
from benches.programs import as_text, call
from helpers import kinds_in, untidy, wear
from muse._fitted.encoder import BlockKind

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("steps", "options"),
    [
        (96, {}),
        (3, {}),
        (1500, {"n_blocks": 32}),
        (40, {"alphabet_size": 3, "normalize_windows": True}),
        (96, {"size_limit": "6kB"}),
    ],
)
def test_it_agrees_with_python(device, steps, options):
    X, y = wear(steps=steps)
    model = muse.fit_regressor(X, 1e9 + y, unfamiliar="ignore", **options)
    assert kinds_in(model) >= {BlockKind.INTERVALS, BlockKind.BANDS}
    cases = untidy(wear(steps=max(steps, 20), seed=1)[0])
    found = device.run(device.program(model), cases, max(case.shape[1] for case in cases))
    np.testing.assert_allclose(found[:, 0], model.predict(cases), rtol=0, atol=1e-4 * y.std())


@pytest.mark.parametrize("limit", [1500, 4000, 8000])
def test_it_keeps_its_size_limit_and_honest_intervals(tmp_path, limit):
    (X, y), (X_test, y_test) = wear(300), wear(500, seed=1)
    model = muse.fit_regressor(X, y, size_limit=limit)
    assert 0.7 * limit < model.export(tmp_path)["flash_bytes"] <= limit
    low, high = model.predict_interval(X_test).T
    assert model.score(X_test, y_test) > 0.97
    assert 0.84 < np.mean((low <= y_test) & (y_test <= high)) < 0.96


def test_the_example_prints_predictions(device, tmp_path):
    X, y = wear(40)
    model = muse.fit_regressor(X, y)
    model.export(tmp_path, "m")
    program = device.builder.link(tmp_path, tmp_path / "example.c", tmp_path / "m.c")
    printed = call(program, given=as_text(X[:5])).split()
    np.testing.assert_allclose(np.array(printed, float), model.predict(X[:5]), atol=1e-4)
    with pytest.raises(ValueError, match="no classes"):
        model.export(tmp_path, unknown="?")
