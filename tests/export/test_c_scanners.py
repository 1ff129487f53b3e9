"""An exported scanner gives the events of `stream`, at the same rows, under the sanitizers."""

from pathlib import Path

import numpy as np
import pytest

import muse
from helpers import waves
from signals import click_scanner, clicks, scanner, session, shifted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODELS = Path(__file__).parents[1] / "models"


def stretches(n_channels=2):
    """Each follows a break. They are long and short, and some have gaps or unfamiliar rows."""
    X = session(7, 14, (20, 250)).X[np.arange(n_channels) % 2]
    rough = X[:, :1200].copy()
    rough[:, :3] = rough[0, 100:110] = rough[:, 300:380] = rough[-1, 500:600] = np.nan
    rough[:, 800:1000] *= 20
    rough[:, -2:] = np.nan
    return [X, rough, X[:, :1001].round(), *(X[:, 400 : 400 + n] for n in (1, 2, 9, 31, 33, 100))]


def assert_same(device, own, parts, unknown=None, is_apart=True, **options):
    found = device.run(device.program(own, is_apart, unknown=unknown, **options), parts)
    labels, wanted, first = [*own.classes_.tolist(), unknown], [], 0
    for X in parts:
        stream = own.stream(unknown=unknown, **options)
        for event in stream.push(X) + stream.close():
            start, stop = first + event.start, first + event.stop
            wanted.append([labels.index(event.label), start, stop, event.probability])
        first += X.shape[1]
    wanted = np.array(wanted)
    assert found[:, :3].tolist() == wanted[:, :3].tolist() and len(found) > len(parts)
    np.testing.assert_allclose(found[:, 4], wanted[:, 3], atol=1e-3)
    assert (found[:, 3] - found[:, 2] <= own.stream().delay).all()
    return {labels[int(k)] for k in found[:, 0]}


def test_with_a_context(device):
    assert assert_same(device, scanner(), stretches(), "?") == {"calm", "fast", "slow", "?"}


def test_the_scratch_is_enough(device):
    assert_same(device, scanner(), stretches(), "?", is_apart=False)


@pytest.mark.parametrize(
    "options",
    [
        {"size_limit": "12kB", "background": "calm"},
        {"context": 0, "step": 5},
        {"lookahead": 12, "context": 37},
        {"span": 150, "step": 1, "context": 3},
        {"span": 8, "step": 8},
    ],
    ids=str,
)
def test_other_settings(device, few_windows, options):
    own = muse.fit_scanner([session(0), session(1)], **{"span": 32, "n_blocks": 16, **options})
    assert own.background not in assert_same(device, own, stretches(), "?")


def test_two_classes(device, few_windows):
    days = [muse.Recording(day.X, day.labels == "fast") for day in map(session, range(2))]
    assert_same(device, muse.fit_scanner(days, span=32, n_blocks=16), stretches())


def test_a_trigger(device):
    X = np.array(clicks(3).X)
    X[:, 5000:5040], X[:, -2:] = np.nan, 9
    assert assert_same(device, click_scanner(), [X, X[:, -700:], X[:, -5:]]) == {"click"}
    # At this sensitivity, only the trigger keeps the quiet rows from being events.
    assert_same(device, click_scanner(), [X[:, :9000]], sensitivity=1e6)


def test_a_scanner_of_cut_cases(device):
    model = muse.fit(*waves(30, 2), n_blocks=16)
    parts = [np.hstack(waves(30, 2, 90, seed=1)[0]), *stretches()[1:]]
    assert assert_same(device, muse.Scanner(model, 40, 7, 0), parts, "?") == {1, 2, "?"}


@pytest.mark.parametrize("factor", [1e-6, 0.05, 20])
@pytest.mark.parametrize("name", ["v2-wrapped", "v3-scanner"])
def test_any_sensitivity(device, name, factor):
    own = muse.load(MODELS / f"{name}.muse")
    parts, sensitivity = stretches(own.model.n_channels_), {own.classes_[-1]: factor}
    assert_same(device, own, parts, is_apart=False, sensitivity=sensitivity)


@pytest.mark.parametrize("limit", [None, 12_000])
def test_an_adapted_scanner(device, limit, tmp_path):
    own = scanner(size_limit=limit) if limit else scanner()
    tuned = own.adapt(shifted(5))
    assert tuned.score(shifted(6)) > own.score(shifted(6)) + 0.1
    assert tuned.export(tmp_path, unknown="?")["flash_bytes"] <= (limit or np.inf)
    assert_same(device, tuned, [np.asarray(shifted(6).X), *stretches()], "?")


@pytest.mark.parametrize("name", ["v2-fitted", "v2-wrapped", "v3-scanner"])
def test_released_scanners(device, name):
    own = muse.load(MODELS / f"{name}.muse")
    assert_same(device, own, stretches(own.model.n_channels_), is_apart=False)
