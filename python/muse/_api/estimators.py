"""The scikit-learn estimators that users hold: classifier, regressor and transformer."""

from __future__ import annotations

from enum import Enum
from importlib import import_module
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, TransformerMixin

from muse import _core
from muse._api.base import Base
from muse._api.learner import Learner
from muse._api.regressor import Regressor
from muse._data.cases import RaggedSeries
from muse._fit import auto, paper
from muse._fitted import model_file
from muse._fitted.model import Fitted, Model
from muse._inputs.matching import is_reordered


class Estimator(BaseEstimator):
    """scikit-learn's base class, with pickles that hold the model format and no private class."""

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_fitted" in state:
            # Unpickling the labels' Enum imports its module, where the model then finds it.
            kind = type(state["_fitted"].schema.classes[0])
            if issubclass(kind, Enum) and "<locals>" not in kind.__qualname__:
                state["_enum"] = kind
            state["_fitted"] = model_file.to_bytes(model_file.Saved({}, state["_fitted"]))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__dict__.pop("_enum", None)
        if "_fitted" in state:
            self._fitted = model_file.from_pickle(state["_fitted"]).fitted


class MuseClassifier(Learner, ClassifierMixin, Estimator):
    """Classify multivariate time series by the words that their windows spell.

    `X` is `(cases, channels, time)`, a list of `(channels, time)` arrays of any lengths, or
    `(cases, time)`. A parameter that is None is decided or searched by the preset.

    Parameters
    ----------
    preset : "auto" or "paper"
        Random blocks whose words span channels, or WEASEL+MUSE as published.
    window_lengths : list of int
    word_length, alphabet_size : int
        Symbols in a word, and letters that a symbol can be.
    binning : "equi-depth" or "equi-width"
    drop_mean : bool
        Leave each window's mean out of its word.
    normalize_windows : bool
        Divide each window by its standard deviation. Off by default.
    derivatives, bigrams, channel_ids : bool
        Use first differences, pairs of words, and separate words for each channel. Bigrams and
        words without channel ids are for the paper preset only.
    chi2_threshold : float
        Drop words whose chi-squared statistic is below this.
    C : float
        Inverse strength of the regression's penalty.
    n_blocks : int
        For the default preset, the dial between speed and accuracy. By default 208 to 512, by the
        size of the data.
    class_weight : dict or "balanced"
    missing : "interpolate" or "error"
        What to do with gaps inside a series. Trailing NaNs are always padding.
    channels_last : bool
        Take `(cases, time, channels)`.
    memory_limit : int or str
        Working memory, in bytes or as "1GB". By default 60% of what is free.
    n_jobs : int
        Threads. By default the cores that this process may use.
    random_state : int
    progress : bool
        Show a bar in a terminal or notebook once work has taken a second.
    size_limit : int or str
        The most flash that the tables of `export` may take, in bytes or as "32kB". The model is
        pruned and rounded to fit.
    unfamiliar : "error" or "ignore"
        By default, a batch that is unlike all training data, as in another unit, is refused, and a
        very unfamiliar case gets lower probabilities.

    Examples
    --------
    >>> import numpy as np
    >>> rising = [np.array([np.arange(n), np.ones(n)]) for n in (20, 25, 30)]
    >>> falling = [case[:, ::-1] for case in rising]
    >>> model = MuseClassifier().fit(rising + falling, ["up"] * 3 + ["down"] * 3)
    >>> model.predict([rising[2][:, :22]]).tolist()
    ['up']
    """

    __module__ = "muse"  # The name that pickles get.


def fit(
    X: Any, y: Any = None, *, groups: Any = None, sample_weight: Any = None, **params: Any
) -> MuseClassifier:
    """`MuseClassifier(**params).fit(X, y, groups, sample_weight)`."""
    return MuseClassifier(**params).fit(X, y, groups, sample_weight)


