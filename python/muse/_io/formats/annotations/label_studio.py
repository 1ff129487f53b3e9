"""Label Studio's exports as JSON, JSON-MIN and CSV, and its predictions."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from muse._io.cells.table import Table
from muse._io.columns.words import TASK
from muse._io.formats.annotations.spans import Annotations, span_table
from muse._io.source.documents import begins_json, parse_json, read_json
from muse._io.source.opening import File
from muse._io.source.options import Options
from muse._io.source.reporting import damage_reported, show
from muse._run.warning import warn

_KIND = "a Label Studio export"
_KEYS = re.compile(rb'"(annotations|completions|predictions|annotation_id|timeserieslabels)"\s*:')
_SERIES, _AUDIO = "timeserieslabels", "labels"
_LOCAL = "/data/local-files/?d="
_FILE = re.compile(r"[^\n?#]*\.[A-Za-z]\w{1,7}([?#].*)?|/data/.*")
_UPLOAD = re.compile(r"^(.*/)?upload/(\d+/)?([0-9a-f]{8}-)?")
#: The id of a region that muse wrote: what its edges are, and its rows. Edits keep it.
_OWN_ID = re.compile(r"(time|row)(\d{1,15})-(\d{1,15})")
#: The columns of a flat export that are neither the task's data nor its labels.
_RECORD = {"id", "annotation_id", "annotator", "created_at", "updated_at", "lead_time"}
#: More rows than any recording has. A choice is for all of them.
_ALL = 2**40
Task = dict[str, Any]


def begins(head: bytes) -> bool:
    return begins_json(head, _KEYS)


def read_export(file: File, options: Options) -> Annotations:
    document = read_json(file, options.encoding)
    tasks = document if isinstance(document, list) else [document]
    with damage_reported(file, _KIND):
        if tasks and "result" in tasks[0]:  # Cloud storage gets a file for each annotation.
            tasks = [{**own.get("task", {}), "annotations": [own]} for own in tasks]
        elif tasks and not tasks[0].keys() & {"annotations", "completions", "predictions"}:
            if "annotation_id" not in tasks[0] and not any(map(_regions, tasks)):
                raise ValueError(f"it holds {show(tasks)}")
            tasks = _unflattened(tasks)
        return _annotations(file, tasks, options)


def is_export(names: list[str]) -> bool:
    return {"annotation_id", "lead_time"} <= set(names)


def from_table(table: Table, options: Options) -> Annotations | None:
    """The CSV export, whose cells hold JSON."""
    keys = [table.keys(index) for index in range(len(table.names))]
    if not (is_export(table.names) or any(_is_json(own) for k in keys for own in k.values[:100])):
        return None
    columns = [own.cells() for own in keys]
    rows = [
        {
            name: parse_json(table.where(row), cells[row]) if _is_json(cells[row]) else cells[row]
            for name, cells in zip(table.names, columns, strict=True)
        }
        for row in range(table.n_rows)
    ]
    with damage_reported(table.source, _KIND):
        return _annotations(table.source, _unflattened(rows), options)


def _is_json(cell: Any) -> bool:
    return isinstance(cell, str) and cell.startswith("[{")


def _regions(row: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {"from_name": name, "value": region}
        for name, value in row.items()
        for region in (value if isinstance(value, list) else ())
        if isinstance(region, dict) and "start" in region
    ]


def _unflattened(rows: list[dict[str, Any]]) -> list[Task]:
    """A flat export has a row for each annotation, with the task's data and each tag's regions."""
    tasks: dict[Any, Task] = {}
    for number, row in enumerate(rows):
        own = {name: value for name, value in row.items() if name not in _RECORD}
        results = _regions(own) or [
            {"from_name": name, "value": {"choices": [value]}}
            for name, value in own.items()
            if isinstance(value, str) and name != "recording" and not _FILE.fullmatch(value)
        ]
        task = tasks.setdefault(row.get("id", number), {"data": own, "annotations": []})
        task["annotations"].append({"result": results, "updated_at": row.get("updated_at")})
    return list(tasks.values())


def _recording(task: Task) -> str | None:
    """The name of a task's file, without the server's part and the prefix of an upload."""
    data = task.get("data", {})
    links = [own for own in data.values() if isinstance(own, str) and _FILE.fullmatch(own)]
    # A signal may be shown beside its video.
    links.sort(key=lambda link: re.search(r"\.(mp4|mov|webm|avi|jpe?g|png)\b", link) is not None)
    if isinstance(data.get("recording"), str) and data["recording"] not in links:
        return str(data["recording"])
    if not (links or task.get("file_upload")):
        return None
    link = links[0] if links else f"upload/{task['file_upload']}"
    path = link.partition(_LOCAL)[2].partition("&")[0] or re.split(r"[?#]", link)[0]
    return _UPLOAD.sub("", unquote(path))


def _results(source: object, tasks: list[Task]) -> Iterator[tuple[Task, dict[str, Any]]]:
    """Those of each task's best annotation. Predictions count only where nobody has annotated."""
    annotated = [task.get("annotations") or task.get("completions") or [] for task in tasks]
    versions = annotated if any(annotated) else [task.get("predictions", []) for task in tasks]
    versions = [[one for one in own if not one.get("was_cancelled")] for own in versions]
    if n_several := sum(len(own) > 1 for own in versions):
        warn(
            f"{source}: {n_several} of {len(tasks)} tasks have several annotations, of which the "
            "ground truth or else the latest is taken"
        )
    for task, own in zip(tasks, versions, strict=True):
        own.sort(key=lambda one: (bool(one.get("ground_truth")), str(one.get("updated_at") or "")))
        yield from ((task, result) for result in (own[-1]["result"] if own else ()))


