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
from muse._model import saving
from muse._model.unknown import lack_of_gauge
from muse._run.text import format_facts

#: Lines by their names. An empty list prints nothing.
Facts = dict[str, Any]
_HOUR = 3600
_NO_RATE = "unknown; give --rate, or name the times' unit, as in time_ms"


def info(args: Namespace) -> None:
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
    return {
        "flash": f"{needs['flash_bytes']:,} bytes of tables, beside the runtime's code",
        "RAM": f"{needs['ram_bytes']:,} bytes",
    }


def _model_facts(path: str) -> Facts:
    saved = saving.load(path, DEFAULTS)
    fitted, schema, encoder = saved.fitted, saved.fitted.schema, saved.fitted.model.encoder
    model = Learner._of(saved.params, fitted)
    scanner = None if saved.scanner is None else Scanner._of(saved, path)
    changed = (f"{k}={v!r}" for k, v in sorted(saved.params.items()) if v != DEFAULTS[k])
    shares = Counter(dict(zip(schema.names, model.channel_importances_, strict=True)))
    ranked = (f"{name} {share:.0%}" for name, share in shares.most_common())
    lack = lack_of_gauge(fitted)
    remembered = " ".join(
        f"{name}={value!r}"
        for name, value in schema.reading.items()
        if name not in ("columns", "time_unit", "channels")
    )
    facts = {
        **(_scanner_facts(scanner) if scanner else {}),
        "model": f"MuseClassifier({', '.join(changed)})",
        "preset": encoder.preset,
        "chosen": listing(f"{name}={value}" for name, value in fitted.chosen.items()),
        "classes": listing(schema.classes),
        "channels": f"{schema.n_channels}; by importance {listing(ranked, 12)}",
        "words": f"{len(encoder.keys):,} in {len(encoder.blocks.table):,} blocks",
        "familiarity": f"none: {with_flags(lack)}" if lack else "measured, so --unknown works",
        "time step": _step(schema.time_step),
        "read with": with_flags(remembered) or [],
    }
    try:
        return facts | export_facts((scanner or model)._program().needs())
    except ValueError as error:
        return facts | {"export": with_flags(str(error))}


def _scanner_facts(scanner: Scanner) -> Facts:
    lengths = {"span": scanner.span, "step": scanner.step, "stream delay": scanner.stream().delay}
    if context := scanner._detector.settings.context:
        lengths["context"] = context.view.back * context.view.step
    step = scanner._detector.schema.time_step
    facts: Facts = {"scanner": repr(scanner)}
    for name, n_rows in lengths.items():
        facts[name] = f"{n_rows:,} rows" + (f", or {_duration([n_rows], [step])}" if step else "")
    return facts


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
    breaks, steps = [], []
    for chunk, recording in zip(chunks, recordings, strict=True):
        clock, timing = recording._clock(), {"times": "none"}
        if times := chunk.times:
            clock = times.clock(stated=recording._stated_step())
            ends = " to ".join(map(clock.show, times.values[[0, -1]]))
            timing = {"times": clock.describe(), "first and last": ends}
        steps.append(step := clock.time_step)
        timing["time step"] = _step(step)
        timing["rate"] = f"{1 / step:.4g} Hz" if type(step) is float else _NO_RATE
        for name, fact in (timing | chunk.facts).items():
            values[name][fact] = None
        place = f" of {recording.name}" if len(chunks) > 1 else ""
        rows = np.flatnonzero(clock.breaks(time_steps(recording.times))) + 1
        breaks += [f"before row {row:,}{place}" for row in rows]
        sizes.update(recording._annotations and recording._annotations.sizes())
    lengths = [recording.X.shape[1] for recording in recordings]
    n_rows, n_labelled = sum(lengths), sizes.total()
    classes = (f"{as_text(label)} ({n:,} rows)" for label, n in sizes.items())
    series, names, groups = zip(*map(attrgetter("X", "name", "group"), recordings), strict=True)
    facts = {
        "data": describe(recordings),
        "recordings": listing(names, 8),
        **_data_facts(series, recordings[0].channel_names, groups),
        "classes": listing(classes) or "no labels",
        "labelled rows": f"{n_labelled / n_rows:.1%}; {n_rows - n_labelled:,} have no label",
        "breaks": f"{len(breaks):,}: {listing(breaks, 4)}" if breaks else "none",
    }
    if all(steps):
        facts["duration"] = f"{_duration(lengths, steps)}, not counting breaks"
    return facts | {name: listing(texts, 3) for name, texts in values.items()}


def _duration(lengths: Any, steps: list[Any]) -> str:
    """Say how long runs of rows last in all, from each run's length and time step."""
    total = np.dot(lengths, steps)
    if any(isinstance(step, Unitless) for step in steps):
        return f"{total:,.7g} (unit unknown)"
    return f"{total:,.7g} s" + (f" ({total / _HOUR:,.1f} hours)" if total > _HOUR else "")


def _step(step: float | None) -> str:
    return "none given" if step is None else show_step(step)
