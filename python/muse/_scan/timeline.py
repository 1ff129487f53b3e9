"""Drawing a `Sketch`: strips of events above the channels."""

from __future__ import annotations

from collections import defaultdict
from io import BytesIO
from typing import Any

import numpy as np

from muse._explain.plot import _literal, name_axis
from muse._scan.sketch import Sketch, axis_of

try:
    from matplotlib import colormaps, dates, figure, patches
except ImportError as error:
    raise ImportError('plots need matplotlib: pip install "muse-tsc[plot]"') from error

# Those of Okabe and Ito come first. All common kinds of colour blindness tell them apart.
_COLOURS = ["#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#f0e442"]
_COLOURS += ["#332288", "#999933", "#882255", "#99ddcc", "#777777", *colormaps["tab20b"](range(20))]
_WIDTH, _STRIP, _CHANNEL = 11.0, 0.3, 0.62
_MOST_NAMED = 24
Spans = list[tuple[Any, int, int]]


def _axis(sketch: Sketch) -> tuple[np.ndarray, str]:
    """The place of each bin and of the end, and what the places are."""
    places, name = axis_of(sketch.rows, sketch.times, sketch.time_unit)
    if name == "row":
        return np.append(places, sketch.stop), name
    places = dates.date2num(places) if name == "date" else places
    pace = np.median(np.diff(places) / np.diff(sketch.rows))
    return np.append(places, places[-1] + pace * (sketch.stop - sketch.rows[-1])), name


def _paint(axes: Any, spans: Spans, place: Any, colours: dict[Any, Any], alpha: float) -> None:
    by_label = defaultdict(list)
    for label, start, stop in spans:
        by_label[label].append((start, stop))
    for label, edges in by_label.items():
        left, right = place(np.transpose(edges))
        # In a strip, an outline keeps an event in sight when it is narrower than a pixel.
        style = {"color": colours[label], "alpha": alpha, "linewidth": 0.5 * (alpha == 1)}
        bars = list(zip(left, right - left, strict=True))
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), zorder=0, **style)


def draw(sketch: Sketch, page: figure.Figure, max_channels: int = 12) -> figure.Figure:
    def shown(spans: Spans) -> Spans:
        inside = (span for span in spans if span[1] < sketch.stop and span[2] > sketch.start)
        return [span for span in inside if span[0] != sketch.background]

    strips = {"found": shown([(event.label, event.start, event.stop) for event in sketch.events])}
    if sketch.truth is not None:
        strips = {"true": shown(sketch.truth), **strips}
    present = dict.fromkeys(span[0] for spans in strips.values() for span in spans)
    labels = [k for k in dict.fromkeys([*sketch.labels, *present]) if k != sketch.background]
    colours = {label: _COLOURS[k % len(_COLOURS)] for k, label in enumerate(labels)}
    named = [label for label in labels if label in present][:_MOST_NAMED]
    names = sketch.channel_names[:max_channels]

    heights = [_STRIP] * len(strips) + [max(_CHANNEL, 1.6 / len(names))] * len(names)
    widest = max((len(_literal(label, 24)) for label in named), default=0)
    n_columns = min(int(_WIDTH / (0.7 + 0.075 * widest)), 6)
    page.set_size_inches(_WIDTH, sum(heights) + 1.0 + 0.22 * -(-len(named) // n_columns))
    page.set_layout_engine("constrained", h_pad=0.03, hspace=0)
    panels: Any = page.subplots(len(heights), sharex=True, height_ratios=heights)
    places, unit = _axis(sketch)

    def place(rows: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(rows, np.append(sketch.rows, sketch.stop), places))

    for axes, name in zip(panels, [*strips, *names], strict=True):
        axes.set_yticks([])
        axes.set_ylabel(_literal(name, 24), rotation=0, ha="right", va="center", fontsize=9)
        axes.spines[:].set_color("#bbbbbb")
        axes.tick_params(bottom=axes is panels[-1], labelsize=8)
    for axes, spans in zip(panels, strips.values(), strict=False):
        _paint(axes, spans, place, colours, 1)
    for axes, low, high in zip(panels[len(strips) :], sketch.low, sketch.high, strict=False):
        zigzag = np.column_stack([low, high]).ravel()
        axes.plot(np.repeat(places[:-1], 2), zigzag, color="#1a1a1a", linewidth=0.5)
        _paint(axes, strips["found"], place, colours, 0.25)
    panels[-1].set_xlim(places[0], places[-1])
    name_axis(panels[-1], unit)

    count = len(strips["found"])
    title = f"{count:,} event{'s' * (count != 1)}"
    title += f" in {_literal(sketch.name, 60)}" if sketch.name else ""
    if len(names) < len(sketch.channel_names):
        title += f" (the first {len(names)} of {len(sketch.channel_names)} channels)"
    panels[0].set_title(title, loc="left", fontsize=12, weight="bold")
    if named:
        keys = [patches.Patch(color=colours[label]) for label in named]
        texts = [_literal(label, 24) for label in named]
        page.legend(
            keys, texts, loc="outside lower center", ncols=n_columns, frameon=False, fontsize=9
        )
    return page


def plot(sketch: Sketch, max_channels: int) -> figure.Figure:
    from matplotlib import pyplot

    return draw(sketch, pyplot.figure(), max_channels)


def render(sketch: Sketch, file_format: str, max_channels: int = 12) -> bytes:
    """The picture as the bytes of a file. No window system is involved."""
    file = BytesIO()
    draw(sketch, figure.Figure(), max_channels).savefig(file, format=file_format, dpi=110)
    return file.getvalue()
