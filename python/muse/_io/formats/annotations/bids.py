"""BIDS events: onsets and durations in seconds from the start of the recording."""

from __future__ import annotations

import re

import numpy as np

from muse._io.cells.table import Table
from muse._io.columns.words import simplify, usual_columns
from muse._io.formats.annotations.spans import Annotations
from muse._io.source.options import Options

_NAME = re.compile(r"events\.tsv(\.gz)?$", re.IGNORECASE)
_LABELS = ("trialtype", "value")


def from_table(table: Table, options: Options) -> Annotations | None:
    """Its other columns, such as `stim_file`, never say which recording is meant."""
    names = [name.lower() for name in table.names]
    is_bids = _NAME.search(table.source) or "trial_type" in names
    if not (is_bids and {"onset", "duration"} <= set(names)):
        return None
    onset, simple = names.index("onset"), list(map(simplify, names))
    if not table.holds_numbers(onset):
        return None
    table = table.pick(np.flatnonzero(np.isfinite(table.numbers(onset))))
    labels = [simple.index(name) for name in _LABELS if name in simple]
    labels = [index for index in labels if set(table.keys(index).values.tolist()) - {"n/a"}]
    if options.label_column is None and labels and not usual_columns(table.names, "label"):
        table = table.select([onset, names.index("duration"), labels[0]])
        return Annotations(table, is_elapsed=True)
    kept = (index for index, name in enumerate(names) if not name.endswith("_file"))
    return Annotations(table.select(kept), is_elapsed=True)
