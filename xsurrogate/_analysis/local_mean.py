"""The mean of a variable within a radius of each sample."""

from math import prod
from numbers import Real
from typing import TypeVar

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.memory import require_room_for_map
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.georeference import grid_mapping_name, with_crs_as_coordinate
from xsurrogate._spatial.inputs import parse
from xsurrogate._spatial.labels import storable, with_place
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.values import Decoder, carried_attrs, is_nominal
from xsurrogate._stats.discs import disc_means

_Data = TypeVar("_Data", xr.DataArray, xr.Dataset)

_BATCH_CELLS = 2**20


def local_mean(da: _Data, radius: float, *, fill_gaps: bool = False, dims: Dims = None) -> _Data:
    """Average the values within a distance of each sample, the sample included.

    Missing values are skipped. Local means are strongly autocorrelated, so test them with
    a null model that keeps autocorrelation.

    Parameters
    ----------
    da : xarray.DataArray or xarray.Dataset
        A raster, a transect or points, or a stack of them. Of a Dataset, every
        quantitative variable is averaged and the others are left out.
    radius : float
        In the units of the CRS; metres if it is geographic, and seconds along time.
        Samples at exactly this distance count.
    fill_gaps : bool
        Give a missing sample the mean of its neighbours. By default it stays missing.
    dims : str or (str, str), optional
        The spatial dimensions, if they are not recognised.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        float64, in the stored units, with the coordinates and CRS. It is lazy when the input is.

    Notes
    -----
    Every valid sample within the radius has the same weight, so a cluster of samples counts
    for more than a lone one.

    References
    ----------
    Hardy (2009), Torocor 1.0 user's manual.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sites = xs.read_points(xs.sample_path("sites.csv"))
    >>> smoothed = sites.ndvi.surrogate.local_mean(300e3)
    >>> bool(smoothed.std() < sites.ndvi.std())
    True
    """
    if isinstance(radius, bool) or not isinstance(radius, Real) or not float(radius) >= 0:
        raise ValueError(f"radius must be a distance of 0 or more, not {radius!r}.")
    if not isinstance(da, xr.Dataset):
        return _of_array(da, float(radius), fill_gaps, dims)
    table = with_crs_as_coordinate(da)
    means = {
        name: _of_array(variable, float(radius), fill_gaps, dims)
        for name, variable in table.data_vars.items()
        if variable.ndim and variable.dtype.kind in "iuf" and not is_nominal(variable)
    }
    if not means:
        raise ValueError(
            f"None of the variables {quoted(da.data_vars)} is a map of quantities. For the local "
            "share of a class, average xr.where(da == state, 1.0, 0.0, keep_attrs=False)."
        )
    return xr.Dataset(means, table.coords)


def _of_array(da: xr.DataArray, radius: float, fill_gaps: bool, dims: Dims) -> xr.DataArray:
    one = parse(da, dims, stored_units=True)
    space, numbers, decoder = one.space, one.numbers, one.decoder
    if decoder.nominal:
        raise ValueError(
            f"{describe(da)} holds classes, which have no mean. For the local share of one, "
            "average xr.where(da == state, 1.0, 0.0, keep_attrs=False)."
        )
    require_room_for_map(prod(space.shape), "Select a smaller area, or coarsen the map.")
    if numbers.chunks:
        whole = dict.fromkeys(space.dims, -1)
        numbers = numbers.chunk(dict.fromkeys(space.stack_dims(da), "auto") | whole)
    means = xr.apply_ufunc(
        _of_stack,
        numbers.variable,
        kwargs={
            "decoder": decoder,
            "geometry": space.geometry(),
            "radius": radius,
            "fill_gaps": fill_gaps,
            "warning_log": WarningLog(),
        },
        input_core_dims=[space.dims],
        output_core_dims=[space.dims],
        dask="parallelized",
        output_dtypes=[float],
    )
    attrs = carried_attrs(one.array) | {"local_mean_radius": radius}
    coords = with_place(storable(da.coords), da, space)
    result = xr.DataArray(means.transpose(*da.dims).data, coords, da.dims, da.name, attrs)
    if (mapping := grid_mapping_name(result)) is not None:
        result.attrs["grid_mapping"] = mapping
    result.encoding = {"_FillValue": np.nan}
    return result


def _of_stack(
    stored: Array,
    decoder: Decoder,
    geometry: Geometry,
    radius: float,
    fill_gaps: bool,
    warning_log: WarningLog,
) -> Array:
    layers = stored.reshape(-1, *geometry.shape)
    means, step = np.empty(layers.shape), max(_BATCH_CELLS // prod(geometry.shape), 1)
    for start in range(0, len(layers), step):
        fields = [decoder.field(layer, geometry) for layer in layers[start : start + step]]
        warning_log.warn(decoder.sentinel_warning(field.data) for field in fields)
        maps = np.array([field.values for field in fields])
        found = disc_means(maps, geometry, radius)
        means[start : start + step] = (
            found if fill_gaps else np.where(np.isnan(maps), np.nan, found)
        )
    return means.reshape(stored.shape)
