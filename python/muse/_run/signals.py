"""Ctrl-C, and the signals by which a service manager or a closed terminal ends a program."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_ENDING = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]


@contextmanager
def handled(handler: Callable[[int], None]) -> Iterator[None]:
    """Have `handler` take the ending signals within the block. Ignored signals stay ignored."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.getsignal(number) for number in _ENDING if is_main}
    before = {number: old for number, old in before.items() if old not in (signal.SIG_IGN, None)}
    try:
        for number in before:
            signal.signal(number, lambda received, _: handler(received))
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


def interrupt(number: int) -> None:
    """End the work as Ctrl-C does, so that it is wound up in order."""
    raise KeyboardInterrupt(number)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold the ending signals back until the block has ended. A second signal gets through."""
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
