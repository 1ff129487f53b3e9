"""What the estimators share: their parameters, and how they take in cases.

Nothing here imports scikit-learn, which takes longer than a whole small job of the command.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from muse import _core
from muse._core import MAX_CHECKED, MIN_CHECKED
from muse._data.cases import Cases, RaggedSeries, at_time_step, with_channels
from muse._data.channels import in_units
from muse._data.dataset import Dataset
from muse._data.gaps import warn_of_gaps
from muse._data.labels import check_groups, check_labels, check_weights, encode, found_groups
from muse._data.leakage import Fingerprints
from muse._data.resampling import usual_step
from muse._data.target import Target
from muse._data.values import TargetScale
from muse._fit.training import Training, check_settings
from muse._fitted import drift
from muse._fitted.model import Fitted, Schema
from muse._inputs.arrays import check_axes, from_any_frame, refuse_recordings
from muse._inputs.frames import column_names, in_order
from muse._inputs.matching import aligned, labels_of
from muse._parallel.cluster import as_source
from muse._parallel.source import CaseSource
from muse._utils.checks import check_choice, check_flag, check_memory_limit, is_integer, refuse
from muse._utils.job import Job, count_threads, plain_run, serial_blas

T = TypeVar("T")
#: So many cases tell the familiarity of a batch. They are read in small parts.
_APPRAISED, _PART = 128, 8
#: A case of so many values needs no plan for its memory, which is a few megabytes at most.
_SHORT = 1 << 14


@dataclass(eq=False, repr=False)
class Base:
    """The estimators' parameters, which `MuseClassifier` describes, and what a fit has learned."""

    preset: str = "auto"
    _: KW_ONLY
    window_lengths: Iterable[int] | None = None
    word_length: int | None = None
    alphabet_size: int | None = None
    binning: str | None = None
    drop_mean: bool | None = None
    normalize_windows: bool | None = None
    derivatives: bool | None = None
    bigrams: bool | None = None
    channel_ids: bool | None = None
    chi2_threshold: float | None = None
    C: float | None = None
    n_blocks: int | None = None
    class_weight: Mapping[Any, float] | str | None = None
    missing: str = "interpolate"
    channels_last: bool = False
    memory_limit: int | str | None = None
    n_jobs: int | None = None
    random_state: int | np.random.RandomState | np.random.Generator | None = 0
    progress: bool = True
    size_limit: int | str | None = None
    unfamiliar: str = "error"
    _fitted: Fitted = field(init=False)

    def _params(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in DEFAULTS}

    def _state(self) -> Fitted:
        """Return what the fit has learned, or raise scikit-learn's error if there was none."""
        if not hasattr(self, "_fitted"):
            from sklearn.exceptions import NotFittedError

            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit(X, y)")
        return self._fitted

    @property
    def n_channels_(self) -> int:
        """The number of channels seen in fit."""
        return self._state().schema.n_channels

    @property
    def channel_names_(self) -> list[str] | None:
        """The channel names seen in fit, if the data had any."""
        return list(self._state().schema.channel_names or ()) or None

    @property
    def time_step_(self) -> float | None:
        """The training data's sampling interval, if any: in seconds, if its unit is known."""
        return self._state().schema.time_step

    @property
    def n_features_in_(self) -> int:
        """The size of X's second axis in fit: time steps for 2-D input, otherwise channels."""
        return self._state().schema.table_width or self.n_channels_

    def _job(self, n_cases: int) -> Job:
        """Return the threads, the memory limit and the progress bar for work on so many cases."""
        if self.n_jobs is not None and not (is_integer(self.n_jobs) and self.n_jobs):
            refuse("n_jobs", "None or an integer other than 0", self.n_jobs)
        threads = count_threads(self.n_jobs) if n_cases > 1 else 1
        progress = check_flag("progress", self.progress, True)
        return Job(threads, check_memory_limit(self.memory_limit), progress)

    def _input_options(self) -> tuple[bool, str]:
        """Return `channels_last` and `missing`, checked."""
        channels_last = check_flag("channels_last", self.channels_last, False)
        return channels_last, check_choice("missing", self.missing, ("interpolate", "error"))

    def _encode(
        self, y: Any, n_cases: int, weights: np.ndarray | None
    ) -> tuple[np.ndarray, Target, TargetScale | None]:
        """Return a name for each of the model's scores, the target, and a regressor's scale."""
        return *encode(check_labels(y, n_cases), self.class_weight, weights), None

    @contextmanager
    def _training(
        self, X: Any, y: Any, groups: Any, sample_weight: Any
    ) -> Iterator[tuple[Schema, Training]]:
        """Check the arguments of `fit`. Yield what the data looks like, and the data to fit on."""
        settings = check_settings(self._params())
        drift.checks_drift(self.unfamiliar)
        if isinstance(X, Dataset) and X.channel_names is None and self.channels_last:
            raise ValueError(
                "a Dataset has its channels first; give channels_last=True to muse.read instead"
            )
        columns, X = column_names(X), from_any_frame(X)
        refuse_recordings(X, y)
        source = as_source(X, *self._input_options())
        n_cases = len(source)
        group_names, reading = (X.groups, X._reading) if isinstance(X, Dataset) else (None, None)
        if sample_weight is not None:
            sample_weight = check_weights(aligned(X, sample_weight, "sample_weight"), n_cases)
        classes, target, scale = self._encode(labels_of(X, y), n_cases, sample_weight)
        if groups is None:
            groups = found_groups(group_names, n_cases)
            if not target.given(groups, None).can_be_held_out().any():
                groups = None  # Each of the Dataset's groups holds the whole of some class.
        else:
            groups = aligned(X, groups, "groups")
            groups = groups.compute() if hasattr(groups, "__dask_graph__") else groups
            group_names, groups = np.asarray(groups, object), check_groups(groups, n_cases)
        time_step = usual_step(source.head.time_steps)
        source = source.adjust(partial(at_time_step, time_step=time_step))
        head = source.head
        check_axes(head, columns, target.classes)
        width = head.longest() if head.is_table else None
        with self._job(n_cases) as job, serial_blas():
            training = Training(source, target.given(groups, sample_weight), settings, job, scale)
            schema = Schema(
                classes,
                head.n_channels,
                head.names,
                width,
                time_step,
                table_columns=columns if width else None,
                # Words of windows without their mean and size do not depend on units. Summaries do.
                ranges=None
                if settings.normalize_windows and settings.drop_mean and not scale
                else training.ranges,
                longest=training.longest,
                reading=reading or {},
                seen=Fingerprints.of(training.fingerprints, group_names),
            )
            yield schema, training

    def _source(self, X: Any, schema: Schema) -> CaseSource:
        """Return X's cases with the training data's channels and time step."""
        source = as_source(as_trained_on(X, schema), *self._input_options(), schema.channels)
        source = source.adjust(partial(as_in_training, schema=schema))
        head = source.head
        is_table = head.is_table and head.ratios is None
        if is_table and schema.table_width not in (None, width := head.longest()):
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{schema.table_width} features as input; if the rows are series of another "
                "length, pass X[:, None, :]"
            )
        return source

    def _map(
        self,
        source: CaseSource,
        task: Callable[[RaggedSeries, _core.Run], T],
        may_refuse: bool = True,
    ) -> Iterator[T]:
        """Yield each chunk's result, and then raise if the cases are unlike all training data."""
        schema, model, n_cases = self._fitted.schema, self._fitted.model, len(source)
        head = source.head
        # A live system asks about one case at a time, and planning would take as long as the work.
        if n_cases == 1 and self.memory_limit is None and head.n_channels * head.longest() < _SHORT:
            series = head.read(slice(1))
            warn_of_gaps(series.n_filled)
            yield task(series, plain_run())
            return
        is_checked = drift.checks_drift(self.unfamiliar) and may_refuse and n_cases >= MIN_CHECKED
        ranges = schema.ranges if is_checked else None

        def with_sizes(series: RaggedSeries, run: _core.Run) -> tuple[T, Any]:
            n_sampled = math.ceil(MAX_CHECKED * len(series.lengths) / n_cases)
            return task(series, run), ranges and ranges.sample(series, n_sampled, run)

        def familiarity() -> np.ndarray:
            cases = np.unique(np.linspace(0, n_cases - 1, _APPRAISED, dtype=int))
            parts = map(source.take, np.split(cases, range(_PART, len(cases), _PART)))
            return np.concatenate([model.appraise(part, job.run)[:, -1] for part in parts])

        with self._job(n_cases) as job:
            job.progress.stage("reading words", n_cases)
            sizes = []
            for result, sample in source.map(with_sizes, job):
                sizes.append(sample)
                yield result
            confirm = familiarity if model.novelty else None
            if ranges and (fault := ranges.describe_drift(np.dstack(sizes), schema.names, confirm)):
                raise drift.drift_error("X", fault)


def as_in_training(cases: Cases, schema: Schema) -> Cases:
    """Return the cases with the training data's channels, in their order, and at its time step."""
    cases = with_channels(cases, schema.n_channels, schema.channel_names)
    return at_time_step(cases, schema.time_step)


def as_trained_on(X: Any, schema: Schema) -> Any:
    """Return a table with the training data's columns in order, or a Dataset in its units."""
    if isinstance(X, Dataset) and "units" in (X._reading or ()):
        return replace(X, X=[in_units(x, X.channel_names, X._reading, schema.reading) for x in X.X])
    return in_order(X, schema.table_columns)


#: Each parameter's default.
DEFAULTS = vars(Base())
