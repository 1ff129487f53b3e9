"""The `muse` command. A user's mistake ends as one line on standard error."""

from __future__ import annotations

import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from functools import partial
from typing import Any, TextIO, cast

from muse._cli.advice import with_flags
from muse._cli.parser import build_parser
from muse._cli.text import printable
from muse._run.signals import handled, interrupt
from muse._run.warning import Assumption, Notice


def _tell(arguments: Sequence[str], kind: str, message: object) -> None:
    line = with_flags(re.sub(r"\s*\n\s*", " ", str(message).strip()), arguments)
    print(f"muse: {kind}: {printable(line)}", file=sys.stderr)


class _Patient:
    """A stream whose reader may leave, as `head` does, while the command has a file to finish."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._stream, name)
        return partial(self._try, found) if name in ("write", "flush") else found

    def _try(self, action: Callable[..., object], *text: str) -> None:
        try:
            action(*text)
        except BrokenPipeError:
            _silence(self._stream)


def _silence(stream: TextIO) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    if sys.stdout is None:  # It was closed before the command began.
        sys.stdout = io.StringIO()
    args = build_parser().parse_args(argv)
    say = partial(_tell, sys.argv[1:] if argv is None else argv)
    assumed: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is Assumption and not getattr(args, "json", False):
            assumed.append(str(message))
        else:
            say("note" if issubclass(category, Notice) else "warning", message)

    try:
        from muse._cli import commands, inputs

        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings(), handled(interrupt), ExitStack() as stack:
            if getattr(args, "output", None) or getattr(args, "report", None):
                stack.enter_context(redirect_stdout(cast(TextIO, _Patient(sys.stdout))))
                stack.enter_context(redirect_stderr(cast(TextIO, _Patient(sys.stderr))))
            warnings.showwarning = show
            inputs.check_order(args)
            getattr(commands, args.command)(args)
            for line in assumed:
                print(f"note: {printable(with_flags(line))}")
            sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        _silence(sys.stdout)
        return 141
    except KeyboardInterrupt as stop:
        with suppress(OSError):  # After a hang-up there is no terminal.
            say("error", "interrupted")
        return 128 + int(stop.args[0] if stop.args else signal.SIGINT)
    except OSError as error:
        say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except (ValueError, MemoryError, ImportError, RuntimeError) as error:
        say("error", str(error) or "out of memory; lower --memory-limit")
        return 1
    return 0
