"""Being a good guest: imports, signals, forks, threads and progress bars."""

import io
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info

import muse
from helpers import run_python, waves
from muse._fit import auto
from muse._utils.atomic import interruptible, uninterrupted
from muse._utils.job import Job, count_threads

X, y = waves(60)
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")


def test_heavy_libraries_are_not_imported_until_needed():
    code = """
        import sys, muse, muse._cli
        muse._cli.parser.build_parser().format_help()
        print([name for name in ("numpy", "muse._core") if name in sys.modules])
        sys.stdout, screen = None, sys.stdout
        assert muse._cli.main(["demo"]) == 0
        sys.stdout = screen
        print([name for name in ("sklearn", "scipy", "pandas", "tqdm") if name in sys.modules])
    """
    assert run_python(code) == "[]\n[]\n"


@posix
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("call", ["fit(big, labels)", "predict(np.tile(big, 5))"])
def test_ctrl_c_ends_a_call_into_the_core_and_keeps_the_model(call, n_jobs):
    """Python would raise after the core returned anyway, so the handler shows where it ran."""
    code = f"""
        import signal, numpy as np, muse
        from muse._utils import job
        X = np.random.default_rng(0).normal(size=(8, 1, 300))
        model = muse.fit(X, np.arange(8) % 2, n_jobs={n_jobs}, n_blocks=2048)
        before = model.predict_proba(X)
        big, labels = np.tile(X, (4, 1, 300)), np.arange(32) % 3
        polls, poll = [], job.Job._poll
        def press_ctrl_c(own):
            polls.append(own)
            if len(polls) == 2:
                signal.setitimer(signal.ITIMER_REAL, 0.001)
            return poll(own)
        job.Job._poll = press_ctrl_c
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        try:
            model.{call}
        except KeyboardInterrupt:
            print(len(polls), np.array_equal(model.predict_proba(X), before))
    """
    assert run_python(code) == "2 True\n"


def test_a_failed_refit_leaves_the_old_model(monkeypatch):
    model = muse.fit(X, y)
    before = model.predict_proba(X)
    monkeypatch.setattr(auto, "_finish", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        model.fit(X[:, :2], y % 2)
    assert np.array_equal(model.predict_proba(X), before) and len(model.classes_) == 3


@posix
def test_fit_fork_predict():
    code = """
        import os, signal, numpy as np, muse
        X, y = np.random.default_rng(0).normal(size=(64, 2, 50)), np.arange(64) % 2
        model = muse.fit(X, y, n_jobs=2)
        expected = model.predict_proba(X)
        if os.fork() == 0:
            signal.alarm(60)
            again = model.predict_proba(X), muse.fit(X, y, n_jobs=2).predict_proba(X)
            os._exit(0 if (np.array(again) == expected).all() else 1)
        print(os.wait()[1])
    """
    assert run_python(code) == "0\n"


def test_threads_share_a_model_and_leave_blas_as_it_was(preset):
    blas = [library["num_threads"] for library in threadpool_info()]
    model = muse.fit(X, y, preset=preset)
    expected = model.predict_proba(X)
    with ThreadPoolExecutor(4) as pool:
        refits = [pool.submit(muse.fit, X, y, preset=preset) for _ in range(3)]
        results = list(pool.map(model.predict_proba, [X] * 20))
    results += [refit.result().predict_proba(X) for refit in refits]
    assert (np.array(results) == expected).all()
    assert [library["num_threads"] for library in threadpool_info()] == blas


def test_joblib_workers_share_the_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    cores = count_threads(None)
    assert joblib.cpu_count() - cores in (0, 1)  # It rounds a quota of cores up.
    assert (count_threads(-1), count_threads(3)) == (cores, 3)
    inside = joblib.Parallel(2)(joblib.delayed(count_threads)(None) for _ in range(2))
    assert inside == [max(joblib.cpu_count() // 2, 1)] * 2


@pytest.mark.parametrize(
    ("place", "delay", "progress", "shown"),
    [
        ("terminal", 0, True, True),
        ("notebook", 0, True, True),
        ("pipe", 0, True, False),
        ("terminal", 0, False, False),
        ("terminal", 3600, True, False),
    ],
)
def test_progress(place, delay, progress, shown, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: place == "terminal"
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("muse._utils.job._in_notebook", lambda: place == "notebook")
    monkeypatch.setattr("muse._utils.job._DELAY", delay)
    muse.fit(X, y, progress=progress)
    assert "muse: solving" in screen.getvalue() if shown else not screen.getvalue()


@posix
def test_a_signal_waits_for_an_uninterrupted_block_and_a_second_does_not():
    for n_signals in (1, 2):
        n_passed = 0
        with pytest.raises(KeyboardInterrupt), interruptible(), uninterrupted():
            for _ in range(n_signals):
                signal.raise_signal(signal.SIGTERM)
                n_passed += 1
        assert n_passed == 1


def test_tasks_come_in_order_and_stop_at_a_failure():
    job, begun = Job(threads=2), []
    assert list(job.map(abs, range(-9, 0), 1)) == list(range(9, 0, -1))
    with pytest.raises(ZeroDivisionError):
        list(job.map(lambda n: begun.append(n) or 1 / n, range(99), 1))
    assert len(begun) <= 3 and job._poll()
