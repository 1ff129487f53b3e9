"""The evaluation of scans: by row and by event, for each class, subject and sensitivity."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from heapq import nsmallest
from operator import attrgetter
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from muse import _core
from muse._data.labels import as_text
from muse._data.tracks import OF_TRACK
from muse._evaluate.evaluation import Evaluation, Example
from muse._evaluate.metrics import class_scores, macro, margins, records
from muse._scan.result import Scan
from muse._scan.truth import MIN_OVERLAP, Truth
from muse._utils.checks import check_flag, check_number
from muse._utils.job import plain_run

#: The points of a curve.
SENSITIVITIES = np.array([0.03, 0.1, 0.3, 1, 3, 10, 30])
_N_TIMELINES, _N_REASONS = 12, 3
_EVENT_COUNTS = "found", "missed", "false"


class Scored(NamedTuple):
    """What was counted in one recording."""

    name: str
    group: Any
    macro_f1: float | None
    row_seconds: float | None
    #: `(6, classes)`: the `margins` of the rows, and the found, missed and false events.
    counts: np.ndarray
    #: The same for each sensitivity, `(classes, sensitivities, 6)`, or 0.
    curves: Any
    #: `(found events, 3)`: the class, the error of the onset and the delay, in rows.
    hits: np.ndarray


def _macro_f1(counts: np.ndarray) -> float | None:
    """Return macro F1 by row. It is None without a true event, where doing nothing scores 100%."""
    return macro(counts, "f1") if counts[3:5].any() else None


def _columns(counts: np.ndarray, hours: float | None) -> dict[str, np.ndarray]:
    """Return the scores of `Scored.counts`, or of one class's curve, in so many hours."""
    events = dict(zip(_EVENT_COUNTS, counts[3:], strict=True))
    return class_scores(counts) | events | {"false_per_hour": counts[5] / (hours or np.nan)}


def _curves(scan: Scan, truth: Truth) -> np.ndarray:
    """Return the `curves` of `Scored`. The scan's evidence is decoded again for each point."""
    decoder, factors = scan._detector.settings.decoder, np.ones(len(scan.classes))
    segments = scan._segments().values()
    evidence = [np.concatenate([part.evidence for part in parts]) for parts in segments]
    # How much evidence a factor adds.
    slope = decoder.tilted(factors * math.e).offsets[0] - decoder.offsets[0]
    shifts = slope * np.log(SENSITIVITIES / (factors * scan._detector.factors)[:, None])
    compared, scanner = (
        truth.compared(scan._joined("codes")),
        (_core.Decoder(decoder), evidence, truth.numbers),
    )
    counts = _core.sensitivity_curves(compared, scanner, shifts, plain_run())
    return counts.reshape(-1, len(SENSITIVITIES), 6)


