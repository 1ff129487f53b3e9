"""Drawing an `Explanation`, and the helpers that a scan's timeline shares."""

from __future__ import annotations

from io import BytesIO
from typing import Any

import numpy as np

from muse._utils.messages import printable

try:
    from matplotlib import colors, dates, figure
except ImportError as error:
    raise ImportError('plots need matplotlib: pip install "muse-tsc[plot]"') from error

# Blue and orange of Okabe and Ito, which all common kinds of colour blindness tell apart.
_SHADES = colors.LinearSegmentedColormap.from_list("evidence", ["#3d9bd3", "#ffffff", "#e69f00"])
#: The share of its band's height that a channel's curve takes.
_HEIGHT = 0.7


def literal(text: object, most: int) -> str:
    """Return users' text, cut to `most` characters and escaped so that it is not mathematics."""
    line = printable(" ".join(str(text).split()))
    return (line if len(line) <= most else line[: most - 1] + "…").replace("$", r"\$")


def name_axis(axes: Any, unit: str) -> None:
    """Label the time axis with its unit, or format it as dates."""
    if unit == "date":
        locator = dates.AutoDateLocator()
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        axes.set_xlabel(unit, fontsize=9, labelpad=2)


def _draw_curves(axes: Any, places: np.ndarray, series: np.ndarray) -> None:
    """Draw each row of `(channels, time)` in a band, marked with its least and greatest value."""
    lows, highs = np.fmin.reduce(series, axis=1), np.fmax.reduce(series, axis=1)
    spans = np.where(highs > lows, highs - lows, 1e-6)
    bottoms = np.arange(len(series)) + _HEIGHT / 2  # The axis points down.
    curves = bottoms - _HEIGHT * (series.T - lows) / spans
    axes.plot(places, curves, color="#1a1a1a", linewidth=1, marker="." if len(places) < 3 else "")
    last_digits = 10 ** np.floor(np.log10(spans) - 1)
    marks = [f"{end:z.12g}" for end in (np.round([lows, highs] / last_digits) * last_digits).flat]
    axes.set_yticks([*bottoms, *bottoms - _HEIGHT], marks, minor=True, fontsize=7, color="#555555")


def draw(why: Any, page: figure.Figure, max_channels: int = 24) -> figure.Figure:
    """Draw an explanation on an empty figure, with a band for each channel. Return the figure."""
    n_channels, n_steps = why.contributions.shape
    if not n_steps:
        raise ValueError("the case has no time steps, so there is nothing to draw")
    shown = np.argsort(-abs(why.contributions).sum(axis=1), kind="stable")[:max_channels]
    evidence, n_bands = why.contributions[shown], len(shown)
    score, show, is_value = why._show(why.score), why._show, why.label is None
    sums = f"{score} = baseline {show(why.baseline)} + evidence {show(why.contributions.sum())}"
    sums = f"prediction {sums}" if is_value else f"score {sums}"
    if n_bands < n_channels:
        sums += f"; the {n_bands} most important of {n_channels} channels"
    notes = [sums, *(f"{pitch} ({show(pitch.evidence, '+')})" for pitch in why.pitches[:2])]
    notes += [f"Context: {reason} ({reason.contribution:+.2f})" for reason in why.reasons]
    page.set_layout_engine("constrained", h_pad=0.08, w_pad=0.15)
    # The bands share 5 inches, as long as each gets from 0.4 to 1.2.
    page.set_size_inches(9, 1.8 + np.clip(5, 0.4 * n_bands, 1.2 * n_bands))
    answer = score if is_value else f"“{literal(why.label, 60)}”"
    page.suptitle(f"Why {answer}?", fontsize=13, weight="bold")
    axes = page.subplots()
    axes.set_title("\n".join(literal(note, 110) for note in notes), fontsize=9)

    places, unit = why._axis or (np.arange(n_steps), "time step")
    places = dates.date2num(places) if unit == "date" else places
    half_step = np.ptp(places) / (n_steps - 1) / 2 if n_steps > 1 else 0.5
    extent = (places[0] - half_step, places[-1] + half_step, n_bands - 0.5, -0.5)
    shading = axes.imshow(
        evidence,
        _SHADES,
        colors.CenteredNorm(),
        aspect="auto",
        interpolation="nearest",
        extent=extent,
    )
    axes.hlines(np.arange(n_bands) + 0.5, *extent[:2], color="#bbbbbb", linewidth=0.8)
    _draw_curves(axes, places, why.series[shown])
    name_axis(axes, unit)
    axes.set_yticks(range(n_bands), [literal(why.channel_names[c], 24) for c in shown])
    axes.tick_params(axis="y", length=0, pad=40)
    totals = axes.secondary_yaxis("right", ylabel="total evidence")
    totals.set_yticks(range(n_bands), [show(total, "+") for total in evidence.sum(axis=1)])
    key: Any = page.colorbar(shading, location="bottom", shrink=0.4, pad=0.02)
    down, up = ("lowers", "raises") if is_value else ("against", "for")
    key.set_ticks([key.vmin, 0, key.vmax], labels=[down, "no evidence", up])
    return page


def file_bytes(page: figure.Figure, file_format: str) -> bytes:
    """Return a figure as the bytes of a file."""
    file = BytesIO()
    page.savefig(file, format=file_format, dpi=110)
    return file.getvalue()


def render(why: Any, file_format: str, max_channels: int = 24) -> bytes:
    """Return the picture as the bytes of a file. No window system is involved."""
    return file_bytes(draw(why, figure.Figure(), max_channels), file_format)
