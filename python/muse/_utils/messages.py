"""Text for people: warnings that point at the user's line, lists, and aligned tables.

The command's parser imports this module, so it imports nothing heavy.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

#: What bad input raises, as against a fault of the program.
FAULTS = ValueError, OSError, MemoryError, ImportError
_DROPPED: ContextVar[tuple[str, ...]] = ContextVar("dropped", default=())
_KEPT: ContextVar[list[Any] | None] = ContextVar("kept", default=None)
_SAID: ContextVar[set[str] | None] = ContextVar("said", default=None)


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


class Notice(UserWarning):
    """Says what was assumed, where nothing is amiss. The command prints it as a note."""


class Assumption(Notice):
    """A notice of what a fit took the labels to mean. The command prints it with its result."""


@contextmanager
def setting(variable: ContextVar[T], value: T) -> Iterator[T]:
    """Give a context variable a value within the block."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def quietly(start: str = "") -> AbstractContextManager[Any]:
    """Drop muse's warnings that begin with `start`. Unlike a filter, this spares other threads."""
    return setting(_DROPPED, (*_DROPPED.get(), start))


def once(said: set[str] | None = None) -> AbstractContextManager[Any]:
    """Give each warning only once, however many tracks meet its cause. `said` gains their texts."""
    return setting(_SAID, set() if said is None else said)


def kept_warnings() -> AbstractContextManager[Any]:
    """Keep muse's warnings and their categories in a list, for another process to give."""
    return setting(_KEPT, [])


def warn(message: str, category: type[Warning] = UserWarning, remember: bool = True) -> None:
    """Warn at the first caller outside muse.

    Python keeps each text that it has shown, to show it only once. `remember=False` avoids that,
    for streams whose warnings would fill the memory.
    """
    said = _SAID.get()
    if message.startswith(_DROPPED.get()) or message in (said or ()):
        return
    if said is not None:
        said.add(message)
    if (kept := _KEPT.get()) is not None:
        kept.append((message, category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("muse.", "contextlib")):
        frame, level = frame.f_back, level + 1
    if remember:
        warnings.warn(message, category, stacklevel=level)
    else:
        warnings.warn_explicit(message, category, frame.f_code.co_filename, frame.f_lineno)


def first_few(items: Sequence[Any], most: int, show: Callable[[Any], str] = str) -> str:
    """List at most so many items, as in `a, b, c and 4 more`."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + more
