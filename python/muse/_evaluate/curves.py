"""A report's charts: each class's recall against its false alarms, and a regressor's answers."""

from __future__ import annotations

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
        axes = page.add_subplot(n_rows, n_columns, place)
        is_timed = curve[0]["false_per_hour"] is not None
        alarms = [point["false_per_hour" if is_timed else "false"] for point in curve]
        rows = [100 * point["recall"] for point in curve]
        events = [100 * p["found"] / max(p["found"] + p["missed"], 1) for p in curve]
        lines = axes.plot(alarms, events, "o-", color="#0072b2", markersize=4, label="events found")
        lines += axes.plot(alarms, rows, ".--", color="#e69f00", linewidth=1, label="rows found")
        # Points that lie close together share one mark, such as "0.1 to 3".
        width = max(alarms) or 1
        marks: list[tuple[float, float, list[str]]] = []
        for x, y, point in zip(alarms, events, curve, strict=True):
            if not marks or abs(x - marks[-1][0]) > width / 5 or abs(y - marks[-1][1]) > 7:
                marks.append((x, y, []))
            marks[-1][2][1:] = [f"{point['sensitivity']:g}"]
        for x, y, factors in marks:
            axes.annotate(" to ".join(factors), (x, y), (4, -9), textcoords="offset points", size=8)
        axes.set(title=literal(label, 28), ylim=(-9, 105), ylabel="recall (%)")
        axes.set(
            xlim=(-0.04 * width, 1.3 * width),
            xlabel="false events" + " per hour" * is_timed,
        )
        axes.grid(color="#eeeeee")
    page.legend(handles=lines, loc="outside lower center", ncols=2, frameon=False)
    return file_bytes(page, "png")


def render_answers(truth: Any, guess: Any, low: Any, high: Any) -> bytes:
    """Return a PNG of predicted against true values. Those outside their interval stand out."""
    page = figure.Figure((6, 6), layout="constrained")
    axes, is_outside = page.subplots(), (truth < low) | (truth > high)
    axes.axline((truth[0], truth[0]), slope=1, color="#999999", linewidth=1)
    dots: Any = {"markersize": 4, "alpha": 0.7 if len(truth) < 500 else 0.3}
    axes.plot(truth[~is_outside], guess[~is_outside], "o", color="#0072b2", **dots)
    if is_outside.any():
        axes.plot(
            truth[is_outside],
            guess[is_outside],
            "x",
            color="#d55e00",
            label="outside the 90% interval",
            **dots,
        )
        page.legend(loc="outside lower center", frameon=False)
    axes.set(xlabel="true", ylabel="predicted", aspect="equal", adjustable="datalim")
    axes.grid(color="#eeeeee")
    return file_bytes(page, "png")
