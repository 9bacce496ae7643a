"""What lies behind a lazy array of xarray or rioxarray, of which they keep no public record.

All their private names are used here. Where one is gone, the answer is that nothing is known.
"""

import os
from typing import Any

import xarray as xr

from xsurrogate._spatial.remote import address, located

#: rioxarray's dask names are the same whatever these options are.
_READING_OPTIONS = ("masked", "mask_and_scale", "vrt_params")


def held_array(da: xr.DataArray) -> Any:
    """Return the array that holds a map's values, without reading a file if that can be avoided."""
    held = getattr(da.variable, "_data", None)
    return da.data if held is None else held


def zarr_array(lazy: Any) -> Any:
    """Return the Zarr array that a lazy array reads, if it reads one."""
    array = getattr(_innermost(lazy), "_array", None)
    return array if hasattr(array, "store") else None


def source_of(lazy: Any) -> str | None:
    """Return the file or store that a lazy array reads. Arithmetic drops it from the encoding."""
    if (array := zarr_array(lazy)) is not None:
        store = array.store
        if hasattr(store, "root"):
            inner = "" if getattr(store, "is_zipped", False) else array.path
            return address(located(store.root) / inner)
        return str(store.path) if type(store).__name__ == "ZipStore" else None
    datastore = getattr(reader := _innermost(lazy), "datastore", None)
    manager = getattr(datastore, "_manager", getattr(reader, "manager", None))
    name = next(iter(getattr(manager, "_args", ())), None)
    return os.fspath(name) if isinstance(name, str | os.PathLike) else None


def reading_options(lazy: Any) -> list[str] | None:
    """Return the options that change what a lazy array reads, or None if they cannot be told."""
    if not type(reader := _innermost(lazy)).__module__.startswith("rioxarray."):
        return []
    if not all(hasattr(reader, name) for name in _READING_OPTIONS):
        return None
    return [str(getattr(reader, name)) for name in _READING_OPTIONS]


def _innermost(lazy: Any) -> Any:
    while hasattr(lazy, "array"):
        lazy = lazy.array
    return lazy
