"""Dask: accuracy, speed-up, the loss of a worker, and an estimate for 100 million cases."""

from __future__ import annotations

import os
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import dask
import dask.array
import numpy as np
import psutil
from distributed import Client, LocalCluster

import muse
from benches.measure import figure, listed, result_table, timed
from benches.problems import tones
from benches.results import ACCURACY, FIT, Report, Results
from benches.sets import Folder
from muse._parallel.cluster import ClusterStore

_CHUNKS, _CHUNK = 10, 10_000
_FEATURES, _WEIGHTS = "features (kB a case)", "weights (kB a pass)"


@contextmanager
def cluster(n_workers: int) -> Iterator[Any]:
    options: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=n_workers, threads_per_worker=1, **options) as local,
        Client(local) as client,
    ):
        yield client


def _spy_on_passes(before: Any) -> Any:
    """Calls `before(store, args)` ahead of each pass of the solver."""
    total = ClusterStore.total

    def spied(store: Any, task: Any, *args: Any) -> Any:
        before(store, args)
        return total(store, task, *args)

    return mock.patch.object(ClusterStore, "total", spied)


@contextmanager
def lose_a_worker(client: Any) -> Iterator[list[int]]:
    """Kills one of the client's own workers before the solver's third pass. Yields its id."""
    passes: list[Any] = []
    lost: list[int] = []

    def before(store: Any, args: Any) -> None:
        passes.append(None)
        if len(passes) == 3:
            holder = next(iter(client.who_has(store.partitions).values()))[0]
            lost.append(client.run(os.getpid, workers=[holder])[holder])
            psutil.Process(lost[0]).kill()

    with _spy_on_passes(before):
        yield lost


def _chunk(seed: int) -> np.ndarray:
    return tones(_CHUNK, seed)[0]


def _large(n_workers: int) -> dict[str, float]:
    parts = [
        dask.array.from_delayed(dask.delayed(_chunk)(i), (_CHUNK, 6, 100), np.float32)
        for i in range(_CHUNKS)
    ]
    y = np.concatenate([tones(_CHUNK, i)[1] for i in range(_CHUNKS)])
    sizes: list[int] = []
    with cluster(n_workers) as client:
        X = dask.array.concatenate(parts).persist()
        X[:, 0, 0].sum().compute()
        held: list[float] = []

        def before(store: Any, args: Any) -> None:
            sizes.append(len(pickle.dumps(args)))
            if len(sizes) == 2:
                held.append(
                    sum(client.nbytes([f.key for f in store.partitions], summary=False).values())
                )

        with _spy_on_passes(before):
            model, seconds = timed(lambda: muse.fit(X, y, n_jobs=1))
    accuracy = 100 * model.score(*tones(10_000, 999))
    return {
        "seconds": seconds,
        "accuracy": accuracy,
        "passes": len(sizes),
        "message": max(sizes),
        "held": held[0],
    }


def _digits(folder: Folder, results: Results) -> None:
    train, test = folder.load("uea/PenDigits")
    models = {"One process": muse.fit(train)}
    with cluster(2) as client:
        order = np.argsort(np.asarray(train.y), kind="stable")
        X, y = (
            dask.array.from_array(np.asarray(train.X)[order], (1000, -1, -1)),
            np.asarray(train.y)[order],
        )
        models["Two workers, chunks sorted by class"] = muse.fit(X, y)
        with lose_a_worker(client) as lost:
            model = muse.fit(X, y)
        models[f"The same, with {len(lost)} worker killed during the fit"] = model
    scores = {title: 100 * model.score(test) for title, model in models.items()}
    for title, score in scores.items():
        results.add("", "uea/PenDigits", title, {ACCURACY: score})


def text(results: Results) -> str:
    n, many, chunk = _CHUNKS * _CHUNK, 1e8, 100_000
    seconds, passes, features, weights = (
        results.value(subject="One worker", measure=m) for m in (FIT, "passes", _FEATURES, _WEIGHTS)
    )
    traffic = 2 * weights * many / chunk * passes / 1e6
    rows = {
        f"Time to fit {n:,} generated cases of 6 channels and 100 steps, on one and on two workers (s)": listed(
            map(figure, results.values(measure=FIT))
        ),
        f"**Estimate** for 100 million such cases in chunks of {chunk:,}": f"{seconds / n * many / 3600:.1f} core-hours, {features * many / 1e6:.0f} GB of features, {traffic:.1f} GB of traffic",
    }
    if scores := results.values(set="uea/PenDigits"):
        title = "Accuracy on PenDigits in one process, on two workers, and with a worker killed (%)"
        rows = {title: listed(f"{score:.2f}" for score in scores)} | rows
    return f"""## Dask

The workers of a `LocalCluster` have one thread each, and share the machine with the client and the scheduler. The estimate scales
up the run on one worker. It assumes the same number of passes, and features that stay in the workers' memory.

{result_table(rows)}
"""


def section(folder: Folder) -> Report:
    results, n = Results(), _CHUNKS * _CHUNK
    if "uea/PenDigits" in folder.names:
        _digits(folder, results)
    for title, run in {"One worker": _large(1), "Two workers": _large(2)}.items():
        figures = {FIT: run["seconds"], ACCURACY: run["accuracy"], "passes": run["passes"]}
        figures |= {_FEATURES: run["held"] / n / 1e3, _WEIGHTS: run["message"] / 1e3}
        results.add("generated", f"{n:,} x 6 x 100", title, figures)
    return Report(text(results), results)
