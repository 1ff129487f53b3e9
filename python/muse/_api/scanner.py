"""The scanner that users hold. Nothing here imports scikit-learn until `model` is asked for."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from muse import _core
from muse._api.base import DEFAULTS
from muse._api.exporting import Exportable
from muse._api.learner import Learner
from muse._data.dataset import Dataset
from muse._data.labels import check_groups, check_weights, class_numbers, encode, listed
from muse._data.recording import Recording, code
from muse._io.formats.signals.mne import is_raw
from muse._io.read import read_recordings
from muse._learn.settings import check_settings
from muse._model import saving
from muse._model.fitted import Schema
from muse._model.flash import Room
from muse._model.unknown import USUAL, Unknown, require_gauge
from muse._run.atomic import check_model_path
from muse._run.checks import check_choice, check_flag, check_integer, refuse
from muse._run.job import serial_blas
from muse._run.progress import Progress
from muse._run.warning import warn
from muse._scan.detector import MAX_LOOKAHEAD, MAX_SPAN, UNLABELLED, Detector, Settings
from muse._scan.given import Taker, as_rows
from muse._scan.learning.plan import Wishes
from muse._scan.learning.stretches import gather, title
from muse._scan.learning.training import train
from muse._scan.result import Scan
from muse._scan.scoring.board import Scoreboard
from muse._scan.smoothing import Smoothing
from muse._scan.stream import Stream

if TYPE_CHECKING:
    from muse._api.classifier import MuseClassifier
    from muse._export.program import Program

#: The defaults for the classifier of windows, with the default preset.
_BLOCKS, _C = 64, 3.0
#: Fewer decisions than this are not worth a second thread.
_FEW_DECISIONS = 1024
#: What other libraries call the parameters.
_MEANT = {
    "span": re.compile(r"win(dow)?(_?(size|len|length))?"),
    "step": re.compile(r"(stride|hop|step|shift|overlap)(_?(size|len|length))?"),
}


class Scanner(Exportable):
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
        span, step = _check_rows(span, step, schema.time_step)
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
        context = {} if settings.context is None else settings.context.arrays()
        self._saved = replace(saved, scanner=settings.to_json(), context=context)
        given = Learner._of(saved.params, saved.fitted)
        channels_last, missing = given._input_options()
        self._progress = check_flag("progress", given.progress, True)
        own = {**saved.params, "channels_last": False, "progress": False}
        # A stream judges the size of its values itself, on more than one batch of windows.
        schema = replace(saved.fitted.schema, ranges=None)
        learner = Learner._of(own, replace(saved.fitted, schema=schema))
        self._detector = Detector(
            saved.fitted.schema,
            settings,
            learner.predict_proba,
            learner._appraise,
            learner.explain,
            partial(_run, learner),
            missing,
            channels_last,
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
        from muse._api.classifier import MuseClassifier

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

    def _telling(self, unknown: Any, min_familiarity: Any) -> Detector:
        if (rule := Unknown.of(unknown, min_familiarity, self.classes_)) is None:
            return self._detector
        require_gauge(self._saved.fitted)
        return replace(self._detector, unknown=rule)

    def scan(self, recording: Any, *, unknown: Any = None, min_familiarity: float = USUAL) -> Scan:
        """Find the events in a `Recording`, a data frame or a `(channels, time)` array.

        With `unknown`, rows whose familiarity is under `min_familiarity` get that label, and make
        events of it.
        """
        detector = self._telling(unknown, min_familiarity)
        recording = Taker(self._detector).take(recording)
        if not recording.X.size:
            raise ValueError(f"{recording.name or 'X'} has no rows, so there is nothing to scan")
        with closing(Progress(self._progress)) as progress:
            progress.stage("scanning", recording.X.shape[1])
            return Scan(detector, recording, progress)

    def stream(self, *, unknown: Any = None, min_familiarity: float = USUAL) -> Stream:
        """Start to follow a live signal: `push` rows to the result, and `close` it."""
        return Stream(self._telling(unknown, min_familiarity))

    def evaluate(self, recordings: Any) -> dict[str, Any]:
        """Scores on labelled recordings: each class's F1 by row; events found, missed and false."""
        recordings = check_recordings(recordings)
        board = Scoreboard(all_labels(recordings, self._detector.labels), self.background)
        for index, recording in enumerate(recordings):
            board.add(self.scan(recording), title(recording, index))
        return board.figures()

    def score(self, recordings: Any) -> float:
        """Macro F1 over the labelled rows: the mean over the classes that they have."""
        return float(self.evaluate(recordings)["macro_f1"])

    def _program(self, unknown: Any = None, min_familiarity: float = USUAL) -> Program:
        from muse._export.program import Program

        detector = self._telling(unknown, min_familiarity)
        return Program(self._saved.fitted, detector.missing, detector.unknown, detector)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scanner to one file, which is replaced whole or not at all."""
        check_model_path(path)
        saving.save(path, self._saved)


def _run(learner: Learner, n_decisions: int) -> _core.Run:
    return learner._job(n_decisions // _FEW_DECISIONS).run


def all_labels(recordings: list[Recording], known: list[Any]) -> list[Any]:
    """The known labels, and then any others that the recordings have."""
    given: dict[Any, None] = {}
    for index, recording in enumerate(recordings):
        if recording.labels is None:
            raise ValueError(f"{title(recording, index)} has no labels, so it cannot be scored")
        given.update(dict.fromkeys(code(recording.labels)[0]))
    numbers = class_numbers(given, np.array(known, object))
    unknown = [label for label, k in zip(given, numbers, strict=True) if k < 0]
    if unknown and len(unknown) == len(given):
        raise ValueError(f"the labels {unknown[:5]} are none of the scanner's, {known[:5]}")
    if unknown:
        warn(f"the scanner never saw the labels {unknown}; they count as mistakes")
    return known + unknown


def _check_rows(span: Any, step: Any, time_step: float | None) -> tuple[int | None, int | None]:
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


def _refuse_unknown_names(params: dict[str, Any]) -> None:
    known = [*DEFAULTS, *inspect.signature(fit_scanner).parameters]
    for name in params.keys() - known:
        meant = next((own for own, words in _MEANT.items() if words.fullmatch(name)), None)
        meant = meant or next(iter(get_close_matches(name, known, 1)), None)
        fix = f"did you mean {meant}=...?" if meant else "see help(muse.fit_scanner)"
        raise TypeError(f"fit_scanner has no parameter {name!r}; {fix}")


def fit_scanner(
    recordings: Any,
    *,
    span: Any = None,
    step: Any = None,
    context: Any = None,
    lookahead: Any = None,
    background: Any = None,
    unlabelled: str = "background",
    groups: Any = None,
    sample_weight: Any = None,
    **params: Any,
) -> Scanner:
    """Learn from recordings that have a label for each row, or for some rows.

    Each decision adds up two opinions: that of a classifier of one window, and that of the
    context, which reads statistics at many lengths. The lengths follow those of the events.

    Parameters
    ----------
    recordings : Recording, or a list of them
    span : int, or a duration such as "2.5s"
        How many rows the window of one decision has.
    step : int or duration
        How often a decision is made. By default a quarter of the span, or less for short events.
    context : int or duration
        The longest look back. By default three of the longest kind of event; 0 turns it off.
    lookahead : int or duration
        The most that a decision may wait for later rows. It bounds a stream's `delay`.
    background : label
        Makes a class of the unlabelled rows, which are otherwise not trained on. Rows that have
        this label join it. It makes no events.
    unlabelled : "background" or "ignore"
        With "ignore", unlabelled rows are unknown even where there is a background.
    groups, sample_weight : one value for each recording
        As for `muse.fit`. Recordings of one subject or machine stay in one fold.
    **params
        Those of `MuseClassifier`, with 64 for `n_blocks` and 3 for `C`. A `class_weight` dict tilts
        the decisions.
    """
    recordings = check_recordings(recordings)
    _refuse_unknown_names(params)
    template = Learner(**params)
    given, (_, missing) = check_settings(template._params()), template._input_options()
    n = len(recordings)
    corpus = gather(
        recordings,
        background,
        check_choice("unlabelled", unlabelled, UNLABELLED),
        missing,
        np.arange(n) if groups is None else check_groups(groups, n),
        np.ones(n) if sample_weight is None else check_weights(sample_weight, n),
    )
    span, step = _check_rows(span, step, corpus.time_step)
    if context is not None:
        context = as_rows("context", context, corpus.time_step, least=0)
    if lookahead is not None:
        lookahead = min(as_rows("lookahead", lookahead, corpus.time_step), MAX_LOOKAHEAD)
    favour = encode(corpus.classes, template.class_weight)[1].class_weights
    names = tuple(corpus.channel_names) if corpus.channel_names else None
    schema = Schema(corpus.classes, len(corpus.stretches[0].X), names, None)
    room = None if given.size_limit is None else Room.within(given.size_limit, schema, True)
    least_span = min(given.window_lengths or [1])
    wishes = Wishes(span, step, context, lookahead, least_span, favour, unlabelled, room)

    own: dict[str, Any] = {"class_weight": "balanced", "random_state": given.seed}
    own |= {"channels_last": False, "progress": False}
    if given.preset == "auto":
        own |= {"n_blocks": template.n_blocks or _BLOCKS, "C": given.C or _C}

    def fit(data: Dataset, groups: np.ndarray, weights: np.ndarray, room: Room | None) -> Learner:
        learner = Learner(**params | own)
        learner._room = room
        return learner.fit(data, None, groups, weights if np.ptp(weights) else None)

    with template._job(2) as job, serial_blas():
        learner, settings, ranges = train(corpus, wishes, fit, given.seed, job)
    scanner = Scanner.__new__(Scanner)
    fitted = learner._state()
    schema = replace(fitted.schema, ranges=fitted.schema.ranges and ranges)
    scanner._become(saving.Saved(template._params(), replace(fitted, schema=schema)), settings)
    return scanner


__test__ = {"Scanner": Scanner}
