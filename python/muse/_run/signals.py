"""Ctrl-C, and the signals by which a service manager or a closed terminal ends a program."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_ENDING = [own for own in signal.Signals if own.name in ("SIGINT", "SIGTERM", "SIGHUP")]


@contextmanager
def handled(handler: Callable[[int], None]) -> Iterator[None]:
    """Have `handler` take those signals within the block. One that is ignored stays so."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {own: signal.getsignal(own) for own in _ENDING if is_main}
    before = {own: old for own, old in before.items() if old not in (signal.SIG_IGN, None)}
    try:
        for own in before:
            signal.signal(own, lambda number, _: handler(number))
        yield
    finally:
        for own, old in before.items():
            signal.signal(own, old)


def interrupt(number: int) -> None:
    """End the work as Ctrl-C does, so that it is wound up in order."""
    raise KeyboardInterrupt(number)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold those signals back until the block has ended. A second one gets through."""
    held: list[int] = []

    def hold(number: int) -> None:
        if held:
            interrupt(held.pop())
        held.append(number)

    try:
        with handled(hold):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])
