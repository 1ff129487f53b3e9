"""Scanning many recordings: in order, a few at a time, in worker processes or on a cluster."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

from muse._data.lazy import TASK_VALUES, Unreadable, in_tasks, loaded, n_values
from muse._data.recording import Recording
from muse._io.formats.mne import is_raw
from muse._io.read import read_recordings
from muse._scan.decisions import Decisions
from muse._scan.detector import Detector
from muse._scan.result import Scan, scan
from muse._scan.stream_input import StreamInput
from muse._scan.tracks import of_tracks
from muse._utils.job import Job, Progress, ahead
from muse._utils.messages import FAULTS, first_few, once, warn
from muse._utils.pool import cluster_width, dask_client, map_in_order


def is_bag(source: Any) -> bool:
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(source)


def each_recording(source: Any) -> Iterator[Any]:
    """Yield the items of a Dask bag or of any collection, or else the source itself."""
    if not is_bag(source):
        is_one = not isinstance(source, Iterable) or is_raw(source) or hasattr(source, "shape")
        yield from [source] if is_one or isinstance(source, str) else source
        return
    from dask import delayed

    client = dask_client("the recordings are a Dask bag")
    futures = map(client.compute, map(delayed(list), source.to_delayed()))
    for number, future in enumerate(ahead(futures, cluster_width(client))):
        try:
            items = future.result()
        except FAULTS as error:
            items = [Unreadable(f"partition {number}", error)]
        yield from (
            own._with(_on_cluster=True) if isinstance(own, Recording) else own for own in items
        )


def check_recordings(source: Any) -> list[Recording]:
    """Return one or several of `Recording` or MNE's Raw, or a Dask bag of them, as a list."""
    recordings = [
        read_recordings(item)[0] if is_raw(item) else item for item in each_recording(source)
    ]
    for unread in (item for item in recordings if isinstance(item, Unreadable)):
        unread._fail()
    if not (recordings and all(isinstance(item, Recording) for item in recordings)):
        raise ValueError(
            f"expected recordings, but this {type(source).__name__} is none, or holds something "
            "else; use muse.read_recordings(path or frame), or muse.Recording(X, labels)"
        )
    return recordings


def _of_detector(decisions: list[Decisions], detector: Any) -> list[Decisions]:
    return [replace(part, detector=detector) for part in decisions]


def _scan_task(
    detectors: list[Detector], may_refuse: bool, progress: Progress | None, recordings: list[Any]
) -> list[Any]:
    """Return for each recording its error, or each track's events and decisions.

    The decisions lack their detector, which the caller has.
    """
    with suppress(*FAULTS):  # If a file is at fault, each recording tells for itself.
        if recordings[1:] or (
            isinstance(recordings[0], Recording) and n_values(recordings[0]) <= TASK_VALUES
        ):
            recordings = loaded(recordings)
    results: list[Any] = []
    for recording in recordings:
        try:
            if isinstance(recording, Exception):
                raise recording
            with once():
                scans = [scan(detector, recording, progress, may_refuse) for detector in detectors]
            results.append([(own.events, _of_detector(own._decisions, None)) for own in scans])
        except FAULTS as error:
            results.append(error)
    return results


def scan_all(
    detectors: list[Detector],
    recordings: Any,
    job: Job,
    may_refuse: bool = True,
    divides: bool = True,
) -> Iterator[tuple[Any, Scan | Exception]]:
    """Yield each recording as it was given, with its scan or with what kept it from having one.

    With `may_refuse`, rows unlike all training data are an error. Unless it `divides` their labels
    among the tracks, they are those of the one detector already.
    """
    waiting: deque[tuple[Any, Any]] = deque()

    def taken(given: Any) -> Any:
        """Return the rows to send, which need no labels."""
        try:
            rows = StreamInput(detectors[0]).take(given)
        except FAULTS as error:
            waiting.append((given, None))
            return error
        if is_one:
            job.progress.stage("scanning", len(detectors) * rows._n_rows)
        waiting.append((given, rows))
        return rows._with_tiers({})

    known = recordings if isinstance(recordings, list) else []
    on_cluster = is_bag(recordings) or any(getattr(own, "_on_cluster", False) for own in known)
    # One recording counts its rows. Several are counted as they come back.
    is_one = len(known) == 1
    job.progress.stage("scanning", len(known) or 1)
    task = partial(_scan_task, detectors, may_refuse, job.progress if is_one else None)
    tasks = in_tasks(map(taken, each_recording(recordings)))
    for result in chain.from_iterable(map_in_order(task, tasks, job.workers, on_cluster)):
        given, rows = waiting.popleft()
        job.progress.advance(not is_one)
        if not isinstance(result, Exception):
            labelled = rows._divided([own.track for own in detectors]) if divides else [rows]
            scans = [
                Scan(detector, own, events, _of_detector(decisions, detector))
                for detector, own, (events, decisions) in zip(
                    detectors, labelled, result, strict=True
                )
            ]
            result = of_tracks(rows, scans)
        yield given, result


def past_failures(results: Iterable[tuple[Any, Scan | Exception]]) -> Iterator[Scan]:
    """Yield the scans of `scan_all`. Each failure is a warning, and all are an error at the end."""
    names = []
    for i, (recording, found) in enumerate(results):
        if isinstance(found, Exception):
            names.append(getattr(recording, "name", None) or f"recording {i}")
            warn(f"{names[-1]} was not scanned: {found}", remember=False)
            cause = found
        else:
            yield found
    if names:
        raise ValueError(
            f"{len(names):,} of the {i + 1:,} recordings could not be scanned: "
            f"{first_few(names, 20)}. The last cause was: {cause}"
        ) from cause
