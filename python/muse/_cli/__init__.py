"""The `muse` command. A user's mistake ends as one line on standard error."""

from __future__ import annotations

import errno
import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from muse._cli.advice import with_flags
from muse._cli.parser import REVIEWING, given_flags, parse
from muse._utils.messages import Assumption, Notice, printable


class _Patient:
    """A stream whose reader may leave, as `head` does, while the command has a file to finish."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        try:
            print(text, end="", file=self._stream, flush=True)
        except OSError as error:
            if not _has_left(error):
                raise
            _silence(self._stream)


def _has_left(error: OSError) -> bool:
    """Whether a pipe's reader, such as `head`, has had enough. Windows calls the write invalid."""
    return isinstance(error, BrokenPipeError) or (
        error.errno == errno.EINVAL and not error.filename
    )


def _silence(stream: TextIO) -> None:
    """Discard all further output, so that the flush at exit raises no second error."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default the process's, and return its status."""
    sys.stdout = sys.stdout or io.StringIO()  # It is None if it was closed from the start.
    arguments = sys.argv[1:] if argv is None else argv
    args = parse(arguments)
    # What follows is not needed for the help, which has ended the process by now.
    from pkgutil import resolve_name

    from muse._utils.atomic import interruptible

    if isinstance(sys.stdout, io.TextIOWrapper):
        is_csv = args.command in ("predict", "scan") or given_flags(args, REVIEWING)
        sys.stdout.reconfigure(encoding="utf-8" if is_csv else None, errors="backslashreplace")

    def tell(kind: str, message: object) -> None:
        line = with_flags(re.sub(r"\s*\n\s*", " ", str(message).strip()), arguments)
        print(f"muse: {kind}: {printable(line)}", file=sys.stderr)

    def show_warning(message: object, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is Assumption and not (args.json or given_flags(args, REVIEWING)):
            print(f"note: {printable(with_flags(str(message)))}")  # It belongs to the result.
        else:
            tell("note" if issubclass(category, Notice) else "warning", message)

    try:
        with warnings.catch_warnings(), interruptible(), ExitStack() as stack:
            if args.output:
                stack.enter_context(redirect_stdout(_Patient(sys.stdout)))  # type: ignore[type-var]
                stack.enter_context(redirect_stderr(_Patient(sys.stderr)))  # type: ignore[type-var]
            warnings.showwarning = show_warning
            if args.scheduler is not None:
                stack.enter_context(resolve_name("muse._cli.files:connect")(args.scheduler))
            resolve_name(args.function)(args)
            sys.stdout.flush()
    except KeyboardInterrupt as stop:
        with suppress(OSError):  # After a hang-up there is no terminal.
            tell("error", "interrupted")
        return 128 + int(stop.args[0] if stop.args else signal.SIGINT)
    except OSError as error:
        if _has_left(error):
            _silence(sys.stdout)
            return 141
        tell("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except (ValueError, MemoryError, ImportError, RuntimeError) as error:
        tell("error", str(error) or "out of memory; lower --memory-limit")
        return 1
    return 0