@dataclass
class ScanEvaluation(Evaluation):
    """The counts of one scanner, or of one for each fold."""

    min_overlap: float = MIN_OVERLAP
    has_curves: bool = False
    scored: list[Scored] = field(default_factory=list)
    #: The sums that the documented dict has under these names.
    sums: Any = field(default_factory=Counter)
    #: The number of the class that makes no events, or -1.
    background: int = -1
    #: The names, the macro F1 and the scans where that is lowest. Those without events come last.
    timelines: list[tuple[str, float | None, Scan]] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_number("min_overlap", self.min_overlap, 0, 1)
        self.has_curves = check_flag("curves", self.has_curves) or self.for_report

    def add_scan(self, scan: Scan, name: str, group: Any, background: Any = None) -> None:
        """Score the scan of a labelled recording. `background` is as for `Truth`."""
        truth = Truth(
            scan._detector,
            scan.recording,
            scan._decisions,
            self.labels,
            self.min_overlap,
            background,
        )
        # A predicted event has its class, start and stop, and the start of the true one, or -1.
        confusion, events, predicted = _core.compare_events(*truth.compared(scan._joined("codes")))
        counts, segments = np.vstack([margins(confusion), events]), scan._segments()
        ends = [(rows.stop, part.grid.delay) for rows, (part, *_) in segments.items()]
        scored = Scored(
            name,
            name if group is None else group,
            _macro_f1(counts),
            segments[max(segments, key=len)][0].row_seconds,
            counts,
            _curves(scan, truth) if self.has_curves else 0,
            _core.event_timing(predicted, ends),
        )
        self.background = truth.background
        self.scored.append(scored)
        self.confusions.append(confusion)
        _, starts, stops, onsets = predicted.T
        self.sums.update(
            predicted=len(scan.events),
            n_unscored=len(truth.codes) - int(confusion.sum()),
            confidence=truth.total(scan._confidence),
            n_doubtful=sum(
                int(np.sum((onsets < 0) & (start <= starts) & (stops <= stop)))
                for _, start, stop in truth.doubts
            ),
        )
        if self.for_report and confusion.any():
            timeline = name, scored.macro_f1, scan
            self.timelines = nsmallest(_N_TIMELINES, [*self.timelines, timeline], _lowest_first)
            if scan._detector.settings.context:
                self._keep(self._describe(scan, truth, *span[1:]) for span in predicted)

    def _describe(self, scan: Scan, truth: Truth, start: int, stop: int, onset: int) -> Example:
        """Describe the event that holds some predicted rows, with their usual true label."""
        index = bisect_right(scan.events, start, key=attrgetter("start")) - 1
        event = scan.events[index]
        usual = np.bincount(truth.codes[start:stop].rows() + 1, minlength=2)[1:].argmax()
        return Example(
            as_text(event.label),
            as_text(self.labels[usual]),
            onset < 0,
            event.probability,
            f"{self.scored[-1].name}, rows {event.start:,} to {event.stop:,}",
            partial(scan.reasons, n=_N_REASONS),
            index,
        )

    def _of_events(self, table: dict[Any, Any]) -> dict[Any, Any]:
        """Return a dict by class without the background."""
        return {label: table[label] for k, label in enumerate(table) if k != self.background}

    def _scores(self, scored: list[Scored], is_timed: bool) -> dict[str, Any]:
        """Return the scores of some recordings, with times in seconds or else in rows."""
        scales = np.array([own.row_seconds if is_timed else 1 for own in scored])
        counts = np.array([own.counts for own in scored])
        true_time, found_time = np.tensordot(scales, counts[:, 1:3], 1).round(6)
        counts = counts.sum(axis=0)
        hours = (is_timed and float(true_time.sum()) / 3600) or None
        hits = np.vstack([own.hits * [1, x, x] for own, x in zip(scored, scales, strict=True)])
        medians = np.full((2, len(self.labels)), np.nan)
        for k in np.flatnonzero(counts[3]):
            medians[:, k] = np.median(hits[hits[:, 0] == k, 1:], axis=0).round(6)
        totals = {
            "true_events": counts[3] + counts[4],
            "found_events": counts[3] + counts[5],
            "true_time": true_time,
            "found_time": found_time,
        }
        return {
            "macro_f1": _macro_f1(counts),
            "events": dict(zip(_EVENT_COUNTS, counts[3:].sum(axis=1).tolist(), strict=True)),
            "per_class": self._by_label(
                _columns(counts, hours) | {"onset_error": medians[0], "delay": medians[1]}
            ),
            "totals": self._of_events(self._by_label(totals)),
            "hours": hours,
        }

    def figures(self) -> dict[str, Any]:
        """Return the scores as the documented dict, of plain Python values."""
        if not (n_rows := int(np.sum(self.confusions))):
            raise ValueError("no row of the recordings has a label, so there is nothing to score")
        is_timed, groups = all(own.row_seconds for own in self.scored), defaultdict(list)
        for own in self.scored:
            groups[own.group].append(own)
        details: Any = self._scores(self.scored, is_timed) | {
            "time_unit": "s" if is_timed else "rows",
            "n_rows": n_rows,
            "n_unscored": self.sums["n_unscored"],
            "confidence": self.sums["confidence"] / n_rows,
            "min_overlap": self.min_overlap,
            "n_doubtful": self.sums["n_doubtful"],
            "recordings": [{"name": own.name, "macro_f1": own.macro_f1} for own in self.scored],
            "groups": {name: self._scores(own, is_timed) for name, own in groups.items()},
        }
        details["events"]["predicted"] = self.sums["predicted"]
        if self.has_curves:
            curves: Any = sum(own.curves for own in self.scored)
            details["curves"] = self._of_events(
                {
                    label: records(
                        {"sensitivity": SENSITIVITIES} | _columns(curves[k].T, details["hours"])
                    )
                    for k, label in enumerate(self.labels)
                }
            )
        return self._figures(details)


def _lowest_first(timeline: tuple[Any, ...]) -> float:
    return np.inf if timeline[1] is None else timeline[1]


def joined_figures(evaluations: Sequence[Any]) -> dict[str, Any]:
    """Return the documented dict: of the one evaluation, or of several `tracks` and of them all."""
    tracks = {evaluation.track: evaluation.figures() for evaluation in evaluations}
    if len(tracks) == 1:
        return tracks.popitem()[1]
    counts = Counter(label for own in tracks.values() for label in own["labels"])

    def qualified(track: str, label: Any) -> Any:
        return label if counts[label] == 1 else f"{track}{OF_TRACK}{label}"

    def joined(key: str, values: dict[str, Any]) -> Any:
        """Return one figure for all, given that of each track. "" stands for a dict of figures."""
        known = [value for value in values.values() if value is not None]
        if not known or key in ("macro_f1", "accuracy", "confidence"):
            return fmean(known) if known else None
        if key in ("per_class", "totals", "curves"):
            return {qualified(t, k): x for t, own in values.items() for k, x in own.items()}
        if key == "recordings":
            by_name = {t: {one["name"]: one for one in own} for t, own in values.items()}
            return list(joined("groups", by_name).values())
        if isinstance(known[0], dict):
            return {
                name: joined(
                    "" if key == "groups" else name,
                    {t: own[name] for t, own in values.items() if name in own},
                )
                for name in dict.fromkeys(name for own in known for name in own)
            }
        if key in (*_EVENT_COUNTS, "predicted", "n_doubtful"):
            return sum(known)
        return known[0] if key in ("method", "name", "labels", "confusion_matrix") else max(known)

    from scipy.linalg import block_diag

    return joined("", tracks) | {
        "labels": [qualified(track, k) for track, own in tracks.items() for k in own["labels"]],
        "confusion_matrix": block_diag(
            *(own["confusion_matrix"] for own in tracks.values())
        ).tolist(),
        "tracks": tracks,
    }
