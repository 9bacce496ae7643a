"""Avoiding contention for Python's global interpreter lock."""

import sys
import threading
import time
from collections.abc import Generator, Iterable
from typing import TypeVar

_Item = TypeVar("_Item")

#: Work this short is mostly Python, and two threads at it are slower than one.
_QUICK_SECONDS = 0.001
#: A thread that has waited this long goes ahead, so nested work cannot deadlock.
_PATIENCE_SECONDS = 5
_lock = threading.Lock()
#: On Windows a thread's own clock ticks every 15.6 ms, by which nearly all work would be quick.
_clock = time.perf_counter if sys.platform == "win32" else time.thread_time


def one_at_a_time(items: Iterable[_Item]) -> Generator[_Item, None, None]:
    """Yield the items. While the caller is quick with each, other such loops wait."""
    held = was_quick = False
    try:
        for item in items:
            start = _clock()
            yield item
            quick = _clock() - start < _QUICK_SECONDS
            if quick and not was_quick:
                held = _lock.acquire(timeout=_PATIENCE_SECONDS)
            elif held and not quick:
                _lock.release()
                held = False
            was_quick = quick
    finally:
        if held:
            _lock.release()
