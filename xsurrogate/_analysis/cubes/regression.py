"""Slopes on other series along time, at every pixel of a cube."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.variables import PREDICTOR, SLOPE_UNITS
from xsurrogate._analysis.common.weights import CellWeights
from xsurrogate._analysis.cubes.inputs import USE_TREND, Cubes
from xsurrogate._analysis.cubes.question import (
    PERSISTENCE,
    PVALUES,
    STEPS,
    SeriesQuestion,
    follows_time,
    seasons_of,
)
from xsurrogate._analysis.cubes.steps import answer_along_time
from xsurrogate._analysis.driver.options import check_options_along_time, warn_of_unused
from xsurrogate._analysis.driver.question import Variable
from xsurrogate._analysis.driver.steps import Plan
from xsurrogate._analysis.regression.question import units_per
from xsurrogate._core.checks import SurrogateWarning, check_between
from xsurrogate._spatial.values import Meaning
from xsurrogate._stats.persistence import ErrorModels
from xsurrogate._stats.trends import Regression

_SLOPES = {
    "slope": "slope",
    "slope_low": "lower bound of the slope",
    "slope_high": "upper bound of the slope",
    "naive_slope": "least squares' slope",
    "naive_slope_low": "least squares' lower bound, which takes steps as independent",
    "naive_slope_high": "least squares' upper bound, which takes steps as independent",
}


def regress_along_time(
    da: xr.DataArray,
    predictors: Any,
    dim: Hashable,
    plan: Plan,
    *,
    confidence: float,
    n: int | None,
    standardize: bool,
    season: Any,
    cell_weights: CellWeights,
    **others: Any,
) -> xr.Dataset:
    """Regress each pixel on series or on other cubes. `regress` has the options."""
    check_options_along_time("regression along time", step=plan.step, **others)
    check_between("confidence", confidence, 1e-3, 1 - 1e-9)
    if n is not None:
        warn_of_unused("n", "along time, where a regression needs no draws")
    if isinstance(plan.resampling, Mapping):
        raise ValueError("Along time, resampling= takes one method for all predictors.")
    named = _named(predictors, dim)
    cubes = Cubes.of([*named.values(), da], dim, plan.resampling, main=-1)
    cubes, times = _unpacked(cubes), cubes.times
    if PREDICTOR in {*cubes.sizes, *cubes.coords}:
        raise ValueError(f"Results use the name {PREDICTOR!r}. Rename it in the input.")
    if len(named) == 1 and follows_time(cubes.numbers[0], times):
        message = f"The predictor is time itself. {USE_TREND} It also tests the field as a whole."
        warnings.warn(message, SurrogateWarning, stacklevel=4)
    shared, left_in, season_name = seasons_of(times, season, "slope")
    *own_units, response_units = (
        "" if array.dtype.kind == "b" else str(array.attrs.get("units", ""))
        for array in cubes.arrays
    )
    units = ["" if standardize else units_per(response_units, each) for each in own_units]
    common, rows = units[0] if len(set(units)) == 1 else "", ((PREDICTOR, len(named)),)
    variables = {name: Variable(text, rows, units=common) for name, text in _SLOPES.items()}
    variables |= {name: replace(one, dims=rows) for name, one in PVALUES.items()}
    variables |= {
        "intercept": Variable(
            "response where every predictor is 0", units=response_units * (not standardize)
        ),
        "r_squared": Variable("share of the variance that the predictors explain"),
    }
    variables |= PERSISTENCE
    question = SeriesQuestion(
        "regression",
        Regression(ErrorModels(times.positions, times.visits), confidence, bool(standardize)),
        variables | STEPS,
        options={
            "method": "least squares",
            "n": 0,
            "confidence": confidence,
            "standardize": bool(standardize),
            "season": season_name,
        },
        about={
            "response": None if da.name is None else str(da.name),
            "predictors": ", ".join(named),
        },
        shared=shared,
        left_in=left_in,
        predictors=len(named),
        copies=len(named) ** 2,
    )
    result = answer_along_time(question, cubes, plan, cell_weights, plan.seed())
    if not isinstance(predictors, Mapping):
        return result.isel({PREDICTOR: 0})
    # As in a regression of maps, each slope has its own count and status.
    result = result.assign(
        {k: result[k].expand_dims({PREDICTOR: len(named)}).copy() for k in ("n_valid", "status")}
    )
    labels = {PREDICTOR: list(named), SLOPE_UNITS: units}
    return result.assign_coords({k: (PREDICTOR, np.array(v, object)) for k, v in labels.items()})


def _named(predictors: Any, dim: Hashable) -> dict[str, Any]:
    """Return the predictors by name, without a Dataset's CRS or bounds of time."""
    if not isinstance(predictors, Mapping):
        name = getattr(predictors, "name", None)
        return {"the period" if name == dim else str(name or "the predictor"): predictors}
    if isinstance(predictors, xr.Dataset):
        bounds = {one.attrs.get("bounds") for one in predictors.coords.values()}
        predictors = {k: da for k, da in predictors.items() if da.ndim and k not in bounds}
    if not predictors:
        raise ValueError("There are no predictors: the Dataset holds no series. Give it one.")
    return {str(name): one for name, one in predictors.items()}


def _unpacked(cubes: Cubes) -> Cubes:
    """Return the inputs in their own units, where they are still packed as in their files."""
    numbers, meanings = list(cubes.numbers), list(cubes.meanings)
    for i, (given, stored, meaning) in enumerate(zip(cubes.arrays, numbers, meanings, strict=True)):
        scale, offset = given.attrs.get("scale_factor", 1), given.attrs.get("add_offset", 0)
        if given.dtype.kind != "b" and (scale != 1 or offset != 0):
            values = np.where(
                meaning.valid(stored.data), stored.data * np.float64(scale) + offset, np.nan
            )
            numbers[i], meanings[i] = (
                stored.copy(data=values),
                Meaning(error=meaning.precision(stored.dtype)),
            )
    return replace(cubes, numbers=numbers, meanings=meanings)
