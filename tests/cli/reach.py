"""Which kernels a process has compiled or loaded."""

import pkgutil
from importlib import import_module

from numba.extending import is_jitted

import xsurrogate
from xsurrogate._core.kernel_cache import KernelCache


def kernels():
    modules = (
        import_module(one.name) for one in pkgutil.walk_packages(xsurrogate.__path__, "xsurrogate.")
    )
    compiled = {one for module in modules for one in vars(module).values() if is_jitted(one)}
    return {one for one in compiled if isinstance(one._cache, KernelCache)}


def with_callees(function):
    """Yield a kernel and all that it calls, whose code it holds even if they were never loaded."""
    yield function
    for name in function.py_func.__code__.co_names:
        if is_jitted(callee := function.py_func.__globals__.get(name)) and callee is not function:
            yield from with_callees(callee)


def unreached():
    every = kernels()
    reached = {callee for one in every if one.signatures for callee in with_callees(one)}
    return sorted(f"{one.__module__}.{one.__name__}" for one in every - reached)
