"""Georeferencing that xarray or rioxarray left in the file from which an array was read."""

import hashlib
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._spatial.axes import has_latitudes, spatial_dims
from xsurrogate._spatial.backends import held_array, zarr_array
from xsurrogate._spatial.crs import CRS_ATTRS
from xsurrogate._spatial.groups import inheriting, open_groups
from xsurrogate._spatial.mappings import GRID_MAPPING, grid_mapping_name, is_grid_mapping
from xsurrogate._spatial.source import open_dataset, raster_file, sensor_model
from xsurrogate._spatial.unread import LEFT_IN_FILE

#: A key of the encoding. `open_raster` sets it, and leaves nothing behind.
PATH_IN_FILE = "path_in_file"


def with_file_place(da: xr.DataArray) -> xr.DataArray:
    """Return an array with the CRS that it lacks, and a mark if it lacks more of its place.

    Axes are not fetched: without them, there is no telling how the array was flipped or cut.
    """
    if (source := raster_file(da)) is not None:
        with open_dataset(source) as dataset:
            if not {"y", "x", "xc"} & {*da.coords} and not dataset.transform.is_identity:
                da = da.assign_attrs({"spatial:shape": [*dataset.shape]} | da.attrs)
            return _marked(da, sensor_model(dataset))
    if PATH_IN_FILE in da.encoding:
        return da
    axes = spatial_dims(da) or da.dims[-2:]
    is_placed = any({*c.dims} & {*axes} for c in da.coords.values())
    has_crs = grid_mapping_name(da) is not None or bool(da.attrs.keys() & {*CRS_ATTRS})
    needs_none = has_latitudes(da) and "grid_mapping" not in da.attrs | da.encoding
    if (is_placed and (has_crs or needs_none)) or (whole := _as_in_file(da)) is None:
        return da
    if grid_mapping_name(da) is None:
        found = {k: c.variable for k, c in whole.coords.items() if is_grid_mapping(c)}
        da = da.assign_coords({k: xr.Variable((), 0, c.attrs) for k, c in found.items()})
    kept = {k: v for k, v in whole.attrs.items() if k in CRS_ATTRS or k.startswith("spatial:")}
    shape = {"spatial:shape": [whole.sizes[dim] for dim in axes if dim in whole.dims]}
    da = da.assign_attrs(shape | kept | da.attrs)
    lost = [c for c in whole.coords.values() if {*c.dims} & {*axes}]
    if is_placed or not lost:
        return da
    digest = hashlib.sha256(b"".join(np.asarray(c).tobytes() for c in lost)).hexdigest()
    return _marked(da, {LEFT_IN_FILE: digest})


def file_variable(da: xr.DataArray) -> xr.DataArray | None:
    """Return the whole of what an array was read from, not yet read, if that can be found."""
    if (source := raster_file(da)) is None:
        return _as_in_file(da)
    import rioxarray

    opened = rioxarray.open_rasterio(source, cache=False)
    return opened if isinstance(opened, xr.DataArray) else None


def _marked(da: xr.DataArray, attrs: dict[str, str]) -> xr.DataArray:
    name: Hashable = grid_mapping_name(da) or GRID_MAPPING
    held = da[name].attrs if name in da.coords else {}
    return da.assign_coords({name: xr.Variable((), 0, held | attrs)}) if attrs else da


def _as_in_file(da: xr.DataArray) -> xr.DataArray | None:
    source, name, group = da.encoding.get("source"), da.name, None
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
    if (array := _zarr_array(da)) is not None:
        group, _, name = f"/{array.path}".rpartition("/")
        source, group = array.store, group or "/"
        options |= {"engine": "zarr", "consolidated": False}
    elif not (isinstance(source, str) and Path(source).is_file()):
        return None
    with suppress(OSError, ValueError, KeyError):
        groups = open_groups(source, group or "/", **options)
        try:
            shape = da.encoding.get("original_shape")
            homes = [
                (path, key)
                for path, held in groups.items()
                for key, one in held.variables.items()
                if group in (None, path) and shape in (None, one.shape) and one.ndim
            ]
            # A variable that was renamed lies as its neighbours of the same shape do.
            if homes := [home for home in homes if home[1] == name] or homes:
                path, key = homes[0]
                return inheriting(groups[path][key], path, groups)
        finally:
            for held in groups.values() if array is None else ():
                held.close()
    return None


def _zarr_array(da: xr.DataArray) -> Any:
    """Return the one Zarr array that a lazy map is read from: xarray records no path for it."""
    sources = [held_array(da)]
    if da.chunks is not None:
        graph = da.data.dask
        roots = [name for name, needed in graph.dependencies.items() if not needed]
        layers = [graph.layers[name] for name in roots]
        sources = [source for layer in layers if len(layer) == 1 for source in layer.values()]
    return zarr_array(sources[0]) if len(sources) == 1 else None
