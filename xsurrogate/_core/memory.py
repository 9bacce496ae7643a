"""Refusing work that cannot fit in memory, before any of it is allocated."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

#: Working memory for one map that is treated whole, with its transform and a few copies.
_BYTES_PER_CELL = 290
_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
#: The file of the limit under the second version of control groups, and under the first.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


@cache
def memory_limit() -> int:
    """Return the bytes of memory that the machine has, or its container or batch job."""
    import psutil

    return int(min([psutil.virtual_memory().total, *_group_limits()]))


def _group_limits() -> Iterator[int]:
    """Yield the limits of this process's control groups on Linux, and of all that hold those."""
    for line in _text(_OWN_GROUPS).splitlines():
        _, controllers, own = line.split(":", 2)
        for controller in _LIMIT_FILES.keys() & controllers.split(","):
            for group in (path := Path(own.lstrip("/")), *path.parents):
                if (
                    text := _text(_GROUPS / controller / group / _LIMIT_FILES[controller])
                ).isdigit():
                    yield int(text)


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text().strip()
    return ""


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
