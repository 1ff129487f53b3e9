"""A progress bar that appears only for slow work, and only where a person is watching."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 1.0


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Progress:
    """Counts steps, and after a second shows them with tqdm.

    tqdm is imported only then, so that quick calls do not pay for it.
    """

    def __init__(self, wanted: bool) -> None:
        self._due = time.monotonic() + _DELAY if wanted else None
        self._owner = threading.get_ident()
        self._bar: Any = None
        self._stage, self._total, self._done = "working", 1, 0
        self._in_step = False

    def stage(self, name: str, total: int = 1) -> None:
        """Begin a named stage of `total` steps."""
        if self._in_step:
            return
        self._stage, self._total, self._done = name, total, 0
        if self._bar is not None:
            self._bar.set_description(f"muse: {name}", refresh=False)
            self._bar.reset(total)

    @contextmanager
    def step(self) -> Iterator[None]:
        """Count the block as one step, whatever stages and steps it has of its own."""
        self._in_step = True
        try:
            yield
        finally:
            self._in_step = False
        self.advance()

    def advance(self, steps: int = 1) -> None:
        """Count finished steps. With none, only keep the clock moving."""
        if not self._in_step:
            self._done = min(self._done + steps, self._total)
        if self._due is None or time.monotonic() < self._due:
            return
        if threading.get_ident() != self._owner:
            return
        if self._bar is None:
            if not (getattr(sys.stderr, "isatty", bool)() or _in_notebook()):
                self._due = None
                return
            from tqdm import tqdm

            self._bar = tqdm(
                desc=f"muse: {self._stage}",
                total=self._total,
                initial=self._done,
                leave=False,
                miniters=0,
                bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}",
            )
        self._bar.update(self._done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
