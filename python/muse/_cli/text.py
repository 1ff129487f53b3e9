"""Text for terminals and spreadsheets."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def inert(value: object) -> str:
    """A CSV cell that a spreadsheet will not run as a formula. Plain numbers stay as they are."""
    text = str(value)
    runs = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if runs and not _NUMBER.fullmatch(text) else text


def printable(value: object) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def listing(items: Iterable[object], most: int = 30) -> str:
    texts = [printable(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def table(rows: Sequence[Sequence[object]]) -> str:
    """The first column is set left, and the others right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in cells)
    return "\n".join("  ".join(line) for line in lines)


def facts(pairs: dict[str, object]) -> str:
    width = max(map(len, pairs))
    return "\n".join(f"{name:<{width}}  {value}" for name, value in pairs.items())


def headline(figures: dict[str, Any]) -> dict[str, object]:
    pairs: dict[str, object] = {
        "accuracy": f"{figures['accuracy']:.1%}",
        "balanced accuracy": f"{figures['balanced_accuracy']:.1%}",
        "cases": figures["n_cases"],
        "method": figures["method"],
    }
    if figures["fold_accuracies"]:
        pairs["by fold"] = listing(f"{accuracy:.1%}" for accuracy in figures["fold_accuracies"])
    return pairs


def class_rows(figures: dict[str, Any]) -> list[list[object]]:
    rows: list[list[object]] = [["class", "precision", "recall", "F1", "cases"]]
    for label, own in figures["per_class"].items():
        shares = (f"{own[name]:.1%}" for name in ("precision", "recall", "f1"))
        rows.append([label, *shares, own["support"]])
    return rows


def summary(figures: dict[str, Any]) -> str:
    labels, counts = figures["labels"], figures["confusion_matrix"]
    confusion = [["", *labels], *([k, *row] for k, row in zip(labels, counts, strict=True))]
    title = "confusion matrix (rows are true, columns predicted)\n"
    return "\n\n".join(
        [facts(headline(figures)), table(class_rows(figures)), title + table(confusion)]
    )