def _annotations(source: object, tasks: list[Task], options: Options) -> Annotations:
    spans, classes, kinds = [], [], set()
    for task, result in _results(source, tasks):
        value, tier = result.get("value", {}), str(result.get("from_name", ""))
        name = _recording(task) or (f"task {task.get('id')}" if len(tasks) > 1 else None)
        if "start" not in value:
            classes += [(str(label), name, tier, 0, _ALL) for label in value.get("choices", ())]
        for kind in {_SERIES, _AUDIO} & value.keys() if "start" in value else ():
            own = _OWN_ID.fullmatch(str(result.get("id")))
            rows = (float(own[2]), float(own[3])) if own else (np.nan, np.nan)
            kinds |= {kind, own and own[1]}
            edges = value["start"], value["end"]
            spans += [(str(label), name, tier, *edges, *rows) for label in value[kind]]
    unit = "_time" if "time" in kinds else "_row" if "row" in kinds or not spans else ""
    names = ["label", TASK, "tier", f"start{unit}", f"stop{unit}"]
    names += ["start_row", "stop_row"] * ("time" in kinds)
    table = span_table(source, options, spans or classes, names)
    if any(own[1] is None for own in spans or classes):
        table = table.select(i for i, name in enumerate(table.names) if name != TASK)
    return Annotations(table, is_elapsed=_AUDIO in kinds)


def region(label: str, rows: tuple[int, int], edges: Any, is_audio: bool, score: float) -> Task:
    """`edges` are values of the time column, or None if there is none."""
    start, end = edges or rows
    kind, tag = (_AUDIO, "audio") if is_audio else (_SERIES, "ts")
    return {
        "id": f"{'time' if edges else 'row'}{rows[0]}-{rows[1]}",
        "from_name": "label",
        "to_name": tag,
        "type": kind,
        "value": {"start": start, "end": end, kind: [label]}
        | ({} if is_audio else {"instant": False}),
        "score": round(score, 4),
    }


def task(path: str, name: str | None, regions: list[Task], is_audio: bool) -> Task:
    """A recording with its regions as a prediction, named as Label Studio's local storage does."""
    data = {"audio" if is_audio else "csv": path and _LOCAL + quote(path)}
    prediction: Task = {"model_version": "muse", "result": regions}
    if regions:
        prediction["score"] = round(float(np.mean([own["score"] for own in regions])), 4)
    return {"data": data | ({"recording": name} if name else {}), "predictions": [prediction]}
