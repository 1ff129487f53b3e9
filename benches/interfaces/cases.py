"""Classifiers, regressors and the transformer."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

import muse
import muse.aeon
import muse.sktime
from benches.interfaces.comparison import Comparison
from benches.interfaces.inputs import CHANNELS, RATE, SERIAL, Inputs, cases, classifier

_ARRAY = "`predict` an array"


@cache
def _regressor() -> muse.MuseRegressor:
    X, _ = cases(200, seed=1)
    return muse.fit_regressor(X, X[:, 0].std(axis=1), **SERIAL)


def _frames(X: np.ndarray, library: Any = pd, **more: np.ndarray) -> list[Any]:
    return [library.DataFrame(more | dict(zip(CHANNELS, case, strict=True))) for case in X]


def _stacked(frames: list[Any]) -> np.ndarray:
    return np.array([frame.to_numpy()[:, -len(CHANNELS) :].T for frame in frames])


def _of_frames(name: str, call: Callable[..., Any], frames: list[Any], target: float) -> Comparison:
    floor_name = "`to_numpy`, then the same"
    return Comparison(
        name, partial(call, frames), floor_name, lambda: call(_stacked(frames)), target
    )


def _forms(X: np.ndarray) -> Iterator[Comparison]:
    """The same cases in each form."""
    predict = classifier().predict
    yield _of_frames("`predict` pandas frames", predict, _frames(X), 3)
    yield _of_frames("`predict` polars frames", predict, _frames(X, pl), 3)
    timed = _frames(X, time_s=np.arange(X.shape[2]) / RATE)
    yield _of_frames("`predict` pandas frames with times", predict, timed, 5)
    plain = _ARRAY, partial(predict, X)
    data = muse.Dataset(X, None, CHANNELS, np.arange(len(X)))
    yield Comparison("`predict` a `Dataset`", partial(predict, data), *plain, 1.5)
    yield Comparison("`predict` a list of arrays", partial(predict, list(X)), *plain)
    lists = X.tolist()
    floor = "`np.array`, then the same", lambda: predict(np.array(lists))
    yield Comparison("`predict` nested lists", partial(predict, lists), *floor)
    with_gaps = X.copy()
    with_gaps[:, 0, 50:55] = np.nan
    yield Comparison("`predict` with a gap in each case", partial(predict, with_gaps), *plain)


def _answers(X: np.ndarray) -> Iterator[Comparison]:
    """Each answer about the same array."""
    model, regressor = classifier(), _regressor()
    calls: dict[str, Callable[..., Any]] = {
        "`predict` with `unknown`": partial(model.predict, unknown="?"),
        "`predict_proba`": model.predict_proba,
        "`familiarity`": model.familiarity,
        "A regressor's `predict`": regressor.predict,
        "`predict_interval`": regressor.predict_interval,
    }
    for name, call in calls.items():
        yield Comparison(name, partial(call, X), _ARRAY, partial(model.predict, X))


def _adapters(X: np.ndarray) -> Iterator[Comparison]:
    kinds: dict[str, Any] = {"aeon": muse.aeon.MUSE, "sktime": muse.sktime.MUSE}
    for name, kind in kinds.items():
        adapter = kind(random_state=0).fit(*cases(200, seed=1))
        floor = _ARRAY, partial(adapter.model_.predict, X)
        yield Comparison(f"`predict` through {name}", partial(adapter.predict, X), *floor)


def _transformer(X: np.ndarray) -> Iterator[Comparison]:
    words = muse.MuseTransformer(**SERIAL).fit(*cases(200, seed=1))
    yield Comparison(
        "`transform`", partial(words.transform, X), _ARRAY, partial(classifier().predict, X)
    )
    names = words.get_feature_names_out().tolist()
    makers: dict[str, Callable[[np.ndarray], Any]] = {
        "pandas": partial(pd.DataFrame, columns=pd.Index(names)),
        "polars": partial(pl.DataFrame, schema=names, orient="row"),
    }
    for library, make in makers.items():
        framed = (
            muse.MuseTransformer(**SERIAL).fit(*cases(200, seed=1)).set_output(transform=library)
        )
        yield Comparison(
            f"`transform` to a {library} frame",
            partial(framed.transform, X),
            "`transform`, then a frame",
            partial(lambda make: make(words.transform(X).toarray()), make),
        )


def comparisons(inputs: Inputs) -> Iterator[Comparison]:
    for group in _forms, _answers, _adapters, _transformer:
        yield from group(inputs.cases)
    X, y = cases(3000 if inputs.is_large else 40)
    fit = partial(muse.fit, y=y, **SERIAL)
    yield _of_frames("`fit` pandas frames, of which 40 are the small input", fit, _frames(X), 5)
