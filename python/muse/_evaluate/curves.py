"""Drawing each class's recall against its false alarms, at the sensitivities of a curve."""

from __future__ import annotations

from itertools import groupby
from operator import itemgetter
from typing import Any

from muse._explain.plot import file_bytes, literal

# isort: split
# This comes last, since the import of `plot` says how to install a missing matplotlib.
from matplotlib import figure

_ACROSS, _MOST = 3, 24


def render(curves: dict[Any, list[dict[str, Any]]]) -> bytes:
    """Return a PNG with a panel for each class. Each point is marked with its sensitivity."""
    n_columns, n_rows = min(len(curves), _ACROSS), -(-min(len(curves), _MOST) // _ACROSS)
    page = figure.Figure((2.5 + 2.5 * n_columns, 0.6 + 2.9 * n_rows), layout="constrained")
    for place, (label, curve) in enumerate(list(curves.items())[:_MOST], 1):
        axes, is_timed = (
            page.add_subplot(n_rows, n_columns, place),
            curve[0]["false_per_hour"] is not None,
        )
        alarms = [point["false_per_hour" if is_timed else "false"] for point in curve]
        rows = [100 * point["recall"] for point in curve]
        events = [100 * p["found"] / max(p["found"] + p["missed"], 1) for p in curve]
        lines = axes.plot(alarms, events, "o-", color="#0072b2", markersize=4, label="events found")
        lines += axes.plot(alarms, rows, ".--", color="#e69f00", linewidth=1, label="rows found")
        # Points that lie close together share one mark, such as "0.1 to 3".
        cells = [
            (round(8 * x / (max(alarms) or 1)), round(y / 8))
            for x, y in zip(alarms, events, strict=True)
        ]
        for _, close in groupby(enumerate(cells), itemgetter(1)):
            points = [i for i, _ in close]
            text = " to ".join(
                dict.fromkeys(f"{curve[points[i]]['sensitivity']:g}" for i in (0, -1))
            )
            axes.annotate(
                text,
                (alarms[points[0]], events[points[0]]),
                (0, 5),
                textcoords="offset points",
                fontsize=8,
            )
        axes.set(title=literal(label, 28), ylim=(-4, 114), ylabel="recall (%)")
        axes.set(
            xlim=(-0.04 * (max(alarms) or 1), 1.2 * (max(alarms) or 1)),
            xlabel="false events" + " per hour" * is_timed,
        )
        axes.grid(color="#eeeeee")
    page.legend(handles=lines, loc="outside lower center", ncols=2, frameon=False)
    return file_bytes(page, "png")
