"""What the command says about a data file."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

import muse
from muse._cli import inputs, recordings, text
from muse._data import steps
from muse._data.timing.clock import DAY, time_steps
from muse._io.rows.samples import Part


def shape(data: muse.Dataset) -> str:
    lengths = [case.shape[1] for case in data.X]
    low, high = min(lengths), max(lengths)
    span = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    return f"{len(data.X):,} cases, {len(data.X[0]):,} channels, {span} steps"


def facts(args: Namespace) -> dict[str, object]:
    """What the file holds, and how it was understood."""
    if inputs.is_signal(args.file):
        return recording_facts(args)
    try:
        data = inputs.open_data(args.file, args)
    except ValueError as error:
        if "muse.read_recordings" not in str(error) or args.id:
            raise
        layout = "a recording, not cut into cases; if a column names cases, pass it as --id"
        return recording_facts(args) | {"layout": layout}
    sizes = Counter([] if data.y is None else map(str, data.y))
    return {
        "data": shape(data),
        "channels": text.listing(data.channel_names or ["unnamed"]),
        "classes": text.listing(f"{k} ({n})" for k, n in sizes.items()) or "no labels",
        "case ids": text.listing(data.case_ids, 5),
        **_groups([] if data.groups is None else data.groups),
        "missing values": f"{sum(int(np.isnan(case).sum()) for case in data.X):,}",
        "time step": _step(data.time_step),
        **{name: text.printable(fact) for name, fact in (data._understood or {}).items()},
    }


def recording_facts(args: Namespace) -> dict[str, object]:
    """The same for long recordings. Where they differ, each fact lists its values."""
    parts = recordings.read_parts(args.file, args)
    rows = [part.rows for part in parts]
    sizes: Counter[object] = Counter()
    for own in rows:
        sizes.update({None: own.X.shape[1]} if own.labels is None else own.labels.tolist())
    n_rows, unlabelled = sum(sizes.values()), sizes.pop(None, 0)
    said: dict[str, dict[str, None]] = defaultdict(dict)
    for part in parts:
        for name, fact in part.facts.items():
            said[name][fact] = None
    return {
        "data": recordings.shape(rows),
        "recordings": text.listing((own.name for own in rows), 8),
        **_groups(own.group for own in rows),
        "channels": text.listing(rows[0].channel_names or ["unnamed"]),
        "missing values": f"{sum(int(np.isnan(own.X).sum()) for own in rows):,}",
        **_clock_facts(parts),
        "classes": text.listing(f"{k} ({n:,} rows)" for k, n in sizes.items()) or "no labels",
        "labelled rows": f"{1 - unlabelled / n_rows:.1%}; {unlabelled:,} have no label",
        **{name: text.listing(own, 3) for name, own in said.items()},
    }


def _groups(groups: Iterable[object]) -> dict[str, object]:
    found = [own for own in dict.fromkeys(groups) if own is not None]
    return {"groups": f"{len(found):,}: {text.listing(found, 8)}"} if found else {}


def _clock_facts(parts: list[Part]) -> dict[str, object]:
    clocks = [
        p.times.clock(stated=p.rows._stated_step()) if p.times else p.rows._clock() for p in parts
    ]
    breaks = [
        f"before row {row + 1:,}" + f" of {part.rows.name}" * (len(parts) > 1)
        for part, clock in zip(parts, clocks, strict=True)
        for row in np.flatnonzero(clock.breaks(time_steps(part.rows.times))).tolist()
    ]
    own_steps = [clock.time_step for clock in clocks]
    rates = (f"{1 / s:.4g} Hz" if type(s) is float else "unknown" for s in own_steps)
    facts: dict[str, object] = {
        "times": text.listing(
            {c.said() if p.times else "none": 0 for p, c in zip(parts, clocks, strict=True)}, 4
        ),
        "time step": text.listing(dict.fromkeys(map(_step, own_steps)), 4),
        "rate": text.listing(dict.fromkeys(rates), 4),
    }
    if not (is_timed := all(type(step) is float for step in own_steps)):
        facts["rate"] = f"{facts['rate']}; give --rate, or name the times' unit, as in time_ms"
    if all(own_steps):
        total = sum(p.rows.X.shape[1] * (s or 0) for p, s in zip(parts, own_steps, strict=True))
        length = _duration(total) if is_timed else f"{total:,.7g} (unit unknown)"
        facts["duration"] = length + ", without the breaks" * bool(breaks)
    if (times := parts[0].times) and len(parts) == 1:
        facts["first and last"] = " to ".join(map(clocks[0].show, times.values[[0, -1]]))
    return facts | {"breaks": f"{len(breaks):,}: {text.listing(breaks, 4)}" if breaks else "none"}


def _duration(seconds: float) -> str:
    units = [(DAY, "days"), (3600, "hours"), (60, "minutes")]
    longer = (f", or {seconds / size:.3g} {name}" for size, name in units if seconds >= 2 * size)
    return f"{seconds:,.7g} s{next(longer, '')}"


def _step(step: float | None) -> str:
    return "none given" if step is None else steps.show(step)
