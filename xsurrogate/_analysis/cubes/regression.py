"""Slopes on other series along time, at every pixel of a cube."""

import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import CONTRASTS, PERIOD_CHANGES, PREDICTOR, SLOPE_UNITS
from xsurrogate._analysis.common.weights import CellWeights
from xsurrogate._analysis.cubes.along_time import answer_along_time
from xsurrogate._analysis.cubes.inputs import Cubes
from xsurrogate._analysis.cubes.series_question import (
    PERSISTENCE,
    PVALUES,
    STEPS,
    SeriesQuestion,
    error_models,
    follows_time,
    periods_record,
    pixel_seconds,
    season_name,
    seasonal_spread,
    seasons_of,
)
from xsurrogate._analysis.driver.options import check_options_along_time, is_set, warn_of_unused
from xsurrogate._analysis.driver.question import Variable
from xsurrogate._analysis.driver.steps import Plan
from xsurrogate._analysis.regression.slope_question import units_per
from xsurrogate._core.checks import SurrogateWarning, check_between
from xsurrogate._io.geotiff import label_text
from xsurrogate._spatial.inputs import USE_TREND, Categorical, parse_inputs
from xsurrogate._spatial.seasons import Season
from xsurrogate._spatial.stacks import Resampling
from xsurrogate._stats.trends import SeriesRegression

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
    predictors: Mapping[str | None, Any],
    dim: Hashable,
    plan: Plan,
    *,
    confidence: float,
    n: int | None,
    standardize: bool,
    season: Season,
    cell_weights: CellWeights,
    categorical: Categorical,
    resampling: Resampling,
    onto: str | None,
) -> xr.Dataset:
    """Regress each pixel on series or on other cubes. A lone predictor's key is None."""
    check_options_along_time("regression along time", step=plan.step)
    check_between("confidence", confidence, 1e-3, 1 - 1e-9)
    if n is not None:
        warn_of_unused("n", "along time, where a regression needs no draws")
    response, *each = parse_inputs(da, [*predictors.values()], categorical=categorical, along=dim)
    cubes = Cubes.of([*each, response], dim, resampling, onto, main=len(each))
    times, named = cubes.times, [one.name or "the predictor" for one in each]
    if None in predictors and named == [dim]:
        named = ["the period"]
    if PREDICTOR in {*cubes.sizes, *cubes.coords}:
        raise ValueError(f"Results use the name {PREDICTOR!r}. Rename it in the input.")
    if len(named) == 1 and follows_time(cubes.inputs[0], times):
        message = f"The predictor is time itself. {USE_TREND} It also tests the field as a whole."
        warnings.warn(message, SurrogateWarning, stacklevel=4)
    shared, left_in = seasons_of(times, season, "slope")
    spread = seasonal_spread(times, shared if is_set(season) else None)
    units = ["" if standardize else units_per(response.units, one.units) for one in each]
    common, rows = units[0] if len(set(units)) == 1 else "", ((PREDICTOR, len(named)),)
    variables = {name: Variable(text, rows, units=common) for name, text in _SLOPES.items()}
    variables |= {name: replace(one, dims=rows) for name, one in PVALUES.items()}
    variables |= {
        "intercept": Variable(
            "response where every predictor is 0", units=response.units * (not standardize)
        ),
        "r_squared": Variable("share of the variance that the predictors explain"),
    }
    variables |= PERSISTENCE
    question = SeriesQuestion(
        "regression",
        SeriesRegression(error_models(times, spread), confidence, bool(standardize)),
        variables | STEPS,
        options={
            "method": "least squares",
            "n": 0,
            "confidence": confidence,
            "standardize": bool(standardize),
            "season": season_name(season),
        },
        about={
            "response": response.name,
            "predictors": ", ".join(named),
            **periods_record(times),
            **_two_periods(cubes, named),
        },
        shared=shared,
        left_in=left_in,
        seconds=len(named) * pixel_seconds(shared),
        predictors=len(named),
        copies=len(named) ** 2,
    )
    result = answer_along_time(question, cubes, plan, cell_weights, plan.seed())
    if None in predictors:
        return result.isel({PREDICTOR: 0})
    # As in a regression of maps, each slope has its own count and status.
    result = result.assign(
        {k: result[k].expand_dims({PREDICTOR: len(named)}).copy() for k in ("n_valid", "status")}
    )
    labels = {PREDICTOR: list(named), SLOPE_UNITS: units}
    return result.assign_coords({k: (PREDICTOR, np.array(v, object)) for k, v in labels.items()})


def _two_periods(cubes: Cubes, names: list[str]) -> dict[str, Any]:
    """Return what a result records of boolean predictors, whose slope is a difference."""
    contrasts, changes = {}, None
    for name, one in zip(names, cubes.inputs, strict=False):
        if one.numbers.dtype.kind != "b":
            continue
        contrasts[name] = [f"outside {name}", f"during {name}"]
        if one.numbers.ndim > 1:
            continue
        changes = np.flatnonzero(np.diff(one.numbers.values, prepend=False)).tolist()
        if len(later := [step for step in changes if step]) == 1:
            steps = [*map(label_text, cubes.times.coordinate.values[later[0] - 1 :][:2])]
            days = [re.split("[T ]", step)[0] for step in steps]
            start = (steps if days[0] == days[1] else days)[1]
            contrasts[name] = [f"before {start}", f"after {start}"][:: -1 if 0 in changes else 1]
    return {
        CONTRASTS: contrasts or None,
        PERIOD_CHANGES: changes if len(names) == 1 and changes else None,
    }
