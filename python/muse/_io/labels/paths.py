"""Labels that the names of files and folders hold."""

from __future__ import annotations

import re
from collections.abc import Sequence

from muse._io.source.reporting import show


def label_in_name(shown: object, path: str, pattern: re.Pattern[str]) -> str:
    """The pattern's group `label`, its first group, or all that it matches."""
    name = path if "/" in pattern.pattern else path.rpartition("/")[2]
    match = pattern.search(name) or pattern.search(path)
    label = match and match[pattern.groupindex.get("label", min(pattern.groups, 1))]
    if not label:
        raise ValueError(
            f"{shown}: label_pattern finds no label in {show(name)}; change the pattern so that "
            "its first group is the label, or move the file away"
        )
    return label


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
