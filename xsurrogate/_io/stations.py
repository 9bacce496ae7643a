"""Gauges as they come: CF files of stations, and tables with a column for each date."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._io.cf import Store
from xsurrogate._io.date_columns import heading_date
from xsurrogate._io.variables import naming_failures
from xsurrogate._spatial.axes import find_axes
from xsurrogate._spatial.dated_points import as_dates
from xsurrogate._spatial.georeference import with_crs_as_coordinate
from xsurrogate._spatial.time_bounds import dated_by_bounds


def read_stations(name: str) -> xr.Dataset | None:
    """Return the variables of a netCDF file or Zarr store of points; None for any other file."""
    if (store := Store.named(name)) is None:
        return None
    with store.groups()["/"] as file, naming_failures(store.path):
        found = as_stations(file)
        return None if found is None else found.load()


def as_stations(ds: xr.Dataset) -> xr.Dataset | None:
    """Return what CF's stations hold, with their positions as coordinates; None if it is no such.

    Stations with times of their own, as in a ragged array, become a row for each observation.
    """
    lists = [name for name, variable in ds.variables.items() if variable.ndim == 1]
    probe = xr.DataArray(np.broadcast_to(0, tuple(ds.sizes.values())), dims=tuple(ds.sizes))
    axes = find_axes(probe.assign_coords({k: ds.variables[k] for k in lists}), lists)
    if axes is None or ds[axes[0]].dims != ds[axes[1]].dims:
        return None
    (station,) = ds[axes[0]].dims
    labels = [k for k in lists if "cf_role" in ds[k].attrs or ds[k].dtype.kind in "MOSU"]
    ds = with_crs_as_coordinate(ds).set_coords([*axes, *labels])
    for name, da in ds.variables.items():
        if rows := da.attrs.get("sample_dimension"):
            return _as_rows(ds, name, {station: np.repeat(np.arange(da.size), da.values)}, rows)
        if "instance_dimension" in da.attrs:
            return _as_rows(ds, name, {station: da.values.astype(int)}, da.dims[0])
        if da.dtype.kind == "M" and da.ndim == 2 and station in da.dims and name != "time_bnds":
            steps = dict(zip(da.dims, np.nonzero(~np.isnat(da.values)), strict=True))
            return _as_rows(ds.set_coords(name), None, steps, "point")
    return xr.Dataset(
        {k: dated_by_bounds(da, ds.variables) for k, da in ds.items() if station in da.dims}
    )


def _as_rows(ds: xr.Dataset, index: Any, chosen: dict[Hashable, Any], rows: Hashable) -> xr.Dataset:
    observed = [k for k, da in ds.items() if k != index and (rows in da.dims or da.ndim == 2)]
    ds = ds.drop_vars([index] if index else []).isel(
        {k: xr.Variable([rows], v) for k, v in chosen.items()}
    )
    return ds.set_coords([k for k in ds if k not in observed])


def dated_columns(table: xr.Dataset) -> xr.DataArray | None:
    """Return the columns of a table that are headed by dates as one array through time."""
    found = {name: text for name in table if (text := heading_date(str(name)))}
    texts = [*found.values()]
    if len(found) < 2 or (dates := as_dates(np.array(texts, object))) is None:
        return None
    for name in (name for name in found if table[name].dtype.kind not in "iuf"):
        words = [word for word in pd.unique(table[name].values) if word]
        if words:
            raise ValueError(
                f"The column {name!r} holds text, such as {words[0]!r}. If that stands for no "
                f"value, pass missing={words[0]!r}."
            )
        table = table.assign({name: xr.full_like(table[name], np.nan, float)})
    table = table.set_coords([name for name in table if name not in found])
    return table.to_dataarray("time").assign_coords(time=dates.labels)
