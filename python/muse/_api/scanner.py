"""The scanner that users hold. Nothing here imports scikit-learn until `model` is asked for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from muse import _core
from muse._api.learner import Learner, Storable
from muse._data.channels import find_channels
from muse._data.copies import fingerprint
from muse._data.labels import (
    class_numbers,
    listed,
)
from muse._data.recording import Recording
from muse._evaluate.evaluation import Evaluation, unseen_labels
from muse._evaluate.metrics import MIN_OVERLAP
from muse._io.formats.signals.mne import is_raw
from muse._io.read import read_recordings
from muse._model import saving
from muse._model.ranges import SWING
from muse._model.seen import method
from muse._model.unknown import USUAL, Unknown, is_wary, require_gauge
from muse._run.checks import check_flag, check_integer, refuse
from muse._run.progress import Progress
from muse._scan.detector import MAX_SPAN, Detector, Settings
from muse._scan.given import Taker, as_rows
from muse._scan.learning.labelling import title
from muse._scan.result import Scan
from muse._scan.smoothing import Smoothing
from muse._scan.stream import Stream

if TYPE_CHECKING:
    from muse._api.estimators import MuseClassifier
    from muse._export.program import Program

#: Fewer decisions than this are not worth a second thread.
_FEW_DECISIONS = 1024


class Scanner(Storable):
    """Finds labelled events in long recordings and live streams. See also `muse.fit_scanner`.

    Parameters
    ----------
    model : a fitted MuseClassifier
    span : int, or a duration such as "2.5s"
        How many rows one decision sees. Make it about as long as the model's training cases.
    step : int or duration
        How often a decision is made. A quarter of the span by default.
    background : label
        The class that stands for "nothing happens", and makes no events.

    Examples
    --------
    >>> import numpy as np, muse
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(60, 1, 40)) * np.repeat([1, 5], 30)[:, None, None]
    >>> scanner = muse.Scanner(muse.fit(X, ["calm"] * 30 + ["rough"] * 30), span=40)
    >>> signal = rng.normal(size=(1, 900)) * np.repeat([1, 5, 1], 300)
    >>> [(event.label, round(event.start, -2)) for event in scanner.scan(signal).events]
    [('calm', 0), ('rough', 300), ('calm', 600)]
    """

    __module__ = "muse"  # The name that pickles get.

    def __init__(self, model: Any, span: Any, step: Any = None, background: Any = None) -> None:
        if not isinstance(model, Learner):
            raise TypeError(
                f"model must be a fitted MuseClassifier, got {type(model).__name__}; to train on "
                "recordings, use muse.fit_scanner"
            )
        schema = model._state().schema
        span, step = check_rows(span, step, schema.time_step)
        if span is None:
            refuse("span", "about the length of the model's training cases", span)
        step, labels = step or max(span // 4, 1), listed(schema.classes)
        quiet = None if background is None else class_numbers([background], schema.classes)[0]
        if quiet == -1:
            refuse("background", f"one of the model's classes, {labels}", background)
        # With no recordings to learn from, events are taken to last a few spans.
        leave, ones = (step / span / 4,) * len(labels), (1.0,) * len(labels)
        reach = min(2 * span // step, 16)
        smoothing = Smoothing(min(2 * step / span, 1), leave, ones, reach, ones)
        self._become(
            saving.Saved(model._params(), model._state()), Settings(span, step, smoothing, quiet)
        )

    def _become(self, saved: saving.Saved, settings: Settings) -> None:
        ranges = saved.fitted.schema.ranges
        if settings.flat is None and ranges is not None and ranges.table[SWING, :, 0].any():
            settings = replace(settings, flat=0)  # Hardly any training case was flat.
        context = {} if settings.context is None else settings.context.arrays()
        self._saved = replace(saved, scanner=settings.to_json(), context=context)
        given = Learner._of(saved.params, saved.fitted)
        channels_last, missing = given._input_options()
        self._progress = check_flag("progress", given.progress, True)
        # A stream judges itself whether its rows are unfamiliar, on more than one batch of windows.
        own = {"channels_last": False, "progress": False, "unfamiliar": "ignore"}
        learner = Learner._of(saved.params | own, saved.fitted)
        self._detector = Detector(
            saved.fitted.schema,
            settings,
            learner.predict_proba,
            learner._appraise,
            learner.explain,
            partial(_run, learner),
            missing,
            channels_last,
            saved.fitted.model.gauge is not None,
        )

    @classmethod
    def _of(cls, saved: saving.Saved, source: object) -> Scanner:
        try:
            settings = Settings.from_json(saved.scanner or {}, saved.context, saved.fitted.schema)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"{source} is not a valid muse scanner: {error}; save it again"
            ) from None
        scanner = cls.__new__(cls)
        scanner._become(saved, settings)
        return scanner

    def __getstate__(self) -> dict[str, Any]:
        return {"params": self._saved.params, "model": saving.to_bytes(self._saved)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = saving.from_bytes(state["model"], weighted=True)
        # With model format 2, the settings lie beside the model.
        saved = replace(saved, params=state["params"], scanner=state.get("scanner", saved.scanner))
        vars(self).update(vars(self._of(saved, "the pickle")))

    def __repr__(self) -> str:
        quiet = "" if self.background is None else f", background={self.background!r}"
        return f"Scanner({len(self.classes_)} classes, span={self.span}, step={self.step}{quiet})"

    @property
    def model(self) -> MuseClassifier:
        """The classifier that judges each window."""
        from muse._api.estimators import MuseClassifier

        return MuseClassifier._of(self._saved.params, self._saved.fitted)

    @property
    def classes_(self) -> np.ndarray:
        """The labels, in the order of the columns of a scan's `probabilities`."""
        return self._detector.schema.classes

    @property
    def span(self) -> int:
        """How many rows one decision sees, at the rate of the training data."""
        return self._detector.settings.span

    @property
    def step(self) -> int:
        """The rows from one decision to the next, at the rate of the training data."""
        return self._detector.settings.step

    @property
    def background(self) -> Any:
        """The class that makes no events, or None."""
        quiet = self._detector.settings.background
        return None if quiet is None else self._detector.labels[quiet]

    def _telling(
        self, unknown: Any = None, min_familiarity: Any = USUAL, unfamiliar: Any = None
    ) -> Detector:
        wary = is_wary(
            self._saved.params.get("unfamiliar", "error") if unfamiliar is None else unfamiliar
        )
        if (rule := Unknown.of(unknown, min_familiarity, self.classes_)) is None:
            return replace(self._detector, is_wary=wary)
        require_gauge(self._saved.fitted)
        return replace(self._detector, unknown=rule)

    def scan(
        self,
        recording: Any,
        *,
        unknown: Any = None,
        min_familiarity: float = USUAL,
        unfamiliar: str | None = None,
    ) -> Scan:
        """Find the events in a `Recording`, a data frame or a `(channels, time)` array.

        A recording that is unlike all training data is refused, and such a part of one gets no
        label, unless `unfamiliar` is "ignore". With `unknown`, rows whose familiarity is under
        `min_familiarity` get that label instead, and make events of it.
        """
        return self._scan(recording, self._telling(unknown, min_familiarity, unfamiliar), True)

    def _scan(self, recording: Any, detector: Detector, may_refuse: bool) -> Scan:
        recording = Taker(detector).take(recording)
        if not recording.X.size:
            raise ValueError(f"{recording.name or 'X'} has no rows, so there is nothing to scan")
        with closing(Progress(self._progress)) as progress:
            progress.stage("scanning", recording.X.shape[1])
            return Scan(detector, recording, progress, may_refuse)

    def stream(
        self, *, unknown: Any = None, min_familiarity: float = USUAL, unfamiliar: str | None = None
    ) -> Stream:
        """Start to follow a live signal: `push` rows to the result, and `close` it.

        The options are those of `scan`. Unfamiliar rows get no label, but nothing is refused.
        """
        return Stream(self._telling(unknown, min_familiarity, unfamiliar))

    def evaluate(
        self, recordings: Any, *, min_overlap: float = MIN_OVERLAP, unfamiliar: str | None = None
    ) -> dict[str, Any]:
        """Scores on labelled recordings: each class's F1 by row; events found, missed and false.

        An event is found if it has `min_overlap` of its union with a true one in common. `method`
        says whether the recordings and their subjects were held out of the fit.
        """
        return self._evaluate(recordings, False, min_overlap, unfamiliar).figures()

    def _evaluate(
        self,
        recordings: Any,
        for_report: bool,
        min_overlap: float = MIN_OVERLAP,
        unfamiliar: str | None = None,
    ) -> Evaluation:
        recordings, schema = check_recordings(recordings), self._detector.schema
        true_labels: dict[Any, int] = {}
        for index, recording in enumerate(recordings):
            if recording._annotations is None:
                raise ValueError(f"{title(recording, index)} has no labels, so it cannot be scored")
            true_labels |= recording._annotations.sizes()
        evaluation = Evaluation(
            labels=self._detector.labels + unseen_labels(true_labels, self.classes_),
            for_report=for_report,
            min_overlap=min_overlap,
            method="",
            n_trained_on=None,
        )
        for index, recording in enumerate(recordings):
            scan = self.scan(recording, unfamiliar=unfamiliar)
            evaluation.add_scan(scan, title(recording, index), self.background)
        fingerprints = [recording_fingerprint(r, schema.channel_names) for r in recordings]
        groups = [recording.group for recording in recordings]
        items = np.array(fingerprints, np.uint64)
        return replace(evaluation, **method(schema.seen, "scanner", "recordings", items, groups))

    def score(self, recordings: Any, *, unfamiliar: str | None = None) -> float:
        """Macro F1 over the labelled rows: the mean over the classes that they have."""
        figures = self.evaluate(recordings, unfamiliar=unfamiliar)
        if figures["macro_f1"] is None:
            raise ValueError(
                "the recordings have no events, so they have no macro F1; evaluate(recordings) "
                "counts the false ones"
            )
        return float(figures["macro_f1"])

    def _program(self, unknown: Any = None, min_familiarity: float = USUAL) -> Program:
        from muse._export.program import Program

        detector = self._telling(unknown, min_familiarity)
        return Program(self._saved.fitted, detector.missing, detector.unknown, detector)


