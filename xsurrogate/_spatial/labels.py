"""The labels that results take over from their inputs, in types that files can hold."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._spatial.georeference import GRID_MAPPING, grid_mapping, grid_mapping_name
from xsurrogate._spatial.space import Grid, Space
from xsurrogate._spatial.values import carried_attrs

_NUMBERS = ("integer", "floating", "mixed-integer-float")
#: These name other variables of the input's file, which no result holds.
_REFERENCES = {"bounds", "climatology", "formula_terms"}


def storable(coords: Mapping[Any, Any]) -> dict[Hashable, xr.Variable]:
    """Return coordinates that netCDF and Zarr can hold. STAC's dicts and lists become JSON."""
    return {name: _storable(coordinate.variable) for name, coordinate in coords.items()}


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


def labelled_like(surrogates: xr.DataArray, da: xr.DataArray, space: Space) -> xr.DataArray:
    """Give surrogates the name, coordinates and CRS of their map, and its lasting attributes."""
    coords: dict[Hashable, Any] = {"surrogate": np.arange(len(surrogates))}
    old_mapping = grid_mapping_name(da)
    source = da.drop_vars([old_mapping, *surrogates.coords, "surrogate"], errors="ignore")
    crs = getattr(space, "crs", None)
    if old_mapping is not None or crs is not None:
        placed = isinstance(space, Grid) and space.placed
        coords[GRID_MAPPING] = grid_mapping(
            crs, getattr(space, "transform", None) if placed else None
        )
        # rioxarray finds axes with other names than y and x by this attribute.
        for dim, axis in zip(space.dims, "YX" if placed else "", strict=False):
            if dim in da.coords:
                coords[dim] = (dim, da[dim].values, {"axis": axis} | da[dim].attrs)
    surrogates = (
        surrogates.assign_coords(source.coords)
        .assign_coords(restated(source))
        .assign_coords(coords)
    )
    surrogates.name, surrogates.attrs = da.name, carried_attrs(da)
    if GRID_MAPPING in coords:
        surrogates.attrs["grid_mapping"] = GRID_MAPPING
    surrogates.encoding = {"_FillValue": np.nan} if surrogates.dtype.kind == "f" else {}
    return surrogates
