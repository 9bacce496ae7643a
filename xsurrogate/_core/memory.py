"""Refusing work that cannot fit in memory, before any of it is allocated."""

from functools import cache
from pathlib import Path

#: Working memory for one map that is treated whole, with its transform and a few copies.
_BYTES_PER_CELL = 290
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_limit() -> int:
    """Return the bytes of memory that the machine, or its container, has."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return int(min(limits))


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise ValueError if `size` bytes are more than the machine has."""
    if size > memory_limit():
        raise ValueError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{memory_limit() / 1e9:,.1f} GB. {remedy}"
        )


def require_room_for_map(cells: int, remedy: str) -> None:
    """Raise ValueError if a map of this many cells cannot be worked on whole."""
    require_memory(_BYTES_PER_CELL * cells, f"Working on {cells:,} cells at once", remedy)
