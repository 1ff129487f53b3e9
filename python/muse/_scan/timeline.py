"""Drawing a `Sketch` as a timeline: strips of events and the probabilities, above the channels."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np

from muse._data.labels import class_numbers
from muse._explain.plot import file_bytes, literal, name_axis
from muse._scan.sketch import Sketch
from muse._utils.messages import first_few

# isort: split
# This comes last, since the import of `plot` says how to install a missing matplotlib.
from matplotlib import colormaps, figure, patches, ticker

# Those of Okabe and Ito come first. All common kinds of colour blindness tell them apart.
_COLOURS = ["#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#f0e442"]
_COLOURS += ["#332288", "#999933", "#882255", "#99ddcc", "#777777", *colormaps["tab20b"](range(20))]
#: In inches: the picture's width, and the heights of a strip of events and of a channel.
_WIDTH, _STRIP, _CHANNEL = 11.0, 0.3, 0.62
_MOST_IN_LEGEND, _LEGEND_COLUMNS = 24, 4
#: The units of an axis of seconds. It takes the longest of which it spans five.
_UNITS = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
#: Breaks that go back, or fill half of the picture, are cut to this share of it each, or in all.
_BREAK, _BREAKS = 0.02, 0.2


class _Axis:
    """Where rows go in the picture. Breaks are gaps, which are shortened if they must be."""

    def __init__(self, sketch: Sketch) -> None:
        stops, ends = np.transpose(list(sketch.ends.values()))
        at: Any = sketch.decisions.rows.searchsorted(stops)
        #: A segment stops just before the row at which the next one starts.
        self._rows = np.insert(sketch.decisions.rows.astype(float), at, stops - 1e-3)
        times, self._name = np.insert(-sketch.decisions.highs[-1], at, ends), sketch.unit
        steps, breaks = np.diff(times), (at + np.arange(len(at)))[:-1]
        recorded, gaps = np.delete(steps, breaks).sum(), steps[breaks]
        self._is_cut = (gaps <= 0).any() or gaps.sum() >= recorded
        if self._is_cut:
            steps = np.diff(self._rows)
            steps[breaks] = steps.sum() * min(_BREAK, _BREAKS / len(stops))
        scale = 86_400 if self._name == "date" else 1
        if self._name == "seconds":
            self._name = next((k for k in _UNITS if np.ptp(times) >= 5 * _UNITS[k]), "seconds")
            scale = _UNITS[self._name]
        self._times = times / scale
        self._places = np.cumsum([times[0], *steps.clip(0)]) / scale
        #: Each gap's left edge and width.
        self.gaps = np.column_stack([self._places[breaks], steps[breaks] / scale])

    def __call__(self, rows: Any) -> np.ndarray:
        return np.interp(rows, self._rows, self._places)

    def draw(self, axes: Any) -> None:
        """Set the limits, the ticks and the name."""
        axes.set_xlim(self._places[0], self._places[-1])
        if not self._is_cut:
            name_axis(axes, self._name)
            return
        ticks = np.unique(
            self._rows.searchsorted(np.linspace(self._rows[0], self._rows[-1], 6, False))
        )
        texts = [
            str(np.datetime64(round(time * 86_400), "s")).replace("T", "\n")
            if self._name == "date"
            else f"{time:,.7g}"
            for time in self._times[ticks]
        ]
        axes.set_xticks(self._places[ticks], texts)
        name_axis(axes, f"{self._name}; breaks are not to scale")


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


def _curves(sketch: Sketch) -> dict[Any, np.ndarray]:
    """Return the probabilities of each class but the background."""
    curves = dict(zip(sketch.detector.labels, sketch.decisions.highs[:-1], strict=False))
    curves.pop(sketch.detector.background, None)
    return curves


def draw(sketches: list[Sketch], page: figure.Figure, max_channels: int) -> figure.Figure:
    """Fill an empty figure with each track's events and probabilities, and with the channels."""
    sketch, detector, axis = sketches[0], sketches[0].detector, _Axis(sketches[0])
    # From the top: each panel's name, its track, and its events if it is a strip.
    lanes = [
        (f"{literal(own.detector.name, 24)}: {kind}" if own.detector.name else kind, own, events)
        for own in sketches
        for kind, events in (_strips(own) | {"probability": None}).items()
    ]
    present = dict.fromkeys(label for *_, events in lanes for label, *_ in events or ())
    present |= {
        k: None for own in sketches for k, curve in _curves(own).items() if (curve > 0.1).any()
    }
    classes = dict.fromkeys(label for own in sketches for label in own.detector.labels)
    colours = dict(zip(classes | present, cycle(_COLOURS)))
    in_legend = [label for label in colours if label in present][:_MOST_IN_LEGEND]
    names, left_out = detector.schema.names[:max_channels], detector.schema.names[max_channels:]

    heights = [_CHANNEL if events is None else _STRIP for *_, events in lanes]
    heights += [max(_CHANNEL, 1.6 / len(names))] * len(names)
    page.set_size_inches(
        _WIDTH, sum(heights) + 1.3 + 0.22 * np.ceil(len(in_legend) / _LEGEND_COLUMNS)
    )
    page.set_layout_engine("constrained", h_pad=0.03, hspace=0)
    panels: Any = page.subplots(len(heights), sharex=True, height_ratios=heights)

    def fill(axes: Any, bars: np.ndarray, **style: Any) -> None:
        """Fill the whole height of a panel from each left edge, for each width."""
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **style)

    def paint(axes: Any, events: list[Any], **style: float) -> None:
        rows = np.reshape([edges for _, *edges in events], (-1, 2)) - [0, 1e-3]
        fills = [colours[label] for label, *_ in events]
        fill(axes, np.diff(axis(rows), prepend=0), color=fills, zorder=0, **style)

    titles = [name for name, *_ in lanes] + [literal(name, 24) for name in names]
    for axes, name in zip(panels, titles, strict=True):
        axes.set_ylabel(name, rotation=0, ha="right", va="center", fontsize=9)
        axes.spines[:].set_color("#bbbbbb")
        axes.tick_params(bottom=axes is panels[-1], labelsize=8)
        axes.yaxis.tick_right()
        axes.yaxis.set_major_locator(ticker.MaxNLocator(3, steps=[1, 2, 5], min_n_ticks=2))
        axes.yaxis.set_major_formatter("{x:z,.7g}")
        fill(axes, axis.gaps, facecolor="#eeeeee", edgecolor="#999999", linewidth=0.4, zorder=3)
    for axes, (_, own, events) in zip(panels, lanes, strict=False):
        if events is not None:
            axes.set_yticks([])
            paint(axes, events, linewidth=0.5)  # An outline keeps the narrowest event in sight.
            continue
        places, curves = axis([*own.decisions.rows, own.stop]), _curves(own)
        for label in filter(curves.__contains__, in_legend):
            curve = [*curves[label], curves[label][-1]]
            axes.plot(places, curve, color=colours[label], linewidth=1, ds="steps-post")
        axes.set(ylim=(-0.1, 1.1), yticks=[0, 1])
    for axes, high, low in zip(
        panels[len(lanes) :], *np.vsplit(sketch.signals.highs, 2), strict=False
    ):
        zigzag = np.column_stack([-low, high]).ravel()
        axes.plot(axis(sketch.signals.rows).repeat(2), zigzag, color="#1a1a1a", linewidth=0.5)
        axes.margins(y=0.12)
        paint(axes, [] if sketches[1:] else _strips(sketch)["found"], alpha=0.25, linewidth=0)
    axis.draw(panels[-1])

    n_events = sum(len(own.events) for own in sketches)
    title = "1 event" if n_events == 1 else f"{n_events:,} events"
    if sketch.name:
        title += f" in {literal(sketch.name, 50)}"
    panels[0].set_title(title, loc="left", fontsize=12, weight="bold")
    if left_out:
        note = f"channels not shown: {first_few([literal(name, 16) for name in left_out], 3)}"
        panels[0].set_title(note, loc="right", fontsize=8)
    keys = [(patches.Patch(color=colours[label]), literal(label, 24)) for label in in_legend]
    if len(axis.gaps):
        keys.append((patches.Patch(facecolor="#eeeeee", edgecolor="#999999"), "(break)"))
    if keys:
        page.legend(
            *zip(*keys, strict=True),
            loc="outside lower center",
            ncols=_LEGEND_COLUMNS,
            frameon=False,
            fontsize=9,
        )
    return page


def render(sketches: list[Sketch], file_format: str, max_channels: int = 12) -> bytes:
    """Return the timeline as the bytes of a file. No window system is involved."""
    return file_bytes(draw(sketches, figure.Figure(), max_channels), file_format)
