"""Running tasks the same way on threads and on a dask.distributed cluster."""

import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from xsurrogate._analysis.progress import TASK_PREFIX, watch_cluster, watch_local_schedulers
from xsurrogate._kernels.checks import SurrogateWarning

_Collection = TypeVar("_Collection")

#: Larger arrays are sent to a cluster ahead of the graph, not inside it.
_LARGEST_INLINE = 1_000_000


def compute(result: _Collection) -> _Collection:
    """Compute a lazy result, with a progress bar on a cluster too.

    On threads, ``result.compute()`` does the same.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same result, in memory.
    """
    import dask

    with watch_cluster(active_client(), result):
        # dask.compute loses a Dataset's variable if another one is derived from it.
        return result.compute() if hasattr(result, "compute") else dask.compute(result)[0]


def active_client() -> Any:
    """Return the dask.distributed client that ``compute`` would use, if any."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    return getattr(get_scheduler(), "__self__", None)


def task_name(kind: str, *inputs: Any) -> str:
    """Return the dask name of work that the progress bar should count."""
    from dask.base import tokenize

    watch_local_schedulers()
    return f"{TASK_PREFIX}-{kind}-{tokenize(*inputs)}"


def as_dask(data: Any) -> Any:
    """Return a dask array of the data, without putting much of it into a cluster's graph."""
    import dask.array

    if isinstance(data, dask.array.Array):
        return data
    client = active_client()
    if client is None or data.nbytes <= _LARGEST_INLINE:
        return dask.array.from_array(data, chunks=-1)
    # Every worker gets a copy, so that losing one worker loses no input.
    future = client.scatter(data, broadcast=True, hash=False)
    return dask.array.from_delayed(dask.delayed(_Held(future))(future), data.shape, data.dtype)


class _Held:
    """Passes data on. Graphs keep only a future's key, so this keeps the future alive."""

    def __init__(self, future: Any = None) -> None:
        self.future = future

    def __call__(self, data: Any) -> Any:
        return data

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Held, ()


class Cautions:
    """Gives each warning of one job once, in the user's process even from a cluster."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def __dask_tokenize__(self) -> str:
        return type(self).__name__

    def give(self, messages: Iterable[str | None]) -> None:
        """Warn with each message that is new."""
        for message in messages:
            if message is not None and message not in self._given:
                self._given.add(message)
                _warn(message)


def _warn(message: str) -> None:
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            distributed.get_worker()
            distributed.warn(message, SurrogateWarning)
            return
    # Tasks run in other threads, so there is no line of the user's to point at.
    warnings.warn_explicit(message, SurrogateWarning, "xsurrogate", 0)


class _BlasLimit:
    """Holds BLAS to one thread while any task runs.

    dask already uses every core, and the rounding of eigenvectors, and so the
    surrogates, would otherwise depend on the number of threads. The setting is
    process-wide, so the first task in saves it and the last one out restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks = 0
        self._saved: list[int] = []

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._tasks:
                self._saved = [library.num_threads for library in _blas_libraries()]
            self._tasks += 1
            for library in _blas_libraries():
                _set_threads(library, 1)
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    for library, threads in zip(_blas_libraries(), self._saved, strict=True):
                        _set_threads(library, threads)


def _set_threads(library: Any, count: int) -> None:
    library.set_num_threads(count)
    # From 3.8, threadpoolctl ignores all other threads until this one lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own.)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


one_blas_thread = _BlasLimit()
