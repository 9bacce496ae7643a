"""Making a request while h5py holds its lock.

fsspec leaves requests to the thread of its event loop. If Python happens to collect an object of
h5py in that thread, it waits for the lock, whose holder waits for the request, for ever. So such
requests have a loop of their own, which runs only while nothing is collected.
"""

import asyncio
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from xsurrogate._core.garbage import collection_paused

#: The loop that file systems should use, if not fsspec's.
chosen_loop = ContextVar[asyncio.AbstractEventLoop | None]("loop", default=None)
_in_use = threading.Lock()


@contextmanager
def on_own_loop() -> Iterator[None]:
    """Send this thread's requests through that loop."""
    with _in_use, collection_paused():
        loop = _loop(os.getpid())
        before, thread = chosen_loop.set(loop), threading.Thread(target=loop.run_forever)
        thread.start()
        try:
            yield
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            chosen_loop.reset(before)


@cache
def _loop(process: int) -> asyncio.AbstractEventLoop:
    return asyncio.new_event_loop()
