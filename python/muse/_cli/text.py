"""Text for terminals and spreadsheets."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

from muse._run.warning import first_few

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")


def inert(value: object) -> str:
    """A CSV cell that no spreadsheet runs and no terminal obeys. Plain numbers stay as they are."""
    text = _CONTROL.sub(lambda found: printable(found[0]), str(value))
    plain = text.lstrip("'")  # A mark of its own gets another, since the readers take one off.
    runs = plain.startswith(("\t", "\r", "\n")) or plain.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if runs and not _NUMBER.fullmatch(text) else text


def as_printed(typed: str | None, names: Sequence[str]) -> str | None:
    """The name that was typed, in any form in which the command prints it. Else what was typed."""
    printed = (name for name in names if typed in (inert(name), printable(name)))
    return typed if typed in names else next(printed, typed)


def printable(value: object) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def listing(items: Iterable[object], most: int = 30) -> str:
    return first_few(list(items), most, printable)


def table(rows: Sequence[Sequence[object]]) -> str:
    """The first column is set left, and the others right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in cells)
    return "\n".join("  ".join(line) for line in lines)


def facts(pairs: dict[str, object]) -> str:
    width = max(map(len, pairs))
    lines = (
        f"{printable('' if i else name):<{width}}  {printable(line)}"
        for name, value in pairs.items()
        for i, line in enumerate(str(value).split("\n"))
    )
    return "\n".join(lines)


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
