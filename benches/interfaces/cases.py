"""Classifiers, regressors and the transformer."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import muse
from benches.interfaces.comparison import Comparison
from benches.interfaces.inputs import CHANNELS, Inputs, classifier


def comparisons(inputs: Inputs) -> Iterator[Comparison]:
    X, predict = inputs.cases, classifier().predict
    frames = [pd.DataFrame(case.T, columns=CHANNELS) for case in X]
    yield Comparison(
        "`predict` pandas frames",
        partial(predict, frames),
        "`to_numpy`, then `predict`",
        lambda: predict(np.array([frame.to_numpy().T for frame in frames])),
        3,
    )
    plain = "`predict` an array", partial(predict, X)
    yield Comparison(
        "`predict` a `Dataset`",
        partial(predict, muse.Dataset(X, None, CHANNELS, np.arange(len(X)))),
        *plain,
        1.5,
    )
