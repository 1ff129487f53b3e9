"""A scanner's scores as text, for the terminal and the report."""

from __future__ import annotations

from typing import Any

from muse._cli import text


def headline(figures: dict[str, Any]) -> dict[str, object]:
    events = figures["events"]
    scored = [own for own in figures["recordings"] if own["macro_f1"] is not None]
    worst = sorted(scored, key=lambda own: own["macro_f1"])
    n_rows, n_unscored = figures["n_rows"], figures["n_unscored"]
    unscored = (
        f"{n_unscored:,} rows without a label, {n_unscored / (n_rows + n_unscored):.0%} of all"
    )
    return {
        "macro F1": f"{figures['macro_f1']:.1%}",
        "accuracy": f"{figures['accuracy']:.1%}",
        "mean confidence": f"{figures['confidence']:.1%}",
        "events": ", ".join(f"{events[name]:,} {name}" for name in ("found", "missed", "false")),
        "labelled rows": f"{n_rows:,}",
        **({"not scored": unscored} if n_unscored else {}),
        "method": figures["method"],
        "lowest macro F1": "; ".join(f"{own['name']} {own['macro_f1']:.1%}" for own in worst[:3]),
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
