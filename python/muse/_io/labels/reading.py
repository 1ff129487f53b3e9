"""Reading the caller's `labels=`, be it a tool's file, a table, a data frame or a list."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from muse._io.batches import read_table
from muse._io.column_names import TIER
from muse._io.files import File, files_at, is_path, to_path
from muse._io.formats.mne import is_raw, raw_annotations
from muse._io.labels import label_studio, tools
from muse._io.labels.interval_table import IntervalTable, span_table
from muse._io.messages import show, show_all
from muse._io.options import Options
from muse._io.registry import format_of
from muse._io.tables.frames import column_of, is_frame
from muse._io.tables.table import Table
from muse._utils.messages import warn

#: Each of these returns the intervals in a table that its tool wrote, and None for any other table.
_TABLE_READERS = (
    label_studio.from_table,
    tools.scanned_events,
    tools.bids_events,
    tools.mne_annotations,
    tools.raven_selections,
    tools.boris_events,
    tools.elan_table,
    tools.hypnogram_table,
)
#: The mark that the command's CSV puts before text that a spreadsheet would run as a formula.
_GUARD = re.compile(r"^'(?='*(?:[\t\r\n]|\s*[-=+@]))")


def read_intervals(labels: Any, options: Options) -> IntervalTable:
    """Return the intervals in any source of labels: in one `label_column`, or in all tiers."""
    labels = as_file(labels)
    # The other options speak of the recordings.
    options = Options(
        encoding=options.encoding,
        decimal=options.decimal,
        day_first=options.day_first,
        rename=options.stated("rename"),
        labels=labels,
        label_column=options.label_column,
    )
    if isinstance(labels, File):
        if not labels.size and labels.suffix == ".txt":  # It is what Audacity makes of no events.
            warn(f"{labels}: the file is empty, so no row has a label")
            return IntervalTable(span_table(labels, options, []))
        if read := format_of(labels, "labels").labels:
            return _with_tiers(read(labels, options), options.label_column)
    elif not (is_path(labels) or is_frame(labels)):
        return _listed(labels, options)
    table = read_label_table(labels, options)
    for from_table in _TABLE_READERS if table.n_rows else ():
        if intervals := from_table(table, options):
            return _with_tiers(intervals, options.label_column)
    return IntervalTable(table)


def as_file(labels: Any) -> Any:
    """Return the file that a path names or a zip holds. Anything else is returned as it is."""
    content = files_at(to_path(labels)) if is_path(labels) else None
    return content if isinstance(content, File) else labels


def read_label_table(labels: Any, options: Options, headed: bool = True) -> Table:
    """Return a frame or a file as a table. A file's text loses the guards against formulas."""
    table = read_table(labels, options, headed=headed)
    if is_frame(labels):
        return replace(table, source="labels")
    for index in range(len(table.names)):
        column = table.keys(index)
        texts = list(map(str, column.values))
        if any(map(_GUARD.match, texts)):
            unguarded = column.recoded([_GUARD.sub("", text) for text in texts])
            table = table.with_values(index, unguarded.to_array())
    return table


def own_annotations(signal: Any, options: Options) -> IntervalTable | None:
    """Return the intervals that a signal holds. A fault in them is only a warning."""
    if is_raw(signal):
        return raw_annotations(signal, options)
    if isinstance(signal, File) and (read := format_of(signal).labels):
        try:
            return read(signal, options)
        except ValueError as error:
            warn(f"the annotations were left out: {error}")
    return None


def _listed(labels: Any, options: Options) -> IntervalTable:
    """Return a list of `(start, stop, label)`, or of `(start, text)` for changes, as a table."""
    rows: list[Any] = list(labels) if np.iterable(labels) else [()]
    sizes = {
        len(row) if isinstance(row, Sequence | np.ndarray) and not isinstance(row, str) else 0
        for row in rows
    }
    are_changes = sizes == {2} and all(isinstance(label, str | None) for _, label in rows)
    if not (sizes <= {3} or are_changes):
        raise ValueError(
            "labels must be a table with the columns start, stop and label, or a list of such "
            f"triples or of pairs of a start and a text, got {show(labels)}"
        )
    if are_changes:
        rows = [(start, start, label) for start, label in rows]
    table = span_table("labels", options, rows, ["start", "stop", "label"])
    for index in (0, 1):
        table = table.with_values(index, column_of([row[index] for row in rows]))
    # NumPy's dates in a list are those of a recording or of its events.
    in_utc = any(isinstance(row[0], np.datetime64) for row in rows)
    return IntervalTable(table, in_utc=in_utc, has_no_stops=are_changes)


def _with_tiers(intervals: IntervalTable, asked: str | None) -> IntervalTable:
    """Keep the tier that was asked for and name the labels' column after it, or else keep all.

    A tool's tiers label the same moments in different ways. If no interval has any text, then each
    tier stands for a class.
    """
    table = intervals.table
    if not (table.n_rows and {"tier", "label"} <= set(table.names)) or asked == "tier":
        return intervals
    tier, label = table.names.index("tier"), table.names.index("label")
    column = table.keys(tier)
    tiers = list(map(str, column.values))
    if not (asked or len(table.keys(label).values)):
        table = table.with_values(label, table.columns[tier])
        table = table.select(i for i in range(len(table.names)) if i != tier)
    elif asked in tiers:
        table = table.pick(np.flatnonzero(column.codes == tiers.index(asked)))
    elif asked:
        raise ValueError(
            f"{table.source}: no tier is named {show(asked)}; choose label_column=... from "
            f"{show_all(tiers)}"
        )
    new = {"label": asked or "label", "tier": TIER}
    return replace(intervals, table=replace(table, names=[new.get(k, k) for k in table.names]))
