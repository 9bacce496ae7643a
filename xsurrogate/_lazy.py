"""Putting off the numerical imports until a public name, or the accessor, is first used.

Both lead to `_api` alone. So threads wait on one import lock, and modules load in one order.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_API = "xsurrogate._api"


def public_names(package: dict[str, Any]) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return the ``__getattr__`` and ``__dir__`` (PEP 562) for the package's globals."""

    def load(name: str) -> Any:
        if name not in package["__all__"]:
            raise AttributeError(f"module 'xsurrogate' has no attribute {name!r}")
        if name == "nulls":
            return import_module("xsurrogate.nulls")
        return package.setdefault(name, getattr(import_module(_API), name))

    return load, lambda: sorted({*package, *package["__all__"]})


def add_accessors() -> None:
    """Give xarray's objects ``.surrogate``: now if it is imported, and otherwise once it is."""
    # The finder stays for good: taking it out could make another thread's import skip a finder.
    sys.meta_path.insert(0, _XarrayFinder())
    if sys.modules.get("xarray"):
        _attach(import_module("xarray"))


def _attach(xarray: ModuleType) -> None:
    # This must import nothing of ours, since one of our modules may be what is importing xarray.
    xarray.DataArray.surrogate = _LazyAccessor("DataArrayAccessor")
    xarray.Dataset.surrogate = _LazyAccessor("DatasetAccessor")


class _LazyAccessor:
    """What ``xarray.register_dataarray_accessor`` makes, from the class's name alone."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        accessor = getattr(import_module(_API), self._name)
        return accessor if instance is None else accessor(instance)


class _XarrayFinder:
    """Finds xarray where the other finders do, and has it loaded by an `_XarrayLoader`."""

    _searching = False

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        # The search below comes back here. Python holds its import lock around each finder, so
        # no other thread sees the flag.
        if name != "xarray" or self._searching:
            return None
        self._searching = True
        try:
            spec: Any = find_spec(name)
        finally:
            self._searching = False
        if spec and spec.loader:
            spec.loader = _XarrayLoader(spec.loader)
        return spec


class _XarrayLoader:
    """Stands in for xarray's own loader until that has run, and then attaches the accessors."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, xarray: Any) -> None:
        xarray.__loader__ = xarray.__spec__.loader = self._loader
        self._loader.exec_module(xarray)
        _attach(xarray)
