"""A scanner's scores as text, for the terminal and the report."""

from __future__ import annotations

from typing import Any

from muse._cli import text


def macro_f1(value: float | None) -> str:
    return "none, as there are no events" if value is None else f"{value:.1%}"


def headline(figures: dict[str, Any]) -> dict[str, object]:
    events = figures["events"]
    scored = [own for own in figures["recordings"] if own["macro_f1"] is not None]
    worst = sorted(scored, key=lambda own: own["macro_f1"])
    n_rows, n_unscored = figures["n_rows"], figures["n_unscored"]
    unscored = (
        f"{n_unscored:,} rows without a label, {n_unscored / (n_rows + n_unscored):.0%} of all"
    )
    counts = ", ".join(f"{events[name]:,} {name}" for name in ("found", "missed", "false"))
    if n_doubtful := figures["n_doubtful"]:
        counts += f"; {n_doubtful:,} of the false lie far from any label, and may only lack theirs"
    lowest = "; ".join(f"{own['name']} {own['macro_f1']:.1%}" for own in worst[:3])
    return {
        "macro F1": macro_f1(figures["macro_f1"]),
        "accuracy": f"{figures['accuracy']:.1%}",
        "mean confidence": f"{figures['confidence']:.1%}",
        "events": counts,
        "labelled rows": f"{n_rows:,}",
        **({"not scored": unscored} if n_unscored else {}),
        "method": figures["method"],
        **({"lowest macro F1": lowest} if lowest else {}),
    }


def class_rows(figures: dict[str, Any]) -> list[list[object]]:
    counts = ("found", "missed", "false")
    header, *rows = text.class_rows(figures)
    return [[*header[:-1], "rows", *counts]] + [
        [*row, *(own[name] for name in counts)]
        for row, own in zip(rows, figures["per_class"].values(), strict=True)
    ]


def summary(figures: dict[str, Any]) -> str:
    return f"{text.facts(headline(figures))}\n\n{text.table(class_rows(figures))}"
