"""Drawing an `Explanation`."""

from __future__ import annotations

from typing import Any

import numpy as np

from muse._utils.checks import check_integer

try:
    from matplotlib import colors, dates, figure, ticker
except ImportError as error:
    raise ImportError('plots need matplotlib: pip install "muse-tsc[plot]"') from error

# Blue and orange of Okabe and Ito, which all common kinds of colour blindness tell apart.
_SHADES = colors.LinearSegmentedColormap.from_list("evidence", ["#3d9bd3", "#ffffff", "#e69f00"])
_WIDTH, _TOP, _BOTTOM, _SCALE = 9.0, 0.75, 1.05, 0.55


def _literal(text: object, most: int) -> str:
    """Users' text, cut to `most` characters and escaped so that it is not read as mathematics."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(str(text).split()))
    return (line if len(line) <= most else line[: most - 1] + "…").replace("$", r"\$")


def _rounded(amount: float) -> float:
    """Round to two places, but never to the -0.00 that would pass for evidence against."""
    return round(float(amount), 2) + 0.0


def _set_y_ticks(axes: Any, values: np.ndarray) -> None:
    """Mark two round values within a channel's range, which is all that a low row has room for."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    ticks = (
        ticker.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high) if low < high else [low]
    )
    ticks = [tick for tick in ticks if low <= tick <= high]
    ends = sorted({*ticks[:1], *ticks[-1:]})
    axes.set_yticks(ends, [f"{tick + 0.0:.6g}" for tick in ends], fontsize=7, color="#555555")
    axes.tick_params(axis="y", length=2, pad=2)


def name_axis(axes: Any, unit: str) -> None:
    """Label the time axis with its unit, or format it as dates."""
    if unit == "date":
        locator = dates.AutoDateLocator()
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        axes.set_xlabel(unit, fontsize=9, labelpad=2)


def draw(why: Any, page: figure.Figure, max_channels: int = 24) -> figure.Figure:
    """Draw an explanation on an empty figure, and return the figure.

    The layout is in inches, so any number of rows stays readable.
    """
    n_channels, steps = why.contributions.shape
    if not steps:
        raise ValueError("the case has no time steps, so there is nothing to draw")
    order = np.argsort(-np.abs(why.contributions).sum(axis=1), kind="stable")[:max_channels]
    names = [_literal(why.channel_names[c], 24) for c in order]
    pitches = "; ".join(f"{pitch} ({pitch.evidence:+.2f})" for pitch in why.pitches[:2])
    notes = [pitches] if pitches else []
    notes += [f"Context: {reason} ({reason.contribution:+.2f})" for reason in why.reasons]
    top = _TOP + 0.2 * len(notes)
    height = top + _BOTTOM + len(order) * float(np.clip(5 / len(order), 0.36, 1.2))
    left, right = (0.3 + _SCALE + 0.085 * max(map(len, names))) / _WIDTH, 1 - 0.8 / _WIDTH
    page.set_size_inches(_WIDTH, height)
    grid = {"left": left, "right": right, "top": 1 - top / height, "bottom": _BOTTOM / height}
    rows = page.subplots(len(order), squeeze=False, gridspec_kw={**grid, "hspace": 0.12})[:, 0]

    reach = float(np.abs(why.contributions).max()) or 1.0
    scale = colors.Normalize(-reach, reach)
    places, unit = why._axis or (np.arange(steps), "time step")
    places = dates.date2num(places) if unit == "date" else places
    half = (places[-1] - places[0]) / (steps - 1) / 2 if steps > 1 else 0.5
    for axes, c, name in zip(rows, order, names, strict=True):
        axes.plot(
            places, why.series[c], color="#1a1a1a", linewidth=1, marker="." if steps < 3 else ""
        )
        axes.margins(y=0.12)
        extent = (places[0] - half, places[-1] + half, *axes.get_ylim())
        shading = axes.imshow(why.contributions[[c]], _SHADES, scale, aspect="auto", extent=extent)
        _set_y_ticks(axes, why.series[c])
        axes.set_ylabel(name, rotation=0, ha="right", va="center", fontsize=9)
        axes.yaxis.set_label_coords(-(_SCALE + 0.1) / (_WIDTH * (right - left)), 0.5)
        total = f"{_rounded(why.contributions[c].sum()):+.2f}"
        axes.text(1.01, 0.5, total, transform=axes.transAxes, va="center", fontsize=9)
        axes.spines[:].set_color("#bbbbbb")
        if axes is not rows[-1]:
            axes.set_xticks([])
    rows[0].text(1.01, 1.03, "total", transform=rows[0].transAxes, va="bottom", fontsize=9)
    name_axis(rows[-1], unit)
    rows[-1].tick_params(axis="x", labelsize=8)

    start = left - _SCALE / _WIDTH
    page.text(
        start, 1 - 0.3 / height, f"Why “{_literal(why.label, 60)}”?", fontsize=13, weight="bold"
    )
    score, baseline, evidence = map(_rounded, (why.score, why.baseline, why.contributions.sum()))
    sums = f"score {score:.2f} = baseline {baseline:.2f} + evidence {evidence:.2f}"
    if len(order) < n_channels:
        sums += f"; the {len(order)} most important of {n_channels} channels"
    page.text(start, 1 - 0.55 / height, sums, fontsize=9, color="#444444")
    for line, note in enumerate(notes):
        y = 1 - (_TOP + 0.2 * line) / height
        page.text(start, y, _literal(note, 125), fontsize=9, weight="bold")
    key = page.add_axes(((left + right) / 2 - 0.17, 0.35 / height, 0.34, 0.12 / height))
    bar = page.colorbar(shading, key, orientation="horizontal")
    bar.set_ticks([-reach, 0, reach], labels=["against", "no evidence", "for"], fontsize=9)
    return page


def plot(why: Any, max_channels: int) -> figure.Figure:
    """Draw an explanation on a new figure of pyplot's."""
    from matplotlib import pyplot

    max_channels = check_integer("max_channels", max_channels, 1)
    return draw(why, pyplot.figure(), max_channels)


def render(why: Any, file_format: str, max_channels: int = 24) -> bytes:
    """The picture as the bytes of a file. No window system is involved."""
    from io import BytesIO

    file = BytesIO()
    draw(why, figure.Figure(), max_channels).savefig(file, format=file_format, dpi=110)
    return file.getvalue()
