"""The CRS with which a map is exported."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from xsurrogate._spatial.georeference import GRID_MAPPING, grid_mapping
from xsurrogate._spatial.space import Grid, Space

if TYPE_CHECKING:
    from rasterio.crs import CRS


def export_crs(space: Space) -> "CRS | None":
    """Return a map's CRS. Longitudes and latitudes that name none are taken to be WGS 84."""
    if not _lacks_only_a_datum(space):
        return getattr(space, "crs", None)
    from rasterio.crs import CRS

    return CRS.from_epsg(4326)


def assumed_mapping(coords: Mapping[Hashable, Any], space: Space) -> dict[Hashable, xr.Variable]:
    """Return the grid mapping that coordinates need to hold `export_crs`, if they need one."""
    if not _lacks_only_a_datum(space):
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


def _lacks_only_a_datum(space: Space) -> bool:
    # Curved coordinates say that the axes are not the Earth's own, as on a rotated pole.
    return isinstance(space, Grid) and space.geographic and space.crs is None and not space.curved
