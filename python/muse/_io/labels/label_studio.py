"""Label Studio's exports as JSON, JSON-MIN and CSV, and its predictions."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain
from statistics import fmean
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from muse._data.clock import Clock
from muse._io.column_names import TASK
from muse._io.files import File
from muse._io.labels.interval_table import IntervalTable, span_table
from muse._io.messages import damage_reported, show
from muse._io.options import Options
from muse._io.tables.table import Table
from muse._io.text import begins_json, parse_json, read_json
from muse._utils.messages import warn

_KIND = "a Label Studio export"
_KEYS = re.compile(rb'"(annotations|completions|predictions|annotation_id|timeserieslabels)"\s*:')
_SERIES, _AUDIO = "timeserieslabels", "labels"
_LOCAL = "/data/local-files/?d="
#: A file has a folder or a usual suffix, as a choice such as `v1.fast` has not.
_FILE = re.compile(
    r"(?i)[^\n?#]*(/[^/\n?#]*\.[a-z]\w{1,7}|\.([ct]sv|txt|jsonl?|xlsx|parquet|[eb]df|hea|wav|flac|ogg"
    r"|mp[34]|m4a|mov|webm|avi|jpe?g|png|gz|zip))([?#].*)?|/data/.*"
)
#: Label Studio puts a time of day on 1 January 1900, which is so many milliseconds from 1970.
FIRST_DAY = -2_208_988_800_000
_UPLOAD = re.compile(r"^(.*/)?upload/(\d+/)?([0-9a-f]{8}-)?")
#: The id of a region that muse wrote: what its edges are, and its first and last rows.
#: Edits keep it.
_OWN_ID = re.compile(r"(time|row)(\d{1,15})-(\d{1,15})(?:-\d+)?")
#: The columns of a flat export that are neither the task's data nor its labels.
_RECORD = {"id", "annotation_id", "annotator", "created_at", "updated_at", "lead_time"}
#: More rows than any recording has. A choice is for all of them.
_ALL = 2**40
Task = dict[str, Any]


def begins(head: bytes) -> bool:
    """Whether a file's first bytes are those of an export as JSON."""
    return begins_json(head, _KEYS)


def read_export(file: File, options: Options) -> IntervalTable:
    """Read an export as JSON or JSON-MIN, or predictions."""
    document = read_json(file, options.encoding)
    tasks = document if isinstance(document, list) else [document]
    with damage_reported(file, _KIND):
        if tasks and not tasks[0].keys() & {"annotations", "completions", "predictions"}:
            if "annotation_id" not in tasks[0] and not any(map(_regions, tasks)):
                raise ValueError(f"it holds {show(tasks)}; export the project as JSON")
            tasks = _unflattened(tasks)
        return _intervals(file, tasks, options)


def is_export(names: list[str]) -> bool:
    """Whether a table with these column names is an export as CSV."""
    return {"annotation_id", "lead_time"} <= set(names)


def from_table(table: Table, options: Options) -> IntervalTable | None:
    """Return the intervals in an export as CSV, whose cells hold JSON. None for another table."""
    columns = {name: table.keys(index).cells() for index, name in enumerate(table.names)}
    if not (is_export(table.names) or any(map(_is_json, chain(*columns.values())))):
        return None
    rows = [
        {
            name: parse_json(table.where(row), cells[row]) if _is_json(cells[row]) else cells[row]
            for name, cells in columns.items()
        }
        for row in range(table.n_rows)
    ]
    with damage_reported(table.source, _KIND):
        return _intervals(table.source, _unflattened(rows), options)


def _is_json(cell: Any) -> bool:
    return str(cell).startswith(("[{", '{"choices"'))


