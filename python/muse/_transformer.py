"""The words alone, for other estimators to learn from."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from muse import _auto, _core, _paper
from muse._blocks import Encoder
from muse._estimator import Estimator, Schema
from muse._series import Series


def _rows(encoder: Encoder, series: Series, run: _core.Run) -> sparse.csr_matrix:
    arrays = encoder.vocabulary.csr(encoder.batch(series, run), run)
    return sparse.csr_matrix(arrays, shape=(len(series.lengths), len(encoder.keys)))


class MuseTransformer(Estimator):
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

    _fitted: tuple[Schema, Encoder]

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import TransformerTags

        tags = super().__sklearn_tags__()
        tags.transformer_tags = TransformerTags(preserves_dtype=["float32"])
        return tags

    def fit(self, X: Any, y: Any = None) -> MuseTransformer:
        """Learn bin edges, and choose the words that tell the labels apart."""
        with self._training(X, y) as (schema, training):
            is_auto = training.settings.preset == "auto"
            if is_auto and (self.C is not None or self.class_weight is not None):
                raise ValueError(
                    'C and class_weight make no sense for a transformer with preset="auto", which '
                    "fits no regression; leave them as None"
                )
            self._fitted = schema, (_auto if is_auto else _paper).fit_encoder(training)
        return self

    def transform(self, X: Any) -> sparse.csr_matrix:
        """`(cases, words)`."""
        schema, encoder = self._state()
        parts = list(self._map(self._source(X, schema), partial(_rows, encoder)))
        return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")

    def fit_transform(self, X: Any, y: Any = None) -> sparse.csr_matrix:
        return self.fit(X, y).transform(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names such as `3_15_ad`: channel 3, window length 15, letters a and d."""
        return np.array(list(self._state()[1].names()), dtype=object)
