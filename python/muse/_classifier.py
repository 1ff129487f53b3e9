"""The classifier that users hold."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from muse import _auto, _paper
from muse._estimator import Estimator, Schema, labels_of
from muse._input import as_one_case, from_any_frame
from muse._labels import check_labels, check_weights, listed
from muse._model import Model
from muse._settings import check_integer

if TYPE_CHECKING:
    from muse._explanation import Explanation
    from muse._words import Word


class MuseClassifier(Estimator):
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
        For the default preset, the dial between speed and accuracy. 256 by default.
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

    Examples
    --------
    >>> import numpy as np
    >>> rising = [np.array([np.arange(n), np.ones(n)]) for n in (20, 25, 30)]
    >>> falling = [case[:, ::-1] for case in rising]
    >>> model = MuseClassifier().fit(rising + falling, ["up"] * 3 + ["down"] * 3)
    >>> model.predict([rising[2][:, :22]]).tolist()
    ['up']
    """

    _fitted: tuple[Schema, Model, dict[str, Any]]

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags

        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        return tags

    def get_metadata_routing(self) -> Any:
        """Tell scikit-learn that `score` can take `sample_weight`."""
        from sklearn.utils.metadata_routing import MetadataRequest

        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=None)
        return request

    def fit(self, X: Any, y: Any = None) -> MuseClassifier:
        """Learn from cases and their labels. `y` may be left out if `X` is a labelled Dataset."""
        with self._training(X, y) as (schema, training):
            preset = _paper if training.settings.preset == "paper" else _auto
            model, chosen = preset.fit_model(training)
        model.prepare()
        self._fitted = schema, model, chosen
        return self

    @property
    def classes_(self) -> np.ndarray:
        """The labels, in the order of the columns of `predict_proba`."""
        return np.asarray(self._state()[0].classes)

    @property
    def chosen_params_(self) -> dict[str, Any]:
        """The values in use for the parameters that the preset can search."""
        return dict(self._state()[2])

    def _predict(
        self, X: Any, finish: Callable[[Schema, Model, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        schema, model, _ = self._state()
        source = self._source(X, schema)
        output, start = np.empty(0), 0
        for scores in self._map(source, model.scores):
            part = finish(schema, model, scores)
            if not start:
                output = np.empty((len(source), *part.shape[1:]), part.dtype)
            output[start : start + len(part)] = part
            start += len(part)
        return output

    def decision_function(self, X: Any) -> np.ndarray:
        """`(cases, classes)` scores. With two classes, `(cases,)` for the second of them."""
        return self._predict(X, lambda _, __, z: z[:, 1] if z.shape[1] == 2 else z)

    def predict_proba(self, X: Any) -> np.ndarray:
        """`(cases, classes)` probabilities. The default preset's are calibrated."""
        return self._predict(X, lambda _, model, z: model.probabilities(z))

    def predict(self, X: Any) -> np.ndarray:
        """The label with the largest probability, for each case."""
        return self._predict(
            X, lambda s, model, z: s.classes[model.probabilities(z).argmax(axis=1)]
        )

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of cases that are predicted rightly."""
        X = from_any_frame(X)
        predicted = self.predict(X)
        labels = check_labels(labels_of(X, y), len(predicted))
        given, known = listed(labels[:1])[0], listed(predicted[:1])[0]
        if any(isinstance(given, kind) != isinstance(known, kind) for kind in (str, bytes)):
            raise ValueError(
                f"y holds labels like {given!r}, but the model's are like {known!r}; convert one"
            )
        weights = None if sample_weight is None else check_weights(sample_weight, len(labels))
        return float(np.average(predicted == labels, weights=weights))

    def explain(self, case: Any, label: Any = None) -> Explanation:
        """Trace one case's score for `label`, by default the predicted one, to channels and times.

        >>> import numpy as np
        >>> X = np.random.default_rng(0).normal(size=(40, 3, 80))
        >>> X[20:, 1, 30:40] += 4
        >>> why = fit(X, [0] * 20 + [1] * 20).explain(X[-1])
        >>> channel, time = np.unravel_index(why.contributions.argmax(), (3, 80))
        >>> int(why.label), int(channel), bool(25 < time < 45)
        (1, 1, True)
        """
        from muse._explanation import explain

        schema, model, _ = self._state()
        cases = self._matcher(schema)(as_one_case(case, schema.table_width, *self._input_options()))
        with self._job(1) as job:
            return explain(schema, model, cases, label, job)

    def top_words(self, n: int = 10) -> dict[Any, list[Word]]:
        """For each class, the `n` words that speak most for it, strongest first."""
        from muse._words import top_words

        schema, model, _ = self._state()
        return top_words(schema, model, check_integer("n", n, 1))

    @property
    def channel_importances_(self) -> np.ndarray:
        """Each channel's share of the model's evidence. The shares sum to 1."""
        from muse._words import channel_importances

        return channel_importances(self._state()[1])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file, which is replaced whole or not at all."""
        from muse._saving import save

        save(path, self.get_params(), *self._state())


def fit(X: Any, y: Any = None, **params: Any) -> MuseClassifier:
    """`MuseClassifier(**params).fit(X, y)`."""
    return MuseClassifier(**params).fit(X, y)


def load(path: str | os.PathLike[str]) -> MuseClassifier:
    """Open a model written by `MuseClassifier.save`. No code in the file is run."""
    from muse import _saving

    params, schema, model, chosen = _saving.load(path)
    classifier = MuseClassifier(**params)
    classifier._fitted = schema, model, chosen
    return classifier
