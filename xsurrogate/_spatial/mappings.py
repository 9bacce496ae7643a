"""Which CF grid mapping describes an array's axes, and in which units."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._spatial.axes import FARTHEST, in_degrees, unit_length

GRID_MAPPING = "spatial_ref"
_MARKS = {"crs_wkt", "spatial_ref", "grid_mapping_name", "GeoTransform"}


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
    for name in (*declared, GRID_MAPPING):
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
