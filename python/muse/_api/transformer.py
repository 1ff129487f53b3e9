"""The words alone, for other estimators to learn from."""

from __future__ import annotations

from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import TransformerMixin

from muse import _core
from muse._api.base import Base
from muse._api.estimator import Estimator
from muse._api.matching import is_reordered
from muse._data.series import Series
from muse._learn import auto, paper
from muse._model.encoder import Encoder
from muse._model.fitted import Fitted
from muse._model.model import Model


def _rows(encoder: Encoder, series: Series, run: _core.Run) -> sparse.csr_matrix:
    arrays = encoder.vocabulary.csr(encoder.batch(series, run), run)
    return sparse.csr_matrix(arrays, shape=(len(series.lengths), len(encoder.keys)))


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

    def fit(
        self, X: Any, y: Any = None, groups: Any = None, sample_weight: Any = None
    ) -> MuseTransformer:
        """Learn bin edges, and choose the words that tell the labels apart."""
        with self._training(X, y, groups, sample_weight) as (schema, training):
            is_auto = training.settings.preset == "auto"
            if is_auto and (self.C is not None or self.class_weight is not None):
                raise ValueError(
                    'C and class_weight make no sense for a transformer with preset="auto", which '
                    "fits no regression; leave them as None"
                )
            if self.size_limit is not None:
                raise ValueError(
                    "size_limit makes no sense for a transformer, which cannot be exported; leave "
                    "it as None"
                )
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
        fitted = self._state()
        source = self._source(X, fitted.schema)
        parts = list(self._map(source, partial(_rows, fitted.model.encoder)))
        features = parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")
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
        return np.array(list(self._state().model.encoder.names()), dtype=object)


__test__ = {"MuseTransformer": MuseTransformer}
