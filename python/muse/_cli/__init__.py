"""The `muse` command. A user's mistake ends as one line on standard error."""

from __future__ import annotations

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from muse._cli.parser import FLAG_NAMES, build_parser

_KEYWORD = re.compile(rf"\b({'|'.join(FLAG_NAMES)})=(\.\.\.|\[[^\]]*\]|\"[^\"]*\"|'[^']*'|\w+)")


def _as_flag(match: re.Match[str]) -> str:
    flag, value = match[1].replace("_", "-"), match[2]
    if value in ("True", "False"):
        return f"--{'no-' * (value == 'False')}{flag}"
    return f"--{flag} " + (re.sub(r"[\[\]'\"]|(?<=,) ", "", value))


def _say(kind: str, message: object) -> None:
    """Print one line, with advice about Python keywords turned into advice about flags."""
    print(
        f"muse: {kind}: {_KEYWORD.sub(_as_flag, ' '.join(str(message).split()))}", file=sys.stderr
    )


def main(argv: Sequence[str] | None = None) -> int:
    if sys.stdout is None:  # It was closed before the command began.
        sys.stdout = io.StringIO()
    args = build_parser().parse_args(argv)
    try:
        from muse._cli import commands

        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            getattr(commands, args.command)(args)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except (ValueError, MemoryError, ImportError) as error:
        _say("error", str(error) or "out of memory; lower --memory-limit")
        return 1
    return 0
