"""From the records of a regression to its labelled Dataset."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import options_of, result_attrs
from xsurrogate._analysis.common.variables import LONG_NAMES, PREDICTOR, family_qvalues, variable
from xsurrogate._analysis.regression.job import Job
from xsurrogate._analysis.regression.request import Request
from xsurrogate._engine.run import over_families
from xsurrogate._spatial.stacks import Maps
from xsurrogate._stats.prewhiten import Prewhiten

SLOPE_UNITS = "slope_units"

_LONG_NAMES = {
    "slope": "slope",
    "slope_low": "lower bound of the slope",
    "slope_high": "upper bound of the slope",
    "pvalue": "p-value of a slope of 0",
    "qvalue": LONG_NAMES["qvalue"],
    "naive_slope": "least squares' slope",
    "naive_slope_low": "least squares' lower bound, which takes cells as independent",
    "naive_slope_high": "least squares' upper bound, which takes cells as independent",
    "naive_pvalue": "least squares' p-value, which takes cells as independent",
    "n_valid": LONG_NAMES["n_valid"],
    "status": "whether the slope was estimated, or why not",
}


def label(request: Request, maps: Maps, job: Job, records: Any) -> xr.Dataset:
    """Return the result of a job, lazy if its records are."""
    dims, coords = (PREDICTOR, *job.units.dims(maps)), dict(job.units.coords(maps))
    arrays = {
        name: np.moveaxis(job.units.squeezed(records[name]), -1, 0) for name in records.dtype.names
    }
    depth = 0 if job.units.family_depth is None else job.units.family_depth + 1
    arrays["qvalue"] = over_families(partial(family_qvalues, depth=depth), arrays["pvalue"], depth)
    # The product is a task of its own: dask.compute loses a variable that another depends on.
    arrays["pvalue"] = 1 * arrays["pvalue"]
    units = [_ratio(request.units[0], each) for each in request.units[1:]]
    variables = {}
    for name, long_name in _LONG_NAMES.items():
        attrs: dict[str, Any] = {"long_name": long_name}
        if "slope" in name and len(set(units)) == 1 and units[0]:
            attrs["units"] = units[0]
        variables[name] = variable(name, dims, arrays[name], coords, **attrs)
    if request.method == Prewhiten.name:
        variables["slope"].attrs["long_name"] = "slope among local features"
    result = xr.Dataset(variables, coords, _attrs(request, job))
    if request.names is None:
        return result.isel({PREDICTOR: 0})
    labels = {PREDICTOR: request.names, SLOPE_UNITS: units}
    return result.assign_coords({k: (PREDICTOR, np.array(v, object)) for k, v in labels.items()})


def _attrs(request: Request, job: Job) -> dict[str, Any]:
    null = request.null
    return result_attrs(
        "regression",
        job.seed,
        method=request.method,
        method_options={} if null is None else options_of(null),
        n=request.n,
        confidence=request.confidence,
        **job.units.options,
        geometry=job.space.kind,
        response=request.inputs[0].name,
        predictors=", ".join(request.labels),
    )


def _ratio(response: str, predictor: str) -> str:
    if predictor in ("", "1"):
        return response
    return f"{response or 1}/{predictor if predictor.isalpha() else f'({predictor})'}"
