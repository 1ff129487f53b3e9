"""Labels and groups that the names of files and folders hold."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

from muse._io.columns.words import GROUP_IN_NAME
from muse._io.source.options import Options
from muse._io.source.reporting import show


def label_in_name(shown: object, path: str, pattern: re.Pattern[str], role: str = "label") -> str:
    """The pattern's group named like the `role`, its first group, or all that it matches."""
    name = path if "/" in pattern.pattern else path.rpartition("/")[2]
    match = pattern.search(name) or pattern.search(path)
    label = match and match[pattern.groupindex.get(role, min(pattern.groups, 1))]
    if not label:
        raise ValueError(
            f"{shown}: {role}_pattern finds no {role} in {show(name)}; change the pattern so that "
            f"its first group is the {role}, or move the file away"
        )
    return label


def group_in_path(shown: str, path: str, options: Options) -> str | None:
    """The subject or machine of the file `shown`, whose `path` is that within its source."""
    if options.group_pattern:
        whole = Path(shown).as_posix()
        is_inside = options.group_pattern.search(path) or options.group_pattern.search(
            Path(path).name
        )
        return label_in_name(shown, path if is_inside else whole, options.group_pattern, "group")
    if options.group is not None or options.group_pattern is False:
        return None
    with suppress(ValueError):
        if pattern := options.remembered.get("group_pattern"):
            return label_in_name(shown, path, re.compile(pattern), "group")
    inside = map(GROUP_IN_NAME.search, path.split("/"))
    above = map(GROUP_IN_NAME.fullmatch, reversed(Path(shown).parts))
    return next((match[0] for match in chain(inside, above) if match), None)


def without_group(path: Sequence[str], group: Any) -> list[str]:
    """A path less the folder of its subject, which is no class."""
    return [*(name for name in path[:-1] if name != group), path[-1]]


def class_folders(folder: object, paths: Sequence[Sequence[str]]) -> list[str]:
    """The first folder of each path, all of which lie in one."""
    # Folders below the class number its recordings. If they are words that recur, they may be it.
    for level in range(1, min(map(len, paths)) - 1):
        pairs = {(path[0], path[level]) for path in paths}
        names, first = {name for _, name in pairs}, paths[0]
        if 1 < len(names) < len(pairs) and not any(re.search(r"\d", name) for name in names):
            raise ValueError(
                f"{folder}: in {show('/'.join(first))} either folder could be the class; pass "
                f'label_pattern="^([^/]+)/" for {show(first[0])}, or '
                f'label_pattern="^{"[^/]+/" * level}([^/]+)/" for {show(first[level])}'
            )
    return [path[0] for path in paths]