class MuseRegressor(Regressor, RegressorMixin, Estimator):
    """Predict a number for each multivariate time series, such as wear or a heart rate.

    It is a ridge regression on the classifier's words, and on statistics of each channel's
    intervals and frequency bands. `X` and the parameters are `MuseClassifier`'s, without the paper
    preset and `class_weight`.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> hertz = rng.uniform(1, 3, 200)
    >>> X = np.sin(2 * np.pi * hertz[:, None] * np.arange(250) / 50)
    >>> X += rng.normal(0, 0.3, X.shape)
    >>> model = MuseRegressor().fit(X[:150], hertz[:150])
    >>> model.score(X[150:], hertz[150:]) > 0.99
    True
    >>> model.predict_interval(X[150:], coverage=0.9).shape
    (50, 2)
    """

    __module__ = "muse"  # The name that pickles get.


def fit_regressor(
    X: Any, y: Any = None, *, groups: Any = None, sample_weight: Any = None, **params: Any
) -> MuseRegressor:
    """`MuseRegressor(**params).fit(X, y, groups, sample_weight)`."""
    return MuseRegressor(**params).fit(X, y, groups, sample_weight)


class MuseTransformer(Base, TransformerMixin, Estimator):
    """Turn cases into the words that pass the chi-squared filter, as a float32 CSR matrix.

    The parameters are `MuseClassifier`'s. The paper preset gives counts, and the default preset
    gives `sqrt(count / windows)`.

    >>> import numpy as np
    >>> X = np.array([[[0, 1, 2, 3, 4]], [[4, 3, 2, 1, 0]]])
    >>> words = MuseTransformer("paper", window_lengths=[4], word_length=2, drop_mean=True,
    ...                         derivatives=False, binning="equi-width")
    >>> words.fit_transform(X, ["up", "down"]).toarray().tolist()
    [[2.0, 0.0], [0.0, 2.0]]
    >>> words.get_feature_names_out().tolist()
    ['0_4_ad', '0_4_da']
    """

    __module__ = "muse"  # The name that pickles get.

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def fit(self, X: Any, y: Any = None, groups: Any = None, sample_weight: Any = None) -> Self:
        """Learn bin edges, and choose the words that tell the labels apart."""
        is_auto = self.preset == "auto"
        for name in ("size_limit", "C", "class_weight") if is_auto else ("size_limit",):
            if getattr(self, name) is not None:
                raise ValueError(
                    f"{name} makes no sense for a transformer, which cannot be exported, and with "
                    'preset="auto" fits no regression; leave it as None'
                )
        with self._training(X, y, groups, sample_weight) as (schema, training):
            encoder = (auto if is_auto else paper).fit_encoder(training)
        self._fitted = Fitted(schema, Model.unweighted(encoder))
        return self

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """`fit`, and then `transform`."""
        if is_reordered(X, y):
            raise ValueError(
                "the index of y holds these cases' ids in another order, but the words come in the "
                "order of the cases, and later steps of a pipeline go by position; pass "
                "y.loc[data.case_ids]"
            )
        return self.fit(X, y, **fit_params).transform(X)

    def transform(self, X: Any) -> Any:
        """`(cases, words)`: a CSR matrix, or the dense frame that `set_output` asks for."""
        source, encoder = self._source(X, self._state().schema), self._fitted.model.encoder

        def count_words(series: RaggedSeries, run: _core.Run) -> sparse.csr_matrix:
            arrays = encoder.vocabulary.csr(encoder.batch(series, run), run)
            return sparse.csr_matrix(arrays, shape=(len(series.lengths), len(encoder.keys)))

        parts = list(self._map(source, count_words))
        features = sparse.vstack(parts, format="csr") if parts[1:] else parts[0]
        output = getattr(self, "_sklearn_output_config", {}).get("transform")
        output = output or get_config()["transform_output"]
        if output == "default":
            return features
        if output == "pandas" and hasattr(X, "iloc") and len(X) != len(source):
            # scikit-learn would reuse X's index, which has a row for each time step.
            return import_module("pandas").DataFrame(features.toarray())
        return features.toarray()

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names such as `3_15_ad`: channel 3, window length 15, letters a and d."""
        return self._state().model.encoder.all_names.copy()


__test__ = {kind.__name__: kind for kind in (MuseClassifier, MuseRegressor, MuseTransformer)}
