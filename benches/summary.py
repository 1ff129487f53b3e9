"""The opening table. It is read from the sections' own tables, so it always agrees with them."""

from __future__ import annotations

import re

from benches.classifiers import AEON, FOREST, MINI, MULTI, OURS, PRESET
from benches.measure import table
from benches.sets import FIELD, PAPER, UCR, UEA

_KINDS = [OURS, MINI, FOREST, MULTI, PRESET, AEON]


def _cells(text: str) -> dict[tuple[str, str, str], str]:
    """Every table's cells, by the table's first heading, the row's title and the column's."""
    cells: dict[tuple[str, str, str], str] = {}
    for block in re.findall(r"(?:^\|.*\|\n)+", text, re.MULTILINE):
        header, _, *rows = (
            [cell.strip(" *") for cell in line.split("|")[1:-1]] for line in block.splitlines()
        )
        for row in rows:
            cells |= {(header[0], row[0], k): v for k, v in zip(header, row, strict=False)}
    return cells


def summary(sections: dict[str, str]) -> str:
    cells = _cells("\n".join(sections.values()))
    rows = {
        f"Accuracy, {group} (%)": [cells.get((f"Accuracy, {group}", "Mean", k), "") for k in _KINDS]
        for group in (FIELD, UCR, UEA, PAPER)
    }
    for unit in ("row", "event"):
        rows[f"Macro F1 by {unit}, twelve recordings (%)"] = [
            cells.get((f"Macro F1, by {unit}", "Mean", kind), "") for kind in _KINDS
        ]
    for step in ("Fit", "Predict"):
        for group in (FIELD, UEA):
            ratio = cells.get((f"muse / {MINI}, {group}", "Times as fast", step), "")
            rows[f"{step}, times as fast as {MINI}, {group}"] = [ratio, *[""] * (len(_KINDS) - 1)]
    used = [i for i in range(len(_KINDS)) if any(row[i] for row in rows.values())]
    lines = ([title, *(row[i] for i in used)] for title, row in rows.items() if any(row))
    return table(["Mean", *(_KINDS[i] for i in used)], lines) if used else ""
