"""The second draw of blocks."""

import numpy as np
import pytest

import muse
from benches.problems import harder_gains
from helpers import waves
from muse._fit import validation
from muse._fitted.encoder import WINDOW, BlockKind


@pytest.fixture
def draws(monkeypatch):
    """The candidates of each draw."""
    made, draw = [], validation.draw_candidates

    def recorded(*arguments):
        made.append(draw(*arguments))
        return made[-1]

    monkeypatch.setattr(validation, "draw_candidates", recorded)
    return made


def _scaled_on_the_first_channel(blocks):
    """For each block that can be resampled, whether it reads channel 0 in the case's scale."""
    return ((blocks.kinds == BlockKind.SCALED) & (blocks.first_signals < 2))[
        blocks.kinds < BlockKind.MIXED
    ]


def test_faint_shapes_under_gains_get_blocks_where_they_are(draws):
    model = muse.fit(*harder_gains(120, 11), random_state=11)
    first, second = (_scaled_on_the_first_channel(own.encoder.blocks) for own in draws)
    assert len(second) == len(first)
    assert first.mean() < 0.2  # By chance a quarter are scaled, and two in three read the channel.
    assert second.mean() > 0.55
    X, y = harder_gains(600, 111)
    shares = model.predict_proba(X)
    accuracy = np.mean(shares.argmax(axis=1) == y)
    assert accuracy > 0.85
    assert shares.max(axis=1).mean() < accuracy + 0.05


@pytest.mark.parametrize("seed", range(6))
def test_noise_is_not_followed(draws, seed):
    muse.fit(np.random.default_rng(seed).normal(size=(120, 3, 60)), np.arange(120) % 2)
    assert len(draws) == 1


def test_an_easy_problem_is_drawn_for_once(draws):
    muse.fit(*waves(60))
    assert len(draws) == 1


def test_a_fit_with_groups_draws_once(draws):
    muse.fit(*harder_gains(120, 11), groups=np.arange(120) // 12, random_state=11)
    assert len(draws) == 1


def test_the_second_draw_keeps_to_the_settings(draws):
    X, y = harder_gains(120, 11)
    model = muse.fit(X, y, window_lengths=[6, 30, 50], n_blocks=96, random_state=11)
    blocks = model._fitted.model.encoder.blocks
    assert len(draws) == 2
    assert set(blocks.table[:, WINDOW].tolist()) <= {6, 30, 50}
    assert np.sum(blocks.kinds < BlockKind.MIXED) == 96
