"""Holding BLAS to one thread while tasks run."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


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
