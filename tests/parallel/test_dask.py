"""Fits on a real cluster of two worker processes on loopback."""

import time

import numpy as np
import pytest

import muse
from benches.problems import tones
from helpers import paper_objectives, ragged, waves, wear
from muse._data.named_array import named
from muse._data.resampling import resample
from muse._fit import auto, paper
from muse._utils.job import Job

distributed = pytest.importorskip("distributed")
array, bag = pytest.importorskip("dask.array"), pytest.importorskip("dask.bag")
X, y = tones(3000, 0, 2, 60)
X, y = X[y.argsort(kind="stable")], np.sort(y)  # Most chunks lack most classes.
X_test, y_test = tones(2000, 1, 2, 60)


def test_without_a_client():
    with pytest.raises(ValueError, match="no distributed client"):
        muse.fit(array.from_array(X), y)


class TestOnACluster:
    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def client():
        options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with (
            distributed.LocalCluster(n_workers=2, **options) as cluster,
            distributed.Client(cluster) as client,
        ):
            yield client

    @pytest.fixture(scope="class")
    @staticmethod
    def local():
        return muse.fit(X, y, n_blocks=64)

    def test_an_array_gives_the_local_model(self, local, tmp_path, monkeypatch):
        from muse._parallel import cluster

        taken, take = [], cluster.DaskSource.take
        monkeypatch.setattr(
            cluster.DaskSource,
            "take",
            lambda self, cases: taken.append(len(cases)) or take(self, cases),
        )
        model = muse.fit(array.from_array(X, (300, 1, 30)), array.from_array(y, 700), n_blocks=64)
        assert sum(taken) <= 1024
        model.save(tmp_path / "m")
        shares = muse.load(tmp_path / "m").predict_proba(X_test)
        np.testing.assert_allclose(shares, local.predict_proba(X_test), atol=0.02)
        assert np.array_equal(model.predict_proba(array.from_array(X_test, (333, 2, 60))), shares)

    def test_a_bag_of_unequal_cases(self, preset, monkeypatch):
        for module in (auto, paper):
            monkeypatch.setattr(module, "MAX_CASES", 100)
        cases, labels = waves(200, 2, 30)
        cases = ragged(cases)
        lazy = bag.concat(
            [bag.from_sequence(cases, npartitions=3), bag.from_sequence([None]).filter(None)]
        )
        options = {"word_length": 2, "binning": "equi-depth", "drop_mean": True}
        model = muse.fit(lazy, labels, preset=preset, **options)
        assert model.score(*waves(100, 2, 30, seed=1)) > 0.9
        assert np.array_equal(model.predict(lazy), model.predict(cases))

    def test_the_papers_solver_reaches_the_optimum_on_sorted_chunks(self, monkeypatch):
        monkeypatch.setattr(paper, "MAX_CASES", 100)
        options = {"word_length": 4, "binning": "equi-depth", "drop_mean": True}
        options |= {"preset": "paper", "window_lengths": [8, 20]}
        cases, labels = X[::10], y[::10]
        here = muse.fit(cases, labels, **options)
        there = muse.fit(array.from_array(cases, (100, 2, 60)), labels, **options)
        expected = paper_objectives(here, cases, labels)
        assert paper_objectives(there, cases, labels) == pytest.approx(expected, rel=0.005)

    def test_a_fit_leaves_nothing_on_the_cluster(self, client):
        muse.fit(array.from_array(X, (150, 2, 60)), y, n_blocks=8)
        for _ in range(400):  # Releasing takes a moment.
            if not (left := [key for keys in client.has_what().values() for key in keys]):
                break
            time.sleep(0.05)
        assert left == []
        assert client.submit(abs, -1).result() == 1

    def test_errors_name_the_case(self):
        broken = X[:600].copy()
        broken[555, 1, 9] = np.inf
        with pytest.raises(ValueError, match="case 555, channel 1, position 9"):
            muse.fit(array.from_array(broken, (100, 2, 60)), y[:600])

    def test_losing_a_worker(self, client, local):
        from benches.cluster import lose_a_worker

        with lose_a_worker(client) as lost:
            model = muse.fit(array.from_array(X, (300, 2, 60)), y, n_blocks=64)
        assert len(lost) == 1
        assert model.score(X_test, y_test) == pytest.approx(local.score(X_test, y_test), abs=0.005)

    def test_waits_that_end_near_the_polling_interval(self, client, monkeypatch):
        monkeypatch.setattr("muse._parallel.cluster._POLL_SECONDS", 0.01)
        from muse._parallel.cluster import _result

        for i, delay in enumerate(np.linspace(0, 0.012, 200)):
            future = client.submit(lambda i, delay: time.sleep(delay) or i, i, delay, pure=False)
            assert _result(future, Job()) == i
        with pytest.raises(ZeroDivisionError):
            _result(client.submit(divmod, 1, 0), Job())

    def test_names_and_time_steps_reach_the_workers(self):
        model = muse.fit(named(X[::30], "uv", 0.02), y[::30], n_blocks=16)
        fast = named(resample(X_test[:40, ::-1], 0.5), "vu", 0.01)
        with pytest.warns(UserWarning, match="resampled"):
            expected = model.predict_proba(fast)
        for lazy in (array.from_array(fast, (10, -1, -1)), bag.from_sequence(list(fast), 10)):
            with pytest.warns(UserWarning, match="resampled"):
                assert np.array_equal(model.predict_proba(lazy), expected)

    def test_a_lazy_xarray(self):
        xr = pytest.importorskip("xarray")
        model = muse.fit(named(X[::30], "uv"), y[::30], n_blocks=16)
        lazy = xr.DataArray(X_test[:40], {"channel": ["u", "v"]}, ["case", "channel", "time"])
        lazy = lazy[:, ::-1].transpose("case", "time", "channel").chunk(case=10)
        assert np.array_equal(model.predict_proba(lazy), model.predict_proba(X_test[:40]))

    def test_familiarity_and_another_unit(self, local):
        chunks = array.from_array(X_test, chunks=(700, -1, -1))
        assert np.array_equal(local.familiarity(chunks), local.familiarity(X_test))
        with pytest.raises(ValueError, match="about 1,000 times larger"):
            local.predict(chunks * 1000)

    def test_chunks_that_cut_cases_keep_the_names_or_say_so(self):
        X, y = waves(60)
        model = muse.fit(named(X, "uvw", 0.02), y, n_blocks=32)
        other = named(X[:, ::-1].copy(), "wvu", 0.02)
        cut = array.from_array(other, chunks=(10, -1, 20))
        assert np.array_equal(model.predict_proba(cut), model.predict_proba(X))
        assert muse.fit(cut, y, n_blocks=8).time_step_ == 0.02
        for lost in (array.from_array(other, chunks=(10, 1, -1)), cut.rechunk((10, -1, -1))):
            with pytest.warns(UserWarning, match="lost any channel names"):
                assert muse.fit(lost, y, n_blocks=8).time_step_ == 0.02

    def test_a_regressor(self):
        (X, y), (X_test, _) = wear(2000, steps=40), wear(50, steps=40, seed=1)
        local = muse.fit_regressor(X, y, n_blocks=32)
        spread = muse.fit_regressor(array.from_array(X, chunks=(300, -1, -1)), y, n_blocks=32)
        found = spread.predict_interval(array.from_array(X_test, chunks=(20, -1, -1)))
        np.testing.assert_allclose(found, local.predict_interval(X_test), atol=0.05)
