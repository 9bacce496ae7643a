"""A netCDF file at a URL."""

import atexit
import posixpath
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any
from weakref import WeakValueDictionary

import xarray as xr

from xsurrogate._io.classic import SIGNATURES, require_whole
from xsurrogate._io.fetching import RangedFile, local_copy
from xsurrogate._spatial.remote import RemotePath

#: HDF5's own filters have lower numbers. The others are plug-ins, which only netCDF4 brings along.
_FIRST_PLUG_IN = 256
_open_files = WeakValueDictionary[int, Any]()


def group_stores(path: RemotePath) -> dict[str, Any]:
    """Return xarray's store for each group of a file. Any process can open them again.

    netCDF's own library reads only from a disk, so it is the last resort, and gets a copy.
    """
    file, backends = RangedFile(path), xr.backends
    is_hdf5 = file.read(4) not in SIGNATURES and find_spec("h5netcdf") and find_spec("h5py")
    store: Any
    if is_hdf5 and not _has_plug_ins(file):
        store, manager = backends.H5NetCDFStore, backends.CachingFileManager(_open_ranged, file)
    else:
        store, manager = backends.NetCDF4DataStore, backends.CachingFileManager(_open_copy, path)
    return {name: store(manager, group=name, mode="r") for name in _paths(manager.acquire())}


def _open_ranged(file: RangedFile, **_: Any) -> Any:
    import h5netcdf

    opened = h5netcdf.File(file, "r", phony_dims="sort", decode_vlen_strings=True)
    _open_files[id(opened)] = opened
    return opened


@atexit.register
def _close_files() -> None:
    """Close them while Python still runs. HDF5 would do so later, and crash in calling it."""
    for file in [*_open_files.values()]:
        file.close()


def _open_copy(path: RemotePath, **_: Any) -> Any:
    import netCDF4

    require_whole(copy := local_copy(path), str(path))
    return netCDF4.Dataset(copy)


def _paths(group: Any, path: str = "/") -> Iterator[str]:
    yield path
    for name, inner in group.groups.items():
        yield from _paths(inner, posixpath.join(path, name))


def _has_plug_ins(file: RangedFile) -> bool:
    import h5py

    def has_one(_: str, item: Any) -> bool | None:
        if not isinstance(item, h5py.Dataset):
            return None
        made = item.id.get_create_plist()
        numbers = (made.get_filter(i)[0] for i in range(made.get_nfilters()))
        return any(number >= _FIRST_PLUG_IN for number in numbers) or None

    with h5py.File(file) as opened:
        return bool(opened.visititems(has_one))
