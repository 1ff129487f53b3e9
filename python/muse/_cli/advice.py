"""Turning a message's advice about Python keywords into advice about flags."""

from __future__ import annotations

import ast
import re
import shlex
from collections.abc import Iterable

from muse._cli.parser import FLAG_NAMES

_TEXT = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_VALUE = rf"\.\.\.|True|False|-?\d+(?:\.\d+)?|r?(?:{_TEXT})|\[(?:{_TEXT}|[^\]'\"])*\]"
_VALUE += rf"|\{{(?:{_TEXT}|[^}}'\"])*\}}"
# A keyword stands by itself and has a Python value. `label=ok/a.csv` and `runs/id=3` are paths.
_KEYWORD = rf"(?<![^ (`])(?P<name>{'|'.join(FLAG_NAMES)})=(?P<value>{_VALUE})(?![\w/\\=-]|\.\w)"


def _as_flag(match: re.Match[str]) -> str:
    if not match["name"]:
        return match[0]
    flag, spelled = match["name"].replace("_", "-"), match["value"]
    try:
        value = ast.literal_eval(spelled)
    except (ValueError, SyntaxError):
        return f"--{flag} {spelled}"
    if isinstance(value, bool):
        return f"--{'no-' * (not value)}{flag}"
    if isinstance(value, dict):
        value = [f"{old}={new or ''}" for old, new in value.items()]
    items = value if isinstance(value, list) else [value]
    text = shlex.quote(",".join("..." if item is ... else str(item) for item in items))
    return f"--{flag}{'=' if text.startswith('-') else ' '}{text}"


def with_flags(message: str, arguments: Iterable[str] = ()) -> str:
    """Quoted names, and the command's own `arguments`, are the user's words and stay as they are.

    >>> with_flags('''label=ok/a.csv: no column 'id=3'; pass id=["who", "trial no"], time=False''')
    "label=ok/a.csv: no column 'id=3'; pass --id 'who,trial no', --no-time"
    """
    message = message.replace("use muse.read_recordings", "use --recordings or muse scan")
    own = [re.escape(argument) for argument in arguments if "=" in argument]
    kept = "|".join([*own, rf"(?<![^ (\[])(?:{_TEXT})"])
    return re.sub(f"{kept}|{_KEYWORD}", _as_flag, message)
