"""The scanner that users hold. Nothing here imports scikit-learn until `model` is asked for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from muse._api.learner import Learner
from muse._api.predictor import Storable
from muse._data.labels import (
    class_numbers,
    listed,
    not_among,
    refuse_misspelt,
)
from muse._data.leakage import describe_test
from muse._data.recording import Recording
from muse._evaluate.evaluation import unseen_labels
from muse._evaluate.scans import ScanEvaluation, joined_figures
from muse._fitted import model_file
from muse._fitted.drift import SWING, checks_drift
from muse._fitted.model import require_familiarity
from muse._fitted.novelty import MIN_FAMILIARITY, UnknownRule
from muse._scan import stream_file
from muse._scan.decoders import HmmDecoder
from muse._scan.detector import MAX_SPAN, UNLABELLED, Detector, ScannerSettings
from muse._scan.fleet import check_recordings, past_failures, scan_all
from muse._scan.result import Scan
from muse._scan.stream import Stream
from muse._scan.stream_input import as_rows
from muse._scan.tracks import first_classes, sensitivities
from muse._scan.training.labelling import all_labels, fingerprints, title
from muse._scan.truth import MIN_OVERLAP
from muse._utils.atomic import StrPath
from muse._utils.checks import check_choice, check_integer, refuse
from muse._utils.job import serial_blas
from muse._utils.messages import Notice, once, quietly, warn

if TYPE_CHECKING:
    from muse._api.estimators import MuseClassifier
    from muse._export.program import Program

#: What the classifier of windows has in place of the user's parameters.
FOR_WINDOWS: dict[str, Any] = {"channels_last": False, "progress": False, "unfamiliar": "ignore"}
#: Input that is unlike all training data is adapted to only if so much of it then comes out right.
_MENDED = 0.75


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
        step, n_classes = step or max(span // 4, 1), len(schema.classes)
        code = None if background is None else class_numbers([background], schema.classes)[0]
        if code == -1:
            refuse(
                "background", f"one of the model's classes, {listed(schema.classes)}", background
            )
        # With no recordings to learn from, events are taken to last a few spans.
        decoder = HmmDecoder(
            weight=min(2 * step / span, 1),
            leave=(step / span / 4,) * n_classes,
            favour=(1.0,) * n_classes,
            reach=min(2 * span // step, 16),
            sharpness=(1.0,) * n_classes,
        )
        # If some channel's lowest ordinary swing is above 0, hardly any training case was flat.
        flat = 0 if schema.ranges and schema.ranges.table[SWING, :, 0].any() else None
        self._restore(ScannerSettings(span, step, decoder, code, flat=flat).added_to(model._saved))

    def _restore(self, saved: model_file.Saved) -> None:
        """Become the scanner that a model file holds."""
        self._saved, self._learner = saved, Learner._of(saved.params, saved.fitted)
        channels_last, missing = self._learner._input_options()
        # A stream judges itself whether its rows are unfamiliar, on more than one batch of windows.
        classifier = Learner._of(saved.params | FOR_WINDOWS, saved.fitted)
        self._detector = Detector(
            saved.fitted.schema,
            ScannerSettings.read(saved),
            classifier,
            missing,
            channels_last,
            saved.fitted.model.novelty is not None,
        )
        #: The scanner of each track, if there are several. Their first has the fields above.
        self._tracks = [
            Scanner._of(replace(own, params=saved.params, others=()), "a track")
            for own in (saved, *saved.others)
            if saved.others
        ]
        layouts = {tuple(own._detector.schema.names) for own in self._parts}
        model_file.require(
            len(layouts) == 1 and len(self.tracks) >= len(self._tracks), "its tracks do not match"
        )

    @classmethod
    def _joined(cls, scanners: Sequence[Scanner]) -> Scanner:
        """Return one scanner for all these tracks."""
        first, *others = (scanner._saved for scanner in scanners)
        return (
            cls._of(replace(first, others=tuple(others)), "the result") if others else scanners[0]
        )

    @property
    def _parts(self) -> list[Scanner]:
        return self._tracks or [self]

    @property
    def tracks(self) -> dict[str, Scanner]:
        """An ordinary scanner for each named track. `model`, `span` and `step` are the first's."""
        return {own._detector.name: own for own in self._parts if own._detector.name}

    @classmethod
    def _of(cls, saved: model_file.Saved, source: object) -> Scanner:
        """Return the scanner in a model file. `source` names the file in an error."""
        scanner = cls.__new__(cls)
        with model_file.refusing(f"{source} is not a valid muse scanner"):
            scanner._restore(saved)
        return scanner

    def __getstate__(self) -> dict[str, Any]:
        return {"params": self._saved.params, "model": model_file.to_bytes(self._saved)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._restore(model_file.from_pickle(**state))

    def __repr__(self) -> str:
        if self._tracks:
            return f"Scanner(tracks={list(self.tracks)})"
        lengths = f"span={self.span}, step={self.step}"
        return f"Scanner({len(self.classes_)} classes, {lengths}, background={self.background!r})"

    @property
    def model(self) -> MuseClassifier:
        """The classifier that judges each window."""
        from muse._api.estimators import MuseClassifier

        return MuseClassifier._of(self._saved.params, self._saved.fitted)

    @property
    def classes_(self) -> np.ndarray:
        """The labels, in the order of the columns of a scan's `probabilities`."""
        detectors = [own._detector for own in self._tracks]
        return first_classes(detectors) if detectors else self._detector.schema.classes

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
        return self._detector.background

    def _detectors(
        self,
        unknown: Any = None,
        min_familiarity: Any = MIN_FAMILIARITY,
        unfamiliar: Any = None,
        sensitivity: Any = None,
    ) -> list[Detector]:
        """Return each track's detector for a scan with these options."""
        checks = checks_drift(self._learner.unfamiliar if unfamiliar is None else unfamiliar)
        tracks = [(own._detector.name, own._detector.labels, own.background) for own in self._parts]
        detectors = []
        for own, factors in zip(self._parts, sensitivities(sensitivity, tracks), strict=True):
            if rule := UnknownRule.of(unknown, min_familiarity, own.classes_):
                require_familiarity(own._saved.fitted)
            detector = replace(own._detector, unknown=rule, checks_drift=checks and not rule)
            detectors.append(detector if factors is None else detector.with_sensitivity(factors))
        return detectors

    def _divided(self, recordings: list[Recording]) -> list[list[Recording]]:
        """Return the recordings for each track, with only that track's labels."""
        tracks = [own._detector.track for own in self._parts]
        return list(map(list, zip(*(own._divided(tracks) for own in recordings), strict=True)))

    def scan(
        self,
        recording: Any,
        *,
        sensitivity: Any = None,
        unknown: Any = None,
        min_familiarity: float = MIN_FAMILIARITY,
        unfamiliar: str | None = None,
    ) -> Scan:
        """Find the events in a `Recording`, a data frame or a `(channels, time)` array.

        `sensitivity` multiplies the odds of some classes, as in `{"fall": 10}`, or as one number
        those of all events. Over 1 it finds more of them, and more false ones.

        A recording that is unlike all training data is refused, and such a part of one gets no
        label, unless `unfamiliar` is "ignore". With `unknown`, rows whose familiarity is under
        `min_familiarity` get that label instead, and make events of it.
        """
        detectors = self._detectors(unknown, min_familiarity, unfamiliar, sensitivity)
        with once():
            [found] = self._scans([recording], detectors, divides=True)
        return found

    def scan_many(
        self,
        recordings: Any,
        *,
        sensitivity: Any = None,
        unknown: Any = None,
        min_familiarity: float = MIN_FAMILIARITY,
        unfamiliar: str | None = None,
        n_jobs: int | None = None,
    ) -> Iterator[Scan]:
        """Yield the `scan` of each recording, in order. Only a few are in memory at once.

        The work runs on all cores or on `n_jobs`, and for a Dask bag on the current client. A
        recording that cannot be scanned gets a warning and no scan. After all the others, an error
        names those that failed.
        """
        scanner = self
        if n_jobs is not None:
            saved = replace(self._saved, params=self._saved.params | {"n_jobs": n_jobs})
            scanner = Scanner._of(saved, "the scanner")
        detectors = scanner._detectors(unknown, min_familiarity, unfamiliar, sensitivity)
        with scanner._learner._job(2) as job:
            yield from past_failures(scan_all(detectors, recordings, job))

    def _scans(
        self,
        recordings: list[Any],
        detectors: list[Detector],
        may_refuse: bool = True,
        divides: bool = False,
    ) -> Iterator[Scan]:
        """As `scan_all`, but the first failure is raised."""
        with self._learner._job(len(recordings)) as job:
            for _, found in scan_all(detectors, recordings, job, may_refuse, divides):
                if isinstance(found, Exception):
                    raise found
                yield found

    def stream(
        self,
        *,
        sensitivity: Any = None,
        unknown: Any = None,
        min_familiarity: float = MIN_FAMILIARITY,
        unfamiliar: str | None = None,
        resume: StrPath | None = None,
    ) -> Stream:
        """Start to follow a live signal: `push` rows to the result, and `close` it.

        The options are those of `scan`. Unfamiliar rows get no label, but nothing is refused.
        `resume` is a file from a stream's `save`. The scanner and the options must be the same.
        """
        detectors = self._detectors(unknown, min_familiarity, unfamiliar, sensitivity)
        stream = Stream(detectors)
        if resume is not None:
            states = stream_file.read(resume, detectors)
            if states[1:]:
                raise ValueError(
                    f"{resume} holds {len(states)} recordings; use muse scan - --resume"
                )
            for state in states:
                stream.__setstate__(state, resume)
        return stream

    def adapt(
        self, recordings: Any, *, unlabelled: str | None = None, unfamiliar: str | None = None
    ) -> Scanner:
        """A new scanner for one subject or machine, from a few labelled events of that one.

        Label two or more events of each class, from start to stop. Rows without a label are not
        learned, but if no row has the background's label, those beside the events stand for it.
        With `unlabelled="background"` all pauses between labels do, and with "ignore" none.
        A track without enough new labels stays as it is.
        """
        from muse._scan.training.adaptation import TooFewLabelsError

        scanners, errors = [], {}
        with once():
            for own, labelled in zip(
                self._parts, self._labelled(recordings, "adapted to"), strict=True
            ):
                try:
                    scanners.append(own._adapt(labelled, unlabelled, unfamiliar))
                except TooFewLabelsError as error:
                    scanners.append(own)
                    errors[own._detector.name] = error
        if len(errors) == len(scanners):
            raise next(iter(errors.values()))
        if errors:
            warn(
                f"the tracks {list(errors)} stay as they were, for lack of labels of two classes",
                Notice,
            )
        return Scanner._joined(scanners)

    def _labelled(self, recordings: Any, purpose: str) -> list[list[Recording]]:
        """Return `_divided` recordings, or refuse one whose labels are for none of the tracks."""
        recordings = check_recordings(recordings)
        tracks = self._divided(recordings)
        for index, (recording, *own) in enumerate(zip(recordings, *tracks, strict=True)):
            if recording._annotations and not any(track._annotations for track in own):
                raise ValueError(
                    f"{title(recording, index)} cannot be {purpose}, as none of its tracks "
                    f"{list(recording._all_labels)} is plainly for the scanner's "
                    f"{list(self.tracks) or listed(self.classes_)}; name the tracks alike, or pick "
                    "one with label=... or label_column=..."
                )
        return tracks

    def _adapt(
        self, recordings: list[Recording], unlabelled: str | None, unfamiliar: str | None
    ) -> Scanner:
        """Do the work of `adapt` for one track."""
        from muse._scan.training.adaptation import adapt

        if self._detector.settings.context is None:
            raise ValueError(
                "this scanner has no context, which is the part that adapts; fit one with "
                "muse.fit_scanner and without context=0"
            )
        if unlabelled is not None:
            check_choice("unlabelled", unlabelled, UNLABELLED)
        known = listed(self.classes_)
        if unseen := not_among(all_labels(recordings), self.classes_):
            refuse_misspelt(unseen, known)
            raise ValueError(
                f"the label {unseen[0]!r} is none of the scanner's classes, {known}; to learn a "
                f"new class, fit again, or to leave it out, use rename={{{unseen[0]!r}: None}}"
            )
        checks = self._detectors(unfamiliar=unfamiliar)[0].checks_drift
        recordings = [
            # Among so few labels, those of another track do not show that this one is quiet.
            r if self._detector.track.is_flag else r._with(_annotations=replace(own, known=None))
            for r in recordings
            if (own := r._annotations) and own.classes
        ]
        with self._learner._job(2) as job, serial_blas():
            saved = replace(self._saved, params=self._learner._params())
            saved, accuracy = adapt(saved, self._detector, recordings, unlabelled, job)
        if checks and accuracy < _MENDED:
            with quietly():  # Labels that cannot mend another unit must not hide it.
                for recording in recordings:
                    self.scan(recording, unfamiliar="error")
        return Scanner._of(saved, "the result")

    def evaluate(
        self,
        recordings: Any,
        *,
        sensitivity: Any = None,
        curves: bool = False,
        min_overlap: float = MIN_OVERLAP,
        unfamiliar: str | None = None,
    ) -> dict[str, Any]:
        """Scores on labelled recordings, for each class and each subject, by row and by event.

        An event is found if it has `min_overlap` of its union with a true one in common. `method`
        says whether the recordings and their subjects were held out of the fit. `curves` adds each
        class's scores at seven sensitivities. Of several tracks, `tracks` has each one's dict.
        """
        return joined_figures(
            self._evaluate(recordings, False, min_overlap, unfamiliar, sensitivity, curves)
        )

    def _evaluate(
        self,
        recordings: Any,
        for_report: bool,
        min_overlap: float = MIN_OVERLAP,
        unfamiliar: str | None = None,
        sensitivity: Any = None,
        curves: bool = False,
    ) -> list[ScanEvaluation]:
        """Score each track that has labels, and with `for_report` keep all that a report needs."""
        recordings, schema, evaluations = check_recordings(recordings), self._detector.schema, []
        for index, recording in enumerate(recordings):
            if not recording._annotations:
                raise ValueError(f"{title(recording, index)} has no labels, so it cannot be scored")
        hashes = fingerprints(recordings, schema.channel_names)
        detectors = self._detectors(unfamiliar=unfamiliar, sensitivity=sensitivity)
        with once():
            for detector, track in zip(
                detectors, self._labelled(recordings, "scored"), strict=True
            ):
                scored = {i: own for i, own in enumerate(track) if own._annotations}
                groups = [own.group for own in scored.values()]
                true_labels = dict.fromkeys(all_labels(track))
                if (
                    any(own._annotations and own._annotations.known for own in track)
                    and detector.background is not None
                ):
                    true_labels[detector.background] = None
                evaluation = ScanEvaluation(
                    **describe_test(
                        detector.schema.seen, "scanner", "recordings", hashes[[*scored]], groups
                    ),
                    for_report=for_report,
                    labels=detector.labels + unseen_labels(true_labels, detector.schema.classes),
                    min_overlap=min_overlap,
                    has_curves=curves,
                    track=detector.name,
                )
                scans = self._scans([*scored.values()], [detector])
                for (i, own), found in zip(scored.items(), scans, strict=True):
                    evaluation.add_scan(found, title(own, i), own.group)
                evaluations.append(evaluation)
        return [own for own in evaluations if np.any(own.confusions)] or evaluations[:1]

    def score(
        self, recordings: Any, *, sensitivity: Any = None, unfamiliar: str | None = None
    ) -> float:
        """Macro F1 over the labelled rows: the mean over their classes, and then over tracks."""
        macro_f1: float | None = self.evaluate(
            recordings, sensitivity=sensitivity, unfamiliar=unfamiliar
        )["macro_f1"]
        if macro_f1 is None:
            raise ValueError(
                "the recordings have no events, so they have no macro F1; evaluate(recordings) "
                "counts the false ones"
            )
        return macro_f1

    def _program(
        self, unknown: Any = None, min_familiarity: float = MIN_FAMILIARITY, sensitivity: Any = None
    ) -> Program:
        from muse._export.program import Program

        detectors = self._detectors(unknown, min_familiarity, sensitivity=sensitivity)
        first, *others = (
            Program(own._saved.fitted, detector.missing, detector.unknown, detector)
            for own, detector in zip(self._parts, detectors, strict=True)
        )
        first.others = others
        return first


def check_rows(span: Any, step: Any, time_step: float | None) -> tuple[int | None, int | None]:
    """Return a caller's span and step in rows. Either may be a duration, or None."""
    if span is not None:
        span = check_integer("span", as_rows("span", span, time_step), 1, MAX_SPAN)
    if step is not None:
        step = as_rows("step", step, time_step)
        if span is not None and step > span:
            refuse("step", f"at most the span, {span} rows, so that no row is passed over", step)
    return span, step


__test__ = {"Scanner": Scanner}
