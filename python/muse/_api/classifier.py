"""The classifier that users hold."""

from __future__ import annotations

from typing import Any

from sklearn.base import ClassifierMixin

from muse._api.estimator import Estimator
from muse._api.learner import Learner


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


__test__ = {"MuseClassifier": MuseClassifier}
