"""The `muse` command. A user's mistake ends as one line on standard error."""

from __future__ import annotations

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from functools import partial

from muse._cli.advice import with_flags
from muse._cli.parser import build_parser
from muse._cli.text import printable


def _tell(arguments: Sequence[str], kind: str, message: object) -> None:
    line = with_flags(re.sub(r"\s*\n\s*", " ", str(message).strip()), arguments)
    print(f"muse: {kind}: {printable(line)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    if sys.stdout is None:  # It was closed before the command began.
        sys.stdout = io.StringIO()
    args = build_parser().parse_args(argv)
    say = partial(_tell, sys.argv[1:] if argv is None else argv)
    try:
        from muse._cli import commands

        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            getattr(commands, args.command)(args)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 130
    except OSError as error:
        say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except (ValueError, MemoryError, ImportError, RuntimeError) as error:
        say("error", str(error) or "out of memory; lower --memory-limit")
        return 1
    return 0
