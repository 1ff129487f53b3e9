"""How much memory this process may use."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

#: The share of the free memory that is used when no limit is given.
_DEFAULT_SHARE = 0.6
# Per version of cgroups: the files with limit and use, and how the names of its statistics begin.
_VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
_VERSION_2 = ("memory.max", "memory.current", "")
#: Version 1 writes a larger number for no limit.
_UNLIMITED = 2**62
_SMALL = 2**26  # bytes that are not worth a check
_SMALLER = "read a part of the data, or free some memory"
_CACHES = ("active", "inactive")


class TooLargeError(MemoryError, ValueError):
    """A job that would not fit, refused before it starts."""


def show(size: float) -> str:
    """Return a number of bytes as text, such as "1.5 GB"."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def container_room(root: Path = Path("/")) -> Iterator[int]:
    """Yield the free bytes under each control group that holds this process."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in memberships:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        limit_file, use_file, prefix = _VERSION_1 if controllers else _VERSION_2
        path = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controllers / p for p in (path, *path.parents)):
            try:
                if (limit := int((folder / limit_file).read_text())) > _UNLIMITED:
                    continue
                room = limit - int((folder / use_file).read_text())
                stats = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            except (OSError, ValueError):  # No such group here, or its limit is "max".
                continue
            # The kernel gives up its cache of files, recently used or not, before it kills.
            yield room + sum(int(stats.get(f"{prefix}{age}_file", 0)) for age in _CACHES)


def ulimit_room() -> float:
    """Return the free bytes under `ulimit -v` and `ulimit -d`. With neither, it is quick."""
    if sys.platform != "linux":
        return math.inf
    import resource

    room = math.inf
    for kind, use in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            import psutil

            room = min(room, limit - getattr(psutil.Process().memory_info(), use))
    return room


def default_limit() -> int:
    """Return the bytes that a job may use when the caller gives no `memory_limit`."""
    import psutil

    room = min(psutil.virtual_memory().available, ulimit_room(), *container_room())
    return max(int(room * _DEFAULT_SHARE), 1)


def check_room(where: object, size: int) -> None:
    """Refuse work that needs `size` bytes, where that is more than the free memory."""
    # The default limit leaves a margin, which reading may use.
    if size > _SMALL and size > (free := 1.5 * default_limit()):
        raise TooLargeError(
            f"{where}: too large for the memory, as reading it takes about {show(size)} "
            f"and {show(free)} is free; {_SMALLER}"
        )


@contextmanager
def memory_reported(where: object) -> Iterator[None]:
    """Turn a failed allocation in the block into an error that names the file."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError:
        raise TooLargeError(f"{where}: too large for the memory; {_SMALLER}") from None
