"""How every inner loop is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

# These lean on private names of numba. Without them, the same kernels take longer to start.
try:
    from xsurrogate._core.kernel_cache import KernelCache
    from xsurrogate._core.pipelines import CAN_DEFER, UNCOUNTED, DeferredStep, KernelCompiler

    KNOWS_NUMBA = True
except (ImportError, AttributeError):
    KNOWS_NUMBA, CAN_DEFER, UNCOUNTED = False, False, {}

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise. NaN marks gaps, so it must keep its meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the code on disk.

    Kernels are serial and release the GIL: dask supplies the threads, and numba's
    own thread pool aborts the process when two of them enter it.
    """
    return _cached(function, _OPTIONS)


def in_place(function: _Function) -> _Function:
    """Compile a kernel that makes no arrays, and fills those that its caller has made.

    It compiles sooner: numba counts no references, and compiles no `np.empty` for each kind
    of array.
    """
    return _cached(function, _OPTIONS | UNCOUNTED)


def inner(function: _Function) -> _Function:
    """Compile a step that only kernels call, and that makes no arrays. Python must not call it.

    It has no wrapper, cache or machine code of its own, and counts no references.
    """
    options: dict[str, Any] = _OPTIONS | UNCOUNTED | {"no_cpython_wrapper": True}
    if CAN_DEFER:
        return cast(_Function, DeferredStep(function, targetoptions=options | {"nopython": True}))
    return cast(_Function, numba.njit(function, **options))


def _cached(function: _Function, options: dict[str, Any]) -> _Function:
    if not KNOWS_NUMBA:
        return cast(_Function, numba.njit(function, **options))
    compiled: Any = numba.njit(function, pipeline_class=KernelCompiler, **options)
    compiled._cache = KernelCache(function)
    return cast(_Function, compiled)
