"""Telling a question about each pixel's series from a question about maps.

The dimensions and the method decide. How the job is run and how the steps are stored never do.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from xsurrogate._analysis.association.pair_question import terms_of
from xsurrogate._analysis.common.methods import MethodLike, is_raster_default
from xsurrogate._analysis.cubes.correlation import SEASON, STATISTICS_ALONG_TIME
from xsurrogate._analysis.driver.options import is_set
from xsurrogate._analysis.driver.steps import Plan
from xsurrogate._spatial.inputs import Categorical, hold_classes
from xsurrogate._spatial.seasons import Season
from xsurrogate._spatial.space import Dims, named_dims
from xsurrogate._spatial.times import FEWEST_STEPS, as_series, is_time
from xsurrogate.nulls import CosineFlip

#: Options of a test that only surrogate series can honour.
_NEED_SURROGATES = (
    "randomize",
    "cell_weights",
    "by_scale",
    "match_scales",
    "studentize",
    "early_stop",
)


def with_series(inputs: Sequence[Any], dims: Dims) -> list[Any]:
    """Return some inputs, with any pandas Series as an array along the others' time."""
    if not any(isinstance(one, pd.Series) for one in inputs):
        return list(inputs)
    arrays = [one for one in inputs if isinstance(one, xr.DataArray)]
    found = named_dims(dims) or next(filter(None, map(_time_dims, arrays)), ())
    if arrays and len(found) != 1:
        raise ValueError("A pandas Series runs along time. Name that dimension, as in dims='time'.")
    return [as_series(one, found[0] if found else "time") for one in inputs]


def time_dimension(da: Any, others: Sequence[Any], dims: Dims) -> Hashable | None:
    """Return the time that a question works along: the one named, or that of a plain series."""
    times, named = _time_dims(da), named_dims(dims)
    if not named and all(map(_time_dims, others)):
        series = [one.dims[0] for one in (*others, da) if getattr(one, "ndim", 0) == 1]
        named = tuple(dim for dim in times if series and (dim == series[0] or len(times) == 1))
    return named[0] if len(named) == 1 and named[0] in times else None


def correlates_pixels(
    da: Any, other: Any, method: MethodLike, dims: Dims, plan: Plan, options: Mapping[str, Any]
) -> Hashable | None:
    """Return the dimension along which to correlate pixel by pixel, or None for any other test."""
    dim, terms = time_dimension(da, [other], dims), terms_of(options["given"])
    is_default = method is None or is_raster_default(method)
    seasonal = is_set(options["season"]) or any(isinstance(t, str) and t == SEASON for t in terms)
    if seasonal or options["field"] or options["lags"] is not None:
        refusal = "field=True, lags=, season= and given='season' belong to the test along time"
        return _required(dim, dims, is_default or is_cosine_flip(method), refusal)
    if dim is None or is_default:
        return dim
    # "cosine_flip" also names the null model, which serves options that pixelwise tests lack.
    needs_surrogates = (
        options["statistic"] not in (None, *STATISTICS_ALONG_TIME)
        or any(map(is_set, (plan.window, plan.step, *map(options.get, _NEED_SURROGATES))))
        or isinstance(other, Mapping)
        or _lack_series_model(dim, da, [other], terms, options["categorical"])
    )
    return (
        dim if is_cosine_flip(method) and (plan.zones is not None or not needs_surrogates) else None
    )


def regresses_pixels(
    da: Any,
    predictors: Sequence[Any],
    method: MethodLike,
    dims: Dims,
    plan: Plan,
    season: Season,
    categorical: Categorical,
) -> Hashable | None:
    """Return the dimension along which to regress pixel by pixel, or None for any other fit."""
    is_transect = dims is None and all(getattr(one, "ndim", 0) == 1 for one in (da, *predictors))
    dim = time_dimension(da, predictors, dims)
    is_default = (method is None or is_raster_default(method)) and plan.window is None
    if is_set(season):
        refusal = "season= belongs to the regression along time, which has no windows"
        return _required(dim, dims, is_default, refusal)
    if dim is None or is_transect or not is_default:
        return None
    return None if _lack_series_model(dim, da, predictors, [], categorical) else dim


def is_cosine_flip(method: MethodLike) -> bool:
    """Say whether a method is the default along time, by any of its spellings."""
    return method is CosineFlip or method in (CosineFlip.name, CosineFlip())


def _time_dims(da: Any) -> tuple[Hashable, ...]:
    return tuple(dim for dim in getattr(da, "dims", ()) if is_time(da, dim))


def _required(dim: Hashable | None, dims: Dims, method_fits: bool, refusal: str) -> Hashable:
    """Return the dimension for options that only pixels' series take. It need not hold dates."""
    found = named_dims(dims if dim is None else [dim])
    if len(found) != 1 or not method_fits:
        raise ValueError(f"{refusal}. Give dims='time', and leave the method out.")
    return found[0]


def _lack_series_model(
    dim: Hashable, da: Any, others: Sequence[Any], given: Sequence[Any], categorical: Categorical
) -> bool:
    """Say whether the series hold classes or are very short, which only surrogates can serve."""
    return da.sizes[dim] < FEWEST_STEPS or hold_classes(da, others, given, categorical)
