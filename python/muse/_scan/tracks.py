"""The scan of several tracks, which is made of a scan of each, and the options for each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from muse._data.categorical import Categorical, listed, typed
from muse._data.labels import as_text, class_numbers, not_among
from muse._data.recording import Recording
from muse._data.tracks import OF_TRACK
from muse._scan.decisions import Event
from muse._scan.detector import Detector
from muse._scan.reasons import Reasons
from muse._scan.result import Scan
from muse._scan.review import Stretch, best
from muse._scan.stream import in_order
from muse._utils.checks import refuse

if TYPE_CHECKING:
    from muse._explain.explanation import Explanation


def first_classes(detectors: Sequence[Detector]) -> np.ndarray:
    """Return the classes of the tracks that share the first one's tier."""
    tier = detectors[0].track.tier
    return np.unique(np.hstack([own.schema.classes for own in detectors if own.track.tier == tier]))


def sensitivities(
    sensitivity: Any, tracks: Sequence[tuple[str | None, list[Any], Any]]
) -> list[Any]:
    """Return each track's part of a sensitivity. A track is its name, classes and background.

    A label stands for that class in every track, `track::label` for one, and a track's name for all
    its events.
    """
    if sensitivity is None or not tracks[0][0]:
        return [sensitivity] * len(tracks)
    if not isinstance(sensitivity, Mapping):
        lack_all = all(background is None for *_, background in tracks)
        return [sensitivity if lack_all or quiet is not None else None for *_, quiet in tracks]
    parts: list[dict[Any, Any]] = [{} for _ in tracks]
    for key, factor in sensitivity.items():
        is_used = False
        for part, (name, classes, background) in zip(parts, tracks, strict=True):
            label = as_text(key).removeprefix(f"{name}{OF_TRACK}")
            if key == name and isinstance(factor, Mapping):
                part |= factor
            elif not not_among([label], classes):
                part[label] = factor
            elif key == name and background is not None:
                part |= {label: factor for label in classes if label != background}
            else:
                continue
            is_used = True
        if not is_used:
            known = {name: classes for name, classes, _ in tracks}
            refuse("a class in sensitivity", f"one of the tracks or classes {known}", key)
    return parts


class TrackScans(Scan):
    """The events of all tracks, in order of their starts. `tracks` has the scan of each.

    `labels`, `probabilities` and `familiarity` are those of the first tier, as `Recording.labels`
    is. Where its events overlap, the later track, which has the briefer ones, gives the label.
    """

    def __init__(self, recording: Recording, scans: Sequence[Scan]) -> None:
        self.recording, self._scans, self._detector = recording, scans, scans[0]._detector
        self.events = in_order(scan.events for scan in scans)
        self.classes = first_classes([scan._detector for scan in scans])
        self._first = [s for s in scans if s._detector.track.tier == self._detector.track.tier]

    @property
    def _parts(self) -> Sequence[Scan]:
        return self._scans

    @cached_property
    def labels(self) -> np.ndarray:
        """One for each row, or None."""
        labels = [*listed(self.classes), *self._detector.labels[len(self._first[0].classes) :]]
        codes = self._first[0]._codes()
        for scan in self._first:
            own = scan._codes()
            is_event = (own >= 0) & (own != scan._detector.settings.background)
            new = np.append(class_numbers(scan._detector.labels, labels), -1)[own]
            codes = new if scan is self._first[0] else np.where(is_event, new, codes)
        return Categorical(typed(labels), codes).to_array()

    @cached_property
    def probabilities(self) -> np.ndarray:
        """`(rows, classes)`. The earlier tracks share what a later one gives to its background."""
        joined = np.zeros((self.recording._n_rows, len(self.classes)))
        for scan in self._first:
            own, quiet = scan.probabilities.copy(), scan._detector.settings.background
            if scan is not self._first[0]:
                own[:, [] if quiet is None else quiet] = 0
                own = np.nan_to_num(own)
            joined *= 1 - own.sum(axis=1, keepdims=True)
            joined[:, class_numbers(scan.classes, self.classes)] += own
        return joined

    @cached_property
    def familiarity(self) -> np.ndarray:
        """For each row, from 0 to 1."""
        return self._first[0].familiarity

    def disagreements(self, n: int = 10) -> list[Stretch]:
        """As for one track, of all the tracks that the recording has labels for."""
        scans = [s for s in self._scans if (own := s.recording._annotations) and own.classes]
        return _best([scan.disagreements(n) for scan in scans or self._scans], n)

    def doubts(self, n: int = 10) -> list[Stretch]:
        """As for one track, for each class of each track in turn."""
        return _best([scan.doubts(n) for scan in self._scans], n)

    def _owner(self, event: Any) -> tuple[Any, Event]:
        """Return the scan of an event's track, and the event, which may be given by its index."""
        event = self._event(event)
        return self.tracks[event.track], event

    def window(self, event: Event | int) -> slice:
        """As in the scan of the event's track."""
        return Scan.window(*self._owner(event))

    def explain(self, event: Event | int, label: Any = None) -> Explanation:
        """As in the scan of the event's track."""
        return Scan.explain(*self._owner(event), label)

    def reasons(self, event: Event | int, n: int | None = 5) -> Reasons:
        """As in the scan of the event's track."""
        return Scan.reasons(*self._owner(event), n)


def _best(lists: list[list[Stretch]], n: int) -> list[Stretch]:
    return [stretch for _, stretch in best([(0, one) for own in lists for one in own], n)]


def of_tracks(recording: Recording, scans: Sequence[Scan]) -> Scan:
    """Return one scan for all of a scanner's tracks."""
    return TrackScans(recording, scans) if scans[1:] else scans[0]
