"""Labels for equal epochs: a stage on each line, perhaps beside its number or its start."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from muse._data.recording import Recording
from muse._io.cells.table import Table
from muse._io.columns import words
from muse._io.columns.times import read_times
from muse._io.formats.annotations.spans import Annotations, span_table
from muse._io.source.decoding import content_lines, text_blocks
from muse._io.source.opening import File
from muse._io.source.options import Options
from muse._run.warning import warn

_EPOCH = 30.0  # seconds, as sleep is scored
#: One word or number, or words that end in one, as in `Sleep stage 2`.
_LINE = re.compile(rb'"?([A-Za-z\x80-\xff_]+ +)*[-\w?\x80-\xff]+(\.0+(e\+00)?)?"?')
_STAGE = re.compile(r"(sleep)?.?(stage)?.?(w|a?wake|r|n?rem ?\d?|[ns]?\d|light|deep)", re.I)
_HEADINGS = {"stage", "stages", "sleepstage", "sleepstages", "hypnogram", "hypno", "annotation"}


def begins(head: bytes) -> bool:
    """Blanks within a stage would part the columns of a table, so such a list is none."""
    lines = (line.strip() for line in head[:4000].replace(b"\0", b"").splitlines()[:200])
    stages = [line for line in lines if line and line[:1] not in b"#%"]
    return len(stages) > 1 and all(map(_LINE.fullmatch, stages[:-1] + stages[1:2]))


def read_stages(file: File, options: Options) -> Annotations:
    lines = content_lines(text_blocks(file, file.chunks(), options.encoding))
    numbers: list[int] = []
    stages: list[str] = []
    for number, line in lines:
        if stages or not (words.simplify(line) in _HEADINGS or words.usual_role(line) == "label"):
            numbers.append(number)
            stages.append(re.sub(r"(?<=\d)\.0+(e\+00)?$", "", line.strip('"')))
    table = span_table(file, options, [[None if own == "?" else own] for own in stages], ["label"])
    table = replace(table, where=lambda row: f"{file}, line {numbers[row]}")
    return _by_number(table, np.arange(len(stages)))


def _by_number(table: Table, numbers: np.ndarray) -> Annotations:
    table = table.with_column("start_s", _EPOCH * numbers)
    table = table.with_column("stop_s", _EPOCH * (numbers + 1))
    return Annotations(table, is_elapsed=True, is_by_epoch=True)


def from_table(table: Table, options: Options) -> Annotations | None:
    """A table without stops, whose rows are numbered or start at even steps."""
    if not table.has_header and len(table.names) > 2:
        return None
    has_header = table.has_header
    names = table.names if has_header else ["start", "label"][-len(table.names) :]
    table, edges = replace(table, names=names, has_header=True), list(map(words.edge_of, names))
    if "stop" in edges or "duration" in edges:
        return None
    if len(names) == 1:
        return _by_number(table, np.arange(table.n_rows))
    counters = [i for i, name in enumerate(names) if words.simplify(name) in words.EPOCH_NUMBERS]
    starts = [i for i, edge in enumerate(edges) if edge] or words.usual_columns(names, "time")
    if not (starts or counters) or table.n_rows < 3:
        return None
    index = (starts or counters)[0]
    rest = table.select(i for i in range(len(names)) if i != index and i not in counters)
    times = read_times(table, index)
    steps = np.diff(times.values)
    step = np.sort(steps)[len(steps) // 2]
    n_even = np.count_nonzero(np.abs(steps - step) < step / 100)
    n_even += not times.is_numeric  # Times of day may pass midnight.
    if n_even < 0.9 * len(steps) or not rest.names:
        return None
    if not has_header and rest.holds_numbers(0) and len(rest.keys(0).values) == table.n_rows:
        return None  # They are stops.
    if times.is_numeric and not times.unit and step == 1 and not words.usual_role(names[index]):
        return _by_number(rest, times.values - min(times.values[0], 1))
    if times.clock().time_step != _EPOCH:
        warn(f"{table.source}: no stops, so each label lasts until the next; add them if not")
    start = names[index] if edges[index] else f"start {names[index]}"
    start += " time" * (not has_header)
    rest = rest.with_column(start, table.columns[index])
    return Annotations(rest.with_column("duration", np.full(table.n_rows, step)))


def fitted(found: Annotations, recording: Recording) -> Annotations:
    """Labels without times must be one for each epoch of the recording, or one for each row."""
    table, n_rows, step = found.table, recording.X.shape[1], recording._clock().time_step
    labels, length = table.select(range(len(table.names) - 2)), table.numbers(-1).max(initial=0)
    if table.n_rows == n_rows:
        labels = labels.with_column("start_row", np.arange(n_rows))
        return Annotations(labels.with_column("stop_row", np.arange(n_rows) + 1))
    if step and abs(n_rows * step - length) > _EPOCH:
        fault = (
            f"{table.source}: {table.n_rows:,} labels at {_EPOCH:g} s each make {length:,g} s, but "
            f"the recording has {n_rows:,} rows in {n_rows * step:,g} s; if they are not for "
            "epochs of that length from its start, add a column 'start_s'"
        )
        if not any(_STAGE.fullmatch(str(label)) for label in labels.keys(0).values):
            raise ValueError(fault)
        warn(fault)
    return found
