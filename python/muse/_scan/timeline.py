"""Drawing a `Sketch` as a timeline: strips of events above the channels."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np

from muse._data.labels import class_numbers
from muse._explain.plot import file_bytes, literal, name_axis
from muse._scan.sketch import Sketch, axis_of

# isort: split
# This comes last, since the import of `plot` says how to install a missing matplotlib.
from matplotlib import colormaps, dates, figure, patches

# Those of Okabe and Ito come first. All common kinds of colour blindness tell them apart.
_COLOURS = ["#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#f0e442"]
_COLOURS += ["#332288", "#999933", "#882255", "#99ddcc", "#777777", *colormaps["tab20b"](range(20))]
#: In inches: the picture's width, and the heights of a strip of events and of a channel.
_WIDTH, _STRIP, _CHANNEL = 11.0, 0.3, 0.62
_MOST_IN_LEGEND, _LEGEND_COLUMNS = 24, 4


def _axis(sketch: Sketch) -> tuple[np.ndarray, str]:
    """Return the place of each bin and of the end, and what the places are."""
    places, name = axis_of(sketch.rows, sketch.times, sketch.time_unit)
    places = dates.date2num(places) if name == "date" else places
    per_row = 1 if name == "row" else np.median(np.diff(places) / np.diff(sketch.rows))
    return np.append(places, places[-1] + per_row * (sketch.stop - sketch.rows[-1])), name


def _strips(sketch: Sketch) -> dict[str, list[tuple[Any, int, int]]]:
    """Return the label, start and stop of any true events and of the found ones, by strip.

    True labels are spelled as the scanner spells them, and its background makes no events.
    """
    found = [(e.label, e.start, e.stop) for e in sketch.events]
    if sketch.truth is None:
        return {"found": found}
    classes = sketch.detector.labels
    codes = class_numbers([label for label, *_ in sketch.truth], classes)
    true = [
        (label if code < 0 else classes[code], start, stop)
        for code, (label, start, stop) in zip(codes, sketch.truth, strict=True)
        if code != sketch.detector.settings.background
    ]
    return {"true": true, "found": found}


def draw(sketch: Sketch, page: figure.Figure, max_channels: int) -> figure.Figure:
    """Fill an empty figure with the true events, the found events and the first channels."""
    detector, strips, (places, unit) = sketch.detector, _strips(sketch), _axis(sketch)
    present = dict.fromkeys(label for events in strips.values() for label, *_ in events)
    colours = dict(zip(dict.fromkeys(detector.labels) | present, cycle(_COLOURS)))
    in_legend = [label for label in colours if label in present][:_MOST_IN_LEGEND]
    names = detector.schema.names[:max_channels]

    heights = [_STRIP] * len(strips) + [max(_CHANNEL, 1.6 / len(names))] * len(names)
    page.set_size_inches(
        _WIDTH, sum(heights) + 1.0 + 0.22 * np.ceil(len(in_legend) / _LEGEND_COLUMNS)
    )
    page.set_layout_engine("constrained", h_pad=0.03, hspace=0)
    panels: Any = page.subplots(len(heights), sharex=True, height_ratios=heights)

    def paint(axes: Any, events: list[Any], **style: float) -> None:
        """Fill the whole height of a panel with each event's colour."""
        rows = np.reshape([edges for _, *edges in events], (-1, 2))
        bars = np.diff(np.interp(rows, [*sketch.rows, sketch.stop], places), prepend=0)
        fills = [colours[label] for label, *_ in events]
        transform = axes.get_xaxis_transform()
        axes.broken_barh(bars, (0, 1), color=fills, transform=transform, zorder=0, **style)

    for axes, name in zip(panels, [*strips, *names], strict=True):
        axes.set_yticks([])
        axes.set_ylabel(literal(name, 24), rotation=0, ha="right", va="center", fontsize=9)
        axes.spines[:].set_color("#bbbbbb")
        axes.tick_params(bottom=axes is panels[-1], labelsize=8)
    for axes, events in zip(panels, strips.values(), strict=False):
        paint(axes, events, linewidth=0.5)  # An outline keeps the narrowest event in sight.
    for axes, low, high in zip(panels[len(strips) :], sketch.low, sketch.high, strict=False):
        zigzag = np.column_stack([low, high]).ravel()
        axes.plot(places[:-1].repeat(2), zigzag, color="#1a1a1a", linewidth=0.5)
        paint(axes, strips["found"], alpha=0.25, linewidth=0)
    panels[-1].set_xlim(places[0], places[-1])
    name_axis(panels[-1], unit)

    title = "1 event" if len(sketch.events) == 1 else f"{len(sketch.events):,} events"
    if sketch.name:
        title += f" in {literal(sketch.name, 60)}"
    if len(names) < detector.schema.n_channels:
        title += f" (the first {len(names)} of {detector.schema.n_channels} channels)"
    panels[0].set_title(title, loc="left", fontsize=12, weight="bold")
    if in_legend:
        page.legend(
            [patches.Patch(color=colours[label]) for label in in_legend],
            [literal(label, 24) for label in in_legend],
            loc="outside lower center",
            ncols=_LEGEND_COLUMNS,
            frameon=False,
            fontsize=9,
        )
    return page


def render(sketch: Sketch, file_format: str, max_channels: int = 12) -> bytes:
    """Return the timeline as the bytes of a file. No window system is involved."""
    return file_bytes(draw(sketch, figure.Figure(), max_channels), file_format)
