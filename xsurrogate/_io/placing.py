"""Where a result lies, as far as the result itself says. Writers ask nothing else."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import xarray as xr
from affine import Affine

from xsurrogate._io.zones import ZONE
from xsurrogate._spatial.georeference import GRID_MAPPING, grid_mapping
from xsurrogate._spatial.globe import export_crs, lacks_only_a_datum
from xsurrogate._spatial.labels import GRID_CRS, GRID_SHAPE, GRID_TRANSFORM
from xsurrogate._spatial.space import NOWHERE, Grid, Space, locate


def main_variable(result: xr.Dataset) -> xr.DataArray:
    """Return a variable that has a value for each test, or for each row of a table."""
    return result["pvalue"] if "pvalue" in result else max(result.values(), key=lambda da: da.ndim)


def place_of(result: xr.Dataset | xr.DataArray) -> Space:
    """Return the cells of a result's own maps. A test of whole rasters has one cell over them."""
    main = main_variable(result) if isinstance(result, xr.Dataset) else result
    with suppress(ValueError):
        space = locate(main.isel(surrogate=0, drop=True, missing_dims="ignore"))
        if isinstance(space, Grid) or isinstance(result, xr.DataArray):
            return space
    if (grid := source_grid(result)) is None or ZONE in main.dims or "window" in result.attrs:
        return NOWHERE
    whole = grid.transform * Affine.scale(*grid.shape[::-1])
    return replace(grid, shape=(1, 1), transform=whole)


def source_grid(result: xr.Dataset | xr.DataArray) -> Grid | None:
    """Return the grid of the rasters from which a result was made, if it records one."""
    if GRID_SHAPE not in result.attrs:
        return None
    from rasterio.crs import CRS

    crs = CRS.from_wkt(result.attrs[GRID_CRS]) if GRID_CRS in result.attrs else None
    shape, transform = tuple(map(int, result.attrs[GRID_SHAPE])), result.attrs[GRID_TRANSFORM]
    return Grid(("y", "x"), shape, Affine(*transform), crs, bool(crs and crs.is_geographic))


def assumed_mapping(coords: Mapping[Hashable, Any], space: Space) -> dict[Hashable, xr.Variable]:
    """Return the grid mapping that coordinates need to hold `export_crs`, if they need one."""
    if not lacks_only_a_datum(space):
        return {}
    mapping = grid_mapping(export_crs(space))
    if GRID_MAPPING in coords:
        mapping.attrs |= coords[GRID_MAPPING].attrs
    return {GRID_MAPPING: mapping}


def with_export_crs(result: xr.Dataset, space: Space) -> xr.Dataset:
    """Return a result whose maps name `export_crs`, as CF and GDAL expect."""
    maps = [name for name, da in result.items() if set(space.dims) <= set(da.dims)]
    if not maps or not (mapping := assumed_mapping(result.coords, space)):
        return result
    result = result.assign_coords(mapping).copy()
    for name in maps:
        result[name].encoding.pop("grid_mapping", None)
        result[name].attrs["grid_mapping"] = GRID_MAPPING
    return result
