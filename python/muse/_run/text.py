"""Laying out text for a terminal, which must show users' names and never obey them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence


def printable(value: object) -> str:
    """Return the value as one line of text, with control characters as escapes such as `\\x1b`."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def format_table(rows: Sequence[Sequence[object]]) -> str:
    """Return the rows in columns, with the first column set left and the others right."""
    cells = [list(map(printable, row)) for row in rows]
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, values, others)]) for name, *values in cells
    )


def format_facts(facts: Mapping[str, object]) -> str:
    """Return a line for each fact, with the values aligned. A list takes a line for each item."""
    width = max(map(len, facts))
    return "\n".join(
        f"{printable('' if i else name):<{width}}  {printable(line)}"
        for name, value in facts.items()
        for i, line in enumerate(value if isinstance(value, list) else [value])
    )
