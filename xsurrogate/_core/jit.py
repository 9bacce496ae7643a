"""How every inner loop is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. NaN marks gaps, so it must keep its meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile on first use, cached on disk where there is room to write.

    Kernels are serial and release the GIL: dask supplies the threads, and numba's
    own thread pool aborts the process when two of them enter it.
    """
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(function, cache=True, **options))
    except RuntimeError:
        return cast(_Function, numba.njit(function, **options))
