"""What the classifier and the transformer share: parameters and input.

Nothing here imports scikit-learn, which takes longer than a whole small job of the command.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np

from muse import _core
from muse._api.matching import aligned, labels_of
from muse._data.cases import Cases
from muse._data.channels import match, retime, warn_if_swapped
from muse._data.dataset import Dataset
from muse._data.labels import check_groups, check_labels, check_weights, encode, found_groups
from muse._data.series import Series
from muse._data.source import Source
from muse._data.timing.rate import usual_step
from muse._io.objects.arrays import column_names, from_any_frame, in_order, refuse_recordings
from muse._io.objects.moments import refuse_moments
from muse._io.objects.sources import as_source
from muse._learn.settings import check_settings
from muse._learn.training import Training
from muse._model import ranges
from muse._model.fitted import Fitted, Schema
from muse._model.seen import Seen
from muse._model.unknown import is_wary
from muse._run.checks import check_choice, check_flag, check_memory_limit, check_n_jobs
from muse._run.job import Job, count_threads, serial_blas

T = TypeVar("T")
#: So many cases tell the familiarity of a batch.
_APPRAISED = 128


class Base:
    _fitted: Fitted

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
        size_limit: int | str | None = None,
        unfamiliar: str = "error",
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
        self.size_limit = size_limit
        self.unfamiliar = unfamiliar

    def _params(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in DEFAULTS}

    def _state(self) -> Fitted:
        if not hasattr(self, "_fitted"):
            from sklearn.exceptions import NotFittedError

            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit(X, y)")
        return self._fitted

    @property
    def n_channels_(self) -> int:
        """The number of channels seen in fit."""
        return int(self._state().schema.n_channels)

    @property
    def channel_names_(self) -> list[str] | None:
        """The channel names seen in fit, if the data had any."""
        names = self._state().schema.channel_names
        return None if names is None else list(names)

    @property
    def time_step_(self) -> float | None:
        """The training data's sampling interval, if any: in seconds, if its unit is known."""
        return self._state().schema.time_step

    @property
    def n_features_in_(self) -> int:
        """The size of X's second axis in fit: time steps for 2-D input, otherwise channels."""
        return int(self._state().schema.table_width or self.n_channels_)

    def _job(self, n_cases: int) -> Job:
        n_jobs = check_n_jobs(self.n_jobs)
        threads = count_threads(n_jobs) if n_cases > 1 else 1
        progress = check_flag("progress", self.progress, True)
        return Job(threads, check_memory_limit(self.memory_limit), progress)

    def _input_options(self) -> tuple[bool, str]:
        channels_last = check_flag("channels_last", self.channels_last, False)
        return channels_last, check_choice("missing", self.missing, ("interpolate", "error"))

    @contextmanager
    def _training(
        self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None
    ) -> Iterator[tuple[Schema, Training]]:
        settings, _ = check_settings(self._params()), is_wary(self.unfamiliar)
        if isinstance(X, Dataset) and X.channel_names is None and self._input_options()[0]:
            raise ValueError(
                "a Dataset has its channels first; give channels_last=True to muse.read instead"
            )
        columns, X = column_names(X), from_any_frame(X)
        refuse_recordings(X, y)
        source = as_source(X, *self._input_options())
        labels = check_labels(labels_of(X, y), len(source))
        names = X.groups if isinstance(X, Dataset) else None
        if groups is not None:
            names = aligned(X, groups, "groups")
            names = names.compute() if hasattr(names, "__dask_graph__") else names
            groups = check_groups(names, len(source))
        if sample_weight is not None:
            sample_weight = check_weights(aligned(X, sample_weight, "sample_weight"), len(source))
        classes, target = encode(labels, self.class_weight, sample_weight)
        if groups is None and (found := found_groups(names, len(source))) is not None:
            folds = target.given(found, None).folds(2, np.random.default_rng(0))
            groups = found if (folds >= 0).any() else None  # Else each holds the whole of a class.
        target = target.given(groups, sample_weight)
        time_step = usual_step(source.head.time_steps)
        source = source.adjust(partial(retime, time_step=time_step))
        head = source.head
        warn_if_swapped(head, bool(self.channels_last))
        refuse_moments(head, columns, target.classes)
        width = int(head.spans()[0]) if head.is_table else None
        with self._job(len(source)) as job, serial_blas():
            training = Training(source, target, settings, job)
            # Words of windows without their mean and size do not depend on units.
            sizes = None if settings.normalize_windows and settings.drop_mean else training.ranges
            layout = head.n_channels, head.names, width, time_step, columns if width else None
            reading = (X._reading if isinstance(X, Dataset) else None) or {}
            seen = Seen.of(
                training.fingerprints, None if names is None else np.asarray(names, object)
            )
            yield Schema(classes, *layout, sizes, training.longest, reading, seen), training

    def _matcher(self, schema: Schema) -> Callable[[Cases], Cases]:
        return partial(_as_fitted, schema=schema, channels_last=bool(self.channels_last))

    def _source(self, X: Any, schema: Schema) -> Source:
        X = in_order(X, schema.table_columns)
        source = as_source(X, *self._input_options(), schema.channels)
        source = source.adjust(self._matcher(schema))
        is_table = source.head.is_table and source.head.ratios is None
        if is_table and schema.table_width not in (None, source.head.spans()[0]):
            raise ValueError(
                f"X has {source.head.spans()[0]} features, but {type(self).__name__} is expecting "
                f"{schema.table_width} features as input; if the rows are series of another "
                "length, pass X[:, None, :]"
            )
        return source

    def _map(
        self, source: Source, task: Callable[[Series, _core.Run], T], may_refuse: bool = True
    ) -> Iterator[T]:
        """Each chunk's result, and then an error if the cases are unlike all training data."""
        schema, model = self._state().schema, self._state().model
        may_refuse &= is_wary(self.unfamiliar) and len(source) >= ranges.FEWEST
        with self._job(len(source)) as job:
            job.progress.stage("reading words", len(source))
            if schema.ranges is None or not may_refuse:
                yield from source.map(task, job)
                return
            share, sizes = ranges.MOST / len(source), []
            for result, own in source.map(partial(_with_sizes, task, schema.ranges, share), job):
                sizes.append(own)
                yield result

            def familiarity() -> np.ndarray:
                cases = np.unique(np.linspace(0, len(source) - 1, _APPRAISED).astype(int))
                parts = np.array_split(cases, -(-len(cases) // 8))
                return np.concatenate(
                    [model.appraise(source.take(own), job.run)[:, -1] for own in parts]
                )

            found = np.concatenate(sizes, axis=2)
            if fault := schema.ranges.fault(
                found, schema.names, familiarity if model.gauge else None
            ):
                raise ranges.refusal("X", fault)


def _with_sizes(
    task: Callable[[Series, _core.Run], T],
    known: ranges.Ranges,
    share: float,
    series: Series,
    run: _core.Run,
) -> tuple[T, np.ndarray]:
    return task(series, run), known.sample(series, math.ceil(share * len(series.lengths)), run)


def _as_fitted(cases: Cases, schema: Schema, channels_last: bool) -> Cases:
    cases = match(cases, schema.n_channels, schema.channel_names, channels_last)
    return retime(cases, schema.time_step)


DEFAULTS = {name: p.default for name, p in inspect.signature(Base).parameters.items()}
