"""Telling a test along time from any other, and pairing the times of its inputs."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._analysis.association.settings import terms_of
from xsurrogate._analysis.cubes.correlation import SEASON, STATISTICS_ALONG_TIME
from xsurrogate._spatial.dates import Dates
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.times import (
    FEWEST_STEPS,
    as_series,
    is_time,
    require_same_times,
    same_times,
)
from xsurrogate._spatial.values import is_nominal
from xsurrogate.nulls import CosineFlip, DTCWTSynth

_OPTIONS_ALONG_TIME = ("statistic", "n", "alternative", "given", "keep_null", "resampling")


def with_series(da: Any, other: Any, given: Any, dims: Dims) -> tuple[Any, Any, Any]:
    """Return the inputs of a test, with any pandas Series as an array along its time."""
    terms = given if isinstance(given, list | tuple) else [given]
    if not any(isinstance(one, pd.Series) for one in (da, other, *terms)):
        return da, other, given
    arrays = [one for one in (da, other) if isinstance(one, xr.DataArray)]
    found = _named(dims) or [d for a in arrays for d in a.dims if is_time(a, d)]
    if arrays and len(set(found)) != 1:
        raise ValueError("A pandas Series runs along time. Name that dimension, as in dims='time'.")
    dim = found[0] if found else "time"
    terms = [as_series(term, dim) for term in terms if term is not None]
    return as_series(da, dim), as_series(other, dim), terms or None


def time_dimension(
    da: Any, other: Any, method: Any, dims: Dims, field: bool, options: dict[str, Any]
) -> Hashable:
    """Return the dimension along which to test pixel by pixel, or None for any other test."""
    named, terms = _tested_along(da, other, dims), terms_of(options["given"])
    default = method is None or (isinstance(method, str) and method == DTCWTSynth.name)
    flips = _is_flip(method)
    seasonal = any(isinstance(term, str) and term == SEASON for term in terms)
    if field or seasonal or options.get("lags") is not None:
        if len(named) != 1 or not (default or flips):
            raise ValueError(
                "field=True, lags= and given='season' belong to the test along time. Give "
                "dims='time', and leave the method out."
            )
        return named[0]
    if len(named) != 1 or not is_time(da, named[0]):
        return None
    fits = options["zones"] is not None or _fits([da, other, *terms], named[0], options)
    return named[0] if default or (flips and fits) else None


def regression_dimension(
    da: Any, predictors: Any, method: Any, dims: Dims, window: Any, season: Any
) -> Hashable:
    """Return the dimension along which to regress pixel by pixel, or None for any other fit."""
    each = list(predictors.values()) if isinstance(predictors, Mapping) else [predictors]
    named = _named(dims)
    if not named and getattr(da, "ndim", 0) > 1 and all(np.ndim(one) == 1 for one in each):
        times = [dim for dim in da.dims if is_time(da, dim)]
        named = [dim for dim in times if all(is_time(as_series(one, dim), dim) for one in each)]
    default = isinstance(method, str) and method == DTCWTSynth.name
    possible = len(named) == 1 and default and window is None
    if season is not None and season is not False:
        if not possible:
            raise ValueError(
                "season= belongs to the regression along time. Give dims='time', and leave the "
                "method and any window out."
            )
        return named[0]
    if not possible or not is_time(da, named[0]):
        return None
    # Classes, and records too short or out of order, are left to the surrogates.
    arrays = [one for one in (da, *each) if is_time(one, named[0])]
    return named[0] if _fits(arrays, named[0], {"statistic": None}) else None


def flips_along_time(da: Any, other: Any, method: Any, dims: Dims) -> bool:
    """Say whether a test names the default along time, and runs along time."""
    named = _tested_along(da, other, dims)
    return _is_flip(method) and len(named) == 1 and is_time(da, named[0])


def on_same_times(da: Any, other: Any, given: Any) -> tuple[Any, Any, Any]:
    """Return the inputs of any other test, with the same times under the same labels."""
    for dim in [dim for dim in getattr(da, "dims", ()) if is_time(da, dim) and dim in da.coords]:
        if getattr(da[dim].dtype, "tz", None) and (dates := Dates.of(da[dim])):
            da = da.assign_coords({dim: dates.labels})
        other, given = _relabelled(other, da[dim]), _relabelled(given, da[dim])
    return da, other, given


def _relabelled(one: Any, times: xr.DataArray) -> Any:
    (dim,) = times.dims
    if isinstance(one, list | tuple):
        return [_relabelled(item, times) for item in one]
    if isinstance(one, dict):
        return {name: _relabelled(item, times) for name, item in one.items()}
    if not isinstance(one, xr.DataArray | xr.Dataset) or dim not in one.indexes:
        return one
    if one[dim].variable.identical(times.variable):
        return one
    if same_times(times, one[dim]):
        return one.assign_coords({dim: times.variable})
    # Aligning compares labels, and would take equal counts from different origins for equal times.
    if one[dim].attrs.get("units") != times.attrs.get("units"):
        require_same_times(times, one[dim])
    return one


def _is_flip(method: Any) -> bool:
    return method is CosineFlip or method in (CosineFlip.name, CosineFlip())


def _tested_along(da: Any, other: Any, dims: Dims) -> list[Hashable]:
    named = _named(dims)
    for array in (other, da):
        if not named and isinstance(array, xr.DataArray) and array.ndim == 1:
            named = [dim for dim in array.dims if is_time(da, dim) and is_time(other, dim)]
    return named


def _named(dims: Dims) -> list[Hashable]:
    return list(dims) if isinstance(dims, list | tuple) else [dims] * (dims is not None)


def _fits(inputs: list[Any], dim: Hashable, options: dict[str, Any]) -> bool:
    """Say whether the test of pixels can serve. Windows, classes and the like need surrogates."""
    arrays = [one for one in inputs if not isinstance(one, str)]
    further = [value for name, value in options.items() if name not in _OPTIONS_ALONG_TIME]
    return (
        options["statistic"] in (None, *STATISTICS_ALONG_TIME)
        and all(value is None or value is False for value in further)
        and all(isinstance(a, xr.DataArray) and a.sizes.get(dim, 0) >= FEWEST_STEPS for a in arrays)
        and not any(a.dtype.kind not in "bMm" and a.name != dim and is_nominal(a) for a in arrays)
        and all(a[dim].to_index().is_monotonic_increasing for a in arrays)
    )
