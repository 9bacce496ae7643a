"""Pausing Python's collection of garbage."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.Lock()
#: For each pause that is under way, whether garbage was collected before the first.
_pauses: list[bool] = []


@contextmanager
def collection_paused() -> Iterator[None]:
    """Collect nothing until the last of any threads that ask for this is done."""
    with _lock:
        _pauses.append(_pauses[0] if _pauses else gc.isenabled())
        gc.disable()
    try:
        yield
    finally:
        with _lock:
            if _pauses.pop() and not _pauses:
                gc.enable()
