"""The labels that results take over from their inputs, in types that files can hold."""

import json
from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._spatial.axes import auxiliary_axes
from xsurrogate._spatial.georeference import (
    GRID_MAPPING,
    axis_attrs,
    grid_mapping,
    grid_mapping_name,
    raster_coords,
)
from xsurrogate._spatial.globe import export_crs
from xsurrogate._spatial.left_behind import with_file_place
from xsurrogate._spatial.space import Grid, Space
from xsurrogate._spatial.values import carried_attrs

GRID_SHAPE, GRID_TRANSFORM, GRID_CRS = "grid_shape", "grid_transform", "grid_crs"
_NUMBERS = ("integer", "floating", "mixed-integer-float")
#: These name other variables of the input's file, which no result holds.
_REFERENCES = {"bounds", "climatology", "formula_terms"}
#: The coordinate that holds the descriptions of several bands.
BAND_NAME = "band_name"
#: Until a result is saved, the encoding of its zones' outlines holds the polygons as given.
POLYGONS = "polygons"
_OWN_ENCODING = (POLYGONS, "grid_mapping")
CONVENTIONS, CF_VERSION = "Conventions", "CF-1.10"
_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)


def storable(coords: Mapping[Any, Any]) -> dict[Hashable, xr.Variable]:
    """Return coordinates that netCDF and Zarr can hold. STAC's dicts and lists become JSON."""
    return {name: _storable(coordinate.variable) for name, coordinate in coords.items()}


def with_plain_dates(coords: Mapping[Any, xr.Variable]) -> dict[Hashable, xr.Variable]:
    """Return coordinates without periods or time zones, which no file holds."""
    return {name: _plain_dates(variable) for name, variable in coords.items()}


def _plain_dates(variable: xr.Variable) -> xr.Variable:
    if not isinstance(variable.dtype, pd.PeriodDtype | pd.DatetimeTZDtype) or variable.ndim != 1:
        return variable
    index = variable.to_index()
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)
    # The local clock keeps each step in its month, but repeats an hour when summer time ends.
    dates = dates if dates.is_unique or not index.is_unique else index.tz_convert(None)
    return xr.Variable(variable.dims, dates.to_numpy(), variable.attrs)


def restated(da: xr.DataArray) -> dict[Hashable, xr.Variable]:
    """Return only those coordinates of an array that `storable` changes."""
    return {k: c for k, c in storable(da.coords).items() if c is not da.coords.variables[k]}


def _storable(variable: xr.Variable) -> xr.Variable:
    if _REFERENCES & {*variable.attrs, *variable.encoding}:
        variable = variable.copy(deep=False)
        variable.attrs = {k: v for k, v in variable.attrs.items() if k not in _REFERENCES}
        variable.encoding = {k: v for k, v in variable.encoding.items() if k not in _REFERENCES}
    if odd := {k: _text(v) for k, v in variable.attrs.items() if not _is_plain(v)}:
        variable = variable.copy(deep=False)
        variable.attrs = variable.attrs | odd
    if variable.dtype != object or isinstance(variable, xr.IndexVariable) or variable.chunks:
        return variable
    items = variable.values.ravel()
    if all(isinstance(item, str) or hasattr(item, "calendar") for item in items):
        return variable
    if pd.api.types.infer_dtype(items) in _NUMBERS:
        values = np.where(pd.isna(items), np.nan, items).astype(float)
    else:
        values = np.where(pd.isna(items), "", [_text(item) for item in items]).astype(object)
    return xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs)


def _is_plain(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return all(isinstance(item, str) for item in items) or all(
        isinstance(item, int | float | np.number | np.ndarray) and not isinstance(item, bool)
        for item in items
    )


def _text(value: Any) -> str:
    simple = _simple(value)
    return simple if isinstance(simple, str) else json.dumps(simple)


def _simple(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _simple(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, list | tuple):
        return [_simple(item) for item in value]
    return value if value is None or isinstance(value, int | float) else str(value)


def with_place(coords: Mapping[Any, Any], da: xr.DataArray, space: Space) -> dict[Hashable, Any]:
    """Return the coordinates of maps on the cells of `da`, with its place in rioxarray's form."""
    crs, coords, old = getattr(space, "crs", None), dict(coords), grid_mapping_name(da)
    if not isinstance(space, Grid) or not space.placed or space.unread:
        # A place that is not understood may be known only from the file.
        if getattr(space, "unread", None) and (
            name := grid_mapping_name(da := with_file_place(da))
        ):
            return coords | {name: da[name].variable}
        if crs is None:
            return coords
        return {k: c for k, c in coords.items() if k != old} | {GRID_MAPPING: grid_mapping(crs)}
    # Coordinates that count the cells of a rotated raster would be read against the new transform.
    if space.is_rotated if space.centres else "xc" not in coords:
        fresh = raster_coords(space.dims, space.shape, space.transform, crs, _chunks(da, space))
        return {k: c for k, c in coords.items() if k not in (old, *space.dims)} | fresh
    # rioxarray finds axes with other names than y and x only by their attributes.
    for dim, axis in zip(space.dims, "YX", strict=True):
        if dim in coords and not auxiliary_axes(da):
            coords[dim] = coords[dim].copy()
            coords[dim].attrs = axis_attrs(axis, crs) | coords[dim].attrs
    if crs is None and old is None:
        return coords
    mapping = grid_mapping(crs, space.transform)
    return {k: c for k, c in coords.items() if k != old} | {GRID_MAPPING: mapping}


def labelled_like(surrogates: xr.DataArray, da: xr.DataArray, space: Space) -> xr.DataArray:
    """Give surrogates the name, coordinates and CRS of their map, and its lasting attributes."""
    source = da.drop_vars([*surrogates.coords, "surrogate"], errors="ignore")
    coords = with_place(storable(source.coords), da, space)
    surrogates = surrogates.assign_coords(coords | {"surrogate": np.arange(len(surrogates))})
    surrogates.name, surrogates.attrs = da.name, carried_attrs(da)
    if (mapping := grid_mapping_name(surrogates)) is not None:
        surrogates.attrs["grid_mapping"] = mapping
    surrogates.encoding = {"_FillValue": np.nan} if surrogates.dtype.kind == "f" else {}
    return following_cf(surrogates)


def _chunks(da: xr.DataArray, space: Space) -> list[Any] | None:
    return [da.chunksizes[dim] for dim in space.dims] if da.chunks else None


def grid_record(space: Space) -> dict[str, Any]:
    """Return the attributes by which a result knows the cells of its maps, if they are rasters."""
    if not isinstance(space, Grid):
        return {}
    return {
        GRID_SHAPE: space.shape,
        GRID_TRANSFORM: [float(term) for term in space.transform[:6]],
        GRID_CRS: (crs := export_crs(space)) and crs.to_wkt(),
    }


def following_cf(result: _Labelled) -> _Labelled:
    """Return a result that any format can hold, whatever file its coordinates came from.

    They lose that file's codecs, chunks and packing, and take no fill value, which CF forbids.
    """
    result = result.copy(deep=False)
    for coordinate in result.coords.variables.values():
        encoding = {k: v for k, v in coordinate.encoding.items() if k in _OWN_ENCODING}
        is_whole = coordinate.dtype.kind == "f" and coordinate.ndim <= 1
        if is_whole and coordinate.chunks is None and not np.isnan(coordinate.values).any():
            encoding["_FillValue"] = None
        coordinate.encoding = encoding
    if isinstance(result, xr.Dataset):
        result.attrs[CONVENTIONS] = CF_VERSION
    return result
