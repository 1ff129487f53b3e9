"""Rewriting the library's messages for the command, whose options are flags."""

from __future__ import annotations

import ast
import re
import shlex
from collections.abc import Sequence
from itertools import chain

from muse._cli.parser import GROUPS

_TEXT = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_VALUE = (
    rf"\.\.\.|True|False|-?\d+(?:\.\d+)?|r?(?:{_TEXT})"
    rf"|\[(?:{_TEXT}|[^\]'\"])*\]|\{{(?:{_TEXT}|[^}}'\"])*\}}"
)
# A keyword stands by itself and has a Python value. `label=ok/a.csv` and `runs/id=3` are paths.
_KEYWORD = (
    rf"(?<![^ (`])(?P<name>{'|'.join(chain(*GROUPS.values()))})=(?P<value>{_VALUE})"
    r"(?![\w/\\=-]|\.\w)"
)


def _as_flag(match: re.Match[str]) -> str:
    """Return a keyword argument as a flag that can be pasted into a shell."""
    if not match["name"]:
        return match[0]
    flag = match["name"].replace("_", "-")
    try:
        value = ast.literal_eval(match["value"])
    except (ValueError, SyntaxError):
        return f"--{flag} {match['value']}"
    if isinstance(value, bool):
        return f"--{flag}" if value else f"--no-{flag}"
    if isinstance(value, dict):
        value = [f"{old}={new or ''}" for old, new in value.items()]
    items = value if isinstance(value, list) else [value]
    text = shlex.quote(",".join("..." if item is ... else str(item) for item in items))
    return f"--{flag}{'=' if text.startswith('-') else ' '}{text}"


def with_flags(message: str, arguments: Sequence[str] = ()) -> str:
    """Turn a message's advice about Python's keywords into advice about flags.

    Quoted names, and the command's `arguments`, are the user's words and stay as they are.

    >>> with_flags('''label=ok/a.csv: no column 'id=3'; pass id=["who", "trial no"], time=False''')
    "label=ok/a.csv: no column 'id=3'; pass --id 'who,trial no', --no-time"
    """
    message = message.replace("use muse.read_recordings", "use --recordings or muse scan")
    message = message.replace("use muse.fit_regressor", "use --regress (muse.fit_regressor)")
    message = message.replace("for classes use muse.fit", "for classes leave out --regress")
    typed = [re.escape(argument) for argument in arguments if "=" in argument]
    return re.sub("|".join([*typed, rf"(?<![^ (\[])(?:{_TEXT})", _KEYWORD]), _as_flag, message)
