"""`size_limit` bounds the compiled tables, and costs little accuracy."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.cluster import KMeans

import muse
from benches.programs import Builder, sections
from helpers import hidden, waves
from muse._export.structs import Numbers
from muse._fit import auto
from muse._fitted.flash import rounded
from signals import session

#: A fit sets aside the most that structs, padding and a label for the unknown can take.
RESERVED = 1200


def assert_fits(model, limit, folder, unknown="?"):
    """On this machine, whose pointers are the larger."""
    said = model.export(folder, unknown=unknown)["flash_bytes"]
    flash, ram = sections(Builder(folder, ["-O2", "-fno-pic"]).compile(folder / "model.c"))
    assert ram == 0 and said - 800 < flash <= said <= limit
    return flash


@pytest.mark.parametrize(
    ("data", "limit"),
    [
        (hidden(), 5000),
        (hidden(steps=600), 9000),
        (waves(60, 6, 60, 12), 11_000),
        (waves(20, 1, 50, 2), 4000),
    ],
)
def test_tables_fill_the_limit_and_fit_in_it(tmp_path, data, limit):
    assert assert_fits(muse.fit(*data, size_limit=limit), limit, tmp_path) > limit - RESERVED


def test_blocks_that_are_alike_or_large_come_in_one_by_one(tmp_path):
    steps = np.arange(40.0)[:, None, None] % 2
    alike = muse.fit(steps, np.arange(40) % 2, size_limit=1600)
    large = muse.fit(*waves(60, 1, 200), word_length=5, n_blocks=1, size_limit=1600)
    assert assert_fits(alike, 1600, tmp_path, None) and alike.score(steps, np.arange(40) % 2) == 1
    assert assert_fits(large, 1600, tmp_path, None) and large.score(*waves(60, 1, 200)) > 0.6
    with pytest.raises(ValueError, match="no room for a block of such long words"):
        muse.fit(*waves(), word_length=6, n_blocks=1, size_limit=1400)


def test_many_cases(tmp_path, monkeypatch):
    monkeypatch.setattr(auto, "MAX_CASES", 100)
    model = muse.fit(*waves(300), size_limit="6kB")
    assert assert_fits(model, 6000, tmp_path) > 4500 and model.score(*waves(200, seed=1)) > 0.97


@pytest.mark.parametrize(("limit", "options"), [(8000, {}), (4400, {"context": 0})])
def test_a_scanner(tmp_path, few_windows, limit, options):
    scanner = muse.fit_scanner([session(0), session(1)], span=32, size_limit=limit, **options)
    assert (
        assert_fits(scanner, limit, tmp_path) > limit - RESERVED and scanner.score(session(2)) > 0.9
    )
    if not options:
        reasons = scanner.scan(session(2)).reasons(0, None)
        total = reasons.baseline + sum(reason.contribution for reason in reasons)
        assert total == pytest.approx(reasons.score, abs=1e-4) and reasons.score > 0


def test_a_small_model_is_nearly_as_good_and_knows_how_good():
    (X, y), (X_test, y_test) = hidden(150), hidden(600, seed=1)
    small = muse.fit(X, y, size_limit="8kB")
    accuracy = small.score(X_test, y_test)
    assert accuracy > muse.fit(X, y).score(X_test, y_test) - 0.03
    assert abs(small.predict_proba(X_test).max(axis=1).mean() - accuracy) < 0.06
    assert np.mean(small.familiarity(X_test) < 0.05) < 0.1


def test_pruning_noise_does_not_make_it_look_predictable():
    X = np.random.default_rng(0).normal(size=(400, 2, 40))
    model = muse.fit(X[:100], np.arange(100) % 2, size_limit="4kB")
    assert model.predict_proba(X[100:]).max(axis=1).mean() < 0.65


def test_a_small_model_is_saved_whole(tmp_path):
    X, y = waves()
    model = muse.fit(X, y, size_limit="8KiB")
    model.save(tmp_path / "small.muse")
    needs = model.export(tmp_path / "a", unknown="?")
    for again in (muse.load(tmp_path / "small.muse"), pickle.loads(pickle.dumps(model))):
        assert again.size_limit == "8KiB" and again.export(tmp_path / "b", unknown="?") == needs
        assert (tmp_path / "a/model.c").read_text() == (tmp_path / "b/model.c").read_text()
    why = model.explain(X[0])
    assert why.contributions.sum() + why.baseline == pytest.approx(
        model.decision_function(X)[0, 0], abs=1e-4
    )


def test_the_least_limit_has_no_room_for_familiarity(tmp_path):
    X, y = waves()
    with pytest.raises(ValueError, match="need at least") as caught:
        muse.fit(X, y, size_limit=100)
    least = int(str(caught.value).split("at least ")[1].split(";")[0].replace(",", ""))
    model = muse.fit(X, y, size_limit=least)
    assert assert_fits(model, least, tmp_path, None) and model.score(*waves(seed=1)) > 0.9
    with pytest.raises(ValueError, match="size_limit that left no room"):
        model.familiarity(X)


def test_bad_limits_are_refused():
    X, y = waves()
    for limit in ("big", 0, True, [8000]):
        with pytest.raises(ValueError, match=r'size_limit must be .* such as "32kB"'):
            muse.fit(X, y, size_limit=limit)
    with pytest.raises(ValueError, match='no sense for preset="paper"'):
        muse.fit(X, y, preset="paper", size_limit="32kB")
    with pytest.raises(ValueError, match="no sense for a transformer"):
        muse.MuseTransformer(size_limit="32kB").fit(X, y)


def test_rounding_is_as_close_as_k_means():
    rng = np.random.default_rng(0)
    values, weights = rng.laplace(size=3000), rng.random(3000)
    found = rounded(values, weights, 16)
    best = KMeans(16, n_init=3, random_state=0).fit(values[:, None], sample_weight=weights).inertia_
    assert len(set(found)) == 16 and weights @ np.square(found - values) < 1.05 * best


@given(
    st.integers(1, 300).flatmap(
        lambda n: arrays(int, st.integers(0, 600), elements=st.integers(1, n), fill=st.nothing())
    )
)
def test_codes_give_the_table_back(table):
    packed = Numbers.of(table)
    number, mask = int.from_bytes(packed.codes.tobytes(), "little"), (1 << packed.bits) - 1
    places = [
        i if packed.bits == 32 else number >> i * packed.bits & mask for i in range(len(table))
    ]
    assert packed.values[places].tolist() == table.tolist()
    assert packed.values.nbytes + packed.codes.nbytes <= 4 * len(table)
