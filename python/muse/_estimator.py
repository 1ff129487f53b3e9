"""What the classifier and the transformer share: parameters, input and scikit-learn's protocol.

The protocol is implemented here instead of inherited, because importing `sklearn.base` takes
several times as long as starting Python, reading a data set and fitting it.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from muse import _core
from muse._channels import match, warn_if_swapped
from muse._dataset import Dataset
from muse._input import Cases, from_any_frame
from muse._job import Job, count_threads, serial_blas
from muse._labels import align, check_labels, encode
from muse._series import Series
from muse._settings import (
    check_choice,
    check_flag,
    check_memory_limit,
    check_n_jobs,
    check_settings,
)
from muse._source import Source, as_source
from muse._training import Training

T = TypeVar("T")
E = TypeVar("E", bound="Estimator")


@dataclass(frozen=True)
class Schema:
    """What the training data looked like."""

    classes: np.ndarray
    n_channels: int
    channel_names: tuple[str, ...] | None
    #: The number of columns, if X was a rectangular `(cases, time)` table.
    table_width: int | None

    @property
    def names(self) -> list[str]:
        """A name for each channel, made up where the data gave none."""
        return list(self.channel_names or (f"channel {c}" for c in range(self.n_channels)))


class Estimator:
    #: The schema and then what was learned. A fit replaces it in one step, or not at all.
    _fitted: tuple[Any, ...]

    def __init__(
        self,
        preset: str = "auto",
        *,
        window_lengths: Iterable[int] | None = None,
        word_length: int | None = None,
        alphabet_size: int | None = None,
        binning: str | None = None,
        drop_mean: bool | None = None,
        normalize_windows: bool | None = None,
        derivatives: bool | None = None,
        bigrams: bool | None = None,
        channel_ids: bool | None = None,
        chi2_threshold: float | None = None,
        C: float | None = None,
        n_blocks: int | None = None,
        class_weight: Mapping[Any, float] | str | None = None,
        missing: str = "interpolate",
        channels_last: bool = False,
        memory_limit: int | str | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
        progress: bool = True,
    ) -> None:
        self.preset = preset
        self.window_lengths = window_lengths
        self.word_length = word_length
        self.alphabet_size = alphabet_size
        self.binning = binning
        self.drop_mean = drop_mean
        self.normalize_windows = normalize_windows
        self.derivatives = derivatives
        self.bigrams = bigrams
        self.channel_ids = channel_ids
        self.chi2_threshold = chi2_threshold
        self.C = C
        self.n_blocks = n_blocks
        self.class_weight = class_weight
        self.missing = missing
        self.channels_last = channels_last
        self.memory_limit = memory_limit
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.progress = progress

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in DEFAULTS}

    def set_params(self: E, **params: Any) -> E:
        for name in params.keys() - DEFAULTS.keys():
            raise ValueError(f"Invalid parameter {name!r}; expected one of {', '.join(DEFAULTS)}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        shown = {name: repr(value) for name, value in self.get_params().items()}
        changed = [f"{name}={text}" for name, text in shown.items() if text != repr(DEFAULTS[name])]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        inputs = InputTags(three_d_array=True, allow_nan=True)
        return Tags(estimator_type=None, target_tags=TargetTags(required=True), input_tags=inputs)

    def _state(self) -> tuple[Any, ...]:
        if not self.__sklearn_is_fitted__():
            from sklearn.exceptions import NotFittedError

            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit(X, y)")
        return self._fitted

    @property
    def n_channels_(self) -> int:
        """The number of channels seen in fit."""
        return int(self._state()[0].n_channels)

    @property
    def channel_names_(self) -> list[str] | None:
        """The channel names seen in fit, if the data had any."""
        names = self._state()[0].channel_names
        return None if names is None else list(names)

    @property
    def n_features_in_(self) -> int:
        """The size of X's second axis in fit: time steps for 2-D input, otherwise channels."""
        return int(self._state()[0].table_width or self.n_channels_)

    def _job(self, n_cases: int) -> Job:
        n_jobs = check_n_jobs(self.n_jobs)
        threads = count_threads(n_jobs) if n_cases > 1 else 1
        progress = check_flag("progress", self.progress, True)
        return Job(threads, check_memory_limit(self.memory_limit), progress)

    def _input_options(self) -> tuple[bool, str]:
        channels_last = check_flag("channels_last", self.channels_last, False)
        return channels_last, check_choice("missing", self.missing, ("interpolate", "error"))

    @contextmanager
    def _training(self, X: Any, y: Any) -> Iterator[tuple[Schema, Training]]:
        settings = check_settings(self.get_params())
        if isinstance(X, Dataset) and X.channel_names is None and self._input_options()[0]:
            raise ValueError(
                "a Dataset has its channels first; give channels_last=True to muse.read instead"
            )
        X = from_any_frame(X)
        source = as_source(X, *self._input_options())
        labels = check_labels(labels_of(X, y), len(source))
        classes, target = encode(labels, self.class_weight)
        head = source.head
        warn_if_swapped(head, bool(self.channels_last))
        width = int(head.spans()[0]) if head.is_table else None
        with self._job(len(source)) as job, serial_blas():
            schema = Schema(classes, head.n_channels, head.names, width)
            yield schema, Training(source, target, settings, job)

    def _matcher(self, schema: Schema) -> Callable[[Cases], Cases]:
        names, channels_last = schema.channel_names, bool(self.channels_last)
        return partial(
            match, n_channels=schema.n_channels, names=names, channels_last=channels_last
        )

    def _source(self, X: Any, schema: Schema) -> Source:
        source = as_source(X, *self._input_options()).adjust(self._matcher(schema))
        if source.head.is_table and schema.table_width not in (None, source.head.spans()[0]):
            raise ValueError(
                f"X has {source.head.spans()[0]} features, but {type(self).__name__} is expecting "
                f"{schema.table_width} features as input; if the rows are series of another "
                "length, pass X[:, None, :]"
            )
        return source

    def _map(self, source: Source, task: Callable[[Series, _core.Run], T]) -> Iterator[T]:
        with self._job(len(source)) as job:
            job.progress.stage("reading words", len(source))
            yield from source.map(task, job)


def labels_of(X: Any, y: Any) -> Any:
    if not isinstance(X, Dataset):
        return y
    return X.y if y is None else align(y, np.asarray(X.case_ids))


DEFAULTS = {name: p.default for name, p in inspect.signature(Estimator).parameters.items()}
