"""How every inner loop is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from xsurrogate._core.sources import source_checksum

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. NaN marks gaps, so it must keep its meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
#: A kernel holds the code of all that it calls, and numba watches only the kernel's own file.
_SOURCES = source_checksum("nulls", "_kernels", "_core")


def kernel(function: _Function) -> _Function:
    """Compile on first use, cached on disk where there is room to write.

    Kernels are serial and release the GIL: dask supplies the threads, and numba's
    own thread pool aborts the process when two of them enter it.
    """
    compiled: Any = numba.njit(function, **_OPTIONS)
    # numba raises this if it finds no folder to write to.
    with suppress(RuntimeError, OSError):
        compiled._cache = _OptionalCache(function)
    return cast(_Function, compiled)


def inner(function: _Function) -> _Function:
    """Compile a step that only kernels call, and that makes no arrays. Python must not call it.

    Without a wrapper, a cache of its own or counted references, it compiles in half the time.
    """
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
    return cast(_Function, numba.njit(function, **options))


class _OptionalCache(FunctionCache):
    """A cache that only ever saves time: whatever goes wrong with it, the kernel is compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        index: Any = self._cache_file
        index._source_stamp = (index._source_stamp, _SOURCES)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            # Unpickling a damaged file can raise anything. An empty index lets it be replaced.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, and may now point to the code of an older kernel.
            with suppress(OSError):
                self.flush()
