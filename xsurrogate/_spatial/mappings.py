"""Which CF grid mapping describes an array's axes, and in which units."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._spatial.axes import FARTHEST, in_degrees, unit_length
from xsurrogate._spatial.unread import GCPS, SIGNS, UnreadPlace

GRID_MAPPING = "spatial_ref"
_MARKS = {"crs_wkt", "spatial_ref", "grid_mapping_name", "GeoTransform"}
_MARKS |= {"esri_pe_string", "epsg_code", "proj4", "proj4_params", "proj4text", *SIGNS}


def is_grid_mapping(variable: xr.DataArray) -> bool:
    """Say whether a variable is there to hold a CRS or a transform in its attributes."""
    return variable.size == 1 and bool(_MARKS & set(variable.attrs))


def declared_mapping(da: xr.DataArray, declaration: Any) -> Any:
    """Return the name in a ``grid_mapping``. Of ``"a: x y b: lat lon"``, that of the axes."""
    listed = re.findall(r"(\S+?)\s*:\s+((?:[^\s:]+(?:\s+|$))+)", str(declaration))
    for name, axes in listed:
        if all(axis in da.coords and da[axis].ndim == 1 for axis in axes.split()):
            return name
    return listed[0][0] if listed else declaration


def grid_mapping_name(da: xr.DataArray) -> Hashable | None:
    """Return the name of the coordinate that holds the CRS; arithmetic forgets it."""
    found = [name for name, c in da.coords.items() if _MARKS & set(c.attrs)]
    declared = (declared_mapping(da, held.get("grid_mapping")) for held in (da.encoding, da.attrs))
    for name in (*(str(path).rpartition("/")[2] for path in declared), GRID_MAPPING):
        if name in found:
            return name
    geographic = any(in_degrees(c, "Y") for c in da.coords.values() if c.ndim == 1)

    def is_of_other_axes(name: Hashable) -> bool:
        return (da[name].attrs.get("grid_mapping_name") == "latitude_longitude") != geographic

    return min(found, key=is_of_other_axes, default=None)


def with_offsets_in_metres(da: xr.DataArray, name: Hashable) -> xr.DataArray:
    """Restate the false easting and northing, which CF gives in the unit of the axes."""
    attrs = dict(da[name].attrs)
    axes = (c for c in da.coords.values() if c.ndim == 1 and _is_projected_axis(c))
    unit = next(filter(None, map(unit_length, axes)), 1)
    keys = attrs.keys() & {"false_easting", "false_northing"}
    offsets = {key: float(np.ravel(attrs[key])[0]) * unit for key in keys}
    # An offset that would lie far off the Earth was in metres already.
    if unit == 1 or any(abs(offset) >= FARTHEST for offset in offsets.values()):
        return da
    return da.assign_coords({name: xr.Variable((), 0, attrs | offsets)})


def _is_projected_axis(coordinate: xr.DataArray) -> bool:
    names = (coordinate.name, coordinate.attrs.get("axis"))
    standard = str(coordinate.attrs.get("standard_name"))
    return standard.startswith("projection_") or any(str(n).lower() in ("x", "y") for n in names)


def marked_place(da: xr.DataArray) -> UnreadPlace | None:
    """Return any way of placing cells, other than a transform, that the grid mapping holds."""
    name = grid_mapping_name(da)
    attrs = {} if name is None else da[name].attrs
    for key in (key for key in SIGNS if key in attrs):
        identity: Hashable = str(attrs[key])
        if key == GCPS:
            import rioxarray  # noqa: F401

            points = da.rio.write_grid_mapping(name).rio.get_gcps() or ()
            identity = tuple(sorted((p.row, p.col, p.x, p.y) for p in points))
        return UnreadPlace(SIGNS[key][0], identity, SIGNS[key][1])
    return None
