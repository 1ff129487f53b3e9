"""`muse info`: what a model holds, or how a data file was understood."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Iterable
from operator import attrgetter
from typing import Any

import numpy as np

from muse._api.base import DEFAULTS
from muse._api.learner import Learner
from muse._api.scanner import Scanner
from muse._cli import files
from muse._cli.files import listing
from muse._cli.parser import with_flags
from muse._data.clock import time_steps
from muse._data.dataset import Dataset
from muse._data.labels import as_text
from muse._data.recording import Recording
from muse._data.resampling import Unitless, show_step
from muse._fitted import saving
from muse._fitted.model import why_no_familiarity
from muse._run.text import format_facts

#: Lines by their names. An empty list prints nothing.
Facts = dict[str, Any]
_NO_RATE = "unknown; give --rate, or name the times' unit, as in time_ms"


def info(args: Namespace) -> None:
    """Describe FILE. A table that is plainly not cut into cases is described as a recording."""
    if files.is_model(args.file):
        facts = _model_facts(args.file)
    elif files.holds_recordings(args):
        facts = _recording_facts(args)
    else:
        try:
            facts = _case_facts(files.read_cases_for(args, None, needs_labels=True))
        except ValueError as error:
            if "muse.read_recordings" not in str(error) or args.id:
                raise
            layout = "a recording, not cut into cases; if a column names cases, pass it as --id"
            facts = _recording_facts(args) | {"layout": layout}
    print(format_facts(facts))


def export_facts(needs: dict[str, int]) -> Facts:
    """Return the lines on flash and RAM, from the result of `export`."""
    return {
        "flash": f"{needs['flash_bytes']:,} bytes of tables, beside the runtime's code",
        "RAM": f"{needs['ram_bytes']:,} bytes",
    }


def _model_facts(path: str) -> Facts:
    saved = saving.load(path, DEFAULTS)
    schema, encoder = saved.fitted.schema, saved.fitted.model.encoder
    model: Learner | Scanner = Learner._of(saved.params, saved.fitted)
    facts: Facts = {}
    if saved.scanner is not None:
        facts["scanner"] = model = Scanner._of(saved, path)
        lengths = {"span": model.span, "step": model.step, "stream delay": model.stream().delay}
        if context := model._detector.settings.context:
            lengths["context"] = context.view.back * context.view.step
        for name, n_rows in lengths.items():
            facts[name] = f"{n_rows:,} rows"
            if step := schema.time_step:
                facts[name] += f", or {show_step(type(step)(n_rows * step))}"
    changed = (f"{k}={v!r}" for k, v in sorted(saved.params.items()) if v != DEFAULTS[k])
    lack = why_no_familiarity(saved.fitted)
    remembered = " ".join(
        f"{name}={value!r}"
        for name, value in schema.reading.items()
        if name not in ("columns", "time_unit", "channels")
    )
    facts |= {
        "model": f"MuseClassifier({', '.join(changed)})",
        "classes": listing(schema.classes),
        "channels": listing(schema.names),
        "words": f"{len(encoder.keys):,} in {len(encoder.blocks.table):,} blocks",
        "familiarity": f"none: {with_flags(lack)}" if lack else "measured, so --unknown works",
        "time step": _step(schema.time_step),
        "read with": with_flags(remembered) or [],
    }
    try:
        return facts | export_facts(model._program().needs())
    except ValueError as error:
        return facts | {"export": with_flags(str(error))}


def describe(data: Dataset | list[Recording]) -> str:
    """Say how many cases or recordings there are, with how many channels and steps or rows."""
    if isinstance(data, list):
        n_rows = sum(recording.X.shape[1] for recording in data)
        count = "1 recording" if len(data) == 1 else f"{len(data):,} recordings"
        return f"{count}, {len(data[0].X):,} channels, {n_rows:,} rows"
    lengths = {case.shape[1] for case in data.X}
    steps = " to ".join(f"{n:,}" for n in sorted({min(lengths), max(lengths)}))
    return f"{len(data):,} cases, {len(data.X[0]):,} channels, {steps} steps"


def _data_facts(series: Iterable[Any], channels: Any, groups: Iterable[object]) -> Facts:
    """Return the facts that cases and recordings share."""
    names = [name for name in dict.fromkeys(groups) if name is not None]
    return {
        "groups": names and f"{len(names):,}: {listing(names, 8)}",
        "channels": listing(channels or ["unnamed"]),
        "missing values": f"{sum(np.count_nonzero(np.isnan(X)) for X in series):,}",
    }


def _case_facts(data: Dataset) -> Facts:
    sizes = Counter(() if data.y is None else map(as_text, data.y))
    return {
        "data": describe(data),
        "case ids": listing(data.case_ids, 5),
        **_data_facts(data.X, data.channel_names, () if data.groups is None else data.groups),
        "time step": _step(data.time_step),
        "classes": listing(f"{label} ({n})" for label, n in sizes.items()) or "no labels",
        **(data._understood or {}),
    }


def _recording_facts(args: Namespace) -> Facts:
    """Read FILE as recordings, and describe them. A fact on which they differ lists its values."""
    chunks = files.read_recordings(args, None, shows_dates=True)
    recordings = [chunk.rows for chunk in chunks]
    sizes: Counter[object] = Counter()
    values: dict[str, dict[str, None]] = defaultdict(dict)
    breaks: list[str] = []
    steps: list[Any] = []
    for chunk in chunks:
        rows, times = chunk.rows, chunk.times
        clock = times.clock(stated=rows._stated_step()) if times else rows._clock()
        steps.append(step := clock.time_step)
        timing = {
            "times": clock.describe() if times else "none",
            "time step": _step(step),
            "rate": f"{1 / step:.4g} Hz" if type(step) is float else _NO_RATE,
        }
        if times:
            timing["first and last"] = " to ".join(map(clock.show, times.values[[0, -1]]))
        for name, fact in (timing | chunk.facts).items():
            values[name][fact] = None
        after_breaks = np.flatnonzero(clock.breaks(time_steps(rows.times))) + 1
        breaks += [f"before row {row:,} of {rows.name}" for row in after_breaks]
        sizes.update(rows._annotations.sizes() if rows._annotations else {})
    series, names, groups = zip(*map(attrgetter("X", "name", "group"), recordings), strict=True)
    lengths = [X.shape[1] for X in series]
    n_rows, n_labelled, duration = sum(lengths), sizes.total(), "unknown"
    if all(steps):
        unit = "(unit unknown)" if Unitless in map(type, steps) else "s"
        duration = f"{np.dot(lengths, steps):,.7g} {unit}, not counting breaks"
    return {
        "data": describe(recordings),
        "recordings": listing(names, 8),
        **_data_facts(series, recordings[0].channel_names, groups),
        "classes": listing(f"{as_text(k)} ({n:,} rows)" for k, n in sizes.items()) or "no labels",
        "labelled rows": f"{n_labelled / n_rows:.1%}; {n_rows - n_labelled:,} have no label",
        "breaks": f"{len(breaks):,}: {listing(breaks, 4)}" if breaks else "none",
        "duration": duration,
        **{name: listing(texts, 3) for name, texts in values.items()},
    }


def _step(step: float | None) -> str:
    return "none given" if step is None else show_step(step)
