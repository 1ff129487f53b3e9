"""How much memory this process may use."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

#: The share of the free memory that is used when no limit is given.
_DEFAULT_SHARE = 0.6
# Per version of cgroups: the folder, the files with limit and use, and the cache that can be freed.
_CGROUPS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


class TooLargeError(MemoryError, ValueError):
    """A job that would not fit, refused before it starts."""


def show(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def container_room(root: Path = Path("/")) -> Iterator[int]:
    """Free bytes under each control group that holds this process."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in memberships:
        _, controllers, group = line.split(":", 2)
        if controllers not in _CGROUPS:
            continue
        mount, limit_file, use_file, cache = _CGROUPS[controllers]
        own = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / mount / part for part in (own, *own.parents)):
            try:
                room = int((folder / limit_file).read_text()) - int((folder / use_file).read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            except (OSError, ValueError):  # No such group here, or its limit is "max".
                continue
            yield room + int(stats.get(cache, 0))


def default_limit() -> int:
    import psutil

    rooms = [psutil.virtual_memory().available, *container_room()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            rooms.append(address_space - process.memory_info().vms)
    return max(int(min(rooms) * _DEFAULT_SHARE), 1)
