"""Holding back Ctrl-C while a library has a lock."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interrupts_between_tasks() -> Iterator[None]:
    """Raise an interrupt only between dask's tasks, or at the end. A second one is not held.

    One that lands while xarray takes its netCDF lock leaves that locked, and closing the file
    then waits for ever.
    """
    from dask.callbacks import Callback

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []

    def hold(*_: Any) -> None:
        received.append(True)
        if len(received) > 1:
            raise KeyboardInterrupt

    def release(*_: Any) -> None:
        if received:
            raise KeyboardInterrupt

    signals = (signal.SIGINT, signal.SIGTERM)
    held = [one for one in signals if signal.getsignal(one) is signal.default_int_handler]
    for one in held:
        signal.signal(one, hold)
    try:
        with Callback(pretask=release, posttask=release):
            yield
    finally:
        for one in held:
            signal.signal(one, signal.default_int_handler)
    release()