def _regions(row: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the regions in a row of a flat export, as a full export has them."""
    return [
        {"from_name": name, "value": region}
        for name, value in row.items()
        if isinstance(value, list)
        for region in value
        if isinstance(region, dict) and "start" in region
    ]


def _unflattened(rows: list[dict[str, Any]]) -> list[Task]:
    """Return the tasks of a flat export, whose rows hold a task's data and one annotation."""
    tasks: dict[Any, Task] = {}
    for number, row in enumerate(rows):
        data = {name: value for name, value in row.items() if name not in _RECORD}
        results = _regions(data) or [
            {"from_name": name, "value": value if isinstance(value, dict) else {"choices": [value]}}
            for name, value in data.items()
            if isinstance(value, str | dict)
            and name != "recording"
            and not _FILE.fullmatch(str(value))
        ]
        task = tasks.setdefault(row.get("id", number), {"data": data, "annotations": []})
        task["annotations"].append({"result": results, "updated_at": row.get("updated_at")})
    return list(tasks.values())


def _recording(task: Task) -> str | None:
    """Return the name of a task's file, without the server's part and the prefix of an upload."""
    data = task.get("data", {})
    links = [link for link in data.values() if isinstance(link, str) and _FILE.fullmatch(link)]
    if isinstance(name := data.get("recording"), str) and name not in links:
        return name
    # A signal may be shown beside its video.
    links.sort(key=lambda link: bool(re.search(r"\.(mp4|mov|webm|avi|jpe?g|png)\b", link)))
    link = links[0] if links else f"upload/{task.get('file_upload') or ''}"
    path = link.partition(_LOCAL)[2].partition("&")[0] or re.split(r"[?#]", link)[0]
    return _UPLOAD.sub("", unquote(path)) or None


def _results(source: object, tasks: list[Task]) -> Iterator[tuple[Task, dict[str, Any]]]:
    """Yield the results of each task's best annotation, or its prediction if no task has any."""
    annotated = [task.get("annotations") or task.get("completions") or [] for task in tasks]
    versions = annotated if any(annotated) else [task.get("predictions", []) for task in tasks]
    if any(isinstance(note, int) for notes in versions for note in notes):
        raise ValueError(
            f"{source}: no task is annotated, and the export only lists the ids of predictions; "
            "submit the tasks in Label Studio, and export again"
        )
    versions = [[note for note in notes if not note.get("was_cancelled")] for notes in versions]
    if n_several := sum(len(notes) > 1 for notes in versions):
        warn(
            f"{source}: {n_several} of {len(tasks)} tasks have several annotations, of which the "
            "ground truth or else the latest is taken"
        )
    for task, notes in zip(tasks, versions, strict=True):
        notes.sort(key=lambda note: (bool(note.get("ground_truth")), note.get("updated_at") or ""))
        yield from ((task, result) for note in notes[-1:] for result in note["result"])


def _intervals(source: object, tasks: list[Task], options: Options) -> IntervalTable:
    """Return the tasks' regions, or else their choices as intervals of all rows."""
    spans, choices, kinds = [], [], set()
    for task, result in _results(source, tasks):
        value, tier = result.get("value", {}), str(result.get("from_name", ""))
        name = _recording(task) or (f"task {task.get('id')}" if len(tasks) > 1 else None)
        if "start" not in value:
            choices += [(str(label), name, tier, 0, _ALL) for label in value.get("choices", ())]
            continue
        for kind in {_SERIES, _AUDIO} & value.keys():
            written = _OWN_ID.fullmatch(str(result.get("id"))) or (None, None, np.nan, np.nan)
            kinds |= {kind, written[1]}
            edges = (
                *map(_moment, (value["start"], value["end"])),
                float(written[2]),
                float(written[3]),
            )
            spans += [(str(label), name, tier, *edges) for label in value[kind]]
    edge_names = ["start", "stop"]
    if "time" in kinds:
        edge_names = ["start_time", "stop_time", "start_row", "stop_row"]
    elif "row" in kinds or not spans:
        edge_names = ["start_row", "stop_row"]
    table = span_table(source, options, spans or choices, ["label", TASK, "tier", *edge_names])
    if None in table.keys(1).cells():
        table = table.select([0, *range(2, len(table.names))])
    return IntervalTable(
        table,
        is_elapsed=_AUDIO in kinds,
        in_utc="time" in kinds,
        hides_unit=True,
        is_on_rows=_SERIES in kinds,
    )


def _moment(edge: Any) -> Any:
    """Return an edge as it is, unless it is a time of day in milliseconds."""
    is_time_of_day = isinstance(edge, int | float) and FIRST_DAY <= edge < 0.99 * FIRST_DAY
    return (
        Clock().show(np.timedelta64(round((edge - FIRST_DAY) * 1e3), "us"))
        if is_time_of_day
        else edge
    )


def region(label: str, rows: tuple[int, int], edges: Any, is_audio: bool, score: float) -> Task:
    """Return an event as a region. `edges` are values of the time column, or None without one."""
    start, end = edges or rows
    kind = _AUDIO if is_audio else _SERIES
    value = {"start": start, "end": end, kind: [label]}
    return {
        "id": f"{'time' if edges else 'row'}{rows[0]}-{rows[1]}",
        "from_name": "label",
        "to_name": "audio" if is_audio else "ts",
        "type": kind,
        "value": value if is_audio else value | {"instant": False},
        "score": round(score, 4),
    }


def task(path: str, name: str | None, regions: list[Task], is_audio: bool) -> Task:
    """Return a recording with its regions as a prediction, linked as in local storage."""
    data = {"audio" if is_audio else "csv": path and _LOCAL + quote(path)}
    prediction: Task = {"model_version": "muse", "result": regions}
    if regions:
        prediction["score"] = round(fmean(region["score"] for region in regions), 4)
    return {"data": data | {"recording": name} if name else data, "predictions": [prediction]}
