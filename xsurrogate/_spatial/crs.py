"""Finding an array's CRS, wherever the tool that made it has put it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xsurrogate._spatial.axes import has_latitudes
from xsurrogate._spatial.mappings import grid_mapping_name, with_offsets_in_metres
from xsurrogate._spatial.unread import UnreadPlace, UnreadPlaceError

if TYPE_CHECKING:
    from rasterio.crs import CRS

#: The attributes that hold a CRS, the most exact first: those of GDAL's Zarr driver, of the Zarr
#: conventions and STAC, and of older tools.
CRS_ATTRS = (
    *("crs", "crs_wkt", "_CRS", "proj:wkt2", "proj:projjson", "proj:code", "proj:epsg"),
    *("esri_pe_string", "epsg_code", "pyproj_srs", "proj4", "proj4_params", "proj4text"),
)
#: satpy and stackstac keep it in scalar coordinates, which last through arithmetic.
_COORDINATES = ("crs", "epsg")
_CF_MARKS = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
_REMEDY = (
    "Say which it is, with da.rio.write_crs('EPSG:CODE') or `rio edit-info FILE --crs EPSG:CODE`."
)


def read_crs(da: xr.DataArray) -> "CRS | None":
    """Return the array's CRS, or None if it names none. Raise if it names only unknown ones."""
    name, unknown = grid_mapping_name(da), None
    if name is not None and da[name].attrs.keys() & _CF_MARKS:
        if (crs := _from_cf(da, name)) is not None:
            return crs
        unknown = str(sorted(da[name].attrs.items()))
    for given in _mentions(da):
        crs = _parsed(given)
        # Beside longitudes and latitudes, any other CRS is that of the product's source.
        if has_latitudes(da) and (crs is None or not crs.is_geographic):
            continue
        if crs is not None:
            return crs
        unknown = unknown or str(given)
    if unknown is None or has_latitudes(da):
        return None
    what = f"a CRS that PROJ does not know ({unknown[:80]})"
    raise UnreadPlaceError(UnreadPlace(what, unknown, _REMEDY))


def same_crs(first: object, second: object) -> bool:
    """Compare two CRSs on the ground: a vertical datum moves no cell."""
    from pyproj import CRS

    return first == second or CRS(first).to_2d().equals(CRS(second).to_2d(), ignore_axis_order=True)


def _from_cf(da: xr.DataArray, name: Any) -> "CRS | None":
    import rioxarray  # noqa: F401

    mapping = with_offsets_in_metres(da, name)[name].variable
    try:
        return xr.DataArray(0, {name: mapping}).rio.write_grid_mapping(name).rio.crs
    except (ValueError, RuntimeError, TypeError):
        return None


def _mentions(da: xr.DataArray) -> Iterator[Any]:
    """Yield all that the array says of its CRS outside CF's terms, the most trusted first."""
    name = grid_mapping_name(da)
    scalars = [da[k].values[()] for k in _COORDINATES if k in da.coords and not da[k].ndim]
    axes = [c.attrs for c in da.coords.values() if c.ndim == 1]
    found = [
        *(da[name].attrs.get(key) for key in CRS_ATTRS if name is not None),
        da.attrs.get("crs"),
        # A grid mapping may be called crs too, and then holds a meaningless value.
        *(one for one in scalars if name != "crs" and (not _is_number(one) or one >= 1024)),
        *map(da.attrs.get, CRS_ATTRS[1:]),
        getattr(da.attrs.get("area"), "crs", None),
        *(attrs.get("crs") for attrs in axes),
    ]
    return (one for one in found if one is not None and not (isinstance(one, str) and not one))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number)


def _parsed(given: Any) -> "CRS | None":
    # GDAL would take text for a path or a URL and open it, which PROJ never does.
    import pyproj
    from rasterio.crs import CRS

    if isinstance(given, dict):
        given = next((given[key] for key in ("wkt", "projjson", "url") if key in given), given)
    try:
        given = int(given) if _is_number(given) else given
        given = given.decode() if isinstance(given, bytes) else given
        return CRS.from_wkt(pyproj.CRS.from_user_input(given).to_wkt())
    except (pyproj.exceptions.CRSError, ValueError, TypeError):
        return None