def _run(learner: Learner, n_decisions: int) -> _core.Run:
    return learner._job(n_decisions // _FEW_DECISIONS).run


def recording_fingerprint(recording: Recording, names: Sequence[str] | None) -> int:
    """That of the named channels, in that order."""
    own, X = recording.channel_names, np.asarray(recording.X)
    return fingerprint([X[c] for c in find_channels(own, names).values()] if names and own else X)


def check_rows(span: Any, step: Any, time_step: float | None) -> tuple[int | None, int | None]:
    if span is not None:
        span = check_integer("span", as_rows("span", span, time_step), 1, MAX_SPAN)
    if step is not None:
        step = as_rows("step", step, time_step)
        if span is not None and step > span:
            refuse("step", f"at most the span, {span} rows, so that no row is passed over", step)
    return span, step


def check_recordings(given: Any) -> list[Recording]:
    given = [given] if is_raw(given) else given
    is_many = isinstance(given, Iterable) and not isinstance(given, str | np.ndarray)
    recordings = list(given) if is_many and not hasattr(given, "columns") else [given]
    recordings = [read_recordings(own)[0] if is_raw(own) else own for own in recordings]
    for recording in recordings or [[]]:
        if not isinstance(recording, Recording):
            raise ValueError(
                f"expected recordings, got {type(recording).__name__ if recordings else 'none'}; "
                "use muse.read_recordings(path or frame), or muse.Recording(X, labels)"
            )
    return recordings


__test__ = {"Scanner": Scanner}
