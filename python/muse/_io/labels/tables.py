"""Labels by interval, from any tool's file, a frame or a list, as one kind of table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from muse._io.cells.table import Dialect, Table
from muse._io.columns.edges import SHAPE
from muse._io.formats.annotations.spans import Annotations, span_table
from muse._io.formats.known import FORMATS, format_of
from muse._io.formats.signals.mne import is_raw, raw_annotations
from muse._io.formats.tables.frames import column_of
from muse._io.rows.reader import read_table
from muse._io.rows.sorting import is_blank
from muse._io.source.opening import File, is_path, opened, to_path
from muse._io.source.options import Options
from muse._io.source.reporting import show, show_all
from muse._run.warning import warn

_TIME = re.compile(r"\d+:\d\d\S*|\d+\.\d+")
_TIER = "tier"


def read_annotations(given: Any, options: Options) -> tuple[Annotations, str | None]:
    """Those of one tier, and the column of their labels if the caller named one."""
    asked = options.label_column
    own = Options(encoding=options.encoding, decimal=options.decimal, day_first=options.day_first)
    own = replace(own, labels=given, label_column=asked, rename=options.stated("rename"))
    if is_path(given):
        with opened(to_path(given)) as found:
            if isinstance(found, File):
                return read_annotations(found, options)
    if isinstance(given, File) and is_blank(given):
        warn(f"{given}: the file is empty, so no row has a label")
        return Annotations(span_table(given, own, [])), None
    if isinstance(given, File) and (read := format_of(given, "labels").labels):
        return _one_tier(read(given, own), asked)
    if is_path(given) or isinstance(given, File) or hasattr(given, "columns"):
        table = _table(given, own)
        tools = (
            tool.from_table(table, own) for tool in FORMATS if tool.from_table and table.n_rows
        )
        known = next(filter(None, tools), None)
        return (Annotations(table), asked) if known is None else _one_tier(known, asked)
    return Annotations(_triples(given, own)), asked


def own_annotations(source: Any, options: Options) -> Annotations | None:
    """Those that a signal holds. They were not asked for, so a fault in them is only told."""
    if is_raw(source):
        return raw_annotations(source, options)
    read = format_of(source).labels if isinstance(source, File) else None
    try:
        return read(source, options) if read else None
    except ValueError as error:
        warn(f"the annotations were left out: {error}")
        return None


def _table(given: Any, options: Options) -> Table:
    table = read_table(given, options)
    if hasattr(given, "columns"):
        return replace(table, source="labels")
    # Where words outnumber the times, the first interval may pass for a header.
    if table.has_header and any(map(_TIME.fullmatch, table.names)):
        return read_table(given, options, headed=False)
    return table


def _triples(given: Any, options: Options) -> Table:
    rows = list(given) if np.iterable(given) else [()]
    if not all(
        isinstance(r, Sequence | np.ndarray) and len(r) == 3 and type(r) is not str for r in rows
    ):
        raise ValueError(f"labels must be {SHAPE}, or a list of such triples, got {show(given)}")
    starts, stops, labels = ([row[i] for row in rows] for i in range(3))
    columns: list[Any] = [column_of(starts), column_of(stops), np.fromiter(labels, object)]
    where = "labels, item {}".format
    return Table("labels", ["start", "stop", "label"], columns, len(rows), where, Dialect(options))


def _one_tier(found: Annotations, asked: str | None) -> tuple[Annotations, str | None]:
    """A tool's tiers label the same moments in different ways. The first is the default."""
    table = found.table
    if _TIER not in table.names or not table.n_rows:
        return found, asked
    index = table.names.index(_TIER)
    keys = table.keys(index)
    tiers = list(map(str, keys.values.tolist()))
    has_text = "label" not in table.names or len(table.keys(table.names.index("label")).values)
    if asked not in tiers and (asked == _TIER or not (asked or has_text)):
        return found, _TIER  # Each tier stands for a class.
    if asked not in (None, *tiers):
        raise ValueError(
            f"{table.source}: no tier is named {show(asked)}; choose label_column=... from "
            f"{show_all(tiers)}"
        )
    if asked is None and len(tiers) > 1:
        warn(
            f"{table.source}: took the labels of the tier {show(tiers[0])}; pass label_column=... "
            f"for one of {show_all(tiers[1:])}"
        )
    table = table.pick(np.flatnonzero(keys.codes == (tiers.index(asked) if asked else 0)))
    return replace(
        found, table=table.select(i for i in range(len(table.names)) if i != index)
    ), None
